"""The order that a fit gives the levels of an unordered category.

A copula sees a category as a cut-up latent variable, so it captures only dependence that is
monotone in the levels' order. The order chosen is that of the level scores which have the largest
sum of squared correlations with the other columns (optimal scaling; Gifi, 1990). Sorting by noise
would invent dependence, so only the columns that pass a test of association count. If none does,
the commonest level comes first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..numerics._arrays import Array
from ._table import Table

_SIGNIFICANCE = 0.005  # Over all the other columns together.
_MAX_CELLS = 10**6  # Of the contingency table of two unordered columns.


def with_fitted_levels(table: Table, weights: Array | None) -> Table:
    """The table with its categories ordered, and their unseen levels noted, for a fit.

    A category that a fit has already ordered keeps its order, as in a bootstrap.
    """
    if not table.columns.categories:
        return table
    types, values = list(table.columns.types), table.values.copy()
    weights = np.ones(table.n_rows) if weights is None else weights
    counts = {
        j: _counts(values[j], weights, len(types[j].levels)) for j in table.columns.categories
    }
    pending = {
        j: len(count)
        for j, count in counts.items()
        if not types[j].is_ordered and types[j].unseen is None and np.count_nonzero(count) > 2
    }
    others = [j for j in range(len(values)) if pending and j not in pending]
    scores = [_normal_scores(values[j], weights) for j in others]
    for j in list(pending):
        del pending[j]
        nominal = [(values[k], size) for k, size in pending.items()]
        order = _order(values[j], counts[j], weights, scores, nominal)
        present = values[j] == values[j]
        values[j, present] = np.argsort(order)[values[j, present].astype(int)]
        types[j] = replace(types[j], levels=tuple(types[j].levels[k] for k in order))
        counts[j] = counts[j][order]
        scores.append(_normal_scores(values[j], weights))
    for j, count in counts.items():
        types[j] = replace(types[j], unseen=tuple(np.flatnonzero(count == 0).tolist()))
    return replace(table, values=values, columns=table.columns.with_types(types))


def _counts(codes: Array, weights: Array, size: int) -> Array:
    present = codes == codes
    return np.bincount(codes[present].astype(int), weights[present], size)


def _normal_scores(x: Array, weights: Array) -> Array:
    """The normal quantile at the middle of each value's share of the weight; NaN where missing."""
    present, scores = (x == x) & (weights > 0), np.full(len(x), np.nan)
    inverse = np.unique(x[present], return_inverse=True)[1]
    counts = np.bincount(inverse, weights[present])
    scores[present] = special.ndtri((counts.cumsum() - counts / 2) / counts.sum())[inverse]
    return scores


def _order(
    codes: Array,
    counts: Array,
    weights: Array,
    scores: list[Array],
    nominal: list[tuple[Array, int]],
) -> Array:
    """The old codes in their new order, given ordered columns' scores and unordered ones' codes."""
    size = len(counts)
    tests = [_against_scores(codes, size, z, weights) for z in scores]
    tests += [_against_levels(codes, size, *other, weights) for other in nominal]
    blocks = [block for block, p_value in tests if p_value < _SIGNIFICANCE / len(tests)]
    if not blocks:
        return np.argsort(-counts, kind="stable")
    left, _, right = np.linalg.svd(np.hstack(blocks), full_matrices=False)
    # The sign makes the strongest dependence positive, which most families need.
    sign = np.sign(right[0, np.abs(right[0]).argmax()])
    with np.errstate(all="ignore"):
        level_scores = np.where(counts > 0, sign * left[:, 0] / np.sqrt(counts), np.inf)
    return np.argsort(level_scores, kind="stable")


def _against_scores(codes: Array, size: int, z: Array, weights: Array) -> tuple[Array, float]:
    """Each level's standardised sum of z, as a column, and van der Waerden's p-value."""
    both = (codes == codes) & (z == z)
    codes, z, weights = codes[both].astype(int), z[both], weights[both]
    counts = np.bincount(codes, weights, size)
    if np.count_nonzero(counts) < 2 or z.min() == z.max():
        return np.zeros((size, 1)), 1.0
    z = z - np.average(z, weights=weights)
    expected_squares = counts * np.average(z**2, weights=weights)
    sums = np.bincount(codes, weights * z, size) / np.sqrt(
        np.where(counts > 0, expected_squares, 1)
    )
    return sums[:, None], special.chdtrc(np.count_nonzero(counts) - 1, sums @ sums)


def _against_levels(
    codes: Array, size: int, other: Array, other_size: int, weights: Array
) -> tuple[Array, float]:
    """The Pearson residuals of a contingency table, and the p-value of its chi-squared test."""
    both = (codes == codes) & (other == other) & (weights > 0)
    if size * other_size > _MAX_CELLS or not both.any():
        return np.zeros((size, 1)), 1.0
    cells = (codes[both] * other_size + other[both]).astype(int)
    observed = np.bincount(cells, weights[both], size * other_size).reshape(size, other_size)
    rows, columns = observed.sum(axis=1), observed.sum(axis=0)
    expected = np.outer(rows, columns) / rows.sum()
    residuals = (observed - expected) / np.sqrt(np.where(expected > 0, expected, 1))
    df = (np.count_nonzero(rows) - 1) * (np.count_nonzero(columns) - 1)
    return residuals, special.chdtrc(df, np.square(residuals).sum()) if df else 1.0
