"""The polynomials in the higher derivatives of the Gumbel, Joe and Frank generators.

The k-th derivative of each generator is a simple factor times Q_k(e, y) = sum_i b_ki(e) y^i, with
i < k and b_k0 = 1. Here e >= 0 measures dependence and y >= 0 depends on the point. Every b_ki is
a polynomial in e with positive coefficients, so nothing cancels in any dimension.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ...numerics._arrays import Array, Value
from ...numerics._hazards import log_sum

Recurrence = Callable[[int, Array], tuple[Value, Value]]
"""Gives (A, B) in b[k + 1, i] = A b[k, i] + (i - 1 + B e) b[k, i - 1], from k and i."""

_MOST_TABULATED = 80
# At e = 0 the derivative in e is a power of y, without bound. Its square must stay finite.
_LARGEST_DERIVATIVE = 1e100


class LogPolynomial(NamedTuple):
    """log Q, and its derivatives in e and in w = log y."""

    value: Array
    w: Array
    ww: Array
    e: Array
    ew: Array
    ee: Array


def log_polynomial(
    recurrence: Recurrence, dim: int, e: Value, y: Array, log_scale: Array | None
) -> Array:
    """log Q at y exp(log_scale)."""
    if log_scale is None and _is_safe(dim, e, y):
        return np.log(1 + (e * y if dim == 2 else _plain_sums(recurrence, dim, e, y, 1)[0]))
    return log_sum(_coefficients(recurrence, dim, e)[0] + _log_powers(dim, y, log_scale))


def expand_polynomial(
    recurrence: Recurrence, dim: int, e: Value, y: Array, log_scale: Array | None
) -> LogPolynomial:
    """log Q at y exp(log_scale), with two derivatives."""
    if log_scale is None and _is_safe(dim, e, y):
        if dim == 2:
            excess = e * y
            Q = 1 + excess
            w, in_e = excess / Q, y / Q
            return LogPolynomial(np.log(Q), w, w / Q, in_e, in_e / Q, -in_e * in_e)
        sums = _plain_sums(recurrence, dim, e, y, 6)
        Q, ratios = 1 + sums[0], sums[1:]
        value = np.log(Q)
        ratios /= Q
    else:
        value, ratios = _scaled_sums(recurrence, dim, e, y, log_scale)
    w, ww, in_e, ew, ee = ratios
    if isinstance(e, np.ndarray) or e < 1 / _LARGEST_DERIVATIVE:
        in_e = np.minimum(in_e, _LARGEST_DERIVATIVE)
    return LogPolynomial(value, w, ww - w * w, in_e, ew - in_e * w, ee - in_e * in_e)


def log_coefficients(recurrence: Recurrence, e: Value, derivatives: int = 0) -> Iterator[Array]:
    """For k = 1, 2, ...: the logs of b_ki and its derivatives in e, (1 + derivatives, k, n)."""
    e = np.atleast_1d(e)
    logs = np.full((1 + derivatives, 1, len(e)), -np.inf)
    logs[0] = 0
    log_orders = np.log(np.arange(1, 1 + derivatives))[:, None, None]
    for k in count(1):
        yield logs
        i = np.arange(k)[:, None]
        stay, rate = recurrence(k, i)
        with np.errstate(divide="ignore"):
            moved = logs + np.log(i + rate * e)
        moved[1:] = np.logaddexp(moved[1:], logs[:-1] + log_orders + np.log(rate))
        kept = logs + np.log(stay)
        inner = np.logaddexp(kept[:, 1:], moved[:, :-1])
        logs = np.concatenate([kept[:, :1], inner, moved[:, -1:]], axis=1)


def _is_safe(dim: int, e: Value, y: Array) -> bool:
    """Whether Q and its derivatives can be summed as they stand, without overflow."""
    if dim > _MOST_TABULATED:
        return False
    largest = max(1.0, e.max() if isinstance(e, np.ndarray) else e) * y.max(initial=1.0)
    bound = math.lgamma(dim) + dim + (dim - 1) * math.log(largest)
    return bound < (230 if dim < 20 else 450)


def _plain_sums(recurrence: Recurrence, dim: int, e: Value, y: Array, n_sums: int) -> Array:
    """The first `n_sums` of Q - 1 and the derivatives of Q in w, ww, e, ew and ee."""
    table, exponents = _table(recurrence, dim)
    powers = np.empty((dim - 1, len(y)))
    powers[0] = y
    for i in range(1, dim - 1):
        np.multiply(powers[i - 1], y, out=powers[i])
    if isinstance(e, np.ndarray) and e.ndim:
        return np.einsum("sin,in->sn", table[:n_sums] @ e ** exponents[:, None], powers)
    return (table[:n_sums] @ e**exponents) @ powers


@cache
def _table(recurrence: Recurrence, dim: int) -> tuple[Array, Array]:
    """The coefficients of y^i e^r in the six sums, of shape (6, dim - 1, dim), and each r."""
    powers = np.arange(dim, dtype=float)
    i = powers[:, None]
    b = np.zeros((dim, dim))
    b[0, 0] = 1
    for k in range(1, dim):
        stay, rate = recurrence(k, i)
        new = stay * b
        new[1:] += (i * b)[:-1]
        new[1:, 1:] += rate * b[:-1, :-1]
        b = new
    differentiate = np.diag(powers[1:], -1)
    in_e = b @ differentiate
    table = np.array([b, i * b, i * i * b, in_e, i * in_e, in_e @ differentiate])
    return table[:, 1:].copy(), powers


def _scaled_sums(
    recurrence: Recurrence, dim: int, e: Value, y: Array, log_scale: Array | None
) -> tuple[Array, Array]:
    """log Q, and the derivatives of Q over Q, from the logarithms of the terms."""
    logs = _coefficients(recurrence, dim, e) + _log_powers(dim, y, log_scale)
    largest = logs[0].max(axis=0)
    terms, in_e_terms, in_ee_terms = np.exp(
        np.minimum(logs - largest, math.log(_LARGEST_DERIVATIVE))
    )
    i, Q = np.arange(dim), terms.sum(axis=0)
    sums = [
        i @ terms,
        (i * i) @ terms,
        in_e_terms.sum(axis=0),
        i @ in_e_terms,
        in_ee_terms.sum(axis=0),
    ]
    return largest + np.log(Q), np.array(sums) / Q


def _log_powers(dim: int, y: Array, log_scale: Array | None) -> Array:
    log_y = np.log(y) if log_scale is None else np.log(y) + log_scale
    return np.arange(dim)[:, None] * np.maximum(log_y, -1e300)


def _coefficients(recurrence: Recurrence, dim: int, e: Value) -> Array:
    if isinstance(e, np.ndarray):
        return next(islice(log_coefficients(recurrence, e, 2), dim - 1, None))
    return _shared_coefficients(recurrence, dim, float(e))


@lru_cache(maxsize=16)
def _shared_coefficients(recurrence: Recurrence, dim: int, e: float) -> Array:
    """Kept because every block of rows asks for the same ones."""
    return _coefficients(recurrence, dim, np.array([e]))
