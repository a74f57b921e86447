"""The base classes of copulas."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._families._family import Family
from .._families._observations import CellFinder, Intervals, Observations
from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ..numerics._arrays import Array, Seed, Value, as_generator, plain
from ._generic import _boxes, _concordance, _defaults, _hfunctions, _numeric_rosenblatt, _points
from ._generic._given_cells import GivenCells
from ._generic._hfunctions import HTerms, swap
from ._generic._row_likelihood import RowCopulaLikelihood, RowTerms
from ._intervals import _interval_likelihood
from ._intervals._cells import CellDensity, Cells
from ._intervals._pair_cells import PairCells
from ._intervals._quadrature import QuadratureCells
from ._likelihood import CopulaLikelihood

C = TypeVar("C", bound="Copula")

PERFECTLY_DEPENDENT = "The columns are perfectly dependent, or nearly so. Drop one of them."


class TailDependence(NamedTuple):
    """The limits of P(V <= t | U <= t) as t falls to 0, and of P(V > t | U > t) as t rises to 1."""

    lower: Value
    upper: Value


class Copula(Family):
    """Base class of copulas. A value given is held fixed; a value left None is estimated.

    Methods take points as an (n, d) array, or one point of shape (d,). NaN is a missing value:
    the answer is that of the other columns. If the copula was given labels, as by a data frame of
    correlations, labelled points are read by them; answers are in the copula's order.

    A new family needs `parameters`, `__init__`, `_log_density`, `_cdf` and `_draw`; derivatives,
    starting values, tau and the rest have general defaults. These methods get the points as
    `Uniforms` of shape (d, n), and then each value, as a float or an (n,) array. A family for
    more than two columns also sets `max_dim`, and sets `_is_exchangeable` or defines `_select`.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula.copulas import Copula, Parameter, Uniforms
    >>> class FGM(Copula):
    ...     parameters = (Parameter("theta", -1, 1, closed="both"),)
    ...     def __init__(self, theta=None):
    ...         self.theta = theta
    ...         self._check()
    ...     def _log_density(self, U, theta):
    ...         return np.log1p(theta * np.prod(1 - 2 * U.u, axis=0))
    ...     def _cdf(self, U, theta):
    ...         return np.prod(U.u, axis=0) * (1 + theta * np.prod(1 - U.u, axis=0))
    ...     def _draw(self, n, dim, rng, theta):
    ...         u, w = rng.random((2, n))
    ...         a = 1 + theta * (1 - 2 * u)
    ...         return Uniforms(np.array([u, 2 * w / (a + np.sqrt(a * a - 4 * (a - 1) * w))]))
    >>> round(FGM(0.9).tau, 6)
    0.2
    """

    max_dim: ClassVar[int | None] = 2
    """The most columns that the family takes; None for any number."""
    _is_exchangeable: bool = False
    """True if any k columns, in any order, have this same copula in k dimensions (unrotated)."""
    _is_dynamic: bool = False
    """True if a row's copula depends on the rows before it."""
    _hidden: tuple[int, ...] = ()
    """After `_select`: the parent's other columns that a draw needs as well."""

    def logpdf(self, U: ArrayLike) -> Value:
        """The log-density at each row of U, of shape (n, d); -inf on the faces of the cube."""
        points = _points.read(self, U)
        return points.answer(self._rotated_log_density(points.filled(0.5), points.observed))

    def pdf(self, U: ArrayLike) -> Value:
        """The density at each row of U, of shape (n, d)."""
        with np.errstate(over="ignore"):
            return plain(np.exp(self.logpdf(U)))

    def cdf(self, U: ArrayLike) -> Value:
        """The probability that every column is at most its value in a row of U, of shape (n, d)."""
        points = _points.read(self, U)
        return points.answer(
            self._rotated_probability(Uniforms(np.zeros_like(points.u)), points.filled(1.0))
        )

    def sf(self, U: ArrayLike) -> Value:
        """The probability that every column is above its value in a row of U, of shape (n, d)."""
        points = _points.read(self, U)
        return points.answer(
            self._rotated_probability(points.filled(0.0), Uniforms(np.ones_like(points.u)))
        )

    def probability(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> Value:
        """P(lower < U <= upper) for corners that broadcast to (n, d). None or NaN is no limit."""
        low, high = _points.read_corners(self, lower, upper)
        return low.answer(self._rotated_probability(low.filled(0.0), high.filled(1.0)))

    def sample(self, n: int, dim: int | None = None, random_state: Seed = None) -> Array:
        """Draw an (n, dim) array with no exact 0 or 1. `dim` is by default the family's, or 2."""
        dim = (self._dim or 2) if dim is None else dim
        return _points.draw(self, n, dim, as_generator(random_state))

    def rosenblatt(self, U: ArrayLike) -> Array:
        """Each column's CDF given the columns before it: independent uniforms, if U is a sample."""
        return _points.transform(self, U, lambda part, V: part._rotated_rosenblatt(V))

    def inverse_rosenblatt(self, U: ArrayLike) -> Array:
        """The inverse of `rosenblatt`: it turns independent uniforms into a sample."""
        return _points.transform(self, U, lambda part, W: part._rotated_inverse_rosenblatt(W))

    def hfunc1(self, U: ArrayLike) -> Value:
        """P(U2 <= u2 | U1 = u1) at each row (u1, u2) of U, of shape (n, 2). NaN gives NaN."""
        return _points.conditional(self, U, "hfunc1", lambda V: self._rotated_hfunc(0, V))

    def hfunc2(self, U: ArrayLike) -> Value:
        """P(U1 <= u1 | U2 = u2) at each row (u1, u2) of U, of shape (n, 2). NaN gives NaN."""
        return _points.conditional(self, U, "hfunc2", lambda V: self._rotated_hfunc(1, V))

    def hinv1(self, U: ArrayLike) -> Value:
        """The u2 at which `hfunc1` is w, for each row (u1, w) of U, of shape (n, 2)."""
        return _points.conditional(self, U, "hinv1", lambda V: self._rotated_hinv(0, V))

    def hinv2(self, U: ArrayLike) -> Value:
        """The u1 at which `hfunc2` is w, for each row (w, u2) of U, of shape (n, 2)."""
        return _points.conditional(self, U, "hinv2", lambda V: self._rotated_hinv(1, V))

    @property
    def tau(self) -> Value:
        """Kendall's tau of a pair of columns."""
        with np.errstate(all="ignore"):
            return plain(self._sign * self._tau(*self._values()) + 0.0)

    @property
    def spearman_rho(self) -> Value:
        """Spearman's rho of a pair of columns."""
        with np.errstate(all="ignore"):
            return plain(self._sign * self._spearman_rho(*self._values()) + 0.0)

    @property
    def tail_dependence(self) -> TailDependence:
        """The `lower` and `upper` tail dependence of a pair; both 0 under rotation 90 or 270."""
        with np.errstate(all="ignore"):
            tails = self._tail_dependence(*self._values())
        lower, upper = (plain(tail * (self._sign > 0)) for tail in tails)
        return TailDependence(upper, lower) if all(self._flips(2)) else TailDependence(lower, upper)

    @classmethod
    def from_tau(cls: type[C], tau: float, **other_arguments: Any) -> C:
        """The member of the family with this Kendall's tau, and any other arguments as given."""
        if isinstance(tau, bool) or not isinstance(tau, Real) or not abs(float(tau)) < 1:
            raise ValueError(f"{cls.__name__}.from_tau needs -1 < tau < 1; got {tau!r}.")
        family = cls(**other_arguments)
        if family.parameters and all(value is not None for value in family._given().values()):
            raise ValueError(
                f"{family!r} has no value left to solve for. Leave one out of from_tau."
            )
        with np.errstate(all="ignore"):
            values = family._solve_tau(family._unrotated_tau(float(tau)))
        return family.set_params(**values)._checked()

    # What the layers above call. These use the family's own values, and honour its rotation.

    @property
    def _dim(self) -> int | None:
        """The dimension, if the family's values fix one."""
        return None

    @property
    def _labels(self) -> Sequence[Hashable] | None:
        """The labels of the columns, if the family's values carry any."""
        return None

    def _check_dim(self, dim: int) -> None:
        """Refuse a number of columns that the family, with its rotation and values, cannot take."""
        if self._dim not in (None, dim):
            raise ValueError(f"{self!r} is a copula of {self._dim} columns; got {dim}.")
        if self.max_dim is not None and dim > self.max_dim:
            raise ValueError(
                f"The {self._title} copula takes at most {self.max_dim} columns; got {dim}. Use "
                "fewer columns, or a family of any dimension such as 'gaussian' or 'student'."
            )
        given = self._given()
        for parameter in self._parameters_in(dim):
            if isinstance(given.get(parameter.name), Real):
                parameter.check(given[parameter.name], f"{type(self).__name__} of {dim} columns")

    def _for_columns(self, labels: Sequence[Any]) -> Copula:
        """The copula with whatever carries labels put in the order of a table's columns."""
        return self

    def _bind(self, observations: Observations, weights: Array | None) -> CopulaLikelihood:
        """The family bound to data: the one entry to a likelihood."""
        if observations.intervals:
            return self._interval_likelihood(observations, weights)
        return self._likelihood(observations.U, observations.observed, weights)

    def _interval_likelihood(
        self, observations: Observations, weights: Array | None
    ) -> CopulaLikelihood:
        """The family bound to data of which some cells are intervals."""
        return self._bind_rows(observations, weights)

    def _bind_rows(self, observations: Observations, weights: Array | None) -> RowCopulaLikelihood:
        """`_bind`, for values that may differ from row to row; a ValueError if they cannot."""
        if observations.intervals:
            return _interval_likelihood.IntervalLikelihood(self, observations, weights)
        return self._row_likelihood(observations.U, observations.observed, weights)

    def _likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> CopulaLikelihood:
        """The family bound to points."""
        return self._row_likelihood(U, observed, weights)

    def _row_likelihood(
        self, U: Uniforms, observed: Array | None, weights: Array | None
    ) -> RowCopulaLikelihood:
        """`_bind_rows`, for points."""
        return RowCopulaLikelihood(self, U, observed, weights)

    def _pole(self, t: float) -> float:
        """A hint for a search in one parameter: near t, the score is about a + b / (t - pole)."""
        return np.inf

    def _select(self, columns: Sequence[int]) -> Copula:
        """The copula of two or more of the columns, in the order given."""
        if self._is_exchangeable or (self.max_dim == 2 and list(columns) == [0, 1]):
            return self
        if self.max_dim == 2:
            from ._generic._swapped import Swapped

            return Swapped(self)
        raise NotImplementedError(
            f"{type(self).__name__} does not say what the copula of some of its columns is. "
            "Set _is_exchangeable = True in the class if that holds, or define _select."
        )

    def _rotated_log_density(
        self,
        U: Uniforms,
        observed: Array | None = None,
        intervals: Mapping[int, Intervals] | None = None,
    ) -> Array:
        """The log-density of each row's observed columns; -inf on the faces of the cube.

        Over an interval the density is averaged.
        """
        with np.errstate(all="ignore"):
            if intervals and U.shape[0] > 1:
                return _interval_likelihood.log_density(self, U, observed, intervals)
            return _points.log_density(self, U, observed)

    def _rotated_probability(self, lower: Uniforms, upper: Uniforms) -> Array:
        """P(lower < U <= upper) for (d, n) corners, which may be exactly 0 or 1."""
        with np.errstate(all="ignore"):
            return _boxes.box(self, lower, upper)

    def _rotated_draw(self, n: int, dim: int, rng: np.random.Generator) -> Uniforms:
        """Draw (dim, n) uniforms."""
        values = self._values()
        if dim == 1:
            return Uniforms.from_logit(rng.logistic(size=(1, n)))
        with np.errstate(all="ignore"):
            return self._draw(n, dim, rng, *values).flip(self._flips(dim))

    def _rotated_rosenblatt(self, U: Uniforms) -> Uniforms:
        """The Rosenblatt transform: each column's CDF given the columns before it."""
        if U.shape[0] < 2:
            return U
        flips = self._flips(U.shape[0])
        with np.errstate(all="ignore"):
            W = self._rosenblatt(_points.inside(U).flip(flips), *self._values())
            return _points.keep_faces(W.flip(flips), U)

    def _rotated_inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None = None) -> Uniforms:
        """The inverse Rosenblatt transform, of W's shape.

        With `known` values (k, n) of the first columns, W (d - k, n) drives the other columns.
        """
        k = 0 if known is None else known.shape[0]
        if k + W.shape[0] < 2 or not W.shape[0]:
            return W
        flips = self._flips(k + W.shape[0])
        with np.errstate(all="ignore"):
            known = None if known is None or not k else _points.inside(known).flip(flips[:k])
            U = self._inverse_rosenblatt(_points.inside(W).flip(flips[k:]), known, *self._values())
            return _points.keep_faces(U.flip(flips[k:]), W)

    def _given_cells(self, known: Observations) -> GivenCells:
        """The law of the later columns given the first ones, which are points or intervals."""
        return GivenCells(self, known)

    def _from_drivers(self, W: Uniforms) -> Uniforms:
        """A smooth map from independent uniforms to a draw of the columns, then the `_hidden` ones.

        Driver 0 is column 0.
        """
        return self._rotated_inverse_rosenblatt(W)

    def _with_atoms(self, atoms: Mapping[int, CellFinder]) -> Copula:
        """The copula for margins with atoms, given each such column's cells.

        Only a family that conditions on whole cells, as a vine does, depends on them.
        """
        return self

    def _rotated_hfunc(self, given: int, U: Uniforms) -> Uniforms:
        """`hfunc1` if `given` is 0, and `hfunc2` if it is 1: from (2, n) uniforms to (n,)."""
        return _points.rotated_pair(self, self._hfunc2 if given else self._hfunc1, given, U)

    def _rotated_hinv(self, given: int, U: Uniforms) -> Uniforms:
        """`hinv1` if `given` is 0, and `hinv2` if it is 1: from (2, n) uniforms to (n,)."""
        return _points.rotated_pair(self, self._hinv2 if given else self._hinv1, given, U)

    def _has_slow_cdf(self, dim: int) -> bool:
        """Whether the CDF of so many columns is an integral that costs more than simulation."""
        return False

    def _needs_every_pair(self) -> bool:
        """Whether a fit needs each pair of columns to be observed together in some row."""
        return False

    def _flips(self, dim: int) -> tuple[bool, ...]:
        """Which columns the rotation reflects."""
        return (False,) * dim

    @property
    def _sign(self) -> float:
        """-1 if the rotation reverses the sign of the dependence, and otherwise 1."""
        return -1.0 if sum(self._flips(2)) == 1 else 1.0

    def _unrotated_tau(self, tau: float) -> float:
        """The tau that the family's formulas must have, for the rotated copula to have this one."""
        return tau

    # The family's mathematics. These take the values as arguments, and know of no rotation.

    def _parameters_in(self, dim: int) -> Sequence[Parameter]:
        """The parameters with their ranges in this dimension."""
        return self.parameters

    def _cdf(self, U: Uniforms, *values: Value) -> Array:
        """C(u) for (d, n) points with 0 < u <= 1."""
        raise NotImplementedError(f"{type(self).__name__} must define _cdf.")

    def _draw(self, n: int, dim: int, rng: np.random.Generator, *values: Value) -> Uniforms:
        """Draw (dim, n) uniforms."""
        raise NotImplementedError(f"{type(self).__name__} must define _draw.")

    def _terms(self, U: Uniforms, *values: Value) -> RowTerms:
        """`_derivatives`, and the derivatives in the logits. By default, from differences."""
        return _defaults.terms(self, U, values)

    def _logit_hessian(self, U: Uniforms, *values: Value) -> Any:
        """d2 log c in the logits, as anything whose item j is a (d, n) array; None if unknown."""
        return None

    def _start(self, U: Uniforms, weights: Array | None) -> Sequence[float]:
        """Starting values of all parameters, given those that are fixed."""
        return _defaults.start(self, U, weights)

    def _probability(self, lower: Uniforms, upper: Uniforms, *values: Value) -> Array:
        """P(lower < U <= upper) of boxes that are not empty. By default, from the corners' CDF."""
        return _boxes.inclusion_exclusion(self._cdf, lower, upper, values)

    def _rosenblatt(self, U: Uniforms, *values: Value) -> Uniforms:
        """Each column's CDF given those before it. By default, by quadrature of the density."""
        if U.shape[0] == 2 and type(self)._hfunc1 is not Copula._hfunc1:
            return Uniforms.stack([U.columns[0], self._hfunc1(U, *values)])
        return _numeric_rosenblatt.rosenblatt(self, U, values)

    def _inverse_rosenblatt(self, W: Uniforms, known: Uniforms | None, *values: Value) -> Uniforms:
        """As `_rotated_inverse_rosenblatt`. By default, by root finding on `_rosenblatt`."""
        columns = [*(() if known is None else known.columns), *W.columns]
        if len(columns) == 2 and type(self)._hinv1 is not Copula._hinv1:
            columns[1] = self._hinv1(Uniforms.stack(columns), *values)
            return Uniforms.stack(columns[-W.shape[0] :])
        return _numeric_rosenblatt.inverse_rosenblatt(self, W, known, values)

    def _hfunc1(self, U: Uniforms, *values: Value) -> Uniforms:
        """P(V <= v | U = u), of shape (n,), at (2, n) points inside the square."""
        return self._rosenblatt(U, *values).columns[1]

    def _hfunc2(self, U: Uniforms, *values: Value) -> Uniforms:
        """P(U <= u | V = v). By default, by symmetry or from the CDF and the density."""
        if self._is_exchangeable:
            return self._hfunc1(swap(U), *values)
        from ._generic._swapped import Swapped

        return _numeric_rosenblatt.rosenblatt(Swapped(self), swap(U), values).columns[1]

    def _hinv1(self, U: Uniforms, *values: Value) -> Uniforms:
        """The v at which `_hfunc1` is w, for points (u, w)."""
        given, w = (Uniforms.stack([column]) for column in U.columns)
        return self._inverse_rosenblatt(w, given, *values).columns[0]

    def _hinv2(self, U: Uniforms, *values: Value) -> Uniforms:
        """The u at which `_hfunc2` is w, for points (w, v)."""
        if self._is_exchangeable:
            return self._hinv1(swap(U), *values)
        return _hfunctions.inverse(self._hfunc2, 1, U, values)

    def _hfunc1_terms(self, U: Uniforms, *values: Value) -> HTerms:
        """`_hfunc1` with the first derivatives of its logit. By default, from differences."""
        return _hfunctions.terms_by_differences(self, 0, U, values)

    def _hfunc2_terms(self, U: Uniforms, *values: Value) -> HTerms:
        """The same for `_hfunc2`."""
        if self._is_exchangeable:
            return self._hfunc1_terms(swap(U), *values).swap()
        return _hfunctions.terms_by_differences(self, 1, U, values)

    def _pair_boxes(self, lower: Uniforms, upper: Uniforms) -> Callable[..., tuple[Array, Array]]:
        """From values to the probabilities of (2, n) boxes, and the size of what cancels in each.

        It should be quick: where too much cancels, the h-function is integrated instead.
        """
        return _boxes.from_pair_corners(self._cdf, lower, upper)

    def _cell_density(self, cells: Cells) -> CellDensity:
        """The density of rows with intervals."""
        return (PairCells if len(cells.lower) == 2 else QuadratureCells)(self, cells)

    def _tau(self, *values: Value) -> Value:
        """Kendall's tau of a pair. By default, by quadrature."""
        return _concordance.tau(self, values)

    def _spearman_rho(self, *values: Value) -> Value:
        """Spearman's rho of a pair. By default, by quadrature."""
        return _concordance.spearman_rho(self, values)

    def _tail_dependence(self, *values: Value) -> tuple[Value, Value]:
        """Lower and upper tail dependence of a pair. By default, from the CDF far out."""
        return _concordance.tail_dependence(self, values)

    def _solve_tau(self, tau: float) -> dict[str, float]:
        """Values of the free parameters that give this tau. By default, by root finding."""
        return _concordance.solve_tau(self, tau)

    def _advice(self, name: str, end: str, dim: int) -> str:
        """What it means that a parameter ended at its "lower" or "upper" end, and the cure."""
        return ""
