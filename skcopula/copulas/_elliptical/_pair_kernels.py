"""Log-likelihoods of pairs of cells on the normal or Student scale, with exact derivatives.

Each takes (m,) quantiles and correlations, and gives a jet. Variable 0 is the correlation. The ends
are ~0 and ~1 for the two columns' points or upper ends, and ~2 and ~3 for their lower ends. Terms
that depend on one column alone are left out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...numerics import _jets as jets
from ...numerics import _student
from ...numerics._arrays import Array, Value
from ...numerics._jets import Jet
from ...numerics._rectangle._common import log_interval
from ...numerics._rectangle._path import bivariate

_CANCELLATION = 1e7


def _log_kernel(q: Value, df: float, power: float) -> Value:
    """-power / 2 log(1 + q / df), or its limit -q / 2."""
    return q * -0.5 if math.isinf(df) else jets.log1p(q * (1 / df)) * (-power / 2)


def _finite(x: Value) -> Value:
    """0 in place of an infinite end, whose term is dropped later."""
    at = jets.value_of(x)
    at = np.where(np.isinf(at), 0.0, at)
    return Jet(at, x.first, order=x.order) if isinstance(x, Jet) else at


def points(rho: Array, x: Array, y: Array, df: float, in_ends: bool) -> Jet:
    """The log-density of two points, without its constant. The commonest case, so by hand."""
    precision, residual = 1 / ((1 - rho) * (1 + rho)), y - rho * x
    q = residual * residual * precision + x * x
    # The log-kernel's derivatives in q are -weight / 2 and `second`.
    weight = 1.0 if math.isinf(df) else (df + 2) / (df + q)
    dq, second = 2 * precision * (rho * q - x * y), weight * weight / (2 * df + 4)
    first = {0: rho * precision - weight / 2 * dq}
    curvature = precision * ((1 + rho * rho) * precision - weight * (q + 2 * rho * dq))
    seconds = {(0, 0): curvature + second * dq * dq}
    for e, (own, other) in enumerate([(x, y), (y, x)] if in_ends else []):
        in_own = 2 * precision * (own - rho * other)
        first[~e] = -weight / 2 * in_own
        seconds[0, ~e] = second * dq * in_own - weight * precision * (rho * in_own - other)
    return Jet(_log_kernel(q, df, df + 2) + np.log(precision) / 2, first, seconds)


def strips(rho: Jet, x: Value, ends: Sequence[Value], df: float) -> Jet:
    """log P(lower < Y <= upper | X = x), for the `ends` upper and lower."""
    precision = ((1 - rho) * (1 + rho)) ** -0.5
    if df < math.inf:
        precision = precision * ((x * x + df) * (1 / (df + 1))) ** -0.5
    centre = rho * x
    limits = [(_finite(end) - centre) * precision for end in ends]
    high, low = (
        np.where(np.isinf(e), e, w.value) for e, w in zip(map(jets.value_of, ends), limits)
    )
    value, first, second = log_interval(low, high, df + 1), [], []
    for sign, w, limit in zip((1, -1), (high, low), limits):
        log_density = (
            -w * w / 2 - math.log(2 * math.pi) / 2
            if math.isinf(df)
            else _student.log_pdf(w, df + 1)
        )
        first.append(sign * np.exp(log_density - value))
        w = limit.value
        rate = w if math.isinf(df) else w * (df + 2) / (df + 1 + w * w)
        second.append(-first[-1] * (rate + first[-1]))
    hessian = {(0, 0): second[0], (1, 1): second[1], (1, 0): -first[0] * first[1]}
    return jets.chain(value, limits, first, hessian)


def box_masses(rho: Array, upper: Array, lower: Array, df: float) -> Array:
    """log P of boxes with (2, m) ends; NaN where too much cancels."""
    is_open = upper == np.inf
    low, high = np.where(is_open, [-upper, -lower], [lower, upper])
    mass, magnitude = bivariate(low, high, np.where(is_open[0] == is_open[1], rho, -rho), df, 1e-8)
    return np.where((mass * _CANCELLATION > magnitude) & (mass > 1e-290), np.log(mass), np.nan)


def boxes(rho: Array, ends: Array, df: float, log_mass: Array, in_ends: bool) -> Jet:
    """log P of boxes with these (4, m) ends, whose value is known.

    dP / drho is a signed sum of kernels at the corners (Plackett, 1954; Genz, 2004), and dP / d end
    is the density there times a strip.
    """
    finite, corr = np.isfinite(ends), jets.variable(rho, 0, jets.FIRST)
    x = [jets.variable(end, ~e, jets.FIRST) if in_ends else end for e, end in enumerate(ends)]
    variance, rate = (1 - corr) * (1 + corr), Jet(np.zeros(len(rho)), {}, order=jets.FIRST)
    log_scale = -0.5 * jets.log(variance) - (log_mass + math.log(2 * math.pi))
    for a, b, sign in (0, 1, 1.0), (0, 3, -1.0), (2, 1, -1.0), (2, 3, 1.0):
        if (is_corner := finite[a] & finite[b]).any():
            h, k = _finite(x[a]), _finite(x[b])
            residual = k - corr * h
            log_kernel = _log_kernel(residual * residual / variance + h * h, df, df)
            rate = rate + jets.where(is_corner, jets.exp(log_kernel + log_scale), 0.0) * sign
    first, second = {0: rate.value}, {(0, 0): rate.derivative(0) - rate.value**2}
    for e in range(4) if in_ends else ():
        h, other = _finite(ends[e]), 1 - e % 2
        scale = np.sqrt(variance.value * (1.0 if math.isinf(df) else (df + h * h) / (df + 1)))
        high, low = ((ends[k] - rho * h) / scale for k in (other, other + 2))
        side = np.exp(_student.log_pdf(h, df) + log_interval(low, high, df + 1) - log_mass)
        first[~e] = np.where(finite[e], side if e < 2 else -side, 0.0)
        second[0, ~e] = rate.derivative(~e) - rate.value * first[~e]
    return Jet(log_mass, first, second)
