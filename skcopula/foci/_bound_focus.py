"""A focus bound to a data set: its estimates, each with the influence of every row."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._data._dataset import Dataset
from .._data._table import bounds_at
from .._fitting._stages import joint_distribution
from .._notes import listing
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..numerics._arrays import Array, Seed, Value, as_generator, average
from ._kaplan_meier import censored_estimate

if TYPE_CHECKING:
    from ._base import Focus

T = TypeVar("T")


class Undefined(ValueError):
    """The focus has no finite value, or no estimate. `value` is what stands in for it."""

    def __init__(self, message: str, value: float = math.nan) -> None:
        super().__init__(message)
        self.value = value


class Expansion(NamedTuple):
    """A focus near a fitted model.

    Attributes
    ----------
    gradient : in the fit's working vector.
    direct : each row's influence through the empirical margins themselves, or 0.
    caveat : why the value is not to be trusted, if it is not.
    influence : the whole influence of each row, if that is already known.
    steps : as in `LinearizedEstimate`.
    """

    value: float
    gradient: Array
    direct: Value = 0.0
    caveat: str = ""
    influence: Array | None = None
    steps: Array | None = None


class LinearizedEstimate(NamedTuple):
    """An estimate whose error is about sum_i w_i influence_i, over the rows of the data set.

    A quantile at an atom moves in steps, and not in proportion. `steps` then holds its value when
    the CDF is off by each of `STEP_SCORES` standard errors, which gives the ends of its intervals.
    """

    value: float
    influence: Array
    caveat: str = ""
    steps: Array | None = None


class BoundFocus:
    """One focus on one data set. It keeps what the models fitted to those data can share.

    Attributes
    ----------
    focus : the focus, resolved for the data's columns.
    positions : the columns that it is about.
    active_indices : for each of those that is not constant, its index in `positions` and among a
        fit's margins.
    seed : fixes the points of any integration.
    """

    def __init__(self, focus: Focus, data: Dataset, seed: int = 0) -> None:
        self.focus = focus._resolve(data.columns)
        self.data = data
        self.seed = seed
        self.positions = self.focus._positions
        self.active_indices = active_indices(data, self.positions)
        self._kept: WeakKeyDictionary[MarginFit, dict[Any, Any]] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _kept=WeakKeyDictionary())

    def once(self, margin: MarginFit, function: Callable[..., T], *arguments: Any) -> T:
        """`function(margin, *arguments)`, computed once for all models that share the margin."""
        kept, key = self._kept.setdefault(margin, {}), (function, arguments)
        if key not in kept:
            kept[key] = function(margin, *arguments)
        return kept[key]

    def distribution(self, fit: JointFit) -> JointDistribution:
        """The fitted distribution of the focus's columns."""
        return restrict(joint_distribution(self.data, fit), self.positions)

    @cached_property
    def nonparametric(self) -> LinearizedEstimate:
        """The estimate from the rows in which all the focus's columns are observed."""
        data, values = self.data, self.data.values[self.positions]
        rows = np.flatnonzero((values == values).all(axis=0))
        X = values[:, rows].T
        weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
        if len(rows) < 2:
            labels = listing([data.columns.labels[j] for j in self.positions])
            raise Undefined(
                f"{self.focus!r} has no nonparametric estimate: its columns {labels} are observed "
                f"together in {len(rows)} row(s). Choose a focus on columns that overlap."
            )
        self.focus._check_sample_size(weights.sum())
        censored = bounds_at(
            {c: data.bounds[j] for c, j in enumerate(self.positions) if j in data.bounds}, rows
        )
        with np.errstate(all="ignore"):
            found: tuple[float, Array] | None
            if not censored:
                found = self.focus._statistic(X, weights), self.focus._influence(X, weights)
            elif (found := censored_estimate(self.focus, X, weights, censored)) is None:
                labels = listing([data.columns.labels[self.positions[c]] for c in censored])
                raise Undefined(
                    f"{self.focus!r} has no nonparametric estimate: it depends on where the "
                    f"censored values of {labels} lie, and the other rows do not tell that."
                )
            steps = None if censored else self.focus._steps(X, weights)
        value, effects = float(found[0]), np.asarray(found[1], dtype=float)
        if effects.shape != weights.shape or not np.isfinite(value + effects.sum()):
            raise Undefined(
                f"{self.focus!r} has no nonparametric estimate: the data give {value}, and it "
                f"needs a finite value, with a finite influence for each of the {len(rows)} rows. "
                "Check that its columns vary, and that it is defined at every row."
            )
        effects = effects - effects[0]  # Equal effects must cancel exactly.
        influence = np.zeros(data.n_rows)
        influence[rows] = (effects - average(effects, weights)) / weights.sum()
        return LinearizedEstimate(value, influence, steps=steps)

    def under(self, fit: JointFit) -> LinearizedEstimate:
        """A model's estimate. Its influence is NaN if the fit is singular or was regularised."""
        columns = [k for _, k in self.active_indices]
        refuse_dynamic(self.data, fit, columns, self.focus._uses_margins)
        with np.errstate(all="ignore"):
            expansion = self.focus._expand_any(self, fit)
            if not math.isfinite(expansion.value):
                state = "undefined" if math.isnan(expansion.value) else "infinite"
                raise Undefined(f"it is {state} under this model", expansion.value)
            influence = (
                influence_of(expansion, fit) if expansion.influence is None else expansion.influence
            )
        if np.isfinite(influence).all():
            return LinearizedEstimate(expansion.value, influence, expansion.caveat, expansion.steps)
        if fit.optimum.regularised or fit.criterion.is_singular:
            caveat = "the fit is singular or was regularised, so it has no standard errors"
        else:
            caveat = "it has no finite derivative at the estimate"
        return LinearizedEstimate(expansion.value, np.full(len(influence), np.nan), caveat)


def influence_of(expansion: Expansion, fit: JointFit) -> Array:
    """Each row's influence on the model's estimate; a parameter on its boundary has none."""
    gradient = np.where(
        fit.optimum.at_bound & ~np.isfinite(expansion.gradient), 0.0, expansion.gradient
    )
    return fit.influence(gradient) + expansion.direct


def bind_parts(
    focus: Focus, data: Dataset, random_state: Seed = None
) -> list[tuple[float, BoundFocus]]:
    """Each part of a focus on the data, with its weight. Without a seed, the points are fixed."""
    seed = 0 if random_state is None else int(as_generator(random_state).integers(2**63))
    return [(weight, BoundFocus(part, data, seed)) for weight, part in focus._parts()]


def active_indices(data: Dataset, positions: Sequence[int]) -> list[tuple[int, int]]:
    """For each column that is not constant, its index in `positions` and among the active ones."""
    return [(c, data.active.index(j)) for c, j in enumerate(positions) if j not in data.constants]


def restrict(distribution: JointDistribution, positions: Sequence[int]) -> JointDistribution:
    """The distribution of some columns; the same one if those are all."""
    is_whole = list(positions) == list(range(distribution.dim))
    return distribution if is_whole else distribution._select(positions)


class TimeVarying(ValueError):
    """The model's rows are not identically distributed."""


def refuse_dynamic(
    data: Dataset, fit: JointFit, columns: Sequence[int], with_margins: bool = True
) -> None:
    """Refuse a model in which these active columns have another distribution in each row."""
    copula = fit.model.copula.family
    if len(columns) > 1 and copula._is_dynamic:
        raise TimeVarying(
            f"The {copula._title} copula varies with time, so the rows are not identically "
            "distributed, as a focus and FIC assume. Rank such models by CIC, and for the next "
            "row use focus.value(model.predictive())."
        )
    for k in columns if with_margins else ():
        family = fit.model.margins[k].likelihood.family
        if family._is_dynamic:
            raise TimeVarying(
                f"{data.columns.title(data.active[k])} has a time-varying {family._title} margin, "
                "so the rows are not identically distributed, as a focus and FIC assume. Rank such "
                "models by CIC. For the next row use focus.value(model.predictive()), and for "
                "later ones forecast()."
            )
