"""Draws from a joint distribution, also given some of its columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_count
from .._families._observations import Bounds, Observations
from .._families._uniforms import Uniforms
from ..margins import Margin
from ..numerics._arrays import BLOCK_ROWS, Array, Seed, as_generator, row_blocks
from ..numerics._sobol import sobol
from ._given_argument import Given, observations_of

if TYPE_CHECKING:
    from ._joint import JointDistribution

_BLOCK = 2 * BLOCK_ROWS
_SOBOL_BITS = 52


def sample(
    joint: JointDistribution, n: int, random_state: Seed, entries: Any, quasi_random: bool
) -> Any:
    """A table of draws that repeats the given values, and stays inside the given intervals."""
    check_count(n, "The number of rows")
    if not isinstance(quasi_random, bool | np.bool_):
        raise ValueError(f"quasi_random must be True or False; got {quasi_random!r}.")
    if joint.copula._is_dynamic:
        raise ValueError(
            f"The {joint.copula._title} copula is time-varying, so its rows have no one "
            "distribution. Use predictive().sample for the next row, or forecast for paths."
        )
    rng, given = as_generator(random_state), Given.read(joint, entries)
    (n_given,) = given.shape or (1,)
    if n != n_given and 1 not in (n, n_given):
        raise ValueError(
            f"{n} rows were asked for, but given has values for {n_given}. Leave the number of "
            "rows out, or repeat the given values with numpy.repeat."
        )
    values = draw_values(joint, n_given if n == 1 else n, rng, given, quasi_random)
    return joint._columns.frame(values, given.index if values.shape[1] == n_given else None)


def draw_values(
    joint: JointDistribution, n: int, rng: np.random.Generator, given: Given, quasi_random: bool
) -> Array:
    """`sample`, as (d, n) values."""
    free = [j for j in joint._active if j not in given.values]
    values = np.empty((joint.dim, n))
    for j in set(range(joint.dim)).difference(free):
        values[j] = given.values[j] if j in given.cells else joint.margins[j].mean()
    copula = joint._copula_of([*given.cells, *free])
    n_drivers = len(free) + (0 if given.cells else len(copula._hidden))
    drivers = _sobol(n_drivers, rng) if quasi_random and free else None
    for rows in row_blocks(n, _BLOCK) if n else ():
        count = rows.stop - rows.start
        known = given.at(rows, count)
        if given.bounds.keys() & given.cells:
            known = _draw_inside(joint, given, known, rng, values[:, rows], rows)
        if not free:
            continue
        W = None if drivers is None else drivers(count)
        if given.cells:
            U = copula._given_cells(known).draw(len(free), rng, W)
        elif W is None:
            U = copula._rotated_draw(count, len(free), rng)
        else:
            U = copula._from_drivers(W)
        for j, column in zip(free, U.columns):
            with joint._about(j):
                values[j, rows] = rounded(joint.margins[j], joint.margins[j]._inverse(column))
    return values


def rounded(margin: Margin, x: Array) -> Array:
    """Draws as whole numbers inside the support, if "auto" saw only such in the column."""
    if not margin._is_rounded:
        return x
    lower, upper = margin.support()
    whole = np.clip(np.rint(x), np.floor(lower) + 1, np.ceil(upper) - 1)
    if margin._has_atoms:  # The zeros keep their own probability.
        whole = np.where(x == 0, 0.0, np.where(whole == 0, np.sign(x), whole))
    return whole + 0.0


def _draw_inside(
    joint: JointDistribution,
    given: Given,
    known: Observations,
    rng: np.random.Generator,
    values: Array,
    rows: slice,
) -> Observations:
    """Write a draw of each column that is given as an interval, and return what is then known."""
    points = joint._copula_of(list(given.cells))._given_cells(known).draw_known(rng).columns
    columns = [(U, known.intervals.get(k)) for k, U in enumerate(known.U.columns)]
    for k, j in enumerate(given.cells):
        if j in given.bounds:
            bounds, margin = given.bounds[j], joint.margins[j]
            lower, upper = bounds.rows(rows) if len(bounds.lower) > 1 else bounds
            with joint._about(j):
                values[j] = _inside(margin, margin._inverse(points[k]), Bounds(lower, upper))
                columns[k] = (
                    margin._observe(values[j])[1:] if margin._has_atoms else (points[k], None)
                )
    return observations_of(columns)


def _inside(margin: Margin, x: Array, bounds: Bounds) -> Array:
    """Drawn values, which no rounding may take out of their intervals."""
    lower, upper = bounds
    x = np.clip(x, np.nextafter(lower, upper), upper)
    whole = rounded(margin, x)
    whole = whole + (whole <= lower) - (whole > upper)
    return np.where((whole > lower) & (whole <= upper), whole, x)


def _sobol(dim: int, rng: np.random.Generator) -> Callable[[int], Uniforms]:
    """Gives the next points of one scrambled Sobol' sequence."""
    engine = sobol(dim, int(rng.integers(2**63)), _SOBOL_BITS)

    def points(count: int) -> Uniforms:
        # SciPy warns unless its first batch is a power of two; one point is.
        u = np.vstack([engine.random(1), engine.random(count - 1)])
        return Uniforms(np.ascontiguousarray(u.T) + 0.5 ** (_SOBOL_BITS + 1))  # Never exactly 0.

    return points
