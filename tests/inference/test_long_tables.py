"""A table of many blocks gives the answers of a table that fits in one."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula import TwoStageCopula, copulas, margins
from skcopula.copulas._generic import _row_likelihood
from skcopula.margins._garch import _likelihood
from skcopula.numerics._arrays import BLOCK_ROWS, row_blocks

MIXED = ["weibull", "empirical", "lognormal"]


def assert_same_fit(one, other):
    assert_allclose(one.params_, other.params_, rtol=1e-7)
    assert_allclose(one.std_errors_, other.std_errors_, rtol=1e-6)
    assert_allclose([one.loglik_, one.penalty_], [other.loglik_, other.penalty_], rtol=1e-6)


@pytest.mark.parametrize("missing", [0.0, 0.1])
@pytest.mark.parametrize(
    ("copula", "columns", "method"),
    [
        ("frank", MIXED[:2], "two-stage"),
        ("clayton180", MIXED, "ml"),
        ("gumbel", MIXED, "two-stage"),
        ("gaussian", MIXED, "two-stage"),
        (copulas.Student(structure="ar1"), MIXED, "two-stage"),
    ],
)
@pytest.mark.filterwarnings("ignore:Whether .* is missing")  # Repeating a row repeats its holes.
def test_repeated_rows_equal_weights(monkeypatch, copula, columns, method, missing):
    monkeypatch.setattr(_row_likelihood, "_KEPT_CELLS", BLOCK_ROWS)
    rng = np.random.default_rng(0)
    X = -np.log1p(-copulas.Gumbel(2).sample(300, len(columns), rng))
    X[rng.random(X.shape) < missing] = np.nan
    counts = rng.integers(40, 80, len(X))
    repeated = rng.permutation(X.repeat(counts, axis=0))
    assert len(repeated) > 2 * BLOCK_ROWS
    make = partial(TwoStageCopula, copula, columns, method=method)
    assert_same_fit(make().fit(repeated), make().fit(X, sample_weight=counts))


def test_garch_in_blocks(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.standard_t(6, (1000, 2)) @ [[1, 0.5], [0, 1]]
    for t in range(1, len(X)):
        X[t] *= np.sqrt(0.5 + 0.2 * X[t - 1] ** 2)
    make = partial(TwoStageCopula, margins=margins.GARCH(lags=1, q=0, dist="t"), method="ml")
    whole = make().fit(X)
    monkeypatch.setattr(_likelihood, "row_blocks", partial(row_blocks, size=300))
    assert_same_fit(make().fit(X), whole)
