"""Correlation structures: what the elliptical formulas need of a matrix, without forming it.

Vectors x have shape (d, n) and hold zero where a value is missing. A row then takes the
submatrix P of its observed columns, with K = P^-1 padded by zeros. `order` counts derivatives
in the structure's one number, which may differ from row to row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...numerics._arrays import Array, Value
from ...numerics._correlation import invert_root


def inner(a: Array, b: Array) -> Array:
    """The inner product of each row's two vectors."""
    return np.einsum("ij,ij->j", a, b)


class Structure(ABC):
    """A correlation matrix of `dim` columns."""

    def __init__(self, corr: Value, dim: int, observed: Array | None = None) -> None:
        self.corr, self.dim, self.observed = corr, dim, observed

    @staticmethod
    def lowest(dim: int) -> float:
        """The number at which the matrix becomes singular."""
        return -1.0

    @abstractmethod
    def submatrix(self, columns: Array) -> Array:
        """The correlations of these columns."""

    @abstractmethod
    def log_det(self, order: int = 0) -> Value:
        """log det P."""

    @abstractmethod
    def solve(self, x: Array, order: int = 0) -> Array:
        """K x."""

    @abstractmethod
    def conditional(self, earlier: Array) -> tuple[Value, Value]:
        """The mean and standard deviation of the next normal column, given the earlier ones."""

    def distance(self, x: Array) -> Array:
        """x' K x."""
        return inner(x, self.solve(x))

    def correlate(self, noise: Array) -> Array:
        """Turn independent normal columns into correlated ones. May overwrite `noise`."""
        for j in range(1, self.dim):
            mean, deviation = self.conditional(noise[:j])
            noise[j] *= deviation
            noise[j] += mean
        return noise


class Unstructured(Structure):
    """Any correlation matrix, for complete rows."""

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self.corr)

    @cached_property
    def whiten(self) -> Array:
        return invert_root(self.root)

    def submatrix(self, columns: Array) -> Array:
        return self.corr[np.ix_(columns, columns)]

    def log_det(self, order: int = 0) -> Value:
        return 2 * np.log(self.root.diagonal()).sum()

    def solve(self, x: Array, order: int = 0) -> Array:
        return self.whiten.T @ (self.whiten @ x)

    def distance(self, x: Array) -> Array:
        white = self.whiten @ x
        return inner(white, white)

    def conditional(self, earlier: Array) -> tuple[Value, Value]:
        j = len(earlier)
        deviation = self.root[j, j]
        return (-deviation * self.whiten[j, :j]) @ earlier, deviation

    def correlate(self, noise: Array) -> Array:
        return self.root @ noise


class Exchangeable(Structure):
    """One correlation for all pairs.

    The eigenvalues are 1 + (k - 1) corr along the mean of k values, and 1 - corr across it.
    """

    def __init__(self, corr: Value, dim: int, observed: Array | None = None) -> None:
        super().__init__(corr, dim, observed)
        self.count = dim if observed is None else np.maximum(observed.sum(axis=0), 1)
        self.others = self.count - 1
        self.along, self.across = 1 + self.others * corr, 1 - corr

    @staticmethod
    def lowest(dim: int) -> float:
        return -1 / max(dim - 1, 1)

    def submatrix(self, columns: Array) -> Array:
        return np.where(columns[:, None] == columns, 1.0, self.corr)

    def log_det(self, order: int = 0) -> Value:
        if order == 0:
            return np.log1p(self.others * self.corr) + self.others * np.log1p(-self.corr)
        if order == 1:
            return self.others / self.along - self.others / self.across
        return -((self.others / self.along) ** 2) - self.others / self.across**2

    def _split(self, x: Array) -> tuple[Array, Array]:
        mean = np.add.reduce(x, axis=0) / self.count
        return mean, x - mean if self.observed is None else (x - mean) * self.observed

    def solve(self, x: Array, order: int = 0) -> Array:
        mean, rest = self._split(x)
        factorial = max(order, 1)
        rest *= factorial / self.across ** (order + 1)
        rest += mean * (factorial * (-self.others) ** order / self.along ** (order + 1))
        return rest if self.observed is None else rest * self.observed

    def distance(self, x: Array) -> Array:
        mean, rest = self._split(x)
        return inner(rest, rest) / self.across + mean * mean * (self.count / self.along)

    def conditional(self, earlier: Array) -> tuple[Value, Value]:
        j = len(earlier)
        share = self.corr / (1 + (j - 1) * self.corr)
        variance = (1 - self.corr) * (1 + share)
        return share * np.add.reduce(earlier, axis=0), np.sqrt(variance)


class Autoregressive(Structure):
    """Columns i and j have the correlation corr ** |i - j|.

    The observed values form a Markov chain, so K is the identity plus one 2 x 2 block for each
    pair of neighbours, whose correlation is `link` = corr ** lag.
    """

    def __init__(self, corr: Value, dim: int, observed: Array | None = None) -> None:
        super().__init__(corr, dim, observed)
        self.link, self.dlink, self.d2link = corr, 1.0, 0.0
        if observed is not None:
            self.packing = np.argsort(~observed, axis=0, kind="stable")  # observed values first
            linked = np.arange(1, dim)[:, None] < observed.sum(axis=0)
            lag = np.where(linked, np.diff(self.packing, axis=0), 1)
            power = linked * corr ** np.maximum(lag - 2, 0)
            self.d2link = lag * (lag - 1) * power
            power = np.where(lag > 1, power * corr, power)
            self.link, self.dlink = power * corr, lag * power

    def submatrix(self, columns: Array) -> Array:
        return self.corr ** np.abs(columns[:, None] - columns)

    def log_det(self, order: int = 0) -> Value:
        link = self.link
        variance = (1 - link) * (1 + link)
        if order == 0:
            terms = np.log1p(-link) + np.log1p(link)
        elif order == 1:
            terms = -2 * link * self.dlink / variance
        else:
            second = (1 + link * link) * self.dlink**2 / variance
            terms = -2 * (second + link * self.d2link) / variance
        return (self.dim - 1) * terms if self.observed is None else terms.sum(axis=0)

    def _excess(self, sign: int, order: int) -> Value:
        """Half of 1 / (1 + sign link) - 1: the block's eigenvalue along (1, sign), less 1."""
        inverse = 1 / (1 + sign * self.link)
        if order == 0:
            return -sign * self.link * inverse / 2
        if order == 1:
            return -sign * self.dlink * inverse**2 / 2
        return (self.dlink**2 * inverse - sign * self.d2link / 2) * inverse**2

    def solve(self, x: Array, order: int = 0) -> Array:
        if self.observed is not None:
            x = np.take_along_axis(x, self.packing, axis=0)
        sums = (x[1:] + x[:-1]) * self._excess(1, order)
        differences = (x[1:] - x[:-1]) * self._excess(-1, order)
        y = np.zeros(x.shape) if order else x.copy()
        y[1:] += sums + differences
        y[:-1] += sums - differences
        if self.observed is not None:
            np.put_along_axis(y, self.packing, y.copy(), axis=0)
        return y

    def distance(self, x: Array) -> Array:
        if self.observed is not None:
            x = np.take_along_axis(x, self.packing, axis=0)
        innovations = x[1:] - self.link * x[:-1]
        return x[0] * x[0] + inner(innovations, innovations / ((1 - self.link) * (1 + self.link)))

    def conditional(self, earlier: Array) -> tuple[Value, Value]:
        return self.corr * earlier[-1], np.sqrt((1 - self.corr) * (1 + self.corr))


STRUCTURES: dict[str, type[Structure]] = {
    "unstructured": Exchangeable,  # What one number means here: the correlation of a pair.
    "exchangeable": Exchangeable,
    "ar1": Autoregressive,
}
