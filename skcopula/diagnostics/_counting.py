"""How many rows of a sample lie at or below a point in every column: the empirical copula."""

from __future__ import annotations

import numpy as np

from ..numerics._arrays import Array, row_blocks

_BLOCK = 1024
_FEW_PAIRS = 1_000_000  # Up to so many pairs of a row and a point, bit sets beat n log n.


def count_below(sample: Array, points: Array) -> Array:
    """For each of the (d, m) points, the number of the (d, n) rows that exceed it in no column.

    Both hold integers from 0 up, such as ranks. Memory grows with n + m and the largest of them.
    """
    if len(sample) == 2 and sample.shape[1] * points.shape[1] > _FEW_PAIRS:
        return _by_digits(sample, points)
    levels = int(max(sample.max(), points.max())) + 1
    blocks = row_blocks(sample.shape[1], _BLOCK)
    return np.asarray(sum(_by_bit_sets(sample[:, block], points, levels) for block in blocks))


def _by_digits(sample: Array, points: Array) -> Array:
    """Two columns in n log n steps.

    In the order of the first column, the rows below a point are a leading range. Binary digit by
    digit of the second, the rows are split stably into zeros and ones, and each point follows the
    range of rows that have matched it so far, counting those that drop below it.
    """
    y, bound = sample[1, np.argsort(sample[0])], points[1] + 1
    stop = np.cumsum(np.bincount(sample[0], minlength=points[0].max() + 1))[points[0]]
    start, count = np.zeros_like(stop), np.zeros_like(stop)
    zeros = np.zeros(len(y) + 1, dtype=stop.dtype)
    for digit in reversed(range(int(max(y.max(), bound.max())).bit_length())):
        is_zero = y & (1 << digit) == 0
        np.cumsum(is_zero, out=zeros[1:])
        before, upto, one = zeros.take(start), zeros.take(stop), (bound >> digit) & 1
        count += one * (upto - before)
        start = before + one * (zeros[-1] + start - 2 * before)
        stop = upto + one * (zeros[-1] + stop - 2 * upto)
        y = np.concatenate([y.compress(is_zero), y.compress(~is_zero)])
    return count


def _by_bit_sets(sample: Array, points: Array, levels: int) -> Array:
    """Any number of columns: intersect the sets of rows below, with 64 rows to a word."""
    n, lookups = sample.shape[1], []
    for column, limits in zip(sample, points):
        order = np.argsort(column)
        lowest = np.zeros((n + 1, -(-n // 64)), dtype=np.uint64)  # Row k: the set of the k lowest.
        lowest[np.arange(1, n + 1), order >> 6] = np.uint64(1) << (order & 63).astype(np.uint64)
        np.cumsum(lowest, axis=0, out=lowest)
        lookups.append((lowest, np.cumsum(np.bincount(column, minlength=levels)).take(limits)))
    count = np.empty(points.shape[1], dtype=np.intp)
    for block in row_blocks(len(count), _BLOCK):
        sets = (lowest.take(sizes[block], axis=0) for lowest, sizes in lookups)
        below = next(sets)
        for other in sets:
            below &= other
        count[block] = _count_bits(below).sum(axis=1)
    return count


def _count_bits(x: Array) -> Array:
    """The set bits of each 64-bit word, by sums of neighbours; NumPy 1 has no function for it."""
    word, byte = np.uint64, 0x0101010101010101
    x = x - ((x >> word(1)) & word(0x55 * byte))
    x = (x & word(0x33 * byte)) + ((x >> word(2)) & word(0x33 * byte))
    return (((x + (x >> word(4))) & word(0x0F * byte)) * word(byte)) >> word(56)
