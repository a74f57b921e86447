"""A margin bound to the observed values of one column."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._families._likelihood import FreeValues, Likelihood, has_no_maximum
from .._families._observations import Bounds, Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, row_blocks, take, total, weighted
from ..numerics._newton import MAX_ITER, TOL, Optimum
from ..numerics._ranks import Ranks
from ._cells import Cells, End

if TYPE_CHECKING:
    from ._base import Margin


class MarginLikelihood(Likelihood["Margin"]):
    """What the engine needs of a margin. Its rows are the column's observed values, in order.

    Attributes
    ----------
    ranks : the column's ranks if the uniforms are ranks, and so estimates themselves; else None.
    ranked_rows : the positions of the rows that are ranked, if only some are.
    has_kink : whether `maximize` found a jump in the density's slope. The Hessian is then minus
        the scores' outer product.
    """

    ranks: Ranks | None = None
    ranked_rows: Array | None = None
    has_kink = False

    @abstractmethod
    def uniforms(self, t: Array) -> Uniforms:
        """The probability integral transform of each row; of an interval, its midpoint."""

    @abstractmethod
    def scores(self, t: Array) -> Array:
        """Each row's d log f / dt, of shape (p, n), unweighted."""

    @abstractmethod
    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        """Each row's d logit(u) / dt, of shape (p, n), given U = uniforms(t)."""

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        optimum = super().maximize(start, max_iter, tol)
        if self.has_kink and not optimum.converged:
            # Even at the maximum, the p rows on the kink leave a gain of about p^2 / n.
            _, gradient, hessian = self.objective(optimum.x)
            gain = gradient @ np.linalg.lstsq(-hessian, gradient, rcond=None)[0]
            optimum.converged = bool(gain < 0.05 + len(gradient) ** 2 / self.size)
        return optimum

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        """sum_i w_i dlogc_dlogit_i d2 logit(u_i) / dt dt', given the Jacobian at t."""
        return self._differenced(
            lambda at: self.logit_jacobian(at, self.uniforms(at)), t, dlogc_dlogit, jacobian
        )

    def intervals(self, t: Array) -> Intervals | None:
        """The rows as intervals of the CDF, or None if every row is a point."""
        return None

    def end_jacobian(self, t: Array, intervals: Intervals, end: End) -> Array:
        """d logit / dt at one end of `intervals(t)`, of shape (p, n). A point is an upper end."""
        return np.zeros((len(t), self.n_rows))

    def end_curvature(self, t: Array, end: End, dlogc_dlogit: Array, jacobian: Array) -> Array:
        """`logit_curvature` for one end of the intervals."""

        def jacobian_at(at: Array) -> Array:
            intervals = self.intervals(at)
            assert intervals is not None
            return self.end_jacobian(at, intervals, end)

        return self._differenced(jacobian_at, t, dlogc_dlogit, jacobian)

    def rank_influence(
        self, t: Array, end: End | None, terms: Array, rows: slice, factors: Value
    ) -> Array:
        """The effect of `rows`, through the ranks, on sums with derivatives `terms` in the logits.

        The logits are those of one end of the intervals or, for None, of `uniforms(t)`.
        """
        raise NotImplementedError

    def rank_penalty(self, t: Array, end: End | None, dlogc_dlogit: Array) -> float:
        """The optimism that comes from each row's share in its own rank."""
        raise NotImplementedError

    def _differenced(
        self, jacobian_at: Callable[[Array], Array], t: Array, dlogc_dlogit: Array, jacobian: Array
    ) -> Array:
        """The curvature by central differences, with steps that move the logits by about 1e-5."""
        region, dlogc_dlogit = self.region, weighted(dlogc_dlogit, self.weights)
        sizes = np.sqrt(np.mean(jacobian**2, axis=1))
        lengths = np.minimum(1e-5 / np.maximum(sizes, 1e-300), 1e-3 * (region.upper - region.lower))
        curvature = np.zeros((len(t), len(t)))
        for a, step in enumerate(np.diag(np.maximum(lengths, 4 * np.spacing(np.abs(t))))):
            if sizes[a] != 0:
                ends = np.minimum(t + step, region.upper), np.maximum(t - step, region.lower)
                above, below = (jacobian_at(end) @ dlogc_dlogit for end in ends)
                curvature[a] = (above - below) / (ends[0][a] - ends[1][a])
        return (curvature + curvature.T) / 2


class RowMarginLikelihood(MarginLikelihood):
    """The likelihood of independent rows, from a margin's row-wise mathematics."""

    def __init__(
        self, family: Margin, x: Array, weights: Array | None, bounds: Bounds | None = None
    ) -> None:
        super().__init__(family, len(x), weights)
        self.x, self.cells = x, Cells(family, x, bounds)
        self.free = FreeValues(family.parameters, family._given())
        limits = family._search(x)
        self.parameters = [
            replace(p, search=limits[p.name]) if p.name in limits else p
            for p in self.free.parameters
        ]

    @cached_property
    def blocks(self) -> list[slice]:
        return row_blocks(self.n_rows)

    @cached_property
    def _parts(self) -> list[tuple[slice, Cells]]:
        if len(self.blocks) == 1:
            return [(self.blocks[0], self.cells)]
        return [(block, self.cells.rows(block)) for block in self.blocks]

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            t = self.free.working(self.family._start(self.x, self.weights))
        return np.minimum(np.maximum(t, self.region.lower), self.region.upper)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        values = self.free.values(t)
        value, gradient, hessian = self.free.sums(
            [cells.sums(take(self.weights, b), values) for b, cells in self._parts]
        )
        if self.has_kink and np.isfinite(value):
            scores = self.scores(t)
            hessian = -weighted(scores, self.weights) @ scores.T
        return value, gradient, hessian

    def log_density(self, t: Array) -> Array:
        values = self.free.values(t)
        return np.concatenate([cells.log_density(values) for _, cells in self._parts])

    def fitted(self, t: Array) -> Margin:
        return self.family._with(self.free.named(t))

    def uniforms(self, t: Array) -> Uniforms:
        return self.cells.uniforms(self.free.values(t))

    def intervals(self, t: Array) -> Intervals | None:
        return None if self.cells.ends is None else self.cells.intervals(self.free.values(t))

    def end_jacobian(self, t: Array, intervals: Intervals, end: End) -> Array:
        return self.cells.end_jacobian(intervals, end, self.free.values(t))[self.free.positions]

    def scores(self, t: Array) -> Array:
        values, scores = self.free.values(t), np.empty((len(t), self.n_rows))
        for b, cells in self._parts if len(t) else ():
            gradient = cells.scores(values)
            scores[:, b] = [gradient[a] for a in self.free.positions]
        return scores

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        values, jacobian = self.free.values(t), np.empty((len(t), self.n_rows))
        for b, cells in self._parts if len(t) else ():
            rows = cells.logit_jacobian(U.rows(b), values)
            jacobian[:, b] = [rows[a] for a in self.free.positions]
        return jacobian

    def advice(self, t: Array, position: int) -> str:
        parameter = self.parameters[position]
        return self.family._advice(parameter.name, parameter.end(t[position]))

    def optimum_at(self, t: Array, n_iter: int = 1, converged: bool = True) -> Optimum:
        """The result for a maximum that was found in another way, moved into the region."""
        lower, upper = self.region[:2]
        t = np.minimum(np.maximum(t, lower), upper)
        value = float(total(self.log_density(t), self.weights))
        optimum = Optimum(t, value, (t <= lower) | (t >= upper), n_iter, converged)
        optimum.regularised = has_no_maximum(self.parameters, optimum)
        return optimum


class ClosedFormLikelihood(RowMarginLikelihood):
    """The likelihood of a family whose starting values are already the estimates."""

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        with np.errstate(all="ignore"):
            return self.optimum_at(self.start())


class ProfileLikelihood(RowMarginLikelihood):
    """A likelihood with a shorter way to its maximum when no value is fixed."""

    @abstractmethod
    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        """The maximum, from a search over fewer or better coordinates."""

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if len(self.parameters) < len(self.family.parameters):
            return super().maximize(start, max_iter, tol)
        with np.errstate(all="ignore"):
            return self.maximize_profile(max_iter, tol)
