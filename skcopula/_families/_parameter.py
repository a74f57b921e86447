"""A family's parameter: its range, and the coordinate in which it is estimated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Literal

import numpy as np
from scipy import special

from ..numerics._arrays import Value

Ends = Literal["neither", "lower", "upper", "both"]


@dataclass(frozen=True)
class Link:
    """The identity, and the base of the maps between a value and a working coordinate t."""

    @property
    def formula(self) -> str:
        """t as a function of the value x, for a report."""
        return "x"

    def working(self, value: Value) -> Value:
        """t, given the value."""
        return value

    def value(self, t: Value) -> Value:
        """The value, given t."""
        return t

    def derivative(self, t: Value) -> Value:
        """d value / dt."""
        return 1.0

    def curvature(self, t: Value) -> Value:
        """d2 value / dt2."""
        return 0.0


@dataclass(frozen=True)
class Log(Link):
    """t = log(sign (value - end)), for a range with one finite end."""

    end: float = 0.0
    sign: float = 1.0

    @property
    def formula(self) -> str:
        if self.sign < 0:
            return f"log({self.end:g} - x)"
        return f"log(x - {self.end:g})" if self.end else "log(x)"

    def working(self, value: Value) -> Value:
        return np.log(self.sign * (value - self.end))

    def value(self, t: Value) -> Value:
        return self.end + self.sign * np.exp(t)

    def derivative(self, t: Value) -> Value:
        return self.sign * np.exp(t)

    def curvature(self, t: Value) -> Value:
        return self.derivative(t)


@dataclass(frozen=True)
class Logit(Link):
    """t = log((value - lower) / (upper - value)), for a range with two finite ends."""

    lower: float = 0.0
    upper: float = 1.0

    def working(self, value: Value) -> Value:
        return np.log(value - self.lower) - np.log(self.upper - value)

    def value(self, t: Value) -> Value:
        return self.lower + (self.upper - self.lower) * special.expit(t)

    def derivative(self, t: Value) -> Value:
        return (self.upper - self.lower) * special.expit(t) * special.expit(-t)

    def curvature(self, t: Value) -> Value:
        return -self.derivative(t) * np.tanh(t / 2)


@dataclass(frozen=True)
class Reciprocal(Link):
    """t = 1 / value, for degrees of freedom: the likelihood is smooth in t through the normal."""

    def working(self, value: Value) -> Value:
        return np.divide(1.0, value)

    def value(self, t: Value) -> Value:
        return np.divide(1.0, t)

    def derivative(self, t: Value) -> Value:
        return -np.divide(1.0, t * t)

    def curvature(self, t: Value) -> Value:
        return np.divide(2.0, t * t * t)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family.

    Parameters
    ----------
    name : str
        The name of the constructor's argument, and of the attribute, that holds the value.
    lower, upper : float
        The ends of the range.
    closed : {"neither", "lower", "upper", "both"}
        Which ends belong to the range. An estimate there is reported as on its boundary.
    search : (float, float), optional
        The lowest and highest value that a fit may take, if not the whole range.
    degenerate : {"neither", "lower", "upper", "both"}, optional
        Ends of the search that a fit reaches only when the likelihood has no maximum. By
        default, the open ends.
    link : optional
        The working coordinate. By default the value itself if the range has a closed end or
        none, and otherwise a logarithm or a logit.
    computable : (float, float), optional
        The lowest and highest value at which the family's formulas keep their digits, if not the
        whole range. A value beyond them is refused.
    columns, given : tuple of int, optional
        The columns whose dependence the parameter describes, if it is one of many with its name,
        and the columns that this dependence is conditional on.

    Examples
    --------
    >>> from skcopula.copulas import Parameter
    >>> Parameter("theta", 1, closed="lower").rule
    'theta >= 1'
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    closed: Ends = "neither"
    search: tuple[float, float] | None = None
    degenerate: Ends | None = None
    link: Link | None = None
    computable: tuple[float, float] = (-math.inf, math.inf)
    columns: tuple[int, ...] = ()
    given: tuple[int, ...] = ()

    def label(self, names: Sequence[object]) -> str:
        """The name in a table, given the columns' names: "theta", "corr[a,b]" or "df[a,b|c]"."""
        groups = [",".join(str(names[j]) for j in group) for group in (self.columns, self.given)]
        return (
            f"{self.name}[{'|'.join(groups[: 1 + bool(self.given)])}]"
            if self.columns
            else self.name
        )

    @cached_property
    def open_link(self) -> Link:
        """The link that maps the whole line into the range."""
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return Logit(self.lower, self.upper)
        if math.isfinite(self.lower):
            return Log(self.lower)
        return Log(self.upper, -1.0) if math.isfinite(self.upper) else Link()

    @cached_property
    def coordinate(self) -> Link:
        """The link to the coordinate in which the parameter is estimated and differentiated."""
        return self.link or (self.open_link if self.closed == "neither" else Link())

    @cached_property
    def box(self) -> tuple[float, float]:
        """The limits of the search in the working coordinate, in rising order."""
        with np.errstate(divide="ignore"):
            ends = self.coordinate.working(np.array(self.search or (self.lower, self.upper), float))
        return float(ends.min()), float(ends.max())

    @property
    def rule(self) -> str:
        """The range, in words."""
        lower, upper = ("=" * _includes(self.closed, end) for end in ("lower", "upper"))
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return f"{self.lower:g} <{lower} {self.name} <{upper} {self.upper:g}"
        if math.isfinite(self.lower):
            return f"{self.name} >{lower} {self.lower:g}"
        if math.isfinite(self.upper):
            return f"{self.name} <{upper} {self.upper:g}"
        return f"a finite {self.name}"

    def contains(self, value: Value) -> Value:
        """Whether the value, or each of an array's, is in the range."""
        above = value >= self.lower if _includes(self.closed, "lower") else value > self.lower
        below = value <= self.upper if _includes(self.closed, "upper") else value < self.upper
        return above & below

    def check(self, value: object, owner: str, hint: str = "") -> None:
        """Refuse a value that is neither None nor a number in the range."""
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError(
                f"{owner} needs a number for {self.name}, or None to estimate it; got {value!r}."
            )
        if not self.contains(value):
            raise ValueError(f"{owner} needs {self.rule}; got {self.name}={value}. {hint}".strip())
        nearest = min(max(float(value), self.computable[0]), self.computable[1])
        if nearest != float(value):
            raise ValueError(
                f"{owner} cannot be computed in floating point at {self.name}={value}; the limit "
                f"is {self.name}={nearest:g}. Use that, or a less extreme value."
            )

    def end(self, t: float) -> Literal["lower", "upper"]:
        """The end of the range that a working value on the edge of the search stands at."""
        falling = self.coordinate.derivative(t) < 0
        return "lower" if (t - self.box[0] <= self.box[1] - t) != falling else "upper"

    def is_degenerate(self, t: float) -> bool:
        """Whether a fit that ends at this working value has no maximum."""
        if self.box[0] < t < self.box[1]:
            return False
        if self.degenerate is None:
            return not _includes(self.closed, self.end(t))
        return _includes(self.degenerate, self.end(t))


def _includes(ends: Ends, end: str) -> bool:
    return ends in (end, "both")
