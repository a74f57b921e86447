"""Copula families. A value given to one is held fixed; a value left None is estimated."""

from .._families._parameter import Parameter
from .._families._uniforms import Uniforms
from ._base import Copula
from ._independence import Independence

__all__ = [
    "Copula",
    "Independence",
    "Parameter",
    "Uniforms",
]
