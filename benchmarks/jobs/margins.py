"""Censored and mixture margins beside SciPy and scikit-learn, and "auto" as rows grow."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.mixture import GaussianMixture

from skcopula import TwoStageCopula, censored

from .timing import Result, Target, contest, differ, race


def _margins(family, X):
    return TwoStageCopula("independence", family, inference=False).fit(X).margins_


def _humps(n_rows):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n_rows, 2)) + 3 * (rng.random((n_rows, 2)) < 0.3)


def _censored_by_scipy(X, limit):
    columns = (stats.CensoredData.right_censored(np.minimum(x, limit), x > limit) for x in X.T)
    return [stats.weibull_min.fit(column, floc=0)[::2] for column in columns]


def _censored_here(X, limit):
    columns = {j: censored(np.minimum(x, limit), right=x > limit) for j, x in enumerate(X.T)}
    return [(m.shape, m.scale) for m in _margins("weibull", pd.DataFrame(columns))]


def _mixture_by_em(X):
    fits = (
        GaussianMixture(2, tol=1e-9, max_iter=1000, random_state=0).fit(x[:, None]) for x in X.T
    )
    return [np.sort(fit.means_.ravel()) for fit in fits]


def _mixture_here(X):
    return [[c.loc for c in margin.components] for margin in _margins("normal2", X)]


def _growth(n_rows):
    tables = {n: _humps(n) for n in (n_rows // 10, n_rows)}
    runs = race({n: partial(_margins, "auto", X) for n, X in tables.items()}, 1)
    small, large = (run.seconds for run in runs.values())
    return Result(large, large / small, Target("<=", 15), "a tenth of the rows", small)


def margins():
    """Two columns, each fitted on its own."""
    lives = np.random.default_rng(0).weibull(1.5, (20_000, 2))
    yield contest(
        "Weibull margins, 30% censored, 20,000 x 2",
        1,
        partial(_censored_here, lives, 1.13),
        {"SciPy": partial(_censored_by_scipy, lives, 1.13)},
        partial(differ, rtol=1e-3),
        rounds=3,
    )
    humps = _humps(20_000)
    yield contest(
        "Margins of two normals, 20,000 x 2",
        1,
        partial(_mixture_here, humps),
        {"GaussianMixture": partial(_mixture_by_em, humps)},
        partial(differ, atol=2e-3),
        rounds=3,
    )
    yield 'Growth: "auto" margins on two humps, from 50,000 rows', partial(_growth, 500_000)
