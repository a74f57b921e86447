"""A vine's derivatives on a whole table, as the inference engine reads them.

The density of a row with holes is an integral. Its score is the mean of the completed rows' scores
given what was observed (Fisher's identity), and its Hessian the mean of their Hessians plus the
covariance of their scores (Louis, 1982).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..._families._observations import Observations
from ...numerics._arrays import Array, take, total, weighted
from .._likelihood import CopulaTerms
from ._construction import Column, Construction, Nodes, blocks, columns_of
from ._derivatives import Sources, Sweep
from ._forward_pass import Part
from ._integral import Points, block_of, integrals, normalise


class Completion(NamedTuple):
    """Rows of the table that need one integral, and the points at which it is taken."""

    part: Part
    rows: Array
    points: Points

    def columns(self, observations: Observations, wanted: Iterable[int]) -> dict[int, Column]:
        """The completed rows, one for each point."""
        table, rows = columns_of(observations), self.rows[self.points.rows]
        return {j: self.points.columns.get(j) or table[j].rows(rows) for j in wanted}

    def log_density(self, vine: Construction, observations: Observations) -> Array:
        """The logarithm of each row's integral."""
        wanted = vine.recursion.with_ancestors(self.part.steps).columns
        nodes = Nodes(vine, self.columns(observations, wanted))
        terms = nodes.log_density(self.part.steps, len(self.points.rows)) + self.points.log_weights
        return normalise(terms, self.points.rows, len(self.rows))[0]


def completions(vine: Construction, observations: Observations) -> Iterator[Completion]:
    """The integrals of the rows with holes, in pieces of about a block of points."""
    if observations.observed is None:
        return
    for block in blocks(observations.U.shape[1], len(vine.steps)):
        some = block_of(observations, block)
        assert some.observed is not None
        nodes = Nodes(vine, dict(enumerate(columns_of(some))))
        for rows, integral in integrals(nodes, some.observed):
            points = integral.points()
            pieces = blocks(len(points.rows), 2 * len(vine.steps))
            cuts = np.unique(np.r_[points.rows[[piece.start for piece in pieces]], len(rows)])
            for first, last in pairwise(cuts):
                kept = np.arange(*np.searchsorted(points.rows, [first, last]))
                columns = {j: column.rows(kept) for j, column in points.columns.items()}
                piece = Points(points.rows[kept] - first, columns, points.log_weights[kept])
                yield Completion(integral.part, block.start + rows[first:last], piece)


class VineTerms(CopulaTerms):
    """The full log-likelihood's terms. Second derivatives are computed only if they are read."""

    def __init__(
        self,
        vine: Construction,
        sources: Sources,
        observations: Observations,
        weights: Array | None,
        holes: Callable[[], Iterable[Completion]],
    ) -> None:
        self.weights = weights
        self._vine, self._sources = vine, sources
        self._observations, self._holes = observations, holes
        self._p, self._n = sum(map(len, sources.positions)), observations.U.shape[1]

    def _blocks(self) -> Iterator[tuple[slice, Sweep]]:
        """The steps whose columns a row has."""
        vine = self._vine
        for block in blocks(self._n, 2 * len(vine.steps)):
            some = block_of(self._observations, block)
            columns = dict(enumerate(columns_of(some)))
            yield block, Sweep(vine, self._sources, vine.recursion, columns, some.observed)

    def _completed(self) -> Iterator[tuple[Array, Sweep, Array, csc_array]]:
        """Rows with holes, the sweep over their points, their log-densities, and their means."""
        for completion in self._holes():
            (hidden, steps), points = completion.part, completion.points
            recursion = self._vine.recursion.with_ancestors(steps)
            ends = {end: s for end, s in self._sources.ends.items() if end[0] not in hidden}
            columns = completion.columns(self._observations, recursion.columns)
            sources = self._sources._replace(ends=ends)
            sweep = Sweep(self._vine, sources, recursion, columns, None, set(steps))
            count, size = len(completion.rows), len(points.rows)
            values, shares = normalise(sweep.value + points.log_weights, points.rows, count)
            means = csc_array((shares, points.rows, np.arange(size + 1)), shape=(count, size))
            yield completion.rows, sweep, values, means

    @cached_property
    def _observed(self) -> tuple[Array, Array, StepwiseTerms]:
        values, gradient = np.empty(self._n), np.zeros((self._p + len(self._sources.ends), self._n))
        stepwise = StepwiseTerms(self._p, self._n, self.weights)
        with np.errstate(all="ignore"):
            for block, sweep in self._blocks():
                sources, rows = sweep.gradient()
                values[block], gradient[sources, block] = sweep.value, rows
                stepwise.add(block, sweep)
        stepwise.value, stepwise.dlogc_dlogit = total(values, self.weights), gradient[self._p :]
        return values, gradient, stepwise

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        """Each row's log-density, and its gradient in all sources."""
        values, gradient, _ = self._observed
        with np.errstate(all="ignore"):
            for rows, sweep, log_integrals, means in self._completed():
                sources, terms = sweep.gradient()
                values[rows] += log_integrals
                gradient[np.ix_(sources, rows)] += (means @ terms.T).T
        return values, gradient

    @cached_property
    def _second(self) -> tuple[Array, Array]:
        """The Hessian in t, and each row's (ends, sources, n) derivatives of `dlogc_dlogit`."""
        p, n_ends = self._p, len(self._sources.ends)
        hessian, mixed = np.zeros((p, p)), np.zeros((n_ends, p + n_ends, self._n))

        def add(sources: Array, Z: Array, HZ: Array, rows: Array, means: csc_array | None) -> None:
            split, weights = int(np.searchsorted(sources, p)), take(self.weights, rows)
            if means is not None:
                weights = means.T @ (np.ones(len(rows)) if weights is None else weights)
            products = weighted(Z[:, :split], weights) @ HZ[:, :split].swapaxes(1, 2)
            hessian[np.ix_(sources[:split], sources[:split])] += products.sum(axis=0)
            for k in range(split, len(sources)):
                terms = np.einsum("qn,qsn->sn", Z[:, k], HZ)
                terms = terms if means is None else (means @ terms.T).T
                mixed[sources[k] - p][np.ix_(sources, rows)] += terms

        with np.errstate(all="ignore"):
            for block, sweep in self._blocks():
                for terms in sweep.curvatures():
                    add(*terms, np.arange(block.start, block.stop), None)
            for rows, sweep, _, means in self._completed():
                for terms in sweep.curvatures():
                    add(*terms, rows, means)
                sources, scores = sweep.gradient()
                centred = (scores - (means @ scores.T).T[:, means.indices])[None]
                add(sources, centred, centred, rows, means)
        return (hessian + hessian.T) / 2, mixed

    @property
    def estimating(self) -> CopulaTerms:
        return self._observed[2]

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        return float(total(self._first[0], self.weights))

    @cached_property
    def gradient(self) -> Array:  # type: ignore[override]
        return total(self._first[1][: self._p], self.weights)

    @property
    def dlogc_dlogit(self) -> Array:  # type: ignore[override]
        return self._first[1][self._p :]

    @property
    def hessian(self) -> Array:  # type: ignore[override]
        return self._second[0]

    def scores(self, rows: slice) -> Array:
        return self._first[1][: self._p, rows]

    def mixed(self, end: int) -> Array:
        return self._second[1][end, : self._p]

    def logit_hessian(self, end: int) -> Array:
        """d2 log c / d logit(u_end) d logit(u_k) for every end k."""
        return self._second[1][end, self._p :]


class StepwiseTerms(CopulaTerms):
    """The equations that set each edge's own score to zero. Each has only its own columns."""

    def __init__(self, n_params: int, n_rows: int, weights: Array | None) -> None:
        self.weights = weights
        self.hessian, self._psi = np.zeros((n_params, n_params)), np.zeros((n_params, n_rows))
        self._mixed: dict[int, dict[int, Array]] = defaultdict(dict)

    def add(self, block: slice, sweep: Sweep) -> None:
        """Take in a block of rows."""
        for own, psi, ends, mixed in sweep.estimating(take(self.weights, block), self.hessian):
            self._psi[own, block] = psi
            for a, rows in zip(own.tolist(), mixed):
                for end, row in zip(ends.tolist(), rows):
                    if not block.start:
                        self._mixed[end][a] = np.empty(self._psi.shape[1])
                    self._mixed[end][a][block] = row

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return total(self._psi, self.weights)

    def scores(self, rows: slice) -> Array:
        return self._psi[:, rows]

    def _nonzero(self, end: int) -> tuple[list[int], Array]:
        rows = self._mixed[end]
        return list(rows), np.reshape(list(rows.values()), (len(rows), self._psi.shape[1]))

    def mixed(self, end: int) -> Array:
        result, (positions, rows) = np.zeros(self._psi.shape), self._nonzero(end)
        result[positions] = rows
        return result

    def cross(self, end: int, jacobian: Array) -> Array:
        result, (positions, rows) = np.zeros((len(self._psi), len(jacobian))), self._nonzero(end)
        result[positions] = rows @ weighted(jacobian, self.weights).T
        return result

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        for end, influence in influences.items():
            positions, rows = self._nonzero(end)
            if positions:
                out[positions] += influence(rows)

    @property
    def rank_block_rows(self) -> int:
        return self._psi.shape[1]
