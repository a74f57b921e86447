"""Counts and levels at the edges: far tails, huge counts, limits of the families, many levels."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcopula import TwoStageCopula
from skcopula.exceptions import BoundaryWarning, DataWarning
from skcopula.margins import (
    Binomial,
    Mixture,
    NegativeBinomial,
    Ordinal,
    Poisson,
    Scipy,
    Spliced,
    Truncated,
    ZeroInflated,
)
from skcopula.margins._registry import as_margin


def fit(margin, x):
    X = np.column_stack([x, np.random.default_rng(1).normal(size=len(x))])
    return TwoStageCopula("independence", [margin, "normal"]).fit(X)


def log_nbinom(k, mean, size):
    ways = mp.loggamma(k + size) - mp.loggamma(size) - mp.loggamma(k + 1)
    return ways + k * mp.log(mean / (mean + size)) + size * mp.log(size / (mean + size))


@pytest.mark.parametrize("size", [0.01, 14.0, 16.0, 1e11])
@pytest.mark.parametrize("mean", [0.3, 40.0, 5e6])
def test_negative_binomial_matches_mpmath_up_to_the_poisson(mean, size):
    margin = NegativeBinomial(mean, size)
    k = margin.ppf([0.01, 0.5, 0.999])
    value, gradient, hessian = margin._derivatives(k, mean, size)
    with mp.workdps(80):
        for i, count in enumerate(k):

            def exact(a, count=count):
                return log_nbinom(mp.mpf(count), mp.mpf(mean), 1 / a)

            found = value[i], gradient[1][i], hessian[1][1][i]
            expected = [float(d) for d in mp.diffs(exact, 1 / mp.mpf(size), 2)]
            assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("margin", "log_mass"),
    [
        (Poisson(3.0), lambda k: k * mp.log(3) - 3 - mp.loggamma(k + 1)),
        (Scipy(stats.poisson(3)), lambda k: k * mp.log(3) - 3 - mp.loggamma(k + 1)),
        (NegativeBinomial(3.0, 9.0), lambda k: log_nbinom(k, mp.mpf(3), mp.mpf(9))),
        (NegativeBinomial(3.0, np.inf), lambda k: k * mp.log(3) - 3 - mp.loggamma(k + 1)),
        (
            Binomial(2000, 0.01),
            lambda k: mp.log(mp.binomial(2000, k) * 99 ** (2000 - k)) - 4000 * mp.log(10),
        ),
    ],
    ids=range(5),
)
def test_upper_tails_that_underflow(margin, log_mass):
    for k in 40, 900:
        expected = mp.log(mp.fsum(mp.exp(log_mass(j)) for j in range(k + 1, k + 60)))
        assert margin.logsf(k) == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("truth", [Poisson(3e6), NegativeBinomial(3e6, 5.0)], ids=repr)
def test_counts_in_the_millions(truth):
    x = truth.sample(500, random_state=0)
    model = fit(type(truth)(), x)
    assert model.status_ == "ok" and (x == np.rint(x)).all()
    errors = (model.params_.iloc[:-2] - list(truth._values())) / model.std_errors_.iloc[:-2]
    assert (errors.abs() < 3.5).all()


def test_negative_binomial_agrees_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    x = NegativeBinomial(4.0, 1.5).sample(400, random_state=0)
    theirs = sm.NegativeBinomial(x, np.ones(400)).fit(disp=0, method="newton", cov_type="HC0")
    model, (log_mean, alpha) = fit("negative_binomial", x), theirs.params
    assert_allclose(model.params_.iloc[:2], [np.exp(log_mean), 1 / alpha], rtol=1e-6)
    assert_allclose(model.std_errors_.iloc[:2], theirs.bse * [np.exp(log_mean), alpha**-2], 1e-4)


@pytest.mark.parametrize(
    ("margin", "advice"),
    [("negative_binomial", "Use 'poisson'"), ("zero_poisson", "Use 'poisson'")],
)
def test_a_family_that_is_too_wide_names_the_simpler_one(margin, advice):
    x = Binomial(8, 0.3).sample(300, random_state=0)
    with pytest.warns(BoundaryWarning, match=advice):
        model = fit(margin, x)
    assert model.loglik_ == pytest.approx(fit("poisson", x).loglik_, abs=1e-6)


def test_mean_is_both_the_parameter_and_the_method():
    assert Poisson(2.5).mean == Poisson(2.5).mean() == Poisson().set_params(mean=2.5).mean() == 2.5
    assert Poisson().get_params() == {"mean": None}


def test_ten_thousand_levels_are_refused_with_a_cure_that_works():
    x = np.random.default_rng(0).permutation(np.arange(20_000) // 2)
    with pytest.raises(ValueError, match=r"10,000 levels.*'empirical'"):
        fit("ordinal", x)
    assert np.isin(fit("empirical", x).sample(100, random_state=0)[:, 0], x).all()


def test_a_listed_level_that_never_occurs_has_no_probability():
    model = fit(Ordinal([0, 1, 2, 3]), np.repeat([1, 3], [10, 30]))
    assert_allclose(model.margins_[0].probabilities, [0, 0.25, 0, 0.75])
    assert model.params_.index[0] == (0, "p[3]")
    assert model.std_errors_.iloc[0] == pytest.approx(np.sqrt(0.25 * 0.75 / 40))


def test_levels_may_be_a_categorys_labels():
    grade = pd.Categorical(list("abbccc") * 5, list("cba"), ordered=True)
    X = pd.DataFrame({"grade": grade, "x": np.sin(np.arange(30))})
    fitted = TwoStageCopula("independence", {"grade": Ordinal(list("cba"))}).fit(X)
    assert_allclose(fitted.params_["grade"][["p[b]", "p[a]"]], [1 / 3, 1 / 6])
    again = TwoStageCopula("independence", fitted.margins_).fit(X)
    assert again.loglik_ == pytest.approx(fitted.loglik_)
    with pytest.raises(ValueError, match="not the column's in their order"):
        TwoStageCopula("independence", {"grade": Ordinal(list("abc"))}).fit(X)


def test_a_table_of_scipy_is_ordinal():
    margin = as_margin(stats.rv_discrete(values=([1, 2.5], [0.25, 0.75])))
    assert_array_equal(margin.cdf([1, 2, 2.5]), [0.25, 0.25, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("poisson", np.r_[1.5, np.arange(9)]), "1 value out of range or not whole"),
        (lambda: fit(Binomial(3), np.arange(9)), "whole numbers from 0 up to 3"),
        (lambda: fit(Ordinal([0, 1]), np.arange(9) % 3), "outside the levels"),
        (lambda: fit("gamma", np.arange(9.0)), "'zero_gamma'} for an atom at 0"),
        (lambda: fit("zero_gamma", np.arange(9.0) - 1), "1 value < 0.*0 or positive values"),
        (lambda: fit(Truncated("normal", 2), np.arange(9.0)), "3 values <= 2"),
        (lambda: fit(Spliced("normal", upper=0.99), np.arange(99.0)), "upper tail .* needs 5"),
        (lambda: Binomial(2.5), "whole number of trials"),
        (lambda: Binomial(p=0.5).cdf(1), "no value for n"),
        (lambda: Ordinal([1, 1]), "distinct levels"),
        (lambda: Ordinal([2, 1], [0.5, 0.5]).cdf(1), "rising numbers"),
        (lambda: Ordinal([1, 2], [0.5, 0.6]), "sum of 1"),
        (lambda: Ordinal([1, 2, 3], [0.5, 0.5]), "each of its 3 levels"),
        (lambda: ZeroInflated("empirical"), "already keeps the zeros"),
        (lambda: ZeroInflated("zero_gamma"), "already has"),
        (lambda: ZeroInflated("garch"), "time-varying"),
        (lambda: ZeroInflated("gamma", 1.0), "0 <= zero < 1"),
        (lambda: Truncated("normal"), "needs a bound"),
        (lambda: Truncated("gamma", upper=-1), "lower < upper"),
        (lambda: Mixture("normal"), "list of components"),
        (lambda: Mixture(["normal", "poisson"]), "all continuous or all counts"),
        (lambda: Mixture(["normal", "normal"], [1.0]), "each of its 2 components"),
        (lambda: Spliced("normal"), "needs a tail"),
        (lambda: Spliced("normal", upper=95), "0 < upper < 1"),
        (lambda: Spliced("normal", 0.9, 0.1), "lower tail to end before"),
        (lambda: Spliced("poisson", upper=0.9), "continuous body"),
        (lambda: as_margin("zero_gama"), "Did you mean 'zero_gamma'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_wrapper_passes_arguments_to_its_base():
    margin = ZeroInflated("gamma").set_params(shape=2.0, base__scale=3.0, zero=0.5)
    assert margin.mean() == 3.0


def test_a_number_that_is_no_fitted_level_is_named_as_the_cause():
    model = fit("ordinal", np.tile([0, 1, 2, 4], 10))
    with pytest.warns(DataWarning, match="not among the levels"):
        assert model.score_samples([[3.0, 0.0]])[0] == -np.inf
