"""Missing values filled in from a fitted copula model."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice, is_count
from .._data._columns import Columns
from .._data._table import Table
from .._data._types import FLOAT
from .._data._validation import read_table
from .._families._observations import Bounds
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
    in `fit`; a row that is all NaN is filled from the margins. Levels, counts, ties and censored
    cells are conditioned on as the intervals that they are, and a censored cell stays censored.

    Parameters
    ----------
    estimator : TwoStageCopula or CopulaSearch, optional
        The model, of which a clone is fitted to the incomplete rows. By default
        ``TwoStageCopula("student", "empirical", inference=False)``, whose values stay inside
        each column's observed range. Its correlations are then shrunk by the share
        min(d^2 / (d^2 + n^2), 1/2), for n rows and d columns, which helps short tables. A
        censored column has the margin "auto".
    strategy : {"median", "mean", "draw"}, default="median"
        The conditional median, which has the least absolute error; the mean, which has the least
        squared error; or one joint draw for each row, which keeps the spread and the dependence.
        "sample" is another name for "draw". Unless they are drawn, booleans and ordered
        categories get their median, and unordered categories their likeliest level.
    random_state : int, Generator, RandomState or None
        The seed of "draw". With an integer, each `transform` of one table gives the same values,
        and other tables, such as single rows, get independent draws.
    add_indicator : bool, default=False
        Whether to append, for each column that had NaN in `fit`, a column that is 1 where it has.
    keep_empty_features : bool, default=False
        Whether a column that is all NaN in `fit` is filled with 0, or with a category's first
        level. Otherwise it is an error.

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
    3.06 3.1
    """

    _training_digest: int | None = None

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> CopulaImputer:
        """Fit the model to the observed values.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice. Under metadata routing they reach
            `estimator` unless it declines them.
        **params
            Passed on to the `fit` of `estimator`, by its requests under metadata routing.

        Returns
        -------
        self
        """
        self.__dict__.pop("distribution_", None)
        self._strategy()
        check_choice("add_indicator", self.add_indicator, (True, False))
        check_choice("keep_empty_features", self.keep_empty_features, (True, False))
        table = read_table(self, X, reset=True, sample_weight=sample_weight)
        self._training_digest, self.indicator_ = _digest(table), None
        if self.add_indicator:
            from sklearn.impute import MissingIndicator  # It would slow `import skcopula` by half.

            self.indicator_ = MissingIndicator(error_on_new=False).fit(table.values.T)
        self._fill_empty_columns(table)
        self.estimator_ = self._fit_model(table, sample_weight, params)
        joint = _distribution(self.estimator_, table)
        is_default = self.estimator is None
        self.distribution_ = _shrunk(joint, self.estimator_._data.size) if is_default else joint
        return self

    def transform(self, X: Any) -> Any:
        """A copy of X without NaN, followed by any indicator columns.

        Returns
        -------
        ndarray of float64, or a data frame
            A frame with the columns' own dtypes and labels under `set_output`, and also when X
            has categories or intervals, which an array of numbers cannot hold.
        """
        table = read_table(self, X, reset=False)
        missing, joint = np.isnan(table.values), self.distribution_
        strategy = self._strategy()
        rng = self._generator(table) if strategy == "draw" else as_generator(0)
        coded = joint._check_table(table)
        values = fill(joint, coded, strategy, rng)
        bounds = {
            j: Bounds(*np.where(missing[j], values[j], own)) for j, own in table.bounds.items()
        }
        types = [
            kind if kind.kind == "category" else fitted
            for kind, fitted in zip(coded.columns.types, self._columns.types)
        ]
        if self.indicator_ is not None:
            values = np.vstack([values, missing[self.indicator_.features_]])
            types += [FLOAT] * len(self.indicator_.features_)
        kind = (
            getattr(self, "_sklearn_output_config", {}).get("transform")
            or get_config()["transform_output"]
        )
        if not (
            bounds or joint._columns.categories or (kind != "default" and self._columns._types)
        ):
            return np.ascontiguousarray(values.T)
        kind = table.columns.kind if kind == "default" else kind
        labels = (*self._columns.labels, *self.get_feature_names_out()[len(missing) :])
        return Table(values, Columns(labels, kind).with_types(types), table.index, bounds).frame()

    def get_metadata_routing(self) -> Any:
        """The imputer's own requests, joined with those of `estimator` if it has stated any."""
        own = super().get_metadata_routing()
        if self.estimator is None or not self._routes():
            return own
        router = self._router()
        return (
            router
            if own.fit.requests.get("sample_weight") is None
            else router.add_self_request(own)
        )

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

    def _generator(self, table: Table) -> np.random.Generator:
        """An integer seed is mixed with a new table, or all single rows would get one quantile."""
        seed: Any = self.random_state
        # A pickle of version 0.1 has no digest, and draws as it did.
        if is_count(seed) and self._training_digest not in (None, digest := _digest(table)):
            return np.random.default_rng([seed, digest])
        return as_generator(seed)

    def _fill_empty_columns(self, table: Table) -> None:
        empty = np.flatnonzero(np.isnan(table.values).all(axis=1))
        types = table.columns.types
        for j in empty.tolist():
            if types[j].kind == "category" and not types[j].levels:
                raise ValueError(f"{table.columns.title(j)} is a category without levels. Drop it.")
        if len(empty) and not self.keep_empty_features:
            raise ValueError(
                "These columns have no observed value, only NaN: "
                f"{listing([table.columns.labels[j] for j in empty], 100)}. Drop them, or use "
                "keep_empty_features=True to fill them with 0."
            )
        table.values[empty] = 0.0

    def _router(self) -> MetadataRouter:
        mapping = (
            MethodMapping()
            .add(caller="fit", callee="fit")
            .add(caller="fit_transform", callee="fit")
        )
        return MetadataRouter(owner=type(self).__name__).add(
            estimator=self.estimator, method_mapping=mapping
        )

    def _routes(self) -> bool:
        """Whether `estimator` has said if it wants weights. If not, it gets the imputer's."""
        try:
            self._router().route_params(caller="fit", params={"sample_weight": 1.0})
        except UnsetMetadataPassedError:
            return False
        return True

    def _fit_model(self, table: Table, sample_weight: Any, params: dict[str, Any]) -> Any:
        params = params if sample_weight is None else {**params, "sample_weight": sample_weight}
        if self.estimator is None:
            margins = {table.columns.labels[j]: "auto" for j in table.bounds}
            model = TwoStageCopula(
                "student",
                {**margins, None: "empirical"} if margins else "empirical",
                inference=False,
            )
            with collecting() as notes:
                model.fit(table, **params)
            # Infinite df is the Gaussian copula, and no standard error is wanted here.
            emit(note for note in notes if note.category is not BoundaryWarning)
            return model
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise _not_a_model(self.estimator)
        if params and get_config()["enable_metadata_routing"] and self._routes():
            params = self._router().route_params(caller="fit", params=params)["estimator"]["fit"]
        return clone(self.estimator).fit(table.frame(), None, **params)


def _digest(table: Table) -> int:
    """A hash of the values, and of any labels of the first and last row: equal rows differ so."""
    digest = hashlib.blake2b(np.where(np.isnan(table.values), np.inf, table.values + 0.0).tobytes())
    if table.index is not None and not table.index.equals(pd.RangeIndex(table.n_rows)):
        digest.update(repr(table.index[[0, -1]].tolist()).encode())
    return int.from_bytes(digest.digest()[:16], "little")


def _distribution(model: Any, table: Table) -> JointDistribution:
    """The distribution of a fitted model, or of a search's best one."""
    joint = getattr(getattr(model, "best_estimator_", model), "distribution_", None)
    if not isinstance(joint, JointDistribution):
        raise _not_a_model(model)
    joint._check_table(table)  # A frozen model was fitted elsewhere.
    if joint.copula._is_dynamic:
        raise ValueError(
            f"The {joint.copula._title} copula is time-varying, but CopulaImputer takes each row "
            "by itself. Use a static copula such as 'student'."
        )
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
