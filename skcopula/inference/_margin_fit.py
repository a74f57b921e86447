"""One margin at its estimate, with all that any copula will ask of it computed once."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._families._observations import Intervals
from .._families._uniforms import Uniforms
from ..margins._base import Margin
from ..margins._cells import ENDS, End
from ..margins._likelihood import MarginLikelihood
from ..numerics._arrays import Array, Value, average, scatter_rows, take, total
from ..numerics._newton import Optimum
from ..numerics._row_dependence import INDEPENDENT, Sampling
from ._sandwich import Equations, Inference, invert


class OwnInfluence(NamedTuple):
    """What a margin adds to p* under any copula.

    Attributes
    ----------
    values : each row's influence on the margin's estimate, of shape (p, n).
    leverages : for each of `MarginFit.ends`, how far each row moves its own logit, of shape (n,).
    penalty : the margin's own TIC penalty.
    """

    values: Array
    leverages: list[Array]
    penalty: float


class MarginFit:
    """A margin's likelihood at one point. Row terms span the whole table: 0 where missing.

    Attributes
    ----------
    rows : the positions of the column's observed values in the table, or None for all rows.
    n_rows : the number of rows of the table.
    sampling : how the observed rows depend on each other.
    """

    def __init__(
        self,
        likelihood: MarginLikelihood,
        optimum: Optimum,
        rows: Array | None,
        n_rows: int,
        sampling: Sampling = INDEPENDENT,
    ) -> None:
        self.likelihood = likelihood
        self.optimum = optimum
        self.rows = rows
        self.n_rows = n_rows
        self.sampling = sampling

    def at(self, t: Array) -> MarginFit:
        """The same margin at another point, which may be infeasible."""
        if not len(t):
            return self
        sums = self.likelihood.objective(t)
        optimum = Optimum(t, sums[0], np.zeros(len(t), bool))
        moved = MarginFit(self.likelihood, optimum, self.rows, self.n_rows, self.sampling)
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
        """The uniforms of the observed values alone: points, or midpoints of intervals."""
        if self.own_intervals is not None and self.likelihood.ranks is None:
            return self.own_intervals.midpoints
        return self.likelihood.uniforms(self.optimum.x)

    @cached_property
    def uniforms(self) -> Uniforms:
        """The uniforms of every row, one half where missing."""
        U = self.own_uniforms
        return U if self.rows is None else U.scatter(self.rows, self.n_rows)

    @cached_property
    def own_intervals(self) -> Intervals | None:
        """The intervals of the observed values alone, or None if all are points."""
        with np.errstate(all="ignore"):
            return self.likelihood.intervals(self.optimum.x)

    @cached_property
    def intervals(self) -> Intervals | None:
        """The intervals of every row, or None if all are points."""
        own = self.own_intervals
        return own if own is None or self.rows is None else own.scatter(self.rows, self.n_rows)

    @property
    def ends(self) -> list[MarginEnd]:
        """The points or upper ends, and then the lower ends if there are intervals."""
        if self.own_intervals is None:
            return [MarginEnd(self, None)]
        return [MarginEnd(self, "upper"), MarginEnd(self, "lower")]

    @cached_property
    def end_jacobians(self) -> dict[End, Array]:
        """d logit / dt at each end of the intervals, of shape (p, n)."""
        intervals, t = self.own_intervals, self.optimum.x
        assert intervals is not None
        with np.errstate(all="ignore"):
            return {
                end: self.scatter_to_rows(self.likelihood.end_jacobian(t, intervals, end))
                for end in ENDS
            }

    @cached_property
    def scores(self) -> Array:
        """d log f / dt, of shape (p, n)."""
        return self.scatter_to_rows(self.likelihood.scores(self.optimum.x))

    @cached_property
    def jacobian(self) -> Array:
        """d logit(uniforms) / dt, of shape (p, n). A copula of intervals needs `ends` instead."""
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
                sampling=self.sampling,
            ).solve()

    @cached_property
    def own_influence(self) -> OwnInfluence | None:
        """The rows' influence on an interior maximum; None if it has none, or is no likelihood."""
        inverse = invert(-self.sums[2])
        if inverse is None or self.likelihood.is_quasi:
            return None
        values = inverse @ self.scores
        own = self.observed(np.einsum("ai,ai->i", values, self.scores))
        leverages = [np.einsum("ai,ai->i", values, end.jacobian) for end in self.ends]
        return OwnInfluence(values, leverages, float(total(own, self.likelihood.weights)))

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
        return terms if self.rows is None else scatter_rows(terms, self.rows, self.n_rows)

    def sample_influence(self, function: Array) -> Array:
        """Each row's influence through the ranks, from an influence function at the observed rows.

        The function is that of the column's whole distribution. Where only some rows are ranked,
        their total share is a parameter, so the function is centred among them and 0 elsewhere.
        """
        likelihood, rows = self.likelihood, self.likelihood.ranked_rows
        own = function if rows is None else function[..., rows]
        own = own - own[..., :1]  # A constant function then gives exactly 0.
        weights = likelihood.weights if rows is None else take(likelihood.weights, rows)
        own = (own - average(own, weights)[..., None]) / likelihood.size
        return self.scatter_to_rows(
            own if rows is None else scatter_rows(own, rows, likelihood.n_rows)
        )

    def rank_influence(self, block: slice, terms: Array, factors: Value = 1.0) -> Array:
        """`MarginEnd.rank_influence` for `uniforms`, which are average ranks."""
        return MarginEnd(self, None).rank_influence(block, terms, factors)


class MarginEnd(NamedTuple):
    """One end of a margin's intervals or, for None, its points. Terms span the whole table."""

    margin: MarginFit
    end: End | None

    @property
    def jacobian(self) -> Array:
        """d logit / dt, of shape (p, n); 0 where this end is missing, 0 or 1."""
        return self.margin.jacobian if self.end is None else self.margin.end_jacobians[self.end]

    def curvature(self, dlogc_dlogit: Array) -> Array:
        """sum_i w_i dlogc_dlogit_i d2 logit_i / dt dt', of shape (p, p)."""
        margin = self.margin
        terms = margin.observed(dlogc_dlogit), margin.observed(self.jacobian)
        if self.end is None:
            return margin.likelihood.logit_curvature(margin.optimum.x, *terms)
        return margin.likelihood.end_curvature(margin.optimum.x, self.end, *terms)

    def rank_influence(self, block: slice, terms: Array, factors: Value = 1.0) -> Array:
        """Each row's effect through the ranks on sums with derivatives `terms` in these logits."""
        margin, rows = self.margin, self.margin.rows
        influence = partial(margin.likelihood.rank_influence, margin.optimum.x, self.end)
        if rows is None:
            return influence(terms, block, factors)
        start, stop, _ = block.indices(margin.n_rows)
        own = slice(*np.searchsorted(rows, [start, stop]))
        effects = influence(margin.observed(terms), own, take(factors, rows))
        return scatter_rows(effects, rows[own] - start, stop - start)

    def rank_penalty(self, dlogc_dlogit: Array) -> float:
        """The addition to p* that comes from each row's share in its own rank."""
        margin = self.margin
        return margin.likelihood.rank_penalty(
            margin.optimum.x, self.end, margin.observed(dlogc_dlogit)
        )
