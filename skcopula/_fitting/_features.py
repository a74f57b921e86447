"""Which features move which parameter of a `CopulaRegressor`, and through which link."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data._columns import Columns
from .._data._dataset import Dataset
from .._families._likelihood import FreeValues
from .._families._observations import Observations
from .._families._parameter import Link, Logit, Parameter, Reciprocal
from .._families._uniforms import Uniforms
from .._notes import Note, listing
from ..copulas import Copula
from ..exceptions import DataWarning, DegenerateFitWarning
from ..inference._covariates import CopulaWithCovariates, MarginWithCovariates
from ..inference._joint_fit import Binder, JointFit
from ..inference._predictors import Predictor, Predictors, explained_by
from ..inference._sandwich import MAX_PARAMETERS
from ..margins import GARCH, Margin
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array, Value, take
from ._specs import is_list
from ._stages import binder


@dataclass(frozen=True)
class Fisher(Logit):
    """Half the logit: Fisher's z, atanh, for a correlation between -1 and 1."""

    @property
    def formula(self) -> str:
        if (self.lower, self.upper) == (-1, 1):
            return "atanh(x)"
        centre, radius = (self.upper + self.lower) / 2, (self.upper - self.lower) / 2
        return f"atanh((x - {centre:.6g}) / {radius:.6g})"

    def working(self, value: Value) -> Value:
        return super().working(value) / 2

    def value(self, t: Value) -> Value:
        # Far out, the nearest float would be an end of the range, which the link never reaches.
        ends = np.nextafter([self.lower, self.upper], [self.upper, self.lower])
        return np.clip(super().value(2 * t), *ends)

    def derivative(self, t: Value) -> Value:
        return 2 * super().derivative(2 * t)

    def curvature(self, t: Value) -> Value:
        return -2 * self.derivative(t) * np.tanh(t)


def feasible_link(parameter: Parameter) -> Link:
    """The link under which every linear predictor keeps a copula's parameter in its range."""
    link = parameter.open_link
    return Fisher(link.lower, link.upper) if isinstance(link, Logit) else link


def check_coefficients(count: int) -> None:
    """Refuse a model with too many coefficients for their covariance matrix."""
    if count > MAX_PARAMETERS:
        raise ValueError(
            f"The features need {count:,} coefficients, and the limit is {MAX_PARAMETERS:,}. "
            "Select or compress them first, for example with SelectKBest or TruncatedSVD, or name "
            "fewer in margin_features and copula_features."
        )


def _own_lags(family: Margin, x: Array, features: Array, columns: list[int]) -> tuple[int, ...]:
    """The features that repeat lags which a series' margin already has."""
    lags = family._layout.lags if isinstance(family, GARCH) else ()
    if not lags or len(x) <= lags[-1] + 1:
        return ()
    lagged = np.array([x[lags[-1] - lag : -lag] for lag in lags])
    return explained_by(lagged, features[:, lags[-1] :], columns)


def _is_known(copula: Copula) -> bool:
    """Whether a copula has no value left to estimate. A vine may yet choose its parameters."""
    try:
        copula._values()
    except ValueError:
        return False
    return True


class Features:
    """The features of a data set's rows, and the user's choice among them for each parameter.

    Attributes
    ----------
    notes : remarks on features that could not be used.
    """

    def __init__(self, data: Dataset, values: Array, columns: Columns) -> None:
        self.data = data
        self.values = values if data.kept is None else values[:, data.kept]
        self.columns = columns
        self.names = [str(label) if columns.are_named else f"x{label}" for label in columns.labels]
        self.notes: list[Note] = []

    def choose(self, spec: Any, argument: str) -> list[int]:
        """The positions of the features that an argument names."""
        if spec is None:
            return []
        if isinstance(spec, str) and spec == "all":
            return list(range(len(self.columns)))
        chosen = (
            list(spec) if is_list(spec) or (hasattr(spec, "tolist") and np.ndim(spec)) else [spec]
        )
        if len(chosen) == len(self.columns) and all(isinstance(c, bool | np.bool_) for c in chosen):
            return np.flatnonzero(chosen).tolist()
        try:
            return self.columns.positions(chosen)
        except ValueError as error:
            hint = " X has no names: use positions, or set_output on the earlier steps."
            hint = "" if self.columns.are_named else hint
            raise ValueError(f"{argument}: {error}{hint}") from None

    def by_response(self, spec: Any, argument: str) -> list[list[int]]:
        """The features of each response, from one choice for all or a dict by response."""
        responses = self.data.columns
        if not isinstance(spec, Mapping):
            return [self.choose(spec, argument)] * len(responses)
        named = responses.by_position({k: v for k, v in spec.items() if k is not None})
        return [self.choose(named.get(j, spec.get(None)), argument) for j in range(len(responses))]

    def _of_response(self, position: int) -> Array:
        rows = self.data.column(position)[2]
        return self.values if rows is None else self.values[:, rows]

    def margin_likelihood(
        self, position: int, family: Margin, location: list[int], spread: list[int]
    ) -> MarginLikelihood:
        """A margin on its response, with its location and spread on those features."""
        (x, weights, _), features = self.data.column(position), self._of_response(position)
        family = family._adapted(x, weights, self.data.column_bounds(position))
        family = family._with_location() if location else family
        free = FreeValues(family.parameters, family._given()).parameters
        others = [parameter.name for parameter in free if parameter.name != family._location]
        if family._chosen_on and family._kind == "levels":
            spread = []  # Levels have no family with a spread; `margin_notes` says so.
        if spread and free and family._spread not in others:
            raise ValueError(
                f"the margin {family._label} has no free spread for scale_features to move. Use "
                "a family with one, such as 'normal' or 'gamma', or scale_features=None."
            )
        moved = {family._spread: spread, family._location: location}
        if not any(moved.get(parameter.name) for parameter in free):
            return self.bind_margin(position, family, None)
        repeated = _own_lags(family, x, features, location)
        moved[family._location] = [column for column in location if column not in repeated]
        predictors = []
        for p in free:
            predictor = Predictor.on(p, p.open_link, features, moved.get(p.name, []), weights)
            predictor = replace(predictor, aliased=predictor.aliased + repeated)
            is_location = p.name == family._location
            predictors.append(
                predictor if is_location else predictor.without_lone(features, weights)
            )
        return self.bind_margin(position, family, Predictors(predictors))

    def bind_margin(
        self, position: int, family: Margin, predictors: Predictors | None
    ) -> MarginLikelihood:
        """A margin on its response, under predictors that are already chosen."""
        (x, weights, _), bounds = self.data.column(position), self.data.column_bounds(position)
        if predictors is None:
            return family._bind(x, weights, bounds)
        features = self._of_response(position)
        if not isinstance(family, GARCH):
            return MarginWithCovariates(
                family, x, weights, bounds, predictors, features, self.names
            )
        # The features join the lags in the mean's own regression.
        series: Any = family._likelihood(x, weights, predictors.predictors[0].design(features)[1:])
        series.parameters = predictors.coefficients(self.names)
        series.predictors, series.unscaling = predictors, predictors.unscaling()
        return series

    def copula_predictors(self, copula: Copula, spec: Any, link: str) -> Predictors | None:
        """The copula's predictors on the features that `spec` names; None if it is constant."""
        data, columns = self.data, self.choose(spec, "copula_features")
        is_default = isinstance(spec, str) and spec == "all"
        if not columns or (is_default and copula._is_dynamic) or _is_known(copula):
            return None
        try:
            moved, *others = self._movable(copula)
        except ValueError as error:
            if not is_default:
                raise
            self.notes.append(Note(DataWarning, f"The copula is held constant. {error}"))
            return None
        paired = slice(None) if data.observed is None else data.observed.sum(axis=0) > 1
        features, weights = self.values[:, paired], take(data.weights, paired)
        chosen = Link() if link == "identity" else feasible_link(moved)
        first = Predictor.on(moved, chosen, features, columns, weights)
        first = first.without_lone(features, weights)
        return Predictors([first, *(Predictor(p, p.coordinate) for p in others)])

    def copula_binder(self, copula: Copula, predictors: Predictors | None) -> Binder:
        """Binds the copula under these predictors."""
        if predictors is None:
            return binder(self.data, copula)

        def bind(observations: Observations) -> CopulaWithCovariates:
            rows = copula._bind_rows(observations, self.data.weights)
            return CopulaWithCovariates(rows, predictors, self.values, self.names)

        return bind

    def _movable(self, copula: Copula) -> list[Parameter]:
        """The copula's free parameters, if the first is the only one but degrees of freedom."""
        centre = Uniforms(np.full((len(self.data.active), 1), 0.5))
        try:
            free = copula._bind_rows(Observations(centre), None).free.parameters
        except ValueError:
            free = []
        if sum(not isinstance(parameter.coordinate, Reciprocal) for parameter in free) != 1:
            raise ValueError(
                f"Features can move a copula with one free dependence parameter, which "
                f"{copula._label} of {len(self.data.active)} responses is not. Use "
                "copula_features=None, or a family such as 'frank' or "
                "Gaussian(structure='exchangeable')."
            )
        return free

    def omission_notes(self, groups: list[Predictors]) -> list[Note]:
        """Remarks on the features that got no coefficient."""
        predictors = [predictor for group in groups for predictor in group.predictors]
        aliased = sorted({k for predictor in predictors for k in predictor.aliased})
        lone = sorted({k for predictor in predictors for k in predictor.lone})
        messages = []
        if aliased:
            messages.append(
                "These features are collinear with the intercept, a series' own lags or earlier "
                f"features: {listing([self.names[k] for k in aliased])}. They add nothing, so they "
                "get no coefficient. Drop them; for dummies, use OneHotEncoder(drop='first')."
            )
        if lone:
            messages.append(
                f"These features set single rows apart: {listing([self.names[k] for k in lone])}. "
                "One row cannot determine a spread or a dependence, so they move neither. Merge "
                "rare categories, or leave them out of copula_features and scale_features."
            )
        return [Note(DataWarning, message) for message in messages]

    def margin_notes(self, fit: JointFit, location_spec: Any, spread_spec: Any) -> list[Note]:
        """Remarks on margins that their features cannot move, or that they determine."""
        notes = []
        locations = self.by_response(location_spec, "margin_features")
        spreads = self.by_response(spread_spec, "scale_features")
        is_default = isinstance(location_spec, str) and location_spec == "all"
        for j, margin in zip(self.data.active, fit.model.margins):
            likelihood, title = margin.likelihood, self.data.columns.title(j)
            family = likelihood.family
            free = [name for name, value in family._given().items() if value is None]
            # By default a margin that was fixed, or has no parameters, is silently constant.
            is_asked = not is_default or (bool(free) and family._location is None)
            is_idle = locations[j] and is_asked and family._location not in free
            if is_idle or (spreads[j] and family._spread not in free):
                message = (
                    f"{title} has the margin {family._label}, with no free "
                    f"{'location' if is_idle else 'spread'} for features to move. Use a family "
                    "such as 'normal' or 'gamma', or give features by response in a dict."
                )
                notes.append(Note(DataWarning, message))
            if isinstance(likelihood, MarginWithCovariates) and likelihood.is_exact:
                message = f"{title} is fitted exactly by its features. Use fewer, or more rows."
                notes.append(Note(DegenerateFitWarning, message))
        return notes
