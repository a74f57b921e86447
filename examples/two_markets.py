"""Oil since 1986 and shares since 1999: choose a model, test it, and price tomorrow's risk.

The two series come with `pip install arch`. They are joined on their dates, so the oil margin
uses thirteen more years than the copula can, and each market keeps its own holidays.
The copulas here are constant, which the hit tests reject; portfolio_backtest.py uses DCC.

    python examples/two_markets.py
    python examples/two_markets.py --quick    # fewer candidates and replicates
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500, wti

from skcopula import CopulaSearch, TwoStageCopula, diagnostics
from skcopula.exceptions import BoundaryWarning, SelectionWarning
from skcopula.margins import GARCH
from skcopula.plotting import TailConcentrationDisplay, TimeSeriesDisplay

PORTFOLIO = np.array([0.3, 0.7])


def load_returns():
    """Daily log returns in percent. Each is taken over its own market's days, before the join."""
    prices = {"oil": wti.load()["DCOILWTICO"], "shares": sp500.load()["Adj Close"]}
    returns = {name: 100 * np.log(price.dropna()).diff().dropna() for name, price in prices.items()}
    last_day = min(series.index[-1] for series in returns.values())
    return pd.concat(returns, axis=1, sort=True).loc[:last_day]


def search_models(X, quick=False):
    margins = [
        GARCH(lags=1, o=o, dist=dist)
        for o in (0, 1)
        for dist in (["skewt"] if quick else ["normal", "student", "skewt"])
    ]
    copulas = ["gaussian", "student", "clayton", "gumbel", "gumbel180", "frank", "plackett"]
    return CopulaSearch(copulas[:3] if quick else copulas, margins).fit(X)


def report_diagnostics(model, X, n_bootstrap):
    def show(title, table):
        print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")

    show("Kolmogorov-Smirnov tests", diagnostics.ks_test(model)[["statistic", "pvalue"]])
    show("LM tests: p-values by moment", diagnostics.lm_test(model)["pvalue"].unstack())
    show("Hit tests: p-values by region", diagnostics.hit_test(model)["pvalue"].unstack())

    gaussian = TwoStageCopula("gaussian", model.margins).fit(X)
    options = {"random_state": 0}
    results = {
        "The residuals are independent": diagnostics.independence_test(model, **options),
        "The copula's family is right": diagnostics.goodness_of_fit(
            model, n_bootstrap=n_bootstrap, **options
        ),
        "A Gaussian copula is as close (Vuong)": diagnostics.vuong_test(model, gaussian),
        "A Gaussian copula is as good (White)": diagnostics.reality_check(
            gaussian, [model], **options
        ),
    }
    table = pd.DataFrame(map(tuple, results.values()), list(results), ["statistic", "pvalue"])
    show("Hypotheses on the dependence", table)


def next_day_losses(model, n_paths=200_000):
    """The portfolio's loss in percent on each simulated day."""
    log_returns = model.forecast(horizon=1, n_paths=n_paths, random_state=0)[:, 0]
    return -100 * np.expm1(log_returns / 100) @ PORTFOLIO


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    # The summary lists these warnings, so they need not be given twice.
    warnings.simplefilter("ignore", SelectionWarning)
    warnings.simplefilter("ignore", BoundaryWarning)

    X = load_returns()
    for name, series in X.items():
        print(f"{name}: {series.count()} returns from {series.first_valid_index():%Y-%m-%d}")
    print(f"both: {len(X.dropna())} days\n")

    search = search_models(X, quick)
    model = search.best_estimator_
    print(search.summary(top=5))
    report_diagnostics(model, X, n_bootstrap=19 if quick else 199)

    losses = next_day_losses(model)
    print(f"\nThe day after {X.index[-1]:%Y-%m-%d}, with {PORTFOLIO[0]:.0%} in oil:")
    for level in 0.95, 0.99:
        at_risk = np.quantile(losses, level)
        shortfall = losses[losses >= at_risk].mean()
        print(f"  {level:.0%} value at risk {at_risk:.2f}%, expected shortfall {shortfall:.2f}%")

    Path("figures").mkdir(exist_ok=True)
    TimeSeriesDisplay.from_estimator(model).figure_.savefig("figures/two_markets_series.png")
    TailConcentrationDisplay.from_estimator(model).figure_.savefig("figures/two_markets_tails.png")


if __name__ == "__main__":
    main()
