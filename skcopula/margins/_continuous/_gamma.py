"""The gamma margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, weighted
from ...numerics._newton import Optimum
from ...numerics._scalar_newton import maximize_scalar
from .._base import Margin
from .._defaults import at, corrected
from .._likelihood import MarginLikelihood, ProfileLikelihood
from .._statistics import centre, either, resolution
from ._incomplete import dlog_gamma_cdf_dlog_shape, gamma_constant, gamma_uniforms, log_gamma_kernel

_MAX_SHAPE = 1e10  # The information matrix has a condition number of about 8 times the shape.
_MOST_SUMMED = 300
_STEP = 2e-4  # In log shape, at a constant mean: the logits then change at a rate near 1.


class Gamma(Margin):
    """The gamma distribution, with a density proportional to x ** (shape - 1) exp(-x / scale).

    Parameters
    ----------
    shape, scale : float, optional
        Both above 0; the mean is their product. None means that the value is estimated.

    Examples
    --------
    >>> from skcopula.margins import Gamma
    >>> Gamma(2, 3).mean(), Gamma(2, 3).var()
    (6.0, 18.0)
    """

    name = "gamma"
    parameters = (
        Parameter("shape", 0, search=(0, _MAX_SHAPE), degenerate="lower"),
        Parameter("scale", 0),
    )
    domain = (0.0, math.inf)
    _location, _spread = "scale", "shape"

    def __init__(self, shape: float | None = None, scale: float | None = None) -> None:
        self.shape = shape
        self.scale = scale
        self._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _GammaLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        if self.scale is not None:
            digamma = average(np.log(x / self.scale), weights)  # Inverted as by Minka (2000).
            rough = np.exp(digamma) + 0.5 if digamma > -2.22 else -1 / (digamma + np.euler_gamma)
            return either(self.shape, rough), self.scale
        mean, gap = _statistics(x, weights)
        shape = either(self.shape, _rough_shape(gap))
        return shape, mean / shape

    def _component_limits(self, x: Array) -> dict[str, tuple[float, float]]:
        return {"shape": (0, min(resolution(np.log(x)) ** -2, _MAX_SHAPE))}

    def _log_density(self, x: Array, shape: Value, scale: Value) -> Array:
        return log_gamma_kernel(shape, x / scale) - np.log(x)

    def _log_density_at_end(self, x: Array, shape: Value, scale: Value) -> Array:
        return special.xlogy(shape - 1, x) - np.log(scale)

    def _derivatives(self, x: Array, shape: Value, scale: Value) -> RowDerivatives:
        constant, slope, curvature = gamma_constant(shape)
        z = x / scale
        logs, excess = shape * np.log(z / shape), z - shape
        cross = np.full(z.shape, -shape)
        return RowDerivatives(
            logs - excess + constant - np.log(x),
            [logs + slope, excess],
            [[logs + (curvature - shape), cross], [cross, -z]],
        )

    def _uniforms(self, x: Array, shape: Value, scale: Value) -> Uniforms:
        return gamma_uniforms(shape, x / scale)

    def _quantile(self, U: Uniforms, shape: Value, scale: Value) -> Array:
        z, high = np.empty(U.shape), U.u > 0.9
        z[~high] = special.gammaincinv(*at([shape, U.u], ~high))
        z[high] = special.gammainccinv(*at([shape, U.v], high))
        return corrected(self, scale * z, U, (shape, scale))

    def _logit_jacobian(self, x: Array, U: Uniforms, shape: Value, scale: Value) -> Sequence[Array]:
        z = x / scale
        in_scale = -np.exp(log_gamma_kernel(shape, z) - U.log_u - U.log_v)
        # The series is exact and quick, but long for a large shape, and loses digits as u nears 1.
        if np.ndim(shape) or shape > _MOST_SUMMED:
            return [_difference(shape, z) + in_scale, in_scale]
        far = U.v < 1e-5
        in_shape = dlog_gamma_cdf_dlog_shape(shape, np.where(far, shape, z)) / np.maximum(U.v, 1e-5)
        if far.any():
            in_shape[far] = _difference(shape, z[far]) + in_scale[far]
        return [in_shape, in_scale]

    def _mean(self, shape: Value, scale: Value) -> Value:
        return shape * scale

    def _variance(self, shape: Value, scale: Value) -> Value:
        return shape * scale * scale

    def _advice(self, name: str, end: str) -> str:
        return "The values vary very little about their mean. Use 'normal' for this column."


def _neighbours(shape: Value, z: Array) -> list[Array]:
    """The logits at a slightly higher and lower shape, with the mean unchanged."""
    factors = math.exp(_STEP), math.exp(-_STEP)
    return [gamma_uniforms(shape * factor, z * factor).logit for factor in factors]


def _difference(shape: Value, z: Array) -> Array:
    """The logit's derivative in log shape, with the mean unchanged."""
    above, below = _neighbours(shape, z)
    return (above - below) / (2 * _STEP)


def _statistics(x: Array, weights: Array | None) -> tuple[float, float]:
    """The mean, and log(mean x) - mean(log x): all that the likelihood needs of the data."""
    mean = centre(x, weights)
    ratio = x / mean
    return mean, average(ratio - 1 - np.log(ratio), weights)


def _rough_shape(gap: float) -> float:
    """The estimate to within 1.5% (Minka 2002)."""
    gap = max(gap, 0.1 / _MAX_SHAPE)
    return min((3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap), _MAX_SHAPE)


class _GammaLikelihood(ProfileLikelihood):
    """Searches over the shape alone, with no further pass over the data."""

    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        mean, gap = _statistics(self.x, self.weights)

        def profile(t: Array) -> tuple[float, Array, Array]:
            shape = np.exp(t[0])
            value, slope, curvature = (term - shape * gap for term in gamma_constant(shape))
            return value, np.array([slope]), np.array([[curvature]])

        start = math.log(_rough_shape(gap))
        found = maximize_scalar(profile, start, self.parameters[0].box, 1.0, max_iter, tol)
        t = np.array([found.x[0], np.log(mean) - found.x[0]])
        optimum = self.optimum_at(t, found.n_iter, found.converged)
        optimum.regularised = bool(self.x.min() == self.x.max())
        return optimum

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        # In r, the log shape at a constant mean, and s, the log scale: only the second derivative
        # in r needs a difference, which saves nine of twelve incomplete gamma functions.
        shape, scale = self.free.values(t)
        z = self.x / scale
        U, (above, below) = gamma_uniforms(shape, z), _neighbours(shape, z)
        kernel, (constant, slope, _) = log_gamma_kernel(shape, z), gamma_constant(shape)
        in_r, in_s = (above - below) / (2 * _STEP), -np.exp(kernel - U.log_u - U.log_v)
        u_minus_v, dlogc_dlogit = U.u - U.v, weighted(dlogc_dlogit, self.weights)
        rr = dlogc_dlogit @ (above + below - 2 * U.logit) / _STEP**2
        rs = dlogc_dlogit @ (in_s * (kernel - constant + slope + u_minus_v * in_r))
        ss = dlogc_dlogit @ (in_s * (z - shape + u_minus_v * in_s))
        curvature = np.array([[rr + 2 * rs + ss, rs + ss], [rs + ss, ss]])
        return curvature[np.ix_(self.free.positions, self.free.positions)]
