"""Fits against a slow independent implementation, and against R's copula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcopula import TwoStageCopula, margins
from tests.reference_cases import N_CASES, read_reference, reference_case, staged_case
from tests.shared import read_data


@pytest.mark.parametrize("number", range(N_CASES))
def test_reference_fit(number):
    case, X, model = reference_case(number)
    model.fit(X)
    assert np.abs((model.params_ - case["params"]) / case["std_errors"]).max() < 0.01
    assert_allclose(model.std_errors_, case["std_errors"], rtol=0.005)
    assert model.loglik_ == pytest.approx(case["loglik"], abs=0.01)
    assert model.penalty_ == pytest.approx(case["penalty"], abs=0.01)
    assert model.cic_ == pytest.approx(case["cic"], abs=0.04)
    assert model.score_samples(X).sum() == pytest.approx(model.loglik_, abs=1e-6)


@pytest.mark.parametrize("case", [c for c in read_reference("staged.json") if "dcc" not in c])
@pytest.mark.filterwarnings("ignore:These columns look discrete.*disea")
def test_vines_and_intervals(case):
    X, model = staged_case(case)
    estimates, errors = model.fit(X).params_["copula"], case["copula_std_errors"]
    assert np.abs((estimates - case["copula_params"]) / errors).max() < 0.02
    assert_allclose(model.std_errors_["copula"], errors, rtol=0.01)
    assert model.n_params_ == case["n_params"]
    assert model.loglik_ == pytest.approx(case["loglik"], abs=0.02)
    assert model.penalty_ == pytest.approx(case["penalty"], abs=0.03)
    assert model.score_samples(X).sum() == pytest.approx(model.loglik_, abs=1e-5)
    tables = model.summary().tables
    assert len(tables["Estimates"]) + len(tables.get("Edges", ())) == model.n_params_


def test_gumbel_on_the_ranks_of_uncensored_claims():
    claims = read_data("loss_alae.csv").query("censored == 0")[["loss", "alae"]]
    model = TwoStageCopula("gumbel", margins.Empirical(ties="average")).fit(claims)
    assert model.copula_.theta == pytest.approx(1.425, abs=5e-4)
    assert model.loglik_ == pytest.approx(190.9, abs=0.05)


def test_frank_on_the_ranks_of_three_returns():
    returns = read_data("rdj.csv", index_col="Date").to_numpy()
    model = TwoStageCopula("frank", margins.Empirical(ties="average")).fit(returns)
    assert model.copula_.theta == pytest.approx(2.866565, abs=1e-5)
