"""What the margins of whole numbers share: the CDF as a step function, its inverse and moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, row_blocks, take
from .._base import Margin
from .._defaults import at, is_constant

_LARGEST = 2.0**53  # Beyond it, floats skip whole numbers.
_MOST_TERMS = 2**22


class CountMargin(Margin):
    """A family on 0, 1, 2, ... Its `_uniforms` and `_logit_jacobian` must round x down."""

    _kind = "count"
    domain = (0.0, math.inf)

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        guess = self._mean(*values) + np.sqrt(self._variance(*values)) * U.normal
        return count_quantile(self, U, values, guess)


class _CallableFloat(float):
    def __call__(self) -> float:
        return float(self)


class CountsWithMean(CountMargin):
    """A family with a parameter called `mean`: `m.mean` is its value, and `m.mean()` works too."""

    @property
    def mean(self) -> Any:  # type: ignore[override]
        """The mean."""
        value = vars(self)["mean"]
        return _CallableFloat(value) if isinstance(value, float | int) else super().mean

    @mean.setter
    def mean(self, value: float | None) -> None:
        vars(self)["mean"] = value.item() if isinstance(value, np.generic) else value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, as for a scikit-learn estimator."""
        return {name: vars(self)[name] for name in self._defaults()}

    def _given(self) -> dict[str, Any]:
        return {parameter.name: vars(self)[parameter.name] for parameter in self.parameters}


def on_whole_numbers(x: Array, log_probability: Array) -> Array:
    """The log-probabilities, with -inf where x is a fraction."""
    return np.where(x == np.floor(x), log_probability, -np.inf)


def count_quantile(margin: Margin, U: Uniforms, values: Sequence[Value], guess: Value) -> Array:
    """The least whole number at which the CDF reaches U, searched for from a rough `guess`."""
    target = U.logit - 1e-12 * (1 + np.abs(U.logit))  # The CDF at a count must give that count.
    guess = np.broadcast_to(guess, U.shape)
    if target.size > 64 and is_constant(values):
        extremes = [target.argmin(), target.argmax()]
        least, most = _search(margin, target[extremes], values, guess[extremes])
        if most - least < 8 * target.size:  # A table of the CDF is then the cheaper way.
            logits = margin._uniforms_anywhere(np.arange(least, most), values).logit
            return least + np.searchsorted(logits, target)
    return _search(margin, target, values, guess)


def _search(margin: Margin, target: Array, values: Sequence[Value], guess: Array) -> Array:
    """Double the step away from the guess until the answer is bracketed, and then bisect."""
    lower, upper = (np.clip(end, -_LARGEST, _LARGEST) for end in margin._support(*values))
    below, above = np.full(target.shape, lower - 1.0), np.full(target.shape, upper + 0.0)
    trial = np.clip(np.rint(np.nan_to_num(guess)), below + 1, above)
    step = 1.0
    while (rows := above - below > 1).any():
        k = trial[rows]
        reached = margin._uniforms_anywhere(k, at(values, rows)).logit >= target[rows]
        low, high = np.where(reached, below[rows], k), np.where(reached, k, above[rows])
        middle = np.floor(low + (high - low) / 2)
        trial[rows] = np.where(reached, np.maximum(k - step, middle), np.minimum(k + step, middle))
        below[rows], above[rows], step = low, high, 2 * step
    return above


def count_moments(margin: Margin, values: Sequence[Value]) -> tuple[Array, Array]:
    """Mean and variance, by sums over all but 1e-15 of the probability."""
    rows = np.broadcast(0.0, *values)
    flat = [np.ravel(v) if np.ndim(v) else v for v in values]
    least, most = (
        margin._quantile(Uniforms.from_logit(np.full(rows.size, logit)), *flat)
        for logit in (-35.0, 35.0)
    )
    span = int((most - least).max()) + 1
    stride = -(-span // _MOST_TERMS)  # So wide a distribution is smooth from count to count.
    offsets, moments = np.arange(0.0, span, stride), np.empty((2, rows.size))
    for b in row_blocks(rows.size, max(1, _MOST_TERMS // len(offsets))):
        repeated = [np.repeat(take(v, b), len(offsets)) if np.ndim(v) else v for v in flat]
        counts = least[b, None] + offsets
        mass = np.exp(margin._log_density_anywhere(counts.ravel(), repeated)).reshape(counts.shape)
        mass /= mass.sum(axis=1, keepdims=True)
        shift = mass @ offsets
        moments[:, b] = least[b] + shift, (mass * np.square(offsets - shift[:, None])).sum(axis=1)
    return moments[0].reshape(rows.shape), moments[1].reshape(rows.shape)
