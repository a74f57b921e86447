"""Foci of counts, levels, zeros, ties and censored values."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcopula import (
    FocusedSelector,
    JointDistribution,
    TwoStageCopula,
    censored,
    copulas,
    foci,
    margins,
)

COUNTS = JointDistribution(
    copulas.Gumbel(1.8), [margins.Poisson(2.0), margins.Poisson(0.7)], ["a", "b"]
)
GRID = np.indices((16, 11)).reshape(2, -1).T * 1.0
FOCI = [
    foci.Mean("a"),
    foci.Variance("b"),
    foci.Probability(lower={"a": 2}, equal={"b": 1}),
    foci.ConditionalProbability(foci.Probability(upper={"a": 1}), foci.Probability(equal={"b": 0})),
    foci.ReturnPeriod([3, 1], "or"),
    foci.KendallTau("a", "b"),
    foci.SpearmanRho("b", "a"),
    foci.ExpectedShortfall([1, 2], 0.8),
    foci.Expectation(lambda Y: np.sqrt(Y["a"] * Y["b"])),
]


@pytest.fixture(scope="module")
def X():
    return COUNTS.sample(400, random_state=0)


def summed(all_foci, joint):
    """Foci of a distribution of counts, as the statistics of its whole table."""
    weights = 1e12 * joint.probability(GRID - 1, GRID)
    rows, weights = GRID[weights > 0], weights[weights > 0]
    resolved = [focus._resolve(joint._columns) for focus in all_foci]
    return np.array([focus._statistic(rows[:, focus._positions], weights) for focus in resolved])


def error_by_refits(model, X, value):
    """The infinitesimal jackknife: refit with a little more weight on each distinct row."""
    cells = X.value_counts()
    rows, counts = cells.index.to_frame(index=False), cells.to_numpy(dtype=float)
    centre = value(model.fit(rows, sample_weight=counts))
    steps = 0.01 * np.eye(len(counts))
    effects = [
        (value(model.fit(rows, sample_weight=counts + step)) - centre) / 0.01 for step in steps
    ]
    return np.sqrt(counts @ np.square(effects))


@pytest.mark.parametrize("focus", FOCI, ids=repr)
def test_values_are_sums_over_the_table(focus):
    assert focus.value(COUNTS) == pytest.approx(summed([focus], COUNTS)[0], rel=1e-3)


@pytest.mark.parametrize("family", ["poisson", "ordinal", "empirical"])
def test_errors_match_refits(family, X):
    X = X.clip(upper=[4, 2], axis=1)
    model = TwoStageCopula("gumbel", family, inference=False, tol=1e-12)
    expected = error_by_refits(model, X, lambda fitted: summed(FOCI, fitted.distribution_))
    errors = [model.fit(X).estimate(focus).std_error for focus in FOCI]
    np.testing.assert_allclose(errors[:7], expected[:7], rtol=0.005)
    np.testing.assert_allclose(errors[7:], expected[7:], rtol=0.05)


def test_rank_correlations_of_amounts_with_zeros_are_those_of_a_large_sample():
    amounts = margins.ZeroInflated(margins.Gamma(2, 1), 0.4)
    joint = JointDistribution(copulas.Clayton(3), [amounts, margins.Normal(0, 1)])
    x, y = joint.sample(2**16, random_state=0, quasi_random=True).T
    assert foci.KendallTau(0, 1).value(joint) == pytest.approx(stats.kendalltau(x, y)[0], abs=1e-3)
    assert foci.SpearmanRho(0, 1).value(joint) == pytest.approx(stats.spearmanr(x, y)[0], abs=1e-3)
    assert foci.KendallTau(0, 1, latent=True).value(joint) == pytest.approx(0.6)


@pytest.mark.parametrize(
    "margin",
    [
        margins.ZeroInflated(margins.Gamma(), None),
        margins.Mixture([margins.Normal(), margins.Normal()]),
    ],
    ids=["zeros", "humps"],
)
def test_an_integrated_mean_has_the_exact_error_where_quantiles_jump(margin):
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=500) * (rng.random(500) < 0.6)
    x = x if isinstance(margin, margins.ZeroInflated) else rng.normal(12.0 * (x > 0))
    model = TwoStageCopula("independence", margin).fit(x[:, None])
    integrated, exact = model.estimate(foci.Expectation(lambda Y: Y)), model.estimate(foci.Mean(0))
    assert integrated.value == pytest.approx(exact.value, rel=1e-3)
    assert integrated.std_error == pytest.approx(exact.std_error, rel=0.02)


def test_fic_finds_no_bias_in_the_right_model_of_tied_columns(X):
    models = [TwoStageCopula(name, "poisson") for name in ("gumbel", "independence")]
    results = FocusedSelector(foci.KendallTau("a", "b"), models).fit(X).results_
    results = results.set_index("copula")
    assert results.loc["gumbel", "bias2"] < results.loc["", "variance"]
    assert results.loc["", "estimate"] == pytest.approx(stats.kendalltau(X["a"], X["b"])[0])
    with pytest.raises(ValueError, match=r"FIC cannot judge.*latent"):
        FocusedSelector(foci.KendallTau("a", "b", latent=True), models).fit(X)


@pytest.mark.parametrize("build", [partial(foci.Quantile, "a"), partial(foci.ValueAtRisk, [1, 0])])
def test_a_quantile_near_a_jump_has_both_values_in_its_interval(build, X):
    """At this level the quantile steps from 2 to 3 if the mean is one standard error higher."""
    model = TwoStageCopula("gumbel", "poisson").fit(X)
    focus = build(stats.poisson(X["a"].mean() + X["a"].std(ddof=0) / 20).cdf(2))
    assert model.estimate(focus).std_error == pytest.approx(stats.norm.sf(1) ** 0.5, rel=0.1)
    assert model.estimate(focus).conf_int() == focus.nonparametric(X).conf_int() == (2, 3)
    assert model.estimate(foci.Quantile("a", 0.54)).conf_int() == (2, 2)


def test_levels_go_by_label(X):
    grade = pd.Categorical.from_codes(X["a"].clip(upper=2).astype(int), ["C", "B", "A"], True)
    colour = pd.Categorical.from_codes(X["b"].clip(upper=2).astype(int), ["red", "blue", "green"])
    table = pd.DataFrame(
        {"grade": grade, "colour": colour.reorder_categories(["green", "red", "blue"])}
    )
    model = TwoStageCopula("gaussian").fit(table)
    for focus, share in [
        (foci.Probability(lower={"grade": "C"}), (X["a"] > 0).mean()),
        (foci.Probability(equal=pd.Series({"colour": "blue"})), (X["b"] == 1).mean()),
    ]:
        assert model.estimate(focus).value == pytest.approx(share)
        assert focus.nonparametric(table).value == pytest.approx(share)
    red = foci.Expectation(lambda Y: Y["colour"] == "red")
    estimate = model.estimate(red)
    assert estimate.value == pytest.approx((X["b"] == 0).mean(), abs=estimate.std_error / 10)
    for focus, message in [
        (foci.Probability(lower={"colour": "red"}), "unordered.*equal="),
        (foci.Probability(equal={"grade": "D"}), "no level 'D'"),
        (foci.Mean("grade"), "is a category"),
        (foci.KendallTau("grade", "colour"), "no rank correlation"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.estimate(focus)


@pytest.mark.parametrize("labels", [["no", "yes"], ["yes", "no"]])
def test_the_sign_of_tau_follows_the_declared_order_of_two_levels(labels, X):
    flag = pd.Categorical(np.where(X["b"] > 0, "yes", "no"), labels)
    table, focus = X.assign(b=flag), foci.KendallTau("a", "b")
    expected = stats.kendalltau(X["a"], flag.codes)[0]
    assert focus.nonparametric(table).value == pytest.approx(expected)
    model = TwoStageCopula("gaussian", {"a": "poisson"}).fit(table)
    assert model.estimate(focus).value == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def losses():
    joint = JointDistribution(copulas.Gumbel(2), [margins.LogNormal(0, 1)] * 2, ["loss", "cost"])
    X = joint.sample(150, random_state=0)
    limits = np.random.default_rng(1).choice([1, 2, 4, np.inf], len(X))
    return X.assign(loss=np.minimum(X["loss"], limits)), (X["loss"] > limits).to_numpy()


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
@pytest.mark.parametrize("sign", [1, -1])
def test_a_censored_probability_is_kaplan_and_meiers(sign, losses):
    X, flags = losses
    x = X["loss"].to_numpy()
    curve = stats.ecdf(stats.CensoredData.right_censored(x, flags)).sf
    column = censored(sign * x, **{"right" if sign > 0 else "left": flags})
    focus = foci.Probability(lower=3) if sign > 0 else foci.Probability(upper=-3)
    estimate = focus.nonparametric(column.to_frame())
    assert estimate.value == pytest.approx(curve.evaluate(3))
    greenwood = curve.confidence_interval(0.95).high.evaluate(3) - estimate.value
    assert estimate.std_error == pytest.approx(greenwood / 1.959964, rel=1e-6)


def test_fic_under_censoring_has_a_benchmark_or_says_so(losses):
    X, flags = losses
    models = [TwoStageCopula(name, "lognormal") for name in ("gumbel", "clayton")]
    table = X.assign(loss=censored(X["loss"], right=flags))
    selector = FocusedSelector(foci.Probability(lower=[2.5, 2.5]), models).fit(table)
    assert selector.results_["copula"].iloc[-1] == "clayton"
    below = foci.Quantile("loss", 0.3)  # No censored value can move it.
    assert below.nonparametric(table).value == pytest.approx(X["loss"].quantile(0.3))
    capped = X.assign(loss=censored(X["loss"].clip(upper=1), right=X["loss"] >= 1))
    with pytest.raises(ValueError, match=r"FIC cannot judge.*censored values of 'loss'"):
        FocusedSelector(foci.Mean("loss"), models).fit(capped)


def test_errors_under_a_vine_that_conditions_on_whole_levels():
    truth = JointDistribution(copulas.Clayton(2), [margins.Binomial(1, 0.4)] * 3, list("abc"))
    X, grid = truth.sample(400, random_state=0), np.indices((2, 2, 2)).reshape(3, -1).T * 1.0
    edges = [(0, 1, (), "clayton"), (1, 2, (), "clayton"), (0, 2, (1,), "frank")]
    model = TwoStageCopula(copulas.Vine(edges), "ordinal", tol=1e-12)
    both = grid[:, 0] * grid[:, 2]
    expected = error_by_refits(model, X, lambda fitted: fitted.distribution_.pdf(grid) @ both)
    product = foci.Expectation(lambda Y: Y["a"] * Y["c"], ["a", "c"])
    for focus in foci.Probability(lower={"a": 0, "c": 0}), product:
        assert model.fit(X).estimate(focus).std_error == pytest.approx(expected, rel=0.01)
