"""The generalised Pareto margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average, total
from ...numerics._newton import Optimum
from .._base import Margin
from .._likelihood import MarginLikelihood
from .._statistics import either, quantiles
from ._extremes import (
    SHAPE,
    TOUCHING,
    EndpointLikelihood,
    expanded,
    fit_pareto,
    lowest_tau,
    reduced,
    reduced_derivatives,
)


class GPD(Margin):
    """The generalised Pareto distribution: P(X > x) = (1 + shape y / scale) ** (-1 / shape).

    Here y = x - threshold is the excess, which is above 0.

    Parameters
    ----------
    shape : float, optional
        Positive for a heavy tail, 0 for the exponential, negative for an upper end. Estimates
        are at least -1. None, for any parameter, means that it is estimated.
    scale : float, optional
        Above 0.
    threshold : float, default=0
        The known value that all the data exceed. It is never estimated.

    Examples
    --------
    >>> from skcopula.margins import GPD
    >>> GPD(-0.5, 2).support()
    (0.0, 4.0)
    >>> GPD(0.5, 2, threshold=10).mean()
    14.0
    """

    name = "gpd"
    aliases = ("generalized_pareto", "generalised_pareto")
    parameters = (SHAPE, Parameter("scale", 0))
    _location = "scale"

    def __init__(
        self, shape: float | None = None, scale: float | None = None, threshold: float = 0
    ) -> None:
        self.shape = shape
        self.scale = scale
        self.threshold = threshold
        self._check()

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The open interval in which data must lie."""
        return float(self.threshold), math.inf

    @property
    def _title(self) -> str:
        return f"gpd(threshold={self.threshold:g})" if self.threshold else "gpd"

    def _check(self) -> None:
        if not isinstance(self.threshold, Real) or not math.isfinite(self.threshold):
            raise ValueError(f"GPD needs a finite threshold; got threshold={self.threshold!r}.")
        super()._check()

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _GPDLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        x = x - self.threshold
        median = float(quantiles(x, weights, 0.5))
        if self.scale is not None:
            rough = average(np.log1p(x / self.scale), weights) - 0.6  # 0 for the exponential.
            return either(self.shape, max(rough, 0.1)), self.scale
        shape = either(self.shape, 0.1)
        return shape, max(median / expanded(math.log(2), shape), -1.1 * shape * x.max())

    def _support(self, shape: Value, scale: Value) -> tuple[Value, Value]:
        length = np.where(shape < 0, np.divide(scale, -shape), np.inf)
        return float(self.threshold), self.threshold + length

    def _log_density(self, x: Array, shape: Value, scale: Value) -> Array:
        return _from_reduced(reduced((x - self.threshold) / scale, shape), shape, scale)

    def _log_density_at_end(self, x: Array, shape: Value, scale: Value) -> Array:
        return np.where(
            (x == self.threshold) | (shape == -1), -np.log(scale), -(1 + shape) * np.inf
        )

    def _derivatives(self, x: Array, shape: Value, scale: Value) -> RowDerivatives:
        z = (x - self.threshold) / scale
        s, in_z, first, second = reduced_derivatives(z, shape)
        z_ds_dz, power = z * in_z, 1 + shape
        cross = z_ds_dz * (1 - power * z_ds_dz)
        return RowDerivatives(
            _from_reduced(s, shape, scale),
            [-s - power * first, power * z_ds_dz - 1],
            [[-2 * first - power * second, cross], [cross, -power * z_ds_dz * in_z]],
        )

    def _uniforms(self, x: Array, shape: Value, scale: Value) -> Uniforms:
        return Uniforms(log_v=-reduced((x - self.threshold) / scale, shape))

    def _quantile(self, U: Uniforms, shape: Value, scale: Value) -> Array:
        return self.threshold + scale * expanded(-U.log_v, shape)

    def _logit_jacobian(self, x: Array, U: Uniforms, shape: Value, scale: Value) -> Sequence[Array]:
        z = (x - self.threshold) / scale
        _, in_z, first, _ = reduced_derivatives(z, shape)
        return [first / U.u, -z * in_z / U.u]

    def _mean(self, shape: Value, scale: Value) -> Value:
        return self.threshold + scale / np.maximum(1 - shape, 0.0)

    def _variance(self, shape: Value, scale: Value) -> Value:
        return np.square(scale / np.maximum(1 - shape, 0.0)) / np.maximum(1 - 2 * shape, 0.0)

    def _tail_indices(self, shape: Value, scale: Value) -> tuple[Value, Value]:
        with np.errstate(divide="ignore"):
            return math.inf, 1 / np.abs(np.maximum(shape, 0.0))

    def _advice(self, name: str, end: str) -> str:
        return TOUCHING


def _from_reduced(s: Array, shape: Value, scale: Value) -> Array:
    return np.where(s < np.inf, -(1 + shape) * s - np.log(scale), -np.inf)


class _GPDLikelihood(EndpointLikelihood):
    family: GPD

    def advice(self, t: Array, position: int) -> str:
        # A GPD's density is highest at its threshold, so a gap there shows a wrong threshold.
        least, median = quantiles(self.x, self.weights, [0.0, 0.5]) - self.family.threshold
        if least > median * min(0.5, 20 / self.size):
            return (
                "The values begin well above the threshold. If they are those that exceed some "
                "level, give it with GPD(threshold=...)."
            )
        return super().advice(t, position)

    def maximize_profile(self, max_iter: int, tol: float) -> Optimum:
        excess = self.x - self.family.threshold
        shape, scale, found = fit_pareto(
            excess, self.weights, self.size, lowest_tau(self.size), max_iter, tol
        )
        if shape <= -1 or found.x[0] <= lowest_tau(self.size):
            return self.touching(-1.0, found.n_iter)
        return self.optimum_at(np.array([shape, np.log(scale)]), found.n_iter, found.converged)

    def ending_at(self, end: float, shape: float) -> Optimum:
        t = self.free.working([shape, -shape * (end - self.family.threshold)])
        return Optimum(t, float(total(self.log_density(t), self.weights)), np.ones(len(t), bool))
