"""The margin of a column that is already uniform."""

from __future__ import annotations

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._base import Margin
from .._likelihood import MarginLikelihood, RowMarginLikelihood


class Uniform(Margin):
    """The uniform distribution on 0 to 1, for a column that already holds probabilities.

    It has no parameters. To estimate the two ends, use ``Scipy("uniform")``.

    Examples
    --------
    >>> from skcopula.margins import Uniform
    >>> Uniform().cdf(0.3)
    0.3
    """

    name = "uniform"
    aliases = ("unif",)
    domain = (0.0, 1.0)

    def __init__(self) -> None:
        pass

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _FlatLikelihood(self, x, weights)

    def _transform(self, x: Array) -> Uniforms:
        return Uniforms(np.clip(x, 0.0, 1.0))

    def _inverse(self, U: Uniforms) -> Array:
        return U.u.copy()

    def _log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def _uniforms(self, x: Array) -> Uniforms:
        return Uniforms(x)

    def _quantile(self, U: Uniforms) -> Array:
        return self._inverse(U)

    def _mean(self) -> Value:
        return 0.5

    def _variance(self) -> Value:
        return 1 / 12


class _FlatLikelihood(RowMarginLikelihood):
    """A likelihood that is known without a pass over the rows."""

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        return Optimum(np.empty(0), 0.0, np.empty(0, bool))

    def uniforms(self, t: Array) -> Uniforms:
        return Uniforms(self.x)
