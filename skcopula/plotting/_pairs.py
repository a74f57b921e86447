"""Pairs of columns under the model's contours."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import RectBivariateSpline

from .._arguments import check_choice
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..margins import Normal
from ..numerics._arrays import Array, Seed
from ._canvas import ABOVE, BLUE, GREY, PLAIN, RED, Display, cloud, label_levels, note, words
from ._fitted_view import Model, frame
from ._scale import Scale

LEVELS = (0.5, 0.8, 0.95, 0.99)
_MOST_LEVELS = 30
_NORMAL, _UNIFORM = " (normal score)", " (uniform)"


class Contours(NamedTuple):
    """A log-density of shape (len(y), len(x)), and its height on each contour."""

    x: Array
    y: Array
    log_density: Array
    heights: Array


class PairsDisplay(Display):
    """Each pair of columns, under contours that enclose given shares of the model's probability.

    Each contour bounds the smallest such region on the axes as they are drawn.

    Parameters
    ----------
    data : DataFrame of shape (n_rows, n_columns)
        The points. A row with NaN is drawn in the pairs that it has.
    contours : dict
        For the positions (j, k) of two columns, j < k: the grids x and y, the log-density of shape
        (len(y), len(x)), and its height for each of `levels`.
    levels : sequence of float, default=(0.5, 0.8, 0.95, 0.99)
    sample_weight : ndarray of shape (n_rows,), optional
    scales : list of tuples, optional
        Each column's axis: ("linear",), ("log",) or ("asinh", centre, width). By default linear.
    name : str, default="model"
        The model's name in the legend.
    censored : ndarray of bool, like `data`, optional
        The values that were drawn within an interval. They are shown as rings.
    boundaries : dict, optional
        For the position of a discrete column: the rising boundaries between its levels on its
        axis, and the levels' names.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
        The only panel, or the frame around them.
    axes_ : ndarray of shape (n_columns - 1, n_columns - 1)
        The panels, with None above the diagonal.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        contours: Mapping[tuple[int, int], Sequence[Array]],
        *,
        levels: Sequence[float] = LEVELS,
        sample_weight: Array | None = None,
        scales: Sequence[tuple[Any, ...]] | None = None,
        name: str = "model",
        censored: Array | None = None,
        boundaries: Mapping[int, tuple[Array, Sequence[Any]]] | None = None,
    ) -> None:
        self.data = data
        self.contours = {pair: Contours(*parts) for pair, parts in contours.items()}
        self.levels = levels
        self.sample_weight = sample_weight
        self.scales = [Scale(*scale) for scale in scales or [()] * data.shape[1]]
        self.name = name
        self.censored = censored
        self.boundaries = boundaries or {}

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
    ) -> PairsDisplay:
        """Draw the rows of X and the contours of a fitted model.

        Parameters
        ----------
        estimator : fitted estimator or JointDistribution
            It may be the last step of a pipeline or the winner of a search.
        X : array-like or data frame of shape (n_rows, n_columns), optional
            By default the rows and weights that a `TwoStageCopula` or a `CopulaRegressor` was
            fitted to.
        y : array-like or data frame, optional
            A regressor's responses, with X its features.
        sample_weight : array-like of shape (n_rows,), optional
        columns : list, optional
            The columns to draw. By default the first ten that are not constant.
        scale : {"auto", "linear", "normal", "uniform"}, default="auto"
            "auto" keeps a column's units, on an axis that compresses heavy tails; empirical margins
            give normal scores. "linear" keeps the units on a linear axis. "normal" and "uniform"
            take the margins out. A margin that has atoms, or that time or covariates move, is
            always taken out. A copula that moves is drawn as its average over the rows.
        levels : sequence of float, default=(0.5, 0.8, 0.95, 0.99)
            The probabilities inside the contours.
        random_state : int, Generator or RandomState, optional
            Seeds the draws that place a count, a level or a censored value within its interval,
            as the model would. By default they are fixed.
        ax : Axes or array of Axes, optional

        Returns
        -------
        PairsDisplay
        """
        model = Model.of(estimator, X, sample_weight, y, random_state)
        return cls._of(model, model.select(columns, pairs=True), scale, levels).plot(ax)

    @classmethod
    def _of(cls, model: Model, chosen: list[int], scale: str, levels: Any) -> PairsDisplay:
        check_choice("scale", scale, ("auto", "linear", "normal", "uniform"))
        levels = _read_levels(levels)
        max_score = 1.5 - special.ndtri((1 - max(levels[-1], 0.999)) / 2)
        z = np.linspace(-max_score, max_score, 301 if len(chosen) <= 3 else 141)
        with np.errstate(all="ignore"):
            sides = [_side(model, j, scale, z) for j in chosen]
            U = _grid(z)
            contours = {
                (a, b): _contours(model.pair(chosen[a], chosen[b]), U, sides[a], sides[b], levels)
                for a, b in combinations(range(len(chosen)), 2)
            }
        data = frame([side.values for side in sides], [side.label for side in sides])
        scales = [side.scale for side in sides]
        censored = np.column_stack([model.is_censored(j) for j in chosen])
        return cls(
            data, contours, levels=levels, sample_weight=model.weights, scales=scales,
            name=f"{model.name} copula", censored=censored if censored.any() else None,
            boundaries={a: side.levels for a, side in enumerate(sides) if side.levels},
        )  # fmt: skip

    def _draw(self, ax: Any) -> None:
        labels, values = self.data.columns.tolist(), self.data.to_numpy(dtype=float).T
        panels, d = list(self._triangle(ax, labels)), len(labels)
        limits = [self.scales[j].limits(values[j], self._contour_ends(j)) for j in range(d)]
        width, ticks = (44, 6) if d == 2 else (24, 4) if d <= 4 else (16, 3)
        text = {"fontsize": "medium" if d <= 4 else "small", **PLAIN}
        for j, k, panel in panels:
            self.scales[j].apply(panel, "x", limits[j], ticks)
            self.scales[k].apply(panel, "y", limits[k], ticks)
            self._draw_points(panel, j, k, values[[j, k]], 12 if d == 2 else 24 / d + 1)
            for which, column in ("x", j), ("y", k):
                if column in self.boundaries:
                    _draw_levels(panel, which, *self.boundaries[column], limits[column], width)
            self._draw_contours(panel, self.contours.get((j, k)), 1.6 if d <= 4 else 1.1)
            if not (np.isfinite(values[j]) & np.isfinite(values[k])).any():
                note(panel, "never observed\ntogether")
            panel.set(xlim=limits[j], ylim=limits[k])
            panel.tick_params(labelbottom=k == d - 1, labelleft=j == 0)
            panel.set_xlabel(_axis_name(labels[j], width) if k == d - 1 else "", **text)
            panel.set_ylabel(_axis_name(labels[k], width) if j == 0 else "", **text)
        self._draw_legend()

    def _draw_points(self, ax: Any, j: int, k: int, values: Array, size: float) -> None:
        if self.censored is not None:
            drawn = self.censored[:, [j, k]].any(axis=1)
            style = {"mfc": "none", "markeredgewidth": 0.6, "rasterized": drawn.sum() > 2000}
            ax.plot(*values[:, drawn], "o", color=RED, markersize=size**0.5, alpha=0.7, **style)
            values = np.where(drawn, np.nan, values)
        cloud(ax, values[0], values[1], self.sample_weight, size)

    def _contour_ends(self, j: int) -> list[float]:
        """The ends of the outer contours along one column."""
        ends: list[float] = []
        for pair, lines in self.contours.items():
            if j in pair and len(lines.heights):
                side = pair.index(j)
                inside = (lines.log_density >= min(lines.heights)).any(axis=side)
                ends.extend(lines[side][inside][[0, -1]] if inside.any() else ())
        return ends

    def _draw_contours(self, ax: Any, lines: Contours | None, width: float) -> None:
        if lines is None or not len(lines.heights):
            return
        heights = np.unique(lines.heights)
        field = np.ma.masked_invalid(np.maximum(lines.log_density, heights[0] - 50))
        shades = [(BLUE, 0.16 * (k + 1) / len(heights)) for k in range(len(heights))]
        bands = np.append(heights, max(field.max(), heights[-1]) + 1)
        ax.contourf(lines.x, lines.y, field, bands, colors=shades, zorder=0)
        widths = np.linspace(0.45 * width, width, len(heights) + 1)[1:]
        options = {"colors": BLUE, "linestyles": "solid", "linewidths": widths}
        ax.contour(lines.x, lines.y, field, heights, **options)

    def _draw_legend(self) -> None:
        from matplotlib.lines import Line2D

        shares = ", ".join(f"{100 * level:g}" for level in self.levels)
        is_flat = not any(len(lines.heights) for lines in self.contours.values())
        handles = [Line2D([], [], color=GREY, marker="o", ms=3, ls=""), Line2D([], [], color=BLUE)]
        lines = "flat density" if is_flat else f"{shares}% contours"
        fits = self.axes_.size == 1 and len(self.name + lines) <= 42 and not self.boundaries
        data = "data, spread within\nlevels by the model" if self.boundaries else "data"
        labels = [data, words(self.name, 30) + (": " if fits else ":\n") + lines]
        if self.censored is not None:
            handles.append(Line2D([], [], color=RED, marker="o", ms=3.5, mfc="none", ls=""))
            labels.append("censored, drawn by the model")
        if self.axes_.size == 1:  # No corner of a scatter plot is sure to be empty.
            self._corner_legend(
                handles, labels, ncols=2, handletextpad=0.4, columnspacing=1, **ABOVE
            )
        else:
            self._corner_legend(handles, labels)


def _draw_levels(
    ax: Any, which: str, boundaries: Array, names: Sequence[Any], limits: Any, room: int
) -> None:
    """Lines between a discrete column's levels, with a name for each level that has room."""
    edges = np.clip(np.r_[-np.inf, boundaries, np.inf], *limits)
    for edge in edges[(edges > limits[0]) & (edges < limits[1])]:
        (ax.axvline if which == "x" else ax.axhline)(
            edge, color=GREY, lw=0.4, alpha=0.6, zorder=0.5
        )
    centres, named = (edges[1:] + edges[:-1]) / 2, list[int]()
    for level in np.argsort(-np.diff(edges), kind="stable")[: np.count_nonzero(np.diff(edges))]:
        if all(
            abs(centres[level] - centres[other]) > 2.4 * np.ptp(limits) / room for other in named
        ):
            named.append(level)
    label_levels(ax, which, centres[sorted(named)], [names[k] for k in sorted(named)], room)


def _axis_name(label: Any, width: int) -> str:
    """A label in a few lines. Its unit must not push out the end of a long name."""
    for unit in _NORMAL, _UNIFORM:
        if isinstance(label, str) and label.endswith(unit) and len(label) > width:
            return f"{words(label.removesuffix(unit), width)}\n{unit.strip()}"
    return words(label, width)


class _Side(NamedTuple):
    """A column as it is drawn, and on the grid its values, log-density and log probability."""

    label: Any
    values: Array
    scale: Scale
    grid: Array
    log_density: Array
    log_mass: Array
    levels: tuple[Array, list[Any]] | None = None


def _side(model: Model, j: int, scale: str, z: Array) -> _Side:
    margin, label, normal = model.margins[j], model.label(j), -z * z / 2
    if scale == "uniform":
        u = special.ndtr(model.scores(j, jointly=True))
        return _Side(words(label, 999) + _UNIFORM, u, Scale(), special.ndtr(z), 0 * z, normal)
    has_units = not margin._has_atoms if margin._has_density else scale == "linear"
    if scale == "normal" or model.moves(j) or not has_units:
        scores, levels = model.scores(j, jointly=True), _levels(model, j)
        axis = Scale.of(scores, model.weights, Normal(0.0, 1.0))
        name = label if levels else words(label, 999) + _NORMAL
        return _Side(name, scores, axis, z, normal + axis.log_jacobian(z), normal, levels)
    x, grid = model.values(j, jointly=True), margin._inverse(Uniforms(normal=z))
    axis = Scale.of(x, model.weights, margin) if scale == "auto" else Scale()
    # Ranks have no density: their regions are those of the normal scores, carried over.
    density = margin.logpdf(grid) + axis.log_jacobian(grid) if margin._has_density else normal
    return _Side(label, x, axis, np.clip(grid, -1e300, 1e300), density, normal)


def _levels(model: Model, j: int) -> tuple[Array, list[Any]] | None:
    """The normal scores between a column's levels or large atoms, and the names of those cells."""
    margin, x = model.margins[j], model.table.values[j]
    if model.moves(j) or not margin._has_atoms:
        return None
    values, counts = np.unique(x[x == x], return_counts=True)
    is_few = margin._is_discrete and len(values) <= _MOST_LEVELS
    atoms = values if is_few else values[margin._is_atom(values) & (counts > 0.05 * counts.sum())]
    if not len(atoms):
        return None
    names = model.level_names(j, atoms)
    if is_few:
        return margin._transform(atoms[:-1]).normal, names
    # Each atom is a cell, and so is the stretch above it.
    edges = np.column_stack([margin._below(atoms).normal, margin._transform(atoms).normal]).ravel()
    return edges, [f"< {names[0]}", *(text for name in names for text in (name, f"> {name}"))]


def _contours(
    parts: list[tuple[float, Copula]], U: Uniforms, a: _Side, b: _Side, levels: Sequence[float]
) -> Contours:
    """The heights at which the densest cells of the grid hold each level's probability."""
    terms = [np.log(weight) + _log_density(copula, U) for weight, copula in parts]
    copula = np.logaddexp.reduce(terms).reshape(len(b.grid), len(a.grid))
    density = copula + a.log_density + b.log_density[:, None]
    log_mass = copula + a.log_mass + b.log_mass[:, None]
    usable = np.isfinite(density)
    if not usable.any() or np.ptp(density[usable]) < 1e-9:
        return Contours(a.grid, b.grid, density, np.empty(0))
    order = np.argsort(-density[usable])
    mass = np.exp(log_mass[usable] - log_mass[usable].max())[order]
    enclosed = (np.cumsum(mass) - mass / 2) / mass.sum()
    return Contours(a.grid, b.grid, density, np.interp(levels, enclosed, density[usable][order]))


def _log_density(copula: Copula, U: Uniforms) -> Array:
    """On a square grid of normal scores. A vine's integral is interpolated from a coarse one."""
    if not copula._hidden:
        return copula._rotated_log_density(U)
    z = np.unique(U.normal[0])
    knots = np.linspace(z[0], z[-1], 35)
    coarse = copula._rotated_log_density(_grid(knots)).reshape(len(knots), -1)
    return RectBivariateSpline(knots, knots, np.fmax(coarse, -200))(z, z).ravel()


def _grid(z: Array) -> Uniforms:
    return Uniforms.stack([Uniforms(normal=part.ravel()) for part in np.meshgrid(z, z)])


def _read_levels(levels: Any) -> list[float]:
    shares = np.atleast_1d(levels)
    is_list = shares.ndim == 1 and shares.size and shares.dtype.kind == "f"
    if not is_list or not ((shares > 0) & (shares < 1)).all():
        raise ValueError(
            f"levels must be probabilities between 0 and 1, such as (0.5, 0.95); got {levels!r}."
        )
    return np.unique(shares).tolist()
