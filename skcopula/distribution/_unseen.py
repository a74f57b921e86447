"""Values that a margin from "auto" cannot have, such as a level that the fit never saw.

The user has not said which values can occur, so one of them refutes no model.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._families._observations import Bounds, Intervals
from .._families._uniforms import Uniforms
from .._notes import collecting, warn
from ..exceptions import DataWarning
from ..margins import Margin
from ..numerics._arrays import Array

if TYPE_CHECKING:
    from ._joint import JointDistribution


def observe_column(
    joint: JointDistribution, position: int, margin: Margin, x: Array, bounds: Bounds | None = None
) -> tuple[Array, Uniforms, Intervals | None]:
    """`Margin._observe`, with a finite score for a value that "auto" left out.

    After n rows without it, such a value gets the probability 1 / (n + 1), and less by the factor
    e for each standard deviation beyond the support. The other values keep their probabilities,
    so the total exceeds 1 by a term of order 1 / n.
    """
    if margin._chosen_on is None or not margin._has_atoms or bounds is not None:
        return margin._observe(x, bounds)
    is_unseen = ~margin._allows(x) & np.isfinite(x)
    if not is_unseen.any() or position in joint._columns.categories:
        return margin._observe(x)
    warn(
        f"{joint._columns.title(position)} has a value that its margin from 'auto' cannot have. "
        "One between two levels counts as their boundary, and one beyond all as the nearest. It "
        "scores at most as a value seen once. Name a continuous margin, such as 'normal', to "
        "extrapolate.",
        DataWarning,
    )
    nearest = np.where(is_unseen, np.clip(x, *margin.support()), x)
    with collecting():  # The margin's own warning would promise -inf.
        log_density, U, intervals = margin._observe(nearest)
    size, sd = margin._chosen_on
    most = np.full(len(x), -math.log1p(size))
    if margin._kind == "count":  # A fraction is no likelier than both counts beside it.
        counts = (np.where(is_unseen, side(nearest), x) for side in (np.floor, np.ceil))
        most = np.minimum(most, np.maximum(*(margin._observe(count)[0] for count in counts)))
    unseen = most - np.abs(x - nearest) / sd
    if not margin._is_discrete:  # A density, in the column's units.
        unseen -= math.log(sd)
    return np.where(is_unseen, unseen, log_density), U, intervals
