"""The candidates that FIC compares when it is not to compare a whole grid."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Sequence

from ._candidates import Candidate, Workspace
from ._explore import Exploration, choose_default_vine

_SHORTLISTED = 200  # The most candidates left when even the focus's own columns have too many.
_CLOSE = 10.0  # A model this far below the best CIC has under 1% of its weight.
_FEWEST, _MOST = 5, 50
_CHANGES = 10  # A search of a wide table may not have tried these margins in the focus.


def plausible(tried: Exploration, positions: Sequence[int]) -> list[Candidate]:
    """The best model by CIC, and the next ones that have its margins outside the focus.

    Among many wrong models some match the nonparametric estimate by chance. They then win on
    their variance, and the winner is no better than that estimate. The likelihood rules them out.
    """
    is_focal = [j in positions for j in tried.workspace.data.active]
    tried.vary_best([column for column, focal in enumerate(is_focal) if focal], _CHANGES)
    best, *others = tried.ranking()
    # In the default grid, a family on its boundary repeats a simpler one.
    rivals = [
        other
        for other in others
        if tried.outcomes[other].status == "ok"
        and all(focal or a == b for focal, a, b in zip(is_focal, best.margins, other.margins))
    ]
    cics = [tried.outcomes[candidate].result.cic for candidate in (best, *rivals)]
    count = sum(cic > cics[0] - _CLOSE for cic in cics)
    return [best, *rivals][: min(max(count, _FEWEST), _MOST)]


def reduced_grid(
    workspace: Workspace, positions: Sequence[int], limit: int
) -> tuple[list[Candidate], list[str]]:
    """Every copula with the margins that matter: those of the focus's columns, best fits first."""
    choose_default_vine(workspace)
    data, n_copulas = workspace.data, len(workspace.copulas)
    losses = [_losses(workspace, column) for column in range(len(data.active))]
    kept = [[loss[0][1]] for loss in losses]
    spare = sorted(
        (loss, column, index)
        for column, j in enumerate(data.active)
        for loss, index in (losses[column][1:] if j in positions else ())
    )
    full = n_copulas * math.prod(
        len(loss) for loss, j in zip(losses, data.active) if j in positions
    )
    room, size = limit if full <= limit else min(limit, _SHORTLISTED), n_copulas
    for _, column, index in spare:
        larger = size // len(kept[column]) * (len(kept[column]) + 1)
        if larger <= room:
            kept[column].append(index)
            size = larger
    candidates = [
        Candidate(copula, margins, workspace.settings)
        for copula, margins in itertools.product(range(n_copulas), itertools.product(*kept))
    ]
    steps = ["each column outside the focus kept its best margin"] * (
        not set(data.active) <= set(positions)
    ) + ["the margins of the focus's columns were shortlisted"] * (full > limit)
    return candidates, [
        "The grid has more than max_candidates candidates, so the search was not exhaustive: by "
        f"the margins' own TIC, {' and '.join(steps) or 'those that failed were left out'}."
    ]


def _losses(workspace: Workspace, column: int) -> list[tuple[float, int]]:
    """The column's margins, best first, each with the TIC that it loses; its first if all fail."""
    fits = {}
    for index in range(len(workspace.margins[column])):
        with contextlib.suppress(ValueError):
            fits[index] = workspace.margin(column, index)
    scores = {k: fit.tic for k, fit in fits.items() if fit.is_sound and fit.family._has_density}
    best = max(scores.values(), default=0.0)
    # Ranks have no TIC, and no misfit.
    scores |= {k: best for k, fit in fits.items() if not fit.family._has_density}
    return sorted((best - scores.get(k, -math.inf), k) for k in fits) or [(0.0, 0)]
