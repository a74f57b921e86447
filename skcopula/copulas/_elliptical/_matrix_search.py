"""The search for an unstructured correlation matrix that no scatter matrix gives at once.

EM steps are cheap and safe far from the maximum; Newton steps finish exactly. With missing values
or heavy tails the likelihood may grow without bound towards a singular matrix. A search that
heads there gives up, and a shrunk matrix is reported as regularised.
"""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from ...numerics import _correlation as correlation
from ...numerics._arrays import Array, weighted
from ...numerics._newton import (
    InfeasibleStartError,
    Optimum,
    Region,
    advance,
    ascent,
    is_finite,
    longest_step,
    maximize,
)

if TYPE_CHECKING:
    from ._matrix_likelihood import MatrixLikelihood

START_DF = 8.0
_WARM_STEPS = 25
_FEW_PAIRS = 100
"""Up to here a Newton step on complete rows costs little more than an EM step."""
_COSTLY_PAIRS = 600
"""Beyond this a step with an indefinite Hessian costs as much as a hundred EM steps."""
_MANY_PAIRS = 2500
"""Beyond this the Hessian is too large to be worth forming."""
_MEMORY = 8
_FEW_ROWS = 40


class MatrixSearch:
    """Maximises a `MatrixLikelihood`."""

    def __init__(self, likelihood: MatrixLikelihood) -> None:
        self.likelihood, self.pairs = likelihood, likelihood.pairs
        self.size, scatter = 0.0, np.zeros((likelihood.dim, likelihood.dim))
        for block in likelihood.blocks:
            self.size += block.z.shape[1] if block.weights is None else block.weights.sum()
            scatter += weighted(block.z, block.weights) @ block.z.T
        self.scatter = scatter / (self.size or 1.0)
        self.complete = likelihood.observed is None
        least = correlation.least_variance(correlation.to_correlation(self.scatter))
        self.singular = least <= correlation.SINGULAR
        self.collapse = min(1e-8, least / 100) if not self.singular else 1e-8

    def start(self) -> Array:
        """A feasible point."""
        if not self.likelihood.n_corr:
            return np.full(int(self.likelihood.free_df), 1 / START_DF)
        corr = correlation.to_correlation(self.scatter)
        if self.singular:
            corr = correlation.shrink(self.scatter) if self.complete else corr / 2
        return self._join(corr, 1 / START_DF)

    def maximize(self, start: Array | None, max_iter: int, tol: float) -> Optimum:
        """The maximum, or a shrunk matrix. `start` saves the first steps if it is feasible."""
        if self.singular:
            return self._regularised(tol)
        t, n_iter = self.start(), 0
        if start is not None and not self._has_collapsed(start):
            t = start
        elif not self.complete or self.pairs.count > _FEW_PAIRS:
            t, n_iter = self._warm_up(t, 3)
        optimum = None
        if not self._has_collapsed(t):
            finish = self._newton if self.pairs.count <= _MANY_PAIRS else self._anderson
            optimum = finish(t, max_iter, tol)
        if optimum and self.pairs.count == 1 and self.likelihood.free_df and self.size <= _FEW_ROWS:
            optimum = self._highest_peak(optimum, max_iter, tol)
        optimum = optimum or self._regularised(tol)
        optimum.n_iter += n_iter
        return optimum

    def _highest_peak(self, best: Optimum, max_iter: int, tol: float) -> Optimum:
        """A few rows of a pair can have other peaks: at the Gaussian end, or under heavy tails."""
        lightest, corr = self.likelihood.region.lower[-1], self.start()[0]
        for start in (corr, lightest), (0.7, 1.0), (-0.7, 1.0):
            with contextlib.suppress(InfeasibleStartError):
                other = self._newton(np.array(start), max_iter, tol)
                if other and other.converged and other.value > best.value + 1e-6:
                    best = other
        return best

    def _join(self, corr: Array, df_coordinate: float) -> Array:
        t = self.pairs.vector(corr)
        return np.append(t, df_coordinate) if self.likelihood.free_df else t

    def _has_collapsed(self, t: Array) -> bool:
        heaviest = self.likelihood.free_df and t[-1] >= self.likelihood.region.upper[-1]
        return heaviest or correlation.least_variance(self.likelihood.corr(t)) < self.collapse

    def _em_step(self, t: Array, max_iter: int) -> tuple[float, Array]:
        """The value at t, and the point after an EM step in P and a guarded Newton step in df.

        The M step takes `max_iter` steps of its own; with none, it only scales the scatter matrix.
        """
        sums, corr = self.likelihood.sums(t, 1), self.likelihood.corr(t)
        if not math.isfinite(sums.value):
            return -math.inf, t
        expected = corr + corr @ sums.excess @ corr / (self.size or 1.0)
        start = corr if max_iter else None
        corr = correlation.fit_correlation((expected + expected.T) / 2, start, max_iter).corr
        if not self.likelihood.free_df:
            return sums.value, self.pairs.vector(corr)
        step = sums.df_gradient / (abs(sums.df_curvature) + 1e-300)
        lower, upper = self.likelihood.parameters[-1].box
        lower, upper = max(lower, t[-1] / 2 - 0.05), min(upper, t[-1] * 1.5 + 0.05)
        return sums.value, self._join(corr, min(max(t[-1] + step, lower), upper))

    def _warm_up(self, t: Array, max_iter: int) -> tuple[Array, int]:
        previous = -math.inf
        for n_iter in range(1, _WARM_STEPS + 1):
            value, moved = self._em_step(t, max_iter)
            if self._has_collapsed(moved):
                return moved, n_iter
            # Progress is measured against the noise of the estimates, about a unit for each.
            if value - previous < 2e-3 * len(t):
                return moved, n_iter
            t, previous = moved, value
        return t, _WARM_STEPS

    def _newton(self, t: Array, max_iter: int, tol: float) -> Optimum | None:
        """Newton's method, with steps that stop short of a singular matrix."""
        likelihood, region = self.likelihood, self.likelihood.region
        bounds = Region(region.lower.copy(), region.upper.copy())
        bounds.lower[: self.pairs.count], bounds.upper[: self.pairs.count] = -math.inf, math.inf
        value, gradient, hessian = likelihood.objective(t)
        if not is_finite(value, gradient, hessian):
            raise InfeasibleStartError("the log-likelihood is not finite at the starting values")
        count, em_result = self.pairs.count, None
        for n_iter in range(1, max_iter + 1):
            if count > _COSTLY_PAIRS and correlation.cholesky(-hessian[:count, :count]) is None:
                # Newton's method would crawl here. EM finds a concave region, or the collapse.
                is_last, em_result = em_result is not None, self._anderson(t, max_iter, tol)
                if em_result is None or em_result.converged or is_last:
                    return em_result
                t, (value, gradient, hessian) = em_result.x, likelihood.objective(em_result.x)
                continue
            step, at_bound = self._direction(t, gradient, hessian, bounds)
            gain = float(gradient @ step)
            length = min(longest_step(t, step, bounds), self._safe_length(t, step))
            if gain <= tol * likelihood.size:
                if length == 1:
                    t, value = t + step, value + gain / 2
                return Optimum(t, value, at_bound, n_iter, True)
            for _ in range(30):
                trial = advance(t, step, length, bounds)
                result = likelihood.objective(trial)
                if is_finite(*result) and result[0] >= value + 1e-4 * length * gain:
                    break
                if gain < 1e-6:  # Only rounding stands in the way.
                    return Optimum(t, value, at_bound, n_iter, True)
                length /= 2
            else:
                return Optimum(t, value, at_bound, n_iter, gain < 1e-4)
            t, (value, gradient, hessian) = trial, result
            if self._has_collapsed(t):
                return None
        return Optimum(t, value, t <= bounds.lower, max_iter, False)

    def _direction(
        self, t: Array, gradient: Array, hessian: Array, bounds: Region
    ) -> tuple[Array, Array]:
        """The Newton step and its active bounds. Only df has a bound, so two solves suffice."""
        at_bound = t <= bounds.lower
        if not at_bound.any() or gradient[-1] > 0:
            step = ascent(gradient, hessian)
            if not at_bound.any() or step[-1] > 0:
                return step, np.zeros(len(t), bool)
        return np.append(ascent(gradient[:-1], hessian[:-1, :-1]), 0.0), at_bound

    def _safe_length(self, t: Array, step: Array) -> float:
        """The share of a step that leaves a fifth of the variance in every direction."""
        whiten = correlation.invert_root(np.linalg.cholesky(self.likelihood.corr(t)))
        change = self.pairs.matrix(step[: self.pairs.count]) - np.eye(self.pairs.dim)
        length = 0.8 / max(0.8, -np.linalg.eigvalsh(whiten @ change @ whiten.T)[0])
        if self.likelihood.free_df and step[-1] > 0:
            length = min(length, (2 * t[-1] + 0.25) / step[-1])
        return length

    def _anderson(self, t: Array, max_iter: int, tol: float) -> Optimum | None:
        """EM steps with Anderson's extrapolation, while that does not lower the value."""
        region = self.likelihood.region
        value, moved = self._em_step(t, 20)
        images, residuals = [moved], [moved - t]
        n_iter = 1
        while np.abs(residuals[-1]).max() > 10 * tol and n_iter < max_iter:
            n_iter += 1
            t = images[-1]
            if len(images) > 1:
                changes = np.diff(residuals, axis=0)
                shares = np.linalg.lstsq(changes @ changes.T, changes @ residuals[-1], 1e-14)[0]
                t = np.clip(t - shares @ np.diff(images, axis=0), region.lower, region.upper)
            trial, moved = self._em_step(t, 20)
            if len(images) > 1 and not trial >= value - 1e-11 * (abs(value) + self.size):
                images, residuals = images[-1:], residuals[-1:]
                continue
            if self._has_collapsed(moved):
                return None
            value = trial
            images, residuals = [*images[-_MEMORY:], moved], [*residuals[-_MEMORY:], moved - t]
        converged = bool(np.abs(residuals[-1]).max() <= 10 * tol)
        at_bound = images[-1] <= region.lower
        return Optimum(images[-1], value, at_bound, n_iter, converged)

    def _regularised(self, tol: float) -> Optimum:
        """A matrix that is a smooth function of the data, with the best df >= 2 for it."""
        likelihood, t = self.likelihood, self.start()
        if not self.complete:
            corr = likelihood.corr(self._warm_up(t, 0)[0])
            t = self._join((1 - correlation.LEAST_SHRINKAGE) * corr, 1 / START_DF)
        if likelihood.free_df:

            def profile(df: Array) -> tuple[float, Array, Array]:
                return likelihood.sums(np.append(t[:-1], df), 2, free_corr=False).derivatives()

            region = Region(likelihood.region.lower[-1:], np.array([0.5]))
            t[-1] = maximize(profile, t[-1:], region, likelihood.size, tol=tol * 1e-3).x[0]
        value = likelihood.sums(t, 0, free_corr=False).value
        return Optimum(t, value, np.zeros(len(t), bool), regularised=True)
