"""Arrays that carry their exact derivatives through a formula, by the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._arrays import Value


class Jet:
    """A value with its derivatives in numbered variables; those that are zero are left out.

    Parameters are numbered from 0 and data below 0. `second[a, b]` is kept for a >= b only, and
    not for two data variables, which no likelihood needs. The functions of this module also take
    plain arrays, and then do no work on derivatives: one formula serves for both.
    """

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None  # So that `array * jet` comes to `__rmul__`.

    def __init__(
        self,
        value: Value,
        first: dict[int, Value],
        second: dict[tuple[int, int], Value] | None = None,
    ) -> None:
        self.value, self.first, self.second = value, first, second or {}

    def __add__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        first, second = dict(self.first), dict(self.second)
        for key, term in other.first.items():
            _add(first, key, term)
        for pair, term in other.second.items():
            _add(second, pair, term)
        return Jet(self.value + other.value, first, second)

    def __mul__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return chain(self.value * other, (self,), (other,), {})
        slopes = other.value, self.value
        return chain(self.value * other.value, (self, other), slopes, {(1, 0): _ONE})

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Value) -> Jet:
        return self + -other

    def __rsub__(self, other: Value) -> Jet:
        return -self + other

    def __rtruediv__(self, other: Value) -> Jet:
        inverse = 1 / self.value
        return apply(self, inverse, lambda: (-(inverse**2), 2 * inverse**3)) * other

    __radd__ = __add__
    __rmul__ = __mul__


_ONE = 1.0


def variable(value: Value, number: int) -> Jet:
    """The variable with this number, at this value."""
    return Jet(value, {number: _ONE})


def value_of(x: Value) -> Value:
    """The value alone, of a jet or an array."""
    return x.value if isinstance(x, Jet) else x


def _add(terms: dict[Any, Value], key: Any, term: Value) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _times(a: Value, b: Value) -> Value:
    return b if a is _ONE else a if b is _ONE else a * b


def chain(
    value: Value,
    arguments: Sequence[Jet],
    slopes: Sequence[Value],
    curvatures: dict[tuple[int, int], Value],
) -> Jet:
    """A function of jets, from its derivatives in its arguments; `curvatures[i, j]` has i >= j."""
    first: dict[int, Value] = {}
    second: dict[tuple[int, int], Value] = {}
    for x, slope in zip(arguments, slopes):
        for a, term in x.first.items():
            _add(first, a, _times(slope, term))
        for pair, term in x.second.items():
            _add(second, pair, _times(slope, term))
    for (i, j), curvature in curvatures.items():
        for left, right in [(i, j)] if i == j else [(i, j), (j, i)]:
            for a, along_a in arguments[left].first.items():
                if a >= 0:
                    factor = _times(curvature, along_a)
                    for b, along_b in arguments[right].first.items():
                        if b <= a:
                            _add(second, (a, b), _times(factor, along_b))
    return Jet(value, first, second)


def apply(x: Value, value: Value, derivatives: Callable[[], tuple[Value, Value]]) -> Value:
    """A function of x with this value. Its two derivatives are asked for only if x is a jet."""
    if not isinstance(x, Jet):
        return value
    slope, curvature = derivatives()
    return chain(value, (x,), (slope,), {(0, 0): curvature})


def exp(x: Value) -> Value:
    """exp(x)."""
    value = np.exp(value_of(x))
    return apply(x, value, lambda: (value, value))


def log(x: Value) -> Value:
    """log(x)."""
    at = value_of(x)
    return apply(x, np.log(at), lambda: (1 / at, -1 / (at * at)))


def log_2cosh_half(x: Value) -> Value:
    """log(exp(x / 2) + exp(-x / 2))."""
    at = value_of(x)
    size = np.abs(at)
    small = np.exp(-size)
    value = size / 2 + np.log1p(small)
    return apply(x, value, lambda: (np.tanh(at / 2) / 2, small / (1 + small) ** 2))


def log_exprel(x: Value) -> Value:
    """log((exp(x) - 1) / x) for x >= 0, which is smooth through 0."""
    at = np.maximum(value_of(x), 1e-300)
    return apply(x, at + np.log(-np.expm1(-at) / at), lambda: log_exprel_derivatives(at))


def log_exprel_derivatives(x: Value) -> tuple[Value, Value]:
    """The two derivatives of `log_exprel`; near 0, where the formulas cancel, from the series."""
    far, near = np.maximum(x, 0.05), np.minimum(x, 0.05)
    inverse, ratio, square = 1 / far, -1 / np.expm1(-far), near * near
    slope = 0.5 + near * (1 / 12 - square * (1 / 720 - square / 30240))
    curvature = 1 / 12 - square * (1 / 240 - square / 6048)
    is_near = x < 0.05
    return (
        np.where(is_near, slope, ratio - inverse),
        np.where(is_near, curvature, inverse * inverse - ratio * (ratio - 1)),
    )
