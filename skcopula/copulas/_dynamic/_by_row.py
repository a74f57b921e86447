"""A Gaussian or Student copula with a known correlation matrix for each row."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _student as student
from ...numerics._arrays import Array, Value
from .._base import Copula
from .._elliptical._gaussian import Gaussian
from .._elliptical._student import Student
from ._density import Quantiles, density
from ._recursion import packing_of


def elliptical(corr: Value, df: float | None) -> Copula:
    """The Gaussian copula, or with a df the Student, unchecked."""
    return (Gaussian() if df is None else Student(df=df))._with({"corr": corr})


def by_row(matrices: Array, df: float | None) -> Copula:
    """The copula with these (n, d, d) correlations."""
    if matrices.shape[1] == 2:
        return elliptical(matrices[:, 0, 1].copy(), df)
    return MatrixByRow(matrices, df, np.arange(len(matrices)))


def roots(matrices: Array) -> Array:
    """The Cholesky factors of correlation matrices that may be singular to rounding."""
    return np.linalg.cholesky(matrices + 1e-13 * np.eye(matrices.shape[-1]))


def spherical_draws(dim: int, n: int, df: float | None, rng: np.random.Generator) -> Array:
    """(dim, n) uncorrelated normal variables, or those of a multivariate Student."""
    noise = rng.standard_normal((dim, n))
    return noise if df in (None, math.inf) else noise * np.sqrt(df / rng.chisquare(df, n))


def as_uniforms(w: Array, df: float | None) -> Uniforms:
    """The uniforms of normal or Student quantiles."""
    if df in (None, math.inf):
        return Uniforms(normal=w)
    log_u, log_v = student.log_cdf_and_sf(w, df)
    return Uniforms(log_u=log_u, log_v=log_v)


class MatrixByRow(Copula):
    """Its one value is `row`, the index of each row's matrix, so that it is cut with the rows."""

    name = "dcc"
    max_dim = None
    parameters = (Parameter("row"),)

    def __init__(self, matrices: Array, df: float | None, row: Array) -> None:
        self.matrices = matrices
        self.df = df
        self.row = row

    @property
    def _dim(self) -> int:
        return self.matrices.shape[1]

    def _select(self, columns: Sequence[int]) -> Copula:
        chosen = np.asarray(columns)
        return by_row(self.matrices[np.ix_(self.row, chosen, chosen)], self.df)

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        packing = packing_of(self._dim)
        R = self.matrices[values[0]][:, packing.i, packing.j].T
        return density(R, Quantiles(U.normal, self.df or math.inf), None).value

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        noise = spherical_draws(dim, n, self.df, rng)
        return as_uniforms(np.einsum("nij,jn->in", roots(self.matrices[values[0]]), noise), self.df)

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        # With w = L e, the first k entries of w and of the uncorrelated e determine each other.
        w = Quantiles(U.normal, self.df or math.inf).w
        white = np.linalg.solve(roots(self.matrices[values[0]]), w.T[:, :, None])[:, :, 0].T
        uncorrelated = elliptical(np.eye(self._dim), self.df)
        return uncorrelated._rotated_rosenblatt(as_uniforms(white, self.df))

    def _tau(self, *values: Value) -> Value:
        return np.arcsin(self.matrices[values[0]]) / (math.pi / 2)

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return self._probability(Uniforms(np.zeros(U.shape)), U, *values)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        boxes = (
            elliptical(self.matrices[row], self.df)._rotated_probability(
                lower.rows(np.array([k])), upper.rows(np.array([k]))
            )
            for k, row in enumerate(values[0])
        )
        return np.concatenate(list(boxes))
