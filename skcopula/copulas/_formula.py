"""Pair copulas whose derivatives all come from two formulas, evaluated on jets.

The formulas take each uniform as its log-log, log(-log u), which keeps both of its tails.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from .._families._family import RowDerivatives
from .._families._parameter import Link
from .._families._uniforms import Uniforms
from ..numerics import _jets as jets
from ..numerics._arrays import Array, Value, total
from ..numerics._hazards import log_failure
from ..numerics._jets import Jet
from ._archimedean._base import from_log_log, log_log
from ._generic._defaults import likeliest
from ._generic._hfunctions import HTerms, inverse, swap
from ._generic._points import inside
from ._generic._row_likelihood import RowTerms
from ._intervals._pair_cells import pair_probability
from ._rotatable import RotatableCopula


class FormulaCopula(RotatableCopula):
    """A family gives its log-density, its first h-function, and the probabilities of quadrants."""

    _reads_survival: ClassVar[bool] = False
    """True if the formulas take the log-logs of 1 - u, and not of u."""
    _grid: ClassVar[tuple[Sequence[float], ...]]
    """For each parameter, the values from which a search may start."""
    _independent: ClassVar[tuple[float, ...]]
    """The values, each at an end of its range, that give the independence copula."""
    _nearly_independent: ClassVar[tuple[float, ...]]
    """Values with a tau near 0.002."""

    def _formula(self, first: Value, second: Value, *values: Value) -> Value:
        """The log-density at two log-logs. Each argument is an array or a jet."""
        raise NotImplementedError

    def _conditional(self, first: Value, second: Value, *values: Value) -> Value:
        """The log-log of P(V <= v | U = u), from the same arguments."""
        raise NotImplementedError

    def _below(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        """P(U <= first, V <= second)."""
        raise NotImplementedError

    def _below_above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        """P(U <= first, V > second)."""
        raise NotImplementedError

    def _above(self, first: Uniforms, second: Uniforms, *values: Value) -> Array:
        """P(U > first, V > second)."""
        raise NotImplementedError

    def _exchanged(self, values: Sequence[Value]) -> Sequence[Value]:
        """The values under which the formulas describe (V, U)."""
        return values

    def _log_log(self, column: Uniforms) -> Array:
        return (column.flip() if self._reads_survival else column).derive(log_log)

    def _data_jets(self, U: Uniforms, order: int) -> list[Jet]:
        """Each column's log-log, as a function of its logit."""
        result = []
        for j, column in enumerate(U.columns):
            read, value = column.flip() if self._reads_survival else column, self._log_log(column)
            ratio = np.exp(read.log_v - value)  # (1 - p) / -log p
            first = ratio if self._reads_survival else -ratio
            second = {(~j, ~j): ratio * (read.u - ratio)} if order == jets.SECOND else {}
            result.append(Jet(value, {~j: first}, second, order))
        return result

    def _parameter_jets(self, values: Sequence[Value], order: int) -> list[Value]:
        """Each value, as a function of its working coordinate."""
        result = []
        for a, (parameter, value) in enumerate(zip(self.parameters, values)):
            jet, link = jets.variable(value, a, order), parameter.coordinate
            if link != Link():
                t = link.working(value)
                jet = jets.chain(value, [jet], [link.derivative(t)], {(0, 0): link.curvature(t)})
            result.append(jet)
        return result

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return self._formula(*map(self._log_log, U.columns), *values)

    def _derivatives(self, U: Uniforms, *values: Value) -> RowDerivatives:
        parameters = self._parameter_jets(values, jets.MIXED)
        return _in_parameters(self._formula(*map(self._log_log, U.columns), *parameters), values)

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        data, parameters = self._data_jets(U, jets.MIXED), self._parameter_jets(values, jets.MIXED)
        jet = self._formula(*data, *parameters)
        value, gradient, hessian = _in_parameters(jet, values)
        in_logits = [jet.derivative(~j) for j in (0, 1)]
        mixed = [[jet.derivative(a, ~j) for j in (0, 1)] for a in range(len(values))]
        return RowTerms(value, *map(np.array, (gradient, hessian, in_logits, mixed)))

    def _logit_hessian(self, U: Uniforms, *values: Value) -> Array:
        jet = self._formula(*self._data_jets(U, jets.SECOND), *values)
        return np.array([[jet.derivative(~j, ~k) for k in (0, 1)] for j in (0, 1)])

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        return from_log_log(self._conditional(*map(self._log_log, U.columns), *values))

    def _hfunc2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self._hfunc1(swap(U), *self._exchanged(values))

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        return inverse(self._hfunc1, 0, U, values)

    def _hinv2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self._hinv1(swap(U), *self._exchanged(values))

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        return self._h_terms(U, self._parameter_jets(values, jets.FIRST))

    def _hfunc2_terms(self, U: Uniforms, *values: Value) -> HTerms:
        parameters = self._exchanged(self._parameter_jets(values, jets.FIRST))
        return self._h_terms(swap(U), parameters).swap()

    def _h_terms(self, U: Uniforms, parameters: Sequence[Value]) -> HTerms:
        jet = self._conditional(*self._data_jets(U, jets.FIRST), *parameters)
        rate = -np.exp(jet.value - log_failure(jet.value))  # d logit h / d log(-log h)
        gradient = [rate * jet.derivative(a) for a in range(len(parameters))]
        in_logits = [rate * jet.derivative(~j) for j in (0, 1)]
        return HTerms(from_log_log(jet.value), np.array(gradient), np.array(in_logits))

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        W = Uniforms.from_logit(rng.logistic(size=(2, n)))
        return Uniforms.stack([W.columns[0], self._hinv1(W, *values)])

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        first, second = inside(U).columns
        return self._below(first, second, *values)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        return pair_probability(self, lower, upper, values, self._reflected_cdf)

    def _reflected_cdf(self, flips: Sequence[bool], U: Uniforms, *values: Value) -> Array:
        first, second = inside(U).flip(flips).columns
        if flips[0] and not flips[1]:
            return self._below_above(second, first, *self._exchanged(values))
        quadrant = self._above if flips[0] else self._below_above if flips[1] else self._below
        return quadrant(first, second, *values)

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        # The likelihood can be flat at independence, where a search would stay. So it starts
        # there only if, on all the rows, neither the grid nor a slight dependence does better.
        given = list(self._given().values())

        def with_given(values: Sequence[Value]) -> list[Value]:
            return [free if fixed is None else fixed for free, fixed in zip(values, given)]

        axes = [np.atleast_1d(axis) for axis in with_given(self._grid)]
        starts = [
            with_given(self._independent),
            with_given(self._nearly_independent),
            list(likeliest(self, U, weights, itertools.product(*axes))),
        ]
        heights = [total(self._log_density(U, *map(np.float64, at)), weights) for at in starts]
        return starts[int(np.argmax(np.nan_to_num(heights, nan=-np.inf)))]

    def _reduces_to(self, name: str) -> str:
        """The advice for a boundary at which a family with fewer parameters is left."""
        return (
            f"This is the '{name}{int(self.rotation) or ''}' copula, which has one parameter "
            "fewer: use it instead. If both parameters are at an end, the dependence may have the "
            "other sign: use rotation={} or {}.".format(*self._opposites)
        )


def _in_parameters(jet: Jet, values: Sequence[Value]) -> RowDerivatives:
    numbers = range(len(values))
    hessian = [[jet.derivative(a, b) for b in numbers] for a in numbers]
    return RowDerivatives(jet.value, [jet.derivative(a) for a in numbers], hessian)
