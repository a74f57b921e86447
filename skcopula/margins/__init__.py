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
from ._continuous._sinh_arcsinh import SinhArcsinh
from ._continuous._student import Student
from ._continuous._uniform import Uniform
from ._continuous._weibull import Weibull
from ._discrete._binomial import Binomial
from ._discrete._negative_binomial import NegativeBinomial
from ._discrete._ordinal import Ordinal
from ._discrete._poisson import Poisson
from ._empirical import Empirical
from ._garch._margin import GARCH
from ._scipy import Scipy
from ._wrappers._mixture import Mixture
from ._wrappers._spliced import Spliced
from ._wrappers._truncated import Truncated
from ._wrappers._zero_inflated import ZeroInflated

__all__ = [
    "GARCH",
    "GEV",
    "GPD",
    "Beta",
    "Binomial",
    "Constant",
    "Empirical",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Logistic",
    "Lomax",
    "Margin",
    "Mixture",
    "NegativeBinomial",
    "Normal",
    "Ordinal",
    "Parameter",
    "Poisson",
    "Scipy",
    "SinhArcsinh",
    "Spliced",
    "Student",
    "Truncated",
    "Uniform",
    "Weibull",
    "ZeroInflated",
]
