"""Confidence intervals from standard errors, and those of a model's parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._arguments import check_choice
from .._families._parameter import Link, Log, Parameter, Reciprocal
from .._notes import listing, warn
from ..exceptions import CopulaWarning, DegenerateFitWarning
from ..inference._joint_fit import JointFit
from ..inference._profile import parameter_ends, stage_of
from ..numerics._arrays import Array, Value

if TYPE_CHECKING:
    from ._estimates import Estimates

METHODS = ("auto", "wald", "profile", "bootstrap")
MOST_COUNTED = 10
"""The most parameters in n / (n - p) outside one margin: of hundreds, few move any one estimate."""
_NEAR = 3.0  # Standard errors from a boundary.


def normal_quantile(level: Any) -> float:
    """The number of standard errors on each side of an interval with this coverage."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    if float(level) <= 0.1:  # statsmodels' conf_int takes alpha in this place.
        warn(
            f"level is the coverage, so {level} gives a {100 * float(level):g}% interval. If it "
            f"was meant as alpha, pass level={1 - float(level):g}.",
            CopulaWarning,
        )
    return float(special.ndtri((1 + float(level)) / 2))


def check_interval(level: Any, method: Any) -> float:
    """Validate the arguments of `conf_int`, and give the normal quantile."""
    check_choice("method", method, METHODS)
    return normal_quantile(level)


def student_quantile(level: float, dof: Value, size: Value, n_params: Value) -> Value:
    """The number of standard errors on each side: Student's t, on an inflated variance.

    A sandwich variance is too small, by about the share p / n that the fit has used up, or by
    1 / dof if it rests on only a few rows or clusters.
    """
    dof = np.fmin(dof, 1e12)
    used = np.minimum(np.maximum(n_params / size, 1 / dof), 0.5)
    return special.stdtrit(dof, (1 + level) / 2) / np.sqrt(1 - used)


class Scale:
    """The scale on which an estimate is nearest to normal, and the range that intervals keep."""

    def __init__(self, link: Link, lower: float, upper: float) -> None:
        self.link, self.lower, self.upper = link, lower, upper

    @classmethod
    def of(cls, parameter: Parameter) -> Scale:
        """A logarithm or a logit, but never one that puts an attainable end out of reach."""
        lower, upper = parameter.lower, parameter.upper
        link = Link()
        if isinstance(parameter.coordinate, Reciprocal):
            link = parameter.coordinate
        elif parameter.closed == "neither":
            link = parameter.open_link
        elif math.isfinite(lower) and upper == math.inf:
            link = Log(lower - 1)
        return cls(link, lower, upper)

    def standardize(self, values: Value, errors: Value, centre: Value) -> Value:
        """How many of their own errors the values lie above the centre."""
        working = self.link.working(values)
        return (working - self.link.working(centre)) * self.link.derivative(working) / errors

    def shift(self, values: Value, offsets: Value) -> Value:
        """The values moved along the scale, by offsets that are given to first order."""
        with np.errstate(all="ignore"):
            centre = self.link.working(values)
            moved = centre + offsets / self.link.derivative(centre)
            if isinstance(self.link, Reciprocal):
                moved = np.maximum(moved, 0.0)
            moved = np.where(np.isfinite(centre), self.link.value(moved), values + offsets)
        return np.clip(moved, self.lower, self.upper)


def scales_of(parameters: Sequence[Parameter]) -> list[tuple[Scale, list[int]]]:
    """The parameters' scales, each with the positions that share it."""
    groups: dict[Any, list[int]] = {}
    for a, p in enumerate(parameters):
        groups.setdefault((p.lower, p.upper, p.closed, p.link), []).append(a)
    return [(Scale.of(parameters[positions[0]]), positions) for positions in groups.values()]


def near_boundary(estimates: Estimates) -> list[int]:
    """The parameters on a boundary, and those within three errors of an end that they can reach."""
    is_near = estimates.optimum.at_bound & (not estimates.optimum.regularised)
    if estimates.inference is None:
        return np.flatnonzero(is_near).tolist()
    distances = _NEAR * np.sqrt(estimates.inference.covariance.diagonal())
    for a, (parameter, t) in enumerate(zip(estimates.parameters, estimates.optimum.x)):
        if parameter.closed != "neither" or parameter.search is not None:
            ends = [end for end in parameter.box if abs(t - end) < distances[a]]
            is_near[a] |= not all(map(parameter.is_degenerate, ends))
    return np.flatnonzero(is_near).tolist()


def boundary_ends(fit: JointFit, position: int, level: float) -> list[Array | None]:
    """The points t at the ends of the default interval of a parameter near its boundary.

    They are None where a t interval must do, which for a large table it does well.
    """
    stage = stage_of(fit, position)
    if stage is None or not (stage.is_cheap or fit.optimum.at_bound[position]):
        return [None, None]
    return parameter_ends(fit, stage, _direction(fit, position), level)


def default_intervals(
    estimates: Estimates, errors: Array, sizes: Array, level: float, restore: Callable[[], JointFit]
) -> Array:
    """(p, 2) ends: Student's t on each parameter's scale, or near a boundary the likelihood ratio.

    `sizes` holds the number of observations of each component.
    """
    assert estimates.inference is not None
    dof, components = estimates.inference.dof, estimates.components
    counts = np.bincount(components, minlength=len(sizes))
    counts[-2:] = min(len(components), MOST_COUNTED)
    half = errors * student_quantile(
        level, math.inf if dof is None else dof, sizes[components], counts[components]
    )
    ends = np.empty((len(half), 2))
    for scale, own in scales_of(estimates.parameters):
        ends[own] = scale.shift(estimates.values[own, None], half[own, None] * [-1, 1])
    if near := near_boundary(estimates):
        fit = restore()
        for a in near:
            parameter, (likelihood, where, index) = estimates.parameters[a], _component(fit, a)
            depth = likelihood.profile_depth(fit.optimum.x[where], index)
            if 2 * depth < special.chdtri(1, 1 - level):
                # Another parameter can take this one's effect away, so no value is rejected.
                ends[a] = parameter.lower, parameter.upper
                continue
            found = _values_at(fit, parameter, a, boundary_ends(fit, a, level))
            ends[a] = np.where(np.isnan(found), ends[a], found)
    return ends


def profile_intervals(fit: JointFit, estimates: Estimates, level: float, names: list[Any]) -> Array:
    """(p, 2) ends of the likelihood-ratio intervals; NaN, with a warning, where there is none."""
    ends = np.full((fit.model.size, 2), np.nan)
    for a, parameter in enumerate(() if fit.optimum.regularised else estimates.parameters):
        stage = stage_of(fit, a, is_exact=True)
        if stage is None:
            raise ValueError(
                f"The {fit.model.copula.family._title} copula is fitted by equations that maximise "
                "no one likelihood, so it has no profile. Use method='auto' or 'bootstrap'."
            )
        ends[a] = _values_at(
            fit, parameter, a, parameter_ends(fit, stage, _direction(fit, a), level)
        )
    if failed := [name for name, pair in zip(names, ends) if np.isnan(pair).any()]:
        warn(
            f"The profile likelihood of {listing(failed)} has no regular end, so that end is NaN. "
            "Use method='bootstrap', or a family whose support does not touch the data.",
            DegenerateFitWarning,
        )
    return ends


def _component(fit: JointFit, position: int) -> tuple[Any, Any, int]:
    """A parameter's likelihood, that likelihood's positions in t, and its own index there."""
    layout = fit.model.layout
    if position >= layout.n_margins:
        return fit.model.copula, layout.copula, position - layout.n_margins
    j, a = layout.sources[position]
    return fit.model.margins[j].likelihood, layout.parameter_slices[j], a


def _direction(fit: JointFit, position: int) -> Array:
    """The linear function of t in which a parameter is monotone."""
    (likelihood, where, a), direction = _component(fit, position), np.zeros(fit.model.size)
    if likelihood.unscaling is not None:
        direction[where] = likelihood.unscaling[a]
    else:
        direction[position] = 1.0
    return direction


def _values_at(
    fit: JointFit, parameter: Parameter, position: int, points: Sequence[Array | None]
) -> Array:
    """A parameter's values at the two ends of its profile, in rising order; NaN for None."""
    (likelihood, where, a), values = _component(fit, position), np.full(2, np.nan)
    for side, t in enumerate(points):
        if t is not None and t[position] in parameter.box:  # The search ends; the range may go on.
            values[side] = getattr(parameter, parameter.end(t[position]))
        elif t is not None:
            values[side] = likelihood.natural(t[where])[a]
    return values if parameter.coordinate.derivative(fit.optimum.x[position]) > 0 else values[::-1]
