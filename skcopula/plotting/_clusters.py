"""The margins and the pairs' copulas that a mixture of whole distributions implies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._families._uniforms import Uniforms
from ..distribution._joint import JointDistribution
from ..margins import Constant, Margin, Mixture, Ordinal, ZeroInflated
from ..numerics._arrays import Array


def mixed_margin(parts: Sequence[Margin], weights: Array) -> Margin:
    """One column's margin, from the components' margins and weights."""
    if len(parts) == 1 or isinstance(parts[0], Constant):
        return parts[0]
    if all(isinstance(part, Ordinal) for part in parts):
        levels = np.unique(np.concatenate([part.levels for part in parts]))  # type: ignore[attr-defined]
        return Ordinal(levels, weights @ np.array([part.pdf(levels) for part in parts]))
    zeros = np.array([getattr(part, "zero", 0.0) for part in parts], dtype=float)
    if zeros.any():
        bases = [part.base if isinstance(part, ZeroInflated) else part for part in parts]
        shares = weights * (1 - zeros)
        return ZeroInflated(mixed_margin(bases, shares / shares.sum()), float(weights @ zeros))
    return Mixture(parts, weights)


@dataclass(frozen=True)
class ImpliedCopula:
    """What the displays ask of a copula, for two columns of a mixture with these `margins`."""

    components: Sequence[JointDistribution]
    weights: Array
    margins: Sequence[Margin]
    _hidden = ()

    def _rotated_log_density(self, U: Uniforms) -> Array:
        x = self._quantiles(U.normal)
        terms = [np.log(w) + part._log_density(x) for w, part in zip(self.weights, self.components)]
        return np.logaddexp.reduce(terms) - sum(m.logpdf(own) for m, own in zip(self.margins, x))

    def probability(self, lower: Array, upper: Array) -> Array:
        # A step inwards keeps a corner at the upper end of an atom from reaching the next one.
        scores = (Uniforms(corner.T * 1.0).normal for corner in (lower, upper))
        low, high = (np.where(np.isinf(z), z, self._quantiles(z - 1e-9)) for z in scores)
        return self.weights @ np.array([part._box(low, high) for part in self.components])

    def _quantiles(self, scores: Array) -> Array:
        """The (2, n) values with these normal scores, of which a grid has few that differ."""
        distinct = [np.unique(z, return_inverse=True) for z in scores]
        pairs = zip(self.margins, distinct)
        return np.array([margin._inverse(Uniforms(normal=z))[at] for margin, (z, at) in pairs])
