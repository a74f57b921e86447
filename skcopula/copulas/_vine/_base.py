"""The `Copula` interface for some columns of a vine, in any order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from ..._families._observations import Intervals, Observations
from ..._families._uniforms import Uniforms, between
from ...numerics._arrays import Array, Value
from .._base import Copula
from .._generic._points import inside
from . import _integral
from ._box import box_probability, limits_of
from ._conditioning import ColumnLaw
from ._construction import Construction, Nodes, blocks
from ._forward_pass import Chain
from ._given import VineGivenCells
from ._quadrature import normal_points

_POINTS = 2**14
_TAIL_LOGIT = -600.0


class VineColumns(Copula):
    """What a vine and its marginals share. The mathematics is that of `_construction`."""

    max_dim = None

    @property
    def _construction(self) -> Construction:
        raise NotImplementedError

    def _positions(self, dim: int) -> Sequence[int]:
        """Which column of the construction each of this copula's is."""
        raise NotImplementedError

    def _has_slow_cdf(self, dim: int) -> bool:
        return True

    def _blocks(self, n_rows: int) -> list[slice]:
        if any(own.varies_by_row for own in self._construction.atoms.values()):
            return [slice(0, n_rows)]
        return blocks(n_rows, len(self._construction.steps))

    # Densities and probabilities

    def _rotated_log_density(
        self,
        U: Uniforms,
        observed: Array | None = None,
        intervals: Mapping[int, Intervals] | None = None,
    ) -> Array:
        vine, (dim, n) = self._construction, U.shape
        positions, intervals = self._positions(dim), intervals or {}
        if not n:
            return np.zeros(0)
        present = np.ones((dim, 1), bool) if observed is None else observed
        on_face = np.zeros(n, bool)
        size = max(vine.recursion.columns.union(positions)) + 1
        columns, mask = [Uniforms(np.full(n, 0.5))] * size, None
        for k, (j, column) in enumerate(zip(positions, U.columns)):
            columns[j] = inside(column)
            if columns[j] is not column:
                on_face |= np.isinf(column.logit) & present[k]
        if observed is not None or size > dim:
            mask = np.zeros((size, n), bool)
            mask[list(positions)] = present
        cells = {positions[k]: column for k, column in intervals.items()}
        with np.errstate(all="ignore"):
            result, errors = _integral.log_density(
                vine, Observations(Uniforms.stack(columns), mask, cells)
            )
        _integral.warn_if_inexact(errors[~on_face])
        return np.where(on_face & (present.sum(axis=0) > 1), -np.inf, result)

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return self._rotated_log_density(U)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        dim, n = lower.shape
        limits = limits_of(self._positions(dim), lower, upper)
        with np.errstate(all="ignore"):
            return box_probability(self._construction, limits, n)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return self._rotated_probability(Uniforms(np.zeros(U.shape)), U)

    # Draws and Rosenblatt transforms

    @property
    def _hidden(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(self._construction.marginal(self._positions(self._dim or 2))[1])

    def _chains(self, dim: int) -> dict[int, Chain]:
        """An order in which each column is a leaf of those up to it; it starts with the first."""
        positions = self._positions(dim)
        recursion, hidden = self._construction.marginal(positions)
        return recursion.peel([*positions, *hidden][::-1])[1]

    def _from_drivers(self, W: Uniforms) -> Uniforms:
        hidden = self._hidden
        dim = W.shape[0] - len(hidden)
        chains, wanted = self._chains(dim), [*self._positions(dim), *hidden]

        def draw(drivers: Sequence[Uniforms]) -> list[Uniforms]:
            nodes = Nodes(self._construction, {})
            drawn = {j: nodes.draw(j, chains[j], w) for j, w in zip(chains, drivers)}
            return [drawn[j] for j in wanted]

        return self._by_blocks(draw, W.columns)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        W = Uniforms(normal=rng.standard_normal((dim + len(self._hidden), n)))
        return Uniforms.stack(self._from_drivers(W).columns[:dim])

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        vine, positions = self._construction, self._positions(U.shape[0])

        def transform(columns: Sequence[Uniforms]) -> list[Uniforms]:
            nodes, result = Nodes(vine, {}), []
            for k, (j, column) in enumerate(zip(positions, columns)):
                result.append(ColumnLaw(nodes, positions[:k], j, column.shape[0], {}).cdf(column))
                nodes[j] = vine.cell(j, column)
            return result

        return self._by_blocks(transform, U.columns)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        given = () if known is None else known.columns
        vine, positions = self._construction, self._positions(len(given) + W.shape[0])

        def transform(columns: Sequence[Uniforms]) -> list[Uniforms]:
            nodes, result = Nodes(vine, {}), []
            for k, (j, column) in enumerate(zip(positions, columns)):
                if k >= len(given):
                    column = ColumnLaw(nodes, positions[:k], j, column.shape[0], {}).quantile(
                        column
                    )
                    result.append(column)
                nodes[j] = vine.cell(j, column)
            return result

        return self._by_blocks(transform, [*given, *W.columns])

    def _given_cells(self, known: Observations) -> VineGivenCells:
        return VineGivenCells(self, known)

    def _by_blocks(
        self, function: Callable[[Sequence[Uniforms]], list[Uniforms]], columns: Sequence[Uniforms]
    ) -> Uniforms:
        """A function from columns to columns, on one block of rows after another."""
        pieces = self._blocks(columns[0].shape[0])
        with np.errstate(all="ignore"):
            if len(pieces) == 1:
                return Uniforms.stack(function(columns))
            logs = []
            for block in pieces:
                rows = np.arange(block.start, block.stop)
                result = Uniforms.stack(function([column.rows(rows) for column in columns]))
                logs.append((result.log_u, result.log_v))
        log_u, log_v = np.concatenate(logs, axis=-1)
        return Uniforms(log_u=log_u, log_v=log_v)

    # Measures of dependence: exact for a pair that an edge joins, and otherwise from fixed points

    def _drivers(self) -> Uniforms:
        return Uniforms(normal=normal_points((self._dim or 2) + len(self._hidden), _POINTS))

    def _by_pair(
        self, exact: Callable[[Copula], Any], simulated: Callable[[int, int], Any]
    ) -> Value:
        """A measure of the two columns, or the matrix of it for more."""
        dim = self._dim or 2
        matrix = np.eye(dim)
        for j, k in combinations(range(dim), 2):
            pair = self._select([j, k])
            is_exact = not isinstance(pair, VineColumns)
            matrix[j, k] = matrix[k, j] = exact(pair) if is_exact else simulated(j, k)
        return matrix if dim > 2 else matrix[0, 1]

    @cached_property
    def _points(self) -> Array:
        return self._from_drivers(self._drivers()).u

    def _tau(self, *values: Value) -> Value:
        return self._by_pair(
            lambda pair: pair.tau, lambda j, k: stats.kendalltau(*self._points[[j, k]])[0]
        )

    def _spearman_rho(self, *values: Value) -> Value:
        return self._by_pair(
            lambda pair: pair.spearman_rho, lambda j, k: np.corrcoef(self._points[[j, k]])[0, 1]
        )

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        """The share of draws with one column beyond 1e-260 that have the other there too."""
        shares: dict[tuple[int, int], Array] = {}

        def share(j: int, side: int) -> Array:
            if (j, side) not in shares:
                order = [j, *(k for k in range(self._dim or 2) if k != j)]
                turned: Any = self._select(order)
                first, *others = turned._drivers().columns
                lower, upper = (
                    Uniforms.from_logit(np.full(_POINTS, x)) for x in (-np.inf, _TAIL_LOGIT)
                )
                first = between(lower, upper, first)
                W = Uniforms.stack([first.flip() if side else first, *others])
                logits = turned._from_drivers(W).logit * (-1 if side else 1)
                shares[j, side] = (logits < _TAIL_LOGIT).mean(axis=1)[np.argsort(order)]
            return shares[j, side]

        lower, upper = (
            self._by_pair(lambda pair: pair.tail_dependence[side], lambda j, k: share(j, side)[k])  # noqa: B023
            for side in (0, 1)
        )
        return lower, upper

    def __getstate__(self) -> dict[str, Any]:
        """The arguments, without what was derived from them."""
        kind = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    def _with(self, values: Mapping[str, Value]) -> Any:
        changed = object.__new__(type(self))
        changed.__dict__ = {**self.__getstate__(), **values}
        return changed
