"""Time series: their spans, conditional volatility, transforms and correlations."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._data._dates import read_dates
from .._fitting._record import record_of
from .._notes import collecting
from ..distribution import _forecast
from ..estimators import TwoStageCopula
from ..margins import Margin
from ..margins._dynamic import DynamicMargin
from ..numerics._arrays import Array
from ._canvas import (
    BLUE,
    COLOURS,
    GREY,
    LIGHT,
    PLAIN,
    Display,
    cloud,
    legend,
    note,
    pair_name,
    words,
)
from ._fitted_view import Model, frame, unwrap

_BINS = 20
_SPAN_CELLS = 400


class TimeSeriesDisplay(Display):
    """When each series was observed, its conditional volatility, and its transforms.

    If a margin is right, its transforms fill their panel evenly and their histogram is flat. The
    histogram's band holds 95% of the bars of independent uniforms. Under a DCC copula a last panel
    has the path of the correlations.

    Parameters
    ----------
    volatility : DataFrame of shape (n_rows, n_columns)
        The conditional standard deviations, indexed by time.
    transforms : DataFrame of the same shape
        The probability integral transforms, with NaN where a value is missing.
    sample_weight : ndarray of shape (n_rows,), optional
    correlations : DataFrame of shape (n_rows, n_pairs), optional
        The conditional correlations, with a pair of labels for each column.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The frame around the panels.
    axes_ : ndarray of shape (n_columns + 1, 3)
        First the spans, in ``axes_[0, 0]``; then each series' volatility, transforms and their
        histogram. Any correlations add a row, and are in ``axes_[-1, 0]``.
    """

    def __init__(
        self,
        volatility: pd.DataFrame,
        transforms: pd.DataFrame,
        *,
        sample_weight: Array | None = None,
        correlations: pd.DataFrame | None = None,
    ) -> None:
        self.volatility = volatility
        self.transforms = transforms
        self.sample_weight = sample_weight
        self.correlations = correlations

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any = None, *, columns: Any = None, ax: Any = None
    ) -> TimeSeriesDisplay:
        """Filter X by a fitted `TwoStageCopula`. A static margin has a constant volatility.

        Parameters
        ----------
        estimator : fitted TwoStageCopula
            It may be the last step of a pipeline, or the winner of a search.
        X : array-like or data frame of shape (n_rows, n_columns), optional
            Rows that begin with the training rows, or that follow them. By default those rows.
        columns : list, optional
            The series to draw. By default the first ten.
        ax : Axes or array of Axes, optional

        Returns
        -------
        TimeSeriesDisplay
        """
        fitted, rows, _ = unwrap(estimator, X, (TwoStageCopula,))
        model = Model.of(estimator, X)
        with collecting():  # The line above has already warned of misplaced rows.
            table, joint = record_of(fitted).read(rows, None)
        chosen, index = model.select(columns), model.table.index
        labels = [model.label(j) for j in chosen]
        sigmas = [_volatility(joint.margins[j], model.table.values[j]) for j in chosen]
        transforms = frame([special.ndtr(model.scores(j)) for j in chosen], labels, index)
        pairs, paths = list(combinations([j for j in chosen if j in joint._active], 2)), None
        if pairs and joint.copula._is_dynamic:
            matrices, missing = _forecast.correlations(joint, table), np.isnan(table.values)
            values = [
                np.where(missing[j] | missing[k], np.nan, matrices[:, j, k]) for j, k in pairs
            ]
            paths = frame(values, [(model.label(j), model.label(k)) for j, k in pairs], index)
        volatility = frame(sigmas, labels, index)
        return cls(volatility, transforms, sample_weight=model.weights, correlations=paths).plot(ax)

    def _draw(self, ax: Any) -> None:
        labels, d = self.transforms.columns.tolist(), self.transforms.shape[1]
        has_paths = self.correlations is not None
        shown = np.ones((d + 1 + has_paths, 3), dtype=bool)
        shown[0, 1:] = shown[d + 1 :, 1:] = False
        heights = [0.3 + 0.2 * d] + [1.5 if d <= 4 else 1.0] * d + [1.8] * has_paths
        grid = {"height_ratios": heights, "width_ratios": [5, 4, 1]}
        axes = self._panels(ax, (10.4, sum(heights) + 0.9), shown, **grid)
        time, unit = time_axis(self.transforms.index)
        order = np.argsort(time, kind="stable")
        time = time[order]
        weights = None if self.sample_weight is None else self.sample_weight[order]
        U, S = (
            table.to_numpy(dtype=float)[order].T for table in (self.transforms, self.volatility)
        )
        _draw_spans(axes[0, 0], time, ~np.isnan(U), labels)
        for (left, middle, right), label, u, sigma in zip(axes[1:], labels, U, S):
            _draw_volatility(left, time[~np.isnan(u)], sigma[~np.isnan(u)])
            left.set_ylabel(words(label, 18 if d <= 4 else 13), fontsize="small", **PLAIN)
            cloud(middle, time, u, weights, size=5)
            middle.set(ylim=(0, 1), yticks=[0, 0.5, 1])
            _draw_histogram(right, u, weights)
        self.figure_.align_ylabels(axes[1 : d + 1, 0])
        titles = "Observed", "Conditional volatility", "Transforms", "Histogram"
        for panel, title in zip([axes[0, 0], *axes[1]], titles):
            panel.set_title(title, fontsize="medium", loc="left")
        if self.correlations is not None:
            _draw_correlations(axes[-1, 0], time, self.correlations.iloc[order])
        for panel in axes[:, :2][shown[:, :2]]:
            set_time_axis(panel, time, unit, is_last=panel in (axes[-1, 0], axes[d, 1]))


def _volatility(margin: Margin, x: Array) -> Array:
    with np.errstate(all="ignore"):
        variance = margin._moments(x)[1] if isinstance(margin, DynamicMargin) else margin.var()
    return np.where(np.isnan(x), np.nan, np.sqrt(variance))


def time_axis(index: pd.Index) -> tuple[Array, str]:
    """The rows' positions on the time axis, and their unit."""
    from matplotlib.dates import date2num

    dates = read_dates(index)
    if dates is not None and not np.isnat(dates).any():
        if dates.dtype.kind == "m":
            return dates / np.timedelta64(1, "D"), "days"
        if getattr(index, "tz", None) is not None:  # The clock that the user reads.
            dates = index.tz_localize(None).to_numpy()
        return date2num(dates), "date"
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return index.to_numpy(dtype=float), "row" if index.name is None else words(index.name)
    return np.arange(len(index), dtype=float), "row"


def set_time_axis(ax: Any, time: Array, unit: str, is_last: bool) -> None:
    """Give a panel its limits and ticks in time. Only the last in a column has labels."""
    from matplotlib import dates

    pad = np.ptp(time) / 100 or 1.0
    ax.set_xlim(time[0] - pad, time[-1] + pad)
    if unit == "date":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=is_last))
    else:
        ax.locator_params(axis="x", nbins=5)
        ax.set_xlabel(unit if is_last else "", **PLAIN)
    ax.tick_params(labelbottom=is_last)


def _draw_spans(ax: Any, time: Array, present: Array, labels: list[Any]) -> None:
    """A bar for each series, broken where a run of missing rows is long enough to be seen."""
    step = np.median(np.diff(time)) if len(time) > 1 else 1.0
    for j, rows in enumerate(map(np.flatnonzero, present)):
        breaks = np.flatnonzero(_are_gaps(time[rows], np.ptp(time)) & (np.diff(rows) > 1))
        starts = time[np.append(rows[:1], rows[breaks + 1])]
        ends = time[np.append(rows[breaks], rows[-1:])]
        bars = list(zip(starts - step / 2, ends - starts + step))
        ax.broken_barh(bars, (j - 0.3, 0.6), color=BLUE, linewidth=0)
        ax.text(1.01, j, f"{len(rows):,} values", transform=ax.get_yaxis_transform(), va="center",
                fontsize="small", in_layout=False)  # fmt: skip
    ax.set_yticks(range(len(labels)), [words(label, 24, 1) for label in labels], **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def _are_gaps(time: Array, extent: float) -> Array:
    return np.diff(time) > extent / _SPAN_CELLS


def _broken_at_gaps(time: Array, values: Array) -> tuple[Array, Array]:
    """A line's points, with NaN where a wait is unusual and long enough to be seen."""
    waits = np.diff(time)
    if not len(waits):
        return time, values
    breaks = 1 + np.flatnonzero(_are_gaps(time, np.ptp(time)) & (waits > 5 * np.median(waits)))
    return np.insert(time, breaks, np.nan), np.insert(values, breaks, np.nan)


def _draw_correlations(ax: Any, time: Array, paths: pd.DataFrame) -> None:
    """A line for each pair; many pairs are drawn in grey, under their mean."""
    is_crowded, shown = paths.shape[1] > len(COLOURS), {}

    def draw(path: pd.Series, **style: Any) -> Any:
        present = path.notna().to_numpy()
        return ax.plot(*_broken_at_gaps(time[present], path.to_numpy()[present]), **style)[0]

    for k, (first, second) in enumerate(paths.columns.tolist()):
        path = paths.iloc[:, k]
        if is_crowded:
            shown["each pair"] = draw(path, color=LIGHT, linewidth=0.5)
        else:
            shown[pair_name(first, second, 44)] = draw(path, color=COLOURS[k], linewidth=0.8)
    if is_crowded:
        shown["their mean"] = draw(paths.mean(axis=1), color=BLUE, linewidth=1.2)
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    ax.locator_params(axis="y", nbins=4)
    ax.set_title("Conditional correlation", fontsize="medium", loc="left")
    legend(ax, list(shown.values()), list(shown), loc="center left", bbox_to_anchor=(1.02, 0.5))
    ax.get_legend().set_in_layout(False)


def _draw_volatility(ax: Any, time: Array, sigma: Array) -> None:
    if not (np.isfinite(sigma) & (sigma > 0)).any():
        remark = "no finite variance" if sigma.any() else "constant"
        note(ax, remark if len(sigma) else "no values")
        ax.set_yticks([])
        return
    ax.plot(*_broken_at_gaps(time, sigma), color=BLUE, linewidth=0.8)
    ax.set_ylim(0, 1.08 * sigma[np.isfinite(sigma)].max())
    ax.locator_params(axis="y", nbins=4)


def _draw_histogram(ax: Any, u: Array, weights: Array | None) -> None:
    present = ~np.isnan(u)
    weights = None if weights is None else weights[present]
    counts, edges = np.histogram(u[present], _BINS, (0, 1), weights=weights)
    if counts.any():
        n = counts.sum()
        heights, half_width = counts * _BINS / n, special.ndtri(0.975) * np.sqrt((_BINS - 1) / n)
        ax.stairs(heights, edges, orientation="horizontal", fill=True, color=LIGHT)
        ax.axvspan(1 - half_width, 1 + half_width, color=BLUE, alpha=0.18, linewidth=0)
        ax.axvline(1, color=BLUE, linewidth=1)
        ax.set_xlim(0, max(1.5, 1.05 * heights.max()))
    ax.set(ylim=(0, 1), xticks=[], yticks=[])
