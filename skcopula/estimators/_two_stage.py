"""Margins first, then the copula."""

from __future__ import annotations

import copy
import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from joblib import parallel_config
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice
from .._data._dataset import Dataset
from .._data._screening import uniform_remarks
from .._data._table import Table, same_rows, to_table
from .._data._validation import read_table
from .._fitting._adequacy import margin_misfits
from .._fitting._bootstrap import Resampler, resampler
from .._fitting._estimates import EstimatesMixin
from .._fitting._margin_choice import bind_margin, fit_margins
from .._fitting._record import FitRecord
from .._fitting._row_arguments import read_training
from .._fitting._specs import NestedKeysMixin, resolve_margins
from .._fitting._stages import active_copula, binder, fit_copula, read_settings
from .._fitting._summary import Summary
from .._notes import emit, listing, warn
from .._progress import verbosity
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..distribution._joint import JointDistribution
from ..distribution._transform import from_uniforms, to_uniforms
from ..exceptions import SelectionWarning
from ..foci._base import Focus, check_focus
from ..foci._estimate import FocusEstimate, estimate
from ..inference._joint_fit import JointFit, check_size
from ..margins import Empirical
from ..numerics._arrays import Array, Seed
from ..numerics._newton import MAX_ITER, TOL
from ._criteria import CriteriaMixin, weighted_loglik
from ._time_series import TimeSeriesMixin, check_series


class TwoStageCopula(
    NestedKeysMixin,
    EstimatesMixin,
    CriteriaMixin,
    TimeSeriesMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
    DensityMixin,
    BaseEstimator,
):
    """A joint distribution fitted margins first, with errors that allow for both stages.

    Standard errors are sandwich errors, so they also hold when the model is wrong. With
    empirical margins this is the pseudo-likelihood fit, with errors corrected for the ranks.
    NaN is a missing value: each margin uses its observed rows, and each row adds the copula
    density of its observed columns.

    Parameters
    ----------
    copula : str or Copula, default="gaussian"
        The family. Values given to an instance are held fixed.
    margins : str, Margin, SciPy distribution, list or dict, default="auto"
        One family for all columns, a list with one for each, or a dict by column, whose key None
        stands for the rest. "auto" decides whether a column is continuous, zero-inflated, counts
        or levels, and takes the family of that kind with the best TIC.
    method : {"two-stage", "one-step", "ml"}, default="two-stage"
        After the two stages: stop, take one Newton step on the full likelihood, or maximise it.
    shared_params : list of str, optional
        Parameters that take one common value in every margin that has them, such as ["df"].
    inference : bool, default=True
        Whether to compute standard errors, the penalty and CIC.
    output_distribution : {"uniform", "normal"}, default="uniform"
        The scale of `transform`'s output.
    max_iter : int, default=200
        The most Newton steps in each search.
    tol : float, default=1e-10
        A search ends when the next step promises less gain than this, per row.
    covariance : {"independent", "serial", "survey"}, default="independent"
        What the errors, p* and CIC assume of the rows: that they are independent; that they form
        a stationary series, in order; or that `sample_weight` holds sampling weights, of any
        scale. For groups of related rows, pass `clusters` to `fit`.
    n_jobs : int, optional
        The workers for a vine's edges and for bootstrap intervals, as in joblib.
    verbose : bool, optional
        Whether to show progress. By default, long work does on a terminal or in a notebook.

    Attributes
    ----------
    distribution_ : JointDistribution
        The fitted distribution, made of `copula_` and the list `margins_`.
    params_, std_errors_ : Series
        Over the free parameters, indexed by (component, name): the margins in column order,
        any shared parameters, then the copula.
    params_covariance_ : DataFrame
    loglik_ : float
        The log-likelihood, summed over the rows.
    n_params_ : int
    penalty_ : float
        p*, which is near `n_params_` if the model is right. `penalty_components_` splits it.
    cic_, aic2ml_ : float
        2 `loglik_` minus twice `penalty_`, or twice `n_params_`. Higher is better. Under "ml"
        they are TIC (also `tic_`) and AIC.
    margin_share_ : Series
        For each parameter of the copula, the share of its variance that comes from the margins.
    converged_ : bool
    n_iter_ : int
        The most steps that any one search took.
    status_ : {"ok", "boundary", "unstable", "singular", "not converged", "regularised"}
    n_features_in_, feature_names_in_

    Notes
    -----
    The estimator keeps a copy of its training rows, from which `estimate` and the diagnostics
    take influence values. To share a model without them, use ``distribution_.to_json()``.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skcopula import TwoStageCopula
    >>> X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    >>> model = TwoStageCopula("gumbel", ["gamma", "lognormal"]).fit(X)
    >>> model.copula_
    Gumbel(theta=1.79867)
    >>> print(model.std_errors_["copula", "theta"].round(4), round(model.penalty_, 2))
    0.0673 5.46
    """

    def __init__(
        self,
        copula: str | Copula = "gaussian",
        margins: Any = "auto",
        *,
        method: str = "two-stage",
        shared_params: list[str] | None = None,
        inference: bool = True,
        output_distribution: str = "uniform",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        covariance: str = "independent",
        n_jobs: int | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.method = method
        self.shared_params = shared_params
        self.inference = inference
        self.output_distribution = output_distribution
        self.max_iter = max_iter
        self.tol = tol
        self.covariance = covariance
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, clusters: Any = None
    ) -> TwoStageCopula:
        """Estimate the margins and the copula.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value. A column may hold categories, or `censored` values.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice. But see `covariance`.
        clusters : array-like of shape (n_rows,), optional
            A label for each row. Rows with the same label may be dependent in any way.

        Returns
        -------
        self
        """
        self.__dict__.pop("_estimates", None)
        settings = read_settings(
            self.method, self.shared_params, self.inference, self.max_iter, self.tol
        )
        self._gives_normal_scores()
        copula = as_copula(self.copula)
        data = read_training(self, X, sample_weight, self.covariance, clusters)
        families = resolve_margins(self.margins, data.columns)
        are_uniform = uniform_remarks(data.values) if not any(families) else []
        data.notes.extend(are_uniform)
        check_series(data, families, copula)
        copula = active_copula(data, copula)
        if copula._needs_every_pair():  # Refuse before the margins take their time.
            check_size(math.comb(len(data.active), 2), settings)
        workers = nullcontext() if self.n_jobs is None else parallel_config(n_jobs=self.n_jobs)
        with workers, verbosity(self.verbose):
            margins = fit_margins(data, families, settings)
            self._record(data, fit_copula(data, margins, copula, settings))
        chosen = [m if families[j] is None else None for j, m in zip(data.active, margins)]
        if any(chosen) and not are_uniform:
            self._estimates.notes.extend(margin_misfits(data, chosen))
        emit(self._estimates.notes)
        return self

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row's observed values. An empirical margin adds 0."""
        table, joint = self._read(X)
        return joint._log_density(table)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-density of the rows that have any value."""
        loglik, size = self._loglik(X, sample_weight)
        return loglik / size

    def transform(self, X: Any) -> Array:
        """Each column's probability integral transform, or its normal score. NaN stays NaN.

        Uniforms round to 1 from about 8 standard deviations up; normal scores do not. A value
        outside its margin's support gives 0 or 1, or with a warning a score of -8.21 or 8.21.
        An interval, such as a count, a tie or a censored value, gives its midpoint.
        """
        table, joint = self._read(X)
        return to_uniforms(joint, table, self._gives_normal_scores())

    def inverse_transform(self, X: Any) -> Any:
        """The values with these uniforms, or normal scores. A frame gives a frame."""
        check_is_fitted(self)
        table = to_table(X, allow_infinite=True)
        columns = self._data.columns
        # Under set_output, labels that are not all text come out of `transform` as x0, x1, ...
        is_own_output = table.columns.labels == tuple(self.get_feature_names_out())
        if not is_own_output and (table.columns.are_named or len(table.columns) != len(columns)):
            read_table(self, X, reset=False, allow_infinite=True)
        labels = columns.labels if is_own_output else table.columns.labels
        columns = replace(columns, labels=labels, kind=table.columns.kind)
        values = from_uniforms(self.distribution_, table, self._gives_normal_scores())
        return columns.frame(values, table.index)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Seed = None,
        given: Any = None,
        *,
        quasi_random: bool = False,
    ) -> Any:
        """Draw rows from the fitted distribution, in the kind of table that `fit` was given.

        `given` fixes columns at one value, or at one for each row: a dict by column, or a data
        frame. The arguments are those of `JointDistribution.sample`.
        """
        check_is_fitted(self)
        return self.distribution_.sample(n_samples, random_state, given, quasi_random=quasi_random)

    def conditional_cdf(self, column: Any, x: Any, given: Any) -> Any:
        """P(Y[column] <= x), given the values of other columns as in `sample`."""
        check_is_fitted(self)
        return self.distribution_.conditional_cdf(column, x, given)

    def conditional_quantile(self, column: Any, q: Any, given: Any) -> Any:
        """The column's quantile at the probability q, given other columns as in `sample`."""
        check_is_fitted(self)
        return self.distribution_.conditional_quantile(column, q, given)

    def cdf(self, X: Any) -> Any:
        """P(Y <= x) in every column at once, for each row of a table, or for one point."""
        check_is_fitted(self)
        return self.distribution_.cdf(X)

    def sf(self, X: Any) -> Any:
        """P(Y > x) in every column at once, for each row of a table, or for one point."""
        check_is_fitted(self)
        return self.distribution_.sf(X)

    def design_event(self, period: Any, kind: str = "and", rate: float = 1) -> Any:
        """The likeliest point with a return period of so many years.

        The arguments are those of `JointDistribution.design_event`.
        """
        check_is_fitted(self)
        return self.distribution_.design_event(period, kind, rate)

    def estimate(self, focus: Focus, random_state: Seed = None) -> FocusEstimate:
        """The model's estimate of a quantity, with a delta-method standard error.

        The error allows for both stages and for any empirical margins, but not for the model's
        bias: `FocusedSelector` measures that.

        Parameters
        ----------
        focus : Focus
            The quantity, from `skcopula.foci`.
        random_state : int, Generator or RandomState, optional
            Seeds the points of a focus that is integrated. By default they are fixed.

        Returns
        -------
        FocusEstimate
            With `value`, `std_error` and `conf_int(level=0.95, method="auto")`.
        """
        check_is_fitted(self)
        check_focus(focus)
        return estimate(focus, self._data, self._joint_fit(), random_state, copy.copy(self))

    def summary(self, level: float = 0.95) -> Summary:
        """A report of the fit: text when printed, HTML in a notebook.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.
        """
        check_is_fitted(self)
        return self._report(level)

    def _gives_normal_scores(self) -> bool:
        check_choice("output_distribution", self.output_distribution, ("uniform", "normal"))
        return self.output_distribution == "normal"

    def _read(self, X: Any) -> tuple[Table, JointDistribution]:
        table = read_table(self, X, reset=False)
        return table, self._distribution_at(table)

    def _loglik(self, X: Any, sample_weight: Any = None) -> tuple[float, float]:
        table, joint = self._read(X)
        result = weighted_loglik(table, joint._log_density, sample_weight)
        self._warn_of_ranks()
        return result

    def _warn_of_ranks(self) -> None:
        margins = zip(self._data.columns.labels, self.margins_)
        if ranked := [label for label, margin in margins if isinstance(margin, Empirical)]:
            warn(
                f"The empirical margin of {listing(ranked)} has no density, so this score leaves "
                "it out, and is comparable only among models with the same empirical columns. Use "
                "parametric margins, or for such a comparison take score_samples(X).mean().",
                SelectionWarning,
            )

    def _is_training_data(self, X: Any) -> bool:
        """Whether X is what `fit` saw, in any order; its last digits may differ."""
        return same_rows(read_table(self, X, reset=False), self._data.table, any_order=True)

    def _fit_record(self) -> FitRecord:
        """All that diagnostics, plots, scorers and searches read of the fit."""

        def read(X: Any, y: Any) -> tuple[Table, JointDistribution]:
            return (self._data.table, self.distribution_) if X is None else self._read(X)

        return FitRecord(
            self.distribution_,
            self._data,
            self._estimates,
            self._families,
            self._joint_fit,
            read,
            self._is_training_data,
            refit=self._refit,
        )

    def _refit(self, data: Dataset) -> JointFit:
        (copula, active), settings = self._families, self._estimates.settings
        families = dict(zip(data.active, active))
        margins = fit_margins(data, [families.get(j) for j in range(len(data.columns))], settings)
        return fit_copula(data, margins, copula, settings)

    def _resampler(self) -> Resampler:
        return resampler(self._data, self.distribution_)

    def _joint_fit(self, data: Dataset | None = None) -> JointFit:
        """The engine's view of the fit, rebuilt from the training rows, which `data` may censor."""
        check_is_fitted(self)
        (copula, families), data, estimates = self._families, data or self._data, self._estimates
        pairs = zip(data.active, families, self._margin_optima)
        margins = [bind_margin(data, *pair) for pair in pairs]
        return JointFit.restore(
            margins, binder(data, copula), estimates.optimum, estimates.settings, data.sampling
        )
