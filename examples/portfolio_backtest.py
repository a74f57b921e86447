"""Backtest the daily 99% value at risk of a portfolio of shares and oil, through 2008 and after.

The prices come with `pip install arch`. Each day's forecast uses earlier days alone.

    python examples/portfolio_backtest.py
    python examples/portfolio_backtest.py --quick    # two calm years: too few to part the models
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500, wti

from skcopula import TwoStageCopula
from skcopula.diagnostics import rolling_risk, var_backtest
from skcopula.exceptions import BoundaryWarning
from skcopula.foci import ExpectedShortfall, ValueAtRisk
from skcopula.margins import GARCH
from skcopula.plotting import BacktestDisplay, TimeSeriesDisplay

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true")
start = "2017" if parser.parse_args().quick else "2005"

prices = pd.DataFrame({"shares": sp500.load()["Adj Close"], "oil": wti.load()["DCOILWTICO"]})
returns = 100 * np.log(prices.dropna()).diff().dropna()
weights = {"shares": -0.7, "oil": -0.3}  # A loss is minus the portfolio's return.

# Only falls raise the shares' variance, so their alpha is 0. That does the forecasts no harm.
warnings.filterwarnings("ignore", r".*'shares', alpha\[1\] ended", BoundaryWarning)
models = {
    "Constant normal": TwoStageCopula("gaussian", "normal"),
    "GARCH and DCC": TwoStageCopula("dcc_student", GARCH(o=1, dist="skewt")),
}
for name, model in models.items():
    risk = rolling_risk(model, returns, weights, 0.99, start=start, refit_every=250)
    print(f"\n{name}: breached on {(risk.loss > risk.value_at_risk).mean():.2%} of the days")
    print(var_backtest(risk.loss, risk.value_at_risk, 0.99).round(3))

tomorrow = model.fit(returns).predictive()
print(f"\nThe day after {returns.index[-1]:%Y-%m-%d}:")
for focus in ValueAtRisk(weights, 0.99), ExpectedShortfall(weights, 0.99):
    print(f"  {type(focus).__name__}: {focus.value(tomorrow):.2f}%")

Path("figures").mkdir(exist_ok=True)
TimeSeriesDisplay.from_estimator(model).figure_.savefig("figures/portfolio_series.png")
display = BacktestDisplay.from_predictions(
    risk.loss, risk.value_at_risk, 0.99, expected_shortfall=risk.expected_shortfall
)
display.figure_.savefig("figures/portfolio_backtest.png")
