"""Imputation: of continuous columns beside the last release, and of mixed ones as rows grow."""

from functools import partial

import numpy as np

from skcopula import CopulaImputer, copulas

from .release import against_release
from .timing import Result, Target, differ, race


def _holed(n_rows, n_columns, n_flags=0):
    """Uniforms of a Student copula, the first of them cut to flags, with a fifth removed."""
    X = copulas.Student(0.5, 6, structure="exchangeable").sample(n_rows, n_columns, 0)
    X[:, :n_flags] = X[:, :n_flags] > 0.7
    return np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X)


def _growth(n_rows):
    tables = {n: _holed(n, 10, n_flags=5) for n in (n_rows // 10, n_rows)}
    runs = race({n: partial(CopulaImputer().fit_transform, X) for n, X in tables.items()}, 1)
    small, large = (run.seconds for run in runs.values())
    return Result(large, large / small, Target("<=", 15), "a tenth of the rows", small)


def imputation():
    """`CopulaImputer.fit_transform`, with a fifth of the values missing."""
    for strategy, n_rows in ("median", 20_000), ("mean", 5_000):
        yield against_release(
            f"Impute the {strategy}, {n_rows:,} x 10",
            0.95,
            f"skcopula.CopulaImputer(strategy={strategy!r}).fit_transform(X)",
            partial(_holed, n_rows, 10),
            partial(differ, atol=1e-4),
            rounds=3,
        )
    yield "Growth: CopulaImputer, 5 flags and 5 amounts, from 2,000 rows", partial(_growth, 20_000)
