"""The splitter that lets scikit-learn's searches rank by an information criterion."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from ..numerics._arrays import Array


class InSample(BaseCrossValidator):
    """One split, in which all rows are both the training and the test rows.

    An information criterion already allows for fitting and scoring on the same rows, so a
    search by CIC, AIC2ML or FIC needs one fit for each candidate, and no folds.

    Examples
    --------
    >>> from skcopula.model_selection import InSample
    >>> list(InSample().split([[1, 2], [3, 4], [5, 6]]))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    __module__ = "skcopula.model_selection"

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of all rows, twice."""
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        yield np.arange(n_rows), np.arange(n_rows)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of splits: 1."""
        return 1


__test__ = {"InSample": InSample}  # doctest skips a class that names another module.
