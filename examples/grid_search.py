"""Choose a copula model inside a Pipeline with GridSearchCV, by CIC and by cross-validation."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, KFold, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skcopula import TwoStageCopula
from skcopula.model_selection import InSample, aic2ml_scorer, cic_scorer
from skcopula.plotting import FitDisplay, RankingDisplay, TailConcentrationDisplay

COLUMNS = ["mean smoothness", "mean compactness", "mean symmetry"]
train, test = train_test_split(load_breast_cancer(as_frame=True).data, random_state=0)

# Likelihoods compare only on the same values, so the grid leaves the first step alone.
logs = FunctionTransformer(np.log, feature_names_out=lambda _, names: [f"log {c}" for c in names])
prepare = make_column_transformer((logs, COLUMNS), verbose_feature_names_out=False)
pipeline = Pipeline([("prepare", prepare), ("model", TwoStageCopula())])
pipeline.set_output(transform="pandas")  # The model then reports by column name.
grid = {
    "model__copula": ["gaussian", "student", "clayton", "gumbel", "frank"],
    "model__margins": ["normal", "logistic"],
}

# A criterion needs one fit for each candidate: InSample scores it on the rows of that fit.
scoring = {"cic": cic_scorer, "aic2ml": aic2ml_scorer}
search = GridSearchCV(pipeline, grid, scoring=scoring, refit="cic", cv=InSample()).fit(train)

# Without a scorer, ordinary folds use the mean log-density of the rows held out.
folds = GridSearchCV(pipeline, grid, cv=KFold(10, shuffle=True, random_state=0)).fit(train)

table = pd.DataFrame(search.cv_results_["params"]).rename(columns=lambda key: key.split("__")[1])
table["CIC"] = search.cv_results_["mean_test_cic"]
table["AIC2ML"] = search.cv_results_["mean_test_aic2ml"]
table["10 folds"] = 2 * len(train) * folds.cv_results_["mean_test_score"]
print("Higher is better. The folds' score is on the criteria's scale: twice a log-likelihood.")
print(table.sort_values("CIC", ascending=False).to_string(index=False, float_format="%.1f"))

print(f"\nBest by CIC:      {search.best_params_}")
print(f"Best by 10 folds: {folds.best_params_}")
print(f"\n{search.best_estimator_[-1].summary()}\n")
for name, rows in {"training": train, "test": test}.items():
    print(f"Mean log-density of the {name} rows: {search.best_estimator_.score(rows):.3f}")

displays = {
    "ranking": RankingDisplay.from_estimator(search, train),
    "fit": FitDisplay.from_estimator(search, test),
    "tails": TailConcentrationDisplay.from_estimator(search, train),
}
Path("figures").mkdir(exist_ok=True)
for name, display in displays.items():
    display.figure_.savefig(f"figures/grid_search_{name}.png")
