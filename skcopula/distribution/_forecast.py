"""A joint distribution through time: filtered along rows, one step ahead, and simulated forward."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_count
from .._data._dates import ordered_dates
from .._data._table import Table
from .._families._dynamic import Dynamic
from ..copulas import Independence
from ..copulas._dynamic._dcc import DCC, scores_of
from ..margins._dynamic import DynamicMargin
from ..numerics._arrays import Array, Seed, as_generator
from ._sampling import rounded

if TYPE_CHECKING:
    from ._joint import JointDistribution

COPULA = -1
"""The copula's key among a distribution's families, beside the margins' positions."""


def dynamic_families(joint: JointDistribution) -> dict[int, Any]:
    """The families that depend on the rows before: the margins, and then the copula."""
    families = {**dict(enumerate(joint.margins)), COPULA: joint._dependence}
    return {key: family for key, family in families.items() if isinstance(family, Dynamic)}


def with_families(joint: JointDistribution, families: dict[int, Any]) -> JointDistribution:
    """The distribution with some of its families replaced."""
    margins = [families.get(j, margin) for j, margin in enumerate(joint.margins)]
    return joint._of(families.get(COPULA, joint.copula), margins, joint._columns)


def rows_of(joint: JointDistribution, table: Table, key: int) -> Array:
    """What a dynamic family filters: a margin its column, and the copula the normal scores."""
    if key != COPULA:
        return table.values[key]
    margins = by_row(with_families(joint, {COPULA: Independence()}), table)
    return scores_of(margins._observe(table).observations.select(joint._active))


def _each_dynamic(joint: JointDistribution, change: Callable[[Any, int], Any]) -> JointDistribution:
    """Replace each dynamic family by `change(family, key)`."""
    changed = {}
    for key, family in dynamic_families(joint).items():
        with nullcontext() if key == COPULA else joint._about(key):
            changed[key] = change(family, key)
    return with_families(joint, changed)


def by_row(joint: JointDistribution, table: Table) -> JointDistribution:
    """Static families with a value for each row of the table, given the rows before it."""
    return _each_dynamic(joint, lambda family, key: family._conditional(rows_of(joint, table, key)))


def advanced(joint: JointDistribution, table: Table) -> JointDistribution:
    """The distribution once it has also seen these rows. Later rows follow them."""
    return _each_dynamic(joint, lambda family, key: family._after(rows_of(joint, table, key)))


def correlations(joint: JointDistribution, table: Table) -> Array:
    """Each row's correlation matrix, of shape (n, d, d), with NaN for a constant column."""
    copula: Any = joint._dependence
    result = np.full((table.n_rows, joint.dim, joint.dim), np.nan)
    if isinstance(copula, DCC):
        matrices = copula._correlations(rows_of(joint, table, COPULA))
    elif hasattr(copula, "correlation_matrix"):
        matrices = copula.correlation_matrix(len(joint._active))
    else:
        raise ValueError(
            f"The {copula._title} copula has no correlation matrix. Use copula_.tau, or for "
            "correlations that move fit copula='dcc' or 'dcc_student'."
        )
    result[np.ix_(range(table.n_rows), joint._active, joint._active)] = matrices
    return result


def following(joint: JointDistribution) -> JointDistribution:
    """The distribution with each filter set to take any rows as following its history."""
    return _each_dynamic(joint, lambda family, _: family._positioned(False))


def positioned(
    joint: JointDistribution, table: Table, are_later: bool | None = None
) -> JointDistribution:
    """The distribution with each filter set to restart at these rows, or to take them as following.

    A few values may equal the first training values by chance: returns of 0 are common. Then
    `are_later` decides, which comes from dates if there are any, or else from the other columns.
    """
    dynamic = dynamic_families(joint)
    copula = dynamic.pop(COPULA, None)
    series = {j: table.values[j][~np.isnan(table.values[j])] for j in dynamic}
    restarts = {j: dynamic[j]._restarts(x) for j, x in series.items() if len(x)}
    if are_later is None:
        are_later = not all(restarts.values()) or (bool(series) and not restarts)

    def position(family: Dynamic, rows: Array, restart: bool) -> Dynamic:
        is_chance = are_later and not family._has_enough_distinct(rows)
        return family._positioned(restart and not is_chance)

    joint = with_families(
        joint, {j: position(dynamic[j], x, restarts.get(j, True)) for j, x in series.items()}
    )
    if copula is None:
        return joint
    rows = rows_of(joint, table, COPULA)
    rows = rows[:, ~np.isnan(rows).all(axis=0)]
    return with_families(joint, {COPULA: position(copula, rows, copula._restarts(rows))})


def is_empty(after: Any) -> bool:
    """Whether `after` holds no rows."""
    return after is None or (hasattr(after, "__len__") and not len(after))


def read_after(joint: JointDistribution, after: Any) -> Table | None:
    """The rows seen since the fit, as a table; None if there are none."""
    if is_empty(after):
        return None
    table = joint._read(after)[0]
    table.refuse(np.isinf(table.values), "infinite value(s)", "Replace infinity by NaN.")
    ordered_dates(table)
    return table


def _seen(joint: JointDistribution, after: Table | None) -> JointDistribution:
    return joint if after is None else advanced(positioned(joint, after), after)


def predictive(joint: JointDistribution, after: Table | None = None) -> JointDistribution:
    """The static distribution of the row that follows the history and these rows."""
    return _each_dynamic(_seen(joint, after), lambda family, _: family._predictive())


def forecast(
    joint: JointDistribution,
    horizon: int,
    n_paths: int,
    random_state: Seed,
    after: Table | None = None,
) -> Array:
    """(n_paths, horizon, d) values that follow the history and these rows."""
    check_count(horizon, "horizon", least=1)
    check_count(n_paths, "n_paths", least=1)
    joint, rng = _seen(joint, after), as_generator(random_state)
    active, copula = joint._active, joint._dependence
    paths = np.empty((n_paths, horizon, joint.dim))
    for j in set(range(joint.dim)).difference(active):
        paths[:, :, j] = joint.margins[j].mean()
    with np.errstate(all="ignore"):
        if isinstance(copula, DCC):
            draws = copula._continue(horizon, n_paths, rng)
        else:
            draws = copula._rotated_draw(horizon * n_paths, max(len(active), 1), rng)
    for j, U in zip(active, draws.columns):
        margin = joint.margins[j]
        with joint._about(j):
            if isinstance(margin, DynamicMargin):
                paths[:, :, j] = margin._continue(U, horizon).T
            else:
                paths[:, :, j] = rounded(margin, margin._inverse(U)).reshape(horizon, n_paths).T
    return paths


def simulate_history(joint: JointDistribution, n_rows: int, rng: np.random.Generator) -> Array:
    """(d, n) values of one new series, from the state in which the history began.

    The distribution may have values for each of the rows.
    """
    return forecast(_each_dynamic(joint, lambda family, _: family._rewound()), n_rows, 1, rng)[0].T


def rosenblatt(joint: JointDistribution, table: Table) -> Array:
    """(d, n) conditional CDFs, each given the values before it in its row and all earlier rows."""
    copula: Any = joint.copula
    result = np.where(np.isnan(table.values), np.nan, 0.5)
    result[joint._active] = copula._series_rosenblatt(rows_of(joint, table, COPULA))
    return result
