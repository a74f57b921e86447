"""The most likely correlation matrix, against closed forms and a general optimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from skcopula.numerics._correlation import fit_correlation, fixed_point_update


def loss(P, S):
    return np.linalg.slogdet(P)[1] + np.trace(np.linalg.solve(P, S))


def scatter(d, seed, loading=0.7, scale=1.0):
    rng = np.random.default_rng(seed)
    z = loading * rng.normal(size=5 * d) + np.sqrt(1 - loading**2) * rng.normal(size=(d, 5 * d))
    return scale * z @ z.T / (5 * d)


@pytest.mark.parametrize(
    "S", [[[1.2, 0.5], [0.5, 0.9]], [[0.1, -0.02], [-0.02, 0.2]], [[50, 9], [9, 3]]]
)
def test_a_pair_solves_the_cubic(S):
    S = np.array(S, float)
    roots = np.roots([1, -S[0, 1], np.trace(S) - 1, -S[0, 1]])
    roots = roots.real[(np.abs(roots.imag) < 1e-12) & (np.abs(roots) < 1)]
    best = min(roots, key=lambda r: loss(np.array([[1, r], [r, 1]]), S))
    assert fit_correlation(S).corr[0, 1] == pytest.approx(best, abs=1e-9)


def test_it_leaves_a_saddle_point():
    assert fit_correlation(0.38 * np.eye(2)).corr[0, 1] == pytest.approx(np.sqrt(1 - 0.76))


def test_it_agrees_with_a_general_optimiser():
    def matrix(x):
        root = np.eye(4)
        root[np.tril_indices(4, -1)] = x
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return root @ root.T

    S = scatter(4, 0, scale=1.5)
    found = optimize.minimize(lambda x: loss(matrix(x), S), np.zeros(6), jac="3-point", tol=1e-9)
    assert_allclose(fit_correlation(S).corr, matrix(found.x), atol=1e-6)
    assert_allclose(fit_correlation(S, start=np.eye(4)).corr, matrix(found.x), atol=1e-6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 12), st.integers(0, 99), st.floats(0, 0.999), st.floats(-2, 2))
def test_the_maximum_is_the_fixed_point(d, seed, loading, log_scale):
    S = scatter(d, seed, loading, 10**log_scale)
    fit = fit_correlation(S)
    assert fit.converged
    assert not fit.regularised
    assert_array_equal(fit.corr.diagonal(), 1)
    assert_allclose(fixed_point_update(fit.corr, S), fit.corr, atol=1e-7)


@pytest.mark.parametrize("S", [np.ones((3, 3)), np.diag([1.0, 0.0]), np.outer([1, 2], [1, 2.0])])
def test_a_singular_scatter_is_regularised(S):
    fit = fit_correlation(S)
    assert fit.regularised
    assert_array_equal(fit.corr.diagonal(), 1)
    assert np.linalg.eigvalsh(fit.corr)[0] > 1e-7
