"""The maps of `_hazards.py` for jets, which keep a formula's digits in both tails."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import special

from . import _hazards as hazards
from . import _jets as jets
from ._arrays import Array, Value

_LARGEST = 300.0  # The square of exp(300), which a second derivative holds, is still finite.


def complement(log_log: Value) -> Value:
    """log(-log(1 - p)), from log(-log p)."""
    given = jets.value_of(log_log)
    x, log_q = np.exp(given), hazards.log_failure(given)
    value = np.where(-x < hazards.LINEAR, -x, np.log(-log_q))

    def derivatives() -> tuple[Array, Array]:
        ratio = np.exp(given - log_q)
        first = -ratio * np.exp(-x - value)
        return first, first * (1 - (ratio + first))

    return jets.apply(log_log, value, derivatives)


def log_failure(log_hazard: Value) -> Value:
    """log(1 - exp(-H)), given log H."""
    at = jets.value_of(log_hazard)
    value = hazards.log_failure(at)

    def derivatives() -> tuple[Array, Array]:
        first = np.exp(at - np.exp(at) - value)  # H / (exp(H) - 1)
        return first, first * (1 - np.exp(at - value))

    return jets.apply(log_hazard, value, derivatives)


def log_expm1(log_x: Value) -> Value:
    """log(exp(x) - 1), given log x."""
    return jets.exp(log_x) + log_failure(log_x)


def log_log1p(log_x: Value) -> Value:
    """log(log(1 + x)), given log x."""
    at = jets.value_of(log_x)
    value = hazards.log_log1p(at)

    def derivatives() -> tuple[Array, Array]:
        first = np.exp(special.log_expit(at) - value)
        return first, first * (special.expit(-at) - first)

    return jets.apply(log_x, value, derivatives)


def log_decay(x: Value) -> Value:
    """log((1 - exp(-x)) / x) for x >= 0, which is smooth through 0."""
    at = np.maximum(jets.value_of(x), 1e-300)

    def derivatives() -> tuple[Array, Array]:
        first, second = jets.log_exprel_derivatives(at)
        return first - 1, second

    return jets.apply(x, np.log(-np.expm1(-at) / at), derivatives)


def log_weighted_sum(*terms: tuple[Value, Value]) -> Value:
    """log(sum of weight * exp(exponent)) over (weight, exponent) pairs.

    A weight may be negative or 0. It stays outside the logarithm, so the derivatives are finite
    where it vanishes, as it does on the boundary of a parameter's range.
    """
    sizes = [np.log(np.abs(jets.value_of(weight))) + jets.value_of(x) for weight, x in terms]
    shift = reduce(np.fmax, sizes)
    scaled = []
    for weight, x in terms:
        term = jets.exp(x - np.maximum(shift, jets.value_of(x) - _LARGEST))
        scaled.append(term if isinstance(weight, float) and weight == 1 else weight * term)
    return jets.log(sum(scaled[1:], scaled[0])) + shift
