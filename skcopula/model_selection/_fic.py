"""The focused information criterion (Jullum and Hjort, 2017), and its scorer."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data._dataset import Dataset
from .._fitting._assumptions import informative_holes
from .._notes import Note, emit, listing, warn
from ..distribution._joint import JointDistribution
from ..exceptions import SelectionWarning
from ..foci._base import Focus, check_focus
from ..foci._bound_focus import (
    BoundFocus,
    LinearizedEstimate,
    TimeVarying,
    Undefined,
    bind_parts,
    refuse_dynamic,
    restrict,
)
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, Seed, as_generator, total
from ..numerics._row_dependence import Clusters
from ._candidates import Outcome
from ._scorers import LAST_PLACE, Scorer

_FEW = 10
_TINY = 1e-145  # Squares of smaller errors, and shares of those, underflow.
_SAME = 1e-7  # Two estimators are one if their mean squared gap is this share of their variance.
_CURE = "Rank the models by CIC with CopulaSearch, or, for a tail, choose a milder threshold."


class Risk(NamedTuple):
    """An estimate and the two parts of its FIC; or the `problem` that leaves it without one."""

    estimate: float
    variance: float = math.nan
    bias2: float = math.nan
    problem: str = ""
    is_time_varying: bool = False

    @property
    def fic(self) -> float:
        return self.variance + self.bias2


class FICEvaluator:
    """Measures models against the nonparametric estimate of a focus, which is computed once.

    Attributes
    ----------
    nonparametric : the risk of that estimate.
    positions : the columns that the focus is about.
    notes : what makes the criterion unreliable on these data.
    objection : why the nonparametric estimate is itself biased, if it is. No model has a FIC then.
    """

    def __init__(self, focus: Focus, data: Dataset, truncate: bool, random_state: Seed) -> None:
        self.data, self.truncate = data, truncate
        self._parts = bind_parts(focus, data, random_state)
        self.positions = sorted({j for _, bound in self._parts for j in bound.positions})
        self.notes = [note for _, bound in self._parts for note in self._screen(bound)]
        self.objection = _holes_objection(data, self.positions)
        self.notes += [Note(SelectionWarning, self.objection)] if self.objection else []
        self._variances = [self._variance(t.nonparametric.influence) for _, t in self._parts]
        self.nonparametric = self._risk([bound.nonparametric for _, bound in self._parts])

    def __call__(self, fit: JointFit) -> Risk:
        """A fitted model's risk."""
        try:
            refuse_dynamic(self.data, fit, range(len(self.data.active)))
            parts = [bound.under(fit) for _, bound in self._parts]
        except TimeVarying as error:
            return Risk(math.nan, problem=str(error), is_time_varying=True)
        except Undefined as error:
            return Risk(error.value, problem=f"The focus has no FIC: {error}.")
        risk = self._risk(parts)
        for part in parts:
            if part.caveat:
                return Risk(risk.estimate, problem=f"The focus has no FIC: {part.caveat}.")
        return risk

    def limits(self, joint: JointDistribution) -> tuple[float, float]:
        """The range that a distribution's families leave to the focus."""
        ends = [t.focus._limits(restrict(joint, t.positions)) for _, t in self._parts]
        return min(lower for lower, _ in ends), max(upper for _, upper in ends)

    def _risk(self, parts: list[LinearizedEstimate]) -> Risk:
        estimate = variance = bias2 = 0.0
        for (weight, bound), part, benchmark in zip(self._parts, parts, self._variances):
            plain = bound.nonparametric
            gap = (part.value - plain.value) ** 2
            noise = self._variance(part.influence - plain.influence)
            estimate += weight * part.value
            if gap + noise <= _SAME * benchmark:  # Such as a normal margin's mean.
                variance += weight * benchmark
            else:
                variance += weight * self._variance(part.influence)
                bias2 += weight * (gap - noise)
        if self.objection:
            return Risk(estimate, variance, problem="The nonparametric benchmark is biased.")
        bias2 = max(bias2, 0.0) if self.truncate else bias2
        # Models that differ only in what the focus ignores must tie, whatever the rounding.
        return Risk(estimate, float(f"{variance:.11e}"), float(f"{bias2:.9e}"))

    def _variance(self, influence: Array) -> float:
        return float(self.data.sampling.variance(influence, self.data.weights))

    def _screen(self, bound: BoundFocus) -> list[Note]:
        """Refuse a focus that the data say nothing about; remark if they say little."""
        try:
            influence = bound.nonparametric.influence
        except Undefined as error:
            raise ValueError(f"FIC cannot judge this focus. {error} {_CURE}") from None
        # The rows that raise the estimate, or lower it: for an event, those inside it, or outside.
        count = min(total(np.array([influence > 0, influence < 0]) * 1.0, self.data.weights))
        if not count:
            raise ValueError(
                f"FIC cannot judge this focus. The nonparametric estimate of {bound.focus!r} is "
                f"{bound.nonparametric.value:g} with variance 0, as when an event holds no "
                f"observation or all, or a quantile lies well inside a tie, so it would win "
                f"whatever the models say. {_CURE}"
            )
        if not _TINY < np.abs(influence).max() < 1 / _TINY:
            raise ValueError(
                f"FIC cannot judge {bound.focus!r} in these units: its estimate is "
                f"{bound.nonparametric.value:g}, and floating point cannot hold its squared "
                "error. Rescale the columns."
            )
        unit, sampling = "observation", self.data.sampling
        if isinstance(sampling, Clusters):
            reached = min(len(np.unique(sampling.groups[sign * influence > 0])) for sign in (1, -1))
            count, unit = (reached, "cluster") if reached < count else (count, unit)
        message = (
            f"The nonparametric estimate of {bound.focus!r} rests on only {count:g} "
            f"{unit}(s), so FIC's estimates of bias are unreliable. {_CURE}"
        )
        return [Note(SelectionWarning, message)] if count < _FEW else []


def _holes_objection(data: Dataset, positions: list[int]) -> str:
    """A warning if the rows that have the focus's columns are no random sample of all rows."""
    pairs = [pair for pair in informative_holes(data) if pair[0] in positions]
    if not pairs:
        return ""
    holed, causes = ([data.columns.labels[j] for j in sorted(set(side))] for side in zip(*pairs))
    return (
        f"FIC cannot judge this focus: whether {listing(holed)} is missing depends on the value "
        f"of {listing(causes)}, so the nonparametric estimate, which measures every bias, is "
        "itself biased. Choose by CIC among models with parametric margins and method='ml', which "
        "allows for such holes."
    )


class _FicScorer(Scorer):
    """Minus the FIC of a fitted model, on its training rows."""

    def __init__(self, focus: Focus, truncate: bool, random_state: Seed) -> None:
        self.focus, self.truncate, self.random_state = focus, truncate, random_state

    def __repr__(self) -> str:
        return f"make_fic_scorer({self.focus!r}{'' if self.truncate else ', truncate=False'})"

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        record, seen = self._read(estimator, X)
        if record.has_covariates:
            raise ValueError(
                "FIC cannot judge a CopulaRegressor: with covariates the rows are not identically "
                "distributed. Use cic_scorer."
            )
        if not record.is_training(seen):
            raise ValueError(
                "FIC needs the rows that the model was fitted to, but it was given others. Use "
                "cv=InSample() from skcopula.model_selection in place of ordinary folds."
            )
        evaluator = FICEvaluator(self.focus, record.data, self.truncate, self.random_state)
        emit(evaluator.notes)
        if seen is not X:
            _check_unchanged(X, record.data, evaluator.positions)
        risk = evaluator(record.fit)
        problem = risk.problem
        if not problem and Outcome(record.status).tier:
            problem = f"Its status is {record.status!r}."
        if problem:
            warn(f"A candidate ranks last. {problem}", SelectionWarning)
        return LAST_PLACE if problem else -risk.fic


def _check_unchanged(X: Any, data: Dataset, positions: list[int]) -> None:
    """Warn unless each of the focus's columns is a column of the pipeline's input."""
    frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))
    inputs = [
        pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        for _, column in frame.items()
        if not isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype)
    ]
    changed = [
        data.columns.labels[j]
        for j, values in ((j, data.table.values[j]) for j in positions)
        if j not in data.columns.categories
        and j not in data.table.bounds
        and not any(np.allclose(values, x, rtol=1e-6, atol=0, equal_nan=True) for x in inputs)
    ]
    if changed:
        warn(
            f"Earlier steps of the pipeline changed the values of column(s) {listing(changed)}. A "
            "focus is about the columns that reach the copula: give its limits on their scale, "
            "and do not compare FIC across steps that transform them differently.",
            SelectionWarning,
        )


def make_fic_scorer(focus: Focus, *, truncate: bool = True, random_state: Seed = None) -> Scorer:
    """A scorer that gives minus the FIC of a `TwoStageCopula`. Use it with ``cv=InSample()``.

    It ranks models as `FocusedSelector` does. A model that FIC cannot judge scores -1e100, with a
    warning. In a `Pipeline`, the focus is about the columns that reach the copula.

    Parameters
    ----------
    focus : Focus
    truncate : bool, default=True
        Whether a negative estimate of the squared bias counts as 0.
    random_state : int, optional
        Seeds the points of a focus that is integrated. By default they are fixed.

    Returns
    -------
    callable
        ``scorer(estimator, X)``, for the `scoring` of a scikit-learn search.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skcopula import TwoStageCopula, foci
    >>> from skcopula.model_selection import InSample, make_fic_scorer
    >>> X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    >>> scorer = make_fic_scorer(foci.Probability(lower=[0.107, 0.142]))
    >>> model, grid = TwoStageCopula(margins="lognormal"), {"copula": ["clayton", "gumbel"]}
    >>> GridSearchCV(model, grid, scoring=scorer, cv=InSample()).fit(X).best_params_
    {'copula': 'gumbel'}
    """
    check_focus(focus)
    check_choice("truncate", truncate, (True, False))
    if random_state is not None and not isinstance(random_state, int | np.integer):
        # Every candidate must get the same points, so a generator is drawn from once.
        random_state = int(as_generator(random_state).integers(2**63))
    return _FicScorer(focus, truncate, random_state)
