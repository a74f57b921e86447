"""The base class of margins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

from .._families._differences import row_gradient
from .._families._family import Family
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from ._likelihood import MarginLikelihood, RowMarginLikelihood


class Margin(Family):
    """Base class of the distributions of one column."""

    domain: tuple[float, float] = (-math.inf, math.inf)
    """The open interval in which data must lie, whatever the parameters."""
    _has_density: ClassVar[bool] = True
    """False for ranks: they add 0 to a row's score."""
    _is_dynamic: ClassVar[bool] = False
    """True if a row's distribution depends on the rows before it."""
    _location: ClassVar[str | None] = None
    """The parameter that covariates shift: the location, or the scale of a positive family."""
    _spread: ClassVar[str | None] = None
    """The parameter through which covariates change the spread."""

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        """The family bound to a column's observed values, which lie inside `domain`."""
        return RowMarginLikelihood(self, x, weights)

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        """Log-density and uniforms of any values but NaN, with -inf outside the support."""
        raise NotImplementedError

    def _transform(self, x: Array) -> Uniforms:
        """The uniforms of any values but NaN: exactly 0 or 1 outside the support."""
        raise NotImplementedError

    def _inverse(self, U: Uniforms) -> Array:
        """The quantiles of any uniforms, 0 and 1 included."""
        raise NotImplementedError

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        """F(x) for x inside `domain`, with both tails exact. By default, from `_cdf`."""
        raise NotImplementedError

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        """The inverse of `_uniforms`. By default, by root finding."""
        raise NotImplementedError

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """Feasible starting values of all parameters, given those that are fixed."""
        raise NotImplementedError

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Sequence[Array]:
        """d logit F(x) in each parameter's working coordinate, given U = F(x)."""
        return row_gradient(lambda *at: self._uniforms(x, *at).logit, self.parameters, values)

    def _mean(self, *values: Value) -> Value:
        """The mean: infinite, or NaN, where it does not exist. By default, by quadrature."""
        raise NotImplementedError

    def _variance(self, *values: Value) -> Value:
        """The variance: infinite, or NaN, where it does not exist. By default, by quadrature."""
        raise NotImplementedError

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        """The order from which the moments of the lower and of the upper tail are infinite."""
        return math.inf, math.inf

    def _advice(self, name: str, end: str) -> str:
        """What it means that a parameter ended at its "lower" or "upper" end, and the cure."""
        return ""
