"""Foci that are integrated over quasi-random points: expectations and portfolio risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..numerics._arrays import Array, Value, average, row_blocks, total
from ._arguments import by_column, check_level, check_numbers, entries_of
from ._base import Focus
from ._bound_focus import BoundFocus, Expansion, Undefined, influence_of
from ._differences import depends_on_atoms
from ._likelihood_ratios import by_likelihood_ratios
from ._marginal import beyond_ranks, check_tail, in_steps
from ._quantiles import Ordered, quantile_influence, sample_steps
from ._simulation import Function, QuantileTable, Sample, quantile_derivatives, table_of

_FEWEST, _MOST, _MOST_ENTRIES = 2**13, 2**19, 2**22
_REPLICATES = 8
_GOOD, _TOLERABLE = 0.1, 0.5
"""Bounds on the integration error, in standard errors, and on the gradient's relative error. The
true errors are mostly well below."""
_COUNT = 1e12  # As frequencies, the points' weights sum to this.


class _Integrated(Focus):
    """A focus whose value under a model is its statistic on weighted points of that model."""

    _is_integrated = True

    def _influence_function(self, sample: Sample) -> Function:
        """The influence function under the distribution that the sample stands for."""
        raise NotImplementedError

    def _check_exists(self, distribution: JointDistribution, sample: Sample) -> None:
        """Raise `Undefined` if the focus is not finite, which no sample would show by itself."""

    def _value(self, distribution: JointDistribution) -> float:
        sample = _large_sample(distribution)
        self._check_exists(distribution, sample)
        return self._statistic(sample.X, _COUNT * sample.weights)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        """Use ever more points, until the integration error is small beside the standard error."""
        joint, data = bound.distribution(fit), bound.data
        tables = [QuantileTable(margin) for margin in joint.margins]
        for c, k in bound.active_indices:
            tables[c] = bound.once(fit.model.margins[k], table_of)
        for count in _counts(joint.dim):
            sample = Sample(joint, tables, count, bound.seed)
            self._check_exists(joint, sample)
            expansion, dispersion = self._expand_on(sample, bound, fit)
            influence = influence_of(expansion, fit)
            # A model without free parameters has no error of its own to compare with.
            scale = max(
                math.sqrt(total(influence**2, data.weights)), dispersion / math.sqrt(data.size)
            )
            error = self._error(sample)
            if not (error > _GOOD * scale or sample.derivative_error > _GOOD):
                break
        caveat = ""
        if error > _TOLERABLE * scale and error > 1e-12 * abs(expansion.value):
            caveat = "its integration error rivals its standard error"
        return expansion._replace(caveat=caveat, influence=influence)

    def _expand_on(
        self, sample: Sample, bound: BoundFocus, fit: JointFit
    ) -> tuple[Expansion, float]:
        """The expansion from one sample, and a modest measure of the influence's dispersion."""
        model, function = fit.model, self._influence_function(sample)
        gradient, centre = np.zeros(model.size), function(sample.X)
        value = float(self._statistic(sample.X, _COUNT * sample.weights))
        influence = centre - centre @ sample.weights
        dispersion = float(np.abs(influence) @ sample.weights) / 4
        if len(bound.active_indices) > 1 and depends_on_atoms(fit):
            whole = by_likelihood_ratios(function, len(centre), bound, fit)
            return whole._replace(value=value), dispersion
        direct: Value = 0.0
        for c, k in bound.active_indices:
            margin = model.margins[k]
            where = model.layout.parameter_slices[k]
            if len(margin.optimum.x) and bound.once(margin, table_of).is_smooth:
                at_nodes = sample.quantile_gradient(c, function, centre)
                used = at_nodes != 0
                gradient[where] += (
                    bound.once(margin, quantile_derivatives)[:, used] @ at_nodes[used]
                )
            elif len(margin.optimum.x):
                gradient[where] += sample.gradient_by_cdf(c, function, centre, margin)
            if margin.likelihood.ranks is not None:
                direct = direct + sample.rank_influence(c, function, centre, margin)
        columns = [k for _, k in bound.active_indices]
        gradient[model.layout.copula] = sample.copula_gradient(fit, columns, influence)
        return Expansion(value, gradient, direct), dispersion

    def _error(self, sample: Sample) -> float:
        """The error of the value, were its runs of points independent and not complementary."""
        X, weights = sample.X, _COUNT * sample.weights
        runs = row_blocks(len(X), len(X) // _REPLICATES)
        values = [self._statistic(X[run], weights[run]) for run in runs]
        return float(np.std(values, ddof=1)) / math.sqrt(_REPLICATES)


def _large_sample(distribution: JointDistribution, seed: int = 0) -> Sample:
    tables = [QuantileTable(margin) for margin in distribution.margins]
    return Sample(distribution, tables, min(2**17, max(_counts(distribution.dim))), seed)


def _counts(dim: int) -> Iterator[int]:
    count = _FEWEST
    while count == _FEWEST or count <= min(_MOST, _MOST_ENTRIES // dim):
        yield count
        count *= 4


class Expectation(_Integrated):
    """The mean of a function of a row.

    Parameters
    ----------
    function : callable
        Takes a table of n rows and gives n numbers. The table is of the kind that was fitted; a
        function that cannot index a data frame gets an (n, d) array. It need not be continuous.
    columns : sequence, optional
        The columns that the function gets; by default all. Fewer are quicker to integrate, and
        leave more rows to the nonparametric estimate when values are missing.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import Expectation
    >>> joint = JointDistribution(copulas.Gaussian(0.5), [margins.Normal(0, 2)] * 2, ["a", "b"])
    >>> round(Expectation(lambda Y: Y["a"] * Y["b"]).value(joint), 3)
    2.0
    """

    _table: Columns

    def __init__(self, function: Callable[[Any], Any], columns: Sequence[Hashable] | None = None):
        if not callable(function):
            raise ValueError(
                "Expectation needs a function of a table, such as lambda Y: Y[:, 0] * Y[:, 1]; "
                f"got {function!r}."
            )
        self.function, self.columns = function, columns

    def _resolve(self, columns: Columns) -> Expectation:
        resolved = super()._resolve(columns)
        if not resolved._positions:
            raise ValueError("Expectation needs at least one column; got an empty list.")
        resolved._table = columns.select(resolved._positions)
        return resolved

    def _evaluate(self, X: Array) -> Array:
        # The function gets a copy, which it is free to change.
        try:
            result = self.function(self._table.frame(X.copy(order="K").T))
        except (LookupError, TypeError, pd.errors.InvalidIndexError) as error:
            if not self._table.are_named:
                raise
            try:
                result = self.function(X.copy())
            except (LookupError, TypeError, AttributeError):
                raise error from None
        values = np.array(result, dtype=float)
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"Expectation's function must give one number for each of the {len(X)} rows of its "
                f"table; got shape {values.shape}. Work on whole columns, as in "
                "lambda Y: Y[:, 0] * Y[:, 1], or sum with axis=1."
            )
        return values.ravel()

    def _statistic(self, X: Array, weights: Array) -> float:
        return average(self._evaluate(X), weights)

    def _influence(self, X: Array, weights: Array) -> Array:
        return self._evaluate(X)

    def _influence_function(self, sample: Sample) -> Function:
        return self._evaluate

    def _check_exists(self, distribution: JointDistribution, sample: Sample) -> None:
        terms = self._evaluate(sample.X) * sample.weights
        if np.isnan(terms).any():
            raise Undefined("the function gives NaN at values that this model allows")
        # The integral is finite only if the function grows more slowly than probability falls.
        near, far = self._evaluate(sample.rays(np.array([60.0, 120, -60, -120]))).reshape(-1, 2).T
        growing = far[np.isinf(far) | (near != 0) & (np.abs(far / near) > math.exp(0.98 * 60))]
        if not len(growing):  # It may still grow too fast in a direction between the rays.
            sizes, deep = np.abs(terms), sample.depth > 24
            if np.isinf(sizes).any() or sizes[deep].sum() > 5 * sizes[~deep].sum() > 0:
                growing = terms[sizes >= sizes.max() / 100]
        if len(growing):
            value = math.inf if growing.min() > 0 else -math.inf if growing.max() < 0 else math.nan
            raise Undefined("it is infinite under this model, or too nearly so to compute", value)


class _OfPortfolio(_Integrated):
    """A measure of the upper tail of a weighted sum of the columns."""

    _coefficients: Array

    def _store(self, weights: Any, level: float) -> None:
        entries = entries_of(weights, "weights")
        try:
            numbers = np.array(entries, dtype=float)
        except (TypeError, ValueError):
            numbers = np.zeros(1)
        if not np.isfinite(numbers).all() or not numbers.any():
            raise ValueError(
                f"{type(self).__name__} needs finite weights that are not all 0; got {weights!r}."
            )
        check_level(level, "level", self)
        self.weights, self.level = weights, level

    def _resolve(self, columns: Columns) -> _OfPortfolio:
        entries = sorted(by_column(self.weights, columns, "weights").items())
        resolved = self._at([j for j, weight in entries if weight])
        resolved._coefficients = np.array([weight for _, weight in entries if weight], dtype=float)
        check_numbers(self, columns, resolved._positions)
        return resolved

    @property
    def _tail(self) -> float:
        """The probability of the rarer outcome that the measure rests on."""
        return min(self.level, 1 - self.level)

    def _limits(self, distribution: JointDistribution) -> tuple[float, float]:
        ends = self._coefficients[:, None] * [margin.domain for margin in distribution.margins]
        return float(ends.min(axis=1).sum()), float(ends.max(axis=1).sum())

    def _check_sample_size(self, size: float) -> None:
        check_tail(self, size, self._tail)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        expansion = super()._expand(bound, fit)
        return expansion._replace(caveat=beyond_ranks(bound, fit, self._tail) or expansion.caveat)


class ValueAtRisk(_OfPortfolio):
    """The `level` quantile of a weighted sum of the columns.

    The sum is a loss. If the columns are returns, negate the weights.

    Parameters
    ----------
    weights : sequence or dict by column
        An absent column has weight 0.
    level : float
        Strictly between 0 and 1, such as 0.99.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import ValueAtRisk
    >>> joint = JointDistribution(copulas.Gaussian(0.5), [margins.Normal(0, 1)] * 2)
    >>> round(ValueAtRisk([1, 1], 0.99).value(joint), 2)
    4.03
    """

    def __init__(self, weights: Any, level: float) -> None:
        self._store(weights, level)

    def _expand(self, bound: BoundFocus, fit: JointFit) -> Expansion:
        joint = bound.distribution(fit)
        if not all(margin._has_atoms for margin in joint.margins):
            return super()._expand(bound, fit)
        sample = _large_sample(joint, bound.seed)
        ordered = Ordered(sample.X @ self._coefficients, _COUNT * sample.weights)
        jump = ordered.jump_near(self.level, bound.data.size)
        if jump is None or not 0 < jump[1] < 1:
            return super()._expand(bound, fit)
        logit = _Exceedance(self._coefficients, *jump)._expand(bound, fit)
        expansion = in_steps(logit, fit, ordered.inverse_cdf, self.level)
        return expansion._replace(caveat=beyond_ranks(bound, fit, self._tail))

    def _steps(self, X: Array, weights: Array) -> Array | None:
        return sample_steps(X @ self._coefficients, weights, self.level)

    def _statistic(self, X: Array, weights: Array) -> float:
        return Ordered(X @ self._coefficients, weights).quantile(self.level)

    def _influence(self, X: Array, weights: Array) -> Array:
        return quantile_influence(X @ self._coefficients, weights, self.level)

    def _influence_function(self, sample: Sample) -> Function:
        # That of the mean of the quantiles near the level, which is smooth and needs no density.
        half = 0.25 * self._tail
        ordered = Ordered(sample.X @ self._coefficients, _COUNT * sample.weights)
        lower, upper = ordered.quantile([self.level - half, self.level + half])
        return lambda X: (np.clip(X @ self._coefficients, lower, upper) - lower) / (2 * half)


class _Exceedance(_Integrated):
    """P(a weighted sum > threshold), scaled so that it moves as its logit does."""

    def __init__(self, coefficients: Array, threshold: float, cdf: float) -> None:
        self.coefficients, self.threshold, self.cdf = coefficients, threshold, cdf

    def _statistic(self, X: Array, weights: Array) -> float:
        return average(self._evaluate(X), weights)

    def _evaluate(self, X: Array) -> Array:
        return (X @ self.coefficients > self.threshold) / (self.cdf * (1 - self.cdf))

    def _influence_function(self, sample: Sample) -> Function:
        return self._evaluate


class ExpectedShortfall(_OfPortfolio):
    """The mean of a weighted sum of the columns, beyond its `level` quantile.

    The sum is a loss. If the columns are returns, negate the weights.

    Parameters
    ----------
    weights : sequence or dict by column
        An absent column has weight 0.
    level : float
        Strictly between 0 and 1, such as 0.975.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> from skcopula.foci import ExpectedShortfall
    >>> joint = JointDistribution(copulas.Gaussian(0.5), [margins.Normal(0, 1)] * 2)
    >>> round(ExpectedShortfall([1, 1], 0.99).value(joint), 2)
    4.62
    """

    def __init__(self, weights: Any, level: float) -> None:
        self._store(weights, level)

    @property
    def _tail(self) -> float:
        return 1 - self.level

    def _threshold(self, X: Array, weights: Array) -> float:
        return float(Ordered(X @ self._coefficients, weights).inverse_cdf(np.asarray(self.level)))

    def _excess(self, X: Array, threshold: float) -> Array:
        return np.maximum(X @ self._coefficients - threshold, 0.0) / (1 - self.level)

    def _statistic(self, X: Array, weights: Array) -> float:
        """Rockafellar and Uryasev's (2002) form, which also holds where values are tied."""
        threshold = self._threshold(X, weights)
        return threshold + average(self._excess(X, threshold), weights)

    def _influence(self, X: Array, weights: Array) -> Array:
        return self._excess(X, self._threshold(X, weights))

    def _influence_function(self, sample: Sample) -> Function:
        threshold = self._threshold(sample.X, _COUNT * sample.weights)
        return lambda X: self._excess(X, threshold)

    def _check_exists(self, distribution: JointDistribution, sample: Sample) -> None:
        for share, margin in zip(self._coefficients, distribution.margins):
            if margin._tail_indices(*margin._values())[int(share > 0)] <= 1:
                raise Undefined(
                    f"it is infinite under this model, whose {margin._title} margin has no mean",
                    math.inf,
                )
