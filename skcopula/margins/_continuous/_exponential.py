"""The exponential margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from .._base import Margin
from .._likelihood import ClosedFormLikelihood, MarginLikelihood
from .._statistics import either
from ._hazard import dlogit_dlog_hazard


class Exponential(Margin):
    """The exponential distribution, with P(X > x) = exp(-x / scale) for x > 0.

    Parameters
    ----------
    scale : float, optional
        The mean, above 0. None means that it is estimated.

    Examples
    --------
    >>> from skcopula.margins import Exponential
    >>> Exponential(2).logsf(3)
    -1.5
    """

    name = "exponential"
    aliases = ("expon", "exp")
    parameters = (Parameter("scale", 0),)
    domain = (0.0, math.inf)
    _location = "scale"

    def __init__(self, scale: float | None = None) -> None:
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return (either(self.scale, average(x, weights)),)

    def _log_density(self, x: Array, scale: Value) -> Array:
        return -np.log(scale) - x / scale

    def _derivatives(self, x: Array, scale: Value) -> RowDerivatives:
        z = x / scale
        return RowDerivatives(-np.log(scale) - z, [z - 1], [[-z]])

    def _uniforms(self, x: Array, scale: Value) -> Uniforms:
        return Uniforms(log_v=x / -scale)

    def _quantile(self, U: Uniforms, scale: Value) -> Array:
        return -scale * U.log_v

    def _logit_jacobian(self, x: Array, U: Uniforms, scale: Value) -> Sequence[Array]:
        return [-dlogit_dlog_hazard(x / scale)]

    def _mean(self, scale: Value) -> Value:
        return scale

    def _variance(self, scale: Value) -> Value:
        return np.square(scale)
