"""The `given` argument: the values, levels and intervals that a distribution is conditioned on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._data._table import Table, to_table
from .._data._types import ColumnType
from .._families._observations import Bounds, Intervals, Observations
from .._families._uniforms import Uniforms
from .._notes import collecting
from ..numerics._arrays import Array
from ._unseen import observe_column

if TYPE_CHECKING:
    from ._joint import JointDistribution

_FORMS = ("u", "v", "log_u", "log_v", "normal")

Cells = tuple[Uniforms, Intervals | None]
"""One column on the scale of its CDF: its points or midpoints, and any intervals."""


@dataclass(frozen=True)
class Given:
    """Checked values of some columns.

    Attributes
    ----------
    values : by position, arrays of length 1 or `n_rows`.
    bounds : the same for the columns that are given as intervals.
    cells : the same for the columns that the copula joins, in rising order of position.
    shape : (n_rows,), or () if every column has one plain value.
    index : the rows' labels, if they came in a pandas frame or Series.
    """

    values: dict[int, Array]
    bounds: dict[int, Bounds]
    cells: dict[int, Cells]
    shape: tuple[int, ...]
    index: pd.Index | None

    @classmethod
    def read(cls, joint: JointDistribution, given: Any) -> Given:
        """Read a dict by column, a pandas Series of one value a column, or a data frame."""
        entries, index = _entries(given, joint._columns)
        entries = dict(sorted(joint._columns.by_position(entries).items()))
        parts = {j: _column(joint._columns, j, entry) for j, entry in entries.items()}
        tables = {j: table for j, (table, _) in parts.items()}
        values = {j: table.values[0] for j, table in tables.items()}
        lengths = {joint._columns.labels[j]: len(x) for j, x in values.items() if len(x) != 1}
        if len(set(lengths.values())) > 1:
            raise ValueError(
                "given needs for each column one value, or one for each row; got the lengths "
                f"{lengths}."
            )
        n_rows = max(lengths.values(), default=1)
        has_rows = any(shape for _, shape in parts.values())
        active = set(joint._active)
        for j in tables.keys() - active:
            _check_constant(joint, j, tables[j])
        return cls(
            values,
            {j: table.bounds[0] for j, table in tables.items() if table.bounds},
            {j: _cells(joint, j, table) for j, table in tables.items() if j in active},
            (n_rows,) if has_rows else (),
            index,
        )

    def at(self, rows: slice | Array, count: int) -> Observations:
        """The cells of `count` rows. What is derived from one value is derived only once."""

        def take(U: Uniforms) -> Uniforms:
            if U.shape[0] != 1:
                return U.map(lambda form: form[rows])
            return Uniforms(**{name: getattr(U, name).repeat(count) for name in _FORMS})

        def take_intervals(own: Intervals) -> Intervals:
            mask = own.mask[rows] if len(own.mask) != 1 else own.mask.repeat(count)
            return Intervals(mask, take(own.lower), take(own.upper))

        cells = self.cells.values()
        return observations_of([(take(U), own and take_intervals(own)) for U, own in cells])


def observations_of(columns: list[Cells]) -> Observations:
    """Columns without holes, side by side."""
    intervals = {k: own for k, (_, own) in enumerate(columns) if own is not None}
    return Observations(Uniforms.stack([U for U, _ in columns]), None, intervals)


def read_column(columns: Columns, position: int, entry: Any) -> tuple[Table, tuple[int, ...]]:
    """Any array of one column's values, labels or intervals: a flat table of it, and its shape."""
    # An array's only column is called by its position in the whole table.
    own = replace(columns.select([position]), labels=(columns.labels[position],))
    if isinstance(entry, pd.Interval) and (bounds := _codes_inside(entry, own.types[0])):
        return Table(bounds.upper[None], own, None, {0: bounds}), ()
    shape: tuple[int, ...]
    try:
        if isinstance(entry, Table):
            table, shape = entry, (entry.n_rows,)
        else:
            cells, shape = _as_table(entry, own.types[0])
            table = to_table(cells, allow_infinite=True, like=own)
    except (TypeError, ValueError):
        raise ValueError(
            f"{columns.title(position)} must be given numbers; got {entry!r:.80}."
        ) from None
    return replace(table, columns=own.with_types(table.columns.types)).coded_as(own), shape


def _codes_inside(interval: pd.Interval, kind: ColumnType) -> Bounds | None:
    """The codes of the levels in an interval, for an ordered category of numbers."""
    if not kind.is_ordered or not all(isinstance(level, Real) for level in kind.levels):
        return None
    codes = np.flatnonzero([level in interval for level in kind.levels]).astype(float)
    if not len(codes) or codes[-1] - codes[0] >= len(codes):
        return None
    return Bounds(codes[:1] - 1, codes[-1:])


def _as_table(entry: Any, kind: ColumnType) -> tuple[Any, tuple[int, ...]]:
    if isinstance(entry, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({0: getattr(entry, "array", entry)}), entry.shape
    if isinstance(entry, tuple) and entry in kind.levels:
        return pd.DataFrame({0: [entry]}), ()
    array = np.asanyarray(entry, object if kind.kind == "category" else None)
    return array.reshape(-1, 1), array.shape


def _entries(given: Any, columns: Columns) -> tuple[Mapping[Any, Any], pd.Index | None]:
    if given is None or isinstance(given, Mapping):
        return given or {}, _shared_index(given or {})
    if isinstance(given, pd.Series):
        return dict(zip(Columns(tuple(given.index)).labels, given)), None
    if hasattr(given, "columns"):
        table = to_table(given, allow_infinite=True, like=columns)
        parts = {label: table.select([k]) for k, label in enumerate(table.columns.labels)}
        return parts, table.index
    raise ValueError(
        "given must be a dict by column, such as {0: 1.5}, or a data frame; got an object of "
        f"type {type(given).__name__}."
    )


def _shared_index(entries: Mapping[Any, Any]) -> pd.Index | None:
    """The row labels of the entries that are Series. Rows are paired by position."""
    series = [(k, x.index) for k, x in entries.items() if isinstance(x, pd.Series) and len(x) > 1]
    for (first, index), (second, other) in pairwise(series):
        if len(index) == len(other) and not index.equals(other):
            raise ValueError(
                f"The Series given for {first!r} and {second!r} have different indexes. Join them "
                "in a data frame to pair their rows by label, or use to_numpy() to pair them by "
                "position."
            )
    return series[0][1] if series else None


def _column(columns: Columns, position: int, entry: Any) -> tuple[Table, tuple[int, ...]]:
    """One column's entry, in which every cell says something."""
    table, shape = read_column(columns, position, entry)
    if len(shape) > 1:
        raise ValueError(
            f"{columns.title(position)} must be given one value, or one for each row; got shape "
            f"{shape}."
        )
    table.refuse(
        np.isnan(table.values),
        "given value(s) that are missing: NaN, or an interval without an end",
        "Leave the column out of given, or use CopulaImputer if rows differ in what is known.",
    )
    table.refuse(
        np.isinf(table.values),
        "given value(s) that are infinite",
        "Give finite values, or an interval such as pandas.Interval(5, numpy.inf).",
    )
    return table, shape


def _check_constant(joint: JointDistribution, position: int, table: Table) -> None:
    value, x = float(joint.margins[position].mean()), table.values[0]
    lower, upper = table.bounds.get(0, (x, x))
    impossible = ~((lower < value) & (value <= upper) | (lower == value) & (upper == value))
    label = table.columns.types[0].label(value)
    _refuse(table, impossible, f"The column is constant: it can only be {label!r}")


def _cells(joint: JointDistribution, position: int, table: Table) -> Cells:
    """What the copula sees of values that the margin can have."""
    margin, x = joint.margins[position], table.values[0]
    with joint._about(position):
        lower, upper = margin.support()
        margin._transform(x[:0])  # A time-varying margin refuses here.
        if margin._chosen_on and not table.bounds:
            log_density, U, cells = observe_column(joint, position, margin, x)
        else:
            with collecting():  # An impossible value is refused below, and a stand-in is no value.
                log_density, U, cells = margin._observe(x)
        impossible = ~np.isfinite(U.logit) | (margin._has_atoms & ~(log_density > -np.inf))
        if table.bounds:
            is_range = table.bounds[0].lower < table.bounds[0].upper
            ends = [joint._margin_cdf(position, end) for end in table.bounds[0]]
            exact = cells or Intervals(np.zeros(len(x), bool), U, U)
            chosen = (_where(is_range, *pair) for pair in zip(ends, exact[1:]))
            cells = Intervals(is_range | exact.mask, *chosen)
            empty = is_range & ~(cells.log_widths > -np.inf)
            U, impossible = cells.midpoints, impossible & ~is_range
    if table.bounds:
        cure = f"Under {margin!r} values lie from {lower:g} to {upper:g}. Give a wider interval."
        table.refuse(empty[None], "given interval(s) of probability 0", cure)
    if impossible.any():
        if margin._has_atoms:
            rule = f"Under {margin!r} it cannot occur"
        elif lower < x[impossible][0] < upper:
            rule = f"Under {margin!r} even the logarithm of its tail probability overflows"
        else:
            rule = f"Under {margin!r} it must lie strictly between {lower:g} and {upper:g}"
        _refuse(table, impossible, rule)
    return U, cells


def _where(mask: Array, A: Uniforms, B: Uniforms) -> Uniforms:
    return Uniforms(log_u=np.where(mask, A.log_u, B.log_u), log_v=np.where(mask, A.log_v, B.log_v))


def _refuse(table: Table, impossible: Array, rule: str) -> None:
    if impossible.any():
        first = table.columns.types[0].label(table.values[0, impossible][0])
        table.refuse(
            impossible[None],
            "given value(s) outside its margin's support",
            f"{rule}; got {first!r}. Give another value, or leave the column out.",
        )
