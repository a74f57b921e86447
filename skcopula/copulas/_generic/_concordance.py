"""Kendall's tau, Spearman's rho and tail dependence of a family that has no formula for them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ._numeric_rosenblatt import line_rule

if TYPE_CHECKING:
    from .._base import Copula


@cache
def _square_rule() -> tuple[Array, Array, Array]:
    """log u, log(1 - u) and weights of a rule whose nodes crowd at the edges and both diagonals."""
    outer, log_outer = line_rule(np.zeros((1, 1)))
    x = outer.logit.ravel()
    inner, log_inner = line_rule(np.array([-np.abs(x), 0 * x, np.abs(x)]))
    weights = np.exp(log_inner + log_outer.ravel())
    kept = weights > 1e-17
    U = Uniforms.from_logit(np.array([np.broadcast_to(x, kept.shape)[kept], inner.logit[kept]]))
    return U.log_u, U.log_v, weights[kept]


def _integral(integrand: Callable[..., Array], values: Sequence[Value]) -> Value:
    """The integral of `integrand(U, *values)` over the unit square, for each row's values."""
    log_u, log_v, weights = _square_rule()
    U = Uniforms(log_u=log_u, log_v=log_v)

    def one(*at: float) -> float:
        heights = integrand(U, *at)
        # A plain formula may fail at the nodes that lie nearest to the edges.
        return float(np.where((weights < 1e-10) & ~np.isfinite(heights), 0.0, heights) @ weights)

    return each_row(one, values)


def each_row(function: Callable[..., float], values: Sequence[Value]) -> Value:
    """A function of floats, applied once to each distinct row of values."""
    if not any(np.ndim(value) for value in values):
        return function(*values)
    distinct, index = np.unique(np.broadcast_arrays(*values), axis=1, return_inverse=True)
    return np.array([function(*row) for row in distinct.T])[index.ravel()]


def tau(family: Copula, values: Sequence[Value]) -> Value:
    """4 E C(U, V) - 1."""

    def integrand(U: Uniforms, *at: float) -> Array:
        return family._cdf(U, *at) * np.exp(family._log_density(U, *at))

    return np.clip(4 * _integral(integrand, values) - 1, -1, 1)


def spearman_rho(family: Copula, values: Sequence[Value]) -> Value:
    """12 times the integral of C(u, v) - u v."""

    def integrand(U: Uniforms, *at: float) -> Array:
        return family._cdf(U, *at) - U.u[0] * U.u[1]

    return np.clip(12 * _integral(integrand, values), -1, 1)


def tail_dependence(family: Copula, values: Sequence[Value]) -> tuple[Value, Value]:
    """The limit of a corner square's probability over its side, by Aitken's extrapolation."""
    sides = 2.0 ** np.array([-14, -19, -24])
    near, corner = Uniforms(np.array([sides, sides])), Uniforms(np.zeros((2, 3)))

    def limit(lower: Uniforms, upper: Uniforms, *at: float) -> float:
        first, second, third = family._probability(lower, upper, *at) / sides
        ratio = (third - second) / (second - first)
        rest = (third - second) * ratio / (1 - ratio) if 0 < ratio < 0.99 else 0.0
        return round(min(max(third + rest, 0.0), 1.0), 6)  # Further digits are only rounding.

    return (
        each_row(lambda *at: limit(corner, near, *at), values),
        each_row(lambda *at: limit(near.flip(), corner.flip(), *at), values),
    )


def solve_tau(family: Copula, target: float) -> dict[str, float]:
    """The value of the one free parameter that gives this tau."""
    given = family._given()
    free = [parameter for parameter in family._parameters_in(2) if given[parameter.name] is None]
    if len(free) != 1:
        raise ValueError(
            f"from_tau solves for one parameter, but {family!r} has {len(free)} without a value. "
            "Give the others by name."
        )
    (parameter,) = free
    link = parameter.open_link

    def excess(value: float) -> float:
        return float(family._tau(*{**given, parameter.name: np.float64(value)}.values())) - target

    ends = [e for e in (parameter.lower, parameter.upper) if math.isfinite(e)]
    seen = {end: excess(end) for end in ends if parameter.contains(end)}
    for end, gap in seen.items():
        if abs(gap) < 1e-12 and (target == 0 or abs(gap) < 1e-9 * abs(target)):
            return {parameter.name: float(end)}
    for distance in (0.5, 1, 2, 3, 4, 6, 8, 12, 16, 32, 64, *(2.0**k for k in range(8, 40, 2))):
        for value in (link.value(0.1 - distance), link.value(0.1 + distance)):
            if math.isfinite(value) and parameter.contains(value) and value not in seen:
                seen[value] = excess(value)
        points = sorted(value for value, gap in seen.items() if math.isfinite(gap))
        for a, b in pairwise(points):
            if seen[a] * seen[b] <= 0:
                return {parameter.name: float(brentq(excess, a, b, xtol=1e-15, rtol=1e-14))}
    reached = [family._sign * (gap + target) + 0.0 for gap in seen.values() if math.isfinite(gap)]
    raise ValueError(
        f"{family!r} has tau from {min(reached):.4g} to {max(reached):.4g} only; "
        f"got tau={family._sign * target}. Use another family, or other fixed values."
    )
