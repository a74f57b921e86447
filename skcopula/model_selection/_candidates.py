"""Many candidate models on one data set, with each margin fitted once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from .._data._dataset import Dataset
from .._data._validation import record_columns
from .._families._family import Family
from .._fitting._specs import resolve_margins
from .._fitting._stages import (
    active_copula,
    bind_margin,
    choose_margin,
    fit_copula,
    fit_margin,
    read_settings,
)
from .._parallel import run_in_batches
from ..copulas import Copula
from ..copulas._registry import REGISTRY as COPULAS
from ..copulas._registry import as_copula
from ..estimators._time_series import check_dates, check_series_overlap
from ..estimators._two_stage import TwoStageCopula
from ..inference._joint_fit import JointFit, Settings
from ..inference._margin_fit import MarginFit
from ..margins import Margin
from ..margins._registry import REGISTRY as MARGINS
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
    """

    def __init__(self, data: Dataset, settings: Settings | None = None) -> None:
        self.data = data
        self.settings = settings or Settings()
        self.copulas: list[Copula] = []
        self.margins: list[list[Margin]] = [[] for _ in data.active]
        self._optima: dict[tuple[int, int], Optimum | str] = {}
        self._fits: dict[tuple[int, int], MarginFit] = {}
        self._checked: dict[int, Copula] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_fits": {}, "_checked": {}}

    def add_copula(self, copula: Copula) -> int:
        """The index of a copula, which is added if it is new."""
        return _index_of(self.copulas, copula)

    def add_margin(self, column: int, margin: Margin) -> int:
        """The index of a margin among those of the `column`-th active column."""
        if margin._is_dynamic and not any(m._is_dynamic for known in self.margins for m in known):
            check_dates(self.data)
        return _index_of(self.margins[column], margin)

    def add_estimator(self, estimator: TwoStageCopula) -> Candidate:
        """The candidate that an unfitted estimator describes."""
        settings = read_settings(
            estimator.method, estimator.shared_params, True, estimator.max_iter, estimator.tol
        )
        families = resolve_margins(estimator.margins, self.data.columns)
        indices = []
        for column, j in enumerate(self.data.active):
            family = families[j] or choose_margin(self.data, j, settings).likelihood.family
            indices.append(self.add_margin(column, family))
        return Candidate(self.add_copula(as_copula(estimator.copula)), tuple(indices), settings)

    def fit_margins(self, n_jobs: int | None = None) -> None:
        """Estimate every margin that has not been yet, so that no worker has to."""
        keys = [(c, k) for c, margins in enumerate(self.margins) for k in range(len(margins))]
        keys = [key for key in keys if key not in self._optima]
        count = _count_batches(len(keys), n_jobs, verbose=False)
        self._optima.update(
            zip(keys, run_in_batches(Workspace._optimum, self, keys, n_jobs, count))
        )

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
        if candidate.copula not in self._checked:
            self._checked[candidate.copula] = active_copula(
                self.data, self.copulas[candidate.copula]
            )
        margins = [self.margin(*key) for key in enumerate(candidate.margins)]
        copula = self._checked[candidate.copula]
        return fit_copula(self.data, margins, copula, candidate.settings, start)

    def labels(self, candidate: Candidate) -> tuple[str, tuple[str, ...]]:
        """The copula's label, and each column's margin's."""
        margins = tuple("constant" if m is None else m._label for m in self._by_column(candidate))
        return self.copulas[candidate.copula]._label, margins

    def params(self, candidate: Candidate) -> dict[str, Any]:
        """The `copula` and `margins` arguments of the candidate: strings where those suffice."""

        def plain(family: Family, registry: Any) -> Any:
            return family._label if registry.find(family._label) == family else family

        margins = ["auto" if m is None else plain(m, MARGINS) for m in self._by_column(candidate)]
        return {"copula": plain(self.copulas[candidate.copula], COPULAS), "margins": margins}

    def estimator(self, candidate: Candidate, start: Array | None = None) -> TwoStageCopula:
        """The candidate as a fitted estimator. Its warnings are kept in it, and not given."""
        settings = candidate.settings
        estimator = TwoStageCopula(
            **self.params(candidate),
            method=settings.method,
            shared_params=list(settings.shared) or None,
            max_iter=settings.max_iter,
            tol=settings.tol,
        )
        record_columns(estimator, self.data.columns)
        estimator._record(self.data, self.fit(candidate, start))
        return estimator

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
    verbose: bool = False,
    starts: dict[int, Array] | None = None,
) -> list[Outcome]:
    """Fit and measure each candidate. `starts` has starting values by the copula's index."""
    workspace.fit_margins(n_jobs)
    shared = workspace, measure, starts or {}
    count = _count_batches(len(candidates), n_jobs, verbose)
    title = f"Fitting {len(candidates)} candidates" if verbose else None
    return run_in_batches(_outcome, shared, candidates, n_jobs, count, title)


def _outcome(shared: tuple[Workspace, Measure, dict[int, Array]], candidate: Candidate) -> Outcome:
    workspace, measure, starts = shared
    try:
        fit = workspace.fit(candidate, starts.get(candidate.copula))
    except (ValueError, np.linalg.LinAlgError) as error:
        return Outcome(f"failed: {error}")
    return Outcome(fit.status, measure(workspace, fit))


def _count_batches(n_items: int, n_jobs: int | None, verbose: bool) -> int:
    """A few batches for each worker; without workers, as many as a progress bar needs."""
    workers = effective_n_jobs(n_jobs)
    if workers == 1:
        return 100 if verbose else 1
    # Each batch derives the margins' terms anew, and many items even out by themselves.
    return workers if n_items >= 50 * workers and not verbose else 3 * workers


def _index_of(families: list[Any], family: Family) -> int:
    if family not in families:
        families.append(family)
    return families.index(family)
