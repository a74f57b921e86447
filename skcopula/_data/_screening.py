"""Columns that are constant, and remarks on those that are suspect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._families._observations import Bounds
from .._notes import Note, listing
from ..exceptions import DataWarning, DegenerateFitWarning
from ..numerics._arrays import Array, row_blocks
from ._columns import Columns

_SUBSAMPLE_SIZE = 128  # So many rows are enough to clear nearly every column of real data.


def screen(
    values: Array, columns: Columns, bounds: Mapping[int, Bounds]
) -> tuple[dict[int, float], list[Note]]:
    """The constant columns' values by position, and remarks on whatever is suspect in a table."""
    _check_censoring(columns, bounds)
    subsample = values[:, :: -(-values.shape[1] // _SUBSAMPLE_SIZE)]
    if _is_plain(subsample):
        return {}, []
    lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    empty = [columns.labels[j] for j in np.flatnonzero(np.isnan(lowest))]
    if empty:
        raise ValueError(
            f"These columns have no observed value, only NaN: {listing(empty, 100)}. Drop them."
        )
    constants = {
        int(j): float(lowest[j]) for j in np.flatnonzero(lowest == highest) if j not in bounds
    }
    notes = []
    if constants:
        labels = listing([columns.labels[j] for j in constants])
        message = f"These columns are constant: {labels}. Each is held as such, outside the copula."
        notes.append(Note(DataWarning, message))
    if values.shape[1] <= min(4, len(values) / 25):
        message = (
            f"The table has {values.shape[1]} rows and {len(values)} columns. Rows are "
            "observations and columns are variables: if it is the other way round, transpose it."
        )
        notes.append(Note(DataWarning, message))
    tied = {
        j: counts
        for j, counts in _tied(values, subsample)
        if j not in constants and j not in bounds
    }
    tied = {j: counts for j, counts in tied.items() if not columns.types[j].has_labels}
    capped = [j for j, counts in tied.items() if not _is_discrete(counts) and _is_capped(counts)]
    if capped:
        message = (
            "These columns pile up on their largest value, as at a policy limit or the end of a "
            f"gauge: {listing([columns.labels[j] for j in capped])}. Those values count as exact, "
            "not as censored, so the fitted upper tail is too light. If they are limits, mark them "
            "with skcopula.censored(values, right=values >= limit)."
        )
        notes.append(Note(DataWarning, message))
    duplicates = _monotone_duplicates(values, subsample, [*constants, *bounds])
    if duplicates:
        pairs = listing([(columns.labels[j], columns.labels[k]) for j, k in duplicates])
        message = (
            f"In these pairs of columns one is a monotone function of the other: {pairs}. No "
            "copula density has such perfect dependence, so the fit is either regularised or "
            "misleading. Drop one column of each pair."
        )
        notes.append(Note(DegenerateFitWarning, message))
    return constants, notes


def _check_censoring(columns: Columns, bounds: Mapping[int, Bounds]) -> None:
    """Refuse a column whose cells all share a point: a point mass there has likelihood 1."""
    for j, (lower, upper) in bounds.items():
        if np.fmax.reduce(lower) < np.fmin.reduce(upper):
            raise ValueError(
                f"{columns.title(j)} is so heavily censored that one value would agree with all "
                "its rows, so its distribution cannot be estimated. Drop the column. If the flags "
                "mark events and not censored rows, negate them."
            )


def uniform_remarks(values: Array) -> list[Note]:
    """A remark if every column looks like probabilities, to which "auto" would fit margins."""
    if not 0 <= np.fmin.reduce(values, axis=None) <= np.fmax.reduce(values, axis=None) <= 1:
        return []
    for column in values:
        u = np.sort(column[column == column])
        gap = np.abs(u - (np.arange(len(u)) + 0.5) / len(u)).max()
        if len(u) < 50 or gap > 2 / np.sqrt(len(u)):  # Kolmogorov's test, at 0.1%.
            return []
    message = (
        "Every column looks uniform on 0 to 1. margins='auto' has no such family, and a wrong one "
        "biases the copula. Use margins='uniform' for probabilities, or 'empirical' for ranks."
    )
    return [Note(DataWarning, message)]


def _is_plain(subsample: Array) -> bool:
    """Whether there is no tie and no NaN, and no two columns rise and fall in step."""
    ordered = subsample.copy()
    rises = ordered[:, 1:] > ordered[:, :-1]
    ordered.sort()
    if not rises.size or np.count_nonzero(ordered[:, 1:] > ordered[:, :-1]) < rises.size:
        return False
    return len({row.tobytes() for row in rises ^ rises[:, :1]}) == len(subsample)


def _tied(values: Array, subsample: Array) -> Iterator[tuple[int, Array]]:
    """The columns with many ties, and the count of each of their values, in rising order."""
    ordered = np.sort(subsample, axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
    for j in np.flatnonzero(repeats >= 0.05 * (ordered == ordered).sum(axis=1)):
        x = values[j]
        yield int(j), np.unique(x[x == x], return_counts=True)[1]


def _is_discrete(counts: Array) -> bool:
    """Whether there are at most ten well-used values, or a fifth of the rows on one."""
    return bool(
        len(counts) <= min(10, counts.sum() / 2) or counts.max() >= max(4, counts.sum() / 5)
    )


def _is_capped(counts: Array) -> bool:
    """Whether the largest value is far more common than any other."""
    return len(counts) > 1 and bool(counts[-1] >= max(10, 5 * counts[:-1].max()))


def _monotone_duplicates(
    values: Array, subsample: Array, skipped: Sequence[int]
) -> list[tuple[int, int]]:
    """Pairs of columns whose ranks are the same, or reversed. A column is paired only once."""
    duplicates, paired = [], set()
    for j, k in _candidate_pairs(subsample, np.delete(np.arange(len(values)), skipped)):
        if k not in paired and _are_monotone(values[j], values[k]):
            duplicates.append((j, k))
            paired.add(k)
    return duplicates


def _candidate_pairs(subsample: Array, varying: Array) -> Iterator[list[int]]:
    """The pairs of these columns that the subsample does not clear, without a d x d array."""
    before, after = subsample[varying, :-1], subsample[varying, 1:]
    signs = (after > before).astype(np.float32) - (after < before)
    moves, still = np.abs(signs), (after == before).astype(np.float32)
    for block in row_blocks(len(varying), 256):
        later = slice(block.start, None)
        # Duplicates never move against one another on some steps and together on others.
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
