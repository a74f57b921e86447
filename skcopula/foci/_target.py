"""A focus bound to a data set: its estimates, each with the influence of every row."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._data._dataset import Dataset
from .._fitting._stages import joint_distribution
from .._notes import listing
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..numerics._arrays import Array, Seed, Value, as_generator, average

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
    """

    value: float
    gradient: Array
    direct: Value = 0.0
    caveat: str = ""
    influence: Array | None = None


class LinearizedEstimate(NamedTuple):
    """An estimate whose error is about sum_i w_i influence_i, over the rows of the data set."""

    value: float
    influence: Array
    caveat: str = ""


class BoundFocus:
    """One focus on one data set. It keeps what the models fitted to those data can share.

    Attributes
    ----------
    focus : the focus, resolved for the data's columns.
    positions : the columns that it is about.
    slots : for each of those that is not constant, its place in `positions` and among a fit's
        margins.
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
        with np.errstate(all="ignore"):
            value = float(self.focus._statistic(X, weights))
            effects = np.asarray(self.focus._influence(X, weights), dtype=float)
        if effects.shape != weights.shape or not np.isfinite(value + effects.sum()):
            raise Undefined(
                f"{self.focus!r} has no nonparametric estimate: the data give {value}, and it "
                f"needs a finite value, with a finite influence for each of the {len(rows)} rows. "
                "Check that its columns vary, and that it is defined at every row."
            )
        effects = effects - effects[0]  # Equal effects must cancel exactly.
        influence = np.zeros(data.n_rows)
        influence[rows] = (effects - average(effects, weights)) / weights.sum()
        return LinearizedEstimate(value, influence)

    def under(self, fit: JointFit) -> LinearizedEstimate:
        """A model's estimate. Its influence is NaN if the fit is singular or was regularised."""
        if self.focus._uses_margins:
            refuse_dynamic(self.data, fit, [k for _, k in self.active_indices])
        with np.errstate(all="ignore"):
            expansion = self.focus._expand(self, fit)
            if not math.isfinite(expansion.value):
                state = "undefined" if math.isnan(expansion.value) else "infinite"
                raise Undefined(f"it is {state} under this model", expansion.value)
            influence = (
                influence_of(expansion, fit) if expansion.influence is None else expansion.influence
            )
        if np.isfinite(influence).all():
            return LinearizedEstimate(expansion.value, influence, expansion.caveat)
        if fit.optimum.regularised or fit.inference.is_singular:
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


def targets(
    focus: Focus, data: Dataset, random_state: Seed = None
) -> list[tuple[float, BoundFocus]]:
    """Each part of a focus on the data, with its weight. Without a seed, the points are fixed."""
    seed = 0 if random_state is None else int(as_generator(random_state).integers(2**63))
    return [(weight, BoundFocus(part, data, seed)) for weight, part in focus._parts()]


def active_indices(data: Dataset, positions: Sequence[int]) -> list[tuple[int, int]]:
    """For each column that is not constant, its place in `positions` and among the active ones."""
    return [(c, data.active.index(j)) for c, j in enumerate(positions) if j not in data.constants]


def restrict(distribution: JointDistribution, positions: Sequence[int]) -> JointDistribution:
    """The distribution of some columns; the same one if those are all."""
    is_whole = list(positions) == list(range(distribution.dim))
    return distribution if is_whole else distribution._select(positions)


class TimeVarying(ValueError):
    """The model's rows are not identically distributed."""


def refuse_dynamic(data: Dataset, fit: JointFit, columns: Sequence[int]) -> None:
    """Refuse a model in which one of these active columns has another distribution in each row."""
    for k in columns:
        family = fit.model.margins[k].likelihood.family
        if family._is_dynamic:
            raise TimeVarying(
                f"{data.columns.title(data.active[k])} has a time-varying {family._title} margin, "
                "so the rows are not identically distributed, as a focus and FIC assume. Rank such "
                "models by CIC, and take their risk measures from forecast()."
            )
