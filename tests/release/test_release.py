"""What the release saved opens today and answers as it did, and its public names remain."""

import hashlib
import io
import os
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import skcopula
from skcopula import JointDistribution, copulas, foci, margins, model_selection
from skcopula.exceptions import CopulaWarning

from . import checkout
from .cases import CASES
from .questions import answers, public_interface

HERE = Path(__file__).parent
each_case = pytest.mark.parametrize("name", CASES)


@pytest.fixture(scope="session")
def release(request):
    """The release's record, which pytest's cache keeps until the cases or the libraries change."""
    libraries = ["numpy", "scipy", "pandas", "polars", "scikit-learn", "joblib"]
    key = [checkout.COMMIT, sys.version, *map(version, libraries)]
    key += [(HERE / f"{name}.py").read_text() for name in ("cases", "questions", "record")]
    with tempfile.TemporaryDirectory() as folder:
        cache = getattr(request.config, "cache", None)
        path = Path(cache.mkdir("release") if cache else folder)
        path /= hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        if not path.exists():
            try:
                checkout.unpack(folder)
            except LookupError as error:
                (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
            environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(HERE.parent)])}
            command = [sys.executable, "-m", "release.record"]
            subprocess.run(command, cwd=folder, env=environment, check=True)
            # Another test process may be reading the cache.
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(Path(folder, "record").read_bytes())
            draft.replace(path)
        return pickle.loads(path.read_bytes())


def printed_estimates(summary):
    """The first two numbers of each line that starts with a label: an estimate and its error."""
    return re.findall(r"(?m)^\s*([A-Za-z]\S*)\s+(-?\d[\d.e+-]*)\s+(-?\d[\d.e+-]*)\s", summary)


def assert_as_before(saved, data, expected):
    """Today's answers may have more entries, but they have each of the release's."""
    found = answers(saved, data, only=expected)
    for question, entries in expected.items():
        for path, before in entries.items():
            assert path in found[question], question + path
            now = found[question][path]
            if question == "summary":
                assert set(printed_estimates(before)) <= set(printed_estimates(now)), now
            elif isinstance(before, str):
                assert now == before, question + path
            else:
                assert np.shape(now) == before.shape, question + path
                np.testing.assert_allclose(now, before, 1e-6, 1e-9, err_msg=question + path)


@each_case
@pytest.mark.parametrize("state", ["fresh", "used"])
def test_a_pickle_answers_as_before(release, name, state):
    entry = release["cases"][name]
    assert any(entry["answers"].values())
    assert_as_before(pickle.loads(entry[state]), CASES[name][1], entry["answers"])


@each_case
def test_a_joblib_file_opens_and_can_be_pickled_again(release, name):
    entry = release["cases"][name]
    saved = pickle.loads(pickle.dumps(joblib.load(io.BytesIO(entry["joblib"]))))
    quick = {"itself", "score", "sample", "forecast", "transform", "conf_int", ".estimate_"}
    expected = {key: value for key, value in entry["answers"].items() if key in quick}
    assert_as_before(saved, CASES[name][1], expected)


@each_case
def test_an_opened_estimator_can_be_cloned_and_fitted_again(release, name):
    saved, data = pickle.loads(release["cases"][name]["used"]), CASES[name][1]
    assert repr(saved)
    if not isinstance(saved, BaseEstimator):
        return
    assert clone(saved).get_params().keys() == saved.get_params().keys()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CopulaWarning)
        saved.fit(*data)
    answers(saved, data, only={"score", "transform"} & set(release["cases"][name]["answers"]))


def test_json_answers_as_before(release):
    entries = {name: entry for name, entry in release["cases"].items() if "json" in entry}
    assert len(entries) > 30
    for name, entry in entries.items():
        joint = JointDistribution.from_json(entry["json"])
        assert_as_before(joint, CASES[name][1][-1:], entry["json answers"])
        assert joint == JointDistribution.from_json(joint.to_json())


def accepts_the_same_calls(before, now):
    """Old arguments keep their names and positions, and no call needs one more."""
    positional = [name for name, kind, _ in before if kind.startswith("POSITIONAL")]
    return (
        [name for name, kind, _ in now if kind.startswith("POSITIONAL")][: len(positional)]
        == positional
        and {name for name, *_ in before} <= {name for name, *_ in now}
        and {name for name, kind, needed in now if needed and not kind.startswith("VAR")}
        <= {name for name, _, needed in before if needed}
    )


def test_every_released_name_and_argument_remains(release):
    before, now = release["interface"], public_interface()
    assert "skcopula.TwoStageCopula.fit" in before
    assert sorted(set(before) - set(now)) == []
    assert [name for name in before if not accepts_the_same_calls(before[name], now[name])] == []


@pytest.mark.parametrize("module", [skcopula, copulas, foci, margins, model_selection])
def test_public_classes_pickle_under_their_public_names(module):
    classes = [value for name in module.__all__ if isinstance(value := getattr(module, name), type)]
    assert classes
    for cls in classes:
        assert b"._" not in pickle.dumps(cls)
        assert pickle.loads(pickle.dumps(cls)) is cls
