"""The Hüsler-Reiss copula, the limit for maxima of ever more correlated normal pairs."""

from __future__ import annotations

import math

import numpy as np

from ..._families._parameter import Parameter
from ...numerics import _jets as jets
from ...numerics._arrays import Value
from .._archimedean._base import COMPUTABLE, LARGEST_THETA
from ._base import Derivative, ExtremeValueCopula, positive

_INDEPENDENT = 1e-3  # The tail dependence is then 2 Phi(-1000).


class HuslerReiss(ExtremeValueCopula):
    """The extreme-value copula of Hüsler and Reiss (1989).

    -log C(u, v) = x Phi(1 / theta + theta r / 2) + y Phi(1 / theta - theta r / 2), with
    x = -log u, y = -log v and r = log(x / y). The upper tail dependence is 2 Phi(-1 / theta).

    Parameters
    ----------
    theta : float >= 0, optional
        0 is independence.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import HuslerReiss
    >>> round(HuslerReiss(1).tail_dependence.upper, 4)
    0.3173
    """

    name = "husler_reiss"
    aliases = ("huesler_reiss", "hüsler_reiss")
    parameters = (
        Parameter("theta", 0, closed="lower", search=(0, LARGEST_THETA), computable=COMPUTABLE),
    )
    _is_exchangeable = True
    _grid = (np.geomspace(0.45, 60, 12).tolist(),)
    _independent, _nearly_independent = (0.0,), (0.34,)

    def __init__(self, theta: float | None = None, rotation: int = 0) -> None:
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _derivative(self, r: Value, *values: Value) -> Derivative:
        theta = positive(values[0], _INDEPENDENT)
        z = 1 / theta + theta / 2 * r  # l_x = Phi(z)
        return Derivative(jets.log_ndtr(z), jets.log_ndtr(-z))

    def _log_curvature(self, r: Value, *values: Value) -> Value:
        theta = positive(values[0], _INDEPENDENT)
        z = 1 / theta + theta / 2 * r
        return jets.log(theta / math.sqrt(8 * math.pi)) - z**2 / 2  # phi(z) theta / 2
