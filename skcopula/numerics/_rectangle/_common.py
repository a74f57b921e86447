"""What the methods for normal and Student rectangles share. They run with NumPy's warnings off."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .. import _student as student
from .._arrays import Array

_NODES, _WEIGHTS = special.roots_sh_legendre(4)
SMALLEST_VARIANCE = 1e-30


def _log_cdf(x: Array, df: float) -> Array:
    return special.log_ndtr(x) if math.isinf(df) else student.log_cdf(x, df, tabulate=True)


def _cdf(x: Array, df: float) -> Array:
    if math.isinf(df):
        return special.ndtr(x)
    tail = np.exp(student.log_tail(x, df, tabulate=True))
    return np.where(x < 0, tail, 1 - tail)


def log_interval(lower: Array, upper: Array, df: float, width: Array | None = None) -> Array:
    """log P(lower < T < upper). Give `width` if it is known better than upper - lower."""
    if (lower == -np.inf).all():
        return _log_cdf(upper, df)
    width = upper - lower if width is None else np.broadcast_to(width, upper.shape)
    lower, upper = np.minimum(lower, -upper), np.minimum(upper, -lower)
    near = _log_cdf(upper, df)
    result = near + np.log(-np.expm1(np.fmin(_log_cdf(lower, df) - near, 0.0)))
    # The difference cancels where the density hardly changes over the interval.
    radius = np.hypot(upper, math.sqrt(df))
    rate = 1 + np.abs(upper)
    rate = rate if math.isinf(df) else (rate / radius * (df + 1) + 1) / radius
    narrow = width * rate < 0.05
    if narrow.any():
        logs = student.log_pdf(upper[narrow] - _NODES[:, None] * width[narrow], df)
        mean = (_WEIGHTS[:, None] * np.exp(logs - logs[0])).sum(axis=0)
        result[narrow] = logs[0] + np.log(mean * np.maximum(width[narrow], 0.0))
    return result


def interval(lower: Array, upper: Array, df: float) -> Array:
    """P(lower < T < upper)."""
    if (lower == -np.inf).all():
        return _cdf(upper, df)
    return np.exp(log_interval(lower, upper, df))


def standardised(
    lower: Array, upper: Array, centre: Array, scale: Array, shrink: Array | float = 1.0
) -> tuple[Array, Array, Array | float]:
    """The box (shrink limits - centre) / scale, and a factor that corrects its probability.

    Rounding can take the whole width of a narrow side. Such a side is widened until floats
    resolve it, and since the density is level across it, the factor restores the true width.
    """
    low, high = (shrink * lower - centre) / scale, (shrink * upper - centre) / scale
    if (lower == -np.inf).all():
        return low, high, 1.0
    width = shrink * (upper - lower) / scale
    narrow = (width < 1e-3 * np.abs(high)) & np.isfinite(low) & np.isfinite(high)
    low = np.where(narrow, np.minimum(low, high - 1e-12 * np.abs(high)), low)
    return low, high, np.where(narrow, width / (high - low), 1.0).prod(axis=0)


def others(d: int, *taken: int) -> list[int]:
    """The variables that are not `taken`."""
    return [k for k in range(d) if k not in taken]


def without(
    lower: Array, upper: Array, corr: Array, j: int, duplicate: int | None = None
) -> tuple[Array, Array, Array]:
    """The box without variable j; a `duplicate` of it, up to sign, gets its limits."""
    if duplicate is not None:
        is_equal = corr[j, duplicate] >= 0
        low, high = np.where(is_equal, [lower[j], upper[j]], [-upper[j], -lower[j]])
        lower, upper = lower.copy(), upper.copy()
        upper[duplicate] = np.minimum(upper[duplicate], high)
        lower[duplicate] = np.minimum(np.maximum(lower[duplicate], low), upper[duplicate])
    rest = others(len(corr), j)
    return lower[rest], upper[rest], corr[rest][:, rest]


def given(corr: Array, j: int) -> tuple[Array, Array, Array]:
    """The coefficients, deviations and correlations of the other variables, given variable j."""
    rest = others(len(corr), j)
    coefficients = corr[j, rest]
    deviations = np.sqrt(np.maximum((1 - coefficients) * (1 + coefficients), SMALLEST_VARIANCE))
    partial = (corr[rest][:, rest] - coefficients[:, None] * coefficients) / (
        deviations[:, None] * deviations
    )
    np.fill_diagonal(partial, 1.0)
    return coefficients, deviations, np.clip(partial, -1.0, 1.0)


def log_gamma_peak(shape: float) -> float:
    """The density of log(G / shape) at its mode 0, in logarithms, for a gamma variable G."""
    if shape < 100:
        return shape * (math.log(shape) - 1) - math.lgamma(shape)
    return math.log(shape / (2 * math.pi)) / 2 - (1 - 1 / (30 * shape * shape)) / (12 * shape)


def log_mixing_density(log_s: Array, df: float) -> Array:
    """The density of log S, in logarithms, where T = Z / S and df S^2 is chi-squared."""
    return math.log(2) + log_gamma_peak(df / 2) + df * (log_s - np.expm1(2 * log_s) / 2)
