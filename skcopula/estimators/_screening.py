"""Columns that a continuous copula model cannot take at face value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._notes import Note, listing
from ..distribution._columns import Columns
from ..exceptions import DataWarning, DegenerateFitWarning
from ..numerics._arrays import Array, row_blocks

_GLANCE = 128  # Rows in the first look, which clears nearly every column of real data.


def screen(values: Array, columns: Columns) -> tuple[dict[int, float], list[Note]]:
    """The constant columns' values by position, and remarks on constant, discrete and twin ones."""
    glance = values[:, :: -(-values.shape[1] // _GLANCE)]
    if _is_plain(glance):
        return {}, []
    lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    empty = [columns.labels[j] for j in np.flatnonzero(np.isnan(lowest))]
    if empty:
        raise ValueError(
            f"These columns have no observed value, only NaN: {listing(empty, 100)}. Drop them."
        )
    constants = {int(j): float(lowest[j]) for j in np.flatnonzero(lowest == highest)}
    notes = []
    if constants:
        labels = listing([columns.labels[j] for j in constants])
        message = f"These columns are constant: {labels}. Each is held as such, outside the copula."
        notes.append(Note(DataWarning, message))
    discrete = [j for j in _tied(values, glance) if j not in constants]
    if discrete:
        message = (
            f"These columns look discrete, with few distinct values or many ties: "
            f"{listing([columns.labels[j] for j in discrete])}. The model takes them as "
            "continuous, so densities and criteria are rough. The 'empirical' margin keeps their "
            "values."
        )
        notes.append(Note(DataWarning, message))
    twins = _twins(values, glance, list(constants))
    if twins:
        pairs = listing([(columns.labels[j], columns.labels[k]) for j, k in twins])
        message = (
            f"In these pairs of columns one is a monotone function of the other: {pairs}. No "
            "copula density has such perfect dependence, so the fit is either regularised or "
            "misleading. Drop one column of each pair."
        )
        notes.append(Note(DegenerateFitWarning, message))
    return constants, notes


def _is_plain(glance: Array) -> bool:
    """Whether there is no tie and no NaN, and no two columns rise and fall in step."""
    ordered, rises = np.sort(glance, axis=1), glance[:, 1:] > glance[:, :-1]
    if not rises.size or not (ordered[:, 1:] > ordered[:, :-1]).all():
        return False
    return len({row.tobytes() for row in rises ^ rises[:, :1]}) == len(glance)


def _tied(values: Array, glance: Array) -> list[int]:
    """The columns with at most ten well-used values, or with a fifth of their rows on one."""
    ordered = np.sort(glance, axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
    found = []
    for j in np.flatnonzero(repeats >= 0.05 * (ordered == ordered).sum(axis=1)):
        x = values[j]
        counts = np.unique(x[x == x], return_counts=True)[1]
        if len(counts) <= min(10, counts.sum() / 2) or counts.max() >= max(4, counts.sum() / 5):
            found.append(int(j))
    return found


def _twins(values: Array, glance: Array, constants: Sequence[int]) -> list[tuple[int, int]]:
    """Pairs of columns whose ranks are the same, or reversed. A column is paired only once."""
    twins, paired = [], set()
    for j, k in _suspects(glance, np.delete(np.arange(len(values)), constants)):
        if k not in paired and _are_monotone(values[j], values[k]):
            twins.append((j, k))
            paired.add(k)
    return twins


def _suspects(glance: Array, varying: Array) -> Iterator[list[int]]:
    """The pairs of these columns that a first look does not clear, without a d x d array."""
    before, after = glance[varying, :-1], glance[varying, 1:]
    signs = (after > before).astype(np.float32) - (after < before)
    moves, still = np.abs(signs), (after == before).astype(np.float32)
    for block in row_blocks(len(varying), 256):
        later = slice(block.start, None)
        # Twins never move against one another on some steps and together on others.
        suspect = np.abs(signs[block] @ signs[later].T) == moves[block] @ moves[later].T
        if suspect.sum() > len(suspect):
            suspect &= moves[block] @ still[later].T + still[block] @ moves[later].T == 0
            yield from varying[block.start + np.argwhere(np.triu(suspect, 1))].tolist()


def _are_monotone(x: Array, y: Array) -> bool:
    both = (x == x) & (y == y)
    x, y = x[both], y[both]
    if len(x) < (3 if np.array_equal(x, y) else 8):  # A few rows agree in order by chance.
        return False
    order = np.argsort(x)
    x, y = x[order], y[order]
    rises = x[1:] > x[:-1]
    up, down = y[1:] > y[:-1], y[1:] < y[:-1]
    return bool(rises.any()) and any(
        np.array_equal(one, rises) and not other.any() for one, other in ((up, down), (down, up))
    )
