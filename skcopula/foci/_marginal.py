"""Foci of one column."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np
from scipy import special

from .._data._columns import Columns
from .._families._uniforms import Uniforms
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, Value, average
from ._arguments import check_level, check_numbers
from ._base import Focus
from ._bound_focus import BoundFocus, Expansion, Undefined, influence_of
from ._cdf_points import cdf_at, chain
from ._differences import margin_derivatives
from ._quantiles import Ordered, quantile_influence, quantile_steps, sample_steps


class _OfMargin(Focus):
    """A focus that one margin determines, so that models with the same margin share the work."""

    def _of(self, margin: Margin) -> float:
        raise NotImplementedError

    def _resolve(self, columns: Columns) -> _OfMargin:
        resolved = super()._resolve(columns)
        check_numbers(self, columns, resolved._positions)
        return resolved

    def _value(self, distribution: JointDistribution) -> float:
        return self._of(distribution.margins[0])

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        gradient = np.zeros(fit.model.size)
        if not bound.active_indices:
            return Expansion(self._value(bound.distribution(fit)), gradient)
        k = bound.active_indices[0][1]
        value, derivatives, direct = bound.once(fit.model.margins[k], self._expand_margin)
        gradient[fit.model.layout.parameter_slices[k]] = derivatives
        return Expansion(value, gradient, direct)

    def _expand_margin(self, margin: MarginFit) -> tuple[float, Array, Value]:
        ranks = margin.likelihood.ranks
        direct: Value = 0.0
        if ranks is not None:
            function = self._influence(ranks.distinct[:, None], ranks.counts)
            direct = margin.sample_influence(function[ranks.index])
        return self._of(margin.family), margin_derivatives(margin, self._of), direct

    def _limits(self, distribution: JointDistribution) -> tuple[float, float]:
        return distribution.margins[0].domain


class Mean(_OfMargin):
    """The mean of a column.

    Parameters
    ----------
    column : label or int
    """

    def __init__(self, column: Hashable) -> None:
        self.column, self.columns = column, [column]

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

    def __init__(self, column: Hashable) -> None:
        self.column, self.columns = column, [column]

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

    In a discrete column it is the least value with P(X <= value) >= q. Its error is then that of
    its steps to the neighbouring values, and its intervals end at such values.

    Parameters
    ----------
    column : label or int
    q : float
        The probability below the quantile, strictly between 0 and 1.
    """

    def __init__(self, column: Hashable, q: float) -> None:
        check_level(q, "q", self)
        self.column, self.columns, self.q = column, [column], q

    def _of(self, margin: Margin) -> float:
        return margin.ppf(self.q)

    def _statistic(self, X: Array, weights: Array) -> float:
        return Ordered(X[:, 0], weights).quantile(self.q)

    def _influence(self, X: Array, weights: Array) -> Array:
        return quantile_influence(X[:, 0], weights, self.q)

    def _steps(self, X: Array, weights: Array) -> Array | None:
        return sample_steps(X[:, 0], weights, self.q)

    def _check_sample_size(self, size: float) -> None:
        check_tail(self, size, min(self.q, 1 - self.q))

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        caveat = beyond_ranks(bound, fit, min(self.q, 1 - self.q))
        for _, k in bound.active_indices:
            family = fit.model.margins[k].family
            if family._has_atoms and family._is_atom(np.array([self._of(family)]))[0]:
                return self._expand_atom(fit, k)._replace(caveat=caveat)
        return super()._expand(bound, fit)._replace(caveat=caveat)

    def _expand_atom(self, fit: JointFit, column: int) -> Expansion:
        margin, gradient = fit.model.margins[column], np.zeros(fit.model.size)
        value = self._of(margin.family)
        jumps = cdf_at(margin, np.array([np.nextafter(value, -np.inf), value]))
        nearest = np.eye(2)[np.abs(jumps.logits - special.logit(self.q)).argmin()]
        direct = chain(fit, column, jumps, -nearest, gradient)
        falling_cdf = Expansion(value, gradient, direct)
        return in_steps(falling_cdf, fit, lambda p: margin.family._inverse(Uniforms(p)), self.q)


def in_steps(
    logit: Expansion, fit: JointFit, inverse_cdf: Callable[[Array], Array], q: float
) -> Expansion:
    """A quantile at an atom, from the expansion of logit P(X > x) at the nearest jump."""
    influence = influence_of(logit, fit) if logit.influence is None else logit.influence
    error = math.sqrt(fit.sampling.variance(influence, fit.model.copula.weights))
    if not 0 < error < math.inf:
        return Expansion(float(inverse_cdf(np.array([q]))[0]), logit.gradient, influence=influence)
    steps, size = quantile_steps(inverse_cdf, q, error)
    value, scale = float(steps[len(steps) // 2]), size / error
    return Expansion(
        value, scale * logit.gradient, scale * logit.direct, "", scale * influence, steps
    )


def check_tail(focus: Focus, size: float, tail: float) -> None:
    """Refuse a level that leaves no observation beyond it."""
    if size * tail < 1 - 1e-9:
        raise Undefined(
            f"{focus!r} has no nonparametric estimate: of {size:g} observations, none lies beyond "
            f"that level, which needs at least {math.ceil(1 / tail - 1e-6)}."
        )


def beyond_ranks(bound: BoundFocus, fit: JointFit, tail: float) -> str:
    """A caveat if an empirical margin has too few values to say anything about such a tail."""
    for c, k in bound.active_indices:
        margin = fit.model.margins[k]
        ranks = None if len(margin.optimum.x) else margin.likelihood.ranks  # Spliced tails go on.
        if ranks is not None and ranks.size * tail < 1 - 1e-9:
            label = bound.data.columns.labels[bound.positions[c]]
            return (
                f"the level lies beyond the {ranks.size:g} values of the empirical margin of "
                f"column {label!r}, which cannot extrapolate"
            )
    return ""
