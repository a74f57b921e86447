"""Student's t distribution for any df > 0, infinity included, accurate in the far tails.

Arguments have any shape, and df is one float or an array that broadcasts against them.
Derivatives are in t = 1 / df. At one df, all but the shortest arrays are read from a table that
is kept for the next call, so it costs nothing to call block by block or column by column.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from . import _student_integral as integral
from ._arrays import Array, Value, row_blocks, take
from ._interpolation import Table, panels_for
from ._student_density import (
    kernel_terms,
    log1p_square,
    log_gamma_ratio,
    log_pdf,
    log_pdf_derivatives,
    reciprocal,
)

__all__ = [
    "COMPUTABLE_DF",
    "from_normal",
    "from_normal_derivatives",
    "kernel_terms",
    "log_cdf",
    "log_cdf_and_sf",
    "log_gamma_ratio",
    "log_pdf",
    "log_pdf_derivatives",
    "log_stretch",
    "log_tail",
    "log_tail_from_log",
    "log_tail_slope",
    "quantile",
    "reciprocal",
]

COMPUTABLE_DF = (1e-12, np.inf)
"""The logarithm of a quantile grows as 1 / df, and below this its rounding swamps a density."""
_Functions = Callable[[Array, Value], Sequence[Array]]
_TABLE_FROM = 100
_USUAL_RANGE = 6.0
_TABLE_RANGE = 200.0
_LARGEST = 1e140  # Its square over the smallest df is finite.


def _tail(w: Array, df: Value) -> Sequence[Array]:
    return (integral.log_tail(w, df),)


def _tail_slope(w: Array, df: Value) -> Sequence[Array]:
    return (integral.log_tail_slope(w, df),)


def _stretch(z: Array, df: Value) -> Sequence[Array]:
    return integral.log_stretch(z, df, 0)


def _stretch_derivatives(z: Array, df: Value) -> Sequence[Array]:
    return integral.log_stretch(z, df, 2)


@lru_cache(maxsize=128)
def _table(functions: _Functions, df: float, unit: float, panels: int) -> Table:
    with np.errstate(over="ignore", invalid="ignore"):
        return Table(lambda y: functions(y, df), unit, panels)


def _direct(functions: _Functions, count: int, y: Array, df: Value) -> Array:
    result, y = np.empty((count, len(y))), np.minimum(y, _LARGEST)
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in row_blocks(len(y), 256):
            result[:, rows] = functions(y[rows], take(df, rows))
    return result


def _evaluate(
    functions: _Functions, count: int, y: Array, df: Value, tabulate: bool = False
) -> Array:
    """`count` functions of y >= 0, stacked on a new first axis: from a table where it pays."""
    if np.ndim(df):
        y, df = np.broadcast_arrays(y, df)
        df = df.ravel()
        if len(df) and df.min() == df.max():
            df = df[0]
    shape, y = (count, *np.shape(y)), np.ravel(y)
    if np.ndim(df) or len(y) < (1 if tabulate else _TABLE_FROM):
        return _direct(functions, count, y, df).reshape(shape)
    df, largest, beyond = float(df), float(y.max()), None
    if not largest <= _TABLE_RANGE:
        beyond = ~(y <= _TABLE_RANGE)
        outliers, y = y[beyond], np.where(beyond, 0.0, y)
        largest = float(y.max())
    # For small df the functions turn within about df of the origin.
    unit = min(1.0, df)
    panels = panels_for(max(largest, _USUAL_RANGE), unit)
    result = _table(functions, df, unit, panels)(y, count)
    if beyond is not None:
        result[:, beyond] = _direct(functions, count, outliers, df)
    return result.reshape(shape)


def _log_tail(log: Array, df: Value, tabulate: bool = False) -> Array:
    """log P(T > |x|), given log(1 + x^2 / df)."""
    with np.errstate(over="ignore"):
        square = log * (1 / reciprocal(df))
    return _evaluate(_tail, 1, np.sqrt(square), df, tabulate)[0] - square / 2


def log_tail(x: Array, df: Value, tabulate: bool = False) -> Array:
    """log P(T > |x|). With `tabulate`, short arrays too use the table, and round like long ones."""
    return _log_tail(log1p_square(x, reciprocal(df)), df, tabulate)


def log_tail_from_log(log_abs_x: Array, df: Value) -> Array:
    """log P(T > |x|), given log |x|."""
    with np.errstate(invalid="ignore"):
        return _log_tail(np.logaddexp(0.0, 2 * log_abs_x + np.log(reciprocal(df))), df)


def log_cdf_and_sf(x: Array, df: Value) -> tuple[Array, Array]:
    """log P(T <= x) and log P(T > x)."""
    near = log_tail(x, df)
    far = np.log1p(-np.exp(near))
    below = x < 0
    return np.where(below, near, far), np.where(below, far, near)


def log_cdf(x: Array, df: Value, tabulate: bool = False) -> Array:
    """log P(T <= x)."""
    near = log_tail(x, df, tabulate)
    return np.where(x < 0, near, np.log1p(-np.exp(near)))


def log_tail_slope(x: Array, df: Value) -> Array:
    """d log P(T > |x|) / dt, for finite x."""
    t = reciprocal(df)
    w = np.sqrt(log1p_square(x, t) * (1 / t))
    return _evaluate(_tail_slope, 1, w, df)[0] * w


def log_stretch(z: Array, df: Value, order: int = 0) -> Array:
    """log(x / z), where x is Student's quantile at the finite normal score z. Never overflows.

    The result has a new first axis: the value alone, or for `order` 1 or 2 the value and its
    first two derivatives in t, which are those of log |x|.
    """
    if order:
        return _evaluate(_stretch_derivatives, 3, np.abs(z), df)
    return _evaluate(_stretch, 1, np.abs(z), df)


def from_normal(z: Array, df: Value) -> Array:
    """The quantile at the normal score z: infinite where it overflows."""
    with np.errstate(over="ignore"):
        return z * np.exp(log_stretch(z, df)[0])


def from_normal_derivatives(z: Array, df: Value) -> tuple[Array, Array, Array]:
    """`from_normal`, and its first two derivatives in t."""
    stretch, slope, curvature = log_stretch(z, df, 2)
    with np.errstate(over="ignore"):
        x = z * np.exp(stretch)
        return x, x * slope, x * (curvature + slope * slope)


def _normal_score(log_p: Array) -> Array:
    """The normal quantile of a lower tail, polished: far out SciPy's has 12 digits."""
    z = special.ndtri_exp(log_p)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        far = (z < -30) & np.isfinite(z)
        return np.where(far, z + (special.log_ndtr(z) - log_p) / z, z) if far.any() else z


def quantile(log_p: Array, df: Value) -> Array:
    """The x with log P(T <= x) = log_p: infinite where it overflows."""
    return from_normal(_normal_score(log_p), df)
