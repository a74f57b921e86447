"""A standard normal or Student variable, truncated to an interval."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .. import _student as student
from .._arrays import Array
from .._student_density import LOG_ROOT_TWO_PI
from ._common import log_interval

FAR = 1e6
NARROW = 1e-5
LARGEST = 1e150
"""Student's quantiles overflow far in the tails; their squares must not."""


def normal_moments(
    lower: Array, upper: Array, width: Array | None = None
) -> tuple[Array, Array, Array]:
    """The log-probability, mean and variance of a standard normal inside limits."""
    width = upper - lower if width is None else width
    log_p = log_interval(lower, upper, math.inf, width)
    low, high = (np.exp(-end * end / 2 - LOG_ROOT_TWO_PI - log_p) for end in (lower, upper))
    mean = low - high
    variance = 1 + np.fmax(lower - mean, -FAR) * low - np.fmin(upper - mean, FAR) * high
    # The formulas cancel in a narrow interval, and far out, where the law is exponential.
    nearest = np.clip(0.0, lower, upper)
    far, narrow = np.abs(nearest) > 200, width < NARROW
    mean = np.where(far, nearest + 1 / nearest - 2 / nearest**3, mean)
    variance = np.where(far, 1 / nearest**2, variance)
    mean = np.where(narrow, (lower + upper) / 2, np.clip(mean, lower, upper))
    return log_p, mean, np.clip(np.where(narrow, 0.0, variance), 1e-14, 1.0)


def truncated_quantile(
    lower: Array, upper: Array, below: Array, above: Array, df: float = math.inf
) -> tuple[Array, Array]:
    """The point with these shares of the interval's mass below and above it; and the log-mass."""
    is_reflected = lower > -upper  # The lower tail keeps its digits.
    ends = np.where(is_reflected, [-upper, -lower], [lower, upper])
    if math.isinf(df):
        logs = special.log_ndtr(ends)
    else:
        logs, finite = np.where(ends < 0, -np.inf, 0.0), np.isfinite(ends)
        logs[finite] = student.log_cdf(ends[finite], df, tabulate=True)
    log_ratio = np.fmin(logs[0] - logs[1], -1e-300)
    inside, share = -np.expm1(log_ratio), np.where(is_reflected, above, below)
    z = special.ndtri_exp(np.minimum(logs[1] + np.log(np.exp(log_ratio) + share * inside), -1e-17))
    z = z if math.isinf(df) else np.clip(student.from_normal(z, df), -LARGEST, LARGEST)
    return np.where(is_reflected, -z, z), logs[1] + np.log(inside)
