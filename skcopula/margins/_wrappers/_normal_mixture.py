"""Mixtures of normals: Newton's sums in closed form, and the EM that starts any mixture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics._arrays import Array, total, weighted
from ...numerics._student_density import LOG_ROOT_TWO_PI

_EM_STEPS = 25


def normal_sums(
    y: Array, weights: Array | None, values: Sequence[float]
) -> tuple[float, Array, Array]:
    """`WeightedSum._sums` for normal components. The pool of "auto" spends most of its time here.

    The Hessian is the sum of f'' / f less the scores' outer product, and the first needs only four
    moments of each component's z under its responsibilities r.
    """
    count = (len(values) + 1) // 3
    end, given = 2 * count, np.array(values)
    loc, scale, shares = given[0:end:2, None], given[1:end:2, None], given[end:]
    first_share = 1 - shares.sum()
    z = (y - loc) / scale
    r = np.log(np.append(first_share, shares)[:, None] / scale) - 0.5 * z * z
    peak = r.max(axis=0)
    r = np.exp(r - peak, out=r)
    density = r.sum(axis=0)
    r /= density
    # d log share[k] / d logit share[a], in row a - 1 and column k.
    dlog_share = np.column_stack([shares * (shares - 1) / first_share, np.diag(1 - shares)])
    rz = r * z
    rz2 = rz * z
    scores = np.empty((len(values), len(y)))
    scores[0:end:2], scores[1:end:2], scores[end:] = rz / scale, rz2 - r, dlog_share @ r
    gradient, rz3 = total(scores, weights), rz2 * z
    m2, m3, m4 = (total(terms, weights) for terms in (rz2, rz3, rz3 * z))
    hessian = -(weighted(scores, weights) @ scores.T)
    for k, sd in enumerate(scale[:, 0]):
        own = slice(2 * k, 2 * k + 2)
        in_loc, in_scale = gradient[own]
        mixed = m3[k] / sd - 3 * in_loc
        hessian[own, own] += [[in_scale / sd / sd, mixed], [mixed, m4[k] - 3 * m2[k] - in_scale]]
    cross = dlog_share.repeat(2, axis=1) * gradient[:end]
    hessian[end:, :end] += cross
    hessian[:end, end:] += cross.T
    hessian[end:, end:] += np.diag((1 - 2 * shares) * gradient[end:])
    return float(total(np.log(density) + peak - LOG_ROOT_TWO_PI, weights)), gradient, hessian


def memberships(y: Array, count: int, floor: float) -> Array:
    """Each component's share in each of the sorted values `y`, in rising order of their means.

    EM runs from several fixed partitions at once, with no scale below `floor`.
    """
    scale = y.std() or 1.0
    z, least = (y - y.mean()) / scale, max(floor / scale, 1e-3) ** 2
    powers = np.array([np.ones(len(z)), z, z * z])
    shares = _partitions(z, count)
    shape, prior = shares.shape, 1e-12 * powers.sum(axis=1, keepdims=True)  # No part is empty.
    for _ in range(_EM_STEPS):
        sizes, sums, squares = powers @ shares.reshape(-1, len(z)).T + prior
        means = sums / sizes
        variances = np.maximum(squares / sizes - means * means, least)
        linear = means / variances  # A normal's log-density is a quadratic in z.
        constant = np.log(sizes / np.sqrt(variances)) - 0.5 * means * linear
        logs = (np.array([constant, linear, -0.5 / variances]).T @ powers).reshape(shape)
        peaks = np.maximum.reduce(logs)
        shares = np.exp(np.maximum(logs - peaks, -100.0))  # Subnormal numbers are slow.
        densities = np.add.reduce(shares)
        shares /= densities
    likelihoods = (np.log(densities) + peaks).sum(axis=1)
    # A component on the floor, or on a few rows, is a spurious maximum and a last resort.
    is_spurious = ((variances <= least) | (sizes < 3)).reshape(count, -1).any(axis=0)
    # Starts that end at the same maximum must not be told apart by rounding.
    best = np.argmax(likelihoods - 1e6 * is_spurious - 1e-6 * np.arange(len(likelihoods)))
    return shares[np.argsort(means.reshape(count, -1)[:, best]), best]


def _partitions(z: Array, count: int) -> Array:
    """Hard assignments of shape (count, starts, m): by rank, by value, by gaps and by distance."""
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
    return (labels == np.arange(count)[:, None, None]).astype(float)
