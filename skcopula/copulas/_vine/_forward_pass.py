"""The order in which a vine's conditional CDFs are computed, and which columns it can lose.

Each conditional CDF is a *node*. Nodes 0 to d - 1 are the columns, and edge e makes the nodes
~(2 e) and ~(2 e + 1), which are F(a | b, given) and F(b | a, given). An independence edge passes
its arguments on unchanged, and so takes no step.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ._edges import Edge, Union, closure


class Step(NamedTuple):
    """One edge's work. `columns` are all that its arguments depend on."""

    edge: int
    inputs: tuple[int, int]
    outputs: tuple[int, int]
    columns: frozenset[int]


Chain = list[tuple[Step, int]]
"""The steps that take one column to its conditional CDF, each with the column's side."""


class Recursion:
    """Steps, each after those that it reads from."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self.steps = list(steps)
        self._readers: dict[int, list[tuple[Step, int]]] = defaultdict(list)
        for step in self.steps:
            for side, node in enumerate(step.inputs):
                self._readers[node].append((step, side))

    @classmethod
    def of(cls, edges: Sequence[Edge], active: Collection[int]) -> Recursion:
        """The recursion of a vine whose edges other than the `active` ones are independence."""
        pairs, steps = closure(edges), []
        columns = {j: frozenset({j}) for edge in edges for j in edge.columns}
        made: dict[tuple[int, Union], int] = {(j, frozenset()): j for j in columns}

        def node(column: int, given: Union) -> int:
            while (column, given) not in made:
                given = given.difference(pairs[given | {column}])
            return made[column, given]

        for e in sorted(active, key=lambda e: (edges[e].tree, e)):
            a, b, given = edges[e].a, edges[e].b, frozenset(edges[e].given)
            inputs, outputs = (node(a, given), node(b, given)), (~(2 * e), ~(2 * e + 1))
            steps.append(Step(e, inputs, outputs, columns[inputs[0]] | columns[inputs[1]]))
            made[a, given | {b}], made[b, given | {a}] = outputs
            columns |= dict.fromkeys(outputs, steps[-1].columns)
        return cls(steps)

    def is_read(self, node: int) -> bool:
        """Whether a step has this node as an argument."""
        return bool(self._readers.get(node))

    def chain(self, column: int) -> Chain | None:
        """A leaf's chain; None for a column that is not a leaf.

        Nothing is conditioned on a leaf. Its steps multiply to its density given the other
        columns, so without them the vine is exactly that of the others.
        """
        chain, node = [], column
        while readers := self._readers.get(node):
            step, side = readers[0]
            if len(readers) > 1 or self.is_read(step.outputs[1 - side]):
                return None
            chain.append((step, side))
            node = step.outputs[side]
        return chain

    def peel(self, columns: Iterable[int]) -> tuple[Recursion, dict[int, Chain]]:
        """Take off leaves among these columns, the earliest first, for as long as there is one.

        Gives what is left, and the leaves' chains in the order in which they can be drawn.
        """
        rest, waiting, chains = Recursion(self.steps), list(columns), {}
        while found := next(
            ((j, chain) for j in waiting if (chain := rest.chain(j)) is not None), None
        ):
            waiting.remove(found[0])
            chains[found[0]] = found[1]
            for step, _ in found[1]:
                for side, node in enumerate(step.inputs):
                    rest._readers[node].remove((step, side))
        rest.steps = [step for step in self.steps if step.columns.isdisjoint(chains)]
        return rest, dict(reversed(chains.items()))

    def marginal(self, kept: Collection[int]) -> tuple[Recursion, list[int]]:
        """The fewest steps that give these columns' copula, and the *hidden* columns in them."""
        rest = self.peel(sorted(self.columns.difference(kept), reverse=True))[0]
        return rest, sorted(rest.columns.difference(kept))

    def with_ancestors(self, steps: Iterable[Step]) -> Recursion:
        """These steps, and those that they read from."""
        wanted = {step.edge for step in steps}
        for step in reversed(self.steps):
            if step.edge in wanted:
                wanted.update(~node // 2 for node in step.inputs if node < 0)
        return Recursion(step for step in self.steps if step.edge in wanted)

    @property
    def columns(self) -> frozenset[int]:
        """The columns that some step depends on."""
        return frozenset(node for step in self.steps for node in step.inputs if node >= 0)


class Part(NamedTuple):
    """Columns that must be integrated out together, and the steps that depend on them."""

    hidden: tuple[int, ...]
    steps: tuple[Step, ...]


def parts(steps: Sequence[Step], hidden: Iterable[int]) -> list[Part]:
    """Split an integral over these columns into independent factors."""
    groups = [{j} for j in hidden]
    for step in steps:
        joined = [group for group in groups if not group.isdisjoint(step.columns)]
        if len(joined) > 1:
            groups = [group for group in groups if group not in joined] + [set().union(*joined)]
    return [
        Part(tuple(sorted(group)), tuple(s for s in steps if not group.isdisjoint(s.columns)))
        for group in sorted(groups, key=min)
    ]
