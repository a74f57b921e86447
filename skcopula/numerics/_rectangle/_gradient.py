"""The derivatives of a normal or Student box's probability in its correlations."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._arrays import Array
from ._common import SMALLEST_VARIANCE, interval, others
from ._path import bivariate
from ._probability import rectangle_probability

_FAR = 1e60


def correlation_gradient(lower: Array, upper: Array, corr: Array, df: float = math.inf) -> Array:
    """dP(lower < X <= upper) / d corr[i, j], as a symmetric matrix, for limits of shape (d,).

    Each is a sum over the pair's corners of a density times the probability of the other
    variables there (Plackett, 1954; for Student's t, Genz, 2004).
    """
    d, gradient = len(corr), np.zeros(corr.shape)
    # Reflect, so that an open side is a lower one.
    signs = np.where(upper == np.inf, -1.0, 1.0)
    limits = np.where(signs < 0, [-upper, -lower], [lower, upper])
    corr = corr * signs * signs[:, None]
    ends = np.argwhere(np.isfinite(limits.T)).tolist()
    corners = [
        (*first, *second, *others(d, first[0], second[0]))
        for first, second in itertools.combinations(ends, 2)
        if first[0] != second[0]
    ]
    if not corners:
        return gradient
    table = np.array(corners).T
    (i, side_i, j, side_j), rest = table[:4], table[4:]
    rho, a, b = corr[i, j], limits[side_i, i], limits[side_j, j]
    # Regress on variable i, and then on what variable j adds to it.
    root = np.sqrt((1 - rho) * (1 + rho))
    b = (b - rho * a) / root
    first = corr[rest, i]
    second = (corr[rest, j] - rho * first) / root
    distance = a * a + b * b
    kernel = np.exp(-distance / 2 if math.isinf(df) else -df / 2 * np.log1p(distance / df))
    terms = np.where(side_i == side_j, kernel, -kernel) / (2 * math.pi * root)
    if d > 2:
        deviations = np.sqrt(np.maximum(1 - first**2 - second**2, SMALLEST_VARIANCE))
        box = (limits[:, rest] - first * a - second * b) / (deviations * np.sqrt(1 + distance / df))
        partial = corr[rest[:, None], rest] - first[:, None] * first - second[:, None] * second
        terms *= _probabilities(
            box, np.clip(partial / (deviations[:, None] * deviations), -1, 1), df
        )
    np.add.at(gradient, (i, j), terms)
    return (gradient + gradient.T) * signs * signs[:, None]


def _probabilities(box: Array, corr: Array, df: float) -> Array:
    """The probabilities of (2, k, m) boxes, each with its own matrix in (k, k, m)."""
    lower, upper = box
    if len(corr) == 1:
        return interval(lower[0], upper[0], df)
    if len(corr) == 2:
        lower = lower if np.isinf(lower).all() else np.maximum(lower, -_FAR)
        return bivariate(lower, np.minimum(upper, _FAR), corr[0, 1], df, 1e-7)[0]
    corr[np.diag_indices(len(corr))] = 1.0
    boxes = zip(lower.T[..., None], upper.T[..., None], corr.T)
    return np.concatenate([rectangle_probability(*one, df) for one in boxes])
