"""The estimator for tables with clusters."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._arguments import check_count
from ..._data._columns import Columns
from ..._data._dataset import Dataset
from ..._data._table import Table
from ..._data._validation import read_table
from ..._fitting._remarks import remarks
from ..._fitting._row_arguments import read_dataset
from ..._fitting._specs import NestedKeysMixin, resolve_margins
from ..._fitting._summary import Summary, lay_out
from ..._notes import Note, emit
from ..._robust._mixture_em import posterior
from ...copulas import Copula
from ...copulas._registry import as_copula
from ...distribution._given_argument import Given
from ...distribution._sampling import draw_values
from ...margins import Margin
from ...numerics._arrays import Array, Seed, as_generator
from .._criteria import CriteriaMixin, weighted_loglik
from .._robust._score_model import read_n_components, read_solver
from ._component import ComponentFitter
from ._component_rows import distinct_rows, subsample
from ._em import Iterate, MixtureProblem, fit_counts, log_terms

_SEARCH_ROWS = 10_000


class CopulaMixture(NestedKeysMixin, CriteriaMixin, DensityMixin, BaseEstimator):
    """A mixture of whole distributions, for tables with clusters, fitted by EM.

    Each component has its own margins and copula, so a cluster may be skewed, heavy-tailed or
    partly discrete. NaN is a missing value, and censored columns are taken as in `TwoStageCopula`.
    For groups that differ in their dependence alone, see `GaussianCopulaMixture`.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        "auto" takes the best BIC, adding components, up to ten, until it stops improving.
    copula : str or Copula, default="gaussian"
        The family of every component. Each has its own values.
    margins : str, Margin, SciPy distribution, list or dict, default="auto"
        One family for all columns, a list, or a dict by column. Under "auto" a column's kind is
        decided on the whole table, and each component chooses a one-humped family by BIC.
    n_init : int, default=8
        The starts for each number of components. They are Gaussian mixtures of the values and of
        their normal scores, and EM continues from the best of each kind.
    n_jobs : int, optional
        The joblib workers that share the starts. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Draws the starts, and the rows of `sample`.
    max_iter : int, default=200
        The most iterations of EM from one start.
    tol : float, default=1e-4
        EM ends when the mean log-density changes by less than this.
    verbose : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal or in a
        notebook.

    Attributes
    ----------
    components_ : list of JointDistribution
        The heaviest first.
    weights_ : ndarray of shape (n_components_,)
    n_components_ : int
    n_params_ : int
        The components' free parameters, and the free weights.
    converged_ : bool
    n_iter_ : int
    n_features_in_, feature_names_in_

    Notes
    -----
    A run is discarded if a component collapses: onto fewer than 2 d + 2 rows, onto one value of
    a continuous column, or into a plane. On a table of over 10,000 distinct rows, the starts and
    the number of components come from a sample of that size, and EM then runs on all rows.

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import CopulaMixture
    >>> rng = np.random.default_rng(0)
    >>> X = np.exp(0.5 * rng.normal(size=(400, 2)))
    >>> X[:100] *= [10.0, 0.1]
    >>> model = CopulaMixture(random_state=0).fit(X)
    >>> model.weights_.round(2).tolist(), model.components_[0].margins[0].name
    ([0.75, 0.25], 'lognormal')
    """

    _columns: Columns

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        copula: str | Copula = "gaussian",
        margins: Any = "auto",
        n_init: int = 8,
        n_jobs: int | None = None,
        random_state: Seed = None,
        max_iter: int = 200,
        tol: float = 1e-4,
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.copula = copula
        self.margins = margins
        self.n_init = n_init
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "components_" in vars(self)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> CopulaMixture:
        """Estimate the components and their weights.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
            NaN is a missing value.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        self
        """
        self.__dict__.pop("components_", None)
        wanted, rng = read_n_components(self.n_components), as_generator(self.random_state)
        check_count(self.n_init, "n_init", least=1)
        solver, copula = read_solver(self), as_copula(self.copula)
        table = read_table(self, X, reset=True, sample_weight=sample_weight)
        data = read_dataset(table, sample_weight)
        families = resolve_margins(self.margins, data.columns)
        _check_families(data, copula, families)
        with np.errstate(all="ignore"):
            problem = MixtureProblem(
                distinct_rows(data), ComponentFitter(data, copula, families), solver
            )
            part = problem._replace(data=subsample(problem.data, _SEARCH_ROWS, rng))
            whole = problem.fitter.whole(part.data)
            fits = fit_counts(part, whole, wanted, self.n_init, rng)
            fit = _chosen(problem, fits, wanted, part.data is problem.data)
        self._was_sampled = part.data is not problem.data
        self._record(data, fit, fits)
        if len(fit.weights) == 1:
            self._notes += remarks(part.data, whole)
        emit(self._notes)
        return self

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each component.

        A row that is all NaN, or outside every component's support, gets `weights_`.
        """
        shares = self._posterior(read_table(self, X, reset=False))[1].T
        return np.where(np.isnan(shares), self.weights_, shares)

    def predict(self, X: Any) -> Array:
        """Each row's most probable component."""
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row's observed values."""
        return self._posterior(read_table(self, X, reset=False))[0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-density of the rows that have any value."""
        loglik, size = self._loglik(X, sample_weight)
        return loglik / size

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw rows in random order, in the kind of table that `fit` was given.

        Without a `random_state` the estimator's own is used, as in `GaussianMixture`.
        """
        check_is_fitted(self)
        check_count(n_samples, "n_samples")
        rng = as_generator(self.random_state if random_state is None else random_state)
        labels = rng.choice(self.n_components_, size=n_samples, p=self.weights_)
        values = np.empty((self.n_features_in_, n_samples))
        for k in np.unique(labels):
            component, rows = self.components_[k], labels == k
            values[:, rows] = draw_values(
                component, rows.sum(), rng, Given.read(component, None), False
            )
        return self._columns.frame(values)

    def summary(self) -> Summary:
        """A report of the components and of the counts that were tried: text, or HTML."""
        check_is_fitted(self)
        columns, margins, pairs = self._columns, [], {}
        for k, component in enumerate(self.components_):
            for label, kind, margin in zip(columns.labels, columns.types, component.margins):
                margins.append((k, label, repr(margin), kind.label(margin.ppf(0.5))))
            labels = [columns.labels[j] for j in component._active]
            a, b = np.triu_indices(len(labels), 1)
            pairs["pair"] = [f"{labels[j]}, {labels[k]}" for j, k in zip(a, b)]
            tau = np.broadcast_to(component._dependence.tau, (len(labels),) * 2)
            pairs[f"component {k}"] = tau[a, b].tolist()
        facts = {
            "Rows": self._n_rows,
            "Copula": self.components_[0].copula._title,
            "Components": self.n_components_,
            "Parameters": self.n_params_,
            "Converged": self.converged_,
        }
        tables = {
            "Weights": pd.DataFrame(
                {"component": range(len(self.weights_)), "weight": self.weights_}
            ),
            "Margins": pd.DataFrame(margins, columns=["component", "column", "margin", "median"]),
            "Kendall's tau": pd.DataFrame(pairs),
            "Counts tried" + " on a sample" * self._was_sampled: self._tried.copy(),
        }
        remark = "A curved relation also calls for more components, which need not be groups."
        warnings = [note.message for note in self._notes]
        return lay_out(
            type(self).__name__, facts, tables, warnings, [remark] * (len(self.weights_) > 1)
        )

    def _posterior(self, table: Table) -> tuple[Array, Array]:
        return posterior(log_terms(self.components_, self.weights_, table))

    def _loglik(self, X: Any, sample_weight: Any = None) -> tuple[float, float]:
        table = read_table(self, X, reset=False)
        return weighted_loglik(table, lambda rows: self._posterior(rows)[0], sample_weight)

    def _record(self, data: Dataset, fit: Iterate, fits: dict[int, Iterate]) -> None:
        order = np.argsort(-fit.weights, kind="stable")
        self.weights_, self.n_components_ = fit.weights[order], len(order)
        self.n_params_, self.n_iter_, self.converged_ = fit.n_params, fit.n_iter, fit.converged
        tried = [(k, other.loglik, other.n_params, other.bic) for k, other in fits.items()]
        self._tried = pd.DataFrame(tried, columns=["components", "loglik", "parameters", "BIC"])
        self._n_rows, self._notes = data.n_rows, list(data.notes)
        if not fit.converged:
            message = (
                "EM did not converge, so the fit is its best iterate. Raise max_iter (now "
                f"{self.max_iter}), or lower n_components."
            )
            self._notes.append(Note(ConvergenceWarning, message))
        self.components_ = [fit.components[k].distribution for k in order]


def _check_families(data: Dataset, copula: Copula, families: list[Margin | None]) -> None:
    if copula._is_dynamic:
        raise ValueError(
            f"The {copula._title} copula depends on the order of the rows, so they cannot be "
            "shared between components. Use a constant copula, such as 'gaussian'."
        )
    for j, family in enumerate(families):
        if family is not None and family._is_dynamic:
            raise ValueError(
                f"{data.columns.title(j)}: the {family._title} margin depends on the order of the "
                "rows, so they cannot be shared between components. Filter the series with "
                "TwoStageCopula(..., output_distribution='normal').fit_transform(X) first."
            )
        if family is not None and not family._has_density:
            raise ValueError(
                f"{data.columns.title(j)}: the {family._title} margin has no density, by which to "
                "tell the components apart. Use 'auto', or GaussianCopulaMixture, whose components "
                "share one set of margins."
            )


def _chosen(
    problem: MixtureProblem, fits: dict[int, Iterate], wanted: int | None, has_all_rows: bool
) -> Iterate:
    """The fit with the wanted count or the best BIC, continued on all rows if it had only some."""
    for count in sorted(fits, key=lambda count: fits[count].bic):
        if wanted not in (None, count):
            continue
        if has_all_rows:
            return fits[count]
        if count == 1:
            return Iterate.single(problem.data, problem.fitter.whole(problem.data))
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            start = Iterate.of(problem.data, fits[count].components, fits[count].weights)
            return problem.finish(start._replace(converged=False))
    raise ValueError(
        f"n_components={wanted} is too many for these data: from every start a component collapsed "
        f"onto fewer than {problem.fitter.fewest} rows, onto one value of a column, or into a "
        "plane. Lower n_components or use 'auto', raise n_init, or drop redundant columns."
    )
