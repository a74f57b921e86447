"""What the GEV, GPD and Lomax margins share.

Each makes s = log(1 + shape z) / shape a standard Gumbel or exponential variable. With the data
scaled to 0 <= y <= 1, s is linear in w = log(1 + (e^tau - 1) y) / tau, where tau is the log of the
ratio of the extremes' distances from the support's end. Every tau is feasible, so a search over
it never meets the edge of the support, which lies at an infinite tau.
"""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from scipy import special

from ..._families._parameter import Parameter
from ...numerics._arrays import Array, Value, row_blocks, take, total
from ...numerics._newton import MAX_ITER, TOL, Optimum, Region, maximize
from .._likelihood import ProfileLikelihood
from .._statistics import quantiles, touching_gap

SHAPE = Parameter("shape", search=(-1, math.inf), degenerate="neither")
"""Below -1 the density has a pole at the upper end, and the likelihood no maximum."""
TOUCHING = (
    "The values end so abruptly that the upper end of the support touches the largest one. "
    "Use 'empirical' for this column, or 'beta' after scaling it to 0 to 1."
)
NEAR_ZERO = 1e-6
"""The least |tau| at which w is evaluated: its derivatives cancel nearer to zero."""

_ORDERS = np.arange(8, 1, -1)
_SERIES = (-1.0) ** _ORDERS * _ORDERS * (_ORDERS - 1) / (_ORDERS + 1)
_TAUS = np.sinh(np.linspace(-3.5, 7, 41))


def reduced(z: Array, shape: Value) -> Array:
    """s = log(1 + shape z) / shape: z at a shape of 0, and infinite outside the support."""
    shape = _nonzero(shape)
    return np.log1p(np.maximum(shape * z, -1.0)) / shape


def expanded(s: Value, shape: Value) -> Value:
    """The inverse of `reduced`."""
    shape = _nonzero(shape)
    return np.expm1(shape * s) / shape


def reduced_derivatives(z: Array, shape: Value) -> tuple[Array, Array, Array, Array]:
    """s, its derivative in z, and its first two derivatives in the shape."""
    s, y = reduced(z, shape), shape * z
    in_z = 1 / (1 + y)
    z_ds_dz = z * in_z
    first = (z_ds_dz - s) / _nonzero(shape)
    second = -(z_ds_dz * z_ds_dz + 2 * first) / _nonzero(shape)
    small = np.abs(y) < 0.005  # The two differences cancel there.
    if small.any():
        y, z = y[small], z[small]
        series = np.polyval(_SERIES, y)
        second[small] = z * z * z * series
        first[small] = -(z * z * y * series + np.square(z_ds_dz[small])) / 2
    return s, in_z, first, second


def _nonzero(shape: Value) -> Value:
    return shape + (np.abs(shape) < 1e-30) * 2e-30


def off_zero(tau: float) -> float:
    return math.copysign(max(abs(tau), NEAR_ZERO), tau)


def warped_terms(y: Array, tau: float) -> Array:
    """1, w and the first two derivatives of w in tau, as the rows of a (4, n) array."""
    rows, grown = np.empty((4, len(y))), y * math.exp(tau)
    base = (1 - y) + grown
    share = grown / base
    rows[0] = 1.0
    rows[1] = (np.log(base) if tau < -1 else np.log1p(y * math.expm1(tau))) / tau
    rows[2] = (share - rows[1]) / tau
    rows[3] = (share * (1 - share) - 2 * rows[2]) / tau
    return rows


def mean_log_jacobian(tau: float, means: Array) -> tuple[float, float, float]:
    """The mean of log(dw / dy) and its two derivatives in tau, from the means of `warped_terms`."""
    _, w, first, second = means.tolist()
    odds = 1 / math.expm1(tau)
    return (
        -math.log(tau * odds) - tau * w,
        1 + odds - 1 / tau - w - tau * first,
        1 / tau**2 - odds * (1 + odds) - 2 * first - tau * second,
    )


def matching_tau(y_median: float, w_median: float) -> float:
    """Roughly the tau that takes the median of y to the median that w should have."""
    logits = np.log(np.expm1(_TAUS * w_median) / (np.exp(_TAUS) - np.exp(_TAUS * w_median)))
    return off_zero(float(np.interp(-special.logit(y_median), -logits, _TAUS)))


def lowest_tau(size: float) -> float:
    """A tau at which the support's end is far nearer to the data than any estimate puts it."""
    return math.log(1e-5 / size)


def fit_pareto(
    x: Array, weights: Array | None, size: float, lowest: float, max_iter: int, tol: float
) -> tuple[float, float, Optimum]:
    """The GPD's shape and scale, and the search over tau >= lowest that found them."""
    largest = x.max()
    y, blocks = x / largest, row_blocks(len(x))

    def means(tau: float) -> Array:
        return (
            np.sum([total(warped_terms(y[b], tau), take(weights, b)) for b in blocks], axis=0)
            / size
        )

    def profile(t: Array) -> tuple[float, Array, Array]:
        tau = off_zero(t[0])
        found = means(tau)
        value, slope, curvature = mean_log_jacobian(tau, found)
        rate = found[2] / found[1]
        return (
            size * (value - np.log(found[1])),
            np.array([size * (slope - rate)]),
            np.array([[size * (curvature - found[3] / found[1] + rate * rate)]]),
        )

    median = float(quantiles(y, weights, 0.5))
    region = Region(np.array([lowest]), np.array([700.0]))
    start = matching_tau(median, math.log(2) / math.log(2 * size + 2))
    best = maximize(profile, np.array([start]), region, size, max_iter, tol)
    # A cluster of tiny values makes a second peak, with a scale of their size.
    typical = total(np.log(y), weights) / size
    if size < 30 or typical < math.log(median) - 1.5:
        other = maximize(profile, np.array([1 - math.log(y.min())]), region, size, max_iter, tol)
        if other.value > best.value + 1e-6 and not other.at_bound[0]:
            best = other
    tau = off_zero(best.x[0])
    shape = tau * means(tau)[1]
    return shape, largest * shape / math.expm1(tau), best


class EndpointLikelihood(ProfileLikelihood):
    """A likelihood whose upper end, loc - scale / shape, may run into the largest value."""

    @abstractmethod
    def ending_at(self, end: float, shape: float) -> Optimum:
        """The best fit with this shape and this upper end, which are held."""

    def touching(self, shape: float, n_iter: int) -> Optimum:
        """The fit whose support ends just above the data, so that every logit is finite."""
        optimum = self.ending_at(self.x.max() + touching_gap(self.x, self.size), shape)
        optimum.n_iter = n_iter
        # An end that rests on a heap of ties, as in a capped column, is a collapse on them.
        ties = total(self.x == self.x.max(), self.weights)
        optimum.regularised = bool(ties >= max(4, self.size / 20))
        return optimum

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        optimum = super().maximize(start, max_iter, tol)
        names = {parameter.name for parameter in self.parameters}
        if len(names) == len(self.family.parameters) or names <= {"shape"}:
            return optimum
        with np.errstate(all="ignore"):
            values = self.free.values(optimum.x)
            if values[0] > -0.999:
                return optimum
            room = self.family._support(*values)[1] - self.x.max()
            if optimum.converged and room > touching_gap(self.x, self.size):
                return optimum
            touching = self.touching(-1.0 if "shape" in names else values[0], optimum.n_iter)
            return touching if math.isfinite(touching.value) else optimum
