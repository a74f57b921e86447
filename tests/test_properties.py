"""What must hold for every family, parameter and table, tried on seeded random cases.

SKCOPULA_SEEDS=50 pytest tests/test_properties.py tries fifty times as many.
"""

import itertools
import os
import zlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.base import clone

from skcopula import JointDistribution, TwoStageCopula, margins
from skcopula.copulas._registry import REGISTRY as COPULAS
from skcopula.copulas._registry import as_copula
from skcopula.margins._registry import REGISTRY as MARGINS
from skcopula.margins._registry import as_margin
from tests.awkward import every, fit, fit_model, weighted

COPULA_NAMES = [n for n in COPULAS.names if (c := as_copula(n)).parameters and not c._is_dynamic]
MARGIN_NAMES = [n for n in MARGINS.names if n not in ("garch", "empirical", "uniform", "ordinal")]
every_copula = pytest.mark.parametrize("family", COPULA_NAMES)
every_margin = pytest.mark.parametrize("family", MARGIN_NAMES)


@pytest.fixture(params=range(int(os.environ.get("SKCOPULA_SEEDS", "1"))))
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def any_value(rng, parameter):
    """A value anywhere in the range: ordinary, huge, next to an end, or on one."""
    while True:
        digits = pick(rng, [1, 1, 3, 8, 20, 300])
        t = rng.uniform(-digits, digits) * np.log(10)
        is_free = parameter.lower == -np.inf and parameter.upper == np.inf
        value = pick(rng, [-1, 1]) * np.exp(t) if is_free else parameter.open_link.value(t)
        value = pick(rng, [value] * 15 + [0.0, parameter.lower, parameter.upper])
        if parameter.contains(value):
            return float(np.clip(value, *parameter.computable))


def any_member(rng, family, parameters):
    values = {p.name: any_value(rng, p) for p in parameters}
    if isinstance(family, margins.Beta):
        smaller = min(values, key=values.get)
        values[smaller] = min(values[smaller], 1e10)
    return clone(family).set_params(**values)


def any_dimension(rng, family):
    return 2 if family.max_dim == 2 or family._sign < 0 else pick(rng, [2, 2, 3, 4])


def any_copula(rng, name):
    """A member of the family with any values, and a dimension that it has."""
    family = as_copula(name)
    dim = any_dimension(rng, family)
    if "structure" in family.get_params() and dim > 2:
        family.set_params(structure="ar1")
        dim = 3  # Probabilities in more dimensions are slow.
    return any_member(rng, family, family._parameters_in(dim)), dim


def any_points(rng, n, dim):
    """Points inside the cube, many next to a face, a corner or a diagonal."""
    logits = rng.normal(size=(n, dim)) * rng.choice([1e-9, 1, 1, 10, 300], size=(n, dim))
    logits[: n // 4] = logits[: n // 4, :1] * rng.choice([-1, 1, 1], size=(n // 4, dim))
    return np.clip(special.expit(logits), 1e-300, 1 - 2**-53)


def with_tau(rng, family, tau):
    """A member with a tau of this size, and any sign and shape that the family has."""
    arguments = family.get_params()
    if "df" in arguments:
        arguments["df"] = log_uniform(rng, 1, 50)
    sign = family._sign if "rotation" in arguments else pick(rng, [-1, 1])
    return type(family).from_tau(sign * tau, **arguments)


def margin_family(name):
    return margins.Binomial(12) if name == "binomial" else as_margin(name)


def ordinary_margin(rng, name):
    shapes = {
        "df": log_uniform(rng, 1, 30),
        "shape": rng.uniform(-0.4, 0.8) if name in ("gev", "gpd") else log_uniform(rng, 0.4, 20),
        "p": rng.uniform(0.3, 0.7),
        "loc": 10 * rng.normal(),
        "scale": log_uniform(rng, 1e-3, 1e3),
    }
    family = margin_family(name)
    values = {p.name: shapes.get(p.name, log_uniform(rng, 0.4, 3)) for p in family.parameters}
    return family.set_params(**values)


def any_table(rng, dim=3):
    """Positive, dependent columns of several shapes."""
    name = pick(rng, ["clayton", "gumbel", "joe180"])
    copula = with_tau(rng, as_copula(name), rng.uniform(0.1, 0.7))
    shapes = [margins.Gamma(4, 1), margins.LogNormal(0, 0.5), margins.Weibull(2, 3)]
    joint = JointDistribution(copula, [pick(rng, shapes) for _ in range(dim)], list("abcd"[:dim]))
    return joint.sample(int(log_uniform(rng, 30, 300)), random_state=rng)


def any_model(rng, name):
    """A table, with holes if the estimator takes them, and a copula and margins for it."""
    X = any_table(rng)
    if name in ("gamma", "mixture"):
        return X, None, pick(rng, ["empirical", "normal", "lognormal", "gamma"])
    copula = pick(rng, ["gaussian", "student", "clayton", "gumbel180", "joe", "frank"])
    margin = pick(rng, ["auto", "empirical", "normal", "student", "gev", "gamma", "weibull"])
    return X.mask(rng.random(X.shape) < pick(rng, [0, 0.15])), copula, margin


def assert_same_fit(ours, theirs, order=slice(None)):
    """Equal dependence and penalty, where our columns are theirs in this order."""
    expected = theirs.dependence
    expected = expected[order][:, order] if expected.ndim == 2 else expected
    assert_allclose(ours.dependence, expected, atol=1e-4)
    if hasattr(ours.joint, "penalty_"):
        assert ours.joint.status_ == theirs.joint.status_
        assert ours.joint.penalty_ == pytest.approx(theirs.joint.penalty_, rel=1e-3)


@every
def test_units_do_not_matter(name, rng):
    X, copula, margin = any_model(rng, name)
    scaled = X * log_uniform(rng, 1e-60, 1e60, X.shape[1])
    assert_same_fit(fit(name, scaled, copula, margin), fit(name, X, copula, margin))


@every
def test_the_order_of_rows_and_of_columns_does_not_matter(name, rng):
    X, copula, margin = any_model(rng, name)
    order = rng.permutation(X.shape[1])
    shuffled = X.iloc[rng.permutation(len(X)), order]
    assert_same_fit(fit(name, shuffled, copula, margin), fit(name, X, copula, margin), order)


@weighted
def test_integer_weights_are_repeated_rows(name, rng):
    X, copula, margin = any_model(rng, name)
    weights = rng.integers(0, 5, len(X))
    ours = fit(name, X, copula, margin, sample_weight=weights)
    theirs = fit(name, X.loc[X.index.repeat(weights)], copula, margin)
    assert_same_fit(ours, theirs)
    assert_allclose(ours.answer(X), theirs.answer(X), rtol=1e-3, atol=1e-3)
    if name in ("two-stage", "search", "regressor"):
        # df is left out, since its error grows with its square.
        errors = (r.joint.std_errors_.drop("df", level=1, errors="ignore") for r in (ours, theirs))
        assert_allclose(*errors, rtol=1e-3)


@pytest.mark.parametrize("family", [*MARGIN_NAMES, "empirical"])
def test_inverse_transform_undoes_transform(family, rng):
    truth = ordinary_margin(rng, "student" if family == "empirical" else family)
    n = int(log_uniform(rng, 10, 1000))
    X = pd.DataFrame({"a": truth.sample(n, rng), "b": rng.normal(size=n)})
    X.iloc[0, 0] = np.nan
    for scale in "uniform", "normal":
        model = TwoStageCopula(
            "frank", [margin_family(family), "normal"], output_distribution=scale
        )
        model = fit_model(model, X).model
        back = model.inverse_transform(model.transform(X))
        spread = (X - X.median()).abs().median().to_numpy()
        assert_allclose(back / spread, X / spread, rtol=1e-7, atol=1e-9)


@every_copula
def test_probabilities_lie_between_the_frechet_bounds(family, rng):
    for _ in range(4):
        copula, dim = any_copula(rng, family)
        U = any_points(rng, 12, dim)
        for value, sides in (copula.cdf(U), U), (copula.sf(U), 1 - U):
            assert np.all(value >= 0), copula
            assert np.all(value >= 1 - (1 - sides).sum(axis=1) - 1e-9), copula
            assert np.all(value <= sides.min(axis=1) * (1 + 1e-9)), copula
        lower, upper = np.sort([U, any_points(rng, 12, dim)], axis=0)
        box = copula.probability(lower, upper)
        assert np.all((box >= 0) & (box <= (upper - lower).min(axis=1) + 1e-9)), copula


@every_copula
def test_no_copula_gives_nan(family, rng):
    for _ in range(4):
        copula, dim = any_copula(rng, family)
        U = any_points(rng, 40, dim)
        assert not np.isnan(copula.logpdf(U)).any(), copula
        for result in copula.rosenblatt(U), copula.inverse_rosenblatt(U):
            assert np.all((result >= 0) & (result <= 1)), copula
        assert np.all(np.abs(copula.sample(50, dim, rng) - 0.5) <= 0.5), copula
        summaries = [copula.tau, copula.spearman_rho, *copula.tail_dependence]
        assert np.all(np.abs(summaries) <= 1), copula


@every_margin
def test_no_margin_gives_nan(family, rng):
    for _ in range(10):
        margin = any_member(rng, margin_family(family), margin_family(family).parameters)
        q = np.sort(any_points(rng, 30, 1).ravel())
        x = np.r_[margin.ppf(q), margin.isf(q), margin.sample(5, rng)]
        assert not np.isnan(x).any(), margin
        x = np.sort(np.r_[x, rng.choice([-1, 1], 30) * log_uniform(rng, 1e-300, 1e300, 30)])
        assert not np.isnan([margin.logpdf(x), margin.logcdf(x), margin.logsf(x)]).any(), margin
        assert_allclose(margin.cdf(x) + margin.sf(x), 1, atol=1e-9, err_msg=repr(margin))
        assert np.all(np.diff(margin.cdf(x)) >= -1e-9), margin


def best_on_a_grid(family, axes, data):
    """The highest log-likelihood among the members with these values."""
    names = [parameter.name for parameter in family.parameters]
    members = (clone(family).set_params(**dict(zip(names, v))) for v in itertools.product(*axes))
    return max(member.logpdf(data).sum() for member in members)


def copula_axis(parameter, count, estimate):
    """Values across the range, and next to the estimate."""
    if parameter.name == "df":
        values = np.geomspace(0.5, 200, count)
    elif parameter.lower == -np.inf:
        values = np.sinh(np.linspace(-6, 6, count))
    else:
        limit = 9 if count > 10 else 3
        values = parameter.open_link.value(np.linspace(-limit, limit, count))
    values = np.r_[values, estimate * np.array([0.99, 1, 1.01])]
    return values[parameter.contains(values)]


@every_copula
def test_a_copulas_fit_reaches_a_grid_search(family, rng):
    family = as_copula(family)
    tau = pick(rng, [0.001, 0.95, rng.uniform(0, 0.95), rng.uniform(0, 0.95)])
    n = pick(rng, [10, 10_000, *log_uniform(rng, 10, 1000, 6).astype(int)])
    U = with_tau(rng, family, tau).sample(n, random_state=rng)
    model = fit_model(TwoStageCopula(family, "uniform"), U).model
    count = 40 if len(family.parameters) == 1 else 7
    axes = [copula_axis(p, count, v) for p, v in zip(family.parameters, model.params_)]
    assert model.converged_
    assert model.loglik_ == pytest.approx(model.copula_.logpdf(U).sum(), abs=1e-6)
    if model.status_ != "regularised":  # Then there is no maximum to reach.
        assert model.loglik_ >= best_on_a_grid(family, axes, U) - 1e-6, (tau, n, model.copula_)
    lower, upper = model.conf_int().to_numpy().T
    assert not ((lower > model.params_) | (upper < model.params_)).any(), (tau, n, model.copula_)


TWO_PEAKS = [
    ("frank", [[0.76, 0.49, 0.61, 0.51, 0.62, 0.38], [0.38, 0.36, 0.65, 0.91, 0.56, 0.49]]),
    (
        "student",
        [
            [0.24, 0.7, 0.47, 0.54, 0.05, 0.13, 0.7, 0.54],
            [0.8, 0.5, 0.63, 0.19, 0.01, 0.11, 0.42, 0.3],
        ],
    ),
    (
        "student",
        [
            [0.27, 0.49, 0.71, 0.31, 0.08, 0.38, 0.8, 0.56, 0.35, 0.15],
            [0.58, 0.42, 0.75, 0.3, 0.55, 0.86, 0.25, 0.83, 0.14, 0.64],
        ],
    ),
]


@pytest.mark.parametrize(("family", "columns"), TWO_PEAKS)
def test_a_few_rows_with_two_peaks_get_the_higher(family, columns):
    U = np.transpose(columns)
    axes = (
        [np.arange(-12, 12, 0.25)] if family == "frank" else [np.arange(-9, 10) / 10, [1, 5, 1e6]]
    )
    model = fit_model(TwoStageCopula(family, "uniform"), U).model
    assert model.loglik_ >= best_on_a_grid(as_copula(family), axes, U)


@every_margin
def test_a_margins_fit_reaches_a_grid_search(family, rng):
    truth = ordinary_margin(rng, family)
    x = truth.sample(pick(rng, [10, 10_000, *log_uniform(rng, 10, 1000, 6).astype(int)]), rng)
    X = np.c_[x, rng.normal(size=len(x))]
    model = fit_model(TwoStageCopula("independence", [margin_family(family), "empirical"]), X).model
    fitted, axes = model.margins_[0], []
    for parameter in truth.parameters:
        value, steps = getattr(truth, parameter.name), np.array([-0.3, 0, 0.3])
        step = truth.scale if parameter.name == "loc" else value
        axes.append([*(value + step * steps), getattr(fitted, parameter.name)])
    assert model.converged_
    assert fitted.logpdf(x).sum() >= best_on_a_grid(truth, axes, x) - 1e-6, (truth, fitted, len(x))
