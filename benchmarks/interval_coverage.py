"""Coverage and width of 95% intervals, from data with a known truth.

Each row sets the default interval beside Wald's with independent rows. The width is the median of
their ratio; for dependent rows, against Wald's with the same covariance.
Usage: python benchmarks/interval_coverage.py [runs] [case ...]
"""

import sys
import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import signal

from skcopula import JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.model_selection import FocusedSelector

PAIR = np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T
NORMAL_TRUTH = {"mean": (0, 0.0), "scale": (1, 1.0), "correlation": (4, 0.5)}


def parameters(X, truth, copula="gaussian", columns="normal", covariance="independent", **rows):
    """For each parameter: its truth, and the plain, the matching Wald and the default interval."""
    model = TwoStageCopula(copula, columns, covariance=covariance).fit(X, **rows)
    plain = model
    if covariance != "independent" or rows:
        plain = TwoStageCopula(copula, columns).fit(X, sample_weight=rows.get("sample_weight"))
    tables = plain.conf_int(method="wald"), model.conf_int(method="wald"), model.conf_int()
    return {name: (value, *(t.to_numpy()[a] for t in tables)) for name, (a, value) in truth.items()}


def focus_cell(model, focus, truth, **options):
    estimate = model.estimate(focus)
    wald = estimate.conf_int(method="wald")
    return truth, wald, wald, estimate.conf_int(**options)


def series(rng, n=200, phi=0.6):
    noise = rng.standard_normal((n + 50, 2)) @ PAIR * np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise, axis=0)[50:]


def serial(rng):
    return parameters(series(rng), NORMAL_TRUTH, covariance="serial")


def clusters(rng, count=30, size=10):
    labels = np.repeat(np.arange(count), size)
    X = rng.standard_normal((count, 2))[labels] + rng.standard_normal((count * size, 2))
    return parameters(X @ PAIR / np.sqrt(2), NORMAL_TRUTH, clusters=labels)


def survey(rng, population=2500):
    X = rng.standard_normal((population, 2)) @ PAIR
    chance = np.where(X[:, 0] > 0.5, 0.4, 0.1)
    drawn = rng.random(population) < chance
    return parameters(X[drawn], NORMAL_TRUTH, covariance="survey", sample_weight=1 / chance[drawn])


def weak_dependence(rng, n=100):
    cells = {}
    for family, columns in (copulas.Gumbel, "normal"), (copulas.Clayton, "empirical"):
        for tau in 0.02, 0.08:
            truth = JointDistribution(family.from_tau(tau), [margins.Normal(0, 1)] * 2)
            model = TwoStageCopula(family(), columns).fit(truth.sample(n, rng))
            name = f"{family.__name__}, {columns}, tau {tau}"
            cells[name] = focus_cell(model, foci.KendallTau(0, 1), tau)
    return cells


LOSSES = JointDistribution(copulas.Gumbel(2), [margins.LogNormal(0, 0.7), margins.Gamma(2, 1)])
RISKS = {"VaR": foci.ValueAtRisk([1, 1], 0.99), "ES": foci.ExpectedShortfall([1, 1], 0.99)}


@cache
def true_risk(name):
    return RISKS[name].value(LOSSES)


def risk(rng, n=50):
    model = TwoStageCopula("gumbel", ["lognormal", "gamma"]).fit(LOSSES.sample(n, rng))
    return {name: focus_cell(model, focus, true_risk(name)) for name, focus in RISKS.items()}


def flood(rng, n=50, **options):
    truth = margins.GEV(loc=10, scale=2, shape=0.1)
    model = TwoStageCopula("independence", "gev").fit(truth.sample(n, rng)[:, None])
    options |= {"random_state": rng} if options else {}
    name = options.get("method", "default")
    return {name: focus_cell(model, foci.Quantile(0, 0.99), truth.ppf(0.99), **options)}


def selection(rng, n=200):
    truth = JointDistribution(copulas.Gumbel(1.6), [margins.Gamma(4, 1)] * 2)
    focus, X, cells = foci.Probability(lower=[5.5, 5.5]), truth.sample(n, rng), {}
    for name, grid in ("in the grid", ["gumbel"]), ("not in the grid", []):
        names = product(["gaussian", "frank", *grid], ["gamma", "lognormal"])
        selector = FocusedSelector(focus, [TwoStageCopula(*pair) for pair in names]).fit(X)
        winner = selector.results_.iloc[0]
        wald = winner["estimate"] + 1.96 * np.sqrt(winner["variance"]) * np.array([-1, 1])
        cells[f"truth {name}"] = focus.value(truth), wald, wald, selector.conf_int()
    return cells


def with_holes(X, rng, above=0.7, below=0.1):
    X[rng.random(len(X)) < np.where(X[:, 1] > 0, above, below), 0] = np.nan
    return X


def holes(rng, n=500):
    X = with_holes(series(rng, n, phi=0), rng)
    plain = TwoStageCopula("gaussian", "normal").fit(X).conf_int(method="wald").iloc[0]
    model = TwoStageCopula("gaussian", "normal", method="ml").fit(X)
    wald, default = (model.conf_int(method=method).iloc[0] for method in ("wald", "auto"))
    return {"mean, by ml": (0.0, plain, wald, default)}


@cache
def wrong_limit(true_margin):
    X = JointDistribution(copulas.Gumbel(2), [true_margin] * 2).sample(2_000_000, random_state=0)
    return TwoStageCopula("gumbel", "normal", inference=False).fit(X).copula_.theta


def long_table(rng, n=500):
    gamma, lognormal = margins.Gamma(4, 1), margins.LogNormal(0, 1)
    X, Y = (JointDistribution(copulas.Gumbel(2), [m, m]).sample(n, rng) for m in (gamma, lognormal))
    model = TwoStageCopula("gumbel", "gamma").fit(X)
    return {
        **parameters(X, {"shape": (0, 4.0), "theta": (4, 2.0)}, "gumbel", "gamma"),
        "99% quantile": focus_cell(model, foci.Quantile(0, 0.99), gamma.ppf(0.99)),
        **parameters(X, {"theta, on ranks": (0, 2.0)}, "gumbel", "empirical"),
        **parameters(X, {"theta, normal on gamma(4)": (4, wrong_limit(gamma))}, "gumbel"),
        **parameters(Y, {"theta, normal on lognormal": (4, wrong_limit(lognormal))}, "gumbel"),
    }


def alarms(rng):
    """Whether each warning is given, on a table that deserves it and on one that does not."""
    skewed = with_holes(np.exp(series(rng, phi=0)) - 1, rng, 0.3, 0.3)
    tables = {"AR(1) rows": series(rng), "informative holes": with_holes(series(rng, phi=0), rng)}
    found = {}
    for name, X in {**tables, "independent skewed rows with random holes": skewed}.items():
        dated = pd.DataFrame(X, pd.date_range("2000", periods=len(X), freq="MS"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            TwoStageCopula("gaussian", "normal").fit(dated)
        text = " ".join(str(warning.message) for warning in caught)
        found |= {f"{word} on {name}": word in text for word in ("'serial'", "'ml'")}
    return found


CASES = {
    "serial": ("AR(1) rows, 0.6, n = 200", serial),
    "clusters": ("30 clusters of 10", clusters),
    "survey": ("Survey weights, n about 480", survey),
    "tau": ("Tau near independence, n = 100", weak_dependence),
    "risk": ("99% risk of a sum, n = 50", risk),
    "flood": ("GEV 100-year level, n = 50", flood),
    "bootstrap": ("GEV 100-year level, n = 50", partial(flood, method="bootstrap", n_bootstrap=99)),
    "selection": ("After FIC's selection, n = 200", selection),
    "holes": ("Holes that follow the other column", holes),
    "long": ("Gumbel, n = 500", long_table),
}


def main(runs="1000", *names):
    warnings.simplefilter("ignore")  # Boundaries and broken assumptions are the point here.
    print("| Case | Quantity | Wald | Default | Width |\n|---|---|---|---|---|")
    seeds = [[seed, 17] for seed in range(int(runs))]
    for name in filter(CASES.__contains__, names or CASES):
        title, case = CASES[name]
        results = [case(np.random.default_rng(seed)) for seed in seeds]
        for cell in results[0]:
            truth = results[0][cell][0]
            ends = np.array([result[cell][1:] for result in results], dtype=float)
            plain, _, default = 100 * np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1]), 0)
            widths = ends[..., 1] - ends[..., 0]
            ratio = np.nanmedian((widths[:, 2] / widths[:, 1])[widths[:, 1] > 0])
            print(f"| {title} | {cell} | {plain:.1f} | {default:.1f} | {ratio:.2f} |", flush=True)
    if "alarms" in names or not names:
        print("\nPercent of fits to 200 dated rows with a warning that names")
        rates = pd.DataFrame([alarms(np.random.default_rng(seed)) for seed in seeds]).mean()
        print((100 * rates).round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
