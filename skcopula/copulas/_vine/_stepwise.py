"""Fitting a vine tree by tree: each edge on the conditional CDFs that the tree below gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._families._observations import Observations
from ..._parallel import run_in_batches
from ...numerics._arrays import Array, take, total
from ...numerics._newton import MAX_ITER, TOL
from .._base import Copula
from .._independence import Independence
from .._pair import Pair
from ._construction import Column, as_pair, columns_of, conditional
from ._edges import Edge, Union, Unions
from ._family_choice import EdgeFit, choose_family, fit_family
from ._pair_families import has_free_value

LEAST_ROWS = 3


class Options(NamedTuple):
    """The candidates for an edge without a family, and how to fit."""

    families: Sequence[Copula] = ()
    n_jobs: int | None = None
    max_iter: int = MAX_ITER
    tol: float = TOL


class Sample(NamedTuple):
    """An edge's arguments and weights, on the rows that have all its columns."""

    observations: Observations
    weights: Array | None

    @property
    def size(self) -> float:
        return float(total(np.ones(self.observations.U.shape[1]), self.weights))


class _Node(NamedTuple):
    values: Column
    observed: Array | None


class Trees:
    """The conditional CDFs of a table under the edges that are fitted so far."""

    def __init__(
        self, observations: Observations, weights: Array | None, implied: Unions | None = None
    ) -> None:
        self.weights, self._pairs = weights, dict(implied or {})
        self._fitted: dict[Union, Edge] = {}
        masks = observations.observed
        self._nodes = {
            (j, frozenset[int]()): _Node(c, None if masks is None or masks[j].all() else masks[j])
            for j, c in enumerate(columns_of(observations))
        }

    def _node(self, column: int, given: Union) -> _Node:
        if (column, given) not in self._nodes:
            union = given | {column}
            edge = self._fitted.get(union)
            if edge is None:  # Independence.
                node = self._node(column, given.difference(self._pairs[union]))
            else:
                observations, observed = self._arguments(edge)
                values = conditional(Pair(edge.copula, observations), int(column == edge.b))
                node = _Node(values, observed)
            self._nodes[column, given] = node
        return self._nodes[column, given]

    def _arguments(self, edge: Edge) -> tuple[Observations, Array | None]:
        first, second = (self._node(j, frozenset(edge.given)) for j in (edge.a, edge.b))
        masks = [node.observed for node in (first, second) if node.observed is not None]
        return as_pair(first.values, second.values), masks[0] & masks[-1] if masks else None

    def sample(self, edge: Edge) -> Sample:
        """What an edge is fitted to."""
        observations, observed = self._arguments(edge)
        if observed is None:
            return Sample(observations, self.weights)
        rows = np.flatnonzero(observed)
        return Sample(observations.rows(rows), take(self.weights, rows))

    def add(self, edge: Edge, copula: Copula) -> None:
        """Let an edge pass on the conditional CDFs under this copula."""
        union = frozenset(edge.columns)
        self._pairs[union] = edge.a, edge.b
        if not isinstance(copula, Independence):
            self._fitted[union] = edge._replace(copula=copula)

    def fit(
        self, edges: Sequence[Edge], options: Options, starts: Sequence[Array] | None = None
    ) -> list[EdgeFit]:
        """Fit the edges of one tree, side by side, and add them."""
        samples = [self.sample(edge) for edge in edges]
        for edge, sample in zip(edges, samples):
            if edge.copula is not None and has_free_value(edge.copula) and sample.size < LEAST_ROWS:
                raise ValueError(
                    f"Only {sample.size:g} row(s) have all the columns of the vine's edge "
                    f"({edge.label()}), counted by position, and it needs {LEAST_ROWS}. Leave it "
                    "out, or let the trees be chosen with edges=None."
                )
        tasks = list(zip(edges, samples, [None] * len(edges) if starts is None else starts))
        if any(edge.copula is None for edge in edges):
            title = f"Tree {edges[0].tree}"
            fits = run_in_batches(_fit_edge, options, tasks, options.n_jobs, title=title)
        else:  # On all but long tables, to send an edge costs more than to fit one family.
            n_jobs = options.n_jobs if samples[0].observations.U.shape[1] > 20_000 else 1
            fits = run_in_batches(_fit_edge, options, tasks, n_jobs, verbose=False)
        for edge, fit in zip(edges, fits):
            self.add(edge, fit.copula)
        self._forget(edges[0].tree)
        return fits

    def _forget(self, tree: int) -> None:
        """Free what was derived from the nodes below this tree's arguments."""
        for (_, given), node in self._nodes.items():
            if len(given) == tree - 2 and given:
                node.values.U.forget()


def _fit_edge(options: Options, task: tuple[Edge, Sample, Array | None]) -> EdgeFit:
    edge, sample, start = task
    with np.errstate(all="ignore"):
        if edge.copula is not None:
            return fit_family(edge.copula, *sample, start, options.max_iter, options.tol)
        if sample.size < LEAST_ROWS:
            return fit_family(Independence(), *sample)
        return choose_family(options.families, *sample)


def fit_edges(
    edges: Sequence[Edge],
    trees: Trees,
    options: Options,
    starts: Sequence[Array] | None = None,
) -> list[EdgeFit]:
    """The stepwise estimates of given edges, in their order. A family of None is chosen."""
    fits: dict[int, EdgeFit] = {}
    for members in _by_tree(edges).values():
        hints = None if starts is None else [starts[e] for e in members]
        fits.update(zip(members, trees.fit([edges[e] for e in members], options, hints)))
    return [fits[e] for e in range(len(edges))]


def _by_tree(edges: Sequence[Edge]) -> Mapping[int, list[int]]:
    members: dict[int, list[int]] = {tree: [] for tree in sorted({edge.tree for edge in edges})}
    for e, edge in enumerate(edges):
        members[edge.tree].append(e)
    return members
