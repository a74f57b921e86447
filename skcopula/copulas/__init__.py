"""Copula families. A value given to one is held fixed; a value left None is estimated."""

from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ._archimedean._bb1 import BB1
from ._archimedean._bb6 import BB6
from ._archimedean._bb7 import BB7
from ._archimedean._bb8 import BB8
from ._archimedean._clayton import Clayton
from ._archimedean._frank import Frank
from ._archimedean._gumbel import Gumbel
from ._archimedean._joe import Joe
from ._base import Copula
from ._dynamic._dcc import DCC
from ._elliptical._gaussian import Gaussian
from ._elliptical._student import Student
from ._extreme_value._galambos import Galambos
from ._extreme_value._husler_reiss import HuslerReiss
from ._extreme_value._tawn import Tawn
from ._independence import Independence
from ._plackett import Plackett
from ._rotatable import RotatableCopula
from ._vine._vine import Vine

__all__ = [
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "DCC",
    "Clayton",
    "Copula",
    "Frank",
    "Galambos",
    "Gaussian",
    "Gumbel",
    "HuslerReiss",
    "Independence",
    "Joe",
    "Parameter",
    "Plackett",
    "RotatableCopula",
    "Student",
    "Tawn",
    "Uniforms",
    "Vine",
]
