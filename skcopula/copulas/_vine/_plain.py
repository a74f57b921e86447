"""A vine's log-density in plain arithmetic, for long tables.

The families' own formulas keep both tails, and compute the density and each h-function apart. The
textbook formulas here share their work and are four times as quick, but lose digits near 0 and 1.
A row that comes near either, in any tree, is left to the families' own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array
from .._archimedean._bb1 import BB1
from .._archimedean._bb6 import BB6
from .._archimedean._bb7 import BB7
from .._archimedean._bb8 import BB8
from .._archimedean._clayton import Clayton
from .._archimedean._frank import Frank
from .._archimedean._gumbel import Gumbel
from .._archimedean._joe import Joe
from .._base import Copula
from .._elliptical._gaussian import Gaussian
from .._extreme_value._tawn import Tawn
from ._construction import Column, Nodes
from ._forward_pass import Step

LEAST_ROWS = 1000
_MARGIN = 1e-5
"""Plain values this far from 0 and 1 keep 11 digits in both tails."""

Terms = tuple[Array, Array]
"""log c, and the (2, n) logs of dC/du and dC/dv. An Archimedean copula's are log |psi'(sum phi)|,
here B, plus each column's log |phi'|, here A."""


def _clayton(u: Array, theta: float) -> Terms:
    log_u = np.log(u)
    L, A = np.log(np.exp(-theta * log_u).sum(axis=0) - 1), -(1 + theta) * log_u
    logs = A - (1 / theta + 1) * L
    return logs[0] + A[1] - L + np.log1p(theta), logs


def _gumbel(u: Array, theta: float) -> Terms:
    x = -np.log(u)
    log_x = np.log(x)
    L = np.log(np.exp(theta * log_x).sum(axis=0))
    norm, A = np.exp(L / theta), (theta - 1) * log_x + x
    logs = A + ((1 / theta - 1) * L - norm)
    return logs[0] + A[1] - L + np.log(norm + (theta - 1)), logs


def _frank(u: Array, theta: float) -> Terms:
    g, whole = np.expm1(-theta * u), np.expm1(-theta)
    denominator = whole + g[0] * g[1]
    logs = np.log((g + 1) * g[::-1] / denominator)
    return np.log(-theta * whole / np.square(denominator)) - theta * (u[0] + u[1]), logs


def _bb1(u: Array, theta: float, delta: float) -> Terms:
    log_u = np.log(u)
    log_x = np.log(np.expm1(-theta * log_u))
    L = np.log(np.exp(delta * log_x).sum(axis=0))
    norm, A = np.exp(L / delta), (delta - 1) * log_x - (theta + 1) * log_u
    log_sum = np.log(1 + norm)
    logs = A + ((1 / delta - 1) * L - (1 / theta + 1) * log_sum)
    factor = theta * (delta - 1) + (theta * delta + 1) * norm
    return logs[0] + A[1] - L - log_sum + np.log(factor), logs


def _bb6(u: Array, theta: float, delta: float) -> Terms:
    log_v = np.log(1 - u)
    x = -np.log1p(-np.exp(theta * log_v))
    log_x = np.log(x)
    L = np.log(np.exp(delta * log_x).sum(axis=0))
    norm, A = np.exp(L / delta), (delta - 1) * log_x + x + (theta - 1) * log_v
    w = -np.expm1(-norm)
    logs = A + ((1 / theta - 1) * np.log(w) + (1 / delta - 1) * L - norm)
    return logs[0] + A[1] - L + np.log(norm * (theta - 1 + w) / w + theta * (delta - 1)), logs


def _bb7(u: Array, theta: float, delta: float) -> Terms:
    log_v = np.log(1 - u)
    log_p = np.log1p(-np.exp(theta * log_v))
    L = np.log1p(np.expm1(-delta * log_p).sum(axis=0))
    w, A = -np.expm1(-L / delta), (theta - 1) * log_v - (delta + 1) * log_p
    logs = A + ((1 / theta - 1) * np.log(w) - (1 / delta + 1) * L)
    return logs[0] + A[1] - L + np.log((theta - 1) / w + (theta * delta + 1)), logs


def _bb8(u: Array, theta: float, delta: float = 1.0) -> Terms:
    log_v, least = np.log(1 - delta * u), (1 - delta) ** theta
    a = np.exp(theta * log_v)
    S = (a[0] + a[1] - a[0] * a[1] - least) / (1 - least)
    A, B = (theta - 1) * log_v, (1 / theta - 1) * np.log(S) - np.log1p(-least)
    return B + A[0] + A[1] + np.log(delta * (theta - 1) / S + delta), A + B + np.log(1 - a[::-1])


def _tawn(u: Array, psi1: float, psi2: float, theta: float) -> Terms:
    x, psi = -np.log(u), np.array([[psi1], [psi2]])
    logs = np.log(psi * x)
    log_norm = np.log(np.exp(theta * logs).sum(axis=0)) / theta
    norm, shares = np.exp(log_norm), psi * np.exp((theta - 1) * (logs - log_norm))
    slopes, log_ratio = 1 - psi + shares, psi1 * x[0] + psi2 * x[1] - norm  # log(C / (u v))
    mixed = slopes[0] * slopes[1] + (theta - 1) * shares[0] * shares[1] / norm
    return log_ratio + np.log(mixed), log_ratio - x[::-1] + np.log(slopes)


_FORMULAS: dict[type, tuple[Callable[..., Terms], float]] = {
    Clayton: (_clayton, 30),
    Gumbel: (_gumbel, 30),
    Frank: (_frank, 12),
    Joe: (_bb8, 30),
    BB1: (_bb1, 7),
    BB6: (_bb6, 7),
    BB7: (_bb7, 20),
    BB8: (_bb8, 20),
    Tawn: (_tawn, 30),
}
"""Each family's formula, and the largest value at which it neither overflows nor cancels."""


def _formula(copula: Any) -> Callable[[Array], Terms] | None:
    formula, largest = _FORMULAS.get(type(copula), (None, 0))
    values = copula._values()
    if formula is None or not all(0.01 <= abs(value) <= largest for value in values):
        return None
    if formula is _tawn and copula.rotation % 180:
        values = copula._exchanged(values)
    return lambda u: formula(u, *values)


def log_density(nodes: Nodes, n_rows: int) -> tuple[Array, Array]:
    """The log-density of rows of points, and which of the rows it cannot be trusted for."""
    result, is_doubtful = np.zeros(n_rows), np.zeros(n_rows, bool)

    def checked(u: Array) -> Array:
        if not (u.min() > _MARGIN and u.max() < 1 - _MARGIN):
            is_near = ~(np.abs(u - 0.5) < 0.5 - _MARGIN)
            is_doubtful[np.flatnonzero(is_near) % n_rows] = True
            u[is_near] = 0.5
        return u

    for step in nodes.vine.recursion.steps:
        copula: Copula = nodes.vine.copulas[step.edge]
        if type(copula) is Gaussian:
            result += _gaussian(nodes, step, copula._values()[0])
        elif (formula := _formula(copula)) is None:
            result += nodes.pair(step).log_density
        else:
            flips, columns = copula._flips(2), [nodes[node].U for node in step.inputs]
            value, logs = formula(
                checked(np.array([U.v if f else U.u for U, f in zip(columns, flips)]))
            )
            result += value
            for node, log_h, is_flipped in zip(step.outputs, logs[::-1], flips):
                if nodes.vine.recursion.is_read(node):
                    h = checked(np.exp(log_h))
                    nodes[node] = Column(Uniforms(v=h) if is_flipped else Uniforms(h))
    return result, is_doubtful | ~np.isfinite(result)


def _gaussian(nodes: Nodes, step: Step, corr: float) -> Array:
    x, y = (nodes[node].U.normal for node in step.inputs)
    deviation = np.sqrt((1 - corr) * (1 + corr))
    residuals = (x - corr * y) / deviation, (y - corr * x) / deviation
    nodes.update((node, Column(Uniforms(normal=z))) for node, z in zip(step.outputs, residuals))
    return (x * x - np.square(residuals[0])) / 2 - np.log(deviation)
