"""The CDF and the quantiles of a sample, under the two rules for ties."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._families._observations import Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array
from ..numerics._ranks import midranks, tie_losses

_SLIVER = 1e-6  # The share of an atom's probability that is left to the values beside it.


def negligible_loss(size: float) -> float:
    """The sum of `tie_losses` up to which ties may stay points.

    Average ranks bias Kendall's tau in proportion to that sum, and its standard error falls as
    1 / sqrt(n). The constants come from benchmarks/margins.py.
    """
    return max(0.1 / math.sqrt(size), 0.001)


class AverageRanks:
    """The probabilities of a sample's distinct values, and the lines between them.

    Each value has its average rank over n + 1. For draws, a tie is an atom that spans all its
    ranks. Between two atoms only a sliver is left: draws miss it, yet the two maps remain each
    other's inverse.

    Attributes
    ----------
    wide : which distinct values a copula sees as intervals, or None if none.
    """

    wide: Array | None = None

    def __init__(self, distinct: Array, counts: Array) -> None:
        self.distinct, self.counts = distinct, counts

    def __getstate__(self) -> dict[str, Any]:
        return {"distinct": self.distinct, "counts": self.counts}

    @cached_property
    def size(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def is_atom(self) -> Array:
        """The ties; in a column where at least half of the values are tied, the rare ones too."""
        is_tied = self.counts >= 2
        return is_tied | (2 * is_tied.sum() >= len(is_tied))

    @cached_property
    def spans(self) -> Array:
        """Each value's lowest, highest and own probability, of shape (3, k)."""
        ranks = midranks(self.counts)
        half_width = self.is_atom * self.counts * ((1 - _SLIVER) / 2)
        return np.array([ranks - half_width, ranks + half_width, ranks]) / (self.size + 1)

    def cdf(self, x: Array) -> Array:
        """P(X <= x), but half a rank from 0 or 1 beyond the range."""
        return self._interpolate(x, self.spans[2])[0]

    def below(self, x: Array) -> Array:
        """P(X < x), likewise."""
        return self.cdf(x)

    def quantile(self, u: Array) -> Array:
        return np.interp(u, self.spans[:2].T.ravel(), np.repeat(self.distinct, 2))

    def observe(self, x: Array) -> tuple[Uniforms, Intervals | None]:
        """What a copula sees of any values: points or midpoints, and the intervals of wide ties."""
        u, index = self._interpolate(x, self.spans[2])
        return self.with_intervals(u, index, x == self.distinct[index])

    def with_intervals(
        self, u: Array, index: Array, is_known: Array | bool = True
    ) -> tuple[Uniforms, Intervals | None]:
        """`observe`, given the average ranks `u` and each value's position in `distinct`."""
        if self.wide is None or not (mask := self.wide[index] & is_known).any():
            return Uniforms(u), None
        lower, upper = (np.where(mask, end[index], u) for end in self.spans[:2])
        return Uniforms((lower + upper) / 2), Intervals(mask, Uniforms(lower), Uniforms(upper))

    def _interpolate(self, x: Array, own: Array) -> tuple[Array, Array]:
        """Probabilities that are `own` at the sample's values, and the next value's position."""
        values, (first, last, _) = self.distinct, self.spans
        above = np.minimum(np.searchsorted(values, x), len(values) - 1)
        below = np.maximum(above - 1, 0)
        with np.errstate(all="ignore"):
            share = (x - values[below]) / (values[above] - values[below])
            between = last[below] + share * (first[above] - last[below])
        u, half_rank = np.where(x == values[above], own[above], between), 0.5 / (self.size + 1)
        u[x < values[0]], u[x > values[-1]] = half_rank, 1 - half_rank
        u[x == -np.inf], u[x == np.inf] = 0.0, 1.0
        return u, above


class TiedRanks(AverageRanks):
    """A tie spans P(X < x) to P(X <= x) of the sample, as a level of `Ordinal` does.

    Any other value keeps its rank over n + 1, which lies between those two probabilities. If the
    sample holds whole numbers, the distribution is that of the interpolated one rounded up.
    """

    @cached_property
    def is_whole(self) -> bool:
        return all(bool((x == np.floor(x)).all()) for x in (self.distinct[:8], self.distinct))

    @cached_property
    def wide(self) -> Array | None:  # type: ignore[override]
        allowed = negligible_loss(self.size)
        # The losses sum to less than the largest share, so most columns are cleared at once.
        if self.counts.max() < max(2, allowed * self.size) or len(self.counts) < 2:
            return None
        # A value that occurs once loses as much at its rank, and stays a point nonetheless.
        losses = tie_losses(self.counts) * np.where(self.counts >= 2, 1 - 1 / self.counts, 0.0)
        if losses.sum() <= allowed:
            return None
        if self.is_atom.all():
            return self.is_atom
        rising = np.sort(losses)
        return losses >= rising[np.searchsorted(np.cumsum(rising), allowed / 2)] * (1 - 1e-9)

    @cached_property
    def spans(self) -> Array:
        points = midranks(self.counts) / (self.size + 1)
        if not self.is_atom.any():
            return np.broadcast_to(points, (3, len(points)))
        edges = np.concatenate([[0.0], np.cumsum(self.counts)])
        lower, upper = edges[:-1] / edges[-1], edges[1:] / edges[-1]
        # With weights below 1, a point could stray into the span of an atom beside it.
        kept = np.clip(
            points,
            np.maximum.accumulate(np.where(self.is_atom, upper, 0.0)),
            np.minimum.accumulate(np.where(self.is_atom, lower, 1.0)[::-1])[::-1],
        )
        return np.array([*np.where(self.is_atom, [lower, upper], kept), points])

    def cdf(self, x: Array) -> Array:
        return self._with_ends(np.floor(x) if self.is_whole else x, self.spans[1])

    def below(self, x: Array) -> Array:
        if self.is_whole:
            return self.cdf(np.ceil(x) - 1)
        return self._with_ends(x, self.spans[0])

    def quantile(self, u: Array) -> Array:
        if self.is_atom.any():
            # An atom's upper end belongs to it, also when u was rounded on its way.
            first, last = self.spans[0], self.spans[1] * (1 + 1e-15 * self.is_atom)
            knots = np.maximum.accumulate(np.column_stack([first, last]).ravel())
            x = np.interp(u, knots, np.repeat(self.distinct, 2))
        else:
            x = np.interp(u, self.spans[0], self.distinct)
        return np.ceil(x - 1e-7) + 0.0 if self.is_whole else x

    def _with_ends(self, x: Array, own: Array) -> Array:
        """The interpolated probabilities, with nothing beyond an atom that ends the sample."""
        u = self._interpolate(x, own)[0]
        if self.is_atom[0]:
            u[x < self.distinct[0]] = 0.0
        if self.is_atom[-1]:
            u[x > self.distinct[-1]] = 1.0
        return u
