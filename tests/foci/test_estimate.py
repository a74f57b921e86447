"""`TwoStageCopula.estimate`: values, delta-method errors and intervals."""

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError

from skcopula import JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from tests.foci.cases import FOCI, MARGINS, TRUTH, Plain, Variation

INTEGRATED = ("value at risk", "shortfall", "expectation")


@pytest.fixture(scope="module")
def X():
    X = TRUTH.sample(300, random_state=0)
    X.iloc[:30, 0] = np.nan
    return X


@pytest.fixture(scope="module")
def normal_model():
    corr = np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])
    joint = JointDistribution(copulas.Gaussian(corr), [margins.Normal(k, 1 + k) for k in range(3)])
    return TwoStageCopula("gaussian", "normal").fit(joint.sample(500, random_state=1))


def assert_same(one, other, value, error):
    assert one.value == pytest.approx(other.value, abs=value * other.std_error)
    assert one.std_error == pytest.approx(other.std_error, rel=error)


@pytest.mark.parametrize(
    "model",
    [
        TwoStageCopula("gumbel180", MARGINS),
        TwoStageCopula("gaussian", MARGINS, method="one-step"),
        TwoStageCopula(copulas.Student(df=5), MARGINS, method="ml"),
        TwoStageCopula(copulas.Student(structure="ar1"), "gamma", shared_params=["shape"]),
    ],
    ids=["gumbel", "gaussian", "student", "shared"],
)
def test_chain_rules_match_differences_of_the_value(model, X):
    model.fit(X)
    for focus in (focus for name, focus in FOCI.items() if name not in INTEGRATED):
        assert_same(model.estimate(focus), model.estimate(Plain(focus.value)), 1e-7, 1e-4)


def test_error_is_the_delta_method_on_the_reported_covariance(X):
    model = TwoStageCopula("gumbel", MARGINS).fit(X)
    theta, error = model.params_["copula", "theta"], model.std_errors_["copula", "theta"]
    tau = model.estimate(foci.KendallTau("a", "b"))
    assert (tau.value, tau.std_error) == pytest.approx((1 - 1 / theta, error / theta**2))
    shape, scale = model.params_["a"]
    gradient, mean = np.array([scale, shape]), model.estimate(foci.Mean("a"))
    variance = gradient @ model.params_covariance_.to_numpy()[:2, :2] @ gradient
    assert (mean.value, mean.std_error**2) == pytest.approx((shape * scale, variance))


@pytest.mark.parametrize("copula", [copulas.Gaussian(), copulas.Student(df=3)], ids=repr)
@pytest.mark.parametrize("dim", [2, 4, 5])
def test_boxes_of_elliptical_copulas(copula, dim):
    rng = np.random.default_rng(dim)
    Y = rng.normal(size=(200, dim)) + rng.normal(size=(200, 1)) * np.linspace(-1, 2, dim)
    model = TwoStageCopula(copula, margins.Normal(0, 1.5)).fit(Y)
    focus = foci.Probability([-1, None, 0, -2, None][:dim], [1, 0.5, None, 2, 1][:dim])
    assert_same(model.estimate(focus), model.estimate(Plain(focus.value)), 1e-3, 1e-2)


def test_integrated_foci_match_the_normal_closed_forms(normal_model):
    shares = np.array([1.0, -2.0, 0.5])

    def moments(joint):
        means, scales = np.array([(m.loc, m.scale) for m in joint.margins]).T
        return means, joint.copula.correlation_matrix() * scales * scales[:, None]

    def risk(factor):
        def value(joint):
            means, covariance = moments(joint)
            return shares @ means + factor * np.sqrt(shares @ covariance @ shares)

        return Plain(value)

    z = stats.norm.ppf(0.99)
    product = Plain(lambda joint: moments(joint)[1][0, 1] + np.prod(moments(joint)[0][:2]))
    for focus, exact in [
        (foci.ValueAtRisk(shares, 0.99), risk(z)),
        (foci.ExpectedShortfall(shares, 0.99), risk(stats.norm.pdf(z) / 0.01)),
        (foci.Expectation(lambda Y: Y[:, 0] * Y[:, 1], [1, 0]), product),
        (foci.Expectation(lambda Y: (Y > 2).all(axis=1), [0, 1]), foci.Probability([2, 2, None])),
    ]:
        assert_same(normal_model.estimate(focus), normal_model.estimate(exact), 0.15, 0.03)


def test_integration_is_accurate_under_heavy_tails():
    joint = JointDistribution(copulas.Gumbel(1.5), [margins.Lomax(1.6, 1), margins.Gamma(0.3, 1)])
    model = TwoStageCopula("gumbel", ["lomax", "gamma"]).fit(joint.sample(2000, random_state=2))
    total = model.estimate(foci.Expectation(lambda Y: Y.mean(axis=1)))
    assert_same(total, model.estimate(foci.Averaged([foci.Mean(0), foci.Mean(1)])), 0.02, 0.02)


def test_points_are_fixed_unless_seeded(normal_model):
    focus = foci.ValueAtRisk([1, 1, 1], 0.95)
    first, seeded = normal_model.estimate(focus), normal_model.estimate(focus, random_state=5)
    assert first.value == normal_model.estimate(focus).value != seeded.value
    assert_same(first, seeded, 0.3, 0.03)


@pytest.mark.filterwarnings("ignore:Whether .* is missing")  # Repeated rows mislead that test.
def test_empirical_margins_match_the_bootstrap(X):
    """Values of the resamples' models come from plain simulation, with common random numbers."""
    model = TwoStageCopula("gaussian", ["empirical", "lognormal", "empirical"], inference=False)
    rng, values = np.random.default_rng(0), []
    closed = {name: focus for name, focus in FOCI.items() if name not in INTEGRATED}
    for rows in rng.integers(len(X), size=(120, len(X))):
        joint = model.fit(X.iloc[rows] + 1e-9 * rng.random(X.shape)).distribution_
        a, b, c = joint.sample(5000, random_state=0).to_numpy().T
        simulated = np.quantile(a + 2 * b, 0.8), np.sort(a - c / 2)[-1000:].mean()
        values.append(
            [*(f.value(joint) for f in closed.values()), *simulated, np.mean((a * c) ** 0.5)]
        )
    model.fit(X)
    errors = [model.estimate(FOCI[name]).std_error for name in (*closed, *INTEGRATED)]
    # The bootstrap's own error is 6.5%.
    np.testing.assert_allclose(errors, np.std(values, axis=0), rtol=0.2)


def test_a_users_focus_feels_an_empirical_margin(X):
    model = TwoStageCopula("gumbel", "empirical").fit(X)
    assert_same(model.estimate(Variation("a")), Variation("a").nonparametric(X), 1e-9, 0.05)
    for name, tolerance in ("probability", 0.08), ("quantile", 0.25):
        focus = FOCI[name]
        assert_same(model.estimate(Plain(focus.value)), model.estimate(focus), 1e-9, tolerance)


@pytest.mark.parametrize("families", [MARGINS, "empirical"])
def test_weights_are_repeated_rows(families, X):
    weights = np.random.default_rng(3).integers(0, 3, len(X))
    one = TwoStageCopula("clayton180", families).fit(X, sample_weight=weights)
    other = TwoStageCopula("clayton180", families).fit(X.loc[X.index.repeat(weights)])
    for focus in FOCI.values():
        assert_same(one.estimate(focus), other.estimate(focus), 1e-3, 1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(scale, shift):
    Y = np.random.default_rng(4).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 300)
    plain, moved = (TwoStageCopula("frank", "logistic").fit(Z) for Z in (Y, Y * scale + shift))
    for focus in foci.Quantile(0, 0.9), foci.ExpectedShortfall([0.5, 0.5], 0.9):
        error = scale * plain.estimate(focus).std_error
        assert moved.estimate(focus).std_error == pytest.approx(error, rel=5e-3)
    chance = moved.estimate(foci.Probability(lower=scale + shift))
    assert_same(chance, plain.estimate(foci.Probability(lower=1)), 1e-3, 5e-3)


def test_intervals_stay_in_range(X, normal_model):
    model = TwoStageCopula("gaussian", MARGINS).fit(X)
    rare = model.estimate(foci.Probability(lower=[20, 20, 8]))
    lower, upper = rare.conf_int()
    assert rare.value - 1.96 * rare.std_error < 0 < lower < rare.value < upper < 1
    assert rare.conf_int(0.5)[0] > lower
    mean = normal_model.estimate(foci.Mean(0))
    wald = stats.norm.interval(0.9, mean.value, mean.std_error)
    assert mean.conf_int(0.9, "wald") == pytest.approx(wald)
    assert repr(mean).startswith(f"Mean(0) = {mean.value:.5g} (std error")
    assert model.estimate(foci.Probability(upper={"a": -1})).conf_int() == (0, 0)
    with pytest.raises(ValueError, match="level"):
        mean.conf_int(95)


def test_a_parameter_on_its_boundary_has_no_influence():
    Y = np.random.default_rng(5).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 200)
    with pytest.warns(BoundaryWarning):
        model = TwoStageCopula("clayton", "normal").fit(Y)
    independent = TwoStageCopula("independence", "normal").fit(Y)
    for focus in foci.Probability(upper=0), foci.ValueAtRisk([1, 1], 0.9):
        assert_same(model.estimate(focus), independent.estimate(focus), 1e-4, 1e-4)


def test_a_constant_column(X):
    with pytest.warns(DataWarning):
        model = TwoStageCopula("gumbel", "gamma").fit(X.assign(b=2.0))
    pair = TwoStageCopula("gumbel", "gamma").fit(X[["a", "c"]])
    assert model.estimate(foci.Mean("b")).conf_int() == (2, 2)
    assert model.estimate(foci.Probability(lower=[3, 2, 1])).value == 0
    chance = pair.estimate(foci.Probability(lower=[3, 1]))
    assert_same(model.estimate(foci.Probability(lower=[3, 1, 1])), chance, 1e-9, 1e-9)
    risk = model.estimate(foci.ValueAtRisk([1, 1, 1], 0.9))
    assert risk.value == pytest.approx(pair.estimate(foci.ValueAtRisk([1, 1], 0.9)).value + 2)


def test_estimates_that_cannot_be_trusted_say_so(X):
    heavy = np.random.default_rng(6).pareto(0.6, size=(300, 2))
    model = TwoStageCopula("gaussian", "lomax").fit(heavy)
    for focus in foci.Mean(0), foci.ExpectedShortfall(1, 0.9), foci.Expectation(lambda Y: Y[:, 1]):
        with pytest.warns(DegenerateFitWarning, match="infinite"):
            estimate = model.estimate(focus)
        assert estimate.value == np.inf
        assert np.isnan(estimate.conf_int()).all()
    model = TwoStageCopula("gaussian", "empirical").fit(X)
    for focus in foci.Probability(lower={"a": 99}), foci.Quantile("a", 0.9999):
        with pytest.warns(DegenerateFitWarning, match="cannot extrapolate"):
            model.estimate(focus)
    with pytest.warns(DegenerateFitWarning):
        model = TwoStageCopula("gaussian", "normal").fit(heavy[:3] @ heavy[:8].T)
    for focus in foci.Probability(upper={0: 1, 1: 1}), foci.ValueAtRisk({0: 1, 1: 1}, 0.9):
        with pytest.warns(DegenerateFitWarning, match="no standard errors"):
            assert np.isnan(model.estimate(focus).std_error)


def test_refusals(X):
    with pytest.raises(NotFittedError):
        TwoStageCopula().estimate(foci.Mean(0))
    with pytest.raises(ValueError, match="use Expectation"):
        TwoStageCopula("gumbel", "gamma").fit(X).estimate(np.mean)


def test_a_vine_of_gaussian_pairs_has_the_gaussian_copulas_foci():
    X = TRUTH.sample(300, random_state=0)
    edges = [(0, 1, (), "gaussian"), (1, 2, (), "gaussian"), (0, 2, (1,), "gaussian")]
    vine, plain = (TwoStageCopula(c, MARGINS).fit(X) for c in (copulas.Vine(edges), "gaussian"))
    for focus in [*FOCI.values(), foci.ReturnPeriod({"a": 5, "c": 3}, "or")]:
        ours, theirs = vine.estimate(focus), plain.estimate(focus)
        assert ours.value == pytest.approx(theirs.value, abs=0.1 * theirs.std_error)
        assert ours.std_error == pytest.approx(theirs.std_error, rel=0.05)
