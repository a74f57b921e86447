"""Patton's hit tests: whether rows fall into regions as often as the model says, and at random."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._arguments import check_count
from .._data._columns import label_index
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..margins import Margin
from ..numerics._arrays import Array, Seed, take, total
from ..numerics._newton import Region, maximize
from ._margin_tests import own_sample
from ._regions import COPULA_REGIONS, JOINT, MARGIN_REGIONS, Regions, read_regions
from ._rows import Rows

_CERTAIN = 1 - 1e-9
_TINY = float(np.finfo(float).tiny)


def hit_test(
    model: Any,
    X: Any = None,
    regions: Any = None,
    *,
    margin_regions: Any = None,
    windows: Sequence[int] = (1, 5, 20),
    columns: Any = None,
    sample_weight: Any = None,
    y: Any = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Patton's (2001) hit tests of the margins and the copula, by region and jointly.

    A hit is a row whose transforms lie in a region. A logit model lets the log-odds of a hit
    depart from the fitted model's by a constant and by the numbers of recent hits, and the
    statistic is the likelihood ratio against no departure. The joint test does this for each
    region in turn, among the rows that hit no earlier one. Estimation is ignored, which makes the
    tests conservative on the training rows. A copula that varies gives each row its own odds.
    Counts, ties and censored values are drawn within their intervals, under the model.

    Parameters
    ----------
    model : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        Rows in the order of time; by default the training rows. Each test uses the rows that
        have all of its columns.
    regions : list or dict of (lower, upper) corners, optional
        The copula's boxes lower < u <= upper, which must not overlap. Boxes in two columns are
        tested on every pair, and boxes in all columns once. By default: both below 0.1; both above
        0.9; both in 0.1 to 0.25; both in 0.75 to 0.9; both in 0.25 to 0.75; the first below 0.25
        and the second above 0.75; and the reverse. An empty list skips the copula.
    margin_regions : list or dict of (lower, upper), optional
        By default the five between 0, 0.1, 0.25, 0.75, 0.9 and 1. An empty list skips the margins.
    windows : sequence of int, default=(1, 5, 20)
        The numbers of earlier rows over which hits are counted: a day, a week and a month. Use
        () for rows in no order.
    columns : list, optional
        The columns to test, in the order of the boxes' sides. By default all that are not constant.
    sample_weight : array-like of shape (n_rows,), optional
        Frequencies; other than 0 or 1 they need ``windows=()``. The training rows have by default
        their training weights.
    y : array-like, optional
        A regressor's responses, with X its features.
    random_state : int, Generator or RandomState, optional
        Seeds the draws within counts, ties and censored values. By default they are fixed.

    Returns
    -------
    DataFrame
        `statistic`, `pvalue`, `df`, and the `hits` seen and `expected`, indexed by (component,
        region). A component is a column, "copula", or "copula[a,b]" for one of several pairs.
        Regions are numbered from 1 or named by the dict, and "all" is the joint test.

    Examples
    --------
    >>> from skcopula import TwoStageCopula, copulas, diagnostics
    >>> U = copulas.Clayton(3).sample(2000, random_state=0)
    >>> table = diagnostics.hit_test(TwoStageCopula("frank", "uniform").fit(U))
    >>> bool(table.loc[("copula", 1), "pvalue"] < 0.001)  # Too many rows in the lower corner.
    True
    """
    if not isinstance(windows, Iterable):
        raise ValueError(f"windows must be a list such as (1, 5, 20), or (); got {windows!r}.")
    windows = list(windows)
    for window in windows:
        check_count(window, "Each of windows", least=1)
    rows = Rows.of(model, X, sample_weight, y, random_state)
    if windows:
        rows.check_unweighted("hit_test", ", or windows=() for rows in no order")
    rows.warn_if_dependent("hit_test")
    rows, chosen = rows.unrolled("hit_test"), _choose(rows, columns)
    intervals = MARGIN_REGIONS if margin_regions is None else margin_regions
    intervals = read_regions(intervals, "margin_regions", [1])
    boxes = COPULA_REGIONS if regions is None else regions
    boxes = read_regions(boxes, "regions", [2, max(len(chosen), 2)])
    parts = [(rows.labels[k], [k], intervals) for k in chosen]
    groups = list(combinations(chosen, len(boxes.lower)))
    for group in groups:
        pair = ",".join(str(rows.labels[k]) for k in group)
        name = "copula" if len(groups) == 1 else f"copula[{pair}]"
        while name in rows.labels:
            name += "_"
        parts.append((name, list(group), boxes))
    components, names, records = list[Hashable](), list[Hashable](), []
    for component, sides, own in parts:
        if own.names and (tests := _test_regions(rows, sides, own, windows)):
            components += [component] * len(tests)
            names += [*own.names, JOINT]
            records += tests
    if not records:
        raise ValueError("hit_test has nothing to test: no region has rows with all its columns.")
    table = pd.DataFrame(
        records, _index(components, names), ["statistic", "df", "hits", "expected"]
    )
    pvalues = special.chdtrc(np.maximum(table["df"].to_numpy(), 1), table["statistic"].to_numpy())
    table.insert(1, "pvalue", pvalues)
    return table


def _choose(rows: Rows, columns: Any) -> list[int]:
    """The indices among the active columns of those to test."""
    if columns is None:
        return list(range(len(rows.active)))
    known = rows.record.data.columns
    positions = known.choose(columns)
    for j in positions:
        if j not in rows.active:
            raise ValueError(f"{known.title(j)} is constant. Leave it out.")
    return [rows.active.index(j) for j in positions]


def _index(components: Sequence[Hashable], regions: Sequence[Hashable]) -> pd.MultiIndex:
    """Levels in the order of the rows: pandas warns at look-ups in an index that seems unsorted."""
    names = "component", "region"
    orders = dict.fromkeys(components), sorted(dict.fromkeys(regions), key=lambda r: r == JOINT)
    positions = [{label: k for k, label in enumerate(order)} for order in orders]
    codes = [
        [position[key] for key in keys] for position, keys in zip(positions, (components, regions))
    ]
    levels = [label_index(list(position), name) for position, name in zip(positions, names)]
    return pd.MultiIndex(levels, codes, names=names)


def _test_regions(
    rows: Rows, sides: list[int], regions: Regions, windows: Sequence[int]
) -> list[tuple[float, int, float, float]]:
    """Statistic, df, hits and expected hits of each region, then of all; none without rows."""
    u = rows.u[sides] if _is_flat_in_cells(rows, sides) else special.expit(rows.latent(sides))
    present = np.flatnonzero((u == u).all(axis=0))
    if not len(present):
        return []
    weights = np.ones(len(present)) if rows.weights is None else take(rows.weights, present)
    hits, chances = regions.contain(u[:, present]), _probabilities(rows, sides, regions)
    records, joint, joint_df = [], 0.0, 0
    is_left, left = np.ones(len(present), dtype=bool), np.ones(len(present))
    for hit, chance in zip(hits, chances[:, present]):
        design = _recent_hits(hit, windows)
        alone = _logit_ratio(hit, design, weights, chance)
        records.append((*alone, float(total(hit, weights)), float(chance @ weights)))
        if is_left.any():
            given = np.divide(chance, left, out=np.ones(len(left)), where=left > chance)[is_left]
            ratio, df = _logit_ratio(hit[is_left], design[:, is_left], weights[is_left], given)
            joint, joint_df = joint + ratio, joint_df + df
        is_left, left = is_left & ~hit, left - chance
    hit_any, expected = float(total(~is_left, weights)), float((1 - left) @ weights)
    return [*records, (joint, joint_df, hit_any, expected)]


def _probabilities(rows: Rows, sides: list[int], regions: Regions) -> Array:
    """The model's probability of each region in each row that counts."""
    margins = [rows.joint.margins[rows.active[k]] for k in sides]
    corners = [
        np.array([_chance_below(margin, c) for margin, c in zip(margins, corner)])
        for corner in (regions.lower, regions.upper)
    ]
    copula, n = rows.copula_of(sides), rows.table.n_rows
    if len(sides) < 2 or not rows.copula_varies:
        if _is_flat_in_cells(rows, sides):
            chances = _flat_in_cells(copula, margins, corners)
        else:
            chances = copula._rotated_probability(*map(Uniforms, corners))
        return np.broadcast_to(chances[:, None], (len(chances), rows.kept.sum()))
    boxes = np.repeat(np.moveaxis(np.array(corners), 2, 0)[..., None], n, axis=3)
    return np.array([copula._rotated_probability(*map(Uniforms, box))[rows.kept] for box in boxes])


def _is_flat_in_cells(rows: Rows, sides: list[int]) -> bool:
    """Whether to spread each cell's probability evenly over it, in the data and in the model.

    A vine of discrete columns gives whole cells their probabilities, but no law within them.
    """
    is_censored = any(rows.active[k] in rows.table.bounds for k in sides)
    is_vine = rows.joint._dependence is not rows.joint.copula and not rows.record.has_covariates
    return is_vine and 1 < len(sides) <= 4 and not is_censored


def _flat_in_cells(copula: Copula, margins: list[Margin], corners: list[Array]) -> Array:
    """The boxes' probabilities under a CDF that runs straight across each atom."""
    terms: list[list[tuple[Array, Array]]] = []
    for margin, *limits in zip(margins, *corners):
        terms.append([])
        for sign, q in zip((-1, 1), limits):
            x = margin._inverse(Uniforms(q))
            is_atom = margin._is_atom(x) & margin._has_atoms & np.isfinite(x)
            start, end = (np.where(is_atom, f(x).u, q) for f in (margin._below, margin._transform))
            share = np.divide(q - start, end - start, out=np.zeros(len(q)), where=end > start)
            terms[-1] += [(start, sign * (1 - share)), (end, sign * share)]
    chances = np.zeros(corners[0].shape[1])
    for choice in product(*terms):
        u, factors = np.array(choice).transpose(1, 0, 2)
        chances += factors.prod(axis=0) * copula._rotated_probability(Uniforms(0 * u), Uniforms(u))
    return np.maximum(chances, 0.0)


def _chance_below(margin: Margin, limits: Array) -> Array:
    """P(u <= limit). It is the limit itself, unless the margin is a sample of points."""
    sample = own_sample(margin)
    if sample is None or margin._has_atoms:
        return limits
    shares = np.concatenate([[0.0], np.cumsum(sample.counts)])
    return shares[np.searchsorted(sample.u, limits, side="right")] / shares[-1]


def _recent_hits(hit: Array, windows: Sequence[int]) -> Array:
    """Ones, and the hits in each window before a row, or in as much of it as there is."""
    before, steps = np.cumsum(hit) - hit, np.arange(len(hit))
    counts = [before - before[np.maximum(steps - window, 0)] for window in windows]
    return np.array([np.ones(len(hit)), *counts])


def _logit_ratio(hit: Array, design: Array, weights: Array, chance: Array) -> tuple[float, int]:
    """The likelihood ratio of a logit model against known chances, and the design's rank.

    Under separation the coefficients have no limit but the likelihood has, and Newton's steps
    approach it until they promise no more gain.
    """
    if (chance.max() <= 0 and not hit.any()) or (chance.min() >= _CERTAIN and hit.all()):
        return 0.0, 0
    chance, signs = np.clip(chance, _TINY, _CERTAIN), np.where(hit, 1.0, -1.0)
    hits, size = float(total(hit, weights)), float(weights.sum())
    null = float(np.where(hit, np.log(chance), np.log1p(-chance)) @ weights)
    sizes, directions = np.linalg.eigh(design @ design.T)
    basis = directions[:, sizes > 1e-11 * sizes[-1]]
    df = basis.shape[1]
    if hit.all() or not hit.any():
        return -2 * null, df
    regressors = basis.T @ design * signs
    offset = special.logit(chance)
    offset = signs * (offset - offset.mean())

    def objective(beta: Array) -> tuple[float, Array, Array]:
        log_odds = offset + beta @ regressors  # Of what happened.
        miss = special.expit(-log_odds)
        scores = regressors * (weights * miss)
        value = special.log_expit(log_odds) @ weights
        return float(value), scores.sum(axis=1), -(scores * (1 - miss)) @ regressors.T

    start = basis[0] * math.log(hits / (size - hits))
    everywhere = Region(np.full(df, -np.inf), np.full(df, np.inf))
    return max(2 * (maximize(objective, start, everywhere, size).value - null), 0.0), df
