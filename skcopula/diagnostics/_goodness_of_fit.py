"""The Cramer-von Mises test of a copula family, by parametric bootstrap or by multipliers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_choice, check_count
from .._data._columns import Columns
from .._data._dataset import Dataset
from .._data._table import to_table
from .._families._observations import Observations
from .._families._uniforms import Uniforms
from .._fitting._margin_choice import fit_margins
from .._fitting._stages import fit_copula
from .._notes import listing, warn
from .._parallel import run_in_batches
from ..copulas import Copula, Independence, Vine
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..foci._differences import depends_on_atoms
from ..inference._joint_fit import Settings
from ..margins import Empirical, Margin
from ..numerics._arrays import Array, Seed, as_generator, mask_patterns
from ..numerics._ranks import Ranks, midranks
from ..numerics._row_dependence import INDEPENDENT, Sampling
from ._counting import count_below
from ._multiplier import multiplier_replicates
from ._result import GoodnessOfFit, resampling_pvalue
from ._rows import Rows, repeated

_MIN_ROWS = 3
_DRAWS_PER_ROW = 10
_FEW_POINTS = 100
_MOST_INTEGRATED = 5000  # Values in the largest table on which a slow CDF is integrated, once.


def goodness_of_fit(
    model: Any,
    X: Any = None,
    n_bootstrap: int = 1000,
    *,
    ties: str = "max",
    sample_weight: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    random_state: Seed = None,
    method: str = "bootstrap",
    y: Any = None,
) -> GoodnessOfFit:
    """Test whether the rows' copula belongs to the model's family.

    The statistic is the sum over the rows of the squared gap between the empirical copula and the
    fitted one (Genest, Remillard and Beaudoin, 2009). The family is fitted afresh to the ranks of
    the rows, or of a time series' residuals, so static margins play no part. Values that were
    fixed stay fixed. Each replicate has the ties (Kojadinovic, 2017) and the holes of the data.

    Parameters
    ----------
    model : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        By default the training rows. A row with holes is compared, in the columns that it has,
        with the rows that have those too.
    n_bootstrap : int, default=1000
        The number of replicates. The least p-value is 1 / (n_bootstrap + 1).
    ties : {"max", "average"}, default="max"
        The rank of tied values where the copulas are compared. With "max" the fit takes wide ties
        as intervals, as `Empirical` does. With "average" it uses average ranks, as R does.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers of repeats. The training rows have by default their training weights.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    verbose : bool, optional
        Whether to show progress. By default, long work does on a terminal or in a notebook.
    random_state : int, Generator, RandomState or None
        The seed.
    method : {"bootstrap", "multiplier"}, default="bootstrap"
        Whether each replicate is drawn and refitted, or comes from the rows' influence values
        (Kojadinovic, Yan and Holmes, 2011). Multipliers are far quicker, and allow for the
        clusters or the covariance of the fit, but need 150 rows or so.
    y : array-like, optional
        A regressor's responses, with X its features.

    Returns
    -------
    result
        With `statistic`, `pvalue`, the replicates' `null_distribution` and the refitted `copula`.

    Notes
    -----
    From four columns up, the CDF of a Gaussian or Student copula is too slow to integrate in every
    replicate, which then uses an unbiased estimate of its statistic from simulated rows. So does
    the statistic itself, from many more, with five columns or more and over 5,000 values, and
    for a vine.

    Censored values, and a regressor's counts, are first drawn within their intervals under the
    model. A copula that varies with time or covariates is not refitted: the columns of its
    Rosenblatt transform are tested for independence, and the result has no `copula`.

    Examples
    --------
    >>> from skcopula import TwoStageCopula, copulas, diagnostics
    >>> U = copulas.Clayton(3).sample(200, random_state=0)
    >>> model = TwoStageCopula("gumbel", "empirical").fit(U)
    >>> diagnostics.goodness_of_fit(model, n_bootstrap=99, random_state=0).pvalue
    0.01
    """
    check_count(n_bootstrap, "n_bootstrap", least=1)
    check_choice("ties", ties, ("max", "average"))
    check_choice("method", method, ("bootstrap", "multiplier"))
    rng = as_generator(random_state)
    rows = Rows.of(model, X, sample_weight, y, rng).unrolled("goodness_of_fit")
    family: Copula
    if rows.copula_varies:
        family, values = Independence(), rows.residuals()
    else:
        family, values = rows.record.families[0], rows.orders(jointly=True)
    values = repeated(values, rows.weights, "goodness_of_fit")
    used = np.flatnonzero((values == values).sum(axis=0) > 1)
    sampling = INDEPENDENT
    if method == "multiplier" and rows.is_training and values.shape[1] == rows.record.data.n_rows:
        sampling = rows.record.data.sampling.rows(used)
    else:
        rows.warn_if_dependent("This test", " Use method='multiplier' on the training rows.")
    _check_values(values[:, used], rows)
    experiment = _Experiment(family, values[:, used], ties)
    with np.errstate(all="ignore"):
        copula, has_maximum = experiment.fit(experiment.levels)
        statistic = experiment.observed_statistic(copula, rng)
    if not has_maximum:
        warn(
            f"The {copula._title} copula's likelihood has no maximum on these ranks, so the test "
            "is of a regularised fit and its p-value is rough. Drop columns that others determine.",
            DegenerateFitWarning,
        )
    if method == "multiplier":
        with np.errstate(all="ignore"):
            replicates = experiment.multiply(sampling, n_bootstrap, rng)
    else:
        # Each replicate has its own seed, so the size of the batches cannot change the result.
        seeds, job = rng.integers(2**63, size=n_bootstrap).tolist(), (experiment, copula)
        replicates = np.array(
            run_in_batches(_replicate, job, seeds, n_jobs, title="Bootstrap", verbose=verbose)
        )
    pvalue = resampling_pvalue(statistic, replicates)
    return GoodnessOfFit(statistic, pvalue, replicates, None if rows.copula_varies else copula)


def _check_values(values: Array, rows: Rows) -> None:
    if len(values) < 2:
        raise ValueError(
            "goodness_of_fit tests a copula, which needs two columns that are not constant; got "
            f"only {listing(rows.labels)}. Use ks_test for a margin."
        )
    for label, x in zip(rows.labels, values):
        x = x[x == x]
        if len(x) < _MIN_ROWS or x.min() == x.max():
            raise ValueError(
                f"Column {label!r} has {len(x)} value(s), {len(np.unique(x))} distinct, in rows "
                f"shared with another column; goodness_of_fit needs at least {_MIN_ROWS}, not all "
                "equal. Pass more rows, or fit the model without this column."
            )


class _Experiment:
    """The ties and holes of a table, and the statistic of any table that has them.

    A table is held as `levels`: each value's position among its column's distinct values.
    """

    def __init__(self, family: Copula, values: Array, ties: str) -> None:
        self.family, self.ties, present = family, ties, values == values
        self.observed = None if present.all() else present
        self.rows = [np.flatnonzero(column) for column in present]
        self.levels: Array = np.zeros(values.shape, dtype=np.intp)
        self.margins: list[Margin] = []
        self.ordered_levels, self.level_u, self.level_intervals = [], [], {}
        for j, (levels, x, rows) in enumerate(zip(self.levels, values, self.rows)):
            ranks = Ranks(x[rows])
            levels[rows] = ranks.index
            self.ordered_levels.append(np.sort(ranks.index))
            self.level_u.append(np.unique(ranks.u))
            distinct = np.arange(len(ranks.counts), dtype=float)
            self.margins.append(Empirical(distinct, ranks.counts))
            _, U, intervals = self.margins[j]._observe(distinct)
            if intervals is not None:
                self.level_intervals[j] = intervals
                self.level_u[j] = U.u if ties == "max" else self.level_u[j]
        # For each pattern of holes: its columns, its rows, and all rows that have those columns.
        self.groups = [
            (np.flatnonzero(columns)[:, None], rows, np.flatnonzero(present[columns].all(axis=0)))
            for columns, rows in mask_patterns(present)
        ]
        # Rows of columns with few levels share a few points, at which any CDF is affordable.
        self.has_few_points = math.prod(len(u) for u in self.level_u) <= _FEW_POINTS
        self.is_slow = family._has_slow_cdf(len(values)) and not self.has_few_points

    def draw(self, copula: Copula, rng: np.random.Generator) -> Array:
        """A table from the copula, whose k-th lowest value is tied wherever the data's is."""
        dim, n = self.levels.shape
        levels, draws = np.zeros_like(self.levels), copula._rotated_draw(n, dim, rng).u
        for column, u, rows, ordered in zip(levels, draws, self.rows, self.ordered_levels):
            column[rows[np.argsort(u[rows])]] = ordered
        return levels

    def fit(self, levels: Array) -> tuple[Copula, bool]:
        """The family fitted to the ranks, and whether its likelihood has a maximum."""
        u = np.array([known[column] for known, column in zip(self.level_u, levels)])
        if self.observed is not None:
            u[~self.observed] = 0.5
        intervals = {
            j: column.rows(levels[j, self.rows[j]]).scatter(self.rows[j], levels.shape[1])
            for j, column in self.level_intervals.items()
            if self.ties == "max"
        }
        likelihood = self.family._bind(Observations(Uniforms(u), self.observed, intervals), None)
        optimum = likelihood.maximize()
        copula = likelihood.fitted(optimum.x)
        if intervals:  # A vine conditions on whole ties, so it must know them.
            copula = JointDistribution._of(copula, self.margins, Columns(()))._dependence
        return copula, not optimum.regularised

    def multiply(self, sampling: Sampling, count: int, rng: np.random.Generator) -> Array:
        """Replicates of the statistic from the influence values of the fit to the data's ranks."""
        if self.ties == "average" and self.level_intervals:
            raise ValueError(
                "Average ranks misplace ties as wide as these, which multipliers cannot mimic. "
                "Use ties='max', or method='bootstrap'."
            )
        values = np.where(True if self.observed is None else self.observed, self.levels, np.nan)
        data = replace(Dataset.of(to_table(values.T)), sampling=sampling)
        settings = Settings(inference=False)
        margins = fit_margins(data, [Empirical()] * len(values), settings)
        fit = fit_copula(data, margins, self.family, settings)
        if depends_on_atoms(fit):
            raise ValueError(
                "A vine of columns with wide ties changes with the ties' sizes, which multipliers "
                "cannot mimic. Use method='bootstrap'."
            )
        points, empirical = self._empirical_copula(self.levels)
        return multiplier_replicates(fit, self.levels, points, empirical, count, rng)

    def observed_statistic(self, copula: Copula, rng: np.random.Generator) -> float:
        """The data's statistic: exact, unless that would take longer than the bootstrap."""
        dim = len(self.levels)
        is_large = dim > 4 and (self.levels.size > _MOST_INTEGRATED or dim > 100)
        is_costly = self.is_slow and (is_large or isinstance(copula, Vine))
        return self.statistic(self.levels, copula, rng, (50 if is_large else 12) * is_costly)

    def statistic(
        self, levels: Array, copula: Copula, rng: np.random.Generator, n_samples: int
    ) -> float:
        """The sum of squared gaps; with `n_samples`, from so many simulations of the copula."""
        points, empirical = self._empirical_copula(levels)
        if not n_samples:
            which: Any = slice(None)
            if self.has_few_points:
                points, which = np.unique(points, axis=1, return_inverse=True)
            cdf = copula._rotated_probability(Uniforms(np.zeros_like(points)), Uniforms(points))
            gaps = empirical - cdf[which].ravel()
            return float(np.square(gaps).sum())
        gaps = empirical - [_simulated_cdf(copula, points, rng) for _ in range(n_samples)]
        # The products of different simulations' gaps carry none of their variance.
        products = np.square(gaps.sum(axis=0)).sum() - np.square(gaps).sum()
        return float(products / (n_samples * (n_samples - 1)))

    def _empirical_copula(self, levels: Array) -> tuple[Array, Array]:
        """Each row's scaled ranks, 1 where it has a hole, and the empirical copula there."""
        dim, n = levels.shape
        points = np.ones((dim, n))
        empirical, cells = np.empty(n), levels + n * np.arange(dim)[:, None]
        for columns, rows, peers in self.groups:
            # Ranks among the peers alone: their margins' sampling error then cancels in the gap.
            counts = np.bincount(cells[columns, peers].ravel(), minlength=dim * n).reshape(dim, n)
            ranks = (
                np.cumsum(counts, axis=1, dtype=float) if self.ties == "max" else midranks(counts)
            )
            points[columns, rows] = ranks.take(cells[columns, rows]) / (len(peers) + 1)
            below = count_below(levels[columns, peers], levels[columns, rows])
            empirical[rows] = below / len(peers)
        return points, empirical


def _simulated_cdf(copula: Copula, points: Array, rng: np.random.Generator) -> Array:
    """The empirical copula of a large sample. Ranks make its margins exact, and its error small."""
    dim, n = points.shape
    size = _DRAWS_PER_ROW * n
    ranks = np.empty((dim, size), dtype=np.intp)
    for column, u in zip(ranks, copula._rotated_draw(size, dim, rng).u):
        column[np.argsort(u)] = np.arange(1, size + 1)
    return count_below(ranks, np.rint(points * size).astype(np.intp)) / size


def _replicate(shared: tuple[_Experiment, Copula], seed: int) -> float:
    """The statistic of one bootstrap table."""
    (experiment, copula), rng = shared, np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        levels = experiment.draw(copula, rng)
        return experiment.statistic(levels, experiment.fit(levels)[0], rng, 2 * experiment.is_slow)
