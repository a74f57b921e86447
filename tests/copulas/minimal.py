"""Families as a user would write them: the five required parts, in plain formulas."""

import numpy as np

from skcopula.copulas import Copula, Parameter, Uniforms


class PlainClayton(Copula):
    parameters = (Parameter("theta", 0),)

    def __init__(self, theta=None):
        self.theta = theta
        self._check()

    def _log_density(self, U, theta):
        log_cdf = np.log(self._cdf(U, theta))
        return np.log1p(theta) - (1 + theta) * U.log_u.sum(axis=0) + (1 + 2 * theta) * log_cdf

    def _cdf(self, U, theta):
        low, high = np.sort(U.u, axis=0)
        return low * (1 + (low / high) ** theta - low**theta) ** (-1 / theta)

    def _draw(self, n, dim, rng, theta):
        return Uniforms(
            (1 + rng.exponential(size=(2, n)) / rng.gamma(1 / theta, size=n)) ** (-1 / theta)
        )


class Lopsided(Copula):
    """C = u v + theta u**2 (1 - u) v (1 - v), which is not symmetric; its tau is theta / 9."""

    parameters = (Parameter("theta", -1, 1, closed="both"),)

    def __init__(self, theta=None):
        self.theta = theta
        self._check()

    def _log_density(self, U, theta):
        u, v = U.u
        return np.log1p(theta * u * (2 - 3 * u) * (1 - 2 * v))

    def _cdf(self, U, theta):
        u, v = U.u
        return u * v * (1 + theta * u * (1 - u) * (1 - v))

    def _draw(self, n, dim, rng, theta):
        u, w = rng.random((2, n))
        a = 1 + theta * u * (2 - 3 * u)
        return Uniforms(np.array([u, 2 * w / (a + np.sqrt(a * a - 4 * (a - 1) * w))]))
