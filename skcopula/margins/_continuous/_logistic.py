"""The logistic margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, total, weighted
from .._base import Margin
from .._statistics import COLLAPSED, constant_floor, either, quantiles


class Logistic(Margin):
    """The logistic distribution, with P(X <= x) = 1 / (1 + exp(-(x - loc) / scale)).

    Parameters
    ----------
    loc : float, optional
        The mean. None, for any parameter, means that it is estimated.
    scale : float, optional
        Above 0. The standard deviation is pi / sqrt(3) times this.

    Examples
    --------
    >>> from skcopula.margins import Logistic
    >>> Logistic(0, 1).logsf(1000)
    -1000.0
    """

    name = "logistic"
    aliases = ("logis",)
    parameters = (Parameter("loc"), Parameter("scale", 0))
    _location, _spread = "loc", "scale"

    def __init__(self, loc: float | None = None, scale: float | None = None) -> None:
        self.loc = loc
        self.scale = scale
        self._check()

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        loc = either(self.loc, float(quantiles(x, weights, 0.5)))
        return loc, either(self.scale, average(np.abs(x - loc), weights) / math.log(4))

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return constant_floor("scale", x)

    def _log_density(self, x: Array, loc: Value, scale: Value) -> Array:
        distance = np.abs(x - loc) / scale
        return -distance - 2 * np.log1p(np.exp(-distance)) - np.log(scale)

    def _derivatives(self, x: Array, loc: Value, scale: Value) -> RowDerivatives:
        z = (x - loc) / scale
        value, psi, dpsi = _standard(z)
        cross = psi + z * dpsi
        mixed = -cross / scale
        return RowDerivatives(
            value - np.log(scale),
            [psi / scale, z * psi - 1],
            [[-dpsi / scale / scale, mixed], [mixed, -z * cross]],
        )

    def _sums(
        self, x: Array, weights: Array | None, loc: Value, scale: Value
    ) -> tuple[float, Array, Array]:
        z = (x - loc) / scale
        value, psi, dpsi = _standard(z)
        n, w_z = len(x) if weights is None else weights.sum(), weighted(z, weights)
        psi_sum, z_psi_sum = total(psi, weights), psi @ w_z
        mixed = -(psi_sum + dpsi @ w_z) / scale
        in_loc, in_scale = -total(dpsi, weights) / scale / scale, -z_psi_sum - (dpsi * z) @ w_z
        return (
            float(total(value, weights) - n * np.log(scale)),
            np.array([psi_sum / scale, z_psi_sum - n]),
            np.array([[in_loc, mixed], [mixed, in_scale]]),
        )

    def _uniforms(self, x: Array, loc: Value, scale: Value) -> Uniforms:
        return Uniforms.from_logit((x - loc) / scale)

    def _quantile(self, U: Uniforms, loc: Value, scale: Value) -> Array:
        return loc + scale * U.logit

    def _logit_jacobian(self, x: Array, U: Uniforms, loc: Value, scale: Value) -> Sequence[Array]:
        return [np.full(x.shape, -1 / scale), (loc - x) / scale]

    def _mean(self, loc: Value, scale: Value) -> Value:
        return loc + 0 * scale

    def _variance(self, loc: Value, scale: Value) -> Value:
        return np.square(math.pi * scale) / 3 + 0 * loc

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED


def _standard(z: Array) -> tuple[Array, Array, Array]:
    """The standard log-density, psi = tanh(z / 2), which is minus its derivative, and psi'."""
    minus_distance = -np.abs(z)
    odds = np.exp(minus_distance)
    inverse = 1 / (1 + odds)
    psi = np.copysign((1 - odds) * inverse, z)
    return minus_distance + 2 * np.log(inverse), psi, 2 * odds * inverse * inverse
