"""Sampling, conditional distributions and the Rosenblatt transform of a joint distribution.

To condition on any columns, they are put first. The copula's Rosenblatt transform does the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data._table import Table
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..copulas._generic._points import patterns
from ..copulas._independence import open_uniform
from ..margins._base import as_floats, check_probabilities
from ..numerics._arrays import BLOCK_ROWS, Array, row_blocks
from ..numerics._sobol import sobol
from ._given_argument import Given

if TYPE_CHECKING:
    from ._joint import JointDistribution

_BLOCK = 2 * BLOCK_ROWS
_SOBOL_BITS = 52


def sample(
    joint: JointDistribution, n: int, rng: np.random.Generator, given: Given, quasi_random: bool
) -> Any:
    """A table of draws that repeats the given values."""
    (n_given,) = given.shape or (1,)
    if n != n_given and 1 not in (n, n_given):
        raise ValueError(
            f"{n} rows were asked for, but given has values for {n_given}. Leave the number of "
            "rows out, or repeat the given values with numpy.repeat."
        )
    n = n_given if n == 1 else n
    free = [j for j in joint._active if j not in given.values]
    values = np.empty((joint.dim, n))
    for j in set(range(joint.dim)).difference(free):
        values[j] = given.values[j] if j in given.values else joint.margins[j].mean()
    if free and n:
        copula = joint._copula_of([*given.uniforms, *free])
        noise = (_sobol if quasi_random else _pseudo_random)(len(free), rng)
        for rows in row_blocks(n, _BLOCK):
            count = rows.stop - rows.start
            if given.uniforms or quasi_random:
                U = copula._rotated_inverse_rosenblatt(
                    noise(count), Uniforms.stack(given.at(rows, count))
                )
            else:
                U = copula._rotated_draw(count, len(free), rng)
            for j, column in zip(free, U.columns):
                with joint._about(j):
                    values[j, rows] = joint.margins[j]._inverse(column)
    return joint._columns.frame(values, given.index if n == n_given else None)


def _pseudo_random(dim: int, rng: np.random.Generator) -> Callable[[int], Uniforms]:
    return lambda count: Uniforms(open_uniform(rng, (dim, count)))


def _sobol(dim: int, rng: np.random.Generator) -> Callable[[int], Uniforms]:
    """Gives the next points of one scrambled Sobol' sequence."""
    engine = sobol(dim, int(rng.integers(2**63)), _SOBOL_BITS)

    def points(count: int) -> Uniforms:
        # SciPy warns unless its first batch is a power of two; one point is.
        u = np.vstack([engine.random(1), engine.random(count - 1)])
        return Uniforms(np.ascontiguousarray(u.T) + 0.5 ** (_SOBOL_BITS + 1))  # Never exactly 0.

    return points


def conditional_cdf(joint: JointDistribution, column: Any, x: Any, given: Given) -> Any:
    """P(column <= x), given the other values."""
    j, copula = _target(joint, column, given)

    def block(x: Array, known: list[Uniforms]) -> Array:
        if not known:
            return joint.margins[j].cdf(x)
        U = Uniforms.stack([*known, joint._margin_cdf(j, x)])
        return copula._rotated_rosenblatt(U).columns[-1].u

    return _by_blocks(joint, j, block, as_floats(x, "x"), "x", given)


def conditional_quantile(joint: JointDistribution, column: Any, q: Any, given: Given) -> Any:
    """The column's quantile, given the other values."""
    j, copula = _target(joint, column, given)
    levels = as_floats(q, "q")
    check_probabilities(levels)

    def block(q: Array, known: list[Uniforms]) -> Array:
        U = copula._rotated_inverse_rosenblatt(Uniforms(q[None]), Uniforms.stack(known))
        return joint.margins[j]._inverse(U.columns[0])

    return _by_blocks(joint, j, block, levels, "q", given)


def _target(joint: JointDistribution, column: Any, given: Given) -> tuple[int, Copula]:
    """The column's position, and the copula of the given columns followed by it."""
    j = joint._columns.position(column)
    if j in given.values:
        raise ValueError(
            f"{joint._columns.title(j)} is both asked for and given. Leave it out of given."
        )
    return j, joint._copula_of([*given.uniforms, j])


def _by_blocks(
    joint: JointDistribution,
    position: int,
    function: Callable[[Array, list[Uniforms]], Array],
    points: Array,
    name: str,
    given: Given,
) -> Any:
    """A function of points and of the given uniforms, broadcast together. NaN stays NaN."""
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
    present, is_joined = np.flatnonzero(flat == flat), position in joint._active
    for block in row_blocks(len(present), _BLOCK) if len(present) else ():
        cells = present[block]
        known = given.at(members[cells], len(cells)) if is_joined else []
        with joint._about(position):
            result[cells] = function(flat[cells], known)
    return result.reshape(points.shape)[()]


def rosenblatt(joint: JointDistribution, table: Table) -> Array:
    """(d, n) conditional CDFs of a table's values, each given those before it in its row."""
    observed, uniforms = ~np.isnan(table.values), joint._evaluate(table.values)[1]
    result = np.where(observed, 0.5, np.nan)
    for columns, copula, rows in _groups(joint, observed):
        U = Uniforms.stack([uniforms[j].rows(rows) for j in columns])
        with np.errstate(all="ignore"):
            result[np.ix_(columns, rows)] = copula._rotated_rosenblatt(U).u
    return result


def inverse_rosenblatt(joint: JointDistribution, table: Table) -> Array:
    """The (d, n) values that have these conditional CDFs."""
    w, observed = table.values, ~np.isnan(table.values)
    cure = "inverse_rosenblatt takes uniforms, as rosenblatt gives them."
    table.refuse((w < 0) | (w > 1), "value(s) outside 0 to 1", cure)
    result = np.full(w.shape, np.nan)
    for j in set(range(joint.dim)).difference(joint._active):
        result[j, observed[j]] = joint.margins[j].mean()
    for columns, copula, rows in _groups(joint, observed):
        U = copula._rotated_inverse_rosenblatt(Uniforms(w[np.ix_(columns, rows)]))
        for j, column in zip(columns, U.columns):
            with joint._about(j):
                result[j, rows] = joint.margins[j]._inverse(column)
    return result


def _groups(joint: JointDistribution, observed: Array) -> list[tuple[Array, Copula, Array]]:
    """Blocks of rows that have the same active columns: those columns, their copula, the rows."""
    active, groups = np.array(joint._active, dtype=int), []
    for inside, rows in patterns(observed[active]):
        if len(columns := active[inside]):
            copula = joint._copula_of(columns.tolist())
            groups += [(columns, copula, rows[block]) for block in row_blocks(len(rows), _BLOCK)]
    return groups
