"""The default search, end to end, on columns that one-humped and bounded families miss."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from sklearn.datasets import load_breast_cancer, load_wine

from skcopula import CopulaSearch, TwoStageCopula, copulas, foci, margins
from skcopula._notes import collecting
from skcopula.exceptions import SelectionWarning
from tests.shared import read_data


def test_two_humps_are_found_and_durations_stay_positive():
    rng = np.random.default_rng(0)
    is_long = rng.random((272, 1)) < 0.65
    X = np.where(is_long, [4.3, 80], [2.0, 54]) + rng.normal(size=(272, 2)) * [0.33, 6]
    with pytest.warns(SelectionWarning, match="groups of rows.*CopulaMixture"):
        search = CopulaSearch(["gaussian", "frank"]).fit(X)
    for margin, x in zip(search.best_estimator_.margins_, X.T):
        density = margin.pdf(np.linspace(x.min(), x.max(), 200))
        assert len(signal.find_peaks(density, prominence=density.max() / 5)[0]) == 2
    assert search.sample(20_000, random_state=0).min() > 0


def test_no_held_out_row_is_impossible():
    X = np.random.default_rng(0).permutation(load_wine().data[:, :7])
    with collecting():
        search = CopulaSearch("gaussian").fit(X[:124])
    assert np.isfinite(search.score_samples(X[124:])).all()
    assert all(m.support()[0] in (0, -np.inf) for m in search.best_estimator_.margins_)
    assert all(m.support()[1] == np.inf for m in search.best_estimator_.margins_)


def test_skewed_amounts_of_either_sign():
    U = copulas.Gaussian(0.5).sample(1500, random_state=0)
    X = pd.DataFrame({"profit": stats.lognorm(1, -520, 900).ppf(U[:, 0]), "other": U[:, 1] * 1e3})
    with collecting():
        draws = CopulaSearch(["gaussian"]).fit(X).sample(30_000, random_state=0)["profit"]
    assert draws.min() > 5 * X["profit"].min()
    assert draws.mean() == pytest.approx(X["profit"].mean(), rel=0.1)


def test_a_spliced_tail_competes_and_ends_near_the_record():
    X = read_data("wavesurge.csv")[["wave", "surge"]]
    choices = {"wave": ["gamma", margins.Spliced("gamma", upper=0.95)], "surge": "logistic"}
    with collecting():
        search = CopulaSearch("gumbel", choices).fit(X)
    assert isinstance(search.best_estimator_.margins_[0], margins.Spliced)
    assert search.estimate(foci.Quantile("wave", 0.9999)).value == pytest.approx(11.3, abs=0.7)


def test_simple_data_keep_a_simple_winner():
    X = load_breast_cancer(as_frame=True).data[["mean smoothness", "mean compactness"]]
    assert CopulaSearch().fit(X).best_params_ == {
        "copula": "gaussian",
        "margins": ["lognormal"] * 2,
    }


def test_a_margin_that_auto_chose_is_checked_too():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=2000), "comb": 6 * rng.integers(6, size=2000)})
    X["comb"] += rng.normal(size=2000)
    with pytest.warns(SelectionWarning, match="'auto' plainly misses.*column 'comb' has humps"):
        TwoStageCopula().fit(X)
    TwoStageCopula(margins="normal").fit(X)  # A family that the user named is the user's choice.
