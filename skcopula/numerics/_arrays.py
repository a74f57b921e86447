"""Array types, weighted sums and blocks of rows.

Inside the package the rows of the data lie along the *last* axis: d columns are a (d, n) array
and p scores a (p, n) array, so that every elementwise pass runs over contiguous memory.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Value: TypeAlias = Any
"""A parameter's value: one float, or an (n,) array with a value for each row."""
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

BLOCK_ROWS = 8192
"""Rows in a block: the temporaries of one pass over it stay in the processor's cache."""


def as_array(given: Any) -> Array:
    """`np.asarray`, but it keeps the mask of a masked array, or of a list of masked rows."""
    is_masked = np.ma.isMaskedArray(given) or (
        isinstance(given, list | tuple) and np.ma.MaskedArray in set(map(type, given))
    )
    return np.ma.array(given) if is_masked else np.asarray(given)


def as_floats(given: Any, name: str) -> Array:
    """A new float array of an argument, with NaN for masked entries."""
    try:
        array = as_array(given)
        if np.iscomplexobj(array):
            raise TypeError("complex numbers have no order")
        return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a real number or an array of real numbers ({error})."
        ) from None


def mask_patterns(mask: Array) -> list[tuple[Array, Array]]:
    """Group the rows of a (d, n) mask by pattern: each (d,) pattern with its rows, in order."""
    if not mask.shape[1]:
        return []
    packed = np.packbits(mask, axis=0)
    order = np.lexsort(packed[::-1]) if len(packed) else np.arange(mask.shape[1])
    packed = packed[:, order]
    starts = np.flatnonzero((packed[:, 1:] != packed[:, :-1]).any(axis=0)) + 1
    return [(mask[:, rows[0]], rows) for rows in np.split(order, starts)]


def row_blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Split rows into consecutive blocks of about equal length, none longer than `size`."""
    if n_rows <= size:
        return [slice(0, n_rows)]
    count = -(-n_rows // size)
    return [slice(n_rows * k // count, n_rows * (k + 1) // count) for k in range(count)]


def block_rows(dim: int) -> int:
    """The rows in a block of `dim` columns whose temporaries stay in the processor's cache."""
    return max(256, min(BLOCK_ROWS, 4 * BLOCK_ROWS // max(dim, 1)))


def total(rows: Array, weights: Array | None) -> Any:
    """Sum over the last axis, with frequency weights if there are any."""
    return np.add.reduce(rows, axis=-1) if weights is None else rows @ weights


def average(rows: Array, weights: Array | None) -> Any:
    """Mean over the last axis, with frequency weights if there are any."""
    return total(rows, weights) / (rows.shape[-1] if weights is None else weights.sum())


def weighted(rows: Array, weights: Array | None) -> Array:
    """Multiply each row's terms by its weight, if there are weights."""
    return rows if weights is None else rows * weights


def take(value: Value, rows: slice | Array) -> Value:
    """The entries of some rows, of something that may instead be one number or None."""
    return value[..., rows] if isinstance(value, np.ndarray) and value.ndim else value


def scatter_rows(terms: Array, rows: Array, n_rows: int) -> Array:
    """The terms at these rows, among zeros."""
    full = np.zeros((*terms.shape[:-1], n_rows))
    for index in np.ndindex(terms.shape[:-1]):  # Several times as fast as all at once.
        full[index][rows] = terms[index]
    return full


def plain(value: Value) -> Value:
    """A Python float in place of a NumPy scalar; an array as it is."""
    return value if np.ndim(value) else float(value)


def as_generator(random_state: Seed) -> np.random.Generator:
    """A generator for `random_state`. None draws fresh entropy: no global state is touched."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint32))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, an integer >= 0, or a NumPy Generator or RandomState; "
            f"got {random_state!r}."
        ) from None


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Uniform draws that are never 0: the generator's lowest cell stands for its midpoint."""
    return np.maximum(rng.random(shape), 2.0**-54)
