"""The likelihood of a GARCH margin whose innovations have their own empirical distribution."""

from __future__ import annotations

import numpy as np

from ..._families._observations import Intervals
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value
from .._cells import End
from .._empirical import Empirical
from .._likelihood import MarginLikelihood
from ._likelihood import GARCHLikelihood


class SemiparametricLikelihood(GARCHLikelihood):
    """The normal quasi-likelihood gives the coefficients, and a copula sees the residuals' ranks.

    To first order, an error in the coefficients only shifts and scales the residuals, which
    leaves their ranks alone. So it does not reach the copula (Chen and Fan, 2006).
    """

    is_quasi = True
    joint_refusal = (
        "A GARCH margin with dist='empirical' has no likelihood to maximise jointly. Use "
        "method='two-stage', or dist='skewt'."
    )
    _ranked: tuple[bytes, MarginLikelihood] | None = None

    def _residuals(self, t: Array) -> MarginLikelihood:
        """The empirical margin of the residuals at t, whose ranks become this likelihood's."""
        if self._ranked is None or self._ranked[0] != t.tobytes():
            self._ranked = t.tobytes(), Empirical()._bind(self._at(t)[0].z, None)
            self.ranks = self._ranked[1].ranks
        return self._ranked[1]

    def uniforms(self, t: Array) -> Uniforms:
        return self._residuals(t).uniforms(t[:0])

    def intervals(self, t: Array) -> Intervals | None:
        return self._residuals(t).intervals(t[:0])

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        return np.zeros((len(t), self.n_rows))

    def rank_influence(
        self, t: Array, end: End | None, terms: Array, rows: slice, factors: Value
    ) -> Array:
        return self._residuals(t).rank_influence(t[:0], end, terms, rows, factors)

    def rank_penalty(self, t: Array, end: End | None, dlogc_dlogit: Array) -> float:
        return self._residuals(t).rank_penalty(t[:0], end, dlogc_dlogit)
