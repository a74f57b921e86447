"""The likelihood of a copula with a few scalar parameters, when some cells are intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._families._observations import Intervals, Observations
from ..._families._uniforms import Uniforms
from ...numerics._arrays import BLOCK_ROWS, Array, Value, row_blocks, take, total
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._generic._points import values_at
from .._generic._row_likelihood import RowCopulaLikelihood, RowTerms
from .._likelihood import CopulaTerms
from ._cells import CellDensity, Cells, by_end, distinct_rows

if TYPE_CHECKING:
    from .._base import Copula

_START_ROWS = 512
_LEAST_TOL = 1e-9
_ROUND, _LEAST_GAIN = 8, 1e-3


class SplitRows:
    """The rows of points, and the distinct rows that have an interval beside another value.

    Attributes
    ----------
    points, intervals : the numbers of the rows of each kind. Any other row has under two values.
    cells, first, weights : the distinct rows among `intervals`, their numbers and total weights.
    labels : for each of `intervals`, its position in `cells`.
    """

    def __init__(
        self, observations: Observations, weights: Array | None, flips: Sequence[bool]
    ) -> None:
        has_interval: Any = np.array([c.mask for c in observations.intervals.values()]).any(axis=0)
        rows = np.flatnonzero(has_interval)
        marked = observations if has_interval.all() else observations.rows(rows)
        ends = [marked.end(end).logit for end in range(len(marked.end_columns))]
        holes = [] if marked.observed is None else list(marked.observed * 1.0)
        first, labels = distinct_rows(ends + holes)
        cells = Cells.of(marked.rows(first), flips)
        is_present = True if marked.observed is None else marked.observed[:, first]
        # Narrow intervals are points.
        is_kept = np.asarray((cells.is_interval & is_present).any(axis=0))
        has_interval[rows] = is_kept[labels]
        is_kept &= (~cells.is_missing).sum(axis=0) > 1
        self.points, self.intervals = np.flatnonzero(~has_interval), rows[is_kept[labels]]
        self.cells, self.first = cells.rows(is_kept), rows[first[is_kept]]
        self.labels = (np.cumsum(is_kept) - 1)[labels[is_kept[labels]]]
        self.weights = np.bincount(self.labels, take(weights, self.intervals)).astype(float)


class _Block(NamedTuple):
    rows: slice
    density: CellDensity


class IntervalLikelihood(RowCopulaLikelihood):
    """Rows of points keep the family's own likelihood. Equal rows with intervals count once."""

    def __init__(self, family: Copula, observations: Observations, weights: Array | None) -> None:
        super().__init__(family, observations.U, observations.observed, weights)
        self.observations = observations
        with np.errstate(all="ignore"):
            self.split = SplitRows(observations, weights, self._flips)
        rows = self.split.points
        self.points = family._row_likelihood(
            self.U.rows(rows), take(self.observed, rows), take(weights, rows)
        )
        self.varies_by_row = self.points.varies_by_row

    def _blocks(self, cells: Cells) -> list[_Block]:
        n = cells.lower.shape[1]
        blocks = row_blocks(n, 2 * BLOCK_ROWS) if n else []
        return [_Block(b, self.family._cell_density(cells.rows(b))) for b in blocks]

    @cached_property
    def _distinct(self) -> list[_Block]:
        return self._blocks(self.split.cells)

    @cached_property
    def _every(self) -> list[_Block]:
        return self._blocks(self.split.cells.rows(self.split.labels))

    def _layout(self, values: Sequence[Value]) -> tuple[list[_Block], list[Value], slice | Array]:
        """The blocks to evaluate, their values, and where each row with intervals is in them."""
        if any(np.ndim(value) == 1 for value in values):
            return self._every, values_at(values, self.split.intervals), slice(None)
        return self._distinct, list(values), self.split.labels

    def start(self) -> Array:
        """The family's start on some rows, jittered in their cells: midpoints look dependent."""
        rows = np.sort(np.concatenate([self.split.points, self.split.intervals]))
        if self.observed is not None:
            rows = rows[self.observed[:, rows].sum(axis=0) > 1]
        if not len(rows):
            rows = np.arange(self.n_rows)
        cumulative = np.cumsum(np.ones(len(rows)) if self.weights is None else self.weights[rows])
        steps = np.arange(0.5, _START_ROWS)
        few = self.observations.rows(
            rows[cumulative.searchsorted(steps / _START_ROWS * cumulative[-1])]
        )
        dim = few.U.shape[0]
        shares = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, (dim, _START_ROWS))
        with np.errstate(all="ignore"):
            U = Cells.of(few, (False,) * dim).inside(shares)
            return self.family._row_likelihood(U, few.observed, None).start()

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        values, p = self.free.values(t), len(t)
        parts = [(0.0, np.zeros(p), np.zeros((p, p)))]
        with np.errstate(all="ignore"):
            if len(self.split.points) and self.points.groups:
                parts.append(self.points.objective(t))
            for rows, density in self._distinct:
                sums = (
                    total(np.asarray(x), self.split.weights[rows])
                    for x in density.derivatives(values)
                )
                parts.append(self.free.sums([tuple(sums)]))
        value, gradient, hessian = (np.sum(field, axis=0) for field in zip(*parts))
        if self._is_unidentified:  # Damping keeps the steps off the level ridge.
            hessian = self._outer_hessian(values)
            hessian += 0.05 * np.diag(hessian.diagonal()) + 1e-9 * hessian.trace() * np.eye(p)
        return float(value), np.asarray(gradient), np.asarray(hessian)

    @cached_property
    def _is_unidentified(self) -> bool:
        """Whether the cells' probabilities depend on fewer values of the CDF than parameters."""
        cells = self.split.cells
        if len(self.split.points) or not len(self.split.weights) or not cells.is_interval.all():
            return False
        # Rounding may leave one cell's upper end a little off the next one's lower end.
        cuts = [len(np.unique(x[np.isfinite(x)].round(9))) for x in np.hstack(cells)]
        return len(cuts) == 2 and 0 < cuts[0] * cuts[1] < len(self.parameters)

    def _outer_hessian(self, values: Sequence[Value]) -> Array:
        """Minus the scores' outer product: the Hessian of a saturated fit, and exactly singular."""
        with np.errstate(all="ignore"):
            scores = np.asarray(self._distinct[0].density.derivatives(values).gradient)
        scores = scores[self.free.positions]
        return -(scores * self.split.weights) @ scores.T

    def terms(self, t: Array) -> CopulaTerms:
        terms = super().terms(t)
        if self._is_unidentified:
            terms.hessian = self._outer_hessian(self.free.values(t))
        return terms

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        with np.errstate(all="ignore"):
            if len(self.parameters) > 1:
                optimum = self._maximize_in_rounds(start, max_iter, max(tol, _LEAST_TOL))
            else:
                optimum = super().maximize(start, max_iter, tol)
            return self._perfect_dependence(optimum) or optimum

    def _maximize_in_rounds(self, start: Array | None, max_iter: int, tol: float) -> Optimum:
        """A search that also ends when a round of steps gains next to nothing.

        Along a nearly level ridge, the error of the differences would never let it stop.
        """
        optimum = super().maximize(start, min(_ROUND, max_iter), tol)
        while not optimum.converged and optimum.n_iter + _ROUND <= max_iter:
            before, optimum = optimum, super().maximize(optimum.x, _ROUND, tol)
            optimum.converged |= bool(optimum.value - before.value < _LEAST_GAIN)
            optimum.n_iter += before.n_iter
        return optimum

    def _perfect_dependence(self, optimum: Optimum) -> Optimum | None:
        """The end of a range, if the likelihood only levels off on the way there.

        So it does for two flags that are never both set, or for a flag that a threshold of another
        column predicts, and a search then stops anywhere. With at most one point in a row the
        likelihood is bounded, so the other parameters keep their errors.
        """
        cells = self.split.cells
        is_bounded = not len(self.split.points) and ((~cells.is_interval).sum(axis=0) < 2).all()
        if not (is_bounded and _is_monotone(cells)):
            return None
        for a, parameter in enumerate(self.parameters):
            for end in filter(np.isfinite, parameter.box):
                if parameter.is_degenerate(end):
                    t, is_moved = optimum.x.copy(), np.arange(len(optimum.x)) == a
                    t[a] = end
                    value = float(total(self.log_density(t), self.weights))
                    if value > optimum.value - 1e-6 and value > 1e-3:
                        return Optimum(t, value, is_moved, optimum.n_iter)
        return None

    def log_density(self, t: Array) -> Array:
        values = self.free.values(t)
        result = np.zeros(self.n_rows)
        with np.errstate(all="ignore"):
            if len(self.split.points):
                result[self.split.points] = self.points.log_density(t)
            result[self.split.intervals] = self.interval_log_density(values)
        return result

    def interval_log_density(self, values: Sequence[Value]) -> Array:
        """The log-density of the rows `split.intervals`."""
        blocks, values, labels = self._layout(values)
        parts = [density.log_density(*values_at(values, rows)) for rows, density in blocks]
        return np.concatenate([np.empty(0), *parts])[labels]

    def fitted(self, t: Array) -> Copula:
        return self.points.fitted(t)

    def row_dlogc_dlogit(self, values: Sequence[Value]) -> Array:
        result, rows = np.zeros((2, *self.U.shape)), self.split.points
        with np.errstate(all="ignore"):
            blocks, own, labels = self._layout(values)
            if parts := [density.dlogc_dlogit(*values_at(own, b)) for b, density in blocks]:
                result[..., self.split.intervals] = np.concatenate(parts, -1)[..., labels]
            if len(rows):
                of_points = self.points.row_dlogc_dlogit(values_at(values, rows))
                result[0][:, rows] = of_points * self._signs
            return by_end(result, self.observations, self._flips)

    def row_terms(self, values: Sequence[Value]) -> RowTerms:
        p, (d, n) = len(values), self.U.shape
        shapes = (n,), (p, n), (p, p, n), (2, d, n), (p, 2, d, n)
        result = RowTerms(*map(np.zeros, shapes))
        with np.errstate(all="ignore"):
            blocks, own, labels = self._layout(values)
            parts = [density.terms(values_at(own, rows)) for rows, density in blocks]
            for whole, fields in zip(result, zip(*parts)):
                whole[..., self.split.intervals] = np.concatenate(fields, -1)[..., labels]
            rows = self.split.points
            if len(rows):
                terms = self.points.row_terms(values_at(values, rows))
                for whole, field in zip(result[:3], terms):
                    whole[..., rows] = field
                result.slopes[0][:, rows] = terms.slopes * self._signs
                result.mixed[:, 0][..., rows] = terms.mixed * self._signs
            in_logits, mixed = (by_end(x, self.observations, self._flips) for x in result[3:])
        return result._replace(slopes=in_logits, mixed=mixed)


def _is_monotone(cells: Cells) -> bool:
    """Whether the boxes all touch the diagonal, or for a pair all touch the other diagonal."""
    lower, upper = cells
    if (lower.max(axis=0) <= upper.min(axis=0) + 0.05).all():
        return True
    return len(lower) == 2 and bool(
        ((lower.sum(axis=0) <= 0.05) & (upper.sum(axis=0) >= -0.05)).all()
    )


def log_density(
    family: Copula, U: Uniforms, observed: Array | None, intervals: Mapping[int, Intervals]
) -> Array:
    """Each row's log-density under a family whose values are all known."""
    result, values = np.zeros(U.shape[1]), family._values()
    split = SplitRows(Observations(U, observed, intervals), None, family._flips(U.shape[0]))
    by_row = {name: v for name, v in family._given().items() if np.ndim(v) == 1}
    if len(split.points):
        part = family._with({name: v[split.points] for name, v in by_row.items()})
        result[split.points] = part._rotated_log_density(
            U.rows(split.points), take(observed, split.points)
        )
    if len(split.intervals):
        cells = split.cells.rows(split.labels) if by_row else split.cells
        own = values_at(values, split.intervals)
        logs = np.concatenate(
            [
                family._cell_density(cells.rows(rows)).log_density(*values_at(own, rows))
                for rows in row_blocks(cells.lower.shape[1], 2 * BLOCK_ROWS)
            ]
        )
        result[split.intervals] = logs if by_row else logs[split.labels]
    return result
