"""Tests of a fitted model against data.

Each answers with ``.statistic`` and ``.pvalue``, or with a data frame that has those columns.
"""

from ._backtest import var_backtest
from ._comparison import reality_check, vuong_test
from ._goodness_of_fit import goodness_of_fit
from ._hits import hit_test
from ._independence_test import independence_test
from ._information import information_test
from ._margin_tests import ks_test, lm_test
from ._rolling import rolling_risk

__all__ = [
    "goodness_of_fit",
    "hit_test",
    "independence_test",
    "information_test",
    "ks_test",
    "lm_test",
    "reality_check",
    "rolling_risk",
    "var_backtest",
    "vuong_test",
]
