"""Derivatives by differences, row by row, for families that bring none of their own."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..numerics._arrays import Array, Value
from ._parameter import Parameter

_CHANGE = 2e-4  # A step should move the typical row this much: about eps ** (1 / 4).


class _Stencil:
    """A function of the parameters, evaluated at small steps in their working coordinates."""

    def __init__(
        self,
        function: Callable[..., Array],
        parameters: Sequence[Parameter],
        values: Sequence[Value],
    ) -> None:
        self.function, self.parameters, self.values = function, parameters, values
        self.centre = function(*values)
        self.working = [p.coordinate.working(value) for p, value in zip(parameters, values)]

    def at(self, steps: dict[int, Value]) -> Array:
        values = list(self.values)
        for a, step in steps.items():
            values[a] = self.parameters[a].coordinate.value(self.working[a] + step)
        return self.function(*values)

    def line(self, a: int) -> tuple[tuple[Value, Value], tuple[Array, Array]]:
        """Two steps in parameter `a`, and the change that each makes in the function.

        The steps are opposite, or both inward near an end of the range or of the support.
        Their length is found by trial, since a parameter may be in any unit.
        """
        t, (lower, upper) = self.working[a], self.parameters[a].box
        finite = np.isfinite(self.centre)
        length, longest = _CHANGE, 1e-3 * (upper - lower)
        for _ in range(250):  # Enough to reach a parameter in units of 1e-300 or 1e300.
            length = min(length, longest)
            sign = np.where(t + 2 * length > upper, -1.0, 1.0)
            is_near_bound = (t - length < lower) | (t + 2 * length > upper)
            steps = (t + sign * length - t, t + np.where(is_near_bound, 2, -1) * sign * length - t)
            changes = (self.at({a: steps[0]}) - self.centre, self.at({a: steps[1]}) - self.centre)
            size = np.sqrt(np.mean(np.square(changes[0][finite]))) if finite.any() else _CHANGE
            if not np.isfinite(size + changes[1][finite].sum()):
                longest = length / 30
            elif size > 5 * _CHANGE:
                longest = length * max(_CHANGE / size, 1e-4)
            elif size < _CHANGE / 20 and length < longest:
                length *= min(_CHANGE / (size + 1e-300), 1e3)
            else:
                break
        return steps, changes


def _parabola(steps: tuple[Value, Value], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """The two derivatives at zero of the parabola through zero and two more points."""
    first, second = changes[0] / steps[0], changes[1] / steps[1]
    half_curvature = (first - second) / (steps[0] - steps[1])
    return first - half_curvature * steps[0], 2 * half_curvature


def row_gradient(
    function: Callable[..., Array], parameters: Sequence[Parameter], values: Sequence[Value]
) -> list[Array]:
    """The derivative of `function(*values)` in each parameter's working coordinate."""
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, parameters, values)
        return [_parabola(*stencil.line(a))[0] for a in range(len(parameters))]


def row_differences(
    function: Callable[..., Array], parameters: Sequence[Parameter], values: Sequence[Value]
) -> tuple[Array, Array, Array]:
    """`function(*values)` of shape (n,), its gradient (p, n) and its Hessian (p, p, n)."""
    with np.errstate(all="ignore"):
        stencil = _Stencil(function, parameters, values)
        p, shape = len(parameters), stencil.centre.shape
        gradient, hessian = np.empty((p, *shape)), np.empty((p, p, *shape))
        lines = [stencil.line(a) for a in range(p)]
        for a, (steps_a, changes_a) in enumerate(lines):
            gradient[a], hessian[a, a] = _parabola(steps_a, changes_a)
            for b, (steps_b, changes_b) in enumerate(lines[:a]):
                corners = [
                    (stencil.at({a: h, b: k}) - stencil.centre - along_a - along_b) / (h * k)
                    for h, k, along_a, along_b in zip(steps_a, steps_b, changes_a, changes_b)
                ]
                hessian[a, b] = hessian[b, a] = (corners[0] + corners[1]) / 2
        return stencil.centre, gradient, hessian
