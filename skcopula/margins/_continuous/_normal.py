"""The normal margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ...numerics._student_density import LOG_ROOT_TWO_PI
from .._base import Margin
from .._likelihood import ClosedFormLikelihood, MarginLikelihood
from .._statistics import COLLAPSED, centre, constant_floor, either, root_mean_square


class Normal(Margin):
    """The normal distribution.

    Parameters
    ----------
    loc : float, optional
        The mean. None, for any parameter, means that it is estimated.
    scale : float, optional
        The standard deviation, above 0.

    Examples
    --------
    >>> from skcopula.margins import Normal
    >>> round(Normal(0, 1).logsf(40), 3)
    -804.608
    """

    name = "normal"
    aliases = ("norm", "gaussian", "gauss")
    parameters = (Parameter("loc"), Parameter("scale", 0))
    _location, _spread = "loc", "scale"

    def __init__(self, loc: float | None = None, scale: float | None = None) -> None:
        self.loc = loc
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return normal_estimates(x, weights, self.loc, self.scale)

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return constant_floor("scale", x)

    def _log_density(self, x: Array, loc: Value, scale: Value) -> Array:
        return normal_log_density(x, loc, scale)

    def _derivatives(self, x: Array, loc: Value, scale: Value) -> RowDerivatives:
        return normal_derivatives(x, loc, scale)

    def _uniforms(self, x: Array, loc: Value, scale: Value) -> Uniforms:
        return Uniforms(normal=(x - loc) / scale)

    def _quantile(self, U: Uniforms, loc: Value, scale: Value) -> Array:
        return loc + scale * U.normal

    def _logit_jacobian(self, x: Array, U: Uniforms, loc: Value, scale: Value) -> Sequence[Array]:
        return normal_logit_jacobian(U.normal, scale)

    def _mean(self, loc: Value, scale: Value) -> Value:
        return loc + 0 * scale

    def _variance(self, loc: Value, scale: Value) -> Value:
        return np.square(scale) + 0 * loc

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED


def normal_estimates(
    x: Array, weights: Array | None, loc: float | None, scale: float | None
) -> tuple[float, float]:
    """The maximum likelihood estimates of those of the two values that are None."""
    loc = either(loc, centre(x, weights))
    return loc, either(scale, root_mean_square(x - loc, weights))


def normal_log_density(x: Array, loc: Value, scale: Value) -> Array:
    z = (x - loc) / scale
    return -0.5 * z * z - (np.log(scale) + LOG_ROOT_TWO_PI)


def normal_derivatives(x: Array, loc: Value, scale: Value) -> RowDerivatives:
    z = (x - loc) / scale
    square, in_loc = z * z, z / scale
    cross = -2 * in_loc
    return RowDerivatives(
        -0.5 * square - (np.log(scale) + LOG_ROOT_TWO_PI),
        [in_loc, square - 1],
        [[np.full(z.shape, -1 / np.square(scale)), cross], [cross, -2 * square]],
    )


def normal_logit_jacobian(z: Array, scale: Value) -> list[Array]:
    """d logit Phi(z) in the location and the log scale, through Mills's ratio."""
    mills = special.erfcx(np.abs(z) * math.sqrt(0.5))
    minus_dlogit_dz = -math.sqrt(2 / math.pi) / (mills * (1 - 0.5 * mills * np.exp(-0.5 * z * z)))
    return [minus_dlogit_dz / scale, minus_dlogit_dz * z]
