"""Ties, levels, zeros and censoring, from a known truth: bias, coverage, and the penalty p*.

Usage: python benchmarks/discrete.py [coverage | penalty | independence] [runs] [design ...]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import skcopula as sk
from skcopula import copulas

TAU = 0.4
FAMILIES = "gaussian student clayton gumbel joe frank plackett bb1 bb6 bb7 bb8 tawn galambos"


def levels(count, U):
    return pd.DataFrame(np.floor(count * U ** np.resize([1.0, 1.5], U.shape[1])))


def zeros(share, U):
    return pd.DataFrame(stats.lognorm.ppf(np.maximum(U - share, 0) / (1 - share), 1))


def censoring(share, U):
    """Exponential times, each censored by its own independent exponential time."""
    times = -np.log1p(-U)
    limits = np.random.default_rng(int(U[0, 0] * 2**50)).exponential(1 / share - 1, U.shape)
    columns = (sk.censored(np.minimum(t, c), right=t > c) for t, c in zip(times.T, limits.T))
    return pd.DataFrame(dict(enumerate(columns)))


DESIGNS = {
    **{f"{k} levels": (partial(levels, k), "ordinal") for k in (2, 3, 5, 11)},
    **{f"{p}% zeros": (partial(zeros, p / 100), "zero_lognormal") for p in (15, 50, 90)},
    "30% censored": (partial(censoring, 0.3), "weibull"),
}
"""What becomes of uniforms, and the margin that describes it."""


def _estimates(truth, design, margin, runs, dim=2):
    """The first copula parameter's estimate and interval in each run of 500 rows."""
    for seed in range(runs):
        X = design(truth.sample(500, dim, random_state=seed))
        model = sk.TwoStageCopula(truth.name, margin).fit(X)
        yield model.params_["copula"].iloc[0], *model.conf_int().loc["copula"].iloc[0]


def coverage(runs, names):
    print(
        "| Columns | Copula, margins | Truth | Bias | Its error | Coverage |\n" + "|---" * 6 + "|"
    )
    gaussian, gumbel = copulas.Gaussian.from_tau(TAU), copulas.Gumbel.from_tau(TAU)
    cases = [
        (name, truth, design, "empirical" if truth is gumbel and "censored" not in name else own, 2)
        for name, (design, own) in DESIGNS.items()
        for truth in (gaussian, gumbel)
    ]
    many = copulas.Gaussian(gaussian.corr, "exchangeable")
    cases.append(("by pairs", many, partial(levels, 5), "ordinal", 5))
    for name, truth, design, margin, dim in cases:
        if not names or name in names:
            value = truth._values()[0]
            estimate, lower, upper = np.array(list(_estimates(truth, design, margin, runs, dim))).T
            covered = 100 * np.mean((lower <= value) & (value <= upper))
            print(
                f"| {name} | {truth.name}, {margin} | {value:.3f} | {estimate.mean() - value:+.4f} "
                f"| {stats.sem(estimate):.4f} | {covered:.1f} |",
                flush=True,
            )


def penalty(runs, names):
    """p* beside the optimism that leaving out each row finds."""
    print("| Columns | Parameters | p* | Leave-one-out |\n|---|---|---|---|")
    for name, (design, margin) in DESIGNS.items():
        if not names or name in names:
            X = design(copulas.Gumbel.from_tau(TAU).sample(runs, random_state=0))
            model = sk.TwoStageCopula("gumbel", margin).fit(X)
            held_out = 0.0
            for rows in X.groupby([0, 1], observed=True).indices.values():
                refit = sk.TwoStageCopula("gumbel", margin, inference=False).fit(X.drop(rows[0]))
                held_out += len(rows) * refit.score_samples(X.iloc[rows[:1]])[0]
            optimism = model.loglik_ - held_out
            print(
                f"| {name} | {model.n_params_} | {model.penalty_:.2f} | {optimism:.2f} |",
                flush=True,
            )


def independence(runs, names):
    """Each family's mean tau on ranks, and its mean gain in log-likelihood."""
    designs = {"2 levels": partial(levels, 2), "85% zeros": partial(zeros, 0.85)}
    print("| Family | " + " | ".join(f"{name}: tau | gain" for name in designs) + " |")
    for family in names or [*FAMILIES.split(), "husler_reiss"]:
        cells = []
        for design in designs.values():
            samples = (np.random.default_rng(seed).random((500, 2)) for seed in range(runs))
            fits = [sk.TwoStageCopula(family, "empirical").fit(design(U)) for U in samples]
            tau = np.mean([np.ravel(fit.copula_.tau)[0] for fit in fits])
            cells += [f"{tau:+.3f}", f"{np.mean([fit.loglik_ for fit in fits]):.2f}"]
        print(f"| {family} | " + " | ".join(cells) + " |", flush=True)


def main(study="coverage", runs=None, *names):
    warnings.simplefilter("ignore")  # Estimates on a boundary are expected here.
    function, default = {
        "coverage": (coverage, 400),
        "penalty": (penalty, 200),
        "independence": (independence, 10),
    }[study]
    function(int(runs or default), names)


if __name__ == "__main__":
    main(*sys.argv[1:])
