"""Ranking candidate models by an information criterion."""

import typing as _typing

from ._fic import make_fic_scorer
from ._focused import FocusedSelector
from ._scorers import aic2ml_scorer, cic_scorer, xvcic_scorer
from ._search import CopulaSearch

if _typing.TYPE_CHECKING:
    from ._in_sample import InSample

__all__ = [
    "CopulaSearch",
    "FocusedSelector",
    "InSample",
    "aic2ml_scorer",
    "cic_scorer",
    "make_fic_scorer",
    "xvcic_scorer",
]


def __getattr__(name: str) -> _typing.Any:
    """Load `InSample` when it is first used: its base class brings in much of scikit-learn."""
    if name != "InSample":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._in_sample import InSample

    return InSample


def __dir__() -> list[str]:
    return [*globals(), "InSample"]
