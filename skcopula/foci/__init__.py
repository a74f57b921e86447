"""Foci: the quantities that a model is asked to estimate, and that FIC ranks models by."""

from ._averaged import Averaged
from ._base import Focus
from ._concordance import KendallTau, SpearmanRho
from ._estimate import FocusEstimate
from ._integrated import Expectation, ExpectedShortfall, ValueAtRisk
from ._marginal import Mean, Quantile, Variance
from ._probability import ConditionalProbability, Probability
from ._return_period import ReturnPeriod

__all__ = [
    "Averaged",
    "ConditionalProbability",
    "Expectation",
    "ExpectedShortfall",
    "Focus",
    "FocusEstimate",
    "KendallTau",
    "Mean",
    "Probability",
    "Quantile",
    "ReturnPeriod",
    "SpearmanRho",
    "ValueAtRisk",
    "Variance",
]
