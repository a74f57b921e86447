"""A mixture of Gaussian copulas under common margins."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._arguments import check_choice, check_count
from ..._fitting._summary import Summary, lay_out
from ..._notes import Note, emit
from ..._robust._mixture_em import MixtureFit, MixtureLoss, fit_mixtures
from ..._robust._weighted_margins import ColumnFit, RowWeights, tie_variances
from ...numerics._arrays import Array, Seed, as_generator
from .._criteria import CriteriaMixin
from ._score_model import ScoreModel, Training, read_n_components, read_solver, scatter_to_rows


class GaussianCopulaMixture(CriteriaMixin, ScoreModel):
    """Several Gaussian copulas, mixed under one set of margins and fitted by EM.

    The components differ in their dependence alone; for groups that differ in location, use
    `CopulaMixture`. Rows that are all NaN are ignored; other rows must be complete.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        "auto" adds components, up to ten, for as long as BIC falls.
    background : bool, default=False
        Whether to add a component in which the columns are independent, to absorb stray rows.
    margins : str, Margin, SciPy distribution, list or dict, default="empirical"
        One family for all columns, a list, or a dict by column. Each is fitted to all rows first.
    n_init : int, default=10
        The starts for each number of components: from the fit with one fewer, from the sign
        patterns of far-out rows, and then at random.
    max_iter : int, default=500
        The most accelerated iterations from the best start.
    tol : float, default=1e-6
        The search ends when its next step changes the mixture by less than this, relatively.
    n_jobs : int, optional
        The joblib workers that share the starts. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Draws the random starts, and the rows of `sample`.
    verbose : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal or in a
        notebook.

    Attributes
    ----------
    n_components_ : int
        The number of components, not counting the background.
    correlations_ : ndarray of shape (n_components_, d, d)
        Their correlation matrices, the heaviest first.
    weights_ : ndarray of shape (n_components_ + background,)
        Their weights, and last the background's. They sum to 1.
    background_weight_ : float
    margins_ : list of Margin
    n_params_ : int
        The free correlations, weights and parameters of margins.
    converged_ : bool
    n_iter_ : int
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import GaussianCopulaMixture
    >>> rng = np.random.default_rng(0)
    >>> X = 0.9 * rng.normal(size=(400, 1)) + 0.44 * rng.normal(size=(400, 4))
    >>> X[:100, 0] *= -1
    >>> model = GaussianCopulaMixture(random_state=0).fit(X)
    >>> np.sign(model.correlations_[:, 0, 1]).tolist()
    [1.0, -1.0]
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        background: bool = False,
        margins: Any = "empirical",
        n_init: int = 10,
        max_iter: int = 500,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.background = background
        self.margins = margins
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> GaussianCopulaMixture:
        """Estimate the margins, then the components and their weights.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
        y : ignored

        Returns
        -------
        self
        """
        self.__dict__.pop("correlations_", None)
        wanted, rng = read_n_components(self.n_components), as_generator(self.random_state)
        check_choice("background", self.background, (True, False))
        check_count(self.n_init, "n_init", least=1)
        solver = read_solver(self)
        training = Training.of(self, X)
        columns, n = training.free_columns, training.data.n_rows
        with np.errstate(all="ignore"):
            margins = [column.fit(RowWeights(np.ones(n, dtype=bool))) for column in columns]
            Z = np.array([margin.z for margin in margins])
            tie_losses = np.array([column.tie_loss for column in columns])
            loss = MixtureLoss(Z, bool(self.background), tie_losses, tie_variances(columns))
            fits = fit_mixtures(loss, wanted, self.n_init, solver, rng)
            self._record(training, training.complete(margins), fits, _chosen(fits, wanted, Z))
        emit(self._notes)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correlations_")

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each entry of `weights_`. A row of NaN gets the weights."""
        values, present = self._read(X)
        with np.errstate(all="ignore"):
            probabilities = self._mixture.posterior(self._scoring.scores(values))[1]
        return scatter_to_rows(probabilities.T.copy(), present, self.weights_)

    def predict(self, X: Any) -> Array:
        """Each row's most probable component, or -1 for the background."""
        labels = self.predict_proba(X).argmax(axis=1)
        return np.where(labels == self.n_components_, -1, labels)

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X).predict(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-density of the rows that have values.

        An empirical margin adds 0, so scores compare only under the same empirical columns.
        """
        loglik, n = self._loglik(X)
        return loglik / n

    def summary(self) -> Summary:
        """A report of the components and of the counts that were tried: text, or HTML."""
        check_is_fitted(self)
        labels = self._columns.labels
        a, b = np.triu_indices(len(labels), 1)
        pairs = {"pair": [f"{labels[j]}, {labels[k]}" for j, k in zip(a, b)]}
        pairs |= {f"component {k}": P[a, b] for k, P in enumerate(self.correlations_)}
        names = [*map(str, range(self.n_components_)), "background"][: len(self.weights_)]
        facts = {
            "Rows": self._n_rows,
            "Margins": list(dict.fromkeys(margin._title for margin in self.margins_)),
            "Components": self.n_components_,
            "Converged": self.converged_,
        }
        tables = {
            "Weights": pd.DataFrame({"component": names, "weight": self.weights_}),
            "Correlations": pd.DataFrame(pairs),
            "Counts tried": self._tried.copy(),
        }
        remark = "Heavy joint tails also call for more components, which need not be groups."
        warnings = [note.message for note in self._notes]
        remarks = [remark] if self.n_components_ > 1 else []
        return lay_out(type(self).__name__, facts, tables, warnings, remarks)

    def _loglik(self, X: Any) -> tuple[float, int]:
        n = self._read_some(X).shape[1]
        return float(self.score_samples(X).sum()), n

    def _record(
        self,
        training: Training,
        margins: dict[int, ColumnFit],
        fits: dict[int, MixtureFit],
        count: int,
    ) -> None:
        fit = fits[count]
        self._record_margins(training, margins)
        # The variance that ties add steadies the search, and is no part of the fitted density.
        self._mixture = fit.mixture._replace(tie_variances=None)
        self._n_rows = training.data.n_rows
        self.n_components_, self.weights_ = count, fit.mixture.weights.copy()
        self.background_weight_ = float(self.weights_[count:].sum())
        self.n_params_ = fit.mixture.n_params
        self.n_params_ += sum(len(m.optimum.x) for m in margins.values() if m.optimum is not None)
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        tried = [(k, other.loglik, other.bic) for k, other in fits.items()]
        self._tried = pd.DataFrame(tried, columns=["components", "copula loglik", "copula BIC"])
        self._notes = [*training.notes, *training.margin_notes(margins)]
        if fit.regularised:
            self._notes.append(training.no_maximum())
        if not fit.converged:
            message = (
                f"EM did not converge with {count} component(s), which may be more than the data "
                f"determine. Lower n_components, drop any background, or raise "
                f"max_iter (now {self.max_iter})."
            )
            self._notes.append(Note(ConvergenceWarning, message))
        self.correlations_ = training.expand(fit.mixture.correlations, margins)


def _chosen(fits: dict[int, MixtureFit], wanted: int | None, Z: Array) -> int:
    if wanted is None:
        return min(fits, key=lambda count: fits[count].bic)
    if wanted not in fits:
        raise ValueError(
            f"n_components={wanted} is too many for {Z.shape[1]} rows and {len(Z)} column(s): in "
            "every run a component collapsed onto a few rows, or none can differ from another. "
            f"Use n_components={max(fits)} or 'auto'."
        )
    return wanted
