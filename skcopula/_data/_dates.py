"""What a table's index says about the order of its rows in time."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..numerics._arrays import Array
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
