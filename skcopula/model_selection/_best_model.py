"""The methods by which a fitted search acts as its best model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..distribution import JointDistribution
from ..estimators._two_stage import TwoStageCopula
from ..numerics._arrays import Array, Seed

if TYPE_CHECKING:
    from ..foci import Focus, FocusEstimate


class BestModelMixin(OneToOneFeatureMixin, TransformerMixin, DensityMixin):
    """Passes each method of `TwoStageCopula` on to `best_estimator_`."""

    best_estimator_: TwoStageCopula

    def score_samples(self, X: Any) -> Array:
        """The best model's log-density of each row."""
        return self._best.score_samples(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The best model's mean log-density."""
        return self._best.score(X, sample_weight=sample_weight)

    def aic(self, X: Any) -> float:
        """The best model's Akaike criterion on X, with `GaussianMixture`'s sign."""
        return self._best.aic(X)

    def bic(self, X: Any) -> float:
        """The best model's Bayesian criterion on X, with `GaussianMixture`'s sign."""
        return self._best.bic(X)

    def transform(self, X: Any) -> Array:
        """The best model's uniforms."""
        return np.asarray(self._best.transform(X))

    def inverse_transform(self, X: Any) -> Any:
        """The values that have these uniforms under the best model."""
        return self._best.inverse_transform(X)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        given: Any = None,
        *,
        quasi_random: bool = False,
    ) -> Any:
        """Draw rows from the best model; the arguments are those of `TwoStageCopula.sample`."""
        return self._best.sample(n_samples, random_state, given, quasi_random=quasi_random)

    def conditional_cdf(self, column: Any, x: Any, given: Any) -> Any:
        """P(Y[column] <= x) under the best model, given the values of other columns."""
        return self._best.conditional_cdf(column, x, given)

    def conditional_quantile(self, column: Any, q: Any, given: Any) -> Any:
        """The column's quantile under the best model, given the values of other columns."""
        return self._best.conditional_quantile(column, q, given)

    def conditional_mean(self, X: Any) -> Any:
        """Each value's mean under the best model, given the earlier values of its column."""
        return self._best.conditional_mean(X)

    def conditional_variance(self, X: Any) -> Any:
        """Each value's variance under the best model, given the earlier values of its column."""
        return self._best.conditional_variance(X)

    def cdf(self, X: Any) -> Any:
        """P(Y <= x) in every column at once, under the best model."""
        return self._best.cdf(X)

    def sf(self, X: Any) -> Any:
        """P(Y > x) in every column at once, under the best model."""
        return self._best.sf(X)

    def estimate(self, focus: Focus, random_state: Seed = None) -> FocusEstimate:
        """The best model's estimate of a focus. Its error does not allow for the search."""
        return self._best.estimate(focus, random_state)

    def conf_int(
        self,
        level: float = 0.95,
        method: str = "auto",
        *,
        n_bootstrap: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> pd.DataFrame:
        """Intervals for the best model's parameters. They do not allow for the search."""
        return self._best.conf_int(
            level,
            method,
            n_bootstrap=n_bootstrap,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )

    def design_event(self, period: Any, kind: str = "and", rate: float = 1) -> Any:
        """The best model's likeliest point with this return period."""
        return self._best.design_event(period, kind, rate)

    def conditional_correlation(self, X: Any) -> Array:
        """Each row's correlation matrix under the best model, given the earlier rows."""
        return self._best.conditional_correlation(X)

    def predictive(self, after: Any = None) -> JointDistribution:
        """The next row's distribution under the best model, `after` any rows seen since the fit."""
        return self._best.predictive(after)

    def forecast(
        self, horizon: int = 1, n_paths: int = 10_000, random_state: Seed = None, after: Any = None
    ) -> Array:
        """Joint paths from the best model; the arguments are those of `TwoStageCopula.forecast`."""
        return self._best.forecast(horizon, n_paths, random_state, after)

    @property
    def _best(self) -> TwoStageCopula:
        check_is_fitted(self)
        return self.best_estimator_
