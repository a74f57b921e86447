"""The lognormal margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Margin
from .._likelihood import ClosedFormLikelihood, MarginLikelihood
from .._statistics import COLLAPSED, resolution
from ._normal import normal_derivatives, normal_estimates, normal_log_density, normal_logit_jacobian


class LogNormal(Margin):
    """The distribution of a positive value whose logarithm is normal.

    Parameters
    ----------
    mu : float, optional
        The mean of the logarithm. None, for any parameter, means that it is estimated.
    sigma : float, optional
        The standard deviation of the logarithm, above 0.

    Examples
    --------
    >>> from skcopula.margins import LogNormal
    >>> LogNormal(0, 0.8).ppf(0.5)
    1.0
    """

    name = "lognormal"
    aliases = ("lognorm", "lnorm")
    parameters = (Parameter("mu"), Parameter("sigma", 0, search=(1e-13, math.inf)))
    domain = (0.0, math.inf)
    _location, _spread = "mu", "sigma"

    def __init__(self, mu: float | None = None, sigma: float | None = None) -> None:
        self.mu = mu
        self.sigma = sigma
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return normal_estimates(np.log(x), weights, self.mu, self.sigma)

    def _component_limits(self, x: Array) -> dict[str, tuple[float, float]]:
        return {"sigma": (resolution(np.log(x)), math.inf)}

    def _log_density(self, x: Array, mu: Value, sigma: Value) -> Array:
        log_x = np.log(x)
        return normal_log_density(log_x, mu, sigma) - log_x

    def _derivatives(self, x: Array, mu: Value, sigma: Value) -> RowDerivatives:
        log_x = np.log(x)
        value, gradient, hessian = normal_derivatives(log_x, mu, sigma)
        return RowDerivatives(value - log_x, gradient, hessian)

    def _uniforms(self, x: Array, mu: Value, sigma: Value) -> Uniforms:
        return Uniforms(normal=(np.log(x) - mu) / sigma)

    def _quantile(self, U: Uniforms, mu: Value, sigma: Value) -> Array:
        return np.exp(mu + sigma * U.normal)

    def _logit_jacobian(self, x: Array, U: Uniforms, mu: Value, sigma: Value) -> Sequence[Array]:
        return normal_logit_jacobian(U.normal, sigma)

    def _mean(self, mu: Value, sigma: Value) -> Value:
        return np.exp(mu + sigma * sigma / 2)

    def _variance(self, mu: Value, sigma: Value) -> Value:
        return np.expm1(sigma * sigma) * np.exp(2 * mu + sigma * sigma)

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED
