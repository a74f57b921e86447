"""Summaries of a column for starting values. Integer weights act as repeated rows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics._arrays import Array, average

COLLAPSED = "The margin has collapsed on tied values. Use 'empirical' for this column."


def quantiles(x: Array, weights: Array | None, levels: ArrayLike) -> Array:
    """The smallest values at or below which these shares of the weight lie."""
    if weights is None:
        positions = np.maximum(np.ceil(np.multiply(levels, len(x))).astype(np.intp) - 1, 0)
        return (np.partition(x, positions) if positions.size == 1 else np.sort(x))[positions]
    order = np.argsort(x)
    below = np.cumsum(weights[order])
    return x[order[np.searchsorted(below, np.multiply(levels, below[-1]))]]


def thinned(x: Array, weights: Array | None, most: int) -> Array:
    """At most `most` evenly spaced quantiles that stand for the column, both extremes included."""
    count = int(min(most, max(2, round(len(x) if weights is None else weights.sum()))))
    levels = (np.arange(count) + 0.5) / count
    levels[0], levels[-1] = 0.0, 1.0
    return quantiles(x, weights, levels)


def centre(x: Array, weights: Array | None) -> float:
    """The mean, taken about the smallest value so that a large offset costs no digits."""
    lowest = x.min()
    return lowest + average(x - lowest, weights)


def root_mean_square(x: Array, weights: Array | None) -> float:
    """sqrt(mean(x^2)), without overflow or underflow."""
    with np.errstate(over="ignore", under="ignore"):
        square = average(x * x, weights)
    if 1e-280 < square < 1e280:
        return np.sqrt(square)
    largest = np.abs(x).max()
    return largest and largest * np.sqrt(average(np.square(x / largest), weights))


def constant_floor(name: str, x: Array) -> dict[str, tuple[float, float]]:
    """A limit that stops a scale short of zero if all values are equal, and otherwise none."""
    if x[0] != x[-1] or x.min() < x.max():
        return {}
    return {name: (1e-8 * (abs(float(x[0])) or 1.0), math.inf)}


def resolution(x: Array) -> float:
    """The median gap between distinct values, which for a rounded column is its unit."""
    gaps = np.diff(np.sort(x))
    gaps = gaps[gaps > 0]
    return float(np.median(gaps)) if gaps.size else 1e-8 * (abs(float(x[0])) or 1.0)


def either(given: float | None, estimate: Any) -> Any:
    """The value that is fixed, if there is one."""
    return estimate if given is None else given


def touching_gap(x: Array, size: float) -> float:
    """How far from the data an end of the support is held: it costs about 0.01 in likelihood."""
    lowest, highest = x.min(), x.max()
    width = (highest - lowest) or abs(highest) or 1.0
    return max(0.01 * width / size, 16 * np.spacing(max(-lowest, highest)))
