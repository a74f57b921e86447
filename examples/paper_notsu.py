"""The experiments of the gamma estimator: mixed structure, stray rows and robustness.

Notsu, Kawasaki and Eguchi (2013), "Detection of heterogeneous structures on the Gaussian copula
model using projective power entropy", sections 6 and 7. The kinds of design are the paper's, but
the matrices are our own, so the figures are not those of its tables.

1. Half of the rows follow one one-factor matrix, and half another. How often do the local minima
   show both, and how close are they beside the maximum likelihood fit of a mixture?
2. The same, with a tenth of the rows independent.
3. One matrix, with independent rows or gross outliers among the rows.

    python examples/paper_notsu.py --quick  # a rough answer
    python examples/paper_notsu.py          # ten times the runs
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skcopula import GammaGaussianCopula, GaussianCopulaMixture
from skcopula.exceptions import DataWarning

D, GAMMA, NEAR = 5, 0.7, 0.25
ALTERNATING = (-1.0) ** np.arange(D)


def one_factor(loadings):
    P = np.outer(loadings, loadings)
    np.fill_diagonal(P, 1.0)
    return P


def draw(rng, P, n):
    return rng.standard_normal((n, D)) @ np.linalg.cholesky(P).T


def squared_error(P, truth):
    return np.mean((P - truth)[np.triu_indices(D, 1)] ** 2)


def mixed_structure(rng, runs, independent):
    """How often both matrices are found, and the RMSE; for the minima, in the runs that do."""
    truths = one_factor(np.full(D, 0.95)), one_factor(0.95 * ALTERNATING)
    gamma = GammaGaussianCopula(GAMMA)
    mixtures = {
        "mixture": GaussianCopulaMixture(2, random_state=0),
        "with background": GaussianCopulaMixture(2, background=True, random_state=0),
    }
    table = {}
    for n in 200, 500, 2000:
        errors = []
        for _ in range(runs):
            sizes = rng.multinomial(n, [(1 - independent) / 2] * 2 + [independent])
            X = np.vstack([draw(rng, P, m) for P, m in zip([*truths, np.eye(D)], sizes)])
            fits = [gamma.fit(X).local_minima_]
            with warnings.catch_warnings():
                # A background that is not there tends to the weight 0 slowly. The run counts.
                warnings.simplefilter("ignore", ConvergenceWarning)
                fits += [model.fit(X).correlations_ for model in mixtures.values()]
            errors.append([[min(squared_error(P, T) for P in fit) for T in truths] for fit in fits])
        errors = np.array(errors)
        found = errors[:, 0].max(axis=1) < NEAR**2
        table[n] = {
            "both found": found.mean(),
            "gamma": np.sqrt(errors[found, 0].mean()) if found.any() else np.nan,
            **dict(zip(mixtures, np.sqrt(errors[:, 1:].mean(axis=(0, 2))))),
        }
    return pd.DataFrame(table).T.rename_axis("rows")


def robustness(rng, runs, is_gross, n=500):
    """The RMSE of `correlation_`, by the share of the rows that are replaced."""
    truth = one_factor(np.full(D, 0.85))
    models = {
        "MLE": GammaGaussianCopula(0),
        "gamma, as in the paper": GammaGaussianCopula(init="ar", rerank=False),
        "gamma, ranked again": GammaGaussianCopula(),
    }
    table = {}
    for share in 0, 0.1, 0.2, 0.3:
        errors, m = [], round(share * n)
        for _ in range(runs):
            Z, noise = draw(rng, truth, n), rng.standard_normal((m, D))
            Z[:m] = 4 * ALTERNATING + 0.5 * noise if is_gross else noise
            fits = [model.fit(np.exp(Z)) for model in models.values()]
            # The paper has no rule to choose among the minima but their loss.
            chosen = [
                fit.correlation_ if fit.rerank else fit.local_minima_[fit.losses_.argmin()]
                for fit in fits
            ]
            errors.append([squared_error(P, truth) for P in chosen])
        table[share] = dict(zip(models, np.sqrt(np.mean(errors, axis=0))))
    return pd.DataFrame(table).T.rename_axis("share")


def save_figure(tables, path):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharey="row", layout="constrained")
    for ax, (title, table) in zip(axes.flat, tables.items()):
        errors = table.drop(columns="both found", errors="ignore")
        errors.plot(ax=ax, marker="o", logy=True, xticks=table.index, title=title, ylabel="RMSE")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="5 runs of each design")
    parser.add_argument("--runs", type=int, default=50, help="replications of each design")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    # Some designs do spoil that many rows.
    warnings.filterwarnings("ignore", "More than a quarter of the rows", DataWarning)
    rng, runs = np.random.default_rng(options.seed), 5 if options.quick else options.runs

    tables = {
        "Two structures": mixed_structure(rng, runs, independent=0),
        "Two structures and 10% independent rows": mixed_structure(rng, runs, independent=0.1),
        "One structure and independent rows": robustness(rng, runs, is_gross=False),
        "One structure and gross outliers": robustness(rng, runs, is_gross=True),
    }
    print(f"RMSE of the correlations of {D} columns, in {runs} runs")
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(3).to_string()}")
    save_figure(tables, Path("figures/paper_notsu.png"))


if __name__ == "__main__":
    main()
