"""Choosing a vine's trees, one after another (Dissmann, Brechmann, Czado and Kurowicka, 2013)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import stats

from ..._families._observations import Observations
from ...numerics._arrays import Array
from ...numerics._kendall import kendall_tau
from ._edges import Edge, allowed_edges, single_columns, spanning_tree, unions_of
from ._family_choice import HELD_OUT, EdgeFit, held_out_sums
from ._stepwise import LEAST_ROWS, Options, Sample, Trees, fit_edges

_PATIENCE = 2
"""Trees that do not pay, in a row, after which no more are tried."""
_NOISE_SCORE = 5.0
"""An edge whose tau has a larger z-score than this was not picked for its noise."""


def choose_vine(
    observations: Observations,
    weights: Array | None,
    structure: str,
    max_trees: int,
    options: Options,
    check: Callable[[list[Edge], list[EdgeFit]], None],
) -> tuple[list[Edge], list[EdgeFit], float]:
    """The edges, their fits, and the charge for the trees' choice.

    The vine ends at the tree with the highest expected gain on new rows. `check` sees each
    vine that the result is sure to contain.
    """
    trees, nodes = Trees(observations, weights), single_columns(observations.U.shape[0])
    edges: list[Edge] = []
    fits: list[EdgeFit] = []
    scores: list[dict[Edge, float]] = []
    gain, best_gain, best_tree, count = 0.0, -np.inf, 0, 0
    for tree in range(1, max_trees + 1):
        chosen, z_scores = _best_tree(allowed_edges(nodes), len(nodes), trees, structure)
        edges, scores = edges + chosen, [*scores, z_scores]
        fits += fit_edges(chosen, trees, options)
        gain += sum(fit.gain for fit in fits[-len(chosen) :])
        if gain > best_gain or tree == 1:
            best_gain, best_tree, count = gain, tree, len(edges)
            check(edges, fits)
        elif tree - best_tree >= _PATIENCE:
            break
        nodes = unions_of(chosen)
    edges, fits = edges[:count], fits[:count]
    charges = [_tree_charge(z, edges) for z in scores[:best_tree] if structure == "regular"]
    return edges, fits, sum(charges)


def _best_tree(
    candidates: list[Edge], n_nodes: int, trees: Trees, structure: str
) -> tuple[list[Edge], dict[Edge, float]]:
    """The tree of this structure with the largest sum of |tau|, and each candidate's z-score."""
    strengths, z_scores = {}, {}
    if len(candidates) > n_nodes - 1:
        for edge in candidates:
            sample = trees.sample(edge)
            strengths[edge] = round(abs(_tau(sample)), 12)  # The last digits must not break a tie.
            z_scores[edge] = 1.5 * strengths[edge] * math.sqrt(sample.size)
        if structure == "c":
            candidates = _best_star(strengths)
        elif structure == "d":
            candidates = _best_path(strengths, n_nodes)
        else:
            candidates = spanning_tree(sorted(candidates, key=lambda edge: -strengths[edge]))
    return sorted(candidates, key=lambda edge: edge.columns), z_scores


def _tree_charge(z_scores: dict[Edge, float], edges: Sequence[Edge]) -> float:
    """The optimism from picking a tree's weak edges among pairs that the vine then leaves out.

    A pair that a later tree takes up costs nothing here, so a vine with all its trees pays none.
    The rest is `selection_charge` for the whole tree. A weak pair has about T = z^2 / 2 - 1 with
    the variance z^2, independently of the others. The held-out tenth scores the tree that is
    kept, and the tree that is chosen anew on the other rows.
    """
    kept, pairs = set(edges), {frozenset(edge[:2]) for edge in edges}
    own = [edge for edge in z_scores if edge in kept]
    weak = [edge for edge in own if z_scores[edge] < _NOISE_SCORE]
    least = min((z_scores[edge] for edge in weak), default=math.inf) - 1.5
    rivals = [e for e, z in z_scores.items() if z > least and frozenset(e[:2]) not in pairs]
    if not rivals:
        return 0.0
    strong, candidates = [edge for edge in own if edge not in weak], weak + rivals
    count = min(max(4000 // len(candidates), 8), 128)
    z = np.array([z_scores[edge] for edge in candidates])
    noise = np.random.default_rng(0).standard_normal((count, len(z))) * z
    sums = z * z / 2 - 1
    held_out = held_out_sums(sums, np.vstack([noise, -noise]))
    scores = np.where(sums > held_out, held_out / HELD_OUT, 0.0)
    total = scores[:, : len(weak)].sum()
    for row, order in zip(scores, np.argsort(held_out - sums).tolist()):
        tree = set(spanning_tree([*strong, *(candidates[k] for k in order)]))
        total -= sum(score for score, edge in zip(row, candidates) if edge in tree)
    return max(float(total) / len(scores), 0.0)


def _tau(sample: Sample) -> float:
    if sample.size < LEAST_ROWS or sample.observations.U.shape[1] < 2:
        return 0.0
    x, y = (column.logit for column in sample.observations.U.columns)
    if sample.weights is None and len(x) > 2:
        return float(np.nan_to_num(stats.kendalltau(x, y, method="asymptotic")[0]))
    return float(np.nan_to_num(kendall_tau(x, y, sample.weights)))


def _best_star(strengths: dict[Edge, float]) -> list[Edge]:
    """In a C-vine, all the edges at one node."""
    stars: dict[int, list[Edge]] = defaultdict(list)
    for edge in strengths:
        stars[edge.a].append(edge)
        stars[edge.b].append(edge)
    return max(stars.values(), key=lambda star: sum(strengths[edge] for edge in star))


def _best_path(strengths: dict[Edge, float], dim: int) -> list[Edge]:
    """A D-vine's first tree: the best of the nearest-neighbour paths, each improved by 2-opt."""
    gains = np.zeros((dim + 1, dim + 1))  # An extra node joins the path's ends into a cycle.
    for edge, strength in strengths.items():
        gains[edge.a, edge.b] = gains[edge.b, edge.a] = strength
    paths = [_improved(_nearest_neighbours(gains, j), gains) for j in range(0, dim, 1 + dim // 20)]
    path = max(paths, key=lambda path: round(gains[path[:-1], path[1:]].sum(), 10))
    return [Edge(min(pair), max(pair), (), None) for pair in pairwise(path)]


def _nearest_neighbours(gains: Array, first: int) -> list[int]:
    path, rest = [first], [j for j in range(len(gains) - 1) if j != first]
    while rest:
        path.append(rest.pop(int(gains[path[-1], rest].argmax())))
    return path


def _improved(path: Sequence[int], gains: Array) -> list[int]:
    """Reverse the stretch of the path that gains most, for as long as one gains."""
    cycle = np.array([len(path), *path])
    while True:
        after = np.roll(cycle, -1)
        now = gains[cycle, after]
        change = gains[np.ix_(cycle, cycle)] + gains[np.ix_(after, after)] - now - now[:, None]
        i, j = np.unravel_index(np.triu(change, 2).argmax(), change.shape)
        if j < i + 2 or change[i, j] < 1e-10:
            return cycle[1:].tolist()
        cycle[i + 1 : j + 1] = cycle[j:i:-1].copy()
