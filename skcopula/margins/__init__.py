"""The distributions of single columns.

A value given to a family is held fixed, and a value left None is estimated.
"""

from .._families._parameter import Parameter
from ._base import Margin
from ._beta import Beta
from ._constant import Constant
from ._empirical import Empirical
from ._exponential import Exponential
from ._gamma import Gamma
from ._garch import GARCH
from ._gev import GEV
from ._gpd import GPD
from ._logistic import Logistic
from ._lognormal import LogNormal
from ._lomax import Lomax
from ._normal import Normal
from ._scipy import Scipy
from ._student import Student
from ._uniform import Uniform
from ._weibull import Weibull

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
