"""Correlations and points that carry labels, and advice that names the real cure."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skcopula import JointDistribution, TwoStageCopula
from skcopula.copulas import DCC, Clayton, Gaussian, Gumbel, Student
from skcopula.margins import Normal

ABC = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]], [*"abc"], [*"abc"])
CAB = ABC.loc[[*"cab"], [*"cab"]]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=[*"abc"])
LABELLED = {
    "gaussian": Gaussian(CAB),
    "student": Student(CAB, df=5),
    "rows in another order": Gaussian(ABC.loc[[*"bca"], [*"cab"]]),
    "columns only": Gaussian(CAB.reset_index(drop=True)),
    "set_params": clone(Student(CAB)).set_params(df=5),
    "copied": copy.deepcopy(pickle.loads(pickle.dumps(Gaussian(CAB)))),
}


@pytest.mark.parametrize("copula", LABELLED.values(), ids=LABELLED)
def test_a_labelled_matrix_is_matched_to_the_columns(copula):
    assert_array_equal(TwoStageCopula(copula, "normal").fit(X).copula_.corr, ABC)
    joint = JointDistribution(copula, [Normal(0, 1)] * 3, names=[*"abc"])
    assert_array_equal(joint.copula.corr, ABC)
    with pytest.raises(ValueError, match=r"read by its labels.*'x'.*to_numpy"):
        TwoStageCopula(copula, "normal").fit(X.rename(columns={"a": "x"}))


def test_labels_reach_a_dynamic_copula_and_survive_a_constant_column():
    assert_array_equal(DCC(corr=CAB)._for_columns([*"abc"]).corr, ABC)
    with pytest.warns(UserWarning, match="constant"):
        model = TwoStageCopula(Gaussian(CAB), "normal").fit(X.assign(c=1.0))
    assert np.ravel(model.copula_.correlation_matrix(2))[1] == 0.8


def test_without_labels_on_either_side_positions_count():
    assert_array_equal(TwoStageCopula(Gaussian(CAB), "normal").fit(X.values).copula_.corr, CAB)
    unlabelled = Gaussian(pd.DataFrame(CAB.values))
    assert_array_equal(TwoStageCopula(unlabelled, "normal").fit(X).copula_.corr, CAB)
    assert Gaussian(CAB).corr[1, 2] == 0.8


def test_a_polars_matrix_has_labels_too():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({name: CAB[name].to_numpy() for name in CAB})
    assert_array_equal(Gaussian(frame)._for_columns([*"abc"]).corr, ABC)


def test_rows_and_columns_must_have_the_same_labels():
    for frame in (ABC.rename(index={"a": "x"}), ABC.set_axis([*"aab"], axis=1).set_axis([*"aab"])):
        with pytest.raises(ValueError, match="same distinct labels"):
            Gaussian(frame)


def test_labelled_points_are_read_by_their_labels():
    point, copula = pd.Series({"a": 0.2, "b": 0.9, "c": 0.5}), Gaussian(CAB)
    for method in ("logpdf", "cdf", "sf"):
        expected = getattr(Gaussian(ABC.values), method)(point.values)
        assert getattr(copula, method)(point) == pytest.approx(expected)
        assert_allclose(getattr(copula, method)(point.to_frame().T), [expected])
    with pytest.raises(ValueError, match=r"U is read by its labels.*'bb'"):
        copula.cdf(point.rename({"b": "bb"}))
    plain = Gaussian(ABC.values)
    assert plain.probability(point / 2, point[::-1]) == plain.probability(
        point.values / 2, point.values
    )


@pytest.mark.parametrize("family", [Gaussian, Student])
def test_from_tau_takes_a_matrix(family):
    tau = np.arcsin(CAB) / (np.pi / 2)
    assert_allclose(family.from_tau(tau.values.tolist()).corr, CAB, atol=1e-15)
    assert_allclose(family.from_tau(tau)._for_columns([*"abc"]).corr, ABC, atol=1e-15)
    with pytest.raises(ValueError, match="every tau between -1 and 1; got 2"):
        family.from_tau([[1, 2], [2, 1]])


@pytest.mark.parametrize("family", [Clayton, Gumbel])
def test_a_negative_value_under_a_rotation_is_told_to_drop_its_sign(family):
    with pytest.raises(
        ValueError, match=r"rotation already makes.*without its minus sign"
    ) as error:
        family(-2, rotation=90)
    assert "use rotation" not in str(error.value)
    with pytest.raises(ValueError, match="use rotation=90 or 270"):
        family(-2, rotation=180)
