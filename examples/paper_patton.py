"""Patton's Monte Carlo: what is gained by using all of a long series beside a short one.

Patton (2001), "Estimation of copula models for time series of possibly different lengths",
section 4. Two series are joined by a Clayton copula, and the second is seen only in the last rows.
Each figure is an estimator's mean squared error over that of full maximum likelihood on the
common rows: below 1 is a gain. A series' figure is the mean over its parameters.

    python examples/paper_patton.py --quick                  # a rough answer
    python examples/paper_patton.py                          # a few minutes
    python examples/paper_patton.py --runs 1000 --rows 3000  # the paper's larger design
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from skcopula import TwoStageCopula, copulas, margins
from skcopula.exceptions import BoundaryWarning

MU, AR, OMEGA, ALPHA, BETA = GARCH_VALUES = (0.01, 0.05, 0.05, 0.1, 0.85)
BURN_IN = 200
METHODS = ["two-stage", "one-step"]

# The paper's Tables 1 and 3, for (rows, theta): two-stage, then the modified one-step estimator,
# which like ours stays feasible; in each, the shares 0.25, 0.5 and 0.75; in each,
# the long series, the short series and the copula.
PUBLISHED = {
    (1500, 0.41): (
        [[0.1639, 1.0673, 0.2422], [0.4243, 1.5109, 0.9345], [0.7524, 1.069, 0.9244]],
        [[0.2196, 12.082, 2.2677], [0.6297, 31.692, 1.7333], [1.1946, 3.689, 1.0207]],
    ),
    (1500, 1.1): (
        [[0.2312, 1.9149, 1.0268], [0.7066, 1.956, 0.8991], [1.6421, 1.5235, 0.9467]],
        [[0.3441, 61.708, 11.672], [1.1493, 20.541, 2.9757], [2.6678, 4.9941, 1.2843]],
    ),
    (1500, 2.5): (
        [[0.4815, 3.0706, 1.4216], [0.7746, 3.8138, 1.0805], [2.2068, 3.4899, 0.9381]],
        [[0.771, 43.424, 34.791], [1.1917, 38.905, 4.3804], [4.0205, 11.127, 1.6233]],
    ),
    (3000, 0.41): (
        [[0.2108, 1.1819, 0.9662], [0.548, 1.1905, 1.0063], [0.7893, 1.0753, 0.9784]],
        [[0.3978, 10.875, 1.8369], [1.1177, 9.6398, 1.5156], [1.5469, 3.0242, 1.1176]],
    ),
    (3000, 1.1): (
        [[0.2666, 1.7432, 0.8707], [0.6586, 1.5031, 1.0339], [1.2042, 1.5561, 0.9714]],
        [[0.5039, 273.75, 3.5549], [1.3346, 12.755, 2.2217], [2.5238, 4.4457, 1.3357]],
    ),
    (3000, 2.5): (
        [[0.5775, 4.0657, 0.9913], [1.2669, 2.8347, 1.0139], [2.0971, 2.7536, 1.0123]],
        [[1.2666, 68.864, 4.5003], [2.7622, 21.263, 3.2043], [4.5771, 8.0658, 1.6235]],
    ),
}
SHARES = (0.25, 0.5, 0.75)


def normal_pair(rows, theta, rng):
    return ndtri(copulas.Clayton(theta).sample(rows, dim=2, random_state=rng))


def garch_pair(rows, theta, rng):
    z = normal_pair(BURN_IN + rows, theta, rng)
    for column in z.T:
        x, e, h, values = 0.0, 0.0, OMEGA / (1 - ALPHA - BETA), []
        for shock in column.tolist():
            h = OMEGA + ALPHA * e * e + BETA * h
            e = h**0.5 * shock
            x = MU + AR * x + e
            values.append(x)
        column[:] = values
    return z[BURN_IN:]


def one_run(draw, margin, rows, share, theta, seed):
    """The estimates of ML on the common rows and of each method, and how many did not converge."""
    X = draw(rows, theta, np.random.default_rng(seed))
    first = rows - round(share * rows)
    X[:first, 1] = np.nan
    with warnings.catch_warnings():
        # Short series often end on a boundary. Such runs count like any other.
        warnings.simplefilter("ignore", BoundaryWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = [
            TwoStageCopula("clayton", margin, method=method, inference=False).fit(data)
            for method, data in [("ml", X[first:]), *((method, X) for method in METHODS)]
        ]
    return [fit.params_.to_numpy() for fit in fits], sum(not fit.converged_ for fit in fits)


def experiment(draw, margin, values, rows, share, theta, options):
    """Ratios of mean squared errors (method, parameter), the estimates, and the failures."""
    seeds = np.random.SeedSequence([options.seed, rows, round(100 * share), round(100 * theta)])
    runs = Parallel(options.jobs, return_as="generator")(
        delayed(one_run)(draw, margin, rows, share, theta, seed)
        for seed in seeds.spawn(options.runs)
    )
    estimates, failures = zip(*tqdm(runs, total=options.runs, leave=False, disable=None))
    errors = np.mean((np.array(estimates) - [*values, *values, theta]) ** 2, axis=0)
    return errors[1:] / errors[0], np.array(estimates), sum(failures)


def is_feasible(estimates):
    """Whether each row of estimates has positive, stationary variances and theta >= 0."""
    _, ar, omega, alpha, beta = np.moveaxis(estimates[:, :-1].reshape(-1, 2, 5), -1, 0)
    margins_ok = (abs(ar) < 1) & (omega > 0) & (alpha >= 0) & (beta >= 0) & (alpha + beta < 1)
    return margins_ok.all(axis=1) & (estimates[:, -1] >= 0)


def save_figure(frame, path):
    """Our ratios against the paper's, one panel for each part of the model."""
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
    for ax, part in zip(axes, ["long", "short", "copula"]):
        for method, marker in zip(METHODS, "o^"):
            ratios = frame.loc[method]
            ax.loglog(ratios["paper", part], ratios["here", part], marker, label=method)
        ax.axline((1, 1), (2, 2), color="gray", linewidth=0.8, label="equal")
        ax.set(title=part, xlabel="Ratio in the paper")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    axes[0].set_ylabel("Ratio of mean squared errors here")
    axes[0].legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="20 runs of one design")
    parser.add_argument("--runs", type=int, help="replications of each design (200)")
    parser.add_argument("--rows", type=int, choices=[1500, 3000], default=1500)
    parser.add_argument("--theta", type=float, nargs="+", choices=[0.41, 1.1, 2.5])
    parser.add_argument("--share", type=float, nargs="+", choices=SHARES)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.runs = options.runs or (20 if options.quick else 200)
    thetas = options.theta or ([0.41] if options.quick else [0.41, 1.1, 2.5])
    shares = options.share or ([0.25] if options.quick else SHARES)

    print(f"Normal margins, Clayton 2.5, 800 and 200 rows, {options.runs} runs")
    ratios, _, failures = experiment(normal_pair, "normal", (0, 1), 800, 0.25, 2.5, options)
    columns = ["long mean", "long sd", "short mean", "short sd", "theta"]
    print(pd.DataFrame(ratios, METHODS, columns).round(2).to_string())

    print(f"\nAR(1)-GARCH(1,1) margins, {options.rows} rows, {options.runs} runs")
    table, infeasible = {}, 0
    for theta, share in product(thetas, shares):
        ratios, estimates, failed = experiment(
            garch_pair, margins.GARCH(lags=1), GARCH_VALUES, options.rows, share, theta, options
        )
        infeasible += np.count_nonzero(~is_feasible(estimates[:, -1]))
        failures += failed
        for method, ours, paper in zip(METHODS, ratios, PUBLISHED[options.rows, theta]):
            summary = [ours[:5].mean(), ours[5:10].mean(), ours[10]]
            table[method, theta, share] = [*summary, *paper[SHARES.index(share)]]
    columns = pd.MultiIndex.from_product([["here", "paper"], ["long", "short", "copula"]])
    frame = pd.DataFrame(table, index=columns).T.rename_axis(["method", "theta", "share"])
    print(frame.loc[METHODS].round(2).to_string())
    total = options.runs * len(thetas) * len(shares)
    print(f"\nOne-step estimates outside the feasible region: {infeasible} of {total}")
    print(f"Fits that did not converge: {failures}")
    save_figure(frame, Path("figures/paper_patton.png"))


if __name__ == "__main__":
    main()
