"""The scikit-learn estimators."""

from ._two_stage import TwoStageCopula

__all__ = ["TwoStageCopula"]
