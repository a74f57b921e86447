"""The edges of a regular vine: reading them, and checking that they are one.

An edge (a, b | D) is identified by its *union* {a, b} + D. In tree |D| + 1 it joins the edges of
the tree below whose unions are {a} + D and {b} + D (Bedford and Cooke, 2002).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

Union = frozenset[Any]
Unions = dict[Union, tuple[Any, Any]]
"""The two conditioned columns of each edge, by its union."""

MAX_TREES = 200
_MOST_GUESSES = 20_000


class Edge(NamedTuple):
    """The copula of F(a | given) and F(b | given), in this order."""

    a: Any
    b: Any
    given: tuple[Any, ...]
    copula: Any

    def __repr__(self) -> str:
        return repr(tuple(self))

    @property
    def columns(self) -> tuple[Any, ...]:
        """a, b and the given columns."""
        return self.a, self.b, *self.given

    @property
    def tree(self) -> int:
        """The number of the edge's tree, from 1."""
        return len(self.given) + 1

    def label(self, names: Sequence[object] | None = None) -> str:
        """The text "a, b | given", with the columns' names if there are any."""
        a, b, *given = (str(j if names is None else names[j]) for j in self.columns)
        return f"{a}, {b}" + (f" | {', '.join(given)}" if given else "")

    def renamed(self, names: Any) -> Edge:
        """The same edge between the columns `names[j]`."""
        return Edge(names[self.a], names[self.b], tuple(names[j] for j in self.given), self.copula)


def read_edges(edges: Any) -> list[Edge]:
    """A user's edges, with their form checked. The copulas are left as they were given."""
    if isinstance(edges, str | dict) or not np.iterable(edges):
        raise ValueError(f"Vine needs a list of edges (a, b, given, copula); got {edges!r}.")
    return [_read_edge(edge) for edge in edges]


def _read_edge(edge: Any) -> Edge:
    if not isinstance(edge, tuple | list) or len(edge) != 4:
        raise ValueError(
            "An edge of a vine is (a, b, given, copula), such as (0, 2, (1,), 'gumbel'), with "
            f"given=() in the first tree and copula=None to choose it; got {edge!r}."
        )
    a, b, given, copula = edge
    if isinstance(given, str) or not np.iterable(given):
        raise ValueError(
            f"The edge {edge!r} needs a tuple of columns as its third entry, such as ({given!r},), "
            "or () in the first tree."
        )
    columns = [j.item() if isinstance(j, np.generic) else j for j in (a, b, *given)]
    if not all(isinstance(j, Hashable) for j in columns) or len(set(columns)) < len(columns):
        raise ValueError(f"The edge {edge!r} must name each of its columns once.")
    return Edge(columns[0], columns[1], tuple(columns[2:]), copula)


class Forest:
    """The connected parts of a growing graph (union-find)."""

    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def _root(self, node: Hashable) -> Hashable:
        while (parent := self._parents.get(node, node)) != node:
            self._parents[node] = node = self._parents.get(parent, parent)
        return node

    def join(self, first: Hashable, second: Hashable) -> bool:
        """Add an edge, unless it would close a cycle; whether it was added."""
        first, second = self._root(first), self._root(second)
        self._parents[first] = second
        return first != second

    def join_edge(self, union: Union, pair: tuple[Any, Any]) -> bool:
        """`join` for the two nodes of an edge of a vine."""
        return self.join(union - {pair[0]}, union - {pair[1]})


def closure(edges: Sequence[Edge]) -> Unions:
    """The edges, and those left out that they stand on. Refuses edges that fit in no vine."""
    unions: Unions = {}
    forest, ordered = Forest(), sorted(edges, key=lambda edge: edge.tree)
    for edge in ordered:
        union = frozenset(edge.columns)
        if union in unions:
            raise _fault(edge, "an earlier edge has the same columns")
        if not forest.join_edge(union, (edge.a, edge.b)):
            raise _fault(edge, f"it closes a cycle in tree {edge.tree}")
        unions[union] = edge.a, edge.b
    needs = [_Need(j, frozenset(edge.given), edge) for edge in ordered for j in (edge.a, edge.b)]
    return _supply(unions, needs)


class _Need(NamedTuple):
    """F(column | given), which `edge` cannot do without."""

    column: Any
    given: Union
    edge: Edge


def _supply(unions: Unions, needs: list[_Need]) -> Unions:
    """Add edges until every need is met, by a depth-first search over the ways to meet one."""
    stack, fewest, hardest = [iter([(unions, needs)])], len(needs) + 1, None
    original = {id(need) for need in needs}
    for _ in range(_MOST_GUESSES):
        while stack and (state := next(stack[-1], None)) is None:
            stack.pop()
        if not stack or state is None:
            break
        unions, needs = state
        met = (not n.given or n.column in unions.get(n.given | {n.column}, ()) for n in needs)
        first = next((k for k, is_met in enumerate(met) if not is_met), None)
        if first is None:
            return unions
        if id(needs[first]) in original and len(needs) - first < fewest:
            fewest, hardest = len(needs) - first, needs[first]
        stack.append(_guesses(unions, needs[first], needs[first + 1 :]))
    assert hardest is not None
    given = ", ".join(str(j) for j in hardest.edge.given)
    raise _fault(
        hardest.edge,
        f"it needs F({hardest.column} | {given}), which the edges of tree "
        f"{hardest.edge.tree - 1} do not give and leave no room for",
    )


def _guesses(unions: Unions, need: _Need, later: list[_Need]) -> Iterator[tuple[Unions, Any]]:
    """Each edge that could give what is needed, with what is then needed."""
    union = need.given | {need.column}
    if union in unions:
        return
    partners = unions.get(need.given) or [j for j in need.edge.columns if j in need.given]
    for partner in sorted(partners, key=lambda j: union - {j} not in unions):
        forest, more = Forest(), {**unions, union: (need.column, partner)}
        if all(forest.join_edge(*edge) for edge in more.items() if len(edge[0]) == len(union)):
            rest = need.given - {partner}
            yield more, [*(_Need(j, rest, need.edge) for j in more[union]), *later]


def _fault(edge: Edge, reason: str) -> ValueError:
    return ValueError(
        f"The edges are no regular vine. The edge ({edge.label()}) is at fault: {reason}. Remove "
        "it, or let the trees be chosen with edges=None."
    )


def allowed_edges(nodes: Unions) -> list[Edge]:
    """The edges that the next tree may have: between two edges that share a node."""
    neighbours = defaultdict(list)
    for union, pair in nodes.items():
        for column in dict.fromkeys(pair):
            neighbours[union - {column}].append(column)
    return [
        Edge(a, b, tuple(sorted(shared)), None)
        for shared, columns in neighbours.items()
        for a, b in combinations(sorted(columns), 2)
    ]


def unions_of(edges: Iterable[Edge]) -> Unions:
    """The edges by their unions."""
    return {frozenset(edge.columns): (edge.a, edge.b) for edge in edges}


def single_columns(dim: int) -> Unions:
    """The nodes of the first tree, in the form of edges."""
    return {frozenset({j}): (j, j) for j in range(dim)}


def spanning_tree(candidates: Iterable[Edge]) -> list[Edge]:
    """The earliest candidates that close no cycle (Kruskal, 1956)."""
    forest = Forest()
    return [e for e in candidates if forest.join_edge(frozenset(e.columns), (e.a, e.b))]


def whole_trees(edges: Sequence[Edge], dim: int) -> list[list[Edge]]:
    """The trees up to the last that has an edge. The edges added to them have the copula None."""
    implied = [
        Edge(a, b, tuple(sorted(union - {a, b})), None) for union, (a, b) in closure(edges).items()
    ]
    trees, nodes = [], single_columns(dim)
    for tree in range(1, max((edge.tree for edge in edges), default=1) + 1):
        wanted = [edge for edge in (*edges, *implied) if edge.tree == tree]
        trees.append(spanning_tree([*wanted, *allowed_edges(nodes)]))
        nodes = unions_of(trees[-1])
    return trees
