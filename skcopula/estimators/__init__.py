"""The scikit-learn estimators."""

from ._copula_mixture import GaussianCopulaMixture
from ._gamma_copula import GammaGaussianCopula
from ._gamma_path import gamma_path
from ._imputer import CopulaImputer
from ._regressor import CopulaRegressor
from ._two_stage import TwoStageCopula

__all__ = [
    "CopulaImputer",
    "CopulaRegressor",
    "GammaGaussianCopula",
    "GaussianCopulaMixture",
    "TwoStageCopula",
    "gamma_path",
]
