"""The regions of the hit tests: named boxes of the unit cube that do not overlap."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..numerics._arrays import Array

JOINT = "all"

MARGIN_REGIONS = {1: (0, 0.1), 2: (0.1, 0.25), 3: (0.25, 0.75), 4: (0.75, 0.9), 5: (0.9, 1)}
COPULA_REGIONS = {
    1: ((0, 0), (0.1, 0.1)),
    2: ((0.9, 0.9), (1, 1)),
    3: ((0.1, 0.1), (0.25, 0.25)),
    4: ((0.75, 0.75), (0.9, 0.9)),
    5: ((0.25, 0.25), (0.75, 0.75)),
    6: ((0, 0.75), (0.25, 1)),
    7: ((0.75, 0), (1, 0.25)),
}


class Regions(NamedTuple):
    """The boxes lower < u <= upper, with corners of shape (columns, regions). 0 is inside too."""

    names: list[Hashable]
    lower: Array
    upper: Array

    def contain(self, u: Array) -> Array:
        """The (regions, n) mask of the (columns, n) points that lie in each box."""
        lower = np.where(self.lower > 0, self.lower, -1.0)
        inside = (lower[..., None] < u[:, None]) & (u[:, None] <= self.upper[..., None])
        return np.asarray(inside.all(axis=0))


def read_regions(regions: Any, argument: str, dims: Iterable[int]) -> Regions:
    """Validate a list or dict of (lower, upper) corners, in one of these numbers of columns."""
    dims = sorted(set(dims))
    try:
        named = dict(regions) if isinstance(regions, Mapping) else dict(enumerate(regions, 1))
        if not named:
            return Regions([], np.empty((dims[0], 0)), np.empty((dims[0], 0)))
        corners = np.array(list(named.values()), dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    corners = corners[..., None] if corners.ndim == 2 else corners
    if corners.ndim != 3 or corners.shape[1] != 2 or corners.shape[2] not in dims:
        example = (MARGIN_REGIONS if dims == [1] else COPULA_REGIONS)[1]
        raise ValueError(
            f"{argument} must be a list or dict of (lower, upper) corners in "
            f"{' or '.join(map(str, dims))} column(s), such as [{example}]; got {regions!r}."
        )
    if JOINT in named:
        raise ValueError(f"{argument} has a region {JOINT!r}, the joint test's name. Rename it.")
    names, (lower, upper) = list(named), corners.transpose(1, 2, 0)
    for name, low, high in zip(names, lower.T, upper.T):
        if not ((low >= 0) & (low < high) & (high <= 1)).all():
            raise ValueError(
                f"{argument} needs corners with 0 <= lower < upper <= 1; got {named[name]!r} for "
                f"region {name!r}. Regions are on the scale of the uniforms."
            )
    for a, b in combinations(range(len(names)), 2):
        if (lower[:, [a, b]].max(axis=1) < upper[:, [a, b]].min(axis=1) - 1e-12).all():
            raise ValueError(
                f"In {argument}, regions {names[a]!r} and {names[b]!r} overlap, and the joint test "
                "needs regions that do not. Test them in separate calls."
            )
    return Regions(names, lower, upper)
