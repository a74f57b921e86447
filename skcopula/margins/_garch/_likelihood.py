"""The likelihood of a GARCH margin: the innovations' density, chained through the recursions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from ..._families._likelihood import FreeValues
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, row_blocks
from ...numerics._newton import MAX_ITER, TOL, Optimum, Region
from .._dynamic import History
from .._likelihood import MarginLikelihood
from ._innovations import Terms
from ._recursion import Block, Path, regressors

if TYPE_CHECKING:
    from ._margin import GARCH

ROWS_PER_PARAMETER = 10
_LOWEST_OMEGA = 1e-10
"""As a share of the typical squared residual."""
_GUESSES = ((0.05, 0.93), (0.1, 0.85), (0.02, 0.975), (0.2, 0.6), (0.15, 0.1))
"""Starting values of (sum of alpha, sum of beta)."""
_CLEAR_CLUSTERING = 15.0
"""The gain in log-likelihood over a constant variance above which one search is trusted."""


class GARCHLikelihood(MarginLikelihood):
    """A GARCH margin bound to a series' own observations.

    `features`, of shape (k, n), are standardised regressors of the mean, whose mu must then be
    free. Whoever gives them sets `unscaling`, the matrix that restates t in their own units.
    """

    def __init__(self, family: GARCH, x: Array, features: Array | None = None) -> None:
        super().__init__(family, len(x), None)
        self.garch, self.layout, self.innovations = family, family._layout, family._innovations
        if features is not None:
            self.layout = replace(self.layout, n_features=len(features))
        every = (*self.layout.parameters, *self.innovations.parameters)
        given = dict.fromkeys(parameter.name for parameter in every) | family._given()
        self.free = FreeValues(every, given)
        self.parameters = self.free.parameters
        self.given = self.layout.vector(given)
        self.is_free = np.isnan(self.given)
        self.x = x
        self._check_length()
        self.level = float(x.mean())
        self.design = regressors(x, self.layout.lags, self.level)
        if features is not None:
            self.design = np.vstack([self.design[:1], features, self.design[1:]])
        self._last: tuple[bytes, Path, Array] | None = None

    def _check_length(self) -> None:
        count, longest = len(self.parameters), max(self.layout.lags, default=0)
        needed = ROWS_PER_PARAMETER * count + longest
        if count and self.n_rows < needed:
            for_lag = f", and {longest} for its longest lag" if longest else ""
            raise ValueError(
                f"The series is too short: {self.garch!r} needs at least {needed} observations "
                f"({ROWS_PER_PARAMETER} for each of its {count} free parameters{for_lag}); got "
                f"{self.n_rows}. Use more data, or a static margin such as 'student'."
            )

    def _at(self, t: Array) -> tuple[Path, Array]:
        """The recursions at t, and the innovations' values. The last point is remembered."""
        key, last = t.tobytes(), self._last
        if last is None or last[0] != key:
            values = np.array(self.free.values(t))
            path = Path(self.x, self.design, self.layout.split(values))
            self._last = last = key, path, values[len(self.given) :]
        return last[1], last[2]

    # The search.

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """The mean's coefficients, shrunk until they are stationary, and the residuals."""
        mean = np.nan_to_num(self.given[: self.layout.omega])
        free = np.flatnonzero(self.is_free[1 : len(mean)]) + 1
        if len(free):
            centre = self.level if self.is_free[0] else 0.0
            lagged, target = self.design[free], self.x - mean @ self.design - centre
            is_lag = free >= self.layout.ar.start
            lagged[is_lag] -= centre
            scales = np.sqrt(np.einsum("ai,ai->a", lagged, lagged)) + 1e-300
            lagged /= scales[:, None]
            ar = np.linalg.lstsq(lagged @ lagged.T, lagged @ target, rcond=None)[0] / scales
            for share in (1.0, 0.999, 0.99, 0.9, 0.5, 0.0):
                mean[free] = np.where(is_lag, share, 1.0) * ar
                if self.layout.has_stationary_mean(mean[self.layout.ar]):
                    break
            else:
                raise ValueError(
                    f"{self.garch!r} found no stationary autoregression with the coefficients "
                    "that are fixed. Fix all of them or none."
                )
        residuals = self.x - mean @ self.design
        if self.is_free[0]:
            mean[0] = residuals.mean()
            residuals -= mean[0]
        return mean, residuals

    @cached_property
    def _typical_square(self) -> float:
        """A squared residual of ordinary size, which one wild value does not move."""
        squares = self._least_squares[1] ** 2
        typical = float(np.median(squares) or squares.mean())
        if self.is_free.any() and not 1e-140 < typical < 1e140:
            raise ValueError(
                "GARCH needs a series that varies, on a scale between 1e-70 and 1e70; got "
                f"residuals of size {math.sqrt(typical):.3g}. Rescale the column, or drop it."
            )
        return typical

    @cached_property
    def region(self) -> Region:
        boxes = np.array([parameter.box for parameter in self.parameters]).reshape(-1, 2)
        lower, upper = boxes.T.copy()
        if self.is_free[self.layout.omega]:
            lower[self.is_free[: self.layout.omega].sum()] = _LOWEST_OMEGA * self._typical_square
        rules, limits = self.layout.inequalities(self.given)
        limits = limits - rules @ np.nan_to_num(self.given)
        normals = np.zeros((len(rules), len(lower)))
        normals[:, : self.is_free.sum()] = rules[:, self.is_free]
        counts = np.count_nonzero(normals, axis=1)
        # A rule on one free value is an end of its box, on which a search lands exactly.
        for normal, limit in zip(normals[counts == 1], limits[counts == 1]):
            (a,) = np.flatnonzero(normal)
            if normal[a] > 0:
                upper[a] = min(upper[a], limit / normal[a])
            else:
                lower[a] = max(lower[a], limit / normal[a] + 0.0)
        if (counts > 1).any():
            return Region(lower, upper, normals[counts > 1], limits[counts > 1])
        return Region(lower, upper)

    def _guess(self, shocks: float, memory: float, variance: float) -> Array:
        """Feasible coefficients with about these sums of alpha and beta, and this variance."""
        layout = self.layout
        lowest, extra = layout.least_persistent(self.given), np.zeros(len(self.given))
        c = layout.split(extra)
        for part, total in ((c.alpha, shocks), (c.gamma, shocks), (c.beta, memory)):
            part[:] = total / max(len(part), 1)
        if layout.p and layout.o:
            c.alpha[:] /= 2
        extra *= self.is_free
        room = 1 - layout.persistence @ lowest
        share = min(1.0, (shocks + memory) * room / (layout.persistence @ extra + 1e-300))
        values = lowest + share * extra
        values[: layout.omega] = self._least_squares[0]
        if self.is_free[layout.omega]:
            values[layout.omega] = variance * (1 - layout.persistence @ values)
        return values

    @cached_property
    def _starts(self) -> list[Array]:
        """Feasible points, the most likely first."""
        squares = self._least_squares[1] ** 2
        variance = float(np.minimum(squares, 400 * self._typical_square).mean())
        guesses = _GUESSES if self.is_free[self.layout.omega + 1 :].any() else _GUESSES[:1]
        points = [self._guess(shocks, memory, variance) for shocks, memory in guesses]
        paths = (Path(self.x, self.design, self.layout.split(point)) for point in points)
        first, fixed = next(paths), self.garch._given()
        pairs = zip(self.innovations.parameters, self.innovations.start(first.z))
        shape = np.array([x if fixed[p.name] is None else fixed[p.name] for p, x in pairs], float)
        fits = np.array([self._log_density(path, shape).sum() for path in chain([first], paths)])
        return [self.free.working([*points[k], *shape]) for k in np.argsort(-fits, kind="stable")]

    def start(self) -> Array:
        return self._starts[0]

    def _warm_start(self) -> Array | None:
        """The estimates of an earlier fit, if the family was given them."""
        values = self.garch._warm_start
        if values is None or self.layout.n_features:
            return None
        return self.free.working(list(values.values()))

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        start = self._warm_start() if start is None else start
        best = super().maximize(start, max_iter, tol)
        if not len(self.parameters):
            return best
        with np.errstate(all="ignore"):
            if self._may_be_local(best):
                for other in self._starts[start is None :]:
                    optimum = super().maximize(other, max_iter, tol)
                    if optimum.value > best.value + 1e-6:
                        best = optimum
            # Along a run of equal values the variance can fall to nothing, and the density rise
            # without bound.
            lowest = self._at(best.x)[0].variance.min()
        if self.is_free[self.layout.omega] and lowest < 1e2 * _LOWEST_OMEGA * self._typical_square:
            best.regularised = True
        return best

    def _may_be_local(self, optimum: Optimum) -> bool:
        """Where the variance barely moves, the likelihood often has several maxima."""
        if not (self.layout.q and self.is_free[self.layout.omega + 1 :].any()):
            return False
        path, shape = self._at(optimum.x)
        # The rival is the better of two constant variances: the mean, and the geometric mean,
        # which suits heavy tails.
        e = path.residuals
        rivals = (math.sqrt(len(e) / (e @ e)), math.exp(np.log(path.inverse_sd).mean()))
        density = self.innovations.log_density
        gain = optimum.value - max(density(e * r, shape).sum() + len(e) * np.log(r) for r in rivals)
        return not (optimum.converged and gain > _CLEAR_CLUSTERING)

    # Values and derivatives.

    def _keep_free(self, rows: Array) -> Array:
        return rows if len(rows) == len(self.parameters) else rows[self.free.positions]

    def _derivatives(
        self, path: Path, terms: Callable[[slice], Terms], log_sd: float
    ) -> tuple[Array, Array]:
        """The gradient and Hessian of the sum of f(z, shape) + `log_sd` log sqrt(h).

        `terms` gives the derivatives of f in a block of rows.
        """
        k, p = len(self.given), len(self.given) + len(self.innovations.parameters)
        gradient, hessian, weights = np.zeros(p), np.zeros((p, p)), np.empty(self.n_rows)
        for rows in row_blocks(self.n_rows):
            f, block = terms(rows), Block(path, rows)
            gradient += np.concatenate([block.gradient(f.z, log_sd), f.shape.sum(axis=1)])
            curvature, weights[rows] = block.curvature(f.z, f.zz, log_sd)
            hessian[:k, :k] += curvature
            for a, mixed in enumerate(f.z_shape, k):
                hessian[a, :k] += block.gradient(mixed, 0.0)
            hessian[k:, k:] += f.shape_shape.sum(axis=-1)
        hessian[:k, :k] += path.variance_curvature(weights)
        hessian[:k, k:] = hessian[k:, :k].T
        return self._keep_free(gradient), self._keep_free(self._keep_free(hessian).T)

    def _row_gradients(self, path: Path, terms: Callable[[slice], Terms], log_sd: float) -> Array:
        """Each row's part in the gradient of `_derivatives`."""
        gradients = np.empty((len(self.parameters), self.n_rows))
        for rows in row_blocks(self.n_rows):
            f = terms(rows)
            own = Block(path, rows).row_gradients(f.z, log_sd)
            gradients[:, rows] = self._keep_free(np.concatenate([own, f.shape]))
        return gradients

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        path, shape = self._at(t)
        # A search keeps to the region, but a start made of several margins' estimates may not.
        _, _, normals, limits = self.region
        is_outside = normals is not None and (normals @ t - limits).max() > 1e-9
        if is_outside or not self.layout.has_stationary_mean(path.c.mean[self.layout.ar]):
            return -math.inf, np.zeros(len(t)), np.zeros((len(t), len(t)))
        values = []

        def terms(rows: slice) -> Terms:
            value, f = self.innovations.density_terms(path.z[rows], shape)
            values.append(value.sum() + np.log(path.inverse_sd[rows]).sum())
            return f

        gradient, hessian = self._derivatives(path, terms, -1.0)
        return float(sum(values)), gradient, hessian

    def _log_density(self, path: Path, shape: Array) -> Array:
        result = np.log(path.inverse_sd)
        for rows in row_blocks(self.n_rows):
            result[rows] += self.innovations.log_density(path.z[rows], shape)
        return result

    def log_density(self, t: Array) -> Array:
        return self._log_density(*self._at(t))

    def scores(self, t: Array) -> Array:
        path, shape = self._at(t)
        terms = self.innovations.density_terms
        return self._row_gradients(path, lambda rows: terms(path.z[rows], shape)[1], -1.0)

    def uniforms(self, t: Array) -> Uniforms:
        path, shape = self._at(t)
        return self.innovations.uniforms(path.z, shape)

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        path, shape = self._at(t)
        terms = self.innovations.logit_terms
        return self._row_gradients(path, lambda rows: terms(path.z[rows], U.rows(rows), shape), 0.0)

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        (path, shape), U = self._at(t), self.uniforms(t)

        def terms(rows: slice) -> Terms:
            f = self.innovations.logit_terms(path.z[rows], U.rows(rows), shape)
            return Terms(*(term * dlogc_dlogit[rows] for term in f))

        return self._derivatives(path, terms, 0.0)[1]

    # The result.

    def natural(self, t: Array) -> Array:
        values = super().natural(t)
        return values if self.unscaling is None else self.unscaling @ values

    def fitted(self, t: Array) -> GARCH:
        values = self.free.named(t)
        for k in range(1, min(self.layout.p, self.layout.o) + 1):
            alpha, gamma = f"alpha[{k}]", f"gamma[{k}]"
            if alpha in values and gamma in values:  # Their sum may have rounded below zero.
                values[gamma] = max(values[gamma], 0.0 - values[alpha])
        path, features, shifts = self._at(t)[0], slice(1, self.layout.ar.start), None
        if self.layout.n_features:
            shifts = path.c.mean[features] @ self.design[features]
        own = {name: values[name] for name in self.garch._given() if name in values}
        return self.garch._with(own)._fitted_to(
            History(self.x.copy(), self.level, path.start, shifts)
        )

    def advice(self, t: Array, position: int) -> str:
        parameter, layout = self.free.parameters[position], self.layout
        kind, values = parameter.name.partition("[")[0], np.array(self.free.values(t))
        c, value = layout.split(values), t[position]
        if parameter in self.innovations.parameters:
            return self.innovations.advice(kind, parameter.end(value))
        if kind == "ar":
            return "The mean has a unit root. If the column holds prices, take returns first."
        if kind == "omega":
            return (
                "The variance has no floor: it falls steadily, or collapses along a run of equal "
                "values. Look for stale values, or a change of regime."
            )
        if not (c.alpha.any() or c.gamma.any()):
            return "The series shows no volatility clustering. Try GARCH(p=0, q=0)."
        if kind == "gamma" and (layout.downside @ values[: len(self.given)] < 1e-9).any():
            return "Falls do not raise the variance at this lag: alpha + gamma is 0."
        if value == 0:
            if kind == "alpha" and layout.o:
                return "Only falls raise the variance at this lag, which is common for shares."
            return f"The term adds nothing. Try a lower {'p' if kind == 'alpha' else 'q'}."
        return (
            "The variance is at the edge of stationarity: sum(alpha) + sum(gamma) / 2 + sum(beta) "
            "is 1. If these are prices, fit their returns. Otherwise look for outliers or a change "
            "of regime, or try another dist."
        )
