"""A fitted model and its rows, in the one form that the displays read."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._data._columns import Columns, label_index
from .._data._table import Table, to_table
from .._data._validation import read_table, read_weights
from .._notes import listing, warn
from ..copulas import Copula, Gaussian
from ..distribution._joint import JointDistribution
from ..estimators import GammaGaussianCopula, GaussianCopulaMixture, TwoStageCopula
from ..estimators._robust._score_model import ScoreModel, Scoring, complete_rows
from ..estimators._wrappers import look_inside
from ..exceptions import DataWarning
from ..margins import Margin
from ..margins._constant import Constant
from ..numerics._arrays import Array

MOST_COLUMNS = 10


@dataclass(frozen=True)
class Model:
    """A fitted model with the rows to draw: those of positive weight."""

    source: Any
    margins: list[Margin]
    table: Table
    weights: Array | None

    @staticmethod
    def of(estimator: Any, X: Any, sample_weight: Any = None) -> Model:
        """Without X, the rows and weights are those of the fit."""
        kinds = (TwoStageCopula, GammaGaussianCopula, GaussianCopulaMixture, JointDistribution)
        source, X, names = unwrap(estimator, X, kinds)
        if X is None and not isinstance(source, TwoStageCopula):
            raise ValueError(f"A {type(source).__name__} does not keep its rows. Pass them as X.")
        model: Model
        if isinstance(source, ScoreModel):
            table = read_table(source, X, reset=False)
            complete_rows(source, table)
            model = _MixtureModel(source, source.margins_, table, None)
        elif isinstance(source, JointDistribution):
            model = Model(source, source.margins, source._check_table(to_table(X)), None)
        else:
            table = source._data.table if X is None else read_table(source, X, reset=False)
            joint = source._distribution_at(table)
            model = Model(joint, joint.margins, table, None)
            if X is None and sample_weight is None and source._data.weights is not None:
                sample_weight = source._data.table_weights()
        return model._with(name_columns(source, names, model.table.columns), sample_weight)

    def _with(self, columns: Columns, sample_weight: Any) -> Model:
        values, index = self.table.values, self.table.index
        weights = read_weights(sample_weight, values.shape[1])
        if weights is not None and any(margin._is_dynamic for margin in self.margins):
            raise ValueError("The rows of a time series cannot be weighted. Omit sample_weight.")
        if weights is not None:
            kept = weights > 0
            values, weights = values[:, kept], weights[kept]
            index = None if index is None else index[kept]
        return replace(self, table=Table(values, columns, index), weights=weights)

    @property
    def name(self) -> str:
        """The copula, in a word."""
        return self.source.copula._title

    def label(self, j: int) -> Any:
        return label(self.table.columns, j)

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

    def scores(self, j: int) -> Array:
        """A column's normal scores under the model: NaN if missing, or outside the support."""
        x = self.table.values[j]
        present, z = ~np.isnan(x), np.full(len(x), np.nan)
        if present.any():
            with np.errstate(all="ignore"):
                z[present] = self._scores(j, x[present])
        outside = present & ~np.isfinite(z)
        if outside.any():
            warn(
                f"{self.table.columns.title(j)} has {outside.sum()} value(s) outside the support "
                f"of its {self.margins[j]._title} margin. They have no normal score, so they are "
                "not drawn.",
                DataWarning,
            )
        return np.where(outside, np.nan, z)

    def _scores(self, j: int, x: Array) -> Array:
        return self.margins[j]._evaluate(x)[1].normal

    def pair(self, j: int, k: int) -> list[tuple[float, Copula]]:
        """The copula of two columns, as the weights and the parts of a mixture."""
        return [(1.0, self.source._select([j, k]).copula)]


class _MixtureModel(Model):
    """The estimators whose copula is a mixture of Gaussian ones."""

    @property
    def name(self) -> str:
        count = len(self.source._mixture.correlations)
        return "gaussian" if count == 1 else f"{count}-gaussian mixture"

    def _scores(self, j: int, x: Array) -> Array:
        return Scoring([0], [self.margins[j]], [self.source._scales[j]]).scores(x[None])[0]

    def pair(self, j: int, k: int) -> list[tuple[float, Copula]]:
        mixture, (a, b) = self.source._mixture, self.source._loadings[[j, k]]
        # A column that follows another has the correlation 1, which no density has.
        rhos = [a @ P @ b / np.sqrt((a @ P @ a) * (b @ P @ b)) for P in mixture.correlations]
        rhos = [*np.clip(rhos, -0.9999, 0.9999).tolist(), 0.0]  # The last is the background's.
        return [(weight, Gaussian(rho)) for weight, rho in zip(mixture.weights, rhos)]


def unwrap(estimator: Any, X: Any, kinds: tuple[type, ...]) -> tuple[Any, Any, list[str] | None]:
    """The fitted model inside any pipelines and searches, X as it reaches it, and X's names."""
    model, X, steps = look_inside(estimator, X, kinds)
    if hasattr(model, "fit") and not isinstance(model, type):
        check_is_fitted(model)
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
    if source._columns.are_named:
        return source._columns
    if names is not None and len(set(names)) == len(source._columns):
        return Columns(tuple(names), "pandas")
    return source._columns if given is None else given


def label(columns: Columns, j: int) -> Any:
    """A column's name in a picture."""
    return columns.labels[j] if columns.are_named else f"column {j}"


def frame(values: Any, labels: list[Any], index: Any = None) -> pd.DataFrame:
    """(d, n) values as a frame, whose labels may be of any kinds."""
    return pd.DataFrame(np.asarray(values, dtype=float).T, index, label_index(labels))
