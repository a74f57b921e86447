"""The positive stable law with Laplace transform exp(-t^(1/theta)), on the logarithmic scale."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ._arrays import Array, Value
from ._interpolation import Table, panels_for
from ._panels import log_integrate_peak

# The density is below exp(-1000) this far under its mode, in units of theta - 1.
_DEPTH = 7.0
_TABLE_UNIT = 5.0


def scaled_exponential_roots(theta: Value, dim: int, n: int, rng: np.random.Generator) -> Array:
    """Draw (E_j / V)^(1/theta), of shape (dim, n), for exponentials E_j and one V in each row.

    By Kanter (1975), V = (sin B / sin A) (sin(A - B) / (W sin A))^(theta - 1), with a uniform
    angle A, B = A / theta and an exponential W. V itself may overflow, but its root cannot.
    """
    exponentials = rng.standard_exponential((dim, n))
    half_angle = np.pi / 2 * (1 - rng.random(n))
    (sin_a, cos_a), (sin_b, cos_b) = _sine_cosine(half_angle), _sine_cosine(half_angle / theta)
    ratio = sin_b / sin_a
    # The difference cancels as theta falls to 1, but its exponent falls as fast.
    base = rng.standard_exponential(n) / np.maximum(cos_b - cos_a * ratio, 1e-300)
    return _power(exponentials / ratio, 1 / theta) * _power(base, (theta - 1) / theta)


def _power(x: Array, p: Value) -> Array:
    """x^p. Save for a square root, NumPy's power is slower than a logarithm and an exponential."""
    return np.sqrt(x) if np.ndim(p) == 0 and p == 0.5 else np.exp(p * np.log(x))


def _sine_cosine(half_angle: Array) -> tuple[Array, Array]:
    """The sine and cosine of twice the angle, for the cost of one tangent."""
    tangent = np.tan(half_angle)
    factor = 2 / (1 + tangent * tangent)
    return tangent * factor, factor - 1


class LogStable:
    """The density of log V for theta > 1: a series in the right tail, and a table elsewhere.

    Attributes
    ----------
    breaks : rising points that mark the density's shape; it vanishes below the first.
    """

    def __init__(self, theta: float) -> None:
        self._theta, self._excess = theta, theta - 1
        self._share = self._excess / theta
        log_share = math.log(self._share) if theta < 2 else math.log1p(-1 / theta)
        self._mode = self._excess * log_share - math.log(theta)
        self._series_from = theta * math.log(4)
        farthest = (self._series_from - self._mode) / self._excess
        self._table = Table(
            lambda depth: [self._log_integral(depth - _DEPTH)],
            _TABLE_UNIT,
            panels_for(farthest + _DEPTH, _TABLE_UNIT),
        )
        m = np.arange(28.0, 0.0, -1.0)
        # sin(pi m share), from whichever of share and 1 - share is the smaller.
        self._series = np.sin(np.pi * m * min(self._share, 1 / theta)) / np.pi
        self._series *= 1.0 if theta < 2 else (-1.0) ** (m + 1)
        self._series *= special.gamma(m / theta + 1) / special.gamma(m + 1)
        steps = np.r_[-_DEPTH, -2, 0, 8.0 ** np.arange(0.5, math.log(farthest, 8) + 1), np.inf]
        self.breaks = self._mode + self._excess * steps

    def log_density(self, y: Array) -> Array:
        """The log-density at y = log V, from the first break on."""
        result, is_far = np.empty(y.shape), y > self._series_from
        log_z = -y[is_far] / self._theta
        result[is_far] = log_z + np.log(np.polyval(self._series, np.exp(log_z)))
        s = np.maximum((y[~is_far] - self._mode) / self._excess, -_DEPTH)
        result[~is_far] = self._table(s + _DEPTH, 1)[0] - np.exp(-s) - math.log(self._excess)
        return result

    def _log_integral(self, s: Array) -> Array:
        """Zolotarev's integral for the density of s, without its factor exp(-exp(-s))."""
        excess, share = self._excess, self._share

        def log_integrand(logit: Array, rows: Array) -> Array:
            below, above = special.expit(logit), special.expit(-logit)
            angle, sine = np.pi * below, np.sin(np.pi * np.minimum(below, above))
            ratio = np.sin(share * angle) / sine
            # log(sin(angle / theta) / sin(angle)), kept accurate as theta falls to 1.
            if excess < 1:
                log_part = np.log1p(-2 * np.sin(share * angle / 2) ** 2 - ratio * np.cos(angle))
            else:
                log_part = np.log(np.sin(angle / self._theta) / sine)
            q = (log_part - self._mode) / excess + np.log(ratio) - s[rows, None]
            return q - np.exp(np.minimum(q, 600)) + np.exp(-s[rows, None]) + np.log(below * above)

        return log_integrate_peak(log_integrand, -40.0, 30.0, len(s), 1e-7)
