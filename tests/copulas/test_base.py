"""The public interface of copulas: awkward input, strings, and the general defaults."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from skcopula import copulas
from skcopula.copulas import BB1, BB7, Copula, Independence, Parameter, Plackett, Uniforms
from skcopula.copulas._registry import REGISTRY, as_copula
from tests.copulas.minimal import Lopsided, PlainClayton


class WideClayton(Copula):
    parameters = (Parameter("theta", 0),)
    max_dim = None
    _is_exchangeable = True

    def __init__(self, theta=None):
        self.theta = theta

    def _cdf(self, U, theta):
        return (1 + np.expm1(-theta * U.log_u).sum(axis=0)) ** (-1 / theta)

    def _log_density(self, U, theta):
        d = U.shape[0]
        constant = sum(np.log1p(k * theta) for k in range(d))
        power = (1 + d * theta) * np.log(self._cdf(U, theta))
        return constant + power - (1 + theta) * U.log_u.sum(axis=0)

    def _draw(self, n, dim, rng, theta):
        ratios = rng.exponential(size=(dim, n)) / rng.gamma(1 / theta, size=n)
        return Uniforms((1 + ratios) ** (-1 / theta))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BB1(1, 2).cdf([[0.5, 0.5], [0.2, 1.5]]), "1.5, in row 1 of column 1"),
        (lambda: BB1(1, 2).pdf(pd.DataFrame({"a": [0.5], "b": [-np.inf]})), "column 'b'"),
        (lambda: BB1(1, 2).pdf([0.5, 0.5, 0.5]), "at most 2 columns; got 3"),
        (lambda: BB1(1, 2).pdf([[0.5], [0.5]]), r"got shape \(2, 1\)"),
        (lambda: BB1(1, 2).pdf(0.5), "must have shape"),
        (lambda: BB1(1, 2).pdf(["a", "b"]), "table of numbers"),
        (lambda: BB1(1, 2).probability([0, 0], [1, 1, 1]), "same columns"),
        (lambda: BB1(1).cdf([1, 1]), "no value for delta"),
        (lambda: BB1(1).tau, "no value for delta"),
        (lambda: BB1(1, 2).sample(2.5), "integer n >= 0"),
        (lambda: BB1(1, 2).sample(5, dim=1), "integer dim >= 2"),
        (lambda: BB1(-0.5), "theta >= 0.*rotation=90"),
        (lambda: BB1(1, 0.5), "delta >= 1"),
        (lambda: BB7(rotation=45), "0, 90, 180 or 270; got 45"),
        (lambda: BB7(1, 1).set_params(rotation="90").tau, "0, 90, 180 or 270"),
        (lambda: Plackett(0), "theta > 0"),
        (lambda: Plackett(np.nan), "theta > 0"),
        (lambda: Plackett.from_tau(1), "-1 < tau < 1"),
        (lambda: Plackett.from_tau(0.5, theta=2), "no value left"),
        (lambda: Independence.from_tau(0.5), "tau 0 only"),
        (lambda: Lopsided.from_tau(0.5), r"tau from -0\.1111 to 0\.1111"),
        (lambda: as_copula("placket"), "Did you mean 'plackett'"),
        (lambda: as_copula(stats.norm), "must be a string"),
        (lambda: WideClayton(1.0).sf(np.full(40, 0.5)), "40 two-sided columns.*limit is 16"),
    ],
)
def test_bad_input_is_refused_with_the_rule(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_any_table_of_numbers_serves_and_is_left_unchanged():
    copula, U = BB7(2, 1, rotation=90), np.asfortranarray([[0.25, 0.5], [np.nan, 0.75]])
    U.flags.writeable = False
    masked = np.ma.array(np.nan_to_num(U, nan=7), mask=np.isnan(U))
    for method in (copula.logpdf, copula.cdf, copula.sf, copula.rosenblatt):
        for table in (U.tolist(), U.astype("f4"), pd.DataFrame(U, dtype="Float64"), masked):
            assert_array_equal(method(table), method(U))
    assert type(copula.pdf(U[0])) is type(copula.cdf(U[0])) is type(copula.tau) is float


def test_corners_broadcast_and_may_be_left_out():
    copula, U = Plackett(4), np.array([[0.2, 0.7], [0.9, 0.6]])
    assert_array_equal(copula.probability(upper=U), copula.cdf(U))
    assert_array_equal(copula.probability(U), copula.sf(U))
    assert_allclose(
        copula.probability([0.1, None], U), copula.cdf(U) - copula.cdf([[0.1, 0.7], [0.1, 0.6]])
    )


def test_strings_classes_and_instances_name_a_copula():
    assert as_copula("Survival_Clayton") == as_copula("clayton180") == copulas.Clayton(rotation=180)
    assert as_copula("BB1_90") == BB1(rotation=90)
    assert as_copula("t") == as_copula(copulas.Student) == copulas.Student()
    assert as_copula("normal") == copulas.Gaussian()
    assert [as_copula(name)._title for name in REGISTRY.names] == REGISTRY.names
    assert {family.__name__ for family in REGISTRY.classes} < set(copulas.__all__)


def test_rotation_moves_the_tails():
    lower, upper = BB1(1, 3).tail_dependence
    assert BB1(1, 3, rotation=180).tail_dependence == (upper, lower)
    assert (
        BB1(1, 3, rotation=90).tail_dependence == BB1(1, 3, rotation=270).tail_dependence == (0, 0)
    )


@pytest.mark.parametrize("theta", [0.5, 2, 198])
def test_default_tau_and_tail_dependence_match_closed_forms(theta):
    copula = PlainClayton(theta)
    assert copula.tau == pytest.approx(theta / (theta + 2), abs=1e-8)
    assert_allclose(copula.tail_dependence, [2 ** (-1 / theta), 0], atol=1e-3)
    assert PlainClayton.from_tau(theta / (theta + 2)).theta == pytest.approx(theta, rel=1e-5)


@pytest.mark.parametrize("delta", [1.2, 5, 100])
def test_default_spearman_rho_matches_the_pickands_integral_of_gumbel(delta):
    def integrand(t):
        return (1 + (1 - t) * (1 + (t / (1 - t)) ** delta) ** (1 / delta)) ** -2

    integral = integrate.quad(integrand, 0, 0.5, points=[0.5 - 0.5 / delta], epsabs=1e-12)[0]
    assert BB1(0, delta).spearman_rho == pytest.approx(24 * integral - 3, abs=1e-8)


def test_default_rosenblatt_in_three_dimensions_matches_the_closed_form():
    U, theta = np.array([[0.3, 0.6, 0.2], [0.9, 0.8, 0.95], [1e-8, 2e-8, 1e-8]]), 2.0
    sums = 1 + np.cumsum(U**-theta - 1, axis=1)
    exact = np.column_stack(
        [U[:, 0], (sums[:, :-1] / sums[:, 1:]) ** (1 / theta + np.arange(1, 3))]
    )
    assert_allclose(WideClayton(theta).rosenblatt(U), exact, rtol=1e-7)
    assert_allclose(WideClayton(theta).inverse_rosenblatt(exact), U, rtol=1e-7)


def test_independence_is_exact_in_many_dimensions():
    assert Independence().sf(np.full(100, 0.5)) == 0.5**100


@pytest.mark.parametrize(
    ("name", "theta"), [("gumbel", 1), ("joe", 1), ("clayton", 0), ("frank", 0)]
)
def test_the_independence_end_is_the_independence_copula(name, theta):
    copula = as_copula(name).set_params(theta=theta)
    U = copula.sample(2000, dim=3, random_state=0)
    assert_allclose(copula.pdf(U), 1, rtol=1e-12)
    assert_allclose(copula.cdf(U), U.prod(axis=1), rtol=1e-12)
    assert stats.kstest(-np.log(U).sum(axis=1), stats.gamma(3).cdf).pvalue > 1e-3


def test_densities_that_other_libraries_lose():
    assert copulas.Gumbel(20).pdf([0.7, 0.7, 0.7]) == pytest.approx(469.150924, abs=1e-6)
    # At u = 1 - 3e-5 and v = 4e-65, Frank's density is theta exp(-theta u) / (1 - exp(-theta)).
    u, v = special.ndtr([4, -17])
    assert copulas.Frank(-2.5).pdf([u, v]) == pytest.approx(2.5 * np.exp(2.5 * u) / np.expm1(2.5))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("joe", {"theta": 20}),
        ("gumbel", {"theta": 100}),
        ("clayton", {"theta": 100}),
        ("frank", {"theta": 300}),
        ("plackett", {"theta": 1e6}),
        ("bb1", {"theta": 10, "delta": 20}),
        ("bb7", {"theta": 100, "delta": 100}),
    ],
)
def test_strong_dependence_samples_uniform_margins_and_is_recovered(name, values):
    U = as_copula(name).set_params(**values).sample(5000, random_state=0)
    assert U.min() > 0
    assert U.max() < 1
    assert min(stats.kstest(column, "uniform").pvalue for column in U.T) > 1e-3
    with np.errstate(all="ignore"):
        likelihood = as_copula(name)._likelihood(Uniforms(U.T.copy()), None, None)
        fitted = likelihood.natural(likelihood.maximize().x)
    assert_allclose(fitted, list(values.values()), rtol=0.25)


def test_values_outside_the_range_name_the_rule():
    with pytest.raises(ValueError, match=r"theta >= 0.*rotation"):
        copulas.Clayton(theta=-0.5)
    with pytest.raises(ValueError, match="positive definite"):
        copulas.Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ValueError, match="two columns"):
        copulas.Gumbel(2, rotation=90).sample(5, dim=3)


@pytest.mark.parametrize(("name", "cure"), [("clayton", "clayton90"), ("joe270", "joe180")])
def test_dependence_of_the_wrong_sign_ends_at_independence_and_names_the_rotation(name, cure):
    family = as_copula(name)
    U = Plackett.from_tau(-0.5 * family._sign).sample(300, random_state=0)
    with np.errstate(all="ignore"):
        likelihood = family._likelihood(Uniforms(U.T.copy()), None, None)
        optimum = likelihood.maximize()
    assert likelihood.fitted(optimum.x).tau == pytest.approx(0, abs=1e-12)
    assert cure in likelihood.advice(optimum.x, 0)
