"""Newton's method in one variable, on plain floats, for as long as full steps succeed.

At a thousand rows the general search spends a third of its time on its own small arrays.
"""

from __future__ import annotations

import math

import numpy as np

from ._newton import Objective, Optimum, Region, maximize


def maximize_scalar(
    objective: Objective,
    start: float,
    box: tuple[float, float],
    size: float,
    max_iter: int,
    tol: float,
) -> Optimum:
    """`maximize` in one variable: full steps while they succeed, and then the general search."""
    optimum = maximize_concave(objective, start, box, size, max_iter, tol)
    if not optimum.converged:
        spent, region = optimum.n_iter, Region(np.array(box[:1]), np.array(box[1:]))
        optimum = maximize(objective, optimum.x, region, size, max_iter - spent, tol)
        optimum.n_iter += spent
    return optimum


def maximize_concave(
    objective: Objective,
    start: float,
    box: tuple[float, float],
    size: float,
    max_iter: int,
    tol: float,
) -> Optimum:
    """Maximise with the stopping rule of `maximize`.

    Where the objective is not concave, or a step does not raise it, the best point so far comes
    back as not converged, for `maximize` to go on from.
    """
    lower, upper = box
    x = trial = min(max(start, lower), upper)
    value, curvature, steps = -math.inf, 0.0, 0
    with np.errstate(all="ignore"):
        for n_iter in range(1, max_iter + 1):
            height, gradient, hessian = objective(np.array([trial]))
            slope, bend = gradient.item(), hessian.item()
            if not (height > value and math.isfinite(height + slope + bend)):
                break
            third = (bend - curvature) / (trial - x) if trial != x else 0.0
            x, value, curvature, steps = trial, height, bend, n_iter - 1
            if (x == lower and slope < 0) or (x == upper and slope > 0):
                return Optimum(np.array([x]), value, np.array([True]), n_iter)
            if curvature >= 0:
                break
            step = -slope / curvature
            if slope * step <= tol * size:
                if lower <= x + step <= upper and abs(step) <= 1e-3 * (1 + abs(x)):
                    x, value = x + step, value + slope * step / 2
                return Optimum(np.array([x]), value, np.array([False]), n_iter)
            # Halley's correction, from the last two curvatures, often saves a pass over the data.
            correction = third * step / (2 * curvature)
            step /= 1 + correction if abs(correction) < 0.25 else 1
            trial = min(max(x + step, lower), upper)
    return Optimum(np.array([x]), value, np.array([False]), steps, converged=False)
