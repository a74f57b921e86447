import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import rankdata

from skcopula.numerics._ranks import Ranks


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 60))
def test_ranks_and_influence_match_repeated_rows(seed, n, distinct):
    rng = np.random.default_rng(seed)
    y, weights = rng.integers(distinct, size=n) * 1.0, rng.integers(1, 4, size=n)
    ranks, slopes = Ranks(y, weights * 1.0), rng.normal(size=(3, n))
    u = rankdata(np.repeat(y, weights))[np.cumsum(weights) - 1] / (weights.sum() + 1)
    assert_allclose(ranks.u, u)
    above = (y[:, None] < y) + (y[:, None] == y) / 2
    expected = (slopes * weights) @ (above - u).T / weights.sum()
    assert_allclose(ranks.influence(slopes), expected, atol=1e-12)
    block = slice(n // 3, n // 2 + 1)
    assert_allclose(ranks.influence(slopes[0], block, 2.0), 2 * expected[0, block], atol=1e-12)


def test_long_columns_are_ranked_to_the_last_bit():
    rng = np.random.default_rng(0)
    close = rng.choice([-1e9, -1.0, 1.0, 1e9], 9000) * (1 + rng.integers(5000, size=9000) * 2e-16)
    ends = np.repeat([-np.inf, -5e-324, -0.0, 0.0, 5e-324, np.inf], 5)
    for y in rng.permutation([*close, *ends]), 2**60 + rng.integers(3000, size=9000):
        assert_allclose(Ranks(y).u, rankdata(y) / (len(y) + 1), rtol=1e-14)
