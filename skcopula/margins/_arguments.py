"""The values and probabilities that users pass to a margin."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics._arrays import Array, as_floats, plain


def read_points(given: ArrayLike, name: str = "x") -> tuple[Array, Array]:
    """The values as a flat array without NaN, and where the NaN were, in the shape given."""
    points = as_floats(given, name)
    missing = np.isnan(points)
    return np.where(missing, 0.5, points).ravel(), missing


def read_quantile_levels(given: ArrayLike) -> tuple[Array, Array]:
    """`read_points` for the levels of quantiles."""
    points, missing = read_points(given, "q")
    check_probabilities(points)
    return points, missing


def in_given_shape(result: Array, missing: Array) -> Any:
    """The inverse of `read_points`, for a result at each point."""
    return plain(np.where(missing, np.nan, result.reshape(missing.shape)))


def check_probabilities(q: Array) -> None:
    """Refuse a q outside 0 to 1. NaN passes."""
    outside = (q < 0) | (q > 1)
    if outside.any():
        raise ValueError(
            f"q must be a probability, 0 <= q <= 1; got {q[outside][0]}. "
            "Divide a percentage by 100."
        )


def read_probabilities(given: ArrayLike | None, name: str) -> Array | None:
    """An argument that holds one probability for each of several cases, or None."""
    if given is None:
        return None
    shares = as_floats(given, name)
    if shares.ndim != 1 or not (shares >= 0).all() or not abs(shares.sum() - 1) < 1e-6:
        raise ValueError(f"{name} must be a list of numbers >= 0 with a sum of 1; got {given!r}.")
    return shares
