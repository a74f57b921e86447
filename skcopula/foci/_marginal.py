"""Foci of one column."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, Value, average
from ._base import Focus, check_level
from ._differences import margin_derivatives, row_influence
from ._quantiles import Ordered, quantile_influence
from ._target import BoundFocus, Expansion, Undefined


class _OfMargin(Focus):
    """A focus that one margin determines, so that models with the same margin share the work."""

    def __init__(self, column: Hashable) -> None:
        self.column = column
        self.columns = [column]

    def _of(self, margin: Margin) -> float:
        raise NotImplementedError

    def _value(self, distribution: JointDistribution) -> float:
        return self._of(distribution.margins[0])

    def _expand(self, target: BoundFocus, fit: JointFit) -> Expansion:
        gradient = np.zeros(fit.model.size)
        if not target.active_indices:
            return Expansion(self._value(target.distribution(fit)), gradient)
        k = target.active_indices[0][1]
        value, derivatives, direct = target.once(fit.model.margins[k], self._expand_margin)
        gradient[fit.model.layout.parameter_slices[k]] = derivatives
        return Expansion(value, gradient, direct)

    def _expand_margin(self, margin: MarginFit) -> tuple[float, Array, Value]:
        ranks = margin.likelihood.ranks
        direct: Value = 0.0
        if ranks is not None:
            function = self._influence(ranks.distinct[:, None], ranks.counts)
            direct = row_influence(margin, function[ranks.index])
        return self._of(margin.family), margin_derivatives(margin, self._of), direct

    def _limits(self, distribution: JointDistribution) -> tuple[float, float]:
        return distribution.margins[0].domain


class Mean(_OfMargin):
    """The mean of a column.

    Parameters
    ----------
    column : label or int
    """

    def _of(self, margin: Margin) -> float:
        return margin.mean()

    def _statistic(self, X: Array, weights: Array) -> float:
        return X[0, 0] + average(X[:, 0] - X[0, 0], weights)

    def _influence(self, X: Array, weights: Array) -> Array:
        return X[:, 0]


class Variance(_OfMargin):
    """The variance of a column. The nonparametric estimate divides by n.

    Parameters
    ----------
    column : label or int
    """

    bounds = (0.0, math.inf)

    def _of(self, margin: Margin) -> float:
        return margin.var()

    def _statistic(self, X: Array, weights: Array) -> float:
        return average(self._influence(X, weights), weights)

    def _influence(self, X: Array, weights: Array) -> Array:
        x = X[:, 0] - X[0, 0]
        return np.square(x - average(x, weights))

    def _limits(self, distribution: JointDistribution) -> tuple[float, float]:
        return self.bounds


class Quantile(_OfMargin):
    """A quantile of a column. The nonparametric estimate is that of `numpy.quantile`.

    Parameters
    ----------
    column : label or int
    q : float
        The probability below the quantile, strictly between 0 and 1.
    """

    def __init__(self, column: Hashable, q: float) -> None:
        super().__init__(column)
        check_level(q, "q", self)
        self.q = q

    def _of(self, margin: Margin) -> float:
        return margin.ppf(self.q)

    def _statistic(self, X: Array, weights: Array) -> float:
        return Ordered(X[:, 0], weights).quantile(self.q)

    def _influence(self, X: Array, weights: Array) -> Array:
        return quantile_influence(X[:, 0], weights, self.q)

    def _check_sample_size(self, size: float) -> None:
        check_tail(self, size, min(self.q, 1 - self.q))

    def _expand(self, target: BoundFocus, fit: JointFit) -> Expansion:
        caveat = beyond_ranks(target, fit, min(self.q, 1 - self.q))
        return super()._expand(target, fit)._replace(caveat=caveat)


def check_tail(focus: Focus, size: float, tail: float) -> None:
    """Refuse a level that leaves no observation beyond it."""
    if size * tail < 1 - 1e-9:
        raise Undefined(
            f"{focus!r} has no nonparametric estimate: of {size:g} observations, none lies beyond "
            f"that level, which needs at least {math.ceil(1 / tail - 1e-6)}."
        )


def beyond_ranks(target: BoundFocus, fit: JointFit, tail: float) -> str:
    """A caveat if an empirical margin has too few values to say anything about such a tail."""
    for c, k in target.active_indices:
        ranks = fit.model.margins[k].likelihood.ranks
        if ranks is not None and ranks.size * tail < 1 - 1e-9:
            label = target.data.columns.labels[target.positions[c]]
            return (
                f"the level lies beyond the {ranks.size:g} values of the empirical margin of "
                f"column {label!r}, which cannot extrapolate"
            )
    return ""
