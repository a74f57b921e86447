"""A body with generalised Pareto tails."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ..._families._observations import Bounds, Intervals
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, take
from ...numerics._hazards import log1mexp
from ...numerics._ranks import Ranks
from .._base import Margin
from .._cells import End, just_below
from .._continuous._gpd import GPD
from .._empirical import Empirical
from .._likelihood import MarginLikelihood
from .._statistics import quantiles
from ._pieces import RankedBody, Reflected
from ._truncated import Truncated
from ._weighted_sum import Part, SeparateLikelihood, WeightedSum
from ._wrapper import read_part

_FEWEST = 5  # Distinct values in a tail that is estimated.


class Spliced(WeightedSum):
    """A body of any family, with a generalised Pareto tail beyond a threshold on either side.

    A fit puts each threshold at the column's quantile of that level, and then holds it. It
    estimates the tail's GPD and its share of the rows, and the body's family as truncated between
    the thresholds. The CDF is continuous; the density may jump at a threshold.

    Parameters
    ----------
    body : Margin or str
        A continuous family, or "empirical" for the ranks of the values between the thresholds.
        The margin then has no density: a score counts the tails' and only the body's share.
    lower, upper : float, optional
        The probability levels at which the tails begin, such as 0.05 and 0.95. A side with
        neither a level nor a tail is left to the body.
    lower_tail, upper_tail : GPD, optional
        A tail with a threshold of its own, as a fitted margin has. Its level is then held if
        given, and otherwise estimated. The lower tail is the GPD of -X, so its threshold has the
        opposite sign.

    Examples
    --------
    >>> from skcopula.margins import GPD, Normal, Spliced
    >>> waves = Spliced(Normal(3, 1), upper=0.95, upper_tail=GPD(-0.1, 1.0, threshold=6))
    >>> round(waves.sf(6), 6), round(waves.ppf(0.9999), 2)
    (0.05, 10.63)
    """

    name = "spliced"
    _inner = "body"

    def __init__(
        self,
        body: Any,
        lower: float | None = None,
        upper: float | None = None,
        *,
        lower_tail: GPD | None = None,
        upper_tail: GPD | None = None,
    ) -> None:
        self.body = read_part(body, self, "body", may_be_ranks=True)
        self.lower = lower
        self.upper = upper
        self.lower_tail = lower_tail
        self.upper_tail = upper_tail
        self._check()

    def _check(self) -> None:
        body = self.body
        if not isinstance(body, Empirical) and (body._has_atoms or isinstance(body, Spliced)):
            raise ValueError(
                f"Spliced needs a continuous body or 'empirical'; got {body._title}. For an atom "
                "at 0, use ZeroInflated(Spliced(...))."
            )
        if not self._sides:
            raise ValueError("Spliced needs a tail: give a level such as upper=0.95.")
        for side in self._sides:
            level, tail = getattr(self, side), getattr(self, f"{side}_tail")
            if level is not None and not (isinstance(level, Real) and 0 < float(level) < 1):
                raise ValueError(
                    f"Spliced needs a probability level, 0 < {side} < 1; got {side}={level!r}. For "
                    f"a threshold in the data's units, use {side}_tail=GPD(threshold=...)."
                )
            if tail is not None and not isinstance(tail, GPD):
                raise ValueError(f"Spliced needs a GPD or None for {side}_tail; got {tail!r}.")
        lowest, highest = self._thresholds
        if (self.lower or 0) >= (self.upper or 1) or lowest >= highest:
            raise ValueError(
                "Spliced needs the lower tail to end before the upper one begins; got the levels "
                f"{self.lower} and {self.upper}, and the thresholds {lowest:g} and {highest:g}."
            )

    @property
    def _sides(self) -> list[str]:
        pairs = ("lower", self.lower, self.lower_tail), ("upper", self.upper, self.upper_tail)
        return [side for side, level, tail in pairs if level is not None or tail is not None]

    @property
    def _thresholds(self) -> tuple[float, float]:
        """The ends of the body, which belong to it; infinite where no threshold is known."""
        return (
            -math.inf if self.lower_tail is None else -self.lower_tail.threshold,
            math.inf if self.upper_tail is None else self.upper_tail.threshold,
        )

    def _make_parts(self) -> list[Part]:
        lowest, highest = self._thresholds
        if isinstance(self.body, Empirical):
            parts = [Part(RankedBody(self.body, lowest, highest))]
        else:
            ends = just_below(np.array([lowest, -highest]))
            parts = [Part(Truncated._of(self.body, float(ends[0]), -float(ends[1])))]
        for side in self._sides:
            level, tail = getattr(self, side), getattr(self, f"{side}_tail")
            share = (
                None if tail is None or level is None else level if side == "lower" else 1 - level
            )
            tail = tail or GPD()
            margin = Reflected(tail) if side == "lower" else tail
            parts.append(Part(margin, f"{side}_{{}}", Parameter(f"{side}_share", 0, 1), share))
        return parts

    def _arguments(self, margins: list[Any], shares: list[Value]) -> dict[str, Any]:
        arguments = {"body": margins[0].base}
        for side, margin, share in zip(self._sides, margins[1:], shares):
            if getattr(self, f"{side}_tail") is not None:
                arguments[side] = share if side == "lower" or share is None else 1 - share
                arguments[f"{side}_tail"] = margin.base if side == "lower" else margin
        return arguments

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The body's domain, opened on each side that has a tail."""
        lower, upper = self.body.domain
        return (
            -math.inf if "lower" in self._sides else lower,
            math.inf if "upper" in self._sides else upper,
        )

    _has_density = property(lambda self: self.body._has_density)  # type: ignore[assignment]

    @property
    def _has_atoms(self) -> bool:
        return not self._has_density  # Ranks may have ties, and hold their least value.

    @property
    def _title(self) -> str:
        return f"spliced({self.body._title})"

    @property
    def _label(self) -> str:
        shown = [self.body._label]
        for side in self._sides:
            level, tail = getattr(self, side), getattr(self, f"{side}_tail")
            shown += [f"{side}={level:g}"] if level else []
            shown += [f"{side}_tail={tail._label}"] if tail else []
        return f"spliced({', '.join(shown)})"

    def _values(self) -> tuple[Value, ...]:
        self.body._values()
        return super()._values()

    def _rows_of(self, x: Array) -> list[Array]:
        below, above = x < self._thresholds[0], x > self._thresholds[1]
        tails = {"lower": below, "upper": above}
        return [~below & ~above & self.body._allows(x), *(tails[side] for side in self._sides)]

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        self._check_censoring(bounds)
        changes: dict[str, Any] = {}
        if self.lower is not None and self.lower_tail is None:
            threshold = float(quantiles(-x, weights, 1 - self.lower - 1e-12))
            changes |= {"lower": None, "lower_tail": GPD(threshold=threshold)}
        if self.upper is not None and self.upper_tail is None:
            threshold = float(quantiles(x, weights, self.upper - 1e-12))
            changes |= {"upper": None, "upper_tail": GPD(threshold=threshold)}
        adapted = self._replaced(**changes)
        rows = adapted._rows_of(x)
        for k, name in enumerate(["body", *(f"{side} tail" for side in self._sides)]):
            count = len(np.unique(x[rows[k]]))
            if count < _FEWEST and (changes or None in adapted._parts[k].margin._given().values()):
                raise ValueError(
                    f"the {name} of the spliced margin has {count} distinct value(s), and needs "
                    f"{_FEWEST}. Move the levels, or use a family without a splice."
                )
        body = self.body._adapted(x[rows[0]], take(weights, rows[0]))
        return adapted._replaced(body=body)

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        if isinstance(self.body, Empirical) and self.body.values is None:
            return _RankedBodyLikelihood(self, x, weights)
        return SeparateLikelihood(self, x, weights)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        likelihood = SeparateLikelihood(self, x, weights)
        return likelihood.free.values(likelihood.start())

    def logpdf(self, x: Any) -> Any:
        """The log-density at `x`. With an empirical body there is none."""
        return super().logpdf(x) if self._has_density else self.body.logpdf(x)

    def _is_atom(self, x: Array) -> Array:
        return self._parts[0].margin._is_atom(x)

    def _log_density_anywhere(self, x: Array, values: Sequence[Value] | None = None) -> Array:
        if self._has_density:
            return super()._log_density_anywhere(x, values)
        # A value beyond the ranked ones still belongs to the body, half a rank from its end.
        with np.errstate(all="ignore"):
            return self._log_density(x, *(self._values() if values is None else values))

    def _uniforms_anywhere(self, x: Array, values: Sequence[Value]) -> Uniforms:
        if self._has_density:
            return super()._uniforms_anywhere(x, values)
        with np.errstate(all="ignore"):
            return self._uniforms(x, *values)

    def _with_sample(self, values: Array, weights: Array) -> Margin:
        return self._replaced(body=self.body._with_sample(values, weights))

    def _transform(self, x: Array) -> Uniforms:
        return self._from_parts(x, "_transform") if self._has_atoms else super()._transform(x)

    def _below(self, x: Array) -> Uniforms:
        return self._from_parts(x, "_below") if self._has_atoms else super()._below(x)

    def _from_parts(self, x: Array, method: str) -> Uniforms:
        """A probability with the body's ties whole; `_uniforms` leaves narrow ones as points."""
        values = self._values()
        with np.errstate(all="ignore"):
            return self._combine([getattr(p.margin, method)(x) for p in self._parts], values)

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        shares = dict(zip(self._sides, values[self._slices[-1].stop :]))
        log_lower, log_upper = (np.log(shares.get(side, 0.0)) for side in ("lower", "upper"))
        below, above = U.log_u < log_lower, U.log_v < log_upper
        # What is left of each tail's probability, or of the tail's share, once the other is taken.
        log_u, log_v = _log_gap(U.log_u, log_lower), _log_gap(U.log_v, log_upper)
        tails = {"lower": (below, U.log_u, log_u), "upper": (above, log_v, U.log_v)}
        pieces = [(k, *tails[side]) for k, side in enumerate(self._sides, 1)]
        return self._piecewise_quantile(values, [(0, ~below & ~above, log_u, log_v), *pieces])

    def _advice(self, name: str, end: str) -> str:
        if name in ("lower_shape", "upper_shape"):
            return "The values end abruptly in that tail. Leave it to the body, or move its level."
        return super()._advice(name, end)


def _log_gap(a: Array, b: Value) -> Array:
    """log |exp(a) - exp(b)|."""
    return np.maximum(a, b) + log1mexp(-np.abs(a - b))


class _RankedBodyLikelihood(SeparateLikelihood):
    """Parametric tails and shares around the body's ranks, which are estimates too."""

    ranked_rows: Array

    def __init__(self, family: Spliced, x: Array, weights: Array | None) -> None:
        self.ranked_rows = np.flatnonzero(family._rows_of(x)[0])
        self.body = family.body._likelihood(x[self.ranked_rows], take(weights, self.ranked_rows))
        self.with_ranks = family._replaced(body=self.body.fitted(np.empty(0)))
        super().__init__(self.with_ranks, x, weights)
        self.family = family  # A refit or a restored fit must rank its rows again.

    def fitted(self, t: Array) -> Margin:
        return self.with_ranks._with(self.free.named(t))

    @cached_property
    def ranks(self) -> Ranks:  # type: ignore[override]
        return Ranks(self.x, self.weights)

    def _dlogit_dbody(self, t: Array, end: End | None) -> Array:
        """d logit(u) / d logit(the body's own uniform), at the body's rows."""

        def chosen(likelihood: MarginLikelihood, at: Array) -> Uniforms:
            intervals: Intervals | None = None if end is None else likelihood.intervals(at)
            return likelihood.uniforms(at) if intervals is None else getattr(intervals, str(end))

        with np.errstate(all="ignore"):
            U, own = chosen(self, t).rows(self.ranked_rows), chosen(self.body, t[:0])
            share = self.family._split(self.free.values(t))[0][2]
            return np.where(own.u * own.v > 0, share * own.u * own.v / (U.u * U.v), 0.0)

    def rank_influence(
        self, t: Array, end: End | None, terms: Array, rows: slice, factors: Value
    ) -> Array:
        start, stop, _ = rows.indices(self.n_rows)
        own = slice(*np.searchsorted(self.ranked_rows, [start, stop]))
        factors = take(factors, self.ranked_rows) * self._dlogit_dbody(t, end)
        effects = np.zeros((*terms.shape[:-1], stop - start))
        effects[..., self.ranked_rows[own] - start] = self.body.rank_influence(
            t[:0], end, terms[..., self.ranked_rows], own, factors
        )
        return effects

    def rank_penalty(self, t: Array, end: End | None, dlogc_dlogit: Array) -> float:
        terms = dlogc_dlogit[self.ranked_rows] * self._dlogit_dbody(t, end)
        return self.body.rank_penalty(t[:0], end, terms)
