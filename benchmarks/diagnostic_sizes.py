"""How often each test of `skcopula.diagnostics` rejects at the 5% level, by simulation.

    python benchmarks/diagnostic_sizes.py                  # a few minutes
    python benchmarks/diagnostic_sizes.py --only hit_test --runs 5000 --jobs 4

A rate of 5% has a standard error of 1 point in 500 runs. The resampling tests use few replicates,
which keeps their level and costs them some power.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from skcopula import TwoStageCopula, censored, diagnostics
from skcopula.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, Student
from skcopula.exceptions import CopulaWarning
from skcopula.margins import GARCH

LEVEL = 0.05
CLAYTON, GUMBEL, GAUSSIAN, FREE = Clayton(2), Gumbel(2), Gaussian(0.5), Independence()
CHAIN = Gaussian(0.6, structure="ar1")


def draw(rng, copula, n, dim=2, levels=0, holes=0.0, garch=False, limits=False):
    """Rows with normal margins; perhaps in equally likely levels, with GARCH, or 30% censored."""
    U = copula.sample(n, dim, rng)
    X = np.floor(U * levels) if levels else ndtri(U)
    if garch:
        variance = np.ones(dim)
        for row in X:
            row *= np.sqrt(variance)
            variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    if limits:
        limit = rng.normal(0.75, 1, n)
        first = censored(np.minimum(X[:, 0], limit), right=X[:, 0] > limit)
        return pd.DataFrame({0: first, 1: X[:, 1]})
    return np.where(rng.random(X.shape) < holes, np.nan, X)


def fit(copula, margins, X):
    return TwoStageCopula(copula, margins, inference=False).fit(X)


def cramer(rng, truth, family, n=200, **data):
    model = fit(family, GARCH() if data.get("garch") else "empirical", draw(rng, truth, n, **data))
    return diagnostics.goodness_of_fit(model, n_bootstrap=19, random_state=rng).pvalue


def multiplier(rng, truth, family, n=200, **data):
    model = fit(
        family, "normal" if data.get("limits") else "empirical", draw(rng, truth, n, **data)
    )
    return diagnostics.goodness_of_fit(model, method="multiplier", random_state=rng).pvalue


def information(rng, truth, family, margins, part="all", n=300, **data):
    model = fit(family, margins, draw(rng, truth, n, **data))
    return diagnostics.information_test(model, n_bootstrap=39, random_state=rng).loc[part, "pvalue"]


def independence(rng, truth=FREE, n=200, shape=None, **data):
    X = draw(rng, truth, n, **data)
    if shape is not None:
        X[:, -1] = shape(*X.T)
    return diagnostics.independence_test(X, n_permutations=99, random_state=rng).pvalue


def ks(rng, margins, n=500, new=False, shape=np.positive, **data):
    X = shape(draw(rng, GAUSSIAN, 21 * n if new else n, **data))
    model = fit("gaussian", margins, X[n:] if new else X)
    return diagnostics.ks_test(model, X[:n])["pvalue"]


def lm(rng, margins, moments=(1, 2, 3, 4), n=1000, **data):
    table = diagnostics.lm_test(fit("gaussian", margins, draw(rng, GAUSSIAN, n, **data)))
    return table["pvalue"].unstack()[list(moments)].to_numpy()


def hit(rng, truth, family, margins, part, joint=True, n=1000, **data):
    X = truth.sample(n, 2, rng) if margins == "uniform" else draw(rng, truth, n, **data)
    skipped = {"margin_regions" if part == "copula" else "regions": []}
    pvalues = diagnostics.hit_test(fit(family, margins, X), **skipped).loc[part, "pvalue"]
    return pvalues["all"] if joint else pvalues.drop("all")


def rivals(rng, truth, families, margins, n=500, **data):
    X = draw(rng, truth, n, **data)
    return [fit(family, margins, X) for family in families]


def vuong(rng, *arguments, **data):
    return diagnostics.vuong_test(*rivals(rng, *arguments, **data)).pvalue


def reality(rng, *arguments, **data):
    benchmark, *others = rivals(rng, *arguments, **data)
    return diagnostics.reality_check(benchmark, others, n_bootstrap=199, random_state=rng).pvalue


def case(function, *arguments, **options):
    return partial(_call, function, arguments, options)


def _call(function, arguments, options, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CopulaWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        pvalues = function(np.random.default_rng(seed), *arguments, **options)
    return np.mean(np.asarray(pvalues) <= LEVEL)


# A symmetric truth is equally far from a family and from its reflection.
MIRRORS = ["gumbel", "gumbel180"]
CASES = {
    "goodness_of_fit": {
        "true: Clayton": case(cramer, CLAYTON, "clayton"),
        "true: Gaussian": case(cramer, GAUSSIAN, "gaussian"),
        "true: Clayton, tau 0.05, n = 100": case(cramer, Clayton(0.105), "clayton", 100),
        "true: Gumbel, 20 levels": case(cramer, GUMBEL, "gumbel", levels=20),
        "true: Gumbel, 5 levels": case(cramer, GUMBEL, "gumbel", levels=5),
        "true: Clayton, 5 levels": case(cramer, CLAYTON, "clayton", levels=5),
        "true: Clayton, 3 levels, n = 1,000": case(cramer, CLAYTON, "clayton", 1000, levels=3),
        "true: Gumbel, 3 columns, 20% holes": case(cramer, GUMBEL, "gumbel", dim=3, holes=0.2),
        "true: Clayton, GARCH, n = 500": case(cramer, CLAYTON, "clayton", 500, garch=True),
        "true: Gaussian, 4 columns, n = 100": case(cramer, CHAIN, "gaussian", 100, dim=4),
        "wrong: Gumbel for Clayton": case(cramer, CLAYTON, "gumbel"),
        "wrong: Gumbel for Clayton, 5 levels": case(cramer, CLAYTON, "gumbel", levels=5),
        "wrong: Frank for Gumbel": case(cramer, GUMBEL, "frank"),
    },
    'goodness_of_fit(method="multiplier")': {
        "true: Clayton": case(multiplier, CLAYTON, "clayton"),
        "true: Gaussian": case(multiplier, GAUSSIAN, "gaussian"),
        "true: Gumbel, tau 0.75": case(multiplier, Gumbel(4), "gumbel"),
        "true: Gumbel, 5 levels": case(multiplier, GUMBEL, "gumbel", levels=5),
        "true: Gumbel, 30% censored": case(multiplier, GUMBEL, "gumbel", limits=True),
        "true: Gumbel, 3 columns, 20% holes": case(multiplier, GUMBEL, "gumbel", dim=3, holes=0.2),
        "true: Gaussian, 4 columns": case(multiplier, CHAIN, "gaussian", dim=4),
        "wrong: Frank for Gumbel": case(multiplier, GUMBEL, "frank"),
        "wrong: Gaussian for Clayton": case(multiplier, CLAYTON, "gaussian"),
    },
    "information_test": {
        "true: Clayton": case(information, CLAYTON, "clayton", "normal"),
        "true: Gumbel, ranks": case(information, GUMBEL, "gumbel", "empirical"),
        "wrong: Gaussian for Student, 4 df": case(
            information, Student(0.5, 4), "gaussian", "normal", "copula"
        ),
        "wrong: Clayton for Gumbel": case(information, GUMBEL, "clayton", "normal"),
    },
    "independence_test": {
        "true: independent": case(independence),
        "true: 3 levels, 4 columns, 20% holes": case(independence, levels=3, dim=4, holes=0.2),
        "wrong: correlation 0.3": case(independence, Gaussian(0.3)),
        "wrong: y = x^2 / 2 + noise": case(independence, shape=lambda x, e: x * x / 2 + e),
        "wrong: uncorrelated Student, 2 df": case(independence, Student(0.0, 2)),
    },
    "ks_test": {
        "true: new rows": case(ks, "normal", new=True),
        "true: training rows": case(ks, "normal"),
        "wrong: normal for lognormal": case(ks, "normal", shape=np.exp),
    },
    "lm_test": {
        "true: independent rows, 10% holes": case(lm, "normal", holes=0.1),
        "true: GARCH": case(lm, GARCH(), garch=True),
        "wrong: no GARCH, moments 2 and 4": case(lm, "normal", (2, 4), garch=True),
    },
    "hit_test": {
        "true: known margin, singly": case(hit, GAUSSIAN, GAUSSIAN, "uniform", 0, False),
        "true: known margin, jointly": case(hit, GAUSSIAN, GAUSSIAN, "uniform", 0),
        "true: known copula, singly": case(hit, GAUSSIAN, GAUSSIAN, "uniform", "copula", False),
        "true: known copula, jointly": case(hit, GAUSSIAN, GAUSSIAN, "uniform", "copula"),
        "true: GARCH margin, jointly": case(hit, CLAYTON, "clayton", GARCH(), 0, garch=True),
        "true: Clayton, jointly": case(hit, CLAYTON, "clayton", GARCH(), "copula", garch=True),
        "wrong: no GARCH, jointly": case(hit, CLAYTON, "clayton", "normal", 0, garch=True),
        "wrong: Gumbel for Clayton, jointly": case(hit, CLAYTON, "gumbel", "normal", "copula"),
    },
    "vuong_test": {
        "true: equally close, ranks": case(vuong, Frank(5), MIRRORS, "empirical"),
        "true: equally close, GARCH": case(vuong, Frank(5), MIRRORS, GARCH(), garch=True),
        "true: nested": case(vuong, FREE, ["independence", "gaussian"], "normal"),
        "wrong: Clayton against Gaussian": case(vuong, CLAYTON, ["clayton", "gaussian"], "normal"),
    },
    "reality_check": {
        "true: equally close, ranks": case(reality, Frank(5), MIRRORS, "empirical"),
        "true: equally close, GARCH": case(reality, Frank(5), MIRRORS, GARCH(), garch=True),
        "true: benchmark is best": case(reality, Frank(5), ["frank", *MIRRORS], "normal"),
        "wrong: benchmark is worst": case(reality, CLAYTON, ["frank", "clayton"], "normal"),
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--only", nargs="+", default=[""], help="cases that contain such a text")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print("| Test | Case | Rejected |\n|---|---|---|")
    for test, cases in CASES.items():
        for name, run in cases.items():
            if any(text in f"{test} {name}" for text in options.only):
                shares = Parallel(options.jobs)(delayed(run)(seed) for seed in range(options.runs))
                print(f"| `{test}` | {name} | {np.mean(shares):.1%} |", flush=True)


if __name__ == "__main__":
    main()
