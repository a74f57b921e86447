"""The full likelihood of an elliptical copula of more than two columns, some of them intervals.

A row with intervals is a mixture of rows of points, at the nodes of a fixed rule. Its score is the
posterior mean of their scores, and its Hessian adds their posterior variance (Louis, 1982).
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._families._observations import Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, row_blocks, take
from ...numerics._newton import MAX_ITER, TOL, Optimum, maximize
from .._intervals._cells import Cells, by_end
from .._intervals._interval_likelihood import SplitRows
from .._intervals._quadrature import Nodes, PlacedNodes
from .._likelihood import CopulaLikelihood, CopulaTerms
from ._matrix_likelihood import MatrixLikelihood, MatrixTerms
from ._sequential_rule import log_mean_density, sequential_rule

if TYPE_CHECKING:
    from ._base import Elliptical

_PLACEMENTS = 4
_SCORE_ENTRIES = 2**21


class Mixture:
    """Some rows with intervals at one t. `order` and `in_logits` are as for `MatrixTerms`."""

    def __init__(
        self,
        family: Elliptical,
        placed: PlacedNodes,
        weights: Array,
        t: Array,
        order: int = 2,
        in_logits: bool = True,
    ) -> None:
        self.placed, self.rows, weights = placed, placed.nodes.rows, weights[placed.nodes.rows]
        points = family._likelihood(placed.U, placed.observed, None)
        self.log_density, self.posterior = placed.posterior(points.log_density(t))
        self.value, masses = float(weights @ self.log_density), self.posterior * weights[:, None]
        if not np.isfinite(self.value):
            return
        points = family._likelihood(placed.U, placed.observed, masses.ravel())
        if type(points) is MatrixLikelihood:
            self.terms: CopulaTerms = MatrixTerms(points, t, order, in_logits)
        else:
            self.terms = points.terms(t)
        self.scores, self.hessian = np.empty((len(t), len(weights))), self.terms.hessian
        size = max(1, _SCORE_ENTRIES // max(len(t), 1) // placed.count)
        for rows in row_blocks(len(weights), size):
            scores = self._node_scores(rows)
            self.scores[:, rows] = np.einsum("arq,rq->ar", scores, self.posterior[rows])
            if order == 2:
                scaled = (scores - self.scores[:, rows, None]) * np.sqrt(masses[rows])
                scaled = scaled.reshape(len(t), masses[rows].size)
                self.hessian = self.hessian + scaled @ scaled.T
        self.gradient = self.scores @ weights

    def _node_scores(self, rows: slice) -> Array:
        q = self.placed.count
        scores = self.terms.scores(slice(rows.start * q, rows.stop * q))
        return scores.reshape(len(scores), rows.stop - rows.start, q)

    @property
    def dlogc_dlogit(self) -> Array:
        """Of shape (2, d, r)."""
        return self.placed.in_ends(self.terms.dlogc_dlogit, self.posterior)

    def mixed(self, j: int) -> Array:
        """The scores' derivatives in column j's upper and lower ends, of shape (p, 2, r)."""
        factors = self.placed.jacobian(j) * self.posterior
        dlogc = self.terms.dlogc_dlogit[j].reshape(self.posterior.shape)
        rates = self._node_scores(slice(0, len(self.rows))) - self.scores[:, :, None]
        rates *= dlogc
        rates += self.terms.mixed(j).reshape(rates.shape)
        return np.einsum("arq,erq->aer", rates, factors)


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

    def advice(self, t: Array, position: int) -> str:
        return self._plain.advice(t, position)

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
    """The rule is placed near the maximum, and then held."""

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
            shares = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, self.U.shape)
            jittered = Cells.of(self.observations, (False,) * self.dim).inside(Uniforms(shares))
            pilot = self.family._likelihood(jittered, self.observed, self.weights).maximize(
                tol=1e-6
            )
            for _ in range(_PLACEMENTS):
                nodes = list(sequential_rule(self.fitted(pilot.x), self.split.cells))
                if pilot.regularised or not len(pilot.x):
                    break
                placed = [PlacedNodes(part, self.split.cells) for part in nodes]
                before, objective = (
                    self._log_densities(placed, pilot.x)[1],
                    partial(self._sums, placed),
                )
                pilot = maximize(objective, pilot.x, self.region, self.size, 8, 1e-6)
                if pilot.value - before < 0.002 * self.size or self._is_determined(pilot.x):
                    break
        return nodes, pilot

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

    @property
    def is_reliable(self) -> bool:
        """Whether the rule still holds at the maximum.

        Near a singular matrix a search can climb a peak at a single node, which a rule that is
        placed anew does not have.
        """
        pilot = self._rule[1]
        if pilot.regularised or not len(pilot.x):
            return True
        if self._is_determined(pilot.x):
            return False
        with np.errstate(all="ignore"):
            anew = log_mean_density(self.fitted(pilot.x), self.split.cells)
            error = (self.log_density(pilot.x)[self.split.first] - anew) @ self.split.weights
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

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        t = self.start()
        if not self._rule[1].regularised:
            optimum = super().maximize(t, max_iter, tol)
            if not self._is_determined(optimum.x):
                return optimum
        return Optimum(t, self.objective(t)[0], np.zeros(len(t), bool), regularised=True)

    def terms(self, t: Array) -> CopulaTerms:
        with np.errstate(all="ignore"):
            mixtures = [Mixture(self.family, part, self.split.weights, t) for part in self.placed]
            return MixtureTerms(self, t, mixtures, True)


class MixtureTerms(CopulaTerms):
    """The terms of the rows of points and of the mixtures, put back in the table's order."""

    def __init__(
        self, likelihood: EllipticalIntervals, t: Array, mixtures: Iterable[Mixture], keep: bool
    ) -> None:
        self._observations, self.weights = likelihood.observations, likelihood.weights
        self._split = split = likelihood.split
        (d, n), p, count = likelihood.U.shape, len(t), len(split.weights)
        self.value, self.gradient, self.hessian = 0.0, np.zeros(p), np.zeros((p, p))
        self._scores, in_cells = np.empty((p, count)), np.empty((2, d, count))
        self._mixtures: list[Mixture] = []
        self._last_mixed: tuple[int, Array] = (-1, np.empty(0))
        for mixture in mixtures:
            self._add(mixture)
            self._scores[:, mixture.rows] = mixture.scores
            in_cells[..., mixture.rows] = mixture.dlogc_dlogit
            self._mixtures += [mixture] * keep
        in_ends = np.zeros((2, d, n))
        in_ends[..., split.intervals] = in_cells[..., split.labels]
        self._points = None if likelihood.points is None else likelihood.points.terms(t)
        if self._points is not None:
            self._add(self._points)
            in_ends[..., split.points] = self._points.dlogc_dlogit / 2
        self.dlogc_dlogit = by_end(in_ends, self._observations, (False,) * d)

    def _add(self, part: Mixture | CopulaTerms) -> None:
        self.value += part.value
        self.gradient += part.gradient
        self.hessian += part.hessian

    def scores(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.dlogc_dlogit.shape[1])
        result, split = np.zeros((len(self.gradient), stop - start)), self._split
        inner = slice(*split.intervals.searchsorted([start, stop]))
        result[:, split.intervals[inner] - start] = self._scores[:, split.labels[inner]]
        inner = slice(*split.points.searchsorted([start, stop]))
        if self._points is not None and inner.start < inner.stop:
            result[:, split.points[inner] - start] = self._points.scores(inner)
        return result

    def _mixed_in_cells(self, end: int) -> Array:
        """`mixed(end)` of the distinct rows with intervals."""
        j, split = self._observations.end_columns[end], self._split
        if self._last_mixed[0] != j:
            both = np.empty((len(self.gradient), 2, len(split.weights)))
            with np.errstate(all="ignore"):
                for mixture in self._mixtures:
                    both[..., mixture.rows] = mixture.mixed(j)
                column = self._observations.select([j]).rows(split.first)
                self._last_mixed = j, by_end(both[:, :, None], column, (False,))
        return self._last_mixed[1][:, int(end != j)]

    def _point_share(self, end: int) -> Array:
        """The share of a point's derivative that goes to this end: half, in a narrow interval."""
        j, rows = self._observations.end_columns[end], self._split.points
        cells = self._observations.intervals.get(j)
        return np.ones(len(rows)) if cells is None else np.where(cells.mask[rows], 0.5, end == j)

    def mixed(self, end: int) -> Array:
        result, split = np.zeros((len(self.gradient), self.dlogc_dlogit.shape[1])), self._split
        result[:, split.intervals] = self._mixed_in_cells(end)[:, split.labels]
        if self._points is not None:
            j = self._observations.end_columns[end]
            result[:, split.points] = self._points.mixed(j) * self._point_share(end)
        return result

    def cross(self, end: int, jacobian: Array) -> Array:
        split, j = self._split, self._observations.end_columns[end]
        weights = 1.0 if self.weights is None else self.weights[split.intervals]
        sums = [np.bincount(split.labels, row[split.intervals] * weights) for row in jacobian]
        result = self._mixed_in_cells(end) @ np.transpose(sums)
        if self._points is not None and (share := self._point_share(end)).any():
            result += self._points.cross(j, jacobian[:, split.points] * share)
        return result

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        split, n, columns = self._split, self.dlogc_dlogit.shape[1], self._observations.end_columns

        def scatter(terms: Array, rows: Array) -> Array:
            whole = np.zeros((len(terms), n))
            whole[:, rows] = terms
            return whole

        def of_points(j: int, terms: Array, factors: Value = 1.0) -> Value:
            shares = {end: self._point_share(end) for end in influences if columns[end] == j}
            return sum(
                influences[end](scatter(terms * (factors * share), split.points))
                for end, share in shares.items()
                if end == j or share.any()
            )

        if self._points is not None:
            own = {j: partial(of_points, j) for j in influences if j == columns[j]}
            self._points.through_ranks(own, out)
        for end in sorted(influences, key=columns.__getitem__):
            mixed = self._mixed_in_cells(end)
            if mixed.shape[1] < len(mixed):  # Fewer rows than parameters: follow the rows.
                marks = np.arange(mixed.shape[1])[:, None] == split.labels
                out += mixed @ influences[end](scatter(marks, split.intervals))
                continue
            for part in row_blocks(len(mixed), 32):
                out[part] += influences[end](scatter(mixed[part][:, split.labels], split.intervals))
