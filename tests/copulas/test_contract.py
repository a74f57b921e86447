"""What every copula promises: each registered family and rotation, and two written by a user."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

from skcopula._families._observations import Observations
from skcopula.copulas import Uniforms
from skcopula.copulas._registry import REGISTRY, as_copula
from tests.copulas.minimal import Lopsided, PlainClayton
from tests.reference_cases import read_reference


def member(family, tau):
    """The copula with a tau of this size, and of the sign that its rotation allows."""
    if not family.parameters:
        return family
    arguments = family.get_params() | ({"df": 4.5} if "df" in family.get_params() else {})
    if "psi1" in arguments:  # An asymmetric member.
        arguments |= {"psi1": (3 + abs(tau)) / 4, "psi2": (1 + abs(tau)) / 2}
    return type(family).from_tau(family._sign * tau, **arguments)


def unfitted(copula):
    return clone(copula).set_params(**dict.fromkeys(copula._given()))


def over(argument, cases):
    return pytest.mark.parametrize(argument, cases.values(), ids=cases)


def distinct(cases):
    """Rotations are shared code, so the costly tests take all four of three families only."""
    return {
        name: copula
        for name, copula in cases.items()
        if getattr(copula, "rotation", 0) < 180 or copula.name in ("clayton", "gumbel", "tawn")
    }


FAMILIES = {
    name: family
    for name in REGISTRY.names
    if not (family := as_copula(name))._is_dynamic and name != "vine"  # Those have their own tests.
}
PARAMETRIC = {name: family for name, family in FAMILIES.items() if family.parameters}
BUILT_IN = {name: member(family, 0.4) for name, family in FAMILIES.items()} | {
    f"negative {name}": member(family, -0.4)
    for name, family in PARAMETRIC.items()
    if not hasattr(family, "rotation")
}
PAIRS = distinct(BUILT_IN) | {"plain": PlainClayton(1.5), "lopsided": Lopsided(0.8)}


def widened(copula):
    """The same dependence between three columns, for a family that has it."""
    if "structure" in copula.get_params():
        corr = np.sin(np.pi / 2 * np.asarray(copula.tau).ravel()[np.size(copula.tau) // 3])
        return clone(copula).set_params(
            corr=np.array([[1, corr, 0.2], [corr, 1, 0.4], [0.2, 0.4, 1]])
        )
    return copula


ANY_DIM = {name: (copula, 2) for name, copula in PAIRS.items()} | {
    f"{name} of 3": (widened(BUILT_IN[name]), 3)
    for name, family in FAMILIES.items()
    if family.max_dim is None and family._sign > 0
}


def legendre(lower, upper, order):
    """Nodes and weights of the product rule on a box."""
    nodes, weights = special.roots_sh_legendre(order)
    index = np.array(list(itertools.product(range(order), repeat=len(lower))))
    sides = np.subtract(upper, lower)
    return lower + sides * nodes[index], weights[index].prod(axis=1) * sides.prod()


@over("copula", PAIRS)
def test_density_integrates_to_one_and_gives_the_rank_correlations(copula):
    z = np.arange(-6.3, 6.31, 0.14)
    grid = np.array(list(itertools.product(z, z)))
    U = special.ndtr(grid)
    mass = copula.pdf(U) * stats.norm.pdf(grid).prod(axis=1) * 0.14**2
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    assert copula.spearman_rho == pytest.approx(12 * mass @ U.prod(axis=1) - 3, abs=1e-5)
    assert copula.tau == pytest.approx(4 * mass @ copula.cdf(U) - 1, abs=1e-5)


@over(("copula", "dim"), ANY_DIM)
def test_density_is_the_derivative_of_the_cdf(copula, dim):
    for lower in np.random.default_rng(0).uniform(0.1, 0.7, (2, dim)):
        upper = lower + 0.2
        nodes, weights = legendre(lower, upper, 10)
        mass = weights @ copula.pdf(nodes)
        is_low = np.array(list(itertools.product([False, True], repeat=dim)))
        corners, signs = np.where(is_low, lower, upper), (-1) ** is_low.sum(axis=1)
        close = pytest.approx(mass, abs=1e-8 if dim == 2 else 1e-5)
        assert signs @ copula.cdf(corners) == close
        assert signs @ copula.sf(corners) * (-1) ** dim == close
        assert copula.probability(lower, upper) == close


@over(("copula", "dim"), ANY_DIM)
def test_samples_follow_the_cdf(copula, dim):
    n = 40_000
    U = copula.sample(n, dim, random_state=1)
    points = np.array(list(itertools.product([0.05, 0.5, 0.95, 1], repeat=dim)))
    exact = copula.cdf(points)
    counts = np.array([(point >= U).all(axis=1).sum() for point in points])
    assert np.all(stats.binom.cdf(counts, n, exact) > 1e-6)
    assert np.all(stats.binom.sf(counts - 1, n, exact) > 1e-6)
    assert_array_equal(copula.sample(5, dim, random_state=3), copula.sample(5, dim, random_state=3))


@over(("copula", "dim"), ANY_DIM)
def test_faces_and_missing_values_are_exact(copula, dim):
    for j in range(dim):
        is_j = np.arange(dim) == j
        for rest in (1, np.nan):
            assert copula.cdf(np.where(is_j, 0.3, rest)) == 0.3
            assert copula.sf(np.where(is_j, 0.3, 1 - rest)) == 1 - 0.3
        assert copula.cdf(np.where(is_j, 0, 0.3)) == copula.sf(np.where(is_j, 1, 0.3)) == 0
        assert copula.logpdf(np.where(is_j, 0.3, np.nan)) == 0
        assert copula.logpdf(np.where(is_j, 1, 0.3)) == -np.inf
    assert copula.cdf(np.ones(dim)) == copula.sf(np.zeros(dim)) == 1
    assert copula.probability(np.full(dim, 0.6), np.full(dim, 0.4)) == 0
    assert copula.logpdf(np.empty((0, dim))).shape == copula.cdf(np.empty((0, dim))).shape == (0,)


@over(("copula", "dim"), {name: case for name, case in ANY_DIM.items() if case[1] == 3})
def test_a_missing_value_is_integrated_out(copula, dim):
    z = np.arange(-7, 7.01, 0.1)
    line = np.column_stack([np.full_like(z, 0.3), special.ndtr(z), np.full_like(z, 0.6)])
    integral = 0.1 * copula.pdf(line) @ stats.norm.pdf(z)
    assert copula.pdf([0.3, np.nan, 0.6]) == pytest.approx(integral, rel=1e-7)


def central(function, x, step):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@over(("copula", "dim"), ANY_DIM)
@pytest.mark.parametrize("is_plain", [True, False], ids=["complete", "missing and weighted"])
@np.errstate(all="ignore")
def test_likelihood_derivatives_match_differences(copula, dim, is_plain):
    rng, n = np.random.default_rng(2), 40
    u = copula.sample(n, dim, random_state=rng)
    observed = None if is_plain else rng.random((dim, n)) > 0.15
    weights = None if is_plain else rng.uniform(0.5, 2, n)
    w, seen = (np.ones(n), np.ones((dim, n), bool)) if is_plain else (weights, observed)
    logit = np.where(seen, special.logit(u.T), 0)
    likelihood = unfitted(copula)._likelihood(Uniforms.from_logit(logit), observed, weights)
    t = np.clip(likelihood.start(), likelihood.region.lower + 0.05, likelihood.region.upper - 0.05)
    terms, close = likelihood.terms(t), {"rtol": 2e-5, "atol": 2e-5}

    rows = likelihood.fitted(t).logpdf(np.where(seen.T, u, np.nan))
    assert_allclose(likelihood.log_density(t), rows, atol=1e-9)
    assert_allclose(likelihood.dlogc_dlogit(t), terms.dlogc_dlogit, atol=1e-9)
    assert terms.value == pytest.approx(w @ rows)
    if len(t):
        for summed, held in zip(
            likelihood.objective(t), (terms.value, terms.gradient, terms.hessian)
        ):
            assert_allclose(summed, held, rtol=1e-7, atol=1e-7)
        scores = central(likelihood.log_density, t, 1e-5)
        assert_allclose(terms.scores(slice(0, n)), scores, **close)
        assert_allclose(terms.gradient, scores @ w, **close)
        assert_allclose(
            terms.hessian, central(lambda x: likelihood.objective(x)[1], t, 1e-4), **close
        )

    jacobian = rng.normal(size=(2, n))
    for j in range(dim):
        step = 1e-4 * seen * (np.arange(dim) == j)[:, None]
        up, down = (
            likelihood.rebind(Observations(Uniforms.from_logit(logit + h), observed))
            for h in (step, -step)
        )
        second = (up.dlogc_dlogit(t) - down.dlogc_dlogit(t)) / 2e-4
        assert_allclose(likelihood.logit_hessian(t, j), second, **close)
        assert_allclose(
            terms.dlogc_dlogit[j], (up.log_density(t) - down.log_density(t)) / 2e-4, **close
        )
        mixed = (up.terms(t).scores(slice(0, n)) - down.terms(t).scores(slice(0, n))) / 2e-4
        assert_allclose(terms.mixed(j), mixed, **close)
        assert_allclose(terms.cross(j, jacobian), mixed * w @ jacobian.T, **close)


@over("family", distinct(PARAMETRIC) | {"plain": PlainClayton()})
@np.errstate(all="ignore")
def test_values_may_differ_from_row_to_row(family):
    members = [member(family, tau) for tau in (0.1, 0.5, 0.9)]
    columns = np.array([copula._values() for copula in members]).T
    varying = family._with(dict(zip(family._given(), columns)))
    u = np.array([[0.2, 0.7], [0.6, 0.5], [0.9, 0.85]])
    for method in ("logpdf", "cdf", "sf", "rosenblatt", "inverse_rosenblatt", "hfunc2", "hinv2"):
        each = [getattr(copula, method)(point) for copula, point in zip(members, u)]
        assert_allclose(getattr(varying, method)(u), each, rtol=1e-7)
    for name in ("tau", "spearman_rho", "tail_dependence"):
        each = np.array([getattr(copula, name) for copula in members]).T
        assert_allclose(
            np.broadcast_arrays(*getattr(varying, name), u[:, 0])[:-1]
            if each.ndim == 2
            else getattr(varying, name),
            each,
            atol=1e-9,
        )

    likelihood = family._row_likelihood(Uniforms(u.T.copy()), None, None)
    together = likelihood.row_terms(list(columns))
    for row, values in enumerate(columns.T):
        for ours, alone in zip(together, likelihood.row_terms(list(values))):
            assert_allclose(ours[..., row], alone[..., row], rtol=1e-4, atol=1e-5)

    repeated = family._with(dict(zip(family._given(), np.tile(columns, 3000))))
    drawn = repeated._rotated_draw(9000, 2, np.random.default_rng(3)).u
    for row, copula in enumerate(members):
        assert stats.kendalltau(*drawn[:, row::3])[0] == pytest.approx(copula.tau, abs=0.05)


@over(("copula", "dim"), ANY_DIM)
def test_rosenblatt_is_the_conditional_cdf_and_has_an_inverse(copula, dim):
    W = np.random.default_rng(4).random((12, dim))
    W[0], W[1], W[2, -1] = 1e-6, 1 - 1e-6, 1e-12
    U = copula.inverse_rosenblatt(W)
    assert_allclose(copula.rosenblatt(U), W, rtol=1e-7)

    nodes, weights = special.roots_sh_legendre(40)
    line = np.tile(np.linspace(0.35, 0.6, dim), (40, 1))
    ends = line[:2].copy()
    line[:, -1], ends[:, -1] = 0.2 + 0.6 * nodes, (0.2, 0.8)
    mass = 0.6 * weights @ copula.pdf(line) / copula.pdf([*line[0, :-1], np.nan])
    assert np.diff(copula.rosenblatt(ends)[:, -1]) == pytest.approx(mass, abs=1e-8)

    for k in range(1, dim):
        rest = copula._rotated_inverse_rosenblatt(Uniforms(W.T[k:]), Uniforms(U.T[:k]))
        assert_allclose(rest.u, U.T[k:], rtol=1e-7)


@over(("copula", "dim"), ANY_DIM)
def test_columns_can_be_reordered(copula, dim):
    U, order = copula.sample(4, dim, random_state=5), [*range(1, dim), 0]
    moved = copula._select(order)
    assert_allclose(moved.logpdf(U[:, order]), copula.logpdf(U), atol=1e-10)
    assert_allclose(moved.cdf(U[:, order]), copula.cdf(U), atol=1e-10 if dim == 2 else 1e-5)


def test_an_asymmetric_family_of_a_user_can_be_swapped():
    copula, U = Lopsided(0.8), np.random.default_rng(0).random((5, 2))
    swapped = copula._select([1, 0])
    for own, other in (
        ("hfunc1", "hfunc2"),
        ("hfunc2", "hfunc1"),
        ("hinv1", "hinv2"),
        ("hinv2", "hinv1"),
    ):
        assert_allclose(getattr(swapped, own)(U), getattr(copula, other)(U[:, ::-1]))
    assert_array_equal(swapped.sample(5, 2, 0), copula.sample(5, 2, 0)[:, ::-1])
    assert swapped._with({"theta": 0.3})._select([1, 0]) == Lopsided(0.3)
    with np.errstate(all="ignore"):
        ours, expected = (
            swapped._hfunc1_terms(Uniforms(U.T), 0.8),
            copula._hfunc2_terms(Uniforms(U.T[::-1]), 0.8),
        )
    assert_allclose(ours.dlogit, expected.dlogit[::-1])


@pytest.mark.parametrize(
    ("name", "simpler"),
    [
        ("bb1", ["gumbel", "clayton"]),
        ("bb6", ["gumbel", "joe"]),
        ("bb7", ["clayton", "joe"]),
        ("bb8", ["independence", "frank"]),
    ],
)
def test_a_boundary_names_the_family_that_is_left(name, simpler):
    for parameter, left in zip(("theta", "delta"), simpler):
        assert left in as_copula(name)._advice(parameter, "lower", 2)
    assert "perfectly dependent" in as_copula(name)._advice("theta", "upper", 2)


@over("copula", BUILT_IN)
def test_tail_dependence_is_the_limit_in_the_corners(copula):
    side = 1e-100
    near, corner = Uniforms(np.full((2, 1), side)), Uniforms(np.zeros((2, 1)))
    masses = (
        copula._rotated_probability(corner, near)[0],
        copula._rotated_probability(near.flip(), corner.flip())[0],
    )
    assert_allclose(np.array(masses) / side, copula.tail_dependence, atol=1e-6)


@over("copula", BUILT_IN)
def test_values_match_pyvinecopulib(copula):
    pv = pytest.importorskip("pyvinecopulib")
    family = getattr(pv.BicopFamily, "indep" if not copula.parameters else copula.name, None)
    if family is None:
        pytest.skip("pyvinecopulib does not have this family")
    values = np.array(copula._values()).reshape(-1, 1) if copula.parameters else np.empty((0, 0))
    peer = pv.Bicop(family=family, rotation=getattr(copula, "rotation", 0), parameters=values)
    U = np.random.default_rng(6).uniform(0.02, 0.98, (30, 2))
    assert_allclose(copula.pdf(U), peer.pdf(U), rtol=1e-8)
    for name, error in {"hfunc1": 1e-9, "hfunc2": 1e-9, "hinv1": 1e-7, "hinv2": 1e-7}.items():
        assert_allclose(getattr(copula, name)(U), getattr(peer, name)(U), atol=error)
    assert_allclose(copula._select([1, 0]).rosenblatt(U[:, ::-1])[:, 1], peer.hfunc2(U), atol=1e-9)
    assert_allclose(copula.inverse_rosenblatt(U)[:, 1], peer.hinv1(U), atol=1e-7)
    assert copula.tau == pytest.approx(peer.tau, abs=1e-6)
    if "df" not in copula.get_params():  # The peer interpolates between whole degrees of freedom.
        assert_allclose(copula.cdf(U), peer.cdf(U), atol=1e-9)


@over("family", PARAMETRIC)
def test_from_tau_is_solved_or_names_the_rotation(family):
    for tau in (0, 1e-6, 0.3, 0.97, 0.999, -0.97, -0.999):
        if tau < 0 and hasattr(family, "rotation"):
            with pytest.raises(
                ValueError, match="rotation=90" if family._sign > 0 else "rotation=0"
            ):
                member(family, tau)
        else:
            assert member(family, tau).tau == pytest.approx(family._sign * tau, abs=1e-9)


@over("family", distinct(PARAMETRIC) | {"plain": PlainClayton()})
def test_a_fit_recovers_tau(family):
    for tau, error in ((0.3, 0.07), (0.9, 0.012)):
        U = Uniforms(member(family, tau).sample(1000, random_state=7).T.copy())
        with np.errstate(all="ignore"):
            likelihood = family._likelihood(U, None, None)
            optimum = likelihood.maximize()
        assert optimum.converged
        assert not optimum.regularised
        assert likelihood.fitted(optimum.x).tau == pytest.approx(family._sign * tau, abs=error)


@over("family", distinct(PARAMETRIC))
@np.errstate(all="ignore")
def test_identical_columns_end_regularised_and_finite(family):
    u = np.arange(1, 51) / 51
    likelihood = family._likelihood(Uniforms(np.array([u, u[:: int(family._sign)]])), None, None)
    optimum = likelihood.maximize()
    assert optimum.regularised
    assert np.isfinite([optimum.value, *optimum.x]).all()
    assert abs(likelihood.fitted(optimum.x).tau) > 0.95


UNIT = st.one_of(
    st.floats(0, 1),
    st.floats(0, 323).map(lambda x: 10**-x),
    st.floats(0, 16).map(lambda x: 1 - 10**-x),
)
STRENGTHS = {
    name: [member(family, tau) for tau in (0, 1e-9, 0.5, 0.999)]
    for name, family in FAMILIES.items()
    if getattr(family, "rotation", 0) in (0, 90)
}


@over("members", STRENGTHS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(values=st.lists(UNIT, min_size=10, max_size=10, unique=True))
def test_no_point_of_the_square_gives_nan(members, values):
    U = np.array(list(itertools.product([0, 1e-300, 1 - 2**-53, 1, *values], repeat=2)))
    for copula in members:
        inner = ((U > 0) & (U < 1)).all(axis=1)
        assert_array_equal(np.isfinite(copula.logpdf(U)), inner)
        for mass, sides in ((copula.cdf(U), U), (copula.sf(U), 1 - U)):
            assert np.all(
                (mass >= np.maximum(sides.sum(axis=1) - 1 - 3e-16, 0)) & (mass <= sides.min(axis=1))
            )
        for move in (copula.rosenblatt, copula.inverse_rosenblatt, copula.hfunc2, copula.hinv2):
            assert np.all(np.abs(move(U) - 0.5) <= 0.5)


@over("family", distinct(PARAMETRIC))
@np.errstate(all="ignore")
def test_a_value_forty_standard_deviations_out_can_be_fitted(family):
    z = special.ndtri(member(family, 0.4).sample(200, random_state=8).T)
    z[:, :4] = [[40, -40, 0.5, 1], [0.5, 1, 40, -40]]
    likelihood = family._likelihood(Uniforms(normal=z), None, None)
    optimum = likelihood.maximize()
    terms = likelihood.terms(optimum.x)
    assert optimum.converged
    for part in (terms.value, terms.hessian, terms.dlogc_dlogit, terms.mixed(0), terms.mixed(1)):
        assert np.isfinite(part).all()


@over("copula", BUILT_IN | PAIRS)
def test_a_copula_clones_and_pickles(copula):
    assert pickle.loads(pickle.dumps(copula)) == clone(copula) == copula


def test_log_densities_far_in_the_tails():
    wrong = []
    for case in read_reference("tails.json"):
        family = as_copula(case["copula"])
        arguments = {next(iter(family.get_params())): case["parameter"]}
        if "structure" in family.get_params():
            arguments["structure"] = "exchangeable"
        value = family.set_params(**arguments).logpdf(case["u"])
        if not abs(value - case["logpdf"]) <= 1e-10 * max(1, abs(case["logpdf"])):
            wrong.append((family, case["u"][:3], len(case["u"]), value, case["logpdf"]))
    assert not wrong
