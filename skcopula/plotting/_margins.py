"""Each column against its fitted margin: a histogram and a Q-Q plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arguments import check_choice
from .._families._uniforms import Uniforms
from ..margins import Margin, Normal
from ..numerics._arrays import Array, Seed, take
from ..numerics._ranks import Ranks
from ._canvas import (
    BLUE,
    DARK,
    LIGHT,
    PLAIN,
    RED,
    Display,
    label_levels,
    legend,
    note,
    words,
    wrapped,
)
from ._fitted_view import Model
from ._scale import Scale

_MOST_QUANTILES = 600
_MOST_LEVELS = 50


class MarginsDisplay(Display):
    """Each column's histogram under the fitted density, above its Q-Q plot.

    The band holds 95% of each order statistic if the margin is right and its parameters are
    known. On the rows of the fit it is therefore too wide. A censored value is drawn from the
    margin within its interval, and shown as a ring.

    Parameters
    ----------
    margins : list of dict
        One for each column, with its "label", the name of its "family", and where they exist:
        "histogram" (edges and heights), "density" (values and heights), "quantiles" (a DataFrame
        of `model`, `data`, `lower` and `upper`), "scale" (as in `PairsDisplay`) and a "remark"
        for empty panels. Heights are per unit of the axis as it is drawn. A discrete column has
        "masses" in place of "density", one for each bar, and perhaps a "ticks" label for each.
        "quantiles" may mark the values that are `censored`.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The frame around the panels.
    axes_ : ndarray of shape (2, n_columns)
        The histograms and the Q-Q plots. Beyond five columns there are further pairs of rows.
        If no margin has a Q-Q plot, those rows are left out.
    """

    def __init__(self, margins: Sequence[Mapping[str, Any]]) -> None:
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
        random_state: Seed = None,
        ax: Any = None,
    ) -> MarginsDisplay:
        """Compare the columns of X with the margins of a fitted model.

        Parameters
        ----------
        estimator, X, y, sample_weight, columns, random_state
            As in `PairsDisplay.from_estimator`.
        scale : {"auto", "linear", "normal"}, default="auto"
            "auto" compresses heavy tails. "normal" compares the normal scores with N(0, 1), as is
            always done for a margin that time or covariates move.
        ax : Axes or array of Axes, optional

        Returns
        -------
        MarginsDisplay
        """
        check_choice("scale", scale, ("auto", "linear", "normal"))
        model = Model.of(estimator, X, sample_weight, y, random_state)
        return cls._of(model, model.select(columns), scale).plot(ax)

    @classmethod
    def _of(cls, model: Model, chosen: list[int], scale: str) -> MarginsDisplay:
        with np.errstate(all="ignore"):
            return cls([_compare(model, j, scale) for j in chosen])

    @property
    def _depth(self) -> int:
        return 1 + any("quantiles" in margin for margin in self.margins)

    @property
    def _size(self) -> tuple[float, float]:
        rows, columns = wrapped(len(self.margins)).shape
        return 0.4 + 2.4 * columns, rows * (0.5 + 2.0 * self._depth)

    def _draw(self, ax: Any) -> None:
        cells, depth = wrapped(len(self.margins)), self._depth
        axes = self._panels(ax, self._size, np.repeat(cells, depth, axis=0))
        for margin, (row, column) in zip(self.margins, np.argwhere(cells)):
            panels, scale = axes[depth * row :, column][:depth], Scale(*margin.get("scale", ()))
            panels[0].set_title(words(margin["label"], 26), fontsize="medium", **PLAIN)
            drawers = {"histogram": _draw_histogram, "quantiles": _draw_quantiles}
            for panel, (key, draw) in zip(panels, drawers.items()):
                if key in margin:
                    draw(panel, margin, scale)
                else:
                    is_first_gap = key == "histogram" or "histogram" in margin
                    note(panel, margin.get("remark", "") * is_first_gap)
                    panel.set_axis_off()


def _draw_histogram(ax: Any, margin: Mapping[str, Any], scale: Scale) -> None:
    edges, heights = map(np.asarray, margin["histogram"])
    scale.apply(ax, "x", scale.limits(edges))
    top, centres = heights.max(), (edges[1:] + edges[:-1]) / 2
    if "masses" in margin:
        ax.bar(centres, heights, 0.85 * np.diff(edges), color=LIGHT)
        ax.plot(
            centres, margin["masses"], "o", color=BLUE, markersize=4 if len(centres) < 25 else 2
        )
        top = max(top, np.max(margin["masses"]))
    else:
        ax.stairs(heights, edges, fill=True, color=LIGHT)
    if "ticks" in margin:
        label_levels(ax, "x", centres, margin["ticks"], 30)
    if "density" in margin:
        x, density = margin["density"]
        ax.plot(x, density, color=BLUE)
        top = np.clip(np.nanmax(density), top, 1.5 * top)  # A density may have a pole.
    ax.set(ylim=(0, 1.05 * top), yticks=[])
    ax.set_ylabel("probability" if "masses" in margin else "density", fontsize="small")
    colour = BLUE if "density" in margin or "masses" in margin else DARK
    ax.set_xlabel(words(margin["family"], 30), color=colour, fontsize="small", **PLAIN)


def _draw_quantiles(ax: Any, margin: Mapping[str, Any], scale: Scale) -> None:
    table = margin["quantiles"]
    x, y = table["model"].to_numpy(), table["data"].to_numpy()
    limits = scale.limits(np.append(x, y))
    scale.apply(ax, "x", limits)
    scale.apply(ax, "y", limits)
    ax.fill_between(x, table["lower"], table["upper"], color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(limits, limits, color=BLUE, linewidth=1)
    drawn = np.asarray(table.get("censored", np.zeros(len(x), dtype=bool)))
    ax.plot(x[~drawn], y[~drawn], "o", color=DARK, markersize=2.5, markeredgewidth=0, alpha=0.8)
    if drawn.any():
        style = {"markersize": 3.5, "markerfacecolor": "none", "markeredgewidth": 0.6}
        rings = ax.plot(x[drawn], y[drawn], "o", color=RED, **style)
        legend(ax, rings, ["censored"], loc="upper left", handletextpad=0, borderaxespad=0)
    ax.set_xlabel("model quantile", fontsize="small")
    ax.set_ylabel("data quantile", fontsize="small")


def _compare(model: Model, j: int, scale: str) -> dict[str, Any]:
    margin, x = model.margins[j], model.table.values[j]
    result: dict[str, Any] = {"label": model.label(j), "family": f"{margin._title} margin"}
    if not model.varies(j):
        return result | {"remark": f"always {float(margin.mean()):.6g}"}
    if scale == "normal" or model.moves(j):
        margin, x = Normal(0.0, 1.0), model.scores(j)
        result["family"] += ": normal scores"
    else:
        x = model.values(j)
    present = ~np.isnan(x)
    if not present.any():
        return result | {"remark": "no values"}
    x, weights = x[present], take(model.weights, present)
    ranks = Ranks(x, weights)
    if not margin._has_density:
        result["remark"] = "ranks: no model to check"
    elif margin._kind == "levels":
        result["remark"] = "a free probability\nfor each level"
    else:
        result["quantiles"] = table = _quantiles(margin, ranks)
        if model.is_censored(j).any():
            table["censored"] = np.isin(table["data"], x[model.is_censored(j)[present]])
    if margin._kind == "levels" and len(ranks.distinct) <= _MOST_LEVELS:
        return result | _compare_levels(margin, ranks, model.level_names(j, ranks.distinct))
    if margin._is_discrete and margin._has_density:
        return result | _compare_counts(margin, ranks)
    axis = Scale() if scale == "linear" else Scale.of(x, weights, margin)
    size = ranks.size
    if margin._kind == "zero_inflated" and (x != 0).any():
        share = ranks.counts[ranks.distinct == 0].sum() / size
        result["family"] += f"; zeros: {share:.0%} (model {margin.pdf(0.0):.0%})"
        ranks = Ranks(x[x != 0], take(weights, x != 0))
    edges = _edges(axis.forward(ranks.distinct), ranks.size)
    counts = np.histogram(axis.forward(ranks.distinct), edges, weights=ranks.counts)[0]
    heights = counts / size / np.diff(edges)
    result |= {"scale": axis, "histogram": (axis.inverse(edges), heights)}
    if not margin._has_density:
        return result
    low, high = axis.forward(np.array(axis.limits(x)))
    grid = axis.inverse(np.linspace(low, high, 400))
    density = np.exp(margin.logpdf(grid) + axis.log_jacobian(grid))
    return result | {"density": (grid, np.where(margin._has_atoms & (grid == 0), np.nan, density))}


def _compare_levels(margin: Margin, ranks: Ranks, names: list[Any]) -> dict[str, Any]:
    """A bar for each level that occurs, with the model's probability of it."""
    levels = ranks.distinct
    return {
        "histogram": (np.arange(len(levels) + 1) - 0.5, ranks.counts / ranks.size),
        "masses": margin._transform(levels).u - margin._below(levels).u,
        "ticks": names,
    }


def _compare_counts(margin: Margin, ranks: Ranks) -> dict[str, Any]:
    """Bars of one count each, or of several if they are many, with the model's probabilities."""
    low, high = ranks.distinct[[0, -1]]
    step = max(
        np.ceil((high - low + 1) / np.clip(4 * ranks.size ** (1 / 3), 20, _MOST_LEVELS)), 1.0
    )
    edges = np.arange(low, high + step + 1, step)[: int((high - low) // step) + 2] - 0.5
    shares = np.histogram(ranks.distinct, edges, weights=ranks.counts / ranks.size)[0]
    return {"histogram": (edges, shares), "masses": np.diff(margin.cdf(edges))}


def _edges(distinct: Array, size: float) -> Array:
    """Equal bins. Rounded values get a whole number of steps in each, so that bars compare."""
    count, extent = int(np.clip(2 * size ** (1 / 3), 6, 60)), distinct[-1] - distinct[0]
    if not extent:
        return distinct[0] + np.array([-0.5, 0.5]) * (abs(distinct[0]) or 1.0)
    step = np.diff(distinct).min()
    multiples = (distinct - distinct[0]) / step
    if extent > 1000 * step or not np.allclose(multiples, multiples.round(), rtol=0, atol=1e-3):
        return np.linspace(distinct[0], distinct[-1], count + 1)
    steps = max(1, round(extent / step / count))
    return distinct[0] + step * (steps * np.arange(round(multiples[-1]) // steps + 2) - 0.5)


def _quantiles(margin: Margin, ranks: Ranks) -> pd.DataFrame:
    """Order statistics beside the model's. Of many, the middle is thinned and the ends are kept."""
    n = max(round(ranks.size), 1)
    if n <= _MOST_QUANTILES:
        k = np.arange(1.0, n + 1)
    else:
        z = special.ndtri(20 / n) * np.linspace(1, -1, _MOST_QUANTILES - 40)
        ends = np.arange(1.0, 21)
        k = np.unique([*ends, *np.round(special.ndtr(z) * (n + 1)), *(n + 1 - ends)])
    reached = np.cumsum(ranks.counts) * (n / ranks.size)
    data = ranks.distinct[np.searchsorted(reached, k - 0.5)]
    data[[0, -1]] = ranks.distinct[[0, -1]]  # An extreme shows, however small its weight.
    # The k-th of n uniforms is Beta(k, n + 1 - k). Its median maps to the median of the k-th value.
    shares = {"model": 0.5, "lower": 0.025, "upper": 0.975}
    u = {name: special.betaincinv(k, n + 1 - k, share) for name, share in shares.items()}
    table = pd.DataFrame({name: margin._inverse(Uniforms(p)) for name, p in u.items()})
    table.insert(1, "data", data)
    return table
