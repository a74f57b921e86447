"""Values from computations that share no code with the package.

reference/two_stage.json holds fits by a slow implementation: SciPy's margins, symbolic copula
densities and finite differences. reference/staged.json holds vines and interval columns, by the
same means. reference/tails.json holds log-densities in 700-digit arithmetic.
"""

import importlib
import json
from pathlib import Path

import numpy as np
from sklearn import datasets

from skcopula import TwoStageCopula, censored, copulas
from tests.shared import read_data

N_CASES = 15


def read_reference(name):
    return json.loads((Path(__file__).parent / "reference" / name).read_text())


def reference_case(number):
    """The case, its table and the unfitted model."""
    cases = read_reference("two_stage.json")
    assert len(cases) == N_CASES
    case = cases[number]
    X = _source(case)[case["columns"]].astype(float)
    for column, rows in (case["blank"] or {}).items():
        X.loc[X.index[slice(*rows)], column] = np.nan
    return case, X, TwoStageCopula(case["copula"], case["margins"], method=case["method"])


def staged_case(case):
    """The table and the unfitted model of a case in staged.json."""
    frame = _source(case).dropna(subset=case["columns"])[: case.get("rows")]
    X = frame[case["columns"]].copy()
    for column, flags in case.get("right_censored", {}).items():
        X[column] = censored(frame[column], right=frame[flags])
    copula = case.get("copula") or copulas.Vine(
        [(*e[:2], tuple(e[2]), e[3]) for e in case["edges"]]
    )
    return X, TwoStageCopula(copula, case["margins"], method=case.get("method", "two-stage"))


def _source(case):
    package, _, name = case["source"].partition(":")
    if package == "sklearn":
        return getattr(datasets, name)(as_frame=True).data
    if package == "statsmodels":
        return importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data
    return read_data(case["source"].removeprefix("data/"))
