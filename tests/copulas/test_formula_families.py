"""BB6, BB8 and the extreme-value copulas against their textbook CDFs, differentiated by mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skcopula import JointDistribution, TwoStageCopula
from skcopula._families._observations import Observations
from skcopula.copulas import BB6, BB8, Frank, Galambos, Gumbel, HuslerReiss, Joe, Tawn, Uniforms
from skcopula.copulas._pair import Pair
from skcopula.exceptions import BoundaryWarning
from skcopula.margins import Uniform


def bb6(u, v, theta, delta):
    x, y = (-mp.log(1 - (1 - w) ** theta) for w in (u, v))
    return 1 - (1 - mp.exp(-((x**delta + y**delta) ** (1 / delta)))) ** (1 / theta)


def bb8(u, v, theta, delta):
    a, b, eta = (1 - (1 - delta * w) ** theta for w in (u, v, 1))
    return (1 - (1 - a * b / eta) ** (1 / theta)) / delta


def tawn(u, v, psi1, psi2, theta):
    x, y = -mp.log(u), -mp.log(v)
    logistic = ((psi1 * x) ** theta + (psi2 * y) ** theta) ** (1 / theta)
    return mp.exp(-(1 - psi1) * x - (1 - psi2) * y - logistic)


def galambos(u, v, theta):
    return u * v * mp.exp(((-mp.log(u)) ** -theta + (-mp.log(v)) ** -theta) ** (-1 / theta))


def husler_reiss(u, v, theta):
    x, y = -mp.log(u), -mp.log(v)
    half = theta / 2 * mp.log(x / y)
    return mp.exp(-x * mp.ncdf(1 / theta + half) - y * mp.ncdf(1 / theta - half))


CASES = [
    (BB6(1.5, 2), bb6),
    (BB6(1, 1.001), bb6),
    (BB8(3, 0.7), bb8),
    (BB8(1.2, 1), bb8),
    (BB8(900, 0.01), bb8),
    (Tawn(0.3, 0.8, 2.5), tawn),
    (Tawn(1, 0.05, 1.0001), tawn),
    (Galambos(0.3), galambos),
    (Galambos(2), galambos),
    (HuslerReiss(0.3), husler_reiss),
]
each_case = pytest.mark.parametrize(("copula", "cdf"), CASES, ids=[repr(c) for c, _ in CASES])


def exact(cdf, logits, values):
    """log c, the logits of both h-functions, and the four quadrants' probabilities."""
    u, v = (1 / (1 + mp.exp(-mp.mpf(x))) for x in logits)
    h, k = (mp.mpf(10) ** -60 * min(w, 1 - w) for w in (u, v))
    (a, b), (c, d) = ([cdf(u + i * h, v + j * k, *values) for j in (-1, 1)] for i in (-1, 1))
    first, second, C = (c + d - a - b) / (4 * h), (b + d - a - c) / (4 * k), cdf(u, v, *values)
    logs = [mp.log((d - b - c + a) / (4 * h * k)), *(mp.log(p / (1 - p)) for p in (first, second))]
    return [float(x) for x in (*logs, C, u - C, v - C, 1 - u - v + C)]


@each_case
def test_values_far_in_the_tails(copula, cdf):
    logits = np.array(list(itertools.product([-200, -9, 0.4, 12, 100], [-190, -1, 11, 104]))).T
    with mp.workdps(480):
        expected = np.array([exact(cdf, x, [*map(mp.mpf, copula._values())]) for x in logits.T]).T
    U = Uniforms.from_logit(logits.astype(float))
    logs = [copula._rotated_log_density(U), *(copula._rotated_hfunc(j, U).logit for j in (0, 1))]
    assert_allclose(logs, expected[:3], rtol=1e-9, atol=1e-9)
    for above, probability in zip(itertools.product([False, True], repeat=2), expected[3:]):
        sides = np.array(above)[:, None]
        corners = np.where(sides, logits, -np.inf), np.where(sides, np.inf, logits)
        found = copula._rotated_probability(*map(Uniforms.from_logit, corners))
        assert_allclose(found, probability, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize(
    "copula", [*(c for c, _ in CASES), BB6(1, 1), BB8(1, 0.5), Tawn(0.3, 0.8, 1, 90)], ids=repr
)
@pytest.mark.parametrize("given", [0, 1])
def test_the_derivatives_of_the_h_functions(copula, given):
    logits = np.random.default_rng(0).normal(0, 2, (2, 6))
    observations = Observations(Uniforms.from_logit(logits))
    found = Pair(copula, observations).conditional(given, derivatives=True)
    base = found.U.logit
    for j, step in enumerate(1e-7 * np.eye(2)[:, :, None]):
        moved = copula._rotated_hfunc(given, Uniforms.from_logit(logits + step)).logit
        assert_allclose(found.dlogit[0, j], (moved - base) / 1e-7, rtol=1e-4, atol=1e-5)
    for a, (parameter, value) in enumerate(zip(copula.parameters, copula._values())):
        step, link = -1e-8 if value == parameter.upper else 1e-8, parameter.coordinate
        other = copula._with({parameter.name: link.value(link.working(value) + step)})
        moved = other._rotated_hfunc(given, observations.U).logit
        if (parameter.name, value, type(copula)) != ("delta", 1, BB8):  # It is not smooth there.
            assert_allclose(found.gradient[0, a], (moved - base) / step, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_an_asymmetric_tawn_equals_pyvinecopulibs(rotation):
    pv = pytest.importorskip("pyvinecopulib")
    copula, values = Tawn(0.3, 0.8, 2.5, rotation), np.array([[0.3], [0.8], [2.5]])
    peer = pv.Bicop(family=pv.BicopFamily.tawn, rotation=rotation, parameters=values)
    U = np.random.default_rng(1).uniform(0.02, 0.98, (30, 2))
    for name in ("pdf", "cdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        assert_allclose(getattr(copula, name)(U), getattr(peer, name)(U), atol=1e-8, err_msg=name)
    assert copula.tau == pytest.approx(peer.tau, abs=1e-6)
    assert_allclose(copula._select([1, 0]).pdf(U[:, ::-1]), copula.pdf(U))
    joint = JointDistribution(copula, [Uniform()] * 2)
    assert JointDistribution.from_json(joint.to_json()) == joint


@pytest.mark.parametrize(
    ("copula", "simpler"),
    [
        (BB6(1, 2.5), Gumbel(2.5)),
        (BB6(2.5, 1), Joe(2.5)),
        (BB8(2.5, 1), Joe(2.5)),
        (BB8(4e9, 1e-9), Frank(4)),
        (Tawn(1, 1, 2.5), Gumbel(2.5)),
        *((c, Gumbel(1)) for c in (Tawn(0, 0.5, 3), Galambos(0), HuslerReiss(0), BB8(1, 0.4))),
    ],
    ids=repr,
)
def test_a_boundary_is_a_simpler_family(copula, simpler):
    U = special.expit(np.random.default_rng(2).normal(0, 3, (20, 2)))
    for name in ("logpdf", "cdf", "sf", "hfunc1"):
        assert_allclose(getattr(copula, name)(U), getattr(simpler, name)(U), rtol=1e-6, atol=1e-7)
    measures = [(c.tau, c.spearman_rho, *c.tail_dependence) for c in (copula, simpler)]
    assert_allclose(*measures, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "truth", "advice"),
    [
        *(
            (f, Frank(-4), "rotation=90")
            for f in ("bb6", "bb8", "tawn", "galambos", "husler_reiss")
        ),
        ("bb6", Frank(6), "'gumbel'"),
        ("bb8", Gumbel(2, rotation=180), "'frank'"),
    ],
)
def test_a_fit_on_a_boundary_gets_the_right_advice(family, truth, advice):
    with pytest.warns(BoundaryWarning, match=advice):
        model = TwoStageCopula(family, "uniform").fit(truth.sample(500, random_state=3))
    assert model.status_ == "boundary"
    assert (model.copula_.tau == 0) == (truth.tau < 0)


@pytest.mark.parametrize(
    "truth", [BB6(1.8, 1.6), BB8(4, 0.8, 90), Tawn(0.4, 0.9, 3, 270)], ids=repr
)
def test_a_fit_recovers_the_values(truth):
    family = type(truth)(rotation=truth.rotation)
    model = TwoStageCopula(family, "uniform").fit(truth.sample(4000, random_state=4))
    assert model.status_ == "ok"
    assert (abs(model.params_ - np.array(truth._values())) < 3.5 * model.std_errors_).all()
    assert model.penalty_ == pytest.approx(model.n_params_, abs=0.5)


@each_case
@np.errstate(all="ignore")
def test_the_second_derivatives_in_the_logits(copula, cdf):
    logits, values = np.random.default_rng(5).normal(0, 2, (2, 6)), copula._values()
    found = copula._logit_hessian(Uniforms.from_logit(logits), *values)
    for j, step in enumerate(1e-5 * np.eye(2)[:, :, None]):
        up, down = (copula._terms(Uniforms.from_logit(logits + h), *values) for h in (step, -step))
        assert_allclose(found[j], (up.slopes - down.slopes) / 2e-5, rtol=1e-5, atol=1e-7)
