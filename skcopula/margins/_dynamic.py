"""The base class of margins whose distribution depends on the rows before."""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._families._dynamic import Dynamic
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array
from ._base import Margin


class History(NamedTuple):
    """A series' observed values, and the mean and variance before its first row.

    `shifts` is what features added to each value's mean, if there were any.
    """

    values: Array
    mean: float
    variance: float
    shifts: Array | None = None


class DynamicMargin(Dynamic, Margin):  # type: ignore[misc]
    """A time series with a conditional mean and variance. A hole is skipped, and takes no time."""

    _history: History | None = None
    _shifts: Array | None = None

    def _moments(self, x: Array) -> tuple[Array, Array]:
        """The mean and variance of each value, missing or not, given those before it."""
        raise NotImplementedError

    def _standardised(self) -> Margin:
        """The static margin of (value - mean) / sqrt(variance)."""
        raise NotImplementedError

    def _continue(self, U: Uniforms, horizon: int) -> Array:
        """(horizon, paths) values that follow the history, from uniforms in that order."""
        raise NotImplementedError

    def _shifted(self, shifts: Array) -> DynamicMargin:
        """A copy for rows whose features add this much to their means."""
        return self._replace(_shifts=shifts)

    def _rounding(self, known: Array) -> Array:
        assert self._history is not None
        return 1e-9 * np.sqrt(self._history.variance) + 1e-14 * np.abs(known)

    def support(self) -> tuple[float, float]:
        """The lower and the upper end of the values that can occur."""
        return self.domain

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: a time-varying margin has no one distribution."""
        raise ValueError(
            f"A {type(self).__name__} margin is time-varying: its distribution depends on the rows "
            "before, so a fixed density, probability, quantile, moment or sample has no meaning. "
            "Use the fitted model's transform, score_samples, conditional_mean and "
            "conditional_variance for a series, predictive() for the next row's distribution, and "
            "forecast() for paths."
        )

    logpdf = pdf = cdf = sf = logcdf = logsf = ppf = isf = sample = mean = var = _refuse
    _log_density = _transform = _inverse = _uniforms = _quantile = _refuse
    _mean = _variance = _tail_indices = _refuse
