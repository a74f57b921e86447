"""The two simulations of Ko and Hjort (2019) on the copula information criterion, CIC.

1. Of 324 models for four columns, CIC and AIC2ML should pick the true one, and the models that
   they prefer should estimate a joint exceedance better.
2. Rows come from a mixture of two models. Each model's p* should be near its 5 parameters when it
   is right, and grow with the share of the other.

The paper has 1,000 and 10,000 runs, and gives most results as figures, so the "published" columns
hold the statements of its text. Run it with --quick for a rough answer.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV

from skcopula import (
    CopulaSearch,
    FocusedSelector,
    JointDistribution,
    TwoStageCopula,
    copulas,
    foci,
    margins,
)
from skcopula.exceptions import SelectionWarning
from skcopula.model_selection import InSample, aic2ml_scorer, cic_scorer
from skcopula.plotting import RankingDisplay

# Tables 2 and 3.
TRUTH = JointDistribution(
    copulas.Gumbel(3),
    [margins.Weibull(1.5, 4), margins.Weibull(2, 3), margins.Gamma(2, 1), margins.Gamma(3, 1)],
)
TRUE_MODEL = ("gumbel", ("weibull", "weibull", "gamma", "gamma"))
COPULAS = ["gumbel", "gaussian", "frank", "clayton180"]
MARGINS = [
    ["weibull", "gamma", "lognormal"],
    ["weibull", "gamma", "normal"],
    ["gamma", "weibull", "lognormal"],
    ["gamma", "weibull", "lognormal"],
]
EXCEEDANCE = foci.Probability(lower=[margin.ppf(0.7) for margin in TRUTH.margins])
KEY = ["copula", "margins"]

# Table 4.
FIRST = JointDistribution(
    copulas.Frank(7), [margins.LogNormal(0.9, 0.8), margins.LogNormal(0.3, 0.8)]
)
SECOND = JointDistribution(copulas.Clayton(3), [margins.Weibull(1.5, 4), margins.Gamma(2, 1)])
PAIR = [
    {"copula": ["frank"], "margins": [["lognormal", "lognormal"]]},
    {"copula": ["clayton"], "margins": [["weibull", "gamma"]]},
]
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


def compare(rows):
    """Print rows of (what, ours, published)."""
    table = pd.DataFrame(rows, columns=["", "ours", "published"]).set_index("")
    print(table.rename_axis(None).to_string())


def by_both_searches(X):
    """One sample's ranking by CopulaSearch, and the same by GridSearchCV."""
    search = CopulaSearch(COPULAS, MARGINS).fit(X)
    grid = {"copula": COPULAS} | {f"margins__{j}": names for j, names in enumerate(MARGINS)}
    by_grid = GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample()).fit(X)
    scores = np.sort(by_grid.cv_results_["mean_test_score"])[::-1]

    shown = [*KEY, "n_params", "penalty", "cic", "aic2ml"]
    print("One sample, by CopulaSearch:")
    print(search.results_[shown].head(3).round(2).to_string(index=False))
    print(f"By GridSearchCV: {', '.join(by_grid.best_params_.values())}", end="; ")
    gap = np.abs(scores - np.sort(search.results_["cic"])[::-1]).max()
    print(f"its 324 scores differ from those by at most {gap:.0e}.\n")
    RankingDisplay.from_estimator(search).figure_.savefig("figures/ko_hjort_ranking.png")


def one_run(X):
    """Each model's criteria, and the squared error of its estimate of the exceedance."""
    search = CopulaSearch(COPULAS, MARGINS).fit(X)
    estimates = FocusedSelector(EXCEEDANCE, search, nonparametric=False).fit(X).results_
    results = search.results_.merge(estimates[[*KEY, "estimate"]], on=KEY)
    return results.assign(error=(results["estimate"] - EXCEEDANCE.value(TRUTH)) ** 2)


def simulation_1(n_runs, rng):
    print(f"Simulation 1: 324 models, {n_runs} samples of 1,000 rows (the paper has 1,000)\n")
    by_both_searches(TRUTH.sample(1000, rng))
    runs = [one_run(TRUTH.sample(1000, rng)) for _ in range(n_runs)]
    results = pd.concat(runs)
    means = results.groupby(KEY)[["cic", "aic2ml", "penalty", "n_params", "error"]].mean()
    ranks = means.corr(method="spearman")

    def wins(criterion):
        count = sum(tuple(run.loc[run[criterion].idxmax(), KEY]) == TRUE_MODEL for run in runs)
        return f"{count} of {n_runs}"

    counts = " or ".join(f"{count:g}" for count in np.unique(means["n_params"]))
    others = means["penalty"].drop(TRUE_MODEL)
    compare(
        [
            ("True model first by CIC", wins("cic"), "1000 of 1000"),
            ("True model first by AIC2ML", wins("aic2ml"), "1000 of 1000"),
            ("Number of parameters", counts, "9 or 14"),
            ("Mean p* of the true model", f"{means['penalty'][TRUE_MODEL]:.2f}", "9 in theory"),
            ("Mean p* of the others", f"{others.min():.1f} to {others.max():.1f}", "larger"),
            ("Rank correlation, CIC and AIC2ML", f"{ranks['cic']['aic2ml']:.4f}", "near 1"),
            ("Rank correlation, CIC and MSE", f"{ranks['cic']['error']:.2f}", "negative"),
            ("Rank correlation, p* and MSE", f"{ranks['penalty']['error']:.2f}", "positive"),
            ("Fits whose status is not ok", (results["status"] != "ok").sum(), ""),
        ]
    )
    print("Correlations are over the 324 models' means; MSE is that of P(Y > its 0.7 quantiles).\n")

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, column, label in zip(axes, ("cic", "penalty"), ("CIC", "p*")):
        for (copula, part), marker in zip(means.groupby("copula"), "os^v"):
            ax.plot(part[column], part["error"], marker, markersize=3, label=copula)
        ax.set_xlabel(f"mean {label}")
    axes[0].set_ylabel("MSE of the joint exceedance")
    axes[0].legend()
    figure.savefig("figures/ko_hjort_simulation_1.png")


def on_mixtures(n_rows, share, n_runs, rng):
    """The two models' mean p*, and how often each criterion prefers the first."""
    scoring = {"cic": cic_scorer, "aic2ml": aic2ml_scorer}
    search = GridSearchCV(TwoStageCopula(), PAIR, scoring=scoring, cv=InSample(), refit=False)
    count, scores = round(share * n_rows), []
    for _ in range(n_runs):
        X = np.vstack([FIRST.sample(n_rows, rng)[count:], SECOND.sample(n_rows, rng)[:count]])
        results = search.fit(X).cv_results_
        scores.append([results[f"mean_test_{name}"] for name in scoring])
    cic, aic2ml = np.moveaxis(scores, 0, -1)
    penalties = 5 + (aic2ml - cic).mean(axis=1) / 2
    return {
        "p* of 1": penalties[0],
        "p* of 2": penalties[1],
        "1 wins by CIC": np.mean(cic[0] > cic[1]),
        "1 wins by AIC2ML": np.mean(aic2ml[0] > aic2ml[1]),
    }


def simulation_2(sizes, n_runs, rng):
    print(f"Simulation 2: {n_runs} samples for each line (the paper has 10,000)")
    print("Model 1 is Frank with lognormal margins; 2 is Clayton with Weibull and gamma.\n")
    cells = {(n, share): on_mixtures(n, share, n_runs, rng) for n in sizes for share in SHARES}
    table = pd.DataFrame(cells).T.rename_axis(["rows", "share of 2"])
    print(table.round(3).to_string() + "\n")

    last = table.loc[sizes[-1]]
    lead = table["1 wins by CIC"] - table["1 wins by AIC2ML"]
    compare(
        [
            ("p* of 1 where it is right", f"{last['p* of 1'][0.0]:.2f}", "near 5"),
            ("p* of 2 where it is right", f"{last['p* of 2'][1.0]:.2f}", "near 5"),
            ("p* of 1 on the other's rows", f"{last['p* of 1'][1.0]:.2f}", "above 5"),
            ("p* of 2 on the other's rows", f"{last['p* of 2'][0.0]:.2f}", "above that of 1"),
            ("Wins of 1, CIC minus AIC2ML", f"{lead.min():.3f} to {lead.max():.3f}", "0 or more"),
            ("Kendall's tau of 1", f"{FIRST.copula.tau:.2f}", "0.56"),
            ("Kendall's tau of 2", f"{SECOND.copula.tau:.2f}", "0.60"),
            ("Spearman's rho of 1", f"{FIRST.copula.spearman_rho:.2f}", "0.36"),
            ("Spearman's rho of 2", f"{SECOND.copula.spearman_rho:.2f}", "0.79"),
        ]
    )
    print(f"p* is at {sizes[-1]:,} rows. No Frank copula has both tau = 0.56 and rho = 0.36.")

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for ax, model in zip(figure.subplots(1, 2, sharey=True), "12"):
        for n in sizes:
            ax.plot(table.loc[n][f"p* of {model}"], "o-", label=f"{n} rows")
        ax.axhline(5, color="grey", linestyle=":")
        ax.set(xlabel="share of rows from model 2", ylabel=f"mean p* of model {model}")
    ax.legend()
    figure.savefig("figures/ko_hjort_simulation_2.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="3 and 20 runs, not 40 and 300")
    parser.add_argument("--only", type=int, choices=(1, 2), help="run one simulation")
    parser.add_argument("--runs", type=int, help="the number of runs of each simulation")
    options = parser.parse_args()
    Path("figures").mkdir(exist_ok=True)
    # The statuses that these warnings point to are counted in the tables.
    warnings.simplefilter("ignore", SelectionWarning)

    if options.only != 2:
        simulation_1(options.runs or (3 if options.quick else 40), np.random.default_rng(1))
    if options.only != 1:
        sizes = (100, 1000) if options.quick else (100, 200, 500, 1000)
        simulation_2(
            sizes, options.runs or (20 if options.quick else 300), np.random.default_rng(2)
        )


if __name__ == "__main__":
    main()
