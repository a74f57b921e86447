"""The sinh-arcsinh margin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from ...numerics._student_density import LOG_ROOT_TWO_PI
from .._base import Margin
from .._statistics import COLLAPSED, either, quantiles, resolution
from ._normal import normal_logit_jacobian

_SCORES = np.array([-2.0, -1.3, -0.65, 1e-9, 0.65, 1.3, 2.0])
_SKEWS, _TAILS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid(np.linspace(-1.5, 1.5, 13), np.geomspace(0.2, 1.8, 12))
)


class SinhArcsinh(Margin):
    """The sinh-arcsinh distribution of Jones and Pewsey (2009): skew and tail weight on the line.

    With y = (x - loc) / scale, sinh(tail asinh(y) - skew) is standard normal.

    Parameters
    ----------
    loc : float, optional
        The location. None, for any parameter, means that it is estimated.
    scale : float, optional
        Above 0.
    skew : float, optional
        Positive for a longer right tail, and 0 for symmetry. Estimates lie within 8 of 0.
    tail : float, optional
        Above 0. With no skew, 1 gives the normal, less gives heavier tails and more gives lighter
        ones. Estimates are at most 20.

    Examples
    --------
    >>> from skcopula.margins import SinhArcsinh
    >>> round(SinhArcsinh(0, 1, 0, 1).ppf(0.975), 2), round(SinhArcsinh(0, 1, 1, 1).ppf(0.975), 2)
    (1.96, 5.61)
    """

    name = "sinh_arcsinh"
    aliases = ("shash",)
    parameters = (
        Parameter("loc"),
        Parameter("scale", 0),
        Parameter("skew", search=(-8, 8), degenerate="neither"),
        Parameter("tail", 0, search=(0.01, 20), degenerate="lower"),
    )
    _location, _spread = "loc", "scale"

    def __init__(
        self,
        loc: float | None = None,
        scale: float | None = None,
        skew: float | None = None,
        tail: float | None = None,
    ) -> None:
        self.loc = loc
        self.scale = scale
        self.skew = skew
        self.tail = tail
        self._check()

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """The shape on a grid whose quantiles are nearest to a straight line in the data's."""
        found = quantiles(x, weights, special.ndtr(_SCORES))
        skews, tails = np.broadcast_arrays(either(self.skew, _SKEWS), either(self.tail, _TAILS))
        standard = np.atleast_2d(np.sinh((np.arcsinh(_SCORES) + skews) / tails))
        spacings = np.diff(found)
        if spacings.min() > 0:
            logs = np.log(spacings / np.diff(standard))
            best = int(logs.var(axis=1).argmin())
            skew, tail = skews.flat[best], tails.flat[best]
            scale, median = math.exp(logs[best].mean()), standard[best, 3]
        else:  # Ties leave the quantiles without information.
            skew, tail = either(self.skew, 0.0), either(self.tail, 0.7)
            scale, median = average(np.abs(x - found[3]), weights), math.sinh(skew / tail)
        scale = either(self.scale, scale)
        loc = either(self.loc, found[3] - scale * median)
        # A far value must not start in a tail so light that Newton's steps only crawl back.
        farthest = np.arcsinh(max(x.max() - loc, loc - x.min()) / scale)
        return loc, scale, skew, either(self.tail, np.fmin(tail, (3 + abs(skew)) / farthest))

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        # The likelihood grows without bound as the scale and the tail shrink around one value.
        return {"scale": (1e-4 * resolution(x), math.inf)}

    def _log_density(self, x: Array, loc: Value, scale: Value, skew: Value, tail: Value) -> Array:
        y = (x - loc) / scale
        z = np.sinh(tail * np.arcsinh(y) - skew)
        return _log_kernel(z, y) + np.log(tail / scale)

    def _derivatives(
        self, x: Array, loc: Value, scale: Value, skew: Value, tail: Value
    ) -> RowDerivatives:
        y = (x - loc) / scale
        inverse = 1 / np.sqrt(1 + y * y)
        stretched, dw_dy, sine = tail * np.arcsinh(y), tail * inverse, y * inverse
        z = np.sinh(stretched - skew)
        cosh_square = 1 + z * z
        # Two derivatives of log cosh(w) - sinh(w)^2 / 2, in w = stretched - skew.
        first, second = -z * z * z / np.sqrt(cosh_square), 1 / cosh_square + 1 - 2 * cosh_square
        in_y = first * dw_dy - sine * inverse
        in_yy = (second * dw_dy - first * sine * inverse) * dw_dy
        in_yy -= (1 - 2 * sine * sine) * inverse * inverse
        in_tail, skew_tail = first + second * stretched, -second * stretched
        y_skew, y_tail, y_scale = second * dw_dy, -dw_dy * in_tail, in_y + y * in_yy
        in_loc = [in_yy / scale / scale, y_scale / scale, y_skew / scale, y_tail / scale]
        in_scale = [in_loc[1], y * y_scale, y * y_skew, y * y_tail]
        return RowDerivatives(
            np.log(np.sqrt(cosh_square) * dw_dy / scale) - z * z / 2 - LOG_ROOT_TWO_PI,
            [-in_y / scale, -1 - y * in_y, -first, 1 + first * stretched],
            [
                in_loc,
                in_scale,
                [in_loc[2], in_scale[2], second, skew_tail],
                [in_loc[3], in_scale[3], skew_tail, stretched * in_tail],
            ],
        )

    def _uniforms(self, x: Array, loc: Value, scale: Value, skew: Value, tail: Value) -> Uniforms:
        return Uniforms(normal=np.sinh(tail * np.arcsinh((x - loc) / scale) - skew))

    def _quantile(self, U: Uniforms, loc: Value, scale: Value, skew: Value, tail: Value) -> Array:
        return loc + scale * np.sinh((np.arcsinh(U.normal) + skew) / tail)

    def _logit_jacobian(
        self, x: Array, U: Uniforms, loc: Value, scale: Value, skew: Value, tail: Value
    ) -> Sequence[Array]:
        y = (x - loc) / scale
        in_skew = normal_logit_jacobian(U.normal, 1.0)[0] * np.hypot(1, U.normal)
        in_y = in_skew * tail / np.hypot(1, y)
        return [in_y / scale, in_y * y, in_skew, -in_skew * tail * np.arcsinh(y)]

    def _mean(self, loc: Value, scale: Value, skew: Value, tail: Value) -> Value:
        # y = sinh((asinh Z + skew) / tail), and the term that is odd in Z has mean 0.
        return loc + scale * np.sinh(skew / tail) * _mean_cosh(1 / tail)

    def _variance(self, loc: Value, scale: Value, skew: Value, tail: Value) -> Value:
        square = (np.cosh(2 * skew / tail) * _mean_cosh(2 / tail) - 1) / 2
        return scale * scale * (square - self._mean(0 * loc, 1.0, skew, tail) ** 2)

    def _advice(self, name: str, end: str) -> str:
        if name == "skew":
            return "The values end abruptly on one side. Use a positive family, or Truncated."
        if (name, end) == ("tail", "upper"):
            return "The values end abruptly on both sides. Use 'beta', 'normal2' or 'empirical'."
        return COLLAPSED


def _log_kernel(z: Array, y: Array) -> Array:
    """The log-density of the normal score z, times dz / dy without the factor `tail`."""
    return np.log(np.hypot(1, z) / np.hypot(1, y)) - z * z / 2 - LOG_ROOT_TWO_PI


def _mean_cosh(q: Value) -> Value:
    """E cosh(q asinh(Z)) for a standard normal Z."""
    bessel = special.kv((q + 1) / 2, 0.25) + special.kv((q - 1) / 2, 0.25)
    return math.exp(0.25) / math.sqrt(8 * math.pi) * bessel
