"""One pass of an elliptical likelihood over blocks of rows, in every correlation."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics._arrays import Array, Value, row_blocks, total, weighted
from ...numerics._correlation import invert_root
from ._correlation_vector import pairs_of
from ._radial import DfTerms, NormalRows, StudentRows
from ._structures import inner

BLOCK_ENTRIES = 2**19


class Block(NamedTuple):
    """Rows with their normal scores and counts of observed values.

    `patterns` (g, d) marks the observed columns, or is None for complete rows. With several
    patterns, `labels` gives each row's.
    """

    rows: slice | Array
    z: Array
    counts: int | Array
    weights: Array | None
    patterns: Array | None = None
    labels: Array | None = None


class BlockState:
    """A block at given values: each row's y = K x, distance q, weight and log-density."""

    def __init__(self, block: Block, corr: Array, whiten: Array, rows: NormalRows | StudentRows):
        self.block, self.rows = block, rows
        if block.patterns is not None:
            # A missing column becomes a row of the identity, and then a row of zeros.
            seen = block.patterns[:, :, None] & block.patterns[:, None, :]
            roots = np.linalg.cholesky(np.where(seen, corr, np.eye(len(corr))))
            whitens = np.array([invert_root(root) for root in roots])
        else:
            whitens = whiten[None]
        log_roots = np.log(whitens.diagonal(axis1=1, axis2=2)).sum(axis=1)
        if block.patterns is not None:
            whitens *= seen
        self.precisions = whitens.transpose(0, 2, 1) @ whitens
        if block.labels is None:
            white = whitens[0] @ rows.x
            self.y, self.q = whitens[0].T @ white, inner(white, white)
        else:
            white = whitens[block.labels] @ rows.x.T[:, :, None]
            self.y, self.q = self.solve(rows.x), np.square(white).sum(axis=(1, 2))
            log_roots = log_roots[block.labels]
        self.log_density = rows.log_density(self.q) + log_roots
        self.weight, self.dweight_dq = rows.weight(self.q)
        self.weighted_y = self.weight * self.y

    @cached_property
    def row_precisions(self) -> Array:
        return self.precisions[self.block.labels]

    def solve(self, x: Array) -> Array:
        if self.block.labels is None:
            return self.precisions[0] @ x
        return (self.row_precisions @ x.T[:, :, None])[:, :, 0].T

    @cached_property
    def in_df(self) -> tuple[DfTerms, Array]:
        """The derivatives in 1 / df, of the log-density and of `weighted_y`."""
        assert isinstance(self.rows, StudentRows)
        dy_dt = self.solve(self.rows.dx_dt)
        terms = self.rows.df_terms(self.q, self.y, dy_dt)
        return terms, terms.dlog_weight * self.weighted_y + self.weight * dy_dt


class Sums:
    """Weighted sums over blocks: the value, and derivatives up to `order`.

    `excess` is the sum of weight y y' - K. Above its diagonal lies the gradient in the pairs.
    """

    def __init__(self, dim: int, order: int, free_corr: bool, free_df: bool) -> None:
        self.pairs, self.order = pairs_of(dim), order
        self.free_corr, self.free_df = free_corr, free_df
        self.value = self.df_gradient = self.df_curvature = 0.0
        self.excess, self._df_cross = np.zeros((2, dim, dim))
        self._waiting: list[tuple[Array, Array]] = []
        self._products: Value = 0.0
        self._fourth: Value = 0.0

    def add(self, state: BlockState) -> None:
        """Add a block.

        With D_a = dP / d(pair a), a row's Hessian is tr(K D_a (K - 2 weight y y') D_b) / 2, summed
        in `_products`, less (dweight / dq) (y' D_a y) (y' D_b y) / 2, summed in `_fourth`.
        """
        weights, y = state.block.weights, state.y
        self.value += float(total(state.log_density, weights))
        if self.free_df:
            terms = state.in_df[0]
            self.df_gradient += float(total(terms.gradient, weights))
            self.df_curvature += float(total(terms.curvature, weights))
        if not self.free_corr:
            return
        weighted_y, index = weighted(state.weighted_y, weights), state.block.labels
        scatter = weighted_y @ y.T
        if index is None:
            sizes = np.array([y.shape[1] if weights is None else weights.sum()])
        else:
            sizes = np.bincount(index, weights)
        self.excess += scatter - np.einsum("g,gij->ij", sizes, state.precisions)
        if self.order < 2:
            return
        pairs = self.pairs
        if index is None:
            scatters = pairs.pack(scatter)
        else:
            starts = np.flatnonzero(np.diff(index, prepend=-1))
            scatters = np.add.reduceat(pairs.pack(weighted_y.T[:, :, None] * y.T[:, None]), starts)
        packed = pairs.pack(state.precisions)
        self._waiting.append((packed, sizes[:, None] / 2 * packed - scatters))
        if index is not None or len(self._waiting) >= 256:
            self._multiply()
        if isinstance(state.rows, StudentRows):
            scaled = y * np.sqrt(weighted(-2 * state.dweight_dq, weights))
            for rows in row_blocks(y.shape[1], max(1024, BLOCK_ENTRIES // 4 // pairs.count)):
                products = scaled[pairs.i, rows] * y[pairs.j, rows]
                self._fourth += products @ products.T
        if self.free_df:
            terms, dweighted_y_dt = state.in_df
            self._df_cross += (
                weighted(dweighted_y_dt, weights) - terms.dlog_weight / 2 * weighted_y
            ) @ y.T

    def _multiply(self) -> None:
        if self._waiting:
            left, right = map(np.concatenate, zip(*self._waiting))
            self._products += left.T @ right
            self._waiting = []

    def derivatives(self) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian in the free parameters."""
        pairs = self.pairs
        p = pairs.count * self.free_corr
        gradient, hessian = np.zeros(p + self.free_df), np.zeros((p + self.free_df,) * 2)
        self._multiply()
        if p and np.ndim(self._products):
            gradient[:p] = pairs.vector(self.excess)
            hessian[:p, :p] = pairs.hessian(self._products)
            hessian[:p, :p] += self._fourth
        if self.free_df:
            gradient[p], hessian[p, p] = self.df_gradient, self.df_curvature
            hessian[p, :p] = hessian[:p, p] = pairs.vector(self._df_cross + self._df_cross.T)[:p]
        return self.value, gradient, hessian
