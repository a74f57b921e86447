"""Information criteria as scikit-learn scorers."""

from __future__ import annotations

from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from .._fitting._record import FitRecord, look_inside, record_of
from .._notes import warn
from ..exceptions import SelectionWarning

LAST_PLACE = -1e100
"""The score of a fit that cannot be ranked. It is finite, since searches average their scores."""


class Scorer:
    """A scorer of a fitted skcopula model: `scorer(estimator, X, y=None, sample_weight=None)`.

    The weights that count are those that the model was fitted with.
    """

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        raise NotImplementedError

    def get_metadata_routing(self) -> MetadataRequest:
        """Accept `sample_weight` when scikit-learn's metadata routing is on."""
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        """What a dict of scorers asks of each, when metadata routing is off."""
        return True

    def _read(self, estimator: Any, X: Any) -> tuple[FitRecord, Any]:
        """The record of the model inside any pipelines and searches, and X as it reaches it."""
        model, X, _ = look_inside(estimator, X)
        return record_of(model, repr(self)), X


class _CriterionScorer(Scorer):
    """Twice the training log-likelihood, minus twice p* or the parameter count."""

    def __init__(self, name: str, *, counts_parameters: bool = False, for_ranks: bool = False):
        self.__name__ = name
        self._counts_parameters = counts_parameters
        self._for_ranks = for_ranks

    def __repr__(self) -> str:
        return self.__name__

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        record, X = self._read(estimator, X)
        # An error here would not stop GridSearchCV: it would make the first candidate win.
        if not record.is_training(X):
            warn(
                f"{self!r} gives the criterion of the fitted model, and ignores the other rows "
                "that it was given. Its intended use is cv=InSample(). For held-out likelihood, "
                "leave scoring unset.",
                SelectionWarning,
            )
        self._check_margins(record)
        if record.status == "regularised":
            return LAST_PLACE
        penalty = record.n_params if self._counts_parameters else record.penalty
        return 2 * (record.loglik - penalty)

    def _check_margins(self, record: FitRecord) -> None:
        has_density = [record.distribution.margins[j]._has_density for j in record.data.active]
        if self._for_ranks and any(has_density):
            warn(
                "xvcic_scorer is for models whose margins are all empirical. This one has a "
                "parametric margin, whose density is in its score: use cic_scorer.",
                SelectionWarning,
            )
        elif not self._for_ranks and not all(has_density):
            warn(
                f"{self!r} met an empirical margin, which has no density: scores are comparable "
                "only if the same columns are empirical in every candidate. If all are, use "
                "xvcic_scorer.",
                SelectionWarning,
            )


cic_scorer = _CriterionScorer("cic_scorer")
"""Scores a fitted model by `cic_` (Ko and Hjort, 2019). Use it with ``cv=InSample()``."""

aic2ml_scorer = _CriterionScorer("aic2ml_scorer", counts_parameters=True)
"""Scores a fitted model by `aic2ml_`. Use it with ``cv=InSample()``."""

xvcic_scorer = _CriterionScorer("xvcic_scorer", for_ranks=True)
"""Scores a model with empirical margins by its approximation to leave-one-out, times two."""
