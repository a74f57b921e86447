"""Quantiles of a sample with frequency weights."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..numerics._arrays import Array, Value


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


def quantile_influence(x: Array, weights: Array, q: float) -> Array:
    """The influence function of the sample quantile at each value."""
    ordered = Ordered(x, weights)
    return (x > ordered.quantile(q)) * ordered.sparsity(q)
