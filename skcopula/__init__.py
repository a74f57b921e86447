"""Copula models as scikit-learn estimators, with honest standard errors and model selection."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from . import _pickles, copulas, diagnostics, exceptions, foci, margins, model_selection
from ._data._censoring import censored
from .distribution import JointDistribution
from .estimators import (
    CopulaImputer,
    CopulaMixture,
    CopulaRegressor,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    TwoStageCopula,
    gamma_path,
)
from .model_selection import CopulaSearch, FocusedSelector

if _typing.TYPE_CHECKING:
    from . import plotting as plotting

__version__ = "0.2.0"

__all__ = [
    "CopulaImputer",
    "CopulaMixture",
    "CopulaRegressor",
    "CopulaSearch",
    "FocusedSelector",
    "GammaGaussianCopula",
    "GaussianCopulaMixture",
    "JointDistribution",
    "TwoStageCopula",
    "censored",
    "copulas",
    "diagnostics",
    "exceptions",
    "foci",
    "gamma_path",
    "margins",
    "model_selection",
]

_pickles.install([_sys.modules[__name__], copulas, diagnostics, foci, margins, model_selection])


def __getattr__(name: str) -> _typing.Any:
    """Load `plotting` when it is first used."""
    if name == "plotting":
        return _importlib.import_module(".plotting", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
