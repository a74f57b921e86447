"""Derivatives of a mean by likelihood ratios, for a copula that moves with the margins' atoms."""

from __future__ import annotations

import numpy as np

from .._fitting._stages import joint_distribution
from ..distribution._joint import JointDistribution
from ..inference._joint_fit import JointFit
from ..margins import Empirical
from ..numerics._arrays import Array
from ._bound_focus import BoundFocus, Expansion
from ._differences import by_whole_differences
from ._simulation import Function, QuantileTable, Sample


def by_likelihood_ratios(
    function: Function, count: int, bound: BoundFocus, fit: JointFit
) -> Expansion:
    """The expansion of the mean of `function`, from fixed points that each model weighs anew."""
    joint = joint_distribution(bound.data, fit)
    sample = Sample(joint, [QuantileTable(margin) for margin in joint.margins], count, bound.seed)
    values = function(sample.X[:, bound.positions])
    terms = sample.weights * (values - values @ sample.weights)
    # Points of counts repeat, and those very far out have no weight to speak of.
    kept = sample.weights > 1e-16
    points, which = np.unique(sample.X[kept], axis=0, return_inverse=True)
    terms = np.bincount(which.ravel(), terms[kept])

    def log_density(model: JointDistribution) -> Array:
        result = model._log_density(np.ascontiguousarray(points.T))
        for margin, x in zip(model.margins, points.T):
            if isinstance(margin, Empirical):  # Its term is left out of a likelihood.
                table = margin._sample
                shares = table.counts / table.counts.sum()
                result += np.log(shares.take(np.searchsorted(table.distinct, x), mode="clip"))
        return result

    centre = log_density(joint)

    def mean(model: JointDistribution) -> float:
        changes = log_density(model) - centre
        return float(terms @ np.where(np.isfinite(changes), changes, 0.0))

    return by_whole_differences(mean, bound.data, fit)
