"""Ties, counts, zeros and categories, from the table to the answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import randhie

from skcopula import TwoStageCopula, copulas, foci
from tests.shared import read_data


@pytest.mark.parametrize("margin", ["empirical", "ordinal", "auto"])
def test_exactly_independent_flags(margin):
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [810, 90, 90, 10], axis=0)
    model = TwoStageCopula("gaussian", margin).fit(X)
    assert model.params_["copula", "corr"] == pytest.approx(0, abs=1e-6)
    # The tetrachoric correlation's error at 0: p (1 - p) / density^2 / sqrt(n).
    assert model.std_errors_["copula", "corr"] == pytest.approx(0.09 / 0.1755**2 / 1000**0.5, 0.01)
    assert (model.cdf([0, 0]), model.sf([0, 0])) == pytest.approx((0.81, 0.01))
    assert model.estimate(foci.Probability(upper=[0, 0])).value == pytest.approx(0.81)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.BoundaryWarning")
def test_independent_amounts_that_are_mostly_zero():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(1000, 2)) * (rng.random((1000, 2)) < 0.15)
    tau = TwoStageCopula("student", "empirical").fit(X).estimate(foci.KendallTau(0, 1))
    assert abs(tau.value) < 2.5 * tau.std_error < 0.15


def test_rounding_invents_no_lower_tail():
    names, winners = ["gaussian", "clayton", "gumbel", "gumbel180", "frank", "joe"], []
    for seed in range(3):
        X = (10 * copulas.Gumbel(2).sample(1000, random_state=seed)).round()
        winners.append(max(names, key=lambda c: TwoStageCopula(c, "empirical").fit(X).cic_))
    assert winners == ["gumbel"] * 3


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.SelectionWarning")
def test_the_danish_losses_keep_their_zeros():
    X = read_data("danish_multi.csv")[["Contents", "Profits"]]
    positive = foci.Probability(lower={"Profits": 0})
    ranked = TwoStageCopula("gumbel", "empirical").fit(X).estimate(positive)
    assert ranked.value == pytest.approx(0.284, abs=1e-3)
    assert ranked.std_error == pytest.approx(np.sqrt(0.284 * 0.716 / len(X)), rel=0.01)
    draws = TwoStageCopula("gumbel").fit(X).sample(20_000, random_state=0)
    assert draws.min(axis=None) == 0
    assert (draws["Profits"] == 0).mean() == pytest.approx(0.716, abs=0.01)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.SelectionWarning")
def test_one_zero_leaves_the_mean_of_the_expenses():
    X = read_data("loss_alae.csv")[["loss", "alae"]].astype(float)
    X.loc[0, "alae"] = 0
    assert TwoStageCopula("gumbel").fit(X).margins_[1].mean() == pytest.approx(12_400, rel=0.05)


def test_amounts_with_zeros_and_counts_are_recognised():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "amount": rng.lognormal(8, 1, 1000) * (rng.random(1000) > 0.15),
            "visits": randhie.load_pandas().data["mdvis"].sample(1000, random_state=0).to_numpy(),
        }
    )
    model = TwoStageCopula("frank").fit(X)
    parts, draws = model.summary().tables["Parts"], model.sample(2000, random_state=0)
    assert parts["kind"].tolist() == ["zero-inflated", "count", ""]
    assert parts["family"][0] == "zero_lognormal"
    assert draws.min(axis=None) == 0
    assert draws["visits"].dtype == X["visits"].dtype


def test_an_integer_column_on_ranks_gives_integers():
    X = (copulas.Frank(4).sample(300, random_state=0) ** 3 * 400).round()
    draws = TwoStageCopula("frank", "empirical").fit(X).sample(3000, random_state=0)
    assert (draws == draws.round()).all()


def test_the_summary_gives_the_order_of_a_category():
    U = copulas.Frank(9).sample(300, random_state=0)
    colour = pd.Categorical(np.array(["red", "blue", "green"])[(3 * U[:, 0]).astype(int)])
    model = TwoStageCopula("frank", {"size": "beta"})
    text = " ".join(model.fit(pd.DataFrame({"colour": colour, "size": U[:, 1]})).summary().split())
    assert "'red' < 'blue' < 'green'" in text or "'green' < 'blue' < 'red'" in text


def test_whole_amounts_with_zeros_are_drawn_whole_and_keep_their_zeros():
    u, v = copulas.Frank(4).sample(200, random_state=0).T
    X = np.c_[np.round(5000 * np.log(0.7 / (1 - u)).clip(min=0)), stats.norm.ppf(v)]
    model = TwoStageCopula("frank", ["auto", "normal"]).fit(X)
    drawn = model.sample(4000, random_state=0)[:, 0]
    assert model.margins_[0]._is_rounded and (drawn % 1 == 0).all()
    assert np.mean(drawn == 0) == pytest.approx(np.mean(X[:, 0] == 0), abs=0.025)
    for kind in "and", "kendall":
        event = model.distribution_.design_event(50, kind)
        assert event[0] > 0
        assert foci.ReturnPeriod(event, kind).value(model.distribution_) == pytest.approx(50)
