"""A pair copula with its two columns in the other order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Copula


class Swapped(Copula):
    """The copula of (V, U), for a family that is not known to be symmetric."""

    def __init__(self, copula: Copula) -> None:
        self.copula = copula
        self.parameters = copula.parameters

    def _given(self) -> dict[str, Any]:
        return self.copula._given()

    def _flips(self, dim: int) -> tuple[bool, ...]:
        return self.copula._flips(dim)[::-1]

    def _select(self, columns: Sequence[int]) -> Copula:
        return self if columns[0] < columns[1] else self.copula

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return self.copula._log_density(_swap(U), *values)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return self.copula._cdf(_swap(U), *values)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        return self.copula._probability(_swap(lower), _swap(upper), *values)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        return _swap(self.copula._draw(n, dim, rng, *values))


def _swap(U: Uniforms) -> Uniforms:
    return Uniforms.stack(U.columns[::-1])
