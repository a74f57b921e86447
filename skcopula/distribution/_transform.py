"""Each column's probability integral transform, as uniforms or normal scores, and its inverse."""

from __future__ import annotations

import numpy as np

from .._data._table import Table
from .._families._uniforms import Uniforms
from .._notes import listing, warn
from ..exceptions import DataWarning
from ..numerics._arrays import Array
from ._joint import JointDistribution

_EDGE_SCORE = 8.209536151601387
"""The normal score of the last float below 1."""


def to_uniforms(joint: JointDistribution, table: Table, as_scores: bool) -> Array:
    """The (n, d) transforms of a table."""
    uniforms = joint._observe(table).observations.U.columns
    result = np.column_stack([U.normal if as_scores else U.u for U in uniforms])
    result[np.isnan(table.values.T)] = np.nan
    if as_scores and (outside := np.isinf(result)).any():
        result[outside] = np.sign(result[outside]) * _EDGE_SCORE
        labels = [table.columns.labels[j] for j in np.flatnonzero(outside.any(axis=0))]
        warn(
            f"Some values of {listing(labels)} lie outside their margin's support, and get the "
            f"normal score -{_EDGE_SCORE:.2f} or {_EDGE_SCORE:.2f}. Use a margin with a wider "
            "support, such as 'student'.",
            DataWarning,
        )
    return result


def from_uniforms(joint: JointDistribution, table: Table, as_scores: bool) -> Array:
    """The (d, n) values that have a table's transforms."""
    missing = np.isnan(table.values)
    known = np.where(missing, 0.5, table.values)
    if as_scores:
        uniforms = [Uniforms(normal=z) for z in known]
    else:
        cure = "inverse_transform takes uniforms, as transform gives them."
        table.refuse((known < 0) | (known > 1), "value(s) outside 0 to 1", cure)
        uniforms = [Uniforms(u) for u in known]
    values = joint._quantiles(dict(enumerate(uniforms)), known.shape[1])
    values[missing] = np.nan
    return values
