"""The BB8 copula, which lies between Joe's and Frank's."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ..._families._parameter import Log, Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._hazards import log1mexp, log_hazard
from ...numerics._log_jets import log_expm1, log_failure, log_log1p, log_weighted_sum
from .._generic._concordance import each_row
from .._rotatable import RotatableCopula
from ._base import COMPUTABLE, LARGEST_THETA
from ._bb import BBCopula

_STEP = 0.25
_LOGITS = np.arange(-60, 30, _STEP)


class _Column:
    """One column, given as the log-log of 1 - u, and p = (1 - delta u)^theta.

    Attributes
    ----------
    base, rest, excess : the logarithms of 1 - delta u, of 1 - p and of p - p(1).
    """

    def __init__(self, log_log: Value, theta: Value, delta: Value) -> None:
        self._log_log, self._theta, self._log_delta = log_log, theta, jets.log(delta)
        self._log_v = self._log_delta - jets.exp(log_log)  # Of delta (1 - u).
        self.base = log_weighted_sum((1 - delta, 0.0), (1.0, self._log_v))

    @cached_property
    def rest(self) -> Value:
        return _log_any(self._log_delta + log_failure(self._log_log), self._theta)

    @cached_property
    def excess(self) -> Value:
        return self._theta * self.base + _log_any(self._log_v - self.base, self._theta)


class BB8(BBCopula):
    """The Joe-Frank copula of two columns: asymmetric tails, without tail dependence.

    1 - (1 - delta C(u, v))^theta = w(u) w(v) / w(1), with w(u) = 1 - (1 - delta u)^theta. Given
    neither parameter, `from_tau` takes delta = 0.75.

    Parameters
    ----------
    theta : float >= 1, optional
        1 is independence.
    delta : float above 0 and at most 1, optional
        At 1 the copula is Joe's. As it falls to 0 the copula is Frank's, with parameter
        theta times delta.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import BB8, Joe
    >>> round(BB8(theta=3, delta=1).tau, 6) == round(Joe(3).tau, 6)
    True
    """

    name = "bb8"
    aliases = ("joe_frank",)
    # In logarithms the ridge that leads to Frank's copula is straight.
    parameters = (
        Parameter(
            "theta", 1, closed="lower", search=(1, LARGEST_THETA), link=Log(), computable=COMPUTABLE
        ),
        Parameter(
            "delta", 0, 1, closed="upper", search=(1e-3, 1), degenerate="neither", link=Log()
        ),
    )
    _reads_survival = True
    _grid = ((1.15, 1.6, 2.5, 4, 8, 20, 60), (0.3, 0.6, 0.85, 0.97))
    _independent, _nearly_independent = (1.0, 1.0), (1.01, 0.75)

    # With eta = w(1), T = 1 - w(u) w(v) / eta is (1 - delta C)**theta. It is formed as the sum of
    # positive terms p(u) + w(u) (p(v) - p(1)) / eta.

    def _parts(
        self, first: Value, second: Value, theta: Value, delta: Value
    ) -> tuple[_Column, _Column, Value, Value]:
        """Both columns, log eta, and log(T / p(u) - 1)."""
        a, b = _Column(first, theta, delta), _Column(second, theta, delta)
        log_eta = _log_any(jets.log(delta), theta)
        return a, b, log_eta, a.rest + b.excess - log_eta - theta * a.base

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        theta, delta = values
        a, b, log_eta, growth = self._parts(first, second, theta, delta)
        log_t = theta * a.base + jets.softplus(growth)
        return (
            (jets.log(delta) - log_eta)
            + (theta - 1) * (a.base + b.base - log_t / theta)
            + log_weighted_sum((1.0, 0.0), (theta - 1, -log_t))
        )

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        # h = (p(u) / T)^(1 - 1 / theta) w(v) / eta
        _, b, _, growth = self._parts(first, second, *values)
        return log_weighted_sum(
            (1 - 1 / values[0], log_log1p(growth)), (1.0, log_log1p(b.excess - b.rest))
        )

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        a, b, log_eta, growth = self._parts(self._log_log(first), self._log_log(second), *values)
        log_t = theta * a.base + np.logaddexp(0, growth)
        return -np.expm1(-np.exp(log_hazard(log_t, a.rest + b.rest - log_eta)) / theta) / delta

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        a, _, _, growth = self._parts(self._log_log(first), self._log_log(second), *values)
        return np.exp(a.base + log_expm1(log_log1p(growth) - np.log(values[0]))) / values[1]

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        # Far from the corner, the smaller side less the quadrant beside it loses no digits.
        far = np.where(
            first.log_v > second.log_v,
            second.v - self._below_above(first, second, *values),
            first.v - self._below_above(second, first, *values),
        )
        # Near it, T = p(u) p(v) / p(1) (1 - x y / eta), with x = 1 - p(1) / p(u) and y alike.
        alpha, beta = (delta * column.v / (1 - delta) for column in (first, second))
        log_x, log_y = (log1mexp(-theta * np.log1p(side)) for side in (alpha, beta))
        share = np.exp(log_x + log_y - _log_any(np.log(delta), theta))
        drop = -np.expm1(np.log1p(-share) / theta)
        near = (1 - delta) / delta * ((1 + alpha) * (1 + beta) * drop - alpha * beta)
        is_near = (np.maximum(alpha, beta) < 1) & (share < 0.5)
        return np.maximum(np.where(is_near, near, far), first.v * second.v)

    def _tau(self, *values: Value) -> Value:
        def one(theta: float, delta: float) -> float:
            # 1 + 4 (the integral of phi / phi'), for the generator phi = log(eta / w).
            log_u, log_v = special.log_expit(_LOGITS), special.log_expit(-_LOGITS)
            at = _Column(np.log(-log_v), theta, delta)
            log_ratio = log_log1p(at.excess - at.rest) + at.rest + (1 - theta) * at.base
            integral = _STEP * np.exp(log_ratio + log_u + log_v).sum() / (theta * delta)
            return 1 - 4 * integral if theta > 1 else 0.0

        return each_row(one, values)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        upper = (2 - np.exp2(1 / values[0])) * (values[1] == 1)
        return 0 * upper, upper

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if self.theta is not None or self.delta is not None:
            return super()._solve_tau(tau)
        return {"delta": 0.75} | self._with({"delta": 0.75})._solve_tau(tau)

    def _advice(self, name: str, end: str, dim: int) -> str:
        if name == "theta":
            return RotatableCopula._advice(self, name, end, dim)
        if end == "upper":
            return self._reduces_to("joe")
        return "This is the 'frank' copula, which has one parameter fewer: use it instead."


def _log_any(log_s: Value, theta: Value) -> Value:
    """log(1 - (1 - s)^theta), given log s: the chance of any success in theta trials.

    At s = 1, which is delta = 1, the second derivative in s has no bound if theta < 2. It is left
    out there, so that a search can leave that boundary.
    """
    at, power = np.minimum(jets.value_of(log_s), 0.0), jets.value_of(theta)
    is_certain = at == 0
    log_z = np.where(is_certain, -1e5, log1mexp(at))
    log_log = np.where(is_certain, np.log(1e5), log_hazard(log_z, at))
    value = log_failure(np.log(power) + log_log)
    if not isinstance(theta, jets.Jet) and not isinstance(log_s, jets.Jet):
        return value
    ratio = np.exp(at + (power - 1) * log_z - value)  # s z^(theta - 1) / (1 - z^theta)
    in_s, in_theta = power * ratio, np.exp(log_log + power * log_z - value)
    odds = np.where(is_certain, 0.0, np.exp(at - log_z))
    hessian = {
        (0, 0): in_s * (1 - (power - 1) * odds - in_s),
        (1, 0): ratio * (1 + power * np.where(is_certain, 0.0, log_z)) - in_s * in_theta,
        (1, 1): in_theta * (log_z - in_theta),
    }
    return jets.chain(value, (log_s, theta), (in_s, in_theta), hessian)
