"""A value at risk beside the losses that followed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._arguments import check_risk_level
from .._data._dates import read_series
from ..numerics._arrays import Array
from ._canvas import ABOVE, BLUE, COLOURS, GREY, RED, Display, legend
from ._time_series import set_time_axis, time_axis


class BacktestDisplay(Display):
    """Each day's loss and value at risk, above the running count of breaches.

    If the value at risk is right, the count rises evenly along the expected line. On any one day
    the band holds it with a probability of at least 95%.

    Parameters
    ----------
    losses : array-like of shape (n_days,)
        A Series' index is the time axis.
    value_at_risk : float or array-like of shape (n_days,)
    level : float
        That of the value at risk, such as 0.99.
    expected_shortfall : array-like of shape (n_days,), optional

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The frame around the panels.
    axes_ : ndarray of shape (2, 1)
    """

    def __init__(
        self, losses: Any, value_at_risk: Any, level: float, *, expected_shortfall: Any = None
    ) -> None:
        self.losses = losses
        self.value_at_risk = value_at_risk
        self.level = level
        self.expected_shortfall = expected_shortfall

    @classmethod
    def from_predictions(
        cls,
        losses: Any,
        value_at_risk: Any,
        level: float,
        *,
        expected_shortfall: Any = None,
        ax: Any = None,
    ) -> BacktestDisplay:
        """Draw forecasts, such as the columns of `diagnostics.rolling_risk`.

        Parameters
        ----------
        losses, value_at_risk, level, expected_shortfall
            As in the class.
        ax : Axes or array of Axes, optional

        Returns
        -------
        BacktestDisplay
        """
        return cls(losses, value_at_risk, level, expected_shortfall=expected_shortfall).plot(ax)

    def _draw(self, ax: Any) -> None:
        check_risk_level(self.level)
        shortfall = np.nan if self.expected_shortfall is None else self.expected_shortfall
        table = read_series(
            losses=self.losses, value_at_risk=self.value_at_risk, expected_shortfall=shortfall
        )
        loss, limit, shortfall = table.values
        time, unit = time_axis(pd.RangeIndex(table.n_rows) if table.index is None else table.index)
        top, bottom = self._panels(ax, (9.0, 5.2), np.ones((2, 1)), height_ratios=[2, 1])[:, 0]
        breach, is_counted = loss > limit, ~np.isnan(loss) & ~np.isnan(limit)
        shown = {
            "loss": top.scatter(time, loss, 3, GREY, linewidths=0, rasterized=len(time) > 5000),
            f"{100 * self.level:g}% value at risk": top.plot(time, limit, color=BLUE, lw=0.9)[0],
        }
        if self.expected_shortfall is not None:
            (line,) = top.plot(time, shortfall, color=COLOURS[4], lw=0.7, zorder=1.5)
            shown["expected shortfall"] = line
        shown["breach"] = top.scatter(time[breach], loss[breach], 18, RED, marker="x", zorder=3)
        legend(top, list(shown.values()), list(shown), ncols=4, markerscale=1.5, **ABOVE)
        top.set_ylabel("Loss")
        _draw_count(bottom, time, np.cumsum(breach), np.cumsum(is_counted), 1 - self.level)
        for panel in top, bottom:
            set_time_axis(panel, time, unit, is_last=panel is bottom)


def _draw_count(ax: Any, time: Array, breaches: Array, days: Array, rate: float) -> None:
    some = np.unique(np.linspace(0, len(time) - 1, 600).astype(int))
    lower, upper = stats.binom.ppf([[0.025], [0.975]], days[some], rate)
    band = ax.fill_between(time[some], lower, upper, color=BLUE, alpha=0.15, lw=0, step="post")
    (expected,) = ax.plot(time, days * rate, color=BLUE, lw=0.9, linestyle="--")
    (counted,) = ax.step(time, breaches, where="post", color=RED, lw=1.4)
    labels = [f"{breaches[-1]:,} in {days[-1]:,} rows", f"{days[-1] * rate:.1f} expected", "95%"]
    legend(ax, [counted, expected, band], labels, loc="upper left", ncols=3)
    ax.set_ylim(0, 1.3 * max(upper[-1], breaches[-1], 1))
    ax.locator_params(axis="y", integer=True, nbins=4)
    ax.set_ylabel("Breaches")
