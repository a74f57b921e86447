"""The correlations of an unstructured matrix as a vector: its upper triangle, by rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._families._parameter import Link, Parameter
from ...numerics._arrays import Array, row_blocks

_CHUNK = 2**21
"""The most entries of the Hessian that are gathered at once."""


@lru_cache(maxsize=4096)
def correlation_parameter(lowest: float = -1.0, columns: tuple[int, ...] = ()) -> Parameter:
    """A correlation. It is its own working coordinate, in which the valid matrices are convex."""
    search = lowest * (1 - 1e-9), 1 - 1e-9
    return Parameter("corr", lowest, 1.0, search=search, link=Link(), columns=columns)


class Pairs:
    """Indices of the pairs i < j of `dim` columns."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.i, self.j = np.triu_indices(dim, 1)
        self.count = len(self.i)
        self._upper, self._lower = self.i * dim + self.j, self.j * dim + self.i
        self._packed = np.concatenate([self._upper, np.arange(dim) * (dim + 1)])

    def vector(self, matrix: Array) -> Array:
        """The entries above the diagonal."""
        return matrix.take(self._upper)

    def matrix(self, vector: Array) -> Array:
        """The correlation matrix with these entries."""
        flat = np.ones(self.dim * self.dim)
        flat[self._upper] = flat[self._lower] = vector
        return flat.reshape(self.dim, self.dim)

    def pack(self, matrices: Array) -> Array:
        """The distinct entries of a stack of symmetric matrices: the pairs, then the diagonal."""
        return matrices.reshape(-1, self.dim * self.dim).take(self._packed, axis=1)

    @cached_property
    def position(self) -> Array:
        """Where `pack` puts each entry of a matrix."""
        position = self.matrix(np.arange(self.count)).astype(np.intp)
        np.fill_diagonal(position, self.count + np.arange(self.dim))
        return position

    def _gathers(self, block: slice) -> tuple[Array, Array]:
        i, j = self.position[self.i[block]], self.position[self.j[block]]
        i = i * len(self._packed)
        return i[:, self.i] + j[:, self.j], i[:, self.j] + j[:, self.i]

    @cached_property
    def _all_gathers(self) -> tuple[Array, Array]:
        return self._gathers(slice(None))

    def hessian(self, products: Array) -> Array:
        """tr(K D_a B D_b) for all pairs a and b, where D_a is the derivative of P in pair a.

        `products` is pack(K)' pack(B), and may sum over many pairs of matrices.
        """
        products = products + products.T
        if self.count**2 <= _CHUNK:
            straight, crossed = self._all_gathers
            return products.take(straight) + products.take(crossed)
        hessian = np.empty((self.count, self.count))
        for block in row_blocks(self.count, max(1, _CHUNK // self.count)):
            straight, crossed = self._gathers(block)
            hessian[block] = products.take(straight) + products.take(crossed)
        return hessian


@lru_cache(maxsize=4)
def pairs_of(dim: int) -> Pairs:
    """The pairs of `dim` columns, kept for the next fit."""
    return Pairs(dim)


class PairParameters(Sequence[Parameter]):
    """A parameter for each pair, made when it is asked for, and then the `others`."""

    def __init__(self, pairs: Pairs, others: Sequence[Parameter]) -> None:
        self._pairs, self._others = pairs, others

    def __len__(self) -> int:
        return self._pairs.count + len(self._others)

    def __iter__(self) -> Iterator[Parameter]:
        yield from map(self._pair, self._pairs.i.tolist(), self._pairs.j.tolist())
        yield from self._others

    def __getitem__(self, position: Any) -> Any:
        a = range(len(self))[position]
        if isinstance(a, range):
            return [self[b] for b in a]
        if a >= self._pairs.count:
            return self._others[a - self._pairs.count]
        return self._pair(self._pairs.i[a], self._pairs.j[a])

    def _pair(self, i: int, j: int) -> Parameter:
        return correlation_parameter(columns=() if self._pairs.dim == 2 else (int(i), int(j)))
