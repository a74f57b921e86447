"""The derivatives of a fit by pairs: of its equations, and of the full log-likelihood."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...numerics._arrays import Array, total
from ...numerics._jets import Jet
from .._intervals._cells import by_end
from .._intervals._quadrature import PlacedNodes
from .._likelihood import CopulaTerms, SparseTerms
from ._mixture_terms import Mixture, MixtureTerms
from ._pairwise import POINTS, Batch, Scale
from ._sequential_rule import sequential_rule

if TYPE_CHECKING:
    from ._pairwise_likelihood import PairwiseLikelihood

MOST_PENALISED = 2500  # Pairs, whose whole Hessian the penalised search forms.


class FullTerms(CopulaTerms):
    """The full log-likelihood's first derivatives, by a coarse rule: they are only summed."""

    def __init__(self, likelihood: PairwiseLikelihood, t: Array) -> None:
        self._likelihood, self._t, self.weights = likelihood, t, likelihood.weights

    @cached_property
    def estimating(self) -> CopulaTerms:  # type: ignore[override]
        with np.errstate(all="ignore"):
            return PairwiseTerms(self._likelihood, self._t)

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        return float(total(self._likelihood.log_density(self._t), self.weights))

    @cached_property
    def _first(self) -> MixtureTerms:
        likelihood, split, t = self._likelihood, self._likelihood.split, self._t
        with np.errstate(all="ignore"):
            rule = sequential_rule(likelihood.fitted(t), split.cells, likelihood.quick_count)
            placed = (PlacedNodes(nodes, split.cells) for nodes in rule)
            mixtures = (Mixture(likelihood.family, part, split.weights, t, 1) for part in placed)
            return MixtureTerms(likelihood, t, mixtures, False)

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return self._first.gradient

    @property
    def dlogc_dlogit(self) -> Array:  # type: ignore[override]
        return self._first.dlogc_dlogit

    def scores(self, rows: slice) -> Array:
        return self._first.scores(rows)

    def mixed(self, end: int) -> Array:
        raise ValueError(self._likelihood.joint_refusal)


class PairwiseTerms(SparseTerms):
    """The terms of the pairs' summed scores. An end moves only the pairs of its own column."""

    def __init__(self, likelihood: PairwiseLikelihood, t: Array) -> None:
        self._likelihood, self._tables = likelihood, likelihood.tables
        self.weights = likelihood.weights
        (self._corr, self._chain, _), size = likelihood.correlations(t), self._tables.starts[-1]
        # By parameter (the pair's own, and df), and then by distinct pair of cells.
        self._scores = np.zeros((1 + likelihood.free_df, size))
        self._mixed = np.zeros((len(self._scores), 2, 2, size), np.float32)  # By end and column.
        self.value, self.gradient, self.hessian = likelihood.dense(likelihood.sums(t, self._keep))
        if 1 < likelihood.n_corr <= MOST_PENALISED:
            _, gradient, hessian = likelihood.penalty(t)
            own = self.gradient[: likelihood.n_corr]
            # If the matrix was shrunk, the penalty's gradient cancels that of the pairs.
            if np.linalg.norm(own + gradient[: len(own)]) < np.linalg.norm(own) / 2:
                self.hessian += hessian

    def _keep(self, batch: Batch, at: list[Jet], stencil: Array, scales: list[Scale]) -> None:
        tables, positions = self._tables, batch.positions
        columns = tables.columns[batch.cells]
        side = (columns > columns[::-1]).astype(np.intp)
        self._scores[0, positions] = at[0].derivative(0) * self._chain[batch.pairs]
        if len(at) > 1:
            self._scores[1, positions] = stencil[0] @ [x.value for x in at]
        for end, k in (0, 0), (0, 1), (1, 0), (1, 1):
            cells, number = batch.cells[k], ~(2 * end + k)
            if number not in at[0].first:
                continue
            rates = [scale.dx_dlogit[end, cells] for scale in scales]
            mixed = at[0].derivative(0, number) * rates[0] * self._chain[batch.pairs]
            self._mixed[0, end, side[k], positions] = mixed
            if len(at) > 1:
                in_end = [x.derivative(number) for x in at]
                if batch.kind == POINTS:  # The margin's own density depends on df too.
                    own = ((scale.df, scale.x[0, cells]) for scale in scales)
                    in_end = [g + (df + 1) * x / (df + x * x) for g, (df, x) in zip(in_end, own)]
                self._mixed[1, end, side[k], positions] = stencil[0] @ np.multiply(in_end, rates)

    def scores(self, rows: slice) -> Array:
        likelihood, tables = self._likelihood, self._tables
        own, m = tables.is_normal, len(range(*rows.indices(tables.n_rows)))
        scores, in_df = np.empty((tables.pairs.count, m)), np.zeros((len(self._scores) - 1, m))
        i, j = tables.pairs.i[own], tables.pairs.j[own]
        scores[own] = (
            tables.normal_pairs.scores(i, j, self._corr[own], rows) * self._chain[own, None]
        )
        for pair in np.flatnonzero(~own).tolist():
            both = self._scores[:, tables.positions(pair, rows)]
            scores[pair] = both[0]
            in_df += both[1:]
        return np.vstack([likelihood.to_parameters(scores), in_df])

    def nonzero_mixed(self, end: int) -> tuple[Array, Array]:
        likelihood, tables = self._likelihood, self._tables
        observations = likelihood.observations
        j = observations.end_columns[end]
        pairs = np.delete(tables.pairs.position[j], j)
        terms = np.zeros((len(pairs), *self._mixed.shape[:2], tables.n_rows))
        is_normal, others = tables.is_normal[pairs], np.delete(np.arange(likelihood.dim), j)
        normal = tables.normal_pairs.mixed(j, others[is_normal], self._corr[pairs[is_normal]])
        terms[is_normal, 0, 0] = normal * self._chain[pairs[is_normal], None]
        for k in np.flatnonzero(~is_normal):
            terms[k] = self._mixed[:, :, int(k < j), tables.positions(pairs[k], slice(None))]
        terms = np.concatenate([likelihood.to_parameters(terms[:, 0]), terms[:, 1:].sum(axis=0)])
        own = pairs if likelihood.n_corr > 1 else np.arange(likelihood.n_corr)
        parameters = np.append(own, likelihood.n_corr)[: len(terms)]
        with np.errstate(all="ignore"):
            in_ends = by_end(terms[:, :, None], observations.select([j]), (False,))
        return parameters, in_ends[:, int(end != j)]

    @property
    def rank_block_rows(self) -> int:
        return self._tables.n_rows
