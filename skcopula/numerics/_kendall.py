"""Kendall's tau of a weighted sample, and each row's share in it, in n log n time."""

from __future__ import annotations

import numpy as np

from ._arrays import Array, average
from ._ranks import Ranks


def kendall_tau(x: Array, y: Array, weights: Array | None = None) -> float:
    """Tau-b of two columns without NaN, with frequency weights; NaN if one is constant."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(tau_with_influence(Ranks(x, weights), Ranks(y, weights), weights)[0])


def tau_with_influence(first: Ranks, second: Ranks, weights: Array | None) -> tuple[float, Array]:
    """Tau-b, and its influence function at each row."""
    # Hoeffding's projections of three U-statistics: concordance, and no tie in either column.
    signs = concordance(first, second, weights)
    untied = [ranks.size - ranks.counts[ranks.index] for ranks in (first, second)]
    means = [average(count, weights) for count in untied]
    scale = np.sqrt(means[0] * means[1])
    tau = average(signs, weights) / scale
    return tau, 2 * signs / scale - tau * (untied[0] / means[0] + untied[1] / means[1])


def concordance(first: Ranks, second: Ranks, weights: Array | None) -> Array:
    """For each row i, sum_k w_k sign(x_i - x_k) sign(y_i - y_k)."""
    cells = Ranks(first.index * len(second.distinct) + second.index, weights)
    x, y = np.divmod(cells.distinct, len(second.distinct))
    everywhere = (2 * np.cumsum(second.counts) - second.counts - second.size)[y]
    # In this order a tie in x looks concordant with every other cell that has that x.
    sums = 2 * _earlier_signs(y, cells.counts) - everywhere - (first.counts[x] - cells.counts)
    return sums[cells.index]


def _earlier_signs(y: Array, weights: Array) -> Array:
    """For each i, the sum over k < i of w_k sign(y_i - y_k), for whole numbers y >= 0.

    Two numbers are compared at the highest bit in which they differ. Splitting by each bit in
    turn keeps those that agree in the higher bits together, and in their first order.
    """
    order, sums = np.arange(len(y)), np.zeros(len(y))
    for bit in reversed(range(int(y.max()).bit_length())):
        is_set = (y >> bit & 1).astype(bool)
        is_first = np.diff(y >> bit + 1, prepend=-1) != 0
        for sign, counted, affected in (1, ~is_set, is_set), (-1, is_set, ~is_set):
            before = np.concatenate([[0.0], np.cumsum(weights * counted)[:-1]])
            sums += sign * affected * (before - np.maximum.accumulate(before * is_first))
        split = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        y, weights, order, sums = y[split], weights[split], order[split], sums[split]
    result = np.empty(len(y))
    result[order] = sums
    return result
