"""What a user of the release may have saved. This file uses the released interface alone."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skcopula as sk
from skcopula import TwoStageCopula, copulas, diagnostics, foci, margins, model_selection

N = 120
CORR = np.array([[1, 0.6, 0.3], [0.6, 1, 0.4], [0.3, 0.4, 1]])


def _uniforms():
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((N, 3)) @ np.linalg.cholesky(CORR).T
    return stats.t.cdf(normal / np.sqrt(rng.chisquare(5, (N, 1)) / 5), 5)


def _returns():
    shocks = stats.t.ppf(U[:, :2], 6) * np.sqrt(4 / 6)
    variance, rows = np.ones(2), []
    for shock in shocks:
        rows.append(np.sqrt(variance) * shock)
        variance = 0.2 + 0.3 * rows[-1] ** 2 + 0.5 * variance
    return pd.DataFrame(rows, columns=["a", "b"], index=pd.date_range("2020-01-01", periods=N))


def _with_holes(table):
    table = table.copy()
    table.iloc[10:20, 0] = table.iloc[30:90:7, 1] = np.nan
    return table


U = _uniforms()
TRIPLE = pd.DataFrame(
    {"a": stats.gamma.ppf(U[:, 0], 3), "b": stats.lognorm.ppf(U[:, 1], 0.5), "c": U[:, 2]}
)
PAIR = TRIPLE[["a", "b"]]
OPPOSED = PAIR.assign(b=1 / PAIR.b)
HEAVY = pd.DataFrame(stats.lomax.ppf(U[:, :2], 3), columns=["a", "b"])
RETURNS = _returns()
HOLES = _with_holes(TRIPLE)
TIED = TRIPLE.round(1) + 0.1
WEIGHTS = 1.0 + np.arange(N) % 3
FEATURES = pd.DataFrame({"age": np.linspace(-1, 1, N), "group": np.arange(N) % 2.0})
TWO = ["gamma", "lognormal"]
THREE = [*TWO, "beta"]

FOCI = {
    "tau": foci.KendallTau("a", "b"),
    "rho": foci.SpearmanRho("a", "b"),
    "mean": foci.Mean("a"),
    "variance": foci.Variance("b"),
    "quantile": foci.Quantile("a", 0.8),
    "probability": foci.Probability(lower={"a": 3, "b": 1}),
    "conditional": foci.ConditionalProbability(
        foci.Probability(lower={"a": 3}), foci.Probability(lower={"b": 1})
    ),
    "value_at_risk": foci.ValueAtRisk([1, 1], 0.9),
    "shortfall": foci.ExpectedShortfall([1, 1], 0.9),
    "expectation": foci.Expectation(partial(np.linalg.norm, axis=1)),
}

# Each name gives a function that makes the object, and the table to ask it about.
CASES = {}


def fitted(name, estimator, X, *y, **options):
    CASES[name] = (lambda: estimator.fit(X, *y, **options)), (X, *y)


def two_stage(name, copula, families, X, sample_weight=None, **options):
    fitted(name, TwoStageCopula(copula, families, **options), X, sample_weight=sample_weight)


def _add_two_stage():
    two_stage("independence", "independence", ["normal", "logistic"], PAIR)
    two_stage("gaussian", "gaussian", THREE, TRIPLE)
    two_stage("student", "student", ["student", "gev", "uniform"], TRIPLE)
    two_stage("clayton", "clayton180", ["lomax", "gpd"], HEAVY)
    two_stage("gumbel", "gumbel", ["weibull", "exponential"], HEAVY)
    two_stage("joe", "joe90", TWO, OPPOSED)
    two_stage("frank", "frank", THREE, TRIPLE)
    two_stage("plackett", "plackett", TWO, PAIR)
    two_stage("bb1", "bb1", TWO, PAIR)
    two_stage("bb7", copulas.BB7(rotation=270), TWO, OPPOSED)
    two_stage("ar1", copulas.Gaussian(structure="ar1"), THREE, TRIPLE)
    two_stage("exchangeable", copulas.Student(df=5, structure="exchangeable"), THREE, TRIPLE)
    two_stage("auto", "gaussian", "auto", PAIR)
    two_stage("ranks", "gumbel", "empirical", PAIR)
    two_stage("tied_ranks", "gaussian", "empirical", TIED, WEIGHTS)
    two_stage("some_ranks", "student", ["gamma", "empirical", "beta"], HOLES)
    two_stage("scipy", "frank", [stats.nakagami, margins.Scipy("fisk", {"loc": 0})], PAIR)
    two_stage("frozen", "frank", [stats.gamma(3), margins.LogNormal(mu=0)], PAIR)
    two_stage("holes", "clayton", THREE, HOLES)
    two_stage("weights", "gumbel", TWO, PAIR, WEIGHTS)
    two_stage("shared", "frank", "gamma", PAIR, shared_params=["shape"])
    two_stage("one_step", "gaussian", THREE, HOLES, method="one-step")
    two_stage("ml", "gumbel", TWO, PAIR, method="ml")
    two_stage("no_inference", "gumbel", TWO, PAIR, inference=False, output_distribution="normal")
    two_stage("constant", "gaussian", "normal", TRIPLE.assign(c=2.0))
    two_stage("boundary", "clayton", TWO, OPPOSED)
    two_stage("array", "gaussian", TWO, PAIR.to_numpy())
    two_stage("polars", "gaussian", TWO, pl.DataFrame(PAIR.to_dict("list")))
    GARCH = margins.GARCH
    two_stage("garch", "gaussian", "garch", RETURNS)
    two_stage("gjr", "student", [GARCH(1, o=1, dist="skewt"), "student"], _with_holes(RETURNS))
    two_stage("garch_ml", "frank", GARCH(dist="t"), RETURNS, method="ml", shared_params=["df"])


def _add_selection():
    fitted("search", sk.CopulaSearch(["gaussian", "gumbel"], TWO), PAIR)
    fitted("search_garch", sk.CopulaSearch(["gaussian", "frank"], ["garch"]), RETURNS)
    chosen = {name: FOCI[name] for name in ("tau", "quantile", "probability", "value_at_risk")}
    chosen["averaged"] = foci.Averaged([FOCI["mean"], FOCI["quantile"]])
    for name, focus in chosen.items():
        candidates = [TwoStageCopula(copula, TWO) for copula in ("gumbel", "frank")]
        fitted(f"focused_{name}", sk.FocusedSelector(focus, candidates, random_state=0), PAIR)
    scoring = {
        "cic": model_selection.cic_scorer,
        "aic2ml": model_selection.aic2ml_scorer,
        "xvcic": model_selection.xvcic_scorer,
        "fic": model_selection.make_fic_scorer(FOCI["tau"], random_state=0),
    }
    grid = GridSearchCV(
        TwoStageCopula(margins=TWO),
        {"copula": ["gumbel", "frank"]},
        scoring=scoring,
        refit="cic",
        cv=model_selection.InSample(),
        error_score="raise",
    )
    fitted("grid", grid, PAIR)


def _add_others():
    Gamma, Mixture = sk.GammaGaussianCopula, sk.GaussianCopulaMixture
    fitted("gamma", Gamma(random_state=0), TRIPLE)
    fitted("gamma_margins", Gamma(0.3, margins="normal", random_state=0), TRIPLE)
    fitted("gamma_fixed_ranks", Gamma(0.3, rerank=False, random_state=0), TRIPLE)
    fitted("gamma_ties", Gamma(0.3, random_state=0), TIED.to_numpy())
    fitted("mixture", Mixture(2, n_init=2, random_state=0), TRIPLE)
    fitted("mixture_background", Mixture(1, background=True, n_init=1, random_state=0), PAIR)
    fitted("regressor", sk.CopulaRegressor("gumbel", TWO), FEATURES, PAIR)
    regressor = sk.CopulaRegressor(scale_features=["age"], method="ml")
    fitted("regressor_ml", regressor, FEATURES, HOLES, sample_weight=WEIGHTS)
    fitted("imputer", sk.CopulaImputer(add_indicator=True), HOLES)
    fitted("imputer_ties", sk.CopulaImputer(), _with_holes(TIED))
    imputer = sk.CopulaImputer(TwoStageCopula("clayton", THREE), strategy="sample", random_state=0)
    fitted("imputer_sample", imputer, HOLES)
    pipeline = make_pipeline(sk.CopulaImputer(), TwoStageCopula("frank", "normal"), Ridge())
    fitted("pipeline", pipeline.set_output(transform="pandas"), HOLES, FEATURES.age)


def _add_results():
    def model(copula="gumbel"):
        return TwoStageCopula(copula, TWO).fit(PAIR)

    def by_hand():
        return sk.JointDistribution(
            copulas.Student(0.5, 4), [stats.gamma(3), margins.Empirical(TIED.b)], ["a", "b"]
        )

    makers = {
        "distribution": by_hand,
        "estimate": lambda: model().estimate(FOCI["probability"]),
        "goodness_of_fit": lambda: diagnostics.goodness_of_fit(model(), PAIR, 20, random_state=0),
        "independence_test": lambda: diagnostics.independence_test(model(), PAIR, random_state=0),
        "hit_test": lambda: diagnostics.hit_test(model(), PAIR),
        "ks_test": lambda: diagnostics.ks_test(model(), PAIR),
        "lm_test": lambda: diagnostics.lm_test(model(), PAIR, 2),
        "vuong_test": lambda: diagnostics.vuong_test(model(), model("frank"), PAIR),
        "reality_check": lambda: diagnostics.reality_check(
            model(), [model("frank")], PAIR, 50, random_state=0
        ),
        "gamma_path": lambda: sk.gamma_path(TRIPLE, [0.1, 0.3], random_state=0),
        "tail_dependence": lambda: copulas.Clayton(2).tail_dependence,
    }
    CASES.update({name: (make, (PAIR,)) for name, make in makers.items()})
    for name, focus in FOCI.items():
        CASES[f"focus_{name}"] = (lambda focus=focus: focus), (PAIR,)


_add_two_stage()
_add_selection()
_add_others()
_add_results()
