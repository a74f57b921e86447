"""The trees of a vine."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import is_count
from .._fitting._record import any_record
from ..copulas import Independence, Vine
from ..copulas._vine._edges import Edge, whole_trees
from ..distribution._joint import JointDistribution
from ..estimators import CopulaRegressor, TwoStageCopula
from ._canvas import BLUE, DARK, GREY, PLAIN, RED, Display, words
from ._fitted_view import name_columns, unwrap

_DEFAULT_TREES = 3
_SHORT_NAME = 6
# In inches: a row of nodes, a letter, and the part of an edge that is level and bears its label.
_ROW, _LETTER, _LEVEL = 0.47, 0.068, 0.95


class VineDisplay(Display):
    """A panel for each tree of a vine, with each edge's family and Kendall's tau.

    A line is thicker for stronger dependence: blue if positive, red if negative, and dotted for
    independence. The nodes of a tree are the edges of the one before. Long names are numbered in
    the first tree, and stand as those numbers in the others.

    Parameters
    ----------
    edges : DataFrame
        A row for each edge, with `tree`, the positions `a`, `b` and `given`, `family` and `tau`.
    labels : list
        The columns' names.
    trees : list of int
        The trees to draw, counted from 1.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes
    axes_ : ndarray of Axes, of shape (len(trees), 1)

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skcopula import TwoStageCopula
    >>> from skcopula.plotting import VineDisplay
    >>> X = load_wine(as_frame=True).data[["alcohol", "flavanoids", "hue"]]
    >>> display = VineDisplay.from_estimator(TwoStageCopula("vine", "normal").fit(X))
    >>> display.axes_[0, 0].get_title(loc="left")
    'Tree 1'
    """

    def __init__(self, edges: pd.DataFrame, labels: Sequence[Any], trees: Sequence[int]) -> None:
        self.edges = edges
        self.labels = labels
        self.trees = trees

    @classmethod
    def from_estimator(cls, estimator: Any, *, trees: Any = None, ax: Any = None) -> VineDisplay:
        """Draw a fitted vine.

        Parameters
        ----------
        estimator : fitted estimator, JointDistribution or Vine
            A model whose copula is a vine. It may be inside a pipeline or a search.
        trees : int or list of int, optional
            How many trees to draw, or which, counted from 1. By default the first three.
        ax : Axes, or one for each tree, optional

        Returns
        -------
        VineDisplay
        """
        vine, labels = _vine_of(estimator)
        all_trees = whole_trees(vine._placed_edges, len(labels))
        trees = _DEFAULT_TREES if trees is None else trees
        shown = list(range(1, min(trees, len(all_trees)) + 1)) if is_count(trees, 1) else trees
        if not (np.ndim(shown) == 1 and len(shown)) or not all(
            is_count(tree, 1) and tree <= len(all_trees) for tree in shown
        ):
            raise ValueError(
                f"trees must be a number of trees, or a list of some from 1 to {len(all_trees)}; "
                f"got {trees!r}."
            )
        rows = [
            (edge.tree, *edge[:3], copula._title, float(copula.tau))
            for tree in all_trees
            for edge, copula in ((edge, edge.copula or Independence()) for edge in tree)
        ]
        edges = pd.DataFrame(rows, columns=["tree", "a", "b", "given", "family", "tau"])
        return cls(edges, labels, list(shown)).plot(ax)

    def _draw(self, ax: Any) -> None:
        layouts = [_lay_out(self._texts(tree), self._links(tree)) for tree in self.trees]
        width = max(layout.width for layout in layouts)
        heights = [layout.height for layout in layouts]
        size = width + 0.2, sum(heights) + 0.4 * len(heights)
        axes = self._panels(ax, size, [[True]] * len(layouts), height_ratios=heights)
        for tree, layout, panel in zip(self.trees, layouts, axes[:, 0]):
            panel.set(xlim=(0, width), ylim=(layout.height, 0), xticks=[], yticks=[])
            panel.spines[:].set_visible(False)
            panel.set_title(f"Tree {tree}", loc="left", fontsize="medium", fontweight="bold")
            self._draw_tree(panel, tree, layout)

    def _draw_tree(self, ax: Any, tree: int, layout: _Layout) -> None:
        small: dict[str, Any] = {"ha": "center", "fontsize": 8, "in_layout": False, **PLAIN}
        for ends, edge in self._links(tree).items():
            (x0, y0), (x1, y1) = sorted(layout.centres[node] for node in ends)
            last = x1 - layout.node_width / 2
            style: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1}
            if edge.family != Independence.name:
                style = {
                    "color": BLUE if edge.tau >= 0 else RED,
                    "linewidth": 0.8 + 3.5 * abs(edge.tau),
                }
                at = last - _LEVEL / 2
                ax.text(at, y1 - 0.035, edge.family, va="bottom", color=DARK, **small)
                ax.text(at, y1 + 0.05, f"τ = {edge.tau:.2f}", va="top", color=DARK, **small)
            ax.plot([x0, x0 + layout.node_width / 2, last - _LEVEL, x1], [y0, y0, y1, y1], **style)
        box = {"boxstyle": "round,pad=0.3", "facecolor": "#F2F2F2", "edgecolor": GREY}
        for node, text in self._texts(tree).items():
            ax.text(*layout.centres[node], text, va="center", color=DARK, bbox=box, **small)

    def _links(self, tree: int) -> dict[tuple[Hashable, Hashable], Any]:
        """A tree's edges by the two nodes that each joins."""
        return {
            (frozenset({edge.a, *edge.given}), frozenset({edge.b, *edge.given})): edge
            for edge in self.edges[self.edges["tree"] == tree].itertuples()
        }

    def _texts(self, tree: int) -> dict[Hashable, str]:
        """What each of a tree's nodes says."""
        names = [words(label, 40, 1) for label in self.labels]
        are_long = max(map(len, names)) > _SHORT_NAME
        if are_long and (tree == 1 or 1 in self.trees):
            numbered = [f"{j}: {name}" for j, name in enumerate(names)]
            names = numbered if tree == 1 else [str(j) for j in range(len(names))]
        if tree == 1:
            return {frozenset({j}): words(name, 16, 2) for j, name in enumerate(names)}
        below = self.edges[self.edges["tree"] == tree - 1].itertuples()
        edges = [Edge(edge.a, edge.b, edge.given, None) for edge in below]
        return {frozenset(edge.columns): words(edge.label(names), 26, 2) for edge in edges}


def _vine_of(estimator: Any) -> tuple[Vine, list[Any]]:
    """The vine with all its values, and its columns' names."""
    labels: list[Any]
    if isinstance(estimator, Vine):
        vine, labels = estimator, list(range(estimator._dim or 2))
        if not all(is_count(j, 0) for j in vine._named):
            vine, labels = vine._for_columns(vine._named), vine._named
    else:
        model, _, names = unwrap(
            estimator, None, (TwoStageCopula, CopulaRegressor, JointDistribution)
        )
        joint = model if isinstance(model, JointDistribution) else any_record(model).distribution
        if not isinstance(joint.copula, Vine):
            raise ValueError(
                f"VineDisplay needs a vine, but the model has the {joint.copula._title} copula. "
                "Fit it with copula='vine'."
            )
        columns = name_columns(model, names)
        vine, labels = joint.copula, [columns.labels[j] for j in joint._active]
    vine._values()
    return vine, labels


class _Layout(NamedTuple):
    """The centres of a tree's nodes, and its size, in inches from the upper left corner."""

    centres: dict[Hashable, tuple[float, float]]
    node_width: float
    width: float
    height: float


def _lay_out(texts: dict[Hashable, str], links: Any) -> _Layout:
    """Grow the tree from its centre to the right. Each leaf has a row, so that nothing overlaps."""
    neighbours = defaultdict(list)
    for first, second in links:
        neighbours[first].append(second)
        neighbours[second].append(first)

    def levels(root: Hashable) -> dict[Hashable, int]:
        depths, queue = {root: 0}, [root]
        for node in queue:
            later = [other for other in neighbours[node] if other not in depths]
            depths |= dict.fromkeys(later, depths[node] + 1)
            queue += later
        return depths

    depths = min(map(levels, texts), key=lambda depths: max(depths.values()))
    rows: dict[Hashable, float] = {}
    stack, n_leaves = [next(iter(depths))], 0
    while stack:
        children = [other for other in neighbours[stack[-1]] if depths[other] > depths[stack[-1]]]
        if waiting := [child for child in children if child not in rows]:
            stack.append(waiting[0])
        elif children:
            rows[stack.pop()] = (rows[children[0]] + rows[children[-1]]) / 2
        else:
            rows[stack.pop()], n_leaves = n_leaves, n_leaves + 1
    node_width = 0.15 + _LETTER * max(
        len(line) for text in texts.values() for line in text.split("\n")
    )
    pitch = node_width + _LEVEL + 0.15 + 0.02 * max(map(len, neighbours.values()))
    centres = {n: (node_width / 2 + pitch * depths[n], _ROW * (rows[n] + 0.5)) for n in texts}
    return _Layout(centres, node_width, node_width + pitch * max(depths.values()), _ROW * n_leaves)
