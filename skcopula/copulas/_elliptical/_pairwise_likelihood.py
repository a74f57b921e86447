"""An elliptical copula with many intervals, estimated from the likelihoods of its pairs.

The sum of the pairs' scores is an unbiased estimating function (Varin, Reid and Firth, 2011), so
the sandwich holds. The full log-likelihood and its scores are integrated once, at the estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._notes import Note
from ...exceptions import DataWarning
from ...numerics._arrays import Array, total
from ...numerics._correlation import cholesky, floor_eigenvalues, invert_root
from ...numerics._jets import Jet
from ...numerics._newton import MAX_ITER, TOL, Optimum, maximize
from .._intervals._cells import Cells
from .._likelihood import CopulaTerms
from ._matrix_search import START_DF
from ._mixture_likelihood import EllipticalIntervals
from ._pairwise import Batch, PairTables, Scale
from ._pairwise_terms import MOST_PENALISED, FullTerms
from ._sequential_rule import count_nodes, log_mean_density

MAX_PAIR_CELLS = 150_000_000
"""The most pairs of cells: each is evaluated in every step, and takes 24 bytes for the errors."""
_MOST_SCORE_TERMS = 1e9  # Nodes times parameters, for the full scores of p*.
_QUICK_ENTRIES = 5e5
_LEAST_DF = 0.5
_DF_GRID = np.array([1e-8, 0.1, 0.25, 0.5])  # In 1 / df.
_HIDDEN_DF = (
    "Pairs of flags say nothing about df. It was chosen by the full likelihood, from 2 upwards, "
    "and then held. To hold another value, use Student(df=4), or use 'gaussian'."
)
_PENALISED = (
    "The pairs' own correlations do not form a positive definite matrix, so they were shrunk until "
    "they do. That happens when a column nearly determines another, as flags that exclude each "
    "other do. Merge such flags into one category column, or drop one of them."
)


class _Sums(NamedTuple):
    """The pairs' summed log-likelihood, and its derivatives: by pair, and then in 1 / df."""

    value: float
    gradient: Array
    curvature: Array
    cross: Array
    df_gradient: float
    df_curvature: float


class PairwiseLikelihood(EllipticalIntervals):
    """Where the pairs' estimates make no valid matrix, log det P is added to their sum."""

    is_stepwise = True
    _last: tuple[bytes | None, Array] = (None, np.empty(0))  # The last t, and its log-densities.
    falls_back = True  # The table decides on pairs, not the user, so `joint_refusal` only warns.
    joint_refusal = (
        "With this many tied, discrete or censored cells, a Gaussian or Student copula is "
        "estimated from its pairs, so the fit is two-stage, not 'ml' or 'one-step'. Use "
        "method='two-stage', or for a joint fit fewer such columns, continuous margins, or the "
        "copula 'vine'; on ranks, Empirical(ties='average') treats ties as points."
    )

    @cached_property
    def tables(self) -> PairTables:
        """The distinct cells of the pairs."""
        with np.errstate(all="ignore"):
            cells = Cells.of(self.observations, (False,) * self.dim)
            tables = PairTables(self.family, cells, self.weights)
        if tables.starts[-1] > MAX_PAIR_CELLS:
            raise ValueError(
                f"A {self.family._title} copula with intervals is fitted to at most "
                f"{MAX_PAIR_CELLS:,} distinct pairs of cells; these {self.dim} columns have "
                f"{tables.starts[-1]:,}. Use fewer rows or columns; on ranks, "
                "Empirical(ties='average') treats ties as points."
            )
        return tables

    @cached_property
    def has_full_scores(self) -> bool:  # type: ignore[override]
        with np.errstate(all="ignore"):
            nodes = count_nodes(self.split.cells, self.quick_count)
        return nodes * len(self.parameters) <= _MOST_SCORE_TERMS

    @property
    def quick_count(self) -> int:
        """The nodes for each row where only sums matter. The errors of many rows average out."""
        affordable = _QUICK_ENTRIES / max(len(self.split.weights), 1) / self.dim
        return int(2 ** np.clip(np.floor(np.log2(affordable)), 5, 12))

    @property
    def free_df(self) -> bool:
        return self.family._given().get("df", math.inf) is None

    @property
    def n_corr(self) -> int:
        return len(self.parameters) - self.free_df

    def correlations(self, t: Array) -> tuple[Array, Array, Array]:
        """Each pair's correlation, with two derivatives in its own entry of t."""
        pairs, ones = self.tables.pairs, np.ones(self.tables.pairs.count)
        if not self.n_corr:
            return pairs.vector(self.family.correlation_matrix(self.dim)), ones, ones
        if self.n_corr > 1:
            return t[: self.n_corr], ones, 0 * ones
        lag = pairs.j - pairs.i if self.family.structure == "ar1" else ones
        return (
            t[0] ** lag,
            lag * t[0] ** (lag - 1),
            lag * (lag - 1) * t[0] ** np.maximum(lag - 2, 0),
        )

    def to_parameters(self, by_pair: Array) -> Array:
        """Add up terms (pairs, ...) over the pairs that share a parameter."""
        return by_pair if self.n_corr > 1 else by_pair.sum(axis=0, keepdims=True)[: self.n_corr]

    def jets(
        self, t: Array, in_ends: bool
    ) -> Iterator[tuple[Batch, list[Jet], Array, list[Scale]]]:
        """Each batch at one df, or at three with the weights of two differences between them."""
        tables, corr = self.tables, self.correlations(t)[0]
        dfs, stencil = [self.family._given().get("df", math.inf)], np.zeros((2, 1))
        if self.free_df:
            h = 2e-4 + 1e-3 * t[-1]
            is_central = t[-1] > 2 * h
            dfs = 1 / (t[-1] + h * np.array([0, 1, -1 if is_central else 2]))
            stencil = np.array(
                [[0, 0.5, -0.5], [-2, 1, 1]] if is_central else [[-1.5, 2, -0.5], [1, -2, 1]]
            )
            stencil = stencil / np.array([[h], [h * h]])
        scales = [tables.scale(float(df)) for df in dfs]
        for batch in tables.batches():
            at = [tables.evaluate(batch, corr, scale, in_ends) for scale in scales]
            yield batch, at, stencil, scales

    def sums(self, t: Array, visit: Callable[..., None] | None = None) -> _Sums:
        """One pass. `visit` sees what `jets` yields."""
        count = self.tables.pairs.count
        by_pair, in_df = np.zeros((3, count)), np.zeros(3)
        for batch, at, stencil, scales in self.jets(t, visit is not None):
            values, gradients = np.array([[x.value, x.derivative(0)] for x in at]).swapaxes(0, 1)
            in_df += np.vstack([values[0], stencil @ values]) @ batch.weights
            in_corr = gradients[0], at[0].derivative(0, 0), stencil[0] @ gradients
            for row, terms in zip(by_pair, in_corr):
                row += np.bincount(batch.pairs, terms * batch.weights, count)
            if visit is not None:
                visit(batch, at, stencil, scales)
        corr, first, second = self.correlations(t)
        pairs, own = self.tables.pairs, self.tables.is_normal
        normal = self.tables.normal_pairs.sums(pairs.i[own], pairs.j[own], corr[own])
        in_df[0] += normal[0].sum()
        by_pair[:2, own] = normal[1:]
        gradient = self.to_parameters(by_pair[0] * first)
        curvature = self.to_parameters(by_pair[1] * first**2 + by_pair[0] * second)
        cross = self.to_parameters(by_pair[2] * first)
        return _Sums(in_df[0], gradient, curvature, cross, in_df[1], in_df[2])

    def dense(self, sums: _Sums) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian."""
        p = len(self.parameters)
        hessian = np.diag(np.append(sums.curvature, sums.df_curvature)[:p])
        if self.free_df:
            hessian[-1, :-1] = hessian[:-1, -1] = sums.cross
        return sums.value, np.append(sums.gradient, sums.df_gradient)[:p], hessian

    def penalty(self, t: Array) -> tuple[float, Array, Array]:
        """log det P with its derivatives in t; -inf if P is not positive definite."""
        pairs, p = self.tables.pairs, len(t)
        gradient, hessian = np.zeros(p), np.zeros((p, p))
        root = cholesky(pairs.matrix(t[: self.n_corr]))
        if root is None:
            return -math.inf, gradient, hessian
        whiten = invert_root(root)
        packed = pairs.pack(whiten.T @ whiten)
        gradient[: self.n_corr] = 2 * packed[0, : self.n_corr]
        hessian[: self.n_corr, : self.n_corr] = -pairs.hessian(packed.T @ packed)
        return 2 * float(np.log(root.diagonal()).sum()), gradient, hessian

    def _penalised(self, t: Array) -> tuple[float, Array, Array]:
        penalty = self.penalty(t)
        if not math.isfinite(penalty[0]):
            return penalty
        value, gradient, hessian = self.dense(self.sums(t))
        return value + penalty[0], gradient + penalty[1], hessian + penalty[2]

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        lower, upper = self.region.lower.copy(), self.region.upper.copy()
        if self.free_df:
            upper[-1] = 1 / _LEAST_DF
        return lower, upper

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            corr, pairs = self.tables.start(), self.tables.pairs
        if self.n_corr == 1:
            is_own = pairs.j - pairs.i == 1 if self.family.structure == "ar1" else slice(None)
            corr = np.array([max(corr[is_own].mean(), 0.9 * self.region.lower[0])])
        return np.append(corr[: self.n_corr], 1 / START_DF)[: len(self.parameters)]

    def _solve(self, max_iter: int, tol: float) -> tuple[Optimum, _Sums]:
        """Newton's steps for all pairs at once, each within a radius that halves when it turns."""
        t, (lower, upper), p = self.start(), self._limits, len(self.parameters)
        radius, last, at_bound = np.full(p, 0.25), np.zeros(p), np.zeros(p, bool)
        # A correlation stops short of -1 and 1, while df may reach its bounds.
        share = np.where(np.arange(p) < self.n_corr, 0.75, 1.0)
        for n_iter in range(1, max_iter + 1):
            sums = self.sums(t)
            lowest = np.maximum(share * (lower - t), -radius)
            highest = np.minimum(share * (upper - t), radius)
            information = np.maximum(-sums.curvature, 1e-6 + np.abs(sums.gradient))
            step = sums.gradient / information
            if self.free_df:  # The Hessian is diagonal but for one row and column.
                gradient = float(sums.df_gradient + sums.cross @ step)
                left = float(-sums.df_curvature - sums.cross @ (sums.cross / information))
                df_step = gradient / max(left, abs(gradient), 1e-300)
                df_step = min(max(df_step, lowest[-1]), highest[-1])
                at_bound[-1] = (
                    abs(df_step) < 1e-15 and min(t[-1] - lower[-1], upper[-1] - t[-1]) < 1e-15
                )
                step = np.append(step + sums.cross / information * df_step, df_step)
            gain = abs(np.append(sums.gradient, sums.df_gradient)[:p] @ step)
            step = np.clip(step, lowest, highest)
            radius = np.where(step * last < 0, np.clip(np.abs(last) / 2, 1e-3, radius), radius)
            t, last = np.clip(t + step, lower, upper), step
            is_done = bool(gain <= tol * self.size * self.dim)
            if is_done or not math.isfinite(gain) or (n_iter > 8 and self._is_flat(t, sums)):
                break
        return Optimum(t, sums.value, at_bound, n_iter, is_done), sums

    def _is_flat(self, t: Array, sums: _Sums) -> bool:
        """Whether a correlation has run off towards 1 or -1, where its likelihood levels off."""
        corr = t[: self.n_corr]
        return bool(((-sums.curvature * (1 - corr**2) ** 2 < 0.05) & (np.abs(corr) > 0.5)).any())

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if not len(self.parameters):
            return super().maximize()
        if self._has_hidden_df:
            return self._profile_df(max_iter, tol)
        with np.errstate(all="ignore"):
            optimum = self._solve_valid(max_iter, tol)
            optimum.value = float(total(self.log_density(optimum.x), self.weights))
        return optimum

    @property
    def _has_hidden_df(self) -> bool:
        """Whether every column is a flag, so that each pair's correlation alone fits its table."""
        tables = self.tables
        counts = np.bincount(tables.columns, ~tables.is_missing)
        are_flags = bool(tables.is_interval.all() and counts.max() <= 2)
        return self.free_df and self.n_corr > 1 and are_flags

    def _profile_df(self, max_iter: int, tol: float) -> Optimum:
        """df from the full likelihood, with the pairs' correlations for each value tried."""

        def at(t_df: float) -> Optimum:
            fixed = self._with_df(1 / t_df)
            optimum = fixed._solve_valid(max_iter, tol)
            optimum.x, self.notes = np.append(optimum.x, t_df), fixed.notes
            return optimum

        with np.errstate(all="ignore"):
            copulas = (self.fitted(at(t_df).x) for t_df in _DF_GRID)
            heights = [
                log_mean_density(c, self.split.cells, self.quick_count) @ self.split.weights
                for c in copulas
            ]
            fine = np.linspace(_DF_GRID[0], _DF_GRID[-1], 501)
            optimum = at(fine[np.polyval(np.polyfit(_DF_GRID, heights, 3), fine).argmax()])
            optimum.value = float(total(self.log_density(optimum.x), self.weights))
        optimum.at_bound = np.append(optimum.at_bound, True)
        return optimum

    def advice(self, t: Array, position: int) -> str:
        return _HIDDEN_DF if self._has_hidden_df else super().advice(t, position)

    def pilot(self) -> Optimum | None:
        """A rough estimate, with df at its start; None if the matrix is nearly singular."""
        if not self.n_corr:
            return None
        with np.errstate(all="ignore"):
            fixed = self._with_df(START_DF) if self.free_df else self
            optimum, sums = fixed._solve(20, 1e-8)
            if fixed._is_flat(optimum.x, sums) or not fixed.least_eigenvalue(optimum.x) > 1e-3:
                return None
        optimum.x = np.append(optimum.x, [1 / START_DF] * self.free_df)
        return optimum

    def _with_df(self, df: float) -> PairwiseLikelihood:
        family = self.family._with({"df": df})
        return PairwiseLikelihood(family, self.observations, self.weights, self.split)

    def _solve_valid(self, max_iter: int, tol: float) -> Optimum:
        """The pairs' maximum, shrunk if it is no correlation matrix."""
        with np.errstate(all="ignore"):
            optimum, sums = self._solve(max_iter, tol)
            t, is_valid = optimum.x, self.least_eigenvalue(optimum.x) > 1e-8
            if self.n_corr > 1 and (not is_valid or self._is_flat(t, sums)):
                optimum = self._shrink(t, max_iter, tol)
            elif self.n_corr:
                optimum.regularised = not is_valid or self._is_flat(t, sums)
        return optimum

    def _shrink(self, t: Array, max_iter: int, tol: float) -> Optimum:
        pairs, t = self.tables.pairs, t.copy()
        t[: self.n_corr] = pairs.vector(floor_eigenvalues(pairs.matrix(t[: self.n_corr]), 0.02))
        self.notes = [Note(DataWarning, _PENALISED)]
        if self.n_corr > MOST_PENALISED:
            return Optimum(t, 0.0, np.zeros(len(t), bool), regularised=True)
        region = self.region._replace(upper=self._limits[1])
        return maximize(self._penalised, t, region, self.size * self.dim, max_iter, tol)

    def log_density(self, t: Array) -> Array:
        if self._last[0] != t.tobytes():
            result, split = np.zeros(self.n_rows), self.split
            with np.errstate(all="ignore"):
                logs = log_mean_density(self.fitted(t), split.cells)
                result[split.intervals] = logs[split.labels]
                if self.points is not None:
                    result[split.points] = self.points.log_density(t)
            self._last = t.tobytes(), result
        return self._last[1].copy()

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        """The full value and gradient, with the pairs' Hessian standing in for the full one."""
        terms = self.terms(t)
        return terms.value, terms.gradient, terms.estimating.hessian

    def terms(self, t: Array) -> CopulaTerms:
        return FullTerms(self, t)
