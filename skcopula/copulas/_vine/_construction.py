"""A vine with all its values, and the conditional CDFs that it passes down its trees."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ..._families._observations import CellFinder, Intervals, Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import BLOCK_ROWS, Array, row_blocks
from .._base import Copula
from .._intervals._cells import log_difference
from .._pair import Pair, conditional_quantile
from ._forward_pass import Chain, Recursion, Step

Atoms = Mapping[int, CellFinder]
"""The cells of each column whose margin has atoms."""

_NODE_CELLS = 2**21
_MOST_LISTED_CELLS = 64


class Column(NamedTuple):
    """One node's (n,) values: points, or intervals with their midpoints."""

    U: Uniforms
    intervals: Intervals | None = None

    @classmethod
    def of(cls, intervals: Intervals) -> Column:
        return cls(intervals.midpoints, intervals)

    def rows(self, rows: slice | Array) -> Column:
        """Some rows."""
        return Column(self.U.rows(rows), self.intervals and self.intervals.rows(rows))


def columns_of(observations: Observations) -> list[Column]:
    """Each column's values."""
    return [Column(U, observations.intervals.get(j)) for j, U in enumerate(observations.U.columns)]


def as_pair(first: Column, second: Column) -> Observations:
    """What an edge's copula sees."""
    intervals = {j: c.intervals for j, c in enumerate((first, second)) if c.intervals is not None}
    return Observations(Uniforms.stack([first.U, second.U]), None, intervals)


def conditional(pair: Pair, side: int) -> Column:
    """The CDF of the pair's column `side`, given the other."""
    return Column(*pair.conditional(1 - side)[:2])


def partition(logits: Array) -> Intervals:
    """The cells into which these points cut (0, 1). Points within rounding count as one."""
    ends = np.unique(np.r_[-np.inf, logits, np.inf])
    ends = ends[np.r_[True, np.diff(ends) > 1e-9]]
    lower, upper = Uniforms.from_logit(ends[:-1]), Uniforms.from_logit(ends[1:])
    return Intervals(np.ones(len(ends) - 1, bool), lower, upper)


def blocks(n_rows: int, n_steps: int) -> list[slice]:
    """Blocks of rows, short enough for all the nodes of so many steps to be held at once."""
    return row_blocks(n_rows, max(256, min(BLOCK_ROWS, _NODE_CELLS // max(n_steps, 1))))


class Construction:
    """A pair-copula construction: the recursion, and each edge's copula with all its values."""

    is_rough = False
    """If True, integrals take one coarse rule and give no warning: a few percent, for pictures."""

    def __init__(self, recursion: Recursion, copulas: Sequence[Copula], atoms: Atoms) -> None:
        self.recursion, self.copulas, self.atoms = recursion, copulas, atoms
        self.steps = {step.edge: step for step in recursion.steps}
        self.correlations: dict[int, float] = {}  # By the copula's id, so that sub-vines share it.
        self._marginals: dict[frozenset[int], tuple[Recursion, list[int]]] = {}

    def marginal(self, kept: Collection[int]) -> tuple[Recursion, list[int]]:
        """`Recursion.marginal`, kept for the next block of rows."""
        if (key := frozenset(kept)) not in self._marginals:
            if len(self._marginals) > 500:
                self._marginals = {}
            self._marginals[key] = self.recursion.marginal(key)
        return self._marginals[key]

    @cached_property
    def for_integrals(self) -> Construction:
        """Without the atoms that vary by row. An integral, like the fit, takes those as points."""
        atoms = {j: own for j, own in self.atoms.items() if not own.varies_by_row}
        if len(atoms) == len(self.atoms):
            return self
        return Construction(self.recursion, self.copulas, atoms)

    def cell(self, column: int, U: Uniforms) -> Column:
        """Values of a column as the likelihood sees them: at an atom, as its whole interval."""
        intervals = self.atoms[column].cells_at(U) if column in self.atoms else None
        if intervals is None or not intervals.mask.any():
            return Column(U)
        ends = (np.where(intervals.mask, end.logit, U.logit) for end in intervals[1:])
        return Column.of(Intervals(intervals.mask, *map(Uniforms.from_logit, ends)))

    @cached_property
    def listed_cells(self) -> dict[int, Intervals]:
        """A partition of (0, 1) into the cells of each column with a few atoms and nothing else.

        Beyond a probability of 2e-8, the endless atoms of a count share a few cells.
        """
        found = {column: self._list_cells(column) for column in self.for_integrals.atoms}
        return {column: cells for column, cells in found.items() if cells is not None}

    def _list_cells(self, column: int) -> Intervals | None:
        probes, ends = Uniforms(normal=np.linspace(-5.5, 5.5, 2001)), np.empty(0)
        for _ in range(3):  # A rare level may lie between two probes.
            cells = self.cell(column, probes).intervals
            if cells is None or not cells.mask.all():
                return None
            ends = np.unique(np.r_[ends, cells.lower.logit, cells.upper.logit])
            found = partition(ends)
            if len(found.mask) > _MOST_LISTED_CELLS + 2:
                return None
            probes = found.midpoints
            probes = probes.rows(np.flatnonzero(np.abs(probes.normal) < 5.5))
        far = self.cell(column, Uniforms(normal=np.array([-8, -6.5, 6.5, 8]))).intervals
        return partition(ends if far is None else np.r_[ends, far.upper.logit[far.mask]])

    def correlation(self, step: Step) -> float:
        """An edge's correlation of normal scores, by a Gauss-Hermite rule."""
        copula = self.copulas[step.edge]
        if id(copula) not in self.correlations:
            z, weights = hermegauss(6)
            U = Uniforms(normal=np.reshape(np.meshgrid(z, z), (2, -1)))
            factors = np.outer(weights, weights).ravel() / weights.sum() ** 2 * U.normal[0]
            rho = float(copula._rotated_hinv(0, U).normal @ factors)
            self.correlations[id(copula)] = min(max(rho, 1e-6 - 1), 1 - 1e-6)
        return self.correlations[id(copula)]


class Nodes(dict[int, Column]):
    """The nodes' values on some rows. One that is asked for is computed from those that are set."""

    def __init__(self, vine: Construction, values: Mapping[int, Column]) -> None:
        super().__init__(values)
        self.vine = vine
        self._pairs: dict[int, Pair] = {}

    def __missing__(self, node: int) -> Column:
        edge, side = divmod(~node, 2)
        self[node] = conditional(self.pair(self.vine.steps[edge]), side)
        return self[node]

    def pair(self, step: Step) -> Pair:
        """A step's copula on its arguments."""
        if step.edge not in self._pairs:
            arguments = as_pair(self[step.inputs[0]], self[step.inputs[1]])
            self._pairs[step.edge] = Pair(self.vine.copulas[step.edge], arguments)
        return self._pairs[step.edge]

    def log_density(self, steps: Iterable[Step], n_rows: int) -> Array:
        """The sum of these steps' log-densities."""
        result = np.zeros(n_rows)
        for step in steps:
            result += self.pair(step).log_density
        return result

    def arguments(self, steps: Sequence[Step], hidden: Collection[int]) -> dict[int, Column]:
        """What these steps read, apart from each other's results and the hidden columns."""
        own = {node for step in steps for node in step.outputs}.union(hidden)
        return {node: self[node] for step in steps for node in step.inputs if node not in own}

    def cdf(self, chain: Chain, U: Uniforms) -> Uniforms:
        """A leaf's CDF at these points, given the other columns."""
        for step, side in chain:
            U = self._hfunc(step, side, U, self[step.inputs[1 - side]])
        return U

    def quantile(self, chain: Chain, W: Uniforms, keep: bool = False) -> Uniforms:
        """The inverse of `cdf`. With `keep`, the values on the way become the chain's nodes."""
        for step, side in reversed(chain):
            if keep:
                self[step.outputs[side]] = Column(W)
            W = self._hinv(step, side, W, self[step.inputs[1 - side]])
        return W

    def draw(self, column: int, chain: Chain, W: Uniforms) -> Uniforms:
        """Set a leaf to its conditional quantiles at W, and give them."""
        needs_roots = any(self[step.inputs[1 - side]].intervals for step, side in chain)
        if needs_roots and column in self.vine.listed_cells:
            U = self._bisect(chain, self.vine.listed_cells[column], W)
        else:
            U = self.quantile(chain, W, keep=column not in self.vine.atoms)
        self[column] = self.vine.cell(column, U)
        return U

    def _bisect(self, chain: Chain, cells: Intervals, W: Uniforms) -> Uniforms:
        """`quantile` for a few cells, by bisection over their ends; linear within a cell."""
        low, high = np.zeros(W.shape, int), np.full(W.shape, len(cells.mask))
        below, above = np.full(W.shape, -np.inf), np.full(W.shape, np.inf)
        while (is_open := high - low > 1).any():
            middle = np.maximum((low + high) // 2, 1)
            cdf = self.cdf(chain, cells.lower.rows(middle)).logit
            goes_up, goes_down = is_open & (cdf < W.logit), is_open & (cdf >= W.logit)
            low, below = np.where(goes_up, middle, low), np.where(goes_up, cdf, below)
            high, above = (
                np.where(goes_up | ~is_open, high, middle),
                np.where(goes_down, cdf, above),
            )
        share = log_difference(below, W.logit) - log_difference(W.logit, above)
        # A point on an end could round into the next cell.
        return cells.rows(low).at(Uniforms.from_logit(np.clip(np.nan_to_num(share), -15, 15)))

    def _hfunc(self, step: Step, side: int, U: Uniforms, given: Column) -> Uniforms:
        arguments = as_pair(given, Column(U)) if side else as_pair(Column(U), given)
        return conditional(Pair(self.vine.copulas[step.edge], arguments), side).U

    def _hinv(self, step: Step, side: int, W: Uniforms, given: Column) -> Uniforms:
        copula = self.vine.copulas[step.edge]
        if given.intervals is not None:
            return conditional_quantile(copula, 1 - side, given.intervals, W)
        return copula._rotated_hinv(
            1 - side, Uniforms.stack([given.U, W] if side else [W, given.U])
        )
