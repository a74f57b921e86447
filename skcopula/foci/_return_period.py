"""The mean time between events beyond a point."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from .._data._columns import Columns
from ..copulas import Copula
from ..copulas._vine._likelihood import VineLikelihood
from ..distribution._joint import JointDistribution
from ..distribution._return_periods import (
    check_event,
    check_kendall,
    event_probability,
    is_simulated,
    kendall_probability,
)
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, Value, average, row_blocks
from ..numerics._kendall import concordance
from ..numerics._ranks import Ranks
from ._arguments import check_limits, limits_by_column
from ._base import Focus
from ._bound_focus import BoundFocus, Expansion, Undefined
from ._differences import COARSE, copula_gradient, copula_of
from ._probability import expand_box

_STEP = COARSE / 10
_MOST_COMPARED = 20_000  # Rows that are each compared with every other, in over two columns.


class ReturnPeriod(Focus):
    """The mean number of years between events beyond a point: 1 / (rate p).

    Parameters
    ----------
    point : sequence, dict by column or Series
        A level for each column. None, NaN or an absent column takes no part.
    kind : {"and", "or", "kendall"}, default="and"
        The event of probability p: every column exceeds its level; at least one does; or the
        joint CDF at the row exceeds that at the point (Salvadori, De Michele and Durante, 2011).
        Kendall's period lies between the others, and takes up to four continuous columns. If more
        than three of a vine take part, those between them included, it is simulated to 1 or 2%.
    rate : float, default=1
        The number of rows a year: 1 for annual maxima.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import ReturnPeriod
    >>> joint = JointDistribution(copulas.Gumbel(2), [margins.Uniform()] * 2)
    >>> [round(ReturnPeriod([0.99, 0.99], kind).value(joint)) for kind in ("or", "kendall", "and")]
    [71, 141, 170]
    """

    _levels: Array

    def __init__(self, point: Any, kind: str = "and", rate: float = 1) -> None:
        check_event(kind, rate)
        if not check_limits(point, "point"):
            raise ValueError(
                "ReturnPeriod needs a point with at least one finite level, such as "
                f"{{'peak': 2000, 'volume': 140}}; got {point!r}."
            )
        self.point, self.kind, self.rate = point, kind, rate
        self.bounds = 1 / rate, math.inf

    def _resolve(self, columns: Columns) -> ReturnPeriod:
        levels = limits_by_column(self.point, columns, "point")
        if np.isinf(levels).any():
            raise ValueError(
                f"{self!r} has an infinite level. Give None for a column that takes no part."
            )
        resolved = self._at(np.flatnonzero(~np.isnan(levels)).tolist())
        resolved._levels = levels[resolved._positions]
        return resolved

    def _years(self, probability: float) -> float:
        if not probability > 0:
            raise Undefined("the event has probability 0 under this model", math.inf)
        return 1 / (self.rate * min(probability, 1.0))

    def _boxes(self) -> list[Array]:
        """The disjoint boxes of an "and" or "or" event, each with its lower and upper corner."""
        order, levels = np.arange(len(self._levels)), self._levels
        if self.kind == "and":
            return [np.array([levels, np.full(len(levels), np.inf)])]
        return [  # Column j is the first to exceed its level.
            np.array([np.where(order == j, levels, -np.inf), np.where(order < j, levels, np.inf)])
            for j in order
        ]

    def _value(self, distribution: JointDistribution) -> float:
        if self.kind != "kendall":
            boxes = np.array(self._boxes()).transpose(1, 2, 0)
            return self._years(float(distribution._box(*boxes).sum()))
        _check_kendall(distribution)
        copula = distribution._dependence
        logits = distribution._corner_uniforms(self._levels[:, None]).logit
        either = event_probability(copula, "or", logits)
        _check_kendall(distribution, 1 - either)
        return self._years(kendall_probability(copula, len(logits), either)[0])

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        parts = [expand_box(bound, fit, box) for box in self._boxes()]
        probability, direct = sum(part.value for part in parts), sum(part.direct for part in parts)
        gradient = np.sum([part.gradient for part in parts], axis=0)
        if self.kind == "kendall":  # Its probability depends on the "or" event's, and the copula.
            _check_kendall(bound.distribution(fit), np.array([1 - probability]))
            columns = [k for _, k in bound.active_indices]
            probability, density, in_copula = _kendall_derivatives(fit, columns, probability)
            gradient, direct = density * gradient, density * direct
            gradient[fit.model.layout.copula] += in_copula
        years = self._years(probability)
        rate, caveat = -years / probability, max(part.caveat for part in parts)
        return Expansion(years, rate * gradient, rate * direct, caveat)

    def _expand_any(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        columns = [k for _, k in bound.active_indices]
        if self.kind == "kendall" and is_simulated(copula_of(fit, columns), len(columns)):
            return self._expand(bound, fit)  # Draws are too rough to be differenced in the atoms.
        return super()._expand_any(bound, fit)

    def _statistic(self, X: Array, weights: Array) -> float:
        probability = average(self._events(X, weights)[0], weights)
        if not probability:
            raise Undefined(
                f"{self!r} has no nonparametric estimate: no observation lies in its event."
            )
        return self._years(probability)

    def _influence(self, X: Array, weights: Array) -> Array:
        events, effects = self._events(X, weights)
        return -(events + effects) / (self.rate * average(events, weights) ** 2)

    def _events(self, X: Array, weights: Array) -> tuple[Array, Value]:
        """Which rows are events, and each row's influence on their share through the others."""
        exceeds = self._levels < X
        if self.kind != "kendall" or X.shape[1] == 1:
            events = exceeds.all(axis=1) if self.kind == "and" else exceeds.any(axis=1)
            return np.asarray(events, dtype=float), 0.0
        if X.shape[1] > 2 and len(X) > _MOST_COMPARED:
            raise Undefined(
                f"{self!r} has no nonparametric estimate in over two columns and over "
                f"{_MOST_COMPARED:,} rows."
            )
        n, is_below = weights.sum(), np.asarray(~exceeds.any(axis=1))
        level = average(is_below, weights)
        heights = (_weight_below(X, weights) - 0.5 ** X.shape[1]) / (n - 1)  # Without the row.
        # A row raises the empirical CDF at the point if it lies below it, and at the rows near the
        # isoline if it lies below those. Rows cross the isoline with the density of the heights.
        tail = max(min(level, 1 - level), 1 / n)
        width = tail * min((n * tail) ** -0.2, 1.0)
        near = weights * (np.abs(heights - level) <= width)
        crossings = _weight_below(-X, near) - near.sum() * is_below
        return (heights > level) * 1.0, crossings / (2 * width * n)


def _check_kendall(distribution: JointDistribution, level: Array | None = None) -> None:
    """Refuse a model in which the copula's event, C(U) > `level`, is not the data's."""
    if len(distribution._active) < len(distribution.margins):
        raise Undefined("a constant column has no Kendall return period")
    try:
        check_kendall(distribution.margins, level)
    except ValueError as error:
        raise Undefined(str(error).removesuffix(".")) from None


def _kendall_derivatives(fit: JointFit, columns: list[int], s: float) -> tuple[float, float, Array]:
    """P(C(U) > 1 - s), and its derivatives in s and in the copula's working values."""
    copula, dim, likelihood = copula_of(fit, columns), len(columns), fit.model.copula

    def probability(copula: Copula, at: float = s) -> float:
        return kendall_probability(copula, dim, np.array([at]))[0]

    if not 0 < s < 1:
        return s, 0.0, np.zeros(len(fit.model.theta))
    if isinstance(likelihood, VineLikelihood) and is_simulated(copula, dim):
        vine: Any = copula_of(fit, range(len(fit.model.margins)))
        return probability(copula), *likelihood.kendall_derivatives(vine, columns, s)
    step = _STEP * s * (1 - s)
    density = (probability(copula, s + step) - probability(copula, s - step)) / (2 * step)
    return probability(copula), density, copula_gradient(fit, columns, probability, _STEP)


def _weight_below(X: Array, weights: Array) -> Array:
    """For each row, the weight of the rows below it in every column. A tie counts one half."""
    if X.shape[1] == 2:
        columns = [Ranks(x, weights) for x in X.T]
        signs = [(2 * np.cumsum(r.counts) - r.counts - r.size)[r.index] for r in columns]
        return (weights.sum() + sum(signs) + concordance(columns[0], columns[1], weights)) / 4
    result, by_column = np.empty(len(X)), X.T.copy()
    for b in row_blocks(len(X), max(2**19 // len(X), 1)):
        doubled = [np.add(x[b, None] > x, x[b, None] >= x, dtype=np.float32) for x in by_column]
        result[b] = reduce(np.multiply, doubled) @ weights
    return result / 2 ** X.shape[1]
