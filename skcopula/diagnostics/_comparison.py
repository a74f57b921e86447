"""Tests of whether one model's likelihood is really higher than another's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from .._arguments import check_choice, check_count
from .._data._table import same_rows
from .._notes import listing, warn
from ..exceptions import SelectionWarning
from ..numerics._arrays import Array, Seed, as_generator, average, row_blocks, take, total
from ..numerics._row_dependence import INDEPENDENT, Clusters
from ._common_measure import on_one_measure
from ._result import Result, resampling_pvalue
from ._rows import Rows, repeated

_ROUNDING = 1e-7  # Log-densities that differ by less are those of one model, fitted twice.


def vuong_test(
    model_a: Any,
    model_b: Any,
    X: Any = None,
    *,
    correction: str | None = None,
    alternative: str = "two-sided",
    lags: int | None = None,
    sample_weight: Any = None,
    y: Any = None,
) -> Result:
    """Vuong's (1989) test that two models are equally close to the truth.

    The statistic is the difference in log-likelihood over its standard error: positive in favour
    of `model_a`, and standard normal if neither is closer. On the training rows the error allows
    for two-stage estimation and for ranks. If both models contain the truth, as nested ones may,
    the statistic is not normal, and the uncorrected test tends to be conservative.

    Where one margin gives a value a probability and the other a density, the second is scored by
    its probability of the values that round to it, with a warning.

    Parameters
    ----------
    model_a, model_b : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted to the same columns, in the same units, with empirical margins in the same places.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        By default the training rows, which the models must then share.
    correction : {None, "aic", "bic", "cic"}, default=None
        Take from each log-likelihood p, p log(n) / 2 or p*. Meant for the training rows.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is that `model_a` is closer.
    lags : int, optional
        Lags in Newey and West's variance, for rows that depend on one another. By default
        4 (n / 100) ** (2 / 9) if either model varies with time, and otherwise 0. But the training
        rows have by default the clusters or the covariance that the models were fitted with.
    sample_weight : array-like of shape (n_rows,), optional
        Frequencies; other than 0 or 1 they need ``lags=0``. The training rows have by default
        their training weights.
    y : array-like, optional
        A regressor's responses, with X its features.

    Returns
    -------
    result
        With `statistic` and `pvalue`.

    Examples
    --------
    >>> from skcopula import TwoStageCopula, copulas, diagnostics
    >>> U = copulas.Clayton(3).sample(300, random_state=0)
    >>> a, b = (TwoStageCopula(name, "empirical").fit(U) for name in ("clayton", "gumbel"))
    >>> statistic, pvalue = diagnostics.vuong_test(a, b)
    >>> statistic > 0, pvalue < 0.001
    (True, True)
    """
    check_choice("correction", correction, (None, "aic", "bic", "cic"))
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    b, a = _read({"model_b": model_b, "model_a": model_a}, X, y, sample_weight)
    (gain,), (terms,) = _contrasts([b, a])
    sampling = INDEPENDENT
    if lags is None:
        fitted = [rows.record.data.sampling for rows in (a, b) if rows.is_training]
        sampling = next((one for one in fitted if not one.is_independent), INDEPENDENT)
        is_dynamic = any(rows.record.distribution._varies_with_time for rows in (a, b))
        is_series = sampling.is_independent and is_dynamic
        lags = int(4 * (len(terms) / 100) ** (2 / 9)) if is_series else 0
    check_count(lags, "lags")
    if lags:
        a.check_unweighted("vuong_test with lags", ", or lags=0")
    variance = sampling.variance(terms, a.weights)
    for lag in range(1, min(lags, len(terms) - 1) + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (terms[lag:] @ terms[:-lag])
    if not terms.any():
        warn(
            "The two models give every row the same density, so the test cannot tell them apart. "
            "Prefer the one with fewer parameters.",
            SelectionWarning,
        )
        return Result(0.0, 1.0)
    z = float(gain - _penalty(a, correction) + _penalty(b, correction)) / math.sqrt(variance)
    tails = {"two-sided": -abs(z), "greater": -z, "less": z}
    pvalue = special.stdtr(min(sampling.dof, 1e15), tails[alternative])
    return Result(z, float(pvalue * (2 if alternative == "two-sided" else 1)))


def reality_check(
    benchmark: Any,
    alternatives: Any,
    X: Any = None,
    n_bootstrap: int = 1000,
    *,
    block_length: float | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    y: Any = None,
) -> Result:
    """White's (2000) test that no alternative has a higher expected likelihood than the benchmark.

    The statistic is sqrt(n) times the best alternative's gain in mean log-density. Its
    distribution comes from the stationary bootstrap (Politis and Romano, 1994), and allows for
    the search over the alternatives. The test is conservative if some are worse than the
    benchmark. The training rows flatter larger models, so compare those on other rows. Margins
    of different kinds are compared as in `vuong_test`.

    Parameters
    ----------
    benchmark : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted.
    alternatives : list or dict of such models, or one
        Fitted to the same columns, in the same units, with empirical margins in the same places.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        Rows in the order of time; by default the training rows, which the models must then share.
    n_bootstrap : int, default=1000
        The number of replicates. The least p-value is 1 / (n_bootstrap + 1).
    block_length : float, optional
        The mean length of the resampled blocks. By default n ** (1 / 3), or 1 with weights.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers of repeats. The training rows have by default their training weights.
    random_state : int, Generator, RandomState or None
        The seed.
    y : array-like, optional
        A regressor's responses, with X its features.

    Returns
    -------
    result
        With `statistic`, `pvalue` and the replicates' `null_distribution`.

    Examples
    --------
    >>> from skcopula import TwoStageCopula, copulas, diagnostics
    >>> U = copulas.Clayton(3).sample(300, random_state=0)
    >>> names = "frank", "joe", "clayton"
    >>> frank, *others = (TwoStageCopula(name, "empirical").fit(U) for name in names)
    >>> diagnostics.reality_check(frank, others, random_state=0).pvalue < 0.05
    True
    """
    check_count(n_bootstrap, "n_bootstrap", least=1)
    rng = as_generator(random_state)
    if isinstance(alternatives, BaseEstimator) or not isinstance(alternatives, Iterable):
        alternatives = [alternatives]
    pairs = alternatives.items() if isinstance(alternatives, Mapping) else enumerate(alternatives)
    models = {"the benchmark": benchmark} | {f"alternative {k!r}": model for k, model in pairs}
    if len(models) < 2:
        raise ValueError("reality_check needs at least one alternative; got none.")
    rows = _read(models, X, y, sample_weight)
    if isinstance(rows[0].record.data.sampling, Clusters):
        rows[0].warn_if_dependent("reality_check", " Use vuong_test.")
    (gains, terms), weights = _contrasts(rows), rows[0].weights
    terms = repeated(terms, weights, "reality_check")
    n = terms.shape[1]
    if block_length is None:
        block_length = n ** (1 / 3) if weights is None else 1.0
    if not isinstance(block_length, Real) or not 1 <= float(block_length) <= n:
        raise ValueError(
            f"block_length must be a number from 1 to the {n} rows; got {block_length!r}."
        )
    if float(block_length) > 1:
        rows[0].check_unweighted("reality_check with blocks", ", or block_length=1")
    sums = stationary_sums(terms, float(block_length), n_bootstrap, rng)
    statistic, replicates = float(gains.max() / math.sqrt(n)), sums.max(axis=0) / math.sqrt(n)
    return Result(statistic, resampling_pvalue(statistic, replicates), replicates)


def stationary_sums(
    terms: Array, block_length: float, count: int, rng: np.random.Generator
) -> Array:
    """The (k, count) sums of (k, n) terms over stationary bootstrap samples of their rows.

    A sample is made of blocks of geometric length that wrap around the end. A block's sum is a
    difference of running sums, so the samples are never built.
    """
    n, sums = terms.shape[1], np.empty((len(terms), count))
    running = np.cumsum(np.hstack([np.zeros((len(terms), 1)), terms, terms]), axis=1)
    expected = n / block_length
    n_blocks = min(n, int(expected + 10 * math.sqrt(expected)) + 20)
    for batch in row_blocks(count, max(1, 100_000 // n_blocks)):
        shape = (batch.stop - batch.start, n_blocks)
        ends = np.minimum(np.cumsum(rng.geometric(1 / block_length, shape), axis=1), n)
        ends[:, -1] = n
        starts = rng.integers(n, size=shape)
        stops = starts + np.diff(ends, axis=1, prepend=0)
        for own, result in zip(running, sums):
            result[batch] = (own.take(stops) - own.take(starts)).sum(axis=1)
    return sums


def _read(models: Mapping[str, Any], X: Any, y: Any, sample_weight: Any) -> list[Rows]:
    """Each model's rows, once it is clear that their log-densities can be compared."""
    read = {name: Rows.of(model, X, sample_weight, y) for name, model in models.items()}
    (first_name, first), *others = read.items()
    for name, rows in others:
        if problem := _mismatch(first, rows):
            raise ValueError(
                f"The likelihoods of {first_name} and {name} do not compare: {problem}"
            )
    if first.kept.sum() < 2:
        raise ValueError("A comparison of models needs at least 2 rows with values; got 1.")
    read = dict(zip(read, on_one_measure(list(read.values()))))
    for name, rows in read.items():
        if (outside := ~np.isfinite(rows.log_density)).any():
            row = rows.table.row(int(np.flatnonzero(rows.kept)[outside.argmax()]))
            raise ValueError(
                f"The test needs finite log-densities, but {outside.sum()} row(s) (the first is "
                f"{row}) lie outside the support of {name}, which they refute. Give that model "
                "margins with a wider support, or leave it out."
            )
        if rows.record.status in ("regularised", "not converged"):
            warn(
                f"The status of {name} is {rows.record.status!r}: its likelihood is not a maximum, "
                "and the comparison may mislead.",
                SelectionWarning,
            )
    return list(read.values())


def _mismatch(a: Rows, b: Rows) -> str:
    """Why two models' log-densities are not of the same thing, if they are not."""
    if not same_rows(a.table, b.table):
        return (
            "they see different rows, columns or units. Pass one X, to models that were fitted "
            "after the same preprocessing."
        )
    if not np.array_equal(a.kept, b.kept) or not np.array_equal(a.weights, b.weights):  # type: ignore[arg-type]
        return "they were fitted with different weights. Pass sample_weight."
    labels = a.record.data.columns.labels
    if odd := sorted(set(a.active) ^ set(b.active)):
        return (
            f"only one holds {listing([labels[j] for j in odd])} constant. Fit both to one table."
        )
    pairs = enumerate(zip(a.joint.margins, b.joint.margins))
    if odd := [j for j, (one, other) in pairs if one._has_density != other._has_density]:
        return (
            f"only one has an empirical margin, which has no density, for "
            f"{listing([labels[j] for j in odd])}. Use empirical margins in both or in neither."
        )
    return ""


def _contrasts(rows: Sequence[Rows]) -> tuple[Array, Array]:
    """The log-likelihoods less the first one, and each row's centred share of their errors."""
    weights = rows[0].weights
    densities = np.array([one.log_density for one in rows])
    effects = np.array([_estimation_effect(one) for one in rows])
    gaps = densities[1:] - densities[0]
    terms = gaps + effects[1:] - effects[0]
    is_same = np.abs(gaps).max(axis=1) < _ROUNDING
    gaps[is_same] = terms[is_same] = 0.0
    return total(gaps, weights), terms - average(terms, weights)[:, None]


def _estimation_effect(rows: Rows) -> Array:
    """Each training row's effect on the log-likelihood through the estimates and the ranks.

    It vanishes at a joint maximum, but margins that were fitted first are not at one, nor is a
    model that is scored on `cells`.
    """
    effect = np.zeros(rows.values.shape[1])
    if not rows.is_training or (len(rows.active) < 2 and not rows.cells):
        return effect
    record = rows.record
    fit = scored = record.fit
    # The engine cannot censor a series, whose own likelihood stands in for that of the cells.
    if rows.cells and not record.distribution._varies_with_time:
        scored = record.restore(replace(record.data, table=rows.coarsened(record.data.table)))
    model = scored.model
    has_full_scores = model.copula.has_full_scores  # If not, the pairs' scores stand in for them.
    is_staged = has_full_scores and (model.parametric or model.copula.is_stepwise)
    with np.errstate(all="ignore"):
        if scored is not fit or (is_staged and not fit.is_joint):
            blocks = row_blocks(len(effect))
            gradient = sum(total(model.scores(b)[1], take(rows.weights, b)) for b in blocks)
            effect += np.nan_to_num(fit.influence(np.array([gradient]))[0])
        for end in model.ranked_ends if has_full_scores else ():
            effect += end.terms.rank_influence(slice(None), model.terms.dlogc_dlogit[end.number])
    return effect


def _penalty(rows: Rows, correction: str | None) -> float:
    record = rows.record
    if correction == "cic":
        return record.penalty
    factors = {None: 0.0, "aic": 1.0, "bic": math.log(record.data.size) / 2}
    return factors[correction] * record.n_params
