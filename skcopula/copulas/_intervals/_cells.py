"""Rows of points and intervals, in the form that a family's formulas take."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..._families._differences import row_differences, row_gradient
from ..._families._family import RowDerivatives
from ..._families._observations import Observations
from ..._families._uniforms import Uniforms, between
from ...numerics._arrays import Array, Value
from ...numerics._hazards import softplus
from .._generic._points import FACE_LOGIT
from .._generic._row_likelihood import RowTerms

if TYPE_CHECKING:
    from .._base import Copula

NARROW = 1e-5
"""An interval whose logits are closer than this is a point. That costs about 1e-11 of the
density, as rounding would in a difference."""


def log_difference(lower: Array, upper: Array) -> Array:
    """log(b - a) for two probabilities, from their logits; as precise in one tail as the other."""
    return np.log(-np.expm1(np.fmin(lower - upper, 0.0))) - softplus(-upper) - softplus(lower)


def log_logistic_density(logit: Array) -> Array:
    """log(u (1 - u)), which is log(du / d logit u)."""
    size = np.abs(logit)
    return -size - 2 * np.log1p(np.exp(-size))


class Cells(NamedTuple):
    """The logits of each cell's ends, of shape (d, n), in a family's unrotated frame.

    A point has equal, finite ends. A missing value is the interval (0, 1].
    """

    lower: Array
    upper: Array

    @classmethod
    def of(cls, observations: Observations, flips: Sequence[bool]) -> Cells:
        """The cells of observations, with the marked columns reflected."""
        lower, upper = np.empty((2, *observations.U.shape))
        for j, column in enumerate(observations.U.columns):
            if j in observations.intervals:
                lower[j], upper[j] = (end.logit for end in observations.intervals[j][1:])
            else:
                lower[j] = upper[j] = column.logit
            if flips[j]:
                lower[j], upper[j] = -upper[j], -lower[j]
        is_point = ~(upper - lower >= NARROW)
        middle = np.nan_to_num(
            (lower + upper) / 2, nan=np.nan, posinf=FACE_LOGIT, neginf=-FACE_LOGIT
        )
        lower, upper = np.where(is_point, middle, lower), np.where(is_point, middle, upper)
        if observations.observed is not None:
            lower[~observations.observed], upper[~observations.observed] = -np.inf, np.inf
        return cls(lower, upper)

    @property
    def is_interval(self) -> Array:
        """Which cells are not points."""
        return self.lower < self.upper

    @property
    def is_missing(self) -> Array:
        """Which cells say nothing."""
        return (self.lower == -np.inf) & (self.upper == np.inf)

    @property
    def log_widths(self) -> Array:
        """The logarithm of each interval's length, and 0 at a point."""
        return np.where(self.is_interval, log_difference(self.lower, self.upper), 0.0)

    @property
    def dlog_widths(self) -> Array:
        """The derivatives of `log_widths` in the upper and the lower logits, of shape (2, d, n)."""
        ratios = np.exp(log_logistic_density(np.array([self.upper, self.lower])) - self.log_widths)
        ratios[1] *= -1
        return ratios * self.is_interval

    def rows(self, rows: slice | Array) -> Cells:
        """Some rows."""
        return Cells(self.lower[:, rows], self.upper[:, rows])

    def inside(self, shares: Uniforms | Array) -> Uniforms:
        """The points that lie these shares of the way through their cells."""
        lower, upper = Uniforms.from_logit(self.lower), Uniforms.from_logit(self.upper)
        return between(lower, upper, shares if isinstance(shares, Uniforms) else Uniforms(shares))


def by_end(derivatives: Array, observations: Observations, flips: Sequence[bool]) -> Array:
    """Derivatives (..., 2, d, n) in the upper and lower logits of `Cells.of`, as (..., ends, n)."""
    dim, columns = len(flips), observations.end_columns
    result = np.empty((*derivatives.shape[:-3], len(columns), derivatives.shape[-1]))
    for j, flip in enumerate(flips):
        upper, lower = derivatives[..., 0, j, :], derivatives[..., 1, j, :]
        if flip:
            upper, lower = -lower, -upper
        both = upper + lower
        if j not in observations.intervals:
            result[..., j, :] = both
            continue
        mask, low, high = observations.intervals[j]
        is_wide = high.logit - low.logit >= NARROW
        result[..., j, :] = np.where(is_wide, upper, np.where(mask, both / 2, both))
        result[..., columns.index(j, dim), :] = np.where(is_wide, lower, mask * both / 2)
    return result


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The first of each set of equal rows of (n,) float columns, and each row's set."""
    key = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        key ^= np.ascontiguousarray(column).view(np.uint64)
        key *= np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    labels, distinct = pd.factorize(key)
    first, every = np.empty(len(distinct), np.intp), np.arange(len(key))
    first[labels[::-1]] = every[::-1]
    if len(first) < len(key) and all((column[first][labels] == column).all() for column in columns):
        return first, labels
    return every, every  # No rows are equal, or two hashes collide.


class CellDensity(ABC):
    """A family's density averaged over each row's intervals, as a function of its values.

    That is the points' density, times the probability of the intervals given the points, over the
    product of their lengths. Derivatives in the parameters are differences of these two methods,
    which must therefore be smooth and precise.
    """

    def __init__(self, family: Copula, cells: Cells) -> None:
        self.family, self.cells = family, cells
        self.parameters = family._parameters_in(len(cells.lower))

    @abstractmethod
    def log_density(self, *values: Value) -> Array:
        """Each row's, of shape (n,)."""

    @abstractmethod
    def dlogc_dlogit(self, *values: Value) -> Array:
        """Its derivatives in the upper and the lower logits, (2, d, n); a point has their sum."""

    def derivatives(self, values: Sequence[Value]) -> RowDerivatives:
        """The log-density with two derivatives in the parameters."""
        return RowDerivatives(*row_differences(self.log_density, self.parameters, values))

    def terms(self, values: Sequence[Value]) -> RowTerms:
        """`derivatives`, and those in the logits, of shapes (2, d, n) and (p, 2, d, n)."""
        value, gradient, hessian = map(np.asarray, self.derivatives(values))
        in_logits = self.dlogc_dlogit(*values)
        mixed = row_gradient(self.dlogc_dlogit, self.parameters, values)
        return RowTerms(
            value, gradient, hessian, in_logits, np.reshape(mixed, (-1, *in_logits.shape))
        )
