"""The distributions of single columns.

A value given to a family is held fixed, and a value left None is estimated.
"""

from .._families._parameter import Parameter
from ._base import Margin
from ._empirical import Empirical
from ._gamma import Gamma
from ._garch import GARCH
from ._lognormal import LogNormal
from ._normal import Normal
from ._uniform import Uniform
from ._weibull import Weibull

__all__ = [
    "GARCH",
    "Empirical",
    "Gamma",
    "LogNormal",
    "Margin",
    "Normal",
    "Parameter",
    "Uniform",
    "Weibull",
]
