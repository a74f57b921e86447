"""Synthetic data and imputation, on scikit-learn's breast cancer table.

A model is fitted to the real rows and saved as JSON. Its copy draws synthetic rows, freely and
given one column, and a classifier trained on synthetic rows alone is tested on real ones. Last, a
fifth of the values are removed and filled in again.

    python examples/synthetic_data.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.datasets import load_breast_cancer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcopula import CopulaImputer, JointDistribution, TwoStageCopula

COLUMNS = ["mean radius", "mean texture", "mean smoothness", "mean compactness", "worst area"]


def synthesiser(X):
    """The fitted distribution, after a trip through JSON. Parametric margins hold no rows."""
    text = TwoStageCopula("student", "auto").fit(X).distribution_.to_json()
    print(f"{len(X)} rows became {len(text)} characters of JSON.")
    return JointDistribution.from_json(text)


def compare(real, synthetic):
    """Print how near the margins and the rank correlations are."""
    table = pd.DataFrame(
        {
            "real median": real.median(),
            "synthetic median": synthetic.median(),
            "KS distance": [stats.ks_2samp(real[c], synthetic[c]).statistic for c in real],
        }
    )
    gap = (real.corr("spearman") - synthetic.corr("spearman")).abs().max(axis=None)
    print(f"\n{table.round(3)}\nLargest difference in Spearman's rho: {gap:.3f}")


def save_figure(real, synthetic):
    """The first and the last column of the real rows, beside as many synthetic ones."""
    figure, axes = plt.subplots(
        1, 2, figsize=(9, 4), sharex=True, sharey=True, layout="constrained"
    )
    tables = {"real": real, "synthetic": synthetic.sample(len(real), random_state=0)}
    for ax, (title, table) in zip(axes, tables.items()):
        table.plot.scatter(COLUMNS[0], COLUMNS[-1], s=8, title=title, ax=ax)
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/synthetic_data.png")


def accuracy(X, y, X_test, y_test):
    classifier = make_pipeline(StandardScaler(), LogisticRegression())
    return classifier.fit(X, y).score(X_test, y_test)


def imputation_errors(X):
    """Root mean squared errors, in standard deviations, with a fifth of the values removed."""
    holes = np.random.default_rng(0).random(X.shape) < 0.2
    imputers = {"CopulaImputer": CopulaImputer(), "column median": SimpleImputer(strategy="median")}
    errors = {}
    for name, imputer in imputers.items():
        difference = (imputer.fit_transform(X.mask(holes)) - X) / X.std()
        errors[name] = np.sqrt(np.mean(difference.to_numpy()[holes] ** 2))
    return pd.Series(errors)


def main():
    table, y = load_breast_cancer(as_frame=True, return_X_y=True)
    X, X_test, y, y_test = train_test_split(table[COLUMNS], y, stratify=y, random_state=0)
    rng = np.random.default_rng(0)

    # The diagnosis is a category, so each has its own model.
    joints = {label: synthesiser(X[y == label]) for label in (0, 1)}
    parts = {label: joint.sample(10 * sum(y == label), rng) for label, joint in joints.items()}
    synthetic = pd.concat(parts)
    compare(X, synthetic)
    save_figure(X, synthetic)
    labels = synthetic.index.get_level_values(0)
    print(
        f"\nAccuracy on real test rows, trained on real rows: {accuracy(X, y, X_test, y_test):.3f}"
    )
    print(f"Trained on synthetic rows: {accuracy(synthetic, labels, X_test, y_test):.3f}")

    given = {"mean radius": 20.0}
    low, high = joints[0].conditional_quantile("worst area", [0.05, 0.95], given)
    print(f"\nMalignant tumours of mean radius 20:\n{joints[0].sample(3, rng, given).round(3)}")
    print(f"Nine in ten have a worst area from {low:.0f} to {high:.0f}.")

    print(
        f"\nError of imputation, all 30 columns:\n{imputation_errors(table).round(3).to_string()}"
    )


if __name__ == "__main__":
    main()
