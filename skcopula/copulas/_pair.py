"""A pair copula on two columns of points or intervals: what one edge of a vine needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._families._differences import row_gradient
from .._families._observations import Intervals, Observations
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from ._generic._hfunctions import with_column
from ._generic._numeric_rosenblatt import rising_root
from ._generic._points import values_at
from ._generic._row_likelihood import RowTerms
from ._intervals._cells import Cells, by_end, distinct_rows
from ._intervals._pair_cells import Boxes

if TYPE_CHECKING:
    from ._base import Copula


class Conditional(NamedTuple):
    """The CDF of one column given the other, at the first one's points or at its intervals' ends.

    Attributes
    ----------
    U : the (n,) points, or the intervals' midpoints.
    intervals : None if the column has none.
    gradient : d logit / dt for all p parameters, fixed ones too, of shape (k, p, n). The k results
        are the point or upper end, and then the lower end if there are intervals.
    dlogit : d logit / d logit(u_end) for each end of the pair, of shape (k, ends, n).
    """

    U: Uniforms
    intervals: Intervals | None
    gradient: Array | None = None
    dlogit: Array | None = None


class Pair:
    """A copula with all its values, in any rotation, on two columns. Holes are ignored."""

    def __init__(self, copula: Copula, observations: Observations) -> None:
        self.copula, self.values, self.flips = copula, copula._values(), copula._flips(2)
        self.observations = Observations(observations.U, None, observations.intervals)

    @cached_property
    def log_density(self) -> Array:
        """Each row's, of shape (n,)."""
        return self.copula._rotated_log_density(
            self.observations.U, None, self.observations.intervals
        )

    @cached_property
    def terms(self) -> RowTerms:
        """The log-density with its derivatives in all parameters and in every end."""
        with np.errstate(all="ignore"):
            return self.copula._bind_rows(self.observations, None).row_terms(self.values)

    def conditional(self, given: int, derivatives: bool = False) -> Conditional:
        """The other column's CDF given column `given`: `hfunc1` for 0, and `hfunc2` for 1."""
        with np.errstate(all="ignore"):
            if self.observations.intervals:
                return self._with_intervals(given, derivatives)
            if not derivatives:
                return Conditional(self.copula._rotated_hfunc(given, self.observations.U), None)
            hfunc = self.copula._hfunc2_terms if given else self.copula._hfunc1_terms
            h, gradient, dlogit = hfunc(self.observations.U.flip(self.flips), *self.values)
        if sum(self.flips) == 1:
            dlogit = dlogit * np.array([[1.0], [-1.0]] if given else [[-1.0], [1.0]])
        if self.flips[1 - given]:
            h, gradient = h.flip(), -gradient
        return Conditional(h, None, gradient[None], dlogit[None])

    def _with_intervals(self, given: int, derivatives: bool) -> Conditional:
        observations, other, n = self.observations, 1 - given, self.observations.U.shape[1]
        own, sign = observations.intervals.get(other), -1.0 if self.flips[other] else 1.0
        # Every point and upper end comes first, and then the lower ends that differ from those.
        extra = np.flatnonzero(own.mask) if own else np.empty(0, np.intp)
        rows, at = np.r_[np.arange(n), extra], observations.end(other).logit
        if own:
            at = np.r_[at, own.lower.logit[extra]]
        cells = Cells.of(observations, self.flips)
        results = _conditional_logits(
            self.copula,
            given,
            np.array([cells.upper[given, rows], cells.lower[given, rows], sign * at]),
            values_at(self.values, rows),
            derivatives,
        )
        position = np.tile(np.arange(n), (2 if own else 1, 1))
        position[-1, extra] = n + np.arange(len(extra))
        logits = sign * results[0, position]
        if own:
            ends = Uniforms.from_logit(logits.min(axis=0)), Uniforms.from_logit(logits[0])
            intervals = Intervals(own.mask, *ends)
            result = Conditional(intervals.midpoints, intervals)
        else:
            result = Conditional(Uniforms.from_logit(logits[0]), None)
        if not derivatives:
            return result
        results = sign * results[1:, position].swapaxes(0, 1)
        in_cells = np.zeros((len(position), 2, 2, n))
        in_cells[:, :, given] = results[:, :2]
        dlogit = by_end(in_cells, observations, self.flips)
        dlogit[0, other] = sign * results[0, 2]
        if own:
            dlogit[1, observations.end_columns.index(other, 2)] = sign * results[1, 2] * own.mask
            dlogit[1, other] = sign * results[1, 2] * ~own.mask
        return result._replace(gradient=results[:, 3:], dlogit=dlogit)


def conditional_quantile(copula: Copula, given: int, cells: Intervals, w: Uniforms) -> Uniforms:
    """The other column's quantile at w, given the points or intervals of column `given`."""
    start = copula._rotated_hinv(given, with_column(Uniforms.stack([w, w]), given, cells.midpoints))
    members = np.flatnonzero(cells.mask & np.isfinite(w.logit))
    flips, values, logit = copula._flips(2), copula._values(), start.logit.copy()
    sign, turned = -1.0 if flips[1 - given] else 1.0, cells.flip() if flips[given] else cells

    def excess(x: Array, rows: Array) -> Array:
        rows = members[rows]
        ends = np.array([turned.upper.logit[rows], turned.lower.logit[rows], sign * x])
        at = _conditional_logits(copula, given, ends, values_at(values, rows), False)[0]
        return sign * at - w.logit[rows]

    if len(members):
        with np.errstate(all="ignore"):
            logit[members] = rising_root(excess, logit[members])
    return Uniforms.from_logit(logit)


def _conditional_logits(
    family: Copula, given: int, ends: Array, values: Sequence[Value], derivatives: bool
) -> Array:
    """logit P(other column <= x | lower < column `given` <= upper), in the unrotated frame.

    `ends` holds the logits of upper, lower and x. With `derivatives` the result is followed by its
    derivatives in those three and then in the parameters.
    """
    labels: slice | Array = slice(None)
    if not any(np.ndim(value) for value in values):
        first, labels = distinct_rows(list(ends))
        ends = ends[:, first]
    upper, lower, x = ends
    result = np.zeros((4 + len(values) if derivatives else 1, len(x)))
    result[0], is_inside = x, np.isfinite(x)
    rows = np.flatnonzero(is_inside & (lower == upper))
    if len(rows):
        U = Uniforms.from_logit(ends[::-2, rows] if given else ends[::2, rows])
        at = values_at(values, rows)
        if derivatives:
            terms = (family._hfunc2_terms if given else family._hfunc1_terms)(U, *at)
            result[0, rows], result[4:, rows] = terms.h.logit, terms.gradient
            result[1, rows], result[3, rows] = terms.dlogit[given], terms.dlogit[1 - given]
        else:
            result[0, rows] = (family._hfunc2 if given else family._hfunc1)(U, *at).logit
    rows = np.flatnonzero(is_inside & (lower < upper))
    if len(rows):
        # The odds are the box below x over the box above it, so both tails keep their digits.
        m, twice = len(rows), np.tile(rows, 2)
        low, high = np.empty((2, 2, 2 * m))
        low[given], high[given], far = lower[twice], upper[twice], np.full(m, np.inf)
        low[1 - given], high[1 - given] = np.r_[-far, x[rows]], np.r_[x[rows], far]
        boxes, at = Boxes(family, low, high), values_at(values, twice)
        log_mass = boxes.log_mass(at)
        result[0, rows] = log_mass[:m] - log_mass[m:]
        if derivatives:
            in_ends = boxes.dlog_mass(at, log_mass)
            gradient = row_gradient(lambda *v: boxes.log_mass(v), family._parameters_in(2), at)
            both = np.vstack([in_ends[:, given], in_ends[:, 1 - given].sum(axis=0), *gradient])
            result[1:, rows] = both[:, :m] - both[:, m:]
    return result[:, labels]
