"""The same bivariate normal boxes at one correlation after another, as a search asks for them."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._arrays import Array
from ._common import interval

LARGEST_LIMIT = 5.0
LARGEST_CORRELATION = 0.925
"""Within these two, a fixed rule keeps 13 digits of a box's magnitude."""
_RULES = {
    most: special.roots_sh_legendre(k) for most, k in {0.2: 7, 0.5: 12, 0.75: 16, 1: 24}.items()
}


class NormalBoxes:
    """Boxes with (2, n) limits, by a Gauss rule in the angle asin(rho) (Genz, 2004).

    A corner (h, k) adds the integral of exp((h k sin a - (h^2 + k^2) / 2) / cos^2 a) / 2 pi to the
    probability under independence. All but the angles is computed once.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.independent = interval(lower, upper, math.inf).prod(axis=0)
        h, k = np.array([upper, lower, [upper[0], lower[1]], [lower[0], upper[1]]]).swapaxes(0, 1)
        is_finite = np.isfinite(h) & np.isfinite(k)
        corners, self.rows = is_finite.nonzero()
        h, k, self.signs = h[is_finite], k[is_finite], np.where(corners < 2, 1.0, -1.0)
        self.forms = np.array([h * k, (h * h + k * k) / -2])

    def __call__(self, rho: float) -> tuple[Array, Array]:
        """The probabilities, and their magnitudes."""
        nodes, weights = next(rule for most, rule in _RULES.items() if abs(rho) < most)
        angle, n = math.asin(rho), len(self.independent)
        exponents = (
            np.array([np.sin(angle * nodes), np.ones(len(nodes))]) / np.cos(angle * nodes) ** 2
        )
        terms = (angle / (2 * math.pi) * weights) @ np.exp(exponents.T @ self.forms)
        change, size = (np.bincount(self.rows, x, n) for x in (terms * self.signs, np.abs(terms)))
        return self.independent + change, self.independent + size
