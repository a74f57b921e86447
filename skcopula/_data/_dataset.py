"""The rows and columns that a fit uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._notes import Note
from ..numerics._arrays import Array, take
from ._columns import Columns
from ._screening import screen
from ._table import Table
from ._validation import check_frequencies, read_weights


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
    """

    table: Table
    values: Array
    weights: Array | None
    kept: Array | None
    constants: dict[int, float]
    active: list[int]
    observed: Array | None
    notes: list[Note]

    @classmethod
    def of(cls, table: Table, sample_weight: Any = None) -> Dataset:
        """Validate the weights, and screen the columns."""
        values, kept = table.values, None
        weights = read_weights(sample_weight, values.shape[1])
        present = values == values
        if weights is not None or not present.all():
            keep = present.any(axis=0) & (True if weights is None else weights > 0)
            if keep.any() and not keep.all():
                kept = np.flatnonzero(keep)
                values, present = values.take(kept, axis=1), present.take(kept, axis=1)
                weights = take(weights, kept)
        if values.shape[1] < 2:
            raise ValueError("A fit needs at least 2 rows with values; got 1 sample.")
        notes = check_frequencies(weights)
        constants, remarks = screen(values, table.columns)
        active = [j for j in range(len(values)) if j not in constants]
        present = present[active] if constants else present
        observed = None if present.all() else present
        return cls(table, values, weights, kept, constants, active, observed, notes + remarks)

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

    def table_weights(self) -> Array:
        """The weight of every row of the table: 0 for those that were left out."""
        weights = np.zeros(self.table.values.shape[1])
        kept = slice(None) if self.kept is None else self.kept
        weights[kept] = 1.0 if self.weights is None else self.weights
        return weights

    def row(self, position: int) -> str:
        """The name, in a message, of one of the kept rows."""
        return self.table.row(int(position if self.kept is None else self.kept[position]))
