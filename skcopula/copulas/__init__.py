"""Copula families. A value given to one is held fixed; a value left None is estimated."""

from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ._base import Copula
from ._bb1 import BB1
from ._bb7 import BB7
from ._clayton import Clayton
from ._frank import Frank
from ._gaussian import Gaussian
from ._gumbel import Gumbel
from ._independence import Independence
from ._joe import Joe
from ._plackett import Plackett
from ._student import Student

__all__ = [
    "BB1",
    "BB7",
    "Clayton",
    "Copula",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Independence",
    "Joe",
    "Parameter",
    "Plackett",
    "Student",
    "Uniforms",
]
