"""Edges, their checks, pyvinecopulib's matrix and JSON."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from skcopula import JointDistribution, TwoStageCopula, copulas, margins
from skcopula.copulas import Gaussian, Gumbel, Independence, Vine
from tests.vine import cases

PATH = [(0, 1, (), None), (1, 2, (), None), (2, 3, (), None)]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([*PATH, (3, 0, (), None)], r"\(3, 0\) is at fault: it closes a cycle in tree 1"),
        ([*PATH, (1, 0, (), None)], r"\(1, 0\) is at fault: an earlier edge"),
        ([*PATH, (0, 3, (1,), None)], r"\(0, 3 \| 1\) is at fault: it needs F\(3 \| 1\)"),
        ([*PATH, (0, 1, (2,), None)], r"\(0, 1 \| 2\) is at fault"),
        ([*PATH, (0, 2, (1, 3), None)], r"\(0, 2 \| 1, 3\) is at fault"),
        ([(a, b, (0,), None) for a, b in [(1, 2), (2, 3), (1, 3)]], "cycle in tree 2"),
        ([(0, 0, (), None)], "each of its columns once"),
        ([(0, 1, "gumbel")], r"\(a, b, given, copula\)"),
        ([(0, 2, 1, None)], r"such as \(1,\)"),
        ([(0, 1, (), "gumble")], r"edge \(0, 1\): Unknown copula"),
        ([(0, 1, (), "vine")], "needs a copula of two columns"),
        ([(0, 1, (), Gaussian(np.eye(3)))], "needs a copula of two columns"),
        ("gumbel", "list of edges"),
    ],
)
def test_edges_that_are_no_vine_are_refused(edges, message):
    with pytest.raises(ValueError, match=message):
        Vine(edges)


@pytest.mark.parametrize(
    "arguments", [{"structure": "x"}, {"max_trees": 0}, {"families": []}, {"families": ["dcc"]}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=r"[Vv]ine"):
        Vine(**arguments)


def test_a_vine_says_what_it_lacks():
    for vine, message in [
        (Vine(), "no edges yet"),
        (Vine([(0, 1, (), "gumbel")]), r"no value for its edge \(0, 1\)"),
        (Vine([("a", "b", (), Gumbel(2))]), "only a table can explain"),
        (Vine([(0, 2, (), Gumbel(2))]), "copula of 3 columns; got 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            vine.logpdf([0.5, 0.5])
    with pytest.raises(ValueError, match="names 'x'"):
        JointDistribution(Vine([("a", "x", (), Gumbel(2))]), [margins.Normal(0, 1)] * 2, ["a", "b"])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(2, 7), st.integers(0, 1000))
def test_edges_left_out_are_independence(dim, seed):
    rng, edges = np.random.default_rng(seed), cases.random_vine(dim, seed).edges
    is_kept, U = rng.random(len(edges)) < 0.5, rng.uniform(0.1, 0.9, (3, dim))
    whole = Vine([e if kept else (*e[:3], Independence()) for e, kept in zip(edges, is_kept)])
    short = Vine([e for e, kept in zip(edges, is_kept) if kept])
    np.testing.assert_allclose(short.logpdf(U), whole.logpdf(U), atol=1e-12)
    again = Vine.from_matrix(short.matrix, short.pair_copulas)
    np.testing.assert_allclose(again.logpdf(U), whole.logpdf(U), atol=1e-9)


@pytest.mark.parametrize("n_trees", [2, 5])
def test_pyvinecopulibs_matrix_goes_both_ways(n_trees):
    pv = pytest.importorskip("pyvinecopulib")
    rng = np.random.default_rng(n_trees)
    structure = pv.RVineStructure.from_matrix(cases.random_vine(6, 1).matrix)
    structure.truncate(n_trees)
    pairs = [[cases.random_pair(rng) for _ in range(5 - t)] for t in range(n_trees)]
    vine = Vine.from_matrix(structure.matrix, pairs)
    np.testing.assert_array_equal(vine.matrix, structure.matrix)
    assert vine.pair_copulas == pairs
    peer, U = cases.to_peer(vine), vine.sample(5, random_state=0)
    np.testing.assert_allclose(vine.pdf(U), peer.pdf(U), rtol=1e-7)
    assert Vine.from_matrix(peer.matrix, peer.pair_copulas) == vine


def test_bad_matrices_are_refused():
    for matrix, pairs, message in [
        ([[1, 1], [1, 0]], None, "antidiagonal"),
        ([[2, 3, 3], [2, 2, 0], [1, 0, 0]], None, "Column 0"),
        ([[2, 3, 3], [3, 2, 0], [1, 0, 0]], [["gumbel"]], "2 copulas in the first"),
    ]:
        with pytest.raises(ValueError, match=message):
            Vine.from_matrix(matrix, pairs)


def test_json_and_pickle_keep_a_vine_and_its_marginals():
    joint = JointDistribution(cases.random_vine(4, 2), [margins.Normal(0, 1)] * 4, list("abcd"))
    for columns in "abcd", "ac", "ad", "dcb":
        part = joint.marginal(list(columns))
        for copy in JointDistribution.from_json(part.to_json()), pickle.loads(pickle.dumps(part)):
            assert copy.copula == part.copula
            assert copy.logpdf([0.3] * len(columns)) == part.logpdf([0.3] * len(columns))
    document = json.loads(joint.to_json())
    document["copula"]["edges"].append(document["copula"]["edges"].pop(0) | {"a": 4})
    with pytest.raises(ValueError, match=r"edges\[5\]\.a"):
        JointDistribution.from_json(json.dumps(document))


def test_a_fit_leaves_its_argument_alone_and_its_result_can_be_written_down():
    vine = Vine(families=["gumbel", "frank"], max_trees=1)
    model = TwoStageCopula(vine, "uniform").fit(Gumbel(2).sample(80, 3, random_state=0))
    assert vine.edges is None and clone(model).copula == vine
    again = eval(repr(model.copula_), vars(copulas))
    np.testing.assert_allclose(again.tau[0, 1], model.copula_.tau[0, 1], atol=1e-4)
