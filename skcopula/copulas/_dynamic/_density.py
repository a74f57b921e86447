"""The Gaussian and Student copula densities with another correlation matrix in each row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics import _student as student
from ...numerics._arrays import Array, Value
from ._recursion import packing_of

_LARGEST_SCORE = 1e100


class Quantiles:
    """A table on the copula's own scale, from normal scores that are 0 where missing.

    Attributes
    ----------
    w : the normal or Student quantiles, of shape (d, n).
    x : those scaled to unit variance, which drive the recursion.
    dw_dt, dx_dt : their derivatives in t = 1 / df, if asked for.
    """

    def __init__(self, z: Array, df: float, with_derivatives: bool = False) -> None:
        self.df, self.t, self.is_normal = df, 1 / df, df == math.inf
        self.w, self.scale = z, math.sqrt(1 - 2 / df)
        if with_derivatives:
            self.w, self.dw_dt, _ = student.from_normal_derivatives(z, df)
            self.dx_dt = self.scale * self.dw_dt - self.w / self.scale
        elif not self.is_normal:
            self.w = student.from_normal(z, df)
        self.x = np.clip(self.scale * self.w, -_LARGEST_SCORE, _LARGEST_SCORE)

    def dw_dlogit(self, U: Uniforms) -> Array:
        """u (1 - u) / f(w)."""
        return np.exp(U.log_u + U.log_v - student.log_pdf(self.w, self.df))

    def radial(self, q: Array, counts: int | Array) -> tuple[Array, Array]:
        """log c without its determinant, given q = w' R^-1 w, and its derivative in t alone."""
        squares = self.w * self.w
        if self.is_normal:
            return (squares.sum(axis=0) - q) / 2, np.zeros(len(q))
        ratios = np.array(
            [student.log_gamma_ratio(self.df, k)[:2] for k in range(len(squares) + 1)]
        )
        constant, dconstant = (ratios[counts] - np.multiply.outer(counts, ratios[1])).T
        joint, own = self._kernel(q, counts), self._kernel(squares, 1)
        return constant + joint[0] - own[0].sum(axis=0), dconstant + joint[1] - own[1].sum(axis=0)

    def weight(self, q: Array, counts: Value) -> Value:
        """-2 d(log-kernel) / dq in so many dimensions."""
        return 1.0 if self.is_normal else (1 + self.t * counts) / (1 + self.t * q)

    def _kernel(self, q: Array, counts: Value) -> tuple[Array, ...]:
        return student.kernel_terms(np.log1p(self.t * q), q / (1 + self.t * q), self.t, counts)


class Density(NamedTuple):
    """Each row's log-density, and its derivatives in w, in t at fixed w, and in Q (packed)."""

    value: Array
    in_w: Array
    in_t: Array
    in_Q: Array


def density(Q: Array, scores: Quantiles, observed: Array | None, in_Q: bool = False) -> Density:
    """The density of each row's observed columns, whose correlations are Q scaled."""
    w, (d, n) = scores.w, scores.w.shape
    packing, counts = packing_of(d), d if observed is None else observed.sum(axis=0)
    i, j, n_pairs = packing.i, packing.j, packing.n_pairs
    y, q, log_det = np.empty((d, n)), np.empty(n), np.empty(n)
    gradient = np.empty(Q.shape if in_Q else 0)
    for rows in packing.blocks(n):
        inverse_sd = Q[n_pairs:, rows] ** -0.5
        scales = inverse_sd[i] * inverse_sd[j]
        R = Q[:, rows] * scales
        if observed is not None:  # A missing column becomes an independent one, at 0.
            R *= observed[i, rows] & observed[j, rows]
        K, log_det[rows] = packing.invert(R)
        y[:, rows] = solved = np.einsum("ijn,jn->in", K, w[:, rows])
        q[rows] = np.einsum("in,in->n", solved, w[:, rows])
        if in_Q:
            # d log c / dR is (weight y y' - K) / 2. A diagonal entry of Q scales its whole row.
            weighted = solved * scores.weight(q[rows], d if observed is None else counts[rows])
            in_R = weighted[i] * solved[j] - K[i, j]
            in_R[n_pairs:] = (in_R[n_pairs:] + 1 - weighted * w[:, rows]) / 2
            np.multiply(in_R, scales, out=gradient[:, rows])
    radial, in_t = scores.radial(q, counts)
    in_w = w * scores.weight(w * w, 1) - y * scores.weight(q, counts)
    return Density(radial - log_det / 2, in_w, in_t, gradient)
