"""What the Archimedean copulas share: C(u) = psi(sum_j phi(u_j)), with psi a Laplace transform."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, total, weighted
from ...numerics._hazards import log1mexp, log_failure, log_hazard, log_sum
from ...numerics._jets import FIRST, variable
from .._base import Copula
from .._generic._boxes import inclusion_exclusion, widths
from .._generic._hfunctions import HTerms
from .._generic._numeric_rosenblatt import rising_root
from .._generic._row_likelihood import RowTerms
from .._intervals._cells import CellDensity, Cells
from ._frailty import Frailty, box_probability
from ._frailty_cells import FrailtyCells

COMPUTABLE = (-1e12, 1e12)
"""A log-density has a rounding error near 1e-16 theta; beyond these, tau is within 1e-11 of 1."""
LARGEST_THETA = 1e6
"""Where a search stops: Kendall's tau is within 4e-6 of 1."""
NEAR_ZERO = 1e-30
"""Stands in for theta = 0 in a generator that divides by theta; the two agree to rounding."""
_MOST_DIFFERENCED = 6
_FEW_ROWS, _FEW_COLUMNS = 40, 10
_SCAN = np.geomspace(0.02, 100, 24)

Conditional = Callable[[Array, Any], tuple[Array, Array]]
"""The next column's CDF as a mixture, sum_i p_i exp(-H_i).

It takes log phi(u) for some rows, and those rows, and gives log p and log H of shape (m, rows).
"""


class RankOne:
    """For each row the matrix diag(diagonal) + factor a a', whose item j is a (d, n) array."""

    def __init__(self, diagonal: Array, factor: Value, a: Array) -> None:
        self.diagonal, self.factor, self.a = diagonal, factor, a

    def __getitem__(self, j: int) -> Array:
        result = self.a * (self.factor * self.a[j])
        result[j] += self.diagonal[j]
        return result


class Archimedean(Copula):
    """Base of the one-parameter Archimedean copulas.

    A family gives its density (`_expand`), and its generator on the logarithmic scale, where
    neither strong dependence nor a far tail overflows.
    """

    max_dim = None
    _is_exchangeable = True
    _independent: ClassVar[float]
    """The theta of the independence copula."""
    _reads_survival: ClassVar[bool] = False
    """True if the p of `_log_log_hfunc` is 1 - u, and not u."""
    _rho_curve: ClassVar[tuple[float, float, float]]
    """(a, b, c): theta is near `_independent` + q (a + b q) / (1 + c q), q = (1 - rho)^-1/2 - 1."""
    _pole_distance: ClassVar[float]
    """The log-likelihood's curvature falls about as (|theta| + this)^-2."""

    def _expand(self, U: Uniforms, theta: Value, depth: int) -> tuple[Any, ...]:
        """The first 1, 3 or 5 fields of `RowTerms` at depth 0, 1 or 2, for the one parameter.

        At depth 3 it is the Hessian in the logits alone, as a `RankOne`.
        """
        raise NotImplementedError

    def _log_log_hfunc(self, first: Value, second: Value, theta: Value) -> Value:
        """log(-log h1), from log(-log p) of the columns, for arrays or jets."""
        raise NotImplementedError

    def _log_phi(self, U: Uniforms, theta: Value) -> Array:
        """log phi(u)."""
        raise NotImplementedError

    def _log_dphi(self, U: Uniforms, theta: Value) -> Array:
        """log(-phi'(u))."""
        raise NotImplementedError

    def _psi(self, log_t: Array, theta: Value) -> Uniforms:
        """psi(t), the inverse of phi."""
        raise NotImplementedError

    def _log_frailty(self, n: int, rng: np.random.Generator, theta: Value) -> Array:
        """Draw log V, for the V whose Laplace transform is psi."""
        raise NotImplementedError

    def _frailty(self, theta: float) -> Frailty:
        """The law of that V, for a theta short of independence."""
        raise NotImplementedError

    def _coefficients(self, theta: Value) -> Iterator[Array]:
        """For k = 1, 2, ...: what `_conditional` needs to know of the k-th derivative of psi."""
        raise NotImplementedError

    def _conditional(self, coefficients: Array, log_t: Array, theta: Value) -> Conditional:
        """The ratio of the k-th derivatives of psi at t + phi(u) and at t."""
        raise NotImplementedError

    def _is_independent(self, theta: Value) -> bool:
        return np.ndim(theta) == 0 and bool(theta == self._independent)

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        with np.errstate(all="ignore"):
            value = self._expand(U, values[0], 0)[0]
        return np.where(values[0] == self._independent, 0.0, value)

    def _derivatives(self, U: Uniforms, *values: Value) -> RowDerivatives:
        with np.errstate(all="ignore"):
            value, gradient, hessian = self._expand(U, values[0], 1)
        return RowDerivatives(value, gradient[None], hessian[None, None])

    def _sums(
        self, U: Uniforms, weights: Array | None, *values: Value
    ) -> tuple[float, Array, Array]:
        value, gradient, hessian = self._expand_sums(U, weights, values[0])
        return float(value), np.array([gradient]), np.array([[hessian]])

    def _expand_sums(self, U: Uniforms, weights: Array | None, theta: Value) -> Sequence[float]:
        """`_expand` to depth 1, summed over the rows."""
        return [total(rows, weights) for rows in self._expand(U, theta, 1)]

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        with np.errstate(all="ignore"):
            value, gradient, hessian, dlogc_dlogit, mixed = self._expand(U, values[0], 2)
        return RowTerms(value, gradient[None], hessian[None, None], dlogc_dlogit, mixed[None])

    def _logit_hessian(self, U: Uniforms, *values: Value) -> RankOne | None:
        return self._expand(U, values[0], 3)[0]

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        first, second = (U.flip() if self._reads_survival else U).columns
        return from_log_log(
            self._log_log_hfunc(first.derive(log_log), second.derive(log_log), *values)
        )

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        columns = (U.flip() if self._reads_survival else U).columns
        first, second = (variable(c.derive(log_log), ~j, FIRST) for j, c in enumerate(columns))
        jet = self._log_log_hfunc(first, second, variable(values[0], 0, FIRST))
        h = from_log_log(jet.value)
        rate = -np.exp(jet.value - h.log_v)  # d logit h / d log(-log h)
        dlogit = np.array([jet.derivative(~j) * c.derive(dlog_log) for j, c in enumerate(columns)])
        return HTerms(
            h, (rate * jet.derivative(0))[None], dlogit * (-rate if self._reads_survival else rate)
        )

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        # Not the edge itself: one far point makes the likelihood too steep there to leave quickly.
        return self._scan(U, weights, self._theta_near(max(mean_correlation(U, weights), 0.02)))

    def _scan(
        self, U: Uniforms, weights: Array | None, guess: float, signs: Sequence[int] = (1,)
    ) -> Sequence[float]:
        """The guess, or a likelier theta: the likelihood of a small table can have two peaks."""
        n = U.shape[1]
        if (n if weights is None else weights.sum()) > _FEW_ROWS or U.shape[0] > _FEW_COLUMNS:
            return [guess]
        thetas = np.append(guess, self._independent + np.outer(signs, _SCAN))
        rows = self._log_density(U.map(lambda a: np.tile(a, len(thetas))), thetas.repeat(n))
        return [float(thetas[total(rows.reshape(-1, n), weights).argmax()])]

    def _pole(self, t: float) -> float:
        return -math.copysign(self._pole_distance, t)

    def _theta_near(self, rho: float) -> float:
        """A theta within 0.5% of the one with this Spearman's rho >= 0."""
        a, b, c = self._rho_curve
        q = 1 / math.sqrt(max(1 - rho, 1e-14)) - 1
        return min(self._independent + q * (a + b * q) / (1 + c * q), LARGEST_THETA)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        (theta,) = values
        if self._is_independent(theta):
            return U.u.prod(axis=0)
        with np.errstate(all="ignore"):
            return self._psi(log_sum(self._log_phi(U, theta)), theta).u

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        (theta,), n = values, lower.shape[1]
        result, most = np.zeros(n), int((lower.u > 0).sum(axis=0).max(initial=0))
        if not most:
            return self._cdf(upper, theta)
        rows = np.arange(n)
        if most <= _MOST_DIFFERENCED and not self._is_independent(theta):
            result = inclusion_exclusion(self._cdf, lower, upper, values)
            least = 1e-6 * 2**most
            if (result > least).all():
                return result
            rows = np.flatnonzero(~(result > least * self._cdf(upper, theta)))
        thetas = np.broadcast_to(theta, n)[rows]
        for value in np.unique(thetas).tolist():
            members = rows[thetas == value]
            low, high = lower.rows(members), upper.rows(members)
            if abs(value - self._independent) < NEAR_ZERO:
                result[members] = widths(low, high).prod(axis=0)
            else:
                result[members] = self._mixed_probability(low, high, value)
        return result

    def _mixed_probability(self, lower: Uniforms, upper: Uniforms, theta: float) -> Array:
        """The probability as a mixture over the frailty, where the corners' CDF would cancel."""
        start, end = self._log_phi(upper, theta), self._log_phi(lower, theta)
        log_widths = end + log1mexp(np.minimum(start - end, 0))
        return box_probability(self._frailty(theta), log_sum(start), log_widths)

    def _cell_density(self, cells: Cells) -> CellDensity:
        return super()._cell_density(cells) if len(cells.lower) == 2 else FrailtyCells(self, cells)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        return super()._solve_tau(tau) if tau else {"theta": self._independent}

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        """Marshall and Olkin (1988): u_j = psi(E_j / V), with E_j exponential."""
        (theta,) = values
        with np.errstate(all="ignore"):
            log_t = np.log(rng.standard_exponential((dim, n)))
            log_t -= self._log_frailty(n, rng, theta)
            return Uniforms(log_u=self._drawn_log_u(log_t, theta))

    def _drawn_log_u(self, log_t: Array, theta: Value) -> Array:
        """log psi(t). A draw never comes so near 1 that this loses its upper tail."""
        return self._psi(log_t, theta).log_u

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        (theta,) = values
        if self._is_independent(theta):
            return U
        columns = [U.columns[0]]
        with np.errstate(all="ignore"):
            if U.shape[0] == 2:
                return Uniforms.stack([*columns, self._hfunc1(U, theta)])
            log_phi = self._log_phi(U, theta)
            log_t = log_phi[0]
            for log_s, coefficients in zip(log_phi[1:], self._coefficients(theta)):
                mixture = self._conditional(coefficients, log_t, theta)(log_s, slice(None))
                columns.append(from_log_log(_mixed_log_hazard(*mixture)))
                log_t = np.logaddexp(log_t, log_s)
        return Uniforms.stack(columns)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        (theta,) = values
        if self._is_independent(theta):
            return W
        drivers, columns = W.columns, []
        if known is None or not known.shape[0]:
            known, drivers, columns = Uniforms.stack(drivers[:1]), drivers[1:], [drivers[0]]
        with np.errstate(all="ignore"):
            log_t = log_sum(self._log_phi(known, theta))
            remaining = islice(self._coefficients(theta), known.shape[0] - 1, None)
            for w, coefficients in zip(drivers, remaining):
                log_s = self._conditional_quantile(coefficients, log_t, w, theta)
                columns.append(self._psi(log_s, theta))
                log_t = np.logaddexp(log_t, log_s)
        return Uniforms.stack(columns)

    def _conditional_quantile(
        self, coefficients: Array, log_t: Array, w: Uniforms, theta: Value
    ) -> Array:
        """log phi(u) at the u where the conditional CDF is w."""
        conditional, target = self._conditional(coefficients, log_t, theta), w.derive(log_log)
        return rising_root(
            lambda log_s, rows: _mixed_log_hazard(*conditional(log_s, rows)) - target[rows],
            np.minimum(log_t, self._log_phi(w, theta)) + np.minimum(target, 0),
        )


def theta_from(independent: float) -> Parameter:
    """The theta that runs from independence, at this value, towards perfect dependence."""
    return Parameter(
        "theta",
        independent,
        closed="lower",
        search=(independent, LARGEST_THETA),
        degenerate="upper",
        computable=COMPUTABLE,
    )


def floored_log(theta: Value) -> Value:
    """log theta, with `NEAR_ZERO` in place of 0."""
    return np.log(np.maximum(theta, NEAR_ZERO))


def log_log(U: Uniforms) -> Array:
    """log(-log u), which is log(1 - u) where u is too near 1 for log u to tell."""
    result = np.log(-U.log_u)
    if result.min(initial=0.0) < -40:
        return np.where(result < -40, U.log_v, result)
    return result


def dlog_log(U: Uniforms) -> Array:
    """d log(-log u) / d logit u."""
    return -np.exp(U.log_v - U.derive(log_log))


def from_log_log(log_log_u: Array) -> Uniforms:
    """The uniforms with this log(-log u)."""
    return Uniforms(log_u=-np.exp(log_log_u), log_v=log_failure(log_log_u))


def split_largest(values: Array) -> tuple[Array, Array]:
    """The largest of each row's d values, and the d - 1 others."""
    largest, others = values[0], np.empty_like(values[1:])
    for column, other in zip(values[1:], others):
        np.minimum(largest, column, out=other)
        largest = np.maximum(largest, column)
    return largest, others


def column_sum(values: Array) -> Array:
    """The sum over the columns, without a copy if there is only one."""
    return values[0] if len(values) == 1 else np.add.reduce(values, axis=0)


def mean_correlation(U: Uniforms, weights: Array | None) -> float:
    """The mean correlation of the columns about their common mean: Spearman's rho, on ranks."""
    (dim, n), u = U.shape, U.u
    sums, size = column_sum(u), n if weights is None else float(weights.sum())
    mean = float(total(sums, weights)) / size
    square = float(np.vdot(weighted(u, weights), u)) / size
    square_of_sum = float(weighted(sums, weights).dot(sums)) / size
    variance = square - mean * mean / dim
    if not variance > 1e-12 * square:
        return 0.0
    return 1 - (square - square_of_sum / dim) / variance * dim / (dim - 1)


def polynomial_weights(coefficients: Array, log_y: Array) -> Array:
    """The logs of the shares of the terms b_i y^i in their sum."""
    terms = coefficients + np.arange(len(coefficients))[:, None] * np.clip(log_y, -1e300, 1e300)
    return terms - log_sum(terms)


def _mixed_log_hazard(log_weights: Array, log_hazards: Array) -> Array:
    """log(-log F) for F = sum_i p_i exp(-H_i), from whichever of F and 1 - F is smaller."""
    if len(log_hazards) == 1:
        return log_hazards[0]
    return log_hazard(
        log_sum(log_weights - np.exp(log_hazards)), log_sum(log_weights + log_failure(log_hazards))
    )


def log_gamma_draws(shape: Value, n: int, rng: np.random.Generator) -> Array:
    """The logs of gamma draws, which themselves underflow when the shape is small."""
    return np.log(rng.standard_gamma(shape + 1, n)) - rng.standard_exponential(n) / shape
