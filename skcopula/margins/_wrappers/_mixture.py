"""A finite mixture of margins."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._families._observations import Bounds
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, Value, total
from ...numerics._newton import MAX_ITER, TOL, Optimum
from .._arguments import read_probabilities
from .._base import Margin
from .._continuous._lognormal import LogNormal
from .._continuous._normal import Normal
from .._defaults import at, is_constant
from .._discrete._counts import count_quantile
from .._likelihood import MarginLikelihood, RowMarginLikelihood
from .._statistics import resolution, thinned
from ._normal_mixture import memberships, normal_sums
from ._weighted_sum import Part, WeightedSum
from ._wrapper import read_part

MAX_COMPONENTS = 20
_SAMPLE = 200  # The quantiles that stand for a column while starting values are sought.


class Mixture(WeightedSum):
    """A weighted sum of families, for a column with several humps.

    A string is a family's and the number of components: "normal2", "lognormal3", "poisson2". The
    parameters are named by position, as `loc[0]` and `weight[1]`; the first weight is the rest.

    Parameters
    ----------
    components : list of Margin or str
        From 2 to 20 families, all continuous or all of counts.
    weights : array-like, optional
        One for each component, above 0 and with a sum of 1. None means that they are estimated.

    Notes
    -----
    The likelihood grows without bound as a component shrinks onto one value. So no component may
    be narrower than the typical gap between the column's distinct values, which for a rounded
    column is its unit; a fit that ends there is reported as on a boundary. The start is the best
    of a few fixed ones, so a fit has no seed.

    Examples
    --------
    >>> from skcopula.margins import Mixture, Normal
    >>> durations = Mixture([Normal(2, 0.25), Normal(4.25, 0.5)], [0.36, 0.64])
    >>> round(durations.mean(), 6), round(durations.cdf(3), 3)
    (3.44, 0.364)
    """

    name = "mixture"
    _inner = "components"

    def __init__(self, components: Sequence[Any], weights: ArrayLike | None = None) -> None:
        if isinstance(components, str) or not isinstance(components, Sequence):
            raise ValueError(
                "Mixture needs a list of components, such as ['normal', 'normal']; got "
                f"{components!r}."
            )
        self.components = [read_part(spec, self, "component") for spec in components]
        self.weights = read_probabilities(weights, "Mixture's weights")
        self._check()

    def _check(self) -> None:
        count, kinds = len(self.components), {c._kind for c in self.components}
        if not 2 <= count <= MAX_COMPONENTS:
            raise ValueError(f"Mixture needs 2 to {MAX_COMPONENTS} components; got {count}.")
        if kinds not in ({"continuous"}, {"count"}):
            raise ValueError(
                "Mixture needs components that are all continuous or all counts; got "
                f"{', '.join(c._title for c in self.components)}. For an atom at 0, use "
                "ZeroInflated(Mixture(...))."
            )
        if self.weights is not None and (len(self.weights) != count or not self.weights.all()):
            raise ValueError(
                f"Mixture needs a weight above 0 for each of its {count} components; got "
                f"{self.weights.tolist()}."
            )

    def _make_parts(self) -> list[Part]:
        parts = [Part(self.components[0], "{}[0]")]
        for k, component in enumerate(self.components[1:], 1):
            weight = Parameter(f"weight[{k}]", 0, 1, search=(1e-9, 1 - 1e-9), degenerate="neither")
            share = None if self.weights is None else self.weights[k]
            parts.append(Part(component, f"{{}}[{k}]", weight, share))
        return parts

    def _arguments(self, margins: list[Margin], shares: list[Value]) -> dict[str, Any]:
        if any(share is None for share in shares):
            return {"components": margins, "weights": None}
        weights = np.array(np.broadcast_arrays(1 - sum(shares), *shares))
        return {"components": margins, "weights": weights}

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The least interval that holds every component's."""
        lowers, uppers = zip(*(component.domain for component in self.components))
        return min(lowers), max(uppers)

    _kind = property(lambda self: self.components[0]._kind)  # type: ignore[assignment]

    @property
    def _title(self) -> str:
        titles = [component._title for component in self.components]
        if len(set(titles)) == 1 and titles[0][-1].isalpha():
            return f"{titles[0]}{len(titles)}"
        return f"mixture({', '.join(titles)})"

    def _adapted(self, x: Array, weights: Array | None, bounds: Bounds | None = None) -> Margin:
        return self._replaced(components=[c._adapted(x, weights, bounds) for c in self.components])

    def _likelihood(self, x: Array, weights: Array | None) -> MarginLikelihood:
        return _MixtureLikelihood(self, x, weights)

    def _part_limits(self, margin: Margin, x: Array) -> dict[str, tuple[float, float]]:
        return margin._search(x) | margin._component_limits(x)

    def _start(self, x: Array, weights: Array | None) -> Sequence[float]:
        """Each component's own start, on its share of the rows in a mixture of normals."""
        sample, count = thinned(x, weights, _SAMPLE), len(self.components)
        y = sample
        if self.domain[0] >= 0:  # A scale on which the humps are roughly normal.
            y = np.sqrt(sample + 0.375) if self._is_discrete else np.log(sample)
        shares = memberships(y, count, resolution(y)) + 1e-9
        is_uniform = all(c == self.components[0] for c in self.components) and self.weights is None
        # The humps come in rising order. Unlike components may fit them better in another.
        orders = list(itertools.permutations(range(count))) if count <= 3 else [range(count)]
        starts = [
            self._start_from(sample, shares[list(o)]) for o in orders[: 1 if is_uniform else 6]
        ]
        if len(starts) == 1:
            return starts[0]
        return max(starts, key=lambda at: np.fmax(self._log_density(sample, *at), -1e3).sum())

    def _start_from(self, sample: Array, shares: Array) -> list[float]:
        values: list[float] = []
        for component, rows, share in zip(self.components, self._rows_of(sample), shares):
            if not rows.any():
                raise ValueError(f"no value lies in the range of the component {component._title}.")
            values += component._start(sample[rows], share[rows] / share[rows].max())
        return [*values, *(shares.mean(axis=1) if self.weights is None else self.weights)[1:]]

    def _sums(self, x: Array, weights: Array | None, *values: Value) -> tuple[float, Array, Array]:
        families = set(map(type, self.components))
        if families == {Normal}:
            return normal_sums(x, weights, values)
        if families != {LogNormal}:
            return super()._sums(x, weights, *values)
        log_x = np.log(x)
        value, gradient, hessian = normal_sums(log_x, weights, values)
        return value - total(log_x, weights), gradient, hessian

    def _quantile(self, U: Uniforms, *values: Value) -> Array:
        is_tabulated = U.shape[0] > 1000 and is_constant(values)
        if self._is_discrete:
            return count_quantile(self, U, values, self._mean(*values))
        if is_tabulated:  # Exact quantiles on a grid bracket the rest, and start them well.
            logits = np.linspace(U.logit.min() - 1e-6, U.logit.max() + 1e-6, 500)
            grid = self._quantile(Uniforms.from_logit(logits), *values)
            above = np.clip(np.searchsorted(logits, U.logit), 1, len(grid) - 1)
            x, low, high = np.interp(U.logit, logits, grid), grid[above - 1], grid[above]
        else:  # A mixture's quantile lies between its components'.
            own = np.array([m._inverse_anywhere(U, own) for m, own, _ in self._split(values)])
            low, high = np.nan_to_num([own.min(axis=0), own.max(axis=0)])
            x = _middle(low, high)
        return self._solve(U.logit, x, low, high, values)

    def _solve(
        self, target: Array, x: Array, low: Array, high: Array, values: Sequence[Value]
    ) -> Array:
        """Newton's method on the logit, with bisection where it leaves the bracket or stalls."""
        rows = low < high
        for step in range(200):
            if not rows.any():
                break
            y, own = x[rows], at(values, rows)
            U = self._uniforms(y, *own)
            miss = U.logit - target[rows]
            a, b = np.where(miss < 0, y, low[rows]), np.where(miss < 0, high[rows], y)
            newton = y - miss * np.exp(U.log_u + U.log_v - self._log_density(y, *own))
            is_inside, middle = (a <= newton) & (newton <= b), _middle(a, b)
            is_done = (
                (np.abs(miss) < 1e-8) & is_inside | (newton == y) | ~((a < middle) & (middle < b))
            )
            takes_newton = is_inside & (is_done | (step < 8) | (step % 2 == 1))
            x[rows], low[rows], high[rows] = np.where(takes_newton, newton, middle), a, b
            rows[rows] = ~is_done
        return x

    def _advice(self, name: str, end: str) -> str:
        return (
            "A component has shrunk onto tied or lone values, has vanished, or has reached a limit "
            "of its family. Use fewer components, or 'empirical' for a column with heaps of ties."
        )


def _middle(low: Array, high: Array) -> Array:
    """The geometric mean of ends that differ by orders of magnitude, and otherwise the mean."""
    is_wide = (np.sign(low) == np.sign(high)) & (
        np.abs(high / 2 - low / 2) > np.minimum(abs(low), abs(high))
    )
    return np.where(
        is_wide, np.sign(low) * np.sqrt(abs(low)) * np.sqrt(abs(high)), low / 2 + high / 2
    )


class _MixtureLikelihood(RowMarginLikelihood):
    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        optimum = super().maximize(start, max_iter, tol)
        # The floors leave a maximum. A family without one can still collapse on a value.
        peak = self.log_density(optimum.x).max() if len(optimum.x) else -math.inf
        optimum.regularised = not self.family._is_discrete and bool(
            peak + np.log(np.diff(np.unique(self.x)).min(initial=math.inf)) > math.log(100)
        )
        return optimum
