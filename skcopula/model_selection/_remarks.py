"""What a user is told about a search: its failures, its shortcuts and its winner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from .._fitting._margin_pool import margin_pool
from .._fitting._record import record_of
from ..estimators._two_stage import TwoStageCopula
from ._candidates import Outcome
from ._explore import Exploration, grid_size

_STATUS_WORDS = {
    "boundary": "ended on a boundary",
    "singular": "had a singular information matrix",
    "not converged": "did not converge",
    "regularised": "had to be regularised",
    "unstable": "had an unstable p*",
}


def check_any_fitted(outcomes: Sequence[Outcome]) -> None:
    """If every candidate failed, raise an error with the reasons."""
    if all(outcome.result is None for outcome in outcomes):
        reasons = Counter(outcome.status.removeprefix("failed: ") for outcome in outcomes)
        lines = "".join(f"\n- {count} of them: {text}" for text, count in reasons.most_common(10))
        raise ValueError(f"All {len(outcomes)} candidates failed.{lines}")


def status_remark(outcomes: Sequence[Outcome]) -> list[str]:
    """One sentence on the candidates that are not "ok", if there are any."""
    counts = Counter(outcome.status.partition(":")[0] for outcome in outcomes)
    parts = [
        f"{count} {_STATUS_WORDS.get(kind, kind)}" for kind, count in counts.items() if kind != "ok"
    ]
    if not parts:
        return []
    failures = [outcome.status for outcome in outcomes if outcome.result is None]
    tried = f"{len(outcomes)} candidate{'s' * (len(outcomes) > 1)}"
    example = f" The first that {failures[0]}" if failures else ""
    return [f"Of {tried}, {', '.join(parts)}: see results_['status'].{example}"]


def best_remark(best: TwoStageCopula) -> list[str]:
    """The first things that are wrong with the winner's own fit, if any."""
    notes = record_of(best).notes[:2]
    return [f"The best candidate: {' '.join(note.message for note in notes)}"] if notes else []


def brief_margins(labels: Sequence[str]) -> str:
    """Margins' labels for a table: in order if they are few, otherwise counted."""
    if len(labels) <= 5:
        return ", ".join(labels)
    return ", ".join(f"{count} {label}" for label, count in Counter(labels).most_common())


def shortcut_remark(tried: Exploration) -> list[str]:
    """A sentence if `max_candidates` cut the search short. The shortlists of "auto" get none."""
    ending = "" if tried.is_finished else " It stopped at the limit, so a better one may be near."
    if tried.workspace.pooled:
        return [f"The search needs more fits than max_candidates.{ending}"] * bool(ending)
    if tried.is_exhaustive:
        return []
    size = grid_size(tried.workspace)
    count = f"{size:,}" if size < 10**12 else "over a million million"
    return [
        f"The grid has {count} candidates, more than max_candidates, so the search was not "
        f"exhaustive: it shortlisted margins and improved one choice at a time.{ending}"
    ]


def needs_status_warning(tried: Exploration) -> bool:
    """Whether the user listed the whole grid, or a family that no sound candidate has.

    Among the families of "auto" some always end on a boundary, which needs no action.
    """
    workspace = tried.workspace
    if not workspace.pooled and not workspace.default_copulas:
        return True
    ok = [one for one, outcome in tried.outcomes.items() if outcome.status == "ok"]
    troubled = [one for one, outcome in tried.outcomes.items() if outcome.status != "ok"]
    copulas = {one.copula for one in troubled} - {one.copula for one in ok}
    return bool(copulas.difference(workspace.default_copulas)) or any(
        {one.margins[c] for one in troubled}.intersection(workspace.listed_margins(c))
        - {one.margins[c] for one in ok}
        for c in range(len(workspace.margins))
    )


def dropped_margins(tried: Exploration) -> pd.DataFrame:
    """For each column of a search that was not exhaustive, the margins kept and those dropped."""
    workspace, rows = tried.workspace, []
    data, ranking = workspace.data, tried.ranking()
    for column, (j, margins) in enumerate(zip(data.active, workspace.margins)):
        kept = dict.fromkeys(margins[one.margins[column]]._label for one in ranking)
        pool = margin_pool(data, j) if column in workspace.pooled else []
        labels = dict.fromkeys(margin._label for margin in (*pool, *margins))
        dropped = [label for label in labels if label not in kept]
        rows.append((data.columns.labels[j], ", ".join(kept), ", ".join(dropped)))
    return pd.DataFrame(rows, columns=["column", "kept", "dropped"])
