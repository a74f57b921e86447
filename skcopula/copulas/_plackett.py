"""Plackett's copula, whose odds ratio is the same wherever the square is cut in four."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._families._family import RowDerivatives
from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, open_uniform, total
from ._base import PERFECTLY_DEPENDENT, Copula
from ._generic._defaults import likeliest
from ._generic._hfunctions import HTerms
from ._generic._numeric_rosenblatt import LOG_NODES, LOG_WEIGHTS
from ._generic._row_likelihood import RowTerms
from ._intervals._pair_cells import pair_probability

_LIMIT = 1e16  # Where a search gives up: tau is then within 3e-8 of 1.


class Plackett(Copula):
    """Plackett's copula of two columns: symmetric, of either sign, with no tail dependence.

    Parameters
    ----------
    theta : float > 0, optional
        The odds ratio. 1 is independence, and a value below 1 is negative dependence.

    Examples
    --------
    >>> from skcopula.copulas import Plackett
    >>> Plackett(9).cdf([0.5, 0.5])
    0.375
    """

    name = "plackett"
    parameters = (Parameter("theta", 0, search=(1 / _LIMIT, _LIMIT)),)
    _is_exchangeable = True

    def __init__(self, theta: float | None = None) -> None:
        self.theta = theta
        self._check()

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return _Density(U, *values).log()

    def _derivatives(self, U: Uniforms, *values: Value) -> RowDerivatives:
        return _Density(U, *values).derivatives()

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        (theta,) = values
        c = _Density(U, theta)
        value, gradient, hessian = c.derivatives()
        centred, du_dlogit = U.v - U.u, U.u * U.v
        rising, falling = theta * np.array([c.across, -c.across]), c.along / theta
        dlog_top = centred[::-1] / c.top
        dlog_bottom = 3 * (rising + centred + falling) / c.bottom
        dlogc_dlogit = (theta - 1) * dlog_top - dlog_bottom
        mixed = (
            theta / c.top * dlog_top
            + (dlog_bottom * (c.rising - c.falling) - 3 * (rising - falling)) / c.bottom
        )
        return RowTerms(
            value,
            np.array(gradient),
            np.array(hessian),
            du_dlogit * dlogc_dlogit,
            du_dlogit * mixed[None],
        )

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        if self.theta is not None:
            return (self.theta,)
        if U.shape[1] <= 100:  # Few rows can have several local maxima.
            return likeliest(self, U, weights, np.exp(np.linspace(-16, 16, 33))[:, None])
        agree = (U.u[0] > 0.5) == (U.u[1] > 0.5)
        return (((total(1.0 * agree, weights) + 0.5) / (total(1.0 - agree, weights) + 0.5)) ** 2,)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        (theta,), (u, v) = values, U.u
        c, root = _Density(U, theta), np.sqrt(theta)
        middle, radical = root * (u + v) - c.along / root, np.sqrt(c.bottom)
        # The root of a quadratic, in whichever form does not cancel.
        return np.where(
            middle > 0,
            2 * u * (root * v / (middle + radical)),
            root * (radical - middle) / (2 - 2 * theta),
        )

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        def reflected_cdf(flips: Sequence[bool], U: Uniforms, theta: Value) -> Array:
            return self._cdf(U, theta if flips[0] == flips[1] else 1 / theta)

        return pair_probability(self, lower, upper, values, reflected_cdf)

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        first, second = U.columns
        centre, factor = _conditional(first, *values)
        return Uniforms.from_logit(_scale_sinh(second.logit - centre, factor))

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        first, w = U.columns
        centre, factor = _conditional(first, *values)
        return Uniforms.from_logit(centre + _scale_sinh(w.logit, 1 / factor))

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        (first, second), (theta,) = U.columns, values
        centre, factor = _conditional(first, theta)
        x = second.logit - centre
        logit, near = _scale_sinh(x, factor), np.clip(x, -700, 700) / 2
        in_x = factor * np.cosh(near) / np.hypot(1, factor * np.sinh(near))
        in_log_k = 2 * np.tanh(logit / 2)
        # m = log a - log b and log k = (log a + log b - log theta) / 2, as in `_conditional`.
        in_a = (in_log_k / 2 - in_x) / (theta * first.u + first.v)
        in_b = (in_log_k / 2 + in_x) / (theta * first.v + first.u)
        gradient = theta * (in_a * first.u + in_b * first.v) - in_log_k / 2
        dlogit = [(theta - 1) * first.u * first.v * (in_a - in_b), in_x]
        return HTerms(Uniforms.from_logit(logit), gradient[None], np.array(dlogit))

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        return self._inverse_rosenblatt(Uniforms(open_uniform(rng, (2, n))), None, *values)

    def _tau(self, *values: Value) -> Value:
        # 1 - 4 times the integral of the two conditional CDFs' product. Along the diagonal that is
        # elementary; across it, d = u - v is a hyperbolic sine, to follow the narrow ridge.
        t = np.log(values[0])
        eta = np.expm1(np.minimum(np.abs(np.ravel(t)), 20.0))
        length = np.arcsinh(np.sqrt(eta))
        s = length * np.exp(LOG_NODES)
        d, root = np.sinh(s) / np.sqrt(eta), np.sqrt(1 + eta) * np.cosh(s)
        artanh = np.log((root + (1 - d) * np.sqrt(eta)) / (1 + eta * d))
        along = (1 + eta) * ((eta * d) ** 2 - 1) * artanh / (root * np.sqrt(eta)) + (1 - d)
        size = 2 * length / eta**1.5 * np.sum(np.exp(LOG_WEIGHTS) * along * np.cosh(s), axis=0)
        series = 2 * t / 9 - 2 * t**3 / 675
        small = np.exp(-np.abs(t) / 2)  # Far out the integrand cancels, and an expansion serves.
        far = 1 - np.pi**2 / 4 * small + 4 * small**2
        size = np.where(np.abs(t) < 20, size.reshape(np.shape(t)), far)
        return np.where(np.abs(t) < 0.01, series, np.sign(t) * size)

    def _spearman_rho(self, *values: Value) -> Value:
        t = np.log(values[0])
        series = t / 3 - t**3 / 90 + t**5 / 2520
        return np.where(np.abs(t) < 0.03, series, 1 / np.tanh(t / 2) - t / 2 / np.sinh(t / 2) ** 2)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        return 0.0 * values[0], 0.0 * values[0]

    def _solve_tau(self, tau: float) -> dict[str, float]:
        return super()._solve_tau(tau) if tau else {"theta": 1.0}

    def _advice(self, name: str, end: str, dim: int) -> str:
        return PERFECTLY_DEPENDENT


class _Density:
    """c = top / sqrt(theta bottom**3), where top and bottom are sums of positive terms."""

    def __init__(self, U: Uniforms, theta: Value) -> None:
        (u, v), (not_u, not_v) = U.u, U.v
        only_u, only_v, both, neither = u * not_v, not_u * v, u * v, not_u * not_v
        self.theta = theta
        self.across, self.along = only_u - only_v, both - neither  # u - v, and u + v - 1
        self.apart = theta * (only_u + only_v)
        self.top = self.apart + (both + neither)
        self.rising, self.falling = theta * self.across**2, self.along**2 / theta
        self.bottom = self.rising + 2 * (u * not_u + v * not_v) + self.falling

    def log(self) -> Array:
        return np.log(self.top / np.sqrt(self.theta)) - 1.5 * np.log(self.bottom)

    def derivatives(self) -> RowDerivatives:
        """In log theta."""
        p, q = self.apart / self.top, (self.rising - self.falling) / self.bottom
        curvature = p * (1 - p) - 1.5 * ((self.rising + self.falling) / self.bottom - q * q)
        return RowDerivatives(self.log(), [p - 0.5 - 1.5 * q], [[curvature]])


def _conditional(given: Uniforms, theta: Value) -> tuple[Array, Array]:
    """The m and k in sinh(logit(h) / 2) = k sinh((logit(v) - m) / 2), for h = P(V <= v | u)."""
    a, b = theta * given.u + given.v, theta * given.v + given.u
    return np.log(a / b), np.sqrt(a / theta * b)


def _scale_sinh(logit: Array, factor: Array) -> Array:
    """2 asinh(factor sinh(logit / 2)), which is a mere shift long before sinh overflows."""
    near = np.clip(logit, -700, 700)
    return 2 * np.arcsinh(factor * np.sinh(near / 2)) + (logit - near)
