"""Derivatives of a focus by differences, one component of the model at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from .._data._columns import Columns
from .._data._dataset import Dataset
from .._families._likelihood import Likelihood
from .._fitting._stages import joint_distribution
from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, Value
from ._bound_focus import Expansion

FINE, COARSE = 1e-4, 1e-2
"""Steps, in standard errors of one observation: for a formula, and for a rougher function."""
_GROUPS = 48


def margin_derivatives(
    margin: MarginFit, function: Callable[[Margin], Value], step: float = FINE
) -> Array:
    """The derivatives of `function(family)` in a margin's working values, along the first axis."""
    t = margin.optimum.x
    return central_differences(function, margin.likelihood, t, margin.sums[2], range(len(t)), step)


def copula_gradient(
    fit: JointFit,
    columns: Sequence[int],
    function: Callable[[Copula], float],
    step: float = FINE,
    known: Array | None = None,
) -> Array:
    """The gradient in the copula's working values of a function of these columns' copula.

    The entries of `known` that are not NaN are kept.
    """
    model = fit.model
    gradient = np.full(len(model.theta), np.nan) if known is None else known
    if len(columns) < 2 or not len(gradient):
        return np.zeros(len(gradient))
    gradient[~model.copula.involves(columns)] = 0.0
    wanted = np.flatnonzero(np.isnan(gradient))
    gradient[wanted] = central_differences(
        lambda family: function(copula_of(fit, columns, family)),
        model.copula,
        model.theta,
        copula_hessian(fit),
        wanted,
        step,
    )
    return gradient


def copula_hessian(fit: JointFit) -> Array:
    """The curvature that sets the lengths of steps in the copula's working values."""
    return fit.model.terms.estimating.hessian


def copula_of(fit: JointFit, columns: Sequence[int], copula: Copula | None = None) -> Copula:
    """The copula of some active columns: the fitted one, or another beside the fitted margins."""
    model = fit.model
    copula = model.copula.fitted(model.theta) if copula is None else copula
    margins = [margin.family for margin in model.margins]
    return JointDistribution._of(copula, margins, Columns(()))._copula_of(columns)


def central_differences(
    function: Callable[[Any], Value],
    likelihood: Likelihood,
    t: Array,
    hessian: Array,
    wanted: Iterable[int],
    step: float,
) -> Array:
    derivatives = []
    for a in wanted:
        above, below = difference_points(likelihood, t, hessian, a, step)
        try:
            change = function(likelihood.fitted(above)) - function(likelihood.fitted(below))
        except np.linalg.LinAlgError:  # A step from a regularised matrix may leave the cone.
            change = np.nan
        derivatives.append(change / (above[a] - below[a]))
    return np.array(derivatives, dtype=float)


def difference_points(
    likelihood: Likelihood, t: Array, hessian: Array, a: int, step: float
) -> tuple[Array, Array]:
    """t with entry `a` raised and lowered. The curvature sets the length, whatever the units."""
    lower, upper = likelihood.region.lower[a], likelihood.region.upper[a]
    information = abs(hessian[a, a]) / likelihood.size
    length = step / math.sqrt(information) if 0 < information < math.inf else step
    length = max(min(length, (upper - lower) / 100), 4 * math.ulp(t[a]))
    above, below = t.copy(), t.copy()
    above[a], below[a] = min(t[a] + length, upper), max(t[a] - length, lower)
    return above, below


def depends_on_atoms(fit: JointFit) -> bool:
    """Whether the copula itself changes with the margins' atoms, as a vine's later trees do."""
    margins = fit.model.margins
    if len(margins) < 3 or not any(margin.family._has_atoms for margin in margins):
        return False
    copula = fit.model.copula.fitted(fit.model.theta)
    return copula_of(fit, range(len(margins)), copula) is not copula


def by_differences(
    value: Callable[[JointDistribution], float],
    joint: JointDistribution,
    active_indices: Sequence[tuple[int, int]],
    fit: JointFit,
) -> Expansion:
    """The expansion of any smooth function of `joint`, the fitted distribution of some columns.

    `active_indices` pairs the index there of each column that varies with its index in the fit.
    """
    model = fit.model
    centre, gradient = float(value(joint)), np.zeros(model.size)
    direct: Value = 0.0
    if not math.isfinite(centre):
        return Expansion(centre, gradient)
    for c, k in active_indices:

        def with_margin(family: Margin, c: int = c) -> float:
            margins = [*joint.margins[:c], family, *joint.margins[c + 1 :]]
            return float(value(JointDistribution._of(joint.copula, margins, joint._columns)))

        margin = model.margins[k]
        gradient[model.layout.parameter_slices[k]] += margin_derivatives(
            margin, with_margin, COARSE / 4
        )
        if margin.likelihood.ranks is not None:
            direct = direct + _reweighted(margin, with_margin)
    gradient[model.layout.copula] = copula_gradient(
        fit,
        [k for _, k in active_indices],
        lambda copula: float(value(JointDistribution._of(copula, joint.margins, joint._columns))),
        COARSE / 4,
    )
    return Expansion(centre, gradient, direct)


def by_whole_differences(
    value: Callable[[JointDistribution], float], data: Dataset, fit: JointFit
) -> Expansion:
    """`by_differences` for a function of the distribution of all columns."""
    indices = [(j, k) for k, j in enumerate(data.active)]
    return by_differences(value, joint_distribution(data, fit), indices, fit)


def _reweighted(margin: MarginFit, function: Callable[[Margin], float]) -> Array:
    """An empirical margin's own influence, from adding weight to groups of neighbouring values.

    The groups shrink to single values in the tails, where influence changes fastest.
    """
    ranks = margin.likelihood.ranks
    assert ranks is not None
    values, counts = ranks.distinct, ranks.counts
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / ranks.size)
    with_sample = margin.family._with_sample  # type: ignore[attr-defined]
    if not margin.family._has_atoms:
        # Straight lines between knots give a quantile the density near it, and not one spacing.
        inner = np.flatnonzero(np.diff(np.floor(2 * scores))) + 1
        knots = np.union1d(inner, np.r_[:10, -10:0] % len(values))
        values = np.interp(scores, scores[knots], values[knots])
    centre = function(with_sample(values, counts))
    cells = np.floor((scores - scores[0]) / (scores[-1] - scores[0]) * _GROUPS)
    groups = np.unique(cells, return_inverse=True)[1]
    effects = np.empty(groups[-1] + 1)
    for group, size in enumerate(np.bincount(groups, counts)):
        growth = 0.25 / math.sqrt(max(size, 1.0))
        moved = with_sample(values, counts * (1 + growth * (groups == group)))
        effects[group] = (function(moved) - centre) / (growth * size)
    return margin.sample_influence(effects[groups[ranks.index]] * ranks.size)
