"""A vine's later columns given its first ones, as distributions and the imputer ask for them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, mask_patterns
from .._generic._given_cells import GivenCells
from .._generic._points import inside
from ._conditioning import Bounds, ColumnLaw, draw_given
from ._construction import Column, Nodes, blocks

if TYPE_CHECKING:
    from ._base import VineColumns


class VineGivenCells(GivenCells):
    """An atom passes down the trees as in the likelihood. Any other interval is integrated over."""

    copula: VineColumns

    @property
    def has_fast_quantile(self) -> bool:
        vine, k = self.copula._construction, self.known.U.shape[0]
        hidden = vine.marginal(self.copula._positions(k + 1))[1]
        return not (hidden or self.known.intervals)

    def cdf(self, U: Uniforms) -> Uniforms:
        return self._of_target(lambda law, rows: law.cdf(U.rows(rows)))

    def quantile(self, W: Uniforms) -> Uniforms:
        return self._of_target(lambda law, rows: law.quantile(W.rows(rows)))

    def draw(self, n_free: int, rng: np.random.Generator, W: Uniforms | None = None) -> Uniforms:
        k, n = self.known.U.shape
        free = self.copula._positions(k + n_free)[k:]
        drivers = Uniforms(normal=rng.standard_normal((n_free, n))) if W is None else W

        def draw(rows: Array, nodes: Nodes, known: list[int], bounds: Bounds) -> list[Uniforms]:
            drawn = draw_given(nodes, known, free, bounds, drivers.rows(rows), rng)
            return [drawn[j] for j in free]

        return self._gather(draw, n_free)

    def draw_known(self, rng: np.random.Generator) -> Uniforms:
        def draw(rows: Array, nodes: Nodes, known: list[int], bounds: Bounds) -> list[Uniforms]:
            drawn = draw_given(nodes, known, [], bounds, Uniforms(np.empty((0, len(rows)))), rng)
            for j in known:
                (U, cells), W = nodes[j], Uniforms(normal=rng.standard_normal(len(rows)))
                drawn[j] = U if cells is None else cells.at(W)
            return [drawn[j] for j in self._known_columns]

        return self._gather(draw, self.known.U.shape[0])

    @property
    def _known_columns(self) -> Sequence[int]:
        k = self.known.U.shape[0]
        return self.copula._positions(k)[:k]

    def _of_target(self, function: Callable[[ColumnLaw, Array], Uniforms]) -> Uniforms:
        k = self.known.U.shape[0]
        target = self.copula._positions(k + 1)[k]

        def answer(rows: Array, nodes: Nodes, known: list[int], bounds: Bounds) -> list[Uniforms]:
            return [function(ColumnLaw(nodes, known, target, len(rows), bounds), rows)]

        return self._gather(answer, 1).columns[0]

    def _gather(
        self, function: Callable[[Array, Nodes, list[int], Bounds], list[Uniforms]], count: int
    ) -> Uniforms:
        logit = np.empty((count, self.known.U.shape[1]))
        with np.errstate(all="ignore"):
            for rows, nodes, bounds in self._groups():
                columns = function(rows, nodes, list(nodes), bounds)
                logit[:, rows] = [column.logit for column in columns]
        return Uniforms.from_logit(logit)

    def _groups(self) -> Iterator[tuple[Array, Nodes, Bounds]]:
        """Blocks of rows with the same columns in bounds: their other columns, and those bounds."""
        vine, is_bound = self.copula._construction, np.zeros(self.known.U.shape, bool)
        for k, cells in self.known.intervals.items():
            atom = vine.cell(self._known_columns[k], cells.midpoints).intervals
            is_bound[k] = cells.mask if atom is None else cells.mask & ~_are_same(cells, atom)
        for pattern, members in mask_patterns(is_bound):
            for block in blocks(len(members), len(vine.steps)):
                some = self.known.rows(members[block])
                nodes, bounds = Nodes(vine, {}), {}
                for k, (j, U) in enumerate(zip(self._known_columns, some.U.columns)):
                    own = some.intervals.get(k)
                    if pattern[k]:
                        bounds[j] = some.intervals[k]
                    elif own is not None and own.mask.any():
                        nodes[j] = Column(U, own)
                    else:
                        nodes[j] = vine.cell(j, inside(U))
                yield members[block], nodes, bounds


def _are_same(first: Intervals, second: Intervals) -> Array:
    lower, upper = (np.isclose(a.logit, b.logit, 1e-9, 1e-9) for a, b in zip(first[1:], second[1:]))
    return lower & upper
