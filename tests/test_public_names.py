"""Programs depend on these names, argument orders and defaults, so no change may be an accident."""

import inspect
from operator import attrgetter

import numpy as np
import pytest

import skcopula
from skcopula import copulas, foci

# Arguments after * may be added to, and `...` is a default that may be tuned.
SIGNATURES = """
copulas.Independence()
copulas.Gaussian(corr=None, structure='unstructured')
copulas.Student(corr=None, df=None, structure='unstructured')
copulas.Clayton(theta=None, rotation=0)
copulas.Gumbel(theta=None, rotation=0)
copulas.Joe(theta=None, rotation=0)
copulas.Frank(theta=None)
copulas.Plackett(theta=None)
copulas.BB1(theta=None, delta=None, rotation=0)
copulas.BB7(theta=None, delta=None, rotation=0)
copulas.Copula.sample(self, n, dim=None, random_state=None)
margins.Normal(loc=None, scale=None)
margins.Logistic(loc=None, scale=None)
margins.Student(df=None, loc=None, scale=None)
margins.LogNormal(mu=None, sigma=None)
margins.Gamma(shape=None, scale=None)
margins.Weibull(shape=None, scale=None)
margins.Lomax(shape=None, scale=None)
margins.Exponential(scale=None)
margins.Beta(a=None, b=None)
margins.GEV(shape=None, loc=None, scale=None)
margins.GPD(shape=None, scale=None)
margins.Uniform()
margins.Empirical(values=None, weights=None)
margins.Scipy(dist, params=None)
margins.GARCH(lags=(), p=1, o=0, q=1, dist='normal', params=None)
margins.Margin.sample(self, n, random_state=None)
JointDistribution(copula, margins, names=None)
JointDistribution.probability(self, lower=None, upper=None)
JointDistribution.sample(self, n=1, random_state=None, given=None)
JointDistribution.marginal(self, columns)
JointDistribution.from_json(text)
TwoStageCopula(copula='gaussian', margins='auto', *, method='two-stage', shared_params=None, \
    inference=True, output_distribution='uniform', max_iter=..., tol=...)
TwoStageCopula.fit(self, X, y=None, sample_weight=None)
TwoStageCopula.sample(self, n_samples=1, random_state=None, given=None)
TwoStageCopula.conf_int(self, level=0.95)
TwoStageCopula.estimate(self, focus, random_state=None)
CopulaSearch(copulas='auto', margins='auto', *, criterion='cic', method='two-stage', \
    max_candidates=..., n_jobs=None, verbose=None)
FocusedSelector(focus, candidates=None, *, nonparametric=True, truncate=True, n_jobs=None, \
    verbose=None, random_state=None)
model_selection.InSample()
model_selection.make_fic_scorer(focus)
foci.Mean(column)
foci.Variance(column)
foci.Quantile(column, q)
foci.Probability(lower=None, upper=None)
foci.ConditionalProbability(event, given)
foci.KendallTau(a, b)
foci.SpearmanRho(a, b)
foci.ValueAtRisk(weights, level)
foci.ExpectedShortfall(weights, level)
foci.Expectation(function, columns=None)
foci.Averaged(foci, weights=None)
GammaGaussianCopula(gamma='auto', *, margins='empirical', algorithm='exact', init='auto', \
    rerank=True, max_iter=..., tol=..., n_jobs=None, random_state=None)
GaussianCopulaMixture(n_components='auto', *, background=False, margins='empirical', n_init=..., \
    random_state=None)
gamma_path(X, gammas=None)
CopulaRegressor(copula='gaussian', margins='normal', *, copula_features='all', \
    margin_features='all', scale_features=None, link='auto', method='two-stage')
CopulaRegressor.predict_quantiles(self, X, q=0.5)
CopulaRegressor.sample(self, X, random_state=None)
CopulaImputer(estimator=None, *, strategy='median', random_state=None)
diagnostics.goodness_of_fit(model, X=None, n_bootstrap=1000)
diagnostics.independence_test(model, X=None, n_permutations=999)
diagnostics.ks_test(model, X=None)
diagnostics.lm_test(model, X=None, lags=20)
diagnostics.hit_test(model, X=None, regions=None)
diagnostics.vuong_test(model_a, model_b, X=None)
diagnostics.reality_check(benchmark, alternatives, X=None, n_bootstrap=1000)
"""
ESTIMATES = """distribution_ copula_ margins_ params_ std_errors_ params_covariance_ loglik_
    n_params_ penalty_ penalty_components_ cic_ aic2ml_ converged_ n_iter_ conf_int summary score
    sample"""
FITTED = [
    (
        skcopula.TwoStageCopula("frank", "normal", method="ml"),
        f"{ESTIMATES} tic_ aic bic score_samples transform inverse_transform cdf sf estimate",
    ),
    (skcopula.CopulaRegressor(), f"{ESTIMATES} predict predict_quantiles predict_tau logpdf"),
    (
        skcopula.CopulaSearch(["frank"], ["normal"]),
        "results_ best_estimator_ best_params_ best_score_ score score_samples transform sample",
    ),
    (
        skcopula.FocusedSelector(foci.Mean(0), [skcopula.TwoStageCopula("frank", "normal")]),
        "results_ estimate_ averaged_estimate_ best_estimator_ nonparametric_wins_",
    ),
    (
        skcopula.GammaGaussianCopula(),
        """local_minima_ losses_ shares_ correlation_ std_errors_ covariance_ location_ gamma_
        row_weights_ support_ predict mahalanobis score_samples score transform sample influence""",
    ),
    (
        skcopula.GaussianCopulaMixture(1),
        "correlations_ weights_ n_components_ predict predict_proba score_samples sample bic",
    ),
]


def split(function):
    """The names and defaults of the positional arguments in order, and of the keyword-only ones."""
    arguments = inspect.signature(function).parameters.values()
    return (
        [(a.name, a.default) for a in arguments if a.kind is a.POSITIONAL_OR_KEYWORD],
        {a.name: a.default for a in arguments if a.kind is a.KEYWORD_ONLY},
    )


@pytest.mark.parametrize("line", SIGNATURES.strip().splitlines(), ids=lambda s: s.split("(")[0])
def test_signatures(line):
    name, _, arguments = line.removesuffix(")").partition("(")
    positional, keywords = split(attrgetter(name)(skcopula))
    promised, promised_keywords = split(eval(f"lambda {arguments}: None"))
    assert positional[: len(promised)] == promised
    for keyword, default in promised_keywords.items():
        assert default in (..., keywords[keyword])


@pytest.mark.parametrize(("estimator", "names"), FITTED, ids=[type(e).__name__ for e, _ in FITTED])
def test_fitted_estimators_have_their_names_and_document_every_result(estimator, names):
    Y = skcopula.JointDistribution(copulas.Frank(5), [skcopula.margins.Normal(0, 1)] * 2)
    Y, X = Y.sample(200, random_state=0), np.linspace(0, 1, 200)[:, None]
    estimator.fit(*((X, Y) if isinstance(estimator, skcopula.CopulaRegressor) else (Y,)))
    assert not [name for name in names.split() if not hasattr(estimator, name)]
    results = [name for name in vars(estimator) if name.endswith("_") and name[0] != "_"]
    assert not [name for name in results if name not in estimator.__doc__]


@pytest.mark.parametrize(
    "name", ["copulas", "margins", "foci", "model_selection", "diagnostics", "plotting"]
)
def test_a_module_shows_only_its_public_names(name):
    module = getattr(skcopula, name)
    assert {name for name in dir(module) if name[0] != "_"} == set(module.__all__)
