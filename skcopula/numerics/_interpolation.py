"""Tables of smooth functions on the half line, for arrays too long to evaluate directly."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ._arrays import Array, row_blocks

_WIDTH = 0.4
_NODES = 16
_PIECES = 128
_TERMS = 5


def _chebyshev_nodes(count: int) -> Array:
    return (1 + chebyshev.chebpts1(count)) / 2


@cache
def _refinement() -> Array:
    """The linear map from a panel's values at its nodes to the polynomials of its pieces."""
    local = _chebyshev_nodes(_TERMS)
    points = (np.arange(_PIECES)[:, None] + local) / _PIECES
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
    values = chebyshev.chebvander(2 * points - 1, _NODES - 1) @ to_series
    powers = np.linalg.solve(np.vander(local), values)
    return np.ascontiguousarray(powers.transpose(1, 2, 0))


def panels_for(largest: float, unit: float) -> int:
    """How many panels a `Table` needs to reach `largest`."""
    return int(math.log1p(largest / unit) / _WIDTH + 1e-9) + 1


class Table:
    """Functions of y >= 0, interpolated in log(1 + y / unit) to about 1e-13.

    The functions are evaluated only at the Chebyshev nodes of a few wide panels. Each panel's
    polynomial is then cut into short quartic pieces, which are cheap to evaluate.
    """

    def __init__(
        self, functions: Callable[[Array], Sequence[Array]], unit: float, panels: int
    ) -> None:
        nodes = _WIDTH * (np.arange(panels)[:, None] + _chebyshev_nodes(_NODES))
        values = np.reshape(functions(unit * np.expm1(nodes.ravel())), (-1, 1, panels, _NODES))
        # Without its level, a panel's rounding errors scale with its variation only.
        level = values[..., :1]
        pieces = (values - level) @ _refinement()
        pieces[:, -1] += level[:, 0]
        self.unit = unit
        self.pieces = pieces.reshape(len(values), _TERMS, -1)

    def __call__(self, y: Array, count: int) -> Array:
        """The first `count` functions at the (n,) values y, of shape (count, n)."""
        result = np.empty((count, len(y)))
        for rows in row_blocks(len(y)):
            position = np.log(y[rows] * (1 / self.unit) + 1)
            position *= _PIECES / _WIDTH
            start = np.floor(position)
            position -= start
            index = start.astype(np.intp)
            for out, (leading, *others) in zip(result[:, rows], self.pieces):
                leading.take(index, out=out, mode="clip")
                for coefficient in others:
                    out *= position
                    out += coefficient.take(index, out=start, mode="clip")
        return result
