"""Several responses whose margins and dependence follow covariates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice
from .._data._dataset import Dataset
from .._data._table import Table, to_table
from .._data._validation import read_table, read_weights
from .._families._uniforms import Uniforms
from .._fitting._estimates import EstimatesMixin
from .._fitting._features import Features
from .._fitting._specs import NestedKeysMixin, resolve_margins
from .._fitting._stages import active_copula, choose_margin, fit_copula, fit_margin, read_settings
from .._fitting._summary import Summary
from .._notes import emit, listing, warn
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..inference._covariates import WithCovariates
from ..inference._joint_fit import JointFit
from ..inference._predictors import Predictors
from ..numerics._arrays import Array, Seed, as_array, as_generator, take
from ..numerics._newton import MAX_ITER, TOL

_COPULA = -1  # The copula's key among the moving parts, beside the responses' positions.


class CopulaRegressor(
    NestedKeysMixin, EstimatesMixin, MultiOutputMixin, RegressorMixin, BaseEstimator
):
    """The joint distribution of several responses, given features.

    Each margin's location, its spread if asked, and the copula's parameter follow linear
    predictors (Patton, 2006; Ko and Hjort, 2019). Responses may be missing; features may not.

    Parameters
    ----------
    copula : str or Copula, default="gaussian"
        Features can move any family with one free dependence parameter: the one-parameter
        families, and the Gaussian and Student of two responses or under a structure.
    margins : str, Margin, list or dict, default="normal"
        As in `TwoStageCopula`. A margin with no free location, such as "empirical", is constant.
    copula_features : "all", None or list of columns of X, default="all"
    margin_features : "all", None, list of columns of X, or dict by response, default="all"
        These move a margin's location; for a positive family, its log scale.
    scale_features : as `margin_features`, default=None
        These move the log of a margin's spread: its scale, or a positive family's shape.
    link : {"auto", "identity"}, default="auto"
        For the copula's parameter. "auto" keeps every row feasible: atanh for a correlation, the
        log of the distance from the lower end for a one-sided range, else the identity.
    method : {"two-stage", "one-step", "ml"}, default="two-stage"
    max_iter : int, default=200
    tol : float, default=1e-10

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> CopulaRegressor:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of shape (n_rows, n_features)
        y : array-like or data frame of shape (n_rows, n_responses)
            NaN is a missing value.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        self
        """
        self.__dict__.pop("_estimates", None)
        settings = read_settings(self.method, None, True, self.max_iter, self.tol)
        check_choice("link", self.link, ("auto", "identity"))
        copula = as_copula(self.copula)
        table = self._read_features(X, reset=True)
        responses, self._is_vector = _read_responses(y, table)
        data = Dataset.of(responses, sample_weight)
        features = Features(data, table.values, table.columns)
        families = resolve_margins(self.margins, data.columns, default="normal")
        locations = features.by_response(self.margin_features, "margin_features")
        spreads = features.by_response(self.scale_features, "scale_features")
        copula = active_copula(data, copula)
        bind_copula = features.copula_binder(copula, self.copula_features, self.link)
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
        fit = fit_copula(data, margins, copula, settings, bind=bind_copula)
        self._record(data, fit)
        self._keep_predictors(fit, features)
        emit(self._estimates.notes)
        return self

    def predict(self, X: Any) -> Array:
        """Each response's conditional mean, of shape (n_rows, n_responses)."""
        features = self._read_features(X).values
        means = np.empty((len(self.margins_), features.shape[1]))
        with np.errstate(all="ignore"):
            for j, margin in enumerate(self._margins_at(features)):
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

    def predict_quantiles(self, X: Any, q: Any = 0.5) -> Array:
        """Each response's conditional quantiles.

        Returns
        -------
        ndarray of shape (n_rows, n_responses), or (len(q), n_rows, n_responses) for several q
        """
        levels = np.asarray(q, dtype=float)
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be a number from 0 to 1, or a list of such; got {q!r}.")
        features = self._read_features(X).values
        joint, n = self._distribution_at(features, with_copula=False), features.shape[1]
        uniforms = (dict.fromkeys(range(joint.dim), Uniforms(np.full(n, p))) for p in levels.flat)
        quantiles = np.array([self._shaped(joint._quantiles(U, n)) for U in uniforms])
        return quantiles if levels.ndim else quantiles[0]

    def predict_tau(self, X: Any) -> Array:
        """Kendall's tau in each row: of shape (n_rows,), or (n_rows, d, d) for a constant matrix.

        Under the structure "ar1" it is that of neighbouring responses.
        """
        features = self._read_features(X).values
        copula = self._at(_COPULA, self.copula_, features)
        if copula is self.copula_:
            return np.repeat([copula.tau], features.shape[1], axis=0)
        with np.errstate(all="ignore"):
            return copula._sign * copula._tau(*copula._values())

    def logpdf(self, X: Any, y: Any) -> Array:
        """The conditional log-density of each row's observed responses."""
        table = self._read_features(X)
        values = self._check_responses(y, table)
        result = np.empty(values.shape[1])
        patterns, which = np.unique(np.isnan(values), axis=1, return_inverse=True)
        for k in range(patterns.shape[1]):
            rows = np.flatnonzero(which.ravel() == k)
            joint = self._distribution_at(table.values[:, rows])
            result[rows] = joint._block_log_density(values[:, rows])
        return result

    def sample(self, X: Any, random_state: Seed = None) -> Any:
        """One draw of the responses for each row of X, in the kind of table that y was."""
        table = self._read_features(X)
        joint, n = self._distribution_at(table.values), table.values.shape[1]
        U = joint._dependence._rotated_draw(
            n, max(len(joint._active), 1), as_generator(random_state)
        )
        values = joint._quantiles(dict(zip(joint._active, U.columns)), n)
        return values[0] if self._is_vector else self._data.columns.frame(values, table.index)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R squared of `predict`, averaged over the responses, each on its observed rows."""
        values = self._check_responses(y, self._read_features(X))
        predicted = self.predict(X).reshape(values.shape[1], -1).T
        weights = read_weights(sample_weight, values.shape[1])
        scores = [
            r2_score(actual[rows], guess[rows], sample_weight=take(weights, rows))
            for actual, guess, rows in zip(values, predicted, ~np.isnan(values))
            if rows.any()
        ]
        return float(np.mean(scores))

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
        remarks += ["Dependence is at the features' means."] * (_COPULA in self._moving)
        return self._report(level, remarks)

    def _keep_predictors(self, fit: JointFit, features: Features) -> None:
        """Store what predictions need, and restate the covariance in the features' own units."""
        model, estimates = fit.model, self._estimates
        likelihoods = [*(margin.likelihood for margin in model.margins), model.copula]
        places = [*model.layout.parameter_slices, model.layout.copula]
        self._moving: dict[int, tuple[Predictors, Array]] = {}
        unscaling, undetermined = np.eye(model.size), np.zeros(model.size, dtype=bool)
        for key, likelihood, place in zip([*self._data.active, _COPULA], likelihoods, places):
            if isinstance(likelihood, WithCovariates):
                predictors, t = self._moving[key] = likelihood.predictors, fit.optimum.x[place]
                unscaling[place, place] = predictors.unscaling()
                if fit.optimum.at_bound[place].any() and fit.optimum.basis is None:
                    undetermined[place] = predictors.undetermined(t, likelihood.designs)
        covariance = unscaling @ fit.inference.covariance @ unscaling.T
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        self._estimates = replace(
            estimates,
            inference=fit.inference._replace(covariance=covariance),
            notes=[
                *features.omission_notes([group for group, _ in self._moving.values()]),
                *features.margin_notes(fit, self.margin_features, self.scale_features),
                *features.notes,
                *estimates.notes,
            ],
        )

    def _read_features(self, X: Any, reset: bool = False) -> Table:
        return read_table(
            self, X.toarray() if sparse.issparse(X) else X, reset=reset, allow_nan=False
        )

    def _check_responses(self, y: Any, features: Table) -> Array:
        return self.distribution_._check_table(_read_responses(y, features)[0]).values

    def _at(self, key: int, family: Any, features: Array) -> Any:
        """A fitted family with its moving values taken at each row's features."""
        if key not in self._moving or not self._moving[key][0].vary:
            return family
        predictors, t = self._moving[key]
        with np.errstate(all="ignore"):
            values = predictors.values(t, predictors.designs(features))
        for parameter in (predictor.parameter for predictor in predictors.predictors):
            outside = ~np.atleast_1d(parameter.contains(values[parameter.name]))
            if outside.any():
                raise ValueError(
                    f"In {outside.sum()} row(s) of X (the first is row {outside.argmax()}) the "
                    f"linear predictor breaks the rule {parameter.rule} of {family._title}. Keep "
                    "the features near their training range"
                    + (", or use link='auto'." if key == _COPULA and self.link != "auto" else ".")
                )
        return family._with(values)

    def _margins_at(self, features: Array) -> list[Any]:
        return [self._at(j, margin, features) for j, margin in enumerate(self.margins_)]

    def _distribution_at(self, features: Array, with_copula: bool = True) -> JointDistribution:
        copula = self._at(_COPULA, self.copula_, features) if with_copula else self.copula_
        return JointDistribution._of(copula, self._margins_at(features), self._data.columns)

    def _shaped(self, values: Array) -> Array:
        return values[0] if self._is_vector else np.ascontiguousarray(values.T)

    def _is_training_data(self, X: Any) -> bool:
        """Whether X is what `fit` saw; its last digits may differ."""
        known, features = self._training_features, self._read_features(X).values
        if features.shape != known.shape:
            return False
        return bool(
            (np.abs(features - known).max(axis=1) <= 1e-6 * np.abs(known).max(axis=1)).all()
        )


def _read_responses(y: Any, features: Table) -> tuple[Table, bool]:
    """The responses as a table, and whether they came as one vector."""
    if y is None:
        raise ValueError("CopulaRegressor requires y to be passed, but the target y is None.")
    if not hasattr(y, "shape"):
        y = as_array(y)
    is_vector = len(y.shape) == 1
    if is_vector:
        y = y.to_frame() if hasattr(y, "to_frame") else y[:, None]
    table = to_table(y)
    if table.values.shape[1] != features.values.shape[1]:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {features.values.shape[1]} and "
            f"{table.values.shape[1]}. Give a row of responses for each row of features."
        )
    return table, is_vector
