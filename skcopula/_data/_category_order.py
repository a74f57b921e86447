"""The order that a fit gives the levels of an unordered category.

A copula sees a category as a cut-up latent variable, so it captures only dependence that is
monotone in the levels' order. The order chosen is that of the level scores which have the largest
sum of squared correlations with the other columns (optimal scaling; Gifi, 1990). Sorting by noise
would invent dependence, so only the columns that pass a test of association count. If none does,
the commonest level comes first. Where rows are dependent, or weights are a survey's, each test's
statistic is divided by its mean design effect (Rao and Scott, 1981).
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..numerics._arrays import Array, Value, take
from ._table import Table

_SIGNIFICANCE = 0.005  # Over all the other columns together.
_MAX_CELLS = 10**6  # Of the contingency table of two unordered columns.


def with_fitted_levels(
    table: Table, weights: Array | None, covariance: Any = "independent", clusters: Any = None
) -> Table:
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
    groups = _independent_groups(table.n_rows, covariance, clusters) if pending else None
    for j in list(pending):
        del pending[j]
        nominal = [(values[k], size) for k, size in pending.items()]
        order = _order(values[j], counts[j], weights, groups, scores, nominal)
        present = values[j] == values[j]
        values[j, present] = np.argsort(order)[values[j, present].astype(int)]
        types[j] = replace(types[j], levels=tuple(types[j].levels[k] for k in order))
        counts[j] = counts[j][order]
        scores.append(_normal_scores(values[j], weights))
    for j, count in counts.items():
        types[j] = replace(types[j], unseen=tuple(np.flatnonzero(count == 0).tolist()))
    return replace(table, values=values, columns=table.columns.with_types(types))


def _independent_groups(n_rows: int, covariance: Any, clusters: Any) -> Array | None:
    """Each row's group, unless every unit of weight is an observation. The fit checks the rest."""
    if np.iterable(clusters):
        with contextlib.suppress(TypeError):
            codes = pd.factorize(pd.Series(list(clusters), dtype=object))[0]
            return codes if len(codes) == n_rows else None
    lengths = {"survey": 1, "serial": round(n_rows**0.5)}
    length = lengths.get(covariance) if isinstance(covariance, str) else None
    return None if length is None else np.arange(n_rows) // length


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
    groups: Array | None,
    scores: list[Array],
    nominal: list[tuple[Array, int]],
) -> Array:
    """The old codes in their new order, given ordered columns' scores and unordered ones' codes."""
    size = len(counts)
    tests = [_against_scores(codes, size, z, weights, groups) for z in scores]
    tests += [_against_levels(codes, size, *other, weights, groups) for other in nominal]
    blocks = [block for block, p_value in tests if p_value < _SIGNIFICANCE / len(tests)]
    if not blocks:
        return np.argsort(-counts, kind="stable")
    left, _, right = np.linalg.svd(np.hstack(blocks), full_matrices=False)
    # The sign makes the strongest dependence positive, which most families need.
    sign = np.sign(right[0, np.abs(right[0]).argmax()])
    with np.errstate(all="ignore"):
        level_scores = np.where(counts > 0, sign * left[:, 0] / np.sqrt(counts), np.inf)
    return np.argsort(level_scores, kind="stable")


def _against_scores(
    codes: Array, size: int, z: Array, weights: Array, groups: Array | None
) -> tuple[Array, float]:
    """Each level's standardised sum of z, as a column, and van der Waerden's p-value."""
    both = (codes == codes) & (z == z)
    codes, z, weights, groups = codes[both].astype(int), z[both], weights[both], take(groups, both)
    counts = np.bincount(codes, weights, size)
    if np.count_nonzero(counts) < 2 or z.min() == z.max():
        return np.zeros((size, 1)), 1.0
    z = z - np.average(z, weights=weights)
    terms = weights * z / np.sqrt(np.average(z**2, weights=weights))
    by_level = terms / np.sqrt(counts[codes])
    sums = np.bincount(codes, by_level, size)
    df = expected = np.count_nonzero(counts) - 1
    if groups is not None:
        expected = _squares(groups, codes, by_level) - _squares(groups, 0, terms) / counts.sum()
    return sums[:, None], _p_value(sums, df, expected, groups)


def _against_levels(
    codes: Array, size: int, other: Array, other_size: int, weights: Array, groups: Array | None
) -> tuple[Array, float]:
    """The Pearson residuals of a contingency table, and the p-value of its chi-squared test."""
    both = (codes == codes) & (other == other) & (weights > 0)
    if size * other_size > _MAX_CELLS or not both.any():
        return np.zeros((size, 1)), 1.0
    codes, other, weights = codes[both].astype(int), other[both].astype(int), weights[both]
    cells, total = codes * other_size + other, weights.sum()
    observed = np.bincount(cells, weights, size * other_size).reshape(size, other_size)
    rows, columns = observed.sum(axis=1), observed.sum(axis=0)
    fitted = np.outer(rows, columns) / total
    residuals = (observed - fitted) / np.sqrt(np.where(fitted > 0, fitted, 1))
    df = expected = (np.count_nonzero(rows) - 1) * (np.count_nonzero(columns) - 1)
    if groups is not None:  # A group's own table, less its two margins.
        groups = groups[both]
        expected = (
            _squares(groups, cells, weights / np.sqrt(fitted[codes, other]))
            - _squares(groups, codes, weights / np.sqrt(rows[codes]))
            - _squares(groups, other, weights / np.sqrt(columns[other]))
            + _squares(groups, 0, weights) / total
        )
    return residuals, _p_value(residuals, df, expected, groups)


def _squares(groups: Array, codes: Array | int, terms: Array) -> float:
    """Sum the terms for each code within each group, and add up the squares of those sums."""
    keys = np.unique(groups * (np.max(codes) + 1) + codes, return_inverse=True)[1]
    return float(np.square(np.bincount(keys, terms)).sum())


def _p_value(residuals: Array, df: Value, expected: Value, groups: Array | None) -> float:
    """Of a sum of squares that is `expected` without association.

    The groups' sums hold any association too. So they are centred, and give an F test: otherwise
    a few groups could show no association, however strong.
    """
    if not (df and expected > 0):
        return 1.0
    squares = np.square(residuals).sum()
    if groups is None:
        return special.chdtrc(df, squares)
    count = len(np.unique(groups))
    if count < 2:
        return 1.0
    scatter = max(expected - squares / count, 1e-12 * expected) * count / (count - 1)
    return special.fdtrc(df, df * (count - 1), squares / scatter)
