"""A mixture's start: EM for normals on a small sample, from several fixed partitions at once."""

from __future__ import annotations

import numpy as np

from ...numerics._arrays import Array

_STEPS = 25


def memberships(y: Array, count: int, floor: float) -> Array:
    """Each component's share in each of the sorted values `y`, in rising order of their means."""
    scale = y.std() or 1.0
    z, least = (y - y.mean()) / scale, max(floor / scale, 1e-3) ** 2
    powers = np.array([np.ones(len(z)), z, z * z])
    shares = _partitions(z, count)
    for _ in range(_STEPS):
        sizes, sums, squares = np.moveaxis((shares + 1e-12) @ powers.T, -1, 0)
        means = sums / sizes
        variances = np.maximum(squares / sizes - means * means, least)
        constants = np.log(sizes / np.sqrt(variances)) - means * means / variances / 2
        logs = np.stack([constants, means / variances, -0.5 / variances], axis=-1) @ powers
        peaks = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - peaks)
        densities = shares.sum(axis=1, keepdims=True)
        shares /= densities
    likelihoods = (np.log(densities) + peaks).sum(axis=(1, 2))
    # A component on the floor, or on a few rows, is a spurious maximum and a last resort.
    is_spurious = ((variances <= least) | (sizes < 3)).any(axis=1)
    # Starts that end at the same maximum must not be told apart by rounding.
    best = np.argmax(likelihoods - 1e6 * is_spurious - 1e-6 * np.arange(len(shares)))
    return shares[best, np.argsort(means[best])]


def _partitions(z: Array, count: int) -> Array:
    """Hard assignments of shape (starts, count, m): by rank, by value, by gaps and by distance."""
    ranks = (np.arange(len(z)) + 0.5) / len(z)
    gaps = np.diff(z) * np.sqrt(ranks[1:] * (1 - ranks[:-1]))  # Gaps in the tails mean less.
    cuts = np.sort(np.argsort(-gaps.round(9), kind="stable")[: count - 1])
    positions = [
        ranks,
        ranks**3,
        1 - (1 - ranks) ** 3,
        (z - z[0]) / ((z[-1] - z[0]) or 1.0),
        (np.searchsorted(cuts, np.arange(len(z))) + 0.5) / count,
        np.abs(2 * ranks - 1) ** 2,
    ]
    labels = np.minimum((np.array(positions) * count + 1e-9).astype(int), count - 1)
    return (labels[:, None] == np.arange(count)[:, None]).astype(float)
