"""A rank test of independence that sees dependence of any shape."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._arguments import check_count
from .._data._table import to_table
from .._data._validation import read_weights, row_order_remarks
from .._notes import emit, listing, warn
from ..exceptions import DataWarning
from ..numerics._arrays import Array, Seed, as_generator, row_blocks
from ..numerics._ranks import Ranks
from ._result import Result, resampling_pvalue
from ._rows import Rows, counted_rows, repeated

MAX_TRIPLE_COLUMNS = 10


def independence_test(
    model: Any,
    X: Any = None,
    n_permutations: int = 999,
    *,
    n_terms: int = 8,
    sample_weight: Any = None,
    random_state: Seed = None,
    y: Any = None,
) -> Result:
    """Test whether the columns are independent of one another.

    Each column's ranks u give the scores cos(j pi u), j = 1, ..., `n_terms`. The statistic adds,
    over all pairs of columns, n times the squared mean product of scores j and k, over j k. The
    first term is much like Spearman's test, and the others see U shapes, rings and common spread.
    With 3 to 10 columns the first scores of each triple are added too. The p-value comes from
    shuffling each column among its observed rows, so it is exact under ties and holes.

    Parameters
    ----------
    model : fitted TwoStageCopula, search or Pipeline; or the data alone
        A model's time series, responses and censored columns are replaced by their residuals.
        Its copula plays no part.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        The rows for a model; by default its training rows.
    n_permutations : int, default=999
        The least p-value is 1 / (n_permutations + 1).
    n_terms : int, default=8
        Scores for each column. More see finer patterns.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers of repeats. The training rows have by default their training weights.
    random_state : int, Generator, RandomState or None
        The seed.
    y : array-like, optional
        A regressor's responses, with X its features.

    Returns
    -------
    result
        With `statistic`, `pvalue` and the shuffled tables' `null_distribution`.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import diagnostics
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> diagnostics.independence_test(np.c_[x, x**2 + noise], random_state=0).pvalue
    0.001
    """
    check_count(n_permutations, "n_permutations", least=1)
    check_count(n_terms, "n_terms", least=1)
    rng = as_generator(random_state)
    values = _read(model, X, y, sample_weight, rng)
    present = values == values
    scores = [_scores(x[rows], n_terms) for x, rows in zip(values, present)]
    statistic = _Statistic(present, n_terms)
    observed = statistic(scores)
    replicates = np.array(
        [
            statistic([scores[0], *(s.take(rng.permutation(len(s)), axis=0) for s in scores[1:])])
            for _ in range(n_permutations)
        ]
    )
    return Result(observed, resampling_pvalue(observed, replicates), replicates)


def _read(model: Any, X: Any, y: Any, sample_weight: Any, rng: np.random.Generator) -> Array:
    """The (d, n) values of the columns that vary, in the rows that have two or more."""
    if isinstance(model, BaseEstimator):
        rows = Rows.of(model, X, sample_weight, y, rng).unrolled("independence_test")
        rows.warn_if_dependent("independence_test")
        values, weights, labels = rows.orders(), rows.weights, rows.labels
        for x, j in zip(values, rows.active):
            # The order that a fit gave to an unordered category was chosen to show dependence.
            kind = rows.table.columns.types[j]
            if not kind.is_ordered and np.array_equal(x, rows.table.values[j, rows.kept], True):
                x[x == x] = kind.dtype.categories.get_indexer(kind.levels)[x[x == x].astype(int)]
    elif X is not None and model is not None:
        raise TypeError(
            "independence_test takes a fitted model and its rows, or one table alone; got "
            f"{type(model).__name__} and {type(X).__name__}. Join separate columns with "
            "np.column_stack, and give the other arguments by name."
        )
    else:
        table = to_table(X if model is None else model)
        if table.bounds:
            raise ValueError(
                f"{table.columns.title(min(table.bounds))} is censored, so it has no ranks. Pass "
                "a model with parametric margins, such as TwoStageCopula('independence').fit(X)."
            )
        weights = read_weights(sample_weight, table.n_rows)
        emit(row_order_remarks(table, sample_weight, "sample_weight"))
        kept, weights = counted_rows(table.values, weights)
        values, labels = table.values[:, kept], list(table.columns.labels)
    varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
    values = repeated(values[varies], weights, "independence_test")
    values = values[:, (values == values).sum(axis=0) > 1]
    if values.shape[1] < 2:
        raise ValueError(
            "independence_test needs two columns that are not constant, observed together in at "
            f"least 2 rows; got {varies.sum()} such column(s) and {values.shape[1]} row(s)."
        )
    is_shared = (values == values).any(axis=1)
    varies[varies] = is_shared
    if not varies.all():
        idle = listing([label for label, is_used in zip(labels, varies) if not is_used])
        message = f"These columns are constant, or share no row with another: {idle}."
        warn(f"{message} The test leaves them out.", DataWarning)
    return values[is_shared]


def _scores(x: Array, n_terms: int) -> Array:
    """sqrt(2 / j) cos(j pi u) averaged over each value's ranks, of shape (n, n_terms); mean 0."""
    ranks, j = Ranks(x), np.arange(1, n_terms + 1)
    edges = np.concatenate([[0.0], np.cumsum(ranks.counts)])[:, None] / ranks.size
    means = np.diff(np.sin(np.pi * j * edges), axis=0) / (np.pi * j * np.diff(edges, axis=0))
    return (np.sqrt(2 / j) * means)[ranks.index]


class _Statistic:
    """The statistic of the columns' scores, for one pattern of holes."""

    def __init__(self, present: Array, n_terms: int) -> None:
        dim, n = present.shape
        self.rows = [slice(None) if rows.all() else np.flatnonzero(rows) for rows in present]
        self.table = np.zeros((dim, n, n_terms))
        marks = present.astype(float)
        self.pair_weights = np.triu(1 / np.maximum(marks @ marks.T, 1), 1)
        self.triple_weights = None
        if 2 < dim <= MAX_TRIPLE_COLUMNS:
            a, b, c = np.ogrid[:dim, :dim, :dim]
            self.triple_weights = ((a < b) & (b < c)) / np.maximum(_triple_sums(marks), 1)

    def __call__(self, scores: list[Array]) -> float:
        table, value = self.table, 0.0
        for column, rows, own in zip(table, self.rows, scores):
            column[rows] = own
        for a in range(len(table) - 1):
            squares = np.square(table[a].T @ table[a + 1 :]).sum(axis=(1, 2))
            value += squares @ self.pair_weights[a, a + 1 :]
        if self.triple_weights is not None:
            value += np.vdot(self.triple_weights, np.square(_triple_sums(table[:, :, 0].copy())))
        return float(value)


def _triple_sums(x: Array) -> Array:
    """The sums over the rows of x[a] x[b] x[c], of shape (d, d, d)."""
    blocks = (x[:, block] for block in row_blocks(x.shape[1], 1024))
    return np.asarray(sum((part[:, None] * part) @ part.T for part in blocks))
