"""The rows and columns that a fit uses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._families._observations import Bounds
from .._notes import Note
from ..numerics._arrays import Array, take
from ..numerics._row_dependence import INDEPENDENT, Sampling
from ._category_order import with_fitted_levels
from ._columns import Columns
from ._screening import screen
from ._table import Table, bounds_at
from ._validation import check_frequencies, read_table, read_weights, row_order_remarks


@dataclass(frozen=True)
class Dataset:
    """A table without its rows of weight 0 and its rows that are all NaN.

    Attributes
    ----------
    table : the whole table, as it was given.
    values, weights : the (d, n) values and the weights of the rows that are kept.
    kept : the positions of those rows in the table, or None for all.
    constants : the values of the constant columns, by position.
    active : the positions of the other columns, which the copula joins.
    observed : the (len(active), n) mask of their values that are present, or None if all are.
    notes : remarks on the data.
    sampling : how the kept rows depend on each other.
    """

    table: Table
    values: Array
    weights: Array | None
    kept: Array | None
    constants: dict[int, float]
    active: list[int]
    observed: Array | None
    notes: list[Note]
    sampling: Sampling = INDEPENDENT

    @classmethod
    def of(cls, table: Table, sample_weight: Any = None) -> Dataset:
        """Validate the weights, and screen the columns."""
        weights = read_weights(sample_weight, table.n_rows)
        table = with_fitted_levels(table, weights)
        values, kept = table.values, None
        present = values == values
        is_complete = np.count_nonzero(present) == present.size
        if weights is not None or not is_complete:
            keep = present.any(axis=0) & (True if weights is None else weights > 0)
            if keep.any() and not keep.all():
                kept = np.flatnonzero(keep)
                values, present = values.take(kept, axis=1), present.take(kept, axis=1)
                weights = take(weights, kept)
        if values.shape[1] < 2:
            raise ValueError("A fit needs at least 2 rows with values; got 1 sample.")
        notes = check_frequencies(weights) + row_order_remarks(
            table, sample_weight, "sample_weight"
        )
        bounds = table.bounds if kept is None else bounds_at(table.bounds, kept)
        constants, remarks = screen(values, table.columns, bounds)
        active = [j for j in range(len(values)) if j not in constants]
        present = present[active] if constants else present
        observed = None if is_complete or present.all() else present
        return cls(table, values, weights, kept, constants, active, observed, notes + remarks)

    @classmethod
    def read(cls, estimator: Any, X: Any, sample_weight: Any = None) -> Dataset:
        """The start of every `fit`: read X, and record its columns on the estimator."""
        table = read_table(estimator, X, reset=True, sample_weight=sample_weight)
        return cls.of(table, sample_weight)

    @cached_property
    def bounds(self) -> dict[int, Bounds]:
        """By position, the bounds in the kept rows of each column that has a censored cell."""
        return bounds_at(self.table.bounds, slice(None) if self.kept is None else self.kept)

    @property
    def columns(self) -> Columns:
        return self.table.columns

    @property
    def n_rows(self) -> int:
        return self.values.shape[1]

    @property
    def size(self) -> float:
        """The number of observations: the rows' total weight."""
        return float(self.n_rows if self.weights is None else self.weights.sum())

    def column(self, position: int) -> tuple[Array, Array | None, Array | None]:
        """A column's observed values, their weights, and their rows (None for all)."""
        x = self.values[position]
        if self.observed is None and position not in self.constants:
            return x, self.weights, None
        rows = np.flatnonzero(x == x)
        if len(rows) == len(x):
            return x, self.weights, None
        return x[rows], take(self.weights, rows), rows

    def column_bounds(self, position: int) -> Bounds | None:
        """The bounds of the values that `column` gives, or None if all are exact."""
        bounds = self.bounds.get(position) if self.table.bounds else None
        return None if bounds is None else bounds.rows(~np.isnan(self.values[position]))

    def table_weights(self) -> Array:
        """The weight of every row of the table: 0 for those that were left out."""
        weights = np.zeros(self.table.values.shape[1])
        kept = slice(None) if self.kept is None else self.kept
        weights[kept] = 1.0 if self.weights is None else self.weights
        return weights

    def row(self, position: int) -> str:
        """The name, in a message, of one of the kept rows."""
        return self.table.row(int(position if self.kept is None else self.kept[position]))
