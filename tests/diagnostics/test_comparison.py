import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import StationaryBootstrap
from scipy import special, stats

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import _comparison, reality_check, vuong_test
from skcopula.diagnostics._rows import Rows
from skcopula.exceptions import SelectionWarning
from skcopula.margins import GARCH

X, NEW = special.ndtri(copulas.Clayton(2).sample(600, random_state=0)).reshape(2, 300, 2)
CLAYTON, FRANK, STUDENT = (
    TwoStageCopula(copula, "normal").fit(X)
    for copula in ("clayton", "frank", copulas.Student(0.7, 5))
)


@pytest.mark.parametrize("lags", [0, 4])
def test_vuong_on_new_rows_is_a_test_of_the_mean_gap(lags):
    gaps = CLAYTON.score_samples(NEW) - FRANK.score_samples(NEW)
    options = {"maxlags": lags, "use_correction": False}
    ols = sm.OLS(gaps, np.ones(300)).fit(cov_type="HAC", cov_kwds=options)
    result = vuong_test(CLAYTON, FRANK, NEW, lags=lags)
    assert tuple(result) == pytest.approx((ols.tvalues[0], ols.pvalues[0]))
    for side, expected in ("greater", result.pvalue / 2), ("less", 1 - result.pvalue / 2):
        one_sided = vuong_test(CLAYTON, FRANK, NEW, lags=lags, alternative=side)
        assert one_sided.pvalue == pytest.approx(expected)


def test_vuong_corrections():
    gain, plain = CLAYTON.loglik_ - STUDENT.loglik_, vuong_test(CLAYTON, STUDENT).statistic
    costs = {"aic": 1, "bic": np.log(300) / 2, "cic": CLAYTON.penalty_ - STUDENT.penalty_}
    for name, cost in costs.items():
        corrected = vuong_test(CLAYTON, STUDENT, correction=name).statistic
        assert corrected == pytest.approx(plain * (gain - cost) / gain)


def test_estimation_effect_is_the_derivative_in_a_rows_weight():
    model = TwoStageCopula("gumbel", "normal").fit(X)
    effect = _comparison._estimation_effect(Rows.of(model, None))
    for i in range(3):
        weights = 1 + 1e-3 * (np.arange(300) == i)
        moved = TwoStageCopula("gumbel", "normal").fit(X, sample_weight=weights)
        assert (300 * moved.score(X) - model.loglik_) / 1e-3 == pytest.approx(effect[i], abs=1e-3)


def test_size_when_models_are_equally_close():
    rng, scores, pvalues = np.random.default_rng(0), [], []
    for _ in range(100):
        U = copulas.Frank(5).sample(300, 2, rng)
        a, b = (TwoStageCopula(c, "empirical", inference=False).fit(U) for c in ("joe", "joe180"))
        scores.append(vuong_test(a, b).statistic)
        pvalues.append(reality_check(a, b, n_bootstrap=19, random_state=rng).pvalue)
    assert np.std(scores) == pytest.approx(1, abs=0.22)
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.1)


def test_reality_check_rejects_the_worse_benchmark_only():
    worse = reality_check(FRANK, {"a": CLAYTON, "b": STUDENT}, NEW, random_state=0)
    assert worse.statistic == pytest.approx(np.sqrt(300) * (CLAYTON.score(NEW) - FRANK.score(NEW)))
    assert worse.pvalue < 0.01
    assert reality_check(CLAYTON, [FRANK, STUDENT], random_state=0).pvalue > 0.5


def test_stationary_bootstrap_has_the_variance_of_archs():
    rng = np.random.default_rng(0)
    x = np.convolve(rng.normal(size=200), np.ones(6))
    ours = _comparison.stationary_sums(np.array([x, np.ones(205)]), 8.0, 4000, rng)
    theirs = StationaryBootstrap(8, x, seed=0).apply(np.sum, 4000)
    assert (ours[1] == 205).all()
    assert ours[0].std() == pytest.approx(theirs.std(), rel=0.06)
    assert abs(ours[0].mean() - x.sum()) < 4 * stats.sem(ours[0])


def test_incomparable_models_are_refused():
    for test in vuong_test, reality_check:
        with pytest.raises(ValueError, match="different rows"):
            test(CLAYTON, TwoStageCopula("frank", "normal").fit(NEW))
        with pytest.raises(ValueError, match=r"empirical margin.* for 1"):
            test(CLAYTON, TwoStageCopula("frank", ["normal", "empirical"]).fit(X))
        with pytest.raises(ValueError, match="different weights"):
            test(CLAYTON, TwoStageCopula("frank", "normal").fit(X, sample_weight=2))
        with pytest.raises(ValueError, match="outside the support"):
            test(CLAYTON, TwoStageCopula("frank", "lognormal").fit(np.exp(X)), X)
    with pytest.raises(ValueError, match="at least one alternative"):
        reality_check(CLAYTON, [])
    with pytest.raises(ValueError, match="block_length"):
        reality_check(CLAYTON, FRANK, block_length=0.5)


def test_a_model_against_itself():
    with pytest.warns(SelectionWarning, match="same density"):
        assert tuple(vuong_test(FRANK, FRANK)) == (0, 1)
    assert tuple(reality_check(FRANK, FRANK)) == (0, 1)


def test_time_varying_margins_bring_lags():
    margin = GARCH(lags=1, p=0, q=0)
    a, b = (TwoStageCopula(name, margin).fit(X) for name in ("clayton", "frank"))
    assert tuple(vuong_test(a, b)) == tuple(vuong_test(a, b, lags=5))
    assert tuple(vuong_test(a, b)) != tuple(vuong_test(a, b, lags=0))
