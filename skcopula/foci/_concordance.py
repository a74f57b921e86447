"""Rank correlations of two columns."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, average
from ..numerics._ranks import Ranks
from ._base import Focus
from ._differences import copula_gradient
from ._target import BoundFocus, Expansion, Undefined


class _OfPair(Focus):
    """A property of the copula of two columns."""

    bounds = (-1.0, 1.0)
    _uses_margins = False

    def __init__(self, a: Hashable, b: Hashable) -> None:
        self.a, self.b = a, b
        self.columns = [a, b]

    def _of(self, copula: Copula) -> float:
        raise NotImplementedError

    def _linearise(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        """The statistic and its influence function."""
        raise NotImplementedError

    def _value(self, distribution: JointDistribution) -> float:
        if len(distribution._active) < 2:
            raise Undefined("a constant column has no rank correlation")
        return self._of(distribution.copula)

    def _expand(self, target: BoundFocus, fit: JointFit) -> Expansion:
        value, gradient = self._value(target.distribution(fit)), np.zeros(fit.model.size)
        columns = [k for _, k in target.active_indices]
        gradient[fit.model.layout.copula] = copula_gradient(fit, columns, self._of)
        return Expansion(value, gradient)

    def _statistic(self, X: Array, weights: Array) -> float:
        value = self._linearise(Ranks(X[:, 0], weights), Ranks(X[:, 1], weights), weights)[0]
        return float(np.clip(value, -1, 1))

    def _influence(self, X: Array, weights: Array) -> Array:
        value, influence = self._linearise(
            Ranks(X[:, 0], weights), Ranks(X[:, 1], weights), weights
        )
        return influence * (not math.isclose(abs(value), 1, rel_tol=1e-14))  # Only rounding there.


class KendallTau(_OfPair):
    """Kendall's tau of two columns. The nonparametric estimate is tau-b, as in SciPy and pandas.

    Parameters
    ----------
    a, b : label or int
    """

    def _of(self, copula: Copula) -> float:
        return copula.tau

    def _linearise(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        # Hoeffding's projections of three U-statistics: concordance, and no tie in either column.
        concordance = _concordance(first, second, weights)
        untied = [ranks.size - ranks.counts[ranks.index] for ranks in (first, second)]
        means = [average(count, weights) for count in untied]
        scale = np.sqrt(means[0] * means[1])
        tau = average(concordance, weights) / scale
        return tau, 2 * concordance / scale - tau * (untied[0] / means[0] + untied[1] / means[1])


class SpearmanRho(_OfPair):
    """Spearman's rho of two columns. The nonparametric estimate correlates the average ranks.

    Parameters
    ----------
    a, b : label or int
    """

    def _of(self, copula: Copula) -> float:
        return copula.spearman_rho

    def _linearise(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        centred = np.array([first.u, second.u]) - 0.5
        spreads = np.sqrt(average(centred**2, weights))
        a, b = centred / spreads[:, None]
        rho = average(a * b, weights)
        # Pearson's influence, and what a row does to the other rows' ranks.
        influence = a * b - rho * (a * a + b * b) / 2
        influence += first.influence((b - rho * a) / spreads[0]) * first.size / (first.size + 1)
        influence += second.influence((a - rho * b) / spreads[1]) * first.size / (first.size + 1)
        return rho, influence


def _concordance(first: Ranks, second: Ranks, weights: Array) -> Array:
    """For each row i, sum_k w_k sign(x_i - x_k) sign(y_i - y_k), in n log n time."""
    cells = Ranks(first.index * len(second.distinct) + second.index, weights)
    x, y = np.divmod(cells.distinct, len(second.distinct))
    everywhere = (2 * np.cumsum(second.counts) - second.counts - second.size)[y]
    # In this order a tie in x looks concordant with every other cell that has that x.
    sums = 2 * _earlier_signs(y, cells.counts) - everywhere - (first.counts[x] - cells.counts)
    return sums[cells.index]


def _earlier_signs(y: Array, weights: Array) -> Array:
    """For each i, the sum over k < i of w_k sign(y_i - y_k), for whole numbers y >= 0.

    Two numbers are compared at the highest bit in which they differ. Splitting by each bit in
    turn keeps those that agree in the higher bits together, and in their first order.
    """
    order, sums = np.arange(len(y)), np.zeros(len(y))
    for bit in reversed(range(int(y.max()).bit_length())):
        is_set = (y >> bit & 1).astype(bool)
        is_first = np.diff(y >> bit + 1, prepend=-1) != 0
        for sign, counted, affected in (1, ~is_set, is_set), (-1, is_set, ~is_set):
            before = np.concatenate([[0.0], np.cumsum(weights * counted)[:-1]])
            sums += sign * affected * (before - np.maximum.accumulate(before * is_first))
        split = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        y, weights, order, sums = y[split], weights[split], order[split], sums[split]
    result = np.empty(len(y))
    result[order] = sums
    return result
