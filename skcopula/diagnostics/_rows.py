"""A fitted model, and the rows on which it is tested."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data._table import Table
from .._data._validation import check_frequencies, read_table, read_weights
from .._families._uniforms import Uniforms
from ..distribution._joint import JointDistribution
from ..estimators._two_stage import TwoStageCopula
from ..estimators._wrappers import look_inside
from ..numerics._arrays import Array, take

MAX_REPEATED = 10_000_000


@dataclass(frozen=True)
class Rows:
    """A table as it reaches a model. Rows of weight 0 and rows that are all NaN do not count.

    Attributes
    ----------
    joint : the distribution under which the table is evaluated.
    kept : the mask of the rows that count.
    weights : their weights, or None if each counts once.
    is_training : whether these are the rows and weights that the model was fitted with.
    """

    model: TwoStageCopula
    table: Table
    joint: JointDistribution
    kept: Array
    weights: Array | None
    is_training: bool

    @classmethod
    def of(cls, estimator: Any, X: Any, sample_weight: Any = None) -> Rows:
        """X is by default the training rows, and those have by default their training weights."""
        model, X = _unwrap(estimator, X)
        data = model._data
        table = data.table if X is None else read_table(model, X, reset=False)
        n = table.values.shape[1]
        is_training = are_same(table.values, data.table.values)
        weights = read_weights(sample_weight, n)
        if is_training:
            fitted = data.table_weights()
            weights = fitted if weights is None else weights
        kept, weights = counted_rows(table.values, weights)
        if is_training:
            is_training = np.array_equal(kept, fitted > 0) and bool(
                np.all(fitted[kept] == (1.0 if weights is None else weights))
            )
        if not data.active:
            raise ValueError("Every column of this model is constant: there is nothing to test.")
        joint = model.distribution_ if X is None else model._distribution_at(table)
        return cls(model, table, joint, kept, weights, is_training)

    @property
    def active(self) -> list[int]:
        """The positions of the columns that are tested: all but the model's constant ones."""
        return self.model._data.active

    @property
    def labels(self) -> list[Hashable]:
        """The labels of the active columns."""
        return [self.model._data.columns.labels[j] for j in self.active]

    @property
    def is_dynamic(self) -> bool:
        return any(margin._is_dynamic for margin in self.joint.margins)

    @cached_property
    def values(self) -> Array:
        """The active columns' values in the rows that count, of shape (d, n)."""
        return self.table.values[self.active][:, self.kept]

    @cached_property
    def u(self) -> Array:
        """The probability integral transforms of `values`; NaN where those are."""
        return np.where(np.isnan(self.values), np.nan, [U.u for U in self._uniforms])

    @cached_property
    def orders(self) -> Array:
        """Numbers in the order of `u`, with no tie that the data do not have."""
        orders = self.values.copy()
        for k, j in enumerate(self.active):
            if self.joint.margins[j]._is_dynamic:
                orders[k] = np.where(np.isnan(orders[k]), np.nan, self._uniforms[k].logit)
        return orders

    @cached_property
    def log_density(self) -> Array:
        """The log-density of each row that counts."""
        return self.joint._log_density(self.table.values[:, self.kept])

    @cached_property
    def _uniforms(self) -> list[Uniforms]:
        uniforms = self.joint._evaluate(self.table.values[:, self.kept])[1]
        return [uniforms[j] for j in self.active]

    def check_unweighted(self, test: str, cure: str = "") -> None:
        """Refuse weights in a test that takes each row as one step in time."""
        if self.weights is not None:
            raise ValueError(
                f"{test} takes each row as one step in time, so weights must be 0 or 1; got "
                f"{self.weights[self.weights != 1][0]:g}. Pass sample_weight=1 to count each row "
                f"once{cure}."
            )


def counted_rows(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """The mask of the rows that count, and their weights unless all are 1."""
    kept = np.asarray((values == values).any(axis=0) & (True if weights is None else weights > 0))
    if not kept.any():
        raise ValueError("There is nothing to test: every row is all NaN, or has weight 0.")
    weights = take(weights, kept)
    if weights is None or (weights == 1).all():
        return kept, None
    check_frequencies(weights)
    return kept, weights


def repeated(values: Array, weights: Array | None, test: str) -> Array:
    """Each row as many times as its weight says, for a test that resamples whole rows."""
    if weights is None:
        return values
    counts = np.rint(weights)
    fractional = np.abs(weights - counts) > 1e-9 * weights
    if fractional.any() or counts.sum() > MAX_REPEATED:
        got = f"a weight of {weights[fractional][0]:g}" if fractional.any() else f"{counts.sum():g}"
        raise ValueError(
            f"{test} resamples whole rows, so weights must be whole numbers that sum to at most "
            f"{MAX_REPEATED:,}; got {got}. Pass such counts as sample_weight, or sample_weight=1 "
            "to count each row once."
        )
    return np.repeat(values, counts.astype(np.intp), axis=-1)


def are_same(a: Array, b: Array) -> bool:
    """Whether two tables agree but for the last digits, which a step in a pipeline may change."""
    if a is b or a.shape != b.shape:
        return a is b
    with np.errstate(all="ignore"):
        spread = np.fmax.reduce(b, axis=1) - np.fmin.reduce(b, axis=1)
        close = np.abs(a - b) <= 1e-11 * spread[:, None] + 1e-14 * np.abs(b)
    return bool((close | (np.isnan(a) & np.isnan(b))).all())


def _unwrap(estimator: Any, X: Any) -> tuple[TwoStageCopula, Any]:
    """The model inside any pipelines and searches, and X as it reaches that model."""
    model, X, _ = look_inside(estimator, X, TwoStageCopula)
    if hasattr(model, "get_params") and hasattr(model, "fit"):
        check_is_fitted(model)
    if not isinstance(model, TwoStageCopula):
        raise TypeError(
            "The diagnostics test a fitted TwoStageCopula, or a search or Pipeline that ends in "
            f"one; got {type(model).__name__}."
        )
    return model, X
