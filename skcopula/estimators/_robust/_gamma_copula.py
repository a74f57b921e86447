"""A Gaussian copula that outliers do not spoil, and whose minima show mixed structure."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._data._columns import label_index
from ..._fitting._intervals import normal_quantile
from ..._fitting._summary import Summary, lay_out
from ..._notes import Note, emit
from ..._robust._errors import MOST_SANDWICH_COLUMNS, Errors
from ..._robust._gamma_problem import GammaFit, GammaProblem, Ranking
from ..._robust._loss import GammaLoss, distances, efficiency, gamma_for
from ..._robust._minima import Membership, membership
from ..._robust._mixture_em import Mixture
from ..._robust._weighted_margins import location_and_scale
from ...exceptions import DataWarning, DegenerateFitWarning
from ...numerics._arrays import Array, Seed, as_generator
from ._gamma_arguments import (
    fit_at,
    read_contamination,
    read_correlations,
    read_gamma,
    read_problem,
)
from ._score_model import ScoreModel, ScoreRecord, Scoring, Training, scatter_to_rows

_MOST_FLAGGED = 0.25
_MANY_FLAGGED = (
    "More than a quarter of the rows are flagged. Unless so many are outliers, one Gaussian copula "
    "does not describe the table. The likely causes are groups of rows (try CopulaMixture), heavy "
    "joint tails (try TwoStageCopula('student')), nearly redundant columns (drop some), or a "
    "parametric margin that does not fit. To flag a given share, set contamination."
)


class GammaGaussianCopula(ScoreModel):
    """The gamma estimator of a Gaussian copula (Notsu, Kawasaki and Eguchi, 2013).

    A row with squared distance q has the weight exp(-gamma q / 2), so rows that do not fit lose
    their say. Data with several dependence structures can give the loss several local minima,
    and all that the starts lead to are kept. One minimum does not prove one structure: see
    `gamma_path` and `GaussianCopulaMixture`.

    Rows that are all NaN are ignored; other rows must be complete, and not censored. Tied values
    and ordered categories enter by their average ranks.

    Parameters
    ----------
    gamma : float >= 0, "auto" or "cv", default="auto"
        0 is maximum likelihood. "auto" keeps 80% of its efficiency on clean data; "cv" takes the
        best held-out `score` over five folds.
    margins : str, Margin, SciPy distribution, list or dict, default="empirical"
        One family for all columns, a list, or a dict by column. Parametric margins are fitted
        robustly, and see what ranks cannot: outliers that are extreme in every column at once.
    algorithm : {"exact", "approximate"}, default="exact"
        Search over correlation matrices, or over covariance matrices that are scaled afterwards.
    init : "auto", str, array-like of shape (d, d), or a list of these, default="auto"
        The starts: your own correlation matrices, "robust" (a high-breakdown fit), "data" (sign
        patterns of far-out rows) and "ar" (AR matrices of both signs). "auto" is the three.
        A data frame is read by its labels.
    rerank : bool, default=True
        Whether to rank within the rows that are explained. False ranks all rows once, as the
        paper does, which lets gross outliers distort the ranks of the others.
    max_iter : int, default=200
        The most iterations of a run, and the most rounds of refitting the margins.
    tol : float, default=1e-8
        A run ends when its next step changes the matrix by less than this, relatively.
    n_jobs : int, optional
        The joblib workers that share the starts. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Draws the folds of ``gamma="cv"``. Nothing else in `fit` is random. It also seeds `sample`.
    contamination : "auto" or float in (0, 0.5], default="auto"
        Which rows are flagged: those beyond the 0.9999 quantile of chi-squared, or this share of
        the training rows. It does not change the correlations.
    verbose : bool, optional
        Whether to show a progress bar. By default long work shows one on a terminal or in a
        notebook.

    Attributes
    ----------
    local_minima_ : ndarray of shape (k, d, d)
        The distinct local minima, the one that explains most rows first.
    losses_, shares_ : ndarray of shape (k,)
        Their losses, and the shares of the rows that `predict` gives them. A minimum that only a
        cluster of outliers holds up has the share 0.
    correlation_, std_errors_ : ndarray of shape (d, d)
        The first minimum, and its sandwich errors, which allow for the ranks or the fitted
        margins. Above 40 columns the errors are those that hold if the model is right.
    location_, covariance_ : ndarray of shapes (d,) and (d, d)
        The medians of the explained rows, and `correlation_` times their robust scales.
    support_ : ndarray of shape (n,), bool
        The rows that some minimum explains: their squared distance is within `cutoff_`.
    cutoff_ : float
        The squared distance that `contamination` sets.
    row_weights_ : ndarray of shape (n,)
        The rows' weights in `correlation_`, which sum to 1.
    gamma_ : float
    margins_ : list of Margin
    converged_ : bool
    n_iter_ : int
    n_features_in_, feature_names_in_

    Examples
    --------
    >>> import numpy as np
    >>> from skcopula import GammaGaussianCopula
    >>> rng = np.random.default_rng(0)
    >>> X = np.exp(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], size=500))
    >>> X[:50] = [40.0, 0.02] * rng.uniform(1, 2, size=(50, 2))
    >>> model = GammaGaussianCopula().fit(X)
    >>> print(model.correlation_[0, 1].round(1), (~model.support_).sum())
    0.8 50
    """

    def __init__(
        self,
        gamma: float | str = "auto",
        *,
        margins: Any = "empirical",
        algorithm: str = "exact",
        init: Any = "auto",
        rerank: bool = True,
        max_iter: int = 200,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
        contamination: float | str = "auto",
        verbose: bool | None = None,
    ) -> None:
        self.gamma = gamma
        self.margins = margins
        self.algorithm = algorithm
        self.init = init
        self.rerank = rerank
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.contamination = contamination
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> GammaGaussianCopula:
        """Find the local minima, and the rows that each explains.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
        y : ignored

        Returns
        -------
        self

        Raises
        ------
        ValueError
            If `gamma` is a number too large for these data. The message names a usable one.
        """
        self.__dict__.pop("correlation_", None)
        gamma, rng = read_gamma(self.gamma, ("auto", "cv")), as_generator(self.random_state)
        contamination = read_contamination(self.contamination)
        training, problem = read_problem(self, X)
        with np.errstate(all="ignore"):
            fit, notes = fit_at(training, problem, gamma, rng)
            self._record(training, problem, fit, Ranking.of(fit, contamination), notes)
        emit(self._notes)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "correlation_")

    def predict(self, X: Any) -> Array:
        """Each row's position in `local_minima_`, or -1 for a row that none explains.

        Inliers are thus 0 and up, where scikit-learn's outlier detectors give +1.
        """
        rows, present = self._membership(X)
        return scatter_to_rows(np.append(self._structures, -1)[rows.labels], present, -1)

    def decision_function(self, X: Any) -> Array:
        """`cutoff_` minus each row's least squared distance from a minimum: negative if flagged.

        A row that is all NaN gives NaN.
        """
        rows, present = self._membership(X)
        return scatter_to_rows(self.cutoff_ - rows.distances, present, np.nan)

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X).predict(X)

    def mahalanobis(self, X: Any) -> Array:
        """The squared distance of each row's normal scores under `correlation_`.

        Beyond the training range an empirical margin's scores go on along its tail's slope.
        """
        values, present = self._read(X)
        return scatter_to_rows(
            distances(self._first, self._scoring.scores(values)), present, np.nan
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the loss of `correlation_` on X, at the index of ``gamma="auto"``.

        The margins are those of "auto" too, so scores compare across `gamma`, and fitting the
        outliers earns nothing. They do not compare across `margins` or `rerank`.
        """
        Z = self._reference.scores(self._read_some(X))
        return -GammaLoss(Z, gamma_for(len(Z)), tie_variances=self._ties).value(self._first)

    def loss(self, X: Any, correlation: Any = None, gamma: float | None = None) -> Any:
        """The gamma loss of correlation matrices on X, under the fitted margins.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_columns)
        correlation : array-like of shape (d, d) or (k, d, d), default=`correlation_`
            A data frame is read by its labels.
        gamma : float, default=`gamma_`

        Returns
        -------
        float, or ndarray of shape (k,)
        """
        values = self._read_some(X)
        index = self.gamma_ if gamma is None else float(read_gamma(gamma))
        loss = GammaLoss(self._scoring.scores(values), index, tie_variances=self._loss_ties)
        if correlation is None:
            return loss.value(self._first)
        matrices = read_correlations(
            correlation, "correlation", self._columns, self._scoring.positions
        )
        losses = np.array([loss.value(P) for P in matrices])
        return float(losses[0]) if np.ndim(correlation) == 2 else losses

    def influence(self, X: Any) -> Array:
        """The influence function of `correlation_` at each row, with the margins held fixed.

        One more such row among n moves the matrix by about its influence over n. It is bounded,
        and returns to 0 far out, if `gamma_` > 0.

        Returns
        -------
        ndarray of shape (n_rows, d, d)
        """
        values, present = self._read(X)
        with np.errstate(all="ignore"):
            inner = self._influence(self._scoring.scores(values))
        return scatter_to_rows(self._of_all_columns(inner), present, np.nan)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the entries of `correlation_`, symmetric on Fisher's scale, atanh(r).

        Parameters
        ----------
        level : float, default=0.95
            The coverage.

        Returns
        -------
        DataFrame with the columns "lower" and "upper", and a row for each pair of columns.
        """
        check_is_fitted(self)
        a, b = np.triu_indices(self.n_features_in_, 1)
        r, labels = self.correlation_[a, b], label_index(self._columns.labels)
        half = normal_quantile(level) * self.std_errors_[a, b] / (1 - r**2)
        ends = {"lower": np.tanh(np.arctanh(r) - half), "upper": np.tanh(np.arctanh(r) + half)}
        return pd.DataFrame(ends, pd.MultiIndex([labels, labels], [a, b], names=["a", "b"]))

    def summary(self) -> Summary:
        """A report of the minima, the correlations and the flagged rows: text, or HTML."""
        check_is_fitted(self)
        labels, d = self._columns.labels, len(self._first)
        a, b = np.triu_indices(len(labels), 1)
        pairs = pd.DataFrame({"pair": [f"{labels[j]}, {labels[k]}" for j, k in zip(a, b)]})
        pairs["correlation"], pairs["std error"] = self.correlation_[a, b], self.std_errors_[a, b]
        pairs[["2.5%", "97.5%"]] = self.conf_int().to_numpy()
        for k, P in enumerate(self.local_minima_[1:], 1):
            pairs[f"minimum {k}"] = P[a, b]
        minima = {"minimum": range(len(self.losses_)), "share": self.shares_, "loss": self.losses_}
        facts = {
            "Rows": self._n_rows,
            "Margins": list(dict.fromkeys(margin._title for margin in self.margins_)),
            "Gamma": self.gamma_,
            "Efficiency": efficiency(self.gamma_, d),
            "Local minima": len(self.losses_),
            "Flagged rows": len(self._flagged),
            "Cutoff": self.cutoff_,
            "Converged": self.converged_,
        }
        tables = {"Local minima": pd.DataFrame(minima), "Correlations": pairs}
        if len(self._flagged):
            tables["Flagged rows"] = self._flagged.copy()
        warnings = [note.message for note in self._notes]
        return lay_out(type(self).__name__, facts, tables, warnings, self._remarks())

    def _fit_record(self) -> ScoreRecord:
        return super()._fit_record()._replace(first=self._first, tie_variances=self._loss_ties)

    def _membership(self, X: Any) -> tuple[Membership, Array]:
        values, present = self._read(X)
        Z = self._scoring.scores(values)
        return membership(self._mixture.correlations, Z, self.cutoff_), present

    def _remarks(self) -> list[str]:
        remarks = []
        if len(self._structures) == 1:
            remarks.append(
                "One minimum does not mean one structure: minima part only when the structures "
                "are far apart and gamma is large. See gamma_path and GaussianCopulaMixture."
            )
        if len(self._structures) < len(self.losses_):
            remarks.append("A minimum with the share 0 is held up by the flagged rows.")
        if any(scale is not None for scale in self._scales):
            remarks.append(
                "Ranks hide outliers that are extreme in every column at once. A parametric "
                "margin, such as margins='normal', can see them."
            )
        if len(self._first) > MOST_SANDWICH_COLUMNS:
            remarks.append("With this many columns the errors assume that the model is right.")
        return remarks

    def _record(
        self,
        training: Training,
        problem: GammaProblem,
        fit: GammaFit,
        ranking: Ranking,
        notes: list[Note],
    ) -> None:
        fits = training.complete(fit.margins)
        self._record_margins(training, fits)
        matrices, first = ranking.correlations, ranking.correlations[0]
        self._first, self._structures = first, np.flatnonzero(ranking.is_structure)
        weights = ranking.shares[self._structures] + 1e-300
        self._mixture = Mixture(matrices[self._structures], weights / weights.sum())
        self._loss_ties, self._ties = fit.loss.tie_variances, problem.reference.loss.tie_variances
        self._reference = self._scoring
        if problem.reference.margins is not fit.margins:
            self._reference = Scoring.of(training.free, problem.columns, problem.reference.margins)

        errors = Errors(fit, problem.columns, ranking.first)
        self._influence, inner = errors.influence(), errors.std_errors()
        self.std_errors_ = self._of_all_columns(inner)
        if np.isnan(inner).any() and not fit.regularised:
            message = "The loss is flat at its minimum, so there are no standard errors."
            notes.append(Note(DegenerateFitWarning, f"{message} Lower gamma, or add rows."))
        if not fit.converged:
            message = "The search did not converge, so its minima are not to be trusted."
            notes.append(
                Note(ConvergenceWarning, f"{message} Raise max_iter (now {self.max_iter}).")
            )
        if self.contamination == "auto" and np.mean(ranking.labels < 0) > _MOST_FLAGGED:
            notes.append(Note(DataWarning, _MANY_FLAGGED))
        self._notes = [*training.notes, *notes, *training.margin_notes(fits)]

        self.gamma_, self.cutoff_ = fit.loss.gamma, ranking.cutoff
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        self.losses_, self.shares_ = ranking.losses, ranking.shares
        self._record_rows(training, ranking, errors.q)
        self.local_minima_ = training.expand(matrices, fits)
        values = training.data.values
        rows = ranking.labels >= 0 if (ranking.labels >= 0).sum() > 1 else slice(None)
        self.location_, scales = np.array([location_and_scale(x[rows]) for x in values]).T.copy()
        self.covariance_ = self.local_minima_[0] * np.outer(scales, scales)
        self.correlation_ = self.local_minima_[0].copy()

    def _record_rows(self, training: Training, ranking: Ranking, q: Array) -> None:
        present, index = training.present, training.data.table.index
        weights = np.exp(-self.gamma_ / 2 * (q - q.min()))
        self.row_weights_ = scatter_to_rows(weights / weights.sum(), present, 0.0)
        self.support_ = scatter_to_rows(ranking.labels >= 0, present, False)
        flagged = np.flatnonzero(ranking.labels < 0)
        flagged = flagged[np.argsort(-q[flagged], kind="stable")]
        rows = np.flatnonzero(present)[flagged]
        names = rows if index is None else index[rows].to_flat_index()
        self._flagged = pd.DataFrame({"row": names, "squared distance": q[flagged]})
        self._n_rows = len(q)

    def _of_all_columns(self, inner: Array) -> Array:
        """Entries for pairs of free columns, with NaN for the pairs that were not estimated."""
        d, free = self.n_features_in_, np.array(self._scoring.positions)
        if len(free) == d:
            return inner
        result = np.full((*inner.shape[:-2], d, d), np.nan)
        result[..., free[:, None], free] = inner
        result[..., range(d), range(d)] = 0.0
        return result
