"""Margins fitted to the rows that a copula explains, and the normal scores that they give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._families._uniforms import Uniforms
from ..margins._base import Margin
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array
from ..numerics._newton import Optimum
from ..numerics._ranks import Ranks, midranks

MAX_SCORE = 1e100
"""Stands for an infinite score, so that a weight of zero times its square is zero."""
NODES, NODE_WEIGHTS = special.roots_hermitenorm(12)
NODE_WEIGHTS /= NODE_WEIGHTS.sum()
_MAD = 1 / float(special.ndtri(0.75))
_MAX_MODE_LOSS = 0.5


def normal_scores(margin: Margin, x: Array) -> Array:
    """The scores of any values under a fitted margin."""
    return np.clip(margin._evaluate(x)[1].normal, -MAX_SCORE, MAX_SCORE)


class RankScale(NamedTuple):
    """The uniform of every distinct training value, and the scores' slopes beyond both ends."""

    values: Array
    u: Array
    widths: tuple[float, float]
    """The change of value that adds 1 to a score, below and above the training range."""

    def uniforms(self, x: Array, margin: Margin) -> Array:
        u = np.interp(x, self.values, self.u)
        beyond = (x < self.values[0]) | (x > self.values[-1])
        u[beyond] = margin._evaluate(x[beyond])[1].u
        return u

    def scores(self, x: Array) -> Array:
        below = np.minimum(x - self.values[0], 0) / self.widths[0]
        above = np.maximum(x - self.values[-1], 0) / self.widths[1]
        inside = special.ndtri(np.interp(x, self.values, self.u))
        return np.clip(inside + below + above, -MAX_SCORE, MAX_SCORE)


class RowWeights(NamedTuple):
    """Each row's weight: exp(-gamma distances / 2) if it is `kept`, and otherwise 0."""

    kept: Array
    distances: Array | None = None
    gamma: float = 0.0


@dataclass(frozen=True)
class ColumnFit:
    """A column's margin, fitted with some row weights.

    `likelihood` holds the kept rows and then, if the weights have a gamma, those filled in.
    """

    z: Array
    row_weights: RowWeights
    likelihood: MarginLikelihood | None = None
    optimum: Optimum | None = None

    def shift(self, other: ColumnFit) -> float:
        """The largest difference between the two fits' scores of a kept row."""
        return (
            0.0 if other is self else float(np.abs(self.z - other.z)[self.row_weights.kept].max())
        )


class Column:
    """A column whose margin has nothing to estimate."""

    ranks: Ranks | None = None
    is_parametric = False

    def __init__(self, family: Margin, x: Array) -> None:
        self.family, self.x = family, x
        self._outliers: Array | None = None

    @staticmethod
    def of(family: Margin, x: Array) -> Column:
        """The kind of column that the family needs."""
        likelihood = family._likelihood(x, None)
        if likelihood.ranks is not None:
            return RankColumn(family, x, likelihood.ranks)
        return (ParametricColumn if len(likelihood.parameters) else Column)(family, x)

    def ignoring_ties_of(self, outliers: Array) -> Column:
        """The same column, which ties among these rows do not make discrete."""
        column = Column.of(self.family, self.x)
        column._outliers = outliers
        return column

    @cached_property
    def tie_loss(self) -> float:
        """The share of the normal scores' variance that ties remove."""
        counts, n = self._counts, int(self._counts.sum())
        if len(counts) == n:
            return 0.0
        untied = special.ndtri(np.arange(1, n + 1) / (n + 1))
        tied = special.ndtri(midranks(counts) / (n + 1))
        return max(float(1 - (counts @ tied**2) / (untied @ untied)), 0.0)

    @property
    def tie_variance(self) -> float:
        """What to add to the variance of a discrete column's scores; 0 for any other column.

        The likelihood makes up for a small `tie_loss` by itself, but takes a large one for strong
        dependence. The square leaves the first alone, and keeps the variance above 3/4. One value
        that holds most rows counts as such a loss too, since the weights gather on it.
        """
        lost = max(self.tie_loss, self._mode_loss)
        return lost**2 if lost > 0.05 else 0.0

    def tie_influence(self) -> Array:
        """The influence function of a `tie_variance` that is not 0, at each row."""
        counted = np.ones(len(self.x), dtype=bool) if self._outliers is None else ~self._outliers
        ranks, influence = Ranks(self.x[counted]), np.zeros(len(self.x))
        if self.tie_loss >= self._mode_loss:
            z = special.ndtri(ranks.u)
            through_ranks = ranks.influence(2 * z * math.sqrt(2 * math.pi) * np.exp(z * z / 2))
            lost = (self.tie_loss - 1) * (z * z + through_ranks) / np.mean(z * z)
        else:
            is_commonest = ranks.index == ranks.counts.argmax()
            lost = 2.0 * is_commonest * (self._mode_loss < _MAX_MODE_LOSS)
        influence[counted] = (lost - lost.mean()) / counted.mean()
        return 2 * math.sqrt(self.tie_variance) * influence

    def first_scores(self) -> Array:
        """Scores, up to location and scale, that outliers cannot distort."""
        return self._scores

    def fit(self, row_weights: RowWeights, previous: ColumnFit | None = None) -> ColumnFit:
        return previous or ColumnFit(self._scores, row_weights)

    def first_fit(self, inliers: Array) -> ColumnFit:
        """The fit to the rows that a high-breakdown estimate trusts."""
        return self.fit(RowWeights(inliers))

    def fixed_point(self, row_weights: RowWeights) -> ColumnFit:
        """The fit to which fixed row weights lead."""
        fit = self.fit(row_weights)
        for _ in range(200):
            previous, fit = fit, self.fit(row_weights, fit)
            if fit.shift(previous) < 1e-7:
                break
        return fit

    def margin(self, fit: ColumnFit) -> Margin:
        """The fitted family."""
        return self.family._with({})

    def scale(self, fit: ColumnFit) -> RankScale | None:
        """What gives new values their scores, if the margin alone does not."""
        return None

    @cached_property
    def _counts(self) -> Array:
        if self._outliers is not None:
            return Ranks(self.x[~self._outliers]).counts
        return (self.ranks or Ranks(self.x)).counts

    @property
    def _mode_loss(self) -> float:
        """The loss of variance charged when one value holds over 35% of the rows."""
        commonest = float(self._counts.max() / self._counts.sum())
        return min(2 * commonest - 0.7, _MAX_MODE_LOSS) if self.tie_loss else 0.0

    @cached_property
    def _scores(self) -> Array:
        return normal_scores(self.family, self.x)


class RankColumn(Column):
    """Ranks within the kept rows. Any other value lies half a rank from its kept neighbours.

    Beyond the kept range the k-th value has 1/k of that half rank left in its tail. Were they all
    level with the first, many outliers would together keep enough weight to turn a weak fit.
    """

    ranks: Ranks

    def __init__(self, family: Margin, x: Array, ranks: Ranks) -> None:
        super().__init__(family, x)
        self.ranks = ranks

    def fit(self, row_weights: RowWeights, previous: ColumnFit | None = None) -> ColumnFit:
        if previous is not None and np.array_equal(row_weights.kept, previous.row_weights.kept):
            return previous
        if row_weights.kept.all():
            return ColumnFit(self._scores, row_weights)
        return ColumnFit(
            special.ndtri(self._table(row_weights.kept)[1])[self.ranks.index], row_weights
        )

    def margin(self, fit: ColumnFit) -> Margin:
        counts = self._table(fit.row_weights.kept)[0]
        likelihood = self.family._likelihood(self.ranks.distinct[counts > 0], counts[counts > 0])
        return likelihood.fitted(np.empty(0))

    def scale(self, fit: ColumnFit) -> RankScale:
        counts, u = self._table(fit.row_weights.kept)
        if np.count_nonzero(counts) < 2:
            counts = self.ranks.counts
        values, levels = self.ranks.distinct[counts > 0], u[counts > 0]
        # Each tail goes on as it runs over its last unit of score, or else as the whole column.
        z = special.ndtri(levels)
        low = min(max(int(np.searchsorted(z, z[0] + 1)), 1), len(z) - 1)
        high = max(min(int(np.searchsorted(z, z[-1] - 1)) - 1, len(z) - 2), 0)
        widths = [(values[b] - values[a]) / (z[b] - z[a]) for a, b in ((0, low), (high, -1))]
        return RankScale(self.ranks.distinct, u, (float(widths[0]), float(widths[1])))

    def _table(self, kept: Array) -> tuple[Array, Array]:
        """For each distinct value, its count among the kept rows and its uniform."""
        every = self.ranks.counts
        counts = every - np.bincount(self.ranks.index[~kept], minlength=len(every))
        u, occurs = midranks(counts) / (counts.sum() + 1), counts > 0
        low, high = int(occurs.argmax()), len(u) - int(occurs[::-1].argmax())
        u[:low] /= midranks(every[:low][::-1])[::-1]
        u[high:] = 1 - (1 - u[high:]) / midranks(every[high:])
        return counts, u

    @cached_property
    def _scores(self) -> Array:
        return special.ndtri(self.ranks.u)


class ParametricColumn(Column):
    """A family fitted with the copula's own weights, exp(-gamma q / 2).

    At the model those weights thin the margin's tails by exp(-gamma z^2 / 2). A few rows at the
    previous fit's quantiles fill that loss in, so the fixed point is consistent for any family.
    """

    is_parametric = True

    def first_scores(self) -> Array:
        lower, upper = self.family.domain
        y = self.x
        if math.isfinite(lower) or math.isfinite(upper):
            # A logarithm for each finite end carries the domain to the whole line.
            gaps = ((1, y - lower), (-1, upper - y))
            logs = [s * np.log(np.maximum(g, 1e-300)) for s, g in gaps if np.isfinite(g[0])]
            y = np.sum(logs, axis=0)
        centre, scale = location_and_scale(y)
        return np.clip((y - centre) / (scale or 1.0), -1e6, 1e6)

    def first_fit(self, inliers: Array) -> ColumnFit:
        # Logarithms hide large outliers. A tail that is cut too short grows back in later fits.
        centre, scale = location_and_scale(self.x[inliers])
        return self.fit(RowWeights(inliers & (np.abs(self.x - centre) <= 4 * scale)))

    def fit(self, row_weights: RowWeights, previous: ColumnFit | None = None) -> ColumnFit:
        if self.tie_variance:
            # Weights would shrink the margin of a discrete column onto its commonest value.
            if previous is not None:
                return previous
            row_weights = RowWeights(np.ones(len(self.x), dtype=bool))
        x, weights, start = self.x[row_weights.kept], None, None
        if previous is not None and row_weights.distances is not None:
            assert previous.optimum is not None
            weights = np.exp(-row_weights.gamma / 2 * row_weights.distances[row_weights.kept])
            weights /= weights.mean()
            fill = len(x) * fill_weights(row_weights.gamma)
            x = np.concatenate([x, self._quantiles(self.margin(previous))])
            weights, start = np.concatenate([weights, fill]), previous.optimum.x
        likelihood = self.family._likelihood(x, weights)
        if start is not None and not math.isfinite(likelihood.log_density(start).sum()):
            start = None
        optimum = likelihood.maximize(start, tol=1e-13)
        z = normal_scores(likelihood.fitted(optimum.x), self.x)
        return ColumnFit(z, row_weights, likelihood, optimum)

    def margin(self, fit: ColumnFit) -> Margin:
        assert fit.likelihood is not None and fit.optimum is not None
        return fit.likelihood.fitted(fit.optimum.x)

    def _quantiles(self, margin: Margin) -> Array:
        lower, upper = self.family.domain
        inside = np.nextafter(lower, upper), np.nextafter(upper, lower)
        return np.clip(margin._inverse(Uniforms(normal=NODES)), *inside)


def tie_variances(columns: Sequence[Column]) -> Array | None:
    """Each column's `tie_variance`, or None if none is discrete."""
    variances = np.array([column.tie_variance for column in columns])
    return variances if variances.any() else None


def fill_weights(gamma: float) -> Array:
    """The weight at each node that the rows' weights remove, per unit of weight that is left."""
    return math.sqrt(1 + gamma) * NODE_WEIGHTS * -np.expm1(-gamma / 2 * NODES**2)


def location_and_scale(x: Array) -> tuple[float, float]:
    """The median, and the scale of the values within 3 scaled median deviations of it.

    Both are consistent at the normal. If half of the values tie, all count in the scale.
    """
    centre = float(np.median(x))
    gaps = np.abs(x - centre)
    unit = _MAD * float(np.median(gaps))
    if unit == 0:
        unit = float(gaps.max())
        return centre, unit and unit * float(np.std((x - centre) / unit))
    near = gaps[gaps <= 3 * unit] / unit
    kept_variance = special.chdtr(3, 9) / special.chdtr(1, 9)
    return centre, unit * math.sqrt(float(near @ near) / len(near) / kept_variance)
