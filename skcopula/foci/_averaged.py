"""Several foci at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._base import Focus, check_focus


class Averaged(Focus):
    """Several foci, for the averaged FIC: the weighted mean of their squared errors.

    Its value is the weighted mean of theirs. Squared errors have units, so foci on different
    scales need weights that make up for it.

    Parameters
    ----------
    foci : sequence of Focus
    weights : sequence of float, optional
        Scaled to sum to 1. Equal by default.

    Examples
    --------
    >>> from skcopula.foci import Averaged, Quantile
    >>> Averaged([Quantile("loss", q) for q in (0.9, 0.95)])
    Averaged([Quantile('loss', 0.9), Quantile('loss', 0.95)])
    """

    def __init__(self, foci: Sequence[Focus], weights: Sequence[float] | None = None) -> None:
        self.foci = list(foci) if np.iterable(foci) else []
        if not self.foci:
            raise ValueError(f"Averaged needs a list of at least one focus; got {foci!r}.")
        for focus in self.foci:
            check_focus(focus, "Each of Averaged's foci")
        try:
            shares = np.ones(len(self.foci)) if weights is None else np.array(weights, dtype=float)
        except (TypeError, ValueError):
            shares = np.empty(0)
        if shares.shape != (len(self.foci),) or not (
            shares.min() >= 0 and 0 < shares.sum() < np.inf
        ):
            raise ValueError(
                f"Averaged needs one finite weight >= 0 for each of its {len(self.foci)} foci, not "
                f"all 0; got {weights!r}."
            )
        self.weights, self._shares = weights, shares / shares.sum()
        lower, upper = zip(*(focus.bounds for focus in self.foci))
        self.bounds = min(lower), max(upper)

    def _parts(self) -> list[tuple[float, Focus]]:
        return [
            (float(share) * weight, part)
            for share, focus in zip(self._shares, self.foci)
            for weight, part in focus._parts()
            if share > 0
        ]
