"""Maximum likelihood for a family of which little is known: shapes, a location and a scale.

Such a fit can go wrong in three ways, and each is looked for: an end of the support runs into the
data, a shape runs off to a limit of the family, or the density has a kink.
"""

from __future__ import annotations

import contextlib
import math
from functools import cached_property

import numpy as np
from scipy import optimize

from .._families._differences import row_differences, row_gradient
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Value, total, weighted
from ..numerics._newton import MAX_ITER, TOL, InfeasibleStartError, Optimum, Region, maximize
from . import _defaults
from ._likelihood import RowMarginLikelihood
from ._statistics import quantiles, touching_gap

_STEPS_PER_ROUND = 5  # Newton steps between two checks of the ends of the support.
_MOST_STEPS = 60  # From a fitted start, only a search that runs off needs more.
_LIMIT = 1e6  # A shape beyond this stands for a limit of the family.


class ScipyLikelihood(RowMarginLikelihood):
    """The likelihood of a family whose last two parameters are a location and a scale."""

    def start(self) -> Array:
        with np.errstate(all="ignore"):
            for rule in (type(self.family)._start, _defaults.start):
                values = rule(self.family, self.x, self.weights)
                t = np.clip(self.free.working(values), *self.region[:2])
                t = self._with_ends_fixed(t, self._active_ends(t))
                if math.isfinite(self._value(t)):
                    break
        return t

    def objective(self, t: Array) -> tuple[float, Array, Array]:
        if not math.isfinite(self._value(t)):  # Spares the differences at a point that is refused.
            return -math.inf, np.zeros(len(t)), np.zeros((len(t), len(t)))
        rows = row_differences(self._free_log_density, self.parameters, list(self.natural(t)))
        value, gradient, hessian = (total(part, self.weights) for part in rows)
        if self.has_kink:  # The curvature is all at one point, so take its expectation.
            hessian = -weighted(rows[1], self.weights) @ rows[1].T
        return float(value), gradient, hessian

    def scores(self, t: Array) -> Array:
        rows = row_gradient(self._free_log_density, self.parameters, list(self.natural(t)))
        return np.reshape(rows, (len(t), self.n_rows))

    def logit_jacobian(self, t: Array, U: Uniforms) -> Array:
        def logits(*free: float) -> Array:
            return self.family._uniforms(self.x, *self.free.fill(free)).logit

        rows = row_gradient(logits, self.parameters, list(self.natural(t)))
        return np.reshape(rows, (len(t), self.n_rows))

    def maximize(
        self, start: Array | None = None, max_iter: int = MAX_ITER, tol: float = TOL
    ) -> Optimum:
        if not len(self.parameters):
            return super().maximize()
        with np.errstate(all="ignore"):
            t = self.start() if start is None else start
            if not math.isfinite(self._value(t)):
                raise InfeasibleStartError("no starting values give every row a positive density")
            self.has_kink = self._finds_kink(t)
            optimum = self._maximize_with_ends(t, min(max_iter, _MOST_STEPS), tol)
            optimum.regularised = optimum.regularised or self._has_collapsed(optimum.x)
            return optimum

    def _maximize_with_ends(self, t: Array, max_iter: int, tol: float) -> Optimum:
        """Newton steps, with an active set: an end of the support that reaches the data stays."""
        ends, n_iter, released = self._active_ends(t), 0, False
        while True:
            found = self._newton_round(
                self._with_ends_fixed(t, ends), ends, min(_STEPS_PER_ROUND, max_iter - n_iter), tol
            )
            if found.n_iter == _STEPS_PER_ROUND and abs(found.value - self._value(t)) < 1e-5:
                found.converged = True  # The differences resolve no more.
            t, found.n_iter = found.x, n_iter + found.n_iter
            is_stuck, n_iter = found.n_iter - n_iter < _STEPS_PER_ROUND, found.n_iter
            active = sorted({*ends, *self._active_ends(t)})
            if active != ends and self._tied_parameters(active) != self._tied_parameters(ends):
                ends = active
            elif found.converged or is_stuck:
                kept = [end for end in ends if released or self._is_binding(t, ends, end)]
                if kept == ends:
                    break
                ends, released = kept, True
            if n_iter >= max_iter:
                break
        if active:
            return self._with_active_ends(found, active)
        was_cut_short = not (found.converged or is_stuck) and n_iter < _MOST_STEPS
        return found if was_cut_short else self._fix_unidentified_shapes(found, tol)

    def _newton_round(
        self, t: Array, ends: list[int], max_iter: int, tol: float, fixed: Array | None = None
    ) -> Optimum:
        """A few steps in the parameters that are neither `fixed` nor tied to these ends."""
        moving = np.ones(len(t), bool) if fixed is None else ~fixed
        moving[self._tied_parameters(ends)] = False
        parameters = [p for p, moves in zip(self.parameters, moving) if moves]
        region = Region(self.region.lower[moving], self.region.upper[moving])

        def whole(part: Array) -> Array:
            point = t.copy()
            point[moving] = part
            return self._with_ends_fixed(point, ends)

        def log_density(*free: float) -> Array:
            working = [p.coordinate.working(v) for p, v in zip(parameters, free)]
            return self.log_density(whole(np.array(working)))

        def objective(part: Array) -> tuple[float, Array, Array]:
            if moving.all():
                return self.objective(part)
            values = [p.coordinate.value(x) for p, x in zip(parameters, part)]
            rows = row_differences(log_density, parameters, values)
            return total(rows[0], self.weights), *(total(r, self.weights) for r in rows[1:])

        found = Optimum(t[moving], self._value(t), np.zeros(moving.sum(), bool), 1, not parameters)
        if parameters and self.has_kink and moving.all():
            found = self._simplex(t)
        elif parameters:
            with contextlib.suppress(InfeasibleStartError):
                found = maximize(objective, t[moving], region, self.size, max_iter, tol)
        at_bound = ~moving
        at_bound[moving] = found.at_bound
        x = whole(found.x)
        return Optimum(x, self._value(x), at_bound, found.n_iter, found.converged)

    def _simplex(self, t: Array) -> Optimum:
        """A search without derivatives, in units of about one standard error."""
        errors = 1 / np.sqrt(total(np.square(self.scores(t)), self.weights))
        errors = np.where(np.isfinite(errors), errors, 0.0)
        found = optimize.minimize(
            lambda step: -self._value(np.clip(t + errors * step, *self.region[:2])),
            np.zeros(len(t)),
            method="Nelder-Mead",
            options={"initial_simplex": np.eye(len(t) + 1, len(t), -1), "fatol": 1e-8},
        )
        x = np.clip(t + errors * found.x, *self.region[:2])
        at_bound = (x <= self.region.lower) | (x >= self.region.upper)
        return Optimum(x, -found.fun, at_bound, 1, bool(found.success))

    def _with_active_ends(self, optimum: Optimum, ends: list[int]) -> Optimum:
        """The result with these ends fixed at the data. A pole at one of them leaves no maximum."""
        t, values = optimum.x, self.free.values(optimum.x)
        at_bound, tied = optimum.at_bound.copy(), self._tied_parameters(ends)
        at_bound[tied or slice(None)] = True
        support, extremes = self.family._support(*values), (self.x.min(), self.x.max())
        for end in ends:
            near = support[end] + (extremes[end] - support[end]) * np.array([0.1, 1.0])
            nearer, farther = self.family._log_density(near, *values)
            if nearer > farther + 0.05:
                return Optimum(t, optimum.value, at_bound, optimum.n_iter, regularised=True)
        steps = np.diag(1e-5 * (1 + np.abs(t)))[~at_bound]
        moves = [
            (self._with_ends_fixed(t + s, ends) - self._with_ends_fixed(t - s, ends)) / s.sum()
            for s in steps
        ]
        basis = np.reshape(moves, (len(steps), len(t))).T / 2
        return Optimum(t, optimum.value, at_bound, optimum.n_iter, optimum.converged, basis)

    def _fix_unidentified_shapes(self, optimum: Optimum, tol: float) -> Optimum:
        """Fix any shape that the likelihood does not identify, and fit the rest."""
        t, at_bound = optimum.x, optimum.at_bound.copy()
        is_shape = np.array(self.free.positions) < len(self.family.parameters) - 2
        scores = self.scores(t)
        if not np.isfinite(scores).all():  # A row sits on a pole of the density.
            return Optimum(t, optimum.value, at_bound, optimum.n_iter, regularised=True)
        # Along a ridge the Hessian by differences is noise; the scores' products are not.
        gradient = total(scores, self.weights)
        information = weighted(scores, self.weights) @ scores.T
        at_bound |= is_shape & (np.abs(self.natural(t)) > _LIMIT)
        while (is_shape & ~at_bound).any():
            free = np.flatnonzero(~at_bound)
            units = np.sqrt(information.diagonal()[free]) + 1e-300
            values, vectors = np.linalg.eigh(
                information[np.ix_(free, free)] / units / units[:, None]
            )
            root = vectors / np.sqrt(np.maximum(values, 1e-16)) / units[:, None]
            # What is left to go, and a single row's standard error, in the shapes' coordinates.
            step = np.abs(root @ (root.T @ gradient[free])) * is_shape[free]
            error = np.sqrt(self.size * np.square(root).sum(axis=1)) * is_shape[free]
            if values[0] > 1e-8 and error.max() < 1e3 and (self.has_kink or step.max() < 0.1):
                break
            at_bound[free[error.argmax()]] = True
        if (at_bound == optimum.at_bound).all():
            return optimum
        rest = self._newton_round(t, [], 2 * _STEPS_PER_ROUND, tol, at_bound)
        rest.n_iter += optimum.n_iter
        return rest

    def _has_collapsed(self, t: Array) -> bool:
        """Whether the density at some value is far higher than the spacing of the data resolves."""
        distinct, index = np.unique(self.x, return_inverse=True)
        if len(distinct) == 1:
            return "scale" in [p.name for p in self.parameters]
        gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
        spacing = np.minimum(gaps[1:], gaps[:-1])[index]
        return bool((self.log_density(t) + np.log(spacing)).max() > math.log(1e3))

    def _finds_kink(self, t: Array) -> bool:
        """Whether the slope of the log-density jumps somewhere in the body of the data."""
        lower, upper = quantiles(self.x, self.weights, [0.05, 0.95])
        *shapes, loc, scale = self.free.values(t)
        grid = np.linspace((lower - loc) / scale, (upper - loc) / scale, 1001)
        curvatures = np.abs(np.diff(self.family._log_density(grid, *shapes, 0.0, 1.0), 2))
        return bool((curvatures[4:-4] > 20 * (curvatures[:-8] + curvatures[8:]) + 1e-7).any())

    def _active_ends(self, t: Array) -> list[int]:
        """The ends of the support, 0 for the lower, that have reached the data or lie within."""
        lower, upper = self.family._support(*self.free.values(t))
        distances = self.x.min() - lower, upper - self.x.max()
        return [end for end in (0, 1) if distances[end] < 1.1 * self._gaps[end]]

    @cached_property
    def _gaps(self) -> list[float]:
        """How far from the data each end is held, judged by the few values beside it."""
        distinct = np.unique(self.x)
        edges = distinct[:5], distinct[-5:]
        counts = [total((self.x >= e[0]) & (self.x <= e[-1]), self.weights) for e in edges]
        return [touching_gap(edge, count) for edge, count in zip(edges, counts)]

    def _tied_parameters(self, ends: list[int]) -> list[int]:
        """The positions in t of the parameters that keep these ends in place."""
        count = len(self.family.parameters)
        return [k for k, a in enumerate(self.free.positions) if a >= count - 2][: len(ends)]

    def _with_ends_fixed(self, t: Array, ends: list[int], widened: int | None = None) -> Array:
        """t, with the location or the scale or both set so that these ends lie beside the data."""
        names = [self.parameters[k].name for k in self._tied_parameters(ends)]
        if not names:
            return t
        *shapes, loc, scale = self.free.values(t)
        standard = self.family._support(*shapes, 0.0, 1.0)
        gaps = [gap * (3 if end == widened else 1) for end, gap in enumerate(self._gaps)]
        targets = self.x.min() - gaps[0], self.x.max() + gaps[1]
        if len(names) == 2:
            scale = (targets[1] - targets[0]) / (standard[1] - standard[0])
        if "loc" in names:
            loc = targets[ends[0]] - scale * standard[ends[0]]
        elif standard[ends[-1]] != 0:
            scale = (targets[ends[-1]] - loc) / standard[ends[-1]]
        fixed, tied = t.copy(), self._tied_parameters(ends)
        fixed[tied] = self.free.working([*shapes, loc, scale])[tied]
        return fixed

    def _is_binding(self, t: Array, ends: list[int], end: int) -> bool:
        """Whether the likelihood falls when this end moves away from the data."""
        return not self._value(self._with_ends_fixed(t, ends, widened=end)) > self._value(t)

    def _free_log_density(self, *free: Value) -> Array:
        return self.family._log_density(self.x, *self.free.fill(free))

    def _value(self, t: Array) -> float:
        value = float(total(self.log_density(t), self.weights))
        return value if math.isfinite(value) else -math.inf
