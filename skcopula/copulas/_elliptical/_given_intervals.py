"""A Gaussian or Student copula given cells that are intervals, with any pattern in each row.

A row's columns are put in the order points, intervals from the narrowest, missing values. With
the Cholesky factor of that order, each interval is a truncated normal given the earlier ones, and
the product of their probabilities is an importance weight (Geweke, 1991). Shifting the normals by
Botev's (2017) minimax tilt makes the weights nearly equal, so a few proposals suffice.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, open_uniform, row_blocks
from ...numerics._rectangle._common import log_interval
from ...numerics._rectangle._truncated import LARGEST, normal_moments, truncated_quantile
from .._generic._given_cells import GivenCells, metropolis, normal_ends
from .._intervals._quadrature import sobol_rule

if TYPE_CHECKING:
    from ._base import Elliptical

_N_POINTS = 64  # The fixed quasi-random points behind each row's quantiles.
_N_PROPOSALS = 12
_TILT_STEPS = 6
_ENTRIES = 2**20  # The most entries in the temporaries of one group.
_GRID = np.sinh(np.linspace(-2.5, 2.5, 17))


class TruncatedRows:
    """Rows that each have k points, m >= 1 intervals, and their other columns missing.

    Rows come first in these arrays, as NumPy's stacked linear algebra wants.

    Attributes
    ----------
    order : (r, d), each row's columns in the order points, intervals, missing.
    root : (r, d - k, d - k), the Cholesky factor of the scatter of the others given the points.
    centre : (r, d - k), their centre given the points.
    distance : (r,), the points' squared Mahalanobis distance.
    """

    def __init__(
        self, matrix: Array, df: float, lower: Array, upper: Array, observed: Array
    ) -> None:
        is_point = observed & (lower == upper)
        self.df, self.k = df, int(is_point[:, 0].sum())
        self.m = int(observed[:, 0].sum()) - self.k
        widths = np.where(observed, -np.inf, np.inf)
        is_interval = observed & ~is_point
        widths[is_interval] = log_interval(lower[is_interval], upper[is_interval], math.inf)
        self.order = np.argsort(widths.T, axis=1, kind="stable")
        k, known = self.k, self.order[:, : self.k + self.m]
        low, high = (self._on_own_scale(np.take_along_axis(z.T, known, 1)) for z in (lower, upper))
        root = np.linalg.cholesky(matrix[self.order[:, :, None], self.order[:, None, :]])
        white = np.linalg.solve(root[:, :k, :k], low[:, :k, None]) if k else low[:, :0, None]
        self.root, self.centre = root[:, k:, k:], (root[:, k:, :k] @ white)[:, :, 0]
        self.distance = np.square(white).sum(axis=(1, 2))
        # The intervals in units of each one's conditional standard deviation.
        deviations = np.einsum("raa->ra", self.root)[:, : self.m]
        self.unit = self.root[:, : self.m, : self.m] / deviations[:, :, None]
        self.low, self.high = (
            (x[:, k:] - self.centre[:, : self.m]) / deviations for x in (low, high)
        )
        self.tilt = self._tilt()

    def draws(self, rng: np.random.Generator) -> Array:
        """(r, d - k) normal scores of one draw of the intervals and the missing values."""
        n_rows, size = self.centre.shape

        def propose() -> tuple[Array, Array]:
            noise, scale, log_weight = self._propose(open_uniform(rng, (self.m + 1, n_rows, 1)))
            return np.vstack([noise[:, :, 0].T, scale.T]), log_weight[:, 0]

        state = metropolis(propose, _N_PROPOSALS if self.m > 1 else 1, rng)
        noise = np.vstack([state[:-1], state[-1] * rng.standard_normal((size - self.m, n_rows))])
        return self._normal_scores(self.centre + np.einsum("rab,br->ra", self.root, noise))

    def quantiles(self, levels: Array) -> Array:
        """(levels, r, missing) normal scores of each missing value's quantiles at these scores.

        A missing value's law is a mixture of normals, one for each point. The probit of its CDF
        is nearly linear in the value's normal score, so it is interpolated from a grid.
        """
        m = self.m
        points = special.expit(sobol_rule(m + 1, _N_POINTS)[0])
        noise, scale, log_weight = self._propose(points[:, None, :])
        weights = special.softmax(log_weight, axis=1)[:, :, None]
        centres = self.centre[:, m:, None] + self.root[:, m:, :m] @ noise
        deviations = np.linalg.norm(self.root[:, m:, m:], axis=2)[:, :, None] * scale[:, None]
        middle = centres @ weights
        grid = middle + (np.hypot(deviations, centres - middle) @ weights) * _GRID
        probits = np.empty(grid.shape)
        for i, sign in enumerate(np.where(_GRID > 0, -1.0, 1.0)):  # Each from its nearer tail.
            tail = special.ndtr(sign * (grid[:, :, i, None] - centres) / deviations) @ weights
            probits[:, :, i] = sign * special.ndtri(np.clip(tail[:, :, 0], 1e-300, 1 - 1e-16))
        return _interpolate(levels, probits, self._normal_scores(grid))

    def _propose(self, w: Array) -> tuple[Array, Array, Array]:
        """From (m + 1, r, p) uniforms: whitened values (r, m, p), scales and log-weights."""
        shape = len(self.low), w.shape[-1]
        noise, log_weight = np.zeros((shape[0], self.m, shape[1])), np.zeros(shape)
        scale, start = np.ones(shape), 0
        if self.df < math.inf:
            # The narrowest interval is drawn exactly, and the scale given it: far in a tail, the
            # scale's own law would propose nothing that fits.
            noise[:, 0], start = self._first_student(w[0]), 1
            squares = self.df + self.distance[:, None] + noise[:, 0] ** 2
            scale = np.sqrt(squares / special.chdtri(self.df + self.k + 1, w[-1]))
        for i in range(start, self.m):
            shift, tilt = (self.unit[:, None, i, :i] @ noise[:, :i])[:, 0], self.tilt[:, i, None]
            low, high = ((end[:, i, None] - shift) / scale - tilt for end in (self.low, self.high))
            z, log_mass = truncated_quantile(low, high, w[i], 1 - w[i])
            noise[:, i] = (z + tilt) * scale
            log_weight += log_mass - tilt * z
        return noise, scale, log_weight

    def _first_student(self, w: Array) -> Array:
        df = self.df + self.k
        scale = np.sqrt((self.df + self.distance[:, None]) / df)
        low, high = (end[:, :1] / scale for end in (self.low, self.high))
        return np.clip(truncated_quantile(low, high, w, 1 - w, df)[0] * scale, -LARGEST, LARGEST)

    def _tilt(self) -> Array:
        """The shift of each proposal. Any value is valid; this one is the most efficient.

        With L = `unit`, Botev's saddle point has the shift (L' - I) psi, where psi is the mean of
        a standard normal truncated to the intervals less (L L' - I) psi. Newton's method finds it.
        """
        if self.m == 1:
            return np.zeros(self.low.shape)
        low, high, eye = self.low, self.high, np.eye(self.m)
        if self.df < math.inf:
            first = self._first_student(np.full((1, 1), 0.5))
            scale = np.sqrt((self.df + self.distance[:, None] + first**2) / (self.df + self.k + 1))
            low, high = low / scale, high / scale
        coupling, psi = self.unit @ self.unit.transpose(0, 2, 1) - eye, np.zeros(low.shape)
        for _ in range(_TILT_STEPS):
            shift = np.einsum("rab,rb->ra", coupling, psi)
            _, mean, variance = normal_moments(low - shift, high - shift)
            jacobian = eye + (1 - variance)[:, :, None] * coupling
            psi += np.linalg.solve(jacobian, (mean - psi)[:, :, None])[:, :, 0]
        return np.nan_to_num(np.einsum("rba,rb->ra", self.unit - eye, psi), posinf=0, neginf=0)

    def _on_own_scale(self, z: Array) -> Array:
        if self.df == math.inf:
            return z
        is_finite = np.isfinite(z)
        x = _student.from_normal(np.where(is_finite, z, 0.0), self.df)
        return np.where(is_finite, np.clip(x, -LARGEST, LARGEST), z)

    def _normal_scores(self, x: Array) -> Array:
        if self.df == math.inf:
            return x
        return np.copysign(special.ndtri_exp(_student.log_tail(x, self.df)), x)


def truncated_groups(
    copula: Elliptical, lower: Array, upper: Array, observed: Array, depth: int = _N_POINTS
) -> Iterator[tuple[Array, TruncatedRows]]:
    """The rows that have an interval, in groups, given the (d, n) normal scores of the cells' ends.

    `depth` is the number of values that the caller needs for each cell.
    """
    dim, df = len(lower), copula._given().get("df", math.inf)
    matrix, n_intervals = copula.correlation_matrix(dim), (observed & (lower < upper)).sum(axis=0)
    keys = np.where(n_intervals > 0, n_intervals * (dim + 1) + observed.sum(axis=0), 0)
    for key in np.unique(keys[keys > 0]):
        members = np.flatnonzero(keys == key)
        for block in row_blocks(len(members), max(1, _ENTRIES // (dim * max(dim, depth)))):
            rows = members[block]
            yield rows, TruncatedRows(matrix, df, lower[:, rows], upper[:, rows], observed[:, rows])


class EllipticalGivenCells(GivenCells):
    """Draws inside the intervals by tilted proposals, in any number of columns."""

    copula: Elliptical

    def draw_known(self, rng: np.random.Generator) -> Uniforms:
        if len(self.known.U.columns) < 2 or not self.known.intervals:
            return super().draw_known(rng)
        lower, upper = normal_ends(self.known)
        copula, z = cast("Elliptical", self.copula._select(range(len(lower)))), lower.copy()
        with np.errstate(all="ignore"):
            for rows, group in truncated_groups(copula, lower, upper, np.ones(z.shape, bool), 1):
                z[group.order[:, group.k :], rows[:, None]] = group.draws(rng)
        return Uniforms(normal=np.clip(z, lower, upper))


def _interpolate(levels: Array, knots: Array, values: Array) -> Array:
    """Straight lines through (..., g) rising knots and values, and beyond them: (levels, ...)."""
    right = np.clip((knots[..., None, :] < levels[:, None]).sum(axis=-1), 1, knots.shape[-1] - 1)
    x0, x1, y0, y1 = (np.take_along_axis(a, right - k, -1) for a in (knots, values) for k in (1, 0))
    return np.moveaxis(y0 + (levels - x0) * (y1 - y0) / np.maximum(x1 - x0, 1e-3), -1, 0)
