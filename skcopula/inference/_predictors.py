"""Parameters that follow linear predictors, and the chain rule back to the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._families._parameter import Link, Parameter
from ..numerics._arrays import Array, Value, average, weighted

_ALIASED = 1e-10  # A feature is collinear if earlier ones leave less than this of its variance.
_AT_END = 1e-4  # A link only approaches a closed end, and a search stops about this near to it.


@dataclass(frozen=True)
class Predictor:
    """How one parameter depends on the features: value = link^-1(t[0] + t[1:] . z).

    z holds the features at `columns`, centred and scaled, which keeps Newton's method indifferent
    to their units. With no columns the parameter is constant, and t[0] is its working value.

    Attributes
    ----------
    aliased : features that were asked for, and left out as collinear with earlier ones.
    lone : features left out because their coefficients would each rest on one row.
    """

    parameter: Parameter
    link: Link
    columns: tuple[int, ...] = ()
    centres: Array | None = None
    scales: Array | None = None
    aliased: tuple[int, ...] = ()
    lone: tuple[int, ...] = ()

    @classmethod
    def on(
        cls,
        parameter: Parameter,
        link: Link,
        features: Array,
        columns: Sequence[int],
        weights: Array | None,
    ) -> Predictor:
        """A predictor on those of the `columns` of the (k, n) features that are not collinear."""
        standardised, centres, scales = _standardise(features[list(columns)], weights)
        kept = _independent(standardised, weights)
        aliased = tuple(column for k, column in enumerate(columns) if k not in kept)
        if not kept:
            return cls(parameter, parameter.coordinate, aliased=aliased)
        used = tuple(columns[k] for k in kept)
        return cls(parameter, link, used, centres[kept], scales[kept], aliased)

    def without_lone(self, features: Array, weights: Array | None) -> Predictor:
        """This predictor without the features that give some row a value of its own.

        The likelihood of a spread or a dependence that is fitted to one row may have no maximum.
        """
        basis = np.linalg.qr(self.design(features).T)[0]
        shared = np.square(basis).sum(axis=1) < 1 - 1e-8  # A leverage of 1 is a row on its own.
        if not self.columns or shared.all():
            return self
        kept: tuple[int, ...] = ()
        if shared.any():
            kept = self.on(
                self.parameter, self.link, features[:, shared], self.columns, None
            ).columns
        return replace(
            self.on(self.parameter, self.link, features, kept, weights),
            aliased=self.aliased,
            lone=tuple(column for column in self.columns if column not in kept),
        )

    @property
    def size(self) -> int:
        return 1 + len(self.columns)

    def design(self, features: Array) -> Array:
        """A row of ones, and the standardised features: shape (size, n)."""
        design = np.ones((self.size, features.shape[1]))
        if self.centres is not None and self.scales is not None:
            chosen = features[list(self.columns)]
            design[1:] = (chosen - self.centres[:, None]) / self.scales[:, None]
        return design

    def value(self, t: Array, design: Array) -> Value:
        """The parameter in each row, or its one value if it is constant."""
        return self.link.value(t @ design if self.columns else t[0])

    def at_end(self, t: Array, design: Array) -> Array:
        """The rows whose value is at an end of the search, where it no longer follows t."""
        parameter, value = self.parameter, self.value(t, design)
        working, (lowest, highest) = parameter.coordinate.working(value), parameter.box
        is_near = parameter.contains(parameter.lower) & (value - parameter.lower < _AT_END)
        return np.asarray((working <= lowest) | (working >= highest) | is_near)

    def divergent(self, t: Array, design: Array) -> Array:
        """The entries of t that only rows at an end determine: they have no finite estimate."""
        divergent = np.zeros(self.size, dtype=bool)
        if self.columns and (at_end := self.at_end(t, design)).any():
            divergent[:] = True
            if not at_end.all():
                kept = _independent(_standardise(design[1:, ~at_end], None)[0], None)
                divergent[[0, *(k + 1 for k in kept)]] = False
        return divergent

    def undetermined(self, t: Array, design: Array) -> Array:
        """The coefficients, in the features' own units, that diverge with the `divergent`."""
        divergent = self.divergent(t, design)
        if divergent.all() or not divergent.any():
            return divergent
        inside, directions = design[:, ~self.at_end(t, design)], np.eye(self.size)[:, divergent]
        solution = np.linalg.lstsq(inside[~divergent].T, inside[divergent].T, rcond=None)[0]
        directions[~divergent] = -solution
        directions[0] = self.unscaling()[0] @ directions
        return np.abs(directions).max(axis=1) > 1e-6

    def derivatives(self, t: Array, design: Array) -> tuple[Value, Value]:
        """Two derivatives of the parameter's working value in the linear predictor."""
        link, coordinate = self.link, self.parameter.coordinate
        if link == coordinate:
            return 1.0, 0.0
        eta = t @ design
        working = coordinate.working(link.value(eta))
        dvalue = coordinate.derivative(working)
        first = link.derivative(eta) / dvalue
        return first, (link.curvature(eta) - coordinate.curvature(working) * first**2) / dvalue

    def coefficients(self, names: Sequence[str]) -> list[Parameter]:
        """The entries of t as parameters, given every feature's name."""
        if not self.columns:
            return [self.parameter]
        intercept, terms = "intercept", [names[column] for column in self.columns]
        while intercept in terms:
            intercept += "_"
        return [Parameter(f"{self.parameter.name}[{term}]") for term in (intercept, *terms)]

    def unscaling(self) -> Array:
        """The matrix that turns t into coefficients of the features in their own units."""
        matrix = np.eye(self.size)
        if self.centres is not None and self.scales is not None:
            matrix[0, 1:], matrix[1:, 1:] = -self.centres / self.scales, np.diag(1 / self.scales)
        return matrix


class Predictors:
    """The predictors of a family's free parameters, whose coefficients together make up t."""

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self.predictors = list(predictors)
        ends = np.cumsum([predictor.size for predictor in predictors], dtype=int)
        self.slices = [slice(end - p.size, end) for end, p in zip(ends, predictors)]

    @property
    def vary(self) -> bool:
        return any(predictor.columns for predictor in self.predictors)

    def designs(self, features: Array) -> list[Array]:
        return [predictor.design(features) for predictor in self.predictors]

    def values(self, t: Array, designs: Sequence[Array]) -> dict[str, Value]:
        """The free parameters in each row, by name."""
        parts = zip(self.predictors, self.slices, designs)
        return {p.parameter.name: p.value(t[where], design) for p, where, design in parts}

    def undetermined(self, t: Array, designs: Sequence[Array]) -> Array:
        """The coefficients, in the features' own units, that have no finite estimate."""
        parts = zip(self.predictors, self.slices, designs)
        with np.errstate(all="ignore"):
            return np.concatenate([p.undetermined(t[where], design) for p, where, design in parts])

    def values_at(self, t: Array, point: Array | None) -> dict[str, float]:
        """The free parameters at one (k, 1) row of features; for None, at their means."""
        if point is None:
            designs = [np.eye(p.size, 1) for p in self.predictors]
        else:
            designs = self.designs(point)
        return {name: float(np.squeeze(value)) for name, value in self.values(t, designs).items()}

    def coefficients(self, names: Sequence[str]) -> list[Parameter]:
        return [entry for predictor in self.predictors for entry in predictor.coefficients(names)]

    def unscaling(self) -> Array:
        return block_diag(*(predictor.unscaling() for predictor in self.predictors))


class Chain:
    """The chain rule at one t, from row terms in the free parameters to terms in t."""

    def __init__(self, predictors: Predictors, t: Array, designs: Sequence[Array]) -> None:
        self._slices, self._designs = predictors.slices, designs
        parts = zip(predictors.predictors, self._slices, designs)
        self._derivatives = [
            predictor.derivatives(t[where], design) for predictor, where, design in parts
        ]

    def rows(self, terms: Sequence[Array] | Array) -> Array:
        """First derivatives of each row: from (free parameters, n) to (coefficients, n)."""
        parts = zip(terms, self._derivatives, self._designs)
        return np.concatenate([design * (term * first) for term, (first, _), design in parts])

    def hessian(
        self,
        gradient: Sequence[Array] | Array,
        hessian: Sequence[Any] | Array,
        weights: Array | None,
    ) -> Array:
        """The summed Hessian in t, from each row's two derivatives in the free parameters."""
        result = np.empty((self._slices[-1].stop,) * 2)
        for a, (first, second) in enumerate(self._derivatives):
            for b in range(a + 1):
                curvature = hessian[a][b] * first * self._derivatives[b][0]
                if a == b:
                    curvature = curvature + gradient[a] * second
                block = (self._designs[a] * weighted(curvature, weights)) @ self._designs[b].T
                result[self._slices[a], self._slices[b]] = block
                result[self._slices[b], self._slices[a]] = block.T
        return result


def explained_by(known: Array, features: Array, columns: Sequence[int]) -> tuple[int, ...]:
    """Those of the `columns` that the `known` regressors and earlier columns explain."""
    kept = _independent(_standardise(np.vstack([known, features[list(columns)]]), None)[0], None)
    return tuple(column for k, column in enumerate(columns, len(known)) if k not in kept)


def _standardise(features: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """The features with mean 0 and variance 1, or all 0 if constant; their centres and scales."""
    centres = average(features, weights)
    centred = features - centres[:, None]
    scales = np.sqrt(average(centred**2, weights))
    varies = np.ptp(features, axis=1) > 1e-14 * np.abs(centres)
    return centred / np.where(varies, scales, np.inf)[:, None], centres, scales


def _independent(standardised: Array, weights: Array | None) -> list[int]:
    """The features, in order, that earlier ones do not explain: Cholesky's method with skips."""
    size = standardised.shape[1] if weights is None else weights.sum()
    kept, residual = [], weighted(standardised, weights) @ standardised.T / size
    for k in range(len(residual)):
        if residual[k, k] > _ALIASED:
            kept.append(k)
            residual[k:, k:] -= np.outer(residual[k:, k], residual[k, k:] / residual[k, k])
    return kept
