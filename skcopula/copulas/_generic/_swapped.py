"""A pair copula with its two columns in the other order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Copula
from ._hfunctions import HTerms, swap


class Swapped(Copula):
    """The copula of (V, U), for a family that is not known to be symmetric."""

    def __init__(self, copula: Copula) -> None:
        self.copula = copula
        self.parameters = copula.parameters

    def _given(self) -> dict[str, Any]:
        return self.copula._given()

    def _with(self, values: Mapping[str, Value]) -> Swapped:
        return Swapped(self.copula._with(values))

    def _flips(self, dim: int) -> tuple[bool, ...]:
        return self.copula._flips(dim)[::-1]

    def _select(self, columns: Sequence[int]) -> Copula:
        return self if columns[0] < columns[1] else self.copula

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return self.copula._log_density(swap(U), *values)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return self.copula._cdf(swap(U), *values)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        return self.copula._probability(swap(lower), swap(upper), *values)

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        return swap(self.copula._draw(n, dim, rng, *values))

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        return self.copula._hfunc2(swap(U), *values)

    def _hfunc2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self.copula._hfunc1(swap(U), *values)

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        return self.copula._hinv2(swap(U), *values)

    def _hinv2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self.copula._hinv1(swap(U), *values)

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        return self.copula._hfunc2_terms(swap(U), *values).swap()

    def _hfunc2_terms(self, U: Uniforms, *values: Value) -> HTerms:
        return self.copula._hfunc1_terms(swap(U), *values).swap()
