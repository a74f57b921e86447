"""The part of p* that comes from dependent rows' shares in each other's ranks."""

from __future__ import annotations

import numpy as np

from .._families._observations import Observations
from ..numerics._arrays import Array, total
from ..numerics._row_dependence import INDEPENDENT, Sampling

_BIN_WIDTH = 0.5  # In the logit.


def shared_rank_penalty(
    observations: Observations,
    end: int,
    dlogc_dlogit: Array,
    weights: Array | None,
    sampling: Sampling,
) -> float:
    """What dependent rows add to one end's penalty for independent ones.

    Row k moves row i's log-density by (d log c_i / du) (1{y_k <= y_i} - u_i) / n. With the values
    in bins, the sum of that over dependent pairs is a covariance of two sums for each bin.
    """
    j = observations.end_columns[end]
    n_rows = len(dlogc_dlogit)
    present = np.ones(n_rows) if observations.observed is None else observations.observed[j] * 1.0
    size, u = total(present, weights), observations.end(end).u
    derivatives = np.where((u > 0) & (u < 1), dlogc_dlogit / (u * (1 - u)), 0.0)
    # Of the rows in its own bin, a point has half below it, an upper end all, and a lower end none.
    share = np.full(n_rows, 0.5)
    if j in observations.intervals:
        share[observations.intervals[j].mask] = float(end == j)
    bins = np.floor(observations.U.columns[j].logit / _BIN_WIDTH)
    penalty = 0.0
    for number in np.unique(bins):
        counts = np.array([bins < number, bins == number]) * present
        terms = counts[1] * derivatives * np.array([present, share])
        counts -= total(counts, weights)[:, None] / size * present
        penalty += sampling.products(terms, counts, weights).sum()
        penalty -= INDEPENDENT.products(terms, counts, weights).sum()
    return float(penalty / size)
