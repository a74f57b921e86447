"""Observations of points and intervals, built from the logits of their ends."""

import numpy as np

from skcopula._families._observations import Intervals, Observations
from skcopula.copulas import Uniforms


def observations(lower, upper, observed=None):
    """Equal ends are a point."""
    if observed is not None:
        lower, upper = np.where(observed, lower, 0.0), np.where(observed, upper, 0.0)
    intervals = {
        j: Intervals(low < high, Uniforms.from_logit(low), Uniforms.from_logit(high))
        for j, (low, high) in enumerate(zip(lower, upper))
        if (low < high).any()
    }
    columns = [
        intervals[j].midpoints if j in intervals else Uniforms.from_logit(high)
        for j, high in enumerate(upper)
    ]
    return Observations(Uniforms.stack(columns), observed, intervals)


def random_ends(dim, n, seed, points=0.3, shortest=1e-4):
    """Points, and intervals of all lengths, of which some reach 0 or 1."""
    rng = np.random.default_rng(seed)
    lower = rng.logistic(size=(dim, n))
    is_interval = rng.random((dim, n)) > points
    upper = lower + is_interval * 10 ** rng.uniform(np.log10(shortest), 0.5, (dim, n))
    side = rng.random((dim, n)) * is_interval
    return np.where(side > 0.8, -np.inf, lower), np.where((side > 0) & (side < 0.2), np.inf, upper)


def moved(lower, upper, end, step):
    """The ends after one of them takes a step; every column must have intervals."""
    (lower, upper), j = np.array([lower, upper]), end % len(lower)
    is_interval = lower[j] < upper[j]
    lower[j] += step * (is_interval if end > j else ~is_interval)
    upper[j] += step * (end == j)
    return lower, upper


def discretised(u, cuts):
    """The ends of (n, d) uniforms that are known only between each column's cuts, if it has any."""
    lower, upper = np.array([u.T, u.T])
    for j, own in enumerate(cuts):
        if own is not None:
            edges, level = np.r_[0, own, 1], np.searchsorted(own, u[:, j])
            lower[j], upper[j] = edges[level], edges[level + 1]
    with np.errstate(divide="ignore"):
        return tuple(np.log(p) - np.log1p(-p) for p in (lower, upper))
