"""Ranking candidate models by an information criterion."""

from ._fic import make_fic_scorer
from ._focused import FocusedSelector
from ._in_sample import InSample
from ._scorers import aic2ml_scorer, cic_scorer, xvcic_scorer
from ._search import CopulaSearch

__all__ = [
    "CopulaSearch",
    "FocusedSelector",
    "InSample",
    "aic2ml_scorer",
    "cic_scorer",
    "make_fic_scorer",
    "xvcic_scorer",
]
