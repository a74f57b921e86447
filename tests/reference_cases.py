"""The fits of reference/two_stage.json, with their data."""

import numpy as np
from sklearn import datasets

from skcopula import TwoStageCopula
from tests.shared import read_data, read_reference

N_CASES = 15


def reference_case(number):
    """The case, its table and the unfitted model."""
    cases = read_reference("two_stage.json")
    assert len(cases) == N_CASES
    case = cases[number]
    if case["source"].startswith("sklearn:"):
        frame = getattr(datasets, case["source"].removeprefix("sklearn:"))(as_frame=True).data
    else:
        frame = read_data(case["source"].removeprefix("data/"))
    X = frame[case["columns"]].astype(float)
    for column, rows in (case["blank"] or {}).items():
        X.loc[X.index[slice(*rows)], column] = np.nan
    return case, X, TwoStageCopula(case["copula"], case["margins"], method=case["method"])
