"""The local minima of the gamma loss as heat maps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..estimators import GammaGaussianCopula, GaussianCopulaMixture
from ..numerics._arrays import Array
from ._canvas import DARK, PLAIN, Display, words, wrapped
from ._fitted_view import label, name_columns, unwrap

_MOST_NUMBERS, _MOST_LABELS = 12, 40


class LocalMinimaDisplay(Display):
    """A heat map of each correlation matrix that a fit found.

    Parameters
    ----------
    correlations : ndarray of shape (k, d, d)
    labels : list of d names
    titles : list of k str, optional

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The only panel, or the frame around them.
    axes_ : ndarray of Axes
        The heat maps, at most three in a row.
    """

    def __init__(
        self, correlations: Array, labels: Sequence[Any], *, titles: Sequence[str] | None = None
    ) -> None:
        self.correlations = correlations
        self.labels = labels
        self.titles = titles

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, columns: Any = None, ax: Any = None
    ) -> LocalMinimaDisplay:
        """Draw the minima of a `GammaGaussianCopula`, or the components of a mixture.

        Parameters
        ----------
        estimator : fitted GammaGaussianCopula or GaussianCopulaMixture
        columns : list, optional
            The columns to draw, in this order. By default all.
        ax : Axes or array of Axes, optional

        Returns
        -------
        LocalMinimaDisplay
        """
        model, _, names = unwrap(estimator, None, (GammaGaussianCopula, GaussianCopulaMixture))
        if isinstance(model, GammaGaussianCopula):
            matrices = model.local_minima_
            titles = [
                f"minimum {k}: {share:.0%} of rows\nloss {loss:.3f}"
                for k, (share, loss) in enumerate(zip(model.shares_, model.losses_))
            ]
        else:
            matrices = model.correlations_
            titles = [f"component {k}: weight {w:.0%}" for k, w in enumerate(model.weights_)]
        known = name_columns(model, names)
        chosen = list(range(len(known))) if columns is None else known.choose(columns)
        if not chosen:
            raise ValueError("This plot needs at least 1 column; got 0.")
        labels = [label(known, j) for j in chosen]
        return cls(matrices[:, chosen][:, :, chosen], labels, titles=titles).plot(ax)

    def _draw(self, ax: Any) -> None:
        d, cells = len(self.labels), wrapped(len(self.correlations), 3)
        ticks = range(0, d, -(-d // _MOST_LABELS))
        names = [words(self.labels[j], *((14, 3) if d <= 2 else (28, 1))) for j in ticks]
        longest = max(len(line) for name in names for line in name.split("\n"))
        side, room = np.clip(0.38 * d, 2.2, 6), 0.3 + 0.065 * longest
        is_level = d * (room - 0.2) < side
        slant = {} if is_level else {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        below = 0.5 if is_level else 0.72 * room
        size = cells.shape[1] * (side + 0.1) + room + 1, len(cells) * (side + 0.6 + below)
        axes = self._panels(ax, size, cells)
        for k, (row, column) in enumerate(np.argwhere(cells)):
            panel, matrix = axes[row, column], self.correlations[k]
            image = panel.imshow(matrix, "RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
            panel.set_xticks(ticks, names, **slant, **PLAIN)
            panel.set_yticks(ticks, [""] * len(names) if column else names, **PLAIN)
            panel.tick_params(length=0)
            panel.grid(False)
            panel.spines[:].set_visible(False)
            panel.set_title(self.titles[k] if self.titles else "", fontsize="medium", **PLAIN)
            if d <= _MOST_NUMBERS:
                _write_entries(panel, matrix)
        last = axes[0, -1]
        bar = last.figure.colorbar(image, last.inset_axes([1.04, 0, 0.1 / side + 0.01, 1]))
        bar.set_ticks([-1, -0.5, 0, 0.5, 1])
        bar.set_label("correlation", fontsize="small")
        bar.ax.tick_params(labelsize="small")


def _write_entries(ax: Any, matrix: Array) -> None:
    size = "medium" if len(matrix) <= 4 else "x-small"
    for (row, column), value in np.ndenumerate(matrix):
        text = f"{round(value, 2) + 0.0:.2f}".replace("-", "\N{MINUS SIGN}")
        colour = "white" if abs(value) > 0.6 else DARK
        if row != column:
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)
