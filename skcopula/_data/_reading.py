"""Arrays and data frames of every library, read column by column."""

from __future__ import annotations

import datetime
import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._families._observations import Bounds
from .._notes import listing
from ..numerics._arrays import Array, as_array, row_blocks
from ._censoring import half_open, stand_ins
from ._columns import Columns
from ._types import FLOAT, ColumnType

_UNEQUAL = (
    "Series of different lengths go side by side, with NaN where one has no value: index each by "
    "its dates, and join them with pandas.concat([a, b], axis=1)."
)
_TRANSPOSED_ROWS = 2048  # So many rows at a time stay in the cache while their columns are read.
_SEPARATORS = (";", "\t", "|")
_DATES = (
    datetime.date | datetime.time | datetime.timedelta | pd.Period | np.datetime64 | np.timedelta64
)

Contents = tuple[Array, Columns, pd.Index | None, dict[int, Bounds]]
"""A table's (d, n) values, its columns, its index, and its censored columns' bounds."""


class Column(NamedTuple):
    """One column as floats."""

    values: Array
    type: ColumnType = FLOAT
    bounds: Bounds | None = None


Outcome = Column | str | None
"""A column; or what spoils it; or None if it holds text or dates."""


def read(X: Any, like: Columns | None) -> Contents:
    """Read any table. Plain values count as labels in the columns that are categories in `like`."""
    if (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.dtype.kind == "f"
        and not (like and like.categories)
    ):
        return _transposed(X), Columns(tuple(range(X.shape[1]))), None, {}
    polars = sys.modules.get("polars")  # Nobody has a polars frame who has not imported polars.
    if polars is not None and isinstance(X, polars.LazyFrame):
        raise ValueError("A polars LazyFrame holds no values yet. Pass X.collect().")
    if polars is not None and isinstance(X, polars.DataFrame):
        return _from_polars(X, like)
    if isinstance(X, pd.DataFrame):
        return _from_pandas(X, like)
    if hasattr(X, "columns"):
        for method in "to_pandas", "compute":  # Arrow and its like; Dask.
            if hasattr(X, method) and isinstance(frame := getattr(X, method)(), pd.DataFrame):
                return _from_pandas(frame, like)
    return _from_array(X, like)


def _from_pandas(X: pd.DataFrame, like: Columns | None) -> Contents:
    columns, dtypes = Columns(tuple(X.columns.tolist()), "pandas"), X.dtypes.tolist()
    labelled = _labelled(columns, like)
    # With decimal commas, read_csv splits each line there, and makes an index of all but its end.
    if len(X) and len(columns) == 1:
        start = X.index[0] if isinstance(X.index[0], tuple) else (X.index[0],)
        _check_split(columns.labels[0], (*start, X.iat[0, 0]))
    if not labelled and all(isinstance(t, np.dtype) and t.kind in "fiub" for t in dtypes):
        types = [_number_type(dtype) for dtype in dtypes]
        return _transposed(X.to_numpy(dtype=float)), columns.with_types(types), X.index, {}
    parts = [_from_series(X.iloc[:, j], j in labelled) for j in range(len(columns))]
    return _join(parts, columns, X.index)


def _from_series(column: pd.Series, as_labels: bool = False) -> Outcome:
    """One pandas column. With `as_labels`, any values are a category's."""
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):  # A dictionary.
        column = column.array.__arrow_array__().to_pandas()
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        return Column(np.where(codes < 0, np.nan, codes), ColumnType.category(dtype))
    if as_labels:
        return _labels(column.to_numpy(dtype=object))
    if isinstance(dtype, pd.IntervalDtype):
        if dtype.subtype.kind not in "fiu":
            return None
        cells = column.array
        ends = cells.left.to_numpy(dtype=float), cells.right.to_numpy(dtype=float)
        return _intervals(half_open(*ends, cells.closed_left, cells.closed_right))
    if dtype.kind in "mM":
        return None
    if dtype.kind in "fiub":
        return Column(column.to_numpy(dtype=float, na_value=np.nan), _number_type(dtype))
    return _objects(column.to_numpy() if dtype.kind == "c" else column.to_numpy(dtype=object))


def _number_type(dtype: Any, polars_dtype: str | None = None) -> ColumnType:
    if dtype.kind == "f":
        return FLOAT
    dtype = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    return ColumnType("boolean" if dtype.kind == "b" else "integer", dtype, (), None, polars_dtype)


def _from_polars(X: Any, like: Columns | None) -> Contents:
    import polars

    def read_column(column: Any, as_labels: bool) -> Outcome:
        dtype = column.dtype
        if dtype in (polars.Enum, polars.Categorical):
            is_enum, texts = dtype == polars.Enum, column.cast(polars.String)
            # A Categorical's own list of categories is shared with other columns.
            levels = (dtype.categories if is_enum else texts.drop_nulls().unique().sort()).to_list()
            codes = texts.cast(polars.Enum(levels)).to_physical().cast(polars.Float64).to_numpy()
            declared = pd.CategoricalDtype(levels, ordered=is_enum)
            return Column(codes, ColumnType.category(declared, dtype.base_type().__name__))
        if as_labels:
            return _labels(np.array(column.to_list(), dtype=object))
        if dtype.is_numeric() or dtype in (polars.Boolean, polars.Null):
            kind, name = FLOAT, str(dtype)
            if dtype == polars.Boolean or dtype.is_integer():
                twin = "bool" if dtype == polars.Boolean else name.lower().replace("128", "64")
                kind = _number_type(np.dtype(twin), name)
            return Column(column.cast(polars.Float64).to_numpy(), kind)
        if dtype in (polars.String, polars.Object):
            return _objects(np.array(column.to_list(), dtype=object))
        return None

    columns = Columns(tuple(X.columns), "polars")
    if len(X) and len(columns) == 1:
        _check_split(columns.labels[0], X.row(0))
    labelled = _labelled(columns, like)
    parts = [read_column(column, j in labelled) for j, column in enumerate(X.get_columns())]
    return _join(parts, columns, None)


def _from_array(X: Any, like: Columns | None) -> Contents:
    if sparse.issparse(X):
        raise TypeError("Sparse data was passed, but dense data is required. Use X.toarray().")
    if isinstance(X, Mapping):
        raise ValueError(f"Expected a table, got a dict. Pass pandas.DataFrame(X). {_UNEQUAL}")
    try:
        masked = as_array(X)
    except ValueError:
        raise ValueError(
            f"The rows of X must all have the same number of values. {_UNEQUAL}"
        ) from None
    array = np.asarray(masked)
    if array.ndim != 2:
        raise ValueError(
            f"Expected a 2D table of shape (n_rows, n_columns), got {array.ndim}D input of shape "
            f"{array.shape}. Reshape your data: X.reshape(-1, 1) for a single column, or "
            "X.reshape(1, -1) for a single row."
        )
    columns = Columns(tuple(range(array.shape[1])))
    labelled = _labelled(columns, like)
    bounds: dict[int, Bounds] = {}
    if array.dtype.kind in "fiub" and not labelled:
        values = _transposed(array)
        if array.dtype.kind == "b":
            columns = columns.with_types([_number_type(array.dtype)] * len(columns))
    else:
        if array.dtype.kind == "U" and isinstance(X, list | tuple):
            array = np.array(X, dtype=object)  # NumPy has made text of the numbers among labels.
        parts = [_labels(x) if j in labelled else _objects(x) for j, x in enumerate(array.T)]
        values, columns, _, bounds = _join(parts, columns, None)
        values = values.reshape(array.shape[::-1])
    if isinstance(masked, np.ma.MaskedArray):
        values[np.ma.getmaskarray(masked).T] = np.nan
    return values, columns, None, bounds


def _labelled(columns: Columns, like: Columns | None) -> set[int]:
    """The positions of the columns that are categories in `like`: by label, or else by position."""
    if like is None or not like.categories:
        return set()
    labels = {like.labels[j] for j in like.categories}
    found = {j for j, label in enumerate(columns.labels) if label in labels}
    return found if found and columns.are_named else set(like.categories)


def _transposed(array: Array) -> Array:
    if len(array) <= _TRANSPOSED_ROWS or array.flags.f_contiguous:
        return np.array(array.T, float, order="C")
    values = np.empty(array.shape[::-1])
    for block in row_blocks(len(array), _TRANSPOSED_ROWS):
        values[:, block] = array[block].T
    return values


def _join(parts: Sequence[Outcome], columns: Columns, index: pd.Index | None) -> Contents:
    """The columns as one table, or one error that names all those that are at fault."""
    problems = [f"{columns.title(j)} {p}" for j, p in enumerate(parts) if isinstance(p, str)]
    refused = [columns.labels[j] for j, part in enumerate(parts) if part is None]
    if refused:
        problems.insert(
            0,
            f"These columns hold text or dates, not numbers: {listing(refused, 100)}. To model "
            'text as levels, use astype("category"), or in polars cast(polars.Categorical). Drop '
            "the others, make them the index (X.set_index) or, if they are features of a "
            "regression, encode them (OneHotEncoder).",
        )
    if problems:
        raise ValueError(" ".join(problems))
    good = [part for part in parts if isinstance(part, Column)]
    return (
        np.array([part.values for part in good], dtype=float),
        columns.with_types([part.type for part in good]),
        index,
        {j: part.bounds for j, part in enumerate(good) if part.bounds is not None},
    )


def _check_split(label: Hashable, first_row: Sequence[Any]) -> None:
    """Refuse a one-column table that is a file read with the wrong separator."""
    for separator in _SEPARATORS if isinstance(label, str) else ():
        if separator in str(label) and any(separator in str(cell) for cell in first_row):
            raise ValueError(
                f"The table has the one column {label!r}, so its lines were not split. Read the "
                f'file with sep={separator!r} (in polars, separator=), and perhaps decimal=",".'
            )


def _labels(cells: Array) -> Column:
    """Any values as a category, in order of appearance."""
    codes, levels = pd.factorize(cells.astype(object))
    dtype = pd.CategoricalDtype(pd.Index(levels, dtype=object, tupleize_cols=False))
    return Column(np.where(codes < 0, np.nan, codes), ColumnType.category(dtype))


def _intervals(bounds: Bounds) -> Column:
    return Column(stand_ins(bounds), FLOAT, bounds if (bounds.lower < bounds.upper).any() else None)


def _objects(cells: Array) -> Outcome:
    """A column of Python objects or of text."""
    if cells.dtype.kind == "c":
        return "is complex. Complex data not supported: take the real part or the modulus."
    if cells.dtype.kind in "mM":
        return None
    if cells.dtype.kind in "fiub":
        return Column(cells)
    numbers, texts, intervals = np.full(len(cells), np.nan), [], []
    present = np.flatnonzero(~pd.isna(cells))
    for i in present.tolist():
        value = cells[i]
        if isinstance(value, pd.Interval) and isinstance(value.left, Real):
            intervals.append(i)
            continue
        if isinstance(value, _DATES | pd.Interval):
            return None
        try:
            numbers[i] = float(value)  # An object that is no number gives Python's TypeError.
        except ValueError:
            texts.append(i)
    if texts:
        return _stray_text(cells, texts, numbers)
    if intervals:
        ends = np.array([numbers, numbers, np.zeros(len(cells)), np.ones(len(cells))]).T
        ends[intervals] = [
            (c.left, c.right, c.closed_left, c.closed_right) for c in cells[intervals]
        ]
        return _intervals(half_open(ends[:, 0], ends[:, 1], ends[:, 2] > 0, ends[:, 3] > 0))
    # pandas holds a boolean column with holes as objects.
    is_boolean = len(present) and all(isinstance(x, bool | np.bool_) for x in cells[present])
    return Column(numbers, _number_type(np.dtype(bool)) if is_boolean else FLOAT)


def _stray_text(cells: Array, texts: list[int], numbers: Array) -> str | None:
    """What spoils a column of numbers; None if it is rather a column of text."""
    text = str(cells[texts[0]])
    if re.fullmatch(r"\s*[-+]?[\d.' ]*\d,[\d,.]+\s*", text):
        hint = 'Read the file with decimal="," or thousands=",", as the case may be.'
    elif re.fullmatch(r"[(\[][-+.\deinf]+, [-+.\deinf]+[)\]]", text):
        hint = (
            "A text file turns intervals into text. Store the values and their flags, and rebuild "
            'the column with skcopula.censored; or, for bins, use astype("category").'
        )
    elif 2 * len(texts) > len(cells) + 1 or np.isnan(numbers).all():
        return None
    else:
        hint = f"If it means a missing value, read the file with na_values=[{text!r}]."
    return f"has the text {text!r} in row {texts[0]}, where a number is needed. {hint}"
