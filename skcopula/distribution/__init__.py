"""A copula and its margins, with every value known."""

from ._joint import JointDistribution

__all__ = ["JointDistribution"]
