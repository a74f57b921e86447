"""What the displays of a fit draw, against SciPy, closed forms and counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcopula import GaussianCopulaMixture, JointDistribution, TwoStageCopula, copulas, margins
from skcopula.exceptions import DataWarning
from skcopula.model_selection import InSample, cic_scorer
from skcopula.plotting import (
    FitDisplay,
    MarginsDisplay,
    PairsDisplay,
    TailConcentrationDisplay,
    TimeSeriesDisplay,
)

COVARIANCE = np.array([[1, 0.6, -0.5], [0.6, 1, 0], [-0.5, 0, 1]])
Z = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 300)
X = pd.DataFrame(np.exp(Z / 3), columns=["a", "b", "c"])
LEVELS = np.array([0.5, 0.8, 0.95, 0.99])


def rings(ax):
    """Each contour's path, the innermost first."""
    return ax.collections[-1].get_paths()[::-1]


def test_normal_contours_are_the_ellipses_of_chi_squared():
    joint = JointDistribution(copulas.Gaussian(0.6), [margins.Normal(1, 2), margins.Normal(0, 1)])
    ax = PairsDisplay.from_estimator(joint, Z[:, :2]).ax_
    assert_array_equal(ax.collections[0].get_offsets(), Z[:, :2])
    for ring, level in zip(rings(ax), LEVELS, strict=True):
        z = (ring.vertices - [1, 0]) / [2, 1]
        distance = np.sum(z @ np.linalg.inv(COVARIANCE[:2, :2]) * z, axis=1)
        assert_allclose(distance, stats.chi2.ppf(level, 2), rtol=0.005)


@pytest.mark.parametrize("scale", ["auto", "normal"])
def test_contours_hold_their_share_of_heavy_tailed_rows(scale):
    rng, n = np.random.default_rng(1), 9000
    U = (1 + rng.exponential(size=(n, 2)) / rng.gamma(0.5, size=(n, 1))) ** -0.5  # Clayton(2)
    rows = np.column_stack([stats.lomax.ppf(U[:, 0], 0.8), stats.t.ppf(U[:, 1], 1.5)])
    parts = [margins.Lomax(0.8, 1), margins.Student(1.5, 0, 1)]
    joint = JointDistribution(copulas.Clayton(2), parts)
    ax = PairsDisplay.from_estimator(joint, rows, scale=scale).ax_
    points = np.asarray(ax.collections[0].get_offsets())
    assert_allclose(points, rows if scale == "auto" else stats.norm.ppf(U), atol=1e-7)
    assert ax.get_xscale() == ("log" if scale == "auto" else "linear")
    shares = np.array([ring.contains_points(points).mean() for ring in rings(ax)])
    assert (np.abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / n)).all()


def test_a_mixtures_density_is_the_sum_of_its_parts():
    rng = np.random.default_rng(2)
    rows = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 400)
    rows[:150, 0] *= -1
    model = GaussianCopulaMixture(2, random_state=0).fit(rows)
    lines = PairsDisplay.from_estimator(model, rows).contours[0, 1]
    grid = np.stack(np.meshgrid(lines.x, lines.y), axis=-1)[100:200:9, 100:200:9]
    parts = [stats.multivariate_normal(cov=P).pdf(grid) for P in model.correlations_]
    expected = np.log(np.tensordot(model.weights_, parts, 1))
    assert np.ptp(lines.log_density[100:200:9, 100:200:9] - expected) < 1e-8


def test_each_panel_holds_the_rows_that_have_its_pair():
    holes = X.mask(np.random.default_rng(3).random(X.shape) < 0.2)
    model = TwoStageCopula("gaussian", "lognormal").fit(holes)
    axes = PairsDisplay.from_estimator(model, columns=["c", "a", "b"]).axes_
    assert axes[0, 1] is None
    for panel, pair in (axes[0, 0], "ca"), (axes[1, 0], "cb"), (axes[1, 1], "ab"):
        assert_array_equal(panel.collections[0].get_offsets(), holes[list(pair)].dropna())
    assert (axes[1, 1].get_xlabel(), axes[0, 0].get_ylabel()) == ("a", "a")


def test_many_rows_become_cells_that_count_them_all():
    rows = np.random.default_rng(4).normal(size=(12_000, 2))
    joint = JointDistribution(copulas.Independence(), [margins.Normal(0, 1)] * 2)
    assert PairsDisplay.from_estimator(joint, rows).ax_.collections[0].get_array().sum() == 12_000


def test_pipelines_and_searches_show_the_rows_that_reach_the_copula():
    pipeline = make_pipeline(FunctionTransformer(np.log), TwoStageCopula(margins="normal"))
    grid = {"twostagecopula__copula": ["gaussian", "frank"]}
    search = GridSearchCV(pipeline, grid, scoring=cic_scorer, cv=InSample()).fit(X)
    for rows in X, None:
        data = PairsDisplay.from_estimator(search, rows).data
        assert list(data) == ["a", "b", "c"]
        assert_allclose(data, Z / 3)


def test_histogram_density_and_quantiles_match_scipy():
    model = TwoStageCopula("gaussian", "lognormal").fit(X)
    display = MarginsDisplay.from_estimator(model, columns="b")
    (top, bottom), x = display.axes_[:, 0], X["b"].to_numpy()
    law = stats.lognorm(np.log(x).std(), scale=np.exp(np.log(x).mean()))
    heights, edges, _ = top.patches[0].get_data()
    assert_allclose(heights, np.histogram(x, edges, density=True)[0])
    grid, density = top.lines[0].get_data()
    assert_allclose(density, law.pdf(grid), rtol=1e-6)
    k = np.arange(1, 301)
    order = stats.beta(k, 301 - k)
    assert_allclose(bottom.lines[1].get_xydata().T, [law.ppf(order.median()), np.sort(x)])
    band = display.margins[0]["quantiles"][["lower", "upper"]].T
    assert_allclose(band, law.ppf(order.interval(0.95)))


def test_a_density_on_a_compressed_axis_has_unit_area_as_drawn():
    rows = stats.cauchy.rvs(size=(2000, 2), random_state=5)
    joint = JointDistribution(copulas.Independence(), [margins.Student(1, 0, 1)] * 2)
    top, bottom = MarginsDisplay.from_estimator(joint, rows).axes_[:, 0]
    grid, density = top.lines[0].get_data()
    steps = np.diff(top.xaxis.get_transform().transform(grid))
    assert_allclose(steps @ density[1:], np.ptp(stats.cauchy.cdf(grid)), rtol=1e-3)
    assert_array_equal(bottom.lines[1].get_ydata()[-20:], np.sort(rows[:, 0])[-20:])


def test_weights_equal_repeated_rows():
    counts = np.random.default_rng(6).integers(0, 3, len(X))
    pair, model = X[["a", "b"]], TwoStageCopula("frank", "lognormal")
    drawn = []
    for rows, weights in (pair, counts), (pair.loc[pair.index.repeat(counts)], None):
        model.fit(rows, sample_weight=weights)
        margin = MarginsDisplay.from_estimator(model).margins[0]
        tails = TailConcentrationDisplay.from_estimator(model).observed[0, 1]
        drawn.append([margin["histogram"][1], margin["quantiles"], tails])
    for weighted, repeated in zip(*drawn):
        assert_allclose(weighted, repeated, atol=1e-9)


def test_constant_and_empirical_columns_say_what_they_are():
    with pytest.warns(DataWarning, match="constant"):
        model = TwoStageCopula("gaussian", {"a": "empirical"}).fit(X[["a", "b"]].assign(k=3.0))
    display = FitDisplay.from_estimator(model)
    assert list(display.pairs.data) == ["a (normal score)", "b"]
    assert_allclose(display.pairs.data.iloc[:, 0], stats.norm.ppf(stats.rankdata(X["a"]) / 301))
    assert display.margins.axes_[0, 2].texts[0].get_text() == "always 3"
    with pytest.raises(ValueError, match="leave 'k' out"):
        PairsDisplay.from_estimator(model, columns=["a", "k"])


def test_values_outside_the_support_are_reported():
    model = TwoStageCopula("gaussian", "lognormal").fit(X)
    rows = X.copy()
    rows.loc[:1, "b"] = -1.0
    with pytest.warns(DataWarning, match="'b' has 2 value"):
        PairsDisplay.from_estimator(model, rows, scale="normal")


def test_tail_curves_match_counts_and_claytons_formula():
    joint = JointDistribution(copulas.Clayton(2), [margins.Normal(0, 1)] * 2)
    ax = TailConcentrationDisplay.from_estimator({"_mine": joint}, Z[:, :2]).ax_
    (q, data), (_, model) = (line.get_data() for line in ax.lines)
    diagonal, tail = (2 / q**2 - 1) ** -0.5, np.minimum(q, 1 - q)
    assert_allclose(model, np.where(q <= 0.5, diagonal, 1 - 2 * q + diagonal) / tail)
    ranks = stats.rankdata(Z[:, :2], axis=0)
    for at, rows, share in zip(q, 300 * tail, data):
        depth = (ranks if at <= 0.5 else 301 - ranks).max(axis=1)
        assert (depth <= np.floor(rows)).sum() - 1e-9 <= share * rows
        assert share * rows <= (depth <= np.ceil(rows)).sum() + 1e-9
    assert ax.get_legend().get_texts()[1].get_text() == "_mine"


def test_tail_band_is_wilsons_and_negative_pairs_are_reversed():
    model = TwoStageCopula("gaussian", "empirical").fit(X)
    display = TailConcentrationDisplay.from_estimator(model)
    assert (0, 2) in display.reversed_pairs and (0, 1) not in display.reversed_pairs
    both = ((X["a"] < X["a"].median()) & (X["c"] > X["c"].median())).sum()
    interval = stats.binomtest(both, 150).proportion_ci(method="wilson")
    assert_allclose(display.observed[0, 2].loc[0.5], [both / 150, *interval])
    rho = model.copula_.corr[0][2]
    assert_allclose(display.models[0, 2].loc[0.5], 0.5 - np.arcsin(rho) / np.pi)


def test_time_series_match_the_garch_recursion():
    from matplotlib.dates import date2num

    params = {"mu": 0.0, "omega": 0.1, "alpha[1]": 0.2, "beta[1]": 0.7}
    days = pd.date_range("2020-01-01", periods=300)
    returns = pd.DataFrame(Z[:, :2], days, ["long", "short"])
    returns.iloc[:100, 1] = np.nan
    model = TwoStageCopula("gaussian", [margins.GARCH(params=params), "normal"]).fit(returns)
    axes = TimeSeriesDisplay.from_estimator(model).axes_
    time, sigma = axes[1, 0].lines[0].get_data()
    assert_array_equal(time, date2num(days))
    assert_allclose(sigma[1:] ** 2, 0.1 + 0.2 * Z[:-1, 0] ** 2 + 0.7 * sigma[:-1] ** 2)
    assert_allclose(axes[1, 1].collections[0].get_offsets()[:, 1], stats.norm.cdf(Z[:, 0] / sigma))
    assert_allclose(axes[2, 0].lines[0].get_ydata(), np.full(200, Z[100:, 1].std()))
    span = axes[0, 0].collections[1].get_paths()[0].get_extents().intervalx
    assert_allclose(span, time[[100, -1]] + [-0.5, 0.5], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "log"}, "scale"),
        ({"levels": [50, 95]}, "levels must be probabilities"),
        ({"columns": ["a"]}, "at least 2 columns"),
        ({"columns": ["a", "z"]}, "'z'"),
        ({"ax": [1, 2]}, "3 panel"),
    ],
)
def test_bad_arguments(options, message):
    model = TwoStageCopula("gaussian", "normal").fit(X)
    with pytest.raises(ValueError, match=message):
        PairsDisplay.from_estimator(model, **options)
