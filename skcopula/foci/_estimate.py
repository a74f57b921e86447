"""A focus's estimate, as the user sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._data._dataset import Dataset
from .._families._parameter import Parameter
from .._fitting._estimates import normal_quantile
from .._notes import warn
from ..exceptions import DegenerateFitWarning
from ..inference._joint_fit import JointFit
from ..inference._sandwich import MAX_PARAMETERS
from ..numerics._arrays import Seed
from ..numerics._sampling import INDEPENDENT
from ._target import LinearizedEstimate, Undefined, targets

if TYPE_CHECKING:
    from ._base import Focus


@dataclass(frozen=True, repr=False)
class FocusEstimate:
    """An estimate of a focus with its standard error.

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

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The lower and upper end of an interval that stays in the focus's range.

        A bounded focus gets a Wald interval on the scale of its logit or logarithm. The interval
        allows for neither a model's bias nor a choice among models.
        """
        half = normal_quantile(level) * self.std_error * np.array([-1.0, 1.0])
        lower, upper = self.focus.bounds
        ends = self.value + half
        if lower < self.value < upper and self.std_error > 0:
            link = Parameter("focus", lower, upper).open_link
            with np.errstate(all="ignore"):
                centre = link.working(self.value)
                ends = link.value(centre + half / link.derivative(centre))
        ends = np.clip(ends, max(lower, self._limits[0]), min(upper, self._limits[1]))
        return float(ends[0]), float(ends[1])

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        text = f"{self.focus!r} = {self.value:.5g}"
        if math.isnan(self.std_error):
            return f"{text} (no standard error)"
        lower, upper = self.conf_int()
        return f"{text} (std error {self.std_error:.3g}, 95% interval {lower:.5g} to {upper:.5g})"


def combine(
    focus: Focus,
    parts: Sequence[tuple[float, LinearizedEstimate]],
    data: Dataset,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> FocusEstimate:
    """The weighted sum of estimates from these rows."""
    value = sum(weight * part.value for weight, part in parts)
    influence = sum(weight * part.influence for weight, part in parts)
    sampling, weights = (
        (data.sampling, data.weights) if isinstance(data, Dataset) else (INDEPENDENT, data)
    )
    std_error = math.sqrt(sampling.variance(influence, weights))
    return FocusEstimate(focus, float(value), std_error, limits)


def estimate(focus: Focus, data: Dataset, fit: JointFit, random_state: Seed) -> FocusEstimate:
    """A fitted model's estimate of a focus, with a warning if anything is wrong with it."""
    if fit.model.size > MAX_PARAMETERS:
        raise ValueError(
            f"The model has {fit.model.size:,} free parameters, and the limit for standard errors "
            f"is {MAX_PARAMETERS:,}. For the value alone use focus.value(model.distribution_)."
        )
    parts, limits = [], []
    for weight, target in targets(focus, data, random_state):
        try:
            part = target.under(fit)
        except Undefined as error:
            part = LinearizedEstimate(error.value, np.full(data.n_rows, np.nan), str(error))
        if part.caveat:
            message = f"The estimate of {target.focus!r} is not reliable: {part.caveat}."
            warn(message, DegenerateFitWarning)
        parts.append((weight, part))
        limits.append(target.focus._limits(target.distribution(fit)))
    hull = min(lower for lower, _ in limits), max(upper for _, upper in limits)
    return combine(focus, parts, data, hull)
