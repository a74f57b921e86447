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

from ..._families._observations import Intervals, Observations
from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, mask_patterns, row_blocks
from ...numerics._correlation import invert_root
from .._base import Copula
from .._elliptical._base import Elliptical
from .._elliptical._given_intervals import TruncatedRows, truncated_groups
from ._given_cells import GivenCells

_ENTRIES = 2**18  # The most entries in the temporaries of one group.
_LARGEST_LOG = 100.0
_KNOTS = np.array([-5, -3.5, -2.4, -1.5, -0.7, 0, 0.7, 1.5, 2.4, 3.5, 5])


class Completion:
    """For any copula, by conditioning on each pattern's observed columns.

    Every row must have an observed and a missing value. `z` holds the points and the intervals'
    midpoints, and 0 where a value is missing. `ends` holds the cells' lower and upper ends, which
    are equal at a point; it is None if all cells are points.
    """

    def __init__(
        self, copula: Copula, z: Array, observed: Array, ends: tuple[Array, Array] | None = None
    ) -> None:
        self.copula, self.z, self.observed, self.ends = copula, z, observed, ends

    def quantiles(self, levels: Array) -> Array:
        """Each missing value's own quantiles at these normal scores, of shape (levels, cells).

        The cells are in the order of ``z[~observed]``.
        """
        cells = np.cumsum(~self.observed).reshape(self.z.shape) - 1
        result = np.empty((len(levels), cells[-1, -1] + 1))
        for rows, missing, scores in self._all_quantiles(levels):
            result[:, cells[missing, rows]] = scores
        return result

    def draws(self, rng: np.random.Generator) -> Array:
        """One joint draw of each row's missing values, in the order of ``z[~observed]``."""
        result = np.empty(self.z.shape)
        for rows, missing, scores in self._all_draws(rng):
            result[missing, rows] = scores
        return result[~self.observed]

    def _all_quantiles(self, levels: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Groups of rows (r,), their missing columns (m, r), and the scores (levels, m, r)."""
        for rows, known, missing in self._groups(len(levels)):
            yield rows, missing, self._quantiles(rows, known, missing, levels)

    def _all_draws(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
        """The same with the scores (m, r) of one draw."""
        for rows, known, missing in self._groups(1):
            yield rows, missing, self._draws(rows, known, missing, rng)

    @property
    def _members(self) -> Array:
        """The rows that `_groups` covers."""
        return np.arange(self.z.shape[1])

    @property
    def _mixes_patterns(self) -> bool:
        """Whether rows need only miss equally many columns to be taken together."""
        return self.copula._is_exchangeable and len(set(self.copula._flips(len(self.z)))) == 1

    def _groups(self, depth: int) -> Iterator[tuple[Array, Array, Array]]:
        """Rows, and for each its observed and its missing columns: (r,), (k, r) and (d - k, r)."""
        dim, counts, members = len(self.z), self.observed.sum(axis=0), self._members
        if self._mixes_patterns:
            groups = [members[counts[members] == count] for count in np.unique(counts[members])]
        else:
            groups = [members[rows] for _, rows in mask_patterns(self.observed[:, members])]
        for rows in groups:
            k = counts[rows[0]]
            for block in row_blocks(len(rows), max(1, _ENTRIES // (dim * max(depth, dim - k)))):
                order = np.argsort(~self.observed[:, rows[block]], axis=0, kind="stable")
                yield rows[block], order[:k], order[k:]

    def _given(self, rows: Array, known: Array, others: list[int]) -> GivenCells:
        """The law of some other columns given the (k, r) known ones."""
        intervals = {}
        if self.ends is not None:
            for k, (lower, upper) in enumerate(zip(*(end[known, rows] for end in self.ends))):
                intervals[k] = Intervals(
                    lower < upper, Uniforms(normal=lower), Uniforms(normal=upper)
                )
        cells = Observations(Uniforms(normal=self.z[known, rows]), None, intervals)
        return self.copula._select([*known[:, 0].tolist(), *others])._given_cells(cells)

    def _quantiles(self, rows: Array, known: Array, missing: Array, levels: Array) -> Array:
        # Under exchangeability all the missing values of a row have one distribution.
        targets = missing[: 1 if self._mixes_patterns else None, 0].tolist()
        return np.stack([_quantiles(self._given(rows, known, [j]), levels) for j in targets], 1)

    def _draws(self, rows: Array, known: Array, missing: Array, rng: np.random.Generator) -> Array:
        W = Uniforms(normal=rng.standard_normal(missing.shape))
        return self._given(rows, known, missing[:, 0].tolist()).draw(len(missing), rng, W).normal


def _quantiles(law: GivenCells, levels: Array) -> Array:
    """(levels, r) normal scores. Where each costs a root, most are interpolated from a few."""
    n = law.known.U.shape[1]
    knots = levels if law.has_fast_quantile or len(levels) <= len(_KNOTS) else _KNOTS
    repeated = law.rows(np.tile(np.arange(n), len(knots))) if len(knots) > 1 else law
    scores = repeated.quantile(Uniforms(normal=knots.repeat(n))).normal.reshape(len(knots), n)
    if knots is levels:
        return scores
    from scipy.interpolate import PchipInterpolator  # It would slow `import skcopula`.

    inner = np.clip(levels, knots[0], knots[-1])
    secants = (np.diff(scores, axis=0) / np.diff(knots)[:, None])[np.where(levels > 0, -1, 0)]
    return PchipInterpolator(knots, scores)(inner) + (levels - inner)[:, None] * secants


class EllipticalCompletion(Completion):
    """From the precision matrix K, with one small solve for each row.

    Given k values at the squared distance q, the others are Student with df + k degrees of
    freedom, the centre -K_mm^-1 K_mo x, and the scatter K_mm^-1 (df + q) / (df + k). Rows with
    intervals go to `TruncatedRows`.
    """

    _mixes_patterns = True

    copula: Elliptical

    def __init__(
        self, copula: Elliptical, z: Array, observed: Array, ends: tuple[Array, Array] | None = None
    ) -> None:
        super().__init__(copula, z, observed, ends)
        self.df = copula._given().get("df", math.inf)
        self.whiten = invert_root(np.linalg.cholesky(copula.correlation_matrix(len(z))))
        self.precision = self.whiten.T @ self.whiten
        # Each row is held in units of exp(shift), since Student's quantiles can overflow.
        self.x, self.shift = z, np.zeros(z.shape[1])
        if self.df < math.inf:
            stretch = _student.log_stretch(z, self.df)[0]
            self.shift = np.maximum(stretch.max(axis=0) - _LARGEST_LOG, 0.0)
            self.x = z * np.exp(stretch - self.shift)

    @property
    def _members(self) -> Array:
        if self.ends is None:
            return super()._members
        return np.flatnonzero((self.ends[0] == self.ends[1]).all(axis=0))

    def _all_quantiles(self, levels: Array) -> Iterator[tuple[Array, Array, Array]]:
        yield from super()._all_quantiles(levels)
        for rows, group in self._truncated():
            missing = group.order[:, group.k + group.m :].T
            yield rows, missing, group.quantiles(levels).swapaxes(1, 2)

    def _all_draws(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array, Array]]:
        yield from super()._all_draws(rng)
        for rows, group in self._truncated():
            yield rows, group.order[:, group.k + group.m :].T, group.draws(rng)[:, group.m :].T

    def _truncated(self) -> Iterator[tuple[Array, TruncatedRows]]:
        if self.ends is not None:
            yield from truncated_groups(self.copula, *self.ends, self.observed)

    def _law(self, rows: Array, missing: Array) -> tuple[Array, Array, Array]:
        """The centres (m, r), the matrices K_mm^-1 (r, m, m), and the scales (r,)."""
        x, own = self.x[:, rows], np.arange(len(rows))
        scatter = np.linalg.inv(self.precision[missing.T[:, :, None], missing.T[:, None, :]])
        centre = -np.einsum("rab,br->ar", scatter, (self.precision @ x)[missing, own])
        if self.df == math.inf:
            return centre, scatter, np.ones(len(rows))
        x[missing, own] = centre  # The completed row is as far out as its observed part.
        distance = np.square(self.whiten @ x).sum(axis=0)
        squares = self.df * np.exp(-2 * self.shift[rows]) + distance
        return centre, scatter, np.sqrt(squares / (self.df + len(x) - len(missing)))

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
def completion(
    copula: Copula, z: Array, observed: Array, ends: tuple[Array, Array] | None = None
) -> Completion:
    """The quickest completion that the family has."""
    return Completion(copula, z, observed, ends)


completion.register(Elliptical, EllipticalCompletion)
