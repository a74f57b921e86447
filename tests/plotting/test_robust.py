"""The displays of the gamma estimator."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skcopula import GammaGaussianCopula, margins
from skcopula.exceptions import DataWarning
from skcopula.plotting import (
    FlaggedRowsDisplay,
    GammaLossDisplay,
    GammaPathDisplay,
    LocalMinimaDisplay,
)

COVARIANCE = np.array([[1, 0.2, 0.1], [0.2, 1, 0.8], [0.1, 0.8, 1]])
Z = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 300)
Z[[7, 50, 200], 1:] = [[3, -3], [-40, 40], [2.5, -2.5]]
X = pd.DataFrame(Z, [f"row {i}" for i in range(300)], ["a", "b", "c"])


def fit(rows=X, gamma=0.5):
    return GammaGaussianCopula(gamma, margins=margins.Normal(0, 1), random_state=0).fit(rows)


def squared_distances(rows, P):
    return np.sum(rows @ np.linalg.inv(P) * rows, axis=1)


def test_heat_maps_follow_the_chosen_columns():
    model = fit()
    ax = LocalMinimaDisplay.from_estimator(model, columns=["c", "a"]).axes_[0, 0]
    assert_array_equal(ax.images[0].get_array(), model.correlation_[np.ix_([2, 0], [2, 0])])
    assert ax.images[0].get_clim() == (-1, 1)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["c", "a"]


def test_flagged_rows_are_the_planted_ones():
    model = fit()
    left, right = FlaggedRowsDisplay.from_estimator(model, X).axes_[0]
    rows, distances = left.lines[0].get_data()
    assert_array_equal(rows, np.flatnonzero(model.predict(X) == -1))
    assert {7, 50, 200} <= set(rows)
    flagged = Z[rows.astype(int)]
    assert_allclose(distances**2, squared_distances(flagged, model.correlation_))
    assert_allclose(left.lines[1].get_ydata(), stats.chi.isf(1e-4, 3))
    assert left.texts[0].get_text() == "row 50"
    assert (right.get_xlabel(), right.get_ylabel()) == ("b", "c")
    assert_array_equal(right.lines[0].get_xydata(), flagged[:, 1:])


def test_the_loss_follows_its_formula_and_stays_in_view():
    pair = X[["b", "c"]]
    model = fit(pair)
    ax = GammaLossDisplay.from_estimator(model, pair).ax_
    for gamma, line in zip([0, 0.5], ax.lines, strict=True):
        rho, height = line.get_data()
        q = np.array([squared_distances(Z[:, 1:], [[1, r], [r, 1]]) for r in rho])
        misfit = -special.logsumexp(-gamma * q / 2, axis=1) / gamma if gamma else q.mean(axis=1) / 2
        loss = np.log(1 - rho**2) / (2 + 2 * gamma) + misfit
        assert_allclose(height, loss - loss.min(), atol=1e-9)
    assert_allclose(rho[line.get_markevery()], model.correlation_[0, 1])
    # One wild row makes the likelihood steep, which must not flatten the robust curve.
    assert np.interp(0, rho, height) > 0.1 * ax.get_ylim()[1]


def test_the_path_passes_through_separate_fits_and_omits_constants():
    rows, gammas = X[["b", "c"]].assign(k=1.0), [0.2, 0.6]
    with pytest.warns(DataWarning, match="constant"):
        model = GammaGaussianCopula(0.3, random_state=0).fit(rows)
        upper, lower = GammaPathDisplay.from_estimator(model, rows, gammas=gammas).axes_[:, 0]
    fits = [GammaGaussianCopula(gamma, random_state=0).fit(X[["b", "c"]]) for gamma in gammas]
    expected = [gammas, [one.correlation_[0, 1] for one in fits]]
    assert_allclose(upper.lines[0].get_data(), expected, atol=1e-5)
    assert_allclose(lower.lines[0].get_ydata(), [one.shares_[0] for one in fits])
    assert_allclose(lower.lines[1].get_xdata(), 0.3)
    assert upper.get_ylabel() == "correlation"
