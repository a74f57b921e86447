"""What the Gaussian and Student copulas share."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import is_count
from ..._families._observations import Intervals, Observations
from ..._families._parameter import Parameter
from ..._families._uniforms import Uniforms
from ...numerics import _student
from ...numerics._arrays import Array, Value
from ...numerics._rectangle._path import bivariate
from ...numerics._rectangle._probability import rectangle_probability
from .._base import Copula
from .._generic import _points
from .._generic._hfunctions import HTerms, swap
from .._generic._row_likelihood import RowCopulaLikelihood
from .._intervals._cells import CellDensity, Cells
from .._intervals._interval_likelihood import SplitRows
from .._likelihood import CopulaLikelihood
from ._correlation_argument import as_correlation, describe, read_matrix, with_labels
from ._correlation_vector import correlation_parameter
from ._given_intervals import EllipticalGivenCells
from ._matrix_likelihood import MatrixLikelihood
from ._mixture_likelihood import MixtureLikelihood
from ._pairwise_likelihood import PairwiseLikelihood
from ._radial import NormalRows, StudentRows
from ._sequential_rule import EllipticalCells, count_nodes
from ._structured_likelihood import StructuredLikelihood, StructuredRows
from ._structures import STRUCTURES, Structure, Unstructured


class Elliptical(Copula):
    """A copula with a correlation `corr` under a `structure`, and perhaps more parameters.

    In the mathematics `corr` is a float, an (n,) array with a value for each row, or a matrix of
    more than two columns.
    """

    max_dim = None
    corr: Any
    structure: str

    def correlation_matrix(self, dim: int | None = None) -> Array:
        """The correlation matrix, of shape (dim, dim). `dim` is by default the copula's, or 2."""
        dim = (self._dim or 2) if dim is None else dim
        if not is_count(dim, 2):
            raise ValueError(f"correlation_matrix needs an integer dim >= 2; got dim={dim!r}.")
        self._check_dim(dim)
        return self._structure(self._corr(), dim).submatrix(np.arange(dim))

    @classmethod
    def from_tau(cls, tau: ArrayLike, **other_arguments: Any) -> Any:
        """The copula with this Kendall's tau: one number, or a matrix with one for each pair."""
        if not np.ndim(np.asarray(tau, dtype=object)):
            return super().from_tau(tau, **other_arguments)  # type: ignore[arg-type]
        owner = f"{cls.__name__}.from_tau"
        if other_arguments.get("corr") is not None:
            raise ValueError(f"{owner} solves for corr. Leave corr out.")
        matrix, labels = read_matrix(tau, owner, "tau")
        if not (np.abs(matrix) <= 1 + 1e-12).all():
            wrong = matrix[~(np.abs(matrix) <= 1 + 1e-12)][0]
            raise ValueError(f"{owner} needs every tau between -1 and 1; got {wrong}.")
        corr = with_labels(np.sin(math.pi / 2 * matrix), labels)
        return cls(**other_arguments | {"corr": corr})

    # Arguments

    @property
    def _labels(self) -> Sequence[Hashable] | None:
        return getattr(self.corr, "labels", None)

    def _for_columns(self, labels: Sequence[Any]) -> Copula:
        if self._labels is None:
            return self
        order = list(range(len(self._labels)))
        if _points.labels_of(labels) is not None or set(labels) == set(self._labels):
            order = _points.positions_by_label(
                self._labels, labels, f"{type(self).__name__}'s corr"
            )
        return self._with({"corr": np.asarray(self.corr)[np.ix_(order, order)]})

    def _check(self) -> None:
        owner = type(self).__name__
        if not isinstance(self.structure, str) or self.structure not in STRUCTURES:
            known = ", ".join(map(repr, STRUCTURES))
            raise ValueError(f"{owner} needs a structure among {known}; got {self.structure!r}.")
        if isinstance(self.corr, np.ndarray) and not self.corr.ndim:
            self.corr = self.corr.item()
        if self.corr is None or isinstance(self.corr, Real):
            self.parameters[0].check(self.corr, owner)
        elif self.structure != "unstructured":
            raise ValueError(
                f"{owner} needs one number for corr under structure={self.structure!r}; got "
                f"{describe(self.corr)}. For a matrix, leave structure='unstructured'."
            )
        else:
            self.corr = as_correlation(self.corr, owner)
        for parameter in self.parameters[1:]:
            parameter.check(getattr(self, parameter.name), owner)

    def _given(self) -> dict[str, Any]:
        given = super()._given()
        if isinstance(self.corr, np.ndarray) and self.corr.shape == (2, 2):
            given["corr"] = float(self.corr[0, 1])
        elif self._labels is not None:
            given["corr"] = np.asarray(self.corr)
        return given

    def _corr(self) -> Value:
        """The value of `corr`, whether or not the other parameters have theirs."""
        return self._values()[0] if self.corr is None else self._given()["corr"]

    @property
    def _title(self) -> str:
        return super()._title + ("" if self.structure == "unstructured" else f"[{self.structure}]")

    @property
    def _is_exchangeable(self) -> bool:  # type: ignore[override]
        return self.structure == "exchangeable"

    @property
    def _dim(self) -> int | None:
        if self.corr is None or self.structure != "unstructured":
            return None
        return len(self.corr) if np.ndim(self.corr) == 2 else 2

    def _check_dim(self, dim: int) -> None:
        if self._dim == 2 and dim > 2 and np.ndim(self.corr) < 2:
            raise ValueError(
                f"{self!r} is a copula of 2 columns; got {dim}. Give corr as a {dim} x {dim} "
                "matrix, or use structure='exchangeable' or 'ar1'."
            )
        super()._check_dim(dim)

    def _parameters_in(self, dim: int) -> Sequence[Parameter]:
        lowest = STRUCTURES[self.structure].lowest(dim)
        return correlation_parameter(lowest), *self.parameters[1:]

    def _needs_every_pair(self) -> bool:
        """Whether a fit needs every two columns to be observed together in some row."""
        return self.corr is None and self.structure == "unstructured"

    def _structure(self, corr: Value, dim: int, observed: Array | None = None) -> Structure:
        kind = Unstructured if np.ndim(corr) == 2 else STRUCTURES[self.structure]
        return kind(corr, dim, observed)

    def _select(self, columns: Sequence[int]) -> Copula:
        if self._labels is not None:
            return self._with({"corr": np.asarray(self.corr)})._select(columns)
        if self._is_exchangeable or self._dim == 2 or self._needs_every_pair():
            return self
        chosen, corr = np.asarray(columns), self._corr()
        lags = np.diff(chosen)
        if np.ndim(corr) < 2 and (lags == lags[0]).all():
            return self._with({"corr": corr ** abs(int(lags[0]))})
        if np.ndim(corr) == 1:
            raise ValueError(
                f"Under structure={self.structure!r} with a correlation for each row, a part of "
                f"the columns must be evenly spaced; got columns {list(columns)}."
            )
        matrix = self._structure(corr, chosen.max() + 1).submatrix(chosen)
        return self._with({"corr": matrix, "structure": "unstructured"})

    # Likelihoods

    def _rows(
        self, z: Array, count: int | Array, with_df: bool, *others: Value
    ) -> NormalRows | StudentRows:
        """Normal scores on the family's own scale; if `with_df`, with derivatives in `others`."""
        raise NotImplementedError

    def _has_matrix(self, dim: int) -> bool:
        """Whether the likelihood is that of a whole matrix. For a pair, every structure is one."""
        if self.corr is None:
            return dim == 2 or (dim > 2 and self.structure == "unstructured")
        return np.ndim(self.corr) == 2 and dim > 2

    def _likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> CopulaLikelihood:
        if self._has_matrix(U.shape[0]):
            return MatrixLikelihood(self, U, observed, weights)
        return self._row_likelihood(U, observed, weights)

    def _interval_likelihood(
        self, observations: Observations, weights: Array | None
    ) -> CopulaLikelihood:
        dim = observations.U.shape[0]
        if dim < 3:
            return self._bind_rows(observations, weights)
        with np.errstate(all="ignore"):
            split = SplitRows(observations, weights, (False,) * dim)
            nodes = count_nodes(split.cells)
        pairwise = PairwiseLikelihood(self, observations, weights, split)
        if nodes > self._most_nodes(dim, observations.U.shape[1]):
            return pairwise
        full = MixtureLikelihood(self, observations, weights, split)
        if 2 * nodes > dim * (len(split.points) + len(split.weights)):  # The pairs cost far less.
            full.pilot = pairwise.pilot()
        return full if full.maximum else pairwise

    def _most_nodes(self, dim: int, n_rows: int) -> float:
        """The largest rule with which the full likelihood is maximised, and not the pairs'."""
        quick = max(3e5 / dim, 6 * n_rows)  # About a second, or a few times what points cost.
        if not self._has_matrix(dim):
            return quick
        if dim > 70:  # The Hessian alone would take too long.
            return -1
        # The mixed derivatives cost nodes times dim**3, and the memory is nodes times dim.
        return min(quick, max(6e8 / dim**3, n_rows / 2), 1e7 / dim)

    def _cell_density(self, cells: Cells) -> CellDensity:
        if len(cells.lower) == 2:
            return super()._cell_density(cells)
        return EllipticalCells(self, cells)

    def _row_likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> RowCopulaLikelihood:
        if U.shape[0] > 2 and self.structure == "unstructured":
            raise ValueError(
                f"An unstructured correlation matrix of {U.shape[0]} columns cannot differ from "
                f"row to row. Use {type(self).__name__}(structure='exchangeable') or "
                "structure='ar1', or two columns."
            )
        return StructuredLikelihood(self, U, observed, weights)

    def _rotated_log_density(
        self,
        U: Uniforms,
        observed: Array | None = None,
        intervals: Mapping[int, Intervals] | None = None,
    ) -> Array:
        if intervals or observed is None or U.shape[0] < 2:
            return super()._rotated_log_density(U, observed, intervals)
        self._values()
        with np.errstate(all="ignore"):
            density = self._likelihood(_points.inside(U), observed, None).log_density(np.empty(0))
        on_face = (np.isinf(U.normal) & observed).any(axis=0) & (observed.sum(axis=0) > 1)
        return np.where(on_face, -np.inf, density)

    def _log_density(self, U: Uniforms, *values: Value) -> Array:
        return StructuredRows(self, None)._log_density(U, *values)

    def _derivatives(self, U: Uniforms, *values: Value) -> Any:
        return StructuredRows(self, None)._derivatives(U, *values)

    def _terms(self, U: Uniforms, *values: Value) -> Any:
        return StructuredRows(self, None)._terms(U, *values)

    def _given_cells(self, known: Observations) -> EllipticalGivenCells:
        return EllipticalGivenCells(self, known)

    def _advice(self, name: str, end: str, dim: int) -> str:
        return "Some columns are perfectly dependent, or nearly so. Drop one of them."

    # A pair is exchangeable under every structure.

    def _hfunc2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self._hfunc1(swap(U), *values)

    def _hinv2(self, U: Uniforms, *values: Value) -> Uniforms:
        return self._hinv1(swap(U), *values)

    def _hfunc2_terms(self, U: Uniforms, *values: Value) -> HTerms:
        return self._hfunc1_terms(swap(U), *values).swap()

    def _pair_boxes(self, lower: Uniforms, upper: Uniforms) -> Callable[..., tuple[Array, Array]]:
        # Reflect, so that an open side is a lower one: a quadrant then has one corner.
        is_open = upper.normal == np.inf
        z = np.where(is_open, [-upper.normal, -lower.normal], [lower.normal, upper.normal])
        sign, finite = np.where(is_open[0] == is_open[1], 1.0, -1.0), np.isfinite(z)

        def probabilities(corr: Value, df: Value = math.inf) -> tuple[Array, Array]:
            if np.ndim(df):
                return np.zeros(len(sign)), np.ones(len(sign))
            x = z.copy()
            if df < math.inf:
                x[finite] = _student.from_normal(z[finite], df)
            mass, magnitude = bivariate(x[0], x[1], sign * corr, float(df), 1e-9)
            return mass, np.where((np.isinf(x) & finite).any(axis=(0, 1)), np.inf, magnitude)

        return probabilities

    # Probabilities and concordance

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        return self._probability(Uniforms(np.zeros(U.shape)), U, *values)

    def _has_slow_cdf(self, dim: int) -> bool:
        return dim > 3

    def _rectangle(self, lower: Array, upper: Array, corr: Value, df: Value) -> Array:
        """The probability of boxes on the family's own scale."""
        columns = np.arange(len(lower))
        if np.ndim(df):
            result = np.empty(lower.shape[1])
            for one in np.unique(df):
                rows = np.flatnonzero(df == one)
                at = _points.values_at([corr], rows)[0]
                result[rows] = self._rectangle(lower[:, rows], upper[:, rows], at, one)
            return result
        if np.ndim(corr) != 1:
            matrix = self._structure(corr, len(columns)).submatrix(columns)
            return rectangle_probability(lower, upper, matrix, df)
        matrices = self._structure(corr[:, None, None], len(columns)).submatrix(columns)
        return rectangle_probability(lower, upper, np.moveaxis(matrices, 0, -1), df)

    def _tau(self, corr: Value, *others: Value) -> Value:
        return np.arcsin(corr) / (math.pi / 2)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        if self.corr is not None:
            raise ValueError(
                f"Kendall's tau of {type(self).__name__} depends on corr alone. Leave corr out "
                "of from_tau."
            )
        limit = 1 - 2.0**-53
        return {"corr": min(max(math.sin(math.pi / 2 * tau), -limit), limit)}
