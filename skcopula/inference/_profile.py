"""Likelihood-ratio intervals: the range of a function over the points of high likelihood.

Each end maximises +-g(t) subject to l(t) >= l(estimate) - critical / 2, by the Newton iteration of
Venzon and Moolgavkar (1988). The critical value is scaled by the ratio of the sandwich variance to
the likelihood's own, so the likelihood gives the interval its shape and the sandwich its width.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from ..numerics._arrays import Array
from ..numerics._newton import Objective, Region, ascent, constrained_step, is_finite
from ._joint_fit import JointFit, pinned_region
from ._joint_likelihood import margins_objective
from ._layout import Positions

Function = Callable[[Array], float]

_MAX_ITER = 60
_PRIOR_ROWS = 100
"""A sandwich variance is too small in short samples, so this many rows back the likelihood's."""
SHORT_TABLE = 5000
"""Beyond this many observations a t interval is as good as a profile, and costs nothing."""
_SMALL_MODEL = 20


class Stage(NamedTuple):
    """A likelihood that the fit maximised, with the positions of its parameters in the whole t."""

    objective: Objective
    region: Region
    positions: Array
    size: float

    @property
    def is_cheap(self) -> bool:
        """Whether a default interval may search it."""
        return len(self.positions) <= _SMALL_MODEL and self.size <= SHORT_TABLE


def stage_of(fit: JointFit, position: int, is_exact: bool = False) -> Stage | None:
    """The likelihood to profile for a parameter, or None if it has none.

    A joint fit has the full likelihood. Unless `is_exact`, a large one borrows the shape of the
    parameter's own stage.
    """
    model, layout = fit.model, fit.model.layout
    everything = np.arange(model.size)
    if fit.is_joint:
        stage = Stage(model.objective, layout.region(model.copula), everything, model.copula.size)
        if is_exact or (stage.is_cheap and not model.copula.is_stepwise):
            return stage
    if position >= layout.n_margins:
        found: tuple[Any, Positions] | None = model.copula, slice(None)
        if model.copula.is_stepwise:
            found = model.copula.stage(model.theta, position - layout.n_margins)
        if found is None:
            return None
        likelihood, own = found
        positions = everything[layout.copula][own]
        return Stage(likelihood.objective, likelihood.region, positions, likelihood.size)
    if fit.settings.shared:
        objective = margins_objective(model.margins, layout)
        return Stage(objective, layout.region(), everything[: layout.n_margins], model.copula.size)
    j = layout.sources[position][0]
    margin = model.margins[j].likelihood
    return Stage(
        margin.objective, margin.region, everything[layout.parameter_slices[j]], margin.size
    )


class Profile:
    """A stage's likelihood around the estimate. Its methods take and give the whole vector t."""

    def __init__(self, fit: JointFit, stage: Stage) -> None:
        self.fit, self.stage = fit, stage
        self.start = fit.optimum.x[stage.positions]
        self.at_bound = fit.optimum.at_bound[stage.positions]
        self.region = pinned_region(stage.region, self.start, self.at_bound)
        with np.errstate(all="ignore"):
            self.peak, gradient, self.hessian = stage.objective(self.start)
        # One step, or another stage's maximum, leaves a gradient. Without it the peak is here.
        is_constrained = self.at_bound.any() and self.region.normals is not None
        self.tilt = np.where(self.at_bound | is_constrained, 0.0, gradient)
        self.gradient = gradient - self.tilt

    def ends(
        self,
        function: Function,
        gradient: Callable[[Array], Array],
        variance: float,
        level: float,
    ) -> list[Array | None]:
        """The points where a function is lowest and highest; None where the search fails.

        `variance` is the sandwich variance of the function, or NaN if there is none.
        """
        with np.errstate(all="ignore"):
            if not is_finite(self.peak, self.gradient, self.hessian):
                return [None, None]
            normal = gradient(self._whole(self.start))[self.stage.positions]
            if not normal[self.region.lower < self.region.upper].any():
                return [None, None]  # The likelihood ratio does not hold at the end of a support.
            quantile = special.stdtrit(min(self.fit.sampling.dof, 1e12), (1 + level) / 2)
            drop = quantile**2 * self._inflation(normal, variance) / 2
            return [self._end(function, gradient, sign, drop) for sign in (-1.0, 1.0)]

    def _inflation(self, normal: Array, variance: float) -> float:
        """The factor on the likelihood ratio's critical value."""
        free, size = ~self.at_bound, self.stage.size
        own = normal[free] @ ascent(normal[free], self.hessian[np.ix_(free, free)])
        ratio = variance / own if own > 0 and variance > 0 else self._design_effect(normal)
        ratio = max(ratio, (size * ratio + _PRIOR_ROWS) / (size + _PRIOR_ROWS))
        return ratio * size / max(size - free.sum(), size / 2)

    def _design_effect(self, normal: Array) -> float:
        """On a bound there is no sandwich, but dependent rows still make the score vary more."""
        equations, positions = self.fit.equations, self.stage.positions
        if equations.sampling.is_independent:
            return 1.0
        scores = np.concatenate([normal @ psi[positions] for _, psi, _ in equations.blocks()])
        scores -= np.average(scores, weights=equations.weights)
        independent = np.average(scores**2, weights=equations.weights) * equations.size
        return float(
            np.fmax(equations.sampling.variance(scores, equations.weights) / independent, 1)
        )

    def _whole(self, own: Array) -> Array:
        t = self.fit.optimum.x.copy()
        t[self.stage.positions] = own
        return t

    def _end(
        self, function: Function, gradient: Callable[[Array], Array], sign: float, drop: float
    ) -> Array | None:
        """Where sign * function is highest, among points at most `drop` below the peak."""
        t, slack, score, hessian = self.start, drop, self.gradient, self.hessian
        value = sign * function(self._whole(t))
        for _ in range(_MAX_ITER):
            normal = sign * gradient(self._whole(t))[self.stage.positions]
            if not (np.isfinite(normal).all() and normal.any()):
                break
            # At independence a family may be flat in a parameter. A unit step then starts it off.
            hessian = hessian - np.diag(self.at_bound & (np.abs(hessian.diagonal()) < 1))
            end, multiplier = _quadratic_end(t, slack, score, hessian, normal, self.region)
            step = end - t
            if slack > 0 and not normal @ step:  # The region ends here.
                return self._whole(t)
            if abs(step @ hessian @ step) + abs(score @ step) < 1e-4 * drop and slack < 0.05 * drop:
                return self._whole(end)

            def merit(value: float, slack: float, multiplier: float = multiplier) -> float:
                """The augmented Lagrangian."""
                return multiplier * value + slack - slack * slack / (2 * drop)

            for length in 0.5 ** np.arange(25):
                trial = end if length == 1 else t + length * step
                result = self.stage.objective(trial)
                if is_finite(*result):
                    trial_slack = result[0] - self.tilt @ (trial - self.start) - self.peak + drop
                    trial_value = sign * function(self._whole(trial))
                    if trial_value == math.inf and trial_slack >= 0:
                        return self._whole(trial)
                    if merit(value, slack) < merit(trial_value, trial_slack) < math.inf:
                        break
            else:
                break
            t, value, slack = trial, trial_value, trial_slack
            score, hessian = result[1] - self.tilt, result[2]
        return self._whole(t) if abs(slack) < 0.05 * drop else None


def _quadratic_end(
    t: Array, slack: float, score: Array, hessian: Array, normal: Array, region: Region
) -> tuple[Array, float]:
    """`Profile._end` for the quadratic at t and a linear function, with its Lagrange multiplier.

    The step for a multiplier m is (-H)^-1 (score + m normal), and m uses up the slack.
    """
    to_peak, along = ascent(score, hessian), ascent(normal, hessian)
    unit = 1 / math.sqrt(normal @ along)
    multiplier = unit * math.sqrt(max(2 * slack + score @ to_peak, 1e-2))
    end = t + to_peak + multiplier * along
    is_inside = (region.lower <= end).all() and (end <= region.upper).all()
    if is_inside and region.normals is not None and region.limits is not None:
        is_inside = (region.normals @ end <= region.limits).all()
    if is_inside:
        return end, multiplier
    concave = -np.linalg.inv([ascent(row, hessian) for row in np.eye(len(t))])

    def left_over(log_multiplier: float) -> float:
        end[:] = constrained_step(
            t, score + unit * math.exp(log_multiplier) * normal, concave, region
        )
        return float(slack + (score + concave @ (end - t) / 2) @ (end - t))

    lowest, highest = -3.0, 12.0
    if left_over(highest) >= 0:  # The region ends before the likelihood has fallen.
        return end, unit * math.exp(highest)
    if left_over(lowest) > 0:
        lowest = optimize.brentq(left_over, lowest, highest, xtol=1e-7)
        left_over(lowest)
    return end, unit * math.exp(lowest)


def parameter_ends(
    fit: JointFit, stage: Stage, direction: Array, level: float
) -> list[Array | None]:
    """`Profile.ends` for the linear function direction @ t."""
    used = np.flatnonzero(direction)
    covariance = fit.inference.covariance[np.ix_(used, used)]
    variance = direction[used] @ covariance @ direction[used]
    if fit.optimum.at_bound[used].any():
        variance = math.nan
    return Profile(fit, stage).ends(direction.__matmul__, lambda _: direction, variance, level)
