"""The warnings that skcopula gives, so that they can be filtered by kind.

A fit that stops before its optimum gives scikit-learn's ``ConvergenceWarning``.
"""

__all__ = [
    "BoundaryWarning",
    "CopulaWarning",
    "DataWarning",
    "DegenerateFitWarning",
    "SelectionWarning",
]


class CopulaWarning(UserWarning):
    """Base class of skcopula's warnings."""


class BoundaryWarning(CopulaWarning):
    """An estimate is at the end of its range, where it has no standard error."""


class DegenerateFitWarning(CopulaWarning):
    """The likelihood has no maximum, or the information matrix is singular."""


class DataWarning(CopulaWarning):
    """The data are usable but suspect: a constant or discrete column, or very small weights."""


class SelectionWarning(CopulaWarning):
    """A ranking needs care: candidates failed, or their scores may not be comparable."""
