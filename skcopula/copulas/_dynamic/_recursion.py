"""The recursion of Engle's (2002) dynamic conditional correlations, as linear filters.

    Q_1 = S,    Q_t = (1 - a - b) S + a M_(t-1) + b Q_(t-1),    M_t = x_t x_t'

Equally, Q_t = S + a F_t with F_t = (M_(t-1) - S) + b F_(t-1). In a row with holes, M_t is the
expectation of x x' given the observed values, under a normal with the correlations S. That keeps
every Q_t positive definite, and leaves the filter linear.

A symmetric matrix for each row is *packed*: an array (entries, n), with the pairs first and then
the diagonal.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...numerics._arrays import Array, mask_patterns, row_blocks
from ...numerics._correlation import to_correlation
from .._elliptical._correlation_vector import pairs_of

MAX_ENTRIES = 16_000_000
"""The most rows times d (d + 1) / 2."""
_BLOCK_ENTRIES = 2**16
_LEAST_PIVOT = 1e-13


class Packing:
    """The row `i` and column `j` of each packed entry, and the `position` of each matrix entry."""

    def __init__(self, dim: int) -> None:
        self.dim, self.pairs = dim, pairs_of(dim)
        self.n_pairs, self.position = self.pairs.count, self.pairs.position
        self.i, self.j = (np.append(side, np.arange(dim)) for side in (self.pairs.i, self.pairs.j))

    def check_size(self, n_rows: int) -> None:
        """Refuse a table whose matrices, several of which are held for each row, are too many."""
        if n_rows * len(self.i) > MAX_ENTRIES:
            raise ValueError(
                f"DCC keeps a matrix for each row, so {self.dim} series can have at most "
                f"{MAX_ENTRIES // len(self.i):,} rows; got {n_rows:,}. Use a shorter window, fewer "
                "series, or a constant copula such as 'gaussian'."
            )

    def pack(self, matrix: Array) -> Array:
        """One matrix, as a column that broadcasts against the rows."""
        return matrix[self.i, self.j, None]

    def matrices(self, packed: Array) -> Array:
        """The matrices, of shape (n, d, d)."""
        return packed.T[:, self.position]

    def blocks(self, n_rows: int) -> list[slice]:
        """Blocks of rows whose matrices stay in the processor's cache."""
        return row_blocks(n_rows, max(64, _BLOCK_ENTRIES // self.dim**2))

    def correlations(self, Q: Array) -> Array:
        """Q scaled to a unit diagonal."""
        inverse_sd = Q[self.n_pairs :] ** -0.5
        return Q * inverse_sd[self.i] * inverse_sd[self.j]

    def invert(self, R: Array) -> tuple[Array, Array]:
        """The inverses (d, d, n) of correlation matrices, and the logs of their determinants.

        Each step borders the inverse with one more column, in all rows at once.
        """
        K, pivots = np.empty((self.dim, self.dim, R.shape[1])), np.ones((self.dim, R.shape[1]))
        K[0, 0] = 1.0
        for k in range(1, self.dim):
            column = R[self.position[k, :k]]
            regression = np.einsum("ijn,jn->in", K[:k, :k], column)
            # After a wild outlier in several columns at once, Q is singular to rounding.
            pivots[k] = np.maximum(1 - np.einsum("in,in->n", regression, column), _LEAST_PIVOT)
            K[k, k] = 1 / pivots[k]
            K[k, :k] = K[:k, k] = border = -regression * K[k, k]
            K[:k, :k] -= regression[:, None] * border
        return K, np.log(pivots).sum(axis=0)


packing_of = lru_cache(maxsize=4)(Packing)


def lagged_sums(source: Array, decay: float) -> Array:
    """y_t = source_(t-1) + decay y_(t-1) along the last axis, from y_1 = 0."""
    from scipy.signal import lfilter  # Slow to import, and needed by no static family.

    return lfilter([0.0, 1.0], [1.0, -decay], source)


def leading_sums(source: Array, decay: float) -> Array:
    """The transpose of `lagged_sums`: y_t = source_(t+1) + decay y_(t+1)."""
    return lagged_sums(source[..., ::-1], decay)[..., ::-1]


def pair_squares(x: Array, observed: Array | None) -> Array:
    """Entry (i, j) sums x_i^2 over the rows that have column j. x is 0 where missing."""
    if observed is None:
        return np.einsum("in,in->i", x, x)[:, None].repeat(len(x), axis=1)
    return (x * x) @ observed.T


def sample_correlation(x: Array, observed: Array | None) -> Array:
    """sum x x' scaled to a unit diagonal; each pair uses the rows that have both columns."""
    roots = np.sqrt(pair_squares(x, observed))
    return to_correlation(x @ x.T / (roots * roots.T))


class Holes:
    """The rows with missing values, and the pattern of each."""

    def __init__(self, observed: Array) -> None:
        self.rows = np.flatnonzero(~observed.all(axis=0))
        groups = mask_patterns(observed[:, self.rows])
        self.patterns = np.array([pattern for pattern, _ in groups]).reshape(-1, len(observed))
        self.labels = np.empty(len(self.rows), np.intp)
        for label, (_, members) in enumerate(groups):
            self.labels[members] = label

    def apply(self, matrices: Array, x: Array) -> Array:
        """Each of these rows of x, times the matrix of its pattern."""
        parts = [
            np.einsum("nij,jn->in", matrices[self.labels[block]], x[:, self.rows[block]])
            for block in packing_of(len(x)).blocks(len(self.rows))
        ]
        return np.hstack(parts)


class Shocks:
    """D_t = M_t - S, packed, for scores x of shape (d, n) that are 0 where missing.

    With K the inverse of S on a row's observed columns, and W = S K, it is W (x x' - S) W'.
    """

    def __init__(self, S: Array, x: Array, holes: Holes | None) -> None:
        self.S, self.x, self.holes, self.packing = S, x, holes, packing_of(len(x))
        self.filled = x
        if holes is not None:
            seen = holes.patterns[:, :, None] & holes.patterns[:, None, :]
            self._K = np.linalg.inv(np.where(seen, S, np.eye(len(S)))) * seen
            self._W, self.filled = S @ self._K, x.copy()
            self.filled[:, holes.rows] = holes.apply(self._W, x)

    def packed(self) -> Array:
        """D itself."""
        i, j, holes = self.packing.i, self.packing.j, self.holes
        shocks = self.filled[i]
        shocks *= self.filled[j]
        shocks -= self.packing.pack(self.S)
        if holes is not None:
            shocks[:, holes.rows] += (self.S - self._W @ self.S)[:, i, j].T[:, holes.labels]
        return shocks

    def forward(self, dS: Array, dx: Array) -> Array:
        """The derivative of D, packed, when S and x move at these rates."""
        packing, holes, filled = self.packing, self.holes, self.filled
        i, j, dfilled = packing.i, packing.j, dx
        if holes is not None:
            dW = (np.eye(len(dS)) - self._W) @ dS @ self._K
            dfilled = dx.copy()
            dfilled[:, holes.rows] = holes.apply(self._W, dx) + holes.apply(dW, self.x)
        result = dfilled[i] * filled[j]
        result += filled[i] * dfilled[j]
        result -= packing.pack(dS)
        if holes is not None:
            result[:, holes.rows] += (dS - dW @ self.S - self._W @ dS)[:, i, j].T[:, holes.labels]
        return result

    def reverse(self, adjoint: Array) -> tuple[Array, Array]:
        """From dL/dD, packed: each row's part in dL/dS, for the pairs, and dL/dx."""
        packing, holes, filled = self.packing, self.holes, self.filled
        in_S, in_x = -adjoint[: packing.n_pairs], adjoint[packing.n_pairs :] * filled
        for own, entries in zip(in_x, packing.position):
            own += np.einsum("jn,jn->n", adjoint[entries], filled)
        if holes is None:
            return in_S, in_x
        identity, i, j = np.eye(packing.dim), packing.pairs.i, packing.pairs.j
        for block in packing.blocks(len(holes.rows)):
            rows, labels = holes.rows[block], holes.labels[block]
            W, G = self._W[labels], packing.matrices(adjoint[:, rows]) * (1 + identity) / 2
            Wt, Kx = W.transpose(0, 2, 1), self._K[labels] @ self.x.T[rows, :, None]
            # The transpose of `forward`, in which dW = (I - W) dS K.
            half = 2 * (Kx * filled.T[rows, None] - Wt) @ G @ (identity - W) - Wt @ G @ W
            in_S[:, rows] = (half[:, i, j] + half[:, j, i]).T
            in_x[:, rows] = np.einsum("nji,jn->in", W, in_x[:, rows])
        return in_S, in_x
