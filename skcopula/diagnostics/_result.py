"""What a single test answers with."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..copulas import Copula
from ..numerics._arrays import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a test. It unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic, pvalue : float
    null_distribution : ndarray or None
        The statistic's resampled values, if the p-value comes from them.
    """

    statistic: float
    pvalue: float
    null_distribution: Array | None = field(default=None, repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))


@dataclass(frozen=True, eq=False)
class GoodnessOfFit(Result):
    """A `Result` with the `copula` that was tested: the model's family, fitted to the ranks."""

    copula: Copula | None = None


def resampling_pvalue(statistic: float, replicates: Array) -> float:
    """The share of replicates that reach the statistic, which counts as one of them."""
    # With ties a replicate can equal the statistic, and rounding must not decide against it.
    reached = np.count_nonzero(replicates >= statistic - 1e-9 * abs(statistic))
    return float((1 + reached) / (1 + len(replicates)))
