"""Rectangles in many dimensions, by quasi-Monte Carlo on a fixed lattice.

The variables are drawn one at a time inside their limits, the most confined first (Genz, 1992),
from normals shifted so that the weights stay level even far in a tail (Botev, 2017).
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, row_blocks
from .._student_density import LOG_ROOT_TWO_PI
from ._common import log_gamma_peak, log_interval, log_mixing_density
from ._truncated import FAR, NARROW, normal_moments

# Primes, each with a primitive root.
_SMALL, _LARGE = (12289, 11), (40961, 3)
_SMOOTHED_UP_TO = 6


@lru_cache(maxsize=8)
def _generator(size: int, root: int, dimension: int, decay: float) -> Array:
    """A lattice's generating vector, built one component at a time (Nuyens and Cools, 2006)."""
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < size // 2:
        powers = np.r_[powers, powers * pow(root, len(powers), size) % size]
    powers = powers[: size // 2]
    x = powers / size
    kernel = 2 * math.pi**2 * (x * x - x + 1 / 6)
    spectrum, product, chosen = np.fft.rfft(kernel), np.ones(len(x)), []
    for k in range(dimension):
        errors = np.fft.irfft(spectrum * np.fft.rfft(product).conj(), len(x))
        # Rounding must not decide between candidates that tie.
        best = int(np.argmax(errors <= errors.min() + 1e-11 * np.abs(errors).max())) if k else 0
        chosen.append(powers[best])
        product *= 1 + 0.3 / (1 + k) ** decay * np.roll(kernel, -best)
    return np.array(chosen)


@lru_cache(maxsize=2)
def _points(dimension: int) -> tuple[Array, Array]:
    """The logarithms of (dimension, n) points, and of their weights, which add up to 1."""
    smooth = dimension <= _SMOOTHED_UP_TO
    size, root = _SMALL if dimension <= 4 else _LARGE
    steps = _generator(size, root, dimension, 0.0 if smooth else 1.5)[:, None] * np.arange(size)
    shift = np.arange(1, dimension + 1)[:, None] ** 2 * (math.sqrt(5) - 1) / 2
    x = (steps % size / size + shift) % 1
    # A lattice wants a periodic integrand. Flattening it at the faces pays in few dimensions.
    if smooth:
        u, weights = x - np.sin(2 * np.pi * x) / (2 * np.pi), (np.sin(np.pi * x) ** 2).prod(axis=0)
    else:
        u, weights = np.abs(2 * x - 1), np.ones(size)
    return np.log(np.clip(u, 1e-17, 1 - 2e-16)), np.log(weights / weights.sum())


@lru_cache(maxsize=4)
def _gamma_points(dimension: int, df: float) -> tuple[Array, Array]:
    """The first coordinate as gamma variables of mean 1, and the log-density of their logs."""
    points = np.maximum(special.gammaincinv(df, np.exp(_points(dimension)[0][0])) / df, 1e-300)
    return points, log_gamma_peak(df) + df * (np.log(points) - (points - 1))


class _Box(NamedTuple):
    """The event lower < factor @ Z < upper, with a unit lower triangular factor."""

    lower: Array
    upper: Array
    width: Array
    factor: Array


def _ordered(lower: Array, upper: Array, corr: Array, scale: float) -> _Box:
    """Factorise, at each step taking the variable least likely to be inside its scaled limits."""
    d = len(corr)
    factor, centre, variance = np.zeros((d, d)), np.zeros(d), np.ones(d)
    left, order = np.arange(d), []
    for k in range(d):
        deviation = np.sqrt(np.maximum(variance[left], 1e-16))
        log_p, mean, _ = normal_moments(
            (scale * lower[left] - centre[left]) / deviation,
            (scale * upper[left] - centre[left]) / deviation,
            scale * (upper[left] - lower[left]) / deviation,
        )
        best = int(log_p.argmin())
        j, left = left[best], np.delete(left, best)
        order.append(j)
        factor[j, k] = deviation[best]
        room = np.sqrt(np.maximum(variance[left], 0.0))
        column = (corr[left, j] - factor[left, :k] @ factor[j, :k]) / deviation[best]
        factor[left, k] = np.clip(column, -room, room)
        centre += factor[:, k] * mean[best]
        variance -= factor[:, k] ** 2
    diagonal = np.diag(factor[order])
    lower, upper, width = (a[order] / diagonal for a in (lower, upper, upper - lower))
    return _Box(lower, upper, width, factor[order] / diagonal[:, None])


def _tilt(box: _Box, scale: float) -> tuple[Array, float]:
    """The minimax shifts for the scaled box, and the gradient of log P in log(scale) they imply."""
    identity = np.eye(len(box.factor))
    coupling = box.factor @ box.factor.T - identity
    lower, upper, width = scale * box.lower, scale * box.upper, scale * box.width
    # The saddle point solves offset = coupling @ mean(offset): Newton's method, damped.
    offset, step, length, best = np.zeros(len(lower)), np.zeros(len(lower)), 1.0, math.inf
    units = np.sqrt(1 + np.diag(coupling))
    for _ in range(200):
        trial = offset + length * step
        log_p, mean, variance = normal_moments(lower - trial, upper - trial, width)
        residual = coupling @ mean - trial
        size = float(np.linalg.norm(residual / units))
        if not size < best:
            length /= 2
            if length < 1e-9:
                break
            continue
        offset, best, length = trial, size, min(1.0, 4 * length)
        step = np.linalg.solve(identity + coupling * (1 - variance), residual)
        if np.abs(step).max() < 1e-4:
            break
    log_p, mean, _ = normal_moments(lower - offset, upper - offset, width)
    if not best < 1e-2 * (1 + np.abs(offset / units).max()):
        return np.zeros(len(lower)), 0.0
    ends = np.clip([lower, upper], -FAR, FAR)
    moments = ends * np.exp(-((ends - offset) ** 2) / 2 - LOG_ROOT_TWO_PI - log_p)
    derivatives = np.where(width < NARROW, 1 - upper * mean, moments[1] - moments[0])
    return (box.factor - identity).T @ mean, float(np.nansum(derivatives))


def _log_weights(box: _Box, log_u: Array, scale: Array, shifts: Array) -> Array:
    """Each point's estimate of log P, at its own scale and (d, n) shifts."""
    d, n = len(box.factor), log_u.shape[1]
    draws, total = np.empty((d - 1, n)), np.zeros(n)
    for k in range(d):
        offset = box.factor[k, :k] @ draws[:k] + shifts[k]
        lower, upper = scale * box.lower[k] - offset, scale * box.upper[k] - offset
        log_p = log_interval(lower, upper, math.inf, scale * box.width[k])
        total += log_p
        if k == d - 1:
            break
        if box.lower[k] == -math.inf:
            draw = special.ndtri_exp(log_p + log_u[k])
        else:  # from the nearer tail, with u turned round so that the draw stays continuous
            side = np.where(lower + upper > 0, -1.0, 1.0)
            share = np.where(side < 0, np.log(-np.expm1(log_u[k])), log_u[k])
            below = special.log_ndtr(np.minimum(lower, -upper))
            draw = side * special.ndtri_exp(np.minimum(np.logaddexp(below, log_p + share), -1e-17))
        draws[k] = np.clip(draw, -1e100, 1e100) + shifts[k]
        total += shifts[k] * (shifts[k] / 2 - draws[k])
    return total


def _likeliest_scale(lower: Array, upper: Array, corr: Array, df: float) -> tuple[_Box, float]:
    """The mode of log S given that Z / S is in the box, as a value of S; and the ordered box."""
    distance = float(np.abs(np.clip(0.0, lower, upper)).max())
    scale = math.sqrt(df) / math.hypot(math.sqrt(df), distance)
    box = _ordered(lower, upper, corr, scale)
    for k in range(30):
        dlog_p = _tilt(box, scale)[1]
        step = math.log((df + max(dlog_p, 0.0)) / (df * scale * scale + max(-dlog_p, 1e-300))) / 2
        scale *= math.exp(min(max(step, -3.0), 1.0) / (1 + k // 6))
        if abs(step) < 0.1 / math.sqrt(1 + df):
            break
    return _ordered(lower, upper, corr, scale), scale


def _one_box(lower: Array, upper: Array, corr: Array, df: float) -> float:
    d = len(corr)
    if math.isinf(df):
        log_u, log_weights = _points(d - 1)
        box = _ordered(lower, upper, corr, 1.0)
        scale = np.ones(len(log_weights))
        shifts = np.broadcast_to(_tilt(box, 1.0)[0][:, None], (d, len(scale)))
    else:
        log_u, log_weights = _points(d)
        box, mode = _likeliest_scale(lower, upper, corr, df)
        # S is drawn from the gamma law that touches the integrand at its mode. Since the
        # integrand over S^df is log-concave, the weights are then bounded.
        points, log_density = _gamma_points(d, df)
        log_u, scale = log_u[1:], np.maximum(mode * points, 1e-320)
        log_mixing = log_mixing_density(math.log(mode) + np.log(points), df)
        log_weights = log_weights + log_mixing - log_density
        knots = mode * np.exp(np.array([-2.0, -0.7, 0.0, 0.7, 1.5]) / math.sqrt(0.5 + df))
        table = np.array([_tilt(box, knot)[0] for knot in knots])
        shifts = np.array([np.interp(scale, knots, column) for column in table.T])
    logs = [_log_weights(box, log_u[:, b], scale[b], shifts[:, b]) for b in row_blocks(len(scale))]
    return float(np.nansum(np.exp(np.concatenate(logs) + log_weights)))


def on_lattice(lower: Array, upper: Array, corr: Array, df: float) -> Array:
    """The probabilities of (d, n) boxes."""
    return np.array([_one_box(low, high, corr, df) for low, high in zip(lower.T, upper.T)])
