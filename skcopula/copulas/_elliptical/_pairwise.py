"""The log-likelihoods of all pairs of columns under an elliptical copula, in batches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics import _student
from ...numerics._arrays import Array, Value, take, weighted
from ...numerics._jets import Jet
from ...numerics._student_density import LOG_ROOT_TWO_PI
from .._intervals._cells import Cells, distinct_rows, log_logistic_density
from .._intervals._pair_cells import Boxes
from . import _pair_kernels as kernels
from ._correlation_vector import pairs_of
from ._radial import dz_dlogit

if TYPE_CHECKING:
    from ._base import Elliptical

_BATCH = 2**14
_KEPT_CELLS = 2**22
POINTS, STRIPS = 0, 1  # A kind counts the intervals in a pair of cells; a box has two.


class Batch(NamedTuple):
    """Distinct pairs of cells of one kind. In a strip the first cell is the point.

    Attributes
    ----------
    pairs : (m,), the pair of columns that each belongs to.
    cells : (2, m), positions among the distinct cells of all columns.
    positions : (m,), numbers among the distinct pairs of cells of all pairs of columns.
    """

    kind: int
    pairs: Array
    cells: Array
    weights: Array
    positions: Array


class Scale(NamedTuple):
    """The distinct cells at one df: (2, cells) upper and lower quantiles, and dx / dlogit."""

    df: float
    x: Array
    dx_dlogit: Array
    log_density: Array


class NormalPairs:
    """Pairs of points under a Gaussian copula, whose sums need only three moments."""

    def __init__(self, z: Array, observed: Array, weights: Array | None) -> None:
        self.z, self.observed = np.where(observed, z, 0.0), observed
        seen, counted = 1.0 * observed, weighted(self.z, weights)
        self.moments = (
            weighted(seen, weights) @ seen.T,
            counted * self.z @ seen.T,
            counted @ self.z.T,
        )

    def sums(self, i: Array, j: Array, rho: Array) -> Array:
        """The log-likelihoods of the pairs (i, j) with two derivatives, of shape (3, pairs)."""
        counts, squares, products = self.moments
        n, S, P, variance = counts[i, j], squares[i, j] + squares[j, i], products[i, j], 1 - rho**2
        value = -n / 2 * np.log(variance) - rho * (rho * S - 2 * P) / (2 * variance)
        gradient = _normal_score(rho, n, S, P)
        curvature = ((1 - 3 * rho**2) * n + 2 * rho * P - S) / variance + 4 * rho * gradient
        return np.array([value, gradient, curvature / variance])

    def scores(self, i: Array, j: Array, rho: Array, rows: slice) -> Array:
        """Of shape (pairs, m)."""
        x, y = self.z[i, rows], self.z[j, rows]
        scores = _normal_score(rho[:, None], 1.0, x * x + y * y, x * y)
        return scores * (self.observed[i, rows] & self.observed[j, rows])

    def mixed(self, j: int, others: Array, rho: Array) -> Array:
        """The scores' derivatives in column j's logit, for its pairs with other columns."""
        rho, x = rho[:, None], self.z[j]
        in_x = ((1 + rho**2) * self.z[others] - 2 * rho * x) / (1 - rho**2) ** 2
        return (
            in_x * (Uniforms(normal=x).derive(dz_dlogit) * self.observed[j]) * self.observed[others]
        )


def _normal_score(rho: Array, count: Value, squares: Array, products: Array) -> Array:
    variance = (1 - rho) * (1 + rho)
    return (rho * variance * count + (1 + rho**2) * products - rho * squares) / variance**2


class PairTables:
    """The cells of each column and of each pair of columns, with equal ones taken together.

    The pairs marked by `is_normal` have only points under a Gaussian copula. They are left to
    `normal_pairs`, and are in no batch.
    """

    def __init__(self, family: Elliptical, cells: Cells, weights: Array | None) -> None:
        self.family, self.weights, (dim, self.n_rows) = family, weights, cells.lower.shape
        self.pairs, parts = pairs_of(dim), [distinct_rows(ends) for ends in zip(*cells)]
        self.codes = [codes for _, codes in parts]
        self.counts = np.array([len(first) for first, _ in parts])
        self.offsets = np.cumsum(self.counts) - self.counts
        self.columns = np.arange(dim).repeat(self.counts)
        self.cells = Cells(
            *(np.concatenate([x[p[0]] for x, p in zip(end, parts)]) for end in cells)
        )
        self.logits = np.array([self.cells.upper, self.cells.lower])
        self.normal = Uniforms.from_logit(self.logits).normal
        self.log_widths = self.cells.log_widths
        self.is_interval, self.is_missing = self.cells.is_interval, self.cells.is_missing
        products = self.counts[self.pairs.i] * self.counts[self.pairs.j]
        self.is_tabulated = products < self.n_rows
        has_intervals = np.bincount(self.columns, self.is_interval & ~self.is_missing) > 0
        self.is_normal = ~(has_intervals[self.pairs.i] | has_intervals[self.pairs.j])
        self.is_normal &= family._given().get("df", math.inf) == math.inf
        self.starts = np.r_[0, np.cumsum(np.minimum(products, self.n_rows) * ~self.is_normal)]
        self._kept = list(self._make_batches()) if self.starts[-1] <= _KEPT_CELLS else None

    @cached_property
    def normal_pairs(self) -> NormalPairs:
        """Every pair of columns, as if all cells were points at their mean normal scores."""
        heights = np.exp(-(self.normal**2) / 2 - LOG_ROOT_TWO_PI - self.log_widths)
        means = np.where(self.is_interval, heights[1] - heights[0], self.normal[0])
        cells = np.array(self.codes) + self.offsets[:, None]
        return NormalPairs(means[cells], ~self.is_missing[cells], self.weights)

    def positions(self, pair: int, rows: slice) -> Array:
        """For some rows, the numbers of their cells in a pair of columns."""
        i, j = self.pairs.i[pair], self.pairs.j[pair]
        if self.is_tabulated[pair]:
            return self.starts[pair] + self.codes[i][rows] * self.counts[j] + self.codes[j][rows]
        return self.starts[pair] + np.arange(*rows.indices(self.n_rows))

    def batches(self) -> Iterator[Batch]:
        """One pass over the pairs of cells that have both values."""
        return self._make_batches() if self._kept is None else iter(self._kept)

    def _make_batches(self) -> Iterator[Batch]:
        waiting: list[list[tuple[Array, ...]]] = [[], [], []]
        listed = np.flatnonzero(~self.is_normal).tolist()
        for pair in listed:
            i, j = self.pairs.i[pair], self.pairs.j[pair]
            if self.is_tabulated[pair]:
                table = np.bincount(self.codes[i] * self.counts[j] + self.codes[j], self.weights)
                own = np.flatnonzero(table)
                cells, weights = np.array(np.divmod(own, self.counts[j])), table[own] * 1.0
            else:
                own, cells = np.arange(self.n_rows), np.array([self.codes[i], self.codes[j]])
                weights = np.ones(self.n_rows) if self.weights is None else self.weights
            cells = cells + self.offsets[[i, j], None]
            is_interval = self.is_interval[cells]
            cells = np.where(is_interval[0] > is_interval[1], cells[::-1], cells)
            kinds = np.where(self.is_missing[cells].any(axis=0), -1, is_interval.sum(axis=0))
            for kind, parts in enumerate(waiting):
                if len(rows := np.flatnonzero(kinds == kind)):
                    positions = self.starts[pair] + own[rows]
                    parts.append(
                        (np.full(len(rows), pair), cells[:, rows], weights[rows], positions)
                    )
                is_last = pair == listed[-1]
                if parts and (is_last or sum(len(part[0]) for part in parts) >= _BATCH // 2):
                    fields = [np.concatenate(field, axis=-1) for field in zip(*parts)]
                    parts.clear()
                    for start in range(0, len(fields[0]), _BATCH):
                        yield Batch(kind, *(take(x, slice(start, start + _BATCH)) for x in fields))

    def scale(self, df: float) -> Scale:
        """The cells' quantiles. Their squares must not overflow."""
        x, finite = self.normal.copy(), np.isfinite(self.normal)
        if df < math.inf:
            x[finite] = np.clip(_student.from_normal(x[finite], df), -1e100, 1e100)
        log_density = np.where(finite, _student.log_pdf(np.where(finite, x, 0.0), df), 0.0)
        return Scale(df, x, np.exp(log_logistic_density(self.logits) - log_density), log_density[0])

    def evaluate(self, batch: Batch, corr: Array, scale: Scale, in_ends: bool) -> Jet:
        """A batch's log copula densities, with derivatives as in `_pair_kernels`.

        With `in_ends` the first derivatives in the ends are those of the pair's own terms only.
        """
        df, (first, second), rho = scale.df, batch.cells, corr[batch.pairs]
        ends = scale.x[:, batch.cells].reshape(4, -1)
        x = [jets.variable(end, ~e) for e, end in enumerate(ends)] if in_ends else list(ends)
        if batch.kind == POINTS:
            own = scale.log_density[first] + scale.log_density[second] + math.log(2 * math.pi)
            return kernels.points(rho, ends[0], ends[1], df, in_ends) - own
        if batch.kind == STRIPS:
            return (
                kernels.strips(jets.variable(rho, 0), x[0], x[1::2], df) - self.log_widths[second]
            )
        log_mass = kernels.box_masses(rho, ends[:2], ends[2:], df)
        if len(hard := np.flatnonzero(np.isnan(log_mass))):
            upper, lower = self.logits[:, batch.cells[:, hard]]
            values = (rho[hard], df)[: len(self.family.parameters)]
            log_mass[hard] = Boxes(self.family, lower, upper).log_mass(values)
        own = self.log_widths[first] + self.log_widths[second]
        return kernels.boxes(rho, ends, df, log_mass, in_ends) - own

    def start(self) -> Array:
        """Correlations from the cells' mean normal scores, less what the intervals attenuate."""
        counts, squares, products = self.normal_pairs.moments
        raw = products / np.sqrt(squares * squares.T + 1e-18)
        variances = np.minimum(squares.diagonal() / counts.diagonal(), 1)
        corrected = np.abs(raw) / np.sqrt(np.outer(variances, variances))
        size = np.minimum(np.maximum(np.minimum(corrected, 0.85), np.abs(raw)), 0.995)
        return self.pairs.vector(np.nan_to_num(np.sign(raw) * size))
