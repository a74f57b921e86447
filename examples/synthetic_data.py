"""Synthetic rows and imputation of a mixed table: statsmodels' 1996 American election survey.

A model is fitted to the real rows and saved as JSON. Its copy draws synthetic rows, freely and
given a level and an interval, and a classifier trained on synthetic rows alone is tested on real
ones. Last, a fifth of the values are removed and filled in again.

    pip install statsmodels matplotlib
    python examples/synthetic_data.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from statsmodels.datasets import anes96

from skcopula import CopulaImputer, JointDistribution, TwoStageCopula

PARTIES = ["Democrat"] * 2 + ["independent"] * 3 + ["Republican"] * 2


def survey():
    """Integers, a category and a boolean."""
    raw = anes96.load_pandas().data.astype(int)
    return raw[["age", "TVnews", "educ", "selfLR", "ClinLR"]].assign(
        party=pd.Categorical(np.take(PARTIES, raw["PID"])), votes_dole=raw["vote"] == 1
    )


def accuracy(train, test):
    """The share of the votes in `test` that a classifier fitted to `train` gets right."""
    X, X_test = (pd.get_dummies(table.drop(columns="votes_dole")) for table in (train, test))
    classifier = LogisticRegression(max_iter=1000).fit(X, train["votes_dole"])
    return classifier.score(X_test, test["votes_dole"])


def save_figure(real, synthetic):
    """The joint shares of two discrete columns."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
    for ax, (title, table) in zip(axes, {"real": real, "synthetic": synthetic}.items()):
        shares = pd.crosstab(table["selfLR"], table["party"], normalize=True)
        shares.plot.bar(ax=ax, title=title, rot=0, xlabel="left to right", ylabel="share of rows")
        ax.legend(loc="upper left", frameon=False)
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/synthetic_data.png")


def imputation_errors(table):
    """With a fifth removed: mean absolute errors of numbers, and shares of wrong labels."""
    holes = np.random.default_rng(0).random(table.shape) < 0.2
    holed, numbers = table.mask(holes), table.select_dtypes("number").columns
    typical = holed.mode().iloc[0].to_dict() | holed[numbers].median().to_dict()
    fills = {
        "CopulaImputer": CopulaImputer().fit_transform(holed),
        "median or mode": pd.DataFrame(typical, table.index),
    }
    errors = {}
    for name, filled in fills.items():
        error = (filled != table).astype(float)
        error[numbers] = (filled[numbers] - table[numbers]).abs()
        errors[name] = error.where(holes).mean()
    return pd.DataFrame(errors)


def main():
    table = survey()
    train, test = train_test_split(table, random_state=0)
    text = TwoStageCopula("gaussian", inference=False).fit(train).distribution_.to_json()
    print(f"{len(train)} rows became {len(text)} characters of JSON.")
    joint = JointDistribution.from_json(text)

    synthetic = joint.sample(10_000, random_state=0)
    print(f"\n{synthetic.head(3)}")
    save_figure(train, synthetic)
    print(f"\nAccuracy on real test rows, trained on real rows: {accuracy(train, test):.3f}")
    print(f"Trained on synthetic rows: {accuracy(synthetic, test):.3f}")

    given = {"party": "independent", "age": pd.Interval(60, np.inf)}
    print(f"\nIndependents over 60:\n{joint.sample(3, 0, given)}")
    print(f"P(votes for Dole) is {1 - joint.conditional_cdf('votes_dole', False, given):.2f}.")
    print(f"\nErrors of imputation:\n{imputation_errors(table).round(2)}")


if __name__ == "__main__":
    main()
