"""A vine's edges to and from the triangular matrix of vinecopulib.

With columns counted from 1, the edge e of tree t is (M[d - 1 - e, e], M[t, e] | M[:t, e]).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics._arrays import Array
from ._edges import Edge, whole_trees
from ._pair_families import from_bicop, swapped


def edges_of(matrix: Any, pair_copulas: Any) -> list[Edge]:
    """The edges of a matrix, tree by tree. `pair_copulas[t][e]` are their copulas, if given."""
    M = np.asarray(matrix)
    d = len(M) if M.ndim == 2 else 0
    is_square = d >= 2 and M.shape == (d, d) and M.dtype.kind in "iuf"
    if not is_square or sorted(M[::-1].diagonal().tolist()) != list(range(1, d + 1)):
        raise ValueError(
            "from_matrix needs a d x d matrix in pyvinecopulib's convention: the numbers 1 to d "
            f"on the antidiagonal, the trees in the rows above it, and zeros below; got {matrix!r}."
        )
    n_trees = next((t for t in range(d - 1) if not M[t, : d - 1 - t].any()), d - 1)
    if pair_copulas is None:
        pair_copulas = [[None] * (d - 1 - t) for t in range(n_trees)]
    sizes = [len(tree) if isinstance(tree, list | tuple) else None for tree in pair_copulas]
    if len(sizes) > n_trees or sizes != [d - 1 - t for t in range(len(sizes))]:
        raise ValueError(
            f"pair_copulas needs a list for each of at most {n_trees} trees, with {d - 1} copulas "
            f"in the first and one fewer in each next; got lists of the lengths {sizes}."
        )
    edges = []
    for t, tree in enumerate(pair_copulas):
        for e, copula in enumerate(tree):
            entries = M[[d - 1 - e, t, *range(t)], e].tolist()
            if len(set(entries).intersection(range(1, d + 1))) < len(entries):
                raise ValueError(
                    f"Column {e} of the matrix needs different numbers from 1 to {d} down to row "
                    f"{t}, and on the antidiagonal; got {M[: d - e, e].tolist()}."
                )
            a, b, *given = (int(entry) - 1 for entry in entries)
            edges.append(Edge(a, b, tuple(given), from_bicop(copula)))
    return edges


def matrix_of(edges: Sequence[Edge], dim: int, absent: Any) -> tuple[Array, list[list[Any]]]:
    """The matrix, and the copulas in its order. An edge that was left out gets `absent`."""
    trees, listed = whole_trees(edges, dim), {edge.columns for edge in edges}
    matrix, copulas = np.zeros((dim, dim), dtype=np.uint64), [[] for _ in trees]  # type: ignore[var-annotated]
    remaining = set(range(dim))
    for e in range(dim - 1):
        # A column that nothing is conditioned on has one edge in each tree.
        trees = [tree for tree in trees if tree]
        inner = {j for edge in trees[-1] for j in edge.given}
        pairs = [(edge.a, edge.b) for edge in trees[-1]]
        leaf = next(
            j for pair in pairs for j in pair if j not in inner and sum(j in p for p in pairs) == 1
        )
        matrix[dim - 1 - e, e] = leaf + 1
        remaining.remove(leaf)
        for t, tree in enumerate(trees):
            edge = tree.pop(next(k for k, edge in enumerate(tree) if leaf in (edge.a, edge.b)))
            copula = edge.copula if edge.columns in listed else absent
            matrix[t, e] = (edge.b if edge.a == leaf else edge.a) + 1
            copulas[t].append(copula if edge.a == leaf else swapped(copula))
    matrix[0, dim - 1] = remaining.pop() + 1
    return matrix, copulas
