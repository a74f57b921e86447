"""Coverage of the 95% interval for a copula's parameter, under right and wrong margins.

Under wrong margins the interval is for the estimate's limit, taken from two million rows.
Usage: python benchmarks/interval_coverage.py [runs]
"""

import sys

from skcopula import JointDistribution, TwoStageCopula, copulas, margins

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
ROWS = 500
COPULAS = [copulas.Gumbel(2), copulas.Clayton(2), copulas.Frank(5.74), copulas.Gaussian(0.707)]
CASES = {
    "right margins": (margins.Gamma(4, 1), "gamma"),
    "ranks": (margins.Gamma(4, 1), "empirical"),
    "normal on gamma(4)": (margins.Gamma(4, 1), "normal"),
    "normal on lognormal(0, 1)": (margins.LogNormal(0, 1), "normal"),
}


def coverage(copula, true_margin, fitted_margin):
    truth = JointDistribution(copula, [true_margin, true_margin])
    model = TwoStageCopula(copula.name, fitted_margin, inference=False)
    limit = model.fit(truth.sample(2_000_000, random_state=RUNS)).params_.iloc[-1]
    model.set_params(inference=True)
    covered = 0
    for seed in range(RUNS):
        lower, upper = model.fit(truth.sample(ROWS, random_state=seed)).conf_int().iloc[-1]
        covered += lower < limit < upper
    return covered / RUNS


print(f"Coverage in {RUNS} runs of {ROWS} rows, Kendall's tau 0.5")
print(f"{'':<26}" + "".join(f"{copula.name:>10}" for copula in COPULAS))
for name, case in CASES.items():
    print(f"{name:<26}" + "".join(f"{coverage(copula, *case):>10.1%}" for copula in COPULAS))
