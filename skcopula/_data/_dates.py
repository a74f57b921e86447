"""Rows in time: what an index says about their order, and series that are read side by side."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..numerics._arrays import Array, as_floats
from ._columns import Columns
from ._table import Table


def read_dates(index: pd.Index | None) -> Array | None:
    """The index as NumPy times, if it holds dates, periods, durations or dates as ISO text.

    Of a MultiIndex, the first level that does.
    """
    if index is None or not len(index) or index.dtype.kind in "iufb":
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (read_dates(index.get_level_values(k)) for k in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if isinstance(index, pd.PeriodIndex):
        # A period's ordinal counts from 1970. Timestamps in nanoseconds would end at 1677.
        if not isinstance(index.freq, pd.offsets.Milli | pd.offsets.Micro | pd.offsets.Nano):
            return index.asfreq(pd.offsets.Second(), how="start").asi8.view("M8[s]")
        index = index.to_timestamp()
    if index.dtype.kind == "m":
        return pd.TimedeltaIndex(index).to_numpy()
    if not isinstance(index, pd.DatetimeIndex):
        # Dates that were read from a file but not parsed are common, as are `date` objects.
        if not re.match(r"\d{4}-\d\d(-\d\d|$)", str(index[0])):
            return None
        try:
            index = pd.to_datetime(index.astype(str), format="ISO8601", utc=True)
        except ValueError:
            return _early_dates(index)
    return (index if index.tz is None else index.tz_convert(None)).to_numpy()


def _early_dates(index: pd.Index) -> Array | None:
    """Days as ISO text that older versions of pandas cannot hold, such as those of 1500."""
    texts = index.astype(str).tolist()
    if not all(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", str(text)) for text in texts):
        return None
    try:
        return np.array(texts, dtype="M8[s]")
    except ValueError:
        return None


def ordered_dates(table: Table) -> Array | None:
    """The table's dates, if it has any; an error unless they run forward."""
    dates = read_dates(table.index)
    if dates is None:
        return None
    if np.isnat(dates).any():
        raise ValueError(
            f"The index has no date in row {np.isnat(dates).argmax()}, so its place in the time "
            "series is unknown. Give it one, or drop the row."
        )
    back = dates[1:] < dates[:-1]
    if back.any():
        order = "mixed" if (dates[1:] > dates[:-1]).any() else "falling"
        first = int(back.argmax())
        cure = "X.sort_index()."
        if isinstance(table.index, pd.MultiIndex):
            cure = (
                "X.sort_index(level=...), with the level of the dates. If the other level names "
                "the series, give each a column: X.unstack(level=...)."
            )
        raise ValueError(
            f"The dates are in {order} order: {table.row(first + 1)}, is earlier than "
            f"{table.row(first)}. A time-varying model needs the oldest row first, so sort the "
            f"rows by date: {cure}"
        )
    return dates


def skips_rows(known: Array, following: np.generic) -> bool:
    """Whether the wait for the following date is clearly longer than any among those known."""
    return bool(2 * (following - known[-1]) > 3 * np.diff(known).max())


def read_series(**named: Any) -> Table:
    """Series over the same rows, in time order, as one table. All but the first may be a number."""
    (first, rows), *others = ((name, as_floats(series, name)) for name, series in named.items())
    if rows.ndim != 1 or not len(rows):
        raise ValueError(f"{first} must be one column with some values; got shape {rows.shape}.")
    for name, values in others:
        if values.shape not in ((), rows.shape):
            raise ValueError(
                f"{name} must be a number, or have one for each of the {len(rows)} {first}; got "
                f"shape {values.shape}."
            )
    indexes = {name: x.index for name, x in named.items() if isinstance(x, pd.Series)}
    index = next(iter(indexes.values()), None)
    if not all(other.equals(index) for other in indexes.values()):
        raise ValueError(
            f"{' and '.join(indexes)} have different indexes. Join them first, as with "
            "pandas.concat(axis=1), or pass .to_numpy() if the positions are right."
        )
    values = np.array(np.broadcast_arrays(rows, *(values for _, values in others)))
    table = Table(values, Columns(tuple(named), "pandas"), index)
    ordered_dates(table)
    return table
