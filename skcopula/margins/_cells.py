"""A margin's row-wise mathematics on a column whose cells may be atoms or censored."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._families._differences import row_differences
from .._families._family import RowDerivatives
from .._families._observations import Bounds, Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, take, total
from ._defaults import at, is_constant

if TYPE_CHECKING:
    from ._base import Margin

End = Literal["upper", "lower"]
ENDS: tuple[End, End] = ("upper", "lower")

_LOG_NARROW = np.log(1e-3)  # Of an interval's share of its tail. The midpoint rule errs by 4e-8.


def is_censored(bounds: Bounds | None) -> bool:
    """Whether any cell is known only to lie in an interval."""
    return bounds is not None and bool((bounds.lower < bounds.upper).any())


def just_below(x: Array) -> Array:
    """The next smaller normal float, at which the CDF is P(X < x). Infinities stay."""
    return np.where(x == np.inf, x, np.minimum(np.nextafter(x, -np.inf), x - 1e-300))


def log_probability(
    family: Margin,
    bounds: Bounds,
    values: Sequence[Value],
    ends: Sequence[Uniforms] | None = None,
) -> Array:
    """log P(lower < X <= upper). `ends` is the CDF at the bounds, if that is at hand."""
    return _log_probability(family, bounds, values, ends)[0]


def _log_probability(
    family: Margin, bounds: Bounds, values: Sequence[Value], ends: Sequence[Uniforms] | None
) -> tuple[Array, Array]:
    """The same, and the intervals so narrow that it is density times length."""
    lower, upper = ends or [family._uniforms_anywhere(end, values) for end in bounds]
    with np.errstate(all="ignore"):
        result = Intervals(np.ones(1, bool), lower, upper).log_widths
        narrow = result - np.minimum(upper.log_u, lower.log_v) < _LOG_NARROW
        if family._has_atoms or not narrow.any():
            return result, np.zeros(result.shape, bool)
        a, b = bounds.rows(narrow)
        midpoint = family._log_density_anywhere((a + b) / 2, at(values, narrow)) + np.log(b - a)
        # Between two humps a long interval may hold little too. There the two ways disagree.
        tail = np.broadcast_to(np.minimum(upper.log_u, lower.log_v), narrow.shape)[narrow]
        error = np.abs(np.exp(midpoint - tail) - np.exp(result[narrow] - tail))
        agrees = error < 1e-9 * (1 + np.abs(tail))
        narrow[narrow] = agrees
        result[narrow] = midpoint[agrees]
    return result, narrow


def probability_derivatives(
    family: Margin, bounds: Bounds, values: Sequence[Value]
) -> RowDerivatives:
    """`log_probability` with two derivatives; 0 in any parameter that the family holds fixed.

    Each end F = expit(L) has dF = F (1 - F) dL and d2F = F (1 - F) (d2L + (1 - 2F) dL dL').
    Differences are taken of L, which is nearly linear even where F is tiny.
    """
    ends = [family._uniforms_anywhere(end, values) for end in bounds]
    value, narrow = _log_probability(family, bounds, values, ends)
    p, n = len(values), len(value)
    gradient, hessian = np.zeros((p, n)), np.zeros((p, p, n))
    free = [a for a, given in enumerate(family._given().values()) if given is None]
    for sign, x, F in zip((-1, 1), bounds, ends):
        factor = sign * np.exp(F.log_u + F.log_v - value)
        if free and (rows := (np.abs(factor) > 1e-100) & ~narrow).any():
            first, second = _logit_derivatives(family, x[rows], at(values, rows), free)
            second += (F.v - F.u)[rows] * first[:, None] * first
            gradient[np.ix_(free, rows)] += factor[rows] * first
            hessian[np.ix_(free, free, rows)] += factor[rows] * second
    hessian -= gradient[:, None] * gradient
    if free and narrow.any():
        a, b = bounds.rows(narrow)
        midpoint = family._derivatives((a + b) / 2, *at(values, narrow))
        gradient[:, narrow], hessian[..., narrow] = midpoint.gradient, midpoint.hessian
    return RowDerivatives(value, gradient, hessian)


def _logit_derivatives(
    family: Margin, x: Array, values: list[Value], free: list[int]
) -> tuple[Array, Array]:
    """Two derivatives of logit F(x) in the free parameters. A common limit is evaluated once."""
    index: Array | slice = slice(None)
    if len(x) > 1 and is_constant(values):
        x, index = np.unique(x, return_inverse=True)

    parameters = [family.parameters[a] for a in free]
    first = np.array(family._logit_jacobian(x, family._uniforms(x, *values), *values))[free]
    # A location may be in any unit, so it is differenced in the one that moves the logits by 1.
    sizes = np.abs(first).max(axis=1)
    is_location = [p.lower == -np.inf and p.upper == np.inf and not p.search for p in parameters]
    units = 1 / np.where(is_location & (sizes > 1e-300) & (sizes < np.inf), sizes, 1.0)

    def logit(*moved: Value) -> Array:
        every = list(values)
        for a, value, unit in zip(free, moved, units):
            every[a] = value * unit
        return family._uniforms(x, *every).logit

    second = row_differences(logit, parameters, [values[a] / u for a, u in zip(free, units)])[2]
    second = second / units[:, None, None] / units[:, None]
    return first[:, index], second[..., index]


class Cells:
    """A family and a column's observed cells. Methods take every value of the family, in order.

    Each value is a number or has one entry a row. An atom at x is the interval (just_below(x), x],
    so atoms and censored cells share one set of formulas. Derivatives are in the working
    coordinates of all the family's parameters.

    Attributes
    ----------
    x : the values; at a censored cell, a finite stand-in.
    bounds : the censored cells' ends, or None if every cell is exact.
    """

    def __init__(self, family: Margin, x: Array, bounds: Bounds | None = None) -> None:
        self.family, self.x = family, x
        self.bounds = bounds if is_censored(bounds) else None
        if self.bounds is None and not family._has_atoms:
            self.ends = None

    @cached_property
    def ends(self) -> Bounds | None:
        """Every cell's ends on the data's scale, equal at a point; None if all are points."""
        lower, upper = self.x, self.x
        if self.family._has_atoms and (atoms := self.family._is_atom(self.x)).any():
            lower = np.where(atoms, just_below(self.x), self.x)
        elif self.bounds is None:
            return None
        if self.bounds is not None:
            lower, upper = np.where(self._censored, self.bounds, [lower, upper])
        return Bounds(lower, upper)

    @cached_property
    def _censored(self) -> Array:
        assert self.bounds is not None
        return self.bounds.lower < self.bounds.upper

    def rows(self, rows: slice | Array) -> Cells:
        """Some rows."""
        bounds = None if self.bounds is None else self.bounds.rows(rows)
        return Cells(self.family, self.x[rows], bounds)

    def log_density(self, values: Sequence[Value]) -> Array:
        """Each cell's log-density or log-probability, for exact values inside the domain."""
        if self.bounds is None:
            return self.family._log_density(self.x, *values)
        return self.log_density_anywhere(values)

    def log_density_anywhere(self, values: Sequence[Value]) -> Array:
        """`log_density` of any cells, with -inf outside the support."""
        result = self.family._log_density_anywhere(self.x, values)
        if self.bounds is not None:
            rows = self._censored
            result[rows] = log_probability(self.family, self.bounds.rows(rows), at(values, rows))
        return result

    def derivatives(self, values: Sequence[Value]) -> RowDerivatives:
        """`log_density` with two derivatives."""
        if self.bounds is None:
            return self.family._derivatives(self.x, *values)
        p, n, exact = len(values), len(self.x), ~self._censored
        value, gradient, hessian = np.empty(n), np.empty((p, n)), np.empty((p, p, n))
        parts = [(self._censored, self._censored_derivatives(values))]
        if exact.any():
            parts.append((exact, self.family._derivatives(self.x[exact], *at(values, exact))))
        for rows, part in parts:
            value[rows], gradient[:, rows], hessian[..., rows] = part
        return RowDerivatives(value, gradient, hessian)

    def scores(self, values: Sequence[Value]) -> Sequence[Array] | Array:
        """The gradient of `derivatives`."""
        if self.bounds is None:
            return self.family._scores(self.x, *values)
        return self.derivatives(values).gradient

    def sums(self, weights: Array | None, values: Sequence[Value]) -> tuple[float, Array, Array]:
        """`derivatives` summed over the rows, for values that are the same in all of them."""
        if self.bounds is None:
            return self.family._sums(self.x, weights, *values)
        exact, own = ~self._censored, take(weights, self._censored)
        value, gradient, hessian = (
            total(np.asarray(r), own) for r in self._censored_derivatives(values)
        )
        if exact.any():
            rest = self.family._sums(self.x[exact], take(weights, exact), *values)
            value, gradient, hessian = value + rest[0], gradient + rest[1], hessian + rest[2]
        return float(value), gradient, hessian

    def _censored_derivatives(self, values: Sequence[Value]) -> RowDerivatives:
        assert self.bounds is not None
        rows = self._censored
        return self.family._probability_derivatives(self.bounds.rows(rows), at(values, rows))

    def uniforms(self, values: Sequence[Value]) -> Uniforms:
        """F(x) at a point, and the midpoint of an interval."""
        intervals = self.intervals(values)
        return self.family._uniforms(self.x, *values) if intervals is None else intervals.midpoints

    def intervals(self, values: Sequence[Value]) -> Intervals | None:
        """The cells on the scale of the CDF, or None if all are points."""
        if self.ends is None:
            return None
        mask = self.ends.lower < self.ends.upper
        upper = self.family._uniforms_anywhere(self.ends.upper, values)
        lower = self.family._uniforms_anywhere(self.ends.lower[mask], at(values, mask))
        log_u, log_v = upper.log_u.copy(), upper.log_v.copy()
        log_u[mask], log_v[mask] = lower.log_u, lower.log_v
        upper = Uniforms(log_u=upper.log_u, log_v=upper.log_v)  # The same forms at both ends.
        return Intervals(mask, Uniforms(log_u=log_u, log_v=log_v), upper)

    def end_jacobian(self, intervals: Intervals, end: End, values: Sequence[Value]) -> Array:
        """d logit F at one end of `intervals(values)`, of shape (p, n). A point is an upper end."""
        assert self.ends is not None
        if end == "upper":
            return self.family._logit_jacobian_anywhere(self.ends.upper, intervals.upper, values)
        jacobian, mask = np.zeros((len(values), len(self.x))), intervals.mask
        jacobian[:, mask] = self.family._logit_jacobian_anywhere(
            self.ends.lower[mask], intervals.lower.rows(mask), at(values, mask)
        )
        return jacobian

    def logit_jacobian(self, U: Uniforms, values: Sequence[Value]) -> Sequence[Array] | Array:
        """d logit(U) for U = uniforms(values)."""
        intervals = self.intervals(values)
        if intervals is None:
            return self.family._logit_jacobian(self.x, U, *values)
        # du = u (1 - u) d logit(u) at each end, and a midpoint moves by their mean.
        upper, lower = (
            np.exp(end.log_u + end.log_v - U.log_u - U.log_v)
            * self.end_jacobian(intervals, name, values)
            for name, end in zip(ENDS, (intervals.upper, intervals.lower))
        )
        return np.where(intervals.mask, (upper + lower) / 2, upper)
