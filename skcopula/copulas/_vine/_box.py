"""A vine's probability of a box, by separation of variables (Genz, 1992).

Column after column is drawn within its limits, and the point is weighted by the conditional
probability of those limits. The leaves come last, and are exact: they pass as intervals.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms, between
from ...numerics._arrays import Array
from ._construction import Column, Construction, Nodes, blocks
from ._derivatives import Sources, Sweep
from ._forward_pass import Chain, Part, Recursion, parts
from ._integral import MOST_COPIES, Integral, warn_if_inexact
from ._quadrature import LEVELS, Piece, Proposal, integrate, log_normal, rule

Limits = Mapping[int, Intervals]


def draw_within(
    vine: Construction, chains: Mapping[int, Chain], limits: Limits, scores: Array
) -> tuple[Nodes, dict[int, Uniforms], Array]:
    """The nodes and the columns that (h, m) normal scores drive, and the points' log weights."""
    nodes, drawn, log_weights = Nodes(vine, {}), {}, np.zeros(scores.shape[1])
    for (j, chain), row in zip(chains.items(), scores):
        W = Uniforms(normal=row)
        if j in limits:
            mask, *ends = limits[j]
            ends = [U if np.isinf(U.logit).all() else nodes.cdf(chain, U) for U in ends]
            W = between(ends[0], ends[1], W)
            log_weights += Intervals(mask, *ends).log_widths
        drawn[j] = nodes.draw(j, chain, W)
    return nodes, drawn, log_weights


def summed_scores(
    vine: Construction,
    recursion: Recursion,
    columns: Mapping[int, Column],
    factors: Array,
    sources: Sources,
    size: int,
) -> Array:
    """The sum of some points' scores in t, each times its factor."""
    gradient, kept = np.zeros(size), np.flatnonzero(np.abs(factors) > 1e-9 * np.abs(factors).max())
    for block in blocks(len(kept), 2 * len(recursion.steps)) if len(kept) else ():
        some = {j: column.rows(kept[block]) for j, column in columns.items()}
        with np.errstate(all="ignore"):
            positions, scores = Sweep(vine, sources, recursion, some).gradient()
        gradient[positions] += scores @ factors[kept[block]]
    return gradient


class _Box:
    """The integral for some columns that are independent of the rest."""

    def __init__(self, vine: Construction, part: Part, limits: Limits) -> None:
        self.vine, self.recursion = vine, Recursion(part.steps)
        self.limits = {j: limits[j] for j in part.hidden if j in limits}
        # The narrowest limits come first, so that the later columns are drawn where the box is.
        narrowest = sorted(self.limits, key=lambda j: round(float(limits[j].log_widths.mean()), 0))
        self.leaves = [j for j in narrowest if self.recursion.chain(j) is not None]
        if len(part.hidden) - len(self.leaves) > 1 and self.leaves[:1] == narrowest[:1]:
            self.leaves.pop(0)
        rest = self.recursion.peel(self.leaves)[0]
        drawn = [*narrowest, *(j for j in part.hidden if j not in limits)]
        self.chains = rest.peel(j for j in reversed(drawn) if j not in self.leaves)[1]
        self.last_steps = [s for s in part.steps if not s.columns.isdisjoint(self.leaves)]
        self.proposal = Proposal.standard(len(limits[narrowest[0]].mask), len(self.chains))

    def _complete(self, rows: Array, y: Array) -> tuple[Nodes, Array]:
        """The columns at (h, r, m) normal scores of their drivers, and the points' log weights."""
        each = rows.repeat(y.shape[2])
        limits = {j: ends.rows(each) for j, ends in self.limits.items()}
        nodes, _, log_weights = draw_within(
            self.vine, self.chains, limits, y.reshape(len(y), len(each))
        )
        log_weights += log_normal(y).ravel()
        for j in self.leaves:
            nodes[j] = Column.of(limits[j])
            log_weights += self.limits[j].log_widths[each]
        return nodes, log_weights + nodes.log_density(self.last_steps, len(each))

    def pieces(self) -> Iterator[Piece]:
        def integrand(rows: Array, y: Array, level: int) -> tuple[Array, float]:
            return self._complete(rows, y)[1].reshape(y.shape[1:]), 0.0

        first, tolerance = 2, {1: 1e-6, 2: 1e-4}.get(len(self.chains), 1e-3)
        if not self.vine.atoms.keys().isdisjoint(self.chains):  # The integrand has jumps.
            first = LEVELS - 1
        levels = range(1, 2) if self.vine.is_rough else range(first, LEVELS)
        return integrate(integrand, self.proposal, levels, tolerance)

    def log_gradient(self, sources: Sources, size: int) -> Array:
        """d log P / dt for one box: the mean score of the points inside it."""
        (piece,) = self.pieces()
        grid = rule(len(self.chains), piece.level)
        shares = special.softmax(piece.values[0] + grid.log_weights)
        nodes = self._complete(piece.rows, self.proposal.transform(piece.rows, grid.points))[0]
        columns = {j: nodes[j] for j in self.recursion.columns}
        return summed_scores(self.vine, self.recursion, columns, shares, sources, size)


def _boxes(vine: Construction, limits: Limits) -> list[_Box]:
    rest, hidden = vine.marginal(limits)
    return [_Box(vine, part, limits) for part in parts(rest.steps, [*limits, *hidden])]


def limits_of(columns: Sequence[int], lower: Uniforms, upper: Uniforms) -> Limits:
    """The intervals of these columns, from (k, n) corners."""
    mask = np.ones(lower.shape[1], bool)
    return {j: Intervals(mask, *ends) for j, *ends in zip(columns, lower.columns, upper.columns)}


def box_probability(vine: Construction, limits: Limits, n_rows: int) -> Array:
    """P(each of these columns lies in its interval), for n sets of intervals."""
    log_values, errors = np.zeros((2, n_rows))
    for box in _boxes(vine, limits):
        if (exact := _summed_over_atoms(vine, box, n_rows)) is not None:
            log_values += exact
            continue
        for piece in box.pieces():
            log_values[piece.rows] += piece.log_integral
            errors[piece.rows] += piece.error
    warn_if_inexact(errors[(log_values > -700) & (not vine.is_rough)])
    return np.exp(log_values)


def _summed_over_atoms(vine: Construction, box: _Box, n_rows: int) -> Array | None:
    """The exact log probability, if every column but the leaves has a few atoms."""
    leaves = [j for j in box.limits if box.recursion.chain(j) is not None]
    inner = sorted(box.recursion.columns.difference(leaves))
    if not inner or not all(j in vine.atoms and j in vine.listed_cells for j in inner):
        return None
    if np.prod([float(len(vine.listed_cells[j].mask)) for j in inner]) > MOST_COPIES:
        return None
    part = Part(tuple(inner), tuple(box.recursion.steps))
    arguments = {j: Column.of(box.limits[j]) for j in leaves}
    bounds = {j: box.limits[j] for j in inner if j in box.limits}
    log_means = Integral(vine, part, arguments, n_rows, bounds).solve()[0]
    return log_means + sum(ends.log_widths for ends in box.limits.values())


def box_gradient(vine: Construction, limits: Limits, sources: Sources, size: int) -> Array:
    """The gradient in t of one box's probability; NaN where differences are quicker and finer."""
    boxes = _boxes(vine, limits)
    if max(len(box.chains) for box in boxes) < 3:
        return np.full(size, np.nan)
    gradients = [box.log_gradient(sources, size) for box in boxes if box.recursion.steps]
    return box_probability(vine, limits, 1)[0] * np.sum(gradients, axis=0)
