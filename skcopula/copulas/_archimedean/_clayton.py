"""The Clayton copula."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..._families._uniforms import Uniforms, summary
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value, take, total
from ...numerics._hazards import log_expm1, log_log1p, softplus
from ...numerics._rectangle._common import log_gamma_peak
from .._rotatable import RotatableCopula
from ._base import (
    NEAR_ZERO,
    Archimedean,
    Conditional,
    RankOne,
    column_sum,
    floored_log,
    from_log_log,
    log_gamma_draws,
    log_log,
    split_largest,
    theta_from,
)
from ._bb import generator, inverse_generator
from ._frailty import Frailty

# Below this theta, dividing by it three times would cost the Hessian too many digits.
_WEAK = 0.01


class Clayton(Archimedean, RotatableCopula):
    """The Clayton copula, (1 + sum_j (u_j^-theta - 1))^(-1/theta), with lower tail dependence.

    Parameters
    ----------
    theta : float, optional
        At least 0, which is independence. Estimated if None.
    rotation : {0, 90, 180, 270}, default=0
        180 moves the tail dependence to the upper tail. 90 and 270, in two dimensions, give
        negative dependence.

    Examples
    --------
    >>> from skcopula.copulas import Clayton
    >>> Clayton(theta=2).tau
    0.5
    """

    name = "clayton"
    parameters = (theta_from(0),)
    _independent = 0.0
    _rho_curve = (2.668, 12.416, 4.844)
    _pole_distance = 2.0

    def __init__(self, theta: float | None = None, rotation: int = 0) -> None:
        self.theta = theta
        self.rotation = rotation
        self._check()

    def _expand(self, U: Uniforms, theta: Value, depth: int) -> tuple[Any, ...]:
        # With l = -log u and -log C = max l + M,
        # log c = sum_k log(1 + k theta) + sum l - max l + theta sum (l - max l) - (1 + d theta) M.
        row, dim = summary(U, _summarise), U.shape[0]
        M = _excess(row, theta, depth % 3)
        terms = _combine(dim, theta, 1.0, row.other_sum, row.gap_sum, *M)
        if depth < 2:
            return terms

        power = 1 + dim * theta
        log_ratios = -(row.largest + M[0]) - U.log_u  # log(C / u)
        shares = np.exp(theta * log_ratios)
        dlogc_dlogit = (power * shares - (1 + theta)) * U.v
        if depth == 3:
            a = shares * U.v
            return (RankOne(-power * theta * a * U.v - dlogc_dlogit * U.u, power * theta, a),)
        mixed = (shares * (power * log_ratios + (dim - power * theta * M[1])) - 1) * U.v
        return *terms, dlogc_dlogit, mixed

    def _expand_sums(self, U: Uniforms, weights: Array | None, theta: Value) -> Sequence[float]:
        if np.ndim(theta):
            return super()._expand_sums(U, weights, theta)
        row, size = summary(U, _summarise), U.shape[1] if weights is None else weights.sum()
        parts = row.other_sum, row.gap_sum, *_excess(row, theta, 1)
        return _combine(U.shape[0], theta, size, *(total(part, weights) for part in parts))

    def _log_log_hfunc(self, first: Value, second: Value, theta: Value) -> Value:
        # h = (C / u)^(1 + theta), and C / u is the inverse generator at u^theta phi(v).
        log_s = generator(second, theta) - theta * jets.exp(first)
        return jets.log1p(theta) + inverse_generator(log_s, theta)

    def _log_phi(self, U: Uniforms, theta: Value) -> Array:
        return log_expm1(floored_log(theta) + U.derive(log_log))

    def _log_dphi(self, U: Uniforms, theta: Value) -> Array:
        return np.log(theta) - (1 + theta) * U.log_u

    def _psi(self, log_t: Array, theta: Value) -> Uniforms:
        return from_log_log(log_log1p(log_t) - floored_log(theta))

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        (theta,) = values
        if np.ndim(theta) or not NEAR_ZERO < theta < 10:
            return super()._draw(n, dim, rng, theta)
        # Here the frailty cannot underflow, so the logarithms are not needed.
        t = rng.standard_exponential((dim, n))
        if theta < 1:
            return Uniforms(log_u=np.log1p(t / rng.standard_gamma(1 / theta, n)) / -theta)
        t *= np.exp(theta * rng.standard_exponential(n)) / rng.standard_gamma(1 / theta + 1, n)
        t += 1  # This rounds 1 - u by less than the spacing of the random numbers.
        return Uniforms(log_u=np.log(t, out=t) * (-1 / theta))

    def _drawn_log_u(self, log_t: Array, theta: Value) -> Array:
        return softplus(log_t) / -np.maximum(theta, NEAR_ZERO)

    def _log_frailty(self, n: int, rng: np.random.Generator, theta: Value) -> Array:
        return log_gamma_draws(1 / np.maximum(theta, NEAR_ZERO), n, rng)

    def _frailty(self, theta: float) -> Frailty:
        peak = log_gamma_peak(1 / theta)

        def log_density(y: Array) -> Array:
            series = y * y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120)))
            return peak - np.where(np.abs(y) < 1e-3, series, np.expm1(y) - y) / theta

        steps = math.sqrt(theta) * np.array([3.0, 9.0, 60.0])
        breaks = np.r_[-np.inf, -steps[::-1], 0, np.log1p(steps + steps * steps / 2)]
        return Frailty(log_density, breaks, max(theta, 1.0), -math.log(theta))

    def _coefficients(self, theta: Value) -> Iterator[Array]:
        """log(k + 1 / theta): the k-th derivative of psi is that power of 1 / (1 + t)."""
        return (np.log1p(k * theta) - floored_log(theta) for k in count(1))

    def _conditional(self, coefficients: Array, log_t: Array, theta: Value) -> Conditional:
        def mixture(log_s: Array, rows: Any) -> tuple[Array, Array]:
            log_hazard = take(coefficients, rows) + log_log1p(log_s - softplus(log_t[rows]))
            return np.zeros((1, 1)), log_hazard[None]

        return mixture

    def _conditional_quantile(
        self, coefficients: Array, log_t: Array, w: Uniforms, theta: Value
    ) -> Array:
        return softplus(log_t) + log_expm1(w.derive(log_log) - coefficients)

    def _tau(self, *values: Value) -> Value:
        (theta,) = values
        return theta / (theta + 2)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        return {"theta": 2 * tau / (1 - tau)}

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        (theta,) = values
        return 0.5 ** (1 / np.maximum(theta, NEAR_ZERO)), 0 * theta


class _Rows(NamedTuple):
    """Each row's l = -log u: the largest, the others, and the others less the largest."""

    largest: Array
    others: Array
    other_sum: Array
    gaps: Array
    gap_sum: Array


def _summarise(U: Uniforms) -> _Rows:
    largest, others = split_largest(-U.log_u)
    gaps = others - largest
    return _Rows(largest, others, column_sum(others), gaps, column_sum(gaps))


def _combine(
    dim: int, theta: Value, size: float, other_sum: Value, gap_sum: Value, *M: Value
) -> tuple[Value, ...]:
    """The log-density with as many derivatives as M has: of each row, or of a sum of `size`."""
    power, (constant, first, second) = 1 + dim * theta, _log_rising(theta, dim)
    value = other_sum + theta * gap_sum - power * M[0] + size * constant
    if len(M) == 1:
        return (value,)
    gradient = gap_sum - dim * M[0] - power * M[1] + size * first
    return value, gradient, size * second - 2 * dim * M[1] - power * M[2]


def _log_rising(theta: Value, dim: int) -> tuple[Value, Value, Value]:
    """The sum of log(1 + k theta) over k < dim, with two derivatives."""
    log1p = np.log1p if isinstance(theta, np.ndarray) else math.log1p
    value = first = second = 0.0
    for k in range(1, dim):
        ratio = k / (1 + k * theta)
        value, first, second = value + log1p(k * theta), first + ratio, second - ratio**2
    return value, first, second


def _excess(row: _Rows, theta: Value, depth: int) -> list[Array]:
    """M = -log C - max l, and from depth 1 its two derivatives in theta."""
    is_weak = (theta.min(initial=1.0) if isinstance(theta, np.ndarray) else theta) < _WEAK
    powers = np.exp(theta * row.gaps)
    ones = len(powers) * np.exp(-theta * row.largest)
    if is_weak:
        rest = -column_sum(powers * np.expm1(-theta * row.others))
    else:
        rest = column_sum(powers) - ones
    M = [np.log1p(rest) / theta]
    if depth:
        share = 1 / (1 + rest)
        powers *= row.gaps
        ones *= row.largest
        mean = (column_sum(powers) + ones) * share
        variance = (column_sum(powers * row.gaps) - ones * row.largest) * share - mean * mean
        M.append((mean - M[0]) / theta)
        M.append((variance - 2 * M[1]) / theta)
    if is_weak:
        near = np.flatnonzero(theta * (row.largest + row.other_sum) < 0.01)
        series = _excess_series(row.largest[near], row.others[:, near], take(theta, near))
        for exact, summed in zip(M, series):
            exact[near] = summed
    return M


def _excess_series(largest: Array, others: Array, theta: Value) -> tuple[Array, Array, Array]:
    """M and its derivatives from the power series of log(1 + sum expm1(theta l)) in theta."""
    n_terms = 9 if np.any(theta) else 3
    values = np.vstack([largest, others])
    moments, logs = np.empty((2, n_terms, len(largest)))
    powers = np.ones_like(values)
    for r in range(n_terms):
        # The coefficients of theta^r in the derivative of the sum, and then of its logarithm.
        powers *= values
        moments[r] = column_sum(powers) / math.factorial(r)
        earlier = moments[:r] / np.arange(1, r + 1)[:, None]
        logs[r] = moments[r] - np.einsum("in,in->n", logs[:r][::-1], earlier)
    logs[0] = column_sum(others)
    value = first = half_curvature = np.zeros(len(largest))
    for r in reversed(range(n_terms)):
        half_curvature = half_curvature * theta + first
        first = first * theta + value
        value = value * theta + logs[r] / (r + 1)
    return value, first, 2 * half_curvature
