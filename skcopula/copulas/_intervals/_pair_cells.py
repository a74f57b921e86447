"""The discrete cases of a pair, written once for every family.

A point beside an interval is a strip, whose mass is a difference of two h-functions. Two intervals
are a box. All arrays of ends hold logits, in the family's unrotated frame.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, mask_patterns
from ...numerics._panels import integrate
from .._generic._boxes import from_nearest_corner, widths
from .._generic._points import values_at
from ._cells import CellDensity, Cells, log_difference, log_logistic_density

if TYPE_CHECKING:
    from .._base import Copula

_NODES, _WEIGHTS = special.roots_sh_legendre(3)
_TWO_NODES = 0.5 + np.array([[-0.5, 0.5], [0.5, -0.5]]) / np.sqrt(3)  # Each end's share in each.
_THIN_STRIP = 3e-4
_THIN = 0.05
"""Across a side this short in the logit, three nodes are tried before the corners' CDF."""
_CANCELLATION = 1e5
"""The most that the corners' CDF may exceed a box by. It leaves 11 digits."""
_SIGNS = np.array([[1.0], [-1.0]])


def _pair(given: int, point: Array, other: Array) -> Uniforms:
    return Uniforms.from_logit(np.array([other, point] if given else [point, other]))


class Strips:
    """P(lower < other column <= upper | column `given` = point), for (m,) logits.

    Where the two h-functions would cancel, the density is integrated by a rule of two nodes.
    """

    def __init__(self, family: Copula, given: int, point: Array, lower: Array, upper: Array):
        self.family, self.given, self.point = family, given, point
        self.ends = np.array([upper, lower])
        self.finite = np.isfinite(self.ends) & ~(upper - lower < _THIN_STRIP)
        self.rows = self.finite.nonzero()[1]
        self.U = _pair(given, point[self.rows], self.ends[self.finite])

    def log_mass(self, values: Sequence[Value]) -> Array:
        """The logarithm of each probability."""
        hfunc = self.family._hfunc2 if self.given else self.family._hfunc1
        h = self.ends.copy()
        if len(self.rows):
            h[self.finite] = hfunc(self.U, *values_at(values, self.rows)).logit
        result, rows = log_difference(h[1], h[0]), self._cancelling(h)
        if len(rows):
            U, log_weights = self._nodes(rows)
            logs = self.family._log_density(U, *values_at(values, np.tile(rows, 2)))
            result[rows] = np.logaddexp(*(logs.reshape(2, -1) + log_weights))
        return result

    def dlog_mass(self, values: Sequence[Value]) -> Array:
        """Its derivatives in the point, the upper end and the lower end, of shape (3, m)."""
        hfunc = self.family._hfunc2_terms if self.given else self.family._hfunc1_terms
        h, dh = self.ends.copy(), np.zeros((2, *self.ends.shape))
        if len(self.rows):
            terms = hfunc(self.U, *values_at(values, self.rows))
            h[self.finite], dh[:, self.finite] = terms.h.logit, terms.dlogit
        dh *= _SIGNS * np.exp(log_logistic_density(h) - log_difference(h[1], h[0]))
        result = np.vstack([dh[self.given].sum(axis=0), dh[1 - self.given]])
        if len(rows := self._cancelling(h)):
            U, log_weights = self._nodes(rows)
            density = self.family._terms(U, *values_at(values, np.tile(rows, 2)))
            shares = special.softmax(np.reshape(density.value, (2, -1)) + log_weights, axis=0)
            dlogc, other = np.reshape(density.slopes, (2, 2, -1)), U.columns[1 - self.given]
            in_nodes = shares * (dlogc[1 - self.given] + (other.v - other.u).reshape(2, -1))
            result[0, rows] = (shares * dlogc[self.given]).sum(axis=0)
            result[1:, rows] = _TWO_NODES @ in_nodes + _SIGNS / np.subtract(*self.ends[:, rows])
        return result

    def _cancelling(self, h: Array) -> Array:
        """The rows that are thin, or whose h-functions agree to rounding across a wide interval."""
        is_level = (h[0] - h[1] < 1e-9 * (1 + np.abs(h[0]))) & self.finite.all(axis=0)
        return np.flatnonzero(is_level | (self.ends[0] - self.ends[1] < _THIN_STRIP))

    def _nodes(self, rows: Array) -> tuple[Uniforms, Array]:
        nodes, length = _TWO_NODES.T @ self.ends[:, rows], np.subtract(*self.ends[:, rows])
        U = _pair(self.given, np.tile(self.point[rows], 2), nodes.ravel())
        return U, log_logistic_density(nodes) + np.log(length / 2)


class Boxes:
    """The probabilities of boxes with (2, m) logits, to about 11 digits however small they are."""

    def __init__(self, family: Copula, lower: Array, upper: Array) -> None:
        self.family, self.lower, self.upper = family, lower, upper
        lengths = upper - lower
        is_thin = lengths.min(axis=0) < _THIN
        self.wide = np.flatnonzero(~is_thin)
        self.thin = []
        for j in (0, 1):
            rows = np.flatnonzero(is_thin & ((lengths[1] < lengths[0]) == j))
            if len(rows):
                nodes = lower[j, rows] + lengths[j, rows] * _NODES[:, None]
                strips = self._strips(j, nodes.ravel(), np.tile(rows, 3))
                self.thin.append(
                    (rows, strips, log_logistic_density(nodes) + np.log(lengths[j, rows]))
                )
        corners = (Uniforms.from_logit(end[:, self.wide]) for end in (lower, upper))
        self.from_corners = family._pair_boxes(*corners)

    def _strips(self, given: int, point: Array, rows: Array) -> Strips:
        other = 1 - given
        return Strips(self.family, given, point, self.lower[other, rows], self.upper[other, rows])

    def log_mass(self, values: Sequence[Value]) -> Array:
        """The logarithm of each probability."""
        result = np.full(self.lower.shape[1], np.nan)
        for rows, strips, log_scale in self.thin:
            logs = strips.log_mass(values_at(values, np.tile(rows, 3))).reshape(3, -1) + log_scale
            total = logs[1] + np.log(_WEIGHTS @ np.exp(logs - logs[1]))
            result[rows] = np.where(np.ptp(logs, axis=0) < 0.25, total, np.nan)
        if len(self.wide):
            mass, magnitude = self.from_corners(*values_at(values, self.wide))
            is_precise = (mass * _CANCELLATION > magnitude) & (mass > 1e-290)
            result[self.wide] = np.where(is_precise, np.log(mass), np.nan)
        hard = np.flatnonzero(np.isnan(result))
        if len(hard):
            shorter = log_difference(self.lower[:, hard], self.upper[:, hard]).argmin(axis=0)
            for j in np.unique(shorter).tolist():
                result[hard[shorter == j]] = self._integral(j, hard[shorter == j], values)
        return result

    def _integral(self, j: int, rows: Array, values: Sequence[Value]) -> Array:
        """The strips integrated over column j, which adds positive terms only."""

        def log_integrand(x: Array, members: Array) -> Array:
            each = rows[members].repeat(x.shape[1])
            log_mass = self._strips(j, x.ravel(), each).log_mass(values_at(values, each))
            return log_mass.reshape(x.shape) + log_logistic_density(x)

        def scaled(x: Array, members: Array) -> tuple[Array, Array]:
            heights = np.exp(np.minimum(log_integrand(x, members) - peak[members, None], 600))
            return heights, heights

        lower, upper = self.lower[j, rows], self.upper[j, rows]
        centre = np.clip(0.0, lower, upper)
        others = [self.lower[1 - j, rows], self.upper[1 - j, rows]]
        # Strong dependence puts a step where either diagonal crosses an end of the other column.
        marks = np.vstack(
            [centre + np.array([[-40], [-6], [6], [40]]), others, np.negative(others)]
        )
        limits = np.maximum(lower, centre - 40), np.minimum(upper, centre + 40)
        edges = np.sort(np.clip(marks, *limits), axis=0).T
        peak = np.maximum(log_integrand(edges, np.arange(len(rows))).max(axis=1), -1e300)
        return peak + np.log(integrate(scaled, edges, 1e-7)[0])

    @cached_property
    def _sides(self) -> list[tuple[Array, Array, Strips]]:
        """By column: which of its (2, m) ends are finite, their rows, and the strips there."""
        sides = []
        for j in (0, 1):
            ends = np.array([self.upper[j], self.lower[j]])
            finite = np.isfinite(ends)
            rows = finite.nonzero()[1]
            sides.append((finite, rows, self._strips(j, ends[finite], rows)))
        return sides

    def dlog_mass(self, values: Sequence[Value], log_mass: Array) -> Array:
        """The derivatives in the upper and the lower ends, (2, 2, m). Each is a side's strip."""
        result = np.zeros((2, *self.lower.shape))
        for j, (finite, rows, strips) in enumerate(self._sides):
            side = strips.log_mass(values_at(values, rows)) + log_logistic_density(strips.point)
            result[:, j][finite] = np.exp(side - log_mass[rows])
        return result * _SIGNS[:, :, None]


class PairCells(CellDensity):
    """Rows of two columns, of which at least one is an interval."""

    def __init__(self, family: Copula, cells: Cells) -> None:
        super().__init__(family, cells)
        self.log_volume = cells.log_widths.sum(axis=0)
        self.strips: list[tuple[Array, Strips]] = []
        self.boxes: list[tuple[Array, Boxes]] = []
        for is_interval, rows in mask_patterns(cells.is_interval):
            lower, upper = cells.rows(rows)
            if is_interval.all():
                self.boxes.append((rows, Boxes(family, lower, upper)))
            else:
                j = int(is_interval[0])
                self.strips.append((rows, Strips(family, j, upper[j], lower[1 - j], upper[1 - j])))

    def log_density(self, *values: Value) -> Array:
        result = -self.log_volume
        for rows, strips in self.strips:
            result[rows] += strips.log_mass(values_at(values, rows))
        for rows, boxes in self.boxes:
            result[rows] += boxes.log_mass(values_at(values, rows))
        return result

    def dlogc_dlogit(self, *values: Value) -> Array:
        result = -self._dlog_widths
        for rows, strips in self.strips:
            derivatives = strips.dlog_mass(values_at(values, rows))
            result[0, strips.given, rows] += derivatives[0]
            result[:, 1 - strips.given, rows] += derivatives[1:]
        for rows, boxes in self.boxes:
            at = values_at(values, rows)
            result[:, :, rows] += boxes.dlog_mass(at, boxes.log_mass(at))
        return result

    @cached_property
    def _dlog_widths(self) -> Array:
        return self.cells.dlog_widths


def pair_probability(
    family: Copula,
    lower: Uniforms,
    upper: Uniforms,
    values: Sequence[Value],
    reflected_cdf: Callable[..., Array] | None = None,
) -> Array:
    """`Copula._probability` of a pair, to about 11 digits however narrow or remote the box.

    A family with a `reflected_cdf`, as `from_nearest_corner` takes it, keeps that for wide boxes.
    """
    result, rows = np.empty(lower.shape[1]), np.arange(lower.shape[1])
    if reflected_cdf is not None:
        result = from_nearest_corner(reflected_cdf, lower, upper, values)
        rows = np.flatnonzero((upper.logit - lower.logit).min(axis=0) < 1e-3)
    if len(rows):
        low, high = lower.logit[:, rows], upper.logit[:, rows]
        # Rounding to logits can take much of a narrow side. So the box's mean density is used.
        high = np.where(high - low < 1e-9 * np.abs(low), low + 1e-9 * np.abs(low), high)
        high = np.maximum(high, low + 1e-12)
        log_mass = Boxes(family, low, high).log_mass(values_at(values, rows))
        log_widths = np.log(widths(lower.rows(rows), upper.rows(rows)))
        result[rows] = np.exp(log_mass + (log_widths - log_difference(low, high)).sum(axis=0))
    return result
