"""Maps between a probability and its cumulative hazard, in logarithms from end to end.

They stay accurate where the probability, its complement or the hazard would underflow. Callers
silence NumPy: the branch that is not taken may divide by zero or overflow.
"""

from __future__ import annotations

import numpy as np

from ._arrays import Array, Value

# Below exp(-40), 1 - exp(-x), log(1 + x) and x are the same number.
LINEAR = -40.0
LOG_HALF = -float(np.log(2))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0, to 4e-15 at both ends."""
    with np.errstate(divide="ignore"):
        result = np.asarray(np.log(-np.expm1(x)))
    if len(far := np.flatnonzero(x < -3.5)):  # Near 1, the logarithm has lost its digits.
        result.put(far, np.log1p(-np.exp(np.take(x, far))))
    return result


def one_minus_exp(x: Array, exp_x: Array) -> Array:
    """1 - exp(x) for x <= 0, to 4e-15, given exp(x). Only where that cancels is expm1 called."""
    result, near = 1 - exp_x, np.flatnonzero(x > -0.03)
    result.put(near, -np.expm1(x.take(near)))
    return result


def log_failure(log_hazard: Value) -> Array:
    """log(1 - exp(-H)), given log H."""
    return np.where(log_hazard < LINEAR, log_hazard, log1mexp(-np.exp(log_hazard)))


def log_hazard(log_survival: Value, log_failure: Value) -> Array:
    """log(-log S), given log S and log(1 - S). Each need only be good where it is the smaller."""
    hazard = np.where(log_survival < LOG_HALF, -log_survival, -np.log1p(-np.exp(log_failure)))
    return np.where(log_failure < LINEAR, log_failure, np.log(hazard))


def softplus(x: Value) -> Array:
    """log(1 + exp(x))."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_log1p(log_x: Value) -> Array:
    """log(log(1 + x)), given log x."""
    return np.where(log_x < LINEAR, log_x, np.log(softplus(log_x)))


def log_expm1(log_x: Value) -> Array:
    """log(exp(x) - 1), given log x."""
    x = np.exp(log_x)
    return np.where(log_x < LINEAR, log_x, x + np.log(-np.expm1(-x)))


def log_sum(logs: Array) -> Array:
    """log(sum(exp(logs))) over the first axis; the terms may be infinite."""
    if len(logs) == 1:
        return logs[0]
    largest = logs.max(axis=0)
    shift = np.where(np.isfinite(largest), largest, 0.0)
    return shift + np.log(np.exp(logs - shift).sum(axis=0))
