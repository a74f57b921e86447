"""Probabilities of boxes, plain and conditional."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data._columns import Columns
from .._families._uniforms import Uniforms
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, average
from ._arguments import check_limits, limits_by_column
from ._base import Focus
from ._bound_focus import BoundFocus, Expansion, Undefined, active_indices
from ._cdf_points import cdf_points, chain
from ._differences import (
    COARSE,
    FINE,
    copula_gradient,
    copula_hessian,
    copula_of,
    difference_points,
)

_EXACT_DIMENSION = 4  # Larger boxes may be integrated by a rougher rule.
_EVERYTHING = np.array([[-np.inf], [np.inf]])


class Probability(Focus):
    """P(lower < Y <= upper), in all columns at once.

    Parameters
    ----------
    lower, upper : sequence, dict by column or float, optional
        The corners of the box. None, NaN or an absent column leaves that side open. One number
        serves every column. An ordered category's limit is one of its labels.
    equal : dict by column, optional
        Columns that must have one value: a category's level, a count, or the 0 of an amount.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import Probability
    >>> joint = JointDistribution(copulas.Gaussian(0.5), [margins.Normal(0, 1)] * 2, ["a", "b"])
    >>> round(Probability(lower={"a": 0, "b": 0}).value(joint), 4)
    0.3333
    """

    bounds = (0.0, 1.0)
    equal: Any = None
    _box: Array

    def __init__(self, lower: Any = None, upper: Any = None, *, equal: Any = None) -> None:
        self.lower, self.upper, self.equal = lower, upper, equal
        sides = {"lower": lower, "upper": upper, "equal": equal}
        if not sum(check_limits(side, name) for name, side in sides.items()):
            raise ValueError(
                "Probability needs at least one finite limit, such as lower=[1.5, None] or "
                f"upper={{'loss': 0}}; got lower={lower!r}, upper={upper!r}."
            )

    def _corners(self, columns: Columns) -> Array:
        """The lower and upper limit of every column, of shape (2, d)."""
        box = [limits_by_column(getattr(self, side), columns, side) for side in ("lower", "upper")]
        lower, upper = corners = np.where(np.isnan(box), _EVERYTHING, box)
        equal = limits_by_column(self.equal, columns, "equal", needs_order=False)
        np.fmax(lower, np.nextafter(equal, -np.inf), out=lower)
        np.fmin(upper, equal, out=upper)
        for j in np.flatnonzero(lower >= upper).tolist():
            raise ValueError(
                f"{columns.title(j)} needs lower < upper in {self!r}; got lower={lower[j]:g} and "
                f"upper={upper[j]:g}. The event is empty."
            )
        return corners

    def _resolve(self, columns: Columns) -> Probability:
        corners = self._corners(columns)
        resolved = self._at(_limited(corners))
        resolved._box = corners[:, resolved._positions]
        return resolved

    def _value(self, distribution: JointDistribution) -> float:
        return float(distribution._box(*self._box[..., None])[0])

    def _statistic(self, X: Array, weights: Array) -> float:
        return average(self._influence(X, weights), weights)

    def _influence(self, X: Array, weights: Array) -> Array:
        return _inside(X, self._box)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        return expand_box(bound, fit, self._box)


class ConditionalProbability(Focus):
    """P(event | given).

    Parameters
    ----------
    event, given : Probability
        The two boxes.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import ConditionalProbability, Probability
    >>> joint = JointDistribution(copulas.Gaussian(0.5), [margins.Normal(0, 1)] * 2)
    >>> focus = ConditionalProbability(Probability(lower={0: 0}), Probability(lower={1: 0}))
    >>> round(focus.value(joint), 4)
    0.6667
    """

    bounds = (0.0, 1.0)
    _both: Array
    _given: Array

    def __init__(self, event: Probability, given: Probability) -> None:
        for name, box in ("event", event), ("given", given):
            if not isinstance(box, Probability):
                raise ValueError(
                    f"ConditionalProbability needs a Probability as its {name}, such as "
                    f"Probability(lower={{'loss': 100}}); got {box!r}."
                )
        self.event, self.given = event, given

    def _resolve(self, columns: Columns) -> ConditionalProbability:
        event, given = self.event._corners(columns), self.given._corners(columns)
        both = np.array([np.maximum(event[0], given[0]), np.minimum(event[1], given[1])])
        resolved = self._at(_limited(both))
        resolved._both, resolved._given = (box[:, resolved._positions] for box in (both, given))
        return resolved

    def _value(self, distribution: JointDistribution) -> float:
        return _ratio(*distribution._box(*np.stack([self._both, self._given], axis=-1)).tolist())

    def _statistic(self, X: Array, weights: Array) -> float:
        given = _inside(X, self._given) @ weights
        if not given:
            raise Undefined(
                f"{self!r} has no nonparametric estimate: no observation meets its condition."
            )
        return _inside(X, self._both) @ weights / given

    def _influence(self, X: Array, weights: Array) -> Array:
        given = _inside(X, self._given)
        excess = _inside(X, self._both) - self._statistic(X, weights) * given
        return excess / average(given, weights)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        both, given = (expand_box(bound, fit, box) for box in (self._both, self._given))
        value = _ratio(both.value, given.value)
        return Expansion(
            value,
            (both.gradient - value * given.gradient) / given.value,
            (both.direct - value * given.direct) / given.value,
            both.caveat or given.caveat,
        )


def _limited(box: Array) -> list[int]:
    return np.flatnonzero(np.isfinite(box).any(axis=0)).tolist()


def _inside(X: Array, box: Array) -> Array:
    return ((box[0] < X) & (box[1] >= X)).all(axis=1).astype(float)


def _ratio(both: float, given: float) -> float:
    if not given > 0:
        raise Undefined("its condition has probability 0 under this model")
    return min(both / given, 1.0)


def beyond_empirical(
    bound: BoundFocus, fit: JointFit, column: int, lower: float, upper: float
) -> str:
    """A caveat if the limits of an active column leave out every value of its empirical margin."""
    margin, data = fit.model.margins[column], bound.data
    least, most = margin.family.support()
    if margin.likelihood.ranks is None or (lower <= most and upper >= least):
        return ""
    return (
        "the event lies beyond the values of the empirical margin of column "
        f"{data.columns.labels[data.active[column]]!r}, which cannot extrapolate"
    )


def expand_box(bound: BoundFocus, fit: JointFit, box: Array) -> Expansion:
    """A box's probability. Its gradient in the margins is a chain rule through its limits."""
    data, model, gradient = bound.data, fit.model, np.zeros(fit.model.size)
    limited = _limited(box)
    box, positions = box[:, limited], [bound.positions[c] for c in limited]
    is_possible = all(
        lower < data.constants[j] <= upper if j in data.constants else lower < upper
        for j, lower, upper in zip(positions, *box)
    )
    indices = active_indices(data, positions)
    if not is_possible or not indices:
        return Expansion(float(is_possible), gradient)
    columns = [k for _, k in indices]
    sides = [bound.once(model.margins[k], cdf_points, *box[:, c]) for c, k in indices]
    logits = np.array([side.logits for side in sides]).T
    value, dlogits, gradient[model.layout.copula] = _copula_box(fit, columns, logits)
    direct = sum(chain(fit, *parts, gradient) for parts in zip(columns, sides, dlogits.T))
    caveat = max(beyond_empirical(bound, fit, k, *box[:, c]) for c, k in indices)
    return Expansion(value, gradient, direct, caveat)


def _copula_box(fit: JointFit, columns: list[int], logits: Array) -> tuple[float, Array, Array]:
    """The probability between (2, k) logits, and its derivatives in them and in the copula's t."""
    model, dlogits = fit.model, np.zeros(logits.shape)
    if not (logits[0] < logits[1]).all():
        return 0.0, dlogits, np.zeros(len(model.theta))
    likelihood, t = model.copula, model.theta
    step = FINE if len(columns) <= _EXACT_DIMENSION else COARSE
    # One call takes the box itself, each finite limit moved both ways, and if it can, each of t.
    ends, sides = np.nonzero(np.isfinite(logits))
    count, varied = 1 + 2 * len(ends), range(len(t) if likelihood.varies_by_row else 0)
    moved = np.repeat(logits[..., None], count + 2 * len(varied), axis=2)
    lengths = np.minimum(step, (logits[1] - logits[0])[sides] / 2)
    moved[ends, sides, np.arange(1, count, 2)] += lengths
    moved[ends, sides, np.arange(2, count, 2)] -= lengths
    pairs = [difference_points(likelihood, t, copula_hessian(fit), a, step) for a in varied]
    points = np.array([t] * count + [point for pair in pairs for point in pair]).T
    copula = likelihood.fitted_by_row(points) if varied else likelihood.fitted(t)
    values = copula_of(fit, columns, copula)._rotated_probability(*map(Uniforms.from_logit, moved))
    changes = values[1::2] - values[2::2]
    dlogits[ends, sides] = changes[: len(ends)] / (2 * lengths)
    if varied:
        in_t = changes[len(ends) :] / [
            above[a] - below[a] for a, (above, below) in enumerate(pairs)
        ]
    else:
        lower, upper = map(Uniforms.from_logit, logits[..., None])
        known = likelihood.box_gradient(t, columns, lower, upper)
        in_t = copula_gradient(
            fit, columns, lambda at: at._rotated_probability(lower, upper)[0], step, known
        )
    return float(values[0]), dlogits, in_t
