"""The Poisson margin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from .._continuous._incomplete import gamma_uniforms
from .._likelihood import ClosedFormLikelihood, MarginLikelihood
from .._statistics import either
from ._counts import CountsWithMean, on_whole_numbers

MEAN = Parameter("mean", 0, search=(1e-12, np.inf), computable=(1e-100, 1e15))
"""Far above 1e15, floats skip whole numbers."""


class Poisson(CountsWithMean):
    """The Poisson distribution of counts, whose variance is its mean.

    Parameters
    ----------
    mean : float, optional
        Above 0. None means that it is estimated.

    Examples
    --------
    >>> from skcopula.margins import Poisson
    >>> round(Poisson(2.0).pdf(0), 4), Poisson(2.0).ppf(0.9)
    (0.1353, 4.0)
    """

    name = "poisson"
    parameters = (MEAN,)
    _location = "mean"

    def __init__(self, mean: float | None = None) -> None:
        self.mean = mean
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return (either(self._given()["mean"], average(x, weights)),)

    def _log_density(self, x: Array, mean: Value) -> Array:
        return on_whole_numbers(x, poisson_log_probability(x, mean))

    def _derivatives(self, x: Array, mean: Value) -> RowDerivatives:
        return RowDerivatives(self._log_density(x, mean), [x - mean], [[np.full(x.shape, -mean)]])

    def _uniforms(self, x: Array, mean: Value) -> Uniforms:
        # X <= k if the (k + 1)-th event of a unit process comes after the time `mean`.
        return gamma_uniforms(np.floor(x) + 1, np.full(x.shape, mean)).flip()

    def _logit_jacobian(self, x: Array, U: Uniforms, mean: Value) -> Sequence[Array]:
        # dF(k) / d mean = -P(k).
        return [-mean * np.exp(poisson_log_probability(np.floor(x), mean) - U.log_u - U.log_v)]

    def _mean(self, mean: Value) -> Value:
        return mean

    def _variance(self, mean: Value) -> Value:
        return mean


def poisson_log_probability(k: Array, mean: Value) -> Array:
    return special.xlogy(k, mean) - mean - special.gammaln(k + 1)
