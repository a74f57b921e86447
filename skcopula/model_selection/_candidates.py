"""Many candidate models on one data set, with each margin fitted once."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs, parallel_config

from .._data._dataset import Dataset
from .._data._validation import record_columns
from .._families._family import Family
from .._fitting._gaussian_screen import joint_pool_fits
from .._fitting._margin_choice import (
    absent_shared,
    bind_margin,
    choose_margin,
    fit_margin,
    fit_margins,
)
from .._fitting._margin_pool import margin_pool
from .._fitting._specs import resolve_margins
from .._fitting._stages import active_copula, fit_copula, read_settings
from .._parallel import run_in_batches
from .._progress import may_show
from ..copulas import Copula
from ..copulas._registry import as_copula
from ..estimators._time_series import check_dates, check_series_overlap
from ..estimators._two_stage import TwoStageCopula
from ..inference._joint_fit import JointFit, Settings
from ..inference._margin_fit import MarginFit
from ..margins import Margin, Ordinal
from ..margins._registry import as_margin
from ..numerics._arrays import Array
from ..numerics._newton import Optimum

_TIERS = {
    "ok": 0,
    "boundary": 0,
    "unstable": 1,
    "singular": 1,
    "not converged": 1,
    "regularised": 2,
}


class Candidate(NamedTuple):
    """A model, by the indices of its families in a workspace: one margin for each active column."""

    copula: int
    margins: tuple[int, ...]
    settings: Settings


class Outcome(NamedTuple):
    """A candidate's status, and what was measured of it: None if it failed."""

    status: str
    result: Any = None

    @property
    def tier(self) -> int:
        """Candidates are ranked by this first, and by their scores within it."""
        return _TIERS.get(self.status, 3)


class Workspace:
    """A data set, the families tried on it, and the fit of each margin to each column.

    A margin's uniforms, scores and derivatives serve every candidate that has it, so memory
    grows with the margins and not with the candidates. Only the estimates travel in a pickle.

    Attributes
    ----------
    copulas : the copulas that candidates refer to.
    margins : for each active column, the margins that candidates refer to.
    default_copulas : the indices of the copulas that only "auto" added.
    pooled : for each active column under "auto", the indices of the margins that only it added.
    covariance : the estimators' argument that `data.sampling` came from.
    """

    def __init__(
        self, data: Dataset, settings: Settings | None = None, covariance: str = "independent"
    ) -> None:
        self.data = data
        self.settings = settings or Settings()
        self.copulas: list[Copula] = []
        self.margins: list[list[Margin]] = [[] for _ in data.active]
        self.default_copulas: list[int] = []
        self.pooled: dict[int, list[int]] = {}
        self.covariance = covariance
        self._chosen: dict[int, tuple[Copula, tuple[int, ...]]] = {}
        self._optima: dict[tuple[int, int], Optimum | str] = {}
        self._fits: dict[tuple[int, int], MarginFit] = {}
        self._pool_fits: dict[int, list[MarginFit]] = {}
        self._checked: dict[int, Copula] = {}
        self._labels: dict[int, str] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_fits": {}, "_pool_fits": {}, "_checked": {}, "_labels": {}}

    def add_copula(self, copula: Copula) -> int:
        """The index of a copula, which is added if it is new."""
        if copula._is_dynamic:
            self._check_dates()
        return _index_of(self.copulas, copula)

    def add_margin(self, column: int, margin: Margin) -> int:
        """The index of a margin among those of the `column`-th active column."""
        if margin._is_dynamic:
            self._check_dates()
        return _index_of(self.margins[column], margin)

    def add_pools(self, columns: list[int], n_jobs: int | None, verbose: bool | None) -> None:
        """Add to these active columns the margins of "auto" that fit them, with their estimates."""
        pools = run_in_batches(Workspace._pool, self, columns, n_jobs, None, "Margins", verbose)
        leaders = [pool[0][0] for pool in pools] + [m for listed in self.margins for m in listed]
        if absent := absent_shared(self.settings, leaders):
            pools = [self._pool(column, absent) for column in columns]
        for column, pool in zip(columns, pools):
            listed, fits = len(self.margins[column]), self._pool_fits.pop(column, [])
            for k, (family, optimum) in enumerate(pool):
                key = column, self.add_margin(column, family)
                self._optima[key] = optimum
                if fits:
                    self._fits[key] = fits[k]
            self.pooled[column] = list(range(listed, len(self.margins[column])))

    def listed_margins(self, column: int) -> list[int]:
        """The indices of the margins that the user named for a column."""
        return [k for k in range(len(self.margins[column])) if k not in self.pooled.get(column, ())]

    def is_unchosen(self, index: int) -> bool:
        """Whether each fit of this copula would choose its structure anew, as a vine does."""
        return index not in self._chosen and not getattr(self.copulas[index], "_is_chosen", True)

    def choose(self, candidate: Candidate, n_jobs: int | None = None) -> JointFit | None:
        """Fit a vine that is still to be chosen. Later candidates keep its edges and its charge."""
        workers = contextlib.nullcontext() if n_jobs is None else parallel_config(n_jobs=n_jobs)
        # Any error comes again when the candidate is fitted, and is its status.
        with contextlib.suppress(ValueError, np.linalg.LinAlgError), workers:
            fit = self.fit(candidate)
            self._chosen[candidate.copula] = fit.model.copula.family, candidate.margins
            return fit
        return None

    def add_estimator(self, estimator: TwoStageCopula) -> Candidate:
        """The candidate that an unfitted estimator describes."""
        settings = read_settings(
            estimator.method, estimator.shared_params, True, estimator.max_iter, estimator.tol
        )
        families = resolve_margins(estimator.margins, self.data.columns)
        if settings.shared and not all(families):  # The choices then depend on each other.
            for j, fit in zip(self.data.active, fit_margins(self.data, families, settings)):
                families[j] = families[j] or fit.likelihood.family
        indices = []
        for column, j in enumerate(self.data.active):
            family = families[j] or choose_margin(self.data, j, settings).likelihood.family
            indices.append(self.add_margin(column, family))
        return Candidate(self.add_copula(as_copula(estimator.copula)), tuple(indices), settings)

    def fit_margins(self, n_jobs: int | None = None) -> None:
        """Estimate every margin that has not been yet, so that no worker has to."""
        keys = [(c, k) for c, margins in enumerate(self.margins) for k in range(len(margins))]
        keys = [key for key in keys if key not in self._optima]
        if keys:
            count = _count_batches(len(keys), n_jobs, None)
            optima = run_in_batches(Workspace._optimum, self, keys, n_jobs, count, "Margins")
            self._optima.update(zip(keys, optima))

    def margin(self, column: int, index: int) -> MarginFit:
        """A margin's own fit to the `column`-th active column; a ValueError if it has none."""
        key = (column, index)
        if key not in self._fits:
            optimum = self._optimum(key)
            if isinstance(optimum, str):
                raise ValueError(optimum)
            if key not in self._fits:
                family, j = self.margins[column][index], self.data.active[column]
                self._fits[key] = bind_margin(self.data, j, family, optimum)
        return self._fits[key]

    def fit(self, candidate: Candidate, start: Array | None = None) -> JointFit:
        """Fit a candidate, as `TwoStageCopula` would; a ValueError if that cannot be done."""
        if self.data.observed is not None:
            families = self._by_column(candidate)
            check_series_overlap(self.data, families, self.copulas[candidate.copula])
        copula = self._copula(candidate.copula)
        margins = [self.margin(*key) for key in enumerate(candidate.margins)]
        return fit_copula(self.data, margins, copula, candidate.settings, start)

    def labels(self, candidate: Candidate) -> tuple[str, tuple[str, ...]]:
        """The copula's label, and each column's margin's."""
        margins = tuple(self._label(margin) for margin in self._by_column(candidate))
        return self._label(self.copulas[candidate.copula]), margins

    def params(self, candidate: Candidate) -> dict[str, Any]:
        """The `copula` and `margins` arguments of the candidate: strings where those suffice."""
        margins = [
            "auto" if m is None else _plain(m, as_margin) for m in self._by_column(candidate)
        ]
        copula, chosen_on = self._chosen.get(candidate.copula, (None, candidate.margins))
        if chosen_on == candidate.margins:  # A new fit would choose the same vine.
            copula = _plain(self.copulas[candidate.copula], as_copula)
        return {"copula": copula, "margins": margins}

    def estimator(self, candidate: Candidate, start: Array | None = None) -> TwoStageCopula:
        """The candidate as a fitted estimator. Its warnings are kept in it, and not given."""
        settings = candidate.settings
        estimator = TwoStageCopula(
            **self.params(candidate),
            method=settings.method,
            shared_params=list(settings.shared) or None,
            max_iter=settings.max_iter,
            tol=settings.tol,
            covariance=self.covariance,
        )
        record_columns(estimator, self.data.columns)
        estimator._record(self.data, self.fit(candidate, start))
        return estimator

    def _label(self, family: Family | None) -> str:
        if id(family) not in self._labels:
            self._labels[id(family)] = "constant" if family is None else family._label
        return self._labels[id(family)]

    def _copula(self, index: int) -> Copula:
        """A copula as it is fitted: of the active columns, and chosen if that has been done."""
        if index in self._chosen:
            return self._chosen[index][0]
        if index not in self._checked:
            self._checked[index] = active_copula(self.data, self.copulas[index])
        return self._checked[index]

    def _check_dates(self) -> None:
        """Check the order of the rows, when the first dynamic family is added."""
        families = [*self.copulas, *(margin for known in self.margins for margin in known)]
        if not any(family._is_dynamic for family in families):  # type: ignore[attr-defined]
            check_dates(self.data)

    def _pool(self, column: int, having: Collection[str] = ()) -> list[tuple[Margin, Optimum]]:
        """The families of "auto" with their estimates. Outside a worker the fits are kept too."""
        j = self.data.active[column]
        pool = margin_pool(self.data, j, having)
        fits = self._pool_fits[column] = joint_pool_fits(self.data, j, self.settings, pool)
        # A fit's Ordinal has its levels by now, and the pool's has none.
        blank = next((family for family in pool if isinstance(family, Ordinal)), None)
        families = (fit.likelihood.family for fit in fits)
        return [
            (blank if blank and isinstance(m, Ordinal) else m, fit.optimum)
            for m, fit in zip(families, fits)
        ]

    def _by_column(self, candidate: Candidate) -> list[Margin | None]:
        margins: list[Margin | None] = [None] * len(self.data.columns)
        for j, options, index in zip(self.data.active, self.margins, candidate.margins):
            margins[j] = options[index]
        return margins

    def _optimum(self, key: tuple[int, int]) -> Optimum | str:
        """A margin's estimate, or why it has none."""
        if key not in self._optima:
            family, j = self.margins[key[0]][key[1]], self.data.active[key[0]]
            try:
                self._fits[key] = fit_margin(self.data, j, family, self.settings)
                self._optima[key] = self._fits[key].optimum
            except ValueError as error:
                self._optima[key] = str(error)
        return self._optima[key]


Measure = Callable[[Workspace, JointFit], Any]
"""What to keep of a fit. It must pickle, and give something small."""


def evaluate(
    workspace: Workspace,
    candidates: Sequence[Candidate],
    measure: Measure,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    starts: dict[int, Array] | None = None,
) -> list[Outcome]:
    """Fit and measure each candidate. `starts` has starting values by the copula's index."""
    workspace.fit_margins(n_jobs)
    shared = workspace, measure, starts or {}
    count = _count_batches(len(candidates), n_jobs, verbose)
    return run_in_batches(_outcome, shared, candidates, n_jobs, count, "Candidates", verbose)


def _outcome(shared: tuple[Workspace, Measure, dict[int, Array]], candidate: Candidate) -> Outcome:
    workspace, measure, starts = shared
    try:
        fit = workspace.fit(candidate, starts.get(candidate.copula))
    except (ValueError, np.linalg.LinAlgError) as error:
        return Outcome(f"failed: {error}")
    return Outcome(fit.status, measure(workspace, fit))


def _count_batches(n_items: int, n_jobs: int | None, verbose: bool | None) -> int:
    """A few batches for each worker; without workers, as many as a progress bar needs."""
    workers, verbose = effective_n_jobs(n_jobs), may_show(verbose)
    if workers == 1:
        return 100 if verbose else 1
    # Each batch derives the margins' terms anew, and many items even out by themselves.
    return workers if n_items >= 50 * workers and not verbose else 3 * workers


def _plain(family: Family, read: Callable[[str], Family]) -> Any:
    """The family's string, if that stands for it."""
    with contextlib.suppress(ValueError):
        if read(family._label) == family:
            return family._label
    return family


def _index_of(families: list[Any], family: Family) -> int:
    if family not in families:
        families.append(family)
    return families.index(family)
