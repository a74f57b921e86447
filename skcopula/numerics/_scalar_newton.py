"""Newton's method in one variable, on plain floats, for as long as full steps succeed.

At a thousand rows the general search spends a third of its time on its own small arrays.
"""

from __future__ import annotations

import math

import numpy as np

from ._newton import Objective, Optimum, Region, maximize

_MAX_UNCONFIRMED_GAIN = 1e-6  # The most that an unconfirmed step may gain, per row.
_MAX_UNCONFIRMED_ERROR = 1e-6  # The most that its error may cost, as a share of the tolerance.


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
    back as not converged, for `maximize` to go on from. The first step takes the score to be
    a + b / (x - `pole`); later ones learn its shape from the last two points.
    """
    lower, upper = box
    x = trial = min(max(start, lower), upper)
    value, score, curvature, steps = -math.inf, 0.0, 0.0, 0
    with np.errstate(all="ignore"):
        for n_iter in range(1, max_iter + 1):
            new_value, gradient, hessian = objective(np.array([trial]))
            new_score, new_curvature, last_step = gradient.item(), hessian.item(), trial - x
            if not (new_value > value and math.isfinite(new_value + new_score + new_curvature)):
                break
            third, third_correction = 2 * new_curvature / (pole - trial), 0.0
            if last_step:
                # Fit a cubic to the last two scores and curvatures. Its third derivative here,
                # less the mean over the last step, also measures the error of the next step.
                third_correction = (
                    6 * (score - new_score) / last_step + 3 * (curvature + new_curvature)
                ) / last_step
                third = (new_curvature - curvature) / last_step + third_correction
            x, value, score, curvature = trial, new_value, new_score, new_curvature
            steps = n_iter - 1
            if (x == lower and score < 0) or (x == upper and score > 0):
                return Optimum(np.array([x]), value, np.array([True]), n_iter)
            if curvature >= 0:
                break
            step = -score / curvature
            if score * step <= tol * size:
                if x in box:
                    return Optimum(np.array([x]), value, np.array([True]), n_iter)
                if lower <= x + step <= upper and abs(step) <= 1e-3 * (1 + abs(x)):
                    x, value = x + step, value + score * step / 2
                return Optimum(np.array([x]), value, np.array([False]), n_iter)
            correction = third * step / (2 * curvature)  # Halley's.
            step /= 1 + correction if -0.3 < correction < (0.3 if last_step else 3) else 1
            # A short step whose error is far inside the tolerance needs no pass to confirm it.
            error = third_correction * step * step / (2 * curvature)
            if (
                abs(step) < abs(last_step) / 20
                and score * step < _MAX_UNCONFIRMED_GAIN * size
                and -curvature * error * error < _MAX_UNCONFIRMED_ERROR * tol * size
                and lower < x + step < upper
            ):
                value += step * (score + step * (curvature / 2 + step * third / 6))
                return Optimum(np.array([x + step]), value, np.array([False]), n_iter)
            trial = min(max(x + step, lower), upper)
    return Optimum(np.array([x]), value, np.array([False]), steps, converged=False)
