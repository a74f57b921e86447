"""What the estimators that work on normal scores share: columns, margins, densities and draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._arguments import check_count, is_count
from ..._data._columns import Columns
from ..._data._dataset import Dataset
from ..._data._table import Table
from ..._data._validation import read_table
from ..._families._uniforms import Uniforms
from ..._fitting._margin_choice import check_domain
from ..._fitting._specs import NestedKeysMixin, resolve_margins
from ..._fitting._stages import read_settings
from ..._notes import Note, listing
from ..._robust._minima import Solver
from ..._robust._mixture_em import Mixture
from ..._robust._redundancy import expand, free_columns, loadings
from ..._robust._weighted_margins import Column, ColumnFit, RankScale, normal_scores
from ...exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from ...margins import Empirical, Margin
from ...margins._constant import Constant
from ...numerics._arrays import Array, Seed, as_generator


@dataclass(frozen=True)
class Scoring:
    """Fitted margins of the columns at `positions`, which turn values into normal scores."""

    positions: list[int]
    margins: list[Margin]
    scales: list[RankScale | None]

    @classmethod
    def of(
        cls, positions: Sequence[int], columns: Sequence[Column], fits: Sequence[ColumnFit]
    ) -> Scoring:
        pairs = list(zip(columns, fits))
        return cls(list(positions), [c.margin(f) for c, f in pairs], [c.scale(f) for c, f in pairs])

    def scores(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array(
                [
                    normal_scores(margin, values[j]) if scale is None else scale.scores(values[j])
                    for j, margin, scale in zip(self.positions, self.margins, self.scales)
                ]
            )


@dataclass(frozen=True)
class Training:
    """A data set's columns, by position. A search joins those in `free`; the rest follow."""

    data: Dataset
    present: Array
    columns: dict[int, Column]
    free: list[int]
    notes: list[Note]

    @classmethod
    def of(cls, estimator: Any, X: Any) -> Training:
        data = Dataset.read(estimator, X)
        present = complete_rows(estimator, data.table)
        if not data.active:
            raise ValueError("Every column is constant, so there is no dependence to estimate.")
        families = resolve_margins(estimator.margins, data.columns, default="empirical")
        columns = {j: _column(data, j, families[j]) for j in data.active}
        with np.errstate(all="ignore"):
            first = np.array([column.first_scores() for column in columns.values()])
            free = [data.active[k] for k in free_columns(first)]
        notes = list(data.notes)
        if tied := [data.columns.labels[j] for j in free if columns[j].tie_variance]:
            message = (
                f"These columns look discrete: {listing(tied)}. They enter by their average ranks, "
                "and their correlations are shrunk towards 0. For the correlations underlying "
                "such columns, use TwoStageCopula('gaussian', 'empirical')."
            )
            notes.append(Note(DataWarning, message))
        if len(free) < len(columns):
            labels = listing([data.columns.labels[j] for j in columns if j not in free])
            message = (
                f"The scores of these columns are determined by the columns before them: {labels}. "
                "They follow those in the fit, with regularised correlations that have no standard "
                "errors, and add nothing to distances or to the copula's density. Drop them."
            )
            notes.append(Note(DegenerateFitWarning, message))
        if len(columns) < 2 <= len(data.columns):
            message = "Fewer than two columns vary, so there is no dependence to estimate."
            notes.append(Note(DataWarning, message))
        return cls(data, present, columns, free, notes)

    @property
    def free_columns(self) -> list[Column]:
        return [self.columns[j] for j in self.free]

    def complete(self, fits: Sequence[ColumnFit]) -> dict[int, ColumnFit]:
        """The margins of all columns that vary, from those of the free ones."""
        known = dict(zip(self.free, fits))
        for j, column in self.columns.items():
            if j not in known:
                same_kind = [f for c, f in zip(self.free_columns, fits) if type(c) is type(column)]
                known[j] = column.fixed_point((same_kind or fits)[0].row_weights)
        return known

    def loadings(self, fits: dict[int, ColumnFit]) -> Array:
        """The matrix that gives the scores of all columns from those of the free ones."""
        B = np.zeros((len(self.data.columns), len(self.free)))
        B[self.free] = np.eye(len(self.free))
        rest = [j for j in self.columns if j not in self.free]
        if rest:
            kept = fits[self.free[0]].row_weights.kept
            B[rest] = loadings(
                *(np.array([fits[j].z[kept] for j in js]) for js in (self.free, rest))
            )
        return B

    def expand(self, matrices: Sequence[Array] | Array, fits: dict[int, ColumnFit]) -> Array:
        """Correlation matrices of the free columns as (k, d, d) matrices of all columns."""
        B = self.loadings(fits)
        return np.array([expand(P, B, len(self.free) < len(self.columns)) for P in matrices])

    def margin_notes(self, fits: dict[int, ColumnFit]) -> list[Note]:
        """Remarks on the parametric margins that ended on a boundary."""
        notes = []
        for j, fit in fits.items():
            if fit.likelihood is None or fit.optimum is None:
                continue
            subject = f"the {fit.likelihood.family._title} margin of column "
            subject += repr(self.data.columns.labels[j])
            if fit.optimum.regularised:
                message = f"The likelihood of {subject} has no maximum. Use 'empirical' for it."
                notes.append(Note(DegenerateFitWarning, message))
                continue
            for a in np.flatnonzero(fit.optimum.at_bound).tolist():
                name = fit.likelihood.parameters[a].name
                advice = fit.likelihood.advice(fit.optimum.x, a)
                message = f"In {subject}, {name} ended on its boundary. {advice}"
                notes.append(Note(BoundaryWarning, message.strip()))
        return notes

    def no_maximum(self) -> Note:
        message = (
            f"With {self.data.n_rows} rows for {len(self.free)} columns, the likelihood has no "
            "maximum. The fit is one regularised matrix, in which every row counts alike, and has "
            "no standard errors. Drop redundant columns, or add rows."
        )
        return Note(DegenerateFitWarning, message)


def _column(data: Dataset, position: int, family: Margin | None) -> Column:
    title = data.columns.title(position)
    if family is None:
        raise ValueError(
            f"{title}: the margin 'auto' is not available here, since outliers would choose it. "
            "Use 'empirical', or name a family such as 'normal' or 'lognormal'."
        )
    if family._is_dynamic:
        raise ValueError(
            f"{title}: the {family._title} margin depends on the order of the rows, so it cannot "
            "leave any out. Filter the series with TwoStageCopula(...).fit_transform(X), and fit "
            "the result with margins='uniform' or 'empirical'."
        )
    kind, is_ranked = data.columns.types[position], isinstance(family, Empirical)
    if kind.kind == "category" and not kind.is_ordered and len(kind.levels) > 2:
        raise ValueError(
            f"{title} is a category without an order, so no level is farther out than another. "
            "Give it one with .cat.as_ordered(), drop it, or fit each level's rows on their own."
        )
    if not is_ranked and (kind.kind == "category" or family._has_atoms or not family._has_density):
        raise ValueError(
            f"{title}: the {family._title} margin cannot be fitted robustly here. Only a "
            "continuous family on numbers can. Use 'empirical', which takes ties and levels."
        )
    check_domain(data, position, family)
    with np.errstate(all="ignore"):
        return Column.of(family, data.values[position])


def complete_rows(estimator: Any, table: Table) -> Array:
    """Which rows have values. A row must have all of them or none, and none censored."""
    if table.bounds:
        raise ValueError(
            f"{table.columns.title(min(table.bounds))} has censored values, but "
            f"{type(estimator).__name__} needs exact ones. Drop that column, or use TwoStageCopula "
            "or CopulaMixture, which take them."
        )
    missing = np.isnan(table.values)
    present = np.asarray(~missing.all(axis=0))
    table.refuse(
        missing & present,
        "missing value(s), NaN, in rows that have other values",
        f"{type(estimator).__name__} needs complete rows: drop those rows (X.dropna()), or fill "
        "them in first, for example with CopulaImputer.",
    )
    return present


def read_n_components(count: Any) -> int | None:
    """A mixture's number of components, or None for "auto"."""
    if isinstance(count, str) and count == "auto":
        return None
    if not is_count(count, 1):
        raise ValueError(f"n_components must be 'auto' or an integer >= 1; got {count!r}.")
    return int(count)


def read_solver(estimator: Any) -> Solver:
    """Validate an estimator's `max_iter`, `tol`, `n_jobs` and `verbose`."""
    settings = read_settings(max_iter=estimator.max_iter, tol=estimator.tol)
    n_jobs = estimator.n_jobs
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    verbose = None if estimator.verbose is None else bool(estimator.verbose)
    workers = None if n_jobs is None else int(n_jobs)
    return Solver(settings.max_iter, max(settings.tol, 1e-12), workers, verbose)


class ScoreRecord(NamedTuple):
    """What plots read of a fitted estimator that works on normal scores.

    Attributes
    ----------
    margins, scales : each column's margin, and its `RankScale` if the margin is empirical.
    scoring : gives the scores of the free columns, which `mixture` and `first` are of.
    loadings : gives the scores of all columns from those.
    read : reads new rows, and refuses incomplete ones.
    first, tie_variances : the gamma estimator's first minimum, and the ties' term in its loss.
    """

    columns: Columns
    margins: list[Margin]
    scales: list[RankScale | None]
    scoring: Scoring
    loadings: Array
    mixture: Mixture
    read: Callable[[Any], Table]
    first: Array | None = None
    tie_variances: Array | None = None


class ScoreModel(
    NestedKeysMixin, OneToOneFeatureMixin, TransformerMixin, DensityMixin, BaseEstimator
):
    """Margins joined by a mixture of Gaussian copulas, however they were estimated."""

    _mixture: Mixture
    random_state: Seed
    _columns: Columns

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row. An empirical margin adds 0, and so does a row of NaN."""
        values, present = self._read(X)
        with np.errstate(all="ignore"):
            density = self._mixture.posterior(self._scoring.scores(values))[0]
            for margin, x in zip(self.margins_, values):
                density += margin._evaluate(x)[0] if margin._has_density else 0.0
        return scatter_to_rows(density, present, 0.0)

    def transform(self, X: Any) -> Array:
        """Each column's probability integral transform. A row of NaN stays NaN."""
        values, present = self._read(X)
        with np.errstate(all="ignore"):
            uniforms = [
                margin._evaluate(x)[1].u if scale is None else scale.uniforms(x, margin)
                for margin, scale, x in zip(self.margins_, self._scales, values)
            ]
        return scatter_to_rows(np.column_stack(uniforms), present, np.nan)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw rows from the fitted distribution, in the kind of table that `fit` was given.

        Without a `random_state` the estimator's own is used, as in `GaussianMixture`.
        """
        check_is_fitted(self)
        check_count(n_samples, "n_samples")
        rng = as_generator(self.random_state if random_state is None else random_state)
        matrices, weights, _ = self._mixture
        labels = rng.choice(len(weights), size=n_samples, p=weights)
        Z = rng.standard_normal((matrices.shape[1], n_samples))
        for k, P in enumerate(matrices):
            Z[:, labels == k] = np.linalg.cholesky(P) @ Z[:, labels == k]
        with np.errstate(all="ignore"):
            values = [
                m._inverse(Uniforms(normal=z)) for m, z in zip(self.margins_, self._loadings @ Z)
            ]
        return self._columns.frame(np.array(values))

    def _record_margins(self, training: Training, fits: dict[int, ColumnFit]) -> None:
        """Keep `margins_`, and all that is needed to score and to draw rows."""
        active = list(training.columns)
        every = Scoring.of(active, list(training.columns.values()), [fits[j] for j in active])
        margins: dict[int, Margin] = {j: Constant(v) for j, v in training.data.constants.items()}
        margins |= dict(zip(active, every.margins))
        scales = dict(zip(active, every.scales))
        self.margins_ = [margins[j] for j in sorted(margins)]
        self._scales = [scales.get(j) for j in sorted(margins)]
        free = training.free
        self._scoring = Scoring(free, [margins[j] for j in free], [scales[j] for j in free])
        self._loadings = training.loadings(fits)

    def _fit_record(self) -> ScoreRecord:
        def read(X: Any) -> Table:
            table = read_table(self, X, reset=False)
            complete_rows(self, table)
            return table

        margins = self.margins_, self._scales, self._scoring
        return ScoreRecord(self._columns, *margins, self._loadings, self._mixture, read)

    def _read(self, X: Any) -> tuple[Array, Array]:
        """The (d, m) values of the rows that have any, and which of the n rows those are."""
        table = read_table(self, X, reset=False)
        present = complete_rows(self, table)
        return table.values if present.all() else table.values[:, present], present

    def _read_some(self, X: Any) -> Array:
        values = self._read(X)[0]
        if not values.size:
            raise ValueError("There is nothing to score: every row is all NaN.")
        return values


def scatter_to_rows(values: Array, present: Array, absent: Any) -> Array:
    """Results of the rows that are present, along the first axis, with `absent` for the others."""
    if len(values) == len(present):
        return values
    result = np.full((len(present), *values.shape[1:]), absent, dtype=values.dtype)
    result[present] = values
    return result
