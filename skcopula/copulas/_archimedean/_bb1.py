"""The BB1 copula, which joins Clayton's lower tail to Gumbel's upper tail."""

from __future__ import annotations

import math

import numpy as np

from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._log_jets import log_expm1, log_log1p
from . import _bb as bb
from ._base import COMPUTABLE, LARGEST_THETA, log_gamma_draws


class BB1(bb.TwoTailCopula):
    """The Clayton-Gumbel copula of two columns, with dependence in both tails.

    C(u, v) = (1 + ((u^-theta - 1)^delta + (v^-theta - 1)^delta)^(1 / delta))^(-1 / theta).
    Given neither parameter, `from_tau` takes theta = 2 (delta - 1), so that the Clayton and the
    Gumbel part have the same tau.

    Parameters
    ----------
    theta : float >= 0, optional
        At 0 the copula is Gumbel's with parameter `delta`.
    delta : float >= 1, optional
        At 1 the copula is Clayton's with parameter `theta`.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import BB1
    >>> BB1.from_tau(0.75)
    BB1(theta=2, delta=2)
    """

    name = "bb1"
    aliases = ("clayton_gumbel",)
    parameters = (
        Parameter("theta", 0, closed="lower", search=(0, LARGEST_THETA), computable=COMPUTABLE),
        Parameter("delta", 1, closed="lower", search=(1, LARGEST_THETA), computable=COMPUTABLE),
    )
    _simpler = ("gumbel", "clayton")

    # With a and b Clayton's generator at u and v, and s = (a**delta + b**delta)**(1 / delta),
    # C is the inverse generator at s.

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        theta, delta = values
        log_a, log_b = bb.generator(first, theta), bb.generator(second, theta)
        log_norm = jets.log_2cosh_half(delta * (log_a - log_b)) * (1 / delta)
        log_s = 0.5 * (log_a + log_b) + log_norm
        return (
            (1 + theta) * (jets.exp(first) + jets.exp(second))
            - (1 + 2 * theta) * jets.exp(bb.inverse_generator(log_s, theta))
            + (2 - 2 * delta) * log_norm
            + (bb.log_affine(delta - 1, 1 + theta * delta, log_s) - log_s)
        )

    def _generators(self, first: Uniforms, second: Uniforms, theta: Value) -> tuple[Array, Array]:
        return bb.generator(self._log_log(first), theta), bb.generator(self._log_log(second), theta)

    def _ratios(self, first: Value, second: Value, *values: Value) -> tuple[Value, Value]:
        """The log-logs of C / u and of a / s."""
        theta, delta = values
        log_a, log_b = bb.generator(first, theta), bb.generator(second, theta)
        share = log_log1p(delta * (log_b - log_a)) - jets.log(delta)
        log_s = log_a - theta * jets.exp(first) + log_expm1(share)
        return bb.inverse_generator(log_s, theta), share

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        (theta, delta), (ratio, share) = values, self._ratios(first, second, *values)
        return share + bb.log_affine(delta - 1, 1 + theta, ratio - share)

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        log_a, log_b = self._generators(first, second, theta)
        log_s = np.logaddexp(delta * log_a, delta * log_b) / delta
        return np.exp(-np.exp(bb.inverse_generator(log_s, theta)))

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        ratio = self._ratios(self._log_log(first), self._log_log(second), *values)[0]
        return -first.u * np.expm1(-np.exp(ratio))

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        # (1 - u)(1 - v) + (C - u v), where the generator at u v exceeds s by a sum of positives.
        log_a, log_b = self._generators(first, second, theta)
        log_s = np.logaddexp(delta * log_a, delta * log_b) / delta
        log_c = -np.exp(bb.inverse_generator(log_s, theta))
        shortfall = np.logaddexp(log_a, log_b) + np.log(bb.norm_shortfall(log_a - log_b, delta))
        excess = np.logaddexp(shortfall, np.log(theta) + log_a + log_b) + theta * log_c
        gap = np.exp(bb.inverse_generator(excess, theta))
        return first.v * second.v - np.exp(log_c) * np.expm1(-gap)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        # A Gumbel pair in radial form (Lee, 1979), divided by Clayton's gamma frailty.
        theta, delta = values
        exponentials = rng.standard_exponential((4, n))
        radius = exponentials[2] + exponentials[3] * (rng.random(n) * delta < 1)
        shares = np.log(exponentials[:2] / (exponentials[0] + exponentials[1]))
        shape = 1 / np.maximum(theta, 1e-40)
        frailty = log_gamma_draws(shape, n, rng) - np.log(shape)
        log_logs = bb.inverse_generator(shares / delta + (np.log(radius) - frailty), theta)
        return Uniforms(log_u=-np.exp(log_logs))

    def _tau(self, *values: Value) -> Value:
        theta, delta = values
        return (theta / (theta + 2) + (delta - 1)) / delta

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        theta, delta = values
        return np.exp2(np.divide(-1, theta * delta)), 2 - np.exp2(1 / delta)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if self.theta is not None or self.delta is not None:
            return super()._solve_tau(tau)
        excess = math.expm1(-math.log1p(-tau) / 2)
        return {"theta": 2 * excess, "delta": 1 + excess}
