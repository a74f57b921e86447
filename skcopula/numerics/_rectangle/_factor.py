"""Rectangles in any dimension when one common factor explains the correlations."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, row_blocks
from .._panels import LOG_UNDERFLOW, log_integrate_peak
from .._student_density import LOG_ROOT_TWO_PI
from ._common import log_interval, log_mixing_density

_ROUGHNESS = 1e-8
_FARTHEST = math.sqrt(-2 * LOG_UNDERFLOW)


def factor_loadings(corr: Array) -> Array | None:
    """Loadings inside (-1, 1) whose products are the correlations, if there are any."""
    off = corr - np.diag(np.diag(corr))
    i, j = np.unravel_index(np.abs(off).argmax(), off.shape)
    k = np.abs(off[i] * off[j]).argmax()
    if off[i, j] == 0:
        return np.zeros(len(corr))
    square = off[i, j] * off[i, k] / off[j, k] if off[j, k] * off[i, k] else abs(off[i, j])
    if not 0 < square < 1:
        return None
    loadings = off[i] / math.sqrt(square)
    loadings[i] = math.sqrt(square)
    misfit = np.outer(loadings, loadings) - off
    np.fill_diagonal(misfit, 0.0)
    return loadings if np.abs(misfit).max() < 1e-14 and np.abs(loadings).max() < 1 else None


def by_factor(lower: Array, upper: Array, loadings: Array, df: float) -> Array:
    """The probabilities of (d, n) boxes: given the factor, the variables are independent.

    The loadings are (d,), or for the normal (d, n).
    """
    if math.isinf(df):
        return np.exp(_log_normal(lower, upper, loadings, np.ones(len(loadings))))
    # A Student row is costly enough to look for variables that repeat one another.
    result = np.empty(lower.shape[1])
    for row in range(len(result)):
        table = np.array([lower[:, row], upper[:, row], loadings])
        distinct, counts = np.unique(table, axis=1, return_counts=True)
        result[row] = _student(distinct[0], distinct[1], distinct[2], counts, df)
    return result


def _student(lower: Array, upper: Array, loadings: Array, counts: Array, df: float) -> float:
    """One box, as a normal box scaled by S. The integrand is log-concave in S."""

    def log_integrand(log_s: Array, rows: Array) -> Array:
        s = np.maximum(np.exp(log_s.ravel()), 1e-320)
        inner = _log_normal(lower[:, None] * s, upper[:, None] * s, loadings, counts)
        return log_mixing_density(log_s, df) + inner.reshape(log_s.shape)

    farthest = -LOG_UNDERFLOW / df + math.sqrt(-LOG_UNDERFLOW / df)
    logs = log_integrate_peak(log_integrand, -farthest, math.log1p(2 * farthest) / 2, 1, _ROUGHNESS)
    return float(np.exp(logs[0]))


def _log_normal(lower: Array, upper: Array, loadings: Array, counts: Array) -> Array:
    loadings = np.broadcast_to(loadings.reshape(len(lower), -1), lower.shape)
    deviations = np.sqrt((1 - loadings) * (1 + loadings))
    lower = np.minimum(lower, 1e100) / deviations
    upper = np.maximum(upper, -1e100) / deviations
    coefficients, widths = loadings / deviations, upper - lower

    def log_integrand(factor: Array, rows: Array) -> Array:
        logs = -factor * factor / 2 - LOG_ROOT_TWO_PI
        for block in row_blocks(len(rows), max(1, 1024 // len(loadings))):
            at = slice(None), rows[block], None
            shift = coefficients[at] * factor[block]
            each = log_interval(lower[at] - shift, upper[at] - shift, math.inf, widths[at])
            logs[block] += (counts[:, None, None] * each).sum(axis=0)
        return logs

    return log_integrate_peak(log_integrand, -_FARTHEST, _FARTHEST, lower.shape[1], _ROUGHNESS)
