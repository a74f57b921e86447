"""Tests of a value at risk against the losses that followed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arguments import check_choice, check_risk_level
from .._data._dates import read_series
from ..numerics._arrays import Array, Value, row_blocks

_TESTS = ("kupiec", "independence", "conditional")


def var_backtest(
    losses: Any, value_at_risk: Any, level: float, *, method: str = "asymptotic"
) -> pd.DataFrame:
    """Test whether losses exceed their value at risk as often as they should, and unpredictably.

    These are the likelihood ratios of Kupiec (1995), for the share of breaches; of Christoffersen
    (1998), for their independence of the day before; and their sum, for both.

    Parameters
    ----------
    losses : array-like of shape (n_days,)
        In time order, with a loss positive. A day on which either argument is NaN is skipped.
    value_at_risk : float or array-like of shape (n_days,)
        Each day's forecast. A breach is a loss above it.
    level : float
        That of the value at risk, such as 0.99.
    method : {"asymptotic", "exact"}, default="asymptotic"
        The p-values come from the chi-squared distribution, or from counting the sequences of
        breaches. Use "exact" if fewer than about ten breaches are expected.

    Returns
    -------
    DataFrame
        With the rows "kupiec", "independence" and "conditional", and the columns "statistic" and
        "pvalue".

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula.diagnostics import var_backtest
    >>> tests = var_backtest(np.zeros(250), 1.0, 0.99)  # No breach in a year.
    >>> tests["pvalue"].round(3).to_dict()
    {'kupiec': 0.025, 'independence': 1.0, 'conditional': 0.081}
    """
    check_risk_level(level)
    check_choice("method", method, ("asymptotic", "exact"))
    loss, limit = read_series(losses=losses, value_at_risk=value_at_risk).values
    breach = (loss > limit)[~np.isnan(loss) & ~np.isnan(limit)]
    if len(breach) < 2:
        raise ValueError(
            f"A backtest needs at least 2 days with a loss and a value at risk; got {len(breach)}."
        )
    n, rate = len(breach), 1 - level
    repeats = np.count_nonzero(breach[1:] & breach[:-1])
    statistics = _statistics(n, rate, breach.sum(), repeats, int(breach[0]), int(breach[-1]))
    if method == "exact":
        pvalues = _exact_pvalues(n, rate, statistics)
    else:
        pvalues = special.chdtrc([1, 1, 2], statistics)
    return pd.DataFrame({"statistic": statistics, "pvalue": pvalues}, pd.Index(_TESTS, name="test"))


def _loglik(ones: Value, zeros: Value) -> Value:
    """The highest Bernoulli log-likelihood of these counts, with 0 log 0 = 0."""
    size = np.maximum(ones + zeros, 1)
    return special.xlogy(ones, ones / size) + special.xlogy(zeros, zeros / size)


def _statistics(n: int, rate: float, count: Value, repeats: Value, first: int, last: int) -> Array:
    """The three ratios, from the breaches, those that follow one, and the first and last day's."""
    kupiec = _loglik(count, n - count) - count * math.log(rate) - (n - count) * math.log1p(-rate)
    starts, ends = count - first - repeats, count - last - repeats
    calm = n - 1 - starts - ends - repeats
    markov = _loglik(starts, calm) + _loglik(repeats, ends) - _loglik(starts + repeats, calm + ends)
    kupiec, markov = np.maximum(kupiec, 0.0), np.maximum(markov, 0.0)
    return 2 * np.array([kupiec, markov, kupiec + markov])


def _exact_pvalues(n: int, rate: float, observed: Array) -> Array:
    """The probability of each statistic or a larger one, if breaches are independent at this rate.

    A sequence is k breaches in r runs between r + 1 - first - last calm runs. Counts more than
    about ten standard deviations from their mean are left out.
    """
    radius = int(10 * math.sqrt(n * rate * (1 - rate))) + 20
    counts = np.arange(max(int(n * rate) - radius, 0), min(int(n * rate) + radius, n) + 1)
    offsets, pvalues = np.arange(-radius, radius + 1), np.zeros(3)
    for block in row_blocks(len(counts), max(1, 2**16 // len(offsets))):
        count = counts[block, None]
        count, repeats = np.broadcast_arrays(count, count * count // n + offsets)
        in_range = (repeats >= 0) & (repeats <= count)
        count, repeats = count[in_range], repeats[in_range]
        runs = count - repeats
        log_chance = count * math.log(rate) + (n - count) * math.log1p(-rate)
        log_chance += _log_splits(count, runs)
        for first, last in np.ndindex(2, 2):
            chances = np.exp(log_chance + _log_splits(n - count, runs + 1 - first - last))
            kept = (chances > 0) & (runs >= max(first, last))
            statistics = _statistics(n, rate, count[kept], repeats[kept], first, last)
            reached = statistics >= observed[:, None] - 1e-9 * (1 + observed[:, None])
            pvalues += reached @ chances[kept]
    return np.minimum(pvalues, 1.0)


def _log_splits(total: Array, parts: Array) -> Array:
    """The log of the number of ways to split `total` into so many ordered, positive parts."""
    size = np.maximum(total, 1)
    r = np.clip(parts, 1, size)
    ways = special.gammaln(size) - special.gammaln(r) - special.gammaln(size - r + 1)
    return np.where(parts == np.minimum(r, total), ways, -np.inf)
