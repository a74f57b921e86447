"""A vine with all its values, against pyvinecopulib and against copulas that it equals."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcopula import JointDistribution, copulas, margins
from skcopula.copulas import Vine
from skcopula.copulas._vine import _integral
from skcopula.exceptions import CopulaWarning
from tests.vine import cases

SUBSETS = [list(subset) for k in range(1, 6) for subset in combinations(range(5), k)]


def normal_twins(name, dim, seed=1):
    return [
        JointDistribution(c, [margins.Normal(0, 1)] * dim) for c in cases.twins(name, dim, seed)
    ]


@pytest.mark.parametrize("dim", [3, 6, 10])
def test_density_and_rosenblatt_equal_pyvinecopulibs(dim):
    pytest.importorskip("pyvinecopulib")
    vine = cases.random_vine(dim, dim)
    peer, U = cases.to_peer(vine), vine.sample(40, random_state=0)
    np.testing.assert_allclose(vine.logpdf(U), np.log(peer.pdf(U)), atol=1e-7)
    W = vine.rosenblatt(U, order=vine.order)
    np.testing.assert_allclose(W, peer.rosenblatt(U), atol=1e-8)
    np.testing.assert_allclose(vine.inverse_rosenblatt(W, order=vine.order), U, atol=1e-9)


def test_discrete_density_equals_pyvinecopulibs():
    pytest.importorskip("pyvinecopulib")
    vine, levels = cases.random_vine(5, 3), {0: 3, 2: 5, 3: 2}
    X, theirs = cases.with_levels(vine.sample(30, random_state=0), levels)
    peer = cases.to_peer(vine, ["d" if j in levels else "c" for j in range(5)])
    ours = JointDistribution(vine, cases.known_margins(5, levels)).logpdf(X) + np.log(30)
    np.testing.assert_allclose(ours, np.log(peer.pdf(theirs)), atol=1e-6)


@pytest.mark.parametrize("rotation", [90, 180])
def test_long_tables_score_as_short_ones(rotation):
    pairs = [copulas.Clayton(3, rotation), copulas.Gumbel(2, rotation), copulas.Frank(-5)]
    pairs += [copulas.Joe(2, rotation), copulas.BB1(0.5, 1.5, rotation), copulas.Gaussian(0.6)]
    pairs += [copulas.BB6(1.3, 1.2, rotation), copulas.BB7(1.4, 0.6, rotation)]
    pairs += [copulas.BB8(3, 0.7, rotation), copulas.Tawn(0.4, 0.8, 2, rotation)]
    pairs += [copulas.Galambos(0.7, rotation), copulas.HuslerReiss(1.2, rotation)]
    edges = sorted(cases.random_structure(6, 0), key=lambda edge: len(edge[2]))
    vine = Vine([(*e, pair) for e, pair in zip(edges, [*pairs, *[copulas.Plackett(2)] * 3])])
    U = vine.sample(1200, random_state=0)
    U[:3] = [[1e-200], [1 - 1e-12], [1e-7]]
    np.testing.assert_allclose(vine.logpdf(U)[:600], vine.logpdf(U[:600]), rtol=1e-9, atol=1e-9)


def test_gaussian_pairs_give_the_gaussian_copula_on_every_subset():
    ours, theirs = normal_twins("gaussian", 5)
    x = np.array([0.3, -1.2, 2.0, 0.8, -0.5])
    X = np.array([np.where(np.isin(range(5), subset), x, np.nan) for subset in SUBSETS])
    np.testing.assert_allclose(ours.logpdf(X), theirs.logpdf(X), atol=1e-10)
    np.testing.assert_allclose(ours.cdf(X[::2]), theirs.cdf(X[::2]), rtol=2e-3)
    for k, subset in enumerate(SUBSETS[:-1]):
        assert ours.marginal(subset[::-1]).logpdf(x[subset[::-1]]) == pytest.approx(
            theirs.logpdf(X[k])
        )
        given, rest = {j: x[j] for j in subset}, sorted(set(range(5)).difference(subset))
        levels, target = [1e-4, 0.3, 0.99], rest[k % len(rest)]
        quantiles = [
            joint.conditional_quantile(target, levels, given=given) for joint in (ours, theirs)
        ]
        np.testing.assert_allclose(*quantiles, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "far"), [("clayton", -20.0), ("student", 2.5), ("gaussian", 15.0)]
)
def test_marginals_and_conditionals_keep_their_digits_in_the_tails(name, far):
    ours, theirs = normal_twins(name, 3)
    for a, b in combinations(range(3), 2):
        x = np.where(np.isin(range(3), [a, b]), far, np.nan)
        assert ours.logpdf(x) == pytest.approx(theirs.logpdf(x), abs=1e-5)
        side = "cdf" if far < 0 else "sf"
        assert getattr(ours, side)(x) == pytest.approx(getattr(theirs, side)(x), rel=1e-5, abs=0)
        for given in {b: far}, {b: far, 3 - a - b: far}:
            levels = (
                np.array([1e-12, 0.4, 1 - 1e-12]) if name != "student" else np.array([1e-3, 0.4])
            )
            quantiles = theirs.conditional_quantile(a, levels, given=given)
            found = ours.conditional_cdf(a, quantiles, given=given)
            np.testing.assert_allclose(stats.norm.ppf(found), stats.norm.ppf(levels), atol=5e-3)


def test_a_clayton_vine_is_integrated_within_the_stated_error():
    ours, theirs = normal_twins("clayton", 5)
    X = np.asarray(theirs.sample(len(SUBSETS), random_state=0)).copy()
    for x, subset in zip(X, SUBSETS):
        x[~np.isin(range(5), subset)] = np.nan
    np.testing.assert_allclose(ours.logpdf(X), theirs.logpdf(X), atol=1e-2)
    np.testing.assert_allclose(ours.cdf(X[::3]), theirs.cdf(X[::3]), rtol=2e-3)


def test_rosenblatt_is_in_the_order_of_the_columns():
    vine, whole = cases.twins("clayton", 4, 3)
    assert any(vine._select(range(k))._hidden for k in (2, 3))
    U = whole.sample(6, 4, random_state=0)
    W = vine.rosenblatt(U)
    np.testing.assert_allclose(W, whole.rosenblatt(U), atol=2e-3)
    np.testing.assert_allclose(vine.inverse_rosenblatt(W), U, atol=1e-7)


@pytest.mark.parametrize("given", [{0: -1.5, 3: 0.5}, {1: pd.Interval(-np.inf, -1.0), 2: 0.0}, {}])
def test_draws_follow_the_conditional_law(given):
    ours, theirs = (
        np.asarray(j.sample(3000, k, given=given)) for k, j in enumerate(normal_twins("clayton", 5))
    )
    free = [j for j in range(5) if not isinstance(given.get(j), float)]
    for a, b in zip(free, np.roll(free, 1)):
        assert stats.ks_2samp(ours[:, a], theirs[:, a])[1] > 1e-3
        assert stats.ks_2samp(ours[:, a] - ours[:, b], theirs[:, a] - theirs[:, b])[1] > 1e-3


def test_measures_of_dependence_are_matrices():
    vine, whole = cases.twins("student", 3)
    np.testing.assert_allclose(vine.tau, whole.tau, atol=3e-3)
    np.testing.assert_allclose(vine.spearman_rho, whole.spearman_rho, atol=1e-3)
    lower, upper = cases.twins("clayton", 3)[0].tail_dependence
    np.testing.assert_allclose(lower[np.triu_indices(3, 1)], 2**-0.5, atol=3e-3)
    np.testing.assert_allclose(upper, np.eye(3), atol=3e-3)


def test_draws_probabilities_and_holes_agree_with_the_discrete_likelihood():
    pairs = [copulas.Gaussian(0.8), copulas.Clayton(3), copulas.Gumbel(1.5)]
    vine = Vine([(0, 1, (), pairs[0]), (1, 2, (), pairs[1]), (0, 2, (1,), pairs[2])])
    joint = JointDistribution(vine, cases.known_margins(3, {0: 3, 1: 2, 2: 3}))
    cells = np.indices((3, 2, 3)).reshape(3, -1).T
    table = np.exp(joint.logpdf(cells)).reshape(3, 2, 3)
    assert table.sum() == pytest.approx(1)
    assert joint.cdf([1, 0, 1]) == pytest.approx(table[:2, :1, :2].sum())
    assert joint.cdf([0, np.nan, 1]) == pytest.approx(table[:1, :, :2].sum())
    assert np.exp(joint.logpdf([2, np.nan, 0])) == pytest.approx(table[2, :, 0].sum())
    found = joint.conditional_cdf(1, 0, given={0: 1, 2: 2})
    assert found == pytest.approx(table[1, 0, 2] / table[1, :, 2].sum())
    for given, kept in ({}, np.ones(18)), ({0: 1, 2: 2}, (cells[:, [0, 2]] == [1, 2]).all(axis=1)):
        draws = np.asarray(joint.sample(4000, 0, given=given)).astype(int)
        counts = np.bincount(np.ravel_multi_index(draws.T, table.shape), minlength=18)[kept > 0]
        expected = table.ravel()[kept > 0]
        assert stats.chisquare(counts, 4000 * expected / expected.sum())[1] > 1e-3


def test_a_rare_level_and_a_far_count_are_summed_over():
    vine = Vine([(0, 1, (), copulas.Gaussian(0.7)), (1, 2, (), copulas.Clayton(2))])
    rare, normal = margins.Ordinal([0, 1, 2], [0.5003, 0.001, 0.4987]), margins.Normal(0, 1)
    joint = JointDistribution(vine, [normal, rare, normal])
    assert joint.pdf([0, np.nan, 0]) == pytest.approx(
        joint.pdf([[0, k, 0] for k in range(3)]).sum()
    )
    # At the median, each neighbour lies above its own with the chance 1 - h.
    above = np.prod([1 - edge[3].hfunc1([0.5008, 0.5]) for edge in vine.edges])
    assert joint.probability([0, 0.5, 0], [9, 1.5, 9]) == pytest.approx(0.001 * above, rel=1e-4)
    joint = JointDistribution(vine, [normal, margins.Poisson(3), normal])
    assert joint.sf([0, 25, 0]) / stats.poisson(3).sf(25) == pytest.approx(1 - 0.5**3, rel=1e-4)


def test_an_interval_that_is_no_atom_is_integrated_over():
    given = {0: pd.Interval(0, 1.0), 2: -1.0}
    ours, theirs = (
        joint.conditional_quantile(3, [0.1, 0.9], given=given)
        for joint in normal_twins("clayton", 4, 3)
    )
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_faces_holes_and_empty_tables():
    vine = cases.random_vine(3, 0)
    rows = [[0, 0.5, 0.5], [0.5, 1, np.nan], [0, np.nan, np.nan], [np.nan] * 3]
    np.testing.assert_array_equal(vine.logpdf(rows), [-np.inf, -np.inf, 0, 0])
    np.testing.assert_array_equal(vine.cdf([[0, 0.5, 0.5], [1, 1, 0.25]]), [0, 0.25])
    assert vine.logpdf(np.empty((0, 3))).shape == (0,) and vine.sample(0).shape == (0, 3)


def test_a_large_error_and_too_many_hidden_columns_are_told(monkeypatch):
    vine, row = cases.twins("clayton", 5, 1)[0], [np.nan, 0.2, np.nan, 0.4, np.nan]
    monkeypatch.setattr(_integral, "LARGE_ERROR", 1e-9)
    with pytest.warns(CopulaWarning, match="estimated error"):
        vine.logpdf(row)
    path = Vine([(j, j + 1, (), copulas.Gaussian(0.5)) for j in range(49)])
    with pytest.raises(ValueError, match="over 48 columns"):
        path.logpdf([0.5, *[np.nan] * 48, 0.5])
