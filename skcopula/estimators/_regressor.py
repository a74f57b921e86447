"""Several responses whose margins and dependence follow covariates."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice
from .._data._category_order import with_fitted_levels
from .._data._validation import read_weights, row_order_remarks
from .._families._uniforms import Uniforms
from .._fitting._features import Features, check_coefficients
from .._fitting._margin_choice import choose_margin, fit_margin
from .._fitting._row_arguments import read_dataset
from .._fitting._specs import NestedKeysMixin, resolve_margins
from .._fitting._stages import active_copula, fit_copula, read_settings
from .._fitting._summary import Summary
from .._notes import emit, listing, warn
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..distribution import _forecast
from ..distribution._forecast import COPULA
from ..distribution._joint import JointDistribution
from ..distribution._sampling import rounded
from ..exceptions import DegenerateFitWarning, SelectionWarning
from ..foci._base import Focus, check_focus
from ..foci._estimate import FocusEstimate, estimate
from ..margins import Normal, Ordinal
from ..numerics._arrays import Array, Seed, as_generator, take
from ..numerics._newton import MAX_ITER, TOL
from ._regressor_fit import RegressionMixin
from ._regressor_input import read_features, read_point, read_responses
from ._time_series import check_series, position, warn_of_early_ends


class CopulaRegressor(
    NestedKeysMixin, RegressionMixin, MultiOutputMixin, RegressorMixin, BaseEstimator
):
    """The joint distribution of several responses, given features.

    Each margin's location, its spread if asked, and the copula's parameter follow linear
    predictors (Patton, 2006; Ko and Hjort, 2019). Responses may be missing, discrete or censored;
    features must be numbers.

    Parameters
    ----------
    copula : str or Copula, default="gaussian"
        Features can move any family with one free dependence parameter: the one-parameter
        families, and the Gaussian and Student of two responses or under a structure.
    margins : str, Margin, list or dict, default="normal"
        As in `TwoStageCopula`. A margin with no free location, such as "empirical", is constant.
        Under a GARCH margin the rows are a series, and the features are regressors of its mean.
    copula_features : "all", None or list of columns of X, default="all"
    margin_features : "all", None, list of columns of X, or dict by response, default="all"
        These move a margin's location; for a positive family its log scale, and for counts
        their log mean.
    scale_features : as `margin_features`, default=None
        These move the log of a margin's spread: its scale, or a positive family's shape.
    link : {"auto", "identity"}, default="auto"
        For the copula's parameter. "auto" keeps every row feasible: atanh for a correlation, the
        log of the distance from the lower end for a one-sided range, else the identity.
    method : {"two-stage", "one-step", "ml"}, default="two-stage"
    max_iter : int, default=200
    tol : float, default=1e-10
    covariance : {"independent", "serial", "survey"}, default="independent"
        How the rows depend on each other, as in `TwoStageCopula`.

    Attributes
    ----------
    params_, std_errors_ : Series
        Indexed by (component, name). A coefficient is named like "theta[age]", and is on the
        scale of its link. Collinear features get a warning, and no coefficient.
    distribution_, copula_, margins_
        The fitted distribution at the features' means.
    params_covariance_, loglik_, n_params_, penalty_, penalty_components_, cic_, aic2ml_
        As in `TwoStageCopula`; so are `converged_`, `n_iter_` and `status_`.
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skcopula import CopulaRegressor
    >>> data = load_diabetes(as_frame=True, scaled=False).data
    >>> model = CopulaRegressor("frank").fit(data[["age"]], data[["bmi", "bp"]])
    >>> list(model.params_["copula"].index)
    ['theta[intercept]', 'theta[age]']
    >>> model.predict(data[["age"]]).shape
    (442, 2)
    """

    def __init__(
        self,
        copula: str | Copula = "gaussian",
        margins: Any = "normal",
        *,
        copula_features: Any = "all",
        margin_features: Any = "all",
        scale_features: Any = None,
        link: str = "auto",
        method: str = "two-stage",
        max_iter: int = MAX_ITER,
        tol: float = TOL,
        covariance: str = "independent",
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.copula_features = copula_features
        self.margin_features = margin_features
        self.scale_features = scale_features
        self.link = link
        self.method = method
        self.max_iter = max_iter
        self.tol = tol
        self.covariance = covariance

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, clusters: Any = None
    ) -> CopulaRegressor:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n_rows, n_features)
        y : array-like or data frame of shape (n_rows, n_responses)
            NaN is a missing value.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.
        clusters : array-like of shape (n_rows,), optional
            A label for each row. Rows with the same label may be dependent in any way.

        Returns
        -------
        self
        """
        self.__dict__.pop("_estimates", None)
        settings = read_settings(self.method, None, True, self.max_iter, self.tol)
        check_choice("link", self.link, ("auto", "identity"))
        copula = as_copula(self.copula)
        table = read_features(self, X, reset=True)
        responses, self._is_vector = read_responses(y, table)
        if responses.columns.categories:
            weights = read_weights(sample_weight, table.n_rows)
            responses = with_fitted_levels(responses, weights, self.covariance, clusters)
        data = read_dataset(responses, sample_weight, self.covariance, clusters)
        data.notes.extend(row_order_remarks(table, y, "y"))
        features = Features(data, table.values, table.columns)
        families = resolve_margins(self.margins, data.columns, default="normal")
        for j in data.columns.categories:  # The default is for numbers; labels have no normal.
            families[j] = Ordinal() if families[j] == Normal() else families[j]
        locations = features.by_response(self.margin_features, "margin_features")
        spreads = features.by_response(self.scale_features, "scale_features")
        check_coefficients(
            sum(len(locations[j]) + len(spreads[j]) for j in data.active)
            + len(features.choose(self.copula_features, "copula_features")) * (len(data.active) > 1)
        )
        check_series(data, families, copula, [j for j in data.active if locations[j]])
        copula = active_copula(data, copula)
        dependence = features.copula_predictors(copula, self.copula_features, self.link)
        margins = []
        for j in data.active:
            bind = partial(features.margin_likelihood, j, location=locations[j], spread=spreads[j])
            family = families[j]
            margins.append(
                choose_margin(data, j, settings, bind)
                if family is None
                else fit_margin(data, j, family, settings, bind)
            )
        self._training_features = table.values
        fit = fit_copula(
            data, margins, copula, settings, bind=features.copula_binder(copula, dependence)
        )
        self._record(data, fit)
        notes = features.margin_notes(fit, self.margin_features, self.scale_features)
        self._keep_predictors(fit, features, notes)
        emit(self._estimates.notes)
        return self

    def predict(self, X: Any, *, y: Any = None) -> Array:
        """Each response's conditional mean, of shape (n_rows, n_responses).

        Only a time series reads `y`, the responses of these rows: each row is then predicted from
        the rows before it. Without `y`, each new row is taken as the next after the training rows.
        """
        table, joint = self._read(X, y, needs="means")
        means = np.empty((joint.dim, table.n_rows))
        with np.errstate(all="ignore"):
            for j, margin in enumerate(joint.margins):
                means[j] = margin._mean(*margin._values())
        infinite = [
            self._data.columns.labels[j] for j in np.flatnonzero(~np.isfinite(means).all(1))
        ]
        if infinite:
            warn(
                f"The mean of {listing(infinite)} is not finite in some rows. Use "
                "predict_quantiles(X, 0.5), or a margin with lighter tails.",
                DegenerateFitWarning,
            )
        return self._shaped(means)

    def predict_quantiles(self, X: Any, q: Any = 0.5, *, y: Any = None) -> Array:
        """Each response's conditional quantiles. `y` is as in `predict`.

        Returns
        -------
        ndarray of shape (n_rows, n_responses), or (len(q), n_rows, n_responses) for several q
        """
        levels = np.asarray(q, dtype=float)
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be a number from 0 to 1, or a list of such; got {q!r}.")
        table, joint = self._read(X, y, needs="margins")
        n = table.n_rows
        uniforms = (dict.fromkeys(range(joint.dim), Uniforms(np.full(n, p))) for p in levels.flat)
        quantiles = np.array([self._shaped(joint._quantiles(U, n)) for U in uniforms])
        return quantiles if levels.ndim else quantiles[0]

    def predict_tau(self, X: Any, *, y: Any = None) -> Array:
        """Kendall's tau in each row: of shape (n_rows,), or (n_rows, d, d) for a constant matrix.

        Under the structure "ar1" it is that of neighbouring responses. `y` is as in `predict`.
        """
        table, joint = self._read(X, y, needs="copula")
        copula = joint.copula
        if copula is self.copula_:
            return np.repeat([copula.tau], table.n_rows, axis=0)
        with np.errstate(all="ignore"):
            return copula._sign * copula._tau(*copula._values())

    def logpdf(self, X: Any, y: Any) -> Array:
        """The conditional log-density, or log-probability, of each row's observed responses."""
        table, joint = self._read(X, y, needs="responses")
        return joint._log_density(table)

    def sample(self, X: Any, random_state: Seed = None, *, y: Any = None) -> Any:
        """One draw of the responses for each row of X, in the kind of table that `fit` had.

        `y` is as in `predict`.
        """
        table, joint = self._read(X, y)
        n, rng = table.n_rows, as_generator(random_state)
        U = joint._dependence._rotated_draw(n, max(len(joint._active), 1), rng)
        values = joint._quantiles(dict(zip(joint._active, U.columns)), n)
        values = np.array(list(map(rounded, joint.margins, values)))
        if not self._is_vector:
            return self._data.columns.frame(values, table.index)
        if self._data.columns.types[0].kind == "float":
            return values[0]
        return np.asarray(self._data.columns.frame(values))[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared of `predict`, averaged over the responses, each on its exact values."""
        from sklearn.metrics import r2_score  # At the top it would slow `import skcopula`.

        table = self._check_responses(y, read_features(self, X))
        predicted = self.predict(X, y=y).reshape(table.n_rows, -1).T
        weights, is_exact = read_weights(sample_weight, table.n_rows), ~np.isnan(table.values)
        for j, bounds in table.bounds.items():
            is_exact[j] &= bounds.lower == bounds.upper
        if table.bounds:
            warn(
                "R squared leaves out the censored values, which favours models that predict too "
                "little of what is censored. Compare models by cic_, or by logpdf(X, y).mean().",
                SelectionWarning,
            )
        scores = [
            r2_score(actual[rows], guess[rows], sample_weight=take(weights, rows))
            for actual, guess, rows in zip(table.values, predicted, is_exact)
            if rows.any()
        ]
        return float(np.mean(scores)) if scores else np.nan

    def distribution_at(self, x: Any, *, after: tuple[Any, Any] | None = None) -> JointDistribution:
        """The responses' joint distribution at one row of features.

        Parameters
        ----------
        x : dict, Series, array-like of shape (n_features,), or table of one row
            The features. With a single feature, a number will do.
        after : tuple (X, y), optional
            For a time series, the rows seen since the fit. The distribution is that of the next
            row, as with `TwoStageCopula.predictive`.

        Returns
        -------
        JointDistribution
            With plain values, so that it can be sampled, conditioned, and saved as JSON.

        Examples
        --------
        >>> from sklearn.datasets import load_diabetes
        >>> from skcopula import CopulaRegressor
        >>> data = load_diabetes(as_frame=True, scaled=False).data
        >>> model = CopulaRegressor("frank").fit(data[["age"]], data[["bmi", "bp"]])
        >>> print(model.distribution_at({"age": 60}).sf([30, 100]).round(2))
        0.17
        """
        point, joint = read_point(self, x, "x"), self.distribution_
        if joint._varies_with_time:
            seen = None
            if after is not None:
                if not isinstance(after, tuple) or len(after) != 2:
                    raise ValueError("after must be a tuple (X, y) of the rows seen since the fit.")
                features = read_features(self, after[0])
                seen = self._check_responses(after[1], features)
                joint = position(self._at_rows(features.values), self._data.table, seen)
            warn_of_early_ends(joint, self._data.table, seen)
            joint = joint if seen is None else _forecast.advanced(joint, seen)
        return _forecast.predictive(self._at_point(joint, point))

    def estimate(self, focus: Focus, at: Any = None, random_state: Seed = None) -> FocusEstimate:
        """The estimate of a quantity at one row of features, with a delta-method standard error.

        Parameters
        ----------
        focus : Focus
            The quantity, from `skcopula.foci`. Its columns are the responses.
        at : dict, Series, array-like of shape (n_features,), or table of one row, optional
            The features, as in `distribution_at`. By default their means.
        random_state : int, Generator or RandomState, optional
            Seeds the points of a focus that is integrated. By default they are fixed.

        Returns
        -------
        FocusEstimate
            With `value`, `std_error` and `conf_int(level=0.95)`.
        """
        check_is_fitted(self)
        check_focus(focus)
        if self.distribution_._varies_with_time and focus._uses_margins:
            raise ValueError(
                "The responses are time-varying, so a focus also depends on the rows before, and "
                "has no standard error. For the next row use focus.value(model.distribution_at(x))."
            )
        model = self._focused(at)
        return estimate(focus, self._data, model._joint_fit(), random_state, model)

    def summary(self, level: float = 0.95) -> Summary:
        """A report of the fit: text when printed, HTML in a notebook.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.
        """
        check_is_fitted(self)
        labels = self._labels()
        links = [
            f"{p.link.formula.replace('x', p.parameter.name)} of {labels[key]}"
            for key, (predictors, _) in self._moving.items()
            for p in predictors.predictors
            if p.columns
        ]
        remarks = [f"The linear predictors give {'; '.join(links)}."] if links else []
        remarks += ["Dependence is at the features' means."] * (COPULA in self._moving)
        return self._report(level, remarks)

    def _shaped(self, values: Array) -> Array:
        return values[0] if self._is_vector else np.ascontiguousarray(values.T)
