"""The margin that the ranks of the data define."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, average
from ..numerics._ranks import Ranks, midranks
from ._base import Margin, as_floats
from ._likelihood import MarginLikelihood
from ._statistics import centre

_SLIVER = 1e-6  # The share of an atom's probability that is left to the values beside it.


class Empirical(Margin):
    """The distribution of a sample: average ranks over n + 1.

    A value of the sample has its average rank over n + 1 as its probability, and values between
    are interpolated. Tied values are atoms, which draws repeat exactly; draws never leave the
    sample's range. A copula sees a value beyond the range half a rank from 0 or 1. There is no
    density, so the margin adds nothing to a log-likelihood.

    Parameters
    ----------
    values : array-like of shape (n,), optional
        The sample. By default the column that is fitted; the fitted margin holds its distinct
        values in rising order.
    weights : array-like of shape (n,), optional
        How often each value occurs.

    Examples
    --------
    >>> from skcopula.margins import Empirical
    >>> Empirical([3.0, 1.0, 2.0, 2.0]).cdf([1, 2, 3]).tolist()
    [0.2, 0.5, 0.8]
    """

    name = "empirical"
    aliases = ("ranks", "rank", "ecdf", "pseudo", "nonparametric")
    _has_density = False

    def __init__(self, values: ArrayLike | None = None, weights: ArrayLike | None = None) -> None:
        self.values = None if values is None else as_floats(values, "Empirical's values")
        self.weights = None if weights is None else as_floats(weights, "Empirical's weights")
        self._check()
        self._table = None
        if self.values is not None:
            counts = np.ones(len(self.values)) if self.weights is None else self.weights
            ranks = Ranks(self.values[counts > 0], counts[counts > 0])
            self._table = _Table(ranks.distinct, ranks.counts)

    def logpdf(self, x: ArrayLike) -> Any:
        """Not defined: ranks have no density."""
        raise ValueError(
            "The empirical margin has no density. Use cdf or ppf, or fit a parametric margin "
            "such as 'auto' to this column."
        )

    @property
    def _sample(self) -> _Table:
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

    def _evaluate(self, x: Array) -> tuple[Array, Uniforms]:
        return self._log_density(x), self._transform(x)

    def _transform(self, x: Array) -> Uniforms:
        return Uniforms(self._sample.probability(x))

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

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        return ()

    def _mean(self) -> Value:
        return centre(self._sample.distinct, self._sample.counts)

    def _variance(self) -> Value:
        return average(np.square(self._sample.distinct - self._mean()), self._sample.counts)


class _Table:
    """The probabilities of a sample's distinct values, and the lines between them.

    A value is a point at its average rank, or an atom that spans all its ranks. Between two
    atoms only a sliver is left: draws miss it, yet the two maps remain each other's inverse.
    """

    def __init__(self, distinct: Array, counts: Array) -> None:
        self.distinct, self.counts = distinct, counts
        self.places = counts.sum() + 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "spans"}

    @cached_property
    def spans(self) -> Array:
        """Each value's lowest, highest and own probability, of shape (k, 3)."""
        is_atom = self.counts >= 2
        if 2 * is_atom.sum() >= len(is_atom):  # The column is discrete: rare values are atoms too.
            is_atom[:] = True
        ranks = midranks(self.counts)
        reach = is_atom * self.counts * ((1 - _SLIVER) / 2)
        return np.column_stack([ranks - reach, ranks + reach, ranks]) / self.places

    def probability(self, x: Array) -> Array:
        values, (first, last, middle) = self.distinct, self.spans.T
        above = np.minimum(np.searchsorted(values, x), len(values) - 1)
        below = np.maximum(above - 1, 0)
        with np.errstate(all="ignore"):
            share = (x - values[below]) / (values[above] - values[below])
            between = last[below] + share * (first[above] - last[below])
        u = np.where(x == values[above], middle[above], between)
        u[x < values[0]], u[x > values[-1]] = 0.5 / self.places, 1 - 0.5 / self.places
        u[x == -np.inf], u[x == np.inf] = 0.0, 1.0
        return u

    def quantile(self, u: Array) -> Array:
        return np.interp(u, self.spans[:, :2].ravel(), np.repeat(self.distinct, 2))


class _RankLikelihood(MarginLikelihood):
    """A likelihood without parameters, whose uniforms are the column's ranks."""

    family: Empirical
    parameters = ()

    def __init__(self, family: Empirical, x: Array, weights: Array | None) -> None:
        super().__init__(family, len(x), weights)
        self.x = x
        self.ranks = Ranks(x, weights) if family.values is None else None

    def start(self) -> Array:
        return np.empty(0)

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        return 0.0, np.empty(0), np.empty((0, 0))

    def log_density(self, t: Array) -> Array:
        return np.zeros(self.n_rows)

    def fitted(self, t: Array) -> Margin:
        if self.ranks is None:
            return self.family._with({})
        values, counts = self.ranks.distinct, self.ranks.counts
        table = _Table(values, counts)
        return self.family._with({"values": values, "weights": counts, "_table": table})

    def uniforms(self, t: Array) -> Uniforms:
        return self.family._transform(self.x) if self.ranks is None else Uniforms(self.ranks.u)

    def scores(self, t: Array) -> Array:
        return np.empty((0, self.n_rows))

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        return np.empty((0, self.n_rows))

    def logit_curvature(self, t: Array, dlogc_dlogit: Array, jacobian: Array) -> Array:
        return np.empty((0, 0))
