"""A fixed-point iteration made monotone by halving, and fast by extrapolation."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..numerics._arrays import Array

_MEMORY = 12  # The points that Anderson's method combines.
_NEAR = 1e-2  # The residual below which the iteration is close enough to linear for that.


class State(NamedTuple):
    """A point, its loss, and the fixed-point update from it, which must point downhill.

    `residual` is the length of that update, in units that do not depend on the conditioning.
    `collapsed` marks a point from which the loss only falls towards a singular matrix.
    """

    x: Array
    loss: float
    update: Array
    residual: float
    collapsed: bool = False


class Run(NamedTuple):
    """Where a descent ended, why, and the loss before and after each of its iterations."""

    x: Array
    status: Literal["converged", "unfinished", "collapsed", "known"]
    losses: list[float]

    @property
    def loss(self) -> float:
        return self.losses[-1]

    @property
    def n_iter(self) -> int:
        return len(self.losses) - 1


Evaluate = Callable[[Array], State | None]
"""Gives the state at a point, or None if the point is infeasible."""


def descend(
    evaluate: Evaluate,
    start: Array,
    max_iter: int,
    tol: float,
    is_known: Callable[[Array], bool] | None = None,
) -> Run:
    """Iterate until the update is shorter than `tol`. The loss never rises beyond rounding.

    An iteration is one update followed by the extrapolation of Varadhan and Roland (2008), or
    by that of Anderson (1965) in a run that is slow to finish. A run that comes to where
    `is_known` holds is not followed further.
    """
    with np.errstate(all="ignore"):  # Trial points may overflow; they are then refused.
        state = evaluate(start)
        if state is None:
            return Run(start, "collapsed", [np.inf])
        losses, max_step = [state.loss], 4.0
        recent: deque[State] = deque(maxlen=_MEMORY)
        for _ in range(max_iter):
            stepped, length = _step(evaluate, state)
            if stepped is None:  # The gain is below rounding, or the matrix is nearly singular.
                losses.append(state.loss)
                return Run(state.x, "converged" if state.residual < 1e-3 else "collapsed", losses)
            recent += state, stepped
            is_slow = tol < stepped.residual < _NEAR and len(recent) == _MEMORY
            if is_slow and (mixed := _anderson(evaluate, recent)) is not None:
                stepped = mixed
            elif stepped.residual > tol:
                stepped, max_step = _squarem(evaluate, state, stepped, length, max_step)
            state = stepped
            losses.append(state.loss)
            if state.collapsed:
                return Run(state.x, "collapsed", losses)
            if state.residual <= tol:
                return Run(state.x, "converged", losses)
            if is_known is not None and is_known(state.x):
                return Run(state.x, "known", losses)
        return Run(state.x, "unfinished", losses)


def _is_no_worse(trial: State | None, state: State) -> bool:
    return trial is not None and trial.loss <= state.loss + 1e-14 * (1 + abs(state.loss))


def _step(evaluate: Evaluate, state: State) -> tuple[State | None, float]:
    """The update, halved until it is feasible and the loss does not rise; and the share taken."""
    length, change = 1.0, state.update - state.x
    while length * max(state.residual, 1e-8) > 1e-9:
        trial = evaluate(state.x + length * change)
        if _is_no_worse(trial, state):
            return trial, length
        length /= 2
    return None, length


def _squarem(
    evaluate: Evaluate, before: State, after: State, length: float, max_step: float
) -> tuple[State, float]:
    """The SQUAREM step from the first and second differences of the iterates, if no worse.

    `max_step` caps its length, and grows only with success, so that a run stays in its own basin.
    """
    first = after.x - before.x
    second = length * (after.update - after.x) - first
    step = min(float(np.sqrt(np.vdot(first, first) / (np.vdot(second, second) + 1e-300))), max_step)
    trial = evaluate(before.x + 2 * step * first + step**2 * second)
    if trial is not None and _is_no_worse(trial, after):
        return trial, 2 * max_step if step == max_step else max_step
    return after, max(1.0, step / 2)


def _anderson(evaluate: Evaluate, recent: Sequence[State]) -> State | None:
    """Anderson acceleration: the combination of recent updates with the least residual.

    Unlike SQUAREM's one step length, it helps where several directions converge slowly.
    """
    last = recent[-1]
    updates = np.array([state.update.ravel() for state in recent])
    steps = updates - [state.x.ravel() for state in recent]
    shares = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=1e-8)[0]
    trial = evaluate(last.update + (shares @ (updates[:-1] - updates[-1])).reshape(last.x.shape))
    return trial if _is_no_worse(trial, last) else None
