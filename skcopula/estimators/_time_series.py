"""What `TwoStageCopula` adds when a margin has a memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_count
from .._data._dataset import Dataset
from .._data._dates import ordered_dates, read_dates, skips_rows
from .._data._table import Table
from .._data._validation import read_table
from .._notes import listing, warn
from ..copulas import Copula
from ..distribution._joint import JointDistribution
from ..exceptions import DataWarning
from ..margins import Margin
from ..margins._dynamic import DynamicMargin
from ..numerics._arrays import Array, Seed, as_generator

MIN_OVERLAP = 20
_LONGEST_HOLIDAY = 5


def check_series(data: Dataset, families: Sequence[Margin | None], copula: Copula) -> None:
    """Refuse, before any fit, data that the dynamic margins among `families` cannot take."""
    if _dynamic(data, families):
        check_dates(data)
        check_series_overlap(data, families, copula)


def check_dates(data: Dataset) -> None:
    """Refuse dates that are out of order, and warn of repeated ones."""
    dates = ordered_dates(data.table)
    if dates is not None and (repeated := dates[1:] == dates[:-1]).any():
        message = (
            f"The index repeats {repeated.sum()} date(s) (the first in "
            f"{data.table.row(int(repeated.argmax()) + 1)}). A time-varying margin takes each row "
            "as a new step. If a join made them, drop them: X[~X.index.duplicated()]."
        )
        warn(message, DataWarning)


def check_series_overlap(data: Dataset, families: Sequence[Margin | None], copula: Copula) -> None:
    """Refuse time series that share too few rows to estimate this copula."""
    dynamic = _dynamic(data, families)
    if not dynamic or all(value is not None for value in copula._given().values()):
        return
    problem = _short_overlap(data, copula._needs_every_pair())
    if problem:
        # A series that is itself too short is the likelier cause.
        for j, family in dynamic.items():
            try:
                family._likelihood(*data.column(j)[:2])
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
    """Conditional moments and forecasts."""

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

    def forecast(self, horizon: int = 1, n_paths: int = 10_000, random_state: Seed = None) -> Array:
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
        check_is_fitted(self)
        check_count(horizon, "horizon", least=1)
        check_count(n_paths, "n_paths", least=1)
        joint, rng = self.distribution_, as_generator(random_state)
        self._check_ends()
        paths, active = np.empty((n_paths, horizon, joint.dim)), joint._active
        for j, value in self._data.constants.items():
            paths[:, :, j] = value
        with np.errstate(all="ignore"):
            draws = joint._dependence._rotated_draw(horizon * n_paths, max(len(active), 1), rng)
        for j, U in zip(active, draws.columns):
            margin = joint.margins[j]
            with joint._about(j):
                if isinstance(margin, DynamicMargin):
                    paths[:, :, j] = margin._continue(U, horizon).T
                else:
                    paths[:, :, j] = margin._inverse(U).reshape(horizon, n_paths).T
        return paths

    @property
    def _dynamic_margins(self) -> dict[int, DynamicMargin]:
        margins = enumerate(self.distribution_.margins)
        return {j: margin for j, margin in margins if isinstance(margin, DynamicMargin)}

    def _conditional_moment(self, X: Any, which: int) -> Any:
        table = read_table(self, X, reset=False)
        joint, result = self._distribution_at(table), np.full(table.values.shape, np.nan)
        for j, (margin, x) in enumerate(zip(joint.margins, table.values)):
            present = ~np.isnan(x)
            with joint._about(j):
                if isinstance(margin, DynamicMargin):
                    result[j, present] = margin._moments(x[present])[which]
                else:
                    result[j, present] = (margin.mean, margin.var)[which]()
        return table.columns.frame(result, table.index)

    def _distribution_at(self, table: Table) -> JointDistribution:
        """The distribution under which these rows are evaluated; it warns if they are misplaced."""
        joint, dynamic = self.distribution_, self._dynamic_margins
        if not dynamic:
            return joint
        dates, known = ordered_dates(table), read_dates(self._data.table.index)
        if dates is None or known is None or dates.dtype.kind != known.dtype.kind:
            dates = known = None
        series = {j: table.values[j][~np.isnan(table.values[j])] for j in dynamic}
        restarts = {j: dynamic[j]._restarts(x) for j, x in series.items() if len(x)}
        # A few values may equal the first training values by chance: returns of 0 are common.
        # The dates, or else the other columns, then decide.
        are_later = not all(restarts.values())
        if dates is not None and known is not None:
            are_later = dates[0] > known[-1]
        following = [
            j
            for j, restart in restarts.items()
            if not restart or (are_later and not dynamic[j]._is_telling(series[j]))
        ]
        if following:
            self._check_continuation(table, following, dates, known)
        margins = list(joint.margins)
        for j in following:
            margins[j] = dynamic[j]._following()
        return JointDistribution._of(joint.copula, margins, joint._columns)

    def _check_continuation(
        self, table: Table, columns: list[int], dates: Array | None, known: Array | None
    ) -> None:
        """Warn if these columns, which will continue their recursions, do not follow the fit."""
        training, margins, misplaced = self._data.table, self._dynamic_margins, []
        for j in columns:
            present = ~np.isnan(table.values[j])
            if dates is None or known is None:
                is_early = margins[j]._has_seen(table.values[j][present])
            else:
                is_early = dates[present][0] <= known[~np.isnan(training.values[j])][-1]
            if is_early:
                misplaced.append(training.columns.labels[j])
        span = ""
        if dates is not None and table.index is not None and training.index is not None:
            span = f" (they start at {table.index[0]}; training ended at {training.index[-1]})"
        if misplaced:
            problem = f"In {listing(misplaced)} they go back into, or before, the training rows"
        elif dates is not None and known is not None and skips_rows(known, dates[0]):
            problem = "The dates show a gap"
        else:
            return
        message = (
            f"These rows neither begin with the training rows nor follow them. {problem}{span}. "
            "The time-varying margins take them to follow, so the first results are wrong. Pass "
            "the series from its first training row and slice the result, or cross-validate with "
            "TimeSeriesSplit."
        )
        warn(message, DataWarning)

    def _check_ends(self) -> None:
        """Warn of series whose last value is further back than any hole that they had."""
        table, stale = self._data.table, []
        for j in self._dynamic_margins:
            rows = np.flatnonzero(~np.isnan(table.values[j]))
            absent = table.values.shape[1] - 1 - rows[-1]
            if absent > max(_LONGEST_HOLIDAY, np.diff(rows).max(initial=1) - 1):
                stale.append(f"column {table.columns.labels[j]!r} ends {absent} rows early")
        if stale:
            message = (
                f"Not every series reaches the last row: {'; '.join(stale)}. Each is continued "
                "from its own last value, so its forecast starts from an old mean and variance. "
                "Bring it up to date, or fit on the rows up to its end."
            )
            warn(message, DataWarning)
