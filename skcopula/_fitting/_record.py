"""The record of a fitted model: all that diagnostics, plots, scorers and searches read of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._data._columns import Columns
from .._data._dataset import Dataset
from .._data._table import Table
from .._notes import Note
from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit, Settings
from ..margins import Margin

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

    from ._estimates import Estimates


@dataclass(frozen=True)
class FitRecord:
    """A model that went through the inference engine. Its `_fit_record()` gives this.

    Attributes
    ----------
    distribution : the fitted distribution; with covariates, that at their means.
    data : the training rows; with covariates, the responses.
    estimates : the estimates, their errors, the status and the warnings.
    families : the copula and the active columns' margins, with None for each free value.
    restore : rebuilds the engine's fit from the training rows. Read it as `fit`, which keeps it.
        Given those rows with other bounds, it evaluates the same estimates on them.
    read : `read(X, y)` gives the table of these rows, and the distribution under which they are
        evaluated: it has a value for each row if covariates move it, and it continues a series.
        `read(None, None)` gives those of the training table. Only a regressor looks at y.
    is_training : whether X is what `fit` was given.
    has_covariates : whether the model is a regressor.
    refit : fits the same families to another data set; a regressor's, to other responses.
    fit_at : gives a regressor's fit, whose families are those at one row of features.
    """

    distribution: JointDistribution
    data: Dataset
    estimates: Estimates
    families: tuple[Copula, Sequence[Margin]]
    restore: Callable[..., JointFit]
    read: Callable[[Any, Any], tuple[Table, JointDistribution]]
    is_training: Callable[[Any], bool]
    has_covariates: bool = False
    refit: Callable[[Dataset], JointFit] | None = None
    fit_at: Callable[[Any], JointFit] | None = None

    @cached_property
    def fit(self) -> JointFit:
        """The engine's fit, from which influence values come."""
        return self.restore()

    def rows(self, X: Any, y: Any = None) -> tuple[Table, JointDistribution]:
        """`read`, once it is clear that a regressor has both features and responses."""
        if not self.has_covariates or (X is None) == (y is None):
            return self.read(X, y)
        if X is None or not self.is_training(X):
            raise ValueError(
                "A regressor needs its features as X and its responses as y=, or neither for its "
                "training rows."
            )
        return self.read(None, None)

    @property
    def columns(self) -> Columns:
        return self.data.columns

    @property
    def settings(self) -> Settings:
        return self.estimates.settings

    @property
    def status(self) -> str:
        return self.estimates.status

    @property
    def n_params(self) -> int:
        return len(self.estimates.values)

    @property
    def loglik(self) -> float:
        return self.estimates.optimum.value

    @property
    def penalty(self) -> float:
        """p*, which is computed now if the fit skipped it."""
        inference = self.estimates.inference
        return self.fit.penalty if inference is None else self.estimates.penalty(inference)

    @property
    def notes(self) -> list[Note]:
        """The warnings of the fit itself, without those about the data."""
        return [note for note in self.estimates.notes if note not in self.data.notes]


class Inside(NamedTuple):
    """A model, X as it reaches it, and the last pipeline steps on the way there, if any."""

    model: Any
    X: Any
    steps: Pipeline | None


def look_inside(estimator: Any, X: Any, kinds: type | tuple[type, ...] = ()) -> Inside:
    """Follow last steps, winners and frozen estimators to a fitted model.

    The way ends at a model of these kinds, or else as far as it leads.
    """
    # Imported here, since `import skcopula` would take a tenth longer.
    from sklearn.pipeline import Pipeline

    steps = None
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, kinds):
            break
        elif isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                steps = estimator[:-1]
                X = None if X is None else steps.transform(X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            break
    if isinstance(estimator, BaseEstimator) and hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    return Inside(estimator, X, steps)


def record_of(estimator: Any, user: str = "This") -> FitRecord:
    """The record of a fitted model, which may be inside pipelines, searches or be frozen.

    `user` names, in the message, what needs it.
    """
    model = look_inside(estimator, None).model
    record = any_record(model)
    if not isinstance(record, FitRecord):
        raise TypeError(
            f"{user} needs a fitted TwoStageCopula or CopulaRegressor, alone or as the last step "
            f"of a Pipeline or the winner of a search; got {type(model).__name__}."
        )
    return record


def any_record(model: Any) -> Any:
    """What a bare model supplies: a `FitRecord`, a robust estimator's own record, or None."""
    is_model = hasattr(model, "_fit_record") and not isinstance(model, type)
    return model._fit_record() if is_model else None
