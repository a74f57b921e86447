"""Starts for EM: partitions of the rows from quick Gaussian mixtures on rescaled columns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._robust._mixture_em import posterior
from ...numerics._arrays import Array

_MAX_ITER, _TOL = 60, 3e-4


class Scale(NamedTuple):
    """Standardised (d, n) values without holes, and the variance that rounding adds to each."""

    Z: Array
    ridge: Array

    @classmethod
    def of(cls, values: Array, weights: Array, rng: np.random.Generator) -> Scale:
        missing = np.isnan(values)
        Z = np.where(missing, 0.0, values / np.fmax.reduce(np.abs(values), axis=1, keepdims=True))
        counted = np.maximum(~missing @ weights, 1e-300)[:, None]
        Z = np.where(missing, 0.0, Z - (Z @ weights)[:, None] / counted)
        Z /= np.sqrt((Z**2 @ weights)[:, None] / counted) + 1e-300
        gaps = [np.diff(np.unique(z[~hole])) for z, hole in zip(Z, missing)]
        ridge = np.array([np.median(gap) ** 2 / 12 if len(gap) else 1.0 for gap in gaps]) + 1e-8
        for _ in range(5 * bool(missing.any())):  # Gibbs sweeps under one Gaussian.
            precision = np.linalg.inv((Z * weights) @ Z.T / weights.sum() + np.diag(ridge + 1e-6))
            for j, hole in enumerate(missing):
                noise = rng.standard_normal(hole.sum()) * math.sqrt(precision[j, j])
                Z[j, hole] += (noise - precision[j] @ Z[:, hole]) / precision[j, j]
        return cls(Z, ridge)


class Start(NamedTuple):
    """How to find one partition: on which scale, and whether by splitting an earlier component."""

    scale: int
    splits: bool
    seed: int


class Partition(NamedTuple):
    """Each row's (k, n) probabilities of the groups. `loglik` compares within one scale."""

    loglik: float
    shares: Array


def partition(shared: tuple[list[Scale], Array, int, Array | None, int], start: Start) -> Partition:
    """A Gaussian mixture's partition; its `loglik` is -inf if a group has under `fewest` rows.

    `shared` holds the scales, the weights, the number of groups, the partition with one group
    fewer if there is one, and `fewest`.
    """
    scales, weights, count, previous, fewest = shared
    (Z, ridge), rng = scales[start.scale], np.random.default_rng(start.seed)
    if start.splits and previous is not None:
        shares = _split(Z, ridge, weights, previous, rng)
    else:
        shares = _k_means(Z, weights, count, rng)
    loglik = -math.inf
    for _ in range(_MAX_ITER):
        if (shares @ weights).min() < fewest:
            return Partition(-math.inf, shares)
        log_density, shares = posterior(_log_densities(Z, ridge, shares * weights))
        before, loglik = loglik, float(log_density @ weights / weights.sum())
        if loglik - before < _TOL:
            break
    return Partition(loglik, shares)


def _whitened(Z: Array, ridge: Array, weights: Array) -> tuple[Array, Array]:
    """For (k, n) weights, the rows whitened by each group's moments, and each log det W."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    centred = Z - (weights @ Z.T)[:, :, None]
    covariances = (centred * weights[:, None]) @ centred.transpose(0, 2, 1) + np.diag(ridge)
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    return whiten @ centred, np.log(whiten.diagonal(axis1=1, axis2=2)).sum(axis=1)


def _log_densities(Z: Array, ridge: Array, weights: Array) -> Array:
    white, log_det = _whitened(Z, ridge, weights)
    log_weights = np.log(weights.sum(axis=1) / weights.sum())
    return (log_weights + log_det)[:, None] - np.einsum("kji,kji->ki", white, white) / 2


def _k_means(Z: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """A few of Lloyd's steps from the k-means++ seeds of Arthur and Vassilvitskii (2007)."""
    centres, nearest = [], np.full(Z.shape[1], 25.0)  # The cap keeps outliers from being seeds.
    for _ in range(count):
        chances = weights * nearest + 1e-300
        centres.append(Z[:, rng.choice(len(chances), p=chances / chances.sum())])
        nearest = np.minimum(nearest, np.square(Z - centres[-1][:, None]).sum(axis=0))
    means = np.array(centres)
    for _ in range(5):
        labels = (np.square(means).sum(axis=1)[:, None] - 2 * means @ Z).argmin(axis=0)
        shares = (labels == np.arange(count)[:, None]).astype(float)
        means = (shares * weights) @ Z.T / (shares @ weights + 1e-300)[:, None]
    return shares


def _split(
    Z: Array, ridge: Array, weights: Array, shares: Array, rng: np.random.Generator
) -> Array:
    """Cut a random component in two, across the one of some directions that is most bimodal."""
    sizes = shares @ weights
    k = rng.choice(len(sizes), p=sizes / sizes.sum())
    own = shares[k] * weights / sizes[k]
    directions = rng.standard_normal((4 * len(Z), len(Z)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    along = directions @ _whitened(Z, ridge, own[None])[0][0]
    # Kurtosis less squared skewness is at least 1, which only two points reach.
    square = along * along
    side = along[(square * square @ own - (square * along @ own) ** 2).argmin()] > 0
    return np.vstack([np.delete(shares, k, axis=0), shares[k] * side, shares[k] * ~side])
