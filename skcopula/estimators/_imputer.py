"""Missing values filled in from a fitted copula model."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice
from .._data._table import Table
from .._data._validation import read_table
from .._notes import collecting, emit, listing
from ..distribution._imputation import fill
from ..distribution._joint import JointDistribution
from ..exceptions import BoundaryWarning
from ..numerics._arrays import Array, Seed, as_generator
from ._two_stage import TwoStageCopula

_STRATEGIES = {"median": "median", "mean": "mean", "draw": "draw", "sample": "draw"}


class CopulaImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill each NaN from its distribution given the observed values of its row.

    Observed values are never changed. A row may miss any columns, also ones that were complete
    in `fit`; a row that is all NaN is filled from the margins.

    Parameters
    ----------
    estimator : TwoStageCopula or CopulaSearch, optional
        The model, of which a clone is fitted to the incomplete rows. By default
        ``TwoStageCopula("student", "empirical", inference=False)``, whose values stay inside
        each column's observed range. Its correlations are then shrunk by the share
        min(d^2 / (d^2 + n^2), 1/2), for n rows and d columns, which helps short tables.
    strategy : {"median", "mean", "draw"}, default="median"
        The conditional median, which has the least absolute error; the mean, which has the least
        squared error; or one joint draw for each row, which keeps the spread and the dependence.
        "sample" is another name for "draw".
    random_state : int, Generator, RandomState or None
        The seed of "draw". With an integer, each `transform` of a table gives the same values.
    add_indicator : bool, default=False
        Whether to append, for each column that had NaN in `fit`, a column that is 1 where it has.
    keep_empty_features : bool, default=False
        Whether a column that is all NaN in `fit` is filled with 0. Otherwise it is an error.

    Attributes
    ----------
    estimator_ : estimator
        The fitted model.
    distribution_ : JointDistribution
        The distribution that values are filled in from.
    indicator_ : MissingIndicator or None
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_wine
    >>> from skcopula import CopulaImputer
    >>> X = load_wine().data
    >>> true, X[0, 6] = X[0, 6], np.nan
    >>> print(true, CopulaImputer().fit_transform(X)[0, 6].round(1))
    3.06 3.2
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        strategy: str = "median",
        random_state: Seed = None,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self.random_state = random_state
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "distribution_" in vars(self)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> CopulaImputer:
        """Fit the model to the observed values.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        self
        """
        self.__dict__.pop("distribution_", None)
        self._strategy()
        check_choice("add_indicator", self.add_indicator, (True, False))
        check_choice("keep_empty_features", self.keep_empty_features, (True, False))
        table = read_table(self, X, reset=True, sample_weight=sample_weight)
        self.indicator_ = None
        if self.add_indicator:
            from sklearn.impute import MissingIndicator  # It would slow `import skcopula` by half.

            self.indicator_ = MissingIndicator(error_on_new=False).fit(table.values.T)
        self._fill_empty_columns(table)
        self.estimator_ = self._fit_model(
            table.columns.frame(table.values, table.index), sample_weight
        )
        joint = _distribution(self.estimator_, table)
        is_default = self.estimator is None
        self.distribution_ = _shrunk(joint, self.estimator_._data.size) if is_default else joint
        return self

    def transform(self, X: Any) -> Array:
        """A float64 copy of X without NaN, followed by any indicator columns."""
        values = read_table(self, X, reset=False).values
        marks = None if self.indicator_ is None else np.isnan(values[self.indicator_.features_])
        fill(self.distribution_, values, self._strategy(), as_generator(self.random_state))
        return np.ascontiguousarray((values if marks is None else np.vstack([values, marks])).T)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The columns' names, followed by "missingindicator_<name>" for any indicators."""
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        if self.indicator_ is None:
            return names
        return np.concatenate([names, self.indicator_.get_feature_names_out(names)])

    def _strategy(self) -> str:
        check_choice("strategy", self.strategy, tuple(_STRATEGIES))
        return _STRATEGIES[self.strategy]

    def _fill_empty_columns(self, table: Table) -> None:
        empty = np.flatnonzero(np.isnan(table.values).all(axis=1))
        if len(empty) and not self.keep_empty_features:
            raise ValueError(
                "These columns have no observed value, only NaN: "
                f"{listing([table.columns.labels[j] for j in empty], 100)}. Drop them, or use "
                "keep_empty_features=True to fill them with 0."
            )
        table.values[empty] = 0.0

    def _fit_model(self, X: Any, sample_weight: Any) -> Any:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if self.estimator is None:
            with collecting() as notes:
                model = TwoStageCopula("student", "empirical", inference=False).fit(X, **weights)
            # Infinite df is the Gaussian copula, and no standard error is wanted here.
            emit(note for note in notes if note.category is not BoundaryWarning)
            return model
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise _not_a_model(self.estimator)
        return clone(self.estimator).fit(X, None, **weights)


def _distribution(model: Any, table: Table) -> JointDistribution:
    """The distribution of a fitted model, or of a search's best one."""
    joint = getattr(getattr(model, "best_estimator_", model), "distribution_", None)
    if not isinstance(joint, JointDistribution):
        raise _not_a_model(model)
    joint._check_table(table)  # A frozen model was fitted elsewhere.
    for j, margin in enumerate(joint.margins):
        if margin._is_dynamic:
            raise ValueError(
                f"{table.columns.title(j)} has a time-varying margin, but CopulaImputer takes each "
                "row by itself. Use a static margin such as 'student' or 'empirical'."
            )
    return joint


def _shrunk(joint: JointDistribution, n_rows: float) -> JointDistribution:
    """The default model, with its correlations moved towards 0.

    The likeliest matrix of a short table is nearly singular, and regressions from it follow noise.
    """
    dim = len(joint._active)
    if dim < 2:
        return joint
    share, corr = min(dim**2 / (dim**2 + n_rows**2), 0.5), joint.copula._given()["corr"]
    corr = np.where(np.eye(dim, dtype=bool), 1.0, (1 - share) * corr)
    return JointDistribution._of(joint.copula._with({"corr": corr}), joint.margins, joint._columns)


def _not_a_model(estimator: Any) -> ValueError:
    return ValueError(
        "estimator must be a TwoStageCopula or a CopulaSearch, such as "
        f"TwoStageCopula('gaussian', 'empirical'), or None; got {estimator!r}."
    )
