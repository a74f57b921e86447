"""Likelihood-ratio intervals of a focus."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data._dataset import Dataset
from .._notes import warn
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..inference._joint_fit import JointFit
from ..inference._profile import SHORT_TABLE, Profile, Stage, stage_of
from ..numerics._arrays import Array
from ._intervals import boundary_ends, near_boundary

_MOST_BOUNDARIES = 8
_STEP = 1e-3  # In standard errors.


@dataclass
class FocusProfile:
    """A fitted model's estimate of a focus, as a function of the model's working values t.

    Attributes
    ----------
    function : gives the focus of a distribution of all columns.
    columns : the active columns that it is about.
    uses_margins : False for a property of the copula alone.
    influence : each row's influence on the estimate.
    """

    model: Any
    function: Callable[[JointDistribution], float]
    columns: list[int]
    uses_margins: bool
    influence: Array

    @property
    def data(self) -> Dataset:
        return self.model._data

    @cached_property
    def fit(self) -> JointFit:
        return self.model._joint_fit()

    @cached_property
    def positions(self) -> Array:
        """The entries of t that may move the focus."""
        model = self.fit.model
        is_used = np.zeros(model.size, bool)
        for k in self.columns if self.uses_margins else ():
            is_used[model.layout.parameter_slices[k]] = True
        if len(self.columns) > 1:
            is_used[model.layout.copula] = model.copula.involves(self.columns)
        return np.flatnonzero(is_used)

    def value(self, t: Array) -> float:
        """The focus of the model with these working values."""
        model, joint = self.fit.model, self.model.distribution_
        copula, margins = joint.copula, list(joint.margins)
        for k in self.columns if self.uses_margins else ():
            if len(own := t[model.layout.parameter_slices[k]]):
                margins[self.data.active[k]] = model.margins[k].likelihood.fitted(own)
        try:
            if len(self.columns) > 1:
                copula = model.copula.fitted(t[model.layout.copula])
            return self.function(JointDistribution._of(copula, margins, joint._columns))
        except np.linalg.LinAlgError:
            return math.nan

    @property
    def is_default(self) -> bool:
        """Whether the default interval is the profile: for a focus of one short margin."""
        if len(self.columns) != 1 or not self.influence.any():
            return False
        if self.data.n_rows > 10 * SHORT_TABLE:
            return False
        stage = self._stage(is_exact=False)
        return stage is not None and stage.is_cheap

    def ends(self, level: float, quiet: bool = False) -> Array:
        """The ends of the profile interval; NaN where there is none."""
        stage = self._stage(is_exact=not quiet)
        if stage is None:
            raise ValueError(
                "method='profile' needs a focus of one parametric margin, or of a copula that is "
                "fitted in one step. Use method='bootstrap', which serves any focus."
            )
        profile = Profile(self.fit, stage)
        region = profile.region
        with np.errstate(all="ignore"):
            steps = _STEP / np.sqrt(np.abs(profile.hessian.diagonal()))
        steps = np.fmin(steps, 1e-3 * (region.upper - region.lower))

        def gradient(t: Array) -> Array:
            result = np.zeros(len(t))
            for a, step, lower, upper in zip(stage.positions, steps, *region[:2]):
                if a in self.positions and step > 0:
                    above, below = t.copy(), t.copy()
                    above[a], below[a] = min(t[a] + step, upper), max(t[a] - step, lower)
                    result[a] = (self.value(above) - self.value(below)) / (above[a] - below[a])
            return result

        variance = self.fit.sampling.variance(self.influence, self.data.weights)
        points = profile.ends(self.value, gradient, variance, level)
        ends = np.array([math.nan if t is None else self.value(t) for t in points])
        if np.isnan(ends).any() and not quiet:
            warn(
                "The profile likelihood of this focus has no regular end, so that end is NaN. Use "
                "method='bootstrap', or a family whose support does not touch the data.",
                DegenerateFitWarning,
            )
        return ends

    def split_at_boundaries(self, level: float) -> tuple[float, list[Array]]:
        """Take the parameters near a boundary out of the delta method.

        Gives the standard error that the other parameters leave, and for each one taken out how
        far the focus falls and rises over that parameter's own interval.
        """
        estimates = self.model._estimates
        near = near_boundary(estimates)
        own = estimates.copula_parameters
        if not self.uses_margins and len(own) == 1 and own[0].closed != "neither":
            # The focus inherits this parameter's interval, and with it the family's range.
            near.append(len(estimates.values) - 1)
        if not near:
            return math.nan, []
        fit, rest, deviations = self.fit, self.influence, []
        near = sorted(set(near) & set(self.positions), key=lambda a: (~fit.optimum.at_bound[a], a))
        start = fit.optimum.x
        centre = self.value(start) if near else math.nan
        for a in near[:_MOST_BOUNDARIES]:
            points = [t for t in boundary_ends(fit, a, level) if t is not None]
            changes = np.array([0.0, *(self.value(t) - centre for t in points)])
            if len(points) < 2 or np.isnan(changes).any():
                continue
            deviations.append(np.array([changes.min(), changes.max()]))
            if not fit.optimum.at_bound[a]:
                step = _STEP * max((t - start for t in points), key=lambda path: abs(path[a]))
                derivative = (self.value(start + step) - centre) / step[a]
                rest = rest - derivative * fit.influence(np.eye(1, len(start), a)[0])
        left, whole = fit.sampling.variance(np.array([rest, self.influence]), self.data.weights)
        return math.sqrt(left) if left > 1e-3 * whole else 0.0, deviations  # Less is rounding.

    def _stage(self, is_exact: bool) -> Stage | None:
        """The one likelihood that holds all the focus's parameters, if there is such a one."""
        fit = self.fit
        is_ranked = any(k in self.columns for k, _ in fit.model.ranked) and self.uses_margins
        if is_ranked or not len(self.positions) or fit.optimum.regularised:
            return None
        stage = stage_of(fit, int(self.positions[0]), is_exact)
        return stage if stage and np.isin(self.positions, stage.positions).all() else None
