"""The likelihood of rows whose cells are intervals."""

import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from skcopula import TwoStageCopula
from skcopula.copulas import Clayton, Frank, Gaussian, Gumbel, Joe, Student, Uniforms
from skcopula.copulas._elliptical import _pairwise_likelihood
from skcopula.copulas._elliptical._base import Elliptical
from skcopula.copulas._registry import as_copula
from skcopula.exceptions import BoundaryWarning, DataWarning, DegenerateFitWarning
from tests.copulas.cells import discretised, moved, observations, random_ends
from tests.copulas.test_base import WideClayton
from tests.copulas.test_contract import BUILT_IN, PAIRS, PARAMETRIC, central, over, unfitted

CORR = np.array([[1, 0.7, 0.3, 0.2], [0.7, 1, 0.5, -0.1], [0.3, 0.5, 1, 0.4], [0.2, -0.1, 0.4, 1]])
SOME = {
    name: c for name, c in PAIRS.items() if getattr(c, "rotation", 90) == 90 and name != "plain"
}
WIDE = {
    "gaussian": (Gaussian(CORR[:3, :3]), 3),
    "student": (Student(CORR[:3, :3], 4.0), 3),
    "ar1": (Gaussian(0.6, "ar1"), 3),
    "clayton": (Clayton(2.0), 4),
    "gumbel180": (Gumbel(2.0, 180), 3),
    "joe": (Joe(2.0), 3),
    "frank": (Frank(4.0), 4),
    "own": (WideClayton(1.0), 3),
}


@pytest.fixture(autouse=True)
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def by_pairs(monkeypatch):
    monkeypatch.setattr(Elliptical, "_most_nodes", lambda *_: 0)


def log_density(copula, data):
    return copula._rotated_log_density(data.U, data.observed, data.intervals)


def mixed_rows(copula, dim, n, seed=0):
    """A sample's ends, with points among levels, and a mask with a few holes."""
    rng, u = np.random.default_rng(seed), copula.sample(n, dim, random_state=seed)
    ends, is_point = discretised(u, [[0.25, 0.6, 0.62, 0.9]] * dim), rng.random((dim, n)) < 0.3
    return *(np.where(is_point, special.logit(u.T), end) for end in ends), rng.random(
        (dim, n)
    ) > 0.1


@over("copula", SOME)
def test_a_pairs_value_is_the_mean_of_its_density(copula):
    rng = np.random.default_rng(0)
    lower = rng.logistic(size=(2, 24))
    upper = lower + 10 ** rng.uniform(-9, 0, (2, 24)) * (rng.random((2, 24)) < 0.8)
    nodes, weights = special.roots_sh_legendre(12)
    shares = np.array(list(itertools.product(nodes, nodes)))[:, None]
    low, high = special.expit(lower.T), special.expit(upper.T)
    densities = copula.pdf((low + shares * (high - low)).reshape(-1, 2)).reshape(-1, 24)
    expected = np.log(np.outer(weights, weights).ravel() @ densities)
    error = 1e-9 if copula.name else 1e-7
    assert_allclose(log_density(copula, observations(lower, upper)), expected, atol=error)


@over(("copula", "dim"), {name: (c, 2) for name, c in SOME.items()} | WIDE)
def test_the_cells_of_a_table_add_up_to_one(copula, dim):
    middles = np.array(list(itertools.product([0.005, 0.3, 0.9], repeat=dim)))
    lower, upper = discretised(middles, [[0.01, 0.6]] * dim)
    volumes = (special.expit(upper) - special.expit(lower)).prod(axis=0)
    masses = np.exp(log_density(copula, observations(lower, upper))) * volumes
    is_integrated = dim > 2 and isinstance(copula, Elliptical)
    expected = copula.probability(special.expit(lower.T), special.expit(upper.T))
    assert_allclose(masses, expected, rtol=5e-3 if is_integrated else 1e-8)
    assert masses.sum() == pytest.approx(1, abs=1e-4 if is_integrated else 1e-10)


def test_remote_boxes_keep_their_digits():
    """Clayton's C(u, v) is 1 / (1 / u + 1 / v - 1), so its boxes are rational."""

    def cdf(u, v):
        return 1 / (1 / u + 1 / v - 1)

    tiny = Fraction(1, 10**200)
    sides = [(tiny, 3 * tiny), (Fraction(1, 3), Fraction(1, 2)), (1 - 5 * tiny, 1 - tiny)]

    def log(x):
        return math.log(x.numerator) - math.log(x.denominator)

    for (a, b), (c, d) in itertools.product(sides, repeat=2):
        mean = (cdf(b, d) - cdf(a, d) - cdf(b, c) + cdf(a, c)) / ((b - a) * (d - c))
        lower, upper = (np.array([[log(p / (1 - p))] for p in ends]) for ends in ((a, c), (b, d)))
        assert log_density(Clayton(1.0), observations(lower, upper)) == pytest.approx(
            log(mean), abs=1e-9
        )


@over("copula", {name: c for name, c in BUILT_IN.items() if name in SOME and c.parameters})
def test_discrete_pairs_match_pyvinecopulib(copula):
    pv = pytest.importorskip("pyvinecopulib")
    family = getattr(pv.BicopFamily, copula.name, None)
    if family is None:
        pytest.skip("pyvinecopulib does not have this family")
    copula = copula._with({"df": 4.0}) if copula.name == "student" else copula
    values, u = np.reshape(copula._values(), (-1, 1)), copula.sample(30, random_state=0)
    for kinds in ("dd", "cd", "dc"):
        lower, upper = discretised(u, [[0.2, 0.5, 0.9] if k == "d" else None for k in kinds])
        peer = pv.Bicop(family, getattr(copula, "rotation", 0), values, var_types=list(kinds))
        expected = peer.pdf(special.expit(np.vstack([upper, lower]).T))
        assert_allclose(
            np.exp(log_density(copula, observations(lower, upper))), expected, rtol=1e-6
        )


@pytest.mark.parametrize("family", [Gaussian(), Gumbel(), Clayton(rotation=90), Frank()], ids=repr)
def test_estimates_match_pyvinecopulib(family):
    pv = pytest.importorskip("pyvinecopulib")
    u = type(family).from_tau(0.4 * family._sign, **family.get_params()).sample(500, random_state=1)
    lower, upper = discretised(u, [[0.2, 0.5, 0.9], [0.3, 0.7]])
    peer = pv.Bicop(
        getattr(pv.BicopFamily, family.name), getattr(family, "rotation", 0), var_types=["d", "d"]
    )
    peer.fit(special.expit(np.vstack([upper, lower]).T))
    optimum = family._bind(observations(lower, upper), None).maximize()
    assert_allclose(optimum.x, peer.parameters.ravel(), rtol=1e-5)
    assert optimum.value == pytest.approx(peer.loglik(), abs=1e-5)


@over(
    ("copula", "dim"),
    {name: (SOME[name], 2) for name in ("student", "bb1_90", "tawn90", "lopsided")} | WIDE,
)
def test_derivatives_match_differences(copula, dim):
    n, close = 16, {"rtol": 1e-4, "atol": 1e-4}
    lower, upper, observed = mixed_rows(copula, dim, n)
    upper[0, :2] = (lower := np.where(np.isinf(lower) & (np.arange(n) < 2), -3, lower))[0, :2] + [
        2e-4,
        0.01,
    ]
    weights, data = np.linspace(0.5, 2, n), observations(lower, upper, observed)
    likelihood = unfitted(copula)._bind(data, weights)
    t = np.clip(likelihood.start(), likelihood.region.lower + 0.1, likelihood.region.upper - 0.1)
    terms, every = likelihood.terms(t), slice(0, n)
    assert_allclose(likelihood.log_density(t), log_density(likelihood.fitted(t), data), atol=5e-3)
    assert_allclose(terms.scores(every), central(likelihood.log_density, t, 1e-4), **close)
    assert_allclose(
        terms.hessian, central(lambda x: likelihood.objective(x)[1], t, 1e-3), rtol=1e-3
    )
    for ours, summed in zip((terms.value, terms.gradient, terms.hessian), likelihood.objective(t)):
        assert_allclose(ours, summed, rtol=1e-6, atol=1e-6)
    assert_allclose(likelihood.dlogc_dlogit(t), terms.dlogc_dlogit, atol=1e-9)
    jacobian = np.random.default_rng(1).normal(size=(2, n))
    for end in (0, dim, 2 * dim - 1):
        up, down = (
            likelihood.rebind(observations(*moved(lower, upper, end, h), observed))
            for h in (1e-4, -1e-4)
        )
        change = (up.log_density(t) - down.log_density(t)) / 2e-4
        assert_allclose(terms.dlogc_dlogit[end], change, **close)
        mixed = central(lambda x, a=up, b=down: a.log_density(x) - b.log_density(x), t, 1e-3) / 2e-4
        assert_allclose(terms.mixed(end), mixed, atol=2e-3 if copula.name else 5e-2)
        assert_allclose(
            terms.cross(end, jacobian), terms.mixed(end) * weights @ jacobian.T, **close
        )


@over(("copula", "dim"), {name: WIDE[name] for name in ("gaussian", "student", "clayton", "own")})
def test_points_beside_intervals_are_limits_of_boxes(copula, dim):
    lower, upper, observed = mixed_rows(copula, dim, 25)
    thickness = 1e-3 * (lower == upper)
    low = special.expit(np.where(observed, lower - thickness, -np.inf)).T
    high = special.expit(np.where(observed, upper + thickness, np.inf)).T
    exact = Clayton(1.0) if isinstance(copula, WideClayton) else copula
    expected = np.log(exact.probability(low, high) / (high - low).prod(axis=1))
    error = 1e-5 if isinstance(copula, Clayton) else 2e-3
    assert_allclose(log_density(copula, observations(lower, upper, observed)), expected, atol=error)


@over(
    ("copula", "dim"),
    {"frank": (Frank(3.0), 2)} | {name: WIDE[name] for name in ("ar1", "clayton")},
)
def test_values_may_differ_from_row_to_row(copula, dim):
    data = observations(*mixed_rows(copula, dim, 12))
    name, value = next(iter(copula._given().items()))
    values, likelihood = value * np.resize([0.8, 1.1], 12), unfitted(copula)._bind_rows(data, None)
    together, error = likelihood.row_terms([values]), 1e-2 if name == "corr" else 1e-4
    assert_allclose(log_density(copula._with({name: values}), data), together.value, atol=1e-9)
    assert_allclose(likelihood.row_dlogc_dlogit([values]), together.slopes, atol=1e-9)
    for k in (0, 1):
        for ours, alone in zip(together, likelihood.row_terms([values[k]])):
            assert_allclose(ours[..., k::2], alone[..., k::2], rtol=error, atol=error)


@over("family", {name: f for name, f in PARAMETRIC.items() if getattr(f, "rotation", 90) == 90})
def test_independent_flags_come_out_independent(family):
    ends = discretised(np.array([[0.5, 0.5], [0.5, 0.95], [0.95, 0.5], [0.95, 0.95]]), [[0.9]] * 2)
    likelihood = family._bind(observations(*ends), np.array([810.0, 90, 90, 10]))
    optimum = likelihood.maximize()
    assert optimum.value == pytest.approx(0, abs=1e-4)
    assert not optimum.regularised
    if len(family.parameters) == 1:  # One table of flags cannot tell two parameters apart.
        assert likelihood.fitted(optimum.x).tau == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("family", [Gaussian(), Gumbel(rotation=90), Frank()], ids=repr)
def test_flags_that_exclude_each_other_end_on_the_boundary(family):
    ends = discretised(np.array([[0.5, 0.5], [0.5, 0.95], [0.95, 0.5]]), [[0.7], [0.8]])
    likelihood = family._bind(observations(*ends), np.array([500.0, 200, 300]))
    optimum = likelihood.maximize()
    assert optimum.at_bound.all()
    assert not optimum.regularised
    assert likelihood.fitted(optimum.x).tau < -0.99


@settings(max_examples=3, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), dim=st.integers(2, 3), name=st.sampled_from(["gaussian", "joe"]))
def test_weights_equal_repeated_rows_in_any_order(seed, dim, name):
    rng, copula = np.random.default_rng(seed), WIDE[name][0]._select(range(dim))
    data, counts = observations(*mixed_rows(copula, dim, 30, seed)), rng.integers(1, 4, 30)
    repeated = data.rows(rng.permutation(np.arange(30).repeat(counts)))
    first, second = (
        unfitted(copula)._bind(*x).maximize() for x in ((data, 1.0 * counts), (repeated, None))
    )
    assert_allclose(first.x, second.x, atol=1e-4)
    assert first.value == pytest.approx(second.value, abs=1e-3)


@over("copula", {name: c for name, c in SOME.items() if c.name})
def test_no_cell_gives_nan(copula):
    lower, upper = (60 * end for end in random_ends(2, 24, 3, shortest=1e-12))
    terms = copula._bind_rows(observations(lower, upper), None).row_terms(copula._values())
    assert all(np.isfinite(field).all() for field in terms)


@pytest.mark.usefixtures("by_pairs")
@pytest.mark.parametrize(
    "copula", [Gaussian(CORR), Student(0.6, 4.0, "ar1")], ids=["matrix", "ar1"]
)
def test_pairwise_equations_are_the_sum_of_the_pairs(copula):
    lower, upper, observed = mixed_rows(copula, 4, 150)
    lower[2:] = upper[2:] = special.logit(copula.sample(150, 4, random_state=0).T[2:])
    data, weights, every = (
        observations(lower, upper, observed),
        np.linspace(0.5, 2, 150),
        slice(0, 150),
    )
    likelihood = unfitted(copula)._bind(data, weights)

    def composite(t):
        pairs, fitted = itertools.combinations(range(4), 2), likelihood.fitted(t)
        return sum(log_density(fitted._select(pair), data.select(pair)) for pair in pairs)

    t = likelihood.maximize().x
    terms = likelihood.terms(t).estimating
    assert_allclose(terms.scores(every), central(composite, t, 1e-5), atol=1e-4)
    assert_allclose(terms.scores(every) @ weights, 0, atol=1e-4)
    t = t + 0.01
    terms, full = likelihood.terms(t).estimating, likelihood.terms(t)
    hessian = central(lambda x: likelihood.terms(x).estimating.gradient, t, 1e-4)
    assert_allclose(terms.hessian, hessian, rtol=1e-3, atol=1e-3)
    for end in (1, 3, 5):
        up, down = (
            likelihood.rebind(observations(*moved(lower, upper, end, h), observed)).terms(t)
            for h in (1e-4, -1e-4)
        )
        mixed = (up.estimating.scores(every) - down.estimating.scores(every)) / 2e-4
        assert_allclose(terms.mixed(end), mixed, atol=1e-4)
    scores = central(likelihood.log_density, t, 1e-5)
    assert (full.scores(every) - scores).std() < 0.1 * scores.std()


def test_many_flags_have_the_probability_of_their_orthant():
    """Under a correlation of one half, d equal flags at their medians have 1 / (d + 1)."""
    data = observations(np.full((20, 1), -np.inf), np.zeros((20, 1)))
    for copula in (Gaussian(0.5, "exchangeable"), Student(0.5, 5.0, "exchangeable")):
        assert log_density(copula, data) == pytest.approx(np.log(2**20 / 21), abs=0.03)


def levels(n, seed):
    u = Gaussian(CORR).sample(n, random_state=seed)
    return np.column_stack([u[:, 0] > 0.7, np.floor(3 * u[:, 1]), stats.norm.ppf(u[:, 2])])


@pytest.mark.parametrize("margins", ["empirical", ["ordinal", "ordinal", "normal"]], ids=str)
def test_pairs_and_the_full_likelihood_nearly_agree(margins, monkeypatch):
    X = levels(600, 0)
    X[:100, :2] += np.linspace(0.1, 0.2, 100)[:, None] * (margins == "empirical")
    full = TwoStageCopula("gaussian", margins).fit(X)
    monkeypatch.setattr(Elliptical, "_most_nodes", lambda *_: 0)
    pairs = TwoStageCopula("gaussian", margins).fit(X)
    errors = full.std_errors_["copula"]
    assert_allclose(pairs.params_["copula"] / errors, full.params_["copula"] / errors, atol=0.3)
    assert_allclose(pairs.std_errors_["copula"], errors, rtol=0.05)
    assert pairs.penalty_ == pytest.approx(full.penalty_, abs=0.2)
    assert 0 <= full.loglik_ - pairs.loglik_ < 0.2


@pytest.mark.parametrize("method", ["ml", "one-step"])
@pytest.mark.parametrize(
    ("copula", "margins"),
    [("gaussian", ["ordinal", "ordinal", "normal"]), ("student", "empirical")],
)
def test_a_fit_by_pairs_keeps_two_stages_and_says_so(copula, margins, method, monkeypatch):
    X = np.round(Student(CORR[:3, :3], 3.0).sample(150, random_state=0) * [4, 4, 1e6])
    monkeypatch.setattr(Elliptical, "_most_nodes", lambda *_: 0)
    staged = TwoStageCopula(copula, margins).fit(X)
    with pytest.warns(DataWarning, match=r"from its pairs.*Use method='two-stage'") as caught:
        joint = TwoStageCopula(copula, margins, method=method).fit(X)
    assert len(caught) == 1
    assert joint.params_.equals(staged.params_)
    assert joint.conf_int().equals(staged.conf_int())
    assert joint.tic_ == staged.cic_
    assert re.search(r"Method\W+two-stage", str(joint.summary()))


def test_all_three_methods_take_intervals_in_three_columns():
    X, margins = levels(120, 1), ["ordinal", "ordinal", "normal"]
    fits = [
        TwoStageCopula("gaussian", margins, method=m).fit(X)
        for m in ("two-stage", "one-step", "ml")
    ]
    assert [fit.status_ for fit in fits] == ["ok"] * 3
    assert fits[0].loglik_ < fits[1].loglik_ <= fits[2].loglik_ + 1e-6 < fits[0].loglik_ + 0.5
    assert_allclose(fits[2].std_errors_, fits[0].std_errors_, rtol=0.05)


@pytest.mark.usefixtures("by_pairs")
def test_flags_of_one_category_keep_the_matrix_positive_definite():
    rng = np.random.default_rng(2)
    z = Gaussian(0.6).sample(800, random_state=rng)
    X = np.column_stack([np.eye(4)[rng.integers(4, size=800)][:, :3], z])
    with pytest.warns(DataWarning, match="positive definite"):
        model = TwoStageCopula("gaussian", "empirical").fit(X)
    assert np.linalg.eigvalsh(model.copula_.corr)[0] > 0
    assert model.copula_.corr[3, 4] == pytest.approx(0.6, abs=0.06)
    assert np.isfinite(model.std_errors_).all()


@pytest.mark.usefixtures("by_pairs")
def test_too_many_pairs_of_cells_are_refused(monkeypatch):
    monkeypatch.setattr(_pairwise_likelihood, "MAX_PAIR_CELLS", 100)
    with pytest.raises(ValueError, match=r"at most 100 distinct pairs.*ties='average'"):
        TwoStageCopula("gaussian", "empirical").fit(levels(100, 0))


@pytest.mark.parametrize("copula", ["student", "bb1"])
def test_two_flags_cannot_tell_two_parameters_apart(copula):
    X = Gumbel(1.6).sample(500, random_state=0) > [0.5, 0.7]
    with pytest.warns(DegenerateFitWarning, match="singular"):
        model = TwoStageCopula(copula, "empirical").fit(X)
    assert model.loglik_ == pytest.approx(TwoStageCopula("frank", "empirical").fit(X).loglik_)
    assert model.n_iter_ < 20


@pytest.mark.usefixtures("by_pairs")
def test_flags_by_pairs_take_df_from_the_full_likelihood():
    X = Student(0.4, 3.0, "exchangeable").sample(5000, 6, random_state=0) > np.resize(
        [0.85, 0.2], 6
    )
    with pytest.warns(BoundaryWarning, match="Pairs of flags say nothing about df"):
        model = TwoStageCopula("student", "ordinal").fit(X)
    assert 2 < model.copula_.df < 5
    assert model.copula_.corr[np.triu_indices(6, 1)].mean() == pytest.approx(0.4, abs=0.04)
    assert np.isfinite(model.std_errors_["copula"].iloc[:-1]).all()


def test_a_flag_that_another_implies_cannot_raise_the_likelihood_without_bound():
    U = Gaussian(CORR).sample(300, random_state=3)
    X = np.column_stack([U[:, 0] > 0.4, U[:, 0] > 0.7, U[:, 1] > 0.5])
    with pytest.warns(DataWarning, match="positive definite"):
        model = TwoStageCopula("gaussian", "ordinal").fit(X)
    counts = np.unique(X, axis=0, return_counts=True)[1]
    assert -8 < model.loglik_ - counts @ np.log(counts / 300) < 0  # Below the saturated model's.


@pytest.mark.parametrize("dim", [2, 3])
def test_intervals_near_the_width_of_a_point_have_a_points_second_derivatives(dim):
    logit = np.random.default_rng(4).logistic(size=(dim, 12))
    upper = logit + np.array([np.geomspace(1e-7, 1e-3, 12), *np.zeros((dim - 1, 12))])
    t = np.full(dim * (dim - 1) // 2, 0.4)
    ours, points = (Gaussian()._bind(observations(logit, end), None) for end in (upper, logit))
    first, last = (ours.logit_hessian(t, end) for end in (0, dim))
    both = first[0] + 2 * first[dim] + last[dim]
    assert_allclose(both, points.logit_hessian(t, 0)[0], atol=1e-3)


def test_a_flag_that_a_threshold_predicts_ends_on_the_boundary():
    X = np.array([[0.3, 1.2, -1, 2, 0.8], [0, 0, 0, 1, 0]]).T
    with pytest.warns(BoundaryWarning, match="perfectly dependent"):
        model = TwoStageCopula("gaussian", ["normal", "ordinal"]).fit(X)
    assert model.n_iter_ < 10


@pytest.mark.parametrize("corr", [-0.95, -0.92, -0.74, -0.19, 0.0, 0.49, 0.74, 0.92])
def test_gaussian_boxes_by_the_fixed_rule_match_the_adaptive_one(corr):
    rng = np.random.default_rng(0)
    z = np.sort(rng.uniform(-5.5, 5.5, (2, 2, 200)), axis=0)
    z = np.where(rng.random(z.shape) < 0.3, np.array([-np.inf, np.inf])[:, None, None], z)
    corners = [Uniforms(normal=end) for end in z]
    mass, magnitude = Gaussian()._pair_boxes(*corners)(corr)
    expected = Gaussian(corr)._rotated_probability(*corners)
    assert np.all(np.abs(mass - expected) <= 1e-11 * magnitude)


@pytest.mark.parametrize(
    ("copula", "corr", "shape", "seed"),
    [
        ("gaussian", 0.98, (300, 3), 0),
        ("gaussian", 0.97, (60, 4), 0),
        ("student", 0.9, (2000, 3), 1),
    ],
)
def test_strongly_dependent_levels_reach_the_maximum(copula, corr, shape, seed):
    """These tables lead a search on a fixed rule to a peak at a single node."""
    truth = Student(corr, 5.0, "exchangeable")
    X = np.floor(truth.sample(*shape, seed) * np.resize([2, 2, 3], shape[1]))
    rows, counts = np.unique(X, axis=0, return_counts=True)
    corners = (X[:, None] < rows).mean(axis=0), (X[:, None] <= rows).mean(axis=0)
    data = observations(*(special.logit(end.T) for end in corners))
    likelihood = as_copula(copula)._bind(data, 1.0 * counts)
    optimum = likelihood.maximize()
    fitted = likelihood.fitted(optimum.x)
    assert not optimum.regularised
    assert counts @ np.log(fitted.probability(*corners) / truth.probability(*corners)) > -0.1


def test_rank_effects_of_a_mixture_match_its_mixed_derivatives():
    lower, upper, observed = mixed_rows(Gaussian(CORR), 4, 40)
    upper[:, 4:] = lower[:, 4:] = np.clip(lower[:, 4:], -2, None)  # Fewer such rows than pairs.
    terms = Gaussian()._bind(observations(lower, upper, observed), None).terms(np.full(6, 0.3))
    maps = np.random.default_rng(0).normal(size=(len(terms.dlogc_dlogit), 40, 40))
    influences = {end: lambda x, f=1.0, A=A: (x * f) @ A for end, A in enumerate(maps)}
    terms.through_ranks(influences, effects := np.zeros((6, 40)))
    assert_allclose(effects, sum(terms.mixed(end) @ A for end, A in enumerate(maps)), atol=1e-10)


def test_with_values_by_row_a_rows_density_ignores_the_other_rows_values():
    copula = WIDE["ar1"][0]
    likelihood = unfitted(copula)._bind_rows(observations(*mixed_rows(copula, 3, 12)), None)
    first, second = (
        likelihood.interval_log_density([np.r_[np.full(6, 0.6), np.full(6, x)]]) for x in (0.6, 0.2)
    )
    is_same = likelihood.split.intervals < 6
    assert_allclose(first[is_same], second[is_same], rtol=1e-14)
