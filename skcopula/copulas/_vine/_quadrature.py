"""Integrals over R^h of a density that differs from row to row: adaptive Gaussian quadrature.

Each row has a normal *proposal*, which is moved to where the density lies. A fixed rule is laid on
it: the trapezoid rule in one or two dimensions, and Sobol' points in more. A row's answer does not
depend on the other rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics._arrays import Array, Value, row_blocks
from ...numerics._hazards import log_sum
from ...numerics._sobol import sobol

LEVELS = 5
_TRAPEZOIDS = {
    1: ((0.65, 5.3), (0.45, 6.4), (0.25, 7.6), (0.125, 9.1), (0.03125, 9.1)),
    2: ((1.0, 3.7), (0.7, 5.3), (0.45, 6.0), (0.25, 7.0), (0.125, 7.5)),
}
"""For each level, the step and the radius of the grid before it is stretched."""
_SOBOL_POINTS = (64, 256, 1024, 4096, 16384)
_POINTS_AT_ONCE = 2**13
_MOST_MOVES = 12
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_normal(y: Array) -> Array:
    """The standard normal log-density of the vectors along the first axis."""
    return -np.square(y).sum(axis=0) / 2 - len(y) * _LOG_ROOT_TWO_PI


def normal_points(dim: int, count: int) -> Array:
    """(dim, count) fixed standard normal points, from Sobol's sequence."""
    return special.ndtri(np.ascontiguousarray(sobol(dim, 0, 30).random(count).T) + 2.0**-31)


def stretch(t: Array) -> tuple[Array, Array]:
    """c sinh(t / c), which covers tails heavier than the normal's; and its log Jacobian."""
    c = max(2.5, 1.3 * math.sqrt(len(t)))
    return c * np.sinh(t / c), np.log(np.cosh(t / c)).sum(axis=0)


class Rule(NamedTuple):
    """(h, m) points with their log weights. It is exact for the standard normal density.

    `parts` (k, m) are the factors of the weights in coarser rules, whose scatter is the error.
    """

    points: Array
    log_weights: Array
    parts: Array


@lru_cache(maxsize=64)
def rule(dim: int, level: int) -> Rule:
    """The rule of this level; each is two to four times as fine as the last."""
    if not dim:
        return Rule(np.empty((0, 1)), np.zeros(1), np.ones((2, 1)))
    if dim in _TRAPEZOIDS:
        step, radius = _TRAPEZOIDS[dim][level]
        half = int(radius / step)
        grid = np.indices((2 * half + 1,) * dim).reshape(dim, -1) - half
        grid = grid[:, np.square(grid * step).sum(axis=0) <= radius**2]
        (points, log_weights), part = stretch(grid * step), grid.sum(axis=0) % 2
    else:
        count = _SOBOL_POINTS[level] // 2
        t = normal_points(dim, count)
        t = np.hstack([t, -t])
        points, log_weights = stretch(t)
        log_weights -= log_normal(t)
        part = np.tile(np.arange(count) * 4 // count, 2)
    log_weights -= log_sum(log_weights + log_normal(points))
    parts = 1.0 * (part == np.arange(part.max() + 1)[:, None])
    parts /= (parts @ np.exp(log_weights + log_normal(points)))[:, None]
    return Rule(np.ascontiguousarray(points), log_weights, parts)


class Proposal(NamedTuple):
    """For each of n rows a normal distribution: its mean (n, h) and Cholesky factor (n, h, h)."""

    mean: Array
    root: Array

    @classmethod
    def standard(cls, n_rows: int, dim: int) -> Proposal:
        return cls(np.zeros((n_rows, dim)), np.tile(np.eye(dim), (n_rows, 1, 1)))

    def transform(self, rows: Array, points: Array) -> Array:
        """Standard points, (h, m) or (r, h, m), moved to these rows' proposals: (h, r, m)."""
        return (self.mean[rows, :, None] + self.root[rows] @ points).transpose(1, 0, 2)

    def log_volume(self, rows: Array) -> Array:
        """The log Jacobian of `transform`."""
        return np.log(np.einsum("raa->ra", self.root[rows])).sum(axis=1)

    def move(self, rows: Array, shift: Array, covariance: Array) -> None:
        """Take on a mean and a covariance that are given in the standard coordinates."""
        self.mean[rows] += (self.root[rows] @ shift[:, :, None])[:, :, 0]
        self.root[rows] = self.root[rows] @ np.linalg.cholesky(covariance)


Integrand = Callable[[Array, Array, int], tuple[Array, Value]]
"""Takes r rows, their (h, r, m) points and the level. Gives the (r, m) log-densities, and their
relative errors if they are integrals themselves."""


class Piece(NamedTuple):
    """Rows that ended at one level, with their log-densities at that rule's points."""

    rows: Array
    level: int
    values: Array
    log_integral: Array
    error: Array


def integrate(
    integrand: Integrand,
    proposal: Proposal,
    levels: range,
    tolerance: float,
) -> Iterator[Piece]:
    """Refine each row until its estimated relative error is within the tolerance.

    The proposal is changed in place.
    """
    n_rows, dim = proposal.mean.shape
    # In more than one dimension the coarsest rule serves to place the proposal.
    at_level = np.full(n_rows, 0 if dim > 1 else levels[0])
    moves_left = np.full(n_rows, _MOST_MOVES if dim else 0)
    while n_rows and (level := int(at_level.min())) <= levels[-1]:
        grid, rows = rule(dim, level), np.flatnonzero(at_level == level)
        for block in row_blocks(len(rows), max(1, _POINTS_AT_ONCE // len(grid.log_weights))):
            these = rows[block]
            values, errors = integrand(these, proposal.transform(these, grid.points), level)
            values = np.where(values < np.inf, values, -np.inf)  # A formula may fail far out.
            log_total = log_sum((values + grid.log_weights).T)
            shares = np.nan_to_num(np.exp(values + grid.log_weights - log_total[:, None]))
            error = (shares @ grid.parts.T).std(axis=1) / math.sqrt(len(grid.parts) - 1)
            error += (shares * errors).sum(axis=1)
            log_total += proposal.log_volume(these)

            effective = 1 / np.square(shares).sum(axis=1)  # The number of points that count.
            may_move = (moves_left[these] > 0) & np.isfinite(effective)
            # Where a few points carry the integral, moments mean nothing, and Newton's step serves.
            is_lost = may_move & (effective < 1.5 * dim + 1)
            goes_up = ((error > tolerance) | (level < levels[0])) & (level < levels[-1]) & ~is_lost
            shift, covariance, misfit = _moments(grid.points, shares, effective)
            is_moved = is_lost | (may_move & (misfit > 2)) | (goes_up & (misfit > 0.1))
            if is_lost.any():
                shift[is_lost], covariance[is_lost] = _newton_step(values[is_lost], dim, level)
            if is_moved.any():
                proposal.move(these[is_moved], shift[is_moved], covariance[is_moved])
            moves_left[these] -= np.where(is_lost, 1, _MOST_MOVES // 2 * (is_moved & ~goes_up))
            at_level[these[goes_up]] = max(level + 1, levels[0])
            if (is_final := ~is_moved & ~goes_up).any():
                at_level[these[is_final]] = LEVELS
                found = values[is_final], log_total[is_final], error[is_final]
                yield Piece(these[is_final], level, *found)


def _moments(points: Array, shares: Array, effective: Array) -> tuple[Array, Array, Array]:
    """The densities' means and covariances, and how far those are from 0 and I, beyond noise."""
    dim, identity = len(points), np.eye(len(points))
    shift = shares @ points.T
    covariance = (shares[:, None] * points) @ points.T - shift[:, :, None] * shift[:, None]
    # Moments from few effective points are noisy, and are shrunk towards the proposal's.
    trust = (1 / (1 + dim / 2 / effective))[:, None, None]
    covariance = trust * covariance + (1 - trust + 1e-12) * identity
    misfit = np.square(shift).sum(axis=1) + np.square(covariance - identity).sum(axis=(1, 2)) / 2
    misfit -= dim * (dim + 3) / 8 / effective * (dim not in _TRAPEZOIDS)
    return shift, covariance, np.where(np.isfinite(effective), misfit, 0.0)


def _newton_step(values: Array, dim: int, level: int) -> tuple[Array, Array]:
    """The normal distribution whose log-density is nearest to the values, by least squares."""
    solver, (i, j) = _quadratic_fit(dim, level)
    floor = np.where(np.isfinite(values), values, np.inf).min(axis=1, keepdims=True)
    coefficients = np.maximum(values, floor) @ solver.T
    precision = np.zeros((len(values), dim, dim))
    precision[:, i, j] = -coefficients[:, 1 + dim :]
    curvatures, axes = np.linalg.eigh(precision + precision.transpose(0, 2, 1))
    # A density with a sharp peak is no quadratic. So the step stays near the best point, and a
    # peak that lies among the points does not widen the proposal.
    points = rule(dim, level).points
    radii, best = np.linalg.norm(points, axis=0), values.argmax(axis=1)
    is_inner = (radii[best] < 0.9 * radii.max() ** (1 if dim == 1 else 0.8))[:, None]
    curvatures = np.clip(curvatures, np.where(is_inner, 1.0, 0.25), 1e8)
    covariance = axes / curvatures[:, None] @ axes.transpose(0, 2, 1)
    beyond = (covariance @ coefficients[:, 1 : 1 + dim, None])[:, :, 0] - points.T[best]
    longest = np.where(is_inner, math.sqrt(dim) * (0.5 + radii[best, None] / 10), 10.0)
    beyond /= np.maximum(np.linalg.norm(beyond, axis=1, keepdims=True) / longest, 1)
    return points.T[best] + beyond, covariance


@lru_cache(maxsize=16)
def _quadratic_fit(dim: int, level: int) -> tuple[Array, tuple[Array, Array]]:
    """The map from values to a quadratic's coefficients, and the products that it has."""
    points, log_weights, _ = rule(dim, level)
    i, j = np.triu_indices(dim)
    if 4 * len(i) > len(log_weights) and dim > 2:
        i = j = np.arange(dim)
    root = np.exp((log_weights + log_normal(points)) / 2)
    design = np.vstack([np.ones_like(root), points, points[i] * points[j]]) * root
    return np.linalg.pinv(design.T) * root, (i, j)


def tolerance_of(dim: int) -> float:
    """The estimated error at which to stop. That of a trapezoid rule is far above the true one."""
    return {1: 1e-4, 2: 1e-3}.get(dim, 5e-3)
