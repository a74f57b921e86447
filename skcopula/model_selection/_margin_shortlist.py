"""The margins that are worth fitting with each copula, and the combinations to start from."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._fitting._gaussian_screen import Choice, GaussianScreen
from .._fitting._margin_choice import choice_score, is_flexible
from ..inference._margin_fit import MarginFit
from ._candidates import Workspace

HOPELESS = 20.0
"""A choice that loses this much of the criterion is not tried further."""
_KEPT = 2  # Margins kept for each column by their own fit, and as many by the joint fit.


class Shortlist(NamedTuple):
    """Indices of margins: each column's that are kept, and starts with the most promising first."""

    margins: list[list[int]]
    starts: list[Choice]


def own_score(workspace: Workspace, fit: MarginFit, criterion: str) -> float:
    """A margin's share of the criterion, without its effect on the copula.

    Under CIC a flexible family pays more, as under "auto": it has many ways to follow noise.
    """
    if criterion == "cic":
        return choice_score(fit)
    price = 2 if criterion == "aic2ml" else math.log(workspace.data.size)
    return 2 * fit.optimum.value - price * len(fit.optimum.x)


def usable_fits(workspace: Workspace, column: int) -> dict[int, MarginFit]:
    """A column's sound fits by index; if there are none, all that did not fail."""
    fits = {}
    for index in range(len(workspace.margins[column])):
        with contextlib.suppress(ValueError):
            fits[index] = workspace.margin(column, index)
    return {index: fit for index, fit in fits.items() if fit.is_sound} or fits


def shortlist(workspace: Workspace, criterion: str) -> Shortlist:
    """Keep the margins that lead on their own or under a Gaussian copula, and the best simple one.

    Margins that the user listed beside "auto" are all kept.
    """
    usable = [usable_fits(workspace, column) for column in range(len(workspace.margins))]
    if not all(usable):  # Every candidate fails, and the first shows why.
        first = tuple(next(iter(fits), 0) for fits in usable)
        return Shortlist([[index] for index in first], [first])
    indices, fits = [list(one) for one in usable], [list(one.values()) for one in usable]
    scores = [[own_score(workspace, fit, criterion) for fit in column] for column in fits]
    screen = GaussianScreen(workspace.data, fits, scores)
    maxima = screen.maxima()
    simple = tuple(
        max(range(len(column)), key=lambda k: (not is_flexible(column[k].family), own[k]))
        for column, own in zip(fits, scores)
    )
    starts = list(dict.fromkeys([*maxima[:2], screen.own_best, simple]))
    kept = []
    for c, known in enumerate(indices):
        positions = [start[c] for start in starts]
        for values in screen.changes(maxima[0], c), screen.own[c]:
            leaders = np.argsort(-values.round(5), kind="stable")[:_KEPT].tolist()
            positions += [k for k in leaders if values[k] > values.max() - HOPELESS]
        listed = workspace.listed_margins(c) if workspace.pooled else []
        kept.append(list(dict.fromkeys([known[k] for k in positions] + listed)))
    return Shortlist(kept, [tuple(known[k] for known, k in zip(indices, s)) for s in starts])
