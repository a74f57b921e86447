"""Each cell of the manual's table of capabilities: it works, or it is refused with a cure."""

import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcopula as sk
from skcopula import TwoStageCopula, copulas, diagnostics, foci, margins, plotting
from skcopula.exceptions import CopulaWarning

N = 160
CORR = np.array([[1, 0.6, 0.4], [0.6, 1, 0.5], [0.4, 0.5, 1]])
U = copulas.Gaussian(CORR).sample(N, random_state=0)
AMOUNTS = pd.DataFrame(stats.gamma.ppf(U, 3), columns=["a", "b", "c"])
PAIR = AMOUNTS[["a", "b"]]
FOCUS = foci.KendallTau("a", "b")


@dataclass(frozen=True)
class Case:
    """A table and a model that use one capability. Column "a" carries what is new."""

    X: pd.DataFrame
    margin: object = "gamma"
    copula: object = "gaussian"
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    others: object = "gamma"

    @property
    def margins(self):
        return {"a": self.margin, None: self.others}

    def model(self, **options):
        return TwoStageCopula(self.copula, self.margins, **self.options, **options)

    def fit(self, estimator=None, **fit_options):
        estimator = self.model() if estimator is None else estimator
        return estimator.fit(self.X, **self.fit_options, **fit_options)


def cases():
    u, a, returns = U[:, 0], PAIR.a, pd.DataFrame(stats.t.ppf(U[:, :2], 6), columns=["a", "b"])
    vine = copulas.Vine(families=["gaussian", "gumbel"])
    return {
        "Ties under ranks": Case(PAIR.assign(a=a.round()), "empirical"),
        "Counts": Case(PAIR.assign(a=stats.poisson.ppf(u, 3).astype(int)), "poisson"),
        "Zeros": Case(PAIR.assign(a=np.maximum(a - 2, 0)), "zero_gamma"),
        "Categories": Case(PAIR.assign(a=pd.cut(u, 3, labels=["low", "mid", "high"])), "ordinal"),
        "Censoring": Case(PAIR.assign(a=sk.censored(np.minimum(a, 4), right=a > 4))),
        "Mixture margins": Case(PAIR.assign(a=a + 9 * (u > 0.6)), "normal2"),
        "Truncated margins": Case(PAIR.assign(a=a + 1), margins.Truncated("lognormal", lower=1)),
        "Spliced margins": Case(PAIR, margins.Spliced("gamma", upper=0.75)),
        "Vines": Case(AMOUNTS, copula=vine),
        "GARCH margins": Case(returns, "garch", others="student"),
        "DCC": Case(returns, "student", "dcc", others="student"),
        "Serial errors": Case(PAIR, options={"covariance": "serial"}),
        "Clusters": Case(PAIR, fit_options={"clusters": np.arange(N) // 4}),
    }


CASES = cases()


@cache
def fitted(name):
    return CASES[name].fit()


def with_holes(case):
    rows = np.arange(N)
    return replace(case, X=case.X.assign(a=case.X.a.mask(rows < 9), b=case.X.b.mask(rows > 150)))


def finds_the_dependence(model):
    """The truth is a tau of 0.41, which 160 rows give to within about 0.05."""
    tau = np.min(model.predictive().marginal(["a", "b"]).copula.tau)
    return np.isfinite(model.cic_) and abs(tau - 0.41) < 0.17


def weights(name):
    case, counts = CASES[name], 1 + np.arange(N) % 2
    model = case.fit(sample_weight=counts)
    if case.options or case.fit_options:
        return finds_the_dependence(model)
    repeated = case.model().fit(case.X.iloc[np.repeat(np.arange(N), counts)])
    return model.cic_ == pytest.approx(repeated.cic_, abs=1e-3)


def search(name):
    case = CASES[name]
    lists = {"a": [case.margin], None: [case.others]}
    found = case.fit(sk.CopulaSearch([case.copula, "independence"], lists, **case.options))
    return found.best_score_ == pytest.approx(fitted(name).cic_, abs=1e-3)


def focus(name):
    result = fitted(name).estimate(FOCUS)
    lower, upper = result.conf_int()
    return 0.1 < lower < result.value < upper < 0.7


def fic(name):
    case = CASES[name]
    selector = case.fit(sk.FocusedSelector(FOCUS, [case.model()], **case.options))
    return np.isfinite(selector.results_["fic"]).all() and 0.2 < selector.estimate_ < 0.6


def regressor(name):
    case, features = CASES[name], np.cos(np.arange(N))[:, None]
    model = sk.CopulaRegressor(case.copula, case.margins, **case.options)
    model.fit(features, case.X, **case.fit_options)
    return model.loglik_ > fitted(name).loglik_ - 1 and np.isfinite(model.cic_)


def imputer(name):
    case = with_holes(CASES[name])
    filled = sk.CopulaImputer(case.model()).set_output(transform="pandas").fit_transform(case.X)
    return filled.notna().all(axis=None) and filled.b.iloc[151:].nunique() > 1


def diagnose(name):
    model, X = fitted(name), CASES[name].X
    results = diagnostics.ks_test(model, X), diagnostics.hit_test(model, X)
    return all(result["pvalue"].dropna().between(0, 1).all() and len(result) for result in results)


def plot(name):
    plt = pytest.importorskip("matplotlib.pyplot")
    display = plotting.PairsDisplay.from_estimator(fitted(name))
    plt.close(display.figure_)
    return any(axes.collections for axes in display.figure_.axes)


def json(name):
    joint, X = fitted(name).distribution_, CASES[name].X
    loaded = sk.JointDistribution.from_json(joint.to_json())
    return loaded == joint and np.array_equal(loaded.logpdf(X), joint.logpdf(X))


def joint_methods(name):
    case = CASES[name]
    models = [case.fit(case.model(method=method)) for method in ("one-step", "ml")]
    logliks = [model.loglik_ for model in (fitted(name), *models)]
    return all(map(finds_the_dependence, models)) and (np.diff(logliks) > -1e-6).all()


USES = {
    "Weights": weights,
    "Holes": lambda name: finds_the_dependence(with_holes(CASES[name]).fit()),
    "Ranks": lambda name: finds_the_dependence(replace(CASES[name], others="empirical").fit()),
    "ML": joint_methods,
    "Search": search,
    "Foci": focus,
    "FIC": fic,
    "Regressor": regressor,
    "Imputer": imputer,
    "Tests": diagnose,
    "Plots": plot,
    "JSON": json,
}


def manual():
    """The page's cells, by (capability, use)."""
    text = (Path(__file__).parents[1] / "docs" / "capabilities.md").read_text(encoding="utf-8")
    table = re.search(r"(?m)(^\|.*\n)+", text)[0].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    return {(row[0], use): cell for row in rows for use, cell in zip(head[1:], row[1:])}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("name", CASES)
def test_a_combination_works_or_is_refused_with_a_cure(name, use):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CopulaWarning)
        if manual()[name, use] == "yes":
            assert USES[use](name)
        else:  # Where the manual says "some", the case here is one of the others.
            with pytest.raises(
                ValueError, match=r"\b([Uu]se|[Pp]ass|[Ff]it|[Dd]rop|[Ll]eave|[Rr]ank)\b"
            ):
                USES[use](name)


def test_the_manual_has_no_cell_that_is_not_tried():
    assert set(manual()) == {(name, use) for name in CASES for use in USES}
