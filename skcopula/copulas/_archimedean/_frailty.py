"""Probabilities of boxes under an Archimedean copula, as integrals over its frailty.

Given the frailty V the columns are independent, with CDF exp(-V phi(u)). A box's probability is
then the mean of a product of positive terms: nothing cancels, and the work is linear in d.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics._arrays import Array
from ...numerics._hazards import log_failure
from ...numerics._panels import integrate

_AROUND = np.array([-30.0, -6.0, 0.0, 3.0, 8.0, 40.0])
_ATOMS = np.arange(1.0, 29.0)


class Frailty(NamedTuple):
    """The law of y = log V - origin.

    Attributes
    ----------
    log_density : of y. For a V on 1, 2, ..., a smooth curve through log(V P(V)).
    breaks : rising points that mark the density's shape; it vanishes outside the outer two.
    tail_scale : the distance in y over which a tail falls by a factor of e, at the slowest.
    """

    log_density: Callable[[Array], Array]
    breaks: Array
    tail_scale: float = 1.0
    origin: float = 0.0
    is_discrete: bool = False

    def log_smooth_part(self, y: Array) -> Array:
        """The log-density of the part of the law that is integrated."""
        logs = self.log_density(y)
        return logs + special.log_ndtr(_integrated_share(np.exp(y))) if self.is_discrete else logs

    def atoms(self) -> tuple[Array, Array]:
        """The values of y and the log-masses of the part that is summed."""
        if not self.is_discrete:
            return np.empty(0), np.empty(0)
        y = np.log(_ATOMS)
        return y, self.log_density(y) - y + special.log_ndtr(-_integrated_share(_ATOMS))


def box_probability(frailty: Frailty, log_t: Array, log_widths: Array) -> Array:
    """E exp(-V t) prod_j (1 - exp(-V width_j)), for (n,) t and (d, n) widths."""
    log_t, log_widths = log_t + frailty.origin, log_widths + frailty.origin

    def log_given(y: Array, rows: Array) -> Array:
        result = -np.exp(y + log_t[rows, None])
        for log_width in log_widths[:, rows, None]:
            result += log_failure(y + log_width)
        return result

    def log_integrand(y: Array, rows: Array) -> Array:
        return frailty.log_smooth_part(y) + log_given(y, rows)

    def scaled(y: Array, rows: Array) -> tuple[Array, Array]:
        values = np.exp(log_integrand(y, rows) - peak[rows, None])
        return values, values

    every = np.arange(len(log_t))
    edges = _edges(frailty, np.column_stack([-log_t, -log_widths.min(axis=0)]))
    peak = np.maximum(log_integrand(edges, every).max(axis=1), -700.0)
    result = np.exp(peak) * integrate(scaled, edges, 1e-8)[0]
    y, log_masses = frailty.atoms()
    return result + np.exp(log_masses + log_given(y, every)).sum(axis=1)


def _integrated_share(v: Array) -> Array:
    """The probit of the share of the term at v that is integrated instead of summed.

    It rises so smoothly that, by Poisson's summation formula, sum and integral agree to 1e-19.
    """
    return (v - 14.5) / 1.5


def _edges(frailty: Frailty, steps: Array) -> Array:
    """Panels around the frailty's bulk and the (n, 2) steps of the conditional probability."""
    breaks = frailty.breaks[np.isfinite(frailty.breaks)]
    steps = np.where(np.isfinite(steps), steps, breaks[0])
    around = (steps[:, :, None] + _AROUND).reshape(len(steps), -1)
    inner = np.hstack([around, np.tile(breaks, (len(steps), 1))])
    beyond = frailty.tail_scale * np.array([8.0, 45.0])
    low, high = inner.min(axis=1, keepdims=True), inner.max(axis=1, keepdims=True)
    edges = np.sort(np.hstack([low - beyond, inner, high + beyond]), axis=1)
    return np.clip(edges, frailty.breaks[0], frailty.breaks[-1])
