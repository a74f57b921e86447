import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from skcopula import TwoStageCopula, copulas
from skcopula.diagnostics import hit_test
from skcopula.margins import Empirical

TRUTH = copulas.Gaussian(0.4)
U = TRUTH.sample(600, random_state=0)
KNOWN = TwoStageCopula(TRUTH, "uniform").fit(U)


def test_a_region_is_a_logit_regression():
    table = hit_test(KNOWN)
    assert table.xs("all", level="region")["df"].tolist() == [16, 16, 28]
    cases = {(0, 1): (U[:, 0] <= 0.1, 0.1)}
    cases["copula", 5] = (abs(U - 0.5) < 0.25).all(axis=1), TRUTH.probability([0.25] * 2, 0.75)
    for key, (hit, chance) in cases.items():
        past = pd.Series(hit * 1.0).shift(fill_value=0)
        design = np.column_stack([past.rolling(w, min_periods=1).sum() for w in (1, 5, 20)])
        full = sm.Logit(hit * 1.0, sm.add_constant(design)).fit(disp=0).llf
        ratio = 2 * (full - stats.bernoulli.logpmf(hit, chance).sum())
        expected = [ratio, stats.chi2.sf(ratio, 4), 4, hit.sum(), 600 * chance]
        assert table.loc[key].tolist() == pytest.approx(expected, rel=1e-6)


def test_without_windows_the_joint_test_is_the_g_test():
    table = hit_test(KNOWN, windows=())
    for component in 0, "copula":
        part = table.loc[component].drop("all")[["hits", "expected"]].to_numpy()
        cells = part if component == 0 else np.vstack([part, 600 - part.sum(axis=0)])
        expected = stats.power_divergence(*cells.T, lambda_="log-likelihood")
        assert table.loc[(component, "all")].tolist()[:2] == pytest.approx(tuple(expected))


def test_size_and_power():
    rng = np.random.default_rng(0)
    tables = [hit_test(KNOWN, TRUTH.sample(600, 2, rng))["pvalue"] for _ in range(30)]
    assert np.mean(np.array(tables) < 0.1) == pytest.approx(0.1, abs=0.06)
    wrong = hit_test(KNOWN, copulas.Clayton(4).sample(600, 2, rng))
    assert wrong.loc[("copula", "all"), "pvalue"] < 1e-10
    assert hit_test(KNOWN, U[np.argsort(U[:, 0])]).loc[0, "pvalue"].max() < 1e-10


def test_empty_and_full_regions_and_separation():
    table = hit_test(KNOWN, 0.3 + 0.4 * U)
    assert table.loc[(0, 1), "statistic"] == pytest.approx(-1200 * np.log(0.9))
    assert table.loc[(0, 3), "statistic"] == pytest.approx(-1200 * np.log(0.5))
    # Yesterday's hit foretells today's, so the alternative's likelihood tends to 1.
    alternating = np.resize([[0.05, 0.05], [0.5, 0.5]], (100, 2))
    statistic = hit_test(KNOWN, alternating).loc[(0, 1), "statistic"]
    assert statistic == pytest.approx(-100 * np.log(0.1 * 0.9), rel=1e-6)
    tight = TwoStageCopula(copulas.Gaussian(0.99999), "uniform").fit(U)
    for X in U, U[:1], np.c_[U[:, 0], U[:, 0]]:
        assert np.isfinite(hit_test(tight, X)).all(axis=None)
    assert hit_test(tight).loc[("copula", 6), "pvalue"] < 1e-100


def test_ties_move_the_regions_probabilities():
    X = np.floor(3 * TRUTH.sample(3000, random_state=1))
    table = hit_test(TwoStageCopula(TRUTH, Empirical(ties="average")).fit(X))
    assert np.allclose(table.loc[0, "hits"], table.loc[0, "expected"])
    assert table.loc[("copula", "all"), "pvalue"] > 1e-3


def test_more_columns_and_other_regions():
    truth = copulas.Gaussian([[1, 0.7, 0], [0.7, 1, -0.4], [0, -0.4, 1]])
    X = pd.DataFrame(special.ndtri(truth.sample(300, random_state=0)), columns=list("cab"))
    model = TwoStageCopula(truth, "normal").fit(X)
    table = hit_test(model, margin_regions=[])
    assert table.index.unique(0).tolist() == ["copula[c,a]", "copula[c,b]", "copula[a,b]"]
    assert table.loc[("copula[c,b]", 1), "expected"] == pytest.approx(3)
    pair = hit_test(model, columns=["a", "b"])
    assert np.allclose(pair.loc["copula"], table.loc["copula[a,b]"])
    crash = hit_test(model, X, {"low": ([0] * 3, [0.5] * 3)}, margin_regions=[(0, 0.05)])
    assert crash.loc[("copula", "low"), "expected"] == pytest.approx(300 * truth.cdf([0.5] * 3))
    assert crash.loc[("b", 1), "expected"] == pytest.approx(15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": [(0, 0.1)]}, "corners in 2"),
        ({"regions": [((0, 0), (2, 2))]}, "upper <= 1"),
        ({"margin_regions": [(0, 0.5), (0.4, 1)]}, "overlap"),
        ({"margin_regions": {"all": (0, 0.5)}}, "Rename"),
        ({"regions": [], "margin_regions": []}, "nothing to test"),
        ({"windows": [0]}, "windows"),
        ({"windows": 5}, "windows"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        hit_test(KNOWN, **options)
