"""The negative binomial margin.

With the dispersion a = 1 / size, y = a (k - mean) / (1 + a mean) and Stirling's remainder s,

    log P(k) = log Poisson(k) + (1 / a + k) log(1 + y) - (k - mean) - log(1 + a k) / 2
               + s(size + k) - s(size).

Each term is smooth through a = 0, where the usual gamma functions cancel to no digits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._families._differences import row_gradient
from ..._families._family import RowDerivatives
from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, average
from .._continuous._incomplete import beta_uniforms
from .._statistics import either
from ._counts import CountsWithMean, on_whole_numbers
from ._poisson import MEAN

_SIZE = Parameter(
    "size", 0, closed="upper", search=(1e-8, 1e12), link=Reciprocal(), computable=(1e-100, math.inf)
)
_STIRLING = np.polynomial.Polynomial(
    [0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188]
)
_LOG_REMAINDER = np.polynomial.Polynomial((-1.0) ** np.arange(9) / np.arange(2, 11))
_STIRLING_SERIES: list[Array] = [_STIRLING.deriv(order).coef[::-1] for order in range(3)]
_LOG_SERIES: list[Array] = [_LOG_REMAINDER.deriv(order).coef[::-1] for order in range(2)]


class NegativeBinomial(CountsWithMean):
    """The negative binomial distribution of counts, with the variance mean + mean ** 2 / size.

    Parameters
    ----------
    mean : float, optional
        Above 0. None, for any parameter, means that it is estimated.
    size : float, optional
        Above 0, or inf for the Poisson. It is statsmodels' 1 / alpha. An estimate stops at 1e12
        if the counts vary no more than the Poisson's.

    Examples
    --------
    >>> from skcopula.margins import NegativeBinomial
    >>> NegativeBinomial(mean=3, size=1.5).var()
    9.0
    """

    name = "negative_binomial"
    aliases = ("negbin", "nbinom")
    parameters = (MEAN, _SIZE)
    _location, _spread = "mean", "size"

    def __init__(self, mean: float | None = None, size: float | None = None) -> None:
        self.mean = mean
        self.size = size
        self._check()

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        mean = either(self._given()["mean"], max(average(x, weights), 1e-12))
        excess = average(np.square(x - mean), weights) - mean
        return mean, either(self.size, mean * mean / max(excess, 0.01 * mean))

    def _log_density(self, x: Array, mean: Value, size: Value) -> Array:
        return on_whole_numbers(x, _log_probability(x, mean, 1 / size))

    def _derivatives(self, x: Array, mean: Value, size: Value) -> RowDerivatives:
        a = 1 / size
        in_mean, in_count = 1 / (1 + a * mean), 1 / (1 + a * x)
        residual = (x - mean) * in_mean
        g, dg = _log_remainder(a * residual, np.log(in_mean / in_count))
        (ds_k, dds_k), (ds, dds) = (_stirling(w, (1, 2)) for w in (a * in_count, a))
        square, dlog_count = residual * residual, x * in_count
        cross = -mean * residual * in_mean
        first = square * g - dlog_count / 2 + ds_k * in_count**2 - ds
        second = square * in_mean * (residual * dg - 2 * mean * g) + dlog_count * dlog_count / 2
        second += (dds_k * in_count - 2 * x * ds_k) * in_count**3 - dds
        return RowDerivatives(
            self._log_density(x, mean, size),
            [residual, first],
            [[-mean * in_mean**2 / in_count, cross], [cross, second]],
        )

    def _uniforms(self, x: Array, mean: Value, size: Value) -> Uniforms:
        k, mean, size = np.broadcast_arrays(np.floor(x), mean, np.minimum(size, 1e18))
        # F(k) = I(p; size, k + 1), with the smaller of p and 1 - p as the function's argument.
        log_u, log_v, is_small = np.empty(x.shape), np.empty(x.shape), size < mean
        for rows, first, second, part, logs in (
            (is_small, size, k + 1, size, (log_u, log_v)),
            (~is_small, k + 1, size, mean, (log_v, log_u)),
        ):
            if rows.any():
                U = beta_uniforms(first[rows], second[rows], (part / (size + mean))[rows])
                logs[0][rows], logs[1][rows] = U.log_u, U.log_v
        if (far := np.isnan(log_u + log_v) & (k > mean)).any():
            # SciPy gives up on counts near 1e150. The tail is geometric there, to all digits.
            log_u[far], log_v[far] = 0.0, -k[far] * np.log1p(size[far] / mean[far])
        return Uniforms(log_u=log_u, log_v=log_v)

    def _logit_jacobian(self, x: Array, U: Uniforms, mean: Value, size: Value) -> Sequence[Array]:
        k, a = np.floor(x), 1 / size
        # dF(k) / d mean = -P(k) (1 + a k) / (1 + a mean). The size has no such closed form.
        ratio = np.exp(_log_probability(k, mean, a) - U.log_u - U.log_v)
        (in_size,) = row_gradient(lambda at: self._uniforms(k, mean, at).logit, [_SIZE], [size])
        return [-ratio * mean * (1 + a * k) / (1 + a * mean), in_size]

    def _mean(self, mean: Value, size: Value) -> Value:
        return mean + 0 / size

    def _variance(self, mean: Value, size: Value) -> Value:
        return mean + mean * mean / size

    def _advice(self, name: str, end: str) -> str:
        if (name, end) == ("size", "upper"):
            return "The counts vary no more than the Poisson's. Use 'poisson' for this column."
        return "Nearly all the counts are 0. Use 'ordinal' or 'empirical' for this column."


def _log_probability(k: Array, mean: Value, a: Value) -> Array:
    a = np.maximum(a, 1e-300)
    log_k, log_mean = np.log1p(a * k), np.log1p(a * mean)
    remainders = _stirling(a / (1 + a * k), (0,))[0] - _stirling(a, (0,))[0]
    # The Poisson's -mean cancels the mean in -(k - mean), which keeps large counts exact.
    kernel = special.xlogy(k, mean) - k - special.gammaln(k + 1)
    return kernel + (1 / a + k) * (log_k - log_mean) - log_k / 2 + remainders


def _log_remainder(y: Array, log1p_y: Array) -> tuple[Array, Array]:
    """g = (y - log(1 + y)) / y^2 and its derivative, from the series where those cancel."""
    is_near = np.abs(y) < 0.02
    far, near = np.where(is_near, 1.0, y), np.where(is_near, y, 0.0)
    g = (far - log1p_y) / (far * far)
    series = [np.polyval(coefficients, near) for coefficients in _LOG_SERIES]
    dg = (np.exp(-log1p_y) - 2 * g) / far
    return np.where(is_near, series[0], g), np.where(is_near, series[1], dg)


def _stirling(w: Value, orders: Sequence[int]) -> list[Array]:
    """Derivatives in w = 1 / z of s = log Gamma(z) - (z - 1/2) log z + z - log(2 pi) / 2."""
    w = np.atleast_1d(w)
    results = [np.polyval(_STIRLING_SERIES[order], w) for order in orders]
    if (small := w > 1 / 15).any():
        z = 1 / w[small]
        for result, order in zip(results, orders):
            if order == 0:
                exact = special.gammaln(z) - (z - 0.5) * np.log(z) + z - math.log(2 * math.pi) / 2
            else:
                exact = -z * z * (special.psi(z) - np.log(z) + 0.5 / z)
            if order == 2:
                exact = z * (z * (z * z * special.zeta(2, z) - z - 0.5) - 2 * exact)
            result[small] = exact
    return results
