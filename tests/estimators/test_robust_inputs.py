"""Awkward tables and scikit-learn's checks, for both estimators that work on normal scores."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import estimator_checks as checks

from skcopula import GammaGaussianCopula, GaussianCopulaMixture, _progress, censored
from skcopula.exceptions import DataWarning, DegenerateFitWarning
from tests.robust_designs import contaminated, two_structures
from tests.shared import read_data

ESTIMATORS = [GammaGaussianCopula(), GaussianCopulaMixture(n_init=3, random_state=0)]
TABLES = [
    "danish_multi",
    "daxreturns",
    "dem2gbp",
    "fx_jpy_eur_1991_2001",
    "hbk",
    "loss_alae",
    "rdj",
    "sealevel_dover_harwich",
    "starsCYG",
    "uranium",
    "wavesurge",
]
quiet = pytest.mark.filterwarnings("ignore::skcopula.exceptions.CopulaWarning")
either_margin = pytest.mark.parametrize("margins", ["empirical", "normal"])


@pytest.fixture(params=ESTIMATORS, ids=["gamma", "mixture"])
def model(request):
    return clone(request.param)


@pytest.fixture
def X():
    return contaminated(np.random.default_rng(0), 3, 0.05, "independent", 300)[0]


def matrix(model):
    if isinstance(model, GammaGaussianCopula):
        return model.correlation_
    return np.tensordot(model.weights_, model.correlations_, 1)


def assert_usable(model, X):
    assert np.linalg.eigvalsh(matrix(model))[0] > 0
    assert np.isfinite(model.score_samples(X)).all() and np.isfinite(model.score(X))
    assert np.isfinite(np.asarray(model.sample(5, random_state=0))).all()
    assert len(model.predict(X)) == len(model.transform(X)) == len(X)
    assert type(model).__name__ in model.summary()


@quiet
@checks.parametrize_with_checks([GammaGaussianCopula(), GaussianCopulaMixture(n_init=2)])
def test_check_estimator(estimator, check):
    check(estimator)


@quiet
@pytest.mark.filterwarnings("ignore:X .* feature names")
def test_names(model):
    checks.check_dataframe_column_names_consistency(type(model).__name__, model)
    checks.check_set_output_transform_pandas(type(model).__name__, model)


@either_margin
def test_a_constant_column(model, X, margins):
    alone = matrix(model.set_params(margins=margins).fit(X))
    frame = pd.DataFrame(np.insert(X, 1, 7.0, axis=1), columns=list("abcd"))
    with pytest.warns(DataWarning, match="constant: 'b'"):
        model.fit(frame)
    assert_allclose(np.delete(np.delete(matrix(model), 1, 0), 1, 1), alone)
    assert_allclose(matrix(model)[1], [0, 1, 0, 0])
    assert (model.sample(4)["b"] == 7).all()
    assert_usable(model, frame)


@either_margin
def test_identical_columns(model, X, margins):
    alone = matrix(model.set_params(margins=margins).fit(X))
    wider = np.column_stack([X, -2 * X[:, 0]])
    with pytest.warns(DegenerateFitWarning, match=r"\(0, 3\)"):
        model.fit(wider)
    assert_allclose(matrix(model)[:3], np.column_stack([alone, -alone[0]]), atol=1e-5)
    draws = model.sample(20, random_state=0)
    assert_allclose(draws[:, 3], -2 * draws[:, 0], atol=1e-4)
    assert_usable(model, wider)


def test_a_sum_of_columns_leaves_the_fit_robust():
    Z, truth = contaminated(np.random.default_rng(0), 3, 0.1)
    with pytest.warns(DegenerateFitWarning, match="determined by the columns before them: 3"):
        model = GammaGaussianCopula(margins="normal").fit(np.column_stack([Z, Z.sum(axis=1)]))
    assert_allclose(model.correlation_[:3, :3], truth, atol=0.08)
    assert not model.support_[:50].any() and np.isnan(model.std_errors_[3, :3]).all()


def test_nearly_identical_columns_keep_their_errors(X):
    X[:, 1] = X[:, 0] + 1e-3 * np.random.default_rng(1).normal(size=300)
    model = GammaGaussianCopula(margins="normal").fit(X)
    assert model.std_errors_[0, 1] == pytest.approx(
        (1 - model.correlation_[0, 1] ** 2) / 15, rel=0.3
    )


@either_margin
def test_more_columns_than_rows(model, margins):
    X = np.random.default_rng(0).normal(size=(10, 25))
    with pytest.warns(DegenerateFitWarning, match="no maximum"):
        assert_usable(model.set_params(margins=margins).fit(X), X)
    assert np.isnan(getattr(model, "std_errors_", np.full((2, 2), np.nan))[0, 1])


@quiet
@either_margin
@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_very_few_rows(model, X, margins, n):
    assert_usable(model.set_params(margins=margins).fit(X[:n, :2]), X[:n, :2])


@pytest.mark.parametrize("cuts", [[-0.5, 0.5], [1.3]])
def test_discrete_columns(model, X, cuts):
    X[:, 2] = np.random.default_rng(1).normal(size=300)
    levels = np.digitize(X, cuts)
    with pytest.warns(DataWarning, match="look discrete") as caught:
        P = matrix(model.fit(levels))
    assert len(caught) == 1 and 0.1 < P[0, 1] < 0.8 and abs(P[0, 2]) < 0.2
    with pytest.warns(DataWarning):
        assert_allclose(matrix(model.fit(levels[::-1])), P, atol=1e-6)
    assert set(model.sample(50, random_state=0).ravel()) <= {0, 1, 2}


@quiet
@pytest.mark.parametrize("count", [100, 135, 170, 240])
def test_many_identical_rows_do_not_turn_the_signs(model, X, count):
    X[:count] = 0.1
    assert matrix(model.fit(X)).min() > 0.3


@pytest.mark.filterwarnings("ignore:These columns look discrete")
def test_flags_and_ordered_categories_are_their_codes(model, X):
    codes = pd.DataFrame({"x": X[:, 0], "flag": X[:, 1] > 0, "size": np.digitize(X[:, 2], [-1, 1])})
    frame = codes.assign(size=pd.Categorical.from_codes(codes["size"], list("SML"), ordered=True))
    expected = matrix(model.fit(codes.astype(float))), model.predict(codes.astype(float))
    assert_array_equal(matrix(model.fit(frame)), expected[0])
    assert_array_equal(model.predict(frame), expected[1])
    assert model.sample(5).dtypes.equals(frame.dtypes)
    with pytest.raises(ValueError, match=r"'size' is a category without an order.*as_ordered"):
        model.fit(frame.assign(size=frame["size"].cat.as_unordered()))
    with pytest.raises(ValueError, match=r"'size': the normal margin cannot.*'empirical'"):
        model.set_params(margins={"size": "normal"}).fit(frame)


def test_censored_values_are_refused(model, X):
    frame = pd.DataFrame(X, columns=list("abc"))
    limited = frame.assign(b=censored(frame["b"].clip(upper=1), right=frame["b"] > 1))
    for method in model.fit(frame).predict, model.fit:
        with pytest.raises(ValueError, match=r"'b' has censored values.*TwoStageCopula"):
            method(limited)


def test_labelled_matrices_are_read_by_their_labels(X):
    frame = pd.DataFrame(X * [1, -1, 1], columns=list("abc"))
    model, corr = GammaGaussianCopula().fit(frame), frame.corr()
    shuffled, expected = corr.loc[list("bca"), list("cab")], model.loss(frame, corr.to_numpy())
    assert model.loss(frame, shuffled) == expected == model.loss(frame, [shuffled, corr])[0]
    with pytest.warns(ConvergenceWarning):
        starts = [
            GammaGaussianCopula(init=P, max_iter=1).fit(frame) for P in (shuffled, corr.values)
        ]
    assert_array_equal(starts[0].correlation_, starts[1].correlation_)
    with pytest.raises(ValueError, match=r"init is read by its labels.*no column 'z'"):
        GammaGaussianCopula(init=corr.rename(columns={"a": "z"})).fit(frame)


def test_missing_values(model, X):
    alone = matrix(model.fit(X))
    padded = np.insert(X, [0, 50], np.nan, axis=0)
    assert_array_equal(matrix(model.fit(padded)), alone)
    assert model.score(padded) == pytest.approx(model.score(X))
    assert np.isnan(model.transform(padded)[[0, 51]]).all() and len(model.predict(padded)) == 302
    assert len(getattr(model, "support_", padded)) == 302
    X[7, 1] = np.nan
    for method in model.predict, model.fit:
        with pytest.raises(ValueError, match=r"Column 1 .* row 7.*CopulaImputer"):
            method(X)


@either_margin
def test_units_and_order(model, X, margins):
    alone, given = matrix(model.set_params(margins=margins).fit(X)), X.copy()
    assert_array_equal(X, given)
    assert_allclose(matrix(model.fit(X * [1e-9, 1e9, 1] + [0, 0, 1e9])), alone, atol=1e-5)
    assert_allclose(matrix(model.fit(X[::-1, ::-1]))[::-1, ::-1], alone, atol=1e-5)


def test_a_huge_value_under_a_normal_margin(X):
    X[0], X[1, 0] = 1e200, 40
    with np.errstate(over="raise", invalid="raise"):
        model = GammaGaussianCopula(margins="normal").fit(X)
    assert not model.support_[:2].any() and np.abs(model.covariance_).max() < 1.3


def test_pickle_and_grid_keys(model, X):
    model.set_params(margins__0="normal").fit(X)
    assert [margin.name for margin in model.margins_] == ["normal", "empirical", "empirical"]
    assert_array_equal(pickle.loads(pickle.dumps(model)).score_samples(X), model.score_samples(X))


def test_the_estimators_seed_also_seeds_its_draws(model, X):
    first, second = (clone(model).set_params(random_state=0).fit(X) for _ in range(2))
    assert_array_equal(first.sample(3), second.sample(3))
    assert not np.array_equal(first.sample(3), first.sample(3, random_state=1))
    first.set_params(random_state=None)
    assert not np.array_equal(first.sample(3), first.sample(3))


@pytest.mark.parametrize("verbose", [None, False, True])
def test_progress_shows_on_a_terminal_unless_declined(model, X, verbose, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "DELAY", 0.0)
    model.set_params(verbose=verbose).fit(X)
    assert bool(capsys.readouterr().err) == bool(verbose)
    monkeypatch.setattr(_progress, "_is_watched", lambda: True)
    model.fit(two_structures(np.random.default_rng(0), 3, 0.9, 300)[0])
    assert bool(capsys.readouterr().err) == (verbose is not False)


@pytest.mark.filterwarnings("ignore::skcopula.exceptions.DataWarning")
@pytest.mark.parametrize(
    "name", [*TABLES, "iris", "wine", "breast_cancer", "diabetes", "linnerud", "digits"]
)
def test_real_tables(model, name):
    X = (
        read_data(f"{name}.csv")
        if name in TABLES
        else getattr(datasets, f"load_{name}")(as_frame=True).data
    )
    X = X.select_dtypes("number").dropna()
    assert_usable(model.fit(X), X)
    assert model.converged_ and np.mean(getattr(model, "support_", 1)) > 0.6
    # The correlation that Spearman's rho implies, among the rows that the model claims to explain.
    rho = X[getattr(model, "support_", slice(None))].corr("spearman").to_numpy()
    if name != "starsCYG" or isinstance(model, GammaGaussianCopula):  # The giants spoil rho.
        assert np.nanmean(np.abs(matrix(model) - 2 * np.sin(np.pi / 6 * rho))) < 0.1
