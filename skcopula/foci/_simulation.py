"""Weighted quasi-random points of a distribution, with the far tails visited often."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from .._families._observations import Observations
from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, row_blocks
from ..numerics._sobol import sobol
from ._cdf_points import cdf_at
from ._differences import margin_derivatives

Function = Callable[[Array], Array]

_STRETCH = 5.0  # Far out, logits are 1 + this times as long: enough for tail indices down to 1.1.
_MAX_LOGIT = 130.0  # No point has a larger logit.
_CELLS = 4096
_THINNING = 8  # Derivatives of quantiles are tabulated at every so many nodes.
_KNOTS = np.arange(0, _CELLS + 1, 32)  # The nodes at which quantiles are exact.
_SPAN = math.asinh(_MAX_LOGIT / 3)
_NODES = 3 * np.sinh(np.linspace(-_SPAN, _SPAN, _CELLS + 1))
_STEP = 0.1  # In logits: wide enough for many points to cross a jump of the integrand.


class ImportancePoints(NamedTuple):
    """Independent uniforms (k, m), their weights, and each point's largest |logit|."""

    W: Uniforms
    weights: Array
    depth: Array


@lru_cache(maxsize=3)
def importance_points(dim: int, count: int, seed: int) -> ImportancePoints:
    """Scrambled Sobol points, of which about one in two is moved far into a tail.

    The share is the same in any dimension, so that the weights stay bounded. Every aligned run of
    2^j points is a rule of its own.
    """
    cube = sobol(dim, seed, bits=30).random_base2(count.bit_length() - 1)
    plain = special.logit(np.ascontiguousarray(cube.T) + 2.0**-31)
    threshold = math.log(8 * dim)
    logit = plain + _STRETCH * (
        np.logaddexp(0, plain - threshold) - np.logaddexp(0, -plain - threshold)
    )
    dlogit = 1 + _STRETCH * (special.expit(plain - threshold) + special.expit(-plain - threshold))
    W, V = Uniforms.from_logit(logit), Uniforms.from_logit(plain)
    weights = np.exp((np.log(dlogit) + W.log_u + W.log_v - V.log_u - V.log_v).sum(axis=0))
    return ImportancePoints(
        Uniforms.stack(W.columns), weights / weights.sum(), np.abs(logit).max(axis=0)
    )


def _locate(logit: Array, cells: int = _CELLS) -> tuple[Array, Array]:
    """The cell of the table that holds each logit, and the share of the cell below it."""
    position = np.clip((np.arcsinh(logit / 3) / _SPAN + 1) * (cells / 2), 0, cells * (1 - 1e-15))
    cell = position.astype(np.intp)
    return cell, position - cell


def _node_sums(logit: Array, terms: Array, cells: int) -> Array:
    """Share each term between the two nodes beside its logit."""
    cell, share = _locate(logit, cells)
    upper = terms * share
    return np.bincount(cell, terms - upper, cells + 1) + np.bincount(cell + 1, upper, cells + 1)


class QuantileTable:
    """A margin's quantile function of logits, interpolated to about five digits: many are slow."""

    def __init__(self, family: Margin) -> None:
        self.family = family

    @cached_property
    def is_smooth(self) -> bool:
        """Whether a spline follows the quantiles: not across atoms, or a gap between two humps."""
        if self.family._has_atoms or not self.family._has_density:
            return False
        nodes = _KNOTS[np.abs(_NODES[_KNOTS]) < 16] + 16  # Halfway between the knots.
        x = self._spline[nodes]
        errors = self.family._transform(x).logit - _NODES[nodes]
        # Beside an end of the support, a value has too few digits to give its logit back.
        has_digits = np.abs(x - np.array(self.family.support())[:, None]).min(0) > 1e-10 * abs(x)
        return not (np.abs(errors[np.isfinite(errors) & has_digits]) > 0.005).any()

    @cached_property
    def _spline(self) -> Array:
        return _quantiles(self.family)

    @cached_property
    def _values(self) -> Array:
        if self.is_smooth:
            return self._spline
        return np.clip(self.family._inverse(Uniforms.from_logit(_NODES)), -1e300, 1e300)

    def __call__(self, logit: Array) -> Array:
        family = self.family
        if not family._has_density:
            return family._inverse(Uniforms.from_logit(logit))
        cell, share = _locate(logit)
        below, above = self._values[cell], self._values[cell + 1]
        x = below + share * (above - below)
        if not self.is_smooth and (jumps := self._has_jump[cell]).any():
            x[jumps] = family._inverse(Uniforms.from_logit(logit[jumps]))
        return x

    @cached_property
    def _has_jump(self) -> Array:
        """The cells that are not interpolated: those beside an atom, or across a gap."""
        rises = np.pad(np.diff(self._values), 1, mode="edge")
        jumps = (rises[1:-1] > 1.2 * np.minimum(rises[:-2], rises[2:])) & (np.abs(_NODES[1:]) < 20)
        if self.family._has_atoms:
            is_atom = self.family._is_atom(self._values)
            jumps |= (rises[1:-1] > 0) & (is_atom[:-1] | is_atom[1:])
        return jumps


def _quantiles(family: Margin, every: int = 1) -> Array:
    """The quantiles at every so many nodes, from a spline through a few that are exact."""
    exact = np.clip(family._inverse(Uniforms.from_logit(_NODES[_KNOTS])), -1e300, 1e300)
    nodes, (lower, upper) = np.arange(0, _CELLS + 1, every), family.support()
    if not exact[0] < exact[-1] or np.isnan(exact).any():
        return np.interp(nodes, _KNOTS, exact)
    # A value that rounds to an end of the support would break a logarithm.
    inside = np.nextafter(lower, upper), np.nextafter(upper, lower)
    exact, middle = np.clip(exact, *inside), len(exact) // 2
    # The spline is drawn on a scale on which tails that are powers are straight.
    centre, scale = exact[middle], exact[middle + 4] - exact[middle - 4] or 1.0
    link = Parameter("x", lower, upper).open_link
    if min(centre - lower, upper - centre) < 100 * scale:
        values = link.value(CubicSpline(_KNOTS, link.working(exact))(nodes))
    else:
        scaled = np.arcsinh(np.clip((exact - centre) / scale, -1e300, 1e300))
        values = centre + scale * np.sinh(CubicSpline(_KNOTS, scaled)(nodes))
    return np.clip(values, exact[0], exact[-1])


def table_of(margin: MarginFit) -> QuantileTable:
    return QuantileTable(margin.family)


def quantile_derivatives(margin: MarginFit) -> Array:
    """The derivatives of a margin's quantiles in its working values, at the thinned nodes."""
    return margin_derivatives(margin, lambda family: _quantiles(family, _THINNING))


class Sample:
    """Weighted points of a distribution.

    Attributes
    ----------
    X : the points, of shape (m, k).
    weights, depth : as in `ImportancePoints`.
    derivative_error : about the largest relative error of the derivatives taken so far, were the
        points independent. Only the few points beside a jump of the function tell its derivative.
    """

    def __init__(
        self, joint: JointDistribution, tables: list[QuantileTable], count: int, seed: int
    ) -> None:
        self._joint, self._tables = joint, tables
        copula, dim = joint._dependence, max(len(joint._active), 1)
        W, self.weights, self.depth = importance_points(dim + len(copula._hidden), count, seed)
        self._U, self._hidden = copula._from_drivers(W), list(copula._hidden)
        self._logits = {c: U.logit for c, U in zip(joint._active, self._U.columns)}
        self.X, self.derivative_error = self._points(self._logits, count), 0.0

    def _points(self, logits: dict[int, Array], count: int) -> Array:
        """The points with these logits by column. A constant column has none."""
        centre = np.zeros(count)
        return np.array([table(logits.get(c, centre)) for c, table in enumerate(self._tables)]).T

    def rays(self, logits: Array) -> Array:
        """For each column, the points where it has these logits and the rest follow at medians."""
        active, copula = self._joint._active, self._joint._dependence
        W = np.zeros((len(active) + len(copula._hidden), len(logits)))
        W[:1], drawn, points = logits, {}, [self._points({}, len(logits))]
        for first in range(len(active)):
            order = [first, *(k for k in range(len(active)) if k != first)]
            with contextlib.suppress(NotImplementedError):  # A family need not know its orders.
                permuted = copula._select(order) if first else copula
                key = 0 if permuted is copula else first
                if key not in drawn:
                    drawn[key] = permuted._from_drivers(Uniforms.from_logit(W)).logit
                by_column = {active[k]: row for k, row in zip(order, drawn[key])}
                points.append(self._points(by_column, len(logits)))
        return np.concatenate(points)

    def copula_gradient(self, fit: JointFit, columns: list[int], influence: Array) -> Array:
        """The gradient in the copula's working values: the covariance of influence and score.

        This needs no derivative of the focus, and one pass serves any number of parameters.
        """
        model, count = fit.model, len(influence)
        gradient, terms = np.zeros(len(model.theta)), self.weights * influence
        if len(columns) < 2 or not len(gradient):
            return gradient
        parts = [Uniforms(np.full(count, 0.5))] * len(model.margins)
        observed = np.zeros((len(parts), count), dtype=bool)
        # With its hidden columns, a vine's score needs no integral, and has the same covariance.
        for k, U in zip([*columns, *self._hidden], self._U.columns):
            parts[k], observed[k] = U, True
        points = Observations(Uniforms.stack(parts), None if observed.all() else observed)
        rows = model.copula.family._bind(points, None).terms(model.theta)
        for block in row_blocks(count, max(256, 2**19 // len(gradient))):
            scores = rows.scores(block)
            # A plain formula may overflow at points that are too far out to matter.
            scores = np.where(np.isfinite(scores) | (self.weights[block] > 1e-12), scores, 0.0)
            gradient += scores @ terms[block]
        return gradient

    def quantile_gradient(self, column: int, function: Function, centre: Array) -> Array:
        """The derivative of the mean of `function` in a column's quantile at each thinned node.

        `centre` is the function at the points themselves.
        """
        change, (upper, lower) = self._differences(column, function, centre)
        length = upper - lower
        derivatives = np.where(length > 0, change / length, 0.0)
        return _node_sums(self._logits[column], self.weights * derivatives, _CELLS // _THINNING)

    def gradient_by_cdf(
        self, column: int, function: Function, centre: Array, margin: MarginFit
    ) -> Array:
        """The gradient of the mean of `function` in a margin whose quantiles may jump.

        To raise the CDF's logit at a value is to lower, by as much, the logits of the points there.
        """
        change, (upper, lower) = self._differences(column, function, centre)
        moved = np.flatnonzero(change)
        # Across a single jump, both of these values have the CDF at that jump.
        ends = np.concatenate([lower[moved], np.nextafter(upper[moved], -np.inf)])
        values, which = np.unique(ends, return_inverse=True)
        terms = np.tile(self.weights[moved] * change[moved] / (4 * _STEP), 2)
        if not len(values):
            return np.zeros(len(margin.optimum.x))
        return -cdf_at(margin, values).derivatives @ np.bincount(which, terms)

    def rank_influence(
        self, column: int, function: Function, centre: Array, margin: MarginFit
    ) -> Array:
        """Each row's influence on the mean of `function`, through an empirical margin's values.

        A new observation lowers the quantiles at all the levels above its own.
        """
        logit = self._logits[column]
        derivatives = self._differences(column, function, centre)[0] / (2 * _STEP)
        terms = np.where(
            derivatives == 0, 0.0, self.weights * derivatives * (2 + 2 * np.cosh(logit))
        )
        node_sums = _node_sums(logit, terms, _CELLS)
        below = np.cumsum(node_sums) - node_sums / 2
        return margin.sample_influence(np.interp(margin.own_uniforms.logit, _NODES, below))

    def _differences(
        self, column: int, function: Function, centre: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        """The change in `function` as a column's logit moves a step each way, and its ends."""
        X, table, logit = self.X, self._tables[column], self._logits[column]
        kept, ends = X[:, column].copy(), (table(logit + _STEP), table(logit - _STEP))
        values = []
        for end in ends:
            X[:, column] = end
            values.append(function(X))
        X[:, column] = kept
        change, second_difference = values[0] - values[1], values[0] + values[1] - 2 * centre
        if (size := float(np.abs(change) @ self.weights)) > 0:
            self.derivative_error = max(
                self.derivative_error,
                float(np.linalg.norm(second_difference * self.weights)) / size,
            )
        return change, ends
