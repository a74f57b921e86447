"""A vine's columns given any others.

A leaf's conditional CDF is a chain of h-functions. For any other column, the conditional density
is tabulated on a grid of normal scores, and is summed from both ends so that both tails keep their
digits. The CDF and the quantiles read the same table, so each is the other's exact inverse.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, row_blocks
from ...numerics._hazards import log_sum
from .._intervals._cells import distinct_rows
from ._construction import Column, Nodes
from ._forward_pass import Chain, Part, parts
from ._integral import Integral, warn_if_inexact
from ._proposal import normal_guess
from ._quadrature import LEVELS, Proposal, integrate, log_normal, rule

Bounds = Mapping[int, Intervals]
"""Columns that are known only to lie in these intervals."""

_FINE_KNOTS = 600
_FAR_SCORE = 5.01
_LAST_KNOT = 1e3


class ColumnLaw:
    """The distribution of one column in each of n rows, given the `known` nodes and the bounds."""

    def __init__(
        self, nodes: Nodes, known: Collection[int], target: int, n_rows: int, bounds: Bounds
    ) -> None:
        self.nodes, self.vine = nodes, nodes.vine.for_integrals
        self.target, self.n_rows = target, n_rows
        rest, hidden = self.vine.marginal([*known, *bounds, target])
        self.part = next(
            p for p in parts(rest.steps, [*hidden, *bounds, target]) if target in p.hidden
        )
        self.others = [j for j in self.part.hidden if j != target]
        self.chain = None if self.others else rest.chain(target)
        if self.chain is None:
            self.arguments, self.bounds, self.labels = _distinct(nodes, self.part, bounds, n_rows)

    def cdf(self, U: Uniforms) -> Uniforms:
        """P(column <= U)."""
        if self.chain is not None:
            return self.nodes.cdf(self.chain, U)
        rows = np.flatnonzero(np.isfinite(U.normal))
        scores = U.normal.copy()
        scores[rows] = self._look_up(rows, U.normal[rows], False)
        if self.others and len(far := rows[np.abs(scores[rows]) > _FAR_SCORE]):
            scores[far] = self._look_up(far, U.normal[far], False, is_far=True)
        return Uniforms(normal=scores)

    def quantile(self, W: Uniforms) -> Uniforms:
        """The inverse of `cdf`."""
        if self.chain is not None:
            return self.nodes.quantile(self.chain, W)
        scores, is_finite = W.normal.copy(), np.isfinite(W.normal)
        far = (np.abs(scores) > _FAR_SCORE) & bool(self.others)
        for is_far in False, True:
            rows = np.flatnonzero(is_finite & (far == is_far))
            scores[rows] = self._look_up(rows, W.normal[rows], True, is_far)
        return Uniforms(normal=scores)

    def _look_up(self, rows: Array, x: Array, is_inverse: bool, is_far: bool = False) -> Array:
        result, labels = np.empty(len(rows)), self.labels[rows]
        order = np.argsort(labels, kind="stable")
        wanted, starts = np.unique(labels[order], return_index=True)
        starts = np.r_[starts, len(rows)]
        for block in row_blocks(len(wanted), 512) if len(wanted) else ():
            members = order[starts[block.start] : starts[block.stop]]
            own = np.searchsorted(wanted[block], labels[members])
            for some, knots, scores in self._tables(wanted[block], is_far):
                position = np.full(block.stop - block.start, -1)
                position[some] = np.arange(len(some))
                these, at = members[position[own] >= 0], position[own][position[own] >= 0]
                table = (scores, knots) if is_inverse else (knots, scores)
                result[these] = _interpolate(*table, at, x[these])
        return result

    def _tables(self, rows: Array, is_far: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Some of these distinct rows, with rising normal scores of the column and of its CDF."""
        if self.target in self.vine.listed_cells:
            yield np.arange(len(rows)), *self._cell_table(rows, self.vine.listed_cells[self.target])
            return
        arguments = {node: values.rows(rows) for node, values in self.arguments.items()}
        bounds = {j: ends.rows(rows) for j, ends in self.bounds.items()}
        hidden: dict[int, Chain] = {j: [] for j in (self.target, *self.others)}
        mean, root = normal_guess(self.vine, self.part.steps, hidden, arguments, bounds, len(rows))
        proposal, is_rough = Proposal(mean[:, :1], root[:, :1, :1]), self.target in self.vine.atoms

        def integrand(some: Array, z: Array, level: int) -> tuple[Array, Array]:
            column = self.vine.cell(self.target, Uniforms(normal=z.ravel()))
            inner = 0 if is_rough else level
            values, errors = self._log_density(rows[some].repeat(z.shape[2]), column, inner)
            return values.reshape(z.shape[1:]) + log_normal(z), errors.reshape(z.shape[1:])

        # The coarsest and finest level, and the tolerance, by the number of inner dimensions.
        first, last, tolerance = {0: (2, 4, 1e-5), 1: (1, 2, 1e-2)}.get(
            len(self.others), (0, 1, 3e-2)
        )
        if is_rough:  # The density has jumps.
            first = last = LEVELS - 1 - bool(self.others)
        elif is_far:
            first, last = 2, 3 if len(self.others) == 1 else 2
        for piece in integrate(integrand, proposal, range(first, last + 1), tolerance):
            warn_if_inexact(piece.error[np.isfinite(piece.log_integral)] / 2)
            knots, scores = _cumulative(piece.values, piece.level, is_rough)
            yield piece.rows, proposal.transform(piece.rows, knots[None])[0], scores

    def _log_density(self, rows: Array, column: Column, level: int | None) -> tuple[Array, Array]:
        """The density with the column at these values, up to each row's factor; and its error."""
        nodes = Nodes(self.vine, {node: c.rows(rows) for node, c in self.arguments.items()})
        nodes[self.target], errors = column, np.zeros(len(rows))
        complete = [step for step in self.part.steps if step.columns.isdisjoint(self.others)]
        values = nodes.log_density(complete, len(rows))
        for part in parts(self.part.steps, self.others):
            bounds = {j: self.bounds[j].rows(rows) for j in part.hidden if j in self.bounds}
            arguments = nodes.arguments(part.steps, part.hidden)
            inner = level and min(level, 3 if len(part.hidden) == 1 else 1)
            value, error = Integral(self.vine, part, arguments, len(rows), bounds, inner).solve()
            values, errors = values + value, errors + error
        return values, errors

    def _cell_table(self, rows: Array, cells: Intervals) -> tuple[Array, Array]:
        """The table of a column with a few atoms, which is exact at their ends."""
        count = len(cells.mask)
        column = Column.of(cells).rows(np.tile(np.arange(count), len(rows)))
        values, errors = self._log_density(rows.repeat(count), column, None)
        warn_if_inexact(errors)
        scores = _normal_scores(values.reshape(-1, count) + cells.log_widths)
        far = np.full((len(rows), 1), _LAST_KNOT)
        knots = np.r_[-_LAST_KNOT, cells.upper.normal[:-1], _LAST_KNOT]
        return np.tile(knots, (len(rows), 1)), np.hstack([-far, scores, far])


def _distinct(
    nodes: Nodes, part: Part, bounds: Bounds, n_rows: int
) -> tuple[dict[int, Column], dict[int, Intervals], Array]:
    """A part's arguments and bounds on its distinct rows, and each row's position among those."""
    arguments = nodes.arguments(part.steps, part.hidden)
    bounds = {j: ends for j, ends in bounds.items() if j in part.hidden}
    intervals = [*bounds.values(), *(c.intervals for c in arguments.values() if c.intervals)]
    keys = [c.U.logit for c in arguments.values()] + [ends.lower.logit for ends in intervals]
    keys += [ends.upper.logit for ends in bounds.values()]
    first, labels = np.zeros(1, int), np.zeros(n_rows, int)
    if keys:
        first, labels = (np.arange(n_rows)[index] for index in distinct_rows(keys))
    return (
        {node: values.rows(first) for node, values in arguments.items()},
        {j: ends.rows(first) for j, ends in bounds.items()},
        labels,
    )


@lru_cache(maxsize=16)
def _refinement(level: int, is_rough: bool) -> tuple[Array, Array]:
    """Knots between a rule's points, and the matrix that interpolates values to them."""
    points = rule(1, level).points[0]
    if is_rough:
        return points, np.eye(len(points))
    count = len(points) - 1
    positions = np.linspace(0, count, count * max(_FINE_KNOTS // count, 1) + 1)
    knots = np.interp(positions, np.arange(count + 1), points)
    return knots, CubicSpline(points, np.eye(count + 1))(knots).T


def _cumulative(values: Array, level: int, is_rough: bool) -> tuple[Array, Array]:
    """Knots, and the CDF's normal scores there, from (r, m) log-densities at a rule's points."""
    knots, matrix = _refinement(level, is_rough)
    lowest = np.where(np.isfinite(values), values, 0.0).min(axis=1, keepdims=True)
    values = np.maximum(values, lowest)
    # A spline may overshoot beside a cliff, and must not make a peak there.
    cell = np.minimum(
        np.arange(len(knots)) * (len(matrix) - 1) // (len(knots) - 1), len(matrix) - 2
    )
    fine = np.minimum(values @ matrix, np.maximum(values[:, cell], values[:, cell + 1]) + 1)
    # Between two knots the density is taken as exponential, and so it is beyond the last.
    lengths, rises = np.diff(knots), np.maximum(np.abs(np.diff(fine)), 1e-300)
    inner = np.maximum(fine[:, 1:], fine[:, :-1]) + np.log(-np.expm1(-rises) / rises * lengths)
    outer = fine[:, [0, -1]] - np.log(np.maximum(rises[:, [0, -1]] / lengths[[0, -1]], 1.0))
    scores = _normal_scores(np.hstack([outer[:, :1], inner, outer[:, 1:]]))
    inside = len(knots) // 20
    ends, near = [0, -1], [inside, -1 - inside]
    gradients = (scores[:, ends] - scores[:, near]) / (knots[ends] - knots[near])
    far = scores[:, ends] + np.maximum(gradients, 1e-3) * [-_LAST_KNOT, _LAST_KNOT]
    knots = np.r_[knots[0] - _LAST_KNOT, knots, knots[-1] + _LAST_KNOT]
    return knots, np.hstack([far[:, :1], scores, far[:, 1:]])


def _normal_scores(log_masses: Array) -> Array:
    """The CDF's normal score between each two of (r, k) masses."""
    log_masses = np.maximum(log_masses - log_sum(log_masses.T)[:, None], -1e5)
    below = np.logaddexp.accumulate(log_masses[:, :-1], axis=1)
    above = np.logaddexp.accumulate(log_masses[:, :0:-1], axis=1)[:, ::-1]
    return np.maximum.accumulate(Uniforms(log_u=below, log_v=above).normal, axis=1)


def _interpolate(xs: Array, ys: Array, rows: Array, x: Array) -> Array:
    """`np.interp(x[i], xs[rows[i]], ys[rows[i]])` for each i, continued straight at the ends."""
    low, high = np.zeros(len(x), int), np.full(len(x), xs.shape[1] - 1)
    for _ in range(xs.shape[1].bit_length()):
        middle = (low + high) // 2
        is_above = (xs[rows, middle] <= x) | (middle == low)
        low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
    share = (x - xs[rows, low]) / np.maximum(xs[rows, high] - xs[rows, low], 1e-300)
    return ys[rows, low] + share * (ys[rows, high] - ys[rows, low])


def draw_given(
    nodes: Nodes,
    known: Collection[int],
    free: Sequence[int],
    bounds: Bounds,
    W: Uniforms,
    rng: np.random.Generator,
) -> dict[int, Uniforms]:
    """A draw of the free columns and of those in bounds. W has a row of drivers for each free one.

    The columns that cannot be taken off as leaves are drawn together, by rejection. The leaves
    follow by their exact conditional quantiles.
    """
    vine, n_rows = nodes.vine, W.shape[1]
    recursion, hidden = vine.marginal([*known, *bounds, *free])
    rest, chains = recursion.peel([*free, *hidden][::-1])
    drawn: dict[int, Uniforms] = {}
    for part in parts(rest.steps, [j for j in (*bounds, *free, *hidden) if j not in chains]):
        if not part.steps:
            (j,) = part.hidden
            drawn[j] = bounds[j].at(Uniforms(normal=rng.standard_normal(n_rows)))
            continue
        arguments, own_bounds, labels = _distinct(nodes, part, bounds, n_rows)
        integral = Integral(vine, part, arguments, labels.max() + 1, own_bounds)
        drawn |= integral.draw(labels, rng)
    nodes.update((j, vine.cell(j, U)) for j, U in drawn.items())
    drivers = dict(zip(free, W.columns))
    for j, chain in chains.items():
        driver = drivers[j] if j in drivers else Uniforms(normal=rng.standard_normal(n_rows))
        drawn[j] = nodes.draw(j, chain, driver)
    return drawn
