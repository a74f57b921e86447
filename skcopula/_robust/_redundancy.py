"""Columns whose scores the other columns determine. They stay out of a search, and are put back."""

from __future__ import annotations

import numpy as np

from ..numerics._arrays import Array
from ..numerics._correlation import LEAST_SHRINKAGE, SINGULAR, is_singular, to_correlation


def free_columns(scores: Array) -> list[int]:
    """The columns that are no linear combination of earlier ones; all, if rows are too few."""
    d = len(scores)
    # One huge row would make any two columns look proportional.
    ordinary = np.maximum(scores.max(axis=0), -scores.min(axis=0)) < 100
    scores = scores if ordinary.all() else scores[:, ordinary]
    if d < 2 or scores.shape[1] <= max(d + 1, 7):
        return list(range(d))
    rest = to_correlation(np.cov(scores))
    if not is_singular(rest):
        return list(range(d))
    free = []
    for j in range(d):
        if rest[j, j] > 100 * SINGULAR:
            free.append(j)
            rest = rest - np.outer(rest[j], rest[j]) / rest[j, j]
    return free


def loadings(free: Array, determined: Array) -> Array:
    """B with determined = B free, up to a constant."""
    free = free - free.mean(axis=1, keepdims=True)
    return np.linalg.lstsq(free @ free.T, free @ determined.T, rcond=None)[0].T


def expand(P: Array, B: Array, is_determined: bool) -> Array:
    """The correlation matrix of B z, kept positive definite. A row of zeros is independent."""
    full = to_correlation(B @ P @ B.T)
    if not is_determined:
        return full
    return to_correlation((1 - LEAST_SHRINKAGE) * full + LEAST_SHRINKAGE * np.eye(len(full)))
