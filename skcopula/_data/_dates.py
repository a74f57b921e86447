"""What a table's index says about the order of its rows in time."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..numerics._arrays import Array
from ._table import Table


def read_dates(index: pd.Index | None) -> Array | None:
    """The index as NumPy times, if it holds dates, periods, durations or dates as ISO text."""
    if index is None or isinstance(index, pd.MultiIndex) or index.dtype.kind in "iufb":
        return None
    if isinstance(index, pd.PeriodIndex):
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
            return None
    return (index if index.tz is None else index.tz_convert(None)).to_numpy()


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
        raise ValueError(
            f"The dates are in {order} order: {table.row(first + 1)}, is earlier than "
            f"{table.row(first)}. A time-varying margin needs the oldest row first, so sort the "
            "rows by date: X.sort_index()."
        )
    return dates


def skips_rows(known: Array, following: np.generic) -> bool:
    """Whether the wait for the following date is clearly longer than any among those known."""
    return bool(2 * (following - known[-1]) > 3 * np.diff(known).max())
