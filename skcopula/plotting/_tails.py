"""Tail concentration: how often two columns are extreme together."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arguments import check_choice
from .._notes import listing
from ..copulas import Copula
from ..numerics._arrays import Array, Seed, average, take, total
from ..numerics._ranks import Ranks
from ._canvas import DARK, LIGHT, PLAIN, Display, line_style, note, pair_name, words
from ._fitted_view import Model

_FEWEST = 5  # The rows in the smallest tail.
_SMALLEST_TAIL = 1e-4


class TailConcentrationDisplay(Display):
    """The chance that one column is in a tail, given that the other is: data against models.

    Left of the middle this is P(V <= q | U <= q), and right of it P(V > q | U > q). Towards the
    ends it tends to the lower and the upper tail dependence. The data's curve uses ranks, with ties
    spread evenly, and a model's curve is evened out over the same ties. The band is Wilson's
    pointwise 95% interval, which is wide near the middle.

    Parameters
    ----------
    observed : dict
        For the positions (j, k) of two columns, j < k: a DataFrame of `data`, `lower` and `upper`,
        indexed by q.
    models : dict
        For the same pairs: a DataFrame with a column for each model, indexed by q.
    labels : list
        The columns' names.
    reversed_pairs : collection of pairs, default=()
        The pairs whose second column is reversed: its high values count as low.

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
        observed: Mapping[tuple[int, int], pd.DataFrame],
        models: Mapping[tuple[int, int], pd.DataFrame],
        labels: list[Any],
        *,
        reversed_pairs: Any = (),
    ) -> None:
        self.observed = observed
        self.models = models
        self.labels = labels
        self.reversed_pairs = reversed_pairs

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        columns: Any = None,
        reverse: bool | str = "auto",
        random_state: Seed = None,
        ax: Any = None,
    ) -> TailConcentrationDisplay:
        """Compare the tails of each pair of columns with those of one or more fitted models.

        Parameters
        ----------
        estimator : fitted estimator, or a list of them, or a dict by name
            As in `PairsDisplay.from_estimator`. The first gives the data's curve its rows, and
            filters them if time or covariates move its margins.
        X, y, sample_weight, columns, random_state
            As in `PairsDisplay.from_estimator`. Each pair uses the rows that have both values.
        reverse : bool or "auto", default="auto"
            Whether to pair the first column's low values with the second's high ones. "auto" does
            so where the ranks' correlation is clearly negative, and the panel says so.
        ax : Axes or array of Axes, optional

        Returns
        -------
        TailConcentrationDisplay
        """
        check_choice("reverse", reverse, ("auto", True, False))
        models = _read_models(estimator, X, sample_weight, y, random_state)
        first = next(iter(models.values()))
        chosen = first.select(columns, pairs=True)
        series = [
            first.scores(j, jointly=True) if first.moves(j) else first.values(j, jointly=True)
            for j in chosen
        ]
        shares = [_shares(x, first.weights) for x in series]
        observed, curves, reversed_pairs = {}, {}, set()
        for pair in combinations(range(len(chosen)), 2):
            table, flip, edges = _observe(shares[pair[0]], shares[pair[1]], first.weights, reverse)
            q, (j, k) = table.index.to_numpy(), (chosen[a] for a in pair)
            expected = {name: _expect(m.pair(j, k), q, flip, edges) for name, m in models.items()}
            observed[pair], curves[pair] = table, pd.DataFrame(expected, table.index)
            reversed_pairs |= {pair} if flip else set()
        labels = [first.label(j) for j in chosen]
        return cls(observed, curves, labels, reversed_pairs=reversed_pairs).plot(ax)

    def _draw(self, ax: Any) -> None:
        d, entries = len(self.labels), dict[str, Any]()
        least = min(table.index.min() for table in self.observed.values())
        width = 24 if d <= 4 else 16
        text = {"fontsize": "medium" if d <= 4 else "small", **PLAIN}
        for j, k, panel in self._triangle(ax, self.labels):
            entries |= _draw_curves(panel, self.observed[j, k], self.models[j, k], d)
            _set_axes(panel, least, crowded=d > 2)
            is_reversed = (j, k) in self.reversed_pairs
            if d == 2:
                title = pair_name(self.labels[0], self.labels[1], 46, " (reversed)" * is_reversed)
                panel.set_title(title, fontsize="medium", **PLAIN)
                panel.set_xlabel("lower tail  ←  quantile q  →  upper tail")
                panel.set_ylabel("P(both in the tail | one is)")
                continue
            if is_reversed:
                panel.text(0.5, 1, "reversed", transform=panel.transAxes, ha="center", va="top",
                           fontsize="small")  # fmt: skip
            panel.tick_params(labelbottom=k == d - 1, labelleft=j == 0)
            panel.set_xlabel(words(self.labels[j], width) if k == d - 1 else "", **text)
            panel.set_ylabel(words(self.labels[k], width) if j == 0 else "", **text)
        self._corner_legend(list(entries.values()), list(entries), loc="best")
        if d > 2:
            title = "P(both in the tail | one is),\nby the quantile q"
            self.axes_[0, 0].get_legend().set_title(title, {"size": "small"})


def _draw_curves(ax: Any, observed: pd.DataFrame, models: pd.DataFrame, d: int) -> dict[str, Any]:
    """Draw one panel, and give its entries for the legend."""
    q = observed.index.to_numpy()
    band = ax.fill_between(q, observed["lower"], observed["upper"], color=LIGHT, linewidth=0)
    (line,) = ax.plot(q, observed["data"].to_numpy(), color=DARK, linewidth=1)
    if observed["data"].isna().all():
        note(ax, "too few rows\nin common")
    entries = {"data, with 95% band": (band, line)}
    for k, (name, curve) in enumerate(models.items()):
        style = line_style(k) | {"linewidth": 1.8 if d <= 4 else 1.3}
        entries[words(name, 999)] = ax.plot(models.index.to_numpy(), curve.to_numpy(), **style)[0]
    return entries


def _set_axes(ax: Any, least: float, crowded: bool) -> None:
    ax.set_xscale("logit")
    tails = [tail for tail in (1e-4, 1e-3, 0.01, 0.1) if tail >= least] or [0.25]
    tails = tails[-3:][:1] if crowded else tails if len(tails) < 3 else tails[::2]
    ticks = [*tails, 0.5, *(1 - tail for tail in reversed(tails))]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set(xlim=(least, 1 - least), ylim=(0, 1))
    ax.set_yticks(np.linspace(0, 1, 3 if crowded else 6))


def _read_models(estimator: Any, *rows: Any) -> dict[str, Model]:
    """The models by their names in the legend."""
    given = estimator if isinstance(estimator, list | tuple | Mapping) else [estimator]
    if not len(given):
        raise ValueError("Give at least one fitted model; got an empty collection.")
    estimators = given.values() if isinstance(given, Mapping) else given
    models = [Model.of(one, *rows) for one in estimators]
    first = models[0].table.columns
    for columns in (model.table.columns for model in models):
        are_named = columns.are_named and first.are_named
        if len(columns) != len(first) or (are_named and columns.labels != first.labels):
            raise ValueError(
                f"The models must have the same columns; got {listing(first.labels)} and "
                f"{listing(columns.labels)}."
            )
    names = [words(key, 999) for key in given] if isinstance(given, Mapping) else None
    names = names or [model.name for model in models]
    return {
        name if names.count(name) == 1 else f"{name} ({k + 1})": model
        for k, (name, model) in enumerate(zip(names, models))
    }


def _shares(x: Array, weights: Array | None) -> tuple[Array, Ranks]:
    """Which rows have a value, and their ranks."""
    present = ~np.isnan(x)
    return present, Ranks(x[present], take(weights, present))


def _spans(column: tuple[Array, Ranks], both: Array, weights: Array | None) -> Array:
    """The (2, m) ends of the stretch of 0 to 1 that each common row's value covers."""
    present, ranks = column
    index = ranks.index[both[present]]
    edges = np.append(0, np.cumsum(np.bincount(index, weights)))
    return np.array([edges[index], edges[index + 1]]) / edges[-1]


def _observe(
    first: tuple[Array, Ranks], second: tuple[Array, Ranks], weights: Any, reverse: bool | str
) -> tuple[pd.DataFrame, bool, list[Array]]:
    """The data's curve with its band, whether the second column was reversed, and the ties.

    Those are, for each column, the (2, k) ends of each tie that holds over 1% of the rows.
    """
    both = first[0] & second[0]
    weights = take(weights, both)
    n = float(both.sum() if weights is None else weights.sum())
    least = np.clip(_FEWEST / n, _SMALLEST_TAIL, 0.2) if n >= _FEWEST else 0.01
    tails = special.expit(np.linspace(0, special.logit(least), 41))
    q = pd.Index(np.append(tails[::-1], 1 - tails[1:]), name="q")
    if n < _FEWEST:
        return pd.DataFrame(np.nan, q, ["data", "lower", "upper"]), reverse is True, []
    u, v = _spans(first, both, weights), _spans(second, both, weights)
    ties = [np.unique(ends[:, ends[1] - ends[0] > max(0.01, 1.5 / n)], axis=1) for ends in (u, v)]
    if reverse == "auto":
        spearman = 3 * average((u.sum(axis=0) - 1) * (v.sum(axis=0) - 1), weights)
        reverse = spearman < -2 / np.sqrt(n)
    v = 1 - v[::-1] if reverse else v
    lower, upper = _counts(u, v, weights, tails), _counts(1 - u[::-1], 1 - v[::-1], weights, tails)
    trials = n * np.minimum(q, 1 - q)
    share = np.minimum(np.append(lower[::-1], upper[1:]) / trials, 1.0)
    c = special.ndtri(0.975) ** 2 / trials
    centre, half = (share + c / 2) / (1 + c), np.sqrt(c * share * (1 - share) + c * c / 4) / (1 + c)
    table = pd.DataFrame({"data": share, "lower": centre - half, "upper": centre + half}, q)
    return table, bool(reverse), ties


def _counts(u: Array, v: Array, weights: Array | None, tails: Array) -> Array:
    """The rows below each of the falling `tails` in both columns; a row that straddles, in part."""
    counts = []
    for tail in tails:
        near = (u[0] < tail) & (v[0] < tail)
        u, v, weights = u[:, near], v[:, near], take(weights, near)
        a, b = ((tail - start) / np.maximum(end - start, tail - start) for start, end in (u, v))
        counts.append(total(a * b, weights))
    return np.array(counts)


def _expect(parts: list[tuple[float, Copula]], q: Array, reverse: bool, ties: list[Array]) -> Array:
    """A model's curve. Within a tie it runs straight, as the data's does."""
    cuts, is_lower = (q, 1 - q if reverse else q), (q <= 0.5, (q <= 0.5) != reverse)
    sides = [_between_ties(cut, ends) for cut, ends in zip(cuts, ties or [np.empty((2, 0))] * 2)]
    joint: Any = 0.0
    for (a, first), (b, second) in product(*sides):
        corner, is_low = np.column_stack([a, b]), np.column_stack(is_lower)
        lower, upper = np.where(is_low, 0, corner), np.where(is_low, corner, 1)
        joint += first * second * sum(w * copula.probability(lower, upper) for w, copula in parts)
    return joint / np.minimum(q, 1 - q)


def _between_ties(q: Array, ties: Array) -> list[tuple[Array, Array]]:
    """Each q as a weighted mean of the ends of the tie that holds it; itself if none does."""
    if not ties.size:
        return [(q, np.ones(len(q)))]
    start, end = ties[:, np.searchsorted(ties[0], q, "right") - 1]
    is_tied = (start <= q) & (q < end)
    share = np.where(is_tied, (q - start) / (end - start), 0.0)
    return [(np.where(is_tied, start, q), 1 - share), (np.where(is_tied, end, q), share)]
