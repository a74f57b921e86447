"""The likelihoods of a censored column and of a discrete one, under any family."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from .._families._observations import Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, take, total, weighted
from ..numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum
from ..numerics._ranks import Ranks
from ._cells import End
from ._likelihood import MarginLikelihood, RowMarginLikelihood

if TYPE_CHECKING:
    from ._base import Margin


def best_start(likelihood: MarginLikelihood, plain: MarginLikelihood) -> Array:
    """The better of the start and the maximum of a `plain` likelihood with the same parameters."""
    with np.errstate(all="ignore"):
        starts = [plain.start()]
        with contextlib.suppress(InfeasibleStartError):
            optimum = plain.maximize(starts[0])
            # At a limit of the family the likelihood is flat, and the search would stay there.
            starts += [optimum.x] * (not optimum.at_bound.any())
        likelihood.has_kink = plain.has_kink
        starts = [np.clip(t, *likelihood.region[:2]) for t in starts]
        values = [total(likelihood.log_density(t), likelihood.weights) for t in starts]
    return starts[int(np.argmax(np.nan_to_num(values, nan=-np.inf)))]


class CensoredLikelihood(RowMarginLikelihood):
    """Newton's method on densities and probabilities, from a fit to the stand-in values."""

    def start(self) -> Array:
        usable = self.family._allows(self.x)
        if not usable.any():
            raise InfeasibleStartError("no cell has a value inside the family's domain")
        return best_start(self, self.family._likelihood(self.x[usable], take(self.weights, usable)))


class GroupedLikelihood(MarginLikelihood):
    """The likelihood of a discrete column, computed once for each distinct value."""

    def __init__(self, family: Margin, x: Array, weights: Array | None) -> None:
        super().__init__(family, len(x), weights)
        distinct, self.index, self.counts = group(x, weights)
        self.x, self.groups = x, family._likelihood(distinct, self.counts)
        self.parameters = self.groups.parameters

    def start(self) -> Array:
        return self.groups.start()

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        return self.groups.objective(t)

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        return self.groups.maximize(start, max_iter, tol)

    def fitted(self, t: Array) -> Margin:
        return self.groups.fitted(t)

    def advice(self, t: Array, position: int) -> str:
        return self.groups.advice(t, position)

    def log_density(self, t: Array) -> Array:
        return self.groups.log_density(t).take(self.index)

    def scores(self, t: Array) -> Array:
        return self.groups.scores(t).take(self.index, axis=1)

    def uniforms(self, t: Array) -> Uniforms:
        return self.groups.uniforms(t).rows(self.index)

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        return self.groups.logit_jacobian(t, self.groups.uniforms(t)).take(self.index, axis=1)

    def intervals(self, t: Array) -> Intervals:
        return self._group_intervals(t).rows(self.index)

    def end_jacobian(self, t: Array, intervals: Intervals, end: End) -> Array:
        return self.groups.end_jacobian(t, self._group_intervals(t), end).take(self.index, axis=1)

    def end_curvature(self, t: Array, end: End, dlogc_dlogit: Array, jacobian: Array) -> Array:
        groups = self.groups
        means = np.bincount(self.index, weighted(dlogc_dlogit, self.weights)) / self.counts
        jacobian = groups.end_jacobian(t, self._group_intervals(t), end)
        return groups.end_curvature(t, end, means, jacobian)

    def _group_intervals(self, t: Array) -> Intervals:
        intervals = self.groups.intervals(t)
        assert intervals is not None
        return intervals


def group(x: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """The distinct values, each row's position among them, and their total weights."""
    lowest = x.min()
    if x.max() - lowest <= len(x):  # Small whole numbers are counted without a sort.
        offsets = (x - lowest).astype(np.intp)
        if (offsets + lowest == x).all():
            counts = np.bincount(offsets, weights).astype(float)
            occurs = (counts if weights is None else np.bincount(offsets)) > 0
            index = (np.cumsum(occurs) - 1).take(offsets)
            return lowest + np.flatnonzero(occurs), index, counts[occurs]
    ranks = Ranks(x, weights)
    return ranks.distinct, ranks.index, ranks.counts
