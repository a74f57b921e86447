"""Newton's method for a maximum inside a box, with optional linear constraints."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls

from ._arrays import Array

Objective = Callable[[Array], tuple[float, Array, Array]]
"""Gives the value, gradient and Hessian at a point; a value of -inf or NaN means infeasible."""

MAX_ITER = 200
TOL = 1e-10


class Region(NamedTuple):
    """The points with lower <= x <= upper and normals @ x <= limits."""

    lower: Array
    upper: Array
    normals: Array | None = None
    limits: Array | None = None


@dataclass
class Optimum:
    """Where a search ended.

    Attributes
    ----------
    x, value : the point, and the objective there.
    at_bound : which coordinates are on a boundary. An active linear constraint marks the last of
        its coordinates that is not already marked.
    basis : the directions left free, if they are not simply the other coordinates.
    regularised : the objective has no maximum, and `x` is a stand-in.
    """

    x: Array
    value: float
    at_bound: Array
    n_iter: int = 0
    converged: bool = True
    basis: Array | None = None
    regularised: bool = False

    def free_directions(self) -> Array:
        """Columns that span the directions left free."""
        return np.eye(len(self.x))[:, ~self.at_bound] if self.basis is None else self.basis


class InfeasibleStartError(ValueError):
    """The objective is not finite at the starting point."""


def maximize(
    objective: Objective,
    start: Array,
    region: Region,
    size: float,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> Optimum:
    """Maximise a sum of `size` terms by Newton steps, shortened until the sum does not fall.

    The search ends when the gain that the next step promises, per term, is below `tol`. That
    rule does not depend on the units of `x`. The last step is taken without a further pass over
    the data, which leaves an error of about `tol` in `x`.
    """
    with np.errstate(all="ignore"):  # Trial points may overflow; they are then refused.
        x = np.minimum(np.maximum(start, region.lower), region.upper)
        value, gradient, hessian = objective(x)
        if not is_finite(value, gradient, hessian):
            raise InfeasibleStartError("the log-likelihood is not finite at the starting values")
        for n_iter in range(1, max_iter + 1):
            step, at_bound, basis = _direction(x, gradient, hessian, region)
            gain = float(gradient @ step)
            length = longest_step(x, step, region)
            if gain <= tol * size:
                on_bound = (x <= region.lower) | (x >= region.upper)
                if (on_bound & ~at_bound).any():  # The objective is flat there: no multiplier.
                    basis = _free_basis(on_bound, _touching_normals(x, region))
                    basis = basis if basis[on_bound].any() else None
                    return Optimum(x, value, on_bound, n_iter, True, basis)
                if length == 1 and (np.abs(step) <= 1e-3 * (1 + np.abs(x))).all():
                    x, value = x + step, value + gain / 2
                return Optimum(x, value, at_bound, n_iter, True, basis)
            rounding = 1e-14 * (abs(value) + size)
            # At a bound, a far outlier's term can behave like log(distance + 1e-100). The Newton
            # step is then about 1e-100 long and would be lost in rounding, so lengthen it.
            if (stuck := (x + step == x) & (step != 0)).any():
                stuck &= (x <= region.lower) | (x >= region.upper)
                step[stuck] = 1e-8 * np.sign(step[stuck]) * (1 + np.abs(x[stuck]))
            for _ in range(60):
                trial = advance(x, step, length, region)
                result = objective(trial)
                shortfall = value + length * gain - result[0] if is_finite(*result) else math.inf
                if shortfall <= (1 - 1e-4) * length * gain + rounding:
                    break
                # The peak of the parabola through both ends, kept within a tenth to a half.
                length *= min(0.5, max(0.1, length * gain / (2 * shortfall)))
            if not (is_finite(*result) and result[0] >= value - rounding) or (
                result[0] <= value and length < 1e-3 and longest_step(x, step, region) > length
            ):
                # No step helps. Within a hundredth of a standard error that is only rounding.
                return Optimum(x, value, at_bound, n_iter, gain < 1e-4, basis)
            x, (value, gradient, hessian) = trial, result
        _, at_bound, basis = _direction(x, gradient, hessian, region)
        return Optimum(x, value, at_bound, max_iter, False, basis)


def one_step(objective: Objective, start: Array, region: Region) -> Optimum:
    """Take one Newton step, halved until it is feasible and does not lower the objective.

    Halving alone would let one coordinate near its bound keep all the others from moving. So if
    the step leaves the region, the constrained maximum of the same quadratic is tried as well.
    """
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(start)
        if not is_finite(value, gradient, hessian):
            raise InfeasibleStartError("the log-likelihood is not finite at the starting values")

        def halved(end: Array, longest: float) -> tuple[Array, float]:
            for length in 0.5 ** np.arange(60):
                if length <= longest:
                    trial = end if length == 1 else start + length * (end - start)
                    trial = np.clip(trial, region.lower, region.upper)
                    result = objective(trial)
                    if is_finite(*result) and result[0] >= value:
                        return trial, result[0]
            return start, value

        step = _direction(start, gradient, hessian, region)[0]
        longest = longest_step(start, step, region)
        ends = [halved(start + step, longest)]
        if longest < 1:
            ends.append(halved(constrained_step(start, gradient, hessian, region), 1.0))
        x, best = max(ends, key=lambda end: end[1])
        at_bound = (x <= region.lower) | (x >= region.upper)
        basis = _free_basis(at_bound, _touching_normals(x, region))
        return Optimum(x, best, at_bound, 1, True, basis if basis[at_bound].any() else None)


def constrained_step(start: Array, gradient: Array, hessian: Array, region: Region) -> Array:
    """Where the quadratic with these derivatives at `start` is highest within the region."""
    x = start
    for _ in range(2 * len(start) + 1):
        step = _direction(x, gradient + hessian @ (x - start), hessian, region)[0]
        length = longest_step(x, step, region)
        x = advance(x, step, length, region)
        if length == 1:
            break
    return x


def _touching_normals(x: Array, region: Region) -> Array:
    """The normals of the linear constraints that x lies on."""
    if region.normals is None or region.limits is None:
        return np.empty((0, len(x)))
    return region.normals[region.normals @ x >= region.limits - 1e-12]


def is_finite(value: float, gradient: Array, hessian: Array) -> bool:
    return math.isfinite(value) and math.isfinite(gradient.sum() + hessian.sum())


def ascent(gradient: Array, hessian: Array) -> Array:
    """The Newton step, with any upward or flat curvature turned downward."""
    if len(gradient) <= 1:
        return gradient / (np.abs(hessian.diagonal()) + 1e-300)
    _, step, failed = dposv(-hessian, gradient)
    if not failed:
        return step
    root = _inverse_root(hessian)
    return root.T @ (root @ gradient)


def _inverse_root(hessian: Array) -> Array:
    """R with R'R the inverse of -hessian, after its scaled eigenvalues are made positive."""
    scale = np.sqrt(np.abs(hessian.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    return vectors.T / scale / np.sqrt(np.maximum(np.abs(values), 1e-10))[:, None]


def _direction(
    x: Array, gradient: Array, hessian: Array, region: Region
) -> tuple[Array, Array, Array | None]:
    """The Newton step inside the region, the coordinates on active bounds, and the free basis."""
    at_lower, at_upper = x <= region.lower, x >= region.upper
    at_bound = at_lower | at_upper
    touching = _touching_normals(x, region)
    if not len(touching) and not at_bound.any():
        return ascent(gradient, hessian), at_bound, None

    # The constraints that bind are those with a positive multiplier in the dual problem.
    bounded = np.concatenate([np.flatnonzero(at_lower), np.flatnonzero(at_upper)])
    constraints = np.vstack([-np.eye(len(x))[at_lower], np.eye(len(x))[at_upper], touching])
    root = _inverse_root(hessian)
    whitened_normals, target = root @ constraints.T, root @ gradient
    whitened_normals /= np.linalg.norm(whitened_normals, axis=0)
    multipliers = nnls(whitened_normals, target, maxiter=100 * len(constraints))[0]
    at_bound = at_lower & at_upper
    at_bound[bounded[multipliers[: len(bounded)] > 0]] = True
    basis = _free_basis(at_bound, touching[multipliers[len(bounded) :] > 0])
    step = basis @ ascent(basis.T @ gradient, basis.T @ hessian @ basis)
    if (constraints @ step > 1e-12 * (np.abs(constraints) @ np.abs(step))).any():
        step = basis @ (root.T @ (target - whitened_normals @ multipliers))[~at_bound]
    return step, at_bound, basis if basis[at_bound].any() else None


def _free_basis(at_bound: Array, normals: Array) -> Array:
    """Directions that keep x[at_bound] and normals @ x fixed. Each normal adds to `at_bound`."""
    basis = np.eye(len(at_bound))
    basis[:, at_bound] = 0
    for normal in normals:
        rates = normal @ basis
        if rates.any():
            pivot = np.flatnonzero(rates)[-1]
            basis -= np.outer(basis[:, pivot], rates / rates[pivot])
            at_bound[pivot] = True
    return basis[:, ~at_bound]


def longest_step(x: Array, step: Array, region: Region) -> float:
    """The share of the step, at most 1, that reaches the first inactive constraint."""
    end, length = x + step, 1.0
    if ((end < region.lower) | (end > region.upper)).any():
        shares = (np.where(step > 0, region.upper, region.lower) - x) / step
        length = float(shares[shares > 0].min(initial=1.0))
    if region.normals is not None:
        slack, rates = region.limits - region.normals @ x, region.normals @ step
        length = float((slack / rates)[(rates > 0) & (slack > 1e-12)].min(initial=length))
    return length


def advance(x: Array, step: Array, length: float, region: Region) -> Array:
    """Move along the step; a coordinate that reaches its bound lands exactly on it."""
    # The slight overshoot makes the clip, not rounding, decide a coordinate that hits a bound.
    moved = x + (length if length == 1 else length * (1 + 1e-13)) * step
    return np.minimum(np.maximum(moved, region.lower), region.upper)
