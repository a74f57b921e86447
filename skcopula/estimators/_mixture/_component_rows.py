"""The weighted rows to which a mixture, and each of its components, is fitted."""

from __future__ import annotations

import numpy as np

from ..._data._dataset import Dataset
from ..._data._table import Table, bounds_at
from ...numerics._arrays import Array

_LEAST_SHARE = 1e-5  # A row with less probability of a component is left out of its fit.
_PRIOR_WEIGHT = 0.5
_PRIOR_ROWS = 24


def weights_of(data: Dataset) -> Array:
    return np.ones(data.n_rows) if data.weights is None else data.weights


def distinct_rows(data: Dataset) -> Dataset:
    """Equal rows as one weighted row, sorted: neither order nor repetition then affects a fit."""
    ends = [end for bounds in data.bounds.values() for end in bounds]
    cells = np.vstack([data.values, *ends])
    order = np.lexsort(cells)
    before, after = cells[:, order[:-1]], cells[:, order[1:]]
    differs = ((before != after) & ((before == before) | (after == after))).any(axis=0)
    first = np.flatnonzero(np.append(True, differs))
    return _rows(data, order[first], np.add.reduceat(weights_of(data)[order], first))


def subsample(data: Dataset, size: int, rng: np.random.Generator) -> Dataset:
    """About `size` of the rows, drawn by their weights; the data themselves if they are fewer."""
    if data.n_rows <= size:
        return data
    rows, counts = np.unique(_stratified(weights_of(data), rng.random(size)), return_counts=True)
    return _rows(data, rows, counts * min(1.0, data.size / size))


def component_rows(
    data: Dataset, shares: Array, atoms: dict[int, tuple[str, Array]] | None = None
) -> Dataset:
    """The rows weighted by their probabilities of a component, with a weak prior for `atoms`.

    `atoms` gives each discrete column's kind and distinct values. The prior is half a row in all:
    copies of the component's rows with other values in those columns. No level then has the
    probability 0, and a column that is constant in the component is independent of the others.
    """
    rows = np.flatnonzero(shares > _LEAST_SHARE)
    weights = weights_of(data)[rows] * shares[rows]
    if not atoms:
        return _rows(data, rows, weights)
    count = max([_PRIOR_ROWS] + [len(x) for kind, x in atoms.values() if kind == "levels"])
    copies = rows[_stratified(weights, np.full(count, 0.5))]
    values = data.values[:, np.append(rows, copies)]
    rng = np.random.default_rng(0)
    for j, (kind, distinct) in atoms.items():
        x, k = values[j, len(rows) :], rng.permutation(count)
        if kind == "levels":
            others = distinct[k % len(distinct)]
        elif kind == "count":  # A far count would pass for overdispersion, so take a neighbour.
            others = distinct.take(distinct.searchsorted(x) + 2 * (k % 2) - 1, mode="clip")
        else:
            positive = distinct[distinct != 0]
            others = np.where(x == 0, positive[k * len(positive) // count], 0.0)
        x[:] = x if j in data.bounds else others
    weights = np.append(weights, np.full(count, _PRIOR_WEIGHT / count))
    return _rows(data, np.append(rows, copies), weights, values)


def _stratified(weights: Array, offsets: Array) -> Array:
    """One row from each of as many equal slices of the total weight as there are offsets."""
    ends, size = np.cumsum(weights), len(offsets)
    return ends[:-1].searchsorted((np.arange(size) + offsets) * (ends[-1] / size))


def _rows(data: Dataset, rows: Array, weights: Array, values: Array | None = None) -> Dataset:
    """Some rows with new weights. The columns keep their roles, and are not screened again."""
    values = data.values.take(rows, axis=1) if values is None else values
    table = Table(values, data.columns, None, bounds_at(data.bounds, rows))
    present = ~np.isnan(values[data.active])
    observed = None if present.all() else present
    return Dataset(table, values, weights, None, data.constants, data.active, observed, [])
