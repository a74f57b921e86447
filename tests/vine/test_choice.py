"""Choosing trees and families, and the charge for it."""

from collections import Counter
from itertools import permutations

import joblib
import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import minimum_spanning_tree

from skcopula import CopulaImputer, JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula._families._observations import Intervals, Observations
from skcopula._families._uniforms import Uniforms
from skcopula.copulas import Vine
from skcopula.copulas._vine import _family_screening, _likelihood, _stepwise, _vine_choice
from skcopula.copulas._vine._pair_families import read_families
from skcopula.copulas._vine._plain_formulas import FORMULAS
from skcopula.copulas._vine._plain_likelihood import PlainLikelihood, PlainRows
from tests.vine import cases

SIMPLE = ["independence", "gaussian", "clayton", "gumbel"]


def fit(vine, U, **options):
    return TwoStageCopula(vine, "uniform").fit(U, **options)


def taus(U):
    return np.abs([[stats.kendalltau(a, b)[0] for a in U.T] for b in U.T])


@pytest.mark.parametrize("structure", ["regular", "c", "d"])
def test_the_first_tree_is_the_strongest_of_its_kind(structure):
    U = cases.random_vine(6, 4).sample(150, random_state=0)
    edges, tau = fit(Vine(families="gaussian", structure=structure), U).copula_.edges, taus(U)
    best = {
        "regular": -minimum_spanning_tree(-np.triu(tau, 1)).sum(),
        "c": tau.sum(axis=0).max() - 1,
        "d": max(tau[p[1:], p[:-1]].sum() for p in permutations(range(6))),
    }[structure]
    assert sum(tau[a, b] for a, b, given, _ in edges if not given) == pytest.approx(best)
    for tree in range(1, max(edge.tree for edge in edges) + 1):
        own = [e for e in edges if e.tree == tree]
        degree = max(Counter(frozenset({j, *e.given}) for e in own for j in e[:2]).values())
        assert {"c": degree == len(own), "d": degree <= 2, "regular": True}[structure]


@pytest.mark.parametrize(
    "truth",
    [
        copulas.Clayton(2, rotation=270),
        copulas.Student(0.0, 2.5),
        copulas.BB1(1.0, 1.6, rotation=90),
        copulas.Tawn(0.3, 0.9, 4.0, rotation=180),
    ],
    ids=lambda truth: truth._title,
)
@pytest.mark.parametrize("n", [700, 7000])
def test_the_screening_loses_nothing_to_the_true_family(truth, n):
    U = truth.sample(n, random_state=0)
    chosen, true = fit("vine", U), fit(truth._title, U)
    assert chosen.loglik_ - chosen.n_params_ >= true.loglik_ - true.n_params_ - 1e-3


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_the_plain_likelihood_is_the_families_own(rotation):
    rng = np.random.default_rng(rotation)
    logits = np.sort(rng.logistic(size=(2, 2, 24)), axis=0)
    logits[0, :, ::5], logits[1, :, 1::5] = -np.inf, np.inf
    masks = (rng.random((2, 24)) < 0.5) | np.isinf(logits).any(axis=0)
    cells = {
        j: Intervals(mask, *map(Uniforms.from_logit, (np.where(mask, lower, upper), upper)))
        for j, (mask, lower, upper) in enumerate(zip(masks, *logits))
    }
    rows = Observations(Uniforms.stack([c.midpoints for c in cells.values()]), None, cells)
    with np.errstate(divide="ignore"):
        plain_rows = PlainRows(rows)
    for kind in FORMULAS:
        family = kind() if kind is copulas.Frank else kind(rotation=rotation)
        t = _family_screening._starts(family, rng.uniform(0.3, 0.6))[:, -1]
        plain, own = PlainLikelihood(family, plain_rows, None, t), family._bind(rows, None)
        np.testing.assert_allclose(plain.log_density(t), own.log_density(t), atol=1e-4)
        if not rotation:
            for ours, theirs in zip(plain.objective(t), own.objective(t)):
                np.testing.assert_allclose(ours, theirs, rtol=0.02, atol=0.02)


def test_a_tail_is_found_in_coarse_cells():
    """Points spread evenly over these cells would hide it."""
    U = copulas.Joe(1.6, rotation=180).sample(6000, random_state=0)
    X = np.c_[
        np.searchsorted([0.4, 0.55, 0.75, 0.9], U[:, 0]), np.searchsorted([0.3, 0.6], U[:, 1])
    ]
    chosen, true = (
        TwoStageCopula(c, "ordinal", inference=False).fit(X) for c in ("vine", "joe180")
    )
    assert chosen.loglik_ - chosen.n_params_ >= true.loglik_ - true.n_params_ - 1e-3


def test_rows_too_far_out_for_the_plain_formulas_are_screened_exactly():
    X = stats.norm.ppf(copulas.BB1(1.0, 1.6).sample(300, random_state=0))
    X[:2] = [[-12, -12.01], [11, 11.02]]
    known = margins.Normal(0, 1)
    chosen, true = (TwoStageCopula(c, known, inference=False).fit(X) for c in ("vine", "bb1"))
    assert chosen.loglik_ - chosen.n_params_ >= true.loglik_ - true.n_params_ - 1e-3


def test_what_the_fit_would_refuse_is_refused_before_the_choice_is_done(monkeypatch):
    U, sizes = copulas.Clayton(3).sample(1100, 5, random_state=0), []
    choose = _stepwise.choose_family
    monkeypatch.setattr(
        _stepwise, "choose_family", lambda *a: sizes.append(a[1].U.shape[1]) or choose(*a)
    )
    monkeypatch.setattr(_likelihood, "MAX_DERIVATIVES", 15 * len(U))  # The first tree takes 20.
    for pilot, expected in (3000, [1100] * 4), (50, [50] * 4):
        sizes.clear()
        monkeypatch.setattr(_vine_choice, "_PILOT_ROWS", pilot)
        with pytest.raises(ValueError, match="inference=False"):
            fit(Vine(families="clayton"), U)
        assert sizes == expected
    sizes.clear()
    X = np.c_[U[:50, :2], np.r_[np.nan, U[1:50, 2] > 0.5]]
    with pytest.raises(ValueError, match="discrete column has missing"):
        TwoStageCopula("vine", ["uniform", "uniform", "ordinal"], method="ml").fit(X)
    assert not sizes


def test_a_string_stands_for_all_rotations_and_an_instance_for_one():
    titles = [f._title for f in read_families(["gumbel", "joe90", copulas.Clayton(), "frank"])]
    assert titles == ["gumbel", "gumbel90", "gumbel180", "gumbel270", "joe90", "clayton", "frank"]


def test_the_gaussian_is_the_default():
    U = copulas.Frank(2.0).sample(150, random_state=3)
    gain = fit("frank", U).loglik_ - fit("gaussian", U).loglik_
    assert 0 < gain < np.log(9)
    assert fit(Vine(families=["gaussian", "frank"]), U).copula_.edges[0].copula.name == "frank"
    assert fit(Vine(families=[*SIMPLE, "frank"]), U).copula_.edges[0].copula.name == "gaussian"


def test_the_charge_is_that_of_holding_out_a_tenth():
    n, rng = 400, np.random.default_rng(0)
    x, noise = np.linalg.qr(rng.normal(size=(n, 2)))[0].T * np.sqrt(n)
    U = stats.norm.cdf(np.c_[x, 0.08 * x + noise])  # A near tie with independence.
    model = fit(Vine(families=["independence", "gaussian"]), U)
    rows = fit("gaussian", U).copula_.logpdf(U) - 1 / n
    held_out = (rng.random((20_000, n)) < 0.1) @ rows
    expected = max(rows.sum(), 0) - 10 * np.mean(held_out * (rows.sum() - held_out > 0))
    assert expected > 0.5
    assert model.penalty_components_["selection"] == pytest.approx(expected, abs=0.15)


def test_the_choice_of_a_tree_among_independent_columns_is_charged():
    gaps = []
    for seed in range(4):
        U = np.random.default_rng(seed).random((4200, 20))
        model = fit(Vine(families=["independence", "gaussian"]), U[:200])
        gaps.append(model.cic_ / 2 - 200 * model.score(U[200:]))
    assert abs(np.mean(gaps)) < 12  # Uncharged, the gap is about 35.


def test_the_choice_takes_weights_and_ignores_the_order_of_the_rows():
    U, counts = cases.random_vine(4, 1).sample(100, random_state=0), np.arange(100) % 3 + 1
    weighted = fit(Vine(families=SIMPLE), U, sample_weight=counts)
    repeated = fit(Vine(families=SIMPLE), U.repeat(counts, axis=0)[::-1])
    assert list(weighted.params_.index) == list(repeated.params_.index)
    assert weighted.cic_ == pytest.approx(repeated.cic_, abs=1e-5)


def test_trees_of_noise_are_kept_no_more_often_than_the_charge_allows():
    # An edge with the score z has T = z^2 / 2 - 1, and when charged gains T Phi(a) - 3 z phi(a),
    # where a = 3 T / z. That is positive for 5% of z, so one of three such edges pays in at most
    # 14% of samples. Uncharged, one would in 40%.
    path, kept = Vine([(j, j + 1, (), copulas.Gaussian(0.8)) for j in range(3)]), 0
    for U in path.sample(200 * 50, random_state=0).T.reshape(4, 50, 200).swapaxes(0, 1):
        vine = Vine(families=SIMPLE[:2])._bind(Observations(Uniforms(U.copy())), None).family
        assert [edge[:3] for edge in vine.edges[:3]] == [edge[:3] for edge in path.edges]
        kept += len(vine.edges) > 3
    assert 0 < kept <= stats.binom.ppf(0.99, 50, 1 - 0.95**3)


def test_trees_end_at_max_trees():
    U = copulas.Clayton(3).sample(300, 4, random_state=0)
    assert [len(fit(Vine(families=SIMPLE, max_trees=k), U).copula_.edges) for k in (2, 9)] == [5, 6]


def test_a_chosen_vine_is_refitted_without_a_new_choice():
    U = copulas.Gumbel(1.2).sample(200, 3, random_state=0)  # Weak, so that the choice is close.
    first = Vine(families=SIMPLE)._bind(Observations(Uniforms(U.T.copy())), None)
    again = first.family._bind(Observations(Uniforms(U.T.copy())), None)
    assert again.selection_penalty == first.selection_penalty > 0.1
    np.testing.assert_allclose(again.maximize().x, first.maximize().x, atol=1e-7)


def test_only_the_edges_without_a_family_are_chosen():
    U = cases.twins("clayton", 3)[1].sample(300, 3, random_state=0)
    vine = Vine([(0, 1, (), "frank"), (1, 2, (), None)], families=SIMPLE)
    assert [edge.copula.name for edge in fit(vine, U).copula_.edges] == ["frank", "clayton"]


def test_workers_give_the_same_result():
    U = cases.random_vine(4, 0).sample(100, random_state=0)
    with joblib.parallel_config("threading", n_jobs=2):
        parallel = fit(Vine(families=SIMPLE), U)
    serial = fit(Vine(families=SIMPLE), U)
    assert parallel.copula_ == serial.copula_ and parallel.cic_ == serial.cic_


def test_foci_and_fills_are_the_gaussian_copulas():
    vine, whole = cases.twins("gaussian", 4, 1)
    X = np.asarray(JointDistribution(whole, [margins.Normal(0, 1)] * 4).sample(150, random_state=0))
    ours, theirs = (
        TwoStageCopula(copula, "normal").fit(X)
        for copula in (cases.with_free_values(vine), "gaussian")
    )
    a, b, _, _ = max(vine.edges, key=lambda edge: len(edge[2]))
    for focus in foci.KendallTau(a, b), foci.Probability(lower={a: 1, b: 1}):
        found, expected = ours.estimate(focus), theirs.estimate(focus)
        assert found.value == pytest.approx(expected.value, abs=0.05 * expected.std_error)
        assert found.std_error == pytest.approx(expected.std_error, rel=0.03)
    holed = np.where(np.random.default_rng(0).random((8, 4)) < 0.4, np.nan, X[:8])
    fills = [CopulaImputer(model).fit(X).transform(holed) for model in (ours, theirs)]
    np.testing.assert_allclose(*fills, atol=1e-3)
