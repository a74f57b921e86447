"""The FIC plot (Jullum and Hjort, 2017)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._fitting._intervals import normal_quantile
from ..model_selection import FocusedSelector
from ..numerics._arrays import Array
from ._canvas import BESIDE, COLOURS, DARK, GREY, MARKERS, PLAIN, Display, legend, words
from ._fitted_view import unwrap
from ._scale import Scale

_SAME_POINT = np.array([0.01, 0.001])  # Gaps in the estimate and the root FIC, in root FICs.


class FICDisplay(Display):
    """Each candidate's estimate and interval against its root FIC. The best is on the left.

    The line and the band are the averaged estimate and its interval, which allows for the
    selection. A candidate's own interval allows for its variance alone.
    Candidates too close to tell apart share a point, as they do when they differ only in what the
    focus ignores.

    Parameters
    ----------
    results : DataFrame
        A row for each candidate, best first: `model`, `estimate`, `variance` and `root_fic`. The
        model "nonparametric" is marked, and rows without a FIC are counted in the legend.
    focus : str, default=""
        The title.
    top : int, default=20
        The number of points to draw beside the nonparametric one. The first six are named.
    level : float, default=0.95
        The coverage of the intervals.
    average : (float, float, float), optional
        The averaged estimate, and the lower and upper end of its interval.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(
        self,
        results: pd.DataFrame,
        *,
        focus: str = "",
        top: int = 20,
        level: float = 0.95,
        average: tuple[float, float, float] | None = None,
    ) -> None:
        self.results = results
        self.focus = focus
        self.top = top
        self.level = level
        self.average = average

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, top: int = 20, level: float = 0.95, ax: Any = None
    ) -> FICDisplay:
        """Draw the results of a fitted `FocusedSelector`.

        Parameters
        ----------
        estimator : FocusedSelector
            It may be the last step of a pipeline.
        top : int, default=20
        level : float, default=0.95
        ax : Axes, optional

        Returns
        -------
        FICDisplay
        """
        selector = unwrap(estimator, None, (FocusedSelector,))[0]
        average = selector.averaged_estimate_, *selector.conf_int(level)
        focus = repr(selector.focus)
        return cls(selector.results_, focus=focus, top=top, level=level, average=average).plot(ax)

    def _draw(self, ax: Any) -> None:
        check_count(self.top, "top", least=1)
        results = self.results.assign(
            rank=np.arange(1, len(self.results) + 1),
            half_width=normal_quantile(self.level) * np.sqrt(self.results["variance"]),
        )
        judged = results[np.isfinite(results["root_fic"])]
        is_plain = judged["model"] == "nonparametric"
        models = _merge_coincident(judged[~is_plain])
        shown = models.head(self.top)
        ax = self._panels(ax, (8.4, 4.4))[0, 0]
        entries = []
        for k, row in enumerate(shown.head(len(COLOURS)).itertuples()):
            point = _point(ax, row, color=COLOURS[k], marker=MARKERS[k], zorder=4 - k / 10)
            entries.append((row.rank, point, _name(row)))
        for row in judged[is_plain].itertuples():
            ax.axhline(row.estimate, color=DARK, linestyle=":", linewidth=1)
            point = _point(ax, row, color=DARK, marker="*", markersize=15, zorder=3)
            entries.append((row.rank, point, f"{row.rank}. nonparametric"))
        handles = [entry[1] for entry in sorted(entries, key=lambda entry: entry[0])]
        labels = [entry[2] for entry in sorted(entries, key=lambda entry: entry[0])]
        if self.average is not None and np.isfinite(self.average).all():
            value, lower, upper = self.average
            band = ax.axhspan(lower, upper, color=GREY, alpha=0.16, linewidth=0, zorder=0)
            handles.insert(0, (band, ax.axhline(value, color=DARK, linewidth=1.4, zorder=1)))
            interval = f"{100 * self.level:g}% interval {lower:.4g} to {upper:.4g}"
            labels.insert(0, f"averaged estimate: {value:.4g}\n{interval}")
        rest = shown.iloc[len(COLOURS) :]
        if len(rest):
            handles.append(_point(ax, rest, color=GREY, marker="o", markersize=3.5, alpha=0.6))
            labels.append(f"the next {rest['n_merged'].sum()}")
        absent = {"rank lower": models["n_merged"].sum() - shown["n_merged"].sum()}
        absent["have no FIC"] = len(results) - len(judged)
        if any(absent.values()):
            handles.extend(ax.plot([], [], linestyle=""))
            labels.append("not drawn: " + ", ".join(f"{n} {why}" for why, n in absent.items() if n))
        legend(ax, handles, labels, labelspacing=0.9, **BESIDE)
        _set_fic_axis(ax, np.append(shown["root_fic"], judged["root_fic"][is_plain]))
        ax.set_xlabel("root FIC (lower is better)")
        ax.set_ylabel(f"estimate, with {100 * self.level:g}% interval")
        ax.set_title(words(self.focus, 60), fontsize="medium", loc="left", **PLAIN)


def _set_fic_axis(ax: Any, roots: Array) -> None:
    """Bad candidates must not crowd the good ones together, nor a trifle fill the axis."""
    low, high = (roots.min(), roots.max()) if len(roots) else (0.0, 1.0)
    scale = Scale("log") if high > 10 * low > 0 else Scale()
    scale.apply(ax, "x", scale.limits(np.array([low, max(high, 1.05 * low)])), 5)


def _merge_coincident(models: pd.DataFrame) -> pd.DataFrame:
    """The first of each set of candidates that give one point, with their number in `n_merged`."""
    points = models[["estimate", "root_fic"]].to_numpy(dtype=float)
    counts, left = np.zeros(len(points), dtype=int), np.arange(len(points))
    while len(left):
        first = points[left[0]]
        apart = (np.abs(points[left] - first) > _SAME_POINT * first[1]).any(axis=1)
        counts[left[0]], left = len(left) - apart.sum(), left[apart]
    return models.assign(n_merged=counts)[counts > 0]


def _name(row: Any) -> str:
    status = getattr(row, "status", "ok").partition(":")[0]
    name = words(f"{row.rank}. {row.model}" + f" [{status}]" * (status != "ok"), 42)
    return name + f"\nand {row.n_merged - 1} more at this point" * (row.n_merged > 1)


def _point(ax: Any, rows: Any, **style: Any) -> Any:
    """Draw estimates with their intervals, and give the markers."""
    return ax.errorbar(
        rows.root_fic, rows.estimate, rows.half_width, ls="", elinewidth=1.1, **style
    )[0]
