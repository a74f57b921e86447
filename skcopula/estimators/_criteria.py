"""The log-likelihood of a table under a fitted estimator, and the criteria that follow from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data._table import Table
from .._data._validation import read_weights, row_order_remarks
from .._notes import emit
from ..numerics._arrays import Array


class CriteriaMixin:
    """AIC and BIC, from `_loglik(X)` and `n_params_`."""

    n_params_: Any

    def aic(self, X: Any) -> float:
        """Akaike's criterion on X, with `GaussianMixture`'s sign: lower is better."""
        return -2 * self._loglik(X)[0] + 2 * self.n_params_

    def bic(self, X: Any) -> float:
        """The Bayesian criterion on X, with `GaussianMixture`'s sign: lower is better."""
        loglik, size = self._loglik(X)
        return self.n_params_ * math.log(size) - 2 * loglik

    def _loglik(self, X: Any) -> tuple[float, float]:
        """The log-likelihood of the rows that have any value, and their number."""
        raise NotImplementedError


def weighted_loglik(
    table: Table, log_density: Callable[[Table], Array], sample_weight: Any
) -> tuple[float, float]:
    """The log-likelihood of the rows that have any value, and their total weight."""
    given = read_weights(sample_weight, table.n_rows)
    emit(row_order_remarks(table, sample_weight, "sample_weight"))
    weights = np.where(np.isnan(table.values).all(axis=0), 0.0, 1.0 if given is None else given)
    counts = weights > 0
    if not counts.any():
        raise ValueError("There is nothing to score: every row is all NaN, or has weight 0.")
    return float(log_density(table)[counts] @ weights[counts]), float(weights.sum())
