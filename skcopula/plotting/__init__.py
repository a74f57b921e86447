"""Pictures of fitted models, in the style of scikit-learn's displays. Drawing needs matplotlib."""

from ._backtest import BacktestDisplay
from ._fic import FICDisplay
from ._fit import FitDisplay
from ._gamma_loss import GammaLossDisplay
from ._gamma_path import GammaPathDisplay
from ._margins import MarginsDisplay
from ._minima import LocalMinimaDisplay
from ._outliers import FlaggedRowsDisplay
from ._pairs import PairsDisplay
from ._ranking import RankingDisplay
from ._return_periods import ReturnPeriodDisplay
from ._tails import TailConcentrationDisplay
from ._time_series import TimeSeriesDisplay
from ._vine import VineDisplay

__all__ = [
    "BacktestDisplay",
    "FICDisplay",
    "FitDisplay",
    "FlaggedRowsDisplay",
    "GammaLossDisplay",
    "GammaPathDisplay",
    "LocalMinimaDisplay",
    "MarginsDisplay",
    "PairsDisplay",
    "RankingDisplay",
    "ReturnPeriodDisplay",
    "TailConcentrationDisplay",
    "TimeSeriesDisplay",
    "VineDisplay",
]
