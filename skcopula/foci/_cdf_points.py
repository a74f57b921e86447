"""A fitted margin's CDF at fixed values, through which most foci depend on that margin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..numerics._arrays import Array, Value
from ._differences import margin_derivatives


class CDFPoints(NamedTuple):
    """The logits of P(X <= x) at m values, with their (p, m) derivatives in the margin's t."""

    x: Array
    logits: Array
    derivatives: Array


def cdf_points(margin: MarginFit, *values: float) -> CDFPoints:
    """The CDF at these values, which come one by one so that `BoundFocus.once` can keep it."""
    return cdf_at(margin, np.array(values, dtype=float))


def cdf_at(margin: MarginFit, x: Array) -> CDFPoints:
    """The CDF at an array of values."""

    def logits_of(family: Margin) -> Array:
        return family._transform(x).logit

    derivatives = margin_derivatives(margin, logits_of).reshape(-1, len(x))
    # A value outside the support does not count, and one at its very edge hardly does.
    derivatives[~np.isfinite(derivatives)] = 0.0
    return CDFPoints(x, logits_of(margin.family), derivatives)


def chain(fit: JointFit, column: int, points: CDFPoints, dlogits: Array, gradient: Array) -> Value:
    """The chain rule for a focus with the derivatives `dlogits` in the points' logits.

    It adds to `gradient` what goes through the margin's parameters, and returns each row's
    influence through an empirical CDF, or 0.
    """
    margin = fit.model.margins[column]
    gradient[fit.model.layout.parameter_slices[column]] += points.derivatives @ dlogits
    ranks = margin.likelihood.ranks
    if ranks is None:
        return 0.0
    dlogit_du = np.where(np.isfinite(points.logits), 2 + 2 * np.cosh(points.logits), 0.0)
    # A row raises the CDF at each point above it, and at its own value by its tie's share.
    share = 0.5 if getattr(margin.family, "ties", None) == "average" else 1.0
    effects = np.zeros(len(ranks.distinct) + 1)
    np.add.at(
        effects, np.searchsorted(ranks.distinct, points.x, "right"), share * dlogits * dlogit_du
    )
    np.add.at(effects, np.searchsorted(ranks.distinct, points.x), (1 - share) * dlogits * dlogit_du)
    return margin.sample_influence(-np.cumsum(effects)[ranks.index])
