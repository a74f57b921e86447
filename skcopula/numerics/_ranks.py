"""Average ranks of one column, and the sums over them that rank corrections need."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special
from scipy.sparse import csc_array

from ._arrays import BLOCK_ROWS, Array, Value, weighted


class Ranks:
    """The ranks of values without NaN. Weighted ranks are those of the repeated rows.

    Attributes
    ----------
    distinct : the distinct values, in rising order.
    index : for each row, the position of its value in `distinct`.
    counts : the total weight of each distinct value.
    size : the total weight.
    """

    def __init__(self, values: Array, weights: Array | None = None) -> None:
        self.weights = weights
        order, ordered = sort_with_order(values)
        is_first = np.ones(len(values), dtype=bool)
        np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
        self.distinct = ordered[is_first]
        self.index = np.empty(len(values), dtype=np.intp)
        self.index[order] = np.cumsum(is_first) - 1
        if weights is None and len(self.distinct) == len(values):
            self.counts: Array = np.ones(len(values))
        else:
            self.counts = np.bincount(self.index, weights).astype(float)
        self.size = float(self.counts.sum())

    @cached_property
    def u(self) -> Array:
        """Average ranks over n + 1."""
        if self.weights is None and len(self.distinct) == len(self.index):
            return (self.index + 1) / (self.size + 1)
        return (midranks(self.counts) / (self.size + 1)).take(self.index)

    def influence(
        self,
        derivatives: Array,
        rows: slice = slice(None),
        factors: Value = 1.0,
        tie_share: Value = 0.5,
        u: Array | None = None,
    ) -> Array:
        """The effect of each of `rows`, through the ranks, on sums with these derivatives in u.

        For row i it is (1/n) sum_k w_k derivative_k (1{y_i <= y_k} - u_k), where a tie counts as
        `tie_share`: one half for average ranks, 1 for P(Y <= y) and 0 for P(Y < y). That share
        is a number or has one entry a row, and `u` holds the probabilities that go with it.
        `derivatives` is (n,) or (p, n). `factors` multiplies each row's, which saves a copy.
        """
        n, own = len(self.index), self.index[rows]
        shares = weighted(np.broadcast_to(factors, n) / self.size, self.weights)
        bins, n_bins = self.index, len(self.distinct)
        if len(own) < n:
            # All the values between two of the wanted ones can share a bin.
            wanted = np.zeros(n_bins, dtype=np.intp)
            wanted[own] = 1
            merged = 2 * np.cumsum(wanted) - wanted
            bins, own, n_bins = merged[bins], merged[own], merged[-1] + 1
        if np.ndim(tie_share):
            by_bin = np.zeros(n_bins)
            by_bin[own] = tie_share[rows]
            tie_share = by_bin
        terms = derivatives.reshape(-1, n)
        if len(own) == n or len(terms) <= 2:
            all_sums = (np.bincount(bins, term * shares, n_bins) for term in terms)
        else:
            all_sums = (csc_array((shares, bins, np.arange(n + 1)), shape=(n_bins, n)) @ terms.T).T
        effects = np.empty((len(terms), len(own)))
        levels = terms @ (shares * (1 - (self.u if u is None else u)))
        for effect, sums, level in zip(effects, all_sums, levels):
            above = sums * tie_share
            above -= np.cumsum(sums)
            above.take(own, out=effect, mode="clip")
            effect += level
        return effects.reshape(*derivatives.shape[:-1], len(own))


def tie_losses(counts: Array) -> Array:
    """For each distinct value, the variance of a normal score that is lost within its tie.

    A tie spans the normal quantiles a to b and has the share w. The loss is w Var(Z | a < Z < b),
    so the losses add up to 1 for a constant column and to nearly 0 for a continuous one.
    """
    edges = np.concatenate([[0.0], np.cumsum(counts)])
    z = np.clip(special.ndtri(edges / edges[-1]), -38, 38)
    density, shares = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), counts / edges[-1]
    return np.maximum(shares - np.diff(z * density) - np.diff(density) ** 2 / shares, 0.0)


def midranks(counts: Array) -> Array:
    """The average rank of each distinct value, from their counts in rising order of value."""
    return np.cumsum(counts, axis=-1) - (counts - 1) / 2


def sort_with_order(values: Array) -> tuple[Array, Array]:
    """`np.argsort(values)`, and the values in that order.

    On a long column `argsort` leaves the cache at every comparison, and a plain sort does not. So
    each value carries its row in place of its last bits, and a second sort, with little left to
    do, orders the values that differ in those bits alone.
    """
    if len(values) <= BLOCK_ROWS:
        order = np.argsort(values)
        return order, values.take(order)
    last = (1 << len(values).bit_length()) - 1
    keys = values.astype(float).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # Now they rise as the values do.
    keys &= ~last
    keys |= np.arange(len(values))
    keys.sort()
    keys &= last
    nearly = values.take(keys)
    rest = np.argsort(nearly, kind="stable")
    return keys.take(rest), nearly.take(rest)
