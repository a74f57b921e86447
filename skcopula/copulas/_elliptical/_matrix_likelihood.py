"""The likelihood of an elliptical copula in every entry of its correlation matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._families._likelihood import FreeValues
from ..._families._uniforms import Uniforms
from ...numerics._arrays import (
    BLOCK_ROWS,
    Array,
    Value,
    mask_patterns,
    row_blocks,
    take,
    weighted,
)
from ...numerics._correlation import cholesky, invert_root
from ...numerics._newton import MAX_ITER, TOL, Optimum, Region
from ...numerics._rectangle._gradient import correlation_gradient
from .._likelihood import CopulaLikelihood, CopulaTerms
from ._correlation_vector import PairParameters, pairs_of
from ._matrix_search import MatrixSearch
from ._matrix_sums import BLOCK_ENTRIES, Block, BlockState, Sums
from ._radial import StudentRows

if TYPE_CHECKING:
    from ._base import Elliptical

_COMMON_PATTERN = 64
"""With this many rows, a pattern of missing values is worth a block of its own."""


class MatrixLikelihood(CopulaLikelihood):
    """t holds the correlations unless they are fixed, and then 1 / df if that is free."""

    family: Elliptical

    def __init__(
        self, family: Elliptical, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> None:
        super().__init__(family, U, observed, weights)
        self.dim = U.shape[0]
        self.pairs = pairs_of(self.dim)
        self.others = FreeValues(family.parameters[1:], family._given())
        self.free_corr, self.free_df = family.corr is None, bool(self.others.parameters)
        self.n_corr = self.pairs.count if self.free_corr else 0
        self.parameters = self.others.parameters
        if self.free_corr:
            self.parameters = PairParameters(self.pairs, self.parameters)

    def corr(self, t: Array) -> Array:
        """The correlation matrix at t."""
        if self.free_corr:
            return self.pairs.matrix(t[: self.n_corr])
        return self.family.correlation_matrix(self.dim)

    def fitted(self, t: Array) -> Elliptical:
        values: dict[str, Value] = dict(self.others.named(t[self.n_corr :]))
        if self.free_corr:
            is_matrix = self.family.structure == "unstructured"
            values["corr"] = self.corr(t) if is_matrix else float(t[0])
        return self.family._with(values)

    @cached_property
    def region(self) -> Region:
        lower, upper = np.full(len(self.parameters), -1.0), np.ones(len(self.parameters))
        if self.free_df:
            lower[-1], upper[-1] = self.parameters[-1].box
        return Region(lower, upper)

    def natural(self, t: Array) -> Array:
        values = t.copy()
        if self.free_df:
            values[-1] = self.parameters[-1].coordinate.value(t[-1])
        return values

    def link_derivatives(self, t: Array) -> Array:
        derivatives = np.ones(len(t))
        if self.free_df:
            derivatives[-1] = self.parameters[-1].coordinate.derivative(t[-1])
        return derivatives

    def involves(self, columns: Sequence[int]) -> Array:
        is_chosen, result = np.zeros(self.dim, dtype=bool), super().involves(columns)
        is_chosen[columns] = True
        result[: self.n_corr] = (is_chosen[self.pairs.i] & is_chosen[self.pairs.j])[: self.n_corr]
        return result

    def box_gradient(
        self, t: Array, columns: Sequence[int], lower: Uniforms, upper: Uniforms
    ) -> Array:
        gradient = super().box_gradient(t, columns, lower, upper)
        if self.free_corr and len(columns) > 1:
            z = np.hstack([lower.normal, upper.normal])
            finite, others = np.isfinite(z), self.others.values(t[self.n_corr :])
            z[finite] = self.family._rows(z[finite][None], 1, False, *others).x[0]
            cells, in_corr = np.ix_(columns, columns), np.zeros((self.dim, self.dim))
            in_corr[cells] = correlation_gradient(z[:, 0], z[:, 1], self.corr(t)[cells], *others)
            gradient[: self.n_corr] = self.pairs.vector(in_corr)
        return gradient

    @cached_property
    def blocks(self) -> list[Block]:
        """The rows with at least two values, grouped so that each submatrix is inverted once."""
        d, observed = self.dim, self.observed
        size = max(2048, min(BLOCK_ROWS, 2 * BLOCK_ROWS // d))
        if observed is None:
            z = self.U.normal
            return [
                Block(b, z[:, b], d, take(self.weights, b)) for b in row_blocks(z.shape[1], size)
            ]
        counts = observed.sum(axis=0)
        groups = [rows for _, rows in mask_patterns(observed) if counts[rows[0]] > 1]
        order = np.concatenate([np.empty(0, np.intp), *groups])
        sizes = np.array([len(rows) for rows in groups], np.intp)
        starts, labels = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
        columns, blocks = [column.normal for column in self.U.columns], []

        def scores(rows: Array) -> Array:
            return np.where(observed.take(rows, axis=1), [z.take(rows) for z in columns], 0.0)

        for start, length in zip(*(a[sizes >= _COMMON_PATTERN] for a in (starts, sizes))):
            for block in row_blocks(length, size):
                rows = order[start : start + length][block]
                count = int(counts[rows[0]])
                pattern = observed[:, rows[:1]].T if count < d else None
                blocks.append(Block(rows, scores(rows), count, take(self.weights, rows), pattern))
        rare = np.flatnonzero(sizes[labels] < _COMMON_PATTERN)
        for block in row_blocks(len(rare), max(1, BLOCK_ENTRIES // d**2)) if len(rare) else ():
            rows = order[rare[block]]
            _, first, index = np.unique(labels[rare[block]], return_index=True, return_inverse=True)
            weights, patterns = take(self.weights, rows), observed[:, rows[first]].T
            blocks.append(Block(rows, scores(rows), counts[rows], weights, patterns, index))
        return blocks

    def states(self, t: Array, with_df: bool) -> Iterator[BlockState]:
        """Each block at t; raises LinAlgError if the matrix is not positive definite."""
        corr, others = self.corr(t), self.others.values(t[self.n_corr :])
        root = cholesky(corr)
        if root is None or not all(value > 0 for value in others):
            raise np.linalg.LinAlgError("The correlation matrix is not positive definite.")
        whiten = invert_root(root)
        for block in self.blocks:
            rows = self.family._rows(block.z, block.counts, with_df, *others)
            yield BlockState(block, corr, whiten, rows)

    def sums(self, t: Array, order: int, free_corr: bool = True) -> Sums:
        """One pass over the rows. The value is -inf if t is infeasible."""
        sums = Sums(self.dim, order, self.free_corr and free_corr, self.free_df)
        try:
            for state in self.states(t, self.free_df):
                sums.add(state)
        except np.linalg.LinAlgError:
            sums.value = -math.inf
        return sums

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        return self.sums(t, 2).derivatives()

    def log_density(self, t: Array) -> Array:
        result = np.zeros(self.n_rows)
        try:
            for state in self.states(t, False):
                result[state.block.rows] = state.log_density
        except np.linalg.LinAlgError:
            result[:] = -math.inf
        return result

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            return MatrixSearch(self).start()

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if not self.n_corr:
            return super().maximize(start, max_iter, tol)
        with np.errstate(all="ignore"):
            return MatrixSearch(self).maximize(start, max_iter, tol)

    def terms(self, t: Array) -> CopulaTerms:
        return MatrixTerms(self, t)


class MatrixTerms(CopulaTerms):
    """Keeps a few numbers for each cell and one precision matrix for each pattern.

    A row's score in the pair (i, j) is weight y_i y_j - K_ij; the rest follows from that.
    Inner loops can leave out the Hessian, with `order` 1, or the derivatives `in_logits`.
    """

    def __init__(
        self, likelihood: MatrixLikelihood, t: Array, order: int = 2, in_logits: bool = True
    ) -> None:
        U, (d, n) = likelihood.U, likelihood.U.shape
        self.weights, self._pairs = likelihood.weights, likelihood.pairs
        self._n_corr, self._free_df = likelihood.n_corr, likelihood.free_df
        self.dlogc_dlogit, self._y, self._dx_dlogit, self._df_mixed = np.zeros((4, d, n))
        self._weight, self._dweight_dq, self._df_scores = np.zeros((3, n))
        self._pattern = np.zeros(n, np.intp)  # Rows with under two values keep K = 0.
        precisions, count = [self._pairs.pack(np.zeros((d, d)))], 1
        sums = Sums(d, order, likelihood.free_corr, likelihood.free_df)
        for state in likelihood.states(t, self._free_df):
            sums.add(state)
            rows, index = state.block.rows, state.block.labels
            self._y[:, rows] = state.y
            self._weight[rows], self._dweight_dq[rows] = state.weight, state.dweight_dq
            self._pattern[rows] = count if index is None else count + index
            precisions.append(self._pairs.pack(state.precisions))
            count += len(state.precisions)
            if self._free_df:
                self._df_scores[rows] = state.in_df[0].gradient
            if not in_logits:
                continue
            first, dx_dlogit = state.rows.in_logits(U.rows(rows), state.weighted_y)
            self.dlogc_dlogit[:, rows], self._dx_dlogit[:, rows] = first, dx_dlogit
            if self._free_df:
                assert isinstance(state.rows, StudentRows)
                self._df_mixed[:, rows] = state.rows.df_mixed(first, dx_dlogit, state.in_df[1])
        self._precisions = np.concatenate(precisions).T
        self.value, self.gradient, self.hessian = sums.derivatives()

    def scores(self, rows: slice) -> Array:
        y, p = self._y[:, rows], self._n_corr
        scores = np.empty((p + self._free_df, y.shape[1]))
        if p:
            np.multiply((self._weight[rows] * y)[self._pairs.i], y[self._pairs.j], out=scores[:p])
            scores[:p] -= self._precisions[:p, self._pattern[rows]]
        scores[p:] = self._df_scores[rows]
        return scores

    def _mixed_factors(self, column: int) -> Array:
        """The (d, n) array a for which the mixed derivative of pair (i, j) is a_i y_j + a_j y_i."""
        factors = self._precisions[self._pairs.position[column]].take(self._pattern, axis=1)
        factors *= self._weight * self._dx_dlogit[column]
        along_y = self._dweight_dq * self._y[column] * self._dx_dlogit[column]
        for own, y in zip(factors, self._y):
            own += along_y * y
        return factors

    def mixed(self, column: int) -> Array:
        return np.concatenate([self._y[:0], *self.mixed_parts(column)])

    def mixed_parts(self, column: int) -> Iterator[Array]:
        if self._n_corr:
            y, factors = self._y, self._mixed_factors(column)
            for i in range(len(y) - 1):
                part = factors[i] * y[i + 1 :]
                for pair, other in zip(part, factors[i + 1 :]):
                    pair += y[i] * other
                yield part
        if self._free_df:
            yield self._df_mixed[column][None]

    def cross(self, column: int, jacobian: Array) -> Array:
        jacobian, p = weighted(jacobian, self.weights), self._n_corr
        cross = np.empty((p + self._free_df, len(jacobian)))
        if p:
            factors, blocks = self._mixed_factors(column), row_blocks(jacobian.shape[1])
            for a, factor in enumerate(jacobian):
                half: Value = sum((factors[:, b] * factor[b]) @ self._y[:, b].T for b in blocks)
                cross[:p, a] = self._pairs.vector(half + half.T)
        cross[p:] = jacobian @ self._df_mixed[column]
        return cross
