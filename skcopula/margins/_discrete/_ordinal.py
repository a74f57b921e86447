"""The margin with a free probability for each level."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._families._family import RowDerivatives
from ..._families._observations import Bounds, Intervals
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ..._notes import listing, warn
from ...exceptions import DataWarning
from ...numerics._arrays import Array, Value, as_floats
from .._arguments import read_probabilities
from .._base import Margin
from .._cells import is_censored
from .._defaults import is_constant
from .._likelihood import ClosedFormLikelihood, MarginLikelihood

MAX_LEVELS = 500
"""The most levels that are estimated: the engine holds a score for each level and row."""
_MOST_MOVED = 30  # Levels under covariates, where each row has a Hessian of its own.


class Ordinal(Margin):
    """Ordered levels, each with a probability of its own: flags, ratings and categories.

    The parameters are the probabilities `p[level]` of all levels but the first, which has the
    rest. A category's levels are its codes 0, 1, ..., and a boolean's are 0 and 1. Under
    covariates, 3 to 30 levels follow the proportional odds model, with a `loc` and a `gap` for
    each inner level.

    Parameters
    ----------
    levels : array-like of shape (k,), optional
        The values that can occur, in rising order; or labels, which stand for 0, 1, ... By default
        those of the column, or 0 to k - 1 if `probabilities` are given.
    probabilities : array-like of shape (k,), optional
        One for each level, with a sum of 1. None means that they are estimated, for at most 500
        levels. A level that does not occur gets 0.

    Examples
    --------
    >>> from skcopula.margins import Ordinal
    >>> rating = Ordinal([1, 2, 5], [0.25, 0.5, 0.25])
    >>> rating.cdf(2), rating.ppf(0.8), rating.mean()
    (0.75, 5.0, 2.5)
    """

    name = "ordinal"
    aliases = ("categorical", "bernoulli")
    _kind = "levels"
    _labels: tuple[Any, ...] | None = None
    """The labels that the values 0, 1, ... stand for, if they are codes."""
    _is_estimated = False

    def __init__(
        self, levels: ArrayLike | None = None, probabilities: ArrayLike | None = None
    ) -> None:
        self.levels = _read_levels(levels)
        self.probabilities = read_probabilities(probabilities, "Ordinal's probabilities")
        if levels is None and self.probabilities is not None:
            self.levels = np.arange(float(len(self.probabilities)))
        if self.levels is not None and any(isinstance(level, str) for level in self.levels):
            self._labels = tuple(self.levels)
        self._check()
        self._keep(None if self.probabilities is None else self.probabilities > 0)

    def _keep(self, occurs: Array | None) -> None:
        """Set the levels that have a probability, and with them the parameters."""
        self._occurs, self.parameters = occurs, ()
        if (
            occurs is not None
            and self.levels is not None
            and (self.levels.dtype != object or self._labels)
        ):
            self._points = self._numeric_levels()[occurs]
            names = self._named(self._points[1:])
            self.parameters = tuple(Parameter(f"p[{name}]", 0, 1) for name in names)
        self._location = self.parameters[0].name if len(self.parameters) == 1 else None

    def _named(self, values: Array) -> list[Any]:
        labels = self._labels
        return [labels[int(x)] if labels else x if x % 1 else int(x) for x in values.tolist()]

    def _check(self) -> None:
        levels, probabilities = self.levels, self.probabilities
        if levels is not None and probabilities is not None and len(levels) != len(probabilities):
            raise ValueError(
                f"Ordinal needs one probability for each of its {len(levels)} levels; got "
                f"{len(probabilities)}."
            )

    def _coded(self, labels: Sequence[Any], is_ordered: bool) -> Ordinal:
        """The margin for a column that holds codes 0, 1, ... in place of these labels."""
        if (
            self._labels == tuple(labels)
            and self.levels is not None
            and self.levels.dtype != object
        ):
            return self
        coded = self._with({"_labels": tuple(labels)})
        if self.levels is not None:
            are_codes = self._labels is not None and self.levels.dtype != object
            own = self._named(self.levels) if are_codes else self.levels.tolist()
            known = {label: code for code, label in enumerate(labels)}
            codes = np.array([known.get(level, np.nan) for level in own])
            if self._labels is None and np.isnan(codes).any():  # They may be codes already.
                codes = np.array([x if x in range(len(labels)) else np.nan for x in own])
            order = np.argsort(codes)
            if np.isnan(codes).any() or (is_ordered and (np.diff(order) < 0).any()):
                raise ValueError(
                    f"Ordinal's levels, {listing(own)}, are not the column's in their order, "
                    f"{listing(labels)}. List them so, or change the column's categories."
                )
            coded.levels = codes[order].astype(float)
            coded.probabilities = None if self.probabilities is None else self.probabilities[order]
        coded._keep(None if coded.probabilities is None else coded.probabilities > 0)
        return coded

    def _numeric_levels(self) -> Array:
        assert self.levels is not None
        if self.levels.dtype == object and self._labels:
            return np.arange(float(len(self.levels)))
        if self.levels.dtype == object:
            raise ValueError(
                f"Ordinal's levels must be rising numbers, or the labels of the category column "
                f"that is fitted; got {listing(self.levels.tolist())}."
            )
        return self.levels

    def _given(self) -> dict[str, Any]:
        names = [parameter.name for parameter in self.parameters]
        if self.probabilities is None or not names:
            return dict.fromkeys(names)
        return dict(zip(names, self.probabilities[self._occurs][1:]))

    def _with(self, values: Mapping[str, Value]) -> Ordinal:
        given = self._given()
        if not given.keys() & values.keys():
            return super()._with(values)
        assert self._occurs is not None
        shares = self._shares([values.get(name, value) for name, value in given.items()])
        probabilities = np.zeros((len(self._occurs), *shares.shape[1:]))
        probabilities[self._occurs] = shares
        return super()._with({"probabilities": probabilities})

    def _values(self) -> tuple[Value, ...]:
        if self._checked().probabilities is None:
            raise ValueError(
                f"{self!r} has no probabilities. Give them, or fit the family with TwoStageCopula "
                "and use the fitted margins_."
            )
        self._numeric_levels()
        return super()._values()

    @property
    def _label(self) -> str:
        return self.name + "(fixed)" * (self.probabilities is not None)

    def _allows(self, x: Array) -> Array:
        if self.levels is None:
            return np.isfinite(x)
        levels = self._numeric_levels()
        return np.isin(x, levels if self.probabilities is None else self._points)

    @property
    def _requirement(self) -> tuple[str, str]:
        levels = self._numeric_levels() if self.probabilities is None else self._points
        return "outside the levels", f"one of {listing(self._named(levels))}"

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        if self.probabilities is not None:
            return self
        if is_censored(bounds):
            raise ValueError(
                "the ordinal margin cannot be estimated from censored values. Use a parametric "
                "margin for this column, or merge the levels that the intervals span."
            )
        found = np.unique(x)
        if len(found) > MAX_LEVELS:
            raise ValueError(
                f"it has {len(found):,} levels, and the ordinal margin estimates at most "
                f"{MAX_LEVELS}. Use 'empirical', which takes any number, or merge rare levels."
            )
        listed = found if self.levels is None else self.levels
        adapted = self._with({"levels": listed, "_is_estimated": True})
        levels = adapted._numeric_levels()
        adapted._keep(np.isin(levels, found))
        if len(found) == 1:
            adapted.probabilities = np.isin(levels, found).astype(float)
        return adapted

    def _observe(
        self, x: Array, bounds: Bounds | None = None
    ) -> tuple[Array, Uniforms, Intervals | None]:
        is_numeric = self._labels is None and bounds is None  # A label is named when it is read.
        if self._is_estimated and is_numeric and not self._allows(x).all():
            message = (
                "Some values are not among the levels that an ordinal margin saw in fit, so their "
                "rows score -inf. Merge rare levels, or use a family such as 'negative_binomial'."
            )
            warn(message, DataWarning)
        return super()._observe(x, bounds)

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return super()._observe(x)[:2]  # Without the warning: plots and foci pass grids.

    def _with_location(self) -> Margin:
        from ._proportional_odds import ProportionalOdds  # It derives from this class.

        if self.probabilities is not None or not 2 <= len(self.parameters) < _MOST_MOVED:
            return self
        moved = object.__new__(ProportionalOdds)
        vars(moved).update(vars(self))
        moved._keep(self._occurs)
        return moved

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return ClosedFormLikelihood(self._adapted(x, weights), x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        if self.probabilities is not None:
            return self._values()
        counts = np.bincount(self._index(x), weights, len(self._points))
        return counts[1:] / counts.sum()

    def _shares(self, values: Sequence[Value]) -> Array:
        """Every level's probability, of shape (k,), or (k, n) if they differ by row."""
        rest = np.array(values if is_constant(values) else np.broadcast_arrays(*values), float)
        return np.concatenate([1 - rest.sum(axis=0, keepdims=True), rest])

    def _index(self, x: Array) -> Array:
        """The position of the last level that is not above x."""
        return np.maximum(np.searchsorted(self._points, x, side="right") - 1, 0)

    def _support(self, *values: Value) -> tuple[Value, Value]:
        return self._points[0], self._points[-1]

    def _log_density(self, x: Array, *values: Value) -> Array:
        index = self._index(x)
        return np.where(
            self._points[index] == x, np.log(_pick(self._shares(values), index)), -np.inf
        )

    def _derivatives(self, x: Array, *values: Value) -> RowDerivatives:
        # Each p has its own logit, with dp = p (1 - p), and the first level loses what it gains.
        index, shares = self._index(x), self._shares(values).reshape(len(values) + 1, -1)
        p, is_first = shares[1:], index == 0
        is_own, odds = np.arange(1, len(shares))[:, None] == index, p * (1 - p) / shares[0]
        gradient = is_own * (1 - p) - is_first * odds
        return RowDerivatives(
            self._log_density(x, *values),
            gradient,
            _LazyHessian(is_first * odds, is_own * p * (p - 1) - is_first * odds * (1 - 2 * p)),
        )

    def _sums(self, x: Array, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        counts = np.bincount(self._index(x), weights, len(self._points))
        shares = self._shares(values)
        p, odds = shares[1:], shares[1:] * (1 - shares[1:]) / shares[0]
        diagonal = counts[1:] * p * (1 - p) + counts[0] * odds * (1 - 2 * p)
        return (
            float(counts @ np.log(shares)) if shares[0] > 0 else -math.inf,
            counts[1:] * (1 - p) - counts[0] * odds,
            -np.diag(diagonal) - counts[0] * np.outer(odds, odds),
        )

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        return _steps(self._shares(values), self._index(x))

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        shares, target = self._shares(values), U.logit - 1e-12 * (1 + np.abs(U.logit))
        logits = _steps(shares, None).logit[:-1]
        index = np.searchsorted(logits, target) if shares.ndim == 1 else (logits < target).sum(0)
        return self._points[index]

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Array:  # type: ignore[override]
        p = self._shares(values).reshape(len(values) + 1, -1)[1:]
        is_above = np.arange(1, len(p) + 1)[:, None] > self._index(x)
        return is_above * (p * (p - 1)) / (U.u * U.v)

    def _mean(self, *values: Value) -> Value:
        return self._points @ self._shares(values)

    def _variance(self, *values: Value) -> Value:
        offsets = np.subtract.outer(self._points, self._mean(*values))
        return (offsets * offsets * self._shares(values)).sum(axis=0)


class _LazyHessian(Sequence[Any]):
    """The rows' Hessians diag(diagonal) - factor factor', one parameter at a time."""

    def __init__(self, factor: Array, diagonal: Array) -> None:
        self.factor, self.diagonal = factor, diagonal

    def __len__(self) -> int:
        return len(self.factor)

    def __getitem__(self, a: Any) -> Any:
        row = -self.factor[a] * self.factor
        row[a] += self.diagonal[a]
        return row


def _read_levels(levels: Any) -> Array | None:
    """Rising numbers as floats. Anything else can only be labels, which stay objects."""
    if levels is None:
        return None
    if np.ndim(levels) != 1 or not len(levels) or len(set(levels)) < len(levels):
        raise ValueError(f"Ordinal needs a list of distinct levels; got {levels!r}.")
    if np.asarray(levels).dtype.kind in "biuf":
        numbers = as_floats(levels, "Ordinal's levels")
        if not np.isfinite(numbers).all():
            raise ValueError(f"Ordinal needs finite levels; got {levels!r}.")
        if (np.diff(numbers) > 0).all():
            return numbers
    return np.array(list(levels), dtype=object)


def _pick(table: Array, index: Array) -> Array:
    return table[index] if table.ndim == 1 else table[index, np.arange(len(index))]


def _steps(shares: Array, index: Array | None) -> Uniforms:
    """The CDF at these levels, or at all. Each tail is summed from its own end."""
    u, v = np.cumsum(shares, axis=0), np.zeros(shares.shape)
    u[-1], v[:-1] = 1.0, np.cumsum(shares[:0:-1], axis=0)[::-1]
    return Uniforms(u, v=v) if index is None else Uniforms(_pick(u, index), v=_pick(v, index))
