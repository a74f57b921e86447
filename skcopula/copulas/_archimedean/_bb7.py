"""The BB7 copula, which joins Clayton's lower tail to Joe's upper tail."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.optimize import brentq

from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._log_jets import complement, log_expm1, log_failure, log_log1p
from ...numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum
from .._generic._row_likelihood import RowCopulaLikelihood
from . import _bb as bb
from ._base import COMPUTABLE, LARGEST_THETA, log_gamma_draws

_NODES, _WEIGHTS = special.roots_sh_legendre(12)


class BB7(bb.TwoTailCopula):
    """The Joe-Clayton copula of two columns, with one parameter for each tail.

    1 - (1 - C(u, v))^theta is Clayton's copula, with parameter delta, at 1 - (1 - u)^theta and
    1 - (1 - v)^theta. Given neither parameter, `from_tau` makes the two tails equally dependent.

    Parameters
    ----------
    theta : float >= 1, optional
        The upper tail dependence is 2 - 2^(1 / theta). At 1 the copula is Clayton's.
    delta : float >= 0, optional
        The lower tail dependence is 2^(-1 / delta). At 0 the copula is Joe's.
    rotation : {0, 90, 180, 270}
        90 and 270 give negative dependence, and 180 swaps the tails.

    Examples
    --------
    >>> from skcopula.copulas import BB7
    >>> BB7(theta=1, delta=1).tail_dependence
    TailDependence(lower=0.5, upper=0.0)
    """

    name = "bb7"
    aliases = ("joe_clayton",)
    parameters = (
        Parameter("theta", 1, closed="lower", search=(1, LARGEST_THETA), computable=COMPUTABLE),
        Parameter("delta", 0, closed="lower", search=(0, LARGEST_THETA), computable=COMPUTABLE),
    )
    _simpler = ("clayton", "joe")
    _reads_survival = True

    def _likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> RowCopulaLikelihood:
        return _TwoPeakLikelihood(self, U, observed, weights)

    # With w = 1 - (1 - u)**theta in each column, and K Clayton's copula at the two w,
    # C = 1 - (1 - K)**(1 / theta).

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        theta, delta = values
        log_theta = jets.log(theta)
        inner = [complement(log_log + log_theta) for log_log in (first, second)]
        log_a, log_b = (bb.generator(log_log, delta) for log_log in inner)
        log_s = 0.5 * (log_a + log_b) + jets.log_2cosh_half(log_a - log_b)
        joint = bb.inverse_generator(log_s, delta)
        y = jets.exp(joint)  # -log K
        log_odds = joint + jets.log_exprel(y)  # log((1 - K) / K)
        return (
            (1 - theta) * (jets.exp(first) + jets.exp(second))
            + (1 / theta - 2) * (log_odds - y)
            + (1 + delta) * (jets.exp(inner[0]) + jets.exp(inner[1]) - 2 * y)
            + bb.log_affine(theta - 1, theta * (1 + delta), log_odds)
        )

    def _generator(self, column: Uniforms, theta: Value, delta: Value) -> Array:
        """The logarithm of Clayton's generator at w."""
        return bb.generator(complement(self._log_log(column) + np.log(theta)), delta)

    def _ratios(self, first: Value, second: Value, *values: Value) -> tuple[Value, Value]:
        """The log-logs of K / w and of (1 - w) / (1 - K), for the first column's w."""
        theta, delta = values
        log_theta = jets.log(theta)
        log_w = log_failure(first + log_theta)
        log_b = bb.generator(complement(second + log_theta), delta)
        ratio = bb.inverse_generator(log_b + delta * log_w, delta)
        return ratio, log_log1p(log_w + log_failure(ratio) + theta * jets.exp(first))

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        (theta, delta), (ratio, share) = values, self._ratios(first, second, *values)
        return share + bb.log_affine((theta - 1) / theta, 1 + delta, ratio - share)

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        log_a, log_b = (self._generator(column, theta, delta) for column in (first, second))
        joint = bb.inverse_generator(np.logaddexp(log_a, log_b), delta)
        return -np.expm1(log_failure(joint) / theta)

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        share = self._ratios(self._log_log(first), self._log_log(second), theta, delta)[1]
        return np.exp(first.log_v + log_expm1(share - np.log(theta)))

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        theta, delta = values
        log_a, log_b = (self._generator(column, theta, delta) for column in (first, second))
        log_k = -np.exp(bb.inverse_generator(np.logaddexp(log_a, log_b), delta))
        gap = bb.inverse_generator(np.log(delta) + log_a + log_b + delta * log_k, delta)
        return bb.joe_survival(first, second, theta, log_k + log_failure(gap))

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        # The frailty is gamma with shape N / delta, for a Sibuya count N: a geometric count whose
        # chance is beta(1 / theta, 1 - 1 / theta). N overflows, so all is kept in logarithms.
        theta, delta = values
        success, failure = (
            log_gamma_draws(a, n, rng) for a in (1 / theta, 1 - 1 / np.float64(theta))
        )
        exponentials = np.log(rng.standard_exponential((3, n)))
        wait = exponentials[2] - log_log1p(success - failure)
        log_count = np.where(wait > 40, wait, np.log1p(np.floor(np.exp(wait))))
        log_shape = np.minimum(log_count - np.log(delta), 90)  # Beyond, the draw is its mean.
        frailty = log_count + (log_gamma_draws(np.exp(log_shape), n, rng) - log_shape)
        inner = bb.inverse_generator(exponentials[:2] - frailty, delta)
        return Uniforms(log_v=log_failure(inner) / theta)

    def _tau(self, *values: Value) -> Value:
        # The usual difference of beta functions is 0 / 0 at theta = 2 and at delta = 0. It is
        # written here through the mean of the trigamma function over a rectangle, which is not.
        theta, delta = values
        a, height = 2 / theta - 1, np.asarray(delta)[..., None]
        x = 2 + np.multiply.outer(a, _NODES)
        low = special.zeta(2, x[..., None] + height[..., None] * _NODES) @ _WEIGHTS
        high = (special.digamma(x + height) - special.digamma(x)) / height
        mean = np.where(height < 0.5, low, high) @ _WEIGHTS
        tau = 1 - 2 / theta * mean * special.exprel(-a * delta * mean)
        return np.where(theta == 1, delta / (delta + 2), tau)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        theta, delta = values
        return np.exp2(np.divide(-1, delta)), 2 - np.exp2(1 / theta)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if self.theta is not None or self.delta is not None:
            return super()._solve_tau(tau)

        def theta(delta: float) -> float:
            return float(np.log(2) / np.log1p(-np.expm1(np.divide(-np.log(2), delta))))

        delta = brentq(lambda at: self._tau(theta(at), at) - tau, 0, 10 / (1 - tau), xtol=1e-15)
        return {"theta": theta(delta), "delta": delta}


class _TwoPeakLikelihood(RowCopulaLikelihood):
    """Under strong dependence tau first falls as theta leaves 1, and then rises again.

    The likelihood can then have one peak at or near theta = 1 and another far from it.
    """

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        first = super().maximize(start, max_iter, tol)
        theta, delta = self.free.values(first.x)
        if start is not None or self.parameters[:1] != [BB7.parameters[0]] or delta < 2:
            return first
        rival = 1 + delta / 2 if theta < 1 + min(delta / 8, 1) else 1.0
        try:
            second = super().maximize(self.free.working([rival, delta]), max_iter, tol)
        except InfeasibleStartError:  # The slope at theta = 1 overflows for a row far in the tail.
            return first
        return second if second.value > first.value + 1e-8 * self.size else first
