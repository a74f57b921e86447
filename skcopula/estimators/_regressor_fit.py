"""What a fitted `CopulaRegressor` keeps, and its families at given features."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._data._columns import Columns
from .._data._dataset import Dataset
from .._data._table import Table, same_rows
from .._data._validation import refuse_unseen_levels
from .._families._observations import Observations
from .._fitting._bootstrap import Resampler, redraw, reweight
from .._fitting._estimates import EstimatesMixin
from .._fitting._features import Features
from .._fitting._margin_choice import fit_margin
from .._fitting._record import FitRecord
from .._fitting._stages import fit_copula
from .._notes import Note, warn
from ..copulas._likelihood import CopulaLikelihood
from ..distribution._forecast import (
    COPULA,
    by_row,
    dynamic_families,
    simulate_history,
    with_families,
)
from ..distribution._joint import JointDistribution
from ..exceptions import DataWarning
from ..inference._covariates import WithCovariates
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..inference._predictors import Predictors
from ..margins import Margin
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array, Value
from ._regressor_input import known_responses, read_features, read_point, read_responses
from ._time_series import has_lags, position

R = TypeVar("R", bound="RegressionMixin")


class RegressionMixin(EstimatesMixin):
    """`_moving` holds the predictors, and their t, of each response or `COPULA` that has any."""

    link: str
    _columns: Columns
    _training_features: Array
    _moving: dict[int, tuple[Predictors, Array]]
    _point: Array | None = None

    def _keep_predictors(self, fit: JointFit, features: Features, notes: Sequence[Note]) -> None:
        """Store what predictions need, and restate the covariance in the features' own units."""
        model, estimates = fit.model, self._estimates
        likelihoods: list[Any] = [*(margin.likelihood for margin in model.margins), model.copula]
        slices = [*model.layout.parameter_slices, model.layout.copula]
        self._moving = {}
        undetermined = np.zeros(model.size, dtype=bool)
        for key, likelihood, where in zip([*self._data.active, COPULA], likelihoods, slices):
            if hasattr(likelihood, "predictors"):
                predictors, t = self._moving[key] = likelihood.predictors, fit.optimum.x[where]
                may_diverge = isinstance(likelihood, WithCovariates) and fit.optimum.basis is None
                if may_diverge and fit.optimum.at_bound[where].any():
                    undetermined[where] = predictors.undetermined(t, likelihood.designs)
        covariance = fit.unscaled(fit.inference.covariance)
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        self._estimates = replace(
            estimates,
            inference=fit.inference._replace(covariance=covariance),
            notes=[
                *features.omission_notes([group for group, _ in self._moving.values()]),
                *notes,
                *features.notes,
                *estimates.notes,
            ],
        )

    # The families at given features.

    def _moved_values(self, key: int, family: Any, features: Array) -> dict[str, Value]:
        """A family's free values in each row; an error if one leaves its range."""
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
                    + (", or use link='auto'." if key == COPULA and self.link != "auto" else ".")
                )
        return values

    def _moved(
        self, joint: JointDistribution, features: Array, keys: Sequence[int], is_point: bool
    ) -> JointDistribution:
        families = {}
        for key in keys:
            if self._moving[key][0].vary:
                family: Any = joint.copula if key == COPULA else joint.margins[key]
                values = self._moved_values(key, family, features)
                if family._is_dynamic:
                    shifts = values[family._location] - family._given()[family._location]
                    families[key] = family._shifted(shifts)
                elif is_point:
                    families[key] = family._with(
                        {k: np.ravel(v)[0].item() for k, v in values.items()}
                    )
                else:
                    families[key] = family._with(values)
        return with_families(joint, families)

    def _at_rows(self, features: Array, with_copula: bool = True) -> JointDistribution:
        """The fitted distribution with values for each row of the (k, n) features."""
        keys = [key for key in self._moving if with_copula or key != COPULA]
        return self._moved(self.distribution_, features, keys, is_point=False)

    def _at_point(self, joint: JointDistribution, point: Array) -> JointDistribution:
        """A distribution with the plain values of one (k, 1) row of features."""
        return self._moved(joint, point, list(self._moving), is_point=True)

    # New rows.

    def _check_responses(self, y: Any, features: Table) -> Table:
        table = self.distribution_._check_table(read_responses(y, features, self._data.columns)[0])
        refuse_unseen_levels(table)
        return table

    def _read(self, X: Any, y: Any, needs: str = "all") -> tuple[Table, JointDistribution]:
        """The rows' responses, NaN if unknown, and static families with values for each row.

        `needs` is "responses" if y is required; else which part of the distribution is wanted:
        "means", "margins", "copula" or "all".
        """
        features, training = read_features(self, X), self._data.table
        joint = self._at_rows(features.values, with_copula=needs not in ("means", "margins"))
        if needs == "responses" or (y is not None and joint._varies_with_time):
            table = self._check_responses(y, features)
        else:
            table = known_responses(features, self._training_features, training)
            self._warn_of_unknown_past(table, needs)
        return table, by_row(position(joint, training, table), table)

    def _warn_of_unknown_past(self, table: Table, needs: str) -> None:
        """Warn if what is wanted of a row depends on earlier responses that were not given."""
        families = dynamic_families(self.distribution_)
        if needs == "copula":
            matters = COPULA in families
        elif needs == "means":
            matters = any(has_lags(family) for family in families.values())
        else:
            matters = bool(families.keys() - ({COPULA} if needs == "margins" else set()))
        beyond = table.values[:, self._data.table.n_rows :]
        unknown = table.n_rows if np.isnan(table.values).all() else beyond.shape[1]
        if matters and unknown > 1:
            warn(
                "Each row of a time series depends on the responses before it. Without them, "
                "every new row is taken as the next after the training rows. For predictions one "
                "step ahead, pass the responses as y=; a row's own are not used.",
                DataWarning,
            )

    # The engine's view.

    def _predictors(self, key: int) -> Predictors | None:
        return self._moving[key][0] if key in self._moving else None

    def _focused(self: R, at: Any) -> R:
        """A copy whose families are those at one row of features, or at their means."""
        focused = copy.copy(self)
        if at is not None:
            focused._point = point = read_point(self, at, "at")
            focused.distribution_ = self._at_point(self.distribution_, point)
        return focused

    def _features(self, data: Dataset) -> Features:
        """The training features, beside other weights or responses of the same rows."""
        features = Features(self._data, self._training_features, self._columns)
        features.data = data
        return features

    def _margin_likelihood(
        self, features: Features, column: int, family: Margin
    ) -> MarginLikelihood:
        likelihood = features.bind_margin(column, family, self._predictors(column))
        if isinstance(likelihood, WithCovariates):
            likelihood.point = self._point
            likelihood.start()  # This finds any kink, which the Hessian must allow for.
        return likelihood

    def _bind_copula(self, features: Features, observations: Observations) -> CopulaLikelihood:
        bind = features.copula_binder(self._families[0], self._predictors(COPULA))
        likelihood = bind(observations)
        if isinstance(likelihood, WithCovariates):
            likelihood.point = self._point
        return likelihood

    def _joint_fit(self, data: Dataset | None = None) -> JointFit:
        data, estimates = data or self._data, self._estimates
        features, margins = self._features(data), []
        for j, family, optimum in zip(data.active, self._families[1], self._margin_optima):
            with np.errstate(all="ignore"):
                likelihood, rows = self._margin_likelihood(features, j, family), data.column(j)[2]
            margins.append(
                MarginFit(likelihood, optimum, rows, data.n_rows, data.sampling.rows(rows))
            )
        bind = partial(self._bind_copula, features)
        return JointFit.restore(margins, bind, estimates.optimum, estimates.settings, data.sampling)

    def _refit(self, data: Dataset) -> JointFit:
        features, settings = self._features(data), self._estimates.settings
        margins = [
            fit_margin(data, j, family, settings, partial(self._margin_likelihood, features, j))
            for j, family in zip(data.active, self._families[1])
        ]
        bind = partial(self._bind_copula, features)
        return fit_copula(data, margins, self._families[0], settings, bind=bind)

    def _resampler(self) -> Resampler:
        """Draws from the model where they are like the data, and otherwise random weights."""
        data, joint = self._data, self._at_rows(self._features(self._data).values)
        is_plain = data.sampling.is_independent and data.weights is None and not data.bounds
        is_continuous = all(m._has_density and not m._has_atoms for m in self._families[1])
        if joint._varies_with_time or (is_plain and is_continuous):
            return partial(redraw, partial(simulate_history, joint))
        return reweight

    def _is_training_data(self, X: Any) -> bool:
        """Whether X is what `fit` saw, in any order; its last digits may differ."""
        return same_rows(read_features(self, X).values, self._training_features, any_order=True)

    def _fit_record(self) -> FitRecord:
        """All that diagnostics, plots, scorers and searches read of the fit."""

        def read(X: Any, y: Any) -> tuple[Table, JointDistribution]:
            if X is not None:
                return self._read(X, y, needs="responses")
            table = self._data.table
            return table, by_row(self._at_rows(self._training_features), table)

        return FitRecord(
            self.distribution_,
            self._data,
            self._estimates,
            self._families,
            self._joint_fit,
            read,
            self._is_training_data,
            has_covariates=True,
            refit=self._refit,
            fit_at=lambda x: self._focused(x)._joint_fit(),
        )
