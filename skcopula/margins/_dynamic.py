"""The base class of margins whose distribution depends on the rows before."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._families._uniforms import Uniforms
from ..numerics._arrays import Array
from ._base import Margin

_TELLING = 10
"""So many distinct values do not repeat those of the training series by chance."""


class History(NamedTuple):
    """The series that a margin was fitted to, and the mean and variance before its first row."""

    values: Array
    mean: float
    variance: float


class DynamicMargin(Margin):
    """A time series. Once fitted it remembers its training values, and can go on from them.

    A series that begins with those values is filtered from the start; any other follows them.
    """

    _is_dynamic = True
    _history: History | None = None
    _may_restart = True

    def _moments(self, x: Array) -> tuple[Array, Array]:
        """The mean and variance of each value, given those before it."""
        raise NotImplementedError

    def _continue(self, U: Uniforms, horizon: int) -> Array:
        """(horizon, paths) values that follow the training series, from uniforms in that order."""
        raise NotImplementedError

    def _following(self) -> DynamicMargin:
        """A copy that takes every series to follow the training values."""
        following = copy.copy(self)
        following._may_restart = False
        return following

    @staticmethod
    def _is_telling(x: Array) -> bool:
        """Whether these values are too many to equal others by chance."""
        return len(np.unique(x[: 100 * _TELLING])) >= _TELLING

    def _agrees(self, x: Array, known: Array) -> Array:
        """Equality, but for the last digits, which a step in a pipeline may change."""
        assert self._history is not None
        return np.abs(x - known) <= 1e-9 * np.sqrt(self._history.variance) + 1e-14 * np.abs(known)

    def _restarts(self, x: Array) -> bool:
        """Whether `x` begins as the training series does. Later values may have been revised."""
        if self._history is None:
            return True
        known = self._history.values[: len(x)]
        same = self._agrees(x[: len(known)], known)
        return self._may_restart and bool(same.all() or self._is_telling(x[: same.argmin()]))

    def _has_seen(self, x: Array) -> bool:
        """Whether `x` begins with a stretch from inside the training series."""
        head = x[: 2 * _TELLING]
        if self._history is None or not self._is_telling(head):
            return False
        known = self._history.values
        starts = np.arange(len(known) - len(head) + 1)
        for k, value in enumerate(head):
            starts = starts[self._agrees(value, known[starts + k])]
        return bool(len(starts))

    def support(self) -> tuple[float, float]:
        """The lower and the upper end of the values that can occur."""
        return self.domain

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: a time-varying margin has no one distribution."""
        raise ValueError(
            f"A {type(self).__name__} margin is time-varying: its distribution depends on the rows "
            "before, so a fixed density, probability, quantile, moment or sample has no meaning. "
            "Use the fitted TwoStageCopula's transform, score_samples, conditional_mean and "
            "conditional_variance for a series, and forecast for what follows it."
        )

    logpdf = pdf = cdf = sf = logcdf = logsf = ppf = isf = sample = mean = var = _refuse
    _log_density = _transform = _inverse = _uniforms = _quantile = _refuse
    _mean = _variance = _tail_indices = _refuse
