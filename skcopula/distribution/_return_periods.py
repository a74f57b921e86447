"""The events behind joint return periods, and their isolines, on the scale of the copula.

At a point u, "and" is the event that every column exceeds it, "or" that some column does, and
"kendall" that C(U) > C(u) (Salvadori, De Michele and Durante, 2011). Points are (d, m) logits.
"""

from __future__ import annotations

import math
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from .._arguments import check_choice
from .._families._uniforms import Uniforms
from ..copulas import Copula
from ..copulas._generic._numeric_rosenblatt import rising_root
from ..copulas._vine._base import VineColumns
from ..copulas._vine._kendall_function import KendallSample, kendall_level
from ..margins import Margin
from ..numerics._arrays import Array
from ..numerics._sobol import sobol

KINDS = ("and", "or", "kendall")
MAX_KENDALL_COLUMNS = 4
_TINY = 1e-300


def check_event(kind: Any, rate: Any) -> None:
    """Refuse an unknown kind of event, and a rate that is not a positive number."""
    check_choice("kind", kind, KINDS)
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
        raise ValueError(
            f"rate is the number of rows a year, such as 1 for annual maxima; got {rate!r}."
        )


def check_kendall(margins: list[Margin], level: Array | None = None) -> None:
    """Refuse a model in which C(U) > `level` is no event of the data, or too costly an integral.

    The event needs every u above the level, so an atom below it does no harm.
    """
    if len(margins) > MAX_KENDALL_COLUMNS:
        raise ValueError(
            f"Kendall's return period takes at most {MAX_KENDALL_COLUMNS} columns; got "
            f"{len(margins)}. Use fewer, or kind='and' or 'or'."
        )
    for margin in margins:
        has_zeros = margin._kind == "zero_inflated" and level is not None
        if margin._is_discrete or (has_zeros and np.any(level < margin.cdf(0.0))):
            raise ValueError(
                "Kendall's return period needs columns that are continuous beyond its isoline, "
                f"but the {margin._title} margin has atoms there. Use kind='and' or 'or'."
            )


def is_simulated(copula: Copula, dim: int) -> bool:
    """Whether Kendall's event is found from draws: a vine's nested integrals would take minutes."""
    return isinstance(copula, VineColumns) and dim + len(copula._hidden) > 3


def _vine_columns(copula: Any, dim: int) -> tuple[Any, Any]:
    return copula._construction, copula._positions(dim)


def event_probability(copula: Copula, kind: str, logits: Array) -> Array:
    """The probability of the event at each point."""
    if kind == "and":
        return _box(copula, logits, np.full(logits.shape, np.inf))
    either = sum(_first_exceedance(copula, logits, j) for j in range(len(logits)))
    either = np.minimum(either, 1.0)
    return either if kind == "or" else kendall_probability(copula, len(logits), either)


def _box(copula: Copula, lower: Array, upper: Array) -> Array:
    with np.errstate(all="ignore"):
        return copula._rotated_probability(Uniforms.from_logit(lower), Uniforms.from_logit(upper))


def _first_exceedance(copula: Copula, logits: Array, j: int) -> Array:
    """P(column j is the first to exceed). Over j these sum to 1 - C(u), and nothing cancels."""
    lower, upper = np.full(logits.shape, -np.inf), logits.copy()
    lower[j], upper[j:] = logits[j], np.inf
    return _box(copula, lower, upper)


def kendall_probability(copula: Copula, dim: int, either: Array) -> Array:
    """P(C(U) > 1 - s) for each "or" probability s.

    Given the columns before it, a column keeps C above 1 - s only beyond some limit. So the
    probability is the mean, over draws beyond those limits, of the product of the conditional
    probabilities to be there. For a pair that is one smooth integral.
    """
    result, inner = np.array(either, dtype=float), np.flatnonzero((either > 0) & (either < 1))
    if dim < 2 or not len(inner):
        return result
    if is_simulated(copula, dim):
        columns = _vine_columns(copula, dim)
        result[inner] = [min(KendallSample(*columns, s).probability, s) for s in either[inner]]
        return result
    nodes, weights = _rule(dim - 1)
    s, w = np.repeat(either[inner], len(weights)), np.tile(nodes, len(inner))
    logits = -special.logit(s * special.expit(w[:1]))
    product, left = s, s * special.expit(-w[0])  # `left` is C(the columns so far) - (1 - s).
    for j in range(1, dim):
        part = copula if j == dim - 1 else copula._select(range(j + 1))
        limit = _limit(part, logits, np.maximum(left, 1e-10 * s))
        beyond = part._rotated_rosenblatt(Uniforms.from_logit(np.vstack([logits, limit])))
        chance = beyond.columns[-1].v
        product = product * chance
        if j < dim - 1:
            driver = Uniforms(v=np.maximum(chance * special.expit(w[j]), _TINY)[None])
            drawn = part._rotated_inverse_rosenblatt(driver, Uniforms.from_logit(logits))
            logits = np.vstack([logits, np.maximum(drawn.logit, limit)])
            left = left - _first_exceedance(part, logits, j)
    result[inner] = product.reshape(len(inner), -1) @ weights
    return result


def _limit(copula: Copula, known: Array, probability: Array) -> Array:
    """The logit that the last column alone exceeds with this probability."""

    def excess(logit: Array, rows: Array) -> Array:
        found = _first_exceedance(copula, np.vstack([known[:, rows], logit]), len(known))
        return np.log(probability[rows]) - np.log(np.maximum(found, _TINY))

    with np.errstate(all="ignore"):
        return rising_root(excess, -special.logit(probability))


@lru_cache(maxsize=3)
def _rule(dim: int) -> tuple[Array, Array]:
    """The logits (dim, m) and the weights of a rule for the unit cube."""
    if dim > 2:
        cube = sobol(dim, 0, bits=30).random_base2(9).T + 2.0**-31
        return special.logit(cube), np.full(cube.shape[1], 1 / cube.shape[1])
    t = np.linspace(-2.5, 2.5, 61 if dim == 1 else 19)  # The tanh-sinh rule.
    logits = np.pi * np.sinh(t)
    weights = np.cosh(t) / (1 + np.cosh(logits))
    grid = np.indices((len(t),) * dim).reshape(dim, -1)
    return logits[grid], (weights / weights.sum())[grid].prod(axis=0)


def isoline(copula: Copula, kind: str, probability: Array, offsets: Array) -> Array:
    """The points whose event has this probability, each `offsets` plus one number in all logits.

    `probability` has an entry for each of the m points.
    """
    kind, probability = critical_event(copula, kind, len(offsets), probability)
    target = special.logit(probability)
    # With these offsets, the shift is -target if one column alone decides the event.
    offsets = offsets - (offsets.max(axis=0) if kind == "and" else offsets.min(axis=0))

    def excess(shift: Array, rows: Array) -> Array:
        return target[rows] - _logit(event_probability(copula, kind, offsets[:, rows] + shift))

    with np.errstate(all="ignore"):
        return offsets + rising_root(excess, -target)


def critical_event(copula: Copula, kind: str, dim: int, probability: Array) -> tuple[str, Array]:
    """An "and" or "or" event with the same isolines: Kendall's are those of a likelier "or"."""
    if kind != "kendall":
        return kind, probability
    target, which = np.unique(special.logit(probability), return_inverse=True)
    if is_simulated(copula, dim):
        levels = [kendall_level(*_vine_columns(copula, dim), p) for p in special.expit(target)]
        return "or", np.array(levels)[which]

    def excess(logit: Array, rows: Array) -> Array:
        return _logit(kendall_probability(copula, dim, special.expit(logit))) - target[rows]

    with np.errstate(all="ignore"):
        return "or", special.expit(rising_root(excess, target))[which]


def _logit(probability: Array) -> Array:
    return special.logit(np.clip(probability, _TINY, 1 - 1e-16))


def read_periods(periods: Any, rate: float, name: str) -> Array:
    """The probability in one row of an event with each of these return periods."""
    try:
        years = np.array(periods, dtype=float)
    except (TypeError, ValueError):
        years = np.empty(0)
    if years.ndim > 1 or not years.size or not ((years * rate > 1) & (years < np.inf)).all():
        raise ValueError(
            f"{name} must be a number of years, or a list of them, each longer than the "
            f"1 / rate = {1 / rate:g} between two rows; got {periods!r}."
        )
    return 1 / (rate * np.atleast_1d(years))
