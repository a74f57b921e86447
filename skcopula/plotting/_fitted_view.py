"""A fitted model and its rows, in the one form that the displays read."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data._columns import Columns, label_index
from .._data._table import Table, to_table
from .._data._validation import read_weights, row_order_remarks
from .._families._observations import Observations
from .._families._uniforms import Uniforms
from .._fitting._record import FitRecord, any_record, look_inside
from .._notes import emit, listing, warn
from ..copulas import Copula, Gaussian, Independence
from ..copulas._vine._marginal_copula import VineMarginal
from ..distribution._density import family_at, values_by_row
from ..distribution._forecast import by_row
from ..distribution._joint import JointDistribution
from ..distribution._randomized import latent_points, randomized, seeded
from ..estimators import (
    CopulaMixture,
    CopulaRegressor,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    TwoStageCopula,
)
from ..estimators._robust._score_model import ScoreRecord, Scoring
from ..exceptions import DataWarning
from ..margins import Margin
from ..margins._constant import Constant
from ..numerics._arrays import Array, Seed
from ._clusters import ImpliedCopula, mixed_margin

MOST_COLUMNS = 10
_N_PARTS = 15  # The rows whose copulas stand for those of all rows, if it varies.
_KINDS = (
    TwoStageCopula,
    CopulaRegressor,
    CopulaMixture,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    JointDistribution,
)


@dataclass(frozen=True)
class Model:
    """A fitted model with the rows to draw: those of positive weight.

    Attributes
    ----------
    source : the distribution of these rows, or a robust estimator's record.
    random_state : seeds the draws within the cells that are intervals.
    """

    source: Any
    margins: list[Margin]
    table: Table
    weights: Array | None = None
    random_state: Seed = field(default=None, repr=False)

    @staticmethod
    def of(
        estimator: Any, X: Any, sample_weight: Any = None, y: Any = None, random_state: Seed = None
    ) -> Model:
        """Without X, the rows and weights are those of the fit."""
        source, X, names = unwrap(estimator, X, _KINDS)
        record = any_record(source)
        if X is None and not isinstance(record, FitRecord):
            raise ValueError(f"A {type(source).__name__} does not keep its rows. Pass them as X.")
        model: Model
        if isinstance(source, CopulaMixture):
            model = _ClustersModel.read(source, X)
            source = model.source
        elif isinstance(record, ScoreRecord):
            model = _GaussianMixtureModel(record, record.margins, record.read(X))
        elif record is None:
            table = source._check_table(to_table(X, like=source._columns))
            model = Model(source, source.margins, table)
        else:
            table, joint = record.rows(X, y)
            model = Model(joint, joint.margins, table)
            if X is None and sample_weight is None and record.data.weights is not None:
                sample_weight = record.data.table_weights()
            if record.has_covariates:  # A pipeline names the features, not the responses.
                names = None
        columns = name_columns(source, names, model.table.columns)
        table = replace(model.table, columns=columns.with_types(model.table.columns.types))
        return replace(model, table=table, random_state=random_state)._weighted(sample_weight)

    def _weighted(self, sample_weight: Any) -> Model:
        n, joint = self.table.n_rows, self.source
        weights = read_weights(sample_weight, n)
        emit(row_order_remarks(self.table, sample_weight, "sample_weight"))
        if weights is None:
            return self
        kept = np.flatnonzero(weights > 0)
        model = replace(self, table=self.table.rows(kept), weights=weights[kept])
        if not isinstance(joint, JointDistribution):
            return model
        if joint._varies_with_time:
            raise ValueError("The rows of a time series cannot be weighted. Omit sample_weight.")
        margins = [family_at(margin, kept, n) for margin in joint.margins]
        joint = JointDistribution._of(family_at(joint.copula, kept, n), margins, joint._columns)
        return replace(model, source=joint, margins=margins)

    @property
    def name(self) -> str:
        """The copula, in a word."""
        return self.source.copula._title

    def label(self, j: int) -> Any:
        return label(self.table.columns, j)

    def level_names(self, j: int, values: Array) -> list[Any]:
        """What a column calls these values."""
        names = map(self.table.columns.types[j].label, values)
        return [f"{name:g}" if isinstance(name, float) else name for name in names]

    def select(self, columns: Any, *, pairs: bool = False) -> list[int]:
        """The positions of the columns to draw. Constant ones form no pairs."""
        varying = [j for j in range(len(self.margins)) if self.varies(j)]
        if columns is None:
            chosen = varying if pairs else list(range(len(self.margins)))
            if len(chosen) > MOST_COLUMNS:
                message = f"The plot shows the first {MOST_COLUMNS} of {len(chosen)} columns."
                warn(f"{message} Choose others, or more, with columns=[...].", DataWarning)
            chosen = chosen[:MOST_COLUMNS]
        else:
            chosen = self.table.columns.choose(columns)
        constant = [self.table.columns.labels[j] for j in chosen if j not in varying]
        if pairs and constant:
            raise ValueError(
                f"A constant column has no dependence to draw: leave {listing(constant)} out of "
                "columns."
            )
        if len(chosen) < 1 + pairs:
            raise ValueError(
                f"This plot needs at least {'2 columns that vary' if pairs else '1 column'}; got "
                f"{len(chosen)}."
            )
        return chosen

    def varies(self, j: int) -> bool:
        return not isinstance(self.margins[j], Constant)

    def moves(self, j: int) -> bool:
        """Whether time or covariates give each row a margin of its own."""
        margin = self.margins[j]
        return margin._is_dynamic or bool(values_by_row(margin, self.table.n_rows))

    def is_censored(self, j: int) -> Array:
        """Which of a column's values are known only to lie in an interval."""
        bounds = self.table.bounds.get(j)
        return np.zeros(self.table.n_rows, bool) if bounds is None else bounds.lower < bounds.upper

    def scores(self, j: int, *, jointly: bool = False) -> Array:
        """A column's normal scores under the model: NaN if missing, or outside the support.

        An interval gets a draw within it: on its own, or `jointly` with the rest of its row.
        """
        present = ~np.isnan(self.table.values[j])
        with np.errstate(all="ignore"):
            z = np.where(present, self._scores(j, jointly), np.nan)
        outside = present & ~np.isfinite(z)
        if outside.any():
            warn(
                f"{self.table.columns.title(j)} has {outside.sum()} value(s) outside the support "
                f"of its {self.margins[j]._title} margin. They have no normal score, so they are "
                "not drawn.",
                DataWarning,
            )
        return np.where(outside, np.nan, z)

    def values(self, j: int, *, jointly: bool = False) -> Array:
        """A column's values, with a draw as in `scores` for each that is censored."""
        x, rows = self.table.values[j].copy(), self.is_censored(j)
        if rows.any():
            z = self.scores(j, jointly=jointly)
            rows &= ~np.isnan(z)
            x[rows] = self.margins[j]._inverse(Uniforms(normal=z[rows]))
        return x

    def _scores(self, j: int, jointly: bool) -> Array:
        observations, active = self._observations, self.source._active
        if j not in observations.intervals:
            return observations.U.columns[j].normal
        if jointly and len(active) > 1:
            return Uniforms.from_logit(self._latent[active.index(j)]).normal
        return Uniforms.from_logit(self._randomized[j]).normal

    @cached_property
    def _observations(self) -> Observations:
        return self.source._observe(self.table).observations

    @cached_property
    def _randomized(self) -> Array:
        return randomized(self._observations, seeded(self.random_state))

    @cached_property
    def _latent(self) -> Array:
        joined = self._observations.select(self.source._active)
        return latent_points(self._static.copula, joined, seeded(self.random_state))

    @cached_property
    def _static(self) -> JointDistribution:
        joint = self.source
        return by_row(joint, self.table) if joint.copula._is_dynamic else joint

    def pair(self, j: int, k: int) -> list[tuple[float, Copula]]:
        """The copula of two columns, as the weights and the parts of a mixture.

        The rows under a copula that varies are, taken together, a sample of its average.
        """
        copula = self._static._copula_of([j, k])
        varying = values_by_row(copula, self.table.n_rows)
        if not varying:  # A picture needs few digits of a vine's integral.
            return [(1.0, copula._roughly() if isinstance(copula, VineMarginal) else copula)]
        order = np.argsort(next(iter(varying.values())))
        totals = np.cumsum(np.ones(len(order)) if self.weights is None else self.weights[order])
        rows = order[np.searchsorted(totals, (np.arange(_N_PARTS) + 0.5) / _N_PARTS * totals[-1])]
        values = ({name: float(value[i]) for name, value in varying.items()} for i in rows)
        return [(1 / _N_PARTS, copula._with(own)) for own in values]


class _GaussianMixtureModel(Model):
    """The estimators whose copula is a mixture of Gaussian ones."""

    @property
    def name(self) -> str:
        count = len(self.source.mixture.correlations)
        return "gaussian" if count == 1 else f"{count}-gaussian mixture"

    def _scores(self, j: int, jointly: bool) -> Array:
        x, scoring = self.table.values[j], Scoring([0], [self.margins[j]], [self.source.scales[j]])
        present, z = ~np.isnan(x), np.full(len(x), np.nan)
        if present.any():
            z[present] = scoring.scores(x[None, present])[0]
        return z

    def pair(self, j: int, k: int) -> list[tuple[float, Copula]]:
        mixture, (a, b) = self.source.mixture, self.source.loadings[[j, k]]
        # A column that follows another has the correlation 1, which no density has.
        rhos = [a @ P @ b / np.sqrt((a @ P @ a) * (b @ P @ b)) for P in mixture.correlations]
        rhos = [*np.clip(rhos, -0.9999, 0.9999).tolist(), 0.0]  # The last is the background's.
        return [(weight, Gaussian(rho)) for weight, rho in zip(mixture.weights, rhos)]


@dataclass(frozen=True)
class _ClustersModel(Model):
    """A `CopulaMixture`. Its `source` holds the mixed margins alone."""

    mixture: Any = None

    @classmethod
    def read(cls, mixture: CopulaMixture, X: Any) -> _ClustersModel:
        components, columns = mixture.components_, mixture.components_[0]._columns
        try:
            by_column = zip(*(component.margins for component in components))
            margins = [mixed_margin(parts, mixture.weights_) for parts in by_column]
        except ValueError as error:
            raise ValueError(
                f"This mixture's margins cannot be drawn as one. {error} Draw each of components_ "
                "with the rows that predict gives it."
            ) from None
        joint = JointDistribution._of(Independence(), margins, columns)
        return cls(joint, margins, joint._check_table(to_table(X, like=columns)), mixture=mixture)

    @property
    def name(self) -> str:
        return f"{self.mixture.n_components_}-component mixture"

    def pair(self, j: int, k: int) -> list[tuple[float, Any]]:
        parts = [component._select([j, k]) for component in self.mixture.components_]
        return [
            (1.0, ImpliedCopula(parts, self.mixture.weights_, [self.margins[j], self.margins[k]]))
        ]


def unwrap(estimator: Any, X: Any, kinds: tuple[type, ...]) -> tuple[Any, Any, list[str] | None]:
    """The fitted model inside any pipelines and searches, X as it reaches it, and X's names."""
    model, X, steps = look_inside(estimator, X, kinds)
    if not isinstance(model, kinds):
        raise TypeError(
            f"This plot needs one of: {', '.join(kind.__name__ for kind in kinds)}. It may be the "
            "last step of a Pipeline, or the refitted winner of a search; got "
            f"{type(model).__name__}."
        )
    names = None
    if steps is not None:
        with contextlib.suppress(AttributeError, ValueError):  # A step need not name them.
            names = list(steps.get_feature_names_out())
    return model, X, names


def name_columns(source: Any, names: list[str] | None, given: Columns | None = None) -> Columns:
    """The model's own labels; failing those, a pipeline's or the table's."""
    joint = source if isinstance(source, JointDistribution) else None
    own = any_record(source).columns if joint is None else joint._columns
    if own.are_named:
        return own
    if names is not None and len(set(names)) == len(own):
        return Columns(tuple(names), "pandas")
    return own if given is None else given


def label(columns: Columns, j: int) -> Any:
    """A column's name in a picture."""
    return columns.labels[j] if columns.are_named else f"column {j}"


def frame(values: Any, labels: list[Any], index: Any = None) -> pd.DataFrame:
    """(d, n) values as a frame, whose labels may be of any kinds."""
    return pd.DataFrame(np.asarray(values, dtype=float).T, index, label_index(labels))
