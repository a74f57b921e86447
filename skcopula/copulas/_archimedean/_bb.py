"""What BB1 and BB7 share (Joe and Hu, 1996): both are built on Clayton's generator.

A probability p is carried as its level, log(-log p), which keeps both of its tails. With
x = -log p, the generator is (exp(theta x) - 1) / theta, and it is carried as its logarithm.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._hazards import LINEAR, log_failure, log_log1p
from ...numerics._jets import Jet
from .._base import RotatableCopula
from .._generic._boxes import from_nearest_corner
from .._generic._defaults import likeliest
from .._generic._points import inside
from .._generic._row_likelihood import RowTerms

SEARCH_LIMIT = 1e6
"""Where a search gives up: tau is then within 1e-5 of 1."""


class BBCopula(RotatableCopula):
    """A pair copula with one parameter for each tail."""

    _is_exchangeable = True

    def __init__(
        self, theta: float | None = None, delta: float | None = None, rotation: int = 0
    ) -> None:
        self.theta = theta
        self.delta = delta
        self.rotation = rotation
        self._check()

    def _level(self, column: Uniforms) -> Array:
        """The level of u, or of 1 - u, in which the family's formula is written."""
        raise NotImplementedError

    def _level_slope(self, column: Uniforms) -> Array:
        """The derivative of `_level` in logit(u)."""
        raise NotImplementedError

    def _formula(self, first: Value, second: Value, theta: Value, delta: Value) -> Value:
        """The log-density at two levels. The arguments are arrays or jets."""
        raise NotImplementedError

    def _below_above(self, first: Uniforms, second: Uniforms, theta: Value, delta: Value) -> Array:
        """P(U <= first, V > second)."""
        raise NotImplementedError

    def _below(self, first: Uniforms, second: Uniforms, theta: Value, delta: Value) -> Array:
        """P(U <= first, V <= second)."""
        raise NotImplementedError

    def _above(self, first: Uniforms, second: Uniforms, theta: Value, delta: Value) -> Array:
        """P(U > first, V > second)."""
        raise NotImplementedError

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        first, second = U.columns
        return self._formula(self._level(first), self._level(second), *values)

    def _jet(self, levels: Sequence[Value], values: Sequence[Value]) -> tuple[Jet, RowDerivatives]:
        theta, delta = (jets.variable(value, a) for a, value in enumerate(values))
        jet = self._formula(levels[0], levels[1], theta, delta)
        hessian = [[jet.second[max(a, b), min(a, b)] for b in (0, 1)] for a in (0, 1)]
        return jet, RowDerivatives(jet.value, [jet.first[0], jet.first[1]], hessian)

    def _derivatives(self, U: Uniforms, *values: Value) -> RowDerivatives:
        return self._jet([self._level(column) for column in U.columns], values)[1]

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        levels = [Jet(self._level(c), {~j: self._level_slope(c)}) for j, c in enumerate(U.columns)]
        jet, (value, gradient, hessian) = self._jet(levels, values)
        slopes = [jet.first[~j] for j in (0, 1)]
        mixed = [[jet.second[a, ~j] for j in (0, 1)] for a in (0, 1)]
        return RowTerms(value, *map(np.array, (gradient, hessian, slopes, mixed)))

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        # Few rows can have several local maxima, and a fine grid on them costs little.
        steps = np.geomspace(0.05, 200, 16 if U.shape[1] <= 100 else 6)
        given = self._given()
        axes = [
            p.lower + steps if given[p.name] is None else [given[p.name]] for p in self.parameters
        ]
        return likeliest(self, U, weights, itertools.product(*axes))

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        first, second = inside(U).columns
        return self._below(first, second, *values)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        return from_nearest_corner(self._reflected_cdf, lower, upper, values)

    def _reflected_cdf(self, flips: Sequence[bool], U: Uniforms, *values: Value) -> Array:
        first, second = inside(U).flip(flips).columns
        if flips[0]:
            return (self._above if flips[1] else self._below_above)(second, first, *values)
        return (self._below_above if flips[1] else self._below)(first, second, *values)

    def _advice(self, name: str, end: str, dim: int) -> str:
        if end == "upper":
            return super()._advice(name, end, dim)
        return (
            f"This is the '{self._simpler(name)}{int(self.rotation) or ''}' copula, which has one "
            "parameter fewer: use it instead. If both parameters are at their lower ends, the "
            "dependence may have the other sign: use rotation={} or {}.".format(*self._opposites)
        )

    def _simpler(self, name: str) -> str:
        """The family that is left when this parameter is at its lower end."""
        raise NotImplementedError


def complement(at: Value) -> Value:
    """The level of 1 - p, from the level of p."""
    given = jets.value_of(at)
    x, log_q = np.exp(given), log_failure(given)
    value = np.where(-x < LINEAR, -x, np.log(-log_q))

    def derivatives() -> tuple[Array, Array]:
        ratio = np.exp(given - log_q)
        slope = -ratio * np.exp(-x - value)
        return slope, slope * (1 - (ratio + slope))

    return jets.apply(at, value, derivatives)


def generator(at: Value, theta: Value) -> Value:
    """The logarithm of Clayton's generator at a level; at theta = 0 it is the level itself."""
    return at + jets.log_exprel(theta * jets.exp(at))


def inverse_generator(log_s: Value, theta: Value) -> Value:
    """The level at which `generator` is log s: log(log(1 + theta s) / theta)."""
    at, rate = jets.value_of(log_s), jets.value_of(theta)
    log_rate = np.log(rate)
    value = np.where(at + log_rate < LINEAR, at, log_log1p(at + log_rate) - log_rate)
    if not isinstance(theta, Jet):
        return value
    # Implicit differentiation of `generator`, which has no 0 / 0 at theta = 0.
    x = np.exp(value)
    z = np.maximum(rate * x, 1e-300)
    slope, curvature = jets.log_exprel_derivatives(z)
    g = -np.expm1(-z) / z
    gx, fall = g * x, np.exp(-z) - g
    second = {(0, 0): g * fall, (1, 0): g * gx * (slope - 1), (1, 1): gx * gx * (slope - curvature)}
    return jets.chain(value, (log_s, theta), (g, -gx * slope), second)


def log_affine(weight: Value, factor: Value, log_x: Value) -> Value:
    """log(weight + factor x), for a weight >= 0 and an x that may overflow."""
    shift = np.maximum(np.log(jets.value_of(weight)), jets.value_of(log_x))
    scale = np.exp(np.minimum(-shift, 700))
    return jets.log(weight * scale + factor * jets.exp(log_x - shift)) + shift


def norm_shortfall(log_ratio: Array, power: Value) -> Array:
    """1 - (a**power + b**power)**(1 / power) / (a + b), from log(a / b); exact near power 1."""
    log_p, log_q = -np.logaddexp(0, log_ratio), -np.logaddexp(0, -log_ratio)
    change = sum(np.exp(share) * np.expm1((power - 1) * share) for share in (log_p, log_q))
    total = np.where(change > -0.5, np.log1p(change), np.logaddexp(power * log_p, power * log_q))
    return -np.expm1(total / power)
