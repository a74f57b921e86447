"""Errors of a joint tail probability after selection by CIC or FIC, and after averaging.

Each figure is a mean squared error over that of the nonparametric estimate.
Usage: python benchmarks/focused_selection.py [runs]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from skcopula import CopulaSearch, FocusedSelector, JointDistribution, foci
from skcopula.copulas import BB7, Gumbel
from skcopula.exceptions import CopulaWarning
from skcopula.margins import GEV, Gamma, LogNormal, Lomax

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 400
ROWS = 400
GRID = CopulaSearch(
    ["gumbel", "gaussian", "frank", "clayton180"], ["gamma", "lognormal", "weibull"]
)
TRUTHS = {
    "in the grid": JointDistribution(Gumbel(2), [Gamma(3, 1), LogNormal(0, 0.5)]),
    "outside it": JointDistribution(BB7(1.8, 0.7), [GEV(0.1, 4, 1), Lomax(5, 1)]),
}


def estimates(focus, X):
    by_cic = GRID.fit(X).results_[["copula", "margins", "delta"]]
    every = FocusedSelector(focus, GRID).fit(X).results_
    every = every.merge(by_cic, how="left", on=["copula", "margins"])
    near = every[~(every["delta"] > 10)]  # The nonparametric row has no CIC, and stays.
    return {
        "Best by CIC": focus.value(GRID.best_estimator_.distribution_),
        "Best by FIC, of all 36": every["estimate"].iloc[0],
        "Best by FIC, of those within 10": near["estimate"].iloc[0],
        "Averaged, over all 36": np.average(every["estimate"], weights=every["weight"]),
        "Averaged, over those within 10": np.average(near["estimate"], weights=near["weight"]),
        "nonparametric": focus.nonparametric(X).value,
    }


warnings.simplefilter("ignore", CopulaWarning)
for name, truth in TRUTHS.items():
    focus = foci.Probability(lower=[margin.ppf(0.9) for margin in truth.margins])
    runs = pd.DataFrame(estimates(focus, truth.sample(ROWS, seed)) for seed in range(RUNS))
    squares = (runs - focus.value(truth)) ** 2
    baseline = squares.pop("nonparametric")
    ratio = squares.mean() / baseline.mean()
    error = (squares - np.outer(baseline, ratio)).sem() / baseline.mean()
    print(f"Truth {name}\n{pd.DataFrame({'ratio': ratio, 'std error': error}).round(2)}\n")
