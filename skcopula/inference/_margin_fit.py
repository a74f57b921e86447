"""One margin at its estimate, with all that any copula will ask of it computed once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._families._uniforms import Uniforms
from ..margins._base import Margin
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array, Value, take
from ..numerics._newton import Optimum
from ._sandwich import Equations, Inference


class MarginFit:
    """A margin's likelihood at one point. Row terms span the whole table: 0 where missing.

    Attributes
    ----------
    rows : the positions of the column's observed values in the table, or None for all rows.
    n_rows : the number of rows of the table.
    """

    def __init__(
        self, likelihood: MarginLikelihood, optimum: Optimum, rows: Array | None, n_rows: int
    ) -> None:
        self.likelihood = likelihood
        self.optimum = optimum
        self.rows = rows
        self.n_rows = n_rows

    def at(self, t: Array) -> MarginFit:
        """The same margin at another point, which may be infeasible."""
        if not len(t):
            return self
        sums = self.likelihood.objective(t)
        optimum = Optimum(t, sums[0], np.zeros(len(t), bool))
        moved = MarginFit(self.likelihood, optimum, self.rows, self.n_rows)
        moved.sums = sums
        return moved

    @cached_property
    def family(self) -> Margin:
        """The margin with every value filled in."""
        return self.likelihood.fitted(self.optimum.x)

    @cached_property
    def sums(self) -> tuple[float, Array, Array]:
        """The margin's own log-likelihood, gradient and Hessian."""
        if not len(self.optimum.x):
            return self.optimum.value, np.zeros(0), np.zeros((0, 0))
        return self.likelihood.objective(self.optimum.x)

    @cached_property
    def own_uniforms(self) -> Uniforms:
        """The uniforms of the observed values alone."""
        return self.likelihood.uniforms(self.optimum.x)

    @cached_property
    def uniforms(self) -> Uniforms:
        """The uniforms of every row, one half where missing."""
        U = self.own_uniforms
        return U if self.rows is None else U.scatter(self.rows, self.n_rows)

    @cached_property
    def scores(self) -> Array:
        """d log f / dt, of shape (p, n)."""
        return self.scatter_to_rows(self.likelihood.scores(self.optimum.x))

    @cached_property
    def jacobian(self) -> Array:
        """d logit(u) / dt, of shape (p, n)."""
        return self.scatter_to_rows(
            self.likelihood.logit_jacobian(self.optimum.x, self.own_uniforms)
        )

    @cached_property
    def inference(self) -> Inference:
        """The covariance and penalty of the margin on its own."""
        optimum, likelihood = self.optimum, self.likelihood
        if optimum.regularised or not len(optimum.x):
            return Inference.unavailable(len(optimum.x))
        with np.errstate(all="ignore"):
            scores = self.observed(self.scores)
            return Equations(
                -self.sums[2],
                lambda block: (scores[:, block], scores[:, block]),
                likelihood.n_rows,
                likelihood.weights,
                optimum.at_bound,
                optimum.basis,
            ).solve()

    @property
    def tic(self) -> float:
        """Takeuchi's criterion of the margin on its own; higher is better."""
        return 2 * (self.optimum.value - float(self.inference.penalties.sum()))

    @property
    def is_sound(self) -> bool:
        """Whether the fit is a true maximum, on a boundary or not."""
        optimum = self.optimum
        return optimum.converged and not (optimum.regularised or self.inference.is_singular)

    def observed(self, terms: Array) -> Array:
        """The terms of the observed rows, from those of all rows."""
        return terms if self.rows is None else terms.take(self.rows, axis=-1)

    def scatter_to_rows(self, terms: Array) -> Array:
        """The terms of all rows, from those of the observed rows."""
        return terms if self.rows is None else _placed(terms, self.rows, self.n_rows)

    def rank_influence(self, block: slice, slopes: Array, factors: Value = 1.0) -> Array:
        """Each row's effect through this column's ranks on sums with these slopes in logit(u)."""
        ranks = self.likelihood.ranks
        assert ranks is not None
        slopes = self.observed(slopes)
        factors = take(factors, slice(None) if self.rows is None else self.rows)
        factors = factors / (ranks.u * (1 - ranks.u))
        if self.rows is None:
            return ranks.influence(slopes, block, factors)
        start, stop, _ = block.indices(self.n_rows)
        own = slice(*np.searchsorted(self.rows, [start, stop]))
        return _placed(ranks.influence(slopes, own, factors), self.rows[own] - start, stop - start)


def _placed(terms: Array, rows: Array, n_rows: int) -> Array:
    """The terms at these rows, among zeros."""
    full = np.zeros((*terms.shape[:-1], n_rows))
    for index in np.ndindex(terms.shape[:-1]):  # Several times as fast as all at once.
        full[index][rows] = terms[index]
    return full
