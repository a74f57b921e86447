"""Searches, multi-start and bootstraps on a Dask cluster of two processes on loopback."""

import os
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV

from skcopula import (
    CopulaMixture,
    CopulaSearch,
    FocusedSelector,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    JointDistribution,
    TwoStageCopula,
    copulas,
    diagnostics,
    foci,
    margins,
)
from skcopula._parallel import run_tasks
from skcopula.exceptions import SelectionWarning
from skcopula.model_selection import InSample, cic_scorer

distributed = pytest.importorskip("distributed")

COPULAS, MARGINS = ["gumbel", "frank", "gaussian"], ["gamma", "weibull", "lognormal"]
X = JointDistribution(copulas.Gumbel(2), [margins.Gamma(2, 1)] * 3).sample(1500, random_state=0)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_cluster(client, compute):
    """The answer under the Dask backend, and the names of the tasks that the workers ran."""
    client.wait_for_workers(2)
    with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        answer = compute()
    return answer, [task["key"] for task in stream.data]


def search():
    return CopulaSearch(COPULAS, MARGINS).fit(X).results_["cic"]


def focused():
    selector = FocusedSelector(foci.Probability(lower=[2, 2, 2]), CopulaSearch(COPULAS, "gamma"))
    return selector.fit(X).results_["fic"]


def grid():
    search = GridSearchCV(
        TwoStageCopula(margins="gamma"), {"copula": COPULAS}, scoring=cic_scorer, cv=InSample()
    )
    return search.fit(X).cv_results_["mean_test_score"]


def multi_start():
    return GammaGaussianCopula().fit(X).local_minima_


def mixture():
    rows = np.vstack([X[:600], 1 / X[600:] ** [1, -1, 1]])
    return GaussianCopulaMixture(2, n_init=4, random_state=0).fit(rows).correlations_


def clusters():
    rows = np.vstack([X[:150, :2], X[150:300, :2] + 9])
    return (
        CopulaMixture(2, margins="normal", n_init=4, random_state=0).fit(rows).score_samples(rows)
    )


def vine():
    U = copulas.Clayton(2).sample(300, 4, random_state=0)
    model = TwoStageCopula("vine", "empirical").fit(U)
    return np.r_[model.params_, model.cic_]


def backtest():
    returns = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 400)
    garch = margins.GARCH(params={"alpha[1]": 0.1, "beta[1]": 0.8})
    model = TwoStageCopula(copulas.DCC(a=0.05, b=0.9), garch)
    return diagnostics.rolling_risk(model, returns, [1, 1], 0.95, start=300, refit_every=10)


def intervals():
    model = TwoStageCopula("gumbel", "gamma").fit(X[:200, :2])
    return model.conf_int(0.8, "bootstrap", n_bootstrap=19, random_state=0)


def groups():
    """The manual's own code, for one model in each group."""
    page = (Path(__file__).parents[1] / "docs" / "performance.md").read_text(encoding="utf-8")
    manual = {"__name__": "manual"}
    exec(page.split("```py\n")[1].split("```")[0], manual)
    frame = pd.DataFrame(X[:, :2], columns=["depth", "hours"]).assign(cell=np.arange(len(X)) % 30)
    return manual["fit_groups"](frame, by="cell")["tau"]


def bootstrap():
    model = TwoStageCopula("gumbel", "empirical").fit(X[:, :2])
    return diagnostics.goodness_of_fit(model, n_bootstrap=8, random_state=0).null_distribution


@pytest.mark.parametrize(
    "compute",
    [
        search,
        focused,
        grid,
        multi_start,
        mixture,
        clusters,
        vine,
        backtest,
        intervals,
        groups,
        bootstrap,
    ],
)
def test_results_equal_the_local_ones(client, compute):
    answer, tasks = on_cluster(client, compute)
    assert len(tasks) >= 2
    with joblib.parallel_config(backend="sequential"):
        assert_allclose(answer, compute(), rtol=1e-12)


def test_the_data_travel_once_in_a_search_of_many_rounds(client, monkeypatch):
    sizes, submit = [], client.submit

    def weigh(function, *args, **options):
        sizes.extend(len(arg) for arg in args if isinstance(arg, bytes))
        return submit(function, *args, **options)

    monkeypatch.setattr(client, "submit", weigh)
    rows = JointDistribution(copulas.Gumbel(2), [margins.Gamma(2, 1)] * 3).sample(20_000, 0)
    with pytest.warns(SelectionWarning, match="not exhaustive"):
        on_cluster(client, lambda: CopulaSearch(COPULAS, MARGINS, max_candidates=30).fit(rows))
    assert len(sizes) >= 4
    assert rows.nbytes <= sum(sizes) < 1.2 * rows.nbytes


class Fatal(copulas.Frank):
    """Ends the first worker process that fits it to data."""

    def __init__(self, theta=None, marker=None):
        self.marker = marker
        super().__init__(theta)

    def _likelihood(self, *data):
        try:
            Path(self.marker).touch(exist_ok=False)
        except FileExistsError:
            return super()._likelihood(*data)
        distributed.get_worker()  # Raises in any other process.
        os._exit(1)


def test_a_worker_may_be_lost_midway(client, tmp_path):
    before = set(client.nthreads())
    estimator = CopulaSearch(["gumbel", Fatal(marker=str(tmp_path / "lost"))], MARGINS)
    results, _ = on_cluster(client, lambda: estimator.fit(X).results_)
    assert len(before - set(client.nthreads())) == 1
    assert_frame_equal(results, estimator.fit(X).results_, rtol=1e-12)


def test_one_job_stays_local_and_errors_come_back(client):
    def where(shared, task):
        return os.getpid() + 0 * shared // task

    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        assert run_tasks(where, 1, [1, 2], n_jobs=1) == [os.getpid()] * 2
        assert os.getpid() not in run_tasks(where, 1, [1, 2])
        with pytest.raises(ZeroDivisionError):
            run_tasks(where, 1, [1, 0])
