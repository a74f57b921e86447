"""The pair families' textbook formulas (Joe, 2014, chapter 4), in plain arithmetic.

The families' own formulas keep both tails, and compute the density and each h-function apart. These
share their work and are four times as quick, but lose digits near 0 and 1. They serve to screen
families, and to score the rows of a long table that stay away from 0 and 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...numerics._arrays import Array
from ...numerics._hazards import log1mexp
from .._archimedean._bb1 import BB1
from .._archimedean._bb6 import BB6
from .._archimedean._bb7 import BB7
from .._archimedean._bb8 import BB8
from .._archimedean._clayton import Clayton
from .._archimedean._frank import Frank
from .._archimedean._gumbel import Gumbel
from .._archimedean._joe import Joe
from .._extreme_value._galambos import Galambos
from .._extreme_value._husler_reiss import HuslerReiss
from .._extreme_value._tawn import Tawn

LEAST_VALUE = 0.01
"""The formulas divide by a parameter, and cancel if it is nearer to 0 than this."""


class Terms(NamedTuple):
    """log c; the logs of dC/du and dC/dv along the first axis; and C, computed on demand."""

    log_density: Array
    log_h: Array
    cdf: Callable[[], Array]


# In an Archimedean copula, C = psi(phi(u) + phi(v)). Below, L is about log(phi(u) + phi(v)), and A
# is each column's log |phi'|, so that log h = A + log |psi'|.


def _clayton(u: Array, theta: Array) -> Terms:
    log_u = np.log(u)
    L, A = np.log(np.exp(-theta * log_u).sum(axis=0) - 1), -(1 + theta) * log_u
    log_h = A - (1 / theta + 1) * L
    return Terms(log_h[0] + A[1] - L + np.log1p(theta), log_h, lambda: np.exp(-L / theta))


def _gumbel(u: Array, theta: Array) -> Terms:
    x = -np.log(u)
    log_x = np.log(x)
    L = np.log(np.exp(theta * log_x).sum(axis=0))
    norm, A = np.exp(L / theta), (theta - 1) * log_x + x
    log_h = A + ((1 / theta - 1) * L - norm)
    return Terms(log_h[0] + A[1] - L + np.log(norm + (theta - 1)), log_h, lambda: np.exp(-norm))


def _frank(u: Array, theta: Array) -> Terms:
    exponent, whole = -theta * u, np.expm1(-theta)
    a, g = np.exp(exponent), np.expm1(exponent)
    # exp(-theta C) = 1 + g[0] g[1] / whole, as two terms of one sign.
    power = (a[0] * g[1] + a[1] * np.expm1(-theta - exponent[1])) / whole
    log_power = np.log(power)
    log_density = np.log(-theta / whole) + exponent[0] + exponent[1] - 2 * log_power
    return Terms(log_density, np.log(a * g[::-1] / (whole * power)), lambda: -log_power / theta)


def _bb1(u: Array, theta: Array, delta: Array) -> Terms:
    log_u = np.log(u)
    log_x = np.log(np.expm1(-theta * log_u))
    L = np.log(np.exp(delta * log_x).sum(axis=0))
    norm, A = np.exp(L / delta), (delta - 1) * log_x - (theta + 1) * log_u
    log_sum = np.log(1 + norm)
    log_h = A + ((1 / delta - 1) * L - (1 / theta + 1) * log_sum)
    factor = theta * (delta - 1) + (theta * delta + 1) * norm
    log_density = log_h[0] + A[1] - L - log_sum + np.log(factor)
    return Terms(log_density, log_h, lambda: np.exp(-log_sum / theta))


def _bb6(u: Array, theta: Array, delta: Array) -> Terms:
    log_v = np.log1p(-u)
    x = -log1mexp(theta * log_v)
    log_x = np.log(x)
    L = np.log(np.exp(delta * log_x).sum(axis=0))
    norm, A = np.exp(L / delta), (delta - 1) * log_x + x + (theta - 1) * log_v
    w = -np.expm1(-norm)
    log_h = A + ((1 / theta - 1) * np.log(w) + (1 / delta - 1) * L - norm)
    log_density = log_h[0] + A[1] - L + np.log(norm * (theta - 1 + w) / w + theta * (delta - 1))
    return Terms(log_density, log_h, lambda: 1 - w ** (1 / theta))


def _bb7(u: Array, theta: Array, delta: Array) -> Terms:
    log_v = np.log1p(-u)
    log_p = log1mexp(theta * log_v)
    L = np.log1p(np.expm1(-delta * log_p).sum(axis=0))
    w, A = -np.expm1(-L / delta), (theta - 1) * log_v - (delta + 1) * log_p
    log_h = A + ((1 / theta - 1) * np.log(w) - (1 / delta + 1) * L)
    log_density = log_h[0] + A[1] - L + np.log((theta - 1) / w + (theta * delta + 1))
    return Terms(log_density, log_h, lambda: 1 - w ** (1 / theta))


def _bb8(u: Array, theta: Array, delta: Array | float = 1.0) -> Terms:
    log_v, least = np.log(1 - delta * u), (1 - delta) ** theta
    a = np.exp(theta * log_v)
    S = (a[0] + a[1] - a[0] * a[1] - least) / (1 - least)  # (1 - delta C)^theta
    log_S = np.log(S)
    A, B = (theta - 1) * log_v, (1 / theta - 1) * log_S - np.log1p(-least)
    log_density = B + A[0] + A[1] + np.log(delta * (theta - 1) / S + delta)
    return Terms(log_density, A + B + np.log(1 - a[::-1]), lambda: -np.expm1(log_S / theta) / delta)


def _extreme_value(x: Array, first: Array, mixed: Array) -> Terms:
    """C = exp(-l), from x = -log u, l's first derivatives in x, and minus its mixed derivative."""
    log_cdf = -(x[0] * first[0] + x[1] * first[1])  # By Euler's theorem.
    log_density = log_cdf + (x[0] + x[1]) + np.log(first[0] * first[1] + mixed)
    return Terms(log_density, log_cdf + x + np.log(first), lambda: np.exp(log_cdf))


def _tawn(u: Array, psi1: Array, psi2: Array, theta: Array) -> Terms:
    x, psi = -np.log(u), np.array([psi1, psi2])
    logs = np.log(psi) + np.log(x)
    log_norm = np.log(np.exp(theta * logs).sum(axis=0)) / theta
    shares = psi * np.exp((theta - 1) * (logs - log_norm))
    mixed = (theta - 1) * shares[0] * shares[1] * np.exp(-log_norm)
    return _extreme_value(x, 1 - psi + shares, mixed)


def _galambos(u: Array, theta: Array) -> Terms:
    x = -np.log(u)
    log_ratios = -np.log1p((x / x[::-1]) ** theta) / theta  # log((x + y - l) / x)
    mixed = (1 + theta) / x[0] * np.exp(theta * log_ratios[0] + (1 + theta) * log_ratios[1])
    return _extreme_value(x, -np.expm1((1 + theta) * log_ratios), mixed)


def _husler_reiss(u: Array, theta: Array) -> Terms:
    x = -np.log(u)
    z = 1 / theta + theta / 2 * np.log(x / x[::-1])
    mixed = theta / np.sqrt(8 * np.pi) * np.exp(-np.square(z[0]) / 2) / x[1]
    return _extreme_value(x, special.ndtr(z), mixed)


FORMULAS: dict[type, tuple[Callable[..., Terms], float]] = {
    Clayton: (_clayton, 30),
    Gumbel: (_gumbel, 30),
    Frank: (_frank, 30),
    Joe: (_bb8, 30),
    BB1: (_bb1, 7),
    BB6: (_bb6, 7),
    BB7: (_bb7, 20),
    BB8: (_bb8, 20),
    Tawn: (_tawn, 30),
    Galambos: (_galambos, 30),
    HuslerReiss: (_husler_reiss, 4),
}
"""Each family's formula, and the largest value at which nothing overflows for u within 1e-5."""


def plain_terms(family: Any, u: Array, values: Sequence[Any]) -> Terms:
    """The terms at (2, n) points in the unrotated frame; at (2, 1, n) for (k,) values."""
    if isinstance(family, Tawn) and family.rotation % 180:
        values = family._exchanged(values)
    return FORMULAS[type(family)][0](u, *np.array(values)[..., None])
