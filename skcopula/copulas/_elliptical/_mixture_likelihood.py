"""The full likelihood of an elliptical copula of more than two columns, some of them intervals.

A row with intervals is a mixture of rows of points, at the nodes of a fixed rule.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._families._observations import Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, take
from ...numerics._newton import MAX_ITER, TOL, Optimum, maximize
from .._intervals._cells import Cells, by_end
from .._intervals._interval_likelihood import SplitRows
from .._intervals._quadrature import Nodes, PlacedNodes
from .._likelihood import CopulaLikelihood, CopulaTerms
from ._mixture_terms import Mixture, MixtureTerms
from ._sequential_rule import log_mean_density, sequential_rule

if TYPE_CHECKING:
    from ._base import Elliptical

_PLACEMENTS = 4
_MOST_STEPS = 30  # Under a rule that was placed near the maximum.


class EllipticalIntervals(CopulaLikelihood):
    """What the likelihoods for intervals share: t means what it does for points."""

    family: Elliptical

    def __init__(
        self,
        family: Elliptical,
        observations: Observations,
        weights: Array | None,
        split: SplitRows,
    ) -> None:
        super().__init__(
            family, observations.U, observations.observed, weights, observations.intervals
        )
        self.split, self.dim = split, observations.U.shape[0]
        self._plain = plain = family._likelihood(self.U, self.observed, weights)
        self.parameters, self.region = plain.parameters, plain.region

    def fitted(self, t: Array) -> Elliptical:
        return self._plain.fitted(t)  # type: ignore[return-value]

    def natural(self, t: Array) -> Array:
        return self._plain.natural(t)

    def link_derivatives(self, t: Array) -> Array:
        return self._plain.link_derivatives(t)

    def involves(self, columns: Sequence[int]) -> Array:
        return self._plain.involves(columns)

    def box_gradient(
        self, t: Array, columns: Sequence[int], lower: Uniforms, upper: Uniforms
    ) -> Array:
        return self._plain.box_gradient(t, columns, lower, upper)

    def least_eigenvalue(self, t: Array) -> float:
        """Of the correlation matrix at t."""
        corr = self.fitted(t)._given()["corr"]
        matrix = self.family._structure(corr, self.dim).submatrix(np.arange(self.dim))
        return float(np.linalg.eigvalsh(matrix)[0])

    @cached_property
    def points(self) -> CopulaLikelihood | None:
        """The likelihood of the rows without intervals, if there are any."""
        rows = self.split.points
        observed = take(self.observed, rows)
        if not len(rows) or (observed is not None and observed.sum(axis=0).max() < 2):
            return None
        observed = None if observed is None or observed.all() else observed
        return self.family._likelihood(self.U.rows(rows), observed, take(self.weights, rows))


class MixtureLikelihood(EllipticalIntervals):
    """The rule is placed near the maximum, and then stays fixed."""

    pilot: Optimum | None = None
    """Where the search for that place starts, if a good estimate is at hand."""

    def rebind(self, observations: Observations) -> CopulaLikelihood:
        # The same rows keep the same rule, so the likelihood stays smooth in the margins.
        split = copy.copy(self.split)
        with np.errstate(all="ignore"):
            split.cells = Cells.of(observations.rows(split.first), (False,) * self.dim)
        likelihood = MixtureLikelihood(self.family, observations, self.weights, split)
        likelihood.__dict__["_rule"] = self._rule
        return likelihood

    @cached_property
    def _rule(self) -> tuple[list[Nodes], Optimum]:
        """The nodes, and the maximum under them, near which they were placed."""
        with np.errstate(all="ignore"):
            pilot = self.pilot or self._jittered_fit()
            for _ in range(_PLACEMENTS):
                t, nodes = pilot.x, list(sequential_rule(self.fitted(pilot.x), self.split.cells))
                if pilot.regularised or not len(t):
                    break
                placed = [PlacedNodes(part, self.split.cells) for part in nodes]
                pilot = maximize(partial(self._sums, placed), t, self.region, self.size, 8, 1e-6)
                gain = pilot.value - self._log_densities(placed, t)[1]
                if gain < 0.002 * self.size or self._is_determined(pilot.x):
                    break
        return nodes, pilot

    def _jittered_fit(self) -> Optimum:
        """The fit to a random point in each cell. Wide cells make its dependence too weak."""
        shares = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, self.U.shape)
        jittered = Cells.of(self.observations, (False,) * self.dim).inside(shares)
        return self.family._likelihood(jittered, self.observed, self.weights).maximize(tol=1e-6)

    def _is_determined(self, t: Array) -> bool:
        """Whether the other columns all but determine one that has intervals only."""
        if self.family.corr is not None:
            return False
        if not self.least_eigenvalue(t) > 1e-8:
            return True
        variances = 1 / np.linalg.inv(self.fitted(t).correlation_matrix(self.dim)).diagonal()
        is_missing = False if self.observed is None else ~self.observed
        is_interval = np.zeros(self.U.shape, bool)
        for j, cells in self.observations.intervals.items():
            is_interval[j] = cells.mask
        return bool(((is_interval | is_missing).all(axis=1) & (variances < 0.005)).any())

    def _holds_at(self, optimum: Optimum) -> bool:
        """Whether a search ended where the rule is still accurate.

        Near a singular matrix, or where the cells say little about df, a search can climb a peak at
        a single node, which a rule that is placed anew does not have.
        """
        t = optimum.x
        if not optimum.converged or self._is_determined(t):
            return False
        with np.errstate(all="ignore"):
            anew = log_mean_density(self.fitted(t), self.split.cells)
            error = (self.log_density(t)[self.split.first] - anew) @ self.split.weights
        return bool(abs(error) < 0.05 + 1e-3 * self.split.weights.sum())

    @cached_property
    def placed(self) -> list[PlacedNodes]:
        """The rule in the present cells."""
        with np.errstate(all="ignore"):
            return [PlacedNodes(nodes, self.split.cells) for nodes in self._rule[0]]

    def _log_densities(self, placed: Sequence[PlacedNodes], t: Array) -> tuple[Array, float]:
        result, logs = np.zeros(self.n_rows), np.empty(len(self.split.weights))
        for part in placed:
            points = self.family._likelihood(part.U, part.observed, None)
            logs[part.nodes.rows] = part.posterior(points.log_density(t))[0]
        result[self.split.intervals] = logs[self.split.labels]
        if self.points is not None:
            result[self.split.points] = self.points.log_density(t)
        return result, float(result.sum() if self.weights is None else result @ self.weights)

    def _sums(self, placed: Sequence[PlacedNodes], t: Array) -> tuple[float, Array, Array]:
        parts = [] if self.points is None else [self.points.objective(t)]
        for part in placed:
            mixture = Mixture(self.family, part, self.split.weights, t, in_logits=False)
            if not np.isfinite(mixture.value):
                return -np.inf, t, np.eye(len(t))
            parts.append((mixture.value, mixture.gradient, mixture.hessian))
        value, gradient, hessian = map(sum, zip(*parts))
        return float(value), np.asarray(gradient), np.asarray(hessian)

    def log_density(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._log_densities(self.placed, t)[0]

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        with np.errstate(all="ignore"):
            return self._sums(self.placed, t)

    def dlogc_dlogit(self, t: Array) -> Array:
        split, result = self.split, np.zeros((2, *self.U.shape))
        in_cells = np.empty((2, *split.cells.lower.shape))
        with np.errstate(all="ignore"):
            for part in self.placed:
                points = self.family._likelihood(part.U, part.observed, None)
                posterior = part.posterior(points.log_density(t))[1]
                in_cells[..., part.nodes.rows] = part.in_ends(points.dlogc_dlogit(t), posterior)
            result[..., split.intervals] = in_cells[..., split.labels]
            if self.points is not None:
                result[..., split.points] = self.points.dlogc_dlogit(t) / 2
            return by_end(result, self.observations, (False,) * self.dim)

    def start(self) -> Array:
        return self._rule[1].x

    @cached_property
    def maximum(self) -> Optimum | None:
        """The maximum, or else the nearly level point before it; None if the rule fails at both."""
        pilot, t = self._rule[1], self.start()
        if pilot.regularised:
            return Optimum(t, self.objective(t)[0], np.zeros(len(t), bool), regularised=True)
        optimum = super().maximize(t, _MOST_STEPS)
        return next(filter(self._holds_at, (optimum, pilot)), None) if len(t) else optimum

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        known = self.maximum
        if known and (known.regularised or (known.n_iter <= max_iter and tol >= TOL)):
            return copy.copy(known)
        return super().maximize(self.start(), max_iter, tol)

    def terms(self, t: Array) -> CopulaTerms:
        with np.errstate(all="ignore"):
            mixtures = [Mixture(self.family, part, self.split.weights, t) for part in self.placed]
            return MixtureTerms(self, t, mixtures, True)
