"""The gamma estimator and its margins: alternately flag outliers and refit the margins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..numerics._arrays import Array
from ..numerics._correlation import fit_correlation
from ._descent import Run
from ._loss import GammaLoss, cutoff, distances, gamma_for, search_rows, separation, whitener
from ._minima import Solver, membership, structures
from ._starts import (
    ar_starts,
    corner_cluster,
    high_breakdown_rows,
    pattern_starts,
    residual_start,
    shrunk_correlation,
)
from ._weighted_margins import Column, ColumnFit, RowWeights, tie_variances

START_KINDS = ("robust", "data", "ar")
_CV_FOLDS = 5
_CV_EFFICIENCIES = (0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.45, 0.3)


@dataclass(frozen=True)
class GammaFit:
    """The margins and the minima at one gamma. The first run is the most trusted one.

    `regularised` means that the likelihood has no maximum, and the one matrix is a stand-in.
    """

    loss: GammaLoss
    margins: list[ColumnFit]
    runs: list[Run]
    n_iter: int = 0
    margins_converged: bool = True
    regularised: bool = False

    @property
    def points(self) -> list[Array]:
        """Where the runs ended: covariance matrices, under the approximate algorithm."""
        return [run.x for run in self.runs]

    @property
    def correlations(self) -> list[Array]:
        return [self.loss.correlation(P) for P in self.points]

    @property
    def converged(self) -> bool:
        return self.margins_converged and all(run.status == "converged" for run in self.runs)


class Ranking(NamedTuple):
    """A fit's minima, the one that explains most rows first.

    `labels` gives each row's minimum, or -1. `first` is the first one's index among the fit's runs.
    A row is flagged if its squared distance from every structure is above `cutoff`.
    """

    correlations: Array
    losses: Array
    shares: Array
    is_structure: Array
    labels: Array
    first: int
    cutoff: float

    @classmethod
    def of(cls, fit: GammaFit, contamination: float | None = None) -> Ranking:
        """Rank the minima. `contamination` is the share of rows to flag, if it is given."""
        matrices, Z = fit.correlations, fit.loss.Z
        chosen = structures(matrices, Z)
        labels, nearest = membership([matrices[k] for k in chosen], Z)
        labels, limit = np.array([*chosen, -1])[labels], cutoff(len(Z))
        shares = np.bincount(labels[labels >= 0], minlength=len(matrices)) / len(labels)
        losses = np.array([fit.loss.value(P) for P in matrices])
        is_structure = np.isin(np.arange(len(matrices)), chosen)
        order = np.lexsort((losses, ~is_structure, -shares))
        if contamination is not None:  # It moves the flags, but not the order of the minima.
            limit = float(np.quantile(nearest, 1 - contamination))
            labels = membership([matrices[k] for k in chosen], Z, limit).labels
            labels = np.array([*chosen, -1])[labels]
            shares = np.bincount(labels[labels >= 0], minlength=len(matrices)) / len(labels)
        labels = np.append(np.argsort(order), -1)[labels]
        ordered = (np.asarray(x)[order] for x in (matrices, losses, shares, is_structure))
        return cls._make([*ordered, labels, int(order[0]), limit])


class GammaProblem:
    """Columns to which the gamma estimator is fitted, at any number of gammas.

    Parameters
    ----------
    columns : none constant, and none a function of the others.
    rerank : whether ranks are taken within the rows that are explained, rather than all.
    init : the starts: matrices, and names from `START_KINDS`.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        solver: Solver,
        init: Sequence[str | Array] = START_KINDS,
        exact: bool = True,
        rerank: bool = True,
    ) -> None:
        self.columns, self.solver, self.init = columns, solver, init
        self.exact, self.rerank = exact, rerank
        self.d, self.n = len(columns), len(columns[0].x)
        self.auto = gamma_for(self.d)
        self._all_rows = RowWeights(np.ones(self.n, dtype=bool))
        self._tie_variances = tie_variances(columns)

    @cached_property
    def reference(self) -> GammaFit:
        """The one minimum that the high-breakdown start leads to at the automatic gamma.

        Every other fit starts from its margins. Where that gamma is too large, it is halved.
        """
        if self.n <= self.d + 1:
            return self.maximum_likelihood
        first = np.array([column.first_scores() for column in self.columns])
        fit = self._fit_from(first, high_breakdown_rows(first, self._tie_variances))
        corner = corner_cluster(first) if self.n > 4 * self.d > 4 else None
        if corner is not None and (fit is None or not _flags_cluster(fit, corner)):
            # The cluster may have biased the fit. Refit without it, and keep that fit if it then
            # flags the cluster.
            columns = [column.ignoring_ties_of(corner) for column in self.columns]
            other = GammaProblem(columns, self.solver, self.init, self.exact, self.rerank)
            inliers = ~corner
            inliers[~corner] = high_breakdown_rows(first[:, ~corner], other._tie_variances)
            without = other._fit_from(first, inliers)
            if without is not None and _flags_cluster(without, corner):
                self.columns, self._tie_variances = columns, other._tie_variances
                return without
        return fit or self.maximum_likelihood

    @cached_property
    def maximum_likelihood(self) -> GammaFit:
        """The fit at gamma = 0, in which every row counts alike."""
        margins = self._fit_margins(self._all_rows)
        Z = np.array([margin.z for margin in margins])
        loss, scatter = GammaLoss(Z, 0.0, self.exact), Z @ Z.T / self.n
        P, n_iter, converged, regularised = fit_correlation(scatter)
        if regularised:
            loss = replace(loss, exact=True)
        elif not self.exact:
            P, n_iter, converged = scatter, 1, True
        run = Run(P, "converged" if converged else "unfinished", [loss.value(P)])
        return GammaFit(loss, margins, [run], max(n_iter, 1), regularised=regularised)

    def fit(self, gamma: float, warm_starts: Sequence[Array] = ()) -> GammaFit | None:
        """Every minimum that the starts lead to, or None if all runs collapse."""
        if gamma == 0:
            return self.maximum_likelihood
        reference = self.reference
        if reference.regularised:
            return None
        loss, margins, fit = self._loss(reference.margins, gamma), reference.margins, None
        trusted = reference.points[0]
        if any(isinstance(start, str) and start == "robust" for start in self.init):
            if gamma == reference.loss.gamma and not self._is_saddle(reference):
                fit = reference
            else:
                warm_starts = [trusted, *warm_starts]
        # New minima bring their rows back into the margins, which may uncover further minima.
        for _ in range(3 if self.d > 1 or fit is None else 0):
            known = [] if fit is None else fit.points
            found = self.solver.explore(
                loss, [*warm_starts, *self._starts(fit or reference)], known
            )
            found.sort(key=lambda P: separation(whitener(trusted), P - trusted))
            wider = self._alternate(loss, margins, known + found) if found else None
            if wider is None:
                break
            fit = wider
            if len(fit.runs) <= len(known) or fit.margins is margins:
                break
            loss, margins = fit.loss, fit.margins
        return fit

    def usable_below(self, gamma: float) -> GammaFit:
        """The fit at a smaller gamma that has a minimum. Two digits give that gamma exactly."""
        gamma = min(gamma / 2, self.reference.loss.gamma)
        while gamma > self.auto / 40:
            fit = self.fit(float(f"{gamma:.2g}"))
            if fit is not None:
                return fit
            gamma /= 2
        return self.maximum_likelihood

    def cross_validate(self, rng: np.random.Generator) -> dict[float, float]:
        """For a range of gammas, the held-out loss at the automatic one; inf after a collapse.

        All gammas share the reference's scores, without which their losses would not compare.
        """
        loss = self.reference.loss.sampled()
        # Folds are drawn along a sorted order, so that the order of the rows plays no part.
        order = rng.permutation(np.lexsort(np.sort(loss.Z, axis=0)))
        folds = np.array_split(order, min(_CV_FOLDS, len(order)))
        gammas = [gamma_for(self.d, efficiency) for efficiency in _CV_EFFICIENCIES]
        shared = loss, gammas, self.reference.points[0], self.solver.max_iter
        losses = self.solver.map(_held_out_losses, shared, folds, "Folds")
        return dict(zip(gammas, np.mean(losses, axis=0).tolist()))

    def _fit_from(self, first: Array, inliers: Array) -> GammaFit | None:
        """The minimum that some trusted rows lead to, at the automatic gamma or a part of it."""
        start = shrunk_correlation(np.atleast_2d(np.cov(first[:, inliers])))
        trusted = [
            column.first_fit(inliers) if self._is_refitted(column) else column.fit(self._all_rows)
            for column in self.columns
        ]
        for gamma in self.auto / 2.0 ** np.arange(5):
            # The tightest half may lie in a plane, and all rows are then the better start.
            for is_trusted in True, False:
                margins = trusted if is_trusted else self._fit_margins(self._all_rows)
                fit = self._alternate(self._loss(margins, gamma), margins, [start])
                if fit is not None:
                    return fit
        return None

    def _starts(self, fit: GammaFit) -> list[Array]:
        Z = fit.loss.Z
        Z = np.clip(Z[:, search_rows(Z)], -10, 10)
        starts: list[Array] = []
        for start in self.init:
            if not isinstance(start, str):
                starts.append(start)
            elif start == "ar":
                starts += ar_starts(self.d)
            elif start == "data":
                starts += [shrunk_correlation(Z @ Z.T), residual_start(Z, fit.points[0])]
                starts += pattern_starts(Z, 6)
        return starts

    def _is_saddle(self, fit: GammaFit) -> bool:
        return fit.converged and fit.loss.sampled().negative_curvature(fit.points[0]) is not None

    def _loss(self, margins: Sequence[ColumnFit], gamma: float) -> GammaLoss:
        Z = np.array([margin.z for margin in margins])
        return GammaLoss(Z, float(gamma), self.exact, self._tie_variances if self.rerank else None)

    def _is_refitted(self, column: Column) -> bool:
        return self.rerank or column.is_parametric

    def _fit_margins(
        self,
        row_weights: RowWeights,
        ranked: RowWeights | None = None,
        previous: Sequence[ColumnFit] | None = None,
    ) -> list[ColumnFit]:
        """The margins under one set of row weights for parametric ones, and one for ranks."""
        if ranked is None or not self.rerank:
            ranked = self._all_rows
        return [
            column.fit(
                row_weights if column.is_parametric else ranked,
                None if previous is None else previous[j],
            )
            for j, column in enumerate(self.columns)
        ]

    def _alternate(
        self, loss: GammaLoss, margins: list[ColumnFit], starts: Sequence[Array]
    ) -> GammaFit | None:
        """Alternate between refining the minima and refitting the margins, to a fixed point."""
        solver, n_iter, rough = self.solver, 0, True
        seen: list[bytes] = []
        # A larger gamma than this separates structures, but adds only noise to a margin.
        margin_gamma = min(loss.gamma, self.auto)
        for _ in range(solver.max_iter):
            runs = solver.refine(loss, starts, rough)
            if not runs:
                return None
            starts, n_iter = [run.x for run in runs], n_iter + runs[0].n_iter
            matrices = [loss.correlation(P) for P in starts]
            chosen = [matrices[k] for k in structures(matrices, loss.Z)]
            q = distances(chosen[0], loss.Z) if len(chosen) == 1 else membership(chosen, loss.Z)[1]
            within = q <= max(cutoff(self.d), np.median(q))
            # A row that is far out along the dependence stays in the ranks. Left out, it would
            # get a score beyond them all, and so a whole tail could never return.
            kept = np.array([within, within | (q <= np.einsum("ji,ji->i", loss.Z, loss.Z))])
            kept = _without_cycles(kept, seen)
            moved = self._fit_margins(
                RowWeights(kept[0], q, margin_gamma), RowWeights(kept[1]), margins
            )
            shift = max(new.shift(old) for old, new in zip(margins, moved))
            if not np.isfinite(shift) or any(m.optimum and m.optimum.regularised for m in moved):
                return None
            if shift <= 100 * solver.tol and not rough:
                return GammaFit(loss, margins, runs, n_iter)
            rough = rough and shift > 1e-3
            if shift > 0:
                margins, loss = moved, self._loss(moved, loss.gamma)
        runs = solver.refine(loss, starts)
        return GammaFit(loss, margins, runs, n_iter, margins_converged=False) if runs else None


def _without_cycles(kept: Array, seen: list[bytes]) -> Array:
    """The rows to keep, given the earlier sets, to which a new one is added.

    A row on the cutoff may leave and return for ever, so once a set recurs the latest is final.
    """
    key = np.packbits(kept).tobytes()
    if key in seen[:-1]:
        bits = np.unpackbits(np.frombuffer(seen[-1], np.uint8), count=kept.size)
        return bits.view(bool).reshape(kept.shape)
    if key not in seen:
        seen.append(key)
    return kept


def _flags_cluster(fit: GammaFit, rows: Array) -> bool:
    """Whether most of these rows lie beyond the cutoff, and most of all rows within it."""
    is_beyond = distances(fit.correlations[0], fit.loss.Z) > cutoff(len(fit.loss.Z))
    return bool(is_beyond[rows].mean() > 0.5 > is_beyond.mean())


def _held_out_losses(shared: tuple[GammaLoss, list[float], Array, int], fold: Array) -> list[float]:
    """One fold of the cross-validation, over every gamma."""
    loss, gammas, start, max_iter = shared
    training = loss.on(np.setdiff1d(np.arange(loss.Z.shape[1]), fold))
    held_out = replace(loss.on(fold), gamma=gamma_for(len(start)))
    fits = (Solver(max_iter, 1e-5).refine(replace(training, gamma=g), [start]) for g in gammas)
    return [held_out.value(held_out.correlation(runs[0].x)) if runs else np.inf for runs in fits]
