"""The record of observations: each cell is a point, an interval or missing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..numerics._arrays import Array
from ._uniforms import Uniforms, between


class Bounds(NamedTuple):
    """A column on the data's scale whose values are known to lie in (lower, upper].

    Both have shape (n,). Equal ends are an exact value, and an end may be infinite.
    """

    lower: Array
    upper: Array

    def rows(self, rows: slice | Array) -> Bounds:
        """Some rows."""
        return Bounds(self.lower[rows], self.upper[rows])


class Intervals(NamedTuple):
    """A column on the scale of its CDF, whose cells marked by `mask` are intervals (lower, upper].

    All three have shape (n,). An interval's ends may be exactly 0 or 1. At any other cell both
    ends hold the point, or one half if the value is missing.
    """

    mask: Array
    lower: Uniforms
    upper: Uniforms

    @property
    def midpoints(self) -> Uniforms:
        """The middle of each interval, and each point itself."""
        log_u = np.logaddexp(self.lower.log_u, self.upper.log_u) - np.log(2)
        log_v = np.logaddexp(self.lower.log_v, self.upper.log_v) - np.log(2)
        return Uniforms(log_u=log_u, log_v=log_v)

    @property
    def log_widths(self) -> Array:
        """log(upper - lower), taken in the tail that keeps its digits; -inf at a point."""
        lower, upper = self.lower, self.upper
        is_high = lower.log_u > upper.log_v
        outer = np.where(is_high, lower.log_v, upper.log_u)
        inner = np.where(is_high, upper.log_v, lower.log_u)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(inner < outer, outer + np.log(-np.expm1(inner - outer)), -np.inf)

    def at(self, shares: Uniforms) -> Uniforms:
        """The points that lie these shares of the way through their cells."""
        return between(self.lower, self.upper, shares)

    def rows(self, rows: slice | Array) -> Intervals:
        """Some rows."""
        return Intervals(self.mask[rows], self.lower.rows(rows), self.upper.rows(rows))

    def flip(self) -> Intervals:
        """The intervals of 1 - u."""
        return Intervals(self.mask, self.upper.flip(), self.lower.flip())

    def scatter(self, rows: Array, n_rows: int) -> Intervals:
        """Place these cells at `rows` of a longer column, whose other rows are missing."""
        mask = np.zeros(n_rows, bool)
        mask[rows] = self.mask
        return Intervals(mask, self.lower.scatter(rows, n_rows), self.upper.scatter(rows, n_rows))


class CellFinder(NamedTuple):
    """How a margin with atoms groups uniforms into cells.

    Attributes
    ----------
    cells_at : gives the cell that holds each uniform: an atom's interval, or the point itself.
    varies_by_row : if True, it takes exactly one uniform for each row of its table.
    """

    cells_at: Callable[[Uniforms], Intervals]
    varies_by_row: bool = False


@dataclass(frozen=True)
class Observations:
    """What a copula sees of a table.

    Derivatives in the data are numbered by *end*. End j < d is column j's point, or the upper end
    of its interval. The lower ends of the columns with intervals follow, in column order. At a
    point the whole derivative belongs to end j, and an end at 0 or 1 has the derivative 0.

    Attributes
    ----------
    U : uniforms of shape (d, n): a point, an interval's midpoint, or one half where missing.
    observed : a (d, n) mask of the cells that are present, or None if all are.
    intervals : by column, for the columns that have any. A table of points has none.
    """

    U: Uniforms
    observed: Array | None = None
    intervals: Mapping[int, Intervals] = field(default_factory=dict)

    @property
    def end_columns(self) -> list[int]:
        """The column of each end."""
        return [*range(self.U.shape[0]), *sorted(self.intervals)]

    def end(self, end: int) -> Uniforms:
        """The (n,) uniforms of one end."""
        column = self.end_columns[end]
        if column not in self.intervals:
            return self.U.columns[column]
        return self.intervals[column].upper if end == column else self.intervals[column].lower

    def rows(self, rows: slice | Array) -> Observations:
        """Some rows."""
        observed = None if self.observed is None else self.observed[:, rows]
        intervals = {j: column.rows(rows) for j, column in self.intervals.items()}
        return Observations(self.U.rows(rows), observed, intervals)

    def select(self, columns: Sequence[int]) -> Observations:
        """Some columns, in the order given."""
        parts = self.U.columns
        observed = None if self.observed is None else self.observed[list(columns)]
        intervals = {k: self.intervals[j] for k, j in enumerate(columns) if j in self.intervals}
        return Observations(Uniforms.stack([parts[j] for j in columns]), observed, intervals)
