"""Mixtures of Gaussian copulas by EM, with exact correlation matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._progress import progress
from ..numerics._arrays import Array
from ..numerics._correlation import (
    SINGULAR,
    cholesky,
    fit_correlation,
    fixed_point_update,
    invert_root,
)
from ._descent import Run, State, descend
from ._loss import blocks, search_rows, separation, squared_norms, whitener
from ._minima import Solver
from ._starts import one_factor, pattern_starts, residual_start, shrunk_correlation

MOST_COMPONENTS = 10
"""Where the search by BIC ends, if it has not ended before."""


class Mixture(NamedTuple):
    """(k, d, d) correlations and their weights; one more weight is an independent background's."""

    correlations: Array
    weights: Array
    tie_variances: Array | None = None

    @property
    def n_params(self) -> int:
        k, d, _ = self.correlations.shape
        return k * d * (d - 1) // 2 + len(self.weights) - 1

    def posterior(self, Z: Array) -> tuple[Array, Array]:
        """Each row's copula log-density, and its (k, n) probabilities of the components."""
        whitens = [whitener(P) for P in self.correlations]
        log_density, probabilities = _score_posterior(whitens, self.weights, Z, self.tie_variances)
        return log_density + _squared_lengths(Z, self.tie_variances) / 2, probabilities


class MixtureFit(NamedTuple):
    """`loglik` is that of the copula alone."""

    mixture: Mixture
    loglik: float
    bic: float
    n_iter: int
    converged: bool
    regularised: bool = False


def _squared_lengths(Z: Array, tie_variances: Array | None) -> Array:
    return np.einsum("ji,ji->i", Z, Z) + (0.0 if tie_variances is None else tie_variances.sum())


def _score_posterior(
    whitens: list[Array], weights: Array, Z: Array, tie_variances: Array | None
) -> tuple[Array, Array]:
    """The log-density of the scores, up to a constant, and the components' probabilities."""
    terms = np.empty((len(weights), Z.shape[1]))
    for k, whiten in enumerate(whitens):
        tie_term = 0.0 if tie_variances is None else np.square(whiten).sum(axis=0) @ tie_variances
        terms[k] = squared_norms(whiten, Z) + (tie_term - 2 * np.log(whiten.diagonal()).sum())
    if len(weights) > len(whitens):
        terms[-1] = _squared_lengths(Z, tie_variances)
    return posterior(np.log(weights)[:, None] - terms / 2)


def posterior(terms: Array) -> tuple[Array, Array]:
    """Each row's log-density and its probabilities, from (k, n) logs of weight times density.

    A row that no component can give has the log-density -inf, and NaN for its probabilities.
    """
    highest = terms.max(axis=0)
    with np.errstate(all="ignore"):
        scaled = np.exp(terms - np.where(np.isfinite(highest), highest, 0.0))
        mass = scaled.sum(axis=0)
        return np.where(np.isfinite(highest), highest + np.log(mass), highest), scaled / mass


@dataclass(frozen=True)
class MixtureLoss:
    """Minus the mean log-density of the scores. A point is the weights, then the matrices."""

    Z: Array
    background: bool
    tie_losses: Array
    tie_variances: Array | None = None

    def pack(self, correlations: list[Array], weights: list[float]) -> Array:
        return np.concatenate([np.divide(weights, sum(weights)), np.ravel(correlations)])

    def unpack(self, x: Array) -> Mixture:
        d = len(self.Z)
        k = (len(x) - self.background) // (d * d + 1)
        weights, matrices = np.split(x, [k + self.background])
        return Mixture(matrices.reshape(k, d, d), weights / weights.sum(), self.tie_variances)

    def evaluate(self, x: Array) -> State | None:
        """The E-step, and for the M-step one exact update of each matrix from its own scatter."""
        n, (matrices, weights, tie_variances) = self.Z.shape[1], self.unpack(x)
        roots = [root for root in map(cholesky, matrices) if root is not None]
        if len(roots) < len(matrices) or not weights.min() > 0:
            return None
        whitens = [invert_root(root) for root in roots]
        total, counts, scatters = 0.0, np.zeros(len(weights)), np.zeros(matrices.shape)
        for block in blocks(self.Z):
            Z = self.Z[:, block]
            log_density, probabilities = _score_posterior(whitens, weights, Z, tie_variances)
            total += float(log_density.sum())
            counts += probabilities.sum(axis=1)
            for scatter, row_weights in zip(scatters, probabilities):
                scatter += (Z * row_weights) @ Z.T
        if not (math.isfinite(total) and counts.min() > 0):
            return None
        scatters = scatters / counts[: len(matrices), None, None]
        scatters += 0.0 if tie_variances is None else np.diag(tie_variances)
        updates = [fixed_point_update(P, S) for P, S in zip(matrices, scatters)]
        residual = np.sum((counts / n - weights) ** 2 / weights)
        for weight, whiten, P, update in zip(weights, whitens, matrices, updates):
            residual += weight * separation(whiten, update - P) ** 2
        collapsed = any(map(self._has_collapsed, whitens, counts))
        return State(
            x, -total / n, self.pack(updates, list(counts)), math.sqrt(residual), collapsed
        )

    def _has_collapsed(self, whiten: Array, count: float) -> bool:
        """Whether a component lies on tied values, or on a few rows that are near a plane."""
        precisions, d = np.square(whiten).sum(axis=0), len(whiten)
        floor = np.maximum(self.tie_losses / 2, 1e-3 if count <= 3 * d else SINGULAR)
        return bool(count <= d or (precisions * floor).max() > 1)


def fit_mixtures(
    loss: MixtureLoss,
    n_components: int | None,
    n_init: int,
    solver: Solver,
    rng: np.random.Generator,
) -> dict[int, MixtureFit]:
    """Fits with 1, 2, ... components: up to `n_components`, or until BIC stops falling.

    Each fit supplies starts for the next. A count at which every run collapses is left out.
    """
    (d, n), tie_variances = loss.Z.shape, loss.tie_variances
    scatter = loss.Z @ loss.Z.T / n + (0.0 if tie_variances is None else np.diag(tie_variances))
    P, n_iter, converged, regularised = fit_correlation(scatter)
    plain = Mixture(P[None], np.ones(1), tie_variances)
    # Where the data do not determine the weight of a background, it has next to none.
    single = plain._replace(weights=np.array([1.0, 1e-300])) if loss.background else plain
    fallback = {1: _summarise(loss, single, n_iter, converged, regularised)}
    if regularised or d < 2:
        return fallback
    fits = {} if loss.background else dict(fallback)
    sample = replace(loss, Z=np.ascontiguousarray(loss.Z[:, search_rows(loss.Z)]))
    patterns = pattern_starts(np.clip(sample.Z, -10, 10), 6)
    previous = plain
    counts = range(1 + len(fits), (n_components or MOST_COMPONENTS) + 1)
    for k in progress(iter(counts), "Components", solver.verbose, n_components and len(counts)):
        starts = _starts(sample, previous, k, patterns, n_init, rng)
        runs = solver.quiet.map(_run_from, sample, starts, "Starts")
        runs = sorted((run for run in runs if run.status != "collapsed"), key=lambda run: run.loss)
        if n_components is None and fits and runs and sample.Z.shape[1] < n:
            # A component that gains no more than chance would take very long on all the rows.
            previous_loss = _run_from(sample, loss.pack(*map(list, previous[:2]))).loss
            if (previous_loss - runs[0].loss) * sample.Z.shape[1] < d * (d - 1) + 6:
                break
        for short in runs:
            run = descend(loss.evaluate, short.x, solver.max_iter, solver.tol)
            if run.status != "collapsed":
                previous = _heaviest_first(loss.unpack(run.x))
                n_iter = short.n_iter + run.n_iter
                fits[k] = _summarise(loss, previous, n_iter, run.status == "converged")
                break
        if n_components is None and (k not in fits or k != min(fits, key=lambda j: fits[j].bic)):
            break
    return fallback | fits


def _run_from(loss: MixtureLoss, start: Array) -> Run:
    return descend(loss.evaluate, start, 25, 1e-3)


def _starts(
    loss: MixtureLoss,
    previous: Mixture,
    k: int,
    patterns: list[Array],
    count: int,
    rng: np.random.Generator,
) -> list[Array]:
    """The previous matrices with one more; the commonest sign patterns; then random ones."""
    d, old = len(loss.Z), list(previous.correlations)

    def random(number: int) -> list[Array]:
        signs = rng.choice([-1.0, 1.0], (number, d))
        return [one_factor(loadings) for loadings in signs * rng.uniform(0.3, 0.95, (number, d))]

    tighter = shrunk_correlation(old[0] @ old[0])
    extras = [residual_start(loss.Z, old[0]), *patterns[:2], tighter, *patterns[2:4]]
    sets = [old] if len(old) == k else []
    sets += [patterns[:k] + random(max(k - len(patterns), 0))]
    sets += [[*old[: k - 1], extra, *random(max(k - 1 - len(old), 0))] for extra in extras]
    sets = sets[:count] + [random(k) for _ in range(count - len(sets))]
    weights = [1.0] * k + [k / 5] * loss.background
    return [loss.pack(matrices, weights) for matrices in sets]


def _heaviest_first(mixture: Mixture) -> Mixture:
    k = len(mixture.correlations)
    order = np.argsort(-mixture.weights[:k], kind="stable")
    weights = np.concatenate([mixture.weights[order], mixture.weights[k:]])
    return mixture._replace(correlations=mixture.correlations[order], weights=weights)


def _summarise(
    loss: MixtureLoss, mixture: Mixture, n_iter: int, converged: bool, regularised: bool = False
) -> MixtureFit:
    loglik = float(mixture.posterior(loss.Z)[0].sum())
    bic = mixture.n_params * math.log(loss.Z.shape[1]) - 2 * loglik
    return MixtureFit(mixture, loglik, bic, max(n_iter, 1), converged, regularised)
