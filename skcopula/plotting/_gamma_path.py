"""The local minima along a path of gamma."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._data._columns import Columns
from .._fitting._record import any_record
from ..estimators import GammaGaussianCopula, gamma_path
from ..margins._constant import Constant
from ._canvas import BESIDE, COLOURS, GREY, LIGHT, MARKERS, Display, legend, line_style, pair_name
from ._fitted_view import label, name_columns, unwrap

_MOST_NAMED = 4  # Columns whose pairs each get their own look.


class GammaPathDisplay(Display):
    """The correlations of each local minimum against gamma, above the share that it explains.

    Parameters
    ----------
    path : DataFrame
        The result of `gamma_path`.
    labels : list, optional
        The columns' names; by default those that `path` carries.
    columns : list, optional
        The columns whose correlations are drawn. By default all.
    gamma : float, optional
        A value to mark, such as a fit's `gamma_`.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The frame around the panels.
    axes_ : ndarray of shape (2, 1)
        The correlations and the shares.
    """

    def __init__(
        self,
        path: pd.DataFrame,
        *,
        labels: list[Any] | None = None,
        columns: Any = None,
        gamma: float | None = None,
    ) -> None:
        self.path = path
        self.labels = labels
        self.columns = columns
        self.gamma = gamma

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, gammas: Any = None, columns: Any = None, ax: Any = None
    ) -> GammaPathDisplay:
        """Run `gamma_path` on X with a fitted model's settings, and mark its `gamma_`.

        Parameters
        ----------
        estimator : fitted GammaGaussianCopula
        X : array-like or data frame of shape (n_rows, n_columns)
        gammas : sequence of float, optional
            As in `gamma_path`.
        columns : list, optional
            By default all that vary.
        ax : Axes or array of Axes, optional

        Returns
        -------
        GammaPathDisplay
        """
        model, X, names = unwrap(estimator, X, (GammaGaussianCopula,))
        known = name_columns(model, names, any_record(model).read(X).columns)
        settings = {k: v for k, v in model.get_params(deep=False).items() if k != "gamma"}
        if columns is None:
            varies = [not isinstance(margin, Constant) for margin in model.margins_]
            columns = list(compress(known.labels, varies))
        path = gamma_path(X, gammas, **settings)
        return cls(path, labels=list(known.labels), columns=columns, gamma=model.gamma_).plot(ax)

    def _draw(self, ax: Any) -> None:
        path = self.path
        chosen, names = self._chosen()
        first, second = np.triu_indices(len(chosen), 1)
        upper, lower = self._panels(ax, (7.6, 5), [[True], [True]], height_ratios=[5, 2])[:, 0]
        branches = [part for _, part in path[path["branch"] >= 0].groupby("branch")]
        # Colour tells the minima apart, or the pairs if there is one minimum and they are few.
        by_pair = len(branches) == 1 and len(chosen) <= _MOST_NAMED
        handles, labels = [], []
        for k, branch in enumerate(branches):
            gamma, matrices = branch["gamma"].to_numpy(), np.array(branch["correlation"].tolist())
            style = line_style(k) | {"marker": MARKERS[k % len(MARKERS)], "markersize": 4}
            entries = matrices[:, chosen][:, :, chosen][:, first, second]
            thin = {"linewidth": 0.7, "markersize": 2, "alpha": 0.7} if len(first) > 6 else {}
            lines = upper.plot(gamma, entries, **style | thin)
            (share,) = lower.plot(gamma, branch["share"].to_numpy(), clip_on=False, **style)
            if by_pair:
                for a, line in enumerate(lines):
                    line.set(color=COLOURS[a], marker=MARKERS[a])
                    labels.append(pair_name(names[first[a]], names[second[a]], 32))
                share.set_color(GREY)
                handles.extend(lines)
            else:
                handles.append(share)
                labels.append(f"branch {branch['branch'].iloc[0]}")
        for name, artist in self._mark(upper, lower).items():
            handles.append(artist)
            labels.append(name)
        legend(upper, handles, labels, **BESIDE)
        upper.axhline(0, color=LIGHT, linewidth=0.8, zorder=0)
        upper.sharex(lower)
        upper.tick_params(labelbottom=False)
        pairs = f"correlations of {len(first)} pairs" if len(first) > 1 else "correlation"
        upper.set(ylim=(-1.04, 1.04), ylabel=pairs)
        lower.set(ylim=(0, 1), xlabel="gamma", ylabel="share of rows")

    def _chosen(self) -> tuple[list[int], list[Any]]:
        numbers = list(range(len(self.path["correlation"].iloc[0])))
        labels = self.labels or self.path.attrs.get("columns", numbers)
        known = Columns(tuple(labels), "array" if labels == numbers else "pandas")
        chosen = numbers if self.columns is None else known.choose(self.columns)
        if len(chosen) < 2:
            raise ValueError(f"This plot needs at least 2 columns; got {len(chosen)}.")
        return chosen, [label(known, j) for j in chosen]

    def _mark(self, upper: Any, lower: Any) -> dict[str, Any]:
        """Mark the chosen gamma, and those whose search ended badly."""
        marks = {}
        if self.gamma is not None:
            for panel in upper, lower:
                line = panel.axvline(self.gamma, color=GREY, linestyle=":", linewidth=1.2)
            marks[f"fitted gamma = {self.gamma:.3g}"] = line
        troubled = self.path[self.path["status"] != "ok"].groupby("status")["gamma"]
        for marker, (status, gammas) in zip("x+*", troubled):
            style = {"color": "black", "clip_on": False}
            marks[status] = lower.plot(gammas.to_numpy(), np.zeros(len(gammas)), marker, **style)[0]
        return marks
