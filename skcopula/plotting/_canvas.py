"""What every display draws with: its panels, colours, plain text and clouds of points."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..numerics._arrays import Array

D = TypeVar("D", bound="Display")

# Okabe and Ito's colours, which the common kinds of colour blindness keep apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED = COLOURS[:2]
DARK, GREY, LIGHT = "#222222", "#808080", "#D4D4D4"
MARKERS = "osD^vP"
DASHES = ("-", "--", "-.", ":")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's label, such as `$a$`, is drawn as it is written."""
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
"""Two positions of a legend outside its panel."""
MOST_POINTS = 10_000
_CELLS = 120
_LABEL_INCHES = np.array([[-0.6, -0.5], [0.15, 0.3]])  # What a plain Axes takes beyond its frame.


class Display:
    """A picture of numbers that are already computed."""

    figure_: Any
    ax_: Any
    axes_: Array

    def plot(self: D, ax: Any = None) -> D:
        """Draw the display, and set `figure_`, `ax_` and `axes_`.

        Parameters
        ----------
        ax : matplotlib Axes or array of Axes, optional
            One Axes is the room for the whole display, and is divided if there are several
            panels. An array holds an Axes for each panel, like `axes_`. By default a new figure.

        Returns
        -------
        self
        """
        is_room = isinstance(ax, _pyplot().Axes) and ax.figure.get_layout_engine() is None
        others = set(ax.figure.axes) - {ax} if is_room else set()
        self._draw(ax)
        if is_room:
            _shrink_into(ax, [panel for panel in ax.figure.axes if panel not in others])
        return self

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def _panels(
        self, ax: Any, size: tuple[float, float], shown: Any = ((True,),), **grid: Any
    ) -> Array:
        """A grid of Axes where `shown` is true, and None elsewhere. `size` is in inches."""
        pyplot, shown = _pyplot(), np.asarray(shown, dtype=bool)
        if ax is None:
            ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
            ax.figure.get_layout_engine().set(w_pad=0.055, h_pad=0.055)
        axes = np.full(shown.shape, None, dtype=object)
        if not isinstance(ax, pyplot.Axes):
            axes[shown] = _given_axes(ax, shown, type(self).__name__)
            ax = axes[shown][0]
        elif shown.size == 1:
            axes[0, 0] = ax
        else:
            axes[shown] = list(_divide(ax, shown, grid))
        for panel in axes[shown]:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize="small")
        self.figure_, self.ax_, self.axes_ = ax.figure, ax, axes
        return axes

    def _triangle(self, ax: Any, labels: Sequence[Any]) -> Iterator[tuple[int, int, Any]]:
        """A panel for each pair of columns j < k."""
        side = triangle_side(len(labels))
        axes = self._panels(ax, (side * 1.04, side), np.tri(len(labels) - 1))
        for row, j in zip(*np.tril_indices(len(axes))):
            yield int(j), int(row) + 1, axes[row, j]
        self.figure_.align_ylabels(axes[:, 0])

    def _corner_legend(
        self, handles: Sequence[Any], labels: Sequence[str], **placement: Any
    ) -> None:
        """A legend in the empty corner of a triangle of panels, or placed in the only one."""
        if self.axes_.size == 1:
            legend(self.ax_, handles, labels, **placement)
        else:
            legend(self.axes_[0, 0], handles, labels, loc="upper left", bbox_to_anchor=(1.08, 1))
            self.axes_[0, 0].get_legend().set_in_layout(False)


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skcopula.plotting needs matplotlib. Install it with `pip install matplotlib`, or with "
            '`pip install ".[plot]"` in a clone of skcopula.'
        ) from error
    return pyplot


def _given_axes(ax: Any, shown: Array, name: str) -> list[Any]:
    given = np.asarray(ax, dtype=object)
    used = given[shown] if given.shape == shown.shape else given.ravel()
    if len(used) != shown.sum() or not all(isinstance(one, _pyplot().Axes) for one in used):
        raise ValueError(
            f"This {name} has {shown.sum()} panel(s) in a grid of shape {shown.shape}. Give ax as "
            f"one matplotlib Axes, or as one for each panel; got {type(ax).__name__} of shape "
            f"{given.shape}."
        )
    for spare in given[~shown] if given.shape == shown.shape else ():
        if spare is not None:
            spare.set_axis_off()
    return list(used)


def _divide(ax: Any, shown: Array, grid: dict[str, Any]) -> Iterator[Any]:
    ax.set_axis_off()
    ax.set(xticks=[], yticks=[])
    room, figure = ax.get_subplotspec(), ax.figure
    if figure.get_layout_engine() is None:  # Nothing else will make room for the labels.
        grid = {"wspace": 0.4, "hspace": 0.5} | grid
    if room is None:
        from matplotlib.gridspec import GridSpec

        left, bottom, right, top = ax.get_position().extents
        room = GridSpec(1, 1, figure, left, bottom, right, top)[0]
    cells = room.subgridspec(*shown.shape, **grid)
    return (figure.add_subplot(cells[i, j]) for i, j in np.argwhere(shown))


def _shrink_into(ax: Any, panels: list[Any]) -> None:
    """Keep labels and legends to the room of `ax`, in a figure that does not lay itself out."""
    from matplotlib.transforms import Bbox

    frame = ax.bbox.get_points().copy()
    drawn = Bbox.union([panel.get_tightbbox() for panel in panels]).get_points()
    excess = (drawn - frame - _LABEL_INCHES * ax.figure.dpi) * [[-1], [1]]
    excess, size = np.maximum(excess, 0), frame[1] - frame[0]
    excess /= np.maximum(excess.sum(axis=0) / (0.65 * size), 1)  # The panels must remain.
    to_pixels = ax.figure.transSubfigure
    for panel in panels if excess.any() else ():
        corners = to_pixels.transform(panel.get_position(original=True).get_points())
        corners = frame[0] + excess[0] + (corners - frame[0]) * (1 - excess.sum(axis=0) / size)
        panel.set_position(Bbox(to_pixels.inverted().transform(corners)))
        panel.set_in_layout(True)


def triangle_side(d: int) -> float:
    """The inches that the pairs of d columns need."""
    return 3.2 + 1.2 * (d - 1)


def wrapped(count: int, most: int = 5) -> Array:
    """Which cells hold `count` panels, in even rows of at most `most`."""
    rows = -(-count // most)
    columns = -(-count // rows)
    return np.arange(rows * columns).reshape(rows, columns) < count


def words(label: Any, width: int = 40, lines: int = 3) -> str:
    """A label as text of a few lines. What is too long loses its middle, since ends tell apart."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    parts = textwrap.wrap(text, width) or [text]
    if len(parts) > lines:
        rest = text if lines == 1 else " ".join(parts[lines - 1 :])
        start = rest[: (width - 1) // 2].rstrip() if lines == 1 else ""
        cut = len(rest) - (width - 1 - len(start))
        end = rest[max(cut, 0) :]
        if cut > 0 and rest[cut - 1] != " " and " " in end[: len(end) // 2]:
            end = end.partition(" ")[2]  # Whole words read better.
        parts[lines - 1 :] = [f"{start}…{end.lstrip()}"]
    return "\n".join(parts)


def pair_name(first: Any, second: Any, width: int, suffix: str = "") -> str:
    """Two labels on one line, or on a line each."""
    parts = words(first, width, 1), f"and {words(second, width - 4 - len(suffix), 1)}{suffix}"
    return (" " if len("".join(parts)) < width else "\n").join(parts)


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend of plain text. matplotlib would drop a label that begins with an underscore."""
    options = {"frameon": False, "fontsize": "small"} | options
    box = ax.legend(handles, ["label"] * len(labels), **options)
    for text, label in zip(box.get_texts(), labels):
        text.set(text=label, **PLAIN)


def label_levels(ax: Any, which: str, positions: Array, names: Sequence[Any], room: int) -> None:
    """Name levels on the "x" or "y" axis, which has room for so many letters."""
    texts, step = [words(name, 14, 1) for name in names], -(-2 * len(names) // room)
    positions, texts = positions[::step], texts[::step]
    is_crowded = which == "x" and len(texts) * (max(map(len, texts)) + 1) > room
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    getattr(ax, f"set_{which}ticks")(positions, texts, **slant, **PLAIN)


def note(ax: Any, text: str) -> None:
    """Words in the middle of a panel that has nothing to draw."""
    options = {"ha": "center", "va": "center", "color": GREY, "fontsize": "small"}
    ground = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, bbox=ground, **options, **PLAIN)


def line_style(k: int) -> dict[str, Any]:
    """The look of the k-th line: neighbours differ in their dashes as well as their colour."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}


def cloud(ax: Any, x: Array, y: Array, weights: Array | None = None, size: float = 9) -> Any:
    """Draw every row that has both values, once the scales of `ax` are set.

    A point's area follows its weight. Many rows become cells shaded by their log count, in which
    a lone row still shows. Returns the artist.
    """
    both = np.isfinite(x) & np.isfinite(y)
    x, y, weights = x[both], y[both], None if weights is None else weights[both]
    if len(x) <= MOST_POINTS:
        crowding = min(1.0, (500 / max(len(x), 1)) ** 0.4)
        area = size * crowding * (1.0 if weights is None else weights / weights.mean())
        return ax.scatter(x, y, area, GREY, alpha=0.7, linewidths=0, rasterized=len(x) > 2000)
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    (i, x_edges), (k, y_edges) = _cells(ax.xaxis, x), _cells(ax.yaxis, y)
    counts = np.bincount(k * _CELLS + i, weights, _CELLS**2).reshape(_CELLS, _CELLS)
    shades = LinearSegmentedColormap.from_list("counts", ["#CCCCCC", "#707070"])
    filled = np.ma.masked_equal(counts, 0)
    return ax.pcolormesh(x_edges, y_edges, filled, cmap=shades, norm=LogNorm(), rasterized=True)


def _cells(axis: Any, values: Array) -> tuple[Array, Array]:
    """Each value's cell and the cells' edges, which look evenly spaced on this axis."""
    transform = axis.get_transform()
    t = transform.transform(values)
    edges = np.histogram_bin_edges(t, _CELLS)
    cells = ((t - edges[0]) * (_CELLS / (edges[-1] - edges[0]))).astype(np.intp)
    return np.minimum(cells, _CELLS - 1), transform.inverted().transform(edges)
