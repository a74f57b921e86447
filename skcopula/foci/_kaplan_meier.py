"""The nonparametric estimate of a focus whose columns have censored values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._families._observations import Bounds
from ..numerics._arrays import Array, average
from ..numerics._ranks import Ranks

if TYPE_CHECKING:
    from ._base import Focus

_N_PLACEMENTS = 16


def censored_estimate(
    focus: Focus, X: Array, weights: Array, bounds: Mapping[int, Bounds]
) -> tuple[float, Array] | None:
    """The statistic and its influence function, or None if the data do not determine it.

    Censoring may not matter, as for a quantile below every limit. Otherwise one column may be
    censored, on one side and independently of the values. Its exact rows then stand in for the
    censored ones, with the weights of Kaplan and Meier (1958).
    """
    X = _clipped(X, bounds, {c: X[:, c] for c in bounds})
    if _is_determined(focus, X, weights, bounds):
        return focus._statistic(X, weights), focus._influence(X, weights)
    (c, (lower, upper)), *others = bounds.items()
    if others or not (side := censored_side(bounds[c])):
        return None
    is_censored, times = lower < upper, lower if side > 0 else -upper
    # No row lies beyond the last censored ones to stand in for them, so they must not matter.
    is_last = is_censored & (times == times.max())
    is_censored &= ~is_last
    censoring = Censoring(np.where(is_last, np.inf, times), is_censored, weights)
    exact = ~is_censored
    shares = weights[exact] / censoring.survival[exact]
    if not _is_determined(focus, X[exact], shares, {c: bounds[c].rows(exact)}):
        return None
    effects = np.zeros(len(X))
    effects[exact] = focus._influence(X[exact], shares)
    effects[exact] -= average(effects[exact], shares)
    return focus._statistic(X[exact], shares), censoring.influence(effects)


def censored_side(bounds: Bounds) -> int:
    """1 if all censoring is on the right, -1 if on the left, and otherwise 0."""
    is_censored = bounds.lower < bounds.upper
    is_right, is_left = (np.isinf(end[is_censored]).all() for end in (bounds.upper, bounds.lower))
    return 1 if is_right else -int(is_left)


class Censoring:
    """The Kaplan-Meier estimate G of the chance to be still uncensored.

    Attributes
    ----------
    survival : G just before each row's time. Of equal times, the exact ones come first.
    """

    def __init__(self, times: Array, is_censored: Array, weights: Array) -> None:
        ranks = Ranks(times, weights)
        self._index, self._is_censored, self._weights = ranks.index, is_censored, weights
        self._times = ranks.distinct
        censored = np.bincount(ranks.index, weights * is_censored)[:-1]
        self._beyond = _sums_beyond(ranks.counts)
        self._at_risk = self._beyond + censored
        self._before = np.cumprod(np.append(1.0, self._beyond / self._at_risk))
        self.survival = self._before[ranks.index]

    def draw_limits(self, rng: np.random.Generator) -> Array:
        """Each row's limit: its own if it is censored, and else a draw from G beyond its time."""
        last = self._index == len(self._times) - 1
        after = np.append(self._before[1:], self._before[-1] * np.mean(~self._is_censored[last]))
        drawn = np.searchsorted(-after, -self.survival * (1 - rng.random(len(last))), "right")
        return np.append(self._times, np.inf)[np.where(self._is_censored, self._index, drawn)]

    def influence(self, effects: Array) -> Array:
        """The derivative of sum_k w_k effects_k / G_k in each row's weight (Stute, 1995)."""
        terms = effects / self.survival
        later = _sums_beyond(np.bincount(self._index, self._weights * terms))
        # A row is in the numerator of each earlier factor of G, and in its denominator; if it is
        # censored, then also in the denominator of the factor at its own time.
        earlier = np.append(0.0, np.cumsum(later / self._at_risk - later / self._beyond))
        own = np.append(later / self._at_risk, 0.0)
        return terms + earlier[self._index] + self._is_censored * own[self._index]


def _sums_beyond(terms: Array) -> Array:
    """For each entry but the last, the sum of those after it."""
    return np.cumsum(terms[:0:-1])[::-1]


def _is_determined(focus: Focus, X: Array, weights: Array, bounds: Mapping[int, Bounds]) -> bool:
    """Whether the statistic stays the same as the censored values move within their intervals."""
    rng, value = np.random.default_rng(0), focus._statistic(X, weights)
    for attempt in range(_N_PLACEMENTS):
        wanted = {}
        for c in bounds:
            span = np.ptp(X[:, c]) + np.abs(X[:, c]).max()
            ends = np.array([X[:, c].min() - 1e3 * span, X[:, c].max() + 1e3 * span])
            anywhere = np.where(
                rng.random(len(X)) < 0.5, *(rng.choice(x, len(X)) for x in (X[:, c], ends))
            )
            wanted[c] = ends[attempt] if attempt < 2 else anywhere
        moved = focus._statistic(_clipped(X, bounds, wanted), weights)
        if not abs(moved - value) <= 1e-12 * abs(value):
            return False
    return True


def _clipped(X: Array, bounds: Mapping[int, Bounds], wanted: Mapping[int, Array]) -> Array:
    """X with each censored value as near to the wanted one as (lower, upper] allows."""
    X = X.copy()
    for c, (lower, upper) in bounds.items():
        X[:, c] = np.minimum(np.maximum(wanted[c], np.nextafter(lower, np.inf)), upper)
    return X
