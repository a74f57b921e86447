"""Censored values, which a table carries as pandas intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._families._observations import Bounds
from ..numerics._arrays import Array, as_floats


def censored(values: Any, right: Any = None, left: Any = None) -> pd.Series:
    """A column of values of which some are only limits, as a Series of intervals.

    An exact value x becomes the interval from x to x. The result goes into a data frame like any
    other column, so the censoring follows its rows through splits, pipelines and `score`.

    Parameters
    ----------
    values : array-like of shape (n,)
        The values or limits. NaN is a missing value. A Series keeps its index and its name.
    right : array-like of bool of shape (n,), optional
        True where the value is only known to be above the one given, as at a policy limit. This
        is the opposite of a survival analysis's event flag.
    left : array-like of bool of shape (n,), optional
        True where the value is only known to be at most the one given, as at a detection limit.

    Returns
    -------
    Series of dtype ``interval[float64, right]``

    Examples
    --------
    >>> from skcopula import censored
    >>> [str(cell) for cell in censored([120, 500, 5], right=[0, 1, 0], left=[0, 0, 1])]
    ['(120.0, 120.0]', '(500.0, inf]', '(-inf, 5.0]']
    """
    index = values.index if isinstance(values, pd.Series) else None
    x = _floats(values, "values")
    if x.ndim != 1:
        raise ValueError(f"censored takes one column of values; got shape {x.shape}.")
    if np.isinf(x).any():
        raise ValueError(
            f"values is infinite in row {np.isinf(x).argmax()}. Give the limit as the value, and "
            "flag that row in right or left."
        )
    above, below = _flags(right, "right", x, index), _flags(left, "left", x, index)
    if (above & below).any():
        raise ValueError(
            f"Row {(above & below).argmax()} is flagged in both right and left. For a value "
            "between two limits use pandas.arrays.IntervalArray.from_arrays(lower, upper)."
        )
    bounds = Bounds(np.where(below, -np.inf, x), np.where(above, np.inf, x))
    return pd.Series(to_intervals(bounds), index=index, name=getattr(values, "name", None))


def _floats(given: Any, name: str) -> Array:
    if (
        isinstance(given, pd.Series | pd.api.extensions.ExtensionArray)
        and given.dtype.kind in "fiub"
    ):
        given = given.to_numpy(dtype=float, na_value=np.nan)
    return as_floats(given, name)


def _flags(given: Any, name: str, x: Array, index: pd.Index | None) -> Array:
    """A mask of the rows of `x` that are flagged and not missing."""
    if given is None:
        return np.zeros(len(x), bool)
    flags = _floats(given, name)
    if flags.shape not in ((), x.shape):
        raise ValueError(
            f"{name} needs one flag for each of the {len(x)} values; got shape {flags.shape}."
        )
    if isinstance(given, pd.Series) and index is not None and not given.index.equals(index):
        raise ValueError(
            f"values and {name} have different indexes. Use {name}.reindex(values.index) to pair "
            "their rows by label, or to_numpy() to pair them by position."
        )
    flags = np.where(np.isnan(x), 0, flags)
    wrong = (flags != 0) & (flags != 1)
    if wrong.any():
        raise ValueError(
            f"{name} must hold True or False for each value; got {flags[wrong][0]} in row "
            f"{wrong.argmax()}. For a limit, compare with it, as in right=values >= limit."
        )
    return flags == 1


def to_intervals(bounds: Bounds) -> Any:
    """The bounds as an array of pandas intervals."""
    return pd.arrays.IntervalArray.from_arrays(bounds.lower, bounds.upper, closed="right")


def half_open(lower: Array, upper: Array, has_lower: Any, has_upper: Any) -> Bounds:
    """Intervals as (lower, upper], given which of their ends they hold. NaN where one says nothing.

    An end on the other side moves down by one float, which matters only to a discrete column.
    """
    is_exact, is_blank = lower == upper, (lower == -np.inf) & (upper == np.inf)
    lower = np.where(has_lower & ~is_exact, np.nextafter(lower, -np.inf), lower)
    upper = np.where(has_upper | is_exact | np.isinf(upper), upper, np.nextafter(upper, -np.inf))
    return Bounds(np.where(is_blank, np.nan, lower), np.where(is_blank, np.nan, upper))


def stand_ins(bounds: Bounds) -> Array:
    """One number for each cell: its value, its only finite end, or its midpoint."""
    lower, upper = bounds
    with np.errstate(invalid="ignore"):
        middle = np.where(lower == upper, lower, lower / 2 + upper / 2)
    return np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, middle))
