"""The full log-likelihood for a search, with as few second derivatives in the data as will do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics._arrays import Array, row_blocks, take, weighted
from ..numerics._newton import Optimum
from ._joint_likelihood import JointLikelihood

LONG_TABLE = 50_000
_SAME_CURVATURE = 1e-8  # Per row. Such a distance changes the Hessian by about 1e-4 of itself.
_SAME_POINT = 1e-6  # A thousandth of a standard error, squared.


class FullObjective:
    """`JointLikelihood.objective`, which remembers the model at the last point.

    On a long table the second derivatives in the data take most of a pass. With `is_thrifty` the
    first step uses the scores' outer product in place of the Hessian (Berndt et al., 1974), and
    those derivatives are computed again only after a step long enough to change them.
    """

    def __init__(self, start: JointLikelihood, is_thrifty: bool) -> None:
        self.start, self.is_thrifty = start, is_thrifty
        self._last: tuple[Array, JointLikelihood, Array] | None = None
        self._anchor: tuple[Array, Array, Array] | None = None
        self._is_first = True

    def __call__(self, t: Array) -> tuple[float, Array, Array]:
        self._last = None  # Frees its rows before the next ones are made.
        model = self._at(t)
        if model is None or not model.is_feasible():
            return -np.inf, t, np.eye(len(t))
        value, gradient = model.value_and_gradient()
        if self.is_thrifty and self._is_first:
            hessian = -_outer_product(model)
        else:
            is_new = "data_hessian" not in vars(model)
            hessian = model.full_hessian()
            if is_new and np.isfinite(hessian).all():
                self._anchor = t, hessian, model.data_hessian
        self._last, self._is_first = (t, model, hessian), False
        return value, gradient, hessian

    def finish(self, optimum: Optimum) -> tuple[JointLikelihood | None, Optimum]:
        """The model where the search ended, which is often where it last looked."""
        if self._last is not None:
            t, model, hessian = self._last
            if _distance(optimum.x - t, hessian) <= _SAME_POINT * self.is_thrifty:
                return model, replace(optimum, x=t)
            del model
        self._last = None
        return self._at(optimum.x), optimum

    def _at(self, t: Array) -> JointLikelihood | None:
        model = self.start.at(t)
        if model is not None and self.is_thrifty and self._anchor is not None:
            anchor, hessian, data_hessian = self._anchor
            if _distance(t - anchor, hessian) < _SAME_CURVATURE * model.copula.size:
                model.data_hessian = data_hessian
        return model


def _distance(step: Array, hessian: Array) -> float:
    """The step's squared length, in standard errors."""
    return abs(float(step @ hessian @ step)) + 1e-300 * bool(step.any())


def _outer_product(model: JointLikelihood) -> Array:
    """sum_i w_i s_i s_i', which is minus the Hessian if the model is right."""
    product = np.zeros((model.size, model.size))
    for block in row_blocks(model.copula.n_rows, max(1024, 2**17 // model.size)):
        scores = model.scores(block)[1]
        product += weighted(scores, take(model.copula.weights, block)) @ scores.T
    return product
