"""The log-likelihoods of all pairs of columns under an elliptical copula, in batches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics import _student
from ...numerics._arrays import Array, take
from ...numerics._jets import Jet
from .._intervals._cells import Cells, distinct_rows, log_logistic_density
from .._intervals._pair_cells import Boxes
from . import _pair_kernels as kernels
from ._correlation_vector import pairs_of

if TYPE_CHECKING:
    from ._base import Elliptical

_BATCH = 2**14
_KEPT_CELLS = 2**22
POINTS, STRIPS, BOXES = range(3)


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


class PairTables:
    """The cells of each column and of each pair of columns, with equal ones taken together."""

    def __init__(self, family: Elliptical, cells: Cells, weights: Array | None) -> None:
        self.family, self.weights, (dim, self.n_rows) = family, weights, cells.lower.shape
        self.pairs, parts = pairs_of(dim), [distinct_rows(ends) for ends in zip(*cells)]
        self.codes = [codes for _, codes in parts]
        self.counts = np.array([len(first) for first, _ in parts])
        self.offsets, self.columns = (
            np.cumsum(self.counts) - self.counts,
            np.arange(dim).repeat(self.counts),
        )
        self.cells = Cells(
            *(np.concatenate([x[p[0]] for x, p in zip(end, parts)]) for end in cells)
        )
        self.logits = np.array([self.cells.upper, self.cells.lower])
        self.normal, self.log_widths = (
            Uniforms.from_logit(self.logits).normal,
            self.cells.log_widths,
        )
        self.is_interval, self.is_missing = self.cells.is_interval, self.cells.is_missing
        products = self.counts[self.pairs.i] * self.counts[self.pairs.j]
        self.is_tabulated = products < self.n_rows
        self.starts = np.r_[0, np.cumsum(np.minimum(products, self.n_rows))]
        self._kept = list(self._make_batches()) if self.starts[-1] <= _KEPT_CELLS else None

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
        for pair, (i, j) in enumerate(zip(self.pairs.i.tolist(), self.pairs.j.tolist())):
            if self.is_tabulated[pair]:
                weights = np.bincount(
                    self.positions(pair, slice(None)) - self.starts[pair], self.weights
                )
                own = np.flatnonzero(weights)
                cells, weights = np.array(np.divmod(own, self.counts[j])), weights[own] * 1.0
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
                is_last = pair == self.pairs.count - 1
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
            return kernels.points(jets.variable(rho, 0), x[0], x[1], df) - own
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
        heights = np.exp(-(self.normal**2) / 2 - math.log(2 * math.pi) / 2 - self.log_widths)
        means = np.where(self.is_interval, heights[1] - heights[0], self.normal[0])
        cells = np.array(self.codes) + self.offsets[:, None]
        z, seen = np.clip(means[cells], -8, 8), 1.0 * ~self.is_missing[cells]
        weighted = z if self.weights is None else z * self.weights
        squares = (weighted * z) @ seen.T + 1e-9
        raw = weighted @ z.T / np.sqrt(squares * squares.T)
        variances = np.minimum(
            squares.diagonal()
            / (seen.sum(axis=1) if self.weights is None else seen @ self.weights),
            1,
        )
        corrected = np.abs(raw) / np.sqrt(np.outer(variances, variances))
        size = np.minimum(np.maximum(np.minimum(corrected, 0.85), np.abs(raw)), 0.995)
        return self.pairs.vector(np.nan_to_num(np.sign(raw) * size))
