"""Rectangles in up to four dimensions, as an integral along a path of correlation matrices.

The derivative of the probability in one correlation is a density times a rectangle of two
dimensions fewer (Plackett, 1954; for Student's t, Genz, 2004). One variable's correlations move
in a straight line from a case with one dimension fewer: independence for the normal, and for
Student's t, which has no independence, equality with another variable. The path is measured in
Fisher's z of the largest correlation, in which nothing is singular.

Terms may cancel, so each result comes with its magnitude, the sum of their absolute values.
Beyond two dimensions, a limit must be infinite in all rows or in none.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .._panels import integrate
from ._common import SMALLEST_VARIANCE, interval, others, standardised, without

_TOWARDS_EQUALITY = np.array([0.0, 2.0, 5.0, 12.0, 37.0])
_NEARLY_ONE = 1 - 2.0**-53
_HUGE = 1e100


def along_path(
    lower: Array, upper: Array, corr: Array, df: float, roughness: float
) -> tuple[Array, Array]:
    """The probabilities of (d, n) boxes, and their magnitudes.

    `corr` is (d, d), or (d, d, n) for matrices whose entries all have the same order by size.
    """
    d, n = lower.shape
    strength = np.abs(corr).reshape(d, d, -1).max(axis=2) - 2 * np.eye(d)
    corr = np.broadcast_to(corr.reshape(d, d, -1), (d, d, n))
    if d == 1:
        value = interval(lower[0], upper[0], df)
        return value, value
    if d == 2:
        return bivariate(lower, upper, corr[0, 1], df, roughness)
    normal = math.isinf(df)
    j = int(strength.max(axis=1).argmin() if normal else strength.max(axis=1).argmax())
    pivot = int(strength[j].argmax())
    box = without(lower, upper, corr, j, None if normal else pivot)
    value, size = along_path(*box, df, roughness)
    factor = interval(lower[j], upper[j], df) if normal else (box[0] < box[1]).all(axis=0)
    value, size = value * factor, size * factor
    if normal and not corr[j, pivot].any():
        return value, size
    edges = _edges(corr[j, pivot], df)
    path = _Path(lower, upper, corr, df, roughness, j, pivot)
    change, change_size = integrate(path, edges, roughness, size)
    return value + change, size + change_size


def _edges(rho: Array, df: float) -> Array:
    """The first panels of the path, in |z|."""
    end = np.arctanh(np.minimum(np.abs(rho), _NEARLY_ONE))[:, None]
    return end * [0.0, 1.0] if math.isinf(df) else end + _TOWARDS_EQUALITY


def _ends(lower: Array, upper: Array) -> list[tuple[float, Array]]:
    """One variable's finite limits, with their signs."""
    return [(sign, end) for sign, end in ((1.0, upper), (-1.0, lower)) if not np.isinf(end).all()]


def bivariate(
    lower: Array, upper: Array, rho: Array, df: float, roughness: float
) -> tuple[Array, Array]:
    """The probabilities of (2, n) boxes with a correlation for each, and their magnitudes."""
    normal, side = math.isinf(df), np.where(rho < 0, -1.0, 1.0)
    if normal:
        start = interval(lower[0], upper[0], df) * interval(lower[1], upper[1], df)
    else:
        high = np.minimum(upper[0], np.where(rho < 0, -lower[1], upper[1]))
        low = np.maximum(lower[0], np.where(rho < 0, -upper[1], lower[1]))
        start = interval(np.minimum(low, high), high, df)
    corners = []
    for first_sign, h in _ends(lower[0], upper[0]):
        for second_sign, k in _ends(lower[1], upper[1]):
            # Far out the kernel is a power, so limits whose squares overflow can be scaled.
            # At an infinite corner `shrink` is 0, and so is the term.
            shrink = _HUGE / np.maximum(np.maximum(np.abs(h), np.abs(k)), _HUGE)
            a, b = (np.where(shrink > 0, limit * shrink, 0.0) for limit in (h, side * k))
            factor = (8 if normal else 4 * df) ** -1.0
            terms = factor * (a + b) ** 2, factor * (a - b) ** 2, shrink**df / math.pi
            corners.append((first_sign * second_sign, np.array(terms)[..., None]))

    def dP_dz(z: Array, rows: Array) -> tuple[Array, Array]:
        growth = np.exp(z)
        rising = 1 + growth * growth
        falling = rising / (growth * growth)
        value = size = None
        for sign, terms in corners:
            along, across, weight = terms[:, rows]
            form = along * falling + across * rising
            term = np.exp(-form if normal else -df / 2 * np.log1p(form))
            term *= weight * growth / rising
            signed = term if sign > 0 else -term
            value, size = (signed, term) if value is None else (value + signed, size + term)
        return (value, size) if value is not None and size is not None else (0 * z, 0 * z)

    change, size = integrate(dP_dz, _edges(rho, df), roughness, start)
    return start + (side if normal else -side) * change, start + size


class _Path:
    """The derivative of the probability in |z|, as the correlations of variable j move."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        corr: Array,
        df: float,
        roughness: float,
        j: int,
        pivot: int,
    ) -> None:
        self.lower, self.upper, self.corr = lower, upper, corr
        self.df, self.roughness, self.j, self.pivot = df, roughness, j, pivot
        self.normal = math.isinf(df)
        self.origin = np.where(corr[j, pivot] < 0, -1.0, 1.0) * corr[pivot] * (not self.normal)
        length = np.maximum(np.abs(corr[j, pivot] - self.origin[pivot]), 1 - _NEARLY_ONE)
        self.direction = (corr[j] - self.origin) / length
        self.ends = [_ends(low, high) for low, high in zip(lower, upper)]

    def __call__(self, z: Array, rows: Array) -> tuple[Array, Array]:
        j, d = self.j, len(self.corr)
        gap = 2 / (1 + np.exp(2 * z))  # 1 - tanh z
        direction = self.direction[:, rows, None]
        moved = np.tanh(z) if self.normal else gap
        row = self.origin[:, rows, None] + direction * moved
        rate = gap * (2 - gap) / (2 * math.pi)
        terms = [
            term
            for k in others(d, j)
            if direction[k].any()
            for term in self._corners(
                k, row, gap if k == self.pivot else 1 - np.abs(row[k]), direction[k] * rate, rows
            )
        ]
        value, size = np.zeros(z.shape), np.zeros(z.shape)
        # Terms whose limits are infinite in the same places share one call.
        for pattern in sorted({term[0] for term in terms}):
            weight, low, high, rho = (
                np.stack(part, axis=-3) for part in zip(*(t[1:] for t in terms if t[0] == pattern))
            )
            if d == 3:
                inner = inner_size = interval(low[0], high[0], self.df)
            else:
                box = low.reshape(2, -1), high.reshape(2, -1)
                results = bivariate(*box, rho.ravel(), self.df, self.roughness)
                inner, inner_size = (result.reshape(weight.shape) for result in results)
            value += (weight * inner).sum(axis=0)
            size += (np.abs(weight) * inner_size).sum(axis=0)
        return value, size

    def _corners(
        self, k: int, row: Array, gap: Array, rate: Array, rows: Array
    ) -> list[tuple[bytes, Array, Array, Array, Array]]:
        """For each corner of variables j and k: a weight, and the box of the others given it."""
        rest, rho = others(len(self.corr), self.j, k), row[k]
        side = np.where(rho < 0, -1.0, 1.0)
        root = np.sqrt(np.maximum(gap * (2 - gap), SMALLEST_VARIANCE))
        # The others load on variable k, and on the part of j that k does not explain.
        first = self.corr[k][np.array(rest)[:, None], rows, None]
        room = (1 - first) * (1 + first)
        second = np.clip((row[rest] - first * rho) / root, -np.sqrt(room), np.sqrt(room))
        deviation = np.sqrt(np.maximum(room - second * second, SMALLEST_VARIANCE))
        partial = (
            self.corr[rest[0], rest[-1], rows, None] - first[0] * first[-1] - second[0] * second[-1]
        )
        partial = partial / (deviation[0] * deviation[-1])
        lower, upper = self.lower[rest][:, rows, None], self.upper[rest][:, rows, None]
        pattern = np.isinf([lower[:, 0], upper[:, 0]]).tobytes()
        terms = []
        for first_sign, ends in self.ends[k]:
            for second_sign, other_ends in self.ends[self.j]:
                a, b = ends[rows, None], other_ends[rows, None]
                residual = (b - side * a + side * gap * a) / root
                if self.normal:
                    kernel, scale = np.exp(-(a * a + residual * residual) / 2), deviation
                else:
                    distance = np.hypot(a, residual) / math.sqrt(self.df)
                    log = np.where(distance < _HUGE, np.log1p(distance**2) / 2, np.log(distance))
                    kernel, scale = np.exp(-self.df * log), deviation * np.hypot(1.0, distance)
                low, high, factor = standardised(lower, upper, first * a + second * residual, scale)
                weight = first_sign * second_sign * factor * kernel * rate / root
                terms.append((pattern, weight, low, high, partial))
        return terms
