"""What an estimator adds when a margin or the copula depends on the rows before."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data._dataset import Dataset
from .._data._dates import ordered_dates, read_dates, skips_rows
from .._data._table import Table
from .._data._validation import read_table
from .._notes import Note, listing, warn
from ..copulas import Copula
from ..copulas._dynamic._recursion import packing_of
from ..distribution import _forecast
from ..distribution._forecast import COPULA
from ..distribution._joint import JointDistribution
from ..exceptions import DataWarning
from ..margins import GARCH, Margin
from ..margins._dynamic import DynamicMargin
from ..numerics._arrays import Array, Seed

MIN_OVERLAP = 20
_LONGEST_HOLIDAY = 5
_PRICE_AUTOCORRELATION = 0.8


def check_series(
    data: Dataset, families: Sequence[Margin | None], copula: Copula, explained: Sequence[int] = ()
) -> None:
    """Refuse, before any fit, data that a dynamic copula or margin cannot take.

    `explained` are the columns whose means follow features.
    """
    if copula._is_dynamic or _dynamic(data, families):
        if copula._is_dynamic:
            packing_of(len(data.active)).check_size(data.n_rows)
        check_dates(data)
        check_series_overlap(data, families, copula)
        data.notes.extend(price_remarks(data, families, copula, explained))


def has_lags(family: Any) -> bool:
    """Whether a family's mean follows its own earlier values."""
    return isinstance(family, GARCH) and bool(family._layout.lags)


def price_remarks(
    data: Dataset, families: Sequence[Margin | None], copula: Copula, explained: Sequence[int] = ()
) -> list[Note]:
    """A remark on series that wander like prices, under a model whose mean cannot follow them."""
    labels = []
    for j in data.active:
        x = data.column(j)[0]
        is_series = copula._is_dynamic or isinstance(families[j], DynamicMargin)
        if is_series and not has_lags(families[j]) and j not in explained and len(x) >= MIN_OVERLAP:
            x = (x - x.mean()) / np.ptp(x)
            if x[1:] @ x[:-1] > _PRICE_AUTOCORRELATION * (x @ x):
                labels.append(data.columns.labels[j])
    message = (
        f"These columns wander like prices, each value staying near the last: {listing(labels)}. "
        "The model's mean cannot follow that, so its forecasts are far off. Take returns, as in "
        "100 * np.log(X).diff(), or for a series that reverts to a level use GARCH(lags=1)."
    )
    return [Note(DataWarning, message)] if labels else []


def check_dates(data: Dataset) -> None:
    """Refuse dates that are out of order, and warn of repeated ones."""
    dates = ordered_dates(data.table)
    if dates is not None and (repeated := dates[1:] == dates[:-1]).any():
        message = (
            f"The index repeats {repeated.sum()} date(s) (the first in "
            f"{data.table.row(int(repeated.argmax()) + 1)}). A time-varying model takes each row "
            "as a new step. If a join made them, drop them: X[~X.index.duplicated()]."
        )
        warn(message, DataWarning)


def check_series_overlap(data: Dataset, families: Sequence[Margin | None], copula: Copula) -> None:
    """Refuse time series that share too few rows to estimate this copula."""
    dynamic = _dynamic(data, families)
    if not (dynamic or copula._is_dynamic) or all(
        value is not None for value in copula._given().values()
    ):
        return
    problem = _short_overlap(data, copula._needs_every_pair())
    if problem:
        # A series that is itself too short is the likelier cause.
        for j, family in dynamic.items():
            try:
                family._bind(*data.column(j)[:2])
            except ValueError as error:
                raise ValueError(f"{data.columns.title(j)}: {error}") from None
        raise ValueError(
            f"The overlap is too short: {problem}, and the copula of time series needs at least "
            f"{MIN_OVERLAP}. Check that the series were joined on the same dates, drop one, or use "
            "copula='independence'."
        )


def _dynamic(data: Dataset, families: Sequence[Margin | None]) -> dict[int, Margin]:
    return {j: f for j in data.active if (f := families[j]) is not None and f._is_dynamic}


def _short_overlap(data: Dataset, of_every_pair: bool) -> str:
    """The shortest overlap in words, if it is too short."""
    if data.observed is None or len(data.active) < 2:
        return ""
    labels = [data.columns.labels[j] for j in data.active]
    if of_every_pair or len(labels) == 2:
        present = data.observed.astype(float)
        together = present @ present.T
        np.fill_diagonal(together, np.inf)
        j, k = divmod(int(together.argmin()), len(labels))
        count, subject = together[j, k], f"columns {labels[j]!r} and {labels[k]!r} are observed"
        subject += " together"
    else:
        counts = (data.observed & (data.observed.sum(axis=0) > 1)).sum(axis=1)
        count = counts.min()
        subject = f"column {labels[counts.argmin()]!r} is observed with another"
    return f"{subject} in {count:g} row(s)" if count < MIN_OVERLAP else ""


class TimeSeriesMixin:
    """Conditional moments, the next row's distribution, and forecasts."""

    _data: Dataset
    distribution_: JointDistribution

    def conditional_mean(self, X: Any) -> Any:
        """Each value's mean, given the earlier values of its column.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            Rows that begin with the training rows, or rows that follow them.

        Returns
        -------
        array or data frame like X
            NaN where X is. A static margin gives its mean in every row.
        """
        return self._conditional_moment(X, 0)

    def conditional_variance(self, X: Any) -> Any:
        """Each value's variance, given the earlier values of its column.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            Rows that begin with the training rows, or rows that follow them.

        Returns
        -------
        array or data frame like X
            NaN where X is. A static margin gives its variance in every row.
        """
        return self._conditional_moment(X, 1)

    def conditional_correlation(self, X: Any) -> Array:
        """Each row's correlation matrix under a DCC copula, given the earlier rows.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            Rows that begin with the training rows, or rows that follow them.

        Returns
        -------
        ndarray of shape (n_rows, n_columns, n_columns)
            A constant Gaussian or Student copula gives its matrix in every row. A constant column
            has NaN.
        """
        table = read_table(self, X, reset=False)
        return _forecast.correlations(self._distribution_at(table), table)

    def predictive(self, after: Any = None) -> JointDistribution:
        """The exact distribution of the next row, at the estimated parameters.

        Parameters
        ----------
        after : array-like or data frame of shape (n_rows, n_columns), optional
            The rows seen since the fit. They move the means, variances and correlations; nothing
            is refitted, and the estimator does not change. They may also begin with the training
            rows.

        Returns
        -------
        JointDistribution
            With static families, so that quantiles, conditioning and every focus work on it.

        Examples
        --------
        >>> import numpy as np
        >>> from skcopula import TwoStageCopula, margins
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
        >>> model = TwoStageCopula("gaussian", margins.GARCH(lags=1, p=0, q=0)).fit(X[:490])
        >>> print(round(model.predictive(after=X[490:]).cdf([0.0, 0.0]), 2))
        0.3
        """
        return _forecast.predictive(self._having_seen(after))

    def forecast(
        self, horizon: int = 1, n_paths: int = 10_000, random_state: Seed = None, after: Any = None
    ) -> Array:
        """Simulate joint paths that continue the training rows, at the estimated parameters.

        Each series continues from its own last observation, as it does after a hole. One that
        ended well before the last row gives a warning. A static margin is drawn afresh each step.

        Parameters
        ----------
        horizon : int, default=1
            The number of steps.
        n_paths : int, default=10000
            The number of paths.
        random_state : int, Generator, RandomState or None
            The seed.
        after : array-like or data frame of shape (n_rows, n_columns), optional
            The rows seen since the fit, as in `predictive`. The paths continue from them.

        Returns
        -------
        ndarray of shape (n_paths, horizon, n_columns)
            Each step's own value, not a running sum.

        Examples
        --------
        >>> import numpy as np
        >>> from skcopula import TwoStageCopula, margins
        >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 500)
        >>> model = TwoStageCopula("gaussian", margins.GARCH(lags=1, p=0, q=0)).fit(X)
        >>> model.forecast(horizon=5, n_paths=1000, random_state=0).shape
        (1000, 5, 2)
        """
        return _forecast.forecast(self._having_seen(after), horizon, n_paths, random_state)

    def _having_seen(self, after: Any) -> JointDistribution:
        """The distribution at the end of the training rows and these."""
        check_is_fitted(self)
        joint, training = self.distribution_, self._data.table
        if _forecast.is_empty(after):
            warn_of_early_ends(joint, training, None)
            return joint
        if np.ndim(after) == 1:
            after = replace(joint._read(after)[0], columns=training.columns)
        table = read_table(self, after, reset=False)
        joint = self._distribution_at(table)
        warn_of_early_ends(joint, training, table)
        return _forecast.advanced(joint, table)

    def _conditional_moment(self, X: Any, which: int) -> Any:
        table = read_table(self, X, reset=False)
        joint, result = self._distribution_at(table), np.empty(table.values.shape)
        for j, (margin, x) in enumerate(zip(joint.margins, table.values)):
            with joint._about(j):
                if isinstance(margin, DynamicMargin):
                    result[j] = margin._moments(x)[which]
                else:
                    result[j] = (margin.mean, margin.var)[which]()
        result[np.isnan(table.values)] = np.nan
        return table.columns.with_types().frame(result, table.index)

    def _distribution_at(self, table: Table) -> JointDistribution:
        """The distribution under which these rows are evaluated."""
        return position(self.distribution_, self._data.table, table)


def position(joint: JointDistribution, training: Table, table: Table) -> JointDistribution:
    """Set each filter to restart at these rows or to continue, and warn if they fit neither."""
    if not joint._varies_with_time:
        return joint
    dates, known = ordered_dates(table), read_dates(training.index)
    if dates is None or known is None or dates.dtype.kind != known.dtype.kind:
        dates = known = None
    are_later = None if dates is None or known is None else bool(dates[0] > known[-1])
    joint = _forecast.positioned(joint, table, are_later)
    families = _forecast.dynamic_families(joint)
    following = [key for key, family in families.items() if not family._restart]
    misplaced = []
    for key in following:
        columns = joint._active if key == COPULA else [key]
        present, seen = (~np.isnan(t.values[columns]).all(axis=0) for t in (table, training))
        if (key == COPULA and len(following) > 1) or not present.any():
            continue
        if dates is not None and known is not None:
            is_early = dates[present][0] <= known[seen][-1]
        else:
            is_early = families[key]._has_seen(_forecast.rows_of(joint, table, key)[..., present])
        misplaced += [training.columns.labels[j] for j in columns if is_early]
    span = ""
    if dates is not None and table.index is not None and training.index is not None:
        span = f" (they start at {table.index[0]}; training ended at {training.index[-1]})"
    if misplaced:
        problem = f"In {listing(misplaced)} they go back into, or before, the training rows"
    elif following and dates is not None and known is not None and skips_rows(known, dates[0]):
        problem = "The dates show a gap"
    else:
        return joint
    message = (
        f"These rows neither begin with the training rows nor follow them. {problem}{span}. The "
        "time-varying model takes them to follow, so the first results are wrong. Pass the series "
        "from its first training row and slice the result, or cross-validate with TimeSeriesSplit."
    )
    warn(message, DataWarning)
    return joint


def warn_of_early_ends(joint: JointDistribution, training: Table, after: Table | None) -> None:
    """Warn of series whose last value is further back than any hole that they had."""
    stale = []
    for j, margin in enumerate(joint.margins):
        if not isinstance(margin, DynamicMargin):
            continue
        parts = [] if margin._restart else [training.values[j]]
        x = np.concatenate(parts if after is None else [*parts, after.values[j]])
        rows = np.flatnonzero(~np.isnan(x))
        absent = len(x) - 1 - rows[-1] if len(rows) else 0
        if absent > max(_LONGEST_HOLIDAY, np.diff(rows).max(initial=1) - 1):
            stale.append(f"column {training.columns.labels[j]!r} ends {absent} rows early")
    if stale:
        message = (
            f"Not every series reaches the last row: {'; '.join(stale)}. Each is continued "
            "from its own last value, so its forecast starts from an old mean and variance. "
            "Bring it up to date, or fit on the rows up to its end."
        )
        warn(message, DataWarning)
