import numpy as np
import pytest

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import _multiplier, goodness_of_fit


def fit(family, X, **options):
    return TwoStageCopula(family, "empirical", inference=False).fit(X, **options)


def multiplier(model, **options):
    return goodness_of_fit(model, n_bootstrap=4000, method="multiplier", random_state=0, **options)


@pytest.mark.parametrize("case", ["plain", "holes", "ties"])
def test_multipliers_have_the_bootstraps_null_distribution(case):
    U = copulas.Clayton(2).sample(200, 3 if case == "holes" else 2, random_state=0)
    if case == "holes":
        U[np.random.default_rng(1).random(U.shape) < 0.2] = np.nan
    model = fit("clayton", np.floor(6 * U) if case == "ties" else U)
    slow, quick = goodness_of_fit(model, n_bootstrap=150, random_state=0), multiplier(model)
    assert quick.statistic == slow.statistic
    # The bootstrap's own error is 4% of its mean.
    assert quick.null_distribution.mean() == pytest.approx(slow.null_distribution.mean(), rel=0.15)
    assert quick.null_distribution.std() == pytest.approx(slow.null_distribution.std(), rel=0.3)


def test_the_independence_copula_has_its_known_mean():
    """The limit is the integral of a Brownian pillow's variance, u (1 - u) v (1 - v)."""
    U = np.random.default_rng(0).random((20_000, 2))
    assert multiplier(fit("independence", U)).null_distribution.mean() == pytest.approx(
        1 / 36, 0.08
    )


def test_a_wrong_tail_is_rejected():
    assert multiplier(fit("gumbel", copulas.Clayton(2).sample(200, random_state=0))).pvalue < 0.001


def test_simulated_derivatives_are_the_exact_ones():
    U = copulas.Gaussian(0.5, structure="ar1").sample(200, 3, random_state=0)
    fitted = fit("gaussian", U)._joint_fit()
    arguments = fitted, fitted.families()[0], U[:40].T
    simulated = _multiplier._simulated_derivatives(*arguments, np.random.default_rng(0))
    for rough, exact in zip(simulated, _multiplier._derivatives(*arguments)):
        assert np.linalg.norm(rough - exact) < 0.1 * np.linalg.norm(exact)


def test_clusters_widen_the_null_distribution():
    U = copulas.Frank(4).sample(200, random_state=0)
    thrice = np.repeat(U, 3, axis=0) + 1e-9 * np.random.default_rng(0).random((600, 2))
    clustered = multiplier(fit("frank", thrice, clusters=np.arange(600) // 3))
    alone = multiplier(fit("frank", U))
    assert clustered.null_distribution.mean() == pytest.approx(
        3 * alone.null_distribution.mean(), 0.2
    )


def test_average_ranks_of_wide_ties_are_refused():
    model = fit("frank", np.floor(4 * copulas.Frank(4).sample(200, random_state=0)))
    with pytest.raises(ValueError, match="ties='max'"):
        multiplier(model, ties="average")
