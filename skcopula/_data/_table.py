"""Any table of numbers as float64 columns. Every input of the package passes through here."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._notes import listing
from ..numerics._arrays import Array, as_array, row_blocks
from ._columns import Columns

_UNEQUAL = (
    "Series of different lengths go side by side, with NaN where one has no value: index each by "
    "its dates, and join them with pandas.concat([a, b], axis=1)."
)


@dataclass(frozen=True)
class Table:
    """A private copy of the user's table: `values` is (d, n), with NaN where one is missing."""

    values: Array
    columns: Columns
    index: pd.Index | None = None

    def row(self, position: int) -> str:
        """A row's name in a message: its position, and its label if that is something else."""
        label = position if self.index is None else self.index[position]
        return f"row {position}" + ("" if str(label) == str(position) else f", at {label}")

    def refuse(self, bad: Array, problem: str, cure: str) -> None:
        """Raise an error that names the first column, and row, marked in the (d, n) mask."""
        if bad.any():
            j = int(np.argmax(bad.any(axis=1)))
            count, first = int(bad[j].sum()), int(np.argmax(bad[j]))
            raise ValueError(
                f"{self.columns.title(j)} has {count} {problem} (the first in {self.row(first)}). "
                f"{cure}"
            )


def to_table(X: Any, *, allow_infinite: bool = False) -> Table:
    """Read an array, a list of rows, or a pandas or polars frame. Missing values become NaN."""
    if isinstance(X, pd.DataFrame):
        table = _from_pandas(X)
    elif type(X).__module__.startswith("polars") and hasattr(type(X), "schema"):
        table = _from_polars(X)
    elif hasattr(X, "column_names") and hasattr(X, "to_pandas"):
        table = _from_pandas(X.to_pandas())
    else:
        table = _from_array(X)
    if not allow_infinite:
        table.refuse(
            np.isinf(table.values),
            "infinite value(s)",
            "Replace infinity by NaN to treat it as missing, or drop those rows.",
        )
    return table


def _from_pandas(X: pd.DataFrame) -> Table:
    columns = Columns(tuple(X.columns.tolist()), "pandas")
    dtypes = X.dtypes.tolist()
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in dtypes):
        return Table(_transposed(X.to_numpy(dtype=float)), columns, X.index)
    return Table(_convert([_pandas_column(X.iloc[:, j]) for j in range(len(columns))], columns),
                 columns, X.index)  # fmt: skip


def _pandas_column(column: pd.Series) -> Array | None:
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
        return None
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.to_numpy() if column.dtype.kind == "c" else column.to_numpy(dtype=object)


def _from_polars(X: Any) -> Table:
    import polars

    if isinstance(X, polars.LazyFrame):
        raise ValueError("A polars LazyFrame holds no values yet. Pass X.collect().")

    def read(column: Any) -> Array | None:
        if column.dtype.is_numeric() or column.dtype in (polars.Boolean, polars.Null):
            return column.cast(polars.Float64).to_numpy()
        if column.dtype in (polars.String, polars.Object):
            return np.array(column.to_list(), dtype=object)
        return None

    columns = Columns(tuple(X.columns), "polars")
    return Table(_convert([read(column) for column in X.get_columns()], columns), columns)


def _from_array(X: Any) -> Table:
    if sparse.issparse(X):
        raise TypeError("Sparse data was passed, but dense data is required. Use X.toarray().")
    if isinstance(X, Mapping):
        raise ValueError(f"Expected a table, got a dict. Pass pandas.DataFrame(X). {_UNEQUAL}")
    try:
        X = as_array(X)
    except ValueError:
        raise ValueError(
            f"The rows of X must all have the same number of values. {_UNEQUAL}"
        ) from None
    array = np.asarray(X)
    if array.ndim != 2:
        raise ValueError(
            f"Expected a 2D table of shape (n_rows, n_columns), got {array.ndim}D input of shape "
            f"{array.shape}. Reshape your data: X.reshape(-1, 1) for a single column, or "
            "X.reshape(1, -1) for a single row."
        )
    columns = Columns(tuple(range(array.shape[1])))
    if array.dtype.kind in "fiub":
        values = _transposed(array)
    else:
        parts = [None if array.dtype.kind in "mM" else column for column in array.T]
        values = _convert(parts, columns).reshape(array.shape[::-1])
    if isinstance(X, np.ma.MaskedArray):
        values[np.ma.getmaskarray(X).T] = np.nan
    return Table(values, columns)


def _transposed(array: Array) -> Array:
    values = np.empty(array.shape[::-1])
    for block in row_blocks(len(array), 2048):
        values[:, block] = array[block].T
    return values


def _convert(parts: list[Array | None], columns: Columns) -> Array:
    """Stack columns of any type. A part is None if its type alone shows that it is no number."""
    converted = [None if part is None else _numbers(part) for part in parts]
    refused = [columns.labels[j] for j, part in enumerate(converted) if part is None]
    stray = [
        f"{columns.title(j)} {part}" for j, part in enumerate(converted) if isinstance(part, str)
    ]
    if refused:
        stray.insert(
            0,
            f"These columns hold text, dates or categories, not numbers: {listing(refused, 100)}. "
            "Drop them, make them the index (X.set_index) or, if they are features of a "
            "regression, encode them (OneHotEncoder).",
        )
    if stray:
        raise ValueError(" ".join(stray))
    return np.array(converted, dtype=float)


def _numbers(part: Array) -> Array | str | None:
    """The column as floats; None if it is no column of numbers; or what spoils it."""
    if part.dtype.kind == "c":
        return "is complex. Complex data not supported: take the real part or the modulus."
    if part.dtype.kind in "fiub":
        return part
    numbers, texts = np.full(len(part), np.nan), []
    missing = pd.isna(part)
    for i in np.flatnonzero(~missing):
        value = part[i]
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta | _PANDAS_KINDS):
            return None
        try:
            numbers[i] = float(value)  # An object that is no number gives Python's TypeError.
        except ValueError:
            texts.append(i)
    if not texts:
        return numbers
    text = str(part[texts[0]])
    if re.fullmatch(r"\s*[-+]?[\d.' ]*\d,[\d,.]+\s*", text):
        hint = 'Read the file with decimal="," or thousands=",", as the case may be.'
    elif 2 * len(texts) > len(part) + 1 or np.isnan(numbers).all():
        return None
    else:
        hint = f"If it means a missing value, read the file with na_values=[{text!r}]."
    return f"has the text {text!r} in row {texts[0]}, where a number is needed. {hint}"


_PANDAS_KINDS = pd.Period | pd.Interval | np.datetime64 | np.timedelta64
