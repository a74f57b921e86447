"""Adaptive quadrature of many integrals at once, each to its own relative accuracy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ._arrays import Array, row_blocks

Integrand = Callable[[Array, Array], tuple[Array, Array]]
"""Maps (m, k) points and the (m,) integrals that they belong to, to values and magnitudes.

A magnitude is the sum of the absolute terms of a value: it tells how much has cancelled.
"""

_ORDER = 24
_MOST_ROUNDS = 60
_MOST_PANELS = 48
_NEGLIGIBLE = 42.0
LOG_UNDERFLOW = -760.0


def _lobatto() -> tuple[Array, Array]:
    """Nodes on [0, 1]; and the weights of the integral and of the two highest Legendre terms."""
    nodes = np.r_[-1.0, special.roots_jacobi(_ORDER - 2, 1, 1)[0], 1.0]
    basis = legendre.legvander(nodes, _ORDER - 1).T
    weights = 1 / basis[-1] ** 2
    weights /= weights.sum()
    return (1 + nodes) / 2, np.array([weights, *(_ORDER * weights * basis[-2:])])


_NODES, _WEIGHTS = _lobatto()


def integrate(
    integrand: Integrand, edges: Array, roughness: float, floor: Array | float = 0.0
) -> tuple[Array, Array]:
    """Integrals of the values and of the magnitudes, over the (n, k) rising `edges`.

    A panel is halved until its highest Legendre terms are below `roughness` times the integral's
    magnitude plus `floor`; for a smooth integrand the error is then nearer the square of that.
    The rule includes the ends of a panel, so a thin layer beside an edge cannot be missed.
    """
    n = len(edges)
    rows, columns = np.nonzero(edges[:, 1:] > edges[:, :-1])
    left, right = edges[rows, columns], edges[rows, columns + 1]
    value, size = np.zeros(n), np.zeros(n)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not len(rows):
            break
        sums, width = np.empty((4, len(rows))), right - left
        for block in row_blocks(len(rows), 384):
            values, sizes = integrand(left[block, None] + width[block, None] * _NODES, rows[block])
            # Unlike BLAS, einsum rounds a row in the same way wherever it stands.
            sums[:3, block] = np.einsum("mk,jk->jm", values, _WEIGHTS)
            same = sizes is values
            sums[3, block] = sums[0, block] if same else np.einsum("mk,k->m", sizes, _WEIGHTS[0])
        sums *= width
        allowed = roughness * (size + np.bincount(rows, sums[3], n) + floor) + 1e-320
        rough = np.abs(sums[1]) + np.abs(sums[2]) > allowed[rows]
        if len(rows) > _MOST_PANELS:  # what is rough everywhere is rounding noise
            rough &= (np.bincount(rows, rough, n) <= _MOST_PANELS)[rows]
        if not rounds_left:
            rough[:] = False
        value += np.bincount(rows, sums[0] * ~rough, n)
        size += np.bincount(rows, sums[3] * ~rough, n)
        rows, left, right = (a[rough].repeat(2) for a in (rows, left, right))
        left[1::2] = right[::2] = (left[::2] + right[::2]) / 2
    return value, size


def shared_rule(
    log_integrand: Callable[[Array], Array], edges: Array, roughness: float
) -> tuple[Array, Array]:
    """One rule for n positive integrands: its (q,) nodes, and the weighted terms' (n, q) logs.

    `log_integrand` maps (k,) points to (n, k). Each must be largest near one of the rising `edges`.
    """
    at_edges = log_integrand(edges)
    peak = np.maximum(at_edges.max(axis=1, keepdims=True), -1e300)
    counts = (at_edges > peak - _NEGLIGIBLE).any(axis=0)
    is_live = counts[:-1] | counts[1:]
    left, right = edges[:-1][is_live], edges[1:][is_live]
    nodes, terms, size = [np.empty(0)], [np.empty((len(peak), 0))], np.zeros((len(peak), 1))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not len(left):
            break
        x = left[:, None] + (right - left)[:, None] * _NODES
        logs = log_integrand(x.ravel()).reshape(-1, *x.shape)
        logs += np.log(right - left)[:, None]
        heights = np.exp(np.minimum(logs - peak[:, :, None], 600))
        sums = (heights.reshape(-1, _ORDER) @ _WEIGHTS.T).reshape(len(peak), -1, 3)
        allowed = roughness * (size + sums[..., 0].sum(axis=1, keepdims=True))
        rough = (np.abs(sums[..., 1]) + np.abs(sums[..., 2]) > allowed).any(axis=0)
        if not rounds_left or rough.sum() > 2 * len(edges):  # That is rounding noise.
            rough[:] = False
        size += sums[:, ~rough, 0].sum(axis=1, keepdims=True)
        nodes.append(x[~rough].ravel())
        terms.append((logs[:, ~rough] + np.log(_WEIGHTS[0])).reshape(len(peak), -1))
        left, right = left[rough].repeat(2), right[rough].repeat(2)
        left[1::2] = right[::2] = (left[::2] + right[::2]) / 2
    return np.concatenate(nodes), np.hstack(terms)


def log_integrate_peak(
    log_integrand: Callable[[Array, Array], Array],
    lower: float,
    upper: float,
    n: int,
    roughness: float,
) -> Array:
    """Logarithms of n integrals of functions with one peak each, however narrow.

    Where an integral underflows, the logarithm of the peak's height stands in for it.
    """
    edges = np.tile([lower, lower, upper], (n, 1))
    peak, rows, grid = np.empty(n), np.arange(n), np.linspace(0, 1, 13)
    bracket = edges[:, ::2].copy()
    for _ in range(_MOST_ROUNDS):
        x = bracket[:, :1] + (bracket[:, 1:] - bracket[:, :1]) * grid
        logs, each = log_integrand(x, rows), np.arange(len(rows))
        best = logs.argmax(axis=1)
        peak[rows], edges[rows, 1] = logs[each, best], x[each, best]
        gone = logs < (peak[rows] - _NEGLIGIBLE)[:, None]
        before = grid < grid[best, None]
        edges[rows, 0] = np.maximum(edges[rows, 0], np.where(gone & before, x, lower).max(axis=1))
        edges[rows, 2] = np.minimum(edges[rows, 2], np.where(gone & ~before, x, upper).min(axis=1))
        beside = each[:, None], np.clip(best[:, None] + np.array([-1, 1]), 0, len(grid) - 1)
        steep = peak[rows] - logs[beside].min(axis=1) > np.maximum(30.0, -0.1 * peak[rows])
        rows, bracket = rows[steep], x[beside][steep]
        if not len(rows):
            break
    live = np.flatnonzero(peak > LOG_UNDERFLOW)

    def scaled(x: Array, rows: Array) -> tuple[Array, Array]:
        values = np.exp(log_integrand(x, live[rows]) - peak[live[rows], None])
        return values, values

    peak[live] += np.log(integrate(scaled, edges[live], roughness)[0])
    return peak
