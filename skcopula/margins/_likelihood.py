"""A margin bound to the observed values of one column."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._families._likelihood import FreeValues, Likelihood, has_no_maximum
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, row_blocks, take, total, weighted
from ..numerics._newton import MAX_ITER, TOL, Optimum
from ..numerics._ranks import Ranks

if TYPE_CHECKING:
    from ._base import Margin


class MarginLikelihood(Likelihood["Margin"]):
    """What the engine needs of a margin. Its rows are the column's observed values, in order.

    Attributes
    ----------
    ranks : the column's ranks if the uniforms are ranks, and so estimates themselves; else None.
    has_kink : whether `maximize` found a jump in the density's slope. The Hessian is then minus
        the scores' outer product.
    """

    ranks: Ranks | None = None
    has_kink = False

    @abstractmethod
    def uniforms(self, t: Array) -> Uniforms:
        """The probability integral transform of each row."""

    @abstractmethod
    def scores(self, t: Array) -> Array:
        """Each row's d log f / dt, of shape (p, n), unweighted."""

    @abstractmethod
    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        """Each row's d logit(u) / dt, of shape (p, n), given U = uniforms(t)."""

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        """sum_i w_i slope_i d2 logit(u_i) / dt dt', by differences of this margin's Jacobian."""
        region, dlogc_dlogit = self.region, weighted(dlogc_dlogit, self.weights)
        lengths = 1e-5 / np.maximum(np.sqrt(np.mean(jacobian**2, axis=1)), 1e-300)
        lengths = np.minimum(lengths, 1e-3 * (region.upper - region.lower))
        curvature = np.empty((len(t), len(t)))
        for a, step in enumerate(np.diag(np.maximum(lengths, 4 * np.spacing(np.abs(t))))):
            ends = np.minimum(t + step, region.upper), np.maximum(t - step, region.lower)
            above, below = (
                self.logit_jacobian(end, self.uniforms(end)) @ dlogc_dlogit for end in ends
            )
            curvature[a] = (above - below) / (ends[0][a] - ends[1][a])
        return (curvature + curvature.T) / 2


class RowMarginLikelihood(MarginLikelihood):
    """The likelihood of independent rows, from a margin's row-wise mathematics."""

    def __init__(self, family: Margin, x: Array, weights: Array | None) -> None:
        super().__init__(family, len(x), weights)
        self.x = x
        self.free = FreeValues(family.parameters, family._given())
        limits = family._search(x)
        self.parameters = [
            replace(p, search=limits[p.name]) if p.name in limits else p
            for p in self.free.parameters
        ]

    @cached_property
    def blocks(self) -> list[slice]:
        return row_blocks(self.n_rows)

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            t = self.free.working(self.family._start(self.x, self.weights))
        return np.minimum(np.maximum(t, self.region.lower), self.region.upper)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        values = self.free.values(t)
        return self.free.sums(
            [self.family._sums(self.x[b], take(self.weights, b), *values) for b in self.blocks]
        )

    def log_density(self, t: Array) -> Array:
        values = self.free.values(t)
        return np.concatenate([self.family._log_density(self.x[b], *values) for b in self.blocks])

    def fitted(self, t: Array) -> Margin:
        return self.family._with(self.free.named(t))

    def uniforms(self, t: Array) -> Uniforms:
        return self.family._uniforms(self.x, *self.free.values(t))

    def scores(self, t: Array) -> Array:
        values, scores = self.free.values(t), np.empty((len(t), self.n_rows))
        for b in self.blocks if len(t) else ():
            gradient = self.family._derivatives(self.x[b], *values).gradient
            scores[:, b] = [gradient[a] for a in self.free.positions]
        return scores

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        values, jacobian = self.free.values(t), np.empty((len(t), self.n_rows))
        for b in self.blocks if len(t) else ():
            rows = self.family._logit_jacobian(self.x[b], U.rows(b), *values)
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
