"""A copula bound to the observations of a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._families._likelihood import Likelihood
from .._families._observations import Intervals, Observations
from .._families._uniforms import Uniforms
from .._notes import Note
from ..numerics._arrays import Array, weighted

if TYPE_CHECKING:
    from ._base import Copula

_LOGIT_STEP = 3e-5  # Short beside the ridge of a copula with tau 0.99, and long beside rounding.


def logit_step(logit: Array) -> Array:
    """The step of a central difference in a logit. It grows only as the logit's rounding does."""
    return _LOGIT_STEP * np.clip(np.abs(logit) / 30, 1, 1e300)


class CopulaTerms(ABC):
    """The derivatives of a copula's log-likelihood at one t, as inference needs them.

    Row terms are unweighted, and zero where a value is missing or a row has under two values.
    Derivatives in the data are numbered by end, as in `Observations`.

    Attributes
    ----------
    value, gradient, hessian : the weighted sums, as `objective` gives them.
    dlogc_dlogit : d log c / d logit(u_end), of shape (ends, n).
    weights : the rows' weights, or None.
    """

    value: float
    gradient: Array
    hessian: Array
    dlogc_dlogit: Array
    weights: Array | None

    @property
    def estimating(self) -> CopulaTerms:
        """The terms of the equations that `maximize` solves, if it is stepwise.

        Their `scores` are psi, and their `hessian`, d sum psi / dt, need not be symmetric.
        """
        return self

    @abstractmethod
    def scores(self, rows: slice) -> Array:
        """d log c / dt for a block of m rows, of shape (p, m)."""

    @abstractmethod
    def mixed(self, end: int) -> Array:
        """d2 log c / dt d logit(u_end), of shape (p, n)."""

    def cross(self, end: int, jacobian: Array) -> Array:
        """sum_i w_i (d2 log c_i / dt d logit u_end) jacobian_i', for a (q, n) Jacobian."""
        return self.mixed(end).dot(weighted(jacobian, self.weights).T)

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        """Add `influences[j](mixed(j))`, for some ends j, to an array of shape (p, m).

        Each influence is linear, takes (k, n) terms and perhaps (n,) factors of them, and gives
        (k, m) for a block of at most `rank_block_rows` rows.
        """
        for j, influence in influences.items():
            start = 0
            for part in self.mixed_parts(j):
                out[start : start + len(part)] += influence(part)
                start += len(part)

    def mixed_parts(self, end: int) -> Iterable[Array]:
        """`mixed(end)`, a few parameters at a time."""
        return [self.mixed(end)]

    @property
    def rank_block_rows(self) -> int:
        """All rows, since each block would need the whole of `mixed` again."""
        return self.dlogc_dlogit.shape[1]


class SparseTerms(CopulaTerms):
    """Terms in which an end moves few of the equations, such as those of its column's pairs."""

    @abstractmethod
    def nonzero_mixed(self, end: int) -> tuple[Array, Array]:
        """The equations that an end moves, and their rows of `mixed`."""

    def _scatter(self, positions: Array, rows: Array) -> Array:
        result = np.zeros((len(self.gradient), rows.shape[1]))
        result[positions] = rows
        return result

    def mixed(self, end: int) -> Array:
        return self._scatter(*self.nonzero_mixed(end))

    def cross(self, end: int, jacobian: Array) -> Array:
        positions, rows = self.nonzero_mixed(end)
        return self._scatter(positions, rows @ weighted(jacobian, self.weights).T)

    def through_ranks(self, influences: Mapping[int, Callable[..., Array]], out: Array) -> None:
        for end, influence in influences.items():
            positions, rows = self.nonzero_mixed(end)
            out[positions] += influence(rows)


class CopulaLikelihood(Likelihood["Copula"]):
    """What the engine needs of a copula. A row adds the density of its observed columns.

    Attributes
    ----------
    U : uniforms of shape (d, n), not rotated, strictly inside the cube; one half where missing.
    observed : a (d, n) mask of the values that are present, or None if all are.
    observations : those two, with the intervals.
    varies_by_row : whether there is a `fitted_by_row`, with boxes as quick as those of `fitted`.
    is_stepwise : whether `maximize` solves `terms(t).estimating`, which is not the gradient of
        `objective`.
    has_full_scores : if False, `terms(t)` has only `value`, `weights` and `estimating`, and p*
        counts the parameters.
    selection_penalty : the optimism that comes from choosing the family on these rows.
    notes : what the user must know about the fit.
    """

    varies_by_row = False
    is_stepwise = False
    has_full_scores = True
    selection_penalty = 0.0
    notes: Sequence[Note] = ()

    def __init__(
        self,
        family: Copula,
        U: Uniforms,
        observed: Array | None,
        weights: Array | None,
        intervals: Mapping[int, Intervals] | None = None,
    ) -> None:
        super().__init__(family, U.shape[1], weights)
        self.U = U
        self.observed = observed
        self.observations = Observations(U, observed, intervals or {})

    @abstractmethod
    def terms(self, t: Array) -> CopulaTerms:
        """Everything that inference needs at t, from one pass over the rows."""

    def dlogc_dlogit(self, t: Array) -> Array:
        """`terms(t).dlogc_dlogit`, for a family that has a cheaper way to them alone."""
        return self.terms(t).dlogc_dlogit

    def logit_hessian(self, t: Array, end: int) -> Array:
        """d2 log c / d logit(u_end) d logit(u_k) for every end k, of shape (ends, n).

        By default, central differences of `dlogc_dlogit`.
        """
        logit = self.observations.end(end).logit
        step = logit_step(logit)
        up, down = (
            self.rebind(_with_end(self.observations, end, moved)).dlogc_dlogit(t)
            for moved in (logit + step, logit - step)
        )
        return (up - down) / (2 * step)

    def fitted_by_row(self, t: Array) -> Copula:
        """The family with other values in each of m rows, from a t of shape (p, m)."""
        raise NotImplementedError

    def involves(self, columns: Sequence[int]) -> Array:
        """Which entries of t may move the copula of these columns."""
        return np.ones(len(self.parameters), dtype=bool)

    def box_gradient(
        self, t: Array, columns: Sequence[int], lower: Uniforms, upper: Uniforms
    ) -> Array:
        """The gradient in t of one box's probability in these columns, given (k, 1) corners.

        An entry without a formula is NaN, and is then found by differences.
        """
        return np.full(len(t), np.nan)

    def advice(self, t: Array, position: int) -> str:
        parameter = self.parameters[position]
        return self.family._advice(parameter.name, parameter.end(t[position]), self.U.shape[0])

    def rebind(self, observations: Observations) -> CopulaLikelihood:
        """The same likelihood on other observations of the same rows."""
        return self.family._bind(observations, self.weights)


def _with_end(observations: Observations, end: int, logit: Array) -> Observations:
    """The observations with other logits at one end."""
    j, moved = observations.end_columns[end], Uniforms.from_logit(logit)
    columns, intervals = list(observations.U.columns), dict(observations.intervals)
    if j in intervals:
        mask, lower, upper = intervals[j]
        if end == j:
            lower, upper = Uniforms.from_logit(np.where(mask, lower.logit, logit)), moved
        else:
            lower = Uniforms.from_logit(np.where(mask, logit, lower.logit))
        intervals[j] = Intervals(mask, lower, upper)
        moved = intervals[j].midpoints
    columns[j] = moved
    return Observations(Uniforms.stack(columns), observations.observed, intervals)
