"""The DCC copula."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..._families._dynamic import Dynamic
from ..._families._observations import Intervals, Observations
from ..._families._parameter import Parameter, Reciprocal
from ..._families._uniforms import Uniforms
from ...numerics._arrays import Array, mask_patterns, row_blocks
from .._base import Copula
from .._elliptical._correlation_vector import correlation_parameter
from .._elliptical._gaussian import Gaussian
from .._generic import _points
from .._likelihood import CopulaLikelihood
from ._by_row import as_uniforms, by_row, elliptical, roots, spherical_draws
from ._density import Quantiles, density
from ._likelihood import DCCLikelihood
from ._recursion import Holes, Shocks, lagged_sums, packing_of

_BASES = {"gaussian": "gaussian", "normal": "gaussian", "student": "student", "t": "student"}
_PARAMETERS = (
    correlation_parameter(),
    Parameter("a", 0, 1, closed="lower", degenerate="neither"),
    Parameter("b", 0, 1, closed="lower", degenerate="neither"),
)
_DF = Parameter(
    "df", 2, closed="upper", search=(2.01, 1e8), degenerate="neither", link=Reciprocal()
)
_PATH_ENTRIES = 2**20


class Scores(NamedTuple):
    """A history of normal scores, of shape (d, n), with NaN where a value is missing."""

    values: Array


class DCC(Dynamic, Copula):
    """A Gaussian or Student copula with Engle's (2002) dynamic conditional correlations.

    ::

        Q[1] = corr,    Q[t] = (1 - a - b) corr + a x[t-1] x[t-1]' + b Q[t-1]

    Row t's correlation matrix is Q[t] scaled to a unit diagonal. x holds a row's normal scores,
    or its Student quantiles scaled to unit variance. Rows are in time order. The copula changes
    from row to row, so it has no `cdf`, `tau` or `sample`: use the fitted estimator's
    `conditional_correlation`, `predictive` and `forecast`.

    Parameters
    ----------
    base : {"gaussian", "student"}, default="gaussian"
        The copula of a row, given the rows before it.
    corr : float or array of shape (d, d), optional
        The long-run correlations. None estimates them by the sample correlation of x.
    a, b : float, optional
        The weights of the last row and of the last Q, with a, b >= 0 and a + b < 1. With a = 0
        the copula is constant. None estimates them.
    df : float, optional
        Under "student", the degrees of freedom, above 2. None estimates them.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> joint = JointDistribution(copulas.DCC(corr=0.5, a=0.1, b=0.8), [margins.Normal(0, 1)] * 2)
    >>> joint.predictive(after=[[2.0, 2.0]]).copula.correlation_matrix()[0, 1].round(3).item()
    0.654
    """

    name = "dcc"
    max_dim = None
    _history: Scores | None = None

    def __init__(
        self,
        base: str = "gaussian",
        corr: ArrayLike | None = None,
        a: float | None = None,
        b: float | None = None,
        df: float | None = None,
    ) -> None:
        self.base = base
        self.corr = corr
        self.a = a
        self.b = b
        self.df = df
        self._check()

    def rosenblatt(self, U: ArrayLike) -> Array:
        """Each column's CDF given the columns before it, and all earlier rows."""
        points = _points.read(self, U)
        result = self._series_rosenblatt(Uniforms(points.u).normal)
        return result[:, 0] if points.is_single else np.ascontiguousarray(result.T)

    # Arguments and values.

    @property
    def _base_name(self) -> str:
        if not isinstance(self.base, str) or self.base.lower() not in _BASES:
            raise ValueError(f"DCC needs base 'gaussian' or 'student'; got {self.base!r}.")
        return _BASES[self.base.lower()]

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """`corr`, `a` and `b`, and `df` under "student"."""
        return (*_PARAMETERS, _DF) if self._base_name == "student" else _PARAMETERS

    def _check(self) -> None:
        if self.df is not None and self._base_name != "student":
            raise ValueError(f"DCC takes df only under base='student'; got df={self.df!r}.")
        try:
            self.corr = Gaussian(self.corr).corr
        except ValueError as error:
            raise ValueError(str(error).replace("Gaussian", "DCC", 1)) from None
        for parameter in self.parameters[1:]:
            parameter.check(getattr(self, parameter.name), "DCC")
        if (self.a or 0) + (self.b or 0) >= 1:
            raise ValueError(
                f"DCC needs a + b < 1, so that the correlations return to corr; got a={self.a} and "
                f"b={self.b}."
            )

    @property
    def _constant(self) -> Gaussian:
        """A Gaussian copula that holds `corr`, and knows how to read it."""
        return Gaussian()._with({"corr": self.corr})

    @property
    def _matrix(self) -> Array:
        return self._constant.correlation_matrix()

    @property
    def _long_run(self) -> Copula:
        """The constant copula with the correlations `corr`."""
        return elliptical(self._values()[0], self.df)

    def _given(self) -> dict[str, Any]:
        return super()._given() | self._constant._given()

    @property
    def _title(self) -> str:
        return "dcc_student" if self._base_name == "student" else "dcc"

    @property
    def _dim(self) -> int | None:
        return self._constant._dim

    def _needs_every_pair(self) -> bool:
        return self.corr is None

    def _for_columns(self, labels: Sequence[Any]) -> Copula:
        aligned: Any = self._constant._for_columns(labels)
        return self if aligned.corr is self.corr else self._with({"corr": aligned.corr})

    def _select(self, columns: Sequence[int]) -> Copula:
        """The recursion of these columns alone, which differs only where they have holes."""
        if self.corr is None:
            return self
        part = self._with({"corr": self._matrix[np.ix_(columns, columns)]})
        if self._history is not None:
            part._history = Scores(_steps(self._history.values[list(columns)]))
        return part

    # Fitting.

    def _bind(self, observations: Observations, weights: Array | None) -> CopulaLikelihood:
        if weights is not None:
            raise ValueError(
                "DCC takes no sample_weight: a row of a time series cannot be repeated. Leave the "
                "weights out, or use a constant copula such as 'gaussian'."
            )
        return DCCLikelihood(self, observations)

    def _bind_rows(self, *args: Any) -> NoReturn:
        raise ValueError("DCC's correlations follow the earlier rows, and no features.")

    def _fitted_to(self, z: Array) -> DCC:
        return self._replace(_history=Scores(z), _restart=None, _warm_start=None)

    # Filtering. Rows are normal scores.

    def _rounding(self, known: Array) -> float:
        return 1e-6

    def _extended(self, rows: Array) -> Array:
        """The history that ends with these rows."""
        rows = _steps(rows)
        if self._history is None or self._restarts(rows):
            return rows
        return np.hstack([self._history.values, rows])

    def _after(self, rows: Array) -> DCC:
        return self._replace(_history=Scores(self._extended(rows)), _restart=False)

    def _filter(self, rows: Array) -> Array:
        """Each row's Q, packed. A row without values has that of the next one that has any."""
        _, a, b, *_ = self._values()
        z = np.pad(self._extended(rows), ((0, 0), (0, 1)))  # A step's Q does not depend on it.
        S, packing, present = self._matrix, packing_of(len(z)), np.isfinite(z)
        packing.check_size(z.shape[1] - 1)
        with np.errstate(all="ignore"):
            x = Quantiles(np.where(present, z, 0.0), self.df or math.inf).x
            F = lagged_sums(Shocks(S, x, None if present.all() else Holes(present)).packed(), b)
        is_step = np.logical_or.reduce(rows == rows)
        return a * F.take(-1 - np.cumsum(is_step[::-1])[::-1], axis=1) + packing.pack(S)

    def _correlations(self, rows: Array) -> Array:
        """Each row's correlation matrix, of shape (n, d, d)."""
        packing = packing_of(len(rows))
        R = packing.correlations(self._filter(rows))
        R[: packing.n_pairs] = np.clip(R[: packing.n_pairs], -1 + 1e-13, 1 - 1e-13)
        R[packing.n_pairs :] = 1.0
        return packing.matrices(R)

    def _conditional(self, rows: Array) -> Copula:
        return by_row(self._correlations(rows), self.df)

    def _series_rosenblatt(self, rows: Array) -> Array:
        """The (d, n) Rosenblatt transform of each row's observed values, under its own matrix."""
        matrices, result = self._correlations(rows), Uniforms(normal=rows).u
        for pattern, members in mask_patterns(~np.isnan(rows)):
            if len(columns := np.flatnonzero(pattern)) > 1:
                copula = by_row(matrices[np.ix_(members, columns, columns)], self.df)
                cells = np.ix_(columns, members)
                result[cells] = copula._rotated_rosenblatt(Uniforms(normal=rows[cells])).u
        return result

    def _next_row(self) -> Array:
        return np.full((len(self._matrix), 1), np.nan)

    def _predictive(self) -> Copula:
        return elliptical(self._positioned(False)._correlations(self._next_row())[0], self.df)

    def _rotated_log_density(
        self,
        U: Uniforms,
        observed: Array | None = None,
        intervals: Mapping[int, Intervals] | None = None,
    ) -> Array:
        rows = scores_of(Observations(U, observed))
        present = np.isfinite(rows)
        with np.errstate(all="ignore"):
            scores = Quantiles(np.where(present, rows, 0.0), self.df or math.inf)
            value = density(self._filter(rows), scores, None if present.all() else present).value
        on_face = np.isinf(rows).any(axis=0) & ((rows == rows).sum(axis=0) > 1)
        return np.where(on_face | np.isnan(value), -np.inf, value)

    def _continue(self, horizon: int, n_paths: int, rng: np.random.Generator) -> Uniforms:
        """Draw paths that follow the history: (d, horizon * n_paths) uniforms, step by step."""
        S, (_, a, b, *_) = self._matrix, self._values()
        first = packing_of(len(S)).matrices(self._positioned(False)._filter(self._next_row()))
        w = spherical_draws(len(S), horizon * n_paths, self.df, rng).reshape(len(S), horizon, -1)
        variance = 1 - 2 / (self.df or math.inf)
        for paths in row_blocks(n_paths, max(1, _PATH_ENTRIES // S.size)):
            Q = first
            for step in w[:, :, paths].transpose(1, 2, 0):
                sd = np.sqrt(Q.diagonal(axis1=1, axis2=2))[:, :, None]
                drawn = roots(Q / sd / sd.transpose(0, 2, 1)) @ step[:, :, None]
                step[:] = drawn[:, :, 0]
                Q = (1 - a - b) * S + a * variance * drawn * drawn.transpose(0, 2, 1) + b * Q
        return as_uniforms(w.reshape(len(S), -1), self.df)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refused: a time-varying copula has no one distribution."""
        raise ValueError(
            "A DCC copula is time-varying: its correlations depend on the rows before, so a fixed "
            "probability, measure of dependence or sample has no meaning. Use the fitted model's "
            "conditional_correlation and score_samples for a series, predictive() for the next "
            "row's distribution, and forecast() for paths."
        )

    cdf = sf = probability = sample = inverse_rosenblatt = _refuse
    hfunc1 = hfunc2 = hinv1 = hinv2 = _refuse
    _rotated_probability = _rotated_draw = _refuse
    _rotated_rosenblatt = _rotated_inverse_rosenblatt = _refuse
    _log_density = _cdf = _draw = _tau = _spearman_rho = _tail_dependence = _solve_tau = _refuse


def scores_of(observations: Observations) -> Array:
    """The rows as a dynamic copula takes them: normal scores, with NaN where missing."""
    z, observed = observations.U.normal, observations.observed
    return z if observed is None else np.where(observed, z, np.nan)


def _steps(rows: Array) -> Array:
    """The rows that have any value. The others take no time."""
    is_empty = np.isnan(rows).all(axis=0)
    return rows[:, ~is_empty] if is_empty.any() else rows
