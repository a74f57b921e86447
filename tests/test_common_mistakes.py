"""What users of R, statsmodels and SciPy try first, and what they are told."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcopula import CopulaRegressor, CopulaSearch, TwoStageCopula, copulas, foci
from skcopula.exceptions import CopulaWarning, DataWarning

U = copulas.Gumbel(2).sample(400, random_state=0)
X = pd.DataFrame(stats.lognorm(1).ppf(U), columns=["loss", "expense"])


@pytest.mark.parametrize("uniforms", [U, X.rank() / 401, X.rank(pct=True).mask(U[::-1] < 0.1)])
def test_probabilities_under_automatic_margins_get_a_warning(uniforms):
    with pytest.warns(DataWarning, match="looks uniform.*margins='uniform'"):
        model = TwoStageCopula("gumbel").fit(uniforms)
    assert "looks uniform" in str(model.summary())


def test_shares_that_are_not_uniform_get_none():
    assert TwoStageCopula("gumbel").fit(stats.beta(4, 6).ppf(U)).status_ == "ok"


def test_ranks_that_reach_one_are_sent_to_empirical_margins():
    with pytest.raises(ValueError, match="margins='empirical', which ranks"):
        TwoStageCopula("gumbel", "uniform").fit(X.rank(pct=True))


def test_a_list_of_columns_gets_a_warning():
    with pytest.warns(DataWarning, match="2 rows and 60 columns.*transpose"):
        TwoStageCopula("independence", "normal").fit([X.loss[:60], X.expense[:60]])


@pytest.mark.parametrize("series", [[X.loss, X.expense[:99]], {"a": X.loss, "b": X.expense[:99]}])
def test_series_of_different_lengths_are_to_be_joined(series):
    with pytest.raises(ValueError, match=r"pandas\.concat"):
        TwoStageCopula().fit(series)


def test_losses_at_a_policy_limit_get_a_warning():
    capped = X.assign(loss=X.loss.clip(upper=X.loss.quantile(0.88)))
    with pytest.warns(DataWarning, match="pile up on their largest value.*: 'loss'. Those"):
        TwoStageCopula("gumbel", "lognormal").fit(capped)
    assert TwoStageCopula("gumbel", "lognormal").fit((X + 0.05).round(1)).status_ == "ok"


def test_alpha_in_the_place_of_the_level_gets_a_warning():
    model = TwoStageCopula("gumbel", "lognormal").fit(X)
    for result in model, model.estimate(foci.Mean("loss")):
        with pytest.warns(CopulaWarning, match="5% interval.*level=0.95"):
            result.conf_int(0.05)


def test_several_levels_are_not_taken_for_a_percentage():
    with pytest.raises(ValueError, match="Give one number"):
        foci.Quantile("loss", [0.9, 0.99])


def test_a_categorical_feature_is_to_be_encoded():
    with pytest.raises(ValueError, match=r"'line'.*OneHotEncoder"):
        CopulaRegressor().fit(pd.DataFrame({"line": ["home", "car"] * 200}), X)


def test_a_lazy_frame_is_refused_without_resolving_its_schema():
    lazy = pytest.importorskip("polars").LazyFrame({"a": [1.0, 2.0]})
    with pytest.raises(ValueError, match="collect"):
        TwoStageCopula().fit(lazy)


def test_a_rotation_stays_apart_from_a_digit_in_the_name():
    sample = copulas.BB1(1, 2, rotation=180).sample(300, random_state=0)
    results = CopulaSearch(["bb1180", "survival_bb7", "gumbel180"], "uniform").fit(sample).results_
    assert set(results["copula"]) == {"bb1_180", "bb7_180", "gumbel180"}
    assert np.isfinite(results["cic"]).all()
