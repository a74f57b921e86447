"""Estimates, errors and p* of a vine with given families."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import datasets

from skcopula import JointDistribution, TwoStageCopula, censored, copulas, margins
from skcopula._families._observations import Intervals, Observations
from skcopula._families._uniforms import Uniforms
from skcopula.copulas import Vine
from skcopula.exceptions import BoundaryWarning, DataWarning
from tests.shared import read_data
from tests.vine import cases

REFERENCE = json.loads((Path(__file__).parent / "stepwise.json").read_text())
"""Fits by a slow implementation: SciPy's margins, symbolic densities and finite differences."""
TRUTH = Vine(
    [
        (2, 0, (1,), copulas.Frank(3.0)),
        (1, 0, (), copulas.Gumbel(1.8, rotation=90)),
        (1, 2, (), copulas.Clayton(1.5)),
        (3, 2, (), copulas.Gaussian(0.5)),
        (1, 3, (2,), copulas.Clayton(1.0, rotation=270)),
        (0, 3, (1, 2), copulas.Plackett(3.0)),
    ]
)
FREE = cases.with_free_values(TRUTH)


@pytest.mark.parametrize("case", REFERENCE, ids=range(len(REFERENCE)))
def test_reference_fits(case):
    if case["source"].startswith("sklearn:"):
        frame = datasets.load_breast_cancer(as_frame=True).data
    else:
        frame = read_data(case["source"].removeprefix("data/"))
    X = frame[case["columns"]].dropna()[: case.get("rows")]
    method = case.get("method", "two-stage")
    model = TwoStageCopula(Vine(case["edges"]), case["margins"], method=method).fit(X)
    errors = np.array(case["copula_std_errors"])
    assert np.all(np.abs(model.params_["copula"] - case["copula_params"]) < 0.02 * errors)
    np.testing.assert_allclose(model.std_errors_["copula"], errors, rtol=0.01)
    assert model.n_params_ == case["n_params"]
    assert model.loglik_ == pytest.approx(case["loglik"], abs=0.02)
    assert model.penalty_ == pytest.approx(case["penalty"], abs=0.03)


@pytest.mark.parametrize(("dim", "levels"), [(5, {}), (3, {0: 4, 2: 6})])
def test_stepwise_estimates_equal_pyvinecopulibs(dim, levels):
    pytest.importorskip("pyvinecopulib")
    rng = np.random.default_rng(dim)
    pairs = [copulas.Gumbel(1.7, 90), copulas.Clayton(1.2, 180), copulas.Frank(-4.0)]
    pairs += [copulas.Gaussian(0.5), copulas.Joe(1.8, 270)]
    edges = [(*edge, pairs[rng.integers(5)]) for edge in cases.random_structure(dim, dim)]
    if not levels:
        edges = [
            (*e[:3], copulas.Tawn(0.5, 0.8, 3.0, 90) if k == 0 else e[3])
            for k, e in enumerate(edges)
        ]
    truth = Vine(edges)
    X, theirs = cases.with_levels(truth.sample(400, random_state=0), levels)
    peer = cases.to_peer(truth, ["d" if j in levels else "c" for j in range(dim)])
    peer.fit(theirs if levels else X)
    known = cases.known_margins(dim, levels)
    ours = TwoStageCopula(cases.with_free_values(truth), known, inference=False).fit(X).copula_
    for our_tree, their_tree in zip(ours.pair_copulas, peer.pair_copulas):
        for copula, bicop in zip(our_tree, their_tree):
            np.testing.assert_allclose(copula._values(), bicop.parameters.ravel(), rtol=3e-3)


def observations(logits, holes, with_intervals):
    """Ends 0 to 3 are points or upper ends; 4 and 5 are the lower ends of columns 1 and 2."""
    observed, columns, intervals = None, [Uniforms.from_logit(x) for x in logits[:4]], {}
    if holes:
        observed = np.random.default_rng(0).random(logits[:4].shape) > 0.25
    for j, lower in zip((1, 2), logits[4:] if with_intervals else ()):
        mask = np.arange(logits.shape[1]) % 3 != j
        lower = Uniforms.from_logit(np.where(mask, lower, logits[j]))
        intervals[j] = Intervals(mask, lower, columns[j])
        columns[j] = intervals[j].midpoints
    return Observations(Uniforms.stack(columns), observed, intervals)


@pytest.mark.parametrize(("holes", "with_intervals"), [(0, 0), (1, 0), (0, 1)])
def test_derivatives_equal_differences(holes, with_intervals):
    rng = np.random.default_rng(1)
    logits = special.logit(TRUTH.sample(12, random_state=1).T)
    if with_intervals:
        logits = np.vstack([logits, logits[1:3] - rng.uniform(0.3, 2, (2, 12))])
        logits[4, 0] = -np.inf
    weights, step = rng.uniform(0.5, 2, 12), 1e-5
    likelihood = FREE._bind(observations(logits, holes, with_intervals), weights)
    t = np.array([2.5, 1.6, 1.2, 0.4, 0.8, 1.0])
    likelihood.objective(t)
    terms = likelihood.terms(t)
    np.testing.assert_allclose(terms.value, likelihood.log_density(t) @ weights)

    def changes(dt, dlogits):
        both = []
        for sign in 1, -1:
            moved = observations(logits + sign * step * dlogits, holes, with_intervals)
            bound = likelihood.rebind(moved)
            at = bound.terms(t + sign * step * dt)
            rows = at.scores(slice(None)), at.estimating.scores(slice(None)), at.dlogc_dlogit
            both.append([bound.log_density(t + sign * step * dt), *rows])
        return [(up - down) / (2 * step) for up, down in zip(*both)]

    def check(ours, expected):
        np.testing.assert_allclose(ours, expected, rtol=2e-3, atol=2e-3)

    for a, dt in enumerate(np.eye(len(t))):
        value, scores, psi, _ = changes(dt, 0.0)
        check(terms.scores(slice(None))[a], value)
        check(terms.hessian[:, a], scores @ weights)
        check(terms.estimating.hessian[:, a], psi @ weights)
    for end, dlogits in enumerate(np.eye(len(logits))):
        value, scores, psi, dlogc_dlogit = changes(0.0, dlogits[:, None])
        check(terms.dlogc_dlogit[end], value)
        check(terms.mixed(end), scores)
        check(terms.estimating.mixed(end), psi)
        check(likelihood.logit_hessian(t, end), dlogc_dlogit)


def table(n, seed, holes=0.0):
    X = stats.norm.ppf(TRUTH.sample(n, random_state=seed))
    X[np.random.default_rng(seed).random(X.shape) < holes] = np.nan
    return X


@pytest.mark.parametrize("margin", ["normal", "empirical"])
def test_weights_are_repeated_rows(margin):
    X, counts = table(90, 0, 0.05), np.random.default_rng(0).integers(1, 4, 90)
    margin = margins.Empirical(ties="average") if margin == "empirical" else margin
    weighted = TwoStageCopula(FREE, margin).fit(X, sample_weight=counts)
    repeated = TwoStageCopula(FREE, margin).fit(X.repeat(counts, axis=0))
    np.testing.assert_allclose(weighted.params_, repeated.params_, rtol=1e-6)
    np.testing.assert_allclose(weighted.std_errors_, repeated.std_errors_, rtol=1e-6)
    assert weighted.cic_ == pytest.approx(repeated.cic_)


def test_errors_with_holes_are_those_of_refitting():
    X = table(40, 3, 0.06)[:, :3]
    model = TwoStageCopula(Vine([e for e in FREE.edges if 3 not in e[:2]]), "normal").fit(X)
    quick, influence = TwoStageCopula(model.copula, "normal", inference=False), []
    for change in 1e-4 * np.eye(len(X)):
        moved = quick.fit(X, sample_weight=1 + change).params_
        influence.append((moved - model.params_) / 1e-4)
    np.testing.assert_allclose(model.std_errors_, np.linalg.norm(influence, axis=0), rtol=2e-3)
    assert model.loglik_ == pytest.approx(model.score_samples(X).sum())


@pytest.mark.parametrize(("margin", "holes"), [("normal", 0), ("empirical", 0), ("normal", 0.1)])
def test_full_likelihood_of_gaussian_pairs_is_the_gaussian_copulas(margin, holes):
    vine, whole = cases.twins("gaussian", 3)
    X = stats.norm.ppf(whole.sample(120, random_state=0))
    X[np.random.default_rng(0).random(X.shape) < holes] = np.nan
    ours = TwoStageCopula(cases.with_free_values(vine), margin, method="ml").fit(X)
    theirs = TwoStageCopula("gaussian", margin, method="ml").fit(X)
    assert ours.loglik_ == pytest.approx(theirs.loglik_, abs=1e-5)
    assert ours.penalty_ == pytest.approx(theirs.penalty_, abs=2e-3)


def test_one_step_lies_between_the_stepwise_fit_and_the_maximum():
    X = table(200, 1)
    stepwise, one, full = (
        TwoStageCopula(FREE, "empirical", method=method, inference=False).fit(X).loglik_
        for method in ("two-stage", "one-step", "ml")
    )
    assert stepwise + 0.9 * (full - stepwise) < one <= full
    assert full > stepwise + 0.01


def test_edges_given_a_widely_censored_column_are_warned_of():
    X = pd.DataFrame(stats.norm.ppf(TRUTH.sample(300, random_state=0)), columns=list("abcd"))
    model = TwoStageCopula(Vine([(*edge[:3], "gaussian") for edge in TRUTH.edges]), "normal")
    model.fit(X.assign(b=censored(np.minimum(X["b"], 2.2), right=X["b"] > 2.2)))
    with pytest.warns(DataWarning, match=r"conditional on the censored column\(s\) 'b'"):
        model.fit(X.assign(b=censored(np.minimum(X["b"], 0.5), right=X["b"] > 0.5)))


def test_a_censored_leaf_gives_unbiased_estimates():
    X = JointDistribution(TRUTH, [margins.Normal(0, 1)] * 4, list("abcd")).sample(
        600, random_state=0
    )
    X["a"] = censored(np.minimum(X["a"], 0.5), right=X["a"] > 0.5)
    model = TwoStageCopula(FREE, "normal").fit(X)
    truth = [edge[3]._values()[0] for edge in TRUTH.edges]
    assert np.all(np.abs(model.params_["copula"] - truth) < 3 * model.std_errors_["copula"])
    assert model.loglik_ == pytest.approx(model.score_samples(X).sum())


def test_given_values_stay_and_edges_are_named_by_label():
    X = JointDistribution(TRUTH, [margins.Normal(0, 1)] * 4, list("abcd")).sample(
        200, random_state=0
    )
    edges = [("c", "b", (), copulas.Student(df=4)), ("b", "a", (), copulas.Gumbel(2, 90))]
    model = TwoStageCopula(Vine([*edges, ("c", "a", ["b"], "frank")]), "normal").fit(X)
    assert list(model.params_["copula"].index) == ["corr[c,b]", "theta[c,a|b]"]
    assert [edge[:3] for edge in model.copula_.edges] == [(2, 1, ()), (1, 0, ()), (2, 0, (1,))]
    assert model.copula_.edges[0].copula.df == 4
    assert model.copula_.tau.shape == (4, 4)
    assert "c, a | b" in str(model.summary())


def test_an_edge_on_its_boundary_gives_its_familys_advice():
    with pytest.warns(BoundaryWarning, match=r"theta\[0,1\].*rotation=90"):
        TwoStageCopula(Vine([(0, 1, (), "clayton")]), "normal").fit(table(100, 0))


def test_an_edge_without_rows_is_refused():
    X = table(100, 0)
    X[:50, 0] = X[50:, 2] = np.nan
    with pytest.raises(ValueError, match=r"Only 0 row.*\(2, 0 \| 1\)"):
        TwoStageCopula(FREE, "normal").fit(X)
