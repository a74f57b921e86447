"""Student's tail and its inverse, point by point, with exact derivatives in t = 1 / df.

In the variable w = sqrt(df log(1 + x^2 / df)) the density is a normal's times a smooth factor:

    P(T > x) = c(t) int_w^inf exp(-v^2 / 2) g(t v^2) dv,    g(L)^2 = L / (1 - exp(-L)).

The integrand is smooth in t through 0 and w never overflows, so one Gauss rule serves every df
and every depth of the tail, and derivatives pass under the integral sign. Near the centre the
integral runs from w back to 0 instead, which keeps the relative accuracy of small quantiles.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ._arrays import Array, Value
from ._student_density import LOG_ROOT_TWO_PI, kernel_terms, log_gamma_ratio, reciprocal

_CUTOFF = 80.0
"""The integral stops where v^2 - w^2 reaches this."""
_CENTRE = 0.7
_TINY = 1e-50
_NODES, _WEIGHTS = special.roots_sh_legendre(32)


class _Rule(NamedTuple):
    """Nodes v^2, and weights that hold exp((w^2 - v^2) / 2) g(t v^2): negative if central."""

    squares: Array
    weights: Array


def density_factor(L: Array) -> Array:
    """g(L)."""
    return np.sqrt(-L / np.expm1(-L))


def _log_factor_derivatives(L: Array) -> tuple[Array, Array]:
    """The first two derivatives of log g."""
    near = np.minimum(L, 0.2)
    square = near * near
    first = 1 / 4 - near * (
        1 / 24 - square * (1 / 1440 - square * (1 / 60480 - square * (1 / 2419200)))
    )
    second = square * (1 / 480 - square * (1 / 12096 - square * (1 / 345600 - square / 10644480)))
    far = np.maximum(L, 0.2)
    inverse, bose = 1 / far, 1 / np.expm1(np.minimum(far, 700.0))
    small = L < 0.2
    return (
        np.where(small, first, (inverse - bose) / 2),
        np.where(small, second - 1 / 24, (bose * (1 + bose) - inverse * inverse) / 2),
    )


def _rule(w: Array, t: Value, central: Array) -> _Rule:
    # The nodes are spaced in log(v + offset), since g is singular at |v| = sqrt(2 pi df).
    base = w + np.minimum(3 / np.sqrt(t), 12.0)
    span = np.log1p(np.where(central, -w, _CUTOFF / (np.sqrt(w * w + _CUTOFF) + w)) / base)
    step = np.expm1(_NODES[:, None] * span) * base
    v = w + step
    squares = v * v
    weights = np.exp((v + w) * step * -0.5) * density_factor(t * squares) * (step + base)
    weights *= _WEIGHTS[:, None] * span
    return _Rule(squares, weights)


def log_tail(w: Array, df: Value) -> Array:
    """log P(T > x) + w^2 / 2, for finite (n,) w >= 0."""
    w = np.maximum(w, _TINY)
    central = w < _CENTRE
    return _shifted_tail(w, df, _rule(w, reciprocal(df), central).weights.sum(axis=0), central)[0]


def _shifted_tail(w: Array, df: Value, integral: Array, central: Array) -> tuple[Array, Array]:
    """log P(T > x) + w^2 / 2, and c exp(-w^2 / 2) / P(T > x)."""
    constant = np.exp(log_gamma_ratio(df, 1)[0] - LOG_ROOT_TWO_PI)
    tail = constant * integral + central * np.exp(central * w * w / 2) / 2
    return np.log(tail), constant / tail


def log_tail_slope(w: Array, df: Value) -> Array:
    """The derivative of log P(T > x) in t at fixed x, over w."""
    w, t = np.maximum(w, _TINY), reciprocal(df)
    central = w < _CENTRE
    squares, weights = _rule(w, t, central)
    score = log_gamma_ratio(df, 1)[1] + squares * _log_factor_derivatives(t * squares)[0]
    hazard = _shifted_tail(w, df, weights.sum(axis=0), central)[1]
    L = t * w * w
    # At fixed x, w moves too: the kernel with k = 0 is -w^2 / 2.
    dw_dt = kernel_terms(L, np.expm1(-L) / -np.asarray(t), np.asarray(t), 0)[1] / w
    return hazard * ((weights * score).sum(axis=0) + density_factor(L) * dw_dt) / w


def _solve(z: Array, df: Value, central: Array) -> Array:
    """The w at which the tail equals the normal's at z, by Halley's method in log w."""
    t = reciprocal(df)
    log_p, inner = special.log_ndtr(-z), special.erf(np.minimum(z, 1.0) / math.sqrt(2))
    target = np.where(central, np.log(inner / 2), log_p)
    target -= log_gamma_ratio(df, 1)[0] - LOG_ROOT_TWO_PI
    # w = z for the normal, and exp(-w^2 / 2) = 2 p in the limit of small df.
    heavy = -2 * np.where(central, np.log1p(-inner), log_p + math.log(2))
    share = t / (t + 2.5) * z / (z + 0.5 / (1 + t))
    w = np.sqrt(z * z + share * (heavy - z * z))
    for _ in range(40):
        integral = _rule(w, t, central).weights.sum(axis=0)
        square = w * w
        L = t * square
        g = density_factor(L)
        slope = -w * g / integral
        step = (target + square / 2 - np.log(np.abs(integral))) / slope
        halley = 2 - square - g * g * np.exp(-L) - slope
        step /= np.minimum(np.maximum(1 + step * halley / 2, 0.5), 2.0)
        w = w * np.exp(step)
        if not (np.abs(step) > 1e-5).any():
            break
    return w


def log_stretch(z: Array, df: Value, order: int) -> tuple[Array, ...]:
    """log(x / z) where P(T > x) = P(Z > z), for finite (n,) z >= 0; with two derivatives in t."""
    z, t = np.maximum(z, _TINY), reciprocal(df)
    central = z < _CENTRE
    w = _solve(z, df, central)
    square = w * w
    L = t * square
    g = density_factor(L)
    value = np.log(w / (z * g)) + L / 2
    if not order:
        return (value,)

    _, constant_slope, constant_curvature = log_gamma_ratio(df, 1)
    squares, weights = _rule(w, t, central)
    squares = np.vstack([squares, square])
    first, second = _log_factor_derivatives(t * squares)
    score = constant_slope + squares * first
    second_moment = score * score + constant_curvature + squares * squares * second
    weights /= w * g
    first, second = first[-1], second[-1]
    # Derivatives of log w, from holding the integral fixed.
    rate = (weights * score[:-1]).sum(axis=0)
    change = (weights * second_moment[:-1]).sum(axis=0) + rate * (
        (square * (1 - 2 * t * first) - 1) * rate - 2 * score[-1]
    )
    # log x = log w + L / 2 - log g(L).
    L_slope = square * (1 + 2 * t * rate)
    L_curvature = square * (4 * rate + t * (4 * rate * rate + 2 * change))
    slope = rate + (0.5 - first) * L_slope
    return value, slope, change + (0.5 - first) * L_curvature - second * L_slope * L_slope
