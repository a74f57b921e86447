"""Every display: nothing is cut off or overlaps, labels are plain, and matplotlib is optional."""

import functools
import importlib
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from skcopula import (
    CopulaSearch,
    FocusedSelector,
    GammaGaussianCopula,
    TwoStageCopula,
    foci,
    plotting,
)
from skcopula.plotting._canvas import words

BROKEN_MATH = r"$\frac{$"
LONG = "Total annual insured loss in thousands of euros, after reinsurance, region north"
NAMES = [BROKEN_MATH, LONG, "<b>x</b>", "_hidden", *(f"mean fractal size {j}" for j in range(6))]
# The other two are tested with vines and with time series.
DISPLAYS = [name for name in plotting.__all__ if name not in ("BacktestDisplay", "VineDisplay")]
NEEDS_ROWS = ["FlaggedRowsDisplay", "GammaLossDisplay", "GammaPathDisplay"]


@functools.cache
def arguments(name, d):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, d)) + rng.normal(size=(200, 1)), columns=NAMES[:d])
    if name in NEEDS_ROWS:
        return GammaGaussianCopula(0.1, random_state=0).fit(X), X
    search = CopulaSearch(["gaussian", "frank"], ["normal"])
    model = {
        "LocalMinimaDisplay": GammaGaussianCopula(0.1, random_state=0),
        "RankingDisplay": search,
        "FICDisplay": FocusedSelector(foci.KendallTau(BROKEN_MATH, LONG), search),
    }.get(name, TwoStageCopula("gaussian", "normal"))
    return (model.fit(X),)


def draw(name, d, **options):
    options |= {"gammas": [0.05, 0.1]} if name == "GammaPathDisplay" else {}
    return getattr(plotting, name).from_estimator(*arguments(name, d), **options)


def drawn_texts(figure, monkeypatch):
    """The words that a rendering puts on the page, each with its box."""
    from matplotlib.text import Text

    seen, original = {}, Text.draw

    def record(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            seen[text] = text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", record)
    figure.draw_without_rendering()
    return seen


def assert_inside(figure, boxes):
    page = figure.bbox.padded(1)
    for text, box in boxes.items():
        assert page.contains(*box.min) and page.contains(*box.max), text


def assert_apart(boxes):
    level = [(text, box.padded(-1)) for text, box in boxes.items() if text.get_rotation() != 45]
    assert not [(a, b) for (a, one), (b, other) in combinations(level, 2) if one.overlaps(other)]


@pytest.mark.parametrize(
    ("name", "d"),
    [*((name, 2) for name in DISPLAYS), ("FitDisplay", 6), ("LocalMinimaDisplay", 10)],
)
def test_no_text_is_cut_off_or_covers_another(name, d, monkeypatch):
    figure = draw(name, d).figure_
    boxes = drawn_texts(figure, monkeypatch)
    assert_inside(figure, boxes)
    assert name == "RankingDisplay" or any("frac{$" in text.get_text() for text in boxes)
    assert_apart(boxes)


def test_extreme_units_keep_their_ticks_apart(monkeypatch):
    rng = np.random.default_rng(1)
    X = np.c_[rng.normal(1.7e9, 1, 200), rng.normal(0, 1e-12, 200), rng.gamma(0.2, size=200)]
    model = TwoStageCopula("gaussian", ["normal", "normal", "gamma"]).fit(X)
    figure = plotting.FitDisplay.from_estimator(model).figure_
    boxes = drawn_texts(figure, monkeypatch)
    assert_inside(figure, boxes)
    assert_apart(boxes)


def test_long_names_stay_distinct_beside_their_unit():
    X = arguments("GammaLossDisplay", 3)[1].set_axis([f"{LONG} {j}" for j in "ABC"], axis=1)
    axes = plotting.PairsDisplay.from_estimator(TwoStageCopula(margins="empirical").fit(X)).axes_
    assert axes[1, 1].get_xlabel().endswith("north B\n(normal score)")


@pytest.mark.parametrize("name", ["FICDisplay", "RankingDisplay", "GammaPathDisplay"])
def test_a_plain_axes_keeps_legends_and_names_on_the_page(name, plt, monkeypatch):
    figure, ax = plt.subplots()
    display = draw(name, 2, ax=ax)
    assert display.figure_ is figure and display.ax_ is ax and len(plt.get_fignums()) == 1
    assert_inside(figure, drawn_texts(figure, monkeypatch))


def test_an_array_of_axes_is_used_as_it_is(plt):
    figure, axes = plt.subplots(2, 2)
    display = draw("PairsDisplay", 3, ax=axes)
    assert display.axes_[1, 0] is axes[1, 0] and not axes[0, 1].axison and len(figure.axes) == 4
    assert display.plot().figure_ is not figure


def test_a_shortened_name_keeps_both_ends():
    assert words(LONG, 26, 1) == "Total annual…region north"
    assert words("x" * 50 + "_17", 11, 1) == "xxxxx…xx_17"
    assert words(("loss", 2020)) == "loss, 2020"


def test_without_matplotlib_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in DISPLAYS:
        with pytest.raises(ImportError, match="pip install matplotlib"):
            draw(name, 2)


def test_importing_does_not_need_matplotlib(monkeypatch):
    monkeypatch.setattr("skcopula.plotting", plotting)  # So that it is put back.
    for name in list(sys.modules):
        if name.startswith("skcopula.plotting"):
            monkeypatch.delitem(sys.modules, name)
        elif name.startswith("matplotlib"):
            monkeypatch.setitem(sys.modules, name, None)
    assert importlib.import_module("skcopula.plotting") is not plotting
