"""What the extreme-value copulas share: C(u, v) = exp(-l(x, y)), with x = -log u and y = -log v.

l(x, y) = (x + y) A(y / (x + y)), where A is Pickands' dependence function. A family gives the
derivatives of l, which depend on r = log(x / y) alone. By Euler's theorem l = x l_x + y l_y.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics import _jets as jets
from ...numerics._arrays import Array, Value
from ...numerics._log_jets import log_decay, log_weighted_sum
from .._formula import FormulaCopula
from .._generic._concordance import each_row

_STEP = 0.1
_OFFSETS = np.exp(np.arange(-36, 4, _STEP))
"""The trapezoid rule in log |r - centre| resolves a ridge of any width at the centre."""


class Derivative(NamedTuple):
    """log l_x, and log((1 - l_x) / weight), for the family's `_weight`."""

    log: Value
    log_deficit: Value


class ExtremeValueCopula(FormulaCopula):
    """A copula with C(u^k, v^k) = C(u, v)^k: the limit for componentwise maxima."""

    def _derivative(self, r: Value, *values: Value) -> Derivative:
        """l_x, at r = log(x / y)."""
        raise NotImplementedError

    def _log_curvature(self, r: Value, *values: Value) -> Value:
        """log(-y l_xy / weight), for `_formula`."""
        raise NotImplementedError

    def _weight(self, *values: Value) -> Value:
        """A factor of 1 - l_x and of l_xy that may be 0, and so is kept out of the logarithms."""
        return 1.0

    def _centre(self, *values: Value) -> Value:
        """The r around which the density gathers under strong dependence."""
        return 0.0

    def _derivatives_at(self, r: Value, *values: Value) -> tuple[Derivative, Derivative]:
        return self._derivative(r, *values), self._derivative(-r, *self._exchanged(values))

    def _gap(self, a: Value, b: Value, in_x: Derivative, in_y: Derivative, weight: Value) -> Value:
        """x + y - l, as a sum of positive terms. `a` is log x and `b` is log y."""
        return weight * (jets.exp(a + in_x.log_deficit) + jets.exp(b + in_y.log_deficit))

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        # c = C / (u v) (l_x l_y - l_xy)
        r, weight = first - second, self._weight(*values)
        in_x, in_y = self._derivatives_at(r, *values)
        return self._gap(first, second, in_x, in_y, weight) + log_weighted_sum(
            (1.0, in_x.log + in_y.log), (weight, self._log_curvature(r, *values) - second)
        )

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        # -log h = y l_y - log l_x - x (1 - l_x)
        in_x, in_y = self._derivatives_at(first - second, *values)
        weight, least = self._weight(*values), in_x.log_deficit - log_decay(-in_x.log)
        result = log_weighted_sum(
            (1.0, second + in_y.log), (weight, least), (-weight, in_x.log_deficit + first)
        )
        # The first and last terms are l - x >= 0, which may round below 0 far in a tail.
        is_lost = ~(jets.value_of(result) > -np.inf)
        return jets.where(is_lost, jets.log(weight) + least, result) if is_lost.any() else result

    def _at(
        self, first: Uniforms, second: Uniforms, *values: Value
    ) -> tuple[Array, Array, Derivative, Derivative]:
        a, b = self._log_log(first), self._log_log(second)
        return a, b, *self._derivatives_at(a - b, *values)

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        a, b, in_x, in_y = self._at(first, second, *values)
        return np.exp(-np.exp(a + in_x.log) - np.exp(b + in_y.log))

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        a, b, in_x, in_y = self._at(first, second, *values)
        excess = np.exp(b + in_y.log) - self._weight(*values) * np.exp(a + in_x.log_deficit)
        return -first.u * np.expm1(-np.maximum(excess, 0))  # u - C, with excess = l - x.

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        # (1 - u)(1 - v) + (C - u v)
        a, b, in_x, in_y = self._at(first, second, *values)
        gap = self._gap(a, b, in_x, in_y, self._weight(*values))
        return first.v * second.v - np.exp(first.log_u + second.log_u + gap) * np.expm1(-gap)

    def _on_simplex(self, *values: float) -> tuple[Array, Array, Array]:
        """The weights of a rule over x + y = 1, with 1 - A and 1 - l_x l_y at its nodes."""
        r, weight = self._centre(*values) + np.r_[-_OFFSETS, _OFFSETS], self._weight(*values)
        a, b = special.log_expit(r), special.log_expit(-r)
        in_x, in_y = self._derivatives_at(r, *values)
        deficit = weight * (np.exp(in_x.log_deficit) + np.exp(in_x.log + in_y.log_deficit))
        weights = _STEP * np.r_[_OFFSETS, _OFFSETS] * np.exp(a + b)
        return weights, self._gap(a, b, in_x, in_y, weight), deficit

    def _tau(self, *values: Value) -> Value:
        def one(*at: float) -> float:
            # 1 - 4 (the integral of C_u C_v) = the integral of 1 - l_x l_y / A^2
            weights, gap, deficit = self._on_simplex(*at)
            return float(weights @ ((deficit - gap * (2 - gap)) / (1 - gap) ** 2))

        return each_row(one, values)

    def _spearman_rho(self, *values: Value) -> Value:
        def one(*at: float) -> float:
            # The integral of 12 / (1 + A)^2 - 3
            weights, gap, _ = self._on_simplex(*at)
            return float(weights @ (3 * gap * (4 - gap) / (2 - gap) ** 2))

        return each_row(one, values)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        in_x, in_y = self._derivatives_at(np.float64(0), *values)
        upper = self._gap(0.0, 0.0, in_x, in_y, self._weight(*values))  # 2 - l(1, 1)
        return 0 * upper, upper


def positive(theta: Value, floor: float) -> Value:
    """A value that a formula divides by, raised to a floor below which the copula is the same."""
    is_low = jets.value_of(theta) < floor
    return jets.where(is_low, floor, theta) if np.any(is_low) else theta
