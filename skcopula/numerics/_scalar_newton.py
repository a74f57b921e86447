"""Newton's method in one variable, on plain floats, for as long as full steps succeed.

At a thousand rows the general search spends a third of its time on its own small arrays.
"""

from __future__ import annotations

import math

import numpy as np

from ._newton import Objective, Optimum, Region, maximize

_SHORT = 1e-6  # The most that an unconfirmed step may gain, per row.
_INSIDE = 1e-6  # The most that its error may cost, as a share of the tolerance.


def maximize_scalar(
    objective: Objective,
    start: float,
    box: tuple[float, float],
    size: float,
    max_iter: int,
    tol: float,
    pole: float = math.inf,
) -> Optimum:
    """`maximize` in one variable: full steps while they succeed, and then the general search."""
    optimum = maximize_concave(objective, start, box, size, max_iter, tol, pole)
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
    pole: float = math.inf,
) -> Optimum:
    """Maximise with the stopping rule of `maximize`.

    Where the objective is not concave, or a step does not raise it, the best point so far comes
    back as not converged, for `maximize` to go on from. The first step takes the slope to be
    a + b / (x - `pole`); later ones learn its shape from the last two points.
    """
    lower, upper = box
    x = trial = min(max(start, lower), upper)
    value, slope, curvature, steps = -math.inf, 0.0, 0.0, 0
    with np.errstate(all="ignore"):
        for n_iter in range(1, max_iter + 1):
            height, gradient, hessian = objective(np.array([trial]))
            rise, bend, moved = gradient.item(), hessian.item(), trial - x
            if not (height > value and math.isfinite(height + rise + bend)):
                break
            third, drift = 2 * bend / (pole - trial), 0.0
            if moved:
                # In the cubic through the last two slopes, the third derivative has drifted from
                # its mean over the step. That drift also measures the error of the next step.
                drift = (6 * (slope - rise) / moved + 3 * (curvature + bend)) / moved
                third = (bend - curvature) / moved + drift
            x, value, slope, curvature, steps = trial, height, rise, bend, n_iter - 1
            if (x == lower and slope < 0) or (x == upper and slope > 0):
                return Optimum(np.array([x]), value, np.array([True]), n_iter)
            if curvature >= 0:
                break
            step = -slope / curvature
            if slope * step <= tol * size:
                if lower <= x + step <= upper and abs(step) <= 1e-3 * (1 + abs(x)):
                    x, value = x + step, value + slope * step / 2
                return Optimum(np.array([x]), value, np.array([False]), n_iter)
            correction = third * step / (2 * curvature)  # Halley's.
            step /= 1 + correction if -0.3 < correction < (0.3 if moved else 3) else 1
            # A short step whose error is far inside the tolerance needs no pass to confirm it.
            error = drift * step * step / (2 * curvature)
            if (
                abs(step) < abs(moved) / 20
                and slope * step < _SHORT * size
                and -curvature * error * error < _INSIDE * tol * size
                and lower < x + step < upper
            ):
                value += step * (slope + step * (curvature / 2 + step * third / 6))
                return Optimum(np.array([x + step]), value, np.array([False]), n_iter)
            trial = min(max(x + step, lower), upper)
    return Optimum(np.array([x]), value, np.array([False]), steps, converged=False)
