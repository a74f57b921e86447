"""The Weibull margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, take, weighted
from ...numerics._newton import Optimum
from ...numerics._scalar_newton import maximize_scalar
from .._base import Margin
from .._likelihood import MarginLikelihood, ProfileLikelihood
from .._statistics import COLLAPSED, either, resolution, root_mean_square
from ._hazard import dlogit_dlog_hazard, from_log_hazard, to_log_hazard

_MAX_SHAPE = 1e12  # The spread is then near the rounding of the log scale.


class Weibull(Margin):
    """The Weibull distribution, with P(X > x) = exp(-(x / scale) ** shape) for x > 0.

    Parameters
    ----------
    shape, scale : float, optional
        Both above 0. None means that the value is estimated.

    Examples
    --------
    >>> from skcopula.margins import Weibull
    >>> round(Weibull(shape=1.5, scale=4).ppf(0.99), 3)
    11.072
    """

    name = "weibull"
    parameters = (Parameter("shape", 0, search=(0, _MAX_SHAPE)), Parameter("scale", 0))
    domain = (0.0, math.inf)
    _location, _spread = "scale", "shape"

    def __init__(self, shape: float | None = None, scale: float | None = None) -> None:
        self.shape = shape
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _WeibullLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        unit = either(self.scale, x.max())
        logs = np.log(x / unit)
        if self.scale is not None:
            log_deviation = max(root_mean_square(logs, weights), logs.max() / 3, 1 / _MAX_SHAPE)
            return either(self.shape, 1 / log_deviation), self.scale
        shape = either(self.shape, _rough_shape(logs - average(logs, weights), weights))
        return shape, unit * average(np.exp(shape * logs), weights) ** (1 / shape)

    def _component_limits(self, x: Array) -> dict[str, tuple[float, float]]:
        return {"shape": (0, min(math.pi / math.sqrt(6) / resolution(np.log(x)), _MAX_SHAPE))}

    def _log_density(self, x: Array, shape: Value, scale: Value) -> Array:
        logs = np.log(x / scale)
        return (shape - 1) * logs - np.exp(shape * logs) + (np.log(shape) - np.log(scale))

    def _log_density_at_end(self, x: Array, shape: Value, scale: Value) -> Array:
        return special.xlogy(shape - 1, x) - np.log(scale)

    def _derivatives(self, x: Array, shape: Value, scale: Value) -> RowDerivatives:
        logs = np.log(x / scale)
        s = shape * logs
        hazard = np.exp(s)
        excess, tilted = hazard - 1, s * hazard
        in_shape, cross = s - tilted, shape * (excess + tilted)
        return RowDerivatives(
            s - logs - hazard + (np.log(shape) - np.log(scale)),
            [1 + in_shape, shape * excess],
            [[in_shape - s * tilted, cross], [cross, -shape * shape * hazard]],
        )

    def _uniforms(self, x: Array, shape: Value, scale: Value) -> Uniforms:
        return from_log_hazard(shape * np.log(x / scale))

    def _quantile(self, U: Uniforms, shape: Value, scale: Value) -> Array:
        return scale * np.exp(to_log_hazard(U) / shape)

    def _logit_jacobian(self, x: Array, U: Uniforms, shape: Value, scale: Value) -> Sequence[Array]:
        dlogit = shape * dlogit_dlog_hazard(-U.log_v)
        return [dlogit * np.log(x / scale), -dlogit]

    def _mean(self, shape: Value, scale: Value) -> Value:
        return scale * special.gamma(1 + 1 / shape)

    def _variance(self, shape: Value, scale: Value) -> Value:
        return np.square(self._mean(shape, scale) / shape) * relative_gamma_variance(1 / shape)

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED


def relative_gamma_variance(a: Value) -> Value:
    """(Gamma(1 + 2a) / Gamma(1 + a)^2 - 1) / a^2, smooth through a = 0."""
    orders = np.arange(2, 14)
    terms = (-1.0) ** orders * special.zeta(orders) * (2.0**orders - 2) / orders
    direct = np.divide(special.gammaln(1 + 2 * a) - 2 * special.gammaln(1 + a), a * a)
    log_ratio = np.where(np.abs(a) < 0.02, np.polyval(terms[::-1], a), direct)
    return log_ratio * special.exprel(log_ratio * a * a)


def _rough_shape(centred_logs: Array, weights: Array | None) -> float:
    """The shape that matches the standard deviation of the logarithms."""
    return math.pi / math.sqrt(6) / max(root_mean_square(centred_logs, weights), 1 / _MAX_SHAPE)


class _WeibullLikelihood(ProfileLikelihood):
    """Searches over the shape alone: scale ** shape is the mean of x ** shape."""

    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        largest, n = self.x.max(), self.size
        logs = np.log(self.x / largest)  # At most 0, so that no power overflows.
        mean_log = average(logs, self.weights)

        def profile(t: Array) -> tuple[float, Array, Array]:
            shape, sums = np.exp(t[0]), np.zeros(3)
            for b in self.blocks:
                powers = weighted(np.exp(shape * logs[b]), take(self.weights, b))
                sums += powers.sum(), powers @ logs[b], (powers * logs[b]) @ logs[b]
            tilted_mean = sums[1] / sums[0]
            mean_gap = shape * (mean_log - tilted_mean)
            curvature = mean_gap - shape * shape * (sums[2] / sums[0] - tilted_mean**2)
            value = t[0] + shape * mean_log - np.log(sums[0] / n)
            return n * value, np.array([n * (1 + mean_gap)]), np.array([[n * curvature]])

        start = math.log(_rough_shape(logs - mean_log, self.weights))
        found = maximize_scalar(profile, start, self.parameters[0].box, n, max_iter, tol)
        shape = np.exp(found.x[0])
        log_scale = np.log(largest) + np.log(average(np.exp(shape * logs), self.weights)) / shape
        return self.optimum_at(np.array([found.x[0], log_scale]), found.n_iter, found.converged)
