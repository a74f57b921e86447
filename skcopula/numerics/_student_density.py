"""The pieces of Student's density, with derivatives in t = 1 / df that survive t -> 0.

In k dimensions, with q the squared Mahalanobis distance and a unit determinant,
log f = log_gamma_ratio(df, k) + log-kernel - (k / 2) log(2 pi), where the log-kernel is
-(df + k) / 2 log(1 + q / df).
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ._arrays import Array, Value

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SMALLEST_T = 1e-100
_SERIES_FROM_DF = 24.0
# log_gamma_ratio(df, 1) = sum_j c_j t^(2j - 1), with c_j = (1 - 4^j) B_2j / (2j (2j - 1)).
_HALF_STEP = (
    -1 / 4, 1 / 24, -1 / 20, 17 / 112, -31 / 36, 691 / 88, -5461 / 52, 929569 / 480, -3202291 / 68
)  # fmt: skip


def reciprocal(df: Value) -> Value:
    """t = 1 / df. For the normal it is so small as to change nothing, yet safe to divide by."""
    if isinstance(df, np.ndarray) and df.ndim:
        return np.maximum(1 / df, _SMALLEST_T)
    return max(1 / float(df), _SMALLEST_T)


def log_gamma_ratio(df: Value, k: int) -> tuple[Value, Value, Value]:
    """lgamma((df + k) / 2) - lgamma(df / 2) - (k / 2) log(df / 2), and its two derivatives in t."""
    t = reciprocal(df)
    return _scalar_gamma_ratio(t, k) if isinstance(t, float) else _gamma_ratio(t, k)


@lru_cache(maxsize=64)
def _scalar_gamma_ratio(t: float, k: int) -> tuple[float, float, float]:
    value, slope, curvature = _gamma_ratio(t, k)
    return float(value), float(slope), float(curvature)


def _gamma_ratio(t: Value, k: int) -> tuple[Value, Value, Value]:
    value, slope, curvature = _half_step(t) if k % 2 else (0 * t, 0 * t, 0 * t)
    for j in range(2 - k % 2, k - 1, 2):  # Gamma(a + 1) = a Gamma(a)
        rate = j / (1 + j * t)
        value, slope, curvature = value + np.log1p(j * t), slope + rate, curvature - rate * rate
    return value, slope, curvature


def _half_step(t: Value) -> tuple[Value, Value, Value]:
    """The ratio for k = 1: Stirling's series at df + shift, brought down by the recurrence."""
    shift = 2 * max(0, math.ceil((_SERIES_FROM_DF - 1 / np.max(t, initial=_SMALLEST_T)) / 2))
    shrink = 1 / (1 + shift * t)
    s = t * shrink
    value = slope = curvature = 0.0
    for j in reversed(range(len(_HALF_STEP))):
        power = 2 * j + 1
        value = value * s * s + _HALF_STEP[j]
        slope = slope * s * s + _HALF_STEP[j] * power
        curvature = curvature * s * s + _HALF_STEP[j] * power * (power - 1) if j else curvature
    value = value * s + np.log1p(shift * t) / 2
    curvature = (curvature * s * shrink - 2 * shift * slope) * shrink**3 - (shift * shrink) ** 2 / 2
    slope = (slope * shrink + shift / 2) * shrink
    for j in range(0, shift, 2):
        below, above = 1 + j * t, 1 + (j + 1) * t
        value = value - np.log1p(t / below)
        slope = slope - 1 / (below * above)
        curvature = curvature + (j / below + (j + 1) / above) / (below * above)
    return value, slope, curvature


def kernel_terms(log: Array, damped: Array, t: Value, k: int) -> tuple[Array, Array, Array]:
    """The log-kernel and its first two derivatives in t, at fixed q.

    It takes log(1 + t q) and q / (1 + t q), which are finite where q is not.
    """
    square = damped * damped
    rest = _cubic_remainder(log, damped, t)
    slope = square / 4 + t * rest / 2 - k / 2 * damped
    return -(1 / t + k) / 2 * log, slope, k / 2 * square - rest


def _cubic_remainder(log: Array, damped: Array, t: Value) -> Array:
    """(log - p - p^2 / 2) / t^3 with p = t damped, where log = p + p^2 / 2 + p^3 / 3 + ..."""
    p = t * damped
    if isinstance(t, float) and t > 0.02:  # the rounding error, 1e-16 q / t^2, is harmless
        return (log - p * (1 + p / 2)) / t**3
    largest = min(float(np.fmax.reduce(p, axis=None, initial=1e-20)), 0.03)
    series = 0.0
    for j in range(math.ceil(-35 / math.log(largest)) + 2, 2, -1):
        series = series * p + 1 / j
    with np.errstate(over="ignore"):
        rest = series * damped * damped * damped
    return rest if largest < 0.03 else np.where(p < 0.03, rest, (log - p * (1 + p / 2)) / t**3)


def log1p_square(x: Array, t: Value) -> Array:
    """log(1 + t x^2), also where x^2 overflows."""
    with np.errstate(over="ignore"):
        log = np.log1p(t * x * x)
    if not np.isinf(log).any():
        return log
    with np.errstate(divide="ignore"):
        return np.where(np.isinf(log), np.log(t) + 2 * np.log(np.abs(x)), log)


def log_pdf(x: Array, df: Value) -> Array:
    """The log-density of the standard Student distribution."""
    t = reciprocal(df)
    return (log_gamma_ratio(df, 1)[0] - LOG_ROOT_TWO_PI) - (1 / t + 1) / 2 * log1p_square(x, t)


def log_pdf_derivatives(x: Array, df: Value) -> tuple[Array, Array, Array]:
    """The log-density and its first two derivatives in t, at fixed x."""
    t = reciprocal(df)
    log = log1p_square(x, t)
    value, slope, curvature = kernel_terms(log, np.expm1(-log) / -t, t, 1)
    constant = log_gamma_ratio(df, 1)
    return value + (constant[0] - LOG_ROOT_TWO_PI), slope + constant[1], curvature + constant[2]
