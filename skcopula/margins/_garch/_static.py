"""The static margins of one step of a GARCH series: mean + sd z. Both may differ by row."""

from __future__ import annotations

import math

import numpy as np

from ..._families._observations import Bounds, Intervals
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._base import Margin
from .._continuous._normal import Normal
from .._continuous._student import Student
from .._empirical import Empirical
from ._innovations import Innovations, SkewedInnovations

_ROUNDING = 1e-10
_SKEWED = SkewedInnovations()
_LOC_SCALE = Parameter("loc"), Parameter("scale", 0)


def scaled(innovations: Innovations, shape: Array, mean: Value, sd: Value) -> Margin:
    """The margin of mean + sd z, for parametric innovations z."""
    if isinstance(innovations, SkewedInnovations):
        return SkewedStudent(*shape.tolist())._with({"loc": mean, "scale": sd})
    if len(shape):
        df = float(shape[0])
        return Student(df=df)._with({"loc": mean, "scale": sd * math.sqrt(1 - 2 / df)})
    return Normal()._with({"loc": mean, "scale": sd})


def scaled_residuals(residuals: Empirical, mean: Value, sd: Value) -> Margin:
    """The margin of mean + sd z, for z among the residuals."""
    if np.ndim(mean):
        return ScaledResiduals(residuals, mean, sd)
    return Empirical(mean + sd * residuals.values)


class SkewedStudent(Margin):
    """Hansen's (1994) skewed t distribution, with the mean `loc` and standard deviation `scale`."""

    name = "skewt"
    parameters = (*_SKEWED.parameters, *_LOC_SCALE)

    def __init__(
        self,
        df: float | None = None,
        skew: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
    ) -> None:
        self.df = df
        self.skew = skew
        self.loc = loc
        self.scale = scale
        self._check()

    def _log_density(self, x: Array, *values: Value) -> Array:
        *shape, loc, scale = values
        return _SKEWED.log_density((x - loc) / scale, np.array(shape)) - np.log(scale)

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        *shape, loc, scale = values
        return _SKEWED.uniforms((x - loc) / scale, np.array(shape))

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        *shape, loc, scale = values
        return loc + scale * _SKEWED.quantile(U, np.array(shape))

    def _mean(self, *values: Value) -> Value:
        return values[2]

    def _variance(self, *values: Value) -> Value:
        return values[3] ** 2

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        return values[0], values[0]


class ScaledResiduals(Margin):
    """loc + scale z, where z has an empirical margin. Like that, it has no density."""

    name = "empirical"
    parameters = _LOC_SCALE
    _has_density = False

    def __init__(self, residuals: Empirical, loc: Value, scale: Value) -> None:
        self.residuals = residuals
        self.loc = loc
        self.scale = scale

    def _observe(
        self, x: Array, bounds: Bounds | None = None
    ) -> tuple[Array, Uniforms, Intervals | None]:
        # Ranks jump at a tie and at the ends, so rounding must not move a residual off itself.
        z, known = (x - self.loc) / self.scale, self.residuals._sample.distinct
        nearest = known.take(np.searchsorted(known, z - _ROUNDING), mode="clip")
        return self.residuals._observe(
            np.where(np.abs(z - nearest) <= _ROUNDING, nearest, z), bounds
        )

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return self._observe(x)[:2]

    def _log_density(self, x: Array, *values: Value) -> Array:
        return np.zeros(x.shape)

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        return self.residuals._transform((x - values[0]) / values[1])

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        return values[0] + values[1] * self.residuals._inverse(U)

    def _mean(self, *values: Value) -> Value:
        return values[0]

    def _variance(self, *values: Value) -> Value:
        return values[1] ** 2
