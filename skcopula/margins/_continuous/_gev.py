"""The generalised extreme value margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, row_blocks, take, total, weighted
from ...numerics._newton import MAX_ITER, TOL, Optimum, Region, maximize
from .._base import Margin
from .._likelihood import MarginLikelihood
from .._statistics import COLLAPSED, either, quantiles
from ._extremes import (
    NEAR_ZERO,
    SHAPE,
    TOUCHING,
    EndpointLikelihood,
    expanded,
    lowest_tau,
    matching_tau,
    mean_log_jacobian,
    off_zero,
    reduced,
    reduced_derivatives,
    warped_terms,
)
from ._hazard import dlogit_dlog_hazard, from_log_hazard, to_log_hazard
from ._weibull import relative_gamma_variance

_GUMBEL_MEDIAN = -math.log(math.log(2))


class GEV(Margin):
    """The generalised extreme value distribution.

    P(X <= x) = exp(-(1 + shape z) ** (-1 / shape)), with z = (x - loc) / scale.

    Parameters
    ----------
    shape : float, optional
        Positive for a heavy tail, 0 for the Gumbel, negative for an upper end: the negative of
        SciPy's `c`. Estimates are at least -1. None, for any parameter, means that it is
        estimated.
    loc : float, optional
        The quantile at 1 / e.
    scale : float, optional
        Above 0.

    Examples
    --------
    >>> from skcopula.margins import GEV
    >>> round(GEV(0.1, 0, 1).isf(0.01), 3)
    5.841
    """

    name = "gev"
    aliases = ("generalized_extreme_value", "generalised_extreme_value")
    parameters = (SHAPE, Parameter("loc"), Parameter("scale", 0))
    _location, _spread = "loc", "scale"

    def __init__(
        self, shape: float | None = None, loc: float | None = None, scale: float | None = None
    ) -> None:
        self.shape = shape
        self.loc = loc
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _GEVLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        lowest, anchor, upper_quartile, highest = quantiles(x, weights, [0, 1 / math.e, 0.75, 1])
        shape, loc = either(self.shape, 0.0), either(self.loc, anchor)
        # The extremes must lie well inside the support, where the density has not vanished.
        least, most = expanded(-2.5, shape), expanded(3.0, shape) if shape < 0 else math.inf
        if self.scale is None:
            rough = (upper_quartile - anchor) / expanded(1.25, shape)
            scale = max(rough, (lowest - loc) / least, (highest - loc) / most)
            return shape, loc, scale or (highest - lowest) or abs(loc) or 1.0
        if self.loc is None:
            loc = max(min(loc, lowest - self.scale * least), highest - self.scale * most)
        elif self.shape is None and lowest < loc - 30 * self.scale:
            shape = -0.5 * self.scale / max(highest - loc, self.scale)
        return shape, loc, self.scale

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return {"scale": (_least_gap(x), math.inf)}

    def _support(self, shape: Value, loc: Value, scale: Value) -> tuple[Value, Value]:
        end = loc - np.divide(scale, shape)
        return np.where(shape > 0, end, -np.inf), np.where(shape < 0, end, np.inf)

    def _log_density(self, x: Array, shape: Value, loc: Value, scale: Value) -> Array:
        s = reduced((x - loc) / scale, shape)
        return _from_reduced(s, np.exp(-s), shape, scale)

    def _log_density_at_end(self, x: Array, shape: Value, loc: Value, scale: Value) -> Array:
        return np.where(shape == -1, -np.log(scale), np.full(x.shape, -(1 + shape) * np.inf))

    def _derivatives(self, x: Array, shape: Value, loc: Value, scale: Value) -> RowDerivatives:
        z = (x - loc) / scale
        s, in_z, first, second = reduced_derivatives(z, shape)
        hazard = np.exp(-s)
        in_s = hazard - (1 + shape)
        # The derivatives of the log-density in z, in z twice, and in z and the shape.
        dl_dz = in_s * in_z
        d2l_dz2 = -(hazard + shape * in_s) * in_z * in_z
        mixed = -(1 + hazard * first + z * dl_dz) * in_z
        scale_term = dl_dz + z * d2l_dz2
        shape_loc, shape_scale, loc_scale = -mixed / scale, -mixed * z, scale_term / scale
        return RowDerivatives(
            _from_reduced(s, hazard, shape, scale),
            [in_s * first - s, -dl_dz / scale, -1 - z * dl_dz],
            [
                [in_s * second - (2 + hazard * first) * first, shape_loc, shape_scale],
                [shape_loc, d2l_dz2 / scale / scale, loc_scale],
                [shape_scale, loc_scale, z * scale_term],
            ],
        )

    def _uniforms(self, x: Array, shape: Value, loc: Value, scale: Value) -> Uniforms:
        return from_log_hazard(-reduced((x - loc) / scale, shape)).flip()

    def _quantile(self, U: Uniforms, shape: Value, loc: Value, scale: Value) -> Array:
        return loc + scale * expanded(-to_log_hazard(U.flip()), shape)

    def _logit_jacobian(
        self, x: Array, U: Uniforms, shape: Value, loc: Value, scale: Value
    ) -> Sequence[Array]:
        z = (x - loc) / scale
        _, in_z, first, _ = reduced_derivatives(z, shape)
        in_s = dlogit_dlog_hazard(-U.log_u)
        dlogit_dz = -in_s * in_z
        return [in_s * first, dlogit_dz / scale, dlogit_dz * z]

    def _mean(self, shape: Value, loc: Value, scale: Value) -> Value:
        # (Gamma(1 - shape) - 1) / shape, through s = log Gamma(1 - shape) / shape.
        series = np.polyval(
            [*(special.zeta(k) / k for k in range(5, 1, -1)), np.euler_gamma], shape
        )
        s = np.where(np.abs(shape) < 1e-3, series, special.gammaln(1 - shape) / shape)
        return np.where(shape < 1, loc + scale * expanded(s, shape), np.inf)

    def _variance(self, shape: Value, loc: Value, scale: Value) -> Value:
        finite = np.square(scale * special.gamma(1 - shape)) * relative_gamma_variance(-shape)
        return np.where(shape < 0.5, finite, np.inf) + 0 * loc

    def _tail_indices(self, shape: Value, loc: Value, scale: Value) -> tuple[Value, Value]:
        with np.errstate(divide="ignore"):
            return math.inf, 1 / np.abs(np.maximum(shape, 0.0))

    def _advice(self, name: str, end: str) -> str:
        return COLLAPSED if name == "scale" else TOUCHING


def _from_reduced(s: Array, hazard: Array, shape: Value, scale: Value) -> Array:
    return np.where(np.isfinite(s), -(1 + shape) * s - hazard - np.log(scale), -np.inf)


def _least_gap(x: Array) -> float:
    """A length so far below the lowest values' spacing that only a collapse resolves it."""
    lowest = x.min()
    following = np.where(x > lowest, x, np.inf).min()
    spacing = following - lowest if following < np.inf else abs(lowest) or 1.0
    return max(1e-6 * spacing, 16 * np.spacing(abs(lowest)))


class _GumbelProfile:
    """The likelihood of s = a + d w as a Gumbel variable, in (tau, log d), with the best a."""

    def __init__(self, y: Array, weights: Array | None, size: float) -> None:
        self.y, self.weights, self.size = y, weights, size
        self.blocks = row_blocks(len(y))

    def __call__(self, t: Array) -> tuple[float, Array, Array]:
        tau, d = off_zero(t[0]), np.exp(t[1])
        # The best a is log mean exp(-d w), so its derivatives are moments under those weights.
        means, tilted = np.zeros(4), np.zeros((3, 4))
        for b in self.blocks:
            rows, weights = warped_terms(self.y[b], tau), take(self.weights, b)
            means += total(rows, weights)
            tilted += (rows[:3] * weighted(np.exp(-d * rows[1]), weights)) @ rows.T
        means /= self.size
        value, in_tau, curvature = mean_log_jacobian(tau, means)
        value += t[1] - d * means[1] - np.log(tilted[0, 0] / self.size)
        tilted /= tilted[0, 0]
        _, in_log_d, first, second = d * (tilted[0] - means)
        covariance = d * d * (tilted[1:, 1:3] - tilted[1:, :1] * tilted[0, 1:3])
        cross = first - covariance[0, 1]
        return (
            self.size * value,
            self.size * np.array([in_tau + first, 1 + in_log_d]),
            self.size
            * np.array(
                [
                    [curvature + second - covariance[1, 1], cross],
                    [cross, in_log_d - covariance[0, 0]],
                ]
            ),
        )

    def point(self, tau: float) -> Array:
        """This tau, with the d that gives s the Gumbel's variance."""
        w = warped_terms(self.y, tau)[1]
        variance = average(np.square(w - average(w, self.weights)), self.weights)
        return np.array([tau, np.log(math.pi**2 / 6 / variance) / 2])

    def values(self, t: Array) -> tuple[float, float, float]:
        """The shape, location and scale of y."""
        tau, d = off_zero(t[0]), np.exp(t[1])
        a = np.log(average(np.exp(-d * warped_terms(self.y, tau)[1]), self.weights))
        shape = tau / d
        scale = shape * np.exp(-shape * a) / math.expm1(tau)
        return shape, -scale * expanded(a, shape), scale


class _GEVLikelihood(EndpointLikelihood):
    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        shape = self.family._given()["shape"]
        if shape is not None and len(self.parameters) == 2:
            # A shrinking scale gains 1 on each lowest value, and loses 1 / shape on each other.
            tied = total(self.x == self.x.min(), self.weights)
            if shape * tied > self.size - tied:
                with np.errstate(all="ignore"):
                    return self.collapsed(self.optimum_at(self.start()))
        return super().maximize(start, max_iter, tol)

    def collapsed(self, stand_in: Optimum) -> Optimum:
        """The result when a spike on the lowest value has any likelihood."""
        at_bound = np.array([parameter.name == "scale" for parameter in self.parameters])
        return Optimum(stand_in.x, stand_in.value, at_bound, stand_in.n_iter, regularised=True)

    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        lowest, n = self.x.min(), self.size
        width, least_log_scale = self.x.max() - lowest, self.region.lower[2]
        if width == 0:
            return self.optimum_at(np.array([0.0, lowest, least_log_scale]))
        y = (self.x - lowest) / width
        profile = _GumbelProfile(y, self.weights, n)

        def result(t: Array) -> Optimum:
            shape, loc, scale = profile.values(t)
            t = np.array([shape, lowest + width * loc, np.log(width * scale)])
            return self.optimum_at(t, found.n_iter, found.converged)

        last = min(max(np.log(width) - least_log_scale, 1.0), 700.0)
        region = Region(np.array([lowest_tau(n), -50.0]), np.array([last, 50.0]))
        low, high = -math.log(math.log(2 * n + 2)), math.log(2 * n + 2)
        median = float(quantiles(y, self.weights, 0.5))
        tau = matching_tau(median, (_GUMBEL_MEDIAN - low) / (high - low))
        start = profile.point(min(max(tau, -0.7 * (high - low)), last / 2))
        found = maximize(profile, start, region, n, max_iter, tol)

        if found.x[0] <= max(region.lower[0], -np.exp(found.x[1])):
            optimum = self.touching(-1.0, found.n_iter)
        else:
            optimum = result(found.x)
        collapses = found.x[0] >= last or optimum.regularised or not math.isfinite(optimum.value)
        if not collapses and total(y == 0, self.weights) >= max(2, n / 20):
            # Beside many ties a local maximum means little if the spike is already far higher.
            spike = profile(profile.point(last))[0] - n * (1 + np.log(width))
            collapses = spike > optimum.value
        # The Gumbel, at a tau of 0, stands in for a spike.
        return self.collapsed(result(profile.point(NEAR_ZERO))) if collapses else optimum

    def advice(self, t: Array, position: int) -> str:
        return TOUCHING if self.free.values(t)[0] <= -1 else COLLAPSED

    def ending_at(self, end: float, shape: float) -> Optimum:
        given = self.family._given()
        if given["loc"] is None:
            # The distances from the end are then Weibull, with a shape of -1 / shape.
            longest = end - self.x.min()
            mean_power = average(((end - self.x) / longest) ** (-1 / shape), self.weights)
            scale = either(given["scale"], -shape * longest * mean_power**-shape)
            loc = end + scale / shape
        else:
            loc, scale = given["loc"], shape * (given["loc"] - end)
        t = self.free.working([shape, loc, scale])
        value, at_bound = float(total(self.log_density(t), self.weights)), np.ones(len(t), bool)
        if given["loc"] is not None or given["scale"] is not None:
            return Optimum(t, value, at_bound)
        at_bound[-1] = False  # The scale stays free, and the location follows it.
        return Optimum(
            t, value, at_bound, basis=np.array([[0.0], [scale / shape], [1.0]])[-len(t) :]
        )
