"""The Joe copula."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms, summary
from ...numerics import _jets as jets
from ...numerics import _log_jets as log_jets
from ...numerics._arrays import Array, Value
from ...numerics._hazards import log1mexp, log_failure, log_hazard, log_log1p, one_minus_exp
from .._rotatable import RotatableCopula
from ._base import RankOne, column_sum, from_log_log, log_gamma_draws, log_log, theta_from
from ._bb import log_affine
from ._discrete_frailty import (
    DiscreteFrailtyCopula,
    core_value,
    expand_core,
    log_geometric_draws,
    odds_of,
)
from ._frailty import Frailty


class Joe(DiscreteFrailtyCopula, RotatableCopula):
    """The Joe copula, 1 - (1 - prod_j (1 - (1 - u_j)^theta))^(1/theta), with upper tail dependence.

    Parameters
    ----------
    theta : float, optional
        At least 1, which is independence. Estimated if None.
    rotation : {0, 90, 180, 270}, default=0
        180 moves the tail dependence to the lower tail. 90 and 270, in two dimensions, give
        negative dependence.

    Examples
    --------
    >>> from skcopula.copulas import Joe
    >>> round(Joe(theta=2).tau, 4)
    0.3551
    """

    name = "joe"
    parameters = (theta_from(1),)
    _independent = 1.0
    _reads_survival = True
    _rho_curve = (2.3, 2.622, 1.022)
    _pole_distance = 0.5

    def __init__(self, theta: float | None = None, rotation: int = 0) -> None:
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _expand(self, U: Uniforms, theta: Value, depth: int) -> tuple[Any, ...]:
        # With v = 1 - u and h = prod (1 - v^theta),
        # log c = (d - 1) log theta + (theta - 1) sum log v - beta log(1 - h) + log Q.
        log_v, largest, log_v_sum, lowest = summary(U, _summarise)
        others, beta = U.shape[0] - 1, self._beta(theta)
        exponents = theta * log_v
        powers, log_scale = np.exp(exponents), None
        factors = one_minus_exp(exponents, powers)
        if lowest * (theta.max(initial=1.0) if isinstance(theta, np.ndarray) else theta) < -200:
            powers, log_scale = np.exp(theta * (log_v - largest)), theta * largest
        odds = odds_of(factors, powers, log_scale)
        value = (theta - 1) * log_v_sum + others * np.log(theta)
        if depth == 0:
            return (value + core_value(odds, beta),)

        quotients = log_v / factors
        rates = quotients * powers
        core = expand_core(odds, beta, -column_sum(rates), column_sum(rates * quotients))
        Q, dbeta = core.Q, 1 / (theta * theta)
        in_beta = (Q.e - core.log_rest) * dbeta
        value += core.value
        gradient = core.gradient + log_v_sum + in_beta + others / theta
        hessian = core.hessian - (2 / theta) * in_beta
        hessian += dbeta * (2 * (Q.ew * core.dlog_odds - core.dlog_rest) + dbeta * Q.ee - others)
        if depth == 1:
            return value, gradient, hessian

        # The elasticity is d(log Q - beta log(1 - h)) / d log(h / (1 - h)).
        elasticity = beta * odds.h + Q.w
        delasticity = beta * odds.h * core.dlog_h + Q.ww * core.dlog_odds
        delasticity += dbeta * (odds.h + Q.ew)
        shares = powers / (factors * odds.rest)
        common = elasticity + theta * (delasticity - elasticity * core.dlog_rest)
        dlogc_dlogit = (shares * (theta * elasticity) - (theta - 1)) * U.u
        if depth == 3:
            a = theta * shares * U.u  # d log(h / (1 - h)) / dlogit
            diagonal = elasticity * a * (U.v - theta * U.u / factors) - (theta - 1) * U.u * U.v
            return (
                RankOne(diagonal, odds.h * (elasticity + beta * np.exp(core.log_rest)) + Q.ww, a),
            )
        mixed = (shares * (common + quotients * (theta * elasticity)) - 1) * U.u
        return value, gradient, hessian, dlogc_dlogit, mixed

    def _log_log_hfunc(self, first: Value, second: Value, theta: Value) -> Value:
        # With a and b the two (1 - u)^theta, -log h = -log(1 - b) + beta log1p(b (1 - a) / a).
        first, second = first + jets.log(theta), second + jets.log(theta)
        log_r = log_jets.log_log1p(log_jets.log_expm1(first) - jets.exp(second))
        return log_r + log_affine(self._beta(theta), 1.0, log_jets.complement(second) - log_r)

    def _beta(self, theta: Value) -> Value:
        return (theta - 1) / theta

    def _log_odds(self, log_t: Array, theta: Value) -> Array:
        return -np.exp(log_t) - log_failure(log_t)

    def _log_phi(self, U: Uniforms, theta: Value) -> Array:
        log_factor = log_failure(np.log(theta) + U.flip().derive(log_log))
        return log_hazard(log_factor, theta * U.log_v)

    def _log_dphi(self, U: Uniforms, theta: Value) -> Array:
        return (
            np.log(theta)
            + (theta - 1) * U.log_v
            - log_failure(np.log(theta) + U.flip().derive(log_log))
        )

    def _psi(self, log_t: Array, theta: Value) -> Uniforms:
        log_log_rest = log_hazard(log_failure(log_t), -np.exp(log_t))
        return from_log_log(log_log_rest - np.log(theta)).flip()

    def _drawn_log_u(self, log_t: Array, theta: Value) -> Array:
        return log1mexp(log_failure(log_t) / theta)

    def _log_frailty(self, n: int, rng: np.random.Generator, theta: Value) -> Array:
        """Sibuya's law: geometric, with a chance of success that is Beta(1 - beta, beta)."""
        logit = log_gamma_draws(1 / theta, n, rng) - log_gamma_draws(self._beta(theta), n, rng)
        return log_geometric_draws(log_log1p(logit), rng)

    def _frailty(self, theta: float) -> Frailty:
        alpha, beta = 1 / theta, self._beta(theta)

        def log_density(y: Array) -> Array:
            # V P(V) = alpha Gamma(V - alpha) / (Gamma(beta) Gamma(V)), a power of V far out.
            near = np.minimum(y, 40)
            log_ratio = np.log(special.poch(np.expm1(near) + beta, alpha)) + alpha * (y - near)
            return math.log(alpha) - math.lgamma(beta) - log_ratio

        return Frailty(log_density, np.array([0, 2, 3.4, 8, np.inf]), theta, is_discrete=True)

    def _tau(self, *values: Value) -> Value:
        (theta,) = values
        return self._beta(theta) * (1 - 4 / theta * np.polyval(_tau_series(), 1 - 2 / theta))

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        beta = self._beta(*values)
        return 0 * beta, -2 * np.expm1(-np.log(2) * beta)


def _summarise(U: Uniforms) -> tuple[Array, Array, Array, float]:
    """log(1 - u), its largest value and sum in each row, and the least of those largest values."""
    # The density is smooth at u = 0, so this changes nothing, and it spares the formulas 0 / 0.
    log_v = np.minimum(U.log_v, -1e-100)
    largest = log_v.max(axis=0)
    return log_v, largest, column_sum(log_v), float(largest.min(initial=0.0))


@cache
def _tau_series() -> Array:
    """The sum of 1 / (k (k + 1) (k - x)) over k >= 2 as a polynomial in x, highest power first."""
    coefficients = [0.5]
    for power in range(2, 54):
        coefficients.append(special.zeta(power, 2) - coefficients[-1])
    return np.array(coefficients[:0:-1])
