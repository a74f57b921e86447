"""The base class of foci."""

from __future__ import annotations

import copy
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._data._table import to_table
from .._fitting._row_arguments import read_dataset
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array
from ._bound_focus import BoundFocus, Expansion, Undefined, restrict
from ._differences import by_differences, by_whole_differences, depends_on_atoms
from ._estimate import FocusEstimate, nonparametric_estimate

F = TypeVar("F", bound="Focus")


class Focus:
    """Base class of foci: numbers that a distribution determines, and that data can estimate.

    A new focus defines `_value(distribution)`, which is all that `TwoStageCopula.estimate` needs,
    and for FIC also `_statistic(X, weights)`. Both see only `columns`, in that order. Gradients
    come from differences, so `_value` must be smooth in the parameters: for an integral, use
    `Expectation`. The statistic's influence comes from the jackknife, at one call for each row,
    unless `_influence` is defined.

    Attributes
    ----------
    columns : sequence or None
        The columns that the focus is about; None for all.
    bounds : (float, float)
        The range of the focus, within which its intervals stay.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import JointDistribution, margins
    >>> from skcopula.foci import Focus
    >>> class Variation(Focus):
    ...     bounds = (0, np.inf)
    ...     def __init__(self, column):
    ...         self.column, self.columns = column, [column]
    ...     def _value(self, distribution):
    ...         return distribution.margins[0].var() ** 0.5 / distribution.margins[0].mean()
    ...     def _statistic(self, X, weights):
    ...         mean = np.average(X[:, 0], weights=weights)
    ...         return np.average((X[:, 0] - mean) ** 2, weights=weights) ** 0.5 / mean
    >>> Variation(0).value(JointDistribution("independence", [margins.Gamma(4, 1)]))
    0.5
    """

    columns: Sequence[Any] | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    _positions: list[int]
    _uses_margins: bool = True
    """False for a property of the copula alone."""
    _is_integrated: bool = False
    """True if `_value` comes from simulated points: it is costly, and not smooth."""

    def value(self, distribution: JointDistribution) -> float:
        """The focus of a known distribution: infinite, or NaN, where it does not exist."""
        if not isinstance(distribution, JointDistribution):
            raise ValueError(
                f"value needs a JointDistribution; got {type(distribution).__name__}. For a fitted "
                "model use model.estimate(focus), and for data focus.nonparametric(X)."
            )
        total = 0.0
        for weight, part in self._parts():
            part = part._resolve(distribution._columns)
            try:
                with np.errstate(all="ignore"):
                    total += weight * float(part._value(restrict(distribution, part._positions)))
            except Undefined as error:
                total += error.value
        return total

    def nonparametric(
        self,
        X: Any,
        sample_weight: Any = None,
        *,
        covariance: str = "independent",
        clusters: Any = None,
    ) -> FocusEstimate:
        """The estimate from the data alone, on the rows where the focus's columns are observed.

        Censored values that matter to the focus get Kaplan and Meier's weights. Where the data
        do not determine it, as for a mean whose largest value is censored, there is no estimate.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.
        covariance, clusters
            How the rows depend on each other, as in `TwoStageCopula`.

        Returns
        -------
        FocusEstimate
        """
        data = read_dataset(to_table(X), sample_weight, covariance, clusters)
        return nonparametric_estimate(self, data)

    def __repr__(self) -> str:
        arguments = inspect.signature(type(self)).parameters.values()
        shown = [
            ("" if argument.default is argument.empty else f"{argument.name}=") + _brief(value)
            for argument in arguments
            if (value := getattr(self, argument.name, argument.default)) is not argument.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    # The mathematics. The distribution and X have the focus's columns alone.

    def _value(self, distribution: JointDistribution) -> float:
        """The focus of a distribution."""
        raise NotImplementedError(f"{type(self).__name__} must define _value(distribution).")

    def _statistic(self, X: Array, weights: Array) -> float:
        """The nonparametric estimate from an (n, k) array without NaN, and frequency weights."""
        raise NotImplementedError(
            f"{type(self).__name__} must define _statistic(X, weights): FIC measures a model's "
            "bias against that nonparametric estimate."
        )

    def _influence(self, X: Array, weights: Array) -> Array:
        """The statistic's influence function at each row, up to a constant: x itself for a mean."""
        size, whole, influence = weights.sum(), self._statistic(X, weights), np.empty(len(X))
        for i, share in enumerate(np.minimum(weights, 1.0)):
            rest = weights.copy()
            rest[i] -= share
            kept = rest > 0
            influence[i] = (whole - self._statistic(X[kept], rest[kept])) * (size - share) / share
        return influence

    # What the layers above call. All but the first two need a focus that `_resolve` gave.

    def _parts(self) -> list[tuple[float, Focus]]:
        """The single foci that this one averages, with weights that sum to 1."""
        return [(1.0, self)]

    def _resolve(self: F, columns: Columns) -> F:
        """A copy for a table with these columns, whose `_positions` are those that it is about."""
        if self.columns is None:
            return self._at(range(len(columns)))
        return self._at(columns.choose(self.columns))

    def _at(self: F, positions: Sequence[int]) -> F:
        resolved = copy.copy(self)
        resolved._positions = list(positions)
        return resolved

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        """The focus of a fitted model, with its derivatives."""
        return by_differences(self._value, bound.distribution(fit), bound.active_indices, fit)

    def _expand_any(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        """`_expand`, also where every column's atoms move the copula of the focus's columns."""
        expansion = self._expand(bound, fit)
        if self._is_integrated or len(bound.active_indices) < 2 or not depends_on_atoms(fit):
            return expansion
        whole = by_whole_differences(
            lambda joint: self._value(restrict(joint, bound.positions)), bound.data, fit
        )
        return expansion._replace(gradient=whole.gradient, direct=whole.direct)

    def _limits(self, distribution: JointDistribution) -> tuple[float, float]:
        """Any narrower range than `bounds` that the model's families imply."""
        return self.bounds

    def _steps(self, X: Array, weights: Array) -> Array | None:
        """`LinearizedEstimate.steps` of the statistic."""
        return None

    def _check_sample_size(self, size: float) -> None:
        """Raise `Undefined` if this many observations cannot estimate the focus."""


def check_focus(focus: Any, name: str = "focus") -> None:
    """Refuse anything but a focus."""
    if not isinstance(focus, Focus):
        hint = " For the mean of a function, use Expectation(function)." if callable(focus) else ""
        raise ValueError(
            f"{name} must be an instance of a class in skcopula.foci, such as Mean(0) or "
            f"Probability(lower=[1, 2]); got {focus!r}.{hint}"
        )


def _brief(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping | pd.Series):
        return "{" + ", ".join(f"{key!r}: {_brief(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | np.ndarray) and np.iterable(value):
        return "[" + ", ".join(map(_brief, value)) + "]"
    if isinstance(value, float):
        return repr(value) if 0.99999 < value < 1 else f"{value:.6g}"  # A level must not read 1.
    return getattr(value, "__name__", repr(value))
