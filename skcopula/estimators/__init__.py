"""The scikit-learn estimators."""

from ._imputer import CopulaImputer
from ._mixture._copula_mixture import CopulaMixture
from ._regressor import CopulaRegressor
from ._robust._gamma_copula import GammaGaussianCopula
from ._robust._gamma_path import gamma_path
from ._robust._gaussian_mixture import GaussianCopulaMixture
from ._two_stage import TwoStageCopula

__all__ = [
    "CopulaImputer",
    "CopulaMixture",
    "CopulaRegressor",
    "GammaGaussianCopula",
    "GaussianCopulaMixture",
    "TwoStageCopula",
    "gamma_path",
]
