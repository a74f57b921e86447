"""Warnings obey Python's filters, and a bar appears unasked only for long, watched work."""

import io
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from joblib import Parallel, delayed
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV

import skcopula
from skcopula import TwoStageCopula, _progress
from skcopula._notes import Note, collecting, warn
from skcopula._parallel import run_in_batches, run_tasks
from skcopula.copulas import Gumbel
from skcopula.exceptions import DataWarning


def fit_with_a_constant_column(seed):
    X = np.random.default_rng(seed).normal(size=(30, 3)) * [1, 1, 0]
    return TwoStageCopula("gaussian", "normal").fit(X).n_params_


def refuses_under_an_error_filter(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            fit_with_a_constant_column(seed)
        except DataWarning:
            return True
    return False


def test_each_table_of_a_users_loop_gets_its_warning():
    with pytest.warns(DataWarning, match="constant") as caught:
        Parallel(n_jobs=1)(delayed(fit_with_a_constant_column)(seed) for seed in range(6))
    assert len(caught) == 6
    assert {warning.filename for warning in caught} == {__file__}


def test_a_reused_worker_obeys_an_error_filter():
    assert all(Parallel(n_jobs=2)(delayed(refuses_under_an_error_filter)(k) for k in range(6)))


def test_collecting_gathers_the_warnings_of_its_own_thread_alone():
    with pytest.warns(DataWarning) as caught, collecting() as notes:
        warn("mine", DataWarning)
        other = threading.Thread(target=warn, args=("theirs", DataWarning))
        other.start()
        other.join()
    assert notes == [Note(DataWarning, "mine")]
    assert [str(warning.message) for warning in caught] == ["theirs"]


def test_no_code_changes_the_filters_of_the_process():
    calls = "catch_warnings(", "filterwarnings(", "simplefilter("
    files = Path(skcopula.__file__).parent.rglob("*.py")
    assert [f.name for f in files if any(call in f.read_text("utf-8") for call in calls)] == []


def test_a_bad_value_fails_only_its_own_candidate():
    X = Gumbel(2).sample(100, random_state=0)
    grid = GridSearchCV(TwoStageCopula("gumbel", "uniform"), {"copula__theta": [0.5, 2]}, cv=2)
    with (
        pytest.warns(UserWarning, match="non-finite"),
        pytest.warns(FitFailedWarning, match=">= 1"),
    ):
        grid.fit(X)
    assert grid.best_params_ == {"copula__theta": 2}


def test_a_bad_value_is_refused_when_built_and_otherwise_when_used():
    with pytest.raises(ValueError, match="theta >= 1"):
        Gumbel(0.5)
    family = Gumbel(2).set_params(theta=0.5)
    assert family.get_params()["theta"] == 0.5
    with pytest.raises(ValueError, match="theta >= 1"):
        family.sample(1)
    assert family.set_params(theta=3).tau == pytest.approx(2 / 3)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "verbose", "delay", "shows"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 60, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 60, True),
    ],
)
def test_when_a_bar_shows(monkeypatch, stream, verbose, delay, shows):
    def outer(_, task):
        return sum(run_tasks(lambda _, k: k, None, range(task), title="inner"))

    monkeypatch.setattr(_progress, "DELAY", delay)
    monkeypatch.setattr("sys.stderr", output := stream())
    assert run_in_batches(outer, None, [3, 4, 5], title="outer", verbose=verbose) == [3, 6, 10]
    assert ("outer" in output.getvalue()) == shows
    assert "inner" not in output.getvalue()


def test_a_worker_thread_shows_no_bar(monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0)
    monkeypatch.setattr("sys.stderr", output := Terminal())
    worker = threading.Thread(target=lambda: list(_progress.progress(range(3), "work")))
    worker.start()
    worker.join()
    assert not output.getvalue()
    assert list(_progress.progress(range(3), "work")) == [0, 1, 2]
    assert "work" in output.getvalue()
