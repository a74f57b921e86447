"""A table under a joint distribution: what the margins make of it, and each row's log-density."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._data._table import Table
from .._families._family import Family
from .._families._observations import Observations
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..margins import Margin
from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks
from ._unseen import observe_column

if TYPE_CHECKING:
    from ._joint import JointDistribution

F = TypeVar("F", Copula, Margin)


class Observed(NamedTuple):
    """A table under the margins: their summed log-densities, and every column's uniforms."""

    log_density: Array
    observations: Observations


def observe(joint: JointDistribution, table: Table | Array) -> Observed:
    """What the margins make of a table, or of (d, n) values.

    The observations have every column; the copula's are `.select(joint._active)`.
    """
    values, bounds = (table.values, table.bounds) if isinstance(table, Table) else (table, {})
    n, present = values.shape[1], values == values
    total, uniforms, intervals = np.zeros(n), [], {}
    for j, (margin, x) in enumerate(zip(joint.margins, values)):
        if not present[j].any():
            uniforms.append(Uniforms(np.full(n, 0.5)))
            continue
        rows = slice(None) if present[j].all() else np.flatnonzero(present[j])
        with joint._about(j):
            own = bounds[j].rows(rows) if j in bounds else None
            term, U, cells = observe_column(joint, j, family_at(margin, rows, n), x[rows], own)
            total[rows] += term
        uniforms.append(U if isinstance(rows, slice) else U.scatter(rows, n))
        if cells is not None:
            intervals[j] = cells if isinstance(rows, slice) else cells.scatter(rows, n)
    observed = None if present.all() else present
    return Observed(total, Observations(Uniforms.stack(uniforms), observed, intervals))


def log_density(joint: JointDistribution, table: Table | Array) -> Array:
    """Each row's log-density. Any family's values may differ from row to row."""
    table = table if isinstance(table, Table) else Table(table, joint._columns)
    blocks = row_blocks(table.n_rows, 4 * BLOCK_ROWS)
    families = joint.copula, *joint.margins
    # Blocks would part a series from its past, and rows from their own parameter values.
    if (
        len(blocks) == 1
        or joint._varies_with_time
        or any(values_by_row(family, table.n_rows) for family in families)
    ):
        return _block_log_density(joint, table)
    return np.concatenate([_block_log_density(joint, table.rows(block)) for block in blocks])


def _block_log_density(joint: JointDistribution, table: Table) -> Array:
    (margins, observations), active = observe(joint, table), joint._active
    copula: Any = 0.0
    if len(active) > 1:
        joined = observations.select(active)
        observed = None if joined.observed is None or joined.observed.all() else joined.observed
        copula = joint._dependence._rotated_log_density(joined.U, observed, joined.intervals)
    # A zero density in one factor wins over a pole in another.
    outside = np.isneginf(copula) | ~(margins > -np.inf)
    return np.where(outside, -np.inf, np.where(outside, 0.0, margins) + copula)


def values_by_row(family: Family, n_rows: int) -> dict[str, Array]:
    """The family's values that have an entry for each row."""
    given = family._given().items()
    return {k: v for k, v in given if isinstance(v, np.ndarray) and v.shape == (n_rows,)}


def family_at(family: F, rows: slice | Array, n_rows: int) -> F:
    """The family in some rows, with any values that differ by row cut to those."""
    is_whole = isinstance(rows, slice) and rows == slice(None)
    varying = {} if is_whole or family._is_dynamic else values_by_row(family, n_rows)
    return family._with({k: v[rows] for k, v in varying.items()}) if varying else family
