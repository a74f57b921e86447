import copy
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcopula import JointDistribution, TwoStageCopula, copulas, margins
from skcopula._families._family import Family
from skcopula.distribution import _json_codec, _strict_json
from tests.copulas.minimal import PlainClayton
from tests.distribution.cases import COPULA_IDS, COPULAS, MARGINS, MATRIX, MIXED

# Written by the first release. These files must never be changed or regenerated.
FOLDER = Path(__file__).parent / "version_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
fit_warnings = pytest.mark.filterwarnings("ignore::skcopula.exceptions.CopulaWarning")


def reloaded(joint):
    text = joint.to_json()
    json.loads(text, parse_constant=pytest.fail)
    loaded = JointDistribution.from_json(text)
    assert loaded == joint
    assert loaded.to_json() == text
    return loaded


def assert_same_behaviour(joint):
    loaded, X = reloaded(joint), joint.sample(20, 0)
    assert_array_equal(loaded.sample(20, 0), X)
    assert_array_equal(loaded.logpdf(X), joint.logpdf(X))


@pytest.mark.parametrize(("copula", "dim"), COPULAS, ids=COPULA_IDS)
def test_every_copula_and_its_marginals(copula, dim):
    joint = JointDistribution(copula, MIXED[:dim])
    for part in (joint, joint.marginal([1, 0]), joint.marginal([dim - 1, *range(dim // 2)])):
        assert_same_behaviour(part)


def test_every_static_margin():
    assert_same_behaviour(JointDistribution(copulas.Frank(2), MARGINS))


@fit_warnings
@pytest.mark.parametrize("copula", ["gaussian", "student", "clayton180", "frank"])
@pytest.mark.parametrize("n", [4, 200])
def test_fitted_models_also_on_a_boundary_or_regularised(copula, n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.lognormal(size=(n, 4)), columns=["a", 2, ("c", 1), None])
    X["twin"], X["same"], X["ties"] = 2 * X["a"], 1.5, np.arange(n) % 3
    specs = ["empirical", "auto", "student", margins.Scipy("fisk", {"loc": 0}), *["empirical"] * 3]
    model = TwoStageCopula(copula, specs).fit(X, sample_weight=rng.uniform(1, 2, n))
    assert_same_behaviour(model.distribution_)


@fit_warnings
def test_garch_keeps_its_state():
    X = np.random.default_rng(0).standard_t(5, (330, 2))
    specs = [margins.GARCH(lags=2, o=1, dist="t"), margins.GARCH(lags=[3, 1], dist="skewt")]
    joint = TwoStageCopula("gaussian", specs).fit(X[:300]).distribution_
    loaded = reloaded(joint)
    for rows in (X[:300], X[300:], X):
        assert_array_equal(loaded.logpdf(rows), joint.logpdf(rows))
        assert_array_equal(loaded.rosenblatt(rows), joint.rosenblatt(rows))
    stateless = [margins.GARCH(**margin.get_params()) for margin in joint.margins]
    fresh = reloaded(JointDistribution(joint.copula, stateless))
    assert fresh.logpdf(X[300:])[0] != joint.logpdf(X[300:])[0]


LABELS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda parts: st.lists(parts, max_size=3).map(tuple),
    max_leaves=5,
)


@given(st.lists(LABELS, min_size=1, max_size=4, unique=True))
def test_names_keep_their_types(names):
    joint = JointDistribution("independence", MIXED[: len(names)], names)
    assert repr(reloaded(joint).names) == repr(names)


def test_numpy_labels_and_brackets_in_labels():
    names = [np.int64(3), np.str_('"' + "[" * 100), np.float32(0.5), "\\"]
    assert reloaded(JointDistribution("independence", MIXED, names)).names == names


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(5e-324, 1e308))
def test_numbers_are_exact(loc, scale):
    margin = reloaded(JointDistribution("independence", [margins.Normal(loc, scale)])).margins[0]
    assert (repr(margin.loc), margin.scale) == (repr(loc), scale)


class MyNormal(margins.Normal):
    pass


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("copula", "margin", "name", "message"),
    [
        (PlainClayton(2), MIXED[0], "b", "PlainClayton is not a built-in family.*pickle"),
        ("independence", MyNormal(0, 1), "b", "Column 'b': MyNormal is not a built-in"),
        ("independence", Ramp(a=0, b=1, name="norm")(), "b", "not one of SciPy's own"),
        ("independence", MIXED[0], pd.Timestamp("2020"), "type Timestamp. Rename"),
        ("independence", MIXED[0], np.timedelta64(1, "ns"), "type timedelta64"),
        ("independence", MIXED[0], np.nan, "other than NaN"),
    ],
)
def test_what_cannot_be_saved_is_refused(copula, margin, name, message):
    with pytest.raises(ValueError, match=message):
        JointDistribution(copula, [MIXED[0], margin], ["a", name]).to_json()


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_version_1_open(name):
    joint, expected = JointDistribution.from_json((FOLDER / name).read_bytes()), EXPECTED[name]
    assert repr(joint.names) == expected["names"]
    assert_allclose(joint.logpdf(expected["X"]), expected["logpdf"], rtol=1e-9)
    assert_allclose(joint.rosenblatt(expected["X"]), expected["rosenblatt"], rtol=1e-8)


@pytest.mark.parametrize("name", EXPECTED)
def test_version_1_is_still_what_is_written(name):
    text = (FOLDER / name).read_text()
    assert json.loads(JointDistribution.from_json(text).to_json()) == json.loads(text)


def test_other_spellings_of_innovations_stay_out_of_the_format():
    params = {"mu": 0, "omega": 0.1, "alpha[1]": 0.1, "beta[1]": 0.8, "df": 5}
    joint = JointDistribution("independence", [margins.GARCH(dist="Student-T", params=params)])
    assert reloaded(joint).margins[0].dist == "student"
    with pytest.raises(ValueError, match="innovations must be one of"):
        JointDistribution.from_json(joint.to_json().replace('"student"', '"Student-T"'))


def test_every_public_family_has_a_form():
    codecs = _json_codec.COPULAS, _json_codec.MARGINS
    found = {form.family for codec in codecs for form in codec.forms.values()}
    public = {getattr(module, name) for module in (copulas, margins) for name in module.__all__}
    assert {kind for kind in public if issubclass(kind, Family) and kind.name} <= found


SMALL = JointDistribution(
    copulas.Student(MATRIX[:3, :3], 4),
    [margins.Empirical([1, 2], [1, 2]), stats.fisk(3), MIXED[0]],
    ["a", (1, 2.5), None],
).to_json()


def changed(old, new):
    assert old in SMALL
    return SMALL.replace(old, new, 1)


DAMAGED = [
    (None, "str or bytes"),
    (Path("model.json"), "read_text"),
    ("model.json", "not valid JSON"),
    (SMALL[:-5], "not valid JSON"),
    (b"\x80\x04pickle", "not valid JSON"),
    ("[]", "must be an object"),
    ("{}", "lacks the key 'format_version'"),
    ('{"format_version": 2, "new": 0}', "newer.*Upgrade"),
    (changed('"format_version": 1', '"format_version": true'), "format_version must be"),
    (changed('"format_version": 1', '"format_version": 0'), "format_version must be"),
    (changed('"df": 4', '"df": NaN'), "NaN"),
    (changed('"df": 4', '"df": Infinity'), "Infinity"),
    (changed('"df": 4', '"df": 1e999'), r"copula\.parameters\.df must be a finite number"),
    (changed('"df": 4', '"df": 1' + "0" * 400), "finite number"),
    (changed('"df": 4', '"df": -4'), "copula: Student needs 0 < df|df > 0"),
    (changed('"df": 4', '"df": 4, "df": 5'), "'df' more than once"),
    (changed('"df": 4', '"df": 4, "__class__": 5'), "unknown key '__class__'"),
    (changed("[1.0, 0.6,", "[1.0, 0.7,"), "symmetric"),
    (changed("[1.0, 0.6,", "[1.0,"), "square"),
    (changed('"values": [1.0', '"values": ["1.0"'), r"margins\[0\]\.values must be a list"),
    (changed('"weights": [1.0, 2.0]', '"weights": [1e308, 1e308]'), "finite sum"),
    (changed('"family": "normal"', '"family": "this.s"'), r"margins\[2\]\.family must be one of"),
    *((changed('"fisk"', f'"{x}"'), "continuous") for x in ("this", "test", "Fisk")),
    (changed('["a", ', "[null, "), "duplicates"),
    (changed('["a", ', "["), "3 margins, but 2 names"),
    ("[" * 100_000, "levels of nesting"),
    ('{"a":' * 33 + "1" + "}" * 33, "33 levels of nesting, and the limit is 32"),
    ('["\\\\", ' + "[" * 5000, "levels of nesting"),
    ("[" + "[]," * 2**20 + "0]", "containers"),
]


@pytest.mark.parametrize(("text", "message"), DAMAGED, ids=range(len(DAMAGED)))
def test_damaged_text_is_refused(text, message):
    modules = set(sys.modules)
    with pytest.raises(ValueError, match=message) as caught:
        JointDistribution.from_json(text)
    assert len(str(caught.value)) < 500
    assert set(sys.modules) == modules


@pytest.mark.parametrize(("limit", "size"), [("MAX_CHARACTERS", 100), ("MAX_ENTRIES", 10)])
def test_what_is_too_large_to_open_is_not_saved(monkeypatch, limit, size):
    joint = JointDistribution.from_json(SMALL)
    monkeypatch.setattr(_strict_json, limit, size)
    for call in (joint.to_json, lambda: JointDistribution.from_json(SMALL)):
        with pytest.raises(ValueError, match=f"the limit is {size}"):
            call()


def paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 3)):
            yield (*path, key)
            yield from paths(value[key], (*path, key))


@pytest.mark.parametrize("text", [SMALL, (FOLDER / "garch.json").read_text()], ids=["a", "b"])
def test_any_entry_replaced_loads_or_is_a_value_error(text):
    document, refused, tried = json.loads(text), 0, 0
    for *parents, key in paths(document):
        for value in (None, True, -1, 10**30, 1e308, "x", "inf", [], [[]], {}):
            part = damaged = copy.deepcopy(document)
            for parent in parents:
                part = part[parent]
            part[key], tried = value, tried + 1
            try:
                reloaded(JointDistribution.from_json(json.dumps(damaged)))
            except ValueError as error:
                assert str(error).startswith("The JSON cannot be loaded")
                refused += 1
    assert refused > 0.75 * tried
