"""Draw the pictures in docs/images again. It needs matplotlib, and arch for its data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arch.data import sp500, wti
from PIL import Image
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV

from skcopula import (
    CopulaSearch,
    FocusedSelector,
    GammaGaussianCopula,
    JointDistribution,
    TwoStageCopula,
    censored,
    foci,
    plotting,
)
from skcopula.copulas import Gumbel
from skcopula.margins import GARCH, Gamma, LogNormal, Normal, Poisson, ZeroInflated
from skcopula.model_selection import InSample, cic_scorer

IMAGES = Path(__file__).parent / "images"


def save(name, display, dpi=110):
    """Write a small file: a plot has few colours, so a palette loses nothing that shows."""
    figure = display.figure_
    figure.set_dpi(dpi)
    figure.canvas.draw()
    image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    small = image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2000, dither=Image.Dither.NONE)
    small.save(IMAGES / f"{name}.png", optimize=True)
    plt.close(figure)


def selection():
    cancer = load_breast_cancer(as_frame=True).data
    X = cancer[["mean smoothness", "mean compactness"]]
    copulas = ["gaussian", "clayton", "clayton180", "gumbel", "frank", "plackett"]
    margins = ["gamma", "lognormal", "weibull"]
    grid = {"copula": copulas, "margins__0": margins, "margins__1": margins}
    quickstart = GridSearchCV(TwoStageCopula(), grid, scoring=cic_scorer, cv=InSample()).fit(X)
    save("fit", plotting.FitDisplay.from_estimator(quickstart, X), dpi=150)

    models = [
        TwoStageCopula(name, "empirical").fit(X) for name in ["gaussian", "clayton", "gumbel"]
    ]
    save("tails", plotting.TailConcentrationDisplay.from_estimator(models))

    search = CopulaSearch(["gaussian", "clayton180", "gumbel", "frank"], ["gamma", "lognormal"])
    save("ranking", plotting.RankingDisplay.from_estimator(search.fit(X), top=10))
    selector = FocusedSelector(foci.Probability(lower=[0.107, 0.142]), search).fit(X)
    save("fic", plotting.FICDisplay.from_estimator(selector))


def mixed():
    parts = [Poisson(3), ZeroInflated(Gamma(2, 1), 0.4), Normal(0, 1), LogNormal(0, 0.7)]
    X = JointDistribution(Gumbel(1.7), parts, ["visits", "cost", "grade", "loss"]).sample(400, 0)
    X["grade"] = pd.cut(X["grade"], [-9, -0.5, 0.7, 9], labels=["poor", "fair", "good"])
    X["loss"] = censored(X["loss"].clip(upper=3), right=X["loss"] > 3)
    families = {"visits": "poisson", "cost": "zero_gamma", "loss": "lognormal"}
    save("mixed", plotting.FitDisplay.from_estimator(TwoStageCopula("gumbel", families).fit(X)), 85)


def robust():
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([170, 70], [[81, 86], [86, 144]], size=400).round(1)
    X = pd.DataFrame(X, columns=["height", "weight"])
    X.iloc[::20] = X.iloc[::20, ::-1].to_numpy()
    model = GammaGaussianCopula().fit(X)
    save("flagged", plotting.FlaggedRowsDisplay.from_estimator(model, X))
    save("loss", plotting.GammaLossDisplay.from_estimator(model, X))

    X = 0.95 * rng.normal(size=(2000, 1)) + 0.31 * rng.normal(size=(2000, 5))
    X[:800, ::2] *= -1
    X = pd.DataFrame(X, columns=[f"sensor {name}" for name in "ABCDE"])
    model = GammaGaussianCopula(1.5).fit(X)
    save("minima", plotting.LocalMinimaDisplay.from_estimator(model))
    save("path", plotting.GammaPathDisplay.from_estimator(model, X))


def time_series():
    prices = {"oil": wti.load()["DCOILWTICO"], "shares": sp500.load()["Adj Close"]}
    X = pd.DataFrame({name: 100 * np.log(p.dropna()).diff() for name, p in prices.items()})
    model = TwoStageCopula("student", GARCH(dist="skewt")).fit(X.loc["1994":"2010"])
    save("time-series", plotting.TimeSeriesDisplay.from_estimator(model))


if __name__ == "__main__":
    plt.switch_backend("agg")
    IMAGES.mkdir(exist_ok=True)
    selection()
    mixed()
    robust()
    time_series()
