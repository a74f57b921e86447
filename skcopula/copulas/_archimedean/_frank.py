"""The Frank copula."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms, summary
from ...numerics._arrays import Array, Value
from ...numerics._hazards import (
    log1mexp,
    log_expm1,
    log_failure,
    log_hazard,
    log_log1p,
    softplus,
)
from ...numerics._jets import log_exprel_derivatives
from ...numerics._log_jets import log_decay
from .._base import PERFECTLY_DEPENDENT, Copula
from .._generic._hfunctions import HTerms
from ._base import (
    COMPUTABLE,
    LARGEST_THETA,
    NEAR_ZERO,
    RankOne,
    column_sum,
    floored_log,
    log_log,
    mean_correlation,
    theta_from,
)
from ._discrete_frailty import (
    DiscreteFrailtyCopula,
    log_geometric_draws,
)
from ._frailty import Frailty
from ._frank_density import MILD, WEAK, by_formula, expand, pair_sums

_POSITIVE = (theta_from(0),)


class Frank(DiscreteFrailtyCopula):
    """The Frank copula, which has no tail dependence.

    Its CDF is -log(1 - p prod_j ((1 - exp(-theta u_j)) / p)) / theta, with p = 1 - exp(-theta).

    Parameters
    ----------
    theta : float, optional
        0 is independence. It may be negative in two dimensions only. Estimated if None.

    Examples
    --------
    >>> from skcopula.copulas import Frank
    >>> round(Frank(theta=-5).tau, 4)
    -0.4567
    """

    name = "frank"
    parameters = (
        Parameter("theta", search=(-LARGEST_THETA, LARGEST_THETA), computable=COMPUTABLE),
    )
    _independent = 0.0
    _rho_curve = (11.992, 10.11, 2.29)
    _pole_distance = 12.0

    def __init__(self, theta: float | None = None) -> None:
        self.theta = theta
        self._check()

    def _parameters_in(self, dim: int) -> Sequence[Parameter]:
        return self.parameters if dim <= 2 else _POSITIVE

    def _advice(self, name: str, end: str, dim: int) -> str:
        if end == "upper" or dim <= 2:
            return PERFECTLY_DEPENDENT
        return (
            "This is the independence copula: frank takes negative dependence in two dimensions "
            "only. If the dependence is negative, use 'gaussian', or fit pairs of columns."
        )

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        if U.shape[0] > 2:
            return super()._start(U, weights)
        rho = mean_correlation(U, weights)
        return self._scan(U, weights, math.copysign(self._theta_near(abs(rho)), rho), (1, -1))

    # A negative theta is the copula of -theta with the second column reflected.

    def _expand(self, U: Uniforms, theta: Value, depth: int) -> tuple[Array, ...]:
        if not _has_negative(theta):
            return expand(U, theta, depth)
        sign = np.where(theta < 0, -1.0, 1.0)
        terms = list(expand(_reflect_last(U, theta), abs(theta), depth))
        if depth >= 1:
            terms[1] *= sign
        if depth == 2:
            terms[3][1] *= sign
            terms[4][0] *= sign
        return tuple(terms)

    def _expand_sums(self, U: Uniforms, weights: Array | None, theta: Value) -> Sequence[float]:
        if U.shape[0] > 2 or isinstance(theta, np.ndarray) or not MILD[0] < abs(theta) < MILD[1]:
            return super()._expand_sums(U, weights, theta)
        value, gradient, hessian = pair_sums(_reflect_last(U, theta), weights, abs(float(theta)))
        return value, -gradient if theta < 0 else gradient, hessian

    def _logit_hessian(self, U: Uniforms, *values: Value) -> RankOne | None:
        (theta,) = values
        if abs(theta) < WEAK:
            return None
        hessian = by_formula(_reflect_last(U, theta), abs(theta), 3, abs(theta) > MILD[1])[0]
        hessian.a[-1] *= np.sign(theta)
        return hessian

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        # h / (1 - h) = exp(s (v - u)) expm1(-s v) / expm1(-s (1 - v)), for s = theta > 0.
        (first, second), s = U.columns, np.abs(values[0])
        shift = s * (second.u - np.where(values[0] < 0, first.v, first.u))
        shift += log_decay(s * second.u) - log_decay(s * second.v)
        return Uniforms.from_logit(second.logit + shift)

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        (first, second), (theta,), s = U.columns, values, np.abs(values[0])
        below, above = (log_exprel_derivatives(s * p)[0] - 1 for p in (second.u, second.v))
        in_size = second.u * (1 + below) - second.v * above - np.where(theta < 0, first.v, first.u)
        dlogit = [-theta * first.u * first.v, 1 + s * second.u * second.v * (1 + below + above)]
        gradient = np.where(theta < 0, -in_size, in_size)
        return HTerms(self._hfunc1(U, theta), gradient[None], np.array(dlogit))

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        (first, w), s = U.columns, np.maximum(np.abs(values[0]), NEAR_ZERO)
        m, log_p = w.logit + s * np.where(values[0] < 0, first.v, first.u), np.log(-np.expm1(-s))
        below = log_log1p(m + log_p - softplus(m - s))  # log(s v)
        return Uniforms.from_logit(below - log_log1p(s - m + log_p - softplus(-m)))

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        (theta,) = values
        if not _has_negative(theta):
            return super()._cdf(U, theta)
        # With s = -theta this is log1p(prod expm1(s u) / expm1(s)) / s, where nothing cancels.
        with np.errstate(all="ignore"):
            log_s = floored_log(-theta)
            log_product = column_sum(log_expm1(log_s + U.log_u)) - log_expm1(log_s)
            result = np.exp(log_log1p(log_product) - log_s)
        return (
            np.where(theta < 0, result, super()._cdf(U, abs(theta))) if np.ndim(theta) else result
        )

    def _mixed_probability(self, lower: Uniforms, upper: Uniforms, theta: float) -> Array:
        if theta < 0:
            lower, upper = (
                Uniforms.stack([kept.columns[0], other.columns[1].flip()])
                for kept, other in ((lower, upper), (upper, lower))
            )
        return super()._mixed_probability(lower, upper, abs(theta))

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        (theta,) = values
        return _reflect_last(super()._draw(n, dim, rng, abs(theta)), theta)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        if W.shape[0] + (0 if known is None else known.shape[0]) > 2:
            return super()._inverse_rosenblatt(W, known, *values)
        return Copula._inverse_rosenblatt(self, W, known, *values)  # By `_hinv1`, for either sign.

    # The generator, for theta >= 0.

    def _beta(self, theta: Value) -> Value:
        return 1.0

    def _log_odds(self, log_t: Array, theta: Value) -> Array:
        log_p = log_failure(floored_log(theta))
        return log_p - np.exp(log_t) - np.logaddexp(-theta, log_p + log_failure(log_t))

    def _log_phi(self, U: Uniforms, theta: Value) -> Array:
        log_theta = floored_log(theta)
        log_p = log_failure(log_theta)
        log_ratio = log_failure(log_theta + U.log_u) - log_p
        return log_hazard(log_ratio, log_failure(log_theta + U.log_v) - log_p - theta * U.u)

    def _log_dphi(self, U: Uniforms, theta: Value) -> Array:
        return np.log(theta) - log_expm1(np.log(theta) + U.log_u)

    def _psi(self, log_t: Array, theta: Value) -> Uniforms:
        log_theta = floored_log(theta)
        log_u = log_log1p(self._log_odds(log_t, theta)) - log_theta
        log_v = log_log1p(log_expm1(log_theta) + log_failure(log_t)) - log_theta
        is_low = log_u < log_v
        nearer = np.minimum(log_u, log_v)
        farther = np.log1p(-np.exp(nearer))
        return Uniforms(
            log_u=np.where(is_low, nearer, farther), log_v=np.where(is_low, farther, nearer)
        )

    def _drawn_log_u(self, log_t: Array, theta: Value) -> Array:
        if np.max(theta, initial=0.0) > 500:
            return super()._drawn_log_u(log_t, theta)
        theta, t = np.maximum(theta, NEAR_ZERO), np.exp(log_t)
        odds = np.exp(-t) / (1 / np.expm1(theta) - np.expm1(-t))
        return np.minimum(np.log(np.log1p(odds) / theta), -1e-17)

    def _conditional_quantile(
        self, coefficients: Array, log_t: Array, w: Uniforms, theta: Value
    ) -> Array:
        if len(coefficients) > 1:
            return super()._conditional_quantile(coefficients, log_t, w, theta)
        # 1 / w - 1 = expm1(s) / (1 - h).
        log_rest = -np.logaddexp(0, self._log_odds(log_t, theta))
        return log_log1p(log_expm1(w.derive(log_log)) + log_rest)

    def _log_frailty(self, n: int, rng: np.random.Generator, theta: Value) -> Array:
        """The logarithmic law, as a mixture of geometric ones (Kemp 1981)."""
        x = np.maximum(theta, NEAR_ZERO) * rng.random(n)
        return log_geometric_draws(np.where(x > 40, -x, np.log(-log1mexp(-x))), rng)

    def _frailty(self, theta: float) -> Frailty:
        log_rate = float(log_hazard(log_failure(math.log(theta)), -theta))
        breaks = np.sort(np.maximum([0, 2, 3.4, *(np.array([-30, -5, 0, 3, 9]) - log_rate)], 0))
        return Frailty(lambda y: -np.exp(y + log_rate) - math.log(theta), breaks, is_discrete=True)

    def _tau(self, *values: Value) -> Value:
        (theta,) = values
        return 4 * _debye_excess(1, theta)

    def _spearman_rho(self, *values: Value) -> Value:
        (theta,) = values
        return 12 * (_debye_excess(2, theta) - _debye_excess(1, theta))

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        zero = np.zeros_like(values[0], dtype=float)
        return zero, zero


def _has_negative(theta: Value) -> bool:
    return bool((theta < 0).any() if isinstance(theta, np.ndarray) else theta < 0)


def _reflect_last(U: Uniforms, theta: Value) -> Uniforms:
    """The last column reflected, in the rows where theta is negative."""
    if not _has_negative(theta):
        return U
    reflected = summary(U, _last_reflected)
    if not np.ndim(theta):
        return reflected
    return Uniforms(
        log_u=np.where(theta < 0, reflected.log_u, U.log_u),
        log_v=np.where(theta < 0, reflected.log_v, U.log_v),
    )


def _last_reflected(U: Uniforms) -> Uniforms:
    return Uniforms.stack([*U.columns[:-1], U.columns[-1].flip()])


def _debye_excess(order: int, theta: Value) -> Value:
    """(D(theta) - 1) / theta + order / (2 order + 2), for the Debye function of order 1 or 2."""
    size = np.abs(np.asarray(theta, dtype=float))[..., None]
    k = np.arange(1.0, 21.0)
    near, far = np.minimum(size, 2.0), np.maximum(size, 2.0)
    bernoulli = -2 * (-1) ** k * special.zeta(2 * k) / (2 * np.pi) ** (2 * k)
    series = order * (bernoulli * near ** (2 * k - 1) / (2 * k + order)).sum(axis=-1, keepdims=True)
    beyond = (special.gammaincc(order + 1, k * far) / k ** (order + 1)).sum(axis=-1, keepdims=True)
    debye = order * math.factorial(order) * (special.zeta(order + 1) - beyond) / far**order
    formula = (debye - 1) / far + order / (2 * order + 2)
    return np.sign(theta) * np.where(size < 2, series, formula)[..., 0]
