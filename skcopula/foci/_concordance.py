"""Rank correlations of two columns."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, average
from ..numerics._kendall import tau_with_influence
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

    def _with_influence(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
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
        value = self._with_influence(Ranks(X[:, 0], weights), Ranks(X[:, 1], weights), weights)[0]
        return float(np.clip(value, -1, 1))

    def _influence(self, X: Array, weights: Array) -> Array:
        value, influence = self._with_influence(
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

    def _with_influence(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        return tau_with_influence(first, second, weights)


class SpearmanRho(_OfPair):
    """Spearman's rho of two columns. The nonparametric estimate correlates the average ranks.

    Parameters
    ----------
    a, b : label or int
    """

    def _of(self, copula: Copula) -> float:
        return copula.spearman_rho

    def _with_influence(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        centred = np.array([first.u, second.u]) - 0.5
        scales = np.sqrt(average(centred**2, weights))
        a, b = centred / scales[:, None]
        rho = average(a * b, weights)
        # Pearson's influence, and what a row does to the other rows' ranks.
        influence = a * b - rho * (a * a + b * b) / 2
        influence += first.influence((b - rho * a) / scales[0]) * first.size / (first.size + 1)
        influence += second.influence((a - rho * b) / scales[1]) * first.size / (first.size + 1)
        return rho, influence
