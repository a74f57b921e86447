"""The Lomax margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from ...numerics._newton import Optimum
from .._base import Margin
from .._likelihood import MarginLikelihood, ProfileLikelihood
from .._statistics import either, quantiles
from ._extremes import NEAR_ZERO, fit_pareto
from ._hazard import dlogit_dlog_hazard

_MAX_SHAPE = 1e8


class Lomax(Margin):
    """The Lomax (Pareto II) distribution, with P(X > x) = (1 + x / scale) ** -shape for x > 0.

    Parameters
    ----------
    shape, scale : float, optional
        Both above 0. None means that the value is estimated. On a tail that is not heavy the
        shape ends on its boundary, 1e8, where the distribution is the exponential.

    Examples
    --------
    >>> from skcopula.margins import Lomax
    >>> Lomax(3, 4).mean(), Lomax(2, 4).var()
    (2.0, inf)
    """

    name = "lomax"
    aliases = ("pareto2",)
    parameters = (
        Parameter("shape", 0, search=(0, _MAX_SHAPE), degenerate="lower"),
        Parameter("scale", 0),
    )
    domain = (0.0, math.inf)
    _location, _spread = "scale", "shape"

    def __init__(self, shape: float | None = None, scale: float | None = None) -> None:
        self.shape = shape
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _LomaxLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        if self.scale is not None:
            return either(self.shape, 1 / average(np.log1p(x / self.scale), weights)), self.scale
        shape = either(self.shape, 2.0)
        return shape, float(quantiles(x, weights, 0.5)) / math.expm1(min(math.log(2) / shape, 5))

    def _log_density(self, x: Array, shape: Value, scale: Value) -> Array:
        return (np.log(shape) - np.log(scale)) - (shape + 1) * np.log1p(x / scale)

    def _derivatives(self, x: Array, shape: Value, scale: Value) -> RowDerivatives:
        logs, share = np.log1p(x / scale), x / (x + scale)
        hazard, cross = shape * logs, shape * share
        in_scale = cross + share
        return RowDerivatives(
            (np.log(shape) - np.log(scale)) - hazard - logs,
            [1 - hazard, in_scale - 1],
            [[-hazard, cross], [cross, in_scale * (share - 1)]],
        )

    def _uniforms(self, x: Array, shape: Value, scale: Value) -> Uniforms:
        return Uniforms(log_v=-shape * np.log1p(x / scale))

    def _quantile(self, U: Uniforms, shape: Value, scale: Value) -> Array:
        return scale * np.expm1(-U.log_v / shape)

    def _logit_jacobian(self, x: Array, U: Uniforms, shape: Value, scale: Value) -> Sequence[Array]:
        dlogit = dlogit_dlog_hazard(-U.log_v)
        return [dlogit, dlogit * shape * (x / (x + scale)) / U.log_v]

    def _mean(self, shape: Value, scale: Value) -> Value:
        return scale / np.maximum(shape - 1, 0.0)

    def _variance(self, shape: Value, scale: Value) -> Value:
        return np.square(self._mean(shape, scale)) * shape / np.maximum(shape - 2, 0.0)

    def _tail_indices(self, shape: Value, scale: Value) -> tuple[Value, Value]:
        return math.inf, shape

    def _advice(self, name: str, end: str) -> str:
        return (
            "The tail is no heavier than the exponential's, which is the Lomax's limit. Use "
            "'exponential', 'gamma' or 'weibull' for this column."
        )


class _LomaxLikelihood(ProfileLikelihood):
    """Searches as for the GPD of a positive shape, where the exponential limit is a bound."""

    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        index, scale, found = fit_pareto(self.x, self.weights, self.size, NEAR_ZERO, max_iter, tol)
        if found.x[0] <= NEAR_ZERO or index * _MAX_SHAPE <= 1:
            log_shape, scale = self.region.upper[0], average(self.x, self.weights)
        else:
            log_shape = -np.log(index)
        t = np.array([log_shape, np.log(scale) + log_shape])
        return self.optimum_at(t, found.n_iter, found.converged)
