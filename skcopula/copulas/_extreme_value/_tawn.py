"""The Tawn copula, or asymmetric logistic model."""

from __future__ import annotations

from collections.abc import Sequence

from ..._families._parameter import Parameter
from ...numerics import _jets as jets
from ...numerics._arrays import Value
from ...numerics._log_jets import log_decay, log_log1p, log_weighted_sum
from .._archimedean._base import COMPUTABLE
from .._base import Copula
from ._base import Derivative, ExtremeValueCopula, positive

_NO_SHARE = 1e-100


class Tawn(ExtremeValueCopula):
    """The asymmetric extreme-value copula of Tawn (1988), with pyvinecopulib's parameters.

    -log C(u, v) = (1 - psi1) x + (1 - psi2) y + ((psi1 x)^theta + (psi2 y)^theta)^(1 / theta),
    with x = -log u and y = -log v. In `from_tau`, a psi that is not given is 1 if `theta` is free.

    Parameters
    ----------
    psi1, psi2 : float from 0 to 1, optional
        The share of each column that takes part in the dependence. With both at 1 the copula is
        Gumbel's, and with either at 0 it is independence.
    theta : float >= 1, optional
        The strength of that dependence; 1 is independence.
    rotation : {0, 90, 180, 270}
        As in pyvinecopulib, the density is c(v, 1 - u) under 90, and c(1 - v, u) under 270.

    Examples
    --------
    >>> from skcopula.copulas import Tawn
    >>> round(Tawn(1, 1, 2).tau, 6), round(Tawn(0.5, 1, 2).tau, 4)
    (0.5, 0.3069)
    """

    name = "tawn"
    aliases = ("asymmetric_logistic",)
    parameters = (
        Parameter("psi1", 0, 1, closed="both", search=(1e-3, 1)),
        Parameter("psi2", 0, 1, closed="both", search=(1e-3, 1)),
        # With a psi below 1 the likelihood is unbounded: a ridge through one row has any height.
        Parameter("theta", 1, closed="lower", search=(1, 1000), computable=COMPUTABLE),
    )
    _grid = ((0.3, 0.7, 0.95), (0.3, 0.7, 0.95), (1.2, 1.8, 3, 8))
    _independent, _nearly_independent = (1.0, 1.0, 1.0), (1.0, 1.0, 1.002)

    def __init__(
        self,
        psi1: float | None = None,
        psi2: float | None = None,
        theta: float | None = None,
        rotation: int = 0,
    ) -> None:
        self.psi1 = psi1
        self.psi2 = psi2
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _exchanged(self, values: Sequence[Value]) -> Sequence[Value]:
        return values[1], values[0], values[2]

    def _select(self, columns: Sequence[int]) -> Copula:
        if columns[0] < columns[1]:
            return self
        return self._with({"psi1": self.psi2, "psi2": self.psi1, "rotation": -self.rotation % 360})

    def _shares(self, values: Sequence[Value]) -> tuple[Value, Value]:
        """psi of x and of y. A quarter turn is a reflection of the copula of (V, U)."""
        own, other, _ = self._exchanged(values) if self.rotation % 180 else values
        return positive(own, _NO_SHARE), positive(other, _NO_SHARE)

    def _weight(self, *values: Value) -> Value:
        return values[2] - 1

    def _centre(self, *values: Value) -> Value:
        own, other = self._shares(values)
        return jets.log(other) - jets.log(own)

    def _log_growth(self, r: Value, *values: Value) -> Value:
        """log g, where g = log(S / (psi1 x)) and S is the logistic term of l."""
        return log_log1p(values[2] * (self._centre(*values) - r)) - jets.log(values[2])

    def _derivative(self, r: Value, *values: Value) -> Derivative:
        # l_x = 1 - psi1 + psi1 exp(-(theta - 1) g)
        psi, log_g = self._shares(values)[0], self._log_growth(r, *values)
        log_psi, z = jets.log(psi), (values[2] - 1) * jets.exp(log_g)
        log_derivative = log_weighted_sum((1 - psi, 0.0), (1.0, log_psi - z))
        return Derivative(log_derivative, log_psi + log_g + log_decay(z))

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        # The density needs 1 - l_x only to an absolute precision, which halves its cost. With
        # z = (theta - 1) g, -y l_xy = (theta - 1) psi1 exp(-z) (psi2 y / S)^theta.
        (psi1, psi2), theta = self._shares(values), values[2]
        power = theta * (self._centre(*values) - (first - second))
        growths = jets.softplus(power), jets.softplus(-power)  # theta g, for x and for y.
        gap, logs, decays = 0.0, 0.0, [(1 / theta - 1) * growth for growth in growths]
        for psi, log_x, decay in zip((psi1, psi2), (first, second), decays):
            gap = gap - psi * jets.exp(log_x) * jets.expm1(decay)
            logs = logs + log_weighted_sum((1 - psi, 0.0), (psi, decay))
        curvature = decays[0] - growths[1] - second
        return gap + log_weighted_sum((1.0, logs), ((theta - 1) * psi1, curvature))

    def _solve_tau(self, tau: float) -> dict[str, float]:
        ones = {name: 1.0 for name in ("psi1", "psi2") if getattr(self, name) is None}
        if self.theta is not None or not ones:
            return super()._solve_tau(tau)
        return ones | self._with(ones)._solve_tau(tau)

    def _advice(self, name: str, end: str, dim: int) -> str:
        if end == "lower":
            return super()._advice(name, end, dim)
        if name == "theta":
            return (
                "The density has no bound on a curve through some of the rows. If the columns are "
                "perfectly dependent, drop one. Otherwise fix psi1 or psi2, or use 'gumbel'."
            )
        return (
            f"Unless theta is 1, hold it there with Tawn({name}=1); or if both psi are 1, use "
            f"'gumbel{int(self.rotation) or ''}', which is then the same copula."
        )
