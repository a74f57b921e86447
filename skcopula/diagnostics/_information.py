"""The information test: whether p* is as near to the parameter count as a right model leaves it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_count
from .._data._columns import label_index
from .._data._dataset import Dataset
from .._data._table import Table
from .._families._observations import Bounds
from .._fitting._stages import joint_distribution
from .._notes import collecting, warn
from .._parallel import run_in_batches
from ..distribution._forecast import simulate_history
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..foci._kaplan_meier import Censoring, censored_side
from ..inference._joint_fit import JointFit
from ..margins import Empirical
from ..numerics._arrays import Array, Seed, as_generator
from ._regions import JOINT
from ._result import resampling_pvalue
from ._rows import Rows, repeated


def information_test(
    model: Any,
    X: Any = None,
    n_bootstrap: int = 499,
    *,
    y: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Test whether p* differs from the number of parameters by more than a right model allows.

    If the model is right, the scores' variance equals their sensitivity, and p* tends to the
    parameter count (White, 1982; Ko and Hjort, 2019). A wrong tail moves it away. In samples of
    ordinary size p* is biased and skewed, and ranks shift it, so the two-sided p-value comes from
    refits to tables drawn from the model. They have the data's holes and censoring.

    Parameters
    ----------
    model : TwoStageCopula or CopulaRegressor, or a search or Pipeline that ends in one
        Fitted to independent rows, or to series that its margins filter.
    X : array-like or data frame of shape (n_rows, n_columns), optional
        By default the training rows. The model's families are fitted afresh to any others.
    n_bootstrap : int, default=499
        The number of refits. The least p-value is 2 / (n_bootstrap + 1).
    y : array-like, optional
        A regressor's responses. It is tested on its training rows only.
    sample_weight : array-like of shape (n_rows,), optional
        Whole numbers of repeats. The training rows have by default their training weights.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    verbose : bool, optional
        Whether to show progress. By default, long work does on a terminal or in a notebook.
    random_state : int, Generator, RandomState or None
        The seed.

    Returns
    -------
    DataFrame
        `statistic` (`penalty` less `n_params`), `pvalue`, `penalty` and `n_params`. It has a row
        for each column with a parametric margin, any "shared" parameters, the "copula" and "all".
        The copula's row includes what ranks add, and no row has a vine's charge for its choice.

    Examples
    --------
    >>> from skcopula import TwoStageCopula, copulas, diagnostics
    >>> U = copulas.Student(0.5, df=2).sample(500, random_state=0)
    >>> model = TwoStageCopula("gaussian", "empirical").fit(U)
    >>> table = diagnostics.information_test(model, n_bootstrap=99, random_state=0)
    >>> float(table.loc["copula", "pvalue"])
    0.02
    """
    check_count(n_bootstrap, "n_bootstrap", least=1)
    rng, rows = as_generator(random_state), Rows.of(model, X, sample_weight, y)
    simulation, fit = _Simulation.of(rows)
    with np.errstate(all="ignore"):
        penalties, counts = _parts(fit)
    if not counts[-1] or np.isnan(penalties[-1]):
        raise ValueError(
            "information_test needs a fit with free parameters and a p*, but this one "
            + (f"has the status {fit.status!r}." if counts[-1] else "has no free parameter.")
            + " Use ks_test, hit_test or goodness_of_fit."
        )
    seeds = rng.integers(2**63, size=n_bootstrap).tolist()
    replicates = np.array(
        run_in_batches(_replicate, simulation, seeds, n_jobs, title="Bootstrap", verbose=verbose)
    )
    replicates = replicates[~np.isnan(replicates[:, -1])]
    if len(replicates) < 0.9 * n_bootstrap:
        warn(
            "More than a tenth of the simulated tables could not be fitted and were left out, so "
            "the p-values are rough. Test a simpler model.",
            DegenerateFitWarning,
        )
    statistics = penalties - counts
    pvalues = [
        min(2 * min(resampling_pvalue(sign * gap, sign * null) for sign in (1, -1)), 1.0)
        for gap, null in zip(statistics, replicates.T)
    ]
    labels = list(rows.labels)
    for name in "shared", "copula", JOINT:
        while name in labels:
            name += "_"
        labels.append(name)
    columns = {"statistic": statistics, "pvalue": pvalues, "penalty": penalties, "n_params": counts}
    table = pd.DataFrame(columns, label_index(labels, "component"))
    return table[counts > 0].astype({"n_params": int})


def _parts(fit: JointFit) -> Array:
    """p* and the parameter count of each margin, the shared parameters, the copula and all."""
    layout, d = fit.model.layout, len(fit.model.margins)
    components = np.full(fit.model.size, d + 1)
    components[: layout.n_margins] = d
    components[: layout.n_own] = [j for j, _ in layout.sources[: layout.n_own]]
    if not fit.model.copula.has_full_scores:
        raise ValueError(
            "information_test needs the copula's own p*, which a fit by pairs does not have. Use "
            "hit_test or goodness_of_fit."
        )
    # The fit's own shares fall back on the counts where they are extreme, which is what is tested.
    inference = fit.equations.solve() if fit.inference.is_unstable else fit.inference
    parts = np.array(
        [np.bincount(components, w, d + 2) for w in (inference.penalties, None)], float
    )
    parts[0, -1] += fit.rank_penalties.sum()
    if inference.is_singular or fit.optimum.regularised:
        parts[0] = np.nan
    return np.column_stack([parts, parts.sum(axis=1)])


@dataclass(frozen=True)
class _Simulation:
    """Tables like the data, drawn from the model, and the way to fit them."""

    data: Dataset
    joint: JointDistribution
    refit: Callable[[Dataset], JointFit]

    @classmethod
    def of(cls, rows: Rows) -> tuple[_Simulation, JointFit]:
        """The simulation for these rows, and the fit to them."""
        record = rows.record
        assert record.refit is not None
        if not record.data.sampling.is_independent:
            raise ValueError(
                "information_test needs independent rows: under clusters, survey weights or "
                "covariance='serial', p* differs from the parameter count even in a right model. "
                "Use vuong_test, or without survey weights goodness_of_fit(method='multiplier')."
            )
        if record.has_covariates and not (rows.is_training and rows.weights is None):
            raise ValueError(
                "information_test takes a regressor only on its training rows, without weights. "
                "Fit it to these rows first, or use hit_test."
            )
        for j, bounds in rows.table.bounds.items():
            if censored_side(bounds) == 0:
                raise ValueError(
                    f"{rows.table.columns.title(j)} is censored on both sides or in intervals, "
                    "which information_test cannot simulate. Use ks_test and hit_test."
                )
        if rows.is_training and rows.weights is None:
            return cls(record.data, rows.joint, record.refit), record.fit
        order = repeated(np.flatnonzero(rows.kept), rows.weights, "information_test")
        data = Dataset.of(rows.table.rows(order))
        if data.active != record.data.active:
            raise ValueError(
                "information_test needs rows in which the same columns vary as in the fit. Fit "
                "the model to these rows first."
            )
        fit = record.refit(data)
        return cls(data, joint_distribution(data, fit), record.refit), fit

    def draw(self, rng: np.random.Generator) -> Dataset:
        data, joint = self.data, self.joint
        if joint._varies_with_time:
            values = simulate_history(joint, data.n_rows, rng)
        else:
            n, kept = data.table.n_rows, slice(None) if data.kept is None else data.kept
            U = joint._dependence._rotated_draw(n, len(data.active), rng)
            values = joint._quantiles(dict(zip(data.active, U.columns)), n)[:, kept]
            for j, u in zip(data.active, U.u[:, kept]):
                if isinstance(joint.margins[j], Empirical):  # Keep its ties exactly.
                    x, _, present = data.column(j)
                    present = np.arange(len(u)) if present is None else present
                    values[j, present[np.argsort(u[present])]] = np.sort(x)
        values[np.isnan(data.values)] = np.nan
        bounds = {j: _censor(values[j], column, rng) for j, column in data.bounds.items()}
        table = Table(values, data.columns, None, bounds)
        if data.kept is None:
            return replace(data, table=table, values=values)
        # A regressor finds its features by the positions of the kept rows.
        position = np.searchsorted(data.kept, np.arange(data.table.n_rows)).clip(0, data.n_rows - 1)
        return replace(data, table=table.rows(position), values=values)


def _censor(x: Array, observed: Bounds, rng: np.random.Generator) -> Bounds:
    """Censor new values in place, by Hjort's conditional bootstrap (Davison and Hinkley, 1997).

    A censored row keeps its limit. An exact row gets one of the limits beyond its old value.
    """
    side, rows = censored_side(observed), np.flatnonzero(x == x)
    lower, upper = observed.rows(rows)
    times, limits = lower if side > 0 else -upper, np.full(len(x), np.inf)
    limits[rows] = Censoring(times, lower < upper, np.ones(len(rows))).draw_limits(rng)
    is_beyond = side * x > limits
    x[is_beyond] = side * limits[is_beyond]
    open_end = np.where(is_beyond, side * np.inf, x)
    return Bounds(x.copy(), open_end) if side > 0 else Bounds(open_end, x.copy())


def _replicate(simulation: _Simulation, seed: int) -> Array:
    """The statistics of one simulated table; NaN if it cannot be fitted."""
    try:
        with collecting(), np.errstate(all="ignore"):
            penalties, counts = _parts(
                simulation.refit(simulation.draw(np.random.default_rng(seed)))
            )
    except (ValueError, np.linalg.LinAlgError):
        return np.full(len(simulation.data.active) + 3, np.nan)
    return penalties - counts
