"""The values that a distribution is conditioned on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._data._table import Table, to_table
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array

if TYPE_CHECKING:
    from ._joint import JointDistribution

_FORMS = ("u", "v", "log_u", "log_v", "normal")


@dataclass(frozen=True)
class Given:
    """Checked values of some columns.

    Attributes
    ----------
    values : by position, arrays of length 1 or `n_rows`.
    uniforms : the same for the columns that the copula joins, in rising order of position.
    shape : (n_rows,), or () if every column has one plain number.
    index : the rows' labels, if they came in a pandas frame or Series.
    """

    values: dict[int, Array]
    uniforms: dict[int, Uniforms]
    shape: tuple[int, ...]
    index: pd.Index | None

    @classmethod
    def read(cls, joint: JointDistribution, given: Any) -> Given:
        """Read a dict by column, a pandas Series of one value a column, or a data frame."""
        entries, index = _entries(given)
        entries = dict(sorted(joint._columns.by_position(entries).items()))
        tables = {j: _column(joint._columns, j, entry) for j, entry in entries.items()}
        values = {j: table.values[0] for j, table in tables.items()}
        lengths = {joint._columns.labels[j]: len(x) for j, x in values.items() if len(x) != 1}
        if len(set(lengths.values())) > 1:
            raise ValueError(
                "given needs for each column one value, or one for each row; got the lengths "
                f"{lengths}."
            )
        n_rows = max(lengths.values(), default=1)
        shape = (n_rows,) if any(np.ndim(entry) for entry in entries.values()) else ()
        active = set(joint._active)
        uniforms = {j: _uniforms(joint, j, table, j not in active) for j, table in tables.items()}
        return cls(values, {j: U for j, U in uniforms.items() if j in active}, shape, index)

    def at(self, rows: slice | Array, count: int) -> list[Uniforms]:
        """The uniforms of `count` rows. What is derived from one value is derived only once."""
        return [
            U.map(lambda form: form[rows])
            if U.shape[0] != 1
            else Uniforms(**{name: getattr(U, name).repeat(count) for name in _FORMS})
            for U in self.uniforms.values()
        ]


def _entries(given: Any) -> tuple[Mapping[Any, Any], pd.Index | None]:
    if given is None or isinstance(given, Mapping):
        return given or {}, _shared_index(given or {})
    if isinstance(given, pd.Series):
        return dict(zip(Columns(tuple(given.index)).labels, given)), None
    if hasattr(given, "columns"):
        table = to_table(given, allow_infinite=True)
        return dict(zip(table.columns.labels, table.values)), table.index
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


def _column(columns: Columns, position: int, entry: Any) -> Table:
    """One column's entry as a table of finite numbers."""
    title = columns.title(position)
    try:
        array = np.asanyarray(entry)
        x = to_table(array.reshape(-1, 1), allow_infinite=True).values
    except (TypeError, ValueError):
        raise ValueError(f"{title} must be given numbers; got {entry!r:.80}.") from None
    if array.ndim > 1:
        raise ValueError(
            f"{title} must be given one value, or one for each row; got shape {array.shape}."
        )
    table = Table(x, Columns((columns.labels[position],)))
    table.refuse(
        np.isnan(x),
        "given value(s) that are missing, NaN",
        "Leave the column out of given, or use CopulaImputer if rows differ in what is known.",
    )
    table.refuse(np.isinf(x), "given value(s) that are infinite", "Give finite values.")
    return table


def _uniforms(joint: JointDistribution, position: int, table: Table, is_constant: bool) -> Uniforms:
    """The margin's CDF at values that it can have."""
    margin, x = joint.margins[position], table.values[0]
    with joint._about(position):
        U = margin._transform(x)
        impossible = x != margin.mean() if is_constant else ~np.isfinite(U.logit)
    if not impossible.any():
        return U
    first, (lower, upper) = float(x[impossible][0]), margin.support()
    if is_constant:
        rule = f"The column is constant: it can only be {float(margin.mean())!r}"
    elif lower < first < upper:
        rule = f"Under {margin!r} even the logarithm of its tail probability overflows"
    else:
        rule = f"Under {margin!r} it must lie strictly between {lower:g} and {upper:g}"
    table.refuse(
        impossible[None],
        "given value(s) outside its margin's support",
        f"{rule}; got {first!r}. Give another value, or leave the column out.",
    )
    return U
