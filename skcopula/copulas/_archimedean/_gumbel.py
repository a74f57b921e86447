"""The Gumbel copula."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._families._uniforms import Uniforms, summary
from ...numerics import _jets as jets
from ...numerics import _log_jets as log_jets
from ...numerics._arrays import Array, Value, take
from ...numerics._hazards import log_expm1, log_log1p
from ...numerics._stable import LogStable, scaled_exponential_roots
from .._generic._boxes import widths
from .._rotatable import RotatableCopula
from ._base import (
    Archimedean,
    Conditional,
    RankOne,
    column_sum,
    dlog_log,
    from_log_log,
    log_log,
    polynomial_weights,
    split_largest,
    theta_from,
)
from ._bb import log_affine
from ._frailty import Frailty
from ._generator_polynomial import expand_polynomial, log_coefficients, log_polynomial

_NEARLY_ONE = 1 + 1e-8


class Gumbel(Archimedean, RotatableCopula):
    """The Gumbel copula, exp(-(sum_j (-log u_j)^theta)^(1/theta)), with upper tail dependence.

    Parameters
    ----------
    theta : float, optional
        At least 1, which is independence. Estimated if None.
    rotation : {0, 90, 180, 270}, default=0
        180 moves the tail dependence to the lower tail. 90 and 270, in two dimensions, give
        negative dependence.

    Examples
    --------
    >>> from skcopula.copulas import Gumbel
    >>> Gumbel(theta=4).tau
    0.75
    """

    name = "gumbel"
    aliases = ("gumbel_hougaard",)
    parameters = (theta_from(1),)
    _independent = 1.0
    _rho_curve = (1.332, 0.752, 0.622)
    _pole_distance = 0.0

    def __init__(self, theta: float | None = None, rotation: int = 0) -> None:
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _expand(self, U: Uniforms, theta: Value, depth: int) -> tuple[Any, ...]:
        # With l = -log u and x the theta-norm of l,
        # log c = sum l - x + (theta - 1) sum log(l / x) + log Q(theta - 1, 1 / x).
        row, dim, excess = summary(U, _summarise), U.shape[0], theta - 1
        powers = np.exp(theta * row.gaps)
        rest = column_sum(powers)
        log_ratio = np.log1p(rest) / theta  # log(x / max l)
        growth = np.expm1(log_ratio)
        x = row.largest * (1 + growth)
        y, log_scale = (1 / x, None) if row.is_plain else (1 / (1 + growth), -row.log_largest)
        log_ratios = row.gap_sum - dim * log_ratio
        value = row.others - row.largest * growth + excess * log_ratios
        if depth == 0:
            return (value + log_polynomial(_recurrence, dim, excess, y, log_scale),)

        Q = expand_polynomial(_recurrence, dim, excess, y, log_scale)
        share = 1 / (1 + rest)
        powers *= row.gaps
        mean = column_sum(powers) * share
        variance = column_sum(powers * row.gaps) * share - mean * mean
        dlog_x = (mean - log_ratio) / theta  # d log x / d theta
        d2log_x = (variance - 2 * dlog_x) / theta
        elasticity = x + excess * dim + Q.w  # -d log c / d log x
        cross = Q.ew + dim
        delasticity = (x - Q.ww) * dlog_x + cross
        value += Q.value
        gradient = log_ratios + Q.e - elasticity * dlog_x
        hessian = Q.ee - (delasticity + cross) * dlog_x - elasticity * d2log_x
        if depth == 1:
            return value, gradient, hessian

        gaps = U.derive(log_log) - row.log_largest
        shares = np.exp(theta * gaps) * share
        dlog_l = U.derive(dlog_log)
        dlogc_dlogit = (excess - U.log_u - elasticity * shares) * dlog_l
        if depth == 3:
            diagonal = (-U.log_u - theta * elasticity * shares) * dlog_l * dlog_l - dlogc_dlogit * (
                U.u + dlog_l
            )
            return (RankOne(diagonal, theta * elasticity - x + Q.ww, shares * dlog_l),)
        mixed = (1 - shares * (elasticity * gaps + (delasticity - elasticity * mean))) * dlog_l
        return value, gradient, hessian, dlogc_dlogit, mixed

    def _log_log_hfunc(self, first: Value, second: Value, theta: Value) -> Value:
        # With l = -log u and r = log(x / l), -log h = l expm1(r) + (theta - 1) r.
        log_r = log_jets.log_log1p(theta * (second - first)) - jets.log(theta)
        return log_r + log_affine(theta - 1, 1.0, first + jets.log_exprel(jets.exp(log_r)))

    def _conditional_quantile(
        self, coefficients: Array, log_t: Array, w: Uniforms, theta: Value
    ) -> Array:
        log_x, log_hazard = log_t / theta, w.derive(log_log)
        if len(coefficients) > 1 or min(log_x.min(initial=0), log_hazard.min(initial=0)) < -300:
            return super()._conditional_quantile(coefficients, log_t, w, theta)
        # x expm1(r) + (theta - 1) r is convex, so Newton's steps fall to the root from above.
        x, hazard, excess = np.exp(log_x), -w.log_u, theta - 1
        r = np.minimum(np.log1p(hazard / x), hazard / (x + excess))
        for _ in range(100):
            growth = x * np.expm1(r)
            step = (growth + excess * r - hazard) / (growth + x + excess)
            r = r - step
            if not (step > 1e-9 * r).any():
                break
        return log_t + log_expm1(np.log(theta * r))

    def _log_phi(self, U: Uniforms, theta: Value) -> Array:
        return theta * U.derive(log_log)

    def _log_dphi(self, U: Uniforms, theta: Value) -> Array:
        return np.log(theta) + (theta - 1) * U.derive(log_log) - U.log_u

    def _psi(self, log_t: Array, theta: Value) -> Uniforms:
        return from_log_log(log_t / theta)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        with np.errstate(all="ignore"):
            return Uniforms(log_u=-scaled_exponential_roots(values[0], dim, n, rng))

    def _frailty(self, theta: float) -> Frailty:
        return _stable_frailty(theta)

    def _mixed_probability(self, lower: Uniforms, upper: Uniforms, theta: float) -> Array:
        if theta >= _NEARLY_ONE:
            return super()._mixed_probability(lower, upper, theta)
        # The stable law is too narrow to tabulate here, and the probability is linear in theta.
        share = (theta - 1) / (_NEARLY_ONE - 1)
        beyond = super()._mixed_probability(lower, upper, _NEARLY_ONE)
        return share * beyond + (1 - share) * widths(lower, upper).prod(axis=0)

    def _coefficients(self, theta: Value) -> Iterator[Array]:
        return (logs[0] for logs in log_coefficients(_recurrence, theta - 1))

    def _conditional(self, coefficients: Array, log_t: Array, theta: Value) -> Conditional:
        k, log_x = len(coefficients), log_t / theta
        log_weights = polynomial_weights(coefficients, -log_x)
        log_decays = np.log(k * (theta - 1) + np.arange(k)[:, None]) + np.zeros_like(log_t)

        def mixture(log_s: Array, rows: Any) -> tuple[Array, Array]:
            # When log x grows by r, term i falls by exp(-x expm1(r) - (k (theta - 1) + i) r).
            log_r = log_log1p(log_s - log_t[rows]) - np.log(take(theta, rows))
            log_hazards = np.logaddexp(log_x[rows] + log_expm1(log_r), log_decays[:, rows] + log_r)
            return log_weights[:, rows], log_hazards

        return mixture

    def _tau(self, *values: Value) -> Value:
        (theta,) = values
        return (theta - 1) / theta

    def _solve_tau(self, tau: float) -> dict[str, float]:
        return {"theta": 1 / (1 - tau)}

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        tau = self._tau(*values)
        return 0 * tau, -2 * np.expm1(-np.log(2) * tau)


class _Rows(NamedTuple):
    """Each row's l = -log u: the largest, the sum of the others, and their logs less its log."""

    largest: Array
    log_largest: Array
    others: Array
    gaps: Array
    gap_sum: Array
    is_plain: bool


def _summarise(U: Uniforms) -> _Rows:
    log_largest, logs = split_largest(U.derive(log_log))
    largest, others = split_largest(-U.log_u)
    gaps, is_plain = logs - log_largest, bool(log_largest.min(initial=0.0) > -600)
    return _Rows(largest, log_largest, column_sum(others), gaps, column_sum(gaps), is_plain)


def _recurrence(k: int, i: Array) -> tuple[Value, Value]:
    return 1.0, k


@lru_cache(maxsize=64)  # With a theta for each row, every pass asks for the same few dozen.
def _stable_frailty(theta: float) -> Frailty:
    law = LogStable(theta)
    return Frailty(law.log_density, law.breaks, theta)
