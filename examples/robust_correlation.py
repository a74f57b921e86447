"""A correlation matrix that outliers do not spoil, and a second structure that it would hide.

python examples/robust_correlation.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from skcopula import GammaGaussianCopula, GaussianCopulaMixture, gamma_path
from skcopula.plotting import (
    FlaggedRowsDisplay,
    GammaLossDisplay,
    GammaPathDisplay,
    LocalMinimaDisplay,
)

FIGURES = Path("figures")


def save(display, name):
    FIGURES.mkdir(exist_ok=True)
    display.figure_.savefig(FIGURES / f"robust_{name}.png", dpi=150)


def swapped_fields(rng):
    """The wine data, in which 15 records have two of their fields the wrong way round."""
    clean = load_wine(as_frame=True).data[["total_phenols", "flavanoids", "alcohol", "hue"]]
    X, rows = clean.copy(), rng.choice(len(clean), 15, replace=False)
    X.loc[rows, ["flavanoids", "alcohol"]] = clean.loc[rows, ["alcohol", "flavanoids"]].to_numpy()

    model = GammaGaussianCopula().fit(X)
    print(model.summary())
    print(f"\nFlagged: {(~model.support_[rows]).sum()} of the 15 swapped records")
    print("Correlations of flavanoids:")
    fits = {
        "MLE, clean data": GammaGaussianCopula(0).fit(clean),
        "MLE, with the errors": GammaGaussianCopula(0).fit(X),
        "gamma, clean data": GammaGaussianCopula().fit(clean),
        "gamma, with the errors": model,
    }
    table = pd.DataFrame({name: fit.correlation_[1] for name, fit in fits.items()}, X.columns)
    print(table.drop("flavanoids").T.round(2).to_string())
    save(FlaggedRowsDisplay.from_estimator(model, X), "flagged_rows")


def two_regimes(rng):
    """Five skewed columns with one factor. In half of the rows, two of them run against it."""
    Z = 0.95 * rng.normal(size=(2000, 1)) + 0.31 * rng.normal(size=(2000, 5))
    Z[:1000, 3:] *= -1
    X = pd.DataFrame(np.exp(Z), columns=list("abcde"))

    path = gamma_path(X, [0, 0.2, 0.4, 0.7, 1.0, 1.5])
    path["corr(a, e)"] = [P[0, 4] for P in path["correlation"]]
    print("\nTwo regimes, in which corr(a, e) is 0.9 and -0.9. The minima along gamma:")
    print(path[["gamma", "minimum", "share", "corr(a, e)"]].round(2).to_string(index=False))
    print("", GaussianCopulaMixture(random_state=0).fit(X).summary(), sep="\n")

    model = GammaGaussianCopula(1.0).fit(X)
    save(GammaPathDisplay(path, columns=["a", "b", "e"]).plot(), "path")
    save(LocalMinimaDisplay.from_estimator(model), "minima")
    pair = X[["a", "e"]]
    save(GammaLossDisplay.from_estimator(GammaGaussianCopula(1.5).fit(pair), pair), "loss")


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    swapped_fields(generator)
    two_regimes(generator)
