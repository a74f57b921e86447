"""Vines on data with a known truth: coverage, p*, the charge for selection, and the integrals.

Usage: python benchmarks/vine_simulations.py [study [runs]]
"""

import sys
import warnings
from itertools import combinations

import numpy as np
from scipy import stats

from skcopula import CopulaSearch, JointDistribution, TwoStageCopula, copulas, margins
from skcopula.copulas import Vine

PATH = [(j, j + t, tuple(range(j + 1, j + t))) for t in range(1, 6) for j in range(6 - t)]
FOUR = [edge for edge in PATH if edge[1] < 4]
PAIRS = [copulas.Gumbel(2.0), copulas.Clayton(1.5), copulas.Gaussian(0.6)]
PAIRS += [copulas.Frank(3.0), copulas.Gumbel(1.4, rotation=90), copulas.Clayton(0.6)]
TRUTH = JointDistribution(
    Vine([(*edge, pair) for edge, pair in zip(FOUR, PAIRS)]),
    [margins.Gamma(4, 1), margins.LogNormal(0, 0.5), margins.Normal(0, 1), margins.Normal(0, 1)],
)
GIVEN = Vine([(*edge, pair._title) for edge, pair in zip(FOUR, PAIRS)])
MARGINS = {"fitted margins": ["gamma", "lognormal", "normal", "normal"], "ranks": "empirical"}


def mean(values):
    return f"{np.mean(values):.1f} +- {stats.sem(values):.1f}"


def coverage(runs=500):
    """95% intervals at n = 500, for an edge of the first tree and that of the third."""
    for name, columns in MARGINS.items():
        hits = []
        for seed in range(runs):
            model = TwoStageCopula(GIVEN, columns).fit(TRUTH.sample(500, random_state=seed))
            lower, upper = model.conf_int().to_numpy()[[-6, -1]].T
            hits.append((lower < [2.0, 0.6]) & (upper > [2.0, 0.6]))
        print(name, "cover", np.round(100 * np.mean(hits, axis=0), 1))


def leave_one_out(runs=2, n=250):
    """p* beside the optimism that leaving out each row finds."""
    for name, columns in MARGINS.items():
        for seed in range(runs):
            X = np.asarray(TRUTH.sample(n, random_state=seed))
            model = TwoStageCopula(GIVEN, columns).fit(X)
            quick, held_out = TwoStageCopula(GIVEN, columns, inference=False), 0.0
            for i in range(n):
                quick.fit(np.delete(X, i, axis=0))
                if name == "ranks":  # The row's rank among the others.
                    u = (np.sum(X[i] > X, axis=0) + 0.5) / n
                    held_out += quick.copula_.logpdf(u)
                else:
                    held_out += quick.score_samples(X[[i]])[0]
            print(f"{name}: p* {model.penalty_:.2f}, leave-one-out {model.loglik_ - held_out:.2f}")


def _truths():
    kinds = [copulas.Gumbel.from_tau, copulas.Clayton.from_tau, copulas.Frank.from_tau]
    pairs = [kinds[k % 3](0.5 / (len(edge[2]) + 1)) for k, edge in enumerate(PATH)]
    yield "Gaussian", copulas.Gaussian(0.5, structure="exchangeable")
    yield "A vine", Vine([(*edge, pair) for edge, pair in zip(PATH, pairs)])
    yield "Independent", copulas.Independence()


def selection(runs=60, n=200, dim=6):
    """The chosen vine's log-likelihood less its penalty, over the Gaussian copula's."""
    for name, truth in _truths():
        new, results = truth.sample(20_000, dim, random_state=runs), []
        for seed in range(runs):
            U = truth.sample(n, dim, random_state=seed)
            vine, rival = (TwoStageCopula(c, "uniform").fit(U) for c in ("vine", "gaussian"))
            claimed = (vine.cic_ - rival.cic_) / 2
            real = n * (vine.score(new) - rival.score(new))
            results.append([claimed + vine.penalty_components_.get("selection", 0), claimed, real])
        uncharged, charged, real = map(mean, np.transpose(results))
        print(f"{name}: uncharged {uncharged}, charged {charged}, on new rows {real}", flush=True)


def search(runs=20, n=200, dim=6):
    """What the default search loses on Gaussian data, on as many new rows, by offering a vine."""
    truth = JointDistribution(next(_truths())[1], [margins.Normal(0, 1)] * dim)
    new, losses = truth.sample(20_000, random_state=runs), []
    for seed in range(runs):
        X = truth.sample(n, random_state=seed)
        found = CopulaSearch(margins="normal").fit(X)
        rival = TwoStageCopula("gaussian", "normal").fit(X)
        is_vine = isinstance(found.best_estimator_.copula_, Vine)
        losses.append(is_vine * n * (rival.score(new) - found.score(new)))
    print(f"The vine wins {np.count_nonzero(losses)} of {runs}; the loss is {mean(losses)}")


def integrals(runs=5, dim=5):
    """The largest errors over all subsets, for vines that equal a copula of one family."""
    edges = [edge for edge in PATH if edge[1] < dim]
    twins = {
        "Gaussian": (
            copulas.Gaussian(0.6, structure="exchangeable"),
            lambda k: copulas.Gaussian(0.6 / (1 + 0.6 * k)),
        ),
        "Clayton": (copulas.Clayton(2.0), lambda k: copulas.Clayton(2 / (1 + 2 * k))),
    }
    for name, (whole, pair) in twins.items():
        vine, errors = Vine([(*edge, pair(len(edge[2]))) for edge in edges]), []
        both = [JointDistribution(copula, [margins.Uniform()] * dim) for copula in (vine, whole)]
        U = whole.sample(runs, dim, random_state=0)
        for subset in (s for k in range(2, dim + 1) for s in combinations(range(dim), k)):
            X, (target, *others) = np.where(np.isin(range(dim), subset), U, np.nan), subset
            given = {j: U[:, j] for j in others}
            answers = [
                [
                    j.logpdf(X),
                    np.log(j.cdf(X)),
                    j.conditional_cdf(target, U[:, target], given=given),
                ]
                for j in both
            ]
            errors.append(np.abs(np.subtract(*answers)).max(axis=1))
        print(
            name, "log-density, log CDF, conditional CDF:", *(f"{e:.0e}" for e in np.max(errors, 0))
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {f.__name__: f for f in (coverage, leave_one_out, selection, search, integrals)}
    for name in sys.argv[1:2] or studies:
        print(studies[name].__doc__)
        studies[name](*map(int, sys.argv[2:]))
