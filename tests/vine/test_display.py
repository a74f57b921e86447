"""The picture of a vine's trees."""

from itertools import combinations

import pytest

from skcopula import JointDistribution, copulas, margins
from skcopula.plotting import VineDisplay
from tests.vine import cases


@pytest.fixture(autouse=True)
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


@pytest.mark.parametrize("dim", [4, 15])
def test_no_text_overlaps_another_or_leaves_the_figure(dim):
    edges = [(*e, copulas.Gumbel(2, 270)) for e in cases.random_structure(dim, 0) if len(e[2]) < 2]
    names = [f"the $long$ name of column {j}" for j in range(dim)]
    joint = JointDistribution(copulas.Vine(edges), [margins.Normal(0, 1)] * dim, names)
    display = VineDisplay.from_estimator(joint)
    display.figure_.draw_without_rendering()
    texts = [text for ax in display.axes_.flat for text in ax.texts]
    assert sum(text.get_text() == "τ = -0.50" for text in texts) == len(edges)
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(display.figure_.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_other_copulas_and_missing_trees_are_refused():
    with pytest.raises(ValueError, match="copula='vine'"):
        VineDisplay.from_estimator(JointDistribution(copulas.Frank(2), [margins.Normal(0, 1)] * 2))
    with pytest.raises(ValueError, match="from 1 to 2"):
        VineDisplay.from_estimator(cases.random_vine(3, 0), trees=[3])
