"""Error and time of imputers, with 20% of the values removed at random.

Errors are in standard deviations of the column. Each figure is a mean over five sets of holes;
the time is CPU time for `fit_transform`.

    OPENBLAS_NUM_THREADS=1 python benchmarks/imputation.py
"""

import time
import warnings

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from statsmodels.datasets import anes96

from skcopula import CopulaImputer, TwoStageCopula

SHARE, REPEATS = 0.2, 5
TABLES = {
    "wine": load_wine().data,
    "breast cancer": load_breast_cancer().data,
    "breast cancer, every 23rd row": load_breast_cancer().data[::23],
    "election survey, all discrete": anes96.load_pandas().data.drop(columns="logpopul").to_numpy(),
}
IMPUTERS = {
    "CopulaImputer()": CopulaImputer(),
    "  strategy='mean'": CopulaImputer(strategy="mean"),
    "  Gaussian, empirical": CopulaImputer(TwoStageCopula(margins="empirical", inference=False)),
    "  Student, auto": CopulaImputer(TwoStageCopula("student", "auto", inference=False)),
    "IterativeImputer()": IterativeImputer(random_state=0),
    "KNNImputer()": KNNImputer(),
    "column median": SimpleImputer(strategy="median"),
}


def measure(imputer, X, seed):
    holes = np.random.default_rng(seed).random(X.shape) < SHARE
    # A copula needs the counts as they are; the others get unit variances, which KNNImputer needs.
    scale = X.std(axis=0)
    X, scale = (X, scale) if isinstance(imputer, CopulaImputer) else (X / scale, 1.0)
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of convergence and regularisation; the error tells.
        filled = imputer.fit_transform(np.where(holes, np.nan, X))
    seconds, errors = time.process_time() - start, ((filled - X) / scale)[holes]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors)), seconds


def main():
    for name, X in TABLES.items():
        rows = {
            label: np.mean([measure(imputer, X, seed) for seed in range(REPEATS)], axis=0)
            for label, imputer in IMPUTERS.items()
        }
        table = pd.DataFrame(rows, index=["RMSE", "MAE", "seconds"]).T
        print(f"\n{name}: {X.shape[0]} rows, {X.shape[1]} columns\n{table.round(3)}")


if __name__ == "__main__":
    main()
