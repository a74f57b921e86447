"""A quick choice of all columns' margins together, under a Gaussian copula.

Under strong dependence the margin that fits its own column best can bend a straight relation, and
lose more in the copula than it gains. Twice the Gaussian copula's log-likelihood is close to
-n log det R, with R the correlation matrix of the normal scores. One matrix of the correlations
between all fits therefore scores any combination without another pass over the rows.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from .._data._dataset import Dataset
from ..inference._joint_fit import Settings
from ..inference._margin_fit import MarginFit
from ..margins import Margin, Normal
from ..numerics._arrays import Array, average, row_blocks, take, weighted
from ._margin_choice import fit_margin, pool_fits
from ._margin_pool import above_zero, core, margin_pool

Choice = tuple[int, ...]
"""For each column, the position of one of its fits."""

_MAX_COLUMNS = 150
_RIDGE = 1e-7


def joint_pool_fits(
    data: Dataset, position: int, settings: Settings, families: Sequence[Margin] | None = None
) -> list[MarginFit]:
    """`pool_fits`, with the normal truncated at 0 if only its mass below 0 ruled it out.

    It may lose on its own column, but only normal margins keep every straight relation straight.
    """
    fits = pool_fits(data, position, settings, families=families)
    if len(data.active) < 2 or any(isinstance(core(fit.family), Normal) for fit in fits):
        return fits
    x, weights, _ = data.column(position)
    mean = average(x, weights)
    pool = margin_pool(data, position) if families is None else families
    if (
        len(pool) > 1
        and isinstance(pool[0], Normal)
        and 0 < 2 * np.sqrt(average((x - mean) ** 2, weights)) < mean
    ):
        with contextlib.suppress(ValueError):
            fit = fit_margin(data, position, above_zero(pool[0]), settings)
            fits += [fit] * fit.is_sound
    return fits


class GaussianScreen:
    """Scores combinations of margins: their own scores plus the Gaussian copula's share.

    Parameters
    ----------
    fits : for each active column, its fitted margins.
    scores : their own criteria, on the scale of twice the log-likelihood.
    """

    def __init__(
        self, data: Dataset, fits: Sequence[Sequence[MarginFit]], scores: Sequence[Sequence[float]]
    ) -> None:
        self.fits, self.size = fits, data.size
        self.own = [np.array(column, float) for column in scores]
        self.offsets = np.cumsum([0, *map(len, fits)])
        # With few rows for each column, log det R is mostly noise.
        self.is_joint = 1 < len(fits) <= min(_MAX_COLUMNS, data.size / 3)
        self.corr = _correlations(data, fits) if self.is_joint else np.empty((0, 0))

    def score(self, choice: Choice) -> float:
        own = sum(scores[k] for scores, k in zip(self.own, choice))
        if not self.is_joint:
            return float(own)
        chosen = self.offsets[:-1] + choice
        return float(own - self.size * np.linalg.slogdet(self.corr[np.ix_(chosen, chosen)])[1])

    def changes(self, choice: Choice, column: int) -> Array:
        """Up to a constant, the score of each of a column's fits while the others stay."""
        if not self.is_joint:
            return self.own[column]
        others = np.delete(self.offsets[:-1] + choice, column)
        rows = self.corr[others]
        r = rows[:, self.offsets[column] : self.offsets[column + 1]]
        explained = np.einsum("jk,jk->k", r, np.linalg.solve(rows[:, others], r))
        return self.own[column] - self.size * np.log(np.maximum(1 - explained, _RIDGE))

    def climb(self, choice: Choice) -> Choice:
        """Coordinate ascent to a local maximum."""
        current = list(choice)
        for _ in range(10):
            before = tuple(current)
            for column in range(len(current)):
                current[column] = _best(self.changes(tuple(current), column))
            if tuple(current) == before:
                break
        return tuple(current)

    @property
    def own_best(self) -> Choice:
        """Each column's best fit on its own."""
        return tuple(map(_best, self.own))

    def maxima(self) -> list[Choice]:
        """The local maxima that are reached from the own best, and from each family in all columns.

        Columns that are nearly collinear must change their family together. The best comes first.
        """
        own = self.own_best
        labels = [[core(fit.likelihood.family)._label for fit in column] for column in self.fits]
        starts = [own] + [
            tuple(names.index(name) if name in names else k for names, k in zip(labels, own))
            for name in dict.fromkeys(name for names in labels for name in names)
            if self.is_joint
        ]
        ends = dict.fromkeys(map(self.climb, dict.fromkeys(starts)))
        return sorted(ends, key=lambda choice: -round(self.score(choice), 5))


def _best(scores: Array) -> int:
    """The position of the highest. A near tie goes to the earlier, so rounding never decides."""
    return int(np.argmax(scores - 1e-6 * np.arange(len(scores))))


def _correlations(data: Dataset, fits: Sequence[Sequence[MarginFit]]) -> Array:
    """The correlations about 0 of all fits' normal scores. A hole has the score 0."""
    with np.errstate(all="ignore"):
        scores = [fit.uniforms.normal for column in fits for fit in column]
    gram = np.full(len(scores), 1e-300) * np.eye(len(scores))
    for block in row_blocks(data.n_rows):
        Z = np.clip(np.nan_to_num([z[block] for z in scores]), -40, 40)
        gram += weighted(Z, take(data.weights, block)) @ Z.T
    scale = gram.diagonal() ** -0.5
    return gram * scale * scale[:, None] + _RIDGE * np.eye(len(gram))
