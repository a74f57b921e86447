"""The margins that are worth fitting with each copula, and the combinations to start from."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._fitting._gaussian_screen import Choice, GaussianScreen
from .._fitting._margin_choice import choice_score
from .._fitting._margin_pool import is_flexible
from ..inference._margin_fit import MarginFit
from ..numerics._arrays import Array
from ._candidates import Workspace

HOPELESS = 20.0
"""A choice that loses this much of the criterion is not tried further."""
_KEPT = 2  # So many simple and so many flexible margins are kept, by each of the two scores.
_SCREEN_ERROR = 0.1  # By about so much a row, another copula may rank two starts otherwise.


class Shortlist(NamedTuple):
    """Margins by their indices in a workspace.

    Attributes
    ----------
    margins : those of each column that are kept.
    starts : combinations to start from, the most promising first.
    own_best : the one among them in which each column has the best margin on its own.
    gain : how far the first start leads that one under a Gaussian copula.
    """

    margins: list[list[int]]
    starts: list[Choice]
    own_best: Choice
    gain: float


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
    """Keep the margins that lead on their own or under a Gaussian copula, simple ones among them.

    Margins that the user listed beside "auto" are all kept.
    """
    usable = [usable_fits(workspace, column) for column in range(len(workspace.margins))]
    if not all(usable):  # Every candidate fails, and the first shows why.
        first = tuple(next(iter(fits), 0) for fits in usable)
        return Shortlist([[index] for index in first], [first], first, 0.0)
    indices, fits = [list(one) for one in usable], [list(one.values()) for one in usable]
    scores = [[own_score(workspace, fit, criterion) for fit in column] for column in fits]
    are_simple = [np.array([not is_flexible(fit.family) for fit in column]) for column in fits]
    screen = GaussianScreen(workspace.data, fits, scores)
    best, *others = screen.maxima()
    simple = tuple(
        max(range(len(own)), key=lambda k: (flags[k], own[k]))
        for flags, own in zip(are_simple, scores)
    )
    floor = screen.score(best) - HOPELESS - _SCREEN_ERROR * workspace.data.size
    near = [start for start in (*others[:1], simple) if screen.score(start) > floor]
    starts = list(dict.fromkeys([best, screen.own_best, *near]))
    kept = []
    for c, known in enumerate(indices):
        values = screen.changes(best, c)
        positions = [start[c] for start in starts]
        positions += _leaders(values, are_simple[c]) + _leaders(screen.own[c], are_simple[c])
        listed = workspace.listed_margins(c) if workspace.pooled else []
        kept.append(list(dict.fromkeys([known[k] for k in positions] + listed)))
    own_best, *starts = (
        tuple(known[k] for known, k in zip(indices, start)) for start in (screen.own_best, *starts)
    )
    return Shortlist(kept, starts, own_best, screen.score(best) - screen.score(screen.own_best))


def _leaders(values: Array, are_simple: Array) -> list[int]:
    """The best few that are not hopeless. A flexible family must beat every simple one."""
    order = np.argsort(-values.round(5), kind="stable").tolist()
    simple = [k for k in order if are_simple[k]]
    flexible = order[: order.index(simple[0])] if simple else order
    return [k for k in flexible[:_KEPT] + simple[:_KEPT] if values[k] > values.max() - HOPELESS]
