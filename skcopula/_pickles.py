"""What keeps the pickles of earlier releases opening.

A pickle names each class by its module and stores each instance's attributes. So a class that
moves needs its old module, and an attribute that is renamed or added needs a migration.
"""

from __future__ import annotations

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from functools import cache
from types import ModuleType
from typing import Any

from sklearn.base import BaseEstimator

from ._families._family import Family

_MOVED = {
    **{
        f"copulas._{name}": "copulas"
        for name in ("bb1", "bb7", "clayton", "frank", "gaussian", "gumbel", "joe", "student")
    },
    **{
        f"margins._{name}": "margins"
        for name in (
            *("beta", "exponential", "garch", "gamma", "gev", "gpd", "logistic", "lognormal"),
            *("lomax", "normal", "student", "uniform", "weibull"),
        )
    },
    "copulas._pairs": "copulas._elliptical._correlation_vector",
    "copulas._row_likelihood": "copulas._generic._row_likelihood",
    "copulas._swapped": "copulas._generic._swapped",
    "distribution._columns": "_data._columns",
    "distribution._table": "_data._table",
    "estimators._copula_mixture": "estimators",
    "estimators._dataset": "_data._dataset",
    "estimators._estimates": "_fitting._estimates",
    "estimators._features": "_fitting._features",
    "estimators._gamma_copula": "estimators",
    "estimators._gamma_path": "estimators",
    "estimators._score_model": "estimators._robust._score_model",
    "estimators._summary": "_fitting._summary",
    "inference._fit": "inference._joint_fit",
    "inference._robust": "_robust",
    "inference._robust._columns": "_robust._weighted_margins",
    "inference._robust._errors": "_robust._errors",
    "inference._robust._loss": "_robust._loss",
    "inference._robust._mixture": "_robust._mixture_em",
}
"""For each module of version 0.1 that is gone, where its names are now."""

_RENAMED = {
    "numerics._newton.Optimum": {"held": "at_bound"},
    "_fitting._estimates.Estimates": {"slopes": "link_derivatives"},
    "inference._predictors.Predictors": {"places": "slices"},
}
"""For each class, today's name of each attribute that had another."""

_ADDED = {"margins.Empirical": {"ties": "average"}}
"""For each class, the new attributes whose default would change what an old instance means."""


def install(public_modules: Iterable[ModuleType]) -> None:
    """Give public classes their public module, and make the old modules and states load."""
    for module in public_modules:
        for name in module.__all__:
            value = vars(module).get(name)  # Not what loads lazily.
            if inspect.isclass(value) and "._" in value.__module__:
                value.__module__ = module.__name__
                if issubclass(value, BaseEstimator | Family):
                    _migrate(value, _add_new_arguments)
    for old, new in _MOVED.items():
        module = sys.modules.setdefault(f"skcopula.{old}", ModuleType(f"skcopula.{old}"))
        vars(module)["__getattr__"] = _forward_to(new)
    for path, names in _RENAMED.items():
        _migrate(_find(path), lambda _, state, names=names: _rename(state, names))
    for path, values in _ADDED.items():
        _migrate(_find(path), lambda _, state, values=values: values | state)


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"skcopula.{module}"), name)


def _forward_to(module: str) -> Callable[[str], Any]:
    def find(name: str) -> Any:
        if name.startswith("__"):  # Tools that scan sys.modules ask for __file__ and the like.
            raise AttributeError(name)
        return _find(f"{module}.{name}")

    return find


def _migrate(cls: Any, upgrade: Callable[..., dict[str, Any]]) -> None:
    """Pass each stored state of the class through `upgrade(type, state)` before it is set."""
    set_state = getattr(cls, "__setstate__", lambda self, state: self.__dict__.update(state))
    cls.__setstate__ = lambda self, state: set_state(self, upgrade(cls, state))


def _rename(state: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in state.items()}


def _add_new_arguments(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """A constructor argument that the state lacks takes its default."""
    return _defaults(cls) | state


@cache
def _defaults(cls: Any) -> dict[str, Any]:
    arguments = inspect.signature(cls).parameters.values()
    return {a.name: a.default for a in arguments if a.default is not a.empty}
