"""Past a limit the work is refused before it starts, and the error names the way out."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skcopula import CopulaSearch, JointDistribution, TwoStageCopula, copulas, margins
from tests.awkward import fit_model


def wide(n_rows, n_columns):
    return np.random.default_rng(0).normal(size=(n_rows, n_columns))


def banded(dim):
    return np.eye(dim) + 0.3 * (np.eye(dim, k=1) + np.eye(dim, k=-1))


LISTED = ["normal", "student", "logistic", "gev"]
PAST = {
    "grid": (
        lambda: CopulaSearch(margins=LISTED, max_candidates=10**9).fit(wide(50, 10)),
        "Lower max_candidates",
    ),
    "parameters": (lambda: TwoStageCopula(margins="normal").fit(wide(20, 109)), "inference=False"),
    "columns": (lambda: TwoStageCopula().fit(wide(30, 5000)), "6,000.*inference=False"),
    "rectangle": (lambda: copulas.Gaussian(banded(101)).cdf(np.full(101, 0.9)), "100.*sample"),
    "nesting": (lambda: JointDistribution.from_json("[" * 10**5), "limit is 32.*pickle"),
    "theta": (lambda: copulas.BB1(1e13, 2), r"limit is theta=1e\+12"),
    "negative theta": (lambda: copulas.Frank(-1e13), r"limit is theta=-1e\+12"),
    "beta": (lambda: margins.Beta(1e12, 1e12), "smaller is 2e.10.*Normal"),
    "copula's df": (lambda: copulas.Student(0.5, 1e-13), "limit is df=1e-12"),
    "margin's df": (lambda: margins.Student(1e-13), "limit is df=1e-12"),
}


@pytest.mark.parametrize("case", PAST)
def test_past_a_limit(case):
    work, cure = PAST[case]
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cure):
            work()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_monotone_duplicates_are_found_far_apart_in_a_wide_table():
    X = wide(30, 700)
    X[:, 1], X[:, 650], X[:, 699] = 0.0, -np.exp(X[:, 3]), X[:, 600]
    assert fit_model(TwoStageCopula("independence", "empirical"), X).said(": (3, 650), (600, 699).")


@pytest.mark.parametrize("df", [1e-12, 1e-6, 1e-3, 0.01])
def test_boxes_of_a_student_copula_whose_quantiles_overflow(df):
    copula, rng = copulas.Student(0.5, df, structure="ar1"), np.random.default_rng(0)
    lower, upper = np.sort(special.expit(3 * rng.normal(size=(2, 12, 3))), axis=0)
    U = copula.sample(100_000, 3, rng)[:, None]
    shares = ((lower < U) & (upper >= U)).all(axis=2).mean(axis=0)
    assert_allclose(copula.probability(lower, upper), shares, atol=0.006)
    pairs = np.r_[lower, upper][:, :2]
    assert_allclose(copula.sf(pairs), 1 - pairs.sum(axis=1) + copula.cdf(pairs), atol=1e-9)


def test_upper_tails_at_extreme_shapes():
    # Beta(1, b) has the survival function (1 - x)**b.
    assert margins.Beta(1, 1e40).logsf(1e-30) == pytest.approx(-1e10, rel=1e-12)
    assert margins.Gamma(1e-9, 1).logsf(1e305) == pytest.approx(-1e305)
