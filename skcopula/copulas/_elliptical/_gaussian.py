"""The Gaussian copula."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from ...numerics._rectangle._normal_boxes import LARGEST_CORRELATION, LARGEST_LIMIT, NormalBoxes
from .._generic._hfunctions import HTerms
from .._intervals._pair_cells import pair_probability
from .._likelihood import CopulaLikelihood
from ._base import Elliptical
from ._correlation_vector import correlation_parameter
from ._radial import NormalRows, dz_dlogit
from ._scatter_likelihood import ScatterLikelihood


class Gaussian(Elliptical):
    """The copula of a multivariate normal distribution. It has no tail dependence.

    Parameters
    ----------
    corr : float or array of shape (d, d), optional
        A positive definite correlation matrix; or one number, for two columns or under a
        structure. None estimates it. A data frame is matched to labelled data by its labels.
    structure : {"unstructured", "exchangeable", "ar1"}, default="unstructured"
        Each pair of columns has its own correlation; all pairs have `corr`; or columns i and j
        have ``corr ** abs(i - j)``.

    Notes
    -----
    `tau`, `spearman_rho` and `tail_dependence` are matrices if `corr` is one of more than two
    columns, and otherwise numbers; under "ar1", those of neighbouring columns.

    Examples
    --------
    >>> from skcopula.copulas import Gaussian
    >>> round(Gaussian(0.5).tau, 4), round(Gaussian(0.5).cdf([0.5, 0.5]), 4)
    (0.3333, 0.3333)
    >>> Gaussian(0.5, structure="ar1").correlation_matrix(3)[0].tolist()
    [1.0, 0.5, 0.25]
    """

    name = "gaussian"
    aliases = ("normal", "gauss", "norm")
    parameters = (correlation_parameter(),)

    def __init__(self, corr: ArrayLike | None = None, structure: str = "unstructured") -> None:
        self.corr = corr
        self.structure = structure
        self._check()

    def _rows(self, z: Array, count: int | Array, with_df: bool, *others: Value) -> NormalRows:
        return NormalRows(z)

    def _likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> CopulaLikelihood:
        if observed is None and self.corr is None and self._has_matrix(U.shape[0]):
            return ScatterLikelihood(self, U, observed, weights)
        return super()._likelihood(U, observed, weights)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        if lower.shape[0] == 2 and np.ndim(values[0]) == 1:
            return pair_probability(self, lower, upper, values)
        return self._rectangle(lower.normal, upper.normal, values[0], math.inf)

    def _pair_boxes(self, lower: Uniforms, upper: Uniforms) -> Callable[..., tuple[Array, Array]]:
        z, general = np.array([lower.normal, upper.normal]), super()._pair_boxes
        far = np.flatnonzero((np.isfinite(z) & (np.abs(z) > LARGEST_LIMIT)).any(axis=(0, 1)))
        of_all, of_far = general(lower, upper), general(lower.rows(far), upper.rows(far))
        by_fixed_rule = NormalBoxes(*z)

        def probabilities(corr: Value) -> tuple[Array, Array]:
            if np.ndim(corr) or not abs(corr) < LARGEST_CORRELATION:
                return of_all(corr)
            mass, magnitude = by_fixed_rule(corr)
            if len(far):
                mass[far], magnitude[far] = of_far(corr)
            return mass, magnitude

        return probabilities

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        noise = rng.standard_normal((dim, n))
        return Uniforms(normal=self._structure(values[0], dim).correlate(noise))

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        z = U.normal
        structure, noise = self._structure(values[0], len(z)), z.copy()
        for j in range(1, len(z)):
            mean, deviation = structure.conditional(z[:j])
            noise[j] = (z[j] - mean) / deviation
        return Uniforms(normal=noise)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        z = W.normal.copy() if known is None else np.vstack([known.normal, W.normal])
        structure, first = self._structure(values[0], len(z)), len(z) - W.shape[0]
        for j in range(max(first, 1), len(z)):
            mean, deviation = structure.conditional(z[:j])
            z[j] = mean + deviation * z[j]
        return Uniforms(normal=z[first:])

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        (x, y), (corr,) = (column.normal for column in U.columns), values
        return Uniforms(normal=(y - corr * x) / np.sqrt((1 - corr) * (1 + corr)))

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        (x, w), (corr,) = (column.normal for column in U.columns), values
        return Uniforms(normal=corr * x + np.sqrt((1 - corr) * (1 + corr)) * w)

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        (first, second), (corr,), h = U.columns, values, self._hfunc1(U, *values)
        variance = (1 - corr) * (1 + corr)
        rate = 1 / (np.sqrt(variance) * h.derive(dz_dlogit))  # d logit h / dy
        gradient = rate * (corr * second.normal - first.normal) / variance
        dlogit = [-corr * rate * first.derive(dz_dlogit), rate * second.derive(dz_dlogit)]
        return HTerms(h, gradient[None], np.array(dlogit))

    def _spearman_rho(self, *values: Value) -> Value:
        corr = values[0]
        return np.where(corr == 1, 1.0, 6 / math.pi * np.arcsin(corr / 2))

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        tail = 1.0 * (values[0] == 1)
        return tail, tail
