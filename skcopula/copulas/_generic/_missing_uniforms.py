"""The missing values of rows given their observed ones, when each row may miss other columns.

Values are normal scores of shape (d, n), which keep both tails. Rows are taken in groups that
share their arithmetic, so the cost does not grow with the number of patterns where it need not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import singledispatch

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, row_blocks
from ...numerics._correlation import invert_root
from .._base import Copula
from .._elliptical._base import Elliptical
from ._points import patterns

_ENTRIES = 2**18  # The most entries in the temporaries of one group.
_LARGEST_LOG = 100.0


class Completion:
    """For any copula, by its inverse Rosenblatt transform with the observed columns first.

    Every row must have an observed and a missing value. `z` holds 0 where it is missing.
    """

    def __init__(self, copula: Copula, z: Array, observed: Array) -> None:
        self.copula, self.z, self.observed = copula, z, observed

    def quantiles(self, levels: Array) -> Array:
        """Each missing value's own quantiles at these normal scores, of shape (levels, cells).

        The cells are in the order of ``z[~observed]``.
        """
        cells = np.cumsum(~self.observed).reshape(self.z.shape) - 1
        result = np.empty((len(levels), cells[-1, -1] + 1))
        for rows, known, missing in self._groups(len(levels)):
            result[:, cells[missing, rows]] = self._quantiles(rows, known, missing, levels)
        return result

    def draws(self, rng: np.random.Generator) -> Array:
        """One joint draw of each row's missing values, in the order of ``z[~observed]``."""
        result = np.empty(self.z.shape)
        for rows, known, missing in self._groups(1):
            result[missing, rows] = self._draws(rows, known, missing, rng)
        return result[~self.observed]

    @property
    def _mixes_patterns(self) -> bool:
        """Whether rows need only miss equally many columns to be taken together."""
        return self.copula._is_exchangeable and len(set(self.copula._flips(len(self.z)))) == 1

    def _groups(self, depth: int) -> Iterator[tuple[Array, Array, Array]]:
        """Rows, and for each its observed and its missing columns: (r,), (k, r) and (d - k, r)."""
        dim, counts = len(self.z), self.observed.sum(axis=0)
        if self._mixes_patterns:
            groups = [np.flatnonzero(counts == count) for count in np.unique(counts)]
        else:
            groups = [rows for _, rows in patterns(self.observed)]
        for rows in groups:
            k = counts[rows[0]]
            for block in row_blocks(len(rows), max(1, _ENTRIES // (dim * max(depth, dim - k)))):
                order = np.argsort(~self.observed[:, rows[block]], axis=0, kind="stable")
                yield rows[block], order[:k], order[k:]

    def _quantiles(self, rows: Array, known: Array, missing: Array, levels: Array) -> Array:
        given = Uniforms(normal=np.tile(self.z[known, rows], len(levels)))
        W = Uniforms(normal=levels.repeat(len(rows))[None])
        # Under exchangeability all the missing values of a row have one distribution.
        targets = missing[: 1 if self._mixes_patterns else None, 0].tolist()
        parts = [self.copula._select([*known[:, 0].tolist(), j]) for j in targets]
        scores = [part._rotated_inverse_rosenblatt(W, given).normal for part in parts]
        return np.reshape(scores, (len(targets), len(levels), len(rows))).swapaxes(0, 1)

    def _draws(self, rows: Array, known: Array, missing: Array, rng: np.random.Generator) -> Array:
        ordered = self.copula._select([*known[:, 0].tolist(), *missing[:, 0].tolist()])
        W = Uniforms(normal=rng.standard_normal(missing.shape))
        return ordered._rotated_inverse_rosenblatt(W, Uniforms(normal=self.z[known, rows])).normal


class EllipticalCompletion(Completion):
    """From the precision matrix K, with one small solve for each row.

    Given k values at the squared distance q, the others are Student with df + k degrees of
    freedom, the centre -K_mm^-1 K_mo x, and the scatter K_mm^-1 (df + q) / (df + k).
    """

    _mixes_patterns = True

    def __init__(self, copula: Elliptical, z: Array, observed: Array) -> None:
        super().__init__(copula, z, observed)
        self.df = copula._given().get("df", math.inf)
        self.whiten = invert_root(np.linalg.cholesky(copula.correlation_matrix(len(z))))
        self.precision = self.whiten.T @ self.whiten
        # Each row is held in units of exp(shift), since Student's quantiles can overflow.
        self.x, self.shift = z, np.zeros(z.shape[1])
        if self.df < math.inf:
            stretch = _student.log_stretch(z, self.df)[0]
            self.shift = np.maximum(stretch.max(axis=0) - _LARGEST_LOG, 0.0)
            self.x = z * np.exp(stretch - self.shift)

    def _law(self, rows: Array, missing: Array) -> tuple[Array, Array, Array]:
        """The centres (m, r), the matrices K_mm^-1 (r, m, m), and the scales (r,)."""
        x, own = self.x[:, rows], np.arange(len(rows))
        scatter = np.linalg.inv(self.precision[missing.T[:, :, None], missing.T[:, None, :]])
        centre = -np.einsum("rab,br->ar", scatter, (self.precision @ x)[missing, own])
        if self.df == math.inf:
            return centre, scatter, np.ones(len(rows))
        x[missing, own] = centre  # The completed row is as far out as its observed part.
        distance = np.square(self.whiten @ x).sum(axis=0)
        spread = self.df * np.exp(-2 * self.shift[rows]) + distance
        return centre, scatter, np.sqrt(spread / (self.df + len(x) - len(missing)))

    def _quantiles(self, rows: Array, known: Array, missing: Array, levels: Array) -> Array:
        centre, scatter, scale = self._law(rows, missing)
        if self.df < math.inf and levels.any():
            levels = _student.from_normal(levels, self.df + len(known))
        deviation = np.sqrt(np.einsum("raa->ar", scatter)) * scale
        return self._scores(centre + levels[:, None, None] * deviation, rows)

    def _draws(self, rows: Array, known: Array, missing: Array, rng: np.random.Generator) -> Array:
        centre, scatter, scale = self._law(rows, missing)
        root = np.linalg.cholesky((scatter + scatter.transpose(0, 2, 1)) / 2)
        noise = np.einsum("rab,br->ar", root, rng.standard_normal(missing.shape))
        if self.df < math.inf:
            df = self.df + len(known)
            scale *= np.sqrt(df / rng.chisquare(df, len(rows)))
        return self._scores(centre + scale * noise, rows)

    def _scores(self, x: Array, rows: Array) -> Array:
        if self.df == math.inf:
            return x
        log_tail = _student.log_tail_from_log(np.log(np.abs(x)) + self.shift[rows], self.df)
        return np.copysign(special.ndtri_exp(log_tail), x)


@singledispatch
def completion(copula: Copula, z: Array, observed: Array) -> Completion:
    """The quickest completion that the family has."""
    return Completion(copula, z, observed)


completion.register(Elliptical, EllipticalCompletion)
