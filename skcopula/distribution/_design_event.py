"""The likeliest point with a given return period (Salvadori, De Michele and Durante, 2011)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from .._families._uniforms import Uniforms
from .._notes import listing, warn
from ..exceptions import BoundaryWarning
from ..numerics._arrays import Array
from ..numerics._sobol import sobol
from ._return_periods import check_event, check_kendall, critical_event, isoline, read_periods

if TYPE_CHECKING:
    from ._joint import JointDistribution

MAX_COLUMNS = 10
_MAX_OFFSET = 12.0  # Beyond the event's own logit: there a column is at the very end of its range.


def design_event(joint: JointDistribution, period: Any, kind: str = "and", rate: float = 1) -> Any:
    """The point of highest density among those with a return period of so many years.

    One period gives a Series, or an array if the columns have no names. Several give a table.
    """
    check_event(kind, rate)
    probabilities = read_periods(period, rate, "period")
    check_design(joint, kind, probabilities)
    points = np.array([likeliest_point(joint, kind, p) for p in probabilities])
    if not joint._columns.are_named:
        return points if np.ndim(period) else points[0]
    table = pd.DataFrame(points, pd.Index(np.ravel(period), name="period"), joint._columns.index())
    return table if np.ndim(period) else table.iloc[0]


def check_design(joint: JointDistribution, kind: str, probabilities: Array) -> None:
    """Refuse a distribution that has no design event."""
    if joint._varies_with_time:
        raise ValueError(
            "A return period needs rows with one distribution, and this one varies with time. "
            "For the next row, use predictive().design_event(...)."
        )
    if not 1 <= len(joint._active) <= MAX_COLUMNS:
        raise ValueError(
            f"A design event takes 1 to {MAX_COLUMNS} columns that vary; got "
            f"{len(joint._active)}. Choose some with distribution_.marginal([...])."
        )
    for j in joint._active:
        margin = joint.margins[j]
        if not margin._has_density or margin._is_discrete:
            raise ValueError(
                f"{joint._columns.title(j)} has the {margin._title} margin, which has no density, "
                "so no point is the likeliest. Fit a continuous family such as 'gev'."
            )
    if kind == "kendall":
        margins = [joint.margins[j] for j in joint._active]
        check_kendall(margins)
        if any(margin._has_atoms for margin in margins):
            either = critical_event(joint._dependence, kind, len(margins), probabilities)[1]
            check_kendall(margins, 1 - either)


def likeliest_point(joint: JointDistribution, kind: str, probability: float) -> Array:
    """The (d,) design event: the best of many points on the isoline, then a local search."""
    active, copula = joint._active, joint._dependence
    kind, (probability,) = critical_event(copula, kind, len(active), np.array([probability]))
    limit = _MAX_OFFSET - np.log(probability)

    def points(offsets: Array) -> Array:
        """The isoline's points with these differences between each logit and the first."""
        count = offsets.shape[1]
        offsets = np.vstack([np.zeros(count), offsets])
        logits = isoline(copula, kind, np.full(count, probability), offsets)
        return joint._quantiles(dict(zip(active, Uniforms.from_logit(logits).columns)), count)

    def log_density(offsets: Array) -> Array:
        values = points(offsets)
        density = joint._log_density(values)
        for j in active:  # The probability of an atom at 0 is no density.
            if joint.margins[j]._kind == "zero_inflated":
                density[values[j] == 0] = -np.inf
        return np.clip(np.nan_to_num(density, nan=-np.inf), -1e10, 1e10)

    def objective(offset: Array) -> tuple[float, Array]:
        steps = 1e-4 * np.eye(len(offset))
        density = log_density(offset[:, None] + np.hstack([0 * steps[:, :1], steps, -steps]))
        above, below = density[1:].reshape(2, -1)
        return -density[0], (below - above) / 2e-4

    best = np.zeros(len(active) - 1)
    if len(best):
        cube = 2 * sobol(len(best), 0, bits=30).random_base2(7).T - 1
        starts = np.hstack([best[:, None], limit * cube**3])  # Most lie near the diagonal.
        best = starts[:, log_density(starts).argmax()]
        options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 50}
        bounds = [(-limit, limit)] * len(best)
        best = optimize.minimize(objective, best, jac=True, bounds=bounds, options=options).x
    _check_interior(joint, np.append(0.0, best), limit, kind)
    return points(best[:, None])[:, 0]


def _check_interior(joint: JointDistribution, offsets: Array, limit: float, kind: str) -> None:
    """Warn if the density rises all the way to an end of the isoline."""
    gaps = offsets.max() - offsets if kind == "and" else offsets - offsets.min()
    at_end = [joint._columns.labels[j] for j, gap in zip(joint._active, gaps) if gap > limit - 6]
    if at_end:
        warn(
            "The density is highest at an end of the isoline, so the design event has "
            f"{listing(at_end)} at the end of its range and says nothing about it. Use "
            "kind='kendall', or choose a point from ReturnPeriodDisplay.",
            BoundaryWarning,
        )
