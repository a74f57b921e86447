"""Simulations of GammaGaussianCopula and GaussianCopulaMixture.

python benchmarks/robustness.py                            # every table, about five minutes
python benchmarks/robustness.py errors --runs 20 --seed 1  # one table, from other samples
"""

import argparse
import time
import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.covariance import MinCovDet

from skcopula import GammaGaussianCopula, GaussianCopulaMixture

CONTAMINATIONS = {
    "clean": (0.0, False),
    "10% independent": (0.1, False),
    "20% independent": (0.2, False),
    "10% gross": (0.1, True),
    "20% gross": (0.2, True),
    "30% gross": (0.3, True),
}


def one_factor(loadings):
    P = np.outer(loadings, loadings)
    np.fill_diagonal(P, 1.0)
    return P


def draw(rng, P, n):
    return rng.standard_normal((n, len(P))) @ np.linalg.cholesky(P).T


def contaminated(rng, d, share, is_gross, n=500):
    """Lognormal rows with loadings of 0.85, a share of which is replaced; and the truth."""
    P, m = one_factor(np.full(d, 0.85)), round(share * n)
    Z, noise = draw(rng, P, n), rng.standard_normal((m, d))
    Z[:m] = 4 * (-1.0) ** np.arange(d) + 0.5 * noise if is_gross else noise
    return np.exp(Z), P


def squared_error(P, truth):
    return np.mean((P - truth)[np.triu_indices(len(P), 1)] ** 2)


def min_cov_det(X):
    scores = stats.norm.ppf(stats.rankdata(X, axis=0) / (len(X) + 1))
    covariance = MinCovDet(random_state=0).fit(scores).covariance_
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def errors(rng, runs, dims):
    """RMSE of the correlations, n = 500."""
    methods = {
        "gamma": lambda X: GammaGaussianCopula().fit(X).correlation_,
        "MLE": lambda X: GammaGaussianCopula(0).fit(X).correlation_,
        "MinCovDet": min_cov_det,
    }
    table = {}
    for d, (case, options) in product(dims, CONTAMINATIONS.items()):
        samples = [contaminated(rng, d, *options) for _ in range(runs)]
        table[d, case] = {
            name: np.sqrt(np.mean([squared_error(fit(X), truth) for X, truth in samples]))
            for name, fit in methods.items()
        }
    return pd.DataFrame(table).T.rename_axis(["d", "data"]).round(4)


def finds_both(model, X, truths):
    try:
        model.fit(X)
    except ValueError as error:
        if "too large" not in str(error):
            raise
        return False
    found = model.local_minima_ if isinstance(model, GammaGaussianCopula) else model.correlations_
    return all(min(squared_error(P, truth) for P in found) < 0.25**2 for truth in truths)


def structures(rng, runs, dims):
    """Share of runs that find both halves within an RMSE of 0.25. Their signs are random."""
    models = {f"gamma {gamma}": GammaGaussianCopula(gamma) for gamma in (0.3, 0.7, 1.5)}
    models["mixture"] = GaussianCopulaMixture(random_state=0)
    table = {}
    for (d, a), n in product([(5, 0.95), (5, 0.9), (10, 0.9)], (200, 2000)):
        if d not in dims:
            continue
        found = []
        for _ in range(runs):
            signs, flips = rng.choice([-1.0, 1.0], d), rng.permutation((-1.0) ** np.arange(d))
            truths = [one_factor(a * signs), one_factor(a * signs * flips)]
            X = np.vstack([draw(rng, P, n // 2) for P in truths])
            found.append([finds_both(model, X, truths) for model in models.values()])
        table[d, a, n] = dict(zip(models, np.mean(found, axis=0)))
    return pd.DataFrame(table).T.rename_axis(["d", "loading", "n"]).round(2)


def single(rng, runs, dims):
    """One Gaussian copula with random loadings: how often one structure is found, and coverage."""
    table = {}
    for d, n in product(dims, (100, 500)):
        results, pairs = [], np.triu_indices(d, 1)
        for _ in range(runs):
            truth = one_factor(rng.uniform(-0.95, 0.95, d))
            X = draw(rng, truth, n)
            model = GammaGaussianCopula().fit(X)
            covered = np.abs(model.correlation_ - truth) < 1.96 * model.std_errors_
            count = GaussianCopulaMixture(random_state=0).fit(X).n_components_
            results.append([len(model.local_minima_) == 1, count == 1, covered[pairs].mean()])
        names = ["one minimum", "one component", "95% coverage"]
        table[d, n] = dict(zip(names, np.mean(results, axis=0)))
    return pd.DataFrame(table).T.rename_axis(["d", "n"]).round(3)


def intervals(rng, runs, dims):
    """Coverage of 95% intervals for one correlation, on Fisher's scale and on its own."""
    table = {}
    for rho, n in product((0.3, 0.9), (50, 500)):
        covered = []
        for _ in range(5 * runs):
            model = GammaGaussianCopula(init="robust").fit(draw(rng, one_factor([1, rho]), n))
            lower, upper = model.conf_int().iloc[0]
            wald = abs(model.correlation_[0, 1] - rho) < 1.96 * model.std_errors_[0, 1]
            covered.append([lower < rho < upper, wald])
        table[rho, n] = dict(zip(["Fisher", "Wald"], np.mean(covered, axis=0)))
    return pd.DataFrame(table).T.rename_axis(["correlation", "n"]).round(3)


def wide(rng, runs, dims):
    """One fit at d = 200, n = 10,000. Memory is the peak that the fit allocates."""
    table = {}
    for case in "clean", "10% gross":
        X, truth = contaminated(rng, 200, *CONTAMINATIONS[case], n=10_000)
        tracemalloc.start()
        start = time.process_time()
        model = GammaGaussianCopula().fit(X)
        table[case] = {
            "CPU seconds": time.process_time() - start,
            "MB": tracemalloc.get_traced_memory()[1] / 1e6,
            "RMSE": np.sqrt(squared_error(model.correlation_, truth)),
            "flagged": 1 - model.support_.mean(),
        }
        tracemalloc.stop()
    return pd.DataFrame(table).T.round(3)


def main():
    tables = {table.__name__: table for table in (errors, structures, single, intervals, wide)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", nargs="?", choices=tables, help="by default, all")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 5, 10])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for name in [args.table] if args.table else tables:
        result = tables[name](np.random.default_rng(args.seed), args.runs, args.dims)
        print(tables[name].__doc__, result.to_string(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
