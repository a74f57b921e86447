"""A fitted model, and the rows on which it is tested."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._data._table import Table, same_rows
from .._data._validation import check_frequencies, read_weights, row_order_remarks
from .._families._observations import Bounds, Observations
from .._fitting._record import FitRecord, look_inside, record_of
from .._notes import emit, warn
from ..copulas import Copula, Independence
from ..distribution._density import family_at
from ..distribution._forecast import by_row
from ..distribution._joint import JointDistribution
from ..distribution._randomized import independent_residuals, latent_points, randomized, seeded
from ..exceptions import DataWarning
from ..numerics._arrays import Array, Seed, take

MAX_REPEATED = 10_000_000


@dataclass(frozen=True)
class Rows:
    """A table as it reaches a model. Rows of weight 0 and rows that are all NaN do not count.

    Attributes
    ----------
    joint : the distribution under which the table is evaluated; its values may differ by row.
    kept : the mask of the rows that count.
    weights : their weights, or None if each counts once.
    is_training : whether these are the rows and weights that the model was fitted with.
    random_state : seeds the draws within the cells that are intervals.
    cells : by position, intervals that `log_density` scores in place of a column's values.
    """

    record: FitRecord
    table: Table
    joint: JointDistribution
    kept: Array
    weights: Array | None
    is_training: bool
    random_state: Seed = None
    cells: Mapping[int, Bounds] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        sample_weight: Any = None,
        y: Any = None,
        random_state: Seed = None,
    ) -> Rows:
        """X is by default the training rows, and those have by default their training weights."""
        model, X, _ = look_inside(estimator, X)
        record = record_of(model, "A test")
        data, (table, joint) = record.data, record.rows(X, y)
        is_training = same_rows(table, data.table)
        if is_training and record.has_covariates and X is not None:
            is_training = record.is_training(X)
        weights = read_weights(sample_weight, table.n_rows)
        emit(row_order_remarks(table, sample_weight, "sample_weight"))
        if is_training:
            fitted = data.table_weights()
            weights = fitted if weights is None else weights
        kept, weights = counted_rows(table.values, weights)
        if is_training:
            is_training = np.array_equal(kept, fitted > 0) and bool(
                np.all(fitted[kept] == (1.0 if weights is None else weights))
            )
        if not data.active:
            raise ValueError("Every column of this model is constant: there is nothing to test.")
        return cls(record, table, joint, kept, weights, is_training, random_state)

    def unrolled(self, test: str) -> Rows:
        """The rows repeated by their weights, if they have intervals: each needs its own draw."""
        if self.weights is None or not self._observations.intervals:
            return self
        if (self.weights % 1).any() and self.weights.mean() < 2:  # One draw a row will do.
            return self
        order = repeated(np.flatnonzero(self.kept), self.weights, test)
        joint = self.joint
        if self.record.has_covariates:
            n = self.table.n_rows
            margins = [family_at(margin, order, n) for margin in joint.margins]
            joint = JointDistribution._of(
                family_at(joint.copula, order, n), margins, joint._columns
            )
        kept = np.ones(len(order), dtype=bool)
        return replace(self, table=self.table.rows(order), joint=joint, kept=kept, weights=None)

    @property
    def active(self) -> list[int]:
        """The positions of the columns that are tested: all but the model's constant ones."""
        return self.record.data.active

    @property
    def labels(self) -> list[Hashable]:
        """The labels of the active columns."""
        return [self.record.data.columns.labels[j] for j in self.active]

    @property
    def copula_varies(self) -> bool:
        """Whether time or covariates give each row a copula of its own."""
        copula = self.joint.copula
        return copula._is_dynamic or (
            self.record.has_covariates and copula != self.record.distribution.copula
        )

    @cached_property
    def values(self) -> Array:
        """The active columns' values in the rows that count, of shape (d, n)."""
        return self.table.values[self.active][:, self.kept]

    @cached_property
    def u(self) -> Array:
        """The probability integral transforms of `values`, with a draw within each interval."""
        return special.expit(self._logits)

    def latent(self, columns: Sequence[int]) -> Array:
        """Logits of some active columns that follow the model's copula, if the model is right.

        Draws made within each interval on its own would be less dependent than that.
        """
        observations = self._observations.select(columns)
        if not observations.intervals or len(columns) < 2:
            return self._logits[list(columns)]
        rng = seeded(self.random_state)
        return latent_points(self.copula_of(columns), observations, rng)[:, self.kept]

    def residuals(self) -> Array:
        """Rosenblatt's transform of each row: independent columns, if the model is right."""
        copula, rng = self.copula_of(range(len(self.active))), seeded(self.random_state)
        return independent_residuals(copula, self._observations, rng)[:, self.kept]

    def copula_of(self, columns: Sequence[int]) -> Copula:
        """The copula of some active columns. If it varies, it has values for the whole table."""
        if len(columns) < 2:
            return Independence()
        return self._static._copula_of([self.active[k] for k in columns])

    def orders(self, *, jointly: bool = False) -> Array:
        """Numbers whose ranks stand for the columns: the values themselves where those have ranks.

        Other columns give their residuals. Within intervals those are drawn each on its own, or
        `jointly` under the model's copula.
        """
        orders = self.values.copy()
        changed = [k for k, j in enumerate(self.active) if not self._has_ranks(j)]
        if jointly and any(k in self._observations.intervals for k in changed):
            return self.latent(range(len(orders)))
        if changed:
            orders[changed] = self._logits[changed]
        return orders

    def _has_ranks(self, position: int) -> bool:
        """Whether a column's values are exact, and have the same margin in every row."""
        margin = self.joint.margins[position]
        if margin._is_dynamic or position in self.table.bounds:
            return False
        return (
            not self.record.has_covariates or margin == self.record.distribution.margins[position]
        )

    @cached_property
    def log_density(self) -> Array:
        """The log-density of each row that counts."""
        table, joint = self._counted, self.joint
        if self.cells:  # A filter still sees the values themselves.
            table, joint = self.coarsened(table), by_row(joint, table)
        return joint._log_density(table)[self.kept]

    def coarsened(self, table: Table) -> Table:
        """A table of these rows, with `cells` among its bounds."""
        return replace(table, bounds={**table.bounds, **self.cells})

    @cached_property
    def _counted(self) -> Table:
        """The table with NaN in the rows that do not count, which a filter then skips."""
        return replace(self.table, values=np.where(self.kept, self.table.values, np.nan))

    @cached_property
    def _static(self) -> JointDistribution:
        return by_row(self.joint, self._counted) if self.joint.copula._is_dynamic else self.joint

    @cached_property
    def _observations(self) -> Observations:
        return self.joint._observe(self._counted).observations.select(self.active)

    @cached_property
    def _logits(self) -> Array:
        return randomized(self._observations, seeded(self.random_state))[:, self.kept]

    def warn_if_dependent(self, test: str, cure: str = "") -> None:
        """Warn in a test for independent rows, if the model was told that they are not."""
        if not self.record.data.sampling.is_independent:
            warn(
                f"{test} takes the rows to be independent, but the model was fitted with clusters "
                f"or a covariance that says otherwise, so its p-values may be too small.{cure}",
                DataWarning,
            )

    def check_unweighted(self, test: str, cure: str = "") -> None:
        """Refuse weights in a test that takes each row as one step in time."""
        if self.weights is not None:
            raise ValueError(
                f"{test} takes each row as one step in time, so weights must be 0 or 1; got "
                f"{self.weights[self.weights != 1][0]:g}. Pass sample_weight=1 to count each row "
                f"once{cure}."
            )


def counted_rows(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """The mask of the rows that count, and their weights unless all are 1."""
    kept = np.asarray((values == values).any(axis=0) & (True if weights is None else weights > 0))
    if not kept.any():
        raise ValueError("There is nothing to test: every row is all NaN, or has weight 0.")
    weights = take(weights, kept)
    if weights is None or (weights == 1).all():
        return kept, None
    check_frequencies(weights)
    return kept, weights


def repeated(values: Array, weights: Array | None, test: str) -> Array:
    """Each row as many times as its weight says, for a test that resamples whole rows."""
    if weights is None:
        return values
    counts = np.rint(weights)
    fractional = np.abs(weights - counts) > 1e-9 * weights
    if fractional.any() or counts.sum() > MAX_REPEATED:
        got = f"a weight of {weights[fractional][0]:g}" if fractional.any() else f"{counts.sum():g}"
        raise ValueError(
            f"{test} resamples whole rows, so weights must be whole numbers that sum to at most "
            f"{MAX_REPEATED:,}; got {got}. Pass such counts as sample_weight, or sample_weight=1 "
            "to count each row once."
        )
    return np.repeat(values, counts.astype(np.intp), axis=-1)
