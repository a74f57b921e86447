"""Fit the default estimators to real tables, and print what a user would see.

    python benchmarks/real_tables.py [-e ESTIMATOR ...] [-t TABLE ...] [--data FOLDER] [-v]

The tables are the numeric columns of those that ship in scikit-learn and statsmodels, and of any
CSV files in the folder. A line ends in capitals where something needs a look: a crash, a warning
that is not skcopula's, a flood of them, a penalty far from the parameter count, or a slow fit.
"""

import argparse
import importlib
import pkgutil
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.datasets
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import get_tags

import skcopula
from skcopula.exceptions import CopulaWarning

MOST_WARNINGS, MOST_SECONDS = 4, 30


def tables(folder):
    """Each table's name, and a function that loads it."""
    for path in sorted(folder.glob("*.csv")):
        yield path.stem, lambda path=path: pd.read_csv(path)
    for name in "iris", "wine", "diabetes", "linnerud", "breast_cancer", "digits":
        yield name, lambda name=name: getattr(datasets, f"load_{name}")(as_frame=True).frame
    for module in pkgutil.iter_modules(statsmodels.datasets.__path__):
        if module.ispkg and module.name != "tests":
            package = importlib.import_module(f"statsmodels.datasets.{module.name}")
            yield module.name, lambda package=package: package.load_pandas().data


def describe_model(model, X):
    families = Counter(type(margin).__name__ for margin in model.margins_)
    margins = ", ".join(f"{count} {name}" for name, count in families.most_common())
    text = f"{model.status_}; p* {model.penalty_:.1f} of {model.n_params_}; {margins}"
    faults = [] if 0 <= model.penalty_ <= 10 * model.n_params_ else ["PENALTY"]
    if not np.isfinite(model.score_samples(X)).all():
        faults.append("SCORES")
    if not np.isfinite(model.sample(1000, random_state=0)).all(axis=None):
        faults.append("SAMPLE")
    str(model.summary())
    return text, faults


def describe_search(search, X):
    text, faults = describe_model(search.best_estimator_, X)
    str(search.summary())
    results = search.results_
    ratios = results["penalty"] / results["n_params"]
    text += f"; p*/p from {ratios.min():.1f} to {ratios.max():.1f}"
    return f"{results['copula'][0]} of {len(results)}; {text}", faults


def describe_selector(selector, X):
    best, observed = selector.results_.iloc[0], X.iloc[:, first_varying(X)]
    text = f"{best['estimate']:.4g} (mean {observed.mean():.4g}) by {best['model'][:60]}"
    is_near = abs(selector.estimate_ - observed.mean()) <= 4 * observed.sem() + 1e-9
    return text, [] if is_near else ["ESTIMATE"]


def describe_gamma(model, X):
    flagged = np.mean(model.predict(X) == -1)
    text = f"gamma {model.gamma_:.2f}; {len(model.local_minima_)} minima; {flagged:.0%} flagged"
    str(model.summary())
    return text, [] if np.isfinite(model.score_samples(X)).all() else ["SCORES"]


def describe_mixture(model, X):
    text = f"weights {np.round(model.weights_, 2)}"
    return text, [] if np.isfinite(model.score_samples(X)).all() else ["SCORES"]


def describe_imputer(imputer, X):
    """Hide a tenth of the values, and compare the errors with those of the columns' medians."""
    hidden = np.random.default_rng(0).random(X.shape) < 0.1
    filled = np.asarray(imputer.transform(X.mask(hidden)))
    ratio = ((X - filled).abs().sum() / ((X - X.median()).abs() * hidden).sum()).median()
    faults = ["NOT FILLED"] * (not np.isfinite(filled).all()) + ["WORSE"] * bool(ratio > 1.5)
    return f"error {ratio:.2f} of the median's", faults


ESTIMATORS = {
    "TwoStageCopula": describe_model,
    "CopulaSearch": describe_search,
    "FocusedSelector": describe_selector,
    "GammaGaussianCopula": describe_gamma,
    "GaussianCopulaMixture": describe_mixture,
    "CopulaImputer": describe_imputer,
}


def first_varying(X):
    return int(np.argmax(X.nunique() > 1))


def build(name, X):
    arguments = [skcopula.foci.Mean(first_varying(X))] if name == "FocusedSelector" else []
    estimator = getattr(skcopula, name)(*arguments)
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=0)
    return estimator


def run(name, X):
    """One fit's description, its faults, its warnings and its seconds."""
    if not get_tags(build(name, X)).input_tags.allow_nan:
        X = X.dropna()
    start, seconds = time.process_time(), np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            estimator = build(name, X).fit(X)
            seconds = time.process_time() - start
            text, faults = ESTIMATORS[name](estimator, X)
        except Exception as error:
            is_refusal = type(error) is ValueError and np.isnan(seconds)
            text, faults = (
                f"{type(error).__name__}: {error}",
                ["REFUSED" if is_refusal else "CRASH"],
            )
    if any(not issubclass(w.category, CopulaWarning | ConvergenceWarning) for w in caught):
        faults.append("FOREIGN WARNING")
    faults += ["FLOOD"] * (len(caught) > MOST_WARNINGS) + ["SLOW"] * (seconds > MOST_SECONDS)
    return text, faults, caught, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-e", "--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument("-t", "--tables", nargs="+", help="only these tables")
    parser.add_argument("-x", "--except", dest="skipped", nargs="+", default=[], help="not these")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("-v", "--verbose", action="store_true", help="print the warnings")
    options, is_broken = parser.parse_args(), False
    for table, load in tables(options.data):
        if table in options.skipped or (options.tables and table not in options.tables):
            continue
        X = load().select_dtypes("number").dropna(axis=1, how="all")
        for name in options.estimators:
            text, faults, caught, seconds = run(name, X)
            kinds = "".join(w.category.__name__[:3] + " " for w in caught)
            shape = f"{len(X)}x{X.shape[1]}"
            line = f"{table} {shape} {name} {seconds:.1f}s: {text} [{kinds.strip()}]"
            print(line, *faults, flush=True)
            for w in caught if options.verbose else ():
                print(f"    {w.category.__name__}: {w.message}")
            is_broken |= bool({"CRASH", "FOREIGN WARNING", "FLOOD"}.intersection(faults))
    return int(is_broken)


if __name__ == "__main__":
    sys.exit(main())
