"""The incomplete gamma and beta functions in logarithms, exact in both tails."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ...numerics._hazards import log1mexp
from .._defaults import at

_UNDERFLOW = 1e-280


def gamma_constant(a: Value) -> tuple[Value, Value, Value]:
    """a log a - a - log Gamma(a), and two derivatives in log a, without cancellation."""
    return _gamma_constant(a) if isinstance(a, np.ndarray) else _one_gamma_constant(a)


@lru_cache(maxsize=16, typed=True)
def _one_gamma_constant(a: float) -> tuple[Value, Value, Value]:
    """Kept, since a fit asks for it in every block and every formula."""
    return _gamma_constant(a)


def _gamma_constant(a: Value) -> tuple[Value, Value, Value]:
    log_a, r = np.log(a), 1 / a
    is_large, q = a > 50, r * r

    def series() -> tuple[Value, Value, Value]:  # Stirling's.
        return (
            (log_a - math.log(2 * math.pi)) / 2 - r * (1 / 12 - q * (1 / 360 - q / 1260)),
            0.5 + r * (1 / 12 - q * (1 / 120 - q / 252)),
            -r * (1 / 12 - q * (1 / 40 - q * 5 / 252)),
        )

    if not np.ndim(a) and is_large:
        return series()
    slope = a * (log_a - special.psi(a))
    direct = a * log_a - a - special.gammaln(a), slope, slope + a - a * a * special.zeta(2, a)
    return tuple(np.where(is_large, series(), direct)) if np.ndim(a) else direct


def log_gamma_kernel(a: Value, z: Array) -> Array:
    """log(z^a exp(-z) / Gamma(a)), written about z = a so that a large shape loses nothing."""
    ratio = z / a
    return a * (np.log(ratio) - (ratio - 1)) + gamma_constant(a)[0]


def gamma_uniforms(a: Value, z: Array) -> Uniforms:
    """The regularised incomplete gamma function P(a, z)."""
    u = special.gammainc(a, z)
    log_u, log_v = np.log(u), np.log1p(-u)
    high = u > 0.99
    if high.any():
        (shape,), y = at([a], high), z[high]
        tail = np.log(special.gammaincc(shape, y))
        far = (tail < math.log(_UNDERFLOW)) & (y < np.inf)
        if far.any():
            tail[far] = _log_upper_gamma(*at([shape, y], far))
        log_v[high], log_u[high] = tail, np.log1p(-np.exp(tail))
    # SciPy's series stops too early in the lower tail of a large shape.
    low = u < np.where(a > 1e4, 1e-5, _UNDERFLOW)
    if low.any():
        log_u[low] = _log_lower_gamma(*at([a, z], low))
        log_v[low] = log1mexp(log_u[low])
    return Uniforms(log_u=log_u, log_v=log_v)


def dlog_gamma_cdf_dlog_shape(a: float, z: Array) -> Array:
    """d log P(a, z) / d log a, to an absolute error near 1e-15 a. It takes about z terms.

    P is the sum over k of the terms z^(a + k) exp(-z) / Gamma(a + k + 1), so the slope in a is
    log z less the mean of digamma(a + k + 1) under those terms.
    """
    top = z.max(initial=a + 1)
    orders = a + np.arange(1, 8 * math.ceil((top - a + 9 * math.sqrt(top) + 10) / 8) + 1)
    terms = np.cumprod(top / orders) * (orders / top)  # Those of z = top, over the first.
    # Eight terms at a time by a matrix product, and Horner's rule over the eights.
    powers = np.ones((9, len(z)))
    powers[1] = z / top
    for k in range(2, 9):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    coefficients = np.array([terms, terms * special.psi(orders)])
    sums = np.zeros((2, len(z)))
    for start in range(len(orders) - 8, -1, -8):
        sums *= powers[8]
        sums += coefficients[:, start : start + 8] @ powers[:8]
    return a * (np.log(z) - sums[1] / sums[0])


def beta_uniforms(a: Value, b: Value, x: Array) -> Uniforms:
    """The regularised incomplete beta function I(x; a, b)."""
    u = special.betainc(a, b, x)
    log_u, log_v = np.log(u), np.log1p(-u)
    high, low = u > 0.99, u < _UNDERFLOW
    if high.any():
        p, q, y = at([a, b, x], high)
        tail = np.log(special.betaincc(p, q, y))
        far = tail < math.log(_UNDERFLOW)
        if far.any():
            p, q, y = at([p, q, y], far)
            # Where 1 - y keeps few of y's digits, q is so large that -log(1 - Y) is gamma.
            tail[far] = np.where(
                y > 1e-8,
                log_beta_kernel(p, q, y) - _log_beta_fraction(q, p, 1 - y),
                _log_upper_gamma(p, -(q + (p - 1) / 2) * np.log1p(-y)),
            )
        log_v[high], log_u[high] = tail, np.log1p(-np.exp(tail))
    if low.any():
        p, q, y = at([a, b, x], low)
        log_u[low] = log_beta_kernel(p, q, y) - _log_beta_fraction(p, q, y)
    return Uniforms(log_u=log_u, log_v=log_v)


def log_beta_kernel(a: Value, b: Value, x: Array) -> Array:
    """log(x^a (1 - x)^b / B(a, b)), written about the mean so that large shapes lose little."""
    constant = gamma_constant(a)[0] + gamma_constant(b)[0] - gamma_constant(a + b)[0]
    return a * (np.log(x) + np.log1p(b / a)) + b * (np.log1p(-x) + np.log1p(a / b)) + constant


def _log_upper_gamma(a: Value, z: Array) -> Array:
    fraction = _continued_fraction(z + 1 - a, lambda k: (k * (a - k), z + 2 * k + 1 - a))
    return np.where(z / a < np.inf, log_gamma_kernel(a, z) - np.log(fraction), -z)


def _log_lower_gamma(a: Value, z: Array) -> Array:
    fraction = _continued_fraction(a - z, lambda k: (k * z, a - z + k))
    return log_gamma_kernel(a, z) - np.log(fraction)


def _log_beta_fraction(a: Value, b: Value, x: Array) -> Array:
    def term(k: int) -> tuple[Value, Value]:
        m = k // 2
        factor = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        return factor * x / ((a + k - 1) * (a + k)), 1.0

    return np.log(a * _continued_fraction(np.ones_like(x), term))


def _continued_fraction(first: Array, term: Callable[[int], tuple[Value, Value]]) -> Array:
    """first + a1 / (b1 + a2 / (b2 + ...)) with term(k) = (ak, bk), by Lentz's method."""
    value, c, d = first, first, np.zeros_like(first)
    for k in range(1, 500):
        numerator, denominator = term(k)
        c, d = denominator + numerator / c, 1 / (denominator + numerator * d)
        value = value * (c * d)
        if not (np.abs(c * d - 1) > 1e-15).any():
            break
    return value
