"""The density of rows with intervals in any dimension, as a weighted mean over points inside."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, mask_patterns, row_blocks
from ...numerics._sobol import sobol
from .._generic._points import values_at
from .._likelihood import logit_step
from ._cells import CellDensity, Cells, log_logistic_density

if TYPE_CHECKING:
    from .._base import Copula

BLOCK_ENTRIES = 2**19
"""The most nodes times columns that are evaluated at once."""
_ORDERS = {1: (48,), 2: (24, 24), 3: (12, 12, 12)}
_SOBOL_POINTS = 2048
_THICKNESS = 2e-3  # In the logit. It costs about 1e-6 of the density.


class Nodes(NamedTuple):
    """A rule for the mean density of r rows: the same number q of nodes in each.

    Attributes
    ----------
    rows : (r,), the rows' positions among the cells.
    shares : (d, r, q), the logit of how far through its cell each node lies.
    log_weights : (r, q).
    """

    rows: Array
    shares: Array
    log_weights: Array


class PlacedNodes:
    """A rule's nodes inside given cells, as r q rows of points."""

    def __init__(self, nodes: Nodes, cells: Cells) -> None:
        self.nodes, self.cells = nodes, cells.rows(nodes.rows)
        self.count, is_missing = nodes.log_weights.shape[1], self.cells.is_missing
        self.observed = ~is_missing.repeat(self.count, axis=1) if is_missing.any() else None
        self.U = Uniforms.stack([self._column(j) for j in range(len(is_missing))])

    def _column(self, j: int) -> Uniforms:
        column = Cells(*(end[j, :, None] for end in self.cells))
        if not column.is_interval.any():
            return Uniforms.from_logit(column.upper).map(lambda x: x.repeat(self.count))
        return column.inside(Uniforms.from_logit(self.nodes.shares[j])).map(np.ravel)

    def posterior(self, log_density: Array) -> tuple[Array, Array]:
        """Each row's log mean density (r,), and each node's share of that mean (r, q)."""
        logs = log_density.reshape(-1, self.count) + self.nodes.log_weights
        # A plain formula may fail at the farthest nodes, which weigh nothing.
        logs[np.isnan(logs) & (self.nodes.log_weights < -30)] = -np.inf
        peak = logs.max(axis=1, keepdims=True)
        shares = np.exp(logs - peak)
        total = shares.sum(axis=1, keepdims=True)
        return (peak + np.log(total))[:, 0], shares / total

    def jacobian(self, j: int) -> Array:
        """d logit(node) / d logit(end) in column j, for the upper and lower ends: (2, r, q)."""
        upper, lower = self.cells.upper[j, :, None], self.cells.lower[j, :, None]
        result, column = np.zeros((2, len(upper), self.count)), self.U.columns[j]
        if (lower < upper).any():
            # A node is lower + share (upper - lower).
            shares = Uniforms.from_logit(self.nodes.shares[j])
            scale = (column.log_u + column.log_v).reshape(shares.shape)
            result[0] = np.exp(shares.log_u + log_logistic_density(upper) - scale)
            result[1] = np.exp(shares.log_v + log_logistic_density(lower) - scale)
        result[:, (lower == upper)[:, 0]] = np.array([1.0, 0.0])[:, None, None]
        return result

    def in_ends(self, dlogc_dlogit: Array, posterior: Array) -> Array:
        """The log mean density's derivatives (2, d, r) in the ends, from those at the nodes."""
        weighted = np.where(
            posterior > 0, dlogc_dlogit.reshape(-1, *posterior.shape) * posterior, 0
        )
        return np.stack([(self.jacobian(j) * x).sum(axis=-1) for j, x in enumerate(weighted)], 1)


@cache
def product_rule(orders: tuple[int, ...], is_open: bool = True) -> tuple[Array, Array]:
    """The logits (m, q) and the log-weights (m, q) of each factor of a rule on the unit cube.

    It is Gauss-Hermite in the normal score, whose nodes reach far into an open end, or else
    Gauss-Legendre.
    """
    logits, log_weights = [], []
    for order in orders:
        x, w = special.roots_hermitenorm(order) if is_open else special.roots_sh_legendre(order)
        logits.append((Uniforms(normal=x) if is_open else Uniforms(x)).logit)
        log_weights.append(np.log(w / w.sum()))
    first, second = (np.reshape(np.meshgrid(*x), (len(orders), -1)) for x in (logits, log_weights))
    return first, second


@cache
def sobol_rule(dim: int, count: int) -> tuple[Array, Array]:
    """As `product_rule`, for fixed Sobol' points, each at the middle of its stratum."""
    u = (np.floor(sobol(dim, 0, 30).random(count).T * count) + 0.5) / count
    return special.logit(u), np.full(u.shape, -np.log(count) / dim)


class QuadratureCells(CellDensity):
    """For any family. A row is a box of the CDF if that keeps its digits, and else takes a rule."""

    def __init__(self, family: Copula, cells: Cells) -> None:
        super().__init__(family, cells)
        self.flips = family._flips(len(cells.lower))

    @cached_property
    def _thickened(self) -> Cells:
        """The cells with each point as a short interval around it."""
        margin = _THICKNESS * ~self.cells.is_interval
        return Cells(self.cells.lower - margin, self.cells.upper + margin)

    @cached_property
    def _is_box(self) -> Array:
        """One interval is always integrated, which is then both quick and precise."""
        counts = (self.cells.is_interval & ~self.cells.is_missing).sum(axis=0)
        return (counts > 1) & (self._thickened.log_widths.sum(axis=0) > -15)

    def _placed(self, values: Sequence[Value]) -> Iterable[PlacedNodes]:
        """The nodes of the rows that are not boxes."""
        others = np.flatnonzero(~self._is_box)
        for is_interval, members in mask_patterns(
            (self.cells.is_interval & ~self.cells.is_missing)[:, others]
        ):
            m, dim = int(is_interval.sum()), len(is_interval)
            logits, log_weights = (
                product_rule(_ORDERS[m]) if m in _ORDERS else sobol_rule(m, _SOBOL_POINTS)
            )
            shares = np.zeros((dim, 1, logits.shape[1]))
            shares[is_interval, 0] = logits
            for block in row_blocks(len(members), max(1, BLOCK_ENTRIES // shares.size)):
                rows = others[members[block]]
                shape = len(rows), logits.shape[1]
                weights = np.broadcast_to(log_weights.sum(axis=0), shape)
                nodes = Nodes(rows, np.broadcast_to(shares, (dim, *shape)), weights)
                yield PlacedNodes(nodes, self.cells)

    def _at(self, values: Sequence[Value], rows: Array) -> Copula:
        return self.family._with(dict(zip(self.family._given(), values_at(values, rows))))

    def _log_boxes(self, cells: Cells, values: Sequence[Value]) -> Array:
        mass = self.family._probability(*map(Uniforms.from_logit, cells), *values)
        return np.log(np.maximum(mass, 0.0)) - cells.log_widths.sum(axis=0)

    def log_density(self, *values: Value) -> Array:
        result, rows = np.empty(self.cells.lower.shape[1]), np.flatnonzero(self._is_box)
        if len(rows):
            result[rows] = self._log_boxes(self._thickened.rows(rows), values_at(values, rows))
        for placed in self._placed(values):
            rows = placed.nodes.rows
            family = self._at(values, rows.repeat(placed.count))
            logs = family._rotated_log_density(placed.U.flip(self.flips), placed.observed)
            result[rows] = placed.posterior(logs)[0]
        return result

    def dlogc_dlogit(self, *values: Value) -> Array:
        result, rows = np.zeros((2, *self.cells.lower.shape)), np.flatnonzero(self._is_box)
        ends, at = np.array(self._thickened.rows(rows)), values_at(values, rows)
        for side, j in np.argwhere(np.isfinite(ends).any(axis=2)):
            step = np.zeros(ends.shape)
            step[side, j] = np.minimum(logit_step(ends[side, j]), (ends[1, j] - ends[0, j]) / 4)
            step[np.isinf(ends)] = 1.0
            up, down = (self._log_boxes(Cells(*(ends + s)), at) for s in (step, -step))
            result[1 - side, j, rows] = (up - down) / (2 * step[side, j])
        for placed in self._placed(values):
            rows = placed.nodes.rows
            points = self.family._row_likelihood(placed.U.flip(self.flips), placed.observed, None)
            terms = points.row_terms(values_at(values, rows.repeat(placed.count)))
            posterior = placed.posterior(terms.value)[1]
            result[..., rows] = placed.in_ends(terms.slopes * points._signs, posterior)
        return result
