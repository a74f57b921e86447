"""Choosing what a vine leaves open, and giving up early on one that the fit would refuse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._families._observations import Observations
from ...numerics._arrays import Array, take
from . import _likelihood
from ._edges import MAX_TREES, Edge, closure
from ._family_choice import EdgeFit
from ._likelihood import VineLikelihood
from ._pair_families import read_families
from ._stepwise import Options, Trees, fit_edges
from ._tree_choice import choose_vine

if TYPE_CHECKING:
    from ._vine import Vine

_PILOT_ROWS = 3000


def bind_chosen(vine: Vine, observations: Observations, weights: Array | None) -> VineLikelihood:
    """The likelihood of the vine that these rows choose.

    The memory that errors take is known only from the chosen edges, and grows with each tree. So it
    is checked after each, and on a long table first with the vine that a few of its rows choose.
    """
    (dim, n), options = observations.U.shape, Options(read_families(vine.families), vine.n_jobs)

    def bound(edges: Sequence[Edge], fits: Sequence[EdgeFit], charge: float = 0) -> VineLikelihood:
        chosen = {
            "edges": [edge._replace(copula=fit.family) for edge, fit in zip(edges, fits)],
            "_charge": charge + sum(fit.charge for fit in fits),
            "_n_columns": dim,
        }
        return VineLikelihood(vine._with(chosen), observations, weights, fits)

    # A whole vine of one-parameter pairs holds about dim^3 / 6 derivatives a row.
    may_not_fit = vine._needs_errors and n * dim**3 > _likelihood.MAX_DERIVATIVES

    def check(edges: Sequence[Edge], fits: Sequence[EdgeFit]) -> None:
        if vine._is_joint and (refusal := bound(edges, fits).joint_refusal):
            raise ValueError(refusal)
        if may_not_fit:
            bound(edges, fits).check_inference()

    def choose(rows: Observations, own: Array | None) -> tuple[list[Edge], list[EdgeFit], float]:
        if vine.edges is None:
            n_trees = min(vine.max_trees or dim, dim - 1, MAX_TREES)
            return choose_vine(rows, own, vine.structure, n_trees, options, check)
        edges = vine._placed_edges
        return edges, fit_edges(edges, Trees(rows, own, closure(edges)), options), 0.0

    with np.errstate(all="ignore"):
        check([], [])
        if may_not_fit and n > 20 * _PILOT_ROWS:
            few = np.arange(_PILOT_ROWS) * n // _PILOT_ROWS
            check(*choose(observations.rows(few), take(weights, few))[:2])
        return bound(*choose(observations, weights))
