"""Rank correlations of two columns."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import ClassVar

import numpy as np

from .._arguments import check_choice
from .._data._columns import Columns
from .._data._types import ColumnType
from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, average
from ..numerics._kendall import tau_with_influence
from ..numerics._ranks import Ranks
from ._base import Focus
from ._bound_focus import BoundFocus, Expansion, Undefined
from ._differences import copula_gradient
from ._tied_concordance import (
    Measure,
    Partition,
    cells_of,
    corner_cdf,
    expand_tied,
    rho_of_midranks,
    tau_b,
)

_FEW_TIES = 0.01  # The share of tied pairs up to which the data show the latent correlation.


class _OfPair(Focus):
    """A rank correlation of two columns: a property of their copula, and of their ties."""

    bounds = (-1.0, 1.0)
    latent = False
    _uses_margins = False
    _with_ties: ClassVar[Measure]
    _sign: int

    def _store(self, a: Hashable, b: Hashable, latent: bool) -> None:
        check_choice("latent", latent, (True, False))
        self.a, self.b, self.latent = a, b, latent
        self.columns = [a, b]

    def _resolve(self, columns: Columns) -> _OfPair:
        resolved = super()._resolve(columns)
        for j in resolved._positions:
            if not columns.types[j].is_ordered and len(columns.types[j].levels) > 2:
                raise ValueError(
                    f"{columns.title(j)} is an unordered category, so it has no rank correlation. "
                    "Order its levels with .cat.as_ordered(), or ask for a ConditionalProbability."
                )
        # The fit may have reversed the two levels of an unordered category.
        resolved._sign = math.prod(_direction(columns.types[j]) for j in resolved._positions)
        return resolved

    def _of(self, copula: Copula) -> float:
        raise NotImplementedError

    def _with_influence(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        """The statistic and its influence function."""
        raise NotImplementedError

    def _has_ties(self, distribution: JointDistribution) -> bool:
        """Whether ties enter the value."""
        if len(distribution._active) < 2:
            raise Undefined("a constant column has no rank correlation")
        return not self.latent and any(margin._has_atoms for margin in distribution.margins)

    def _value(self, distribution: JointDistribution) -> float:
        if not self._has_ties(distribution):
            return self._sign * self._of(distribution.copula)
        cells = [cells_of(margin) for margin in distribution.margins]
        H = corner_cdf(distribution.copula, [side.logits for side in cells])
        return self._measure(H, *cells)

    def _measure(self, H: Array, first: Partition, second: Partition) -> float:
        return self._sign * type(self)._with_ties(H, first, second)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        joint, gradient = bound.distribution(fit), np.zeros(fit.model.size)
        if self._has_ties(joint):
            return expand_tied(self._measure, bound, fit)
        columns = [k for _, k in bound.active_indices]
        gradient[fit.model.layout.copula] = self._sign * copula_gradient(fit, columns, self._of)
        return Expansion(self._value(joint), gradient)

    def _statistic(self, X: Array, weights: Array) -> float:
        return float(np.clip(self._linearized(X, weights)[0], -1, 1))

    def _influence(self, X: Array, weights: Array) -> Array:
        value, influence = self._linearized(X, weights)
        return influence * (not math.isclose(abs(value), 1, rel_tol=1e-14))  # Only rounding there.

    def _linearized(self, X: Array, weights: Array) -> tuple[float, Array]:
        first, second = (Ranks(x, weights) for x in X.T)
        for ranks in (first, second) if self.latent else ():
            if ranks.counts @ (ranks.counts - 1) > _FEW_TIES * ranks.size**2:
                raise Undefined(
                    f"{self!r} has no nonparametric estimate: ties hide the order of the latent "
                    "values. Leave out latent=True."
                )
        value, influence = self._with_influence(first, second, weights)
        return self._sign * value, self._sign * influence


def _direction(kind: ColumnType) -> int:
    """-1 if a category's codes run against the declared order of its levels, and otherwise 1."""
    if kind.kind != "category":
        return 1
    return 1 if kind.levels[0] == kind.dtype.categories[0] else -1


class KendallTau(_OfPair):
    """Kendall's tau of two columns.

    Under ties it is tau-b, as in SciPy and pandas: that of the data for the nonparametric
    estimate, and that of the distribution, which its large samples would show, for a model.

    Parameters
    ----------
    a, b : label or int
    latent : bool, default=False
        Whether to ignore ties, and give the tau of the copula itself.
    """

    _with_ties = tau_b

    def __init__(self, a: Hashable, b: Hashable, *, latent: bool = False) -> None:
        self._store(a, b, latent)

    def _of(self, copula: Copula) -> float:
        return copula.tau

    def _with_influence(self, first: Ranks, second: Ranks, weights: Array) -> tuple[float, Array]:
        return tau_with_influence(first, second, weights)


class SpearmanRho(_OfPair):
    """Spearman's rho of two columns.

    Under ties it is the correlation of the average ranks, in the data and in a model alike.

    Parameters
    ----------
    a, b : label or int
    latent : bool, default=False
        Whether to ignore ties, and give the rho of the copula itself.
    """

    _with_ties = rho_of_midranks

    def __init__(self, a: Hashable, b: Hashable, *, latent: bool = False) -> None:
        self._store(a, b, latent)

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
