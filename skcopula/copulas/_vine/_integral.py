"""Integrating a vine's density over hidden columns, given the others; and drawing them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._families._observations import Intervals, Observations
from ..._families._uniforms import Uniforms
from ..._notes import Note, warn
from ...exceptions import CopulaWarning
from ...numerics._arrays import BLOCK_ROWS, Array, mask_patterns, row_blocks
from . import _plain
from ._construction import Column, Construction, Nodes, blocks, columns_of
from ._forward_pass import Part, Step, parts
from ._proposal import drawing_chains, normal_guess, outside
from ._quadrature import (
    LEVELS,
    Piece,
    integrate,
    log_normal,
    rule,
    stretch,
    tolerance_of,
)

MAX_HIDDEN = 40
"""The most columns in one integral."""
LARGE_ERROR = 0.05
INEXACT = Note(
    CopulaWarning,
    "The vine was integrated over columns that are missing or not asked for, and for some rows "
    "the estimated error is above 5%. That happens far in the tails, or with many such columns. "
    "Give more of the columns, or fit a vine to just those that you need.",
)
MOST_COPIES = 256
_MOST_TRIES = 200.0
"""The most proposals that a draw may cost on average."""


def warn_if_inexact(errors: Array) -> None:
    """Warn if an estimated relative error is large."""
    if (errors > LARGE_ERROR).any():
        warn(INEXACT.message, INEXACT.category)


class Points(NamedTuple):
    """The weighted points of an integral, with those of each row together and the rows in order.

    A row's integral is the sum over its points of exp(log_weights) times the steps' density.
    """

    rows: Array
    columns: dict[int, Column]
    log_weights: Array


class Integral:
    """The mean of a part's density over its hidden columns, in each of n rows.

    A hidden column is uniform, on (0, 1) or within its `bounds`. One with a few atoms is summed
    over them: each row has a *copy* for each combination of such cells. The others are integrated
    in the normal scores y of their chains' conditional CDFs.
    """

    def __init__(
        self,
        vine: Construction,
        part: Part,
        arguments: Mapping[int, Column],
        n_rows: int,
        bounds: Mapping[int, Intervals] | None = None,
        level: int | None = None,
    ) -> None:
        if len(part.hidden) > MAX_HIDDEN:
            raise ValueError(
                f"This needs the vine integrated over {len(part.hidden)} columns at once, which "
                f"are missing or not asked for; the limit is {MAX_HIDDEN}. Estimate it from "
                "sample(), fit a vine to fewer columns, or use copula='student'."
            )
        vine = vine.for_integrals
        self.vine, self.part, self.n_rows, self.level = vine, part, n_rows, level
        self.arguments, self.bounds = dict(arguments), dict(bounds or {})
        self.source_rows, self.log_priors = np.arange(n_rows), np.zeros(n_rows)
        self.continuous, copies = list(part.hidden), 1
        for j in part.hidden if vine.atoms else ():
            if j in vine.listed_cells and copies * len(vine.listed_cells[j].mask) <= MOST_COPIES:
                copies *= len(vine.listed_cells[j].mask)
                self._copy_rows(j, vine.listed_cells[j])
        # One column is cheap to integrate as it is, and a chain costs an inverse h-function a step.
        plain = self.continuous if len(self.continuous) < 2 else {*self.bounds, *vine.atoms}
        self.chains = drawing_chains(vine, part.steps, self.continuous, plain)
        self.other_steps = outside(part.steps, self.chains)
        self.proposal = normal_guess(
            vine, part.steps, self.chains, self.arguments, self.bounds, len(self.source_rows)
        )

    def _copy_rows(self, column: int, cells: Intervals) -> None:
        rows, which = np.divmod(np.arange(len(self.source_rows) * len(cells.mask)), len(cells.mask))
        log_shares = cells.log_widths[which]
        if column in self.bounds:
            bounds = self.bounds.pop(column).rows(rows)
            lower = np.maximum(cells.lower.logit[which], bounds.lower.logit)
            upper = np.minimum(cells.upper.logit[which], bounds.upper.logit)
            overlap = Intervals(bounds.mask, Uniforms.from_logit(lower), Uniforms.from_logit(upper))
            log_shares = overlap.log_widths - bounds.log_widths
            rows, which, log_shares = (a[log_shares > -np.inf] for a in (rows, which, log_shares))
        self.source_rows, self.log_priors = (
            self.source_rows[rows],
            self.log_priors[rows] + log_shares,
        )
        self.arguments = {node: values.rows(rows) for node, values in self.arguments.items()}
        self.bounds = {j: ends.rows(rows) for j, ends in self.bounds.items()}
        self.arguments[column] = Column.of(cells).rows(which)
        self.continuous.remove(column)

    def _complete(self, copies: Array, y: Array) -> tuple[Nodes, dict[int, Uniforms]]:
        """The nodes and the integrated columns, at (h, m) points of these m copies."""
        nodes = Nodes(self.vine, {node: c.rows(copies) for node, c in self.arguments.items()})
        drawn = {}
        for (j, chain), scores in zip(self.chains.items(), y):
            W = Uniforms(normal=scores)
            W = self.bounds[j].rows(copies).at(W) if j in self.bounds else W
            drawn[j] = nodes.draw(j, chain, W)
        return nodes, drawn

    def _integrand(self, copies: Array, y: Array, level: int = 0) -> tuple[Array, float]:
        each = copies.repeat(y.shape[2])
        nodes = self._complete(each, y.reshape(len(y), len(each)))[0]
        log_density = nodes.log_density(self.other_steps, len(each))
        return log_density.reshape(y.shape[1:]) + log_normal(y), 0.0

    def _pieces(self) -> Iterator[Piece]:
        dim = len(self.continuous)
        levels, tolerance = range(1, LEVELS), tolerance_of(dim)
        if not self.vine.atoms.keys().isdisjoint(self.continuous):  # The integrand has jumps.
            levels, tolerance = range(3 if dim == 1 else 1, LEVELS), 1e-2
        if self.level is not None:
            levels = range(self.level, self.level + 1)
        elif self.vine.is_rough:
            levels = range(1) if dim > 1 else levels[:1]
        return integrate(self._integrand, self.proposal, levels, tolerance)

    @cached_property
    def _by_copy(self) -> tuple[Array, Array]:
        log_values, errors = np.empty((2, len(self.source_rows)))
        for piece in self._pieces():
            log_values[piece.rows], errors[piece.rows] = piece.log_integral, piece.error
        return log_values + self.log_priors, errors

    def solve(self) -> tuple[Array, Array]:
        """The logarithm of each row's integral, and its estimated relative error."""
        log_values, errors = self._by_copy
        log_totals, shares = normalise(log_values, self.source_rows, self.n_rows)
        return log_totals, np.bincount(self.source_rows, shares * errors, self.n_rows)

    def points(self) -> Points:
        """The points of the rules, without those that add nothing."""
        found = []
        for piece in self._pieces():
            grid = rule(len(self.continuous), piece.level)
            log_weights = grid.log_weights + self.proposal.log_volume(piece.rows)[:, None]
            kept = ~(piece.values + log_weights < piece.log_integral[:, None] - 23)
            y = self.proposal.transform(piece.rows, grid.points)
            copies = piece.rows[kept.nonzero()[0]]
            found.append((copies, y[:, kept], (log_weights + log_normal(y))[kept]))
        copies, y, log_weights = (np.concatenate(arrays, axis=-1) for arrays in zip(*found))
        order = np.argsort(copies, kind="stable")
        copies, y, log_weights = copies[order], y[:, order], log_weights[order]
        nodes = self._complete(copies, y)[0]
        jacobian = [step for chain in self.chains.values() for step, _ in chain]
        log_weights += self.log_priors[copies] - nodes.log_density(jacobian, len(copies))
        return Points(
            self.source_rows[copies], {j: nodes[j] for j in self.part.hidden}, log_weights
        )

    def draw(self, rows: Array, rng: np.random.Generator) -> dict[int, Uniforms]:
        """For each of these rows, which may repeat, a draw of the hidden columns."""
        log_values, errors = self._by_copy
        warn_if_inexact(errors[np.isfinite(log_values)] / 2)
        shares = normalise(log_values, self.source_rows, self.n_rows)[1]
        first, last = np.searchsorted(self.source_rows, [rows, rows + 1])
        cumulative = np.r_[0.0, np.cumsum(shares)]
        copies = np.searchsorted(cumulative, cumulative[first] + rng.random(len(rows))) - 1
        copies = np.clip(copies, first, last - 1)
        drawn = self._complete(copies, self._accepted(copies, rng))[1]
        for j in set(self.part.hidden).difference(drawn):
            cells, W = self.arguments[j].intervals, Uniforms(normal=rng.normal(size=len(rows)))
            assert cells is not None
            drawn[j] = cells.rows(copies).at(W)
        return drawn

    def _log_ratios(self, copies: Array, t: Array) -> tuple[Array, Array]:
        """Proposals from (h, r, m) normal draws, and the log of the density over theirs."""
        points, log_jacobian = stretch(t)
        y = self.proposal.transform(copies, points.transpose(1, 0, 2))
        values = self._integrand(copies, y)[0] + log_jacobian - log_normal(t)
        return y, np.where(values < np.inf, values, -np.inf)

    def _accepted(self, copies: Array, rng: np.random.Generator) -> Array:
        """Rejection sampling, under the largest ratio that a pilot sample finds."""
        dim, distinct = len(self.continuous), np.unique(copies)
        result, ceilings = np.zeros((dim, len(copies))), np.zeros(len(self.source_rows))
        if not dim:
            return result
        means = (
            self._by_copy[0] - self.log_priors - self.proposal.log_volume(np.arange(len(ceilings)))
        )
        size = 4096 if len(copies) > 16 * len(distinct) else 64 * min(dim, 4)
        for block in row_blocks(len(distinct), BLOCK_ROWS // size):
            these = distinct[block]
            pilot = rng.standard_normal((dim, len(these), size))
            ceilings[these] = self._log_ratios(these, pilot)[1].max(axis=1) + 0.2
        ceilings = np.clip(ceilings, means, means + np.log(_MOST_TRIES))
        # A row that has no density keeps the centre of its proposal.
        result[:] = self.proposal.mean[copies].T
        for block in row_blocks(len(copies)):
            waiting = np.arange(block.start, block.stop)[np.isfinite(means[copies[block]])]
            for _ in range(int(20 * _MOST_TRIES)):
                if not len(waiting):
                    break
                these, size = copies[waiting], max(1, min(16, 2048 // len(waiting)))
                y, ratios = self._log_ratios(these, rng.standard_normal((dim, len(these), size)))
                is_taken = ratios + rng.standard_exponential(ratios.shape) > ceilings[these, None]
                result[:, waiting] = y[:, np.arange(len(these)), is_taken.argmax(axis=1)]
                waiting = waiting[~is_taken.any(axis=1)]
        return result


def normalise(log_terms: Array, rows: Array, n_rows: int) -> tuple[Array, Array]:
    """The logarithm of each row's sum of terms, and each term's share in it. `rows` are sorted."""
    if len(rows) == n_rows:
        return log_terms, np.ones(n_rows)
    top = np.maximum(np.maximum.reduceat(log_terms, np.searchsorted(rows, range(n_rows))), -1e300)
    terms = np.exp(log_terms - top[rows])
    totals = np.bincount(rows, terms, n_rows)
    return top + np.log(totals), terms / np.maximum(totals, 1e-300)[rows]


def rows_by_part(vine: Construction, observed: Array) -> dict[Part, Array]:
    """The integrals that rows with holes need, each with its rows."""
    groups = defaultdict(list)
    for pattern, rows in mask_patterns(observed):
        if not pattern.all():
            rest, hidden = vine.marginal(np.flatnonzero(pattern).tolist())
            for part in parts(rest.steps, hidden):
                groups[part].append(rows)
    return {part: np.sort(np.concatenate(rows)) for part, rows in groups.items()}


def integrals(nodes: Nodes, observed: Array) -> Iterator[tuple[Array, Integral]]:
    """`rows_by_part`, set up on the values of a block, a few rows at a time."""
    for part, members in rows_by_part(nodes.vine, observed).items():
        arguments = nodes.arguments(part.steps, part.hidden)
        for block in row_blocks(len(members), 1024):
            rows = members[block]
            own = {node: values.rows(rows) for node, values in arguments.items()}
            yield rows, Integral(nodes.vine, part, own, len(rows))


def has_columns(step: Step, observed: Array) -> Array:
    """Which rows have all that a step depends on."""
    return np.logical_and.reduce(observed[list(step.columns)])


def complete_steps(nodes: Nodes, observed: Array | None, n_rows: int) -> Array:
    """Each row's sum of the log-densities of the steps whose columns it has."""
    if observed is None:
        return nodes.log_density(nodes.vine.recursion.steps, n_rows)
    result = np.zeros(n_rows)
    for step in nodes.vine.recursion.steps:
        if (present := has_columns(step, observed)).any():
            result += np.where(present, nodes.pair(step).log_density, 0.0)
    return result


def log_density(vine: Construction, observations: Observations) -> tuple[Array, Array]:
    """The log-density of each row's observed columns, and the estimated error of that."""
    result, errors = np.zeros((2, observations.U.shape[1]))
    doubtful = [np.empty(0, int)]
    for block in blocks(len(result), len(vine.steps)):
        part = block_of(observations, block)
        nodes = Nodes(vine, dict(enumerate(columns_of(part))))
        size = block.stop - block.start
        if size >= _plain.LEAST_ROWS and part.observed is None and not part.intervals:
            result[block], is_doubtful = _plain.log_density(nodes, size)
            doubtful.append(block.start + np.flatnonzero(is_doubtful))
            continue
        result[block] = complete_steps(nodes, part.observed, size)
        for rows, integral in () if part.observed is None else integrals(nodes, part.observed):
            log_value, error = integral.solve()
            result[block][rows] += log_value
            errors[block][rows] += 0.0 if vine.is_rough else error
    again = np.concatenate(doubtful)
    for block in blocks(len(again), len(vine.steps)) if len(again) else ():
        nodes = Nodes(vine, dict(enumerate(columns_of(observations.rows(again[block])))))
        result[again[block]] = complete_steps(nodes, None, block.stop - block.start)
    return result, errors


def block_of(observations: Observations, block: slice) -> Observations:
    """A block of rows. Unlike a window, it does not derive and keep anything for all rows."""
    if block.stop - block.start == observations.U.shape[1]:
        return observations
    return observations.rows(np.arange(block.start, block.stop))
