"""A focus's estimate, as the user sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data._dataset import Dataset
from .._families._parameter import Parameter
from .._fitting._bootstrap import Bootstrap, reweight, studentized_ends
from .._fitting._focus_profile import FocusProfile
from .._fitting._intervals import MOST_COUNTED, Scale, check_interval, student_quantile
from .._notes import warn
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..inference._joint_fit import JointFit
from ..inference._sandwich import MAX_PARAMETERS
from ..numerics._arrays import Array, Seed, total
from ._bound_focus import BoundFocus, LinearizedEstimate, Undefined, bind_parts, restrict
from ._quantiles import STEP_SCORES

if TYPE_CHECKING:
    from ._base import Focus

_LEAST_DOF_OF_SHARE = 30

BoundParts = Sequence[tuple[float, BoundFocus]]


@dataclass(frozen=True)
class _Origin:
    """What an estimate came from. `model` is a fitted estimator, or None for the data alone."""

    data: Dataset
    parts: BoundParts
    model: Any = None
    influence: Array | None = None


@dataclass(frozen=True, repr=False)
class FocusEstimate:
    """An estimate of a focus with its standard error.

    It keeps the model and its training rows, from which `conf_int` computes intervals.

    Attributes
    ----------
    focus : Focus
    value : float
    std_error : float
        By the delta method; NaN if there is none.
    """

    focus: Focus
    value: float
    std_error: float
    _limits: tuple[float, float] = (-math.inf, math.inf)
    _dof: float = math.inf
    _size: float = 1.0
    _n_params: int = 0
    _steps: Array | None = field(default=None, compare=False)
    _origin: _Origin | None = field(default=None, compare=False)

    def conf_int(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        n_bootstrap: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> tuple[float, float]:
        """The lower and upper end of an interval that stays in the focus's range.

        The interval allows for neither a model's bias nor a choice among models.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        method : {"auto", "wald", "profile", "bootstrap"}, default="auto"
            "auto" is the profile for a focus of one parametric margin. Otherwise it is Student's t
            on the scale of a logit or logarithm, widened by the likelihood ratio of any parameter
            near its boundary. "wald" has normal quantiles. "profile" inverts the likelihood ratio,
            for a focus of one margin or of the copula alone. "bootstrap" is the bootstrap-t.
        n_bootstrap, random_state, n_jobs, verbose
            For "bootstrap", as in `TwoStageCopula.conf_int`.
        """
        quantile = check_interval(level, method)
        if method == "wald":
            ends = self._scale(*self.focus.bounds).shift(self.value, self._offsets(quantile))
        elif self._steps is not None:  # At an atom neither a profile nor a bootstrap is regular.
            ends = self._default(level)
        elif method == "profile":
            ends = self._profile(method).ends(level)
        elif method == "bootstrap":
            ends = self._bootstrap(level, Bootstrap(n_bootstrap, random_state, n_jobs, verbose))
        else:
            ends = self._default(level)
        ends = np.clip(ends, *self._range)
        return float(ends[0]), float(ends[1])

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        text = f"{self.focus!r} = {self.value:.5g}"
        if math.isnan(self.std_error):
            return f"{text} (no standard error)"
        lower, upper = self.conf_int()
        return f"{text} (std error {self.std_error:.3g}, 95% interval {lower:.5g} to {upper:.5g})"

    @property
    def _range(self) -> tuple[float, float]:
        lower, upper = self.focus.bounds
        return max(lower, self._limits[0]), min(upper, self._limits[1])

    def _scale(self, lower: float, upper: float) -> Scale:
        """The logit or logarithm for this range, if the value lies inside it."""
        if not lower < self.value < upper:
            return Scale.of(Parameter("focus"))
        return Scale.of(Parameter("focus", lower, upper))

    def _offsets(self, quantile: float) -> Array:
        return quantile * self.std_error * np.array([-1.0, 1.0])

    def _default(self, level: float) -> Array:
        quantile = student_quantile(level, self._dof, self._size, self._n_params)
        if self._steps is not None:  # At an atom the estimate has no derivative.
            positions = np.searchsorted(STEP_SCORES, [-quantile, quantile])
            return self._steps.take(positions, mode="clip")
        scale, origin = self._scale(*self._range), self._origin
        ends = scale.shift(self.value, self._offsets(quantile))
        if origin is None or math.isnan(self.std_error):
            return ends
        if origin.model is None:
            is_unanimous = self.focus.bounds == (0, 1) and self.value in (0, 1)
            return self._without_events(level, origin) if is_unanimous else ends
        profile = self._profile("auto")
        is_slow = any(bound.focus._is_integrated for _, bound in origin.parts)
        if not is_slow and profile.is_default:
            found = profile.ends(level, quiet=True)
            return np.where(np.isnan(found), ends, found)
        rest, deviations = profile.split_at_boundaries(level)
        if not len(deviations):
            return ends
        # Each side adds the parts' own distances in quadrature (Zou and Donner, 2008).
        others = scale.shift(self.value, quantile * rest * np.array([-1.0, 1.0])) - self.value
        return self.value + np.hypot.reduce([others, *deviations], axis=0) * [-1, 1]

    def _without_events(self, level: float, origin: _Origin) -> Array:
        """Clopper and Pearson's interval for a share of rows that is 0, or 1."""
        data, positions = origin.data, origin.parts[0][1].positions
        has_holes = np.isnan(data.values[positions]).any(axis=0)
        count = total(np.where(has_holes, 0.0, 1.0), data.weights)
        distance = 1 - ((1 - level) / 2) ** (1 / min(count, data.sampling.dof + 1))
        if hasattr(self.focus, "given"):  # Only the rows in its condition count, however few.
            distance = 1.0
        return self.value + np.array([-distance, distance])

    def _profile(self, method: str) -> FocusProfile:
        origin = self._origin_for(method)
        if origin.model is None or origin.influence is None:
            raise ValueError(
                "An estimate from the data alone has no likelihood to profile. Use method='auto' "
                "or 'bootstrap'."
            )
        columns = sorted({k for _, bound in origin.parts for _, k in bound.active_indices})
        uses_margins = any(bound.focus._uses_margins for _, bound in origin.parts)
        function = partial(_value, origin.parts)
        return FocusProfile(origin.model, function, columns, uses_margins, origin.influence)

    def _bootstrap(self, level: float, bootstrap: Bootstrap) -> Array:
        origin = self._origin_for("bootstrap")
        if not self.std_error > 0:  # The bootstrap fails on a boundary.
            return self._default(level)
        statistic = partial(_replicate, self.focus, origin.parts[0][1].seed, origin.model)
        resample = reweight if origin.model is None else origin.model._resampler()
        replicates = bootstrap.replicates(statistic, resample, origin.data, level)[:, 0]
        scale = self._scale(*self._range)
        ends = studentized_ends(scale, self.value, self.std_error, replicates, level)
        return self._default(level) if np.isnan(ends).any() else ends

    def _origin_for(self, method: str) -> _Origin:
        if self._origin is None:
            raise ValueError(
                f"method={method!r} needs the model, which this estimate does not hold. Take it "
                "from model.estimate(focus), or use method='auto'."
            )
        return self._origin


def combine(
    focus: Focus,
    parts: Sequence[tuple[float, LinearizedEstimate]],
    data: Dataset,
    limits: tuple[float, float] = (-math.inf, math.inf),
    n_params: int = 1,
) -> FocusEstimate:
    """The weighted sum of estimates from these rows, which spent `n_params` degrees of freedom."""
    value = sum(weight * part.value for weight, part in parts)
    influence = _influence(parts)
    std_error = math.sqrt(data.sampling.variance(influence, data.weights))
    dof = float(data.sampling.satterthwaite(influence, data.weights))
    if focus.bounds == (0, 1) or focus.bounds[0] > 0:
        # The variance of a share or a return period follows its value, which the scale allows for.
        dof = min(max(dof, _LEAST_DOF_OF_SHARE), data.sampling.dof)
    n_params = min(n_params, MOST_COUNTED)
    steps = parts[0][1].steps if len(parts) == 1 else None
    return FocusEstimate(focus, float(value), std_error, limits, dof, data.size, n_params, steps)


def nonparametric_estimate(focus: Focus, data: Dataset) -> FocusEstimate:
    """The estimate of a focus from the data alone."""
    bound_parts = bind_parts(focus, data)
    result = combine(focus, [(weight, bound.nonparametric) for weight, bound in bound_parts], data)
    return replace(result, _origin=_Origin(data, bound_parts))


def estimate(
    focus: Focus, data: Dataset, fit: JointFit, random_state: Seed, model: Any = None
) -> FocusEstimate:
    """A fitted model's estimate of a focus, with a warning if anything is wrong with it.

    `model` is a copy of the estimator, for the intervals that need its likelihood or refits.
    """
    if fit.model.size > MAX_PARAMETERS:
        raise ValueError(
            f"The model has {fit.model.size:,} free parameters, and the limit for standard errors "
            f"is {MAX_PARAMETERS:,}. For the value alone use focus.value(model.distribution_)."
        )
    return _estimate(focus, bind_parts(focus, data, random_state), data, fit, model)


def _estimate(
    focus: Focus, bound_parts: BoundParts, data: Dataset, fit: JointFit, model: Any
) -> FocusEstimate:
    parts, limits = [], []
    for weight, bound in bound_parts:
        try:
            part = bound.under(fit)
        except Undefined as error:
            part = LinearizedEstimate(error.value, np.full(data.n_rows, np.nan), str(error))
        if part.caveat:
            message = f"The estimate of {bound.focus!r} is not reliable: {part.caveat}."
            warn(message, DegenerateFitWarning)
        parts.append((weight, part))
        limits.append(bound.focus._limits(bound.distribution(fit)))
    hull = min(lower for lower, _ in limits), max(upper for _, upper in limits)
    result = combine(focus, parts, data, hull, max(fit.model.size, 1))
    if model is None:
        return result
    return replace(result, _origin=_Origin(data, bound_parts, model, _influence(parts)))


def _value(parts: BoundParts, joint: JointDistribution) -> float:
    try:
        with np.errstate(all="ignore"):
            return sum(w * float(b.focus._value(restrict(joint, b.positions))) for w, b in parts)
    except Undefined as error:
        return error.value


def _influence(parts: Sequence[tuple[float, LinearizedEstimate]]) -> Array:
    return np.sum([weight * part.influence for weight, part in parts], axis=0)


def _replicate(focus: Focus, seed: int, model: Any, data: Dataset) -> tuple[Array, Array]:
    if model is None:
        result = nonparametric_estimate(focus, data)
    else:
        bound_parts = [(weight, BoundFocus(part, data, seed)) for weight, part in focus._parts()]
        result = _estimate(focus, bound_parts, data, model._refit(data), None)
    return np.array([result.value]), np.array([result.std_error])
