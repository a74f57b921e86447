"""Tests that each column's transforms are uniform, and independent over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._arguments import check_choice, check_count
from .._data._columns import label_index
from .._notes import listing, warn
from ..exceptions import DataWarning
from ..margins import Empirical, Margin
from ..numerics._arrays import Array, Seed, row_blocks, take
from ..numerics._ranks import Ranks
from ._rows import Rows

MOMENTS = (1, 2, 3, 4)


def ks_test(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    sample_weight: Any = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Kolmogorov-Smirnov tests that each column's probability integral transforms are uniform.

    The p-value takes the margin as known. It is right on new rows after a long fit, and too
    large on the training rows. An empirical margin gets the two-sample test against its own
    sample, which says nothing on the training rows. A count or a censored value has an interval of
    transforms, and gets a uniform draw within it.

    Parameters
    ----------
    model : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        By default the training rows. Each column uses its observed values.
    y : array-like, optional
        A regressor's responses, with X its features.
    sample_weight : array-like of shape (n_rows,), optional
        Frequencies. The training rows have by default their training weights.
    random_state : int, Generator or RandomState, optional
        Seeds the draws within counts, ties and censored values. By default they are fixed.

    Returns
    -------
    DataFrame
        `statistic`, `pvalue` and the number of values `n`, for each column that is not constant.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import TwoStageCopula, diagnostics
    >>> X = np.random.default_rng(0).lognormal(size=(300, 2))
    >>> model = TwoStageCopula("independence", ["lognormal", "normal"]).fit(X)
    >>> (diagnostics.ks_test(model)["pvalue"] < 0.05).tolist()
    [False, True]
    """
    rows = Rows.of(model, X, sample_weight, y, random_state).unrolled("ks_test")
    records, vacuous = [], []
    rows.warn_if_dependent("ks_test")
    for j, label, x, u in zip(rows.active, rows.labels, rows.values, rows.u):
        present = np.flatnonzero(x == x)
        if not len(present):
            raise ValueError(f"Column {label!r} has no value to test. Pass rows that have some.")
        weights, sample = take(rows.weights, present), own_sample(rows.joint.margins[j])
        if sample is None:
            ranks = Ranks(u[present], weights)
            above = np.cumsum(ranks.counts) / ranks.size - ranks.distinct
            distance = max(above.max(), (ranks.counts / ranks.size - above).max())
            size = ranks.size
        else:
            ranks = Ranks(x[present], weights)
            steps = np.concatenate([ranks.counts / ranks.size, -sample.counts / sample.size])
            pooled = Ranks(np.concatenate([ranks.distinct, sample.distinct]), steps)
            distance = np.abs(np.cumsum(pooled.counts)).max()
            size = ranks.size * sample.size / (ranks.size + sample.size)
            if rows.is_training and distance < 1e-9:
                vacuous.append(label)
        with np.errstate(all="ignore"):
            records.append((distance, stats.kstwo.sf(distance, max(round(size), 1)), ranks.size))
    if vacuous:
        warn(
            f"These columns have empirical margins, which fit their training rows by construction: "
            f"{listing(vacuous)}. Their p-values of 1 say nothing. Test them on other rows.",
            DataWarning,
        )
    index = label_index(rows.labels, "column")
    return pd.DataFrame(records, index, ["statistic", "pvalue", "n"])


def lm_test(
    model: Any,
    X: Any = None,
    lags: int = 20,
    *,
    cross: bool = True,
    sample_weight: Any = None,
    y: Any = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Patton's (2001) tests that the past predicts none of the transforms' first four moments.

    For k = 1 to 4, each column's (u - mean u) ** k is regressed on its lags in every column. The
    statistic is R squared times the number of rows in the regression, and is chi-squared with a
    degree of freedom for each lag. Lags run over a column's own observations, across holes; before
    another column begins, its lags stand at their mean.

    Parameters
    ----------
    model : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        Rows in the order of time; by default the training rows.
    lags : int, default=20
        Lags of each column.
    cross : bool, default=True
        Whether the other columns' lags are regressors too.
    sample_weight : array-like of shape (n_rows,), optional
        0 or 1 for each row. Pass 1 to test a model that was fitted with other weights.
    y : array-like, optional
        A regressor's responses, with X its features.
    random_state : int, Generator or RandomState, optional
        Seeds the draws within counts, ties and censored values. By default they are fixed.

    Returns
    -------
    DataFrame
        `statistic`, `pvalue` and `df`, indexed by (column, moment), without constant columns.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import TwoStageCopula, diagnostics
    >>> walks = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0)
    >>> table = diagnostics.lm_test(TwoStageCopula(margins="normal").fit(walks), lags=5)
    >>> table.shape, bool(table["pvalue"].max() < 0.001)
    ((8, 3), True)
    """
    check_count(lags, "lags", least=1)
    check_choice("cross", cross, (True, False))
    rows = Rows.of(model, X, sample_weight, y, random_state)
    rows.check_unweighted("lm_test")
    present = rows.u == rows.u
    earlier = np.cumsum(present, axis=1) - present
    n_regressors = lags * (len(present) if cross else 1)
    for label, count in zip(rows.labels, present.sum(axis=1)):
        if count < (least := lags + n_regressors + 2):
            raise ValueError(
                f"Column {label!r} has {count} values, but a regression on {n_regressors} lagged "
                f"values needs at least {least}, and several times that to be accurate. Use fewer "
                f"lags than {lags}, or cross=False."
            )
    centred = [u[own] - u[own].mean() for u, own in zip(rows.u, present)]
    powers = [[x**k - np.mean(x**k) for x in centred] for k in MOMENTS]
    records = []
    for j, own in enumerate(present):
        sources = range(len(present)) if cross else [j]
        positions = [earlier[k, own][lags:] for k in sources]
        for series in powers:
            records.append(
                _regress(series[j][lags:], [series[k] for k in sources], positions, lags)
            )
    index = pd.MultiIndex.from_product([label_index(rows.labels, "column"), MOMENTS])
    table = pd.DataFrame(records, index, ["statistic", "pvalue", "df"])
    return table.rename_axis(["column", "moment"])


def _regress(
    y: Array, series: Sequence[Array], positions: Sequence[Array], lags: int
) -> tuple[float, float, int]:
    """n R squared of y on a constant and the `lags` values before `positions` in each series."""
    windows = [
        np.lib.stride_tricks.sliding_window_view(np.concatenate([np.zeros(lags), x]), lags)
        for x in series
    ]
    sums: Any = 0.0
    for block in row_blocks(len(y), 2048):
        past = [window[at[block]] for window, at in zip(windows, positions)]
        design = np.column_stack([np.ones(len(y[block])), y[block], *past])
        sums = sums + design.T @ design
    scatter = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / len(y)
    sizes, directions = np.linalg.eigh(scatter[1:, 1:])
    rounding = 1e-24 * len(y)  # The even powers of a column with two values may be constant.
    used = sizes > max(1e-11 * sizes[-1], rounding)
    if not used.any() or scatter[0, 0] <= max(1e-11 * sums[1, 1], rounding):
        return 0.0, 1.0, 0
    explained = np.square(scatter[0, 1:] @ directions[:, used]) @ (1 / sizes[used])
    statistic, df = float(len(y) * explained / scatter[0, 0]), int(used.sum())
    return statistic, float(special.chdtrc(df, statistic)), df


def own_sample(margin: Margin) -> Ranks | None:
    """The sample that is an empirical margin's distribution; None for a continuous margin."""
    if not isinstance(margin, Empirical):
        return None
    return Ranks(margin._sample.distinct, margin._sample.counts)
