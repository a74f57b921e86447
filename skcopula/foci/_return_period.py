"""The mean time between events beyond a point."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._data._columns import Columns
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..distribution._return_periods import check_event, check_kendall, event_probability
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, Value, average, row_blocks
from ..numerics._kendall import concordance
from ..numerics._ranks import Ranks
from ._arguments import check_limits, limits_by_column
from ._base import Focus
from ._cdf_points import cdf_points, chain
from ._differences import COARSE, copula_gradient, copula_of
from ._probability import beyond_empirical, expand_box
from ._target import BoundFocus, Expansion, Undefined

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
        Kendall's period lies between the others, and takes up to four continuous columns (three
        of a vine).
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
        logits = self._kendall_logits(distribution)
        return self._years(event_probability(distribution._dependence, "kendall", logits)[0])

    def _kendall_logits(self, distribution: JointDistribution) -> Array:
        """The point as (k, 1) logits, once it is clear that the copula's event is the data's."""
        copula, margins = distribution._dependence, distribution.margins
        if len(distribution._active) < len(margins):
            raise Undefined("a constant column has no Kendall return period")
        U: Uniforms = distribution._corner_uniforms(self._levels[:, None])
        try:
            check_kendall(copula, margins, 1 - event_probability(copula, "or", U.logit))
        except ValueError as error:
            raise Undefined(str(error).removesuffix(".")) from None
        return U.logit

    def _expand(self, target: BoundFocus, fit: JointFit) -> Expansion:
        if self.kind == "kendall":
            parts = [self._expand_kendall(target, fit)]
        else:
            parts = [expand_box(target, fit, box) for box in self._boxes()]
        probability = sum(part.value for part in parts)
        years = self._years(probability)
        return Expansion(
            years,
            -years / probability * np.sum([part.gradient for part in parts], axis=0),
            -years / probability * sum(part.direct for part in parts),
            max(part.caveat for part in parts),
        )

    def _expand_kendall(self, target: BoundFocus, fit: JointFit) -> Expansion:
        logits, model = self._kendall_logits(target.distribution(fit)), fit.model
        columns, gradient = [k for _, k in target.active_indices], np.zeros(model.size)

        def probability(copula: Copula, at: Array = logits) -> Array:
            return event_probability(copula, "kendall", at)

        steps = _STEP * np.eye(len(columns))
        values = probability(
            copula_of(fit, columns),
            np.hstack([logits, logits + steps, logits - steps]),
        )
        above, below = values[1:].reshape(2, -1)
        gradient[model.layout.copula] = copula_gradient(
            fit, columns, lambda copula: probability(copula)[0], _STEP
        )
        direct: Value = 0.0
        caveat = ""
        for k, level, derivative in zip(columns, self._levels, (above - below) / (2 * _STEP)):
            points = target.once(model.margins[k], cdf_points, level)
            direct = direct + chain(fit, k, points, np.array([derivative]), gradient)
            caveat = caveat or beyond_empirical(target, fit, k, level, level)
        return Expansion(values[0], gradient, direct, caveat)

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


def _weight_below(X: Array, weights: Array) -> Array:
    """For each row, the weight of the rows below it in every column. A tie counts one half."""
    if X.shape[1] == 2:
        columns = [Ranks(x, weights) for x in X.T]
        signs = [(2 * np.cumsum(r.counts) - r.counts - r.size)[r.index] for r in columns]
        return (weights.sum() + sum(signs) + concordance(columns[0], columns[1], weights)) / 4
    blocks = row_blocks(len(X), max(2**19 // X.size, 1))
    return np.concatenate(
        [np.heaviside(X[b, None] - X, 0.5).prod(axis=2) @ weights for b in blocks]
    )
