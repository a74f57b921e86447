"""The distributions of single columns.

A value given to a family is held fixed, and a value left None is estimated.
"""

from .._families._parameter import Parameter
from ._base import Margin
from ._constant import Constant
from ._continuous._beta import Beta
from ._continuous._exponential import Exponential
from ._continuous._gamma import Gamma
from ._continuous._gev import GEV
from ._continuous._gpd import GPD
from ._continuous._logistic import Logistic
from ._continuous._lognormal import LogNormal
from ._continuous._lomax import Lomax
from ._continuous._normal import Normal
from ._continuous._student import Student
from ._continuous._uniform import Uniform
from ._continuous._weibull import Weibull
from ._empirical import Empirical
from ._garch._margin import GARCH
from ._scipy import Scipy

__all__ = [
    "GARCH",
    "GEV",
    "GPD",
    "Beta",
    "Constant",
    "Empirical",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Logistic",
    "Lomax",
    "Margin",
    "Normal",
    "Parameter",
    "Scipy",
    "Student",
    "Uniform",
    "Weibull",
]
