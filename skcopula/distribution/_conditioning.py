"""Conditional distributions and the Rosenblatt transform of a joint distribution.

To condition on any columns, they are put first. The copula's `_given_cells` does the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data._table import Table
from .._families._observations import Observations
from .._families._uniforms import Uniforms, between
from ..copulas import Copula
from ..margins._arguments import check_probabilities
from ..numerics._arrays import BLOCK_ROWS, Array, as_floats, mask_patterns, open_uniform, row_blocks
from ._given_argument import Cells, Given, observations_of, read_column

if TYPE_CHECKING:
    from ._joint import JointDistribution

_BLOCK = 2 * BLOCK_ROWS


def conditional_cdf(joint: JointDistribution, column: Any, x: Any, given: Given) -> Any:
    """P(column <= x), given the other values."""
    j, copula = _target(joint, column, given)
    if j in joint._columns.categories:
        table, shape = read_column(joint._columns, j, x)
        points = table.values.reshape(shape)
    else:
        points = as_floats(x, "x")

    def block(x: Array, known: Observations | None) -> Array:
        if known is None:
            return joint.margins[j].cdf(x)
        return copula._given_cells(known).cdf(joint._margin_cdf(j, x)).u

    return _by_blocks(joint, j, block, points, "x", given)[()]


def conditional_quantile(joint: JointDistribution, column: Any, q: Any, given: Given) -> Any:
    """The column's quantile, given the other values."""
    j, copula = _target(joint, column, given)
    levels = as_floats(q, "q")
    check_probabilities(levels)

    def block(q: Array, known: Observations | None) -> Array:
        U = Uniforms(q) if known is None else copula._given_cells(known).quantile(Uniforms(q))
        return joint.margins[j]._inverse(U)

    result = _by_blocks(joint, j, block, levels, "q", given)
    if j in joint._columns.categories:
        labels = joint._columns.types[j].to_pandas(result.ravel())
        result = np.asarray(labels, dtype=object).reshape(result.shape)
    return result[()]


def _target(joint: JointDistribution, column: Any, given: Given) -> tuple[int, Copula]:
    """The column's position, and the copula of the given columns followed by it."""
    j = joint._columns.position(column)
    if j in given.values:
        raise ValueError(
            f"{joint._columns.title(j)} is both asked for and given. Leave it out of given."
        )
    return j, joint._copula_of([*given.cells, j])


def _by_blocks(
    joint: JointDistribution,
    position: int,
    function: Callable[[Array, Observations | None], Array],
    points: Array,
    name: str,
    given: Given,
) -> Array:
    """A function of points and of the given cells, broadcast together. NaN stays NaN."""
    try:
        points, members = np.broadcast_arrays(
            points, np.arange(np.prod(given.shape, dtype=int)).reshape(given.shape)
        )
    except ValueError:
        raise ValueError(
            f"{name} has shape {points.shape}, but given has {given.shape[0]} rows. Give one value "
            f"or one for each row; for every {name} at every row, give it the shape (k, 1)."
        ) from None
    result, flat, members = np.full(points.size, np.nan), points.ravel(), members.ravel()
    present, is_joined = np.flatnonzero(flat == flat), given.cells and position in joint._active
    for block in row_blocks(len(present), _BLOCK) if len(present) else ():
        cells = present[block]
        known = given.at(members[cells], len(cells)) if is_joined else None
        with joint._about(position):
            result[cells] = function(flat[cells], known)
    return result.reshape(points.shape)


def rosenblatt(joint: JointDistribution, table: Table, rng: np.random.Generator | None) -> Array:
    """(d, n) conditional CDFs of a table's cells, each given those before it in its row.

    A cell that is an interval has an interval of them: its midpoint, or with `rng` a random point.
    """
    observed, observations = ~np.isnan(table.values), joint._observe(table).observations
    result = np.where(observed, 0.5, np.nan)
    for columns, rows in _groups(joint, observed):
        part = observations.rows(rows).select(columns)
        n_points = min(
            (k for k, own in part.intervals.items() if own.mask.any()), default=len(columns)
        )
        with np.errstate(all="ignore"):
            if n_points:
                copula = joint._copula_of(columns[:n_points])
                U = part.select(range(n_points)).U
                result[np.ix_(np.array(columns[:n_points]), rows)] = copula._rotated_rosenblatt(U).u
            for k in range(n_points, len(columns)):
                cdf = _cdf_given(joint, columns[: k + 1], part.select(range(k)))
                if (own := part.intervals.get(k)) is None:
                    result[columns[k], rows] = cdf(part.U.columns[k]).u
                    continue
                share = np.full(len(rows), 0.5) if rng is None else open_uniform(rng, (len(rows),))
                U = between(cdf(own.lower), cdf(own.upper), Uniforms(share))
                result[columns[k], rows] = U.u
    return result


def _cdf_given(
    joint: JointDistribution, columns: list[int], known: Observations
) -> Callable[[Uniforms], Uniforms]:
    """The CDF, on the copula's scale, of the last of these columns given the others."""
    if len(columns) == 1:
        return lambda U: U
    return joint._copula_of(columns)._given_cells(Observations(known.U, None, known.intervals)).cdf


def inverse_rosenblatt(joint: JointDistribution, table: Table) -> Array:
    """The (d, n) values that have these conditional CDFs."""
    w, observed = table.values, ~np.isnan(table.values)
    cure = "inverse_rosenblatt takes uniforms, as rosenblatt gives them."
    table.refuse((w < 0) | (w > 1), "value(s) outside 0 to 1", cure)
    result = np.full(w.shape, np.nan)
    for j in set(range(joint.dim)).difference(joint._active):
        result[j, observed[j]] = joint.margins[j].mean()
    for columns, rows in _groups(joint, observed):
        # Up to the first column with atoms, every earlier value is a point.
        atoms = [k for k, j in enumerate(columns) if joint.margins[j]._has_atoms]
        leading = columns[: atoms[0] + 1] if atoms else columns
        W = Uniforms(w[np.ix_(np.array(leading), rows)])
        first = joint._copula_of(leading)._rotated_inverse_rosenblatt(W).columns
        known: list[Cells] = []
        for k, j in enumerate(columns):
            margin = joint.margins[j]
            with joint._about(j):
                if k < len(first):
                    U = first[k]
                else:
                    copula = joint._copula_of(columns[: k + 1])
                    U = copula._given_cells(observations_of(known)).quantile(Uniforms(w[j, rows]))
                x = result[j, rows] = margin._inverse(U)
                known.append(margin._observe(x)[1:] if margin._has_atoms else (U, None))
    return result


def _groups(joint: JointDistribution, observed: Array) -> list[tuple[list[int], Array]]:
    """Blocks of rows that have the same active columns: those columns, and the rows."""
    active, groups = np.array(joint._active, dtype=int), []
    for pattern, rows in mask_patterns(observed[active]):
        if columns := active[pattern].tolist():
            groups += [(columns, rows[block]) for block in row_blocks(len(rows), _BLOCK)]
    return groups
