"""A pair's likelihood from the plain formulas, to screen families with."""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from scipy import special

from ..._families._likelihood import FreeValues, Likelihood
from ..._families._observations import Observations
from ...numerics._arrays import Array, total
from ...numerics._newton import Region
from .._base import Copula
from .._intervals._cells import Cells, distinct_rows
from ._plain_formulas import LEAST_VALUE, plain_terms

_STEP = 2e-4
_FAR_LOGIT = 34.0
"""Beyond this, 1 - u rounds to nothing."""
_LEAST_MASS = 1e-11
"""Added to each cell's probability, which is a difference of numbers up to 1."""


class PlainRows:
    """A pair's rows, as the points at which a formula is evaluated.

    A row with an interval is a signed sum over its corners: of an h-function if its other cell is
    a point, and else of the CDF.
    """

    def __init__(self, observations: Observations) -> None:
        cells = Cells.of(observations, (False, False))
        is_interval = cells.is_interval
        self.has_far_points = bool((np.abs(cells.upper[~is_interval]) > _FAR_LOGIT).any())
        self.points = np.flatnonzero(~is_interval.any(axis=0))
        self.intervals = np.flatnonzero(is_interval.any(axis=0))
        self.log_widths = cells.log_widths[:, self.intervals].sum(axis=0)
        low, high = np.clip(cells.rows(self.intervals), -_FAR_LOGIT, _FAR_LOGIT)
        corners = np.hstack([high, [high[0], low[1]], [low[0], high[1]], low])
        first, labels = distinct_rows(list(corners))
        # Each corner's position among dC/du, dC/dv and C at the distinct corners.
        a, b = is_interval[:, self.intervals] * 1
        self.corners = labels.reshape(4, -1) + len(first) * (a + a * b)
        self.signs = np.array([np.ones(len(a)), -b, -a, a * b])
        logits = np.hstack([cells.upper[:, self.points], corners[:, first]])
        self.sides = special.expit([logits, -logits])


class PlainLikelihood(Likelihood[Copula]):
    """Its derivatives are differences, whose points are all evaluated in one pass.

    `starts` are k points from which a search may start, of shape (p, k).
    """

    def __init__(
        self, family: Copula, rows: PlainRows, weights: Array | None, starts: Array
    ) -> None:
        super().__init__(family, len(rows.points) + len(rows.intervals), weights)
        self.free, self.rows = FreeValues(family._parameters_in(2), family._given()), rows
        self.parameters, self._starts = self.free.parameters, starts
        self.u = np.array([rows.sides[int(f), [j]] for j, f in enumerate(family._flips(2))])

    @cached_property
    def region(self) -> Region:
        lower, upper = np.transpose([p.box for p in self.parameters])
        ends_at_zero = [p.lower == p.box[0] == 0 for p in self.parameters]
        return Region(np.where(ends_at_zero, LEAST_VALUE, lower), upper)

    def log_density(self, t: Array) -> Array:
        """Each row's; of shape (k, n) for a t of shape (p, k)."""
        rows, m = self.rows, len(self.rows.points)
        values = np.broadcast_arrays(*self.free.values(t.reshape(len(t), -1)))
        terms = plain_terms(self.family, self.u, values)
        result = terms.log_density
        if len(rows.intervals):
            at = np.hstack([*np.exp(terms.log_h[..., m:]), terms.cdf()[:, m:]])
            # A rotation only changes the sum's sign.
            masses = np.abs(np.einsum("kcn,cn->kn", at.take(rows.corners, axis=1), rows.signs))
            result = np.empty((len(at), self.n_rows))
            result[:, rows.points] = terms.log_density[:, :m]
            result[:, rows.intervals] = np.log(masses + _LEAST_MASS) - rows.log_widths
        return result.reshape(*t.shape[1:], -1)

    def is_precise(self, t: Array) -> bool:
        """False if a cell is so unlikely that `log_density` overstates it."""
        rows = self.rows
        if not len(rows.intervals):
            return True
        log_masses = self.log_density(t)[rows.intervals] + rows.log_widths
        return bool(log_masses.min() > np.log(10 * _LEAST_MASS))

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        stencil, to_gradient, to_hessian = _stencil(len(t))
        steps = np.where(t + 2 * _STEP > self.region.upper, -_STEP, _STEP)
        sums = total(self.log_density(t[:, None] + steps[:, None] * stencil), self.weights)
        changes = sums - sums[0]
        return sums[0], to_gradient @ changes / steps, to_hessian @ changes / np.outer(steps, steps)

    def start(self) -> Array:
        if self._starts.shape[1] == 1:
            return self._starts[:, 0]
        sums = total(self.log_density(self._starts), self.weights)
        return self._starts[:, np.nan_to_num(sums, nan=-np.inf).argmax()]

    def fitted(self, t: Array) -> Copula:
        return self.family._with(self.free.named(t))


@lru_cache(maxsize=3)
def _stencil(p: int) -> tuple[Array, Array, Array]:
    """Forward steps that fix a quadratic, and the maps from its values to its derivatives."""
    units = np.eye(p)
    points = np.array([np.zeros(p), *units, *2 * units, *map(sum, combinations(units, 2))])
    products = (points[:, :, None] * points[:, None] / 2).reshape(len(points), -1)
    solver = np.linalg.pinv(np.c_[np.ones(len(points)), points, products])
    return points.T, solver[1 : 1 + p], solver[1 + p :].reshape(p, p, -1)
