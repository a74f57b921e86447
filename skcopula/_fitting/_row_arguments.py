"""The arguments about rows: `sample_weight`, `clusters` and `covariance`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data._dataset import Dataset
from .._data._dates import read_dates
from .._data._table import Table
from .._data._validation import read_table, read_weights, row_order_remarks
from .._notes import Note
from ..exceptions import DataWarning
from ..numerics._arrays import Array, take
from ..numerics._row_dependence import Clusters, Serial

COVARIANCES = ("independent", "serial", "survey")
_FEW_UNITS = 5


def read_training(
    estimator: Any, X: Any, sample_weight: Any, covariance: Any, clusters: Any
) -> Dataset:
    """`read_dataset` of what `fit` was given. The columns are recorded on the estimator."""
    rows = {"sample_weight": sample_weight, "covariance": covariance, "clusters": clusters}
    return read_dataset(read_table(estimator, X, reset=True, **rows), **rows)


def read_dataset(
    table: Table, sample_weight: Any = None, covariance: Any = "independent", clusters: Any = None
) -> Dataset:
    """The rows that a fit uses, with how they depend on each other."""
    if isinstance(covariance, str) and covariance.lower().startswith("cluster"):
        raise ValueError("For clustered errors leave covariance alone, and call fit(X, clusters=).")
    check_choice("covariance", covariance, COVARIANCES)
    notes = row_order_remarks(table, clusters, "clusters")
    if covariance == "survey":
        notes += row_order_remarks(table, sample_weight, "sample_weight")
        sample_weight = _survey_weights(sample_weight, table)
    data = Dataset.of(table, sample_weight)
    if covariance == "independent" and clusters is None:
        return data
    if covariance == "serial":
        if clusters is not None:
            raise ValueError(
                "clusters cannot be combined with covariance='serial'. Clusters already allow for "
                "any dependence among their own rows, so give only one of the two."
            )
        _check_order(table)
        sampling: Clusters | Serial = Serial(data.n_rows)
    elif clusters is None:
        sampling = Clusters(np.arange(data.n_rows))
    else:
        codes = _cluster_codes(clusters, table)
        sampling = Clusters(codes if data.kept is None else take(codes, data.kept))
        if sampling.n_groups < 2:
            raise ValueError(
                "clusters has a single label, and errors come from the differences between "
                "clusters. Give at least 2, or for one long series use covariance='serial'."
            )
    if sampling.dof < _FEW_UNITS and covariance != "survey":
        message = (
            f"There are too few {'rows' if clusters is None else 'clusters'} to measure the "
            "dependence between rows well: errors, p* and CIC are noisy, and intervals are wide."
        )
        notes.append(Note(DataWarning, message))
    return replace(data, sampling=sampling, notes=data.notes + notes)


def _survey_weights(sample_weight: Any, table: Table) -> Array:
    """The weights, scaled to sum to the number of rows that count (Lumley and Scott, 2015)."""
    weights = read_weights(sample_weight, table.values.shape[1])
    if weights is None:
        raise ValueError(
            "covariance='survey' needs the survey's weights: fit(X, sample_weight=weights)."
        )
    counted = weights[(weights > 0) & ~np.isnan(table.values).all(axis=0)]
    return weights / counted.mean() if len(counted) else weights


def _cluster_codes(clusters: Any, table: Table) -> Array:
    """Each row's cluster as an integer, from labels of any kind."""
    n_rows = table.values.shape[1]
    if isinstance(clusters, str):
        raise ValueError(
            f"clusters needs a label for each row, not the name {clusters!r}. Pass "
            f"clusters=df[{clusters!r}], and leave that column out of X."
        )
    if isinstance(clusters, list | tuple):
        clusters = pd.Series(list(clusters), dtype=object)
    elif not isinstance(clusters, pd.Series | pd.Index):
        clusters = np.asarray(clusters)
    if clusters.shape != (n_rows,):
        raise ValueError(
            f"clusters needs one label for each of the {n_rows} rows; got shape {clusters.shape}."
        )
    codes = pd.factorize(clusters)[0]
    if (missing := codes < 0).any():
        raise ValueError(
            f"clusters has {missing.sum()} missing label(s) (the first in "
            f"{table.row(int(missing.argmax()))}). Give each such row a label of its own."
        )
    return codes


def _check_order(table: Table) -> None:
    """Refuse dates that run neither forward nor backward: neighbours must be next in time."""
    dates = read_dates(table.index)
    if dates is not None and (dates[1:] < dates[:-1]).any() and (dates[1:] > dates[:-1]).any():
        raise ValueError(
            "covariance='serial' needs the rows in the order of time, but the dates are in mixed "
            "order. Sort them with X.sort_index(), or for several series pass clusters instead."
        )
