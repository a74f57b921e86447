"""The Cramer-von Mises test of a copula family, by parametric bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
from joblib import effective_n_jobs

from .._arguments import check_choice, check_count
from .._families._uniforms import Uniforms
from .._notes import listing, warn
from .._parallel import run_tasks
from ..copulas import Copula
from ..copulas._generic._points import patterns
from ..exceptions import DegenerateFitWarning
from ..numerics._arrays import Array, Seed, as_generator, row_blocks
from ..numerics._ranks import Ranks, midranks
from ._counting import count_below
from ._result import GoodnessOfFit, resampling_pvalue
from ._rows import Rows, repeated

_MIN_ROWS = 3
_DRAWS_PER_ROW = 10
_MOST_INTEGRATED = 5000  # Values in the largest table on which a slow CDF is integrated, once.


def goodness_of_fit(
    model: Any,
    X: Any = None,
    n_bootstrap: int = 1000,
    *,
    ties: str = "max",
    sample_weight: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    random_state: Seed = None,
) -> GoodnessOfFit:
    """Test whether the rows' copula belongs to the model's family.

    The statistic is the sum over the rows of the squared gap between the empirical copula and the
    fitted one (Genest, Remillard and Beaudoin, 2009). The family is fitted afresh to the ranks of
    the rows, or of a time series' residuals, so static margins play no part. Values that were
    fixed stay fixed. Each replicate has the ties (Kojadinovic, 2017) and the holes of the data.

    Parameters
    ----------
    model : TwoStageCopula, or a search or Pipeline that ends in one
        Fitted.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        By default the training rows. A row with holes is compared, in the columns that it has,
        with the rows that have those too.
    n_bootstrap : int, default=1000
        The number of replicates. The least p-value is 1 / (n_bootstrap + 1).
    ties : {"max", "average"}, default="max"
        The rank of tied values where the copulas are compared. The fit uses average ranks.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers of repeats. The training rows have by default their training weights.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    verbose : bool, default=False
        Whether to show a progress bar.
    random_state : int, Generator, RandomState or None
        The seed.

    Returns
    -------
    result
        With `statistic`, `pvalue`, the replicates' `null_distribution` and the refitted `copula`.

    Notes
    -----
    From four columns up, the CDF of a Gaussian or Student copula is too slow to integrate in every
    replicate, which then uses an unbiased estimate of its statistic from simulated rows. So does
    the statistic itself, from many more, with five columns or more and over 5,000 values.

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
    rng, rows = as_generator(random_state), Rows.of(model, X, sample_weight)
    values = repeated(rows.orders, rows.weights, "goodness_of_fit")
    values = values[:, (values == values).sum(axis=0) > 1]
    _check_values(values, rows)
    experiment = _Experiment(rows.model._families[0], values, ties)
    with np.errstate(all="ignore"):
        copula, has_maximum = experiment.fit(experiment.levels)
        statistic = experiment.observed_statistic(copula, rng)
    if not has_maximum:
        warn(
            f"The {copula._title} copula's likelihood has no maximum on these ranks, so the test "
            "is of a regularised fit and its p-value is rough. Drop columns that others determine.",
            DegenerateFitWarning,
        )
    # Each replicate has its own seed, so the size of the tasks cannot change the result.
    seeds = rng.integers(2**63, size=n_bootstrap)
    size = -(-n_bootstrap // max(25, 4 * effective_n_jobs(n_jobs)))
    tasks = [seeds[block].tolist() for block in row_blocks(n_bootstrap, size)]
    title = "Bootstrap" if verbose else None
    replicates = np.concatenate(run_tasks(_replicate, (experiment, copula), tasks, n_jobs, title))
    return GoodnessOfFit(statistic, resampling_pvalue(statistic, replicates), replicates, copula)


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
        self.ordered_levels, self.level_u = [], []
        for levels, x, rows in zip(self.levels, values, self.rows):
            ranks = Ranks(x[rows])
            levels[rows] = ranks.index
            self.ordered_levels.append(np.sort(ranks.index))
            self.level_u.append(np.unique(ranks.u))
        # For each pattern of holes: its columns, its rows, and all rows that have those columns.
        self.groups = [
            (columns[:, None], rows, np.flatnonzero(present[columns].all(axis=0)))
            for columns, rows in patterns(present)
        ]
        self.is_slow = family._has_slow_cdf(len(values))

    def draw(self, copula: Copula, rng: np.random.Generator) -> Array:
        """A table from the copula, whose k-th lowest value is tied wherever the data's is."""
        dim, n = self.levels.shape
        levels, draws = np.zeros_like(self.levels), copula._rotated_draw(n, dim, rng).u
        for column, u, rows, ordered in zip(levels, draws, self.rows, self.ordered_levels):
            column[rows[np.argsort(u[rows])]] = ordered
        return levels

    def fit(self, levels: Array) -> tuple[Copula, bool]:
        """The family fitted to the average ranks, and whether its likelihood has a maximum."""
        u = np.array([known[column] for known, column in zip(self.level_u, levels)])
        if self.observed is not None:
            u[~self.observed] = 0.5
        likelihood = self.family._likelihood(Uniforms(u), self.observed, None)
        optimum = likelihood.maximize()
        return likelihood.fitted(optimum.x), not optimum.regularised

    def observed_statistic(self, copula: Copula, rng: np.random.Generator) -> float:
        """The data's statistic: exact, unless that would take longer than the bootstrap."""
        dim = len(self.levels)
        is_costly = self.is_slow and dim > 4 and (self.levels.size > _MOST_INTEGRATED or dim > 100)
        return self.statistic(self.levels, copula, rng, 50 if is_costly else 0)

    def statistic(
        self, levels: Array, copula: Copula, rng: np.random.Generator, n_samples: int
    ) -> float:
        """The sum of squared gaps; with `n_samples`, from so many simulations of the copula."""
        points, empirical = self._empirical_copula(levels)
        if not n_samples:
            gaps = empirical - copula._rotated_probability(
                Uniforms(np.zeros_like(points)), Uniforms(points)
            )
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


def _replicate(shared: tuple[_Experiment, Copula], seeds: list[int]) -> Array:
    """The statistic of one bootstrap table for each seed."""
    (experiment, copula), statistics = shared, []
    with np.errstate(all="ignore"):
        for rng in map(np.random.default_rng, seeds):
            levels = experiment.draw(copula, rng)
            refitted = experiment.fit(levels)[0]
            statistics.append(experiment.statistic(levels, refitted, rng, 2 * experiment.is_slow))
    return np.array(statistics)
