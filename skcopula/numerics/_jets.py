"""Arrays that carry their exact derivatives through a formula, by the chain rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from ._arrays import Value

FIRST, MIXED, SECOND = 1, 2, 3
"""What a jet carries: first derivatives; also the second ones in a parameter; or all of both."""

_ONE = 1.0


class Jet:
    """A value with its derivatives in numbered variables; those that are zero are left out.

    Parameters are numbered from 0 and data below 0. `second[a, b]` is kept for a >= b only, and
    as far as `order` asks. The functions of this module also take plain arrays, and then do no
    work on derivatives: one formula serves for both.
    """

    __slots__ = ("first", "order", "second", "value")
    __array_ufunc__ = None  # So that `array * jet` comes to `__rmul__`.

    def __init__(
        self,
        value: Value,
        first: dict[int, Value],
        second: dict[tuple[int, int], Value] | None = None,
        order: int = MIXED,
    ) -> None:
        self.value, self.first, self.second, self.order = value, first, second or {}, order

    def derivative(self, a: int, b: int | None = None) -> Value:
        """The derivative in one variable or in two, in the shape of the value."""
        term = self.first.get(a, 0.0) if b is None else self.second.get((max(a, b), min(a, b)), 0.0)
        return np.broadcast_to(term, np.shape(self.value))

    def __add__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second, self.order)
        return chain(self.value + other.value, (self, other), (_ONE, _ONE), {})

    def __sub__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.first, self.second, self.order)
        first, second = _difference(self.first, other.first), _difference(self.second, other.second)
        return Jet(self.value - other.value, first, second, max(self.order, other.order))

    def __mul__(self, other: Value) -> Jet:
        if not isinstance(other, Jet):
            return chain(self.value * other, (self,), (other,), {})
        gradient = other.value, self.value
        return chain(self.value * other.value, (self, other), gradient, {(1, 0): _ONE})

    def __truediv__(self, other: Value) -> Jet:
        return self * (1 / other)

    def __neg__(self) -> Jet:
        return self * -1.0

    def __rsub__(self, other: Value) -> Jet:
        return -self + other

    def __rtruediv__(self, other: Value) -> Jet:
        inverse = 1 / self.value
        result = apply(self, inverse, lambda: (-(inverse**2), 2 * inverse**3))
        return result if isinstance(other, int) and other == 1 else result * other

    def __pow__(self, power: float) -> Jet:
        x, p = self.value, power
        return apply(self, x**p, lambda: (p * x ** (p - 1), p * (p - 1) * x ** (p - 2)))

    __radd__ = __add__
    __rmul__ = __mul__


def variable(value: Value, number: int, order: int = MIXED) -> Jet:
    """The variable with this number, at this value."""
    return Jet(value, {number: _ONE}, order=order)


def value_of(x: Value) -> Value:
    """The value alone, of a jet or an array."""
    return x.value if isinstance(x, Jet) else x


def _add(terms: dict[Any, Value], key: Any, term: Value) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _difference(left: dict[Any, Value], right: dict[Any, Value]) -> dict[Any, Value]:
    return left | {key: left[key] - term if key in left else -term for key, term in right.items()}


def _times(a: Value, b: Value) -> Value:
    return b if a is _ONE else a if b is _ONE else a * b


def chain(
    value: Value,
    arguments: Sequence[Value],
    gradient: Sequence[Value],
    hessian: dict[tuple[int, int], Value],
) -> Jet:
    """A function of jets and arrays, from its derivatives in them; `hessian[i, j]` has i >= j."""
    first: dict[int, Value] = {}
    second: dict[tuple[int, int], Value] = {}
    order = FIRST
    for x, derivative in zip(arguments, gradient):
        if isinstance(x, Jet):
            order = max(order, x.order)
            for a, term in x.first.items():
                _add(first, a, _times(derivative, term))
            for pair, term in x.second.items():
                _add(second, pair, _times(derivative, term))
    for (i, j), curvature in hessian.items() if order > FIRST else ():
        if not (isinstance(arguments[i], Jet) and isinstance(arguments[j], Jet)):
            continue
        for left, right in [(i, j)] if i == j else [(i, j), (j, i)]:
            for a, along_a in arguments[left].first.items():
                if a >= 0 or order == SECOND:
                    factor = _times(curvature, along_a)
                    for b, along_b in arguments[right].first.items():
                        if b <= a:
                            _add(second, (a, b), _times(factor, along_b))
    return Jet(value, first, second, order)


def apply(x: Value, value: Value, derivatives: Callable[[], tuple[Value, Value]]) -> Value:
    """A function of x with this value. Its two derivatives are asked for only if x is a jet."""
    if not isinstance(x, Jet):
        return value
    first, second = derivatives()
    return chain(value, (x,), (first,), {(0, 0): second})


def where(condition: Value, x: Value, y: Value) -> Value:
    """`np.where`. What is not chosen may be infinite or NaN, and so may its derivatives."""
    if not isinstance(x, Jet) and not isinstance(y, Jet):
        return np.where(condition, x, y)
    x, y = (z if isinstance(z, Jet) else Jet(z, {}, order=FIRST) for z in (x, y))
    first, second = (
        {key: np.where(condition, a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}
        for a, b in ((x.first, y.first), (x.second, y.second))
    )
    return Jet(np.where(condition, x.value, y.value), first, second, max(x.order, y.order))


def exp(x: Value) -> Value:
    """exp(x)."""
    value = np.exp(value_of(x))
    return apply(x, value, lambda: (value, value))


def expm1(x: Value) -> Value:
    """exp(x) - 1."""
    at = value_of(x)
    return apply(x, np.expm1(at), lambda: (np.exp(at),) * 2)


def log(x: Value) -> Value:
    """log(x)."""
    at = value_of(x)
    return apply(x, np.log(at), lambda: (1 / at, -1 / (at * at)))


def log1p(x: Value) -> Value:
    """log(1 + x)."""
    at = value_of(x)
    return apply(x, np.log1p(at), lambda: (1 / (1 + at), -1 / (1 + at) ** 2))


def softplus(x: Value) -> Value:
    """log(1 + exp(x))."""
    at = value_of(x)
    small = np.exp(-np.abs(at))

    def derivatives() -> tuple[Value, Value]:
        larger = 1 / (1 + small)
        return np.where(at > 0, 1.0, small) * larger, small * larger * larger

    return apply(x, np.maximum(at, 0) + np.log1p(small), derivatives)


def log_ndtr(x: Value) -> Value:
    """The logarithm of the standard normal CDF."""
    at = value_of(x)

    def derivatives() -> tuple[Value, Value]:
        ratio = math.sqrt(2 / math.pi) / special.erfcx(-at / math.sqrt(2))  # phi / Phi
        return ratio, -ratio * (at + ratio)

    return apply(x, special.log_ndtr(at), derivatives)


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
    first = 0.5 + near * (1 / 12 - square * (1 / 720 - square / 30240))
    second = 1 / 12 - square * (1 / 240 - square / 6048)
    is_near = x < 0.05
    return (
        np.where(is_near, first, ratio - inverse),
        np.where(is_near, second, inverse * inverse - ratio * (ratio - 1)),
    )
