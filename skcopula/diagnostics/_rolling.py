"""Each day's value at risk and expected shortfall of a portfolio, from earlier rows alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._arguments import check_count, check_risk_level
from .._data._columns import Columns
from .._data._dates import ordered_dates
from .._data._table import Table, to_table
from .._families._uniforms import Uniforms
from .._fitting._specs import resolve_margins
from .._notes import Note, collecting, warn
from .._parallel import run_tasks
from .._progress import muted
from ..copulas import Copula
from ..copulas._dynamic._by_row import as_uniforms, elliptical, roots
from ..copulas._dynamic._dcc import DCC
from ..copulas._dynamic._density import Quantiles
from ..copulas._registry import as_copula
from ..distribution import _forecast
from ..distribution._joint import JointDistribution
from ..estimators import TwoStageCopula
from ..exceptions import CopulaWarning
from ..foci import ValueAtRisk
from ..margins import Margin, Normal
from ..margins._dynamic import DynamicMargin
from ..model_selection import CopulaSearch
from ..numerics._arrays import Array, Seed, as_generator

_FITS_PER_TASK = 4
"""Each fit in a task starts from the one before. A fixed number keeps results free of `n_jobs`."""
_TAIL_POINTS = 150
_MOST_CELLS = 2**26
_KNOTS = 4096


def rolling_risk(
    model: Any,
    X: Any,
    weights: Any,
    level: float,
    *,
    start: Any,
    refit_every: int,
    window: int | None = None,
    n_paths: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> pd.DataFrame:
    """Forecast each row's value at risk and expected shortfall from the rows before it.

    Between refits the parameters stay, while the means, variances and correlations follow each
    new row. As in `foci.ValueAtRisk`, the weighted sum is a loss: for returns, negate the weights.

    Parameters
    ----------
    model : TwoStageCopula or CopulaSearch
        What to fit. Only its arguments are used, so it may already be fitted.
    X : array-like or data frame of shape (n_rows, n_columns)
        The rows in time order.
    weights : sequence or dict by column
        The loss is their product with a row. An absent column has weight 0.
    level : float
        Such as 0.99.
    start : int or label
        The first row to forecast: its position, or a date of X's index.
    refit_every : int
        The number of rows between fits.
    window : int, optional
        The most rows that a fit uses. By default, all earlier ones.
    n_paths : int, optional
        The quasi-random points for each row. By default a power of two that puts at least 150
        beyond the value at risk, which leaves it an error of about 1%.
    random_state : int, Generator or RandomState, optional
        Seeds the points. By default they are fixed.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. By default, in a long run on a terminal or in a notebook.

    Returns
    -------
    DataFrame with the columns "loss", "value_at_risk" and "expected_shortfall"
        A row for each row of X from `start`. The loss is NaN where a weighted column is.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import TwoStageCopula
    >>> from skcopula.diagnostics import rolling_risk
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 600)
    >>> model = TwoStageCopula("gaussian", "normal")
    >>> risk = rolling_risk(model, X, [-0.5, -0.5], 0.99, start=400, refit_every=100)
    >>> print(len(risk), risk["value_at_risk"].mean().round(1))
    200 1.9
    """
    table = to_table(X)
    ordered_dates(table)
    check_risk_level(level)
    portfolio: Any = ValueAtRisk(weights, level)._resolve(table.columns)
    positions, weights = portfolio._positions, portfolio._coefficients
    table.select(positions).require_numbers("a portfolio", "Give them the weight 0.")
    check_count(refit_every, "refit_every", least=1)
    if window is not None:
        check_count(window, "window", least=2)
    first = _first_row(start, table)
    seed = 0 if random_state is None else int(as_generator(random_state).integers(2**63))
    n_paths = _count_paths(n_paths, level, len(table.columns))
    model = _template(model)
    job = _Job(model, table, positions, weights, level, refit_every, window, n_paths, seed)
    origins = range(first, table.n_rows, refit_every)
    tasks = [origins[k : k + _FITS_PER_TASK] for k in range(0, len(origins), _FITS_PER_TASK)]
    results = run_tasks(_run, job, tasks, n_jobs, "Backtesting", verbose)
    risks, notes = zip(*(result for task in results for result in task))
    _warn_once(notes)
    value_at_risk, shortfall = np.concatenate(risks).T
    return pd.DataFrame(
        {
            "loss": weights @ table.values[positions, first:],
            "value_at_risk": value_at_risk,
            "expected_shortfall": shortfall,
        },
        pd.RangeIndex(first, table.n_rows) if table.index is None else table.index[first:],
    )


def _template(model: Any) -> Any:
    """An unfitted copy of the model, which skips what a forecast does not need."""
    model = model.estimator if isinstance(model, FrozenEstimator) else model
    if isinstance(model, TwoStageCopula):
        return clone(model).set_params(inference=False)
    if isinstance(model, CopulaSearch):
        return clone(model)
    raise TypeError(
        f"rolling_risk needs a TwoStageCopula or a CopulaSearch; got {type(model).__name__}. The "
        "weights apply to the model's own columns, so transform X first and pass a pipeline's "
        "last step."
    )


def _first_row(start: Any, table: Table) -> int:
    """The position of the first row to forecast."""
    first = start
    if isinstance(start, Integral) and not isinstance(start, bool):
        first = int(start) + table.n_rows * (int(start) < 0)
    elif table.index is not None and not isinstance(start, bool | float):
        try:
            first = table.index.slice_locs(start)[0]
        except (KeyError, TypeError, ValueError):
            first = None
    if isinstance(first, bool) or not isinstance(first, Integral):
        raise ValueError(f"start must be a row's position, or a date of X's index; got {start!r}.")
    if not 2 <= int(first) < table.n_rows:
        raise ValueError(
            f"start={start!r} must leave rows to fit before it, and rows to forecast from it on; "
            f"it is row {first} of {table.n_rows}."
        )
    return int(first)


def _count_paths(n_paths: int | None, level: float, dim: int) -> int:
    tail = min(level, 1 - level)
    if n_paths is None:
        n_paths = max(2**13, 2 ** math.ceil(math.log2(_TAIL_POINTS / tail)))
    check_count(n_paths, "n_paths", least=math.ceil(1 / tail - 1e-9))
    if n_paths * dim > _MOST_CELLS:
        raise ValueError(
            f"{n_paths:,} points in {dim} columns are too many for each row; the limit is "
            f"{_MOST_CELLS // dim:,}. Use a lower level, or a smaller n_paths."
        )
    return n_paths


def _warn_once(notes: Sequence[list[Note]]) -> None:
    """One warning for all the fits."""
    distinct = list(dict.fromkeys(note for own in notes for note in own))
    if distinct:
        categories = {note.category for note in distinct}
        more = f" There are {len(distinct) - 3} more kinds." * (len(distinct) > 3)
        warn(
            f"{sum(map(bool, notes))} of the {len(notes)} fits gave a warning, and their forecasts "
            f"were kept. {' '.join(note.message for note in distinct[:3])}{more}",
            categories.pop() if len(categories) == 1 else CopulaWarning,
        )


@dataclass(frozen=True)
class _Job:
    """What all tasks share. `positions` and `weights` are those of the portfolio's columns."""

    model: Any
    table: Table
    positions: list[int]
    weights: Array
    level: float
    refit_every: int
    window: int | None
    n_paths: int
    seed: int


def _run(job: _Job, origins: Sequence[int]) -> list[tuple[Array, list[Note]]]:
    """For each origin, the (rows, 2) forecasts up to the next one, and the fit's warnings."""
    results, joint = [], None
    for origin in origins:
        past = job.table.rows(slice(max(origin - (job.window or origin), 0), origin))
        with collecting() as notes, muted():
            try:
                fitted = _warm_copy(job.model, joint, past.columns).fit(past)
            except ValueError as error:
                raise ValueError(
                    f"The fit to the {past.n_rows} rows before {job.table.row(origin)} failed. "
                    f"{error} A later start or a longer window gives it more rows."
                ) from None
            joint = getattr(fitted, "best_estimator_", fitted).distribution_
            rows = job.table.rows(slice(origin, origin + job.refit_every))
            rows = rows.coded_as(joint._columns)
            losses = _simulated_losses(job, joint, rows, np.random.default_rng([job.seed, origin]))
            risks = np.array([_tail_measures(loss, job.level) for loss in losses])
        results.append((risks, notes))
    return results


def _warm_copy(model: Any, last: JointDistribution | None, columns: Columns) -> Any:
    """A copy of the model whose dynamic families start their searches at the last estimates."""
    model = clone(model)
    if last is None or not isinstance(model, TwoStageCopula):
        return model

    def started(family: Any, fitted: Any) -> Any:
        is_same = family is not None and family._is_dynamic and fitted._is_dynamic
        return family._started_at(fitted) if is_same else family or "auto"

    if any(margin._is_dynamic for margin in last.margins):
        model.margins = list(map(started, resolve_margins(model.margins, columns), last.margins))
    model.copula = started(as_copula(model.copula), last.copula)
    return model


def _simulated_losses(
    job: _Job, joint: JointDistribution, rows: Table, rng: np.random.Generator
) -> Iterator[Array]:
    """For each of the rows that follow a fit, the loss at the same quasi-random points."""
    joint = _forecast.following(joint)
    shape = len(job.positions), rows.n_rows
    means, sds = np.zeros(shape), np.ones(shape)
    margins = [joint.margins[j] for j in job.positions]
    for k, (j, margin) in enumerate(zip(job.positions, margins)):
        if isinstance(margin, DynamicMargin):
            means[k], variance = margin._moments(rows.values[j])
            margins[k], sds[k] = margin._standardised(), np.sqrt(variance)
        elif j not in joint._active:
            means[k], sds[k] = margin.mean(), 0.0
    varying = [k for k, j in enumerate(job.positions) if j in joint._active]
    columns = [joint._active.index(job.positions[k]) for k in varying]
    margins = [margins[k] for k in varying]
    copula, coefficients = joint._dependence, (job.weights[:, None] * sds)[varying].T
    if isinstance(copula, DCC) and len(columns) > 1:
        matrices = copula._correlations(_forecast.rows_of(joint, rows, _forecast.COPULA))
        matrices = matrices[np.ix_(range(rows.n_rows), columns, columns)]
        shocks = _moving_shocks(matrices, copula.df, margins, job.n_paths, rng)
    else:
        static = copula._long_run if isinstance(copula, DCC) else copula
        z = _normal_scores(static, max(len(joint._active), 1), job.n_paths, rng)
        fixed = [margin._inverse(Uniforms(normal=z[c])) for c, margin in zip(columns, margins)]
        shocks = iter([np.reshape(fixed, (len(columns), job.n_paths))] * rows.n_rows)
    for mean, coefficient, shock in zip(job.weights @ means, coefficients, shocks):
        yield mean + coefficient @ shock


def _normal_scores(copula: Copula, dim: int, n: int, rng: np.random.Generator) -> Array:
    """(dim, n) quasi-random draws of a copula, on the normal scale."""
    joint = JointDistribution._of(copula, [Normal(0, 1)] * dim, Columns(tuple(range(dim))))
    return joint.sample(n, rng, quasi_random=True).T


def _moving_shocks(
    matrices: Array, df: float | None, margins: Sequence[Margin], n: int, rng: np.random.Generator
) -> Iterator[Array]:
    """The margins' (d, n) values under each correlation matrix in turn.

    Only the correlations change, so each margin is tabulated once, against the copula's own
    variable w, at knots that are evenly spaced in asinh(w).
    """
    uncorrelated = elliptical(np.eye(len(margins)), df)
    spherical = Quantiles(_normal_scores(uncorrelated, len(margins), n, rng), df or math.inf).w
    end = math.asinh(np.linalg.norm(spherical, axis=0).max()) + 1e-6
    knots = as_uniforms(np.sinh(np.linspace(-end, end, _KNOTS)), df)
    values = np.concatenate([margin._inverse(knots) for margin in margins])
    differences, offsets = np.diff(values), _KNOTS * np.arange(len(margins))[:, None]
    for root in roots(matrices):
        position = (np.arcsinh(root @ spherical) + end) * ((_KNOTS - 1) / (2 * end)) + offsets
        below = position.astype(np.intp)
        yield values.take(below) + (position - below) * differences.take(below)


def _tail_measures(losses: Array, level: float) -> tuple[float, float]:
    """The `level` quantile of equally likely losses, and the mean of the quantiles above it."""
    k = math.ceil(level * len(losses) - 1e-9) - 1
    tail = np.partition(losses, k)[k:]
    return tail[0], tail[0] + (tail - tail[0]).sum() / (len(losses) * (1 - level))
