"""The margin of a column that holds one value."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value
from ._arguments import in_given_shape, read_points
from ._base import Margin


class Constant(Margin):
    """A point mass. The estimators give it to a constant column, which stays outside the copula.

    Its log-density is 0 at the value and -inf elsewhere, and the value's uniform is one half.

    Parameters
    ----------
    value : float
        The column's only value.
    """

    name = "constant"
    parameters = (Parameter("value"),)

    def __init__(self, value: float) -> None:
        self.value = value
        self._check()

    def logpdf(self, x: ArrayLike) -> Any:
        """0 at the value, and -inf elsewhere."""
        points, missing = read_points(x)
        return in_given_shape(self._evaluate(points)[0], missing)

    def _probability(self, x: ArrayLike, form: str) -> Any:
        points, missing = read_points(x)
        return in_given_shape(getattr(Uniforms(1.0 * (points >= self.value)), form), missing)

    def _support(self, *values: Value) -> tuple[Value, Value]:
        return values[0], values[0]

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return np.where(x == self.value, 0.0, -np.inf), self._transform(x)

    def _transform(self, x: Array) -> Uniforms:
        return Uniforms(np.full(x.shape, 0.5))

    def _inverse(self, U: Uniforms) -> Array:
        return np.full(U.shape, float(self.value))

    def _mean(self, *values: Value) -> Value:
        return values[0]

    def _variance(self, *values: Value) -> Value:
        return 0.0
