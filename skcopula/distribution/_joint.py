"""A copula joined with its margins."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data._columns import Columns
from .._data._table import Table, to_table
from .._data._types import FLOAT, ColumnType
from .._families._observations import CellFinder, Intervals
from .._families._uniforms import Uniforms
from .._notes import listing
from ..copulas import Copula, Independence
from ..copulas._registry import as_copula
from ..margins import Margin
from ..margins._constant import Constant
from ..margins._registry import as_margin
from ..numerics._arrays import Array, Seed, as_generator
from . import _conditioning, _density, _design_event, _forecast, _json, _probabilities, _sampling
from ._given_argument import Given


class JointDistribution:
    """The distribution with a given copula and margins, all of whose values are known.

    Methods take a table of shape (n, d), or one point of length d, and then give one number.
    NaN is a missing value: its column is integrated out.

    Parameters
    ----------
    copula : Copula
        The dependence between the columns.
    margins : sequence of Margin
        One for each column. Frozen SciPy distributions serve too. A ``Constant`` margin stands
        outside the copula. A pandas Series is read by its labels.
    names : sequence, optional
        The columns' labels. With them, samples come as data frames.

    Examples
    --------
    >>> from skcopula import JointDistribution, copulas, margins
    >>> joint = JointDistribution(copulas.Frank(7), [margins.Normal(0, 1), margins.Gamma(2, 1)])
    >>> print(round(joint.sf([1.0, 3.0]), 4))
    0.1004
    """

    def __init__(
        self, copula: Copula | str, margins: Sequence[Any], names: Sequence[Hashable] | None = None
    ) -> None:
        if isinstance(margins, str | Mapping) or not isinstance(margins, Sized) or not len(margins):
            raise ValueError(f"margins must be a list with one for each column; got {margins!r}.")
        if names is not None and len(names) != len(margins):
            raise ValueError(f"There are {len(margins)} margins, but {len(names)} names.")
        if names is None and isinstance(margins, pd.Series):
            names = None if margins.index.equals(pd.RangeIndex(len(margins))) else margins.index
        numbered = Columns(tuple(range(len(margins))))
        self._columns = numbered if names is None else Columns(tuple(names), "pandas")
        aligned = self._columns.align(margins, "margins") or dict(enumerate(margins))
        self.copula = as_copula(copula)
        self.margins = [as_margin(aligned[j]) for j in range(len(aligned))]
        self._columns = self._columns.with_types([_type_of(margin) for margin in self.margins])
        labels = [self._columns.labels[j] for j in self._active]
        if len(labels) > 1:
            self.copula = self.copula._for_columns(labels)
        for family in (self.copula, *self.margins):
            family._values()  # Raises the family's own account of what is missing.
        if len(self._active) > 1:
            self.copula._check_dim(len(self._active))

    @classmethod
    def _of(cls, copula: Copula, margins: Sequence[Margin], columns: Columns) -> JointDistribution:
        """Join families that are already checked."""
        joint = object.__new__(cls)
        joint.copula, joint.margins, joint._columns = copula, list(margins), columns
        return joint

    @property
    def names(self) -> list[Hashable] | None:
        """The columns' labels, or None."""
        return list(self._columns.labels) if self._columns.are_named else None

    @property
    def dim(self) -> int:
        """The number of columns."""
        return len(self.margins)

    def __repr__(self) -> str:
        names = "" if self.names is None else f", names={self.names!r}"
        return f"JointDistribution({self.copula!r}, {self.margins!r}{names})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, JointDistribution):
            return NotImplemented
        return (self.copula, self.margins, self.names) == (other.copula, other.margins, other.names)

    def logpdf(self, X: Any) -> Any:
        """The log-density of each row; -inf outside the support. An empirical margin adds 0.

        A level, a count or a censored cell enters with its probability, not with a density.
        """
        table, is_point = self._read(X)
        return _answer(self._log_density(table), is_point)

    def pdf(self, X: Any) -> Any:
        """The density of each row."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(X))

    def cdf(self, X: Any) -> Any:
        """P(Y <= x) in every column at once, for each row x."""
        return self.probability(upper=X)

    def sf(self, X: Any) -> Any:
        """P(Y > x) in every column at once, for each row x."""
        return self.probability(lower=X)

    def probability(self, lower: Any = None, upper: Any = None) -> Any:
        """P(lower < Y <= upper).

        Parameters
        ----------
        lower, upper : array-like of shape (d,) or (n, d), or dict by column, optional
            The corners of the box. None, NaN or an absent column leaves that side open.

        Returns
        -------
        float, or ndarray of shape (n,)
        """
        return _probabilities.probability(self, lower, upper)

    def sample(
        self,
        n: int = 1,
        random_state: Seed = None,
        given: Any = None,
        *,
        quasi_random: bool = False,
    ) -> Any:
        """Draw rows, also given the values of any columns.

        Parameters
        ----------
        n : int, default=1
            The number of rows. Left at 1, it is the number of rows in `given`.
        random_state : int, Generator, RandomState or None
            The seed. None gives other rows at each call.
        given : dict by column or data frame, optional
            For some columns one value, or one for each row. They come back unchanged. A value may
            be a category's label, or a ``pandas.Interval``, inside which the column is then drawn.
        quasi_random : bool, default=False
            Whether to use scrambled Sobol' points. The rows are then not independent, and means
            over them are more accurate, most of all when `n` is a power of two.

        Returns
        -------
        ndarray of shape (n, d), or a data frame if the columns have names
            Discrete columns of a frame have the dtypes and the labels that they had in `fit`.
        """
        return _sampling.sample(self, n, random_state, given, quasi_random)

    def conditional_cdf(self, column: Any, x: Any, given: Any) -> Any:
        """P(Y[column] <= x), given the values of other columns; the rest are integrated out.

        `given` is as in `sample`. `x` broadcasts against its rows, and so does the result.
        """
        return _conditioning.conditional_cdf(self, column, x, Given.read(self, given))

    def conditional_quantile(self, column: Any, q: Any, given: Any) -> Any:
        """The inverse of `conditional_cdf`: the column's quantile at the probability `q`."""
        return _conditioning.conditional_quantile(self, column, q, Given.read(self, given))

    def rosenblatt(self, X: Any, *, randomize: bool = False, random_state: Seed = None) -> Any:
        """Each value's CDF given those before it in its row, in a table like X.

        A sample of continuous columns becomes independent uniforms. NaN stays NaN, and a constant
        column gives 0.5. A level, a tie or a censored cell spans an interval of probabilities, and
        gives its midpoint.

        Parameters
        ----------
        X : array-like or data frame of shape (n, d), or one point
        randomize : bool, default=False
            Whether to give a random point of each interval. Discrete columns too are then uniform.
        random_state : int, Generator, RandomState or None
            The seed of those points.
        """
        check_choice("randomize", randomize, (True, False))
        table, is_point = self._read(X)
        if self.copula._is_dynamic:
            values = _forecast.rosenblatt(self, table)
        else:
            rng = as_generator(random_state) if randomize else None
            values = _conditioning.rosenblatt(self, table, rng)
        return _answer(table.columns.with_types().frame(values, table.index), is_point)

    def inverse_rosenblatt(self, U: Any) -> Any:
        """The inverse of `rosenblatt`: it turns independent uniforms into a sample."""
        numbers = JointDistribution._of(self.copula, self.margins, self._columns.with_types())
        table, is_point = numbers._read(U)
        values = _conditioning.inverse_rosenblatt(self, table)
        columns = table.columns.with_types(self._columns.types)
        return _answer(columns.frame(values, table.index), is_point)

    def predictive(self, after: Any = None) -> JointDistribution:
        """The exact distribution of the next row of a time series, with static families.

        Parameters
        ----------
        after : array-like or data frame of shape (n_rows, d), optional
            The rows seen since the fit. They move the means, variances and correlations; this
            distribution does not change. They may also begin with the training rows.

        Returns
        -------
        JointDistribution
        """
        return _forecast.predictive(self, _forecast.read_after(self, after))

    def forecast(
        self, horizon: int = 1, n_paths: int = 10_000, random_state: Seed = None, after: Any = None
    ) -> Array:
        """Simulate joint paths that continue the training rows.

        Parameters
        ----------
        horizon : int, default=1
            The number of steps.
        n_paths : int, default=10000
            The number of paths.
        random_state : int, Generator, RandomState or None
            The seed.
        after : array-like or data frame of shape (n_rows, d), optional
            The rows seen since the fit, as in `predictive`.

        Returns
        -------
        ndarray of shape (n_paths, horizon, d)
            Each step's own value, not a running sum.
        """
        rows = _forecast.read_after(self, after)
        return _forecast.forecast(self, horizon, n_paths, random_state, rows)

    def design_event(self, period: Any, kind: str = "and", rate: float = 1) -> Any:
        """The likeliest point with a given return period.

        Parameters
        ----------
        period : float or list of float
            The return period, in years.
        kind : {"and", "or", "kendall"}, default="and"
            The event, as in `foci.ReturnPeriod`.
        rate : float, default=1
            The number of rows a year.

        Returns
        -------
        Series, or ndarray if the columns have no names; a table for several periods
        """
        return _design_event.design_event(self, period, kind, rate)

    def to_json(self) -> str:
        """The distribution as strict JSON, which `from_json` restores exactly.

        Empirical and fitted GARCH margins hold their column's values, and so does the text.
        """
        return _json.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> JointDistribution:
        """Load what `to_json` wrote. No code is run; any fault in the text is a ValueError."""
        return _json.loads(cls, text)

    def marginal(self, columns: Any) -> JointDistribution:
        """The distribution of some of the columns, in the order given."""
        positions = self._columns.choose(columns)
        if not positions:
            raise ValueError("marginal needs at least one column.")
        return self._select(positions)

    @property
    def _active(self) -> list[int]:
        """The columns that the copula joins: all but the constant ones."""
        return [j for j, margin in enumerate(self.margins) if not isinstance(margin, Constant)]

    @property
    def _dependence(self) -> Copula:
        """The copula of the active columns, also when there are fewer than two."""
        active = self._active
        if len(active) < 2:
            return Independence()
        margins = [self.margins[j] for j in active]
        atoms = {k: _cell_finder(m) for k, m in enumerate(margins) if m._has_atoms}
        return self.copula._with_atoms(atoms) if atoms else self.copula

    def _select(self, positions: Sequence[int]) -> JointDistribution:
        copula, margins = self._copula_of(positions), [self.margins[j] for j in positions]
        return JointDistribution._of(copula, margins, self._columns.select(positions))

    def _copula_of(self, positions: Sequence[int]) -> Copula:
        """The copula of the active ones among these columns, in the order given."""
        indices = {j: k for k, j in enumerate(self._active)}
        inside = [indices[j] for j in positions if j in indices]
        if inside == list(range(len(indices))):
            return self._dependence
        return self._dependence._select(inside) if len(inside) > 1 else Independence()

    def _read(self, X: Any) -> tuple[Table, bool]:
        """A table with this distribution's columns, and whether it was one point."""
        is_point = not hasattr(X, "columns") and np.ndim(X) <= 1
        if (entries := self._columns.align(X, "The point")) is not None:
            X = [entries[j] for j in range(self.dim)]
        if is_point:
            X = [X] if isinstance(X, list | tuple) else np.reshape(np.asanyarray(X), (1, -1))
        return self._check_table(to_table(X, allow_infinite=True, like=self._columns)), is_point

    def _check_table(self, table: Table) -> Table:
        """The table with this distribution's codes for its levels, if it has the right columns."""
        if len(table.columns) != self.dim:
            raise ValueError(
                f"The distribution has {self.dim} columns, but the points have "
                f"{len(table.columns)}. Give one point of length {self.dim}, or a table of shape "
                f"(n, {self.dim})."
            )
        if self.names and table.columns.are_named and table.columns.labels != self._columns.labels:
            raise ValueError(
                f"The columns must be {listing(self.names, 30)}, in that order; got "
                f"{listing(table.columns.labels, 30)}."
            )
        return table.coded_as(self._columns)

    @contextmanager
    def _about(self, position: int) -> Iterator[None]:
        """Put the column's name before any complaint of its margin, and keep NumPy quiet."""
        try:
            with np.errstate(all="ignore"):
                yield
        except ValueError as error:
            raise ValueError(f"{self._columns.title(position)}: {error}") from None

    @property
    def _varies_with_time(self) -> bool:
        """Whether a row's distribution depends on the rows before it."""
        return self.copula._is_dynamic or any(margin._is_dynamic for margin in self.margins)

    def _observe(self, table: Table | Array) -> _density.Observed:
        return _density.observe(self, table)

    def _log_density(self, table: Table | Array) -> Array:
        return _density.log_density(self, table)

    def _corner_uniforms(self, values: Array) -> Uniforms:
        return _probabilities.corner_uniforms(self, values)

    def _margin_cdf(self, position: int, x: Array) -> Uniforms:
        """A margin's CDF: exactly 0 or 1 beyond its support, where ranks alone would not be."""
        margin = self.margins[position]
        lower, upper = margin.support()
        return margin._transform(np.where(x < lower, -np.inf, np.where(x > upper, np.inf, x)))

    def _box(self, lower: Array, upper: Array) -> Array:
        return _probabilities.box(self, lower, upper)

    def _quantiles(self, uniforms: Mapping[int, Uniforms], n: int) -> Array:
        """(d, n) values from uniforms by position; a column without any gets its median."""
        values = np.empty((self.dim, n))
        for j, margin in enumerate(self.margins):
            with self._about(j):
                U = uniforms[j] if j in uniforms else Uniforms(np.full(n, 0.5))
                values[j] = margin._inverse(U)
        return values


def _type_of(margin: Margin) -> ColumnType:
    """A column is a category if its margin's levels are labels."""
    labels = getattr(margin, "_labels", None)
    if not labels:
        return FLOAT
    return ColumnType.category(pd.CategoricalDtype(pd.Index(labels, tupleize_cols=False), True))


def _cell_finder(margin: Margin) -> CellFinder:
    return CellFinder(partial(_cells_at, margin), any(map(np.ndim, margin._given().values())))


def _cells_at(margin: Margin, U: Uniforms) -> Intervals:
    with np.errstate(all="ignore"):
        cells = margin._observe(margin._inverse(U))[2]
    return cells or Intervals(np.zeros(U.shape, bool), U, U)


def _answer(values: Array, is_point: bool) -> Any:
    return values[0] if is_point else values
