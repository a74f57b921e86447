"""The density of an elliptical copula's rows with intervals, in more than two columns.

Given a row's points, its intervals are taken one after another. Each is a truncated normal or
Student variable given the earlier ones, and the product of their masses is integrated (Genz and
Bretz, 2002): by a Gauss rule for up to three long intervals, and else by fixed Sobol' points.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, Value
from ...numerics._rectangle._truncated import truncated_quantile
from .._generic._points import values_at
from .._intervals._cells import Cells, log_difference
from .._intervals._quadrature import (
    BLOCK_ENTRIES,
    Nodes,
    PlacedNodes,
    QuadratureCells,
    product_rule,
    sobol_rule,
)
from ._given_intervals import TruncatedRows, truncated_groups

if TYPE_CHECKING:
    from ._base import Elliptical

_SHORT = 0.3
"""Over an interval this short in the logit, the density is nearly linear."""
_BOUNDED = 2.5
"""Up to this length in the logit an interval takes Gauss-Legendre nodes."""
_FEW_NODES = 32


class _Kind(NamedTuple):
    """Rows with m intervals, of which the `n_short` narrowest are short."""

    m: int
    n_short: int

    def orders(self, most: int | None) -> tuple[int, ...]:
        """The nodes in each interval of a product rule; or none, for Sobol' points."""
        n_long = self.m - self.n_short
        if n_long > 3:
            return ()
        orders = (2 + (self.m < 4),) * self.n_short + ((0, 16, 10, 7)[n_long],) * n_long
        return (
            orders if math.prod(orders) <= min(most or 400, 400 if n_long else _FEW_NODES) else ()
        )

    def size(self, most: int | None) -> int:
        """The number of nodes in a row; `most` replaces the usual limit."""
        if orders := self.orders(most):
            return math.prod(orders)
        return _FEW_NODES if self.n_short == self.m else most or (256 if self.m <= 8 else 128)


def _kinds(cells: Cells) -> Iterator[tuple[_Kind, Array]]:
    """Each kind of row, and its members."""
    is_interval, log_widths = cells.is_interval & ~cells.is_missing, cells.log_widths
    is_long = is_interval & (cells.upper - cells.lower > _SHORT)
    is_short = is_interval & (log_widths < np.where(is_long, log_widths, np.inf).min(axis=0) - 1e-6)
    base = len(is_interval) + 1
    keys = is_interval.sum(axis=0) * base + is_short.sum(axis=0)
    for key in np.unique(keys).tolist():
        yield _Kind(*divmod(key, base)), np.flatnonzero(keys == key)


def count_nodes(cells: Cells, most: int | None = None) -> int:
    """The size of `sequential_rule`."""
    return sum(kind.size(most) * len(members) for kind, members in _kinds(cells))


class _Walk(NamedTuple):
    """Some rows' (r, m) interval columns, their values (r, m, q), and the log-masses (r, q)."""

    rows: Array
    columns: Array
    x: Array
    log_masses: Array


def _walks(copula: Elliptical, cells: Cells, most: int | None) -> Iterator[_Walk]:
    for kind, members in _kinds(cells):
        part, orders, count = cells.rows(members), kind.orders(most), kind.size(most)
        lower, upper = (Uniforms.from_logit(end).normal for end in part)
        for rows, group in truncated_groups(copula, lower, upper, ~part.is_missing, 2 * count):
            columns = group.order[:, group.k : group.k + group.m]
            if orders:
                lengths = (part.upper - part.lower)[columns, rows[:, None]]
                is_open = lengths.T[..., None] > _BOUNDED
                logits, log_weights = (
                    np.where(is_open, far[:, None], near[:, None])
                    for far, near in zip(product_rule(orders), product_rule(orders, False))
                )
            else:
                logits, log_weights = (x[:, None] for x in sobol_rule(group.m, count))
            if orders and group.df < math.inf:
                group.tilt[:] = 0.0  # Under Student's law it roughens the integrand.
            x, log_masses = _walk(group, logits)
            yield _Walk(members[rows], columns, x, log_masses + log_weights.sum(axis=0))


def _walk(group: TruncatedRows, logits: Array) -> tuple[Array, Array]:
    """The values at these quantiles of each truncated law, and the log of their masses' product.

    Each law is shifted by the group's tilt, which levels the products.
    """
    m, shape = group.m, (len(group.low), logits.shape[-1])
    noise, log_masses = np.zeros((shape[0], m, shape[1])), np.zeros(shape)
    squares = group.df + group.distance[:, None]
    for i in range(m):
        df, tilt = group.df + group.k + i, group.tilt[:, i, None]
        scale = 1.0 if math.isinf(df) else np.sqrt(squares / df)
        centre = (group.unit[:, None, i, :i] @ noise[:, :i])[:, 0] if i else 0.0
        low, high = ((end[:, i, None] - centre) / scale - tilt for end in (group.low, group.high))
        shares = special.expit(logits[i]), special.expit(-logits[i])
        z, log_mass = truncated_quantile(low, high, *shares, df)
        noise[:, i] = (z + tilt) * scale
        if math.isinf(df):
            log_masses += log_mass - tilt * (z + tilt / 2)
        else:
            log_masses += log_mass + _student.log_pdf(z + tilt, df) - _student.log_pdf(z, df)
            squares = squares + noise[:, i] ** 2
    return group.centre[:, :m, None] + group.root[:, :m, :m] @ noise, log_masses


def _log_scale(copula: Elliptical, cells: Cells) -> Array:
    """The log-density of each row's points, less the log-volume of its intervals."""
    is_point = ~cells.is_interval
    U = Uniforms.from_logit(np.where(is_point, cells.upper, 0.0))
    density = copula._rotated_log_density(U, is_point) if is_point.sum(axis=0).max() > 1 else 0.0
    return density - cells.log_widths.sum(axis=0)


def log_mean_density(copula: Elliptical, cells: Cells, most: int | None = None) -> Array:
    """Each row's, for a copula with one value of each parameter."""
    result = _log_scale(copula, cells)
    for walk in _walks(copula, cells, most):
        result[walk.rows] += special.logsumexp(walk.log_masses, axis=1)
    return result


def sequential_rule(copula: Elliptical, cells: Cells, most: int | None = None) -> Iterator[Nodes]:
    """The nodes of `log_mean_density`, as a rule for any copula near this one."""
    log_scale, df = _log_scale(copula, cells), copula._given().get("df", math.inf)
    for rows, columns, x, log_masses in _walks(copula, cells, most):
        if math.isinf(df):
            near = special.log_ndtr(-np.abs(x))
        else:
            near = _student.log_tail(x, df, tabulate=True)
        logit = np.copysign(np.log1p(-np.exp(near)) - near, x)
        lower, upper = (end[columns, rows[:, None], None] for end in cells)
        shares = np.zeros((len(cells.lower), *log_masses.shape))
        odds = log_difference(lower, logit) - log_difference(logit, upper)
        shares[columns, np.arange(len(rows))[:, None]] = np.clip(odds, -700, 700)
        placed = PlacedNodes(Nodes(rows, shares, log_masses), cells)
        density = copula._rotated_log_density(placed.U, placed.observed).reshape(log_masses.shape)
        yield Nodes(rows, shares, log_masses + log_scale[rows, None] - density)


class EllipticalCells(QuadratureCells):
    """The rule follows the values. Where those differ by row, it stays at the first that it sees.

    Rows of like correlation share a rule, at their mean. If it followed that mean, a row's density
    would depend on the other rows' values, and the differences of all rows at once would not be
    the gradient.
    """

    _anchors: list[tuple[Array, Elliptical]] | None = None
    _kept: list[PlacedNodes] | None = None

    @cached_property
    def _is_box(self) -> Array:
        return np.zeros(self.cells.lower.shape[1], bool)

    def _typical(self, values: Sequence[Value]) -> Elliptical:
        means = [value.mean() if np.ndim(value) == 1 else value for value in values]
        return self.family._with(dict(zip(self.family._given(), means)))  # type: ignore[return-value]

    def _placed(self, values: Sequence[Value]) -> Iterable[PlacedNodes]:
        if not any(np.ndim(value) == 1 for value in values):
            rule = sequential_rule(self._typical(values), self.cells)
            return (PlacedNodes(nodes, self.cells) for nodes in rule)
        if self._anchors is None:
            bands = np.zeros(self.cells.lower.shape[1])
            if np.ndim(values[0]) == 1:
                bands = np.round(2 * np.arctanh(values[0]))
            members = [np.flatnonzero(bands == band) for band in np.unique(bands)]
            self._anchors = [(rows, self._typical(values_at(values, rows))) for rows in members]
            if count_nodes(self.cells) * len(self.cells.lower) <= 2 * BLOCK_ENTRIES:
                self._kept = list(self._at_anchors())
        return self._kept or self._at_anchors()

    def _at_anchors(self) -> Iterator[PlacedNodes]:
        for rows, copula in self._anchors or ():
            for nodes in sequential_rule(copula, self.cells.rows(rows)):
                yield PlacedNodes(nodes._replace(rows=rows[nodes.rows]), self.cells)

    def log_density(self, *values: Value) -> Array:
        if any(np.ndim(value) == 1 for value in values):
            return super().log_density(*values)
        try:
            return log_mean_density(self._typical(values), self.cells)
        except np.linalg.LinAlgError:
            return np.full(self.cells.lower.shape[1], -np.inf)
