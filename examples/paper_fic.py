"""Two checks of the focused information criterion, by simulation.

1. Untruncated, FIC averages to the true mean squared error, whether the model is right or wrong.
2. A right model, fitted by full maximum likelihood, beats the nonparametric estimate with
   probability P(chi-squared with 1 degree of freedom < 2) = 0.843 (Jullum and Hjort, 2017).

Run it with --quick for a rough answer.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skcopula import FocusedSelector, JointDistribution, TwoStageCopula, copulas, foci, margins
from skcopula.plotting import FICDisplay

TRUTH = JointDistribution(copulas.Gumbel(2), [margins.Gamma(3, 1), margins.LogNormal(0, 0.5)])
FOCUS = foci.Probability(lower=[margin.ppf(0.8) for margin in TRUTH.margins])
RIGHT_ML = "gumbel | gamma, lognormal | ml"
CANDIDATES = [
    TwoStageCopula("gumbel", ["gamma", "lognormal"]),
    TwoStageCopula("gumbel", ["gamma", "lognormal"], method="ml"),
    TwoStageCopula("gumbel", "empirical"),
    TwoStageCopula("frank", ["gamma", "lognormal"]),
    TwoStageCopula("gumbel", ["weibull", "gamma"]),
]


def simulate(n_rows, n_runs, seed=0):
    """The selector's results on each of many samples from the true model."""
    rng = np.random.default_rng(seed)
    selector = FocusedSelector(FOCUS, CANDIDATES, truncate=False)
    runs = [selector.fit(TRUTH.sample(n_rows, rng)).results_ for _ in range(n_runs)]
    return pd.concat(runs, keys=range(n_runs), names=["run", "rank"]).reset_index()


def against_true_error(results):
    """Each model's mean FIC beside its true mean squared error, both times 10,000."""
    fic = results.pivot(index="run", columns="model", values="fic")
    estimates = results.pivot(index="run", columns="model", values="estimate")
    errors = (estimates - FOCUS.value(TRUTH)) ** 2
    table = {
        "mean FIC": fic.mean(),
        "true MSE": errors.mean(),
        "error of gap": (fic - errors).sem(),
    }
    return 1e4 * pd.DataFrame(table).sort_values("true MSE")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="100 runs instead of 1,000")
    parser.add_argument("--runs", type=int, help="any other number of runs")
    options = parser.parse_args()
    n_rows, n_runs = 1000, options.runs or (100 if options.quick else 1000)
    results = simulate(n_rows, n_runs)

    print(f"{FOCUS!r} = {FOCUS.value(TRUTH):.4f} under gumbel | gamma, lognormal")
    print(f"{n_runs} samples of {n_rows} rows; squared errors times 10,000\n")
    print(against_true_error(results).round(3).to_string())

    fic = results.pivot(index="run", columns="model", values="fic")
    wins = fic[RIGHT_ML] <= fic["nonparametric"]
    print(
        f"\nUnder full ML the right model beats the nonparametric estimate in {wins.mean():.1%} "
        f"(+- {wins.sem():.1%}) of the runs. The limit is {stats.chi2.cdf(2, 1):.1%}."
    )

    Path("figures").mkdir(exist_ok=True)
    selector = FocusedSelector(FOCUS, CANDIDATES).fit(TRUTH.sample(n_rows, random_state=0))
    FICDisplay.from_estimator(selector).figure_.savefig("figures/paper_fic.png")


if __name__ == "__main__":
    main()
