"""Bootstrap-t intervals.

Each replicate is studentised by its own sandwich error. The pivot is then asymptotically normal
however the replicates are made, so drawing them from a wrong model does no first-order harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arguments import check_count
from .._data._dataset import Dataset
from .._notes import collecting, warn
from .._parallel import run_in_batches
from ..distribution._forecast import simulate_history
from ..distribution._joint import JointDistribution
from ..exceptions import DegenerateFitWarning
from ..numerics._arrays import Array, Seed, as_generator, weighted
from ..numerics._row_dependence import Clusters, Serial
from ._intervals import Scale

Statistic = Callable[[Dataset], tuple[Array, Array]]
"""Gives estimates and their standard errors. It must pickle."""
Resampler = Callable[[Dataset, np.random.Generator], Dataset]

_GOLDEN = (1 + math.sqrt(5)) / 2


class Bootstrap(NamedTuple):
    """The arguments of `conf_int` that steer a bootstrap."""

    n_bootstrap: int
    random_state: Seed
    n_jobs: int | None
    verbose: bool | None

    def replicates(
        self, statistic: Statistic, resample: Resampler, data: Dataset, level: float
    ) -> Array:
        """The estimates and errors, of shape (2, k, replicates), without those that fail."""
        check_count(self.n_bootstrap, "n_bootstrap", least=math.ceil(2 / (1 - level) - 1 - 1e-9))
        seeds = as_generator(self.random_state).integers(2**63, size=self.n_bootstrap).tolist()
        job = statistic, resample, data
        results = run_in_batches(
            _replicate, job, seeds, self.n_jobs, title="Bootstrap", verbose=self.verbose
        )
        found = [result for result in results if not isinstance(result, str)]
        if 2 * len(found) < len(results):
            reason = next(result for result in results if isinstance(result, str))
            raise ValueError(f"Most bootstrap replicates failed. Use method='auto'. {reason}")
        if len(found) < 0.95 * len(results):
            warn(
                "More than 5% of the bootstrap replicates could not be fitted and were left out, "
                "so the interval may be too short. Use a simpler model, or method='profile'.",
                DegenerateFitWarning,
            )
        return np.stack(found, axis=-1)


def _replicate(job: tuple[Statistic, Resampler, Dataset], seed: int) -> Array | str:
    statistic, resample, data = job
    try:
        with collecting():
            result = np.array(statistic(resample(data, np.random.default_rng(seed))))
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error)
    return result if np.isfinite(result[1]).any() else "They have no standard errors."


def studentized_ends(
    scale: Scale, value: float, error: float, replicates: Array, level: float
) -> Array:
    """The ends of one estimate's interval, from its (2, m) replicates and their errors.

    They are NaN if many replicates lie on a boundary, where the bootstrap is not consistent.
    """
    values, errors = replicates
    if not error > 0 or np.mean(errors == 0) > (1 - level) / 2:
        return np.full(2, np.nan)
    with np.errstate(all="ignore"):
        # A replicate on a boundary has no error, and borrows the estimate's.
        borrowed = -scale.standardize(value, error, values)
        pivots = np.where(errors > 0, scale.standardize(values, errors, value), borrowed)
    pivots = np.clip(pivots[~np.isnan(pivots)], -1e300, 1e300)
    if not len(pivots):
        return np.full(2, np.nan)
    quantiles = np.quantile(pivots, [(1 + level) / 2, (1 - level) / 2], method="weibull")
    return scale.shift(value, -quantiles * error)


def resampler(data: Dataset, joint: JointDistribution) -> Resampler:
    """Draws from the model where they are like the data, and otherwise random weights.

    Draws can be more extreme than any row, which a short sample's tails need.
    """
    if joint._varies_with_time:
        return partial(redraw, partial(simulate_history, joint))
    margins = [joint.margins[j] for j in data.active]
    is_plain = data.sampling.is_independent and data.weights is None and not data.bounds
    if is_plain and all(margin._has_density and not margin._has_atoms for margin in margins):
        return partial(redraw, partial(_draw_values, joint))
    return reweight


def reweight(data: Dataset, rng: np.random.Generator) -> Dataset:
    """A replicate with random weights on the rows, the clusters, or the blocks of a series.

    Mammen's (1993) weights have a mean, variance and third moment of 1, like the counts of ordinary
    resampling. But none is 0, so every replicate has the same levels, holes and features.
    """
    sampling: Any = data.sampling
    if sampling.is_independent and data.weights is not None:
        return replace(data, weights=np.maximum(rng.gamma(data.weights), 1e-6 * data.weights))
    if sampling.is_independent:
        return replace(data, weights=_mammen(data.n_rows, rng))
    groups = sampling.groups
    if isinstance(sampling, Serial):
        groups = np.arange(data.n_rows) * (int(sampling.dof) + 1) // data.n_rows
    repeats = _mammen(groups.max() + 1, rng)
    weights = weighted(repeats[groups], data.weights)
    return replace(data, weights=weights, sampling=Clusters(groups, repeats))


def _mammen(count: int, rng: np.random.Generator) -> Array:
    return np.where(rng.random(count) < _GOLDEN / math.sqrt(5), 2 - _GOLDEN, 1 + _GOLDEN)


def _draw_values(joint: JointDistribution, n_rows: int, rng: np.random.Generator) -> Array:
    U = joint._dependence._rotated_draw(n_rows, max(len(joint._active), 1), rng)
    return joint._quantiles(dict(zip(joint._active, U.columns)), n_rows)


def redraw(draw: Callable[..., Array], data: Dataset, rng: np.random.Generator) -> Dataset:
    """A replicate of (d, n) values from `draw(n, rng)`, with the data's holes."""
    values = np.where(np.isnan(data.values), np.nan, draw(data.n_rows, rng))
    table = replace(data.table, values=values, index=None)
    return replace(data, table=table, values=values, kept=None)
