"""EM for a mixture of whole distributions, and the search for the number of components.

The M-step is a two-stage fit, which need not raise the likelihood, so a run keeps its best iterate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._data._dataset import Dataset
from ..._data._table import Table
from ..._progress import progress
from ..._robust._minima import Solver
from ..._robust._mixture_em import MOST_COMPONENTS, posterior
from ...distribution._joint import JointDistribution
from ...inference._joint_fit import JointFit
from ...numerics._arrays import Array
from ._component import Component, ComponentFitter, as_component
from ._component_rows import weights_of
from ._partitions import Scale, Start, partition

_SHORT_RUN = 4  # Iterations after which the starts are compared.
_PATIENCE = 3  # Iterations without a new best after which a run ends.
_FAMILY_ROUNDS = 2  # How often the families are chosen again, each time EM has settled.


class Iterate(NamedTuple):
    """A mixture, with the rows' (k, n) probabilities of its components and its criteria."""

    components: list[Component]
    weights: Array
    shares: Array
    loglik: float
    n_params: int
    bic: float
    n_iter: int = 1
    converged: bool = True

    @classmethod
    def of(cls, data: Dataset, components: list[Component], weights: Array) -> Iterate:
        """The E-step."""
        distributions = [component.distribution for component in components]
        log_density, shares = posterior(log_terms(distributions, weights, data.table))
        loglik = float(log_density @ weights_of(data))
        n_params = sum(component.n_params for component in components) + len(weights) - 1
        bic = n_params * math.log(data.size) - 2 * loglik
        shares = np.where(np.isnan(shares), weights[:, None], shares)
        return cls(components, weights, shares, loglik, n_params, bic)

    @classmethod
    def single(cls, data: Dataset, fit: JointFit) -> Iterate:
        """The mixture of one component."""
        return cls.of(data, [as_component(data, fit)], np.ones(1))


def log_terms(components: Sequence[JointDistribution], weights: Array, table: Table) -> Array:
    """log(weight times density) of each component at each row, of shape (k, n)."""
    return np.array([one._log_density(table) for one in components]) + np.log(weights)[:, None]


class MixtureProblem(NamedTuple):
    """Rows, what a component may be, and the settings of EM."""

    data: Dataset
    fitter: ComponentFitter
    solver: Solver

    def step(self, shares: Array, previous: Sequence[Component | None], chooses: bool) -> Iterate:
        """An M-step and an E-step; a ValueError if a component has collapsed."""
        data, sizes = self.data, shares @ weights_of(self.data)
        components = [self.fitter.fit(data, *pair, chooses) for pair in zip(shares, previous)]
        return Iterate.of(data, components, sizes / sizes.sum())

    def run(self, current: Iterate, max_iter: int) -> Iterate:
        """The best iterate with these families."""
        best, stalled, n_iter = current, 0, current.n_iter
        while n_iter < max_iter:
            before, n_iter = current.bic, n_iter + 1
            current = self.step(current.shares, current.components, False)
            best, stalled = (current, 0) if current.bic < best.bic else (best, stalled + 1)
            is_level = abs(before - current.bic) <= 2 * self.solver.tol * self.data.size
            if is_level or stalled == _PATIENCE:
                return best._replace(n_iter=n_iter, converged=True)
        return best._replace(n_iter=n_iter, converged=False)

    def finish(self, best: Iterate) -> Iterate:
        """Alternate between choosing the families and EM, for as long as BIC falls."""
        max_iter = self.solver.max_iter
        for _ in range(_FAMILY_ROUNDS if self.fitter.has_choices else 0):
            other = self.step(best.shares, best.components, True)
            pairs = zip(best.components, other.components)
            if all((a.copula, a.margins) == (b.copula, b.margins) for a, b in pairs):
                break
            other = self.run(other._replace(n_iter=best.n_iter), max_iter)
            if not other.bic < best.bic:
                break
            best = other
        return best if best.converged else self.run(best, max_iter)


def fit_counts(
    problem: MixtureProblem,
    whole: JointFit,
    wanted: int | None,
    n_init: int,
    rng: np.random.Generator,
) -> dict[int, Iterate]:
    """Fits with one and with `wanted` components; or with more until BIC twice fails to fall.

    Where rows are boxes in three or more columns, each step is slow, and once is enough.
    `whole` is the fit with one. A count at which every start collapses is left out.
    """
    data, weights = problem.data, weights_of(problem.data)
    fits = {1: Iterate.single(data, whole)}
    if wanted == 1 or not data.active or whole.optimum.regularised:
        return fits
    # Groups that are skewed look Gaussian on the scale of normal scores, and others on their own.
    values = data.values[data.active]
    scores = np.clip([margin.uniforms.normal for margin in whole.model.margins], -8, 8)
    scales = [Scale.of(x, weights, rng) for x in (values, scores + 0 * values)]
    counts = [wanted] if wanted else range(2, MOST_COMPONENTS + 1)
    for count in progress(iter(counts), "Components", problem.solver.verbose):
        previous = fits[count - 1].shares if count - 1 in fits else None
        if (fit := _fit_count(problem, scales, count, previous, n_init, rng)) is not None:
            fits[count] = fit
        if count - min(fits, key=lambda k: fits[k].bic) >= (1 if problem.fitter.has_boxes else 2):
            break
    return fits


def _fit_count(
    problem: MixtureProblem,
    scales: list[Scale],
    count: int,
    previous: Array | None,
    n_init: int,
    rng: np.random.Generator,
) -> Iterate | None:
    """Short runs from the best partition on each scale, and the better one to its end."""
    solver, weights = problem.solver, weights_of(problem.data)
    if count * problem.fitter.fewest > problem.data.size:
        return None
    seeds = rng.integers(2**63, size=n_init).tolist()
    starts = [Start(k % 2, k % 4 > 1, seed) for k, seed in enumerate(seeds)]
    shared = scales, weights, count, previous, problem.fitter.fewest
    found = solver.quiet.map(partition, shared, starts, "Starts")
    ranked = [sorted(found[k::2], key=lambda one: -one.loglik) for k in (0, 1)]
    partitions = _distinct(
        one.shares
        for pair in itertools.zip_longest(*ranked)
        for one in pair
        if one is not None and one.loglik > -math.inf
    )
    while batch := list(itertools.islice(partitions, 1 if problem.fitter.has_boxes else 2)):
        runs = [run for run in solver.quiet.map(_short_run, problem, batch, "Starts") if run]
        for run in sorted(runs, key=lambda run: run.bic):
            try:
                return problem.finish(run)
            except (ValueError, np.linalg.LinAlgError):
                continue
    return None


def _short_run(problem: MixtureProblem, shares: Array) -> Iterate | None:
    try:
        with np.errstate(all="ignore"):
            first = problem.step(shares, [None] * len(shares), False)
            return problem.run(first, min(_SHORT_RUN, problem.solver.max_iter))
    except (ValueError, np.linalg.LinAlgError):
        return None


def _distinct(partitions: Iterator[Array]) -> Iterator[Array]:
    """Those that do not group 97% of the rows as an earlier one does."""
    seen: list[Array] = []
    for shares in partitions:
        labels, k = shares.argmax(axis=0), len(shares)
        tables = (np.bincount(k * labels + other, minlength=k * k).reshape(k, k) for other in seen)
        agreements = (min(t.max(axis=0).sum(), t.max(axis=1).sum()) for t in tables)
        if all(agreement < 0.97 * len(labels) for agreement in agreements):
            seen.append(labels)
            yield shares
