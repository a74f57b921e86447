"""The derivatives of a vine's log-density on a block of rows, by the chain rule in logits.

A *source* is what is differentiated in: one of the p free parameters, or p + end for an end of the
table's columns. A step's *local variables* are its own free parameters and its arguments' ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._families._likelihood import FreeValues
from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, total, weighted
from .._base import Copula
from .._likelihood import logit_step
from .._pair import Pair
from ._construction import Column, Construction, as_pair
from ._forward_pass import Recursion, Step
from ._integral import has_columns

End = tuple[int, int]
"""A node, and 0 for its point or upper end or 1 for its lower end."""

_PARAMETER_STEP = 1e-4


class Sources(NamedTuple):
    """Each edge's free values with their positions in t, and the source of each column's ends."""

    free: Sequence[FreeValues]
    positions: Sequence[Array]
    ends: Mapping[End, int]


class Local(NamedTuple):
    """A step's derivatives in its q local variables, of which the first p are parameters.

    Attributes
    ----------
    ends : the other q - p.
    value, gradient : the log-density (n,) and its gradient (q, n).
    second : the derivatives of the parameters' scores, of shape (p, q, n).
    jacobians : for each end of a result that is read, the gradient of its logit, (q, n).
    """

    ends: list[End]
    value: Array
    gradient: Array
    second: Array
    jacobians: dict[End, Array]

    def adjoint(self, adjoints: Mapping[End, Array]) -> Array:
        """The gradient of the log-density of this step and all later ones."""
        result = self.gradient.copy()
        for end, jacobian in self.jacobians.items():
            result += adjoints[end] * jacobian
        return result


class Sweep:
    """One pass down the trees, which keeps every step's first derivatives.

    The log-density is the sum over the `counted` steps, each on the rows that have its columns.
    """

    def __init__(
        self,
        vine: Construction,
        sources: Sources,
        recursion: Recursion,
        columns: Mapping[int, Column],
        observed: Array | None = None,
        counted: Collection[Step] | None = None,
    ) -> None:
        self.vine, self.sources, self.recursion = vine, sources, recursion
        self.observed, self.counted = observed, counted
        self.nodes = dict(columns)
        self.locals: dict[int, Local] = {}
        self.value = np.zeros(next(iter(columns.values())).U.shape)
        for step in recursion.steps:
            arguments = [self.nodes[node] for node in step.inputs]
            self.locals[step.edge], results = self._local(step, vine.copulas[step.edge], arguments)
            self.nodes.update(results)
            self.value += self.locals[step.edge].value

    def _local(
        self, step: Step, copula: Copula, arguments: Sequence[Column]
    ) -> tuple[Local, dict[int, Column]]:
        pair, free = Pair(copula, as_pair(*arguments)), self.sources.free[step.edge].positions
        ends = [(node, 0) for node in step.inputs]
        ends += [(node, 1) for node, c in zip(step.inputs, arguments) if c.intervals is not None]
        results, jacobians, n = {}, {}, len(self.value)
        if self.counted is None or step in self.counted:
            value, scores, hessian, dlogc_dlogit, mixed = pair.terms
            gradient = np.concatenate([scores[free], dlogc_dlogit])
            second = np.concatenate([hessian[np.ix_(free, free)], mixed[free]], axis=1)
        else:
            q = len(free) + len(ends)
            value, gradient, second = np.zeros(n), np.zeros((q, n)), np.zeros((len(free), q, n))
        for side, node in enumerate(step.outputs):
            if self.recursion.is_read(node):
                U, intervals, in_parameters, in_logits = pair.conditional(1 - side, True)
                assert in_parameters is not None and in_logits is not None
                results[node] = Column(U, intervals)
                for k, parts in enumerate(zip(in_parameters[:, free], in_logits)):
                    jacobians[node, k] = np.concatenate(parts)
        if self.observed is not None:
            absent = np.flatnonzero(~has_columns(step, self.observed))
            value = value.copy()
            for array in value, gradient, second, *jacobians.values():
                array[..., absent] = 0.0
        return Local(ends, value, gradient, second, jacobians), results

    @cached_property
    def _reverse(self) -> tuple[dict[End, Array], dict[int, Array]]:
        adjoints: dict[End, Array] = {}
        gradient: dict[int, Array] = {}
        for step in reversed(self.recursion.steps):
            local, positions = self.locals[step.edge], self.sources.positions[step.edge]
            rows = local.adjoint(adjoints)
            gradient.update(zip(positions.tolist(), rows))
            for end, row in zip(local.ends, rows[len(positions) :]):
                adjoints[end] = adjoints[end] + row if end in adjoints else row
        gradient |= {s: adjoints[end] for end, s in self.sources.ends.items() if end in adjoints}
        return adjoints, gradient

    def gradient(self) -> tuple[Array, Array]:
        """The s sources that the steps depend on, and the log-density's gradient (s, n) in them."""
        rows = self._reverse[1]
        sources = sorted(rows)
        shape = len(sources), len(self.value)
        return np.array(sources, dtype=int), np.reshape([rows[s] for s in sources], shape)

    def _tangents(self) -> Iterator[tuple[Step, Array, Array]]:
        """Each step, the s sources of its arguments, and their ends' (k, s, n) derivatives."""
        n = len(self.value)
        tangents = {end: (np.array([s]), np.ones((1, n))) for end, s in self.sources.ends.items()}
        unread = Counter(end for local in self.locals.values() for end in local.ends)
        for step in self.recursion.steps:
            local, own = self.locals[step.edge], self.sources.positions[step.edge]
            known = {k: tangents[end] for k, end in enumerate(local.ends) if end in tangents}
            sources = np.unique(np.concatenate([own[:0], *(s for s, _ in known.values())]))
            inputs = np.zeros((len(local.ends), len(sources), n))
            for k, (some, rows) in known.items():
                inputs[k, np.searchsorted(sources, some)] = rows
            yield step, sources, inputs
            for end, jacobian in local.jacobians.items():
                rows = np.einsum("kn,ksn->sn", jacobian[len(own) :], inputs)
                tangents[end] = np.r_[own, sources], np.concatenate([jacobian[: len(own)], rows])
            unread.subtract(local.ends)
            for end in local.ends:
                if not unread[end]:
                    tangents.pop(end, None)

    def estimating(
        self, weights: Array | None, hessian: Array
    ) -> Iterator[tuple[Array, Array, Array, Array]]:
        """The edges' own scores psi, and their derivatives through the earlier edges.

        Adds d sum psi / dt to `hessian`. Gives, for each edge with p free parameters, their indices
        in t, psi (p, n), the k ends of the table that it depends on, and d psi / d logit (p, k, n).
        """
        for step, sources, inputs in self._tangents():
            local, own = self.locals[step.edge], self.sources.positions[step.edge]
            p, split = len(own), int(np.searchsorted(sources, len(hessian)))
            if p:
                mixed = local.second[:, p:]
                earlier = weighted(mixed, weights).swapaxes(0, 1) @ inputs[:, :split].swapaxes(1, 2)
                hessian[np.ix_(own, own)] += total(local.second[:, :p], weights)
                hessian[np.ix_(own, sources[:split])] += earlier.sum(axis=0)
                in_ends = np.einsum("pkn,ksn->psn", mixed, inputs[:, split:])
                yield own, local.gradient[:p], sources[split:] - len(hessian), in_ends

    def curvatures(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each step's share of the Hessian: s sorted sources, and Z and H Z, each (q, s, n).

        Z holds the local variables' derivatives in the sources, and H is the local Hessian of
        `Local.adjoint` at fixed adjoints. A row's Hessian is the sum over the steps of Z' H Z.
        """
        for step, earlier, inputs in self._tangents():
            own = self.sources.positions[step.edge]
            sources, p = np.union1d(own, earlier), len(own)
            Z = np.zeros((p + len(inputs), len(sources), len(self.value)))
            Z[np.arange(p), np.searchsorted(sources, own)] = 1.0
            Z[p:, np.searchsorted(sources, earlier)] = inputs
            H = np.array([self._difference(step, k) for k in range(len(Z))])
            yield sources, Z, np.einsum("abn,bsn->asn", (H + H.swapaxes(0, 1)) / 2, Z)

    def _difference(self, step: Step, variable: int) -> Array:
        """One row of the local Hessian, by a central difference of exact gradients."""
        copula, free = self.vine.copulas[step.edge], self.sources.free[step.edge]
        arguments, p = [self.nodes[node] for node in step.inputs], len(free.parameters)
        if variable < p:
            parameter = free.parameters[variable]
            t, (lower, upper) = (
                parameter.coordinate.working(copula._given()[parameter.name]),
                parameter.box,
            )
            length = _PARAMETER_STEP * (1 + abs(t))
            if parameter.closed == "neither":  # The density is singular at an open end.
                length = min(length, 1e-3 * max(min(t - lower, upper - t), 1e-9))
            points = min(t + length, upper), max(t - length, lower)
            values = [{parameter.name: float(parameter.coordinate.value(x))} for x in points]
            moved, span = [(copula._with(v), arguments) for v in values], points[0] - points[1]
        else:
            node, end = self.locals[step.edge].ends[variable - p]
            side = step.inputs.index(node)
            *columns, span = _nudged(arguments[side], end)
            moved = [(copula, [arguments[0], c] if side else [c, arguments[1]]) for c in columns]
        up, down = (self._local(step, *at)[0].adjoint(self._reverse[0]) for at in moved)
        return (up - down) / span


def _nudged(column: Column, end: int) -> tuple[Column, Column, Array]:
    """The column with one end's logits raised and lowered, and the distance between those."""
    if column.intervals is None:
        logit, step = column.U.logit, logit_step(column.U.logit)
        up, down = (Column(Uniforms.from_logit(logit + s)) for s in (step, -step))
        return up, down, 2 * step
    mask, lower, upper = column.intervals
    step = logit_step(np.nan_to_num((lower if end else upper).logit, posinf=0.0, neginf=0.0))
    step = np.where(mask, np.clip((upper.logit - lower.logit) / 4, 1e-300, step), step)
    # A point moves with the upper end.
    shifts = (mask * step, 0 * step) if end else (~mask * step, step)
    up, down = (
        Column.of(
            Intervals(
                mask,
                *(Uniforms.from_logit(U.logit + sign * s) for U, s in zip((lower, upper), shifts)),
            )
        )
        for sign in (1, -1)
    )
    return up, down, 2 * step
