"""Every estimator behind one face, so that a test of awkward input runs over all of them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import skcopula as sk
from skcopula import copulas, foci, margins
from skcopula.exceptions import CopulaWarning


def table(n=60, seed=0):
    """Three positive, dependent columns."""
    joint = sk.JointDistribution(
        copulas.Gaussian(0.6, structure="exchangeable"),
        [margins.Gamma(9, 1), margins.LogNormal(1, 0.4), margins.Weibull(3, 8)],
        names=["a", "b", "c"],
    )
    return joint.sample(n, random_state=seed)


@dataclass
class Fit:
    """A fitted estimator, and the warnings that it gave."""

    name: str
    model: Any
    X: Any
    caught: list

    def said(self, text):
        """The warnings' messages that hold this text."""
        return [str(w.message) for w in self.caught if text in str(w.message)]

    @property
    def joint(self):
        """The estimator that holds the margins."""
        return getattr(self.model, "best_estimator_", getattr(self.model, "estimator_", self.model))

    @property
    def dependence(self):
        """Kendall's tau of each pair of the columns that the copula joins."""
        if self.name == "regressor":
            return self.model.predict_tau(features(self.X)[:1])[0]
        if self.name in ("gamma", "mixture"):
            P = self.model.correlation_ if self.name == "gamma" else self.model.correlations_[0]
            return 2 / np.pi * np.arcsin(np.asarray(P))
        return np.asarray(self.joint.copula_.tau)

    def answer(self, X):
        """What the estimator makes of other rows."""
        if self.name == "regressor":
            return self.model.logpdf(features(X), X)
        return (self.joint if self.name == "focused" else self.model).transform(X)

    def sample(self, n, **options):
        if self.name == "regressor":
            return self.model.sample(np.zeros((n, 1)), **options)
        return (self.model if hasattr(self.model, "sample") else self.joint).sample(n, **options)


def features(Y):
    """One feature for the regressor, which the defaults here leave unused."""
    return np.zeros((len(Y), 1))


def build(name, copula=None, margin=None, column=0):
    """An estimator with a small grid. `margin` is anything that `margins=` takes."""
    margin = margin or ("empirical" if name in ("gamma", "mixture", "imputer") else "normal")
    model = sk.TwoStageCopula(copula or "gaussian", margin)
    if name == "search":
        choices = [[m] for m in margin] if isinstance(margin, list) else margin
        return sk.CopulaSearch([copula] if copula else ["gaussian", "independence"], choices)
    if name == "focused":
        return sk.FocusedSelector(foci.Mean(column), [model])
    if name == "gamma":
        return sk.GammaGaussianCopula(margins=margin, random_state=0)
    if name == "mixture":
        return sk.GaussianCopulaMixture(1, margins=margin, random_state=0)
    if name == "regressor":
        return sk.CopulaRegressor(model.copula, margin, copula_features=[], margin_features=[])
    return sk.CopulaImputer(model) if name == "imputer" else model


def fit(name, X, copula=None, margin=None, **fit_params):
    """Fit, and keep skcopula's warnings. Any other, or a flood of them, is an error."""
    model = build(name, copula, margin, X.columns[0] if hasattr(X, "columns") else 0)
    return fit_model(model, X, name, **fit_params)


def fit_model(model, X, name="", **fit_params):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", CopulaWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(*([features(X), X] if name == "regressor" else [X]), **fit_params)
    assert len(caught) <= 4
    return Fit(name, model, X, caught)


def is_finite(values):
    return bool(np.isfinite(np.asarray(values, dtype=float)).all())


def changed(X, row, column, value):
    """A copy of a frame with one entry replaced, whatever its type."""
    values = X[column].tolist()
    values[row] = value
    return X.assign(**{column: pd.Series(values, index=X.index)})


WEIGHTED = ["two-stage", "search", "focused", "regressor", "imputer"]
"""These take any copula, weights and missing values."""
every = pytest.mark.parametrize("name", [*WEIGHTED, "gamma", "mixture"])
weighted = pytest.mark.parametrize("name", WEIGHTED)
