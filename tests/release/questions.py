"""What is asked of a saved object, by the release and by today's code alike."""

import importlib
import inspect
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import skcopula
from skcopula import JointDistribution, copulas, foci, margins

MODULES = ["copulas", "diagnostics", "exceptions", "foci", "margins", "model_selection", "plotting"]
ROW_METHODS = [
    *("score", "score_samples", "transform", "aic", "bic", "predict", "predict_proba", "logpdf"),
    *("conditional_mean", "conditional_variance", "mahalanobis", "loss", "influence"),
    *("predict_tau", "predict_quantiles", "rosenblatt"),
]


def interval(owner):
    """The released interval, which `method="wald"` names."""
    try:
        return owner.conf_int(0.9, method="wald")
    except TypeError:  # The release has no other.
        return owner.conf_int(0.9)


def questions(saved, data):
    """Functions of no argument, by name. The release refuses some for some objects."""
    if isinstance(saved, pd.DataFrame):
        return {"itself": lambda: saved}
    X, few = data[0], data[0][:3]
    a, b = ("a", "b") if hasattr(X, "columns") else (0, 1)
    asked = {name: lambda name=name: getattr(saved, name)(*data) for name in ("score", "logpdf")}
    for name in ROW_METHODS:
        asked.setdefault(name, lambda name=name: getattr(saved, name)(X))
    for name in dir(saved):
        is_fitted = name.endswith("_") or not isinstance(saved, BaseEstimator)
        if is_fitted and not name.startswith("_"):
            asked[f".{name}"] = lambda name=name: getattr(saved, name)
    box = foci.Probability(lower={a: 1.0, b: 1.0})
    joint = JointDistribution(copulas.Frank(3), [margins.Gamma(3, 1)] * 2, ["a", "b"])
    return asked | {
        "itself": lambda: saved,
        "new rows": lambda: saved.score_samples(few * 1.01),
        "cdf": lambda: saved.cdf(few),
        "sf": lambda: saved.sf(few),
        "inverse_transform": lambda: saved.inverse_transform(saved.transform(few)),
        "sample": lambda: saved.sample(few if len(data) > 1 else 5, random_state=0),
        "sample given": lambda: saved.sample(5, random_state=0, given={a: 2.0}),
        "conditional_cdf": lambda: saved.conditional_cdf(b, 1.0, {a: 2.0}),
        "conditional_quantile": lambda: saved.conditional_quantile(b, 0.7, {a: 2.0}),
        "forecast": lambda: saved.forecast(3, 4, random_state=0),
        "estimate": lambda: saved.estimate(box, random_state=0),
        "estimate tau": lambda: saved.estimate(foci.KendallTau(a, b), random_state=0),
        "conf_int": lambda: interval(saved),
        "summary": lambda: str(saved.summary()),
        "get_feature_names_out": lambda: saved.get_feature_names_out(),
        "value": lambda: saved.value(joint),
        "nonparametric": lambda: saved.nonparametric(X),
    }


def plain(value, path=""):
    """Yield the numbers and labels in a value, each under its path."""
    if isinstance(value, pd.DataFrame):
        yield from plain(list(map(str, value.index)), f"{path}.index")
        value = {name: column.to_numpy() for name, column in value.items()}
    elif isinstance(value, pd.Series):
        value = value.to_dict()
    elif isinstance(value, foci.FocusEstimate):
        value = {"value": value.value, "std_error": value.std_error, "wald": interval(value)}
    elif isinstance(value, JointDistribution):
        value = {"copula": value.copula, "margins": value.margins, "names": value.names}
    elif isinstance(value, copulas.Copula | margins.Margin):
        value = {"class": type(value).__name__, **value.get_params()}
    elif hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from plain(item, f"{path}[{key}]")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield path, np.array(value, dtype=float)
    elif isinstance(value, list | tuple | np.ndarray):
        yield from plain(dict(enumerate(value)), path)
    elif isinstance(value, str):
        yield path, str(value)
    elif isinstance(value, int | float | np.number | np.bool_):
        yield path, np.array(value, dtype=float)


def answers(saved, data, only=None):
    """Answer the questions in `only`, or else all that the object does not refuse."""
    asked, found = questions(saved, data), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skcopula.exceptions.CopulaWarning)
        for name in asked if only is None else only:
            try:
                found[name] = dict(plain(asked[name]()))
            except (AttributeError, TypeError, ValueError):
                if only is not None:
                    raise
    return found


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [(p.name, p.kind.name, p.default is p.empty) for p in parameters if p.name[0] != "_"]


def public_interface():
    """The name, kind and need of each argument of each public function, class and method."""
    found = {}
    for module in [skcopula, *(importlib.import_module(f"skcopula.{name}") for name in MODULES)]:
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = arguments(value)
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    found[f"{module.__name__}.{name}.{member}"] = arguments(getattr(value, member))
    return found
