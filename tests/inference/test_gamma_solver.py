"""The search for the minima of the gamma loss, on arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcopula._robust._descent import descend
from skcopula._robust._loss import GammaLoss, efficiency, gamma_for
from skcopula._robust._minima import Solver
from skcopula._robust._starts import ar_starts
from tests.robust_designs import draw, from_free, one_factor, plain_loss, two_structures


@given(st.integers(0, 10**6), st.integers(2, 6), st.floats(0, 1.5), st.booleans())
def test_the_loss_never_rises(seed, d, gamma, exact):
    rng = np.random.default_rng(seed)
    Z = two_structures(rng, d, 0.9, 200)[0]
    start = from_free(rng.normal(size=d * (d - 1) // 2), d)
    run = descend(GammaLoss(Z.T, gamma, exact).evaluate, start, 200, 1e-8)
    assert np.diff(run.losses).max() <= 1e-12
    assert np.linalg.eigvalsh(run.x)[0] > 0
    if gamma > 1e-3 and run.status == "converged":
        assert run.loss == pytest.approx(plain_loss(run.x, Z, gamma), abs=1e-8)


def test_no_start_is_slow_on_a_mixture():
    rng = np.random.default_rng(0)
    loss = GammaLoss(two_structures(rng, 5, 0.9, 1000)[0].T, 0.7)
    runs = [descend(loss.evaluate, from_free(rng.normal(size=10), 5), 500, 1e-8) for _ in range(30)]
    assert {run.status for run in runs} == {"converged"}
    assert max(run.n_iter for run in runs) < 100


def test_a_flat_valley_is_finished_quickly():
    # Two halves that differ in one column of ten are about to part at this gamma.
    rng = np.random.default_rng(0)
    for _ in range(5):
        Z = draw(rng, one_factor(np.full(10, 0.9)), 2000)
        Z[:1000, 0] *= -1
        run = descend(GammaLoss(Z.T, 0.7).evaluate, np.corrcoef(Z.T), 60, 1e-8)
        assert run.status == "converged" and np.diff(run.losses).max() <= 1e-12


def test_a_saddle_is_left_for_the_minima_on_both_sides():
    Z = draw(np.random.default_rng(0), one_factor([0.98, 0.98]), 500)
    loss = GammaLoss(np.vstack([Z, Z * [1, -1]]).T, 1.5)
    assert_allclose(descend(loss.evaluate, np.eye(2), 50, 1e-8).x, np.eye(2), atol=1e-9)
    grid = np.linspace(0, 0.99, 991)
    best = grid[np.argmin([plain_loss(np.array([[1, r], [r, 1]]), loss.Z.T, 1.5) for r in grid])]
    found = sorted(P[0, 1] for P in Solver().explore(loss, [np.eye(2)]))
    assert_allclose(found, [-best, best], atol=1e-3)


@pytest.mark.parametrize("d", [3, 10, 25])
@pytest.mark.parametrize("exact", [True, False])
def test_a_minimum_is_not_taken_for_a_saddle(d, exact):
    rng = np.random.default_rng(d)
    for _ in range(5):
        loss = GammaLoss(draw(rng, one_factor(np.full(d, 0.85)), 500).T, gamma_for(d), exact)
        assert len(Solver().explore(loss, ar_starts(d))) == 1


def test_the_loss_is_continuous_at_zero():
    Z, P = np.random.default_rng(0).normal(size=(100, 3)), one_factor([0.5, 0.6, 0.7])
    assert GammaLoss(Z.T, 1e-12).value(P) == pytest.approx(plain_loss(P, Z, 0), abs=1e-10)


def test_the_automatic_gamma():
    assert_allclose([gamma_for(d) for d in (2, 5, 10)], [0.37, 0.28, 0.22], atol=0.005)
    assert efficiency(gamma_for(7), 7) == pytest.approx(0.8)
