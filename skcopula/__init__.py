"""Copula models as scikit-learn estimators, with honest standard errors and model selection."""

from . import copulas, diagnostics, exceptions, foci, margins, model_selection
from .distribution import JointDistribution
from .estimators import (
    CopulaImputer,
    CopulaRegressor,
    GammaGaussianCopula,
    GaussianCopulaMixture,
    TwoStageCopula,
    gamma_path,
)
from .model_selection import CopulaSearch, FocusedSelector

__version__ = "0.1.0"

__all__ = [
    "CopulaImputer",
    "CopulaRegressor",
    "CopulaSearch",
    "FocusedSelector",
    "GammaGaussianCopula",
    "GaussianCopulaMixture",
    "JointDistribution",
    "TwoStageCopula",
    "copulas",
    "diagnostics",
    "exceptions",
    "foci",
    "gamma_path",
    "margins",
    "model_selection",
]
