"""Any table as float64 columns. Every input of the package passes through here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._families._observations import Bounds
from .._notes import listing
from ..numerics._arrays import Array
from ._censoring import to_intervals
from ._columns import Columns
from ._reading import read
from ._types import FLOAT


@dataclass(frozen=True)
class Table:
    """A private copy of the user's table.

    Attributes
    ----------
    values : (d, n) floats, with NaN where a value is missing. A category is its code, and a
        censored cell a stand-in: its finite end, or its midpoint.
    columns : their labels and types.
    index : the rows' labels, if they came in a pandas frame.
    bounds : by position, for the columns that have a censored cell; NaN where one is missing.
    """

    values: Array
    columns: Columns
    index: pd.Index | None = None
    bounds: Mapping[int, Bounds] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", self.bounds or {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"bounds": {}} | state)

    @property
    def n_rows(self) -> int:
        return self.values.shape[-1]

    def row(self, position: int) -> str:
        """A row's name in a message: its position, and its label if that is something else."""
        label = position if self.index is None else self.index[position]
        return f"row {position}" + ("" if str(label) == str(position) else f", at {label}")

    def rows(self, rows: slice | Array) -> Table:
        """Some rows."""
        index = None if self.index is None else self.index[rows]
        return Table(self.values[:, rows], self.columns, index, bounds_at(self.bounds, rows))

    def select(self, positions: Iterable[int]) -> Table:
        """Some columns, in the order given."""
        chosen = list(positions)
        bounds = {k: self.bounds[j] for k, j in enumerate(chosen) if j in self.bounds}
        return Table(self.values[chosen], self.columns.select(chosen), self.index, bounds)

    def frame(self) -> Any:
        """The table in the form in which a user would give it, with labels and intervals."""
        if not self.bounds:
            return self.columns.frame(self.values, self.index)
        frame = replace(self.columns, kind="pandas").frame(self.values, self.index)
        for j, bounds in self.bounds.items():
            frame.isetitem(j, to_intervals(bounds))
        return frame if self.columns.are_named else frame.to_numpy(dtype=object)

    def refuse(self, bad: Array, problem: str, cure: str) -> None:
        """Raise an error that names the first column, and row, marked in the (d, n) mask."""
        if np.count_nonzero(bad):
            j = int(np.argmax(bad.any(axis=1)))
            count, first = int(bad[j].sum()), int(np.argmax(bad[j]))
            raise ValueError(
                f"{self.columns.title(j)} has {count} {problem} (the first in {self.row(first)}). "
                f"{cure}"
            )

    def require_numbers(self, who: str, cure: str) -> Table:
        """Refuse categories and censored values, on behalf of something that takes neither."""
        for what, positions in ("categories", self.columns.categories), ("intervals", self.bounds):
            if positions:
                labels = listing([self.columns.labels[j] for j in positions], 100)
                raise ValueError(
                    f"These columns hold {what}, but {who} takes only numbers: {labels}. {cure}"
                )
        return self

    def coded_as(self, known: Columns) -> Table:
        """The table with the codes that `known`, which has as many columns, gives its levels."""
        own, types = self.columns.types, list(self.columns.types)
        changed = [
            j
            for j in sorted({*known.categories, *self.columns.categories})
            if own[j] is not known.types[j]
        ]
        if not changed:
            return self
        values = self.values.copy()
        for j in changed:
            values[j] = self._recoded(j, known)
            types[j] = known.types[j] if j in known.categories else FLOAT
        return replace(self, values=values, columns=self.columns.with_types(types))

    def _recoded(self, position: int, known: Columns) -> Array:
        x, target = self.values[position], known.types[position]
        present = np.flatnonzero(x == x)
        if position in self.columns.categories:
            labels, codes = self.columns.types[position].levels, x[present].astype(int)
        else:
            distinct, codes = np.unique(x[present], return_inverse=True)
            labels = tuple(distinct.tolist())
        if target.kind == "category":
            # An infinite corner of a box lies beyond all levels.
            numbers = {-np.inf: -np.inf, np.inf: np.inf} | target.codes
            new = np.array([numbers.get(label, np.nan) for label in labels], dtype=float)
        else:
            new = np.array(
                [label if isinstance(label, Real) else np.nan for label in labels], float
            )
        result = np.full(len(x), np.nan)
        result[present] = new[codes]
        unknown = np.isnan(result[present])
        if unknown.any():
            label, row = labels[codes[unknown.argmax()]], int(present[unknown.argmax()])
            if target.kind == "category":
                raise self.unseen_level(position, row, label, known)
            raise ValueError(
                f"{known.title(position)} has the label {label!r} in {self.row(row)}, but the "
                "model has numbers there. Pass the column in the form that it had in fit."
            )
        return result

    def unseen_level(self, position: int, row: int, label: Any, known: Columns) -> ValueError:
        """The error for a level to which the model gives no probability."""
        kind = known.types[position]
        seen = [level for k, level in enumerate(kind.levels) if k not in (kind.unseen or ())]
        return ValueError(
            f"{known.title(position)} has the level {label!r} (first in {self.row(row)}), which "
            f"was not seen in fit. Its levels: {listing(seen, 20) or 'none'}. Replace it by NaN to "
            "treat it as missing, or merge rare levels into one before fitting."
        )


def to_table(X: Any, *, allow_infinite: bool = False, like: Columns | None = None) -> Table:
    """Read an array, a list of rows, a data frame or a `Table`. Missing values become NaN.

    Where `like` has a category, text and numbers are read as labels. Check the columns, and then
    call `coded_as(like)`.
    """
    table = replace(X, values=X.values.copy()) if isinstance(X, Table) else Table(*read(X, like))
    if not allow_infinite:
        table.refuse(
            np.isinf(table.values),
            "infinite value(s)",
            "Replace infinity by NaN to treat it as missing, or drop those rows.",
        )
    return table


def bounds_at(bounds: Mapping[int, Bounds], rows: slice | Array) -> dict[int, Bounds]:
    """Some rows of each censored column, without the columns that are exact in all of them."""
    parts = {j: column.rows(rows) for j, column in bounds.items()}
    return {j: part for j, part in parts.items() if (part.lower < part.upper).any()}


def same_rows(a: Table | Array, b: Table | Array, *, any_order: bool = False) -> bool:
    """Whether two tables, or (d, n) arrays, hold the same rows, censored in the same way.

    The last digits may differ, since a step in a pipeline may change them.
    """
    if a is b:
        return True
    x, y = _cells(a), _cells(b)
    if x.shape != y.shape:
        return False
    if _are_close(x, y):
        return True
    return any_order and _are_close(x[:, np.lexsort(x)], y[:, np.lexsort(y)])


def _cells(table: Table | Array) -> Array:
    if not isinstance(table, Table):
        return table
    ends = [end for j in sorted(table.bounds) for end in table.bounds[j]]
    return np.vstack([table.values, *ends]) if ends else table.values


def _are_close(x: Array, y: Array) -> bool:
    if np.array_equal(x, y):
        return True
    with np.errstate(all="ignore"):
        finite = np.where(np.isinf(y), np.nan, y)
        ranges = np.fmax.reduce(finite, axis=1) - np.fmin.reduce(finite, axis=1)
        close = np.abs(x - y) <= 1e-6 * ranges[:, None] + 1e-12 * np.abs(finite)
    return bool((close | (x == y) | (np.isnan(x) & np.isnan(y))).all())
