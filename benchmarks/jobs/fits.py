"""Single fits. Ours is the public `fit`, with `inference=False` where the peer gives no errors."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.covariance import MinCovDet

from skcopula import GammaGaussianCopula, TwoStageCopula, copulas, margins

from . import by_hand, data
from .release import against_release
from .timing import contest, differ

_PAIRS = {
    "gaussian": (copulas.Gaussian.from_tau(0.5), 5),
    "student": (copulas.Student.from_tau(0.5, df=5), 15),
    "clayton": (copulas.Clayton.from_tau(0.5), 3),
    "gumbel": (copulas.Gumbel.from_tau(0.5), 3),
    "joe": (copulas.Joe.from_tau(0.5), 3),
    "frank": (copulas.Frank.from_tau(0.5), 1.2),
}


def _fit(copula, margin, X, inference=False):
    return TwoStageCopula(copula, margin, inference=inference).fit(X)


def _same_estimates(rtol=0.0, atol=0.0):
    return lambda model, estimates: differ(model.params_, estimates, rtol, atol)


def _pair(name, n, speedup):
    import pyvinecopulib as pv

    U = data.pseudo_observations(_PAIRS[name][0], n, 2)
    by_columns = np.asfortranarray(U)

    def bicop():
        copula = pv.Bicop(getattr(pv.BicopFamily, name))
        copula.fit(by_columns)
        return copula.parameters

    peers = {"pyvinecopulib": bicop}
    if name in by_hand.BRENT_FAMILIES:
        peers["statsmodels and Brent"] = lambda: by_hand.brent(name, U)[0]
    ours = partial(_fit, name, "uniform", U)
    return contest(f"{name.title()} pair, n = {n:,}", speedup, ours, peers, _same_estimates(2e-3))


def pairs():
    """Copulas of two columns, at 100,000 rows."""
    for name, (_, speedup) in _PAIRS.items():
        yield _pair(name, 100_000, speedup)


def small_pairs():
    """Copulas of two columns with one parameter, at 1,000 rows."""
    for name in _PAIRS:
        if name != "student":
            yield _pair(name, 1000, 1 / 1.5)


def columns():
    """Copulas of 10 and 50 columns."""
    import rcopula
    from copulas.multivariate import GaussianMultivariate
    from copulas.univariate import GaussianUnivariate

    def rcopula_fit(family, U, method):
        return rcopula.fit(family, U, method=method, estimate_variance=False).params

    for name in "gumbel", "frank":
        U = data.pseudo_observations(_PAIRS[name][0], 5000, 10)
        family = getattr(rcopula, f"{name.title()}Copula")(dim=10)
        yield contest(
            f"{name.title()}, d = 10, n = 5,000",
            15,
            partial(_fit, name, "uniform", U),
            {"rcopula": partial(rcopula_fit, family, U, "ml")},
            _same_estimates(1e-3),
        )

    frame = pd.DataFrame(data.normal_rows(5000, 50)).add_prefix("x")

    def sdv():
        model = GaussianMultivariate(distribution=GaussianUnivariate)
        model.fit(frame)
        return model.correlation

    yield contest(
        "Gaussian, d = 50, n = 5,000",
        2,
        partial(_fit, "gaussian", "normal", frame),
        {"SDV copulas (not ML)": sdv},
        lambda model, corr: differ(model.copula_.corr, corr, atol=1e-3),
    )

    U = data.pseudo_observations(copulas.Student(data.correlation(10), 5), 5000, 10)
    family = rcopula.StudentCopula(dim=10, dispstr="un")
    yield contest(
        "Student, d = 10, n = 5,000",
        5,
        partial(_fit, "student", "uniform", U),
        {"rcopula itau.mpl (not ML)": partial(rcopula_fit, family, U, "itau.mpl")},
        _same_estimates(0.02, 0.02),  # Two estimators differ by about a standard error.
    )


def long_tables():
    """Fits with standard errors on long tables, beside version 0.1."""
    answer = "(lambda m: [*m.params_, *m.std_errors_])(skcopula.TwoStageCopula({}).fit(X))"
    yield against_release(
        "Full ML, Gumbel, 1,000,000 x 4",
        3,
        answer.format(f"**{data.KO_HJORT_MODEL}, method='ml'"),
        partial(data.ko_hjort, 1_000_000),
        partial(differ, rtol=3e-4),
        rounds=1,
    )
    yield against_release(
        "Gaussian with errors, 100,000 x 50",
        2,
        answer.format("'gaussian', 'normal'"),
        partial(data.normal_rows, 100_000, 50),
        partial(differ, rtol=1e-6, atol=1e-9),
        rounds=1,
    )


def single_margins():
    """Weibull and Student margins, at 100,000 rows."""
    x = margins.Weibull(1.5, 4).sample(100_000, random_state=0)
    y = margins.Student(4, 1, 2).sample(100_000, random_state=0)
    for name, speedup, column, peer in (
        ("weibull", 5, x, lambda: stats.weibull_min.fit(x, floc=0)[::2]),
        ("student", 15, y, lambda: stats.t.fit(y)),
    ):
        ours = partial(_fit, "independence", name, column[:, None])
        title = f"{name.title()} margin, n = 100,000"
        yield contest(title, speedup, ours, {"scipy.stats": peer}, _same_estimates(1e-3))


def garch():
    """AR(1)-GARCH(1,1) with Student innovations and sandwich errors."""
    from arch import arch_model

    X = data.returns(3000)

    def ours():
        model = _fit("independence", margins.GARCH(lags=1, dist="t"), X, inference=True)
        return model.params_, model.std_errors_

    def peer():
        result = arch_model(X[:, 0], mean="AR", lags=1, dist="t").fit(disp="off")
        return result.params, result.std_err

    def check(mine, theirs):
        # The two start the recursion differently, which moves estimates by a little.
        (estimates, errors), (their_estimates, their_errors) = np.array(mine), np.array(theirs)
        return differ(estimates, their_estimates, atol=errors / 3) or differ(
            errors, their_errors, 0.05
        )

    yield contest("AR(1)-GARCH(1,1)-t with errors, n = 3,000", 2, ours, {"arch": peer}, check)


def robust():
    """A correlation matrix of 10 columns, when a tenth of the rows are outliers."""
    X = data.normal_rows(5000, 10)
    X[:500] = np.random.default_rng(2).normal(0, 1, (500, 10)) + 4 * (-1) ** np.arange(10)

    def peer():
        covariance = MinCovDet(random_state=0).fit(X).covariance_
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    yield contest(
        "Robust correlation, d = 10, n = 5,000",
        5,
        lambda: GammaGaussianCopula().fit(X).correlation_,
        {"MinCovDet": peer},
        partial(differ, atol=0.04),
    )
