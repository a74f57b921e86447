"""The whole fit in one figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..numerics._arrays import Seed
from ._canvas import Display, triangle_side
from ._fitted_view import Model
from ._margins import MarginsDisplay
from ._pairs import LEVELS, PairsDisplay


class FitDisplay(Display):
    """The pairs with the model's contours, and each margin's histogram and Q-Q plot.

    Parameters
    ----------
    pairs : PairsDisplay or None
        None if fewer than two columns vary.
    margins : MarginsDisplay

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The frame around everything.
    axes_ : ndarray of Axes
        The frames of the two parts. Their panels are in ``pairs.axes_`` and ``margins.axes_``.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skcopula import TwoStageCopula
    >>> from skcopula.plotting import FitDisplay
    >>> X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    >>> display = FitDisplay.from_estimator(TwoStageCopula("gumbel", "lognormal").fit(X), X)
    >>> display.pairs.ax_.get_xlabel()
    'mean smoothness'
    """

    def __init__(self, pairs: PairsDisplay | None, margins: MarginsDisplay) -> None:
        self.pairs = pairs
        self.margins = margins

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        columns: Any = None,
        scale: str = "auto",
        levels: Sequence[float] = LEVELS,
        random_state: Seed = None,
        ax: Any = None,
    ) -> FitDisplay:
        """Compare X with a fitted model.

        Parameters
        ----------
        estimator, X, y, sample_weight, columns, levels, random_state
            As in `PairsDisplay.from_estimator`.
        scale : {"auto", "linear", "normal", "uniform"}, default="auto"
            The scale of the pairs. The margins keep their units, on linear axes under "linear".
        ax : Axes, or two of them, optional
            The room for everything, or for the pairs and for the margins.

        Returns
        -------
        FitDisplay
        """
        model = Model.of(estimator, X, sample_weight, y, random_state)
        chosen = model.select(columns)
        varying = [j for j in chosen if model.varies(j)]
        pairs = PairsDisplay._of(model, varying, scale, levels) if len(varying) > 1 else None
        margins = MarginsDisplay._of(model, chosen, "linear" if scale == "linear" else "auto")
        return cls(pairs, margins).plot(ax)

    def _draw(self, ax: Any) -> None:
        width, height = self.margins._size
        if self.pairs is None:
            self.margins.plot(self._panels(ax, (width, height))[0, 0])
            return
        side = triangle_side(self.pairs.data.shape[1])
        if len(self.margins.margins) <= 3 and self.margins._depth == 2:
            size = side + width, max(side, height)
            frames = self._panels(ax, size, [[True, True]], width_ratios=[side, width])
        else:
            side = max(side, 0.8 * width)
            size = max(side, width), side + height
            frames = self._panels(ax, size, [[True], [True]], height_ratios=[side, height])
        self.pairs.plot(frames.flat[0])
        self.margins.plot(frames.flat[1])
