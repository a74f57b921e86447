"""The scikit-learn estimators."""

from ._copula_mixture import GaussianCopulaMixture
from ._gamma_copula import GammaGaussianCopula
from ._gamma_path import gamma_path
from ._regressor import CopulaRegressor
from ._two_stage import TwoStageCopula

__all__ = [
    "CopulaRegressor",
    "GammaGaussianCopula",
    "GaussianCopulaMixture",
    "TwoStageCopula",
    "gamma_path",
]
