"""The full log-likelihood for a search, with as few second derivatives in the data as will do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..numerics._arrays import Array, row_blocks, take, weighted
from ..numerics._newton import Optimum
from ._joint_likelihood import JointLikelihood

LONG_TABLE = 50_000
NEAR = 1e-8
"""A squared distance per row, in standard errors, within which derivatives count as constant."""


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
            for U in self.start.copula.U, *(margin.uniforms for margin in self.start.margins):
                U.forget()  # The start outlives the search, which does not come back to it.
        else:
            is_new = "data_hessian" not in vars(model)
            hessian = model.full_hessian()
            if is_new and np.isfinite(hessian).all():
                self._anchor = t, hessian, model.data_hessian
        self._last, self._is_first = (t, model, hessian), False
        return value, gradient, hessian

    def finish(self, optimum: Optimum) -> JointLikelihood | None:
        """The model where the search ended, with the last point's row terms if it is that near."""
        if self._last is not None:
            t, model, hessian = self._last
            if np.array_equal(optimum.x, t):
                return model
            if self.is_thrifty and _is_near(optimum.x - t, hessian, model):
                model.theta = optimum.x[model.layout.copula]
                for _, margin, where in model.parametric:
                    margin.optimum = replace(margin.optimum, x=optimum.x[where])
                    vars(margin).pop("family", None)
                return model
            del model
        self._last = None
        return self._at(optimum.x)

    def _at(self, t: Array) -> JointLikelihood | None:
        model = self.start.at(t)
        if model is not None and self.is_thrifty and self._anchor is not None:
            anchor, hessian, data_hessian = self._anchor
            if _is_near(t - anchor, hessian, model):
                model.data_hessian = data_hessian
        return model


def _is_near(step: Array, hessian: Array, model: JointLikelihood) -> bool:
    """Whether the step changes each row's terms by at most about 1e-4 of themselves."""
    return abs(float(step @ hessian @ step)) <= NEAR * model.copula.size


def _outer_product(model: JointLikelihood) -> Array:
    """sum_i w_i s_i s_i', which is minus the Hessian if the model is right."""
    product = np.zeros((model.size, model.size))
    for block in row_blocks(model.copula.n_rows, max(1024, 2**17 // model.size)):
        scores = model.scores(block)[1]
        product += weighted(scores, take(model.copula.weights, block)) @ scores.T
    return product
