"""The BB6 copula, which is Gumbel's under Joe's transform."""

from __future__ import annotations

import math

import numpy as np

from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._log_jets import complement, log_expm1, log_failure, log_log1p, log_weighted_sum
from ._base import COMPUTABLE, LARGEST_THETA
from ._bb import BBCopula, joe_survival, norm_shortfall
from ._joe import Joe


class BB6(BBCopula):
    """The Joe-Gumbel copula of two columns, with dependence in the upper tail.

    1 - (1 - C(u, v))^theta is Gumbel's copula, with parameter delta, at 1 - (1 - u)^theta and
    1 - (1 - v)^theta. Given neither parameter, `from_tau` gives the two parts the same tau.

    Parameters
    ----------
    theta : float >= 1, optional
        At 1 the copula is Gumbel's with parameter `delta`.
    delta : float >= 1, optional
        At 1 the copula is Joe's with parameter `theta`.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import BB6
    >>> round(BB6(theta=1, delta=2).tau, 6)
    0.5
    """

    name = "bb6"
    aliases = ("joe_gumbel",)
    parameters = (
        Parameter("theta", 1, closed="lower", search=(1, LARGEST_THETA), computable=COMPUTABLE),
        Parameter("delta", 1, closed="lower", search=(1, LARGEST_THETA), computable=COMPUTABLE),
    )
    _reads_survival = True
    _simpler = ("gumbel", "joe")
    _grid = ((1.05, 1.4, 2.2, 5, 15), (1.05, 1.4, 2.2, 5, 15))
    _independent, _nearly_independent = (1.0, 1.0), (1.001, 1.001)

    # With w = 1 - (1 - u)**theta, a and b are log(-log w) in the two columns. Gumbel's copula at
    # the two w is K = exp(-S), with S**delta = exp(delta a) + exp(delta b).

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        theta, delta = values
        log_theta = jets.log(theta)
        a, b = complement(first + log_theta), complement(second + log_theta)
        norm = jets.log_2cosh_half(delta * (a - b)) / delta
        log_s = 0.5 * (a + b) + norm
        s, log_rest = jets.exp(log_s), log_failure(log_s)  # The rest is 1 - K.
        return (
            (1 - theta) * (jets.exp(first) + jets.exp(second))
            + (1 / theta - 1) * log_rest
            + (jets.exp(a) + jets.exp(b) - s)
            + (2 - 2 * delta) * norm
            + log_weighted_sum(
                (theta, 0.0), (theta - 1, -s - log_rest), (theta * (delta - 1), -log_s)
            )
        )

    def _ratios(self, first: Value, second: Value, *values: Value) -> tuple[Value, Value, Value]:
        """The log-logs of exp(a) / S, of K / w and of (1 - w) / (1 - K), for the first w."""
        theta, delta = values
        log_theta = jets.log(theta)
        a, b = complement(first + log_theta), complement(second + log_theta)
        inner = log_log1p(delta * (b - a)) - jets.log(delta)
        gumbel = a + log_expm1(inner)
        return inner, gumbel, log_log1p(log_failure(gumbel) - jets.exp(a) + theta * jets.exp(first))

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        (theta, delta), (inner, gumbel, joe) = values, self._ratios(first, second, *values)
        return log_weighted_sum((delta - 1, inner), (1.0, gumbel), (1 - 1 / theta, joe))

    def _inner(self, first: Uniforms, second: Uniforms, *values: Value) -> tuple[Array, ...]:
        """a, b and log S."""
        theta, delta = values
        a, b = (complement(self._log_log(column) + np.log(theta)) for column in (first, second))
        return a, b, np.logaddexp(delta * a, delta * b) / delta

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        return -np.expm1(log_failure(self._inner(first, second, *values)[2]) / values[0])

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        joe = self._ratios(self._log_log(first), self._log_log(second), *values)[2]
        return np.exp(first.log_v + log_expm1(joe - np.log(values[0])))

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        a, b, log_s = self._inner(first, second, *values)
        gap = np.logaddexp(a, b) + np.log(norm_shortfall(a - b, values[1]))  # Log-log of w w / K.
        return joe_survival(first, second, values[0], log_failure(gap) - np.exp(log_s))

    def _tau(self, *values: Value) -> Value:
        theta, delta = values
        return (Joe()._tau(theta) + (delta - 1)) / delta

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        upper = 2 - np.exp2(1 / (values[0] * values[1]))
        return 0 * upper, upper

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if self.theta is not None or self.delta is not None:
            return super()._solve_tau(tau)
        each = -math.expm1(math.log1p(-tau) / 2)
        return {"theta": Joe()._solve_tau(each)["theta"], "delta": 1 / (1 - each)}
