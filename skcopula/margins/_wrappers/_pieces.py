"""Two pieces of a spliced margin that are no families of their own: a lower tail, and ranks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Margin
from .._cells import just_below
from .._empirical import Empirical
from .._likelihood import MarginLikelihood


class Reflected(Margin):
    """The distribution of -X for a continuous X."""

    def __init__(self, base: Margin) -> None:
        self.base, self.parameters = base, base.parameters

    def _given(self) -> dict[str, Any]:
        return self.base._given()

    def _with(self, values: Mapping[str, Value]) -> Reflected:
        return Reflected(self.base._with(values))

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        """The base's likelihood of -x, which has the same maximum."""
        return self.base._likelihood(-x, weights)

    def _support(self, *values: Value) -> tuple[Value, Value]:
        lower, upper = self.base._support(*values)
        return -upper, -lower

    def _log_density(self, x: Array, *values: Value) -> Array:
        return self.base._log_density(-x, *values)

    def _derivatives(self, x: Array, *values: Value) -> RowDerivatives:
        return self.base._derivatives(-x, *values)

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        return self.base._uniforms(-x, *values).flip()

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        return -self.base._quantile(U.flip(), *values)

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Sequence[Array]:
        return [-row for row in self.base._logit_jacobian(-x, U.flip(), *values)]

    def _mean(self, *values: Value) -> Value:
        return -self.base._mean(*values)

    def _variance(self, *values: Value) -> Value:
        return self.base._variance(*values)

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        return self.base._tail_indices(*values)[::-1]


class RankedBody(Margin):
    """The values of an empirical margin that lie from `lower` to `upper`."""

    _has_density = False

    def __init__(self, base: Empirical, lower: float, upper: float) -> None:
        self.base, self.lower, self.upper = base, lower, upper

    @cached_property
    def _inside(self) -> Empirical:
        table = self.base._sample
        kept = (table.distinct >= self.lower) & (table.distinct <= self.upper)
        if kept.all():
            return self.base
        return Empirical(table.distinct[kept], table.counts[kept], self.base.ties)

    def _limited(self, x: Array, U: Uniforms) -> Uniforms:
        return Uniforms(np.where(x < self.lower, 0.0, np.where(x > self.upper, 1.0, U.u)))

    def _transform(self, x: Array) -> Uniforms:
        lowest = self._inside.support()[0]
        U = self._inside._transform(np.where(x < lowest, -np.inf, x))
        return self._limited(np.where(x == self.upper, np.inf, x), U)

    def _below(self, x: Array) -> Uniforms:
        return self._limited(np.where(x == self.lower, -np.inf, x), self._inside._below(x))

    def _uniforms_anywhere(self, x: Array, values: Sequence[Value]) -> Uniforms:
        """What a copula sees: the upper end of a wide tie, and otherwise the average rank."""
        table = self._inside._sample
        U, intervals = table.observe(x)
        u = (U if intervals is None else intervals.upper).u.copy()
        if table.wide is not None:
            # An atom's lower end is asked for just below it.
            index = np.minimum(np.searchsorted(table.distinct, x), len(table.wide) - 1)
            is_end = table.wide[index] & (x == just_below(table.distinct)[index])
            u[is_end] = table.spans[0][index[is_end]]
        return self._limited(x, Uniforms(u))

    def _log_density_anywhere(self, x: Array, values: Sequence[Value] | None = None) -> Array:
        return np.where((x >= self.lower) & (x <= self.upper), 0.0, -np.inf)

    def _inverse_anywhere(self, U: Uniforms, values: Sequence[Value]) -> Array:
        return self._inside._inverse(U)

    def _is_atom(self, x: Array) -> Array:
        return self._inside._is_atom(x)

    def _support(self) -> tuple[Value, Value]:
        return self._inside.support()

    def _mean(self) -> Value:
        return self._inside.mean()

    def _variance(self) -> Value:
        return self._inside.var()
