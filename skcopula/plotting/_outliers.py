"""The rows that the gamma estimator flags."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._robust._minima import membership
from ..estimators import GammaGaussianCopula
from ..numerics._arrays import Array
from ._canvas import ABOVE, DARK, MOST_POINTS, PLAIN, RED, Display, cloud, legend, words
from ._fitted_view import Model, frame, unwrap
from ._scale import Scale

_SIDES = [
    (np.array([1, 0]), "left", "center"),
    (np.array([-1, 0]), "right", "center"),
    (np.array([0, -1]), "center", "top"),
    (np.array([0, 1]), "center", "bottom"),
]


class FlaggedRowsDisplay(Display):
    """Each row's distance from the nearest minimum, and the flagged rows in a pair of columns.

    Parameters
    ----------
    distances : Series
        The squared distances, indexed by the rows' labels; NaN for an empty row.
    cutoff : float
        A row beyond it is flagged.
    data : DataFrame of shape (n_rows, 2), optional
        The pair of columns for a second panel.
    n_labels : int, default=5
        How many of the farthest flagged rows are named, where there is room.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The only panel, or the frame around them.
    axes_ : ndarray of shape (1, 2)
        The distances, and the pair if there is one.
    """

    def __init__(
        self,
        distances: pd.Series,
        cutoff: float,
        *,
        data: pd.DataFrame | None = None,
        n_labels: int = 5,
    ) -> None:
        self.distances = distances
        self.cutoff = cutoff
        self.data = data
        self.n_labels = n_labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, columns: Any = None, n_labels: int = 5, ax: Any = None
    ) -> FlaggedRowsDisplay:
        """Mark the rows of X for which a `GammaGaussianCopula` predicts -1.

        Parameters
        ----------
        estimator : fitted GammaGaussianCopula
        X : array-like or data frame of shape (n_rows, n_columns)
        columns : two columns, optional
            By default the pair in which the flagged rows stand out most.
        n_labels : int, default=5
        ax : Axes or array of Axes, optional

        Returns
        -------
        FlaggedRowsDisplay
        """
        fitted = unwrap(estimator, None, (GammaGaussianCopula,))[0]
        model = Model.of(estimator, X)
        values, scoring = model.table.values, model.source.scoring
        present, distances = ~np.isnan(values[0]), np.full(values.shape[1], np.nan)
        Z = scoring.scores(values[:, present])
        distances[present] = membership(model.source.mixture.correlations, Z).distances
        if columns is None:
            pair = _most_outlying_pair(
                model.source.first, Z[:, distances[present] > fitted.cutoff_]
            )
            chosen = [scoring.positions[a] for a in pair]
        elif len(chosen := model.select(columns, pairs=True)) != 2:
            raise ValueError(f"columns must name 2 columns; got {columns!r}.")
        data = frame(values[chosen], [model.label(j) for j in chosen]) if chosen else None
        series = pd.Series(distances, model.table.index)
        return cls(series, fitted.cutoff_, data=data, n_labels=n_labels).plot(ax)

    def _draw(self, ax: Any) -> None:
        check_count(self.n_labels, "n_labels")
        has_pair = self.data is not None
        ratios = [4, 3][: 1 + has_pair]
        size = 5.4 + 3.8 * has_pair, 3.9
        axes = self._panels(ax, size, [[True] * len(ratios)], width_ratios=ratios)[0]
        distance, limit = np.sqrt(self.distances.to_numpy(dtype=float)), np.sqrt(self.cutoff)
        flagged = distance > limit
        finite = np.isfinite(distance)
        # A row outside a margin's support is infinitely far: it is drawn above all the others.
        distance[flagged & ~finite] = 1.2 * distance[finite].max(initial=limit)
        rows = np.arange(len(distance), dtype=float)
        is_far = np.nanmax(np.append(distance, 0)) > 5 * limit
        scale = Scale("asinh", 0.0, limit / 2) if is_far else Scale()
        scale.apply(axes[0], "y", (0, scale.limits(np.append(distance, [0, limit]))[1]), 6)
        Scale().apply(axes[0], "x", Scale().limits(rows), 6)
        marks = self._draw_rows(axes[0], rows, distance, flagged, distance)
        line = axes[0].axhline(limit, color=DARK, linestyle="--", linewidth=1)
        axes[0].set(xlabel="row", ylabel="distance from the nearest minimum")
        counts = f"flagged: {flagged.sum():,} of {(finite | flagged).sum():,} rows"
        legend(axes[0], [marks, line], [counts, "cutoff"], ncols=2, **ABOVE)
        if self.data is not None:
            values = self.data.to_numpy(dtype=float).T
            for which, x, name in zip("xy", values, self.data.columns.tolist()):
                scale = Scale.of(x)
                scale.apply(axes[1], which, scale.limits(x), 5)
                getattr(axes[1], f"set_{which}label")(words(name), **PLAIN)
            self._draw_rows(axes[1], values[0], values[1], flagged, distance)

    def _draw_rows(self, ax: Any, x: Array, y: Array, flagged: Array, distance: Array) -> Any:
        cloud(ax, x[~flagged], y[~flagged], size=12)
        rows = np.flatnonzero(flagged)
        many = len(rows) > MOST_POINTS / 10
        style = {"color": RED, "markersize": 2 if many else 5, "rasterized": many}
        (marks,) = ax.plot(x[rows], y[rows], "x", **style)
        rows = rows[np.argsort(-distance[rows], kind="stable")]
        labels = self.distances.index[rows[: self.n_labels]]
        _name_points(ax, np.column_stack([x[rows], y[rows]]), labels)
        return marks


def _name_points(ax: Any, points: Array, labels: Any) -> None:
    """Name the first points, each on a side where the text covers no other point or name."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.5, foreground="white")]
    occupied = (ax.transData + ax.transAxes.inverted()).transform(points)
    for point, position, label in zip(points, occupied, labels):
        name = words(words(label, 999).removesuffix(" 00:00:00"), 20, 1)
        half = np.array([0.012 * len(name), 0.022])  # Of the text, in shares of the panel.
        for side, ha, va in _SIDES:
            centre = position + side * (half + 0.016)
            is_inside = (np.abs(centre - 0.5) + half < 0.52).all()
            if is_inside and not (np.abs(occupied - centre) < half + 0.01).all(axis=1).any():
                text = {"ha": ha, "va": va, "fontsize": "small", "path_effects": halo, **PLAIN}
                ax.annotate(name, point, 5 * side, textcoords="offset points", **text)
                corners = [(a, b) for a in (-1, 0, 1) for b in (-0.5, 0.5)]
                occupied = np.vstack([occupied, centre + half * corners])
                break


def _most_outlying_pair(P: Array, Z: Array) -> list[int]:
    """The pair of columns in which these rows have the largest mean squared distance."""
    if len(P) < 2:
        return []
    Z = np.clip(Z, -10, 10)  # One wild row must not choose for the rest.
    S, (j, k) = Z @ Z.T, np.triu_indices(len(P), 1)
    distance = (S[j, j] + S[k, k] - 2 * P[j, k] * S[j, k]) / (1 - P[j, k] ** 2)
    return [int(j[distance.argmax()]), int(k[distance.argmax()])]
