"""Diagnostics, plots, scorers and searches read a model through its record alone."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import skcopula
from skcopula import CopulaSearch, TwoStageCopula, copulas, diagnostics, foci, plotting
from skcopula.model_selection import cic_scorer, make_fic_scorer

ROOT = Path(skcopula.__file__).parent
X = np.exp(copulas.Clayton(2).sample(100, random_state=0))
# A search builds its winner by `_record`. Joint distributions have `_columns` too.
ALLOWED = {"_record", "_fit_record", "_columns"}
BELOW = "distribution", "copulas", "margins", "_families"  # Their private methods may be called.


def trees(*parts):
    paths = [path for part in parts for path in sorted((ROOT / part).rglob("*.py"))]
    return [(path.name, ast.parse(path.read_text(encoding="utf-8"))) for path in paths]


def private_members(classes):
    """The private methods and attributes that these classes define."""
    names = set()
    for cls in classes:
        names |= {node.name for node in cls.body if isinstance(node, ast.FunctionDef)}
        for node in ast.walk(cls):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names.add(node.attr)
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def classes(*parts):
    nodes = (node for _, tree in trees(*parts) for node in ast.walk(tree))
    return [node for node in nodes if isinstance(node, ast.ClassDef)]


def test_no_private_attribute_of_an_estimator_is_read_from_above():
    owners = [cls for cls in classes("estimators", "_fitting") if not cls.name.startswith("_")]
    paths = [path for part in BELOW for path in (ROOT / part).rglob("*.py")]
    below = "".join(path.read_text(encoding="utf-8") for path in paths)
    shared = set(re.findall(r"def (_\w+)", below))
    forbidden = private_members(owners) - shared - ALLOWED
    assert {"_data", "_estimates", "_joint_fit", "_families", "_scoring"} <= forbidden
    found = [
        f"{name}:{node.lineno} {ast.unparse(node)}"
        for name, tree in trees("diagnostics", "plotting", "model_selection")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in forbidden
        and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert not found


@pytest.mark.parametrize("wrap", [FrozenEstimator, lambda m: make_pipeline(FrozenEstimator(m))])
def test_a_frozen_estimator_is_unwrapped(wrap):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model, scorer = TwoStageCopula("clayton", "gamma").fit(X), make_fic_scorer(foci.Mean(0))
    assert cic_scorer(wrap(model), X) == pytest.approx(model.cic_)
    assert scorer(wrap(model), X) == scorer(model, X)
    assert diagnostics.ks_test(wrap(model)).equals(diagnostics.ks_test(model))
    assert len(plotting.MarginsDisplay.from_estimator(wrap(model)).margins) == 2
    search = CopulaSearch(["clayton", "frank"], ["gamma"]).fit(X)
    assert len(plotting.RankingDisplay.from_estimator(wrap(search)).results) == 2
    pyplot.close("all")
