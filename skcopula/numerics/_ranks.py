"""Average ranks of one column, and the sums over them that rank corrections need."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ._arrays import Array, weighted


class Ranks:
    """The ranks of values without NaN. Weighted ranks are those of the repeated rows.

    Attributes
    ----------
    distinct : the distinct values, in rising order.
    counts : the total weight of each distinct value.
    size : the total weight.
    """

    def __init__(self, values: Array, weights: Array | None = None) -> None:
        self.weights = weights
        self._order = np.argsort(values)
        ordered = values[self._order]
        self._is_first = np.ones(len(values), dtype=bool)
        np.not_equal(ordered[1:], ordered[:-1], out=self._is_first[1:])
        self._starts = np.flatnonzero(self._is_first)
        self.distinct = ordered[self._starts]
        self.counts = self._tie_sums(np.ones(len(values)) if weights is None else weights)
        self.size = float(self.counts.sum())

    @cached_property
    def index(self) -> Array:
        """For each row, the position of its value in `distinct`."""
        index = np.empty(len(self._order), dtype=np.intp)
        index[self._order] = np.cumsum(self._is_first) - 1
        return index

    @cached_property
    def u(self) -> Array:
        """Average ranks over n + 1."""
        ranks = np.cumsum(self.counts) - (self.counts - 1) / 2
        return (ranks / (self.size + 1))[self.index]

    def upper_sums(self, terms: Array, rows: slice | Array = slice(None)) -> Array:
        """For each row i of `rows`, the sum of w_k terms_k over rows k with y_k > y_i.

        A tie, row i included, counts one half. `terms` has the rows on its last axis.
        """
        sums = self._tie_sums(weighted(terms, self.weights))
        below = np.cumsum(sums, axis=-1)
        index = self.index[rows]
        return below[..., -1:] - below.take(index, axis=-1) + sums.take(index, axis=-1) / 2

    def influence(self, slopes: Array, rows: slice | Array = slice(None)) -> Array:
        """Each row's effect, through the ranks, on a sum whose terms have these slopes in u.

        This is (1/n) sum_k w_k slope_k (1{y_i <= y_k} - u_k), with a tie counting one half.
        """
        centre = weighted(slopes, self.weights) @ self.u
        return (self.upper_sums(slopes, rows) - centre[..., None]) / self.size

    def _tie_sums(self, terms: Array) -> Array:
        ordered = terms.take(self._order, axis=-1)
        if len(self._starts) == len(self._order):
            return ordered
        return np.add.reduceat(ordered, self._starts, axis=-1)
