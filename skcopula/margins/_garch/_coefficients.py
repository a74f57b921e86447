"""The coefficients of a GARCH model: their names, their order, and the rules that bind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._families._parameter import Link, Parameter
from ...numerics._arrays import Array
from ._recursion import Coefficients

_MARGIN = 1e-6
"""How far a fit stays from a unit root, in the mean and in the variance."""


@dataclass(frozen=True)
class Layout:
    """mu, ar[k], omega, alpha[k], gamma[k] and beta[k] as one vector, with NaN for a free value.

    The coefficients of any features stand after mu.
    All are estimated in their own units. The rules are then linear, and so is the ridge of
    constant unconditional variance along which the likelihood is flattest.
    """

    lags: tuple[int, ...]
    p: int
    o: int
    q: int
    n_features: int = 0

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        def numbered(name: str, count: int) -> list[Parameter]:
            return [Parameter(f"{name}[{k + 1}]", 0, closed="lower") for k in range(count)]

        return (
            Parameter("mu"),
            *(Parameter(f"mu[{k}]") for k in range(self.n_features)),
            *(Parameter(f"ar[{lag}]") for lag in self.lags),
            Parameter("omega", 0, degenerate="neither", link=Link()),
            *numbered("alpha", self.p),
            *(Parameter(f"gamma[{k + 1}]") for k in range(self.o)),
            *numbered("beta", self.q),
        )

    @cached_property
    def omega(self) -> int:
        """The position of omega, which is also the number of the mean's coefficients."""
        return 1 + self.n_features + len(self.lags)

    @cached_property
    def ar(self) -> slice:
        """The positions of the autoregressive coefficients."""
        return slice(1 + self.n_features, self.omega)

    def vector(self, given: Mapping[str, float | None]) -> Array:
        """The coefficients among these named values."""
        return np.array([given.get(parameter.name) for parameter in self.parameters], float)

    def split(self, values: Array) -> Coefficients:
        """Views of the vector's parts."""
        alpha = self.omega + 1
        gamma, beta = alpha + self.p, alpha + self.p + self.o
        parts = values[alpha:gamma], values[gamma:beta], values[beta : beta + self.q]
        return Coefficients(values[: self.omega], values[self.omega], *parts)

    @cached_property
    def persistence(self) -> Array:
        """The weights of sum(alpha) + sum(gamma) / 2 + sum(beta)."""
        return np.repeat([0, 1, 0.5, 1], [self.omega + 1, self.p, self.o, self.q])

    @cached_property
    def downside(self) -> Array:
        """For each gamma[k], the weights of alpha[k] + gamma[k]: the effect of a fall."""
        rows = np.zeros((self.o, len(self.parameters)))
        for k, row in enumerate(rows):
            c = self.split(row)
            c.alpha[k : k + 1], c.gamma[k] = 1, 1
        return rows

    def least_persistent(self, given: Array) -> Array:
        """The feasible values with the lowest persistence, keeping those that are given."""
        values = np.nan_to_num(given)
        known, c = self.split(given), self.split(values)
        for k in range(min(self.p, self.o)):
            if np.isnan(known.alpha[k]):
                c.alpha[k] = max(0.0, -c.gamma[k])
            elif np.isnan(known.gamma[k]):
                c.gamma[k] = -c.alpha[k]
        return values

    def has_stationary_mean(self, ar: Array) -> bool:
        """Whether every root of the autoregression is inside the unit circle."""
        size = np.abs(ar).sum()
        if size < 1 or not np.isfinite(size):
            return bool(size < 1)
        polynomial = np.zeros(self.lags[-1] + 1)
        polynomial[0], polynomial[list(self.lags)] = 1.0, -ar
        return bool(np.abs(np.roots(polynomial)).max() < 1)

    def check(self, given: Array) -> None:
        """Refuse values that no choice of the free ones makes positive and stationary."""
        values = self.least_persistent(given)
        for k, effect in enumerate(self.downside @ values, 1):
            if effect < 0:
                rule = f"alpha[{k}] + gamma[{k}]" if k <= self.p else f"gamma[{k}]"
                raise ValueError(
                    f"GARCH needs {rule} >= 0 for a positive variance; got {effect:g}."
                )
        if self.persistence @ values >= 1:
            raise ValueError(
                "GARCH needs sum(alpha) + sum(gamma) / 2 + sum(beta) < 1 for a stationary "
                f"variance; the values given make it at least {self.persistence @ values:g}."
            )
        ar = given[self.ar]
        if not np.isnan(ar).any() and not self.has_stationary_mean(ar):
            raise ValueError(
                f"GARCH needs a stationary autoregression; got the coefficients {ar.tolist()} at "
                f"the lags {list(self.lags)}. Difference a series that has a unit root."
            )

    def inequalities(self, given: Array) -> tuple[Array, Array]:
        """The linear rules, as normals @ values <= limits. The first is the variance's persistence.

        An autoregression has two, which keep its roots from 1 and from -1.
        """
        lowest = self.persistence @ self.least_persistent(given)
        normals = [self.persistence, *-self.downside]
        limits = [max(1 - _MARGIN, (1 + lowest) / 2), *[0.0] * self.o]
        if self.lags:
            lags = np.array(self.lags)
            for signs in (np.ones(len(lags)), (-1.0) ** (lags // np.gcd.reduce(lags))):
                normals.append(np.zeros(len(given)))
                normals[-1][self.ar] = signs
                limits.append(1 - _MARGIN)
        return np.array(normals), np.array(limits)
