"""Ranking candidate models by an information criterion."""

from ._in_sample import InSample
from ._scorers import aic2ml_scorer, cic_scorer, xvcic_scorer
from ._search import CopulaSearch

__all__ = ["CopulaSearch", "InSample", "aic2ml_scorer", "cic_scorer", "xvcic_scorer"]
