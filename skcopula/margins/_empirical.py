"""The margin that the ranks of the data define."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_choice
from .._families._observations import Bounds, Intervals
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, as_floats, average, total
from ..numerics._ranks import Ranks
from ._base import Margin
from ._cells import End
from ._likelihood import MarginLikelihood
from ._rank_tables import AverageRanks, TiedRanks
from ._statistics import centre


class Empirical(Margin):
    """The distribution of a sample, which a copula sees through its ranks.

    A value that occurs once has its rank over n + 1 as its probability, and values between are
    interpolated. Tied values are atoms, which draws repeat exactly. Draws never leave the sample's
    range, and are whole numbers if the sample's are. A copula sees a value beyond the range half
    a rank from 0 or 1. There is no density, so the margin adds nothing to a log-likelihood.

    Parameters
    ----------
    values : array-like of shape (n,), optional
        The sample. By default the column that is fitted; the fitted margin holds its distinct
        values in rising order.
    weights : array-like of shape (n,), optional
        How often each value occurs.
    ties : {"interval", "average"}, default="interval"
        With "interval" a tie counts whole in every probability, and a copula sees the interval
        that its ranks span. Ties too narrow to bias the copula stay at their average rank. With
        "average" every tie is one point at its average rank over n + 1, as in R's `pobs`; heavy
        ties then invent dependence.

    Examples
    --------
    >>> from skcopula.margins import Empirical
    >>> Empirical([3.0, 1.0, 2.0, 2.0]).cdf([1, 2, 3]).tolist()
    [0.2, 0.75, 0.8]
    >>> Empirical([3.0, 1.0, 2.0, 2.0], ties="average").cdf([1, 2, 3]).tolist()
    [0.2, 0.5, 0.8]
    """

    name = "empirical"
    aliases = ("ranks", "rank", "ecdf", "pseudo", "nonparametric")
    _has_density = False

    def __init__(
        self,
        values: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        ties: str = "interval",
    ) -> None:
        self.values = None if values is None else as_floats(values, "Empirical's values")
        self.weights = None if weights is None else as_floats(weights, "Empirical's weights")
        self.ties = ties
        self._check()
        self._table = None
        if self.values is not None:
            counts = np.ones(len(self.values)) if self.weights is None else self.weights
            self._table = self._tabulate(Ranks(self.values[counts > 0], counts[counts > 0]))

    def _with_sample(self, values: Array, weights: Array) -> Margin:
        return Empirical(values, weights, self.ties)

    def _tabulate(self, ranks: Ranks) -> AverageRanks:
        table = AverageRanks if self.ties == "average" else TiedRanks
        return table(ranks.distinct, ranks.counts)

    @property
    def _label(self) -> str:
        return self._title + "(ties='average')" * (self.ties == "average")

    @property
    def _kind(self) -> str:  # type: ignore[override]
        wide = None if self._table is None else self._table.wide
        return "levels" if wide is not None and wide.all() else "continuous"

    @property
    def _has_atoms(self) -> bool:
        return self._table is not None and self._table.wide is not None

    def logpdf(self, x: ArrayLike) -> Any:
        """Not defined: ranks have no density."""
        raise ValueError(
            "The empirical margin has no density. Use cdf or ppf, or fit a parametric margin "
            "such as 'auto' to this column."
        )

    @property
    def _sample(self) -> AverageRanks:
        if self._table is None:
            raise ValueError(
                "Empirical() has no values. Give them, or fit the family with TwoStageCopula and "
                "use the fitted margins_."
            )
        return self._table

    def _values(self) -> tuple[Value, ...]:
        _ = self._sample  # Refuses a margin that is still to be fitted.
        return ()

    def _check(self) -> None:
        check_choice("ties", self.ties, ("interval", "average"))
        values, weights = self.values, self.weights
        if values is None:
            if weights is not None:
                raise ValueError(
                    "Empirical got weights but no values. Give both, or pass sample_weight to fit."
                )
            return
        if values.ndim != 1 or not values.size:
            raise ValueError(
                f"Empirical needs one column of at least one value; got shape {values.shape}."
            )
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            raise ValueError(
                f"Empirical needs finite values; got {values[row]} in row {row}. Drop such rows."
            )
        if weights is None:
            return
        if weights.shape != values.shape:
            raise ValueError(
                f"Empirical needs one weight for each of its {len(values)} values; got shape "
                f"{weights.shape}."
            )
        wrong = ~np.isfinite(weights) | (weights < 0)
        if wrong.any():
            raise ValueError(f"Empirical needs finite weights >= 0; got {weights[wrong][0]}.")
        if weights.sum() < min(2, len(weights)):
            raise ValueError(
                f"Empirical's weights count as frequencies, but they sum to {weights.sum():g}. "
                "Scale them to sum to the number of observations."
            )

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _RankLikelihood(self, x, weights)

    def _observe(
        self, x: Array, bounds: Bounds | None = None
    ) -> tuple[Array, Uniforms, Intervals | None]:
        self._check_censoring(bounds)
        return self._log_density(x), *self._sample.observe(x)

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return self._observe(x)[:2]

    def _transform(self, x: Array) -> Uniforms:
        return Uniforms(self._sample.cdf(x))

    def _below(self, x: Array) -> Uniforms:
        return Uniforms(self._sample.below(x))

    def _is_atom(self, x: Array) -> Array:
        wide = self._sample.wide
        return np.isin(x, [] if wide is None else self._sample.distinct[wide])

    def _inverse(self, U: Uniforms) -> Array:
        return self._sample.quantile(U.u)

    def _support(self) -> tuple[Value, Value]:
        return self._sample.distinct[0], self._sample.distinct[-1]

    def _log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def _uniforms(self, x: Array) -> Uniforms:
        return self._transform(x)

    def _quantile(self, U: Uniforms) -> Array:
        return self._inverse(U)

    def _mean(self) -> Value:
        return centre(self._sample.distinct, self._sample.counts)

    def _variance(self) -> Value:
        return average(np.square(self._sample.distinct - self._mean()), self._sample.counts)


_Table = AverageRanks
"""The name under which pickles of version 0.1 look for it."""


class _RankLikelihood(MarginLikelihood):
    """A likelihood without parameters, whose uniforms are the column's ranks."""

    family: Empirical
    parameters = ()

    def __init__(self, family: Empirical, x: Array, weights: Array | None) -> None:
        super().__init__(family, len(x), weights)
        self.x = x
        self.ranks = Ranks(x, weights) if family.values is None else None
        self.table = family._sample if self.ranks is None else family._tabulate(self.ranks)

    @cached_property
    def _observed(self) -> tuple[Uniforms, Intervals | None]:
        if self.ranks is None:
            return self.table.observe(self.x)
        return self.table.with_intervals(self.ranks.u, self.ranks.index)

    def start(self) -> Array:
        return np.empty(0)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        return 0.0, np.empty(0), np.empty((0, 0))

    def log_density(self, t: Array) -> Array:
        return np.zeros(self.n_rows)

    def fitted(self, t: Array) -> Margin:
        if self.ranks is None:
            return self.family._with({})
        table = self.table
        return self.family._with(
            {"values": table.distinct, "weights": table.counts, "_table": table}
        )

    def uniforms(self, t: Array) -> Uniforms:
        return self._observed[0] if self.table.wide is not None else Uniforms(self._observed[0].u)

    def intervals(self, t: Array) -> Intervals | None:
        return self._observed[1]

    def scores(self, t: Array) -> Array:
        return np.empty((0, self.n_rows))

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        return np.empty((0, self.n_rows))

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        return np.empty((0, 0))

    def rank_influence(
        self, t: Array, end: End | None, terms: Array, rows: slice, factors: Value
    ) -> Array:
        assert self.ranks is not None
        u, dlogit_du, tie_share = self._rank_terms(end)
        return self.ranks.influence(terms, rows, factors * dlogit_du, tie_share, u)

    def rank_penalty(self, t: Array, end: End | None, dlogc_dlogit: Array) -> float:
        u, dlogit_du, tie_share = self._rank_terms(end)
        return float(total(dlogc_dlogit * dlogit_du * (tie_share - u), self.weights) / self.size)

    def _rank_terms(self, end: End | None) -> tuple[Array, Array, Value]:
        """An end's u, d logit / du (0 where it cannot move), and how much a tie counts in u."""
        U, intervals = self._observed
        if end is None or intervals is None:
            return U.u, 1 / (U.u * (1 - U.u)), 0.5
        u = getattr(intervals, end).u
        moves = (u > 0) & (u < 1) & (intervals.mask | (end == "upper"))
        dlogit_du = np.divide(1, u * (1 - u), out=np.zeros(len(u)), where=moves)
        return u, dlogit_du, np.where(intervals.mask, float(end == "upper"), 0.5)
