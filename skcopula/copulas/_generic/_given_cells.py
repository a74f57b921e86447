"""A copula's later columns given its first ones, each of which is a point or an interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..._families._observations import Intervals, Observations
from ..._families._uniforms import Uniforms, between
from ...numerics._arrays import Array, mask_patterns, open_uniform
from ._numeric_rosenblatt import rising_root

if TYPE_CHECKING:
    from .._base import Copula

NARROW = 1e-7
"""An interval whose ends' normal scores differ by less is drawn as its midpoint."""
_PROPOSALS_A_COLUMN = 16
_MAX_PROPOSALS = 48


class GivenCells:
    """The law of the other columns given the first k, for each of n rows without holes.

    This class serves any copula. A family with a better way overrides `Copula._given_cells`.
    """

    def __init__(self, copula: Copula, known: Observations) -> None:
        intervals = {j: cells for j, cells in known.intervals.items() if cells.mask.any()}
        self.copula, self.known = copula, Observations(known.U, None, intervals)

    @property
    def has_fast_quantile(self) -> bool:
        """Whether `quantile` costs about as much as a density, so that it may be called freely."""
        return not self.known.intervals

    def cdf(self, U: Uniforms) -> Uniforms:
        """The CDF of column k, which is the copula's last, at (n,) uniforms."""
        if not self.known.intervals:
            joined = Uniforms.stack([*self.known.U.columns, U])
            return self.copula._rotated_rosenblatt(joined).columns[-1]
        return self._inside(self._logit_cdf, U)

    def quantile(self, W: Uniforms) -> Uniforms:
        """The inverse of `cdf`."""
        if self.has_fast_quantile:
            return self.copula._rotated_inverse_rosenblatt(
                Uniforms.stack([W]), self.known.U
            ).columns[0]

        def solve(law: GivenCells, W: Uniforms) -> Array:
            def excess(logit: Array, rows: Array) -> Array:
                return law.rows(rows).cdf(Uniforms.from_logit(logit)).logit - W.logit[rows]

            return rising_root(excess, W.logit)

        return self._inside(solve, W)

    def draw(self, n_free: int, rng: np.random.Generator, W: Uniforms | None = None) -> Uniforms:
        """(n_free, n) draws of the other columns. W, if given, holds quasi-random drivers."""
        W = Uniforms(open_uniform(rng, (n_free, self.known.U.shape[1]))) if W is None else W
        return self.copula._rotated_inverse_rosenblatt(W, self.draw_known(rng))

    def draw_known(self, rng: np.random.Generator) -> Uniforms:
        """The (k, n) known cells as points: each interval is replaced by a draw inside it.

        With one interval in a row the draw is exact. With more, it is the end of an independence
        Metropolis chain whose proposals draw one interval after another (Geweke, 1991).
        """
        known = self.known
        if not known.intervals:
            return known.U
        lower, upper = normal_ends(known)
        z = known.U.normal.copy()
        for is_interval, rows in mask_patterns(lower < upper):
            if is_interval.any():
                part = known.rows(rows)
                # The narrowest interval first: the later ones then weigh the least.
                wide = np.flatnonzero(is_interval).tolist()
                wide.sort(key=lambda j: part.intervals[j].log_widths.mean())
                order = [*np.flatnonzero(~is_interval).tolist(), *wide]
                z[np.ix_(np.array(wide), rows)] = self._draw_pattern(
                    part.select(order), order, len(wide), rng
                )
        return Uniforms(normal=np.clip(z, lower, upper))

    def rows(self, rows: Array) -> GivenCells:
        """The law in some rows."""
        return self.copula._given_cells(self.known.rows(rows))

    def _inside(self, logits: Callable[[GivenCells, Uniforms], Array], U: Uniforms) -> Uniforms:
        """Apply a map of the unit interval onto itself, which keeps 0 and 1."""
        result, inner = U.logit.copy(), np.flatnonzero(np.isfinite(U.logit))
        if len(inner):
            with np.errstate(all="ignore"):
                result[inner] = logits(self.rows(inner), U.rows(inner))
        return Uniforms.from_logit(result)

    @staticmethod
    def _logit_cdf(law: GivenCells, U: Uniforms) -> Array:
        """log P(cells, below u) - log P(cells, above u), which keeps the digits of both tails."""
        (k, n), logs = law.known.U.shape, []
        for ends in (Uniforms(np.zeros(n)), U), (U, Uniforms(np.ones(n))):
            side = Intervals(np.ones(n, bool), *ends)
            joined = Uniforms.stack([*law.known.U.columns, side.midpoints])
            logs.append(
                law.copula._rotated_log_density(joined, None, {**law.known.intervals, k: side})
            )
        return U.logit + logs[0] - logs[1]  # The density is divided by the widths u and 1 - u.

    def _draw_pattern(
        self, cells: Observations, order: list[int], count: int, rng: np.random.Generator
    ) -> Array:
        """The normal scores of a draw inside the last `count` columns, which are intervals."""
        first, n = len(order) - count, cells.U.shape[1]
        parts = {k: self.copula._select(order[: k + 1]) for k in range(max(first, 1), len(order))}

        def propose() -> tuple[Array, Array]:
            points, log_weight = list(cells.U.columns[:first]), np.zeros(n)
            for k in range(first, len(order)):
                ends, W = cells.intervals[k][1:], Uniforms(open_uniform(rng, (n,)))
                if not points:
                    points.append(between(*ends, W))
                    continue
                law = parts[k]._given_cells(Observations(Uniforms.stack(points)))
                lower, upper = (law.cdf(end) for end in ends)
                points.append(law.quantile(between(lower, upper, W)))
                log_weight += Intervals(np.ones(n, bool), lower, upper).log_widths
            return np.array([U.normal for U in points[first:]]), log_weight

        return metropolis(propose, min(1 + _PROPOSALS_A_COLUMN * (count - 1), _MAX_PROPOSALS), rng)


def normal_ends(observations: Observations) -> tuple[Array, Array]:
    """The (d, n) normal scores of every cell's ends; equal at a point or a narrow interval."""
    lower, upper = observations.U.normal.copy(), observations.U.normal.copy()
    for j, cells in observations.intervals.items():
        with np.errstate(invalid="ignore"):
            is_wide = cells.mask & (cells.upper.normal - cells.lower.normal > NARROW)
        lower[j, is_wide] = cells.lower.normal[is_wide]
        upper[j, is_wide] = cells.upper.normal[is_wide]
    return lower, upper


def metropolis(
    propose: Callable[[], tuple[Array, Array]], n_proposals: int, rng: np.random.Generator
) -> Array:
    """The last states of one independence Metropolis chain a row.

    `propose` gives (m, n) independent proposals, and the logs of their n importance weights.
    """
    with np.errstate(all="ignore"):
        state, log_weight = propose()
        for _ in range(n_proposals - 1):
            other, other_weight = propose()
            threshold = log_weight - rng.standard_exponential(len(log_weight))
            moves = (other_weight > threshold) | np.isnan(log_weight)
            state[:, moves], log_weight[moves] = other[:, moves], other_weight[moves]
    return state
