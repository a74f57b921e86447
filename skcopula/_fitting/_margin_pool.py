"""The kind of a column, and the families that "auto" tries on each kind."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._data._dataset import Dataset
from .._families._observations import Bounds
from .._notes import Note, listing
from ..exceptions import DataWarning
from ..margins import Margin, Mixture, Ordinal, SinhArcsinh, Truncated, ZeroInflated
from ..margins._registry import as_margin
from ..margins._statistics import centre, quantiles, root_mean_square
from ..numerics._arrays import Array, average, take
from ..numerics._ranks import Ranks

REAL_MARGINS = ("normal", "student", "logistic")
POSITIVE_MARGINS = ("lognormal", "gamma", "weibull", "lomax", "exponential")
COUNT_MARGINS = ("poisson", "negative_binomial")

_SUBSAMPLE = 256  # Rows in the first look, which clears nearly every continuous column.


def column_kind(data: Dataset, position: int) -> str:
    """Whether a column is "continuous", "zero_inflated", "count" or "levels".

    Whole numbers that are many and spread out, such as ages or dollars, are continuous: their
    ties are too narrow to matter, and the continuous families describe them better.
    """
    if data.columns.types[position].has_labels:
        return "levels"
    x, weights, _ = data.column(position)
    if (bounds := data.column_bounds(position)) is not None:
        return _censored_kind(x, weights, bounds)
    repeats = _repeats(x)
    if len(repeats) >= 100 and not repeats.any():
        return "zero_inflated" if x.min() == 0 else "continuous"
    ranks = Ranks(x, weights)
    values, counts = ranks.distinct, ranks.counts
    if len(values) > 2 and _are_counts(values, counts):
        return "count"
    if _are_levels(values, counts):
        return "levels"
    zeros = counts[values == 0].sum()
    is_heap = zeros >= max(ranks.size / 10, 5 * counts[values != 0].max(initial=0))
    return "zero_inflated" if len(values) > 2 and (values[0] == 0 or is_heap) else "continuous"


def _censored_kind(x: Array, weights: Array | None, bounds: Bounds) -> str:
    """Counts if most values are exact ones, with whole limits. Levels cannot be censored."""
    is_exact = bounds.lower == bounds.upper
    if average(is_exact, weights) > 0.5 and _is_whole(np.concatenate(bounds)):
        ranks = Ranks(np.ceil(x), weights)
        if len(ranks.distinct) > 2 and _are_counts(ranks.distinct, ranks.counts):
            return "count"
    return "zero_inflated" if (x[is_exact] == 0).any() and x.min() >= 0 else "continuous"


def _is_whole(x: Array) -> bool:
    return all(bool((part == np.floor(part)).all()) for part in (x[:8], x))


def _are_counts(values: Array, counts: Array) -> bool:
    """Whole numbers from 0 up with many ties, small or close, and spread as counts can be."""
    if values[0] < 0 or len(values) > 0.7 * counts.sum() or not _is_whole(values):
        return False
    mean = average(values, counts)
    variance, positive = average(np.square(values - mean), counts), values > 0
    is_coarse = variance <= 36 or quantiles(values[positive], counts[positive], 0.1) <= 5
    return bool(is_coarse and variance >= (0.5 if mean < 10 else 0.8) * mean)


def _are_levels(values: Array, counts: Array) -> bool:
    """Few values, each seen so often that a new row is unlikely to bring another between them."""
    size, found = counts.sum(), len(values)
    if found <= 2:
        return bool(size >= 5 or (values == [0, 1][:found]).all())
    if not (size >= 5 * found if found <= 12 else size >= 25 * found and found <= 50):
        return False
    # Good's (1953) estimate of the chance of a new value is the share of those seen once.
    unseen = counts[1:-1][counts[1:-1] < 2].sum() / size
    has_no_gap = _is_whole(values) and values[-1] - values[0] == found - 1
    if found > 12 and counts.max() < size / 12:  # A finely rounded measurement.
        return False
    return bool(has_no_gap or unseen <= (0.005 if found <= 12 else 0.0005))


def margin_pool(data: Dataset, position: int, having: Collection[str] = ()) -> list[Margin]:
    """The families that "auto" tries on a column, simple ones first.

    They are all of the column's kind, and none has a support that ends at an estimated point.
    With `having`, they have one of these parameters, and are continuous if the kind has no such.
    """
    pool = _pool_of_kind(data, position, column_kind(data, position))
    if having and position not in data.columns.categories:
        for families in pool, _pool_of_kind(data, position, "continuous"):
            if found := [f for f in families if any(p.name in having for p in f.parameters)]:
                pool = found
                break
    x, weights, _ = data.column(position)
    sd = root_mean_square(x - centre(x, weights), weights) or np.abs(x).max() or 1.0
    for family in pool:
        family._chosen_on = float(len(x) if weights is None else weights.sum()), float(sd)
    return pool


def _pool_of_kind(data: Dataset, position: int, kind: str) -> list[Margin]:
    x, weights, _ = data.column(position)
    if kind == "levels":
        return [Ordinal()]
    if kind == "count":
        return _count_pool(Ranks(x, weights))
    bounds, is_inflated = data.column_bounds(position), kind == "zero_inflated"
    least = x.min() if bounds is None else np.where(bounds.upper < np.inf, bounds.upper, 1.0).min()
    is_positive = x.min() >= 0 and (is_inflated or least > 0)
    names = [*REAL_MARGINS, *POSITIVE_MARGINS * bool(is_positive), "sinh_arcsinh"]
    humps = ["normal", "lognormal"][: 1 + bool(is_positive)]
    names += [f"{name}{count}" for count in (2, 3) for name in humps]
    pool = [as_margin(f"zero_{name}" if is_inflated else name) for name in names]
    if _is_whole(x if bounds is None else take(x, bounds.lower == bounds.upper)) and len(x) >= 20:
        for family in pool:
            family._is_rounded = bounds is None or bool((bounds.lower == bounds.upper).any())
    return pool


def _count_pool(ranks: Ranks) -> list[Margin]:
    pool = [as_margin(name) for name in COUNT_MARGINS]
    if ranks.distinct[0] == 0:
        pool += [ZeroInflated(name) for name in COUNT_MARGINS]
    elif ranks.distinct[0] == 1:
        pool += [Truncated(name, lower=1) for name in COUNT_MARGINS]
    if _are_levels(ranks.distinct, ranks.counts):
        pool.append(Ordinal())
    if len(ranks.distinct) > 8:
        pool += [as_margin(f"{name}2") for name in COUNT_MARGINS]
    return pool


def core(family: Margin) -> Margin:
    """The family inside any atom at zero and any truncation."""
    return core(family.base) if isinstance(family, ZeroInflated | Truncated) else family


def is_flexible(family: Margin) -> bool:
    """Whether a family can follow skew, humps or single levels, at the risk of following noise."""
    return isinstance(core(family), SinhArcsinh | Mixture | Ordinal)


def above_zero(family: Margin) -> Margin:
    """The family without its negative values, and with the same parameters."""
    is_inflated = isinstance(family, ZeroInflated)
    truncated: Margin = Truncated(core(family), lower=0)
    truncated = ZeroInflated(truncated) if is_inflated else truncated
    truncated._chosen_on, truncated._is_rounded = family._chosen_on, family._is_rounded
    return truncated


_CURES = {
    "levels": "'ordinal'",
    "count": "'poisson' or 'negative_binomial'",
    "zero_inflated": "a zero-inflated family such as 'zero_gamma' or 'zero_normal'",
}


def kind_remarks(data: Dataset, margins: list[Margin]) -> list[Note]:
    """Remarks on the active columns whose `margins` take plainly discrete values as continuous."""
    is_plain = data.observed is None and not data.table.bounds
    if is_plain and not np.count_nonzero(_repeats(data.values)):
        return []
    by_cure: dict[str, list[object]] = {}
    top_coded = []
    for j, margin in zip(data.active, margins):
        if margin._is_discrete and j in data.bounds and _looks_top_coded(data.bounds[j]):
            top_coded.append(data.columns.labels[j])
        is_continuous = margin._has_density and not margin._is_discrete and j not in data.bounds
        if is_continuous and (cure := _cure_for_ties(data, j, margin)):
            by_cure.setdefault(cure, []).append(data.columns.labels[j])
    notes = [
        Note(
            DataWarning,
            f"These columns look discrete, with few distinct values or many ties: "
            f"{listing(labels)}. Their margins take them as continuous, which biases the copula "
            f"and makes densities and criteria rough. Use {cure}.",
        )
        for cure, labels in by_cure.items()
    ]
    if top_coded:
        message = (
            f"These counts are right-censored at a value that never occurs exactly: "
            f"{listing(top_coded)}. Censored at k means more than k. For 'k or more', censor at "
            "k - 1."
        )
        notes.append(Note(DataWarning, message))
    return notes


def _looks_top_coded(bounds: Bounds) -> bool:
    """Whether the highest limit k has no exact value, although k - 1 has many."""
    exact, limits = bounds.lower[bounds.lower == bounds.upper], bounds.lower[bounds.upper == np.inf]
    limit = limits.max(initial=-np.inf)
    return bool(not (exact >= limit).any() and np.count_nonzero(exact == limit - 1) >= 10)


def _repeats(values: Array) -> Array:
    """Whether each sorted value of a subsample equals the last, for one column or for all."""
    few = values[..., :: -(-values.shape[-1] // _SUBSAMPLE)].copy()
    few.sort()
    return few[..., 1:] == few[..., :-1]


def _cure_for_ties(data: Dataset, position: int, margin: Margin) -> str:
    x = data.column(position)[0]
    repeats = _repeats(x)
    if np.count_nonzero(repeats) < 0.05 * (len(repeats) + 1):
        return ""
    ranks = Ranks(x)  # Rows, not weights: a heavy row is no tie.
    counts = ranks.counts[ranks.distinct != 0] if margin._has_atoms else ranks.counts
    size = counts.sum()
    if not (len(counts) <= min(10, size / 2) or counts.max() >= max(4, size / 5)):
        return ""
    kind = column_kind(data, position)
    if kind in ("continuous", margin._kind):
        return "the margin 'empirical', under which a tie is an interval"
    if margin._is_dynamic:
        return "the rows that vary, or a margin without dynamics such as 'auto'"
    return f"the margin 'auto', {_CURES[kind]}, or 'empirical'"
