"""Quantiles of a sample with frequency weights, and the error of a quantile at an atom."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..numerics._arrays import Array, Value

STEP_SCORES = np.linspace(-5, 5, 501)
"""The errors of a CDF, in its standard errors, at which a quantile's steps are tabulated."""
_SCORE_WEIGHTS = special.softmax(-(STEP_SCORES**2) / 2)


class Ordered:
    """A sample in rising order. Whole weights give the results of repeated rows."""

    def __init__(self, x: Array, weights: Array) -> None:
        order = np.argsort(x)
        self._values, self._ends = x[order], np.cumsum(weights[order])
        self.size = float(self._ends[-1])

    def quantile(self, q: Value) -> Value:
        """NumPy's default: a straight line between the two nearest values."""
        rank = (self.size - 1) * np.asarray(q)
        below, above = self.at(np.floor(rank)), self.at(np.floor(rank) + 1)
        return below + (rank - np.floor(rank)) * (above - below)

    def at(self, rank: Value) -> Value:
        """The value that has this much weight before it."""
        index = np.searchsorted(self._ends, rank + 1e-9, side="right")
        return self._values[np.minimum(index, len(self._values) - 1)]

    def inverse_cdf(self, p: Array) -> Array:
        """The least value with at least this share of the weight at or below it."""
        return self.at(p * self.size - 2e-9)

    def jump_near(self, q: float, size: float) -> tuple[float, float] | None:
        """If the quantile is an atom, the x and P(X <= x) of the jump that is nearest to q.

        An atom counts if it is wide beside the error of a CDF from `size` observations.
        """
        value = self.inverse_cdf(np.asarray(q))
        # Sums of the same counts in another order may differ in their last digit.
        sides = value + np.array([-1e-12, 1e-12]) * abs(value)
        sides[0] = np.nextafter(sides[0], -np.inf)
        shares = np.append(0.0, self._ends)[np.searchsorted(self._values, sides, "right")]
        shares = shares / self.size
        if np.ptp(shares) * size < max(2 * math.sqrt(size * q * (1 - q)), 5):
            return None
        side = np.abs(special.logit(shares) - special.logit(q)).argmin()
        return float(sides[side]), float(shares[side])

    def sparsity(self, q: float) -> float:
        """1 / density at a quantile, by Siddiqui's (1960) difference of two nearby quantiles.

        It is taken in normal scores, in which a tail is nearly straight. The width shrinks as
        n^(-1/5), and at the median of 1,000 values it is that of Hall and Sheather (1988).
        """
        z = special.ndtri(q)
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        max_score = -special.ndtri(0.5 / self.size)
        width = 0.8 * (self.size * density) ** -0.2
        scores = np.clip([z - width, z + width], -max_score, max_score)
        if not scores[0] < scores[1]:
            return 0.0
        ranks = np.clip(special.ndtr(scores) * self.size - 0.5, 0, self.size - 1)
        below, above = self.quantile(ranks / (self.size - 1))
        return float((above - below) / (scores[1] - scores[0]) / density)


def quantile_steps(
    inverse_cdf: Callable[[Array], Array], q: float, logit_error: float
) -> tuple[Array, float]:
    """The steps of a quantile at an atom, and their root mean square about the quantile itself.

    The delta method would give it no error. But if the logit of the CDF is off by z standard
    errors, the quantile is that of a level as far off (Woodruff, 1952).
    """
    steps = inverse_cdf(special.expit(special.logit(q) + STEP_SCORES * logit_error))
    return steps, math.sqrt(np.square(steps - steps[len(steps) // 2]) @ _SCORE_WEIGHTS)


def quantile_influence(x: Array, weights: Array, q: float) -> Array:
    """The influence function of the sample quantile at each value."""
    ordered = Ordered(x, weights)
    jump = ordered.jump_near(q, ordered.size)
    if jump is None or not 0 < jump[1] < 1:
        return (x > ordered.quantile(q)) * ordered.sparsity(q)
    cdf_error = math.sqrt(jump[1] * (1 - jump[1]) / ordered.size)
    return (x > jump[0]) * _sample_steps(ordered, q)[1] / cdf_error


def sample_steps(x: Array, weights: Array, q: float) -> Array | None:
    """The steps of a sample quantile, if it is an atom."""
    ordered = Ordered(x, weights)
    return None if ordered.jump_near(q, ordered.size) is None else _sample_steps(ordered, q)[0]


def _sample_steps(ordered: Ordered, q: float) -> tuple[Array, float]:
    return quantile_steps(ordered.inverse_cdf, q, (ordered.size * q * (1 - q)) ** -0.5)
