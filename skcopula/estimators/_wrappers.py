"""The way from a pipeline or a search to the model inside it."""

from __future__ import annotations

from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline


class Inside(NamedTuple):
    """A model, X as it reaches it, and the last pipeline steps on the way there, if any."""

    model: Any
    X: Any
    steps: Pipeline | None


def look_inside(estimator: Any, X: Any, kinds: type | tuple[type, ...]) -> Inside:
    """Follow last steps and winners to a model of these kinds, or else as far as they lead."""
    steps = None
    while not isinstance(estimator, kinds):
        if isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                steps = estimator[:-1]
                X = None if X is None else steps.transform(X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            break
    return Inside(estimator, X, steps)
