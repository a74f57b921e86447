"""The elliptical likelihoods against SciPy's densities, differences and a general optimiser."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from skcopula._families._observations import Observations
from skcopula.copulas import Gaussian, Student, Uniforms
from skcopula.copulas._elliptical import _matrix_search

P4 = np.array(
    [[1, 0.6, -0.3, 0.2], [0.6, 1, -0.1, 0.4], [-0.3, -0.1, 1, 0.3], [0.2, 0.4, 0.3, 1.0]]
)
FAMILIES = [
    *((Gaussian(structure=s), d) for s in ("unstructured", "exchangeable", "ar1") for d in (2, 4)),
    *((Student(structure=s), d) for s in ("unstructured", "exchangeable", "ar1") for d in (2, 4)),
    (Student(df=3.5), 4),
    (Student(df=3.5, structure="ar1"), 4),
    (Student(corr=P4), 4),
    (Student(corr=0.4), 2),
    (Gaussian(corr=P4), 4),
]


def table(d, n, missing, seed=0, df=4.0):
    rng = np.random.default_rng(seed)
    u = Student(P4[:d, :d], df).sample(n, random_state=rng).T
    observed = rng.random((d, n)) > missing if missing else None
    return (u if observed is None else np.where(observed, u, 0.5)), observed


def scipy_log_density(copula, u, observed):
    corr, df = copula.correlation_matrix(len(u)), getattr(copula, "df", None)
    margin = stats.t(df) if df else stats.norm()
    x, result = margin.ppf(u), np.zeros(u.shape[1])
    observed = np.ones(u.shape, bool) if observed is None else observed
    for seen in np.unique(observed, axis=1).T:
        if seen.sum() > 1:
            rows, part = (seen == observed.T).all(axis=1), corr[np.ix_(seen, seen)]
            joint = (
                stats.multivariate_t(shape=part, df=df)
                if df
                else stats.multivariate_normal(cov=part)
            )
            values = x[np.ix_(seen, rows)]
            result[rows] = joint.logpdf(values.T) - margin.logpdf(values).sum(axis=0)
    return result


def differences(function, t, step=1e-5):
    return np.array(
        [(function(t + e) - function(t - e)) / (2 * step) for e in step * np.eye(len(t))]
    )


def check_terms(likelihood, t, rtol=1e-5, atol=1e-6):
    (d, n), weights = likelihood.U.shape, likelihood.weights
    weights = np.ones(n) if weights is None else weights
    terms, rows = likelihood.terms(t), likelihood.log_density(t)
    assert terms.value == pytest.approx(rows @ weights, rel=1e-11)
    scores = terms.scores(slice(None))
    assert_allclose(terms.scores(slice(3, 9)), scores[:, 3:9])
    if len(t):
        assert_allclose(scores, differences(likelihood.log_density, t), rtol=rtol, atol=atol)
        value, gradient, hessian = likelihood.objective(t)
        assert value == pytest.approx(terms.value)
        assert_allclose([gradient, terms.gradient], [scores @ weights] * 2, rtol=1e-9, atol=1e-9)
        numeric = differences(lambda x: likelihood.objective(x)[1], t)
        assert_allclose([hessian, terms.hessian], [numeric] * 2, rtol=rtol, atol=100 * atol)
    assert_allclose(likelihood.dlogc_dlogit(t), terms.dlogc_dlogit)
    logit, jacobian = likelihood.U.logit, np.random.default_rng(1).normal(size=(2, n))
    for j in range(d):
        steps = np.zeros((d, n))
        steps[j] = 1e-5 * (1 + 1e-2 * np.abs(logit[j]))
        up, down = (
            likelihood.rebind(Observations(Uniforms.from_logit(logit + s), likelihood.observed))
            for s in (steps, -steps)
        )
        numeric = (up.log_density(t) - down.log_density(t)) / (2 * steps[j])
        assert_allclose(terms.dlogc_dlogit[j], numeric, rtol=rtol, atol=atol)
        mixed = terms.mixed(j)
        numeric = up.terms(t).scores(slice(None)) - down.terms(t).scores(slice(None))
        assert_allclose(mixed, numeric / (2 * steps[j]), rtol=rtol, atol=atol)
        assert_allclose(terms.cross(j, jacobian), mixed * weights @ jacobian.T, atol=1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(("family", "d"), FAMILIES, ids=repr)
def test_density_derivatives_and_maximum(family, d, missing):
    u, observed = table(d, 700 if missing else 150, missing)
    weights = np.random.default_rng(2).uniform(0.5, 2, u.shape[1])
    likelihood = family._likelihood(Uniforms(u), observed, weights)
    optimum = likelihood.maximize()
    assert optimum.converged
    assert not optimum.regularised
    fitted = likelihood.fitted(optimum.x)
    expected = scipy_log_density(fitted, u, observed)
    assert_allclose(likelihood.log_density(optimum.x), expected, atol=1e-8)
    assert_allclose(fitted._rotated_log_density(Uniforms(u), observed), expected, atol=1e-8)
    assert optimum.value == pytest.approx(expected @ weights, abs=1e-7)
    terms = likelihood.terms(optimum.x)
    assert_allclose(np.linalg.solve(terms.hessian, terms.gradient), 0, atol=1e-8)
    assert (np.linalg.eigvalsh(terms.hessian) < 0).all()
    check_terms(likelihood, 0.9 * optimum.x)


@pytest.mark.parametrize("structure", ["unstructured", "exchangeable", "ar1"])
@pytest.mark.parametrize("df", [0.3, 4.0])
def test_derivatives_where_quantiles_overflow(structure, df):
    logit = special.logit(table(3, 12, 0)[0])
    logit[0, 0], logit[:2, 1], logit[:, 2], logit[1, 3] = -690, (-690, 689), -3000, -5e4
    likelihood = Student(structure=structure)._likelihood(Uniforms.from_logit(logit), None, None)
    t = np.append(np.full(len(likelihood.parameters) - 1, 0.3), 1 / df)
    with np.errstate(all="ignore"):
        check_terms(likelihood, t, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", [Gaussian(), Student(), Student(structure="ar1")], ids=repr)
def test_a_value_a_thousand_deviations_out(family):
    logit = special.logit(table(3, 300, 0)[0])
    logit[0, 0] = -5e5
    likelihood = family._likelihood(Uniforms.from_logit(logit), None, None)
    optimum = likelihood.maximize()
    terms = likelihood.terms(optimum.x)
    assert optimum.converged
    assert np.isfinite(terms.value + terms.hessian.sum() + terms.dlogc_dlogit.sum())


def test_maximum_agrees_with_a_general_optimiser_on_scipy():
    u, observed = table(2, 200, 0)
    likelihood = Student()._likelihood(Uniforms(u), observed, None)
    found = optimize.minimize(
        lambda x: -scipy_log_density(Student(x[0], x[1]), u, None).sum(),
        [0.5, 5],
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-9},
    )
    assert_allclose(likelihood.natural(likelihood.maximize().x), found.x, rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "missing"), [(Gaussian(), 0.2), (Student(), 0), (Student(), 0.2)]
)
def test_the_search_for_wide_tables_finds_the_same_maximum(family, missing, monkeypatch):
    u, observed = table(4, 300, missing)
    likelihood = family._likelihood(Uniforms(u), observed, None)
    exact = likelihood.maximize()
    monkeypatch.setattr(_matrix_search, "_MANY_PAIRS", 0)
    wide = likelihood.maximize()
    assert wide.converged
    assert_allclose(wide.x, exact.x, atol=1e-7)
    assert wide.value == pytest.approx(exact.value)


@pytest.mark.parametrize("structure", ["unstructured", "exchangeable"])
def test_light_tails_end_on_the_gaussian_boundary(structure):
    rng = np.random.default_rng(3)
    u = stats.rankdata(rng.random((3, 400)) + rng.random(400), axis=1) / 401
    likelihood = Student(structure=structure)._likelihood(Uniforms(u), None, None)
    optimum = likelihood.maximize()
    gaussian = Gaussian(structure=structure)._likelihood(Uniforms(u), None, None).maximize()
    assert optimum.converged
    assert not optimum.regularised
    assert optimum.at_bound.tolist() == [False] * len(gaussian.x) + [True]
    assert likelihood.fitted(optimum.x).df == pytest.approx(1e8)
    assert_allclose(optimum.x[:-1], gaussian.x, atol=1e-7)
    assert "'gaussian'" in likelihood.advice(optimum.x, len(gaussian.x))
    near = np.append(optimum.x[:-1], 1e-5)
    assert_allclose(likelihood.objective(optimum.x)[2], likelihood.objective(near)[2], rtol=2e-3)


def test_a_wide_table_with_light_tails_forms_no_matrix_of_all_parameters():
    z = np.random.default_rng(7).normal(size=(80, 300))
    u = stats.rankdata(z / np.linalg.norm(z, axis=0), axis=1) / 301  # On a sphere: no joint tails.
    likelihood = Student()._likelihood(Uniforms(u), None, None)
    tracemalloc.start()
    optimum = likelihood.maximize()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert optimum.converged
    assert np.flatnonzero(optimum.at_bound).tolist() == [len(optimum.x) - 1]
    assert peak < len(optimum.x) ** 2 * 8 / 4
    assert optimum.basis is None


def singular_tables():
    rng = np.random.default_rng(4)
    twins = rng.normal(size=(3, 60))
    twins[1] = twins[0]
    return {
        "twins": twins,
        "pair": twins[:2],
        "opposite": twins[:2] * [[1], [-1]],
        "wide": rng.normal(size=(12, 8)),
        "low rank": rng.normal(size=(30, 8)) @ rng.normal(size=(8, 15)) / 3,
    }


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("name", singular_tables())
@pytest.mark.parametrize("family", [Gaussian(), Student()], ids=repr)
def test_singular_tables_are_regularised_alike_under_weights_and_repeats(family, name, missing):
    z, rng = singular_tables()[name], np.random.default_rng(5)
    counts, seen = rng.integers(1, 4, z.shape[1]), rng.random(z.shape) >= missing
    z, optima = np.where(seen, z, 0.0), []
    for rows, weights in (
        (slice(None), 1.0 * counts),
        (np.repeat(range(len(counts)), counts), None),
    ):
        observed = seen[:, rows] if missing else None
        likelihood = family._likelihood(Uniforms(normal=z[:, rows]), observed, weights)
        optimum = likelihood.maximize()
        assert optimum.regularised
        assert np.isfinite(optimum.value)
        assert np.isfinite(likelihood.log_density(optimum.x)).all()
        corr = likelihood.fitted(optimum.x).corr
        assert np.linalg.eigvalsh(corr)[0] > 1e-7
        assert name in ("wide", "low rank") or abs(corr[0, 1]) > 0.999
        optima.append(optimum.x)
    assert_allclose(*optima, atol=1e-8)


@pytest.mark.parametrize("kind", [Gaussian, Student])
@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
def test_identical_columns_under_a_structure(kind, structure):
    z = np.tile(np.random.default_rng(6).normal(size=50), (3, 1))
    optimum = kind(structure=structure)._likelihood(Uniforms(normal=z), None, None).maximize()
    assert optimum.regularised
    assert optimum.x[0] > 0.999
    assert np.isfinite(optimum.value)


def test_parameters_and_fitted_forms():
    U = Uniforms(table(3, 50, 0)[0])
    likelihood = Student()._likelihood(U, None, None)
    names = ["corr[0,1]", "corr[0,2]", "corr[1,2]", "df"]
    assert [p.label(range(3)) for p in likelihood.parameters] == names
    assert [likelihood.parameters[a].label(range(3)) for a in range(-4, 0)] == names
    assert likelihood.objective(np.array([0.9, 0.9, -0.9, 0.2]))[0] == -np.inf
    pair = Uniforms(U.u[:2])
    for bind in (Gaussian()._likelihood, Gaussian()._row_likelihood):
        assert [p.name for p in bind(pair, None, None).parameters] == ["corr"]
        assert bind(pair, None, None).fitted(np.array([0.3])).corr.shape == (2, 2)
    structured = Gaussian(structure="ar1")._likelihood(pair, None, None)
    assert structured.fitted(np.array([0.3])).corr == 0.3
    with pytest.raises(ValueError, match="exchangeable"):
        Gaussian()._row_likelihood(U, None, None)


@pytest.mark.parametrize("structure", ["exchangeable", "ar1"])
@pytest.mark.parametrize("others", [(), (3.0,)])
def test_a_correlation_for_each_row(structure, others):
    u, observed = table(4, 9, 0.25)
    corr = np.linspace(-0.3, 0.9, 9)
    family = (Student if others else Gaussian)(structure=structure)
    likelihood = family._row_likelihood(Uniforms(u), observed, None)
    together = likelihood.row_terms([corr, *others])
    for i, value in enumerate(corr):
        for field, alone in zip(together, likelihood.row_terms([value, *others])):
            assert_allclose(field[..., i], alone[..., i], atol=1e-11)
