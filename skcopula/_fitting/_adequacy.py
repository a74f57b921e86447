"""Whether a fitted model plainly misses a column or a pair, judged by counts on a coarse grid.

Any model fails a test on enough rows, so a miss must be both significant and large. With observed
and expected counts O and E, the deviance G = 2 sum O log(O / E) gives the p-value, and
(G - df) / 2n estimates the Kullback-Leibler divergence of the cells: the loss in log-density a row.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data._dataset import Dataset
from .._notes import Note, listing
from ..copulas import Copula, Vine
from ..exceptions import SelectionWarning
from ..inference._margin_fit import MarginFit
from ..margins import Mixture
from ..numerics._arrays import Array
from ..numerics._row_dependence import Sampling
from ._margin_pool import core

LEVEL = 0.002
"""The significance level of all columns together, and that of all pairs together."""
MIN_DIVERGENCE = 0.02
"""The least loss in log-density a row that counts as a miss."""
_MAX_ROWS = 20_000  # So many rows detect MIN_DIVERGENCE surely.
_MIN_ROWS = 20
_WIDEST_HEAP = 0.12  # A value with a larger share of the rows is an atom, and no rounding.

_RANKS = "the 'empirical' margin"
_HUMPS = f"humps that the margin lacks: try CopulaMixture, a Mixture margin or {_RANKS}"
_ATOM = f"many rows on one value: try ZeroInflated, censored() if it is a limit, or {_RANKS}"
_SKEW = f"another skew than the margin: try 'sinh_arcsinh', Truncated or {_RANKS}"
_HEAVY = f"heavier tails than the margin: try 'student', Spliced or {_RANKS}"
_LIGHT = f"lighter tails than the margin, or sharp ends: try Truncated, 'beta' or {_RANKS}"
_SHARES = f"other shares of the values than the margin gives: try 'ordinal' or {_RANKS}"
_SHAPE = f"another shape than the margin: try a Mixture margin or {_RANKS}"
_STRENGTH = "stronger or weaker dependence than the copula: try {}"
_ONE_TAIL = "more dependence at one end than the copula: try {}"
_GROUPS = "groups of rows that one copula does not describe: try CopulaMixture"
_PATTERN = "a pattern that the copula lacks, such as groups, a curve or a ring: try CopulaMixture"


def margin_misfits(data: Dataset, margins: Sequence[MarginFit | None]) -> list[Note]:
    """A note if any margin plainly misses its column. None marks an active column to skip."""
    return misfits(data, margins, None)


def misfits(
    data: Dataset, margins: Sequence[MarginFit | None], copula: Copula | None
) -> list[Note]:
    """One note on the columns and pairs that a model plainly misses, or none if it is adequate.

    A pair is judged only if both its margins fit and neither is censored. A dynamic copula,
    whose pairs change with time, is not judged.
    """
    rows, weights = _subsample(data)
    labels = [data.columns.labels[j] for j in data.active]
    found: dict[tuple[str, str], list[object]] = {}
    fitting = {}
    with np.errstate(all="ignore"):
        for c, margin in enumerate(margins):
            if margin is None:
                continue
            column = _Column.of(data, c, margin, rows, weights)
            fault = margin.likelihood.ranks is None and _margin_fault(column, LEVEL / len(margins))
            if fault:
                found.setdefault(("column", fault), []).append(labels[c])
            elif data.active[c] not in data.bounds:
                fitting[c] = column
        if copula is not None and not copula._is_dynamic and len(fitting) > 1:
            for a, b, fault in _pair_faults(fitting, copula, len(margins)):
                has_humps = all(_has_humps(margins[c]) for c in (a, b))
                fault = _GROUPS if has_humps else fault.format(_other_copulas(copula, len(margins)))
                found.setdefault(("pair", fault), []).append((labels[a], labels[b]))
    sentences = [
        f"The {noun}{'s' * (len(names) > 1)} {listing(names, 5)} "
        f"{'have' if len(names) > 1 else 'has'} {fault}."
        for (noun, fault), names in found.items()
    ]
    subject = "The best margin under 'auto'" if copula is None else "Even the best model"
    message = " ".join([f"{subject} plainly misses the data.", *sentences])
    return [Note(SelectionWarning, message)] if found else []


def _has_humps(margin: MarginFit | None) -> bool:
    return margin is not None and isinstance(core(margin.family), Mixture)


def _other_copulas(copula: Copula, dim: int) -> str:
    if isinstance(copula, Vine):
        return "CopulaMixture, or a Vine with more trees or families"
    return "'vine' or CopulaMixture" if dim > 2 else "other families or rotations, or CopulaMixture"


def _subsample(data: Dataset) -> tuple[Array, Array]:
    """At most `_MAX_ROWS` rows with their frequencies, by stratified sampling on the weights."""
    weights = np.ones(data.n_rows) if data.weights is None else data.weights
    if data.n_rows <= _MAX_ROWS:
        return np.arange(data.n_rows), weights
    strata = np.arange(_MAX_ROWS) + np.random.default_rng(0).random(_MAX_ROWS)
    ends = np.cumsum(weights)
    rows, counts = np.unique(ends.searchsorted(strata * (ends[-1] / _MAX_ROWS)), return_counts=True)
    return rows, counts * min(1.0, data.size / _MAX_ROWS)


class _Column(NamedTuple):
    """A column on the scale of its fitted CDF. A point has equal ends; a hole has the weight 0."""

    lower: Array
    upper: Array
    weights: Array
    sampling: Sampling
    is_discrete: bool

    @classmethod
    def of(cls, data: Dataset, c: int, margin: MarginFit, rows: Array, weights: Array) -> _Column:
        cells = margin.intervals
        lower, upper = (margin.uniforms,) * 2 if cells is None else (cells.lower, cells.upper)
        weights = weights if data.observed is None else weights * data.observed[c, rows]
        sampling = data.sampling.rows(None if len(rows) == data.n_rows else rows)
        is_discrete = margin.family._is_discrete
        return cls(lower.u[rows], upper.u[rows], weights, sampling, is_discrete)

    def cuts(self, n_cells: int) -> Array:
        """Inner edges of cells with about equal counts. None splits a level or a rounded value."""
        present = self.weights > 0
        upper, first, index = np.unique(self.upper[present], True, True)
        lower, counts = self.lower[present][first], np.bincount(index, self.weights[present])
        shares = np.cumsum(counts)[:-1] / counts.sum()
        if not len(shares):
            return shares
        targets = np.arange(1, n_cells) / n_cells
        k = np.unique(np.abs(shares - targets[:, None]).argmin(axis=1))
        z = special.ndtri(np.clip([upper[k], upper[k + 1]], 1e-16, 1 - 1e-16))
        between = np.where(lower[k + 1] < upper[k + 1], lower[k + 1], special.ndtr(z.mean(axis=0)))
        return np.unique(np.where(lower[k] < upper[k], upper[k], between))

    def below(self, cuts: Array) -> Array:
        """Each row's share below each cut. An interval's mass is spread evenly over it."""
        shares = np.clip((cuts[:, None] - self.lower) / (self.upper - self.lower), 0, 1)
        return np.where(self.lower < self.upper, shares, self.upper <= cuts[:, None])

    def unheaped(self) -> _Column:
        """The column with each tied point spread over twice its share of the rows.

        Values that were rounded to 1,000 or to 10,000 alike came from unknown distances.
        """
        index = np.unique(self.upper, return_inverse=True)[1]
        is_point = self.lower == self.upper
        half = np.bincount(index, self.weights * is_point)[index] * is_point / self.weights.sum()
        half[half > _WIDEST_HEAP] = 0.0
        half = np.minimum(half, np.minimum(self.upper, 1 - self.upper))
        return self._replace(lower=self.lower - half, upper=self.upper + half)

    def design_effect(self, cuts: Array) -> float:
        """How many dependent rows are worth one independent row (Rao and Scott, 1981)."""
        if not len(cuts) or (self.sampling.is_independent and self.is_discrete):
            return 1.0
        if self.sampling.is_independent:
            # Independent draws of a continuous column do not repeat, so its weights count less
            # than so many rows: Kish's effective size.
            return max(1.0, float(self.weights @ self.weights / self.weights.sum()))
        below, w = self.below(cuts), self.weights
        centred = below - (below @ w / w.sum())[:, None]
        return max(1.0, float(self.sampling.variance(centred, w).sum() / (centred**2 @ w).sum()))


def _is_miss(
    observed: Array, expected: Array, df: int, level: float, inflation: float, dof: float
) -> bool:
    """Whether the deviance, over its `inflation` on `dof` degrees of freedom, is large twice over.

    Half a row is added to each cell, so that one stray row in an empty cell decides nothing.
    """
    deviance = 2 * special.kl_div(observed + 0.5, expected + 0.5).sum()
    if df < 1 or not deviance - inflation * df > 2 * observed.sum() * MIN_DIVERGENCE:
        return False
    return bool(special.fdtrc(df, min(dof, 1e6), deviance / inflation / df) < level)


def _margin_fault(column: _Column, level: float) -> str:
    """How a margin misses its column; empty if it does not."""
    n = column.weights.sum()
    if n < _MIN_ROWS:
        return ""
    is_point = column.lower == column.upper
    index = np.unique(column.upper[is_point], return_inverse=True)[1]
    counts = np.sort(np.bincount(index, column.weights[is_point], minlength=2))
    if counts[-1] > n / 3:  # A density can match the few cells that such a column has.
        return _ATOM
    cuts = column.cuts(int(np.clip(n**0.4, 4, 20)))
    observed = np.diff([0, *column.unheaped().below(cuts) @ column.weights, n])
    expected, effect = n * np.diff([0, *cuts, 1]), column.design_effect(cuts)
    if not _is_miss(observed, expected, len(cuts), level, effect, column.sampling.dof):
        return ""
    if column.is_discrete:
        return _SHARES
    if counts[-1] > max(n / 10, 3 * counts[-2]):
        return _ATOM
    # On the scale of normal scores a right margin gives one hump, no skew and a kurtosis of 3.
    heights = observed[1:-1] / np.diff(special.ndtri(cuts))
    peaks = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    if (heights < peaks / 2).any():
        return _HUMPS
    z = special.ndtri(np.clip((column.lower + column.upper) / 2, 1e-9, 1 - 1e-9))
    z -= z @ column.weights / n
    variance, third, fourth = (z**k @ column.weights / n for k in (2, 3, 4))
    # The two terms of the Jarque-Bera statistic.
    skew, kurtosis = third / variance**1.5 / 6**0.5, (fourth / variance**2 - 3) / 24**0.5
    if max(abs(skew), abs(kurtosis)) < 0.1:
        return _SHAPE
    return _SKEW if abs(skew) > min(abs(kurtosis), 0.3) else _HEAVY if kurtosis > 0 else _LIGHT


def _pair_faults(
    columns: dict[int, _Column], copula: Copula, dim: int
) -> list[tuple[int, int, str]]:
    """The pairs that the copula misses, and how. Its own counts come from fixed draws."""
    weights = np.max([column.weights for column in columns.values()], axis=0)
    size = int(np.clip(math.sqrt(weights.sum() / 12), 3, 6))
    n_draws = int(np.clip(8 * weights.sum(), 2000, 16_000))
    draws = copula._rotated_draw(n_draws, dim, np.random.default_rng(0)).u
    cuts = {c: column.cuts(size) for c, column in columns.items()}
    effects = {c: column.design_effect(cuts[c]) for c, column in columns.items()}
    cells = {c: cuts[c].searchsorted((x.lower + x.upper) / 2) for c, x in columns.items()}
    drawn = {c: cuts[c].searchsorted(draws[c]) for c in columns}
    faults, level = [], LEVEL / math.comb(len(columns), 2)
    for a, b in itertools.combinations(columns, 2):
        both = np.minimum(columns[a].weights, columns[b].weights)
        observed = np.bincount(size * cells[a] + cells[b], both, size**2).reshape(size, size)
        if both.sum() < _MIN_ROWS:
            continue
        simulated = np.bincount(size * drawn[a] + drawn[b], minlength=size**2).reshape(size, size)
        used = np.ix_(observed.any(axis=1), observed.any(axis=0))
        observed, expected = observed[used], _raked(simulated[used] + 0.1, observed[used])
        df = (len(observed) - 1) * (len(observed.T) - 1)
        inflation = max(effects[a], effects[b]) + both.sum() / n_draws
        if _is_miss(observed, expected, df, level, inflation, columns[a].sampling.dof):
            faults.append((a, b, _pair_fault(observed, expected)))
    return faults


def _raked(table: Array, observed: Array) -> Array:
    """The table with the observed row and column totals, by iterative proportional fitting.

    Only the dependence is then compared, also where holes in one column depend on the other.
    """
    rows, columns = observed.sum(axis=1, keepdims=True), observed.sum(axis=0)
    for _ in range(200):
        table = table * (columns / table.sum(axis=0))
        factors = rows / table.sum(axis=1, keepdims=True)
        table *= factors
        if np.abs(factors - 1).max() < 1e-2:
            break
    return table


def _pair_fault(observed: Array, expected: Array) -> str:
    """The first contrast with which those so far explain most of Pearson's statistic."""
    x, y = np.meshgrid(*(np.linspace(-1, 1, k) for k in observed.shape), indexing="ij")
    root = np.sqrt(expected + 0.5).ravel()
    residuals = (observed - expected).ravel() / root
    terms = np.column_stack([axis.ravel() == v for axis in (x, y) for v in np.unique(axis)])
    sign = np.sign(np.sum(observed * x * y))
    for contrast, fault in (x * y, _STRENGTH), (x * y * (x + sign * y), _ONE_TAIL):
        terms = np.column_stack([terms, contrast.ravel()])
        design = root[:, None] * terms
        explained = design @ np.linalg.lstsq(design, residuals, rcond=None)[0]
        if explained @ explained > 0.55 * residuals @ residuals:
            return fault
    return _PATTERN
