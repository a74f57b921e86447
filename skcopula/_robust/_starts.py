"""Where the searches start. No start is random, and only AR matrices depend on column order."""

from __future__ import annotations

import numpy as np

from ..numerics._arrays import Array
from ..numerics._correlation import to_correlation
from ._loss import cutoff, distances, squared_norms, systematic_sample, whitener


def ar_starts(d: int) -> list[Array]:
    """The matrices rho^|i - j|, of both signs, and the identity."""
    lags = np.abs(np.subtract.outer(np.arange(d), np.arange(d)))
    return [rho**lags for rho in (0.9, -0.9, 0.5, -0.5, 0.0)]


def shrunk_correlation(scatter: Array, identity: float = 0.02) -> Array:
    """A scatter matrix as a correlation matrix that is safely positive definite."""
    return to_correlation(
        (1 - identity) * to_correlation(scatter) + identity * np.eye(len(scatter))
    )


def one_factor(loadings: Array) -> Array:
    """The correlation matrix of columns that share one factor."""
    matrix = np.outer(loadings, loadings)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def pattern_starts(Z: Array, count: int) -> list[Array]:
    """One-factor matrices with the sign patterns of far-out rows, the commonest first.

    Rows far from the centre lie along the main axis of their own structure. Each pattern comes
    from the mean of a group of such rows that point the same way.
    """
    lengths = np.sqrt(np.einsum("ji,ji->i", Z, Z))
    far = np.argsort(-lengths)[: max(len(lengths) // 4, 1)]
    far = far[lengths[far] > 0]
    far = far[:: -(-len(far) // 400) or 1]
    directions = Z[:, far] / lengths[far]
    cosines = directions.T @ directions
    closeness = np.square(np.square(cosines))
    left = np.ones(len(far), dtype=bool)
    patterns: list[Array] = []
    for _ in range(3 * count):
        if len(patterns) == count or not left.any():
            break
        # Of rows that are equally central to their group, the farthest is taken.
        leader = np.argmax(np.round(closeness @ left, 9) * left)
        axis = directions @ (cosines[leader] ** 3 * left)
        left &= np.abs(axis @ directions) < 0.6 * np.linalg.norm(axis)
        left[leader] = False
        signs = np.sign(axis)
        if all(abs(signs @ other) < np.abs(signs).sum() for other in patterns):
            patterns.append(signs)
    return [one_factor(0.9 * signs) for signs in patterns]


def residual_start(Z: Array, P: Array) -> Array:
    """The correlation of the third of the rows that P fits worst, each scaled to one length."""
    q = distances(P, Z)
    worst = Z[:, q >= np.quantile(q, 2 / 3)]
    worst = worst / np.sqrt(np.einsum("ji,ji->i", worst, worst) + 1e-300)
    return shrunk_correlation(worst @ worst.T, 0.1)


def high_breakdown_rows(Z: Array, tie_variances: Array | None = None) -> Array:
    """Which rows lie near the half whose covariance matrix has the least determinant.

    The half has its own location and scale. It is found by the concentration steps of Rousseeuw
    and Van Driessen (1999), on a bounded number of rows, and then widened by reweighting.
    """
    d = len(Z)
    sample = Z[:, systematic_sample(Z, max(2000, 20 * d))]
    size = (sample.shape[1] + d + 1) // 2
    ridge = np.diag(np.full(d, 1e-8) + (0 if tie_variances is None else tie_variances))

    def fit(rows: Array, data: Array) -> tuple[float, Array]:
        """The rows' log-determinant, halved, and the distances of `data` from them."""
        centre = rows.mean(axis=1, keepdims=True)
        rows = rows - centre
        covariance = rows @ rows.T / rows.shape[1]
        whiten = whitener(covariance + ridge + 1e-12 * np.diag(covariance.diagonal()))
        return -float(np.log(whiten.diagonal()).sum()), squared_norms(whiten, data - centre)

    def nearest(q: Array) -> Array:
        return sample[:, q <= np.partition(q, size - 1)[size - 1]]

    def concentrate(q: Array, steps: int) -> tuple[float, Array]:
        log_det = np.inf
        for _ in range(steps):
            previous, (log_det, q) = log_det, fit(nearest(q), sample)
            if log_det > previous - 1e-9:
                break
        return log_det, q

    tried = sorted((concentrate(q, 3) for q in _initial_orderings(sample)), key=lambda run: run[0])
    _, q = min((concentrate(q, 30) for _, q in tried[:2]), key=lambda run: run[0])
    return _within(fit(sample[:, _within(q, d)], Z)[1], d)


def corner_cluster(Z: Array) -> Array | None:
    """A minority of rows that holds one end of every column nearly alone, if there is one.

    Ranks hide the gap between such a cluster and the other rows, and a tight cluster attracts the
    minimum-determinant half. It is found where the k most extreme rows of all columns coincide.
    """
    sample = Z[:, systematic_sample(Z, max(2000, 20 * len(Z)))]
    n, ordered = sample.shape[1], np.sort(sample, axis=1)
    from_top = n - np.array([np.searchsorted(o, z) for o, z in zip(ordered, sample)])
    from_bottom = np.array([np.searchsorted(o, z, "right") for o, z in zip(ordered, sample)])
    axes = np.linalg.eigh(np.atleast_2d(np.cov(from_bottom - from_top)))[1].T[-2:]
    sizes, best, corner = np.arange(1, n // 2 + 1), 0.6, None
    for signs in np.where(np.vstack([axes, -axes]) > 0, 1.0, -1.0)[:, :, None]:
        depths = np.where(signs > 0, from_top, from_bottom).max(axis=0)
        counts = np.searchsorted(np.sort(depths), sizes, "right")
        purity = counts / sizes * (counts >= max(n / 20, 4))
        # Under a Gaussian copula the share that the columns have in common rises with the depth.
        if purity.max() > max(best, purity[-1] + 0.05):
            best, rows = purity.max(), depths <= sizes[purity.argmax()]
            corner = (signs * Z >= (signs * sample[:, rows]).min(axis=1, keepdims=True)).all(axis=0)
    return corner


def _within(q: Array, d: int) -> Array:
    """The rows inside the 0.975 quantile, once the distances' median is that of chi-squared."""
    return q * cutoff(d, 0.5) <= np.median(q) * cutoff(d, 0.025)


def _initial_orderings(Z: Array) -> list[Array]:
    """Orderings of the rows, whose first halves are likely to be free of outliers."""
    centred = Z - np.median(Z, axis=1, keepdims=True)
    lengths = np.einsum("ji,ji->i", centred, centred)
    signs = centred / np.sqrt(lengths + 1e-300)
    along = np.linalg.eigh(signs @ signs.T)[1].T @ centred
    scale = np.median(np.abs(along), axis=1, keepdims=True) + 1e-8
    orders = [lengths, np.square(along / scale).sum(axis=0)]
    # A cluster of outliers lies at one end of a main axis, so the other end is clean.
    return orders + [side * axis for axis in along[-2:] for side in (1, -1)]
