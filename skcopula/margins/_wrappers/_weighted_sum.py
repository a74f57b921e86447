"""The mathematics of f = sum_k w_k f_k, which mixtures, atoms at zero and spliced tails share."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

from ..._families._family import RowDerivatives
from ..._families._observations import Bounds
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, take, total, weighted
from ...numerics._hazards import log_sum
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._base import Margin
from .._cells import log_probability
from .._defaults import at, from_nearer_tail
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from ._wrapper import Wrapper, filled

S = TypeVar("S", bound="WeightedSum")


class Part(NamedTuple):
    """One term of the sum.

    Attributes
    ----------
    pattern : gives the sum's name for each parameter of `margin`, as "{}[1]" does.
    weight, share : the parameter of the term's weight, with a logit link, and its value if that
        is known. The first part has neither: it takes the rest.
    """

    margin: Margin
    pattern: str = "{}"
    weight: Parameter | None = None
    share: Value = None


class _Term(NamedTuple):
    """A part at given values, on the rows where it has any density."""

    where: slice
    rows: Array | slice
    share: Value
    ratio: Array
    """f_k / f."""
    gradient: Array
    hessian: Array


class WeightedSum(Wrapper):
    """A weighted sum of margins. The values are each part's own in turn, and then the weights."""

    def _make_parts(self) -> list[Part]:
        """The parts that the constructor's arguments describe."""
        raise NotImplementedError

    def _arguments(self, margins: list[Margin], shares: list[Value]) -> dict[str, Any]:
        """The inverse of `_make_parts`. `shares` are those of all parts but the first."""
        raise NotImplementedError

    def _rows_of(self, x: Array) -> list[Array]:
        """For each part, the values that may have come from it."""
        return [part.margin._allows(x) for part in self._parts]

    @cached_property
    def _parts(self) -> list[Part]:
        return self._make_parts()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """The parts' parameters, and then the weights."""
        own = (
            replace(p, name=part.pattern.format(p.name))
            for part in self._parts
            for p in part.margin.parameters
        )
        return (*own, *(part.weight for part in self._parts if part.weight is not None))

    @cached_property
    def _slices(self) -> list[slice]:
        ends = [0, *itertools.accumulate(len(part.margin.parameters) for part in self._parts)]
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def __getstate__(self) -> dict[str, Any]:
        derived = ("_parts", "parameters", "_slices")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def _replaced(self: S, **arguments: Any) -> S:
        """A copy with other arguments, unchecked."""
        changed = object.__new__(type(self))
        changed.__dict__ = {**self.__getstate__(), **arguments}
        return changed

    def _given(self) -> dict[str, Any]:
        own = (value for part in self._parts for value in part.margin._given().values())
        values = [*own, *(part.share for part in self._parts[1:])]
        return {p.name: value for p, value in zip(self.parameters, values)}

    def _with(self: S, values: Mapping[str, Value]) -> S:
        margins = []
        for part in self._parts:
            names = {p.name: part.pattern.format(p.name) for p in part.margin.parameters}
            margins.append(
                part.margin._with({k: values[v] for k, v in names.items() if v in values})
            )
        shares = [values.get(p.weight.name, p.share) for p in self._parts if p.weight is not None]
        return self._replaced(**self._arguments(margins, shares))

    def _search(self, x: Array) -> dict[str, tuple[float, float]]:
        return {
            part.pattern.format(name): limits
            for part, rows in zip(self._parts, self._rows_of(x))
            if rows.any()
            for name, limits in self._part_limits(part.margin, x[rows]).items()
        }

    def _part_limits(self, margin: Margin, x: Array) -> dict[str, tuple[float, float]]:
        return margin._search(x)

    def _split(self, values: Sequence[Value]) -> list[tuple[Margin, Sequence[Value], Value]]:
        """Each part's margin, values and weight."""
        shares = values[self._slices[-1].stop :]
        return [
            (part.margin, values[where], share)
            for part, where, share in zip(self._parts, self._slices, [1 - sum(shares), *shares])
        ]

    def _support(self, *values: Value) -> tuple[Value, Value]:
        lowers, uppers = zip(*(margin._support(*own) for margin, own, _ in self._split(values)))
        return np.min(np.broadcast_arrays(*lowers), 0), np.max(np.broadcast_arrays(*uppers), 0)

    def _part_log_densities(self, x: Array, values: Sequence[Value]) -> Array:
        """log f_k, of shape (k, n). At an atom, a part with only a density there has -inf."""
        logs = np.array([m._log_density_anywhere(x, own) for m, own, _ in self._split(values)])
        if self._kind == "zero_inflated":
            logs[np.ix_([not part.margin._has_atoms for part in self._parts], x == 0)] = -np.inf
        return logs

    def _weighted_log_sum(self, logs: Sequence[Array] | Array, values: Sequence[Value]) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (share for *_, share in self._split(values))
            return log_sum(np.array([log + np.log(share) for log, share in zip(logs, shares)]))

    def _log_density(self, x: Array, *values: Value) -> Array:
        return self._weighted_log_sum(self._part_log_densities(x, values), values)

    def _log_density_at_end(self, x: Array, *values: Value) -> Array:
        logs = [filled(margin, own).logpdf(x) for margin, own, _ in self._split(values)]
        return self._weighted_log_sum(logs, values)

    def _terms(
        self, x: Array | Bounds, values: Sequence[Value]
    ) -> tuple[Array, Array, list[_Term]]:
        """log f, its gradient, and each part's terms of f'' / f. For bounds, f is a probability."""
        if isinstance(x, Bounds):
            logs = np.array([log_probability(m, x, own) for m, own, _ in self._split(values)])
        else:
            logs = self._part_log_densities(x, values)
        value = self._weighted_log_sum(logs, values)
        ratios, gradient, terms = np.exp(logs - value), np.zeros((len(values), len(value))), []
        for k, ((margin, own, share), where) in enumerate(zip(self._split(values), self._slices)):
            if k:
                gradient[k - len(logs)] = share * (1 - share) * (ratios[k] - ratios[0])
            # Where a part's density vanishes, its derivatives may overflow.
            counts = ratios[k] > 1e-200
            if own and counts.any():
                rows = slice(None) if counts.all() else np.flatnonzero(counts)
                own = [take(v, rows) for v in own]
                if isinstance(x, Bounds):
                    _, first, second = margin._probability_derivatives(x.rows(rows), own)
                else:
                    _, first, second = margin._derivatives(x[rows], *own)
                term = _Term(
                    where, rows, take(share, rows), ratios[k, rows], *map(np.array, (first, second))
                )
                gradient[where, rows] = term.gradient * (term.share * term.ratio)
                terms.append(term)
        return value, gradient, terms

    def _probability_derivatives(self, bounds: Bounds, values: Sequence[Value]) -> RowDerivatives:
        return self._derivatives(bounds, *values)

    def _derivatives(self, x: Array | Bounds, *values: Value) -> RowDerivatives:
        value, gradient, terms = self._terms(x, values)
        # (log f)'' = f'' / f - (f' / f)(f' / f)', and the same turns a part's terms into its f''.
        hessian = -gradient[:, None] * gradient
        for term in terms:
            own = term.hessian + term.gradient[:, None] * term.gradient
            hessian[term.where, term.where, term.rows] += own * (term.share * term.ratio)
            for a, dshare in self._share_derivatives(term.where, values):
                cross = term.gradient * (term.ratio * take(dshare, term.rows))
                hessian[a][term.where, term.rows] += cross
                hessian[:, a][term.where, term.rows] += cross
        for a in range(self._slices[-1].stop, len(values)):
            hessian[a, a] += (1 - 2 * values[a]) * gradient[a]
        return RowDerivatives(value, gradient, hessian)

    def _scores(self, x: Array, *values: Value) -> Array:
        return self._terms(x, values)[1]

    def _sums(self, x: Array, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        value, scores, terms = self._terms(x, values)
        gradient, hessian = total(scores, weights), -weighted(scores, weights) @ scores.T
        for term in terms:
            ratio = weighted(term.ratio, take(weights, term.rows))
            own = term.hessian @ ratio + (term.gradient * ratio) @ term.gradient.T
            hessian[term.where, term.where] += term.share * own
            for a, dshare in self._share_derivatives(term.where, values):
                cross = term.gradient @ ratio * dshare
                hessian[a, term.where] += cross
                hessian[term.where, a] += cross
        for a in range(self._slices[-1].stop, len(values)):
            hessian[a, a] += (1 - 2 * values[a]) * gradient[a]
        return float(total(value, weights)), gradient, hessian

    def _share_derivatives(self, where: slice, values: Sequence[Value]) -> list[tuple[int, Value]]:
        """The positions of the weights that move this part's share, and d share / d logit."""
        k, first = self._slices.index(where), self._slices[-1].stop
        positions = [first + k - 1] if k else range(first, len(values))
        return [(a, (1 if k else -1) * values[a] * (1 - values[a])) for a in positions]

    def _combine(self, parts: Sequence[Uniforms], values: Sequence[Value]) -> Uniforms:
        """The sum's CDF, from the parts'."""
        log_u = self._weighted_log_sum([U.log_u for U in parts], values)
        return from_nearer_tail(log_u, self._weighted_log_sum([U.log_v for U in parts], values))

    def _uniforms(self, x: Array, *values: Value) -> Uniforms:
        parts = [margin._uniforms_anywhere(x, own) for margin, own, _ in self._split(values)]
        return self._combine(parts, values)

    def _logit_jacobian(self, x: Array, U: Uniforms, *values: Value) -> Sequence[Array]:
        # du = u (1 - u) d logit u, for the sum and for each part.
        log_uv, is_low = U.log_u + U.log_v, U.log_u < U.log_v
        in_parts, in_weights, nearer = [], [], []
        for margin, own, share in self._split(values):
            F = margin._uniforms_anywhere(x, own)
            factor = share * np.exp(F.log_u + F.log_v - log_uv)
            jacobian = margin._logit_jacobian_anywhere(x, F, own)
            in_parts += list(np.where(factor > 0, jacobian * factor, 0.0))
            nearer.append(np.exp(np.where(is_low, F.log_u, F.log_v) - log_uv))
            in_weights.append(share * (1 - share) * (nearer[-1] - nearer[0]) * (2.0 * is_low - 1))
        return in_parts + in_weights[1:]

    def _mean(self, *values: Value) -> Value:
        return sum(share * margin._mean(*own) for margin, own, share in self._split(values))

    def _variance(self, *values: Value) -> Value:
        mean, parts = self._mean(*values), self._split(values)
        within = sum(share * margin._variance(*own) for margin, own, share in parts)
        between = sum(share * np.square(margin._mean(*own) - mean) for margin, own, share in parts)
        return np.where(np.isinf(within), np.inf, within + between)

    def _tail_indices(self, *values: Value) -> tuple[Value, Value]:
        lowers, uppers = zip(*(m._tail_indices(*own) for m, own, _ in self._split(values)))
        return np.min(np.broadcast_arrays(*lowers), 0), np.min(np.broadcast_arrays(*uppers), 0)

    def _advice(self, name: str, end: str) -> str:
        for part in self._parts:
            for parameter in part.margin.parameters:
                if part.pattern.format(parameter.name) == name:
                    return part.margin._advice(parameter.name, end)
        return ""

    def _piecewise_quantile(
        self, values: Sequence[Value], pieces: Sequence[tuple[int, Array, Array, Array]]
    ) -> Array:
        """Quantiles from (part, rows, log u, log v), where u and v are on the scale of the sum."""
        x, parts = np.zeros(pieces[0][1].shape), self._split(values)
        for k, rows, log_u, log_v in pieces:
            if rows.any():
                margin, own, share = parts[k]
                logs = (np.minimum(log - np.log(share), 0.0)[rows] for log in (log_u, log_v))
                x[rows] = margin._inverse_anywhere(from_nearer_tail(*logs), at(own, rows))
        return x


class SeparateLikelihood(RowMarginLikelihood):
    """The likelihood of parts that share no value: each is fitted alone, in its family's way."""

    family: WeightedSum

    @cached_property
    def rows(self) -> list[Array]:
        """Which rows each part has."""
        return self.family._rows_of(self.x)

    @cached_property
    def parts(self) -> list[MarginLikelihood]:
        """The likelihoods of the parts that have something to estimate."""
        return [
            part.margin._likelihood(self.x[rows], take(self.weights, rows))
            for part, rows in zip(self.family._parts, self.rows)
            if None in part.margin._given().values()
        ]

    def _weights(self) -> Optimum:
        """The free weights are their rows' shares of what the fixed weights leave."""
        parts = self.family._parts
        counts = np.array([total(rows, self.weights) for rows in self.rows], float)
        is_free = np.array([part.share is None for part in parts])
        left = 1 - sum(part.share for part in parts if part.share is not None)
        shares = (counts[is_free] * left / counts[is_free].sum())[1:]
        lower, upper = (end[len(end) - len(shares) :] for end in self.region[:2])
        t = np.clip(np.log(shares) - np.log1p(-shares), lower, upper)
        return Optimum(t, 0.0, (t <= lower) | (t >= upper))

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            return np.concatenate([*(part.start() for part in self.parts), self._weights().x])

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        optima, first = [], 0
        with np.errstate(all="ignore"):
            for part in self.parts:
                own = None if start is None else start[first : first + len(part.parameters)]
                optima.append(part.maximize(own, max_iter, tol))
                first += len(part.parameters)
            optima.append(self._weights())
            self.has_kink = any(part.has_kink for part in self.parts)
            t = np.concatenate([optimum.x for optimum in optima])
            has_basis = any(optimum.basis is not None for optimum in optima)
            return Optimum(
                t,
                float(total(self.log_density(t), self.weights)),
                np.concatenate([optimum.at_bound for optimum in optima]),
                max(optimum.n_iter for optimum in optima),
                all(optimum.converged for optimum in optima),
                block_diag(*(o.free_directions() for o in optima)) if has_basis else None,
                any(optimum.regularised for optimum in optima),
            )
