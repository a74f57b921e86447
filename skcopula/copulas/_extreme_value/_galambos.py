"""The Galambos copula, or negative logistic model."""

from __future__ import annotations

import numpy as np

from ..._families._parameter import Parameter
from ...numerics import _jets as jets
from ...numerics._arrays import Value
from ...numerics._log_jets import log_failure, log_log1p
from .._archimedean._base import COMPUTABLE, LARGEST_THETA
from ._base import Derivative, ExtremeValueCopula, positive

_INDEPENDENT = 1e-4  # The tail dependence is then 2**-10000.


class Galambos(ExtremeValueCopula):
    """The extreme-value copula of Galambos (1975), with upper tail dependence 2^(-1 / theta).

    C(u, v) = u v exp((x^-theta + y^-theta)^(-1 / theta)), with x = -log u and y = -log v.

    Parameters
    ----------
    theta : float >= 0, optional
        0 is independence.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import Galambos
    >>> round(Galambos(1).tail_dependence.upper, 6), round(Galambos(1).tau, 4)
    (0.5, 0.4184)
    """

    name = "galambos"
    parameters = (
        Parameter("theta", 0, closed="lower", search=(0, LARGEST_THETA), computable=COMPUTABLE),
    )
    _is_exchangeable = True
    _grid = (np.geomspace(0.2, 50, 12).tolist(),)
    _independent, _nearly_independent = (0.0,), (0.12,)

    def __init__(self, theta: float | None = None, rotation: int = 0) -> None:
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _derivative(self, r: Value, *values: Value) -> Derivative:
        # 1 - l_x = (1 + (x / y)^theta)^(-1 - 1 / theta)
        theta = positive(values[0], _INDEPENDENT)
        log_log = jets.log1p(1 / theta) + log_log1p(theta * r)
        return Derivative(log_failure(log_log), -jets.exp(log_log))

    def _log_curvature(self, r: Value, *values: Value) -> Value:
        theta = positive(values[0], _INDEPENDENT)
        power = theta * r
        return jets.log1p(theta) + power - (2 + 1 / theta) * jets.softplus(power)
