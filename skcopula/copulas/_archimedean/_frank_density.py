"""The log-density of the Frank copula and its derivatives, for theta >= 0."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._families._uniforms import Uniforms, summary
from ...numerics._arrays import Array, Value, total, weighted
from ...numerics._hazards import one_minus_exp
from ...numerics._jets import log_exprel_derivatives
from ._base import NEAR_ZERO, RankOne, column_sum
from ._discrete_frailty import core_value, expand_core, odds_of

WEAK = 1e-7
"""Below this the Hessian's formula loses more digits than its Taylor series does."""
MILD = (0.1, 200)
"""Between these the short formula for two columns neither cancels nor underflows."""


def _summarise(U: Uniforms) -> tuple[Array, Array]:
    """u, and its sum in each row."""
    # The density is smooth at u = 0, so this changes nothing, and it spares the formulas 0 / 0.
    u = np.maximum(U.u, 1e-100)
    return u, column_sum(u)


def expand(U: Uniforms, theta: Value, depth: int) -> tuple[Array, ...]:
    """`Frank._expand` for theta >= 0."""
    varies = isinstance(theta, np.ndarray)
    least, most = (theta.min(initial=1.0), theta.max(initial=0.0)) if varies else (theta, theta)
    if U.shape[0] == 2 and depth == 0 and least > MILD[0] and most < MILD[1]:
        return (_pair_density(U, theta),)
    if least >= WEAK:
        return by_formula(U, theta, depth, most > MILD[1])
    # The series is in theta times the gradient, which holds 2^(d - 1) prod u.
    product = np.exp(column_sum(U.log_u) + (U.shape[0] - 1) * math.log(2))
    is_near = theta * np.maximum(product, 1) < WEAK
    series = _by_series(U, product, theta, depth)
    if is_near.all():
        return series
    formula = by_formula(U, np.maximum(theta, NEAR_ZERO), depth, most > MILD[1])
    return tuple(np.where(is_near, near, far) for near, far in zip(series, formula))


def _pair_density(U: Uniforms, theta: Value) -> Array:
    """log(theta (1 - e(1)) e(u + v) / gap^2), with e(x) = exp(-theta x)."""
    (u, v), end = U.u, np.exp(-theta)
    first, second = np.exp(-theta * U.u)
    gap = first + second - first * second - end
    return np.log(theta * (1 - end)) - theta * (u + v) - 2 * np.log(gap)


def pair_sums(U: Uniforms, weights: Array | None, theta: float) -> tuple[float, float, float]:
    """The sum of `_pair_density` with two derivatives, in as few passes over the rows as can be."""
    (u, v), end = [column.u for column in U.columns], math.exp(-theta)
    first, second, u_sum = np.exp(-theta * u), np.exp(-theta * v), u + v
    both = first * second

    def combined() -> Array:
        """The gap; or, once its terms are multiplied by their exponents, a derivative of it."""
        result = first + second
        result -= both
        result -= end
        return result

    gap, ratios = combined(), []
    for _ in range(2):
        first *= u
        second *= v
        both *= u_sum
        ratios.append(combined())
        ratios[-1] /= gap
    # With g the gap, these are -g' / g and g'' / g.
    (gap_1, gap_2), odds = ratios, end / (1 - end)
    size, linear = len(u) if weights is None else weights.sum(), total(u_sum, weights)
    return (
        size * math.log(theta * (1 - end)) - theta * linear - 2 * total(np.log(gap), weights),
        size * (1 / theta + odds) - linear + 2 * total(gap_1, weights),
        2 * (weighted(gap_1, weights).dot(gap_1) - total(gap_2, weights))
        - size * (1 / theta**2 + odds / (1 - end)),
    )


def by_formula(U: Uniforms, theta: Value, depth: int, rescale: bool) -> tuple[Any, ...]:
    """`expand` away from 0. With `rescale`, 1 - h is held in units that cannot underflow."""
    # With p = 1 - exp(-theta) and h = p prod ((1 - exp(-theta u)) / p),
    # log c = (d - 1) log(theta / p) - theta sum u - log(1 - h) + log Q.
    (u, u_sum), others = summary(U, _summarise), U.shape[0] - 1
    p, exponents = -np.expm1(-theta), -theta * u
    decays, log_scale, end = np.exp(exponents), None, np.exp(-theta)
    rises = one_minus_exp(exponents, decays)
    if rescale:
        log_scale = exponents.max(axis=0)
        decays, end = np.exp(exponents - log_scale), np.exp(-theta - log_scale)
    # What cancels in `decays - end` is small beside the first complement, which 1 - h includes.
    factors, complements = rises * (1 / p), (decays - end) * (1 / p)
    factors[0], complements[0] = rises[0], decays[0]
    odds = odds_of(factors, complements, log_scale)
    value = others * np.log(theta / p) - theta * u_sum
    if depth == 0:
        return (value + core_value(odds, 1.0),)

    quotients = u / rises
    rates, end_rate = quotients * decays, others * end / p
    dlog_h, concavity = column_sum(rates) - end_rate, column_sum(rates * quotients) - end_rate / p
    core = expand_core(odds, 1.0, dlog_h, concavity)
    first, second = _log_scale_derivatives(theta, p)
    value += core.value
    gradient, hessian = core.gradient - u_sum + others * first, core.hessian + others * second
    if depth == 1:
        return value, gradient, hessian

    # The elasticity is d(log Q - log(1 - h)) / d log(h / (1 - h)).
    elasticity = odds.h + core.Q.w
    delasticity = odds.h * core.dlog_h + core.Q.ww * core.dlog_odds
    shares, du_dlogit = decays / (rises * odds.rest), u * U.v
    common = elasticity + theta * (delasticity - elasticity * core.dlog_rest)
    dlogc_dlogit = (shares * (theta * elasticity) - theta) * du_dlogit
    if depth == 3:
        a = theta * shares * du_dlogit  # d log(h / (1 - h)) / dlogit
        diagonal = dlogc_dlogit * (U.v - u) - elasticity * a * theta * du_dlogit / rises
        return (RankOne(diagonal, odds.h * (elasticity + np.exp(core.log_rest)) + core.Q.ww, a),)
    mixed = (shares * (common - quotients * (theta * elasticity)) - 1) * du_dlogit
    return value, gradient, hessian, dlogc_dlogit, mixed


def _log_scale_derivatives(theta: Value, p: Value) -> tuple[Value, Value]:
    """Two derivatives of log(theta / p)."""
    if isinstance(theta, np.ndarray) or theta < 0.05:
        first, second = log_exprel_derivatives(theta)
        return 1 - first, -second
    odds = math.exp(-theta) / p
    return 1 / theta - odds, odds / p - 1 / theta**2


def _by_series(U: Uniforms, product: Array, theta: Value, depth: int) -> tuple[Array, ...]:
    """The Taylor series at independence, where `product` is 2^(d - 1) prod u."""
    u, others = U.u, U.shape[0] - 1
    u_sum = column_sum(u)
    score = others / 2 - u_sum + product
    hessian = product * (others - u_sum + (2 * 0.75**others - 1) * product) - others / 12
    terms = (theta * (score + theta * hessian / 2), score + theta * hessian, hessian)
    if depth < 2:
        return terms[: 1 + 2 * depth]
    mixed = (product - u) * U.v
    return *terms, theta * mixed, mixed
