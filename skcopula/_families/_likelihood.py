"""A family bound to data: all that the inference engine knows of a family."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..numerics._arrays import Array, Value, total
from ..numerics._newton import MAX_ITER, TOL, Optimum, Region, maximize
from ._family import Family
from ._parameter import Parameter

F = TypeVar("F", bound=Family)


class Likelihood(ABC, Generic[F]):
    """The log-likelihood of the free parameters, as a function of their working coordinates t.

    Attributes
    ----------
    family : the family as it was given, with None for each free value.
    weights : frequency weights, all positive, or None.
    size : the total weight of the rows.
    parameters : the free parameters, one for each entry of t.
    unscaling : if t holds coefficients of standardised features, the matrix that restates them in
        the features' own units.
    is_quasi : whether the objective only supplies equations, and is no part of the likelihood.
    joint_refusal : if not empty, why "ml" and "one-step" are refused, with the cure.
    falls_back : whether that refusal is only a warning, and two stages stand in.
    """

    parameters: Sequence[Parameter]
    unscaling: Array | None = None
    is_quasi = False
    joint_refusal = ""
    falls_back = False

    def __init__(self, family: F, n_rows: int, weights: Array | None) -> None:
        self.family = family
        self.n_rows = n_rows
        self.weights = weights
        self.size = float(n_rows if weights is None else weights.sum())

    @abstractmethod
    def start(self) -> Array:
        """A feasible t from which to search."""

    @abstractmethod
    def objective(self, t: Array) -> tuple[float, Array, Array]:
        """The weighted log-likelihood with its gradient and Hessian; -inf if t is infeasible."""

    @abstractmethod
    def log_density(self, t: Array) -> Array:
        """Each row's log-density, of shape (n,)."""

    @abstractmethod
    def fitted(self, t: Array) -> F:
        """The family with every value filled in."""

    @cached_property
    def region(self) -> Region:
        """Where t may go."""
        boxes = np.array([parameter.box for parameter in self.parameters]).reshape(-1, 2)
        return Region(boxes[:, 0], boxes[:, 1])

    def natural(self, t: Array) -> Array:
        """The free parameters' values."""
        return np.array([p.coordinate.value(x) for p, x in zip(self.parameters, t)], float)

    def link_derivatives(self, t: Array) -> Array:
        """d value / dt for each free parameter."""
        return np.array([p.coordinate.derivative(x) for p, x in zip(self.parameters, t)], float)

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        """The maximum. `start` is a hint, which a family with a better way may ignore."""
        if not len(self.parameters):
            t = np.empty(0)
            return Optimum(t, float(total(self.log_density(t), self.weights)), np.empty(0, bool))
        start = self.start() if start is None else start
        optimum = maximize(self.objective, start, self.region, self.size, max_iter, tol)
        optimum.regularised = has_no_maximum(self.parameters, optimum)
        return optimum

    def advice(self, t: Array, position: int) -> str:
        """What it means that this parameter ended on its boundary, and what to try instead."""
        return ""

    def check_inference(self) -> None:
        """Refuse, with the cure, a table whose standard errors would not fit in memory."""

    def stage(self, t: Array, position: int) -> tuple[Any, slice | Array] | None:
        """For a stepwise fit, the likelihood that a parameter maximises, and its part of t."""
        return None

    def profile_depth(self, t: Array, position: int) -> float:
        """The most that a parameter's profile likelihood can fall, if others can undo it."""
        return math.inf


def has_no_maximum(parameters: Sequence[Parameter], optimum: Optimum) -> bool:
    """Whether the search was stopped at an end where the likelihood still grows without bound."""
    return any(
        parameters[a].is_degenerate(optimum.x[a]) for a in optimum.at_bound.nonzero()[0].tolist()
    )


class FreeValues:
    """Maps between a family's values, fixed ones included, and the free working vector t."""

    def __init__(self, parameters: Sequence[Parameter], given: dict[str, Any]) -> None:
        self._given = [given[parameter.name] for parameter in parameters]
        self.positions = [a for a, value in enumerate(self._given) if value is None]
        self.parameters = [parameters[a] for a in self.positions]

    def values(self, t: Array) -> list[Value]:
        """Every value in order, with the free ones taken from t."""
        return self.fill([p.coordinate.value(x) for p, x in zip(self.parameters, t)])

    def fill(self, free: Sequence[Value]) -> list[Value]:
        """Every value in order, given the free ones."""
        values = self._given.copy()
        for a, value in zip(self.positions, free):
            values[a] = value
        return [v if isinstance(v, np.ndarray) else np.float64(v) for v in values]

    def named(self, t: Array) -> dict[str, float]:
        """The free values by name."""
        return {p.name: float(p.coordinate.value(x)) for p, x in zip(self.parameters, t)}

    def working(self, values: Sequence[Value]) -> Array:
        """t, from every value in order."""
        pairs = zip(self.positions, self.parameters)
        return np.array([p.coordinate.working(values[a]) for a, p in pairs], float)

    def sums(self, parts: Sequence[tuple[float, Array, Array]]) -> tuple[float, Array, Array]:
        """Add up `Family._sums` of blocks of rows, and keep the free parameters' entries."""
        sums: Any = parts[0] if len(parts) == 1 else map(sum, zip(*parts))
        value, gradient, hessian = sums
        if len(self.positions) == len(self._given):
            return value, gradient, hessian
        return value, gradient[self.positions], hessian[np.ix_(self.positions, self.positions)]
