"""The distinct local minima of a gamma loss, and the rows that each of them explains."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._parallel import run_in_batches
from ..numerics._arrays import Array
from ._descent import Run, descend
from ._loss import GammaLoss, cutoff, separation, squared_norms, whitener

_SAME = 0.03  # The separation below which two matrices are one minimum.


@dataclass(frozen=True)
class Solver:
    """The settings of a search."""

    max_iter: int = 200
    tol: float = 1e-8
    n_jobs: int | None = None
    verbose: bool | None = None

    def refine(self, loss: GammaLoss, starts: Sequence[Array], rough: bool = False) -> list[Run]:
        """Descend from matrices that are near minima already. Each minimum is kept once."""
        tol = max(self.tol, 1e-4) if rough else self.tol
        return _distinct([descend(loss.evaluate, P, self.max_iter, tol) for P in starts])

    def explore(
        self, loss: GammaLoss, starts: Sequence[Array], known: Sequence[Array] = ()
    ) -> list[Array]:
        """The minima, other than those known, that the starts lead to. Saddles are restarted."""
        whole, loss = loss, loss.sampled()
        if loss is not whole:
            known = [run.x for run in self.refine(loss, known, rough=True)]
        found: list[Array] = []
        for _ in range(3):
            shared = loss, [*known, *found], self.max_iter, max(self.tol, 1e-5)
            runs, starts = _distinct(self.map(_run_from, shared, starts, "Starts")), []
            for run in runs:
                direction = loss.negative_curvature(run.x) if run.status == "converged" else None
                if direction is None:
                    found.append(run.x)
                else:
                    starts += [run.x + 0.2 * direction, run.x - 0.2 * direction]
            if not starts:
                break
        return found

    @property
    def quiet(self) -> Solver:
        """The same settings for an inner loop, which shows no progress bar."""
        return replace(self, verbose=False)

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], title: str
    ) -> list[Any]:
        """`function(shared, item)` for each item, on this search's workers."""
        return run_in_batches(function, shared, items, self.n_jobs, None, title, self.verbose)


def _is_near_any(matrices: Sequence[Array]) -> Callable[[Array], bool]:
    pairs = [(whitener(P), P) for P in matrices]
    return lambda other: any(separation(whiten, other - P) < _SAME for whiten, P in pairs)


def _run_from(shared: tuple[GammaLoss, list[Array], int, float], start: Array) -> Run:
    loss, known, max_iter, tol = shared
    is_known = _is_near_any(known)
    run = descend(loss.evaluate, start, max_iter, tol, is_known)
    return run._replace(status="known") if run.status != "collapsed" and is_known(run.x) else run


def _distinct(runs: Sequence[Run]) -> list[Run]:
    """The first run to each end. One that is unfinished counts only if none converged."""
    status = "converged" if any(r.status in ("converged", "known") for r in runs) else "unfinished"
    kept: list[Run] = []
    for run in runs:
        if run.status == status and not _is_near_any([other.x for other in kept])(run.x):
            kept.append(run)
    return kept if status == "converged" else kept[:1]


class Membership(NamedTuple):
    """Each row's matrix, or -1, and its least squared distance from any that may claim it."""

    labels: Array
    distances: Array


def membership(
    matrices: Sequence[Array] | Array, Z: Array, limit: float | None = None
) -> Membership:
    """Give each row to the matrix under which it is densest, of those it is within `limit` of.

    `limit` is a squared distance: by default the chi-squared cutoff.
    """
    n, limit = Z.shape[1], cutoff(len(Z)) if limit is None else limit
    labels, nearest, best = np.full(n, -1), np.full(n, np.inf), np.full(n, np.inf)
    for k, P in enumerate(matrices):
        whiten = whitener(P)
        q = squared_norms(whiten, Z)
        deviance = q - 2 * np.log(whiten.diagonal()).sum()
        wins = (q <= limit) & (deviance < best)
        labels[wins], best[wins] = k, deviance[wins]
        np.minimum(nearest, q, out=nearest)
    return Membership(labels, nearest)


def structures(matrices: Sequence[Array], Z: Array) -> list[int]:
    """Which minima stand for a structure, given that the first does.

    A cluster of outliers can hold a minimum too. It shows in the rows that no earlier structure
    explains: a structure's own rows lie on both sides of the centre, and within the margins.
    """
    if len(matrices) == 1:
        return [0]
    within = [squared_norms(whitener(P), Z) <= cutoff(len(Z)) for P in matrices]
    chosen, explained = [0], within[0]
    for k in range(1, len(matrices)):
        own = within[k] & ~explained
        if own.sum() < max(3, len(own) / 50) or not _are_outliers(Z, own):
            chosen.append(k)
            explained = explained | own
    return chosen


def _are_outliers(Z: Array, rows: Array) -> bool:
    """Whether in some column the rows lie far out on one side, or beyond the margin's range."""
    low, middle, high = np.quantile(Z[:, rows], [0.1, 0.5, 0.9], axis=1)
    edge = np.clip(np.abs(Z).max(axis=1), 2.0, 3.3)
    is_one_sided = (low * high > 0) & (np.abs(middle) > 2)
    return bool((is_one_sided | (np.median(np.abs(Z[:, rows]), axis=1) > 0.99 * edge)).any())
