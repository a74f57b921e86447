"""Walking a grid of candidates: all of it, or one choice at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs

from .._fitting._gaussian_screen import Choice
from .._progress import may_show, progress
from ..inference._joint_fit import JointFit
from ..inference._joint_likelihood import observe
from ..numerics._arrays import Array, total
from ._candidates import Candidate, Outcome, Workspace, evaluate
from ._default_copulas import count_interval_columns
from ._margin_shortlist import HOPELESS, own_score, shortlist, usable_fits

CRITERIA = ("cic", "aic2ml", "bic2ml")
_RIVALS = 3  # So many of the default copulas are tried with other margins, however far behind.
_CLEAR_GAIN = 0.05  # Of the criterion, for each row.
_ROUND_WORK = 2e9  # Multiplications for the sandwiches of one round of changes: about a second.

Change = tuple[int, int, int]
"""Under a copula, a column takes another margin: the copula's index, the column, the margin's."""


class Scores(NamedTuple):
    """What a search keeps of a fit.

    `theta` holds the copula's working values, if it is sound. `is_stepwise` marks a slow fit.
    """

    loglik: float
    n_params: int
    penalty: float
    cic: float
    aic2ml: float
    bic2ml: float
    theta: Array | None = None
    is_stepwise: bool = False


def score(workspace: Workspace, fit: JointFit) -> Scores:
    loglik, p, penalty = fit.optimum.value, fit.model.size, fit.penalty
    bic2ml = 2 * loglik - p * math.log(workspace.data.size)
    is_stepwise = fit.model.copula.is_stepwise  # Some edge of a vine is often on its boundary.
    theta = fit.model.theta if fit.status in ("ok", "boundary")[: 1 + is_stepwise] else None
    criteria = 2 * (loglik - penalty), 2 * (loglik - p), bic2ml
    return Scores(loglik, p, penalty, *criteria, theta, is_stepwise)


def grid_size(workspace: Workspace) -> int:
    return len(workspace.copulas) * math.prod(map(len, workspace.margins))


def whole_grid(workspace: Workspace) -> list[Candidate]:
    """Every copula with every choice of margins."""
    choose_default_vine(workspace)
    choices = list(itertools.product(*(range(len(margins)) for margins in workspace.margins)))
    return [
        Candidate(copula, margins, workspace.settings)
        for copula in range(len(workspace.copulas))
        for margins in choices
    ]


class Exploration:
    """The candidates tried so far on a filled workspace, with their outcomes.

    Margins that the user listed are all combined, if the limit allows it. Otherwise, and under
    "auto", the margins are shortlisted and one choice at a time is improved.

    Attributes
    ----------
    is_exhaustive : whether the whole grid was tried.
    is_finished : whether no single change improves on the best.
    """

    def __init__(
        self,
        workspace: Workspace,
        criterion: str,
        limit: int,
        n_jobs: int | None,
        verbose: bool | None,
    ) -> None:
        self.workspace = workspace
        self.criterion = criterion
        self.outcomes: dict[Candidate, Outcome] = {}
        self.is_exhaustive = not workspace.pooled and grid_size(workspace) <= limit
        self.is_finished = True
        self._shortlist: list[list[int]] = []
        self._limit = max(limit, len(workspace.copulas))
        self._n_jobs = n_jobs
        self._starts: dict[int, Array] = {}
        self._has_boxes = False  # Whether rows are boxes in over two columns, which is slow.
        self._one_by_one = may_show(verbose) and effective_n_jobs(n_jobs) == 1
        workspace.fit_margins(n_jobs)
        if self.is_exhaustive:
            grid = whole_grid(workspace)
            self.outcomes.update(zip(grid, evaluate(workspace, grid, score, n_jobs, verbose)))
        else:
            for _ in progress(self._climb(), "Candidates", verbose):
                pass

    def ranking(self) -> list[Candidate]:
        """The candidates tried, best first."""
        return sorted(self.outcomes, key=self._rank)

    def vary_best(self, columns: list[int], count: int) -> None:
        """Try at most `count` changes of the best, each to one of a column's 3 best margins."""
        best, changes = self._best(), []
        for column in columns:
            fits = usable_fits(self.workspace, column)
            leaders = sorted(fits, key=lambda index: -fits[index].tic)[:3]
            changes += [_with_margin(best, column, index) for index in leaders]
        list(self._try([change for change in changes if change not in self.outcomes][:count]))

    def _rank(self, candidate: Candidate) -> tuple[int, float]:
        """The tier and minus the score: lower is better."""
        outcome = self.outcomes.get(candidate, Outcome("not tried"))
        value = -math.inf if outcome.result is None else getattr(outcome.result, self.criterion)
        return outcome.tier, -value

    def _best(self) -> Candidate:
        return min(self.outcomes, key=self._rank)

    def _try(self, candidates: Iterable[Candidate]) -> Iterator[Candidate]:
        """Fit those that are new, up to the limit. Each is yielded, for the progress bar."""
        new = [one for one in dict.fromkeys(candidates) if one not in self.outcomes]
        room = self._limit - len(self.outcomes)
        if len(new) > room:
            new, self.is_finished = new[:room], False
        for batch in [[one] for one in new] if self._one_by_one else [new] * bool(new):
            outcomes = evaluate(self.workspace, batch, score, self._n_jobs, False, self._starts)
            self.outcomes.update(zip(batch, outcomes))
            yield from batch

    def _climb(self) -> Iterator[Candidate]:
        """From the most promising margins, change the copula or one margin while that helps."""
        workspace = self.workspace
        self._shortlist, starts, own_best, gain = shortlist(workspace, self.criterion)
        self._has_boxes = len(own_best) > 2 and count_interval_columns(workspace) > 0
        if self._has_boxes and gain < _CLEAR_GAIN * workspace.data.size:
            starts = [own_best]  # Midpoints mislead the screen, so only a clear gain counts.
        yield from self._try_copulas(starts[0], own_best)
        rivals = self._rivals()
        leaders = rivals[: 1 if self._has_boxes else 2]
        yield from self._try(one._replace(margins=start) for one in leaders for start in starts)
        # With this and the vine's first fit, the search cannot lose to TwoStageCopula's choices.
        gaussians = [c for c, copula in enumerate(workspace.copulas) if copula._label == "gaussian"]
        yield from self._try(Candidate(c, own_best, workspace.settings) for c in gaussians)
        if workspace.pooled:  # Each margin that the user named gets a place in the ranking.
            listed = [(c, k) for c in range(len(own_best)) for k in workspace.listed_margins(c)]
            best = self._best()
            yield from self._try(_with_margin(best, *key) for key in listed)
        current, hopeless = None, set[Change]()
        while current != self._best():
            current = self._best()
            if not (self._has_boxes and workspace.pooled):  # Even a pass over boxes is slow.
                yield from self._change_margins(current, hopeless)
            best = self._best()
            yield from self._try(best._replace(copula=one.copula) for one in rivals)

    def _try_copulas(self, margins: Choice, own_best: Choice) -> Iterator[Candidate]:
        """Try every copula with these margins. A vine is first chosen on each column's own best."""
        workspace = self.workspace
        every = [Candidate(c, margins, workspace.settings) for c in range(len(workspace.copulas))]
        vines = [one for one in every if workspace.is_unchosen(one.copula)]
        yield from self._try(one for one in every if one not in vines)
        for vine in (one._replace(margins=own_best) for one in vines):
            if (fit := workspace.choose(vine, self._n_jobs)) is not None:
                self.outcomes[vine] = Outcome(fit.status, score(workspace, fit))
                yield vine
        for candidate in self.outcomes:
            self._keep_start(candidate)
        yield from self._try(vines)

    def _keep_start(self, candidate: Candidate) -> None:
        """Let later fits of this copula start from this one's values."""
        scores = self.outcomes[candidate].result
        if scores is not None and scores.theta is not None:
            self._starts[candidate.copula] = scores.theta

    def _rivals(self) -> list[Candidate]:
        """The copulas that other margins might make the best, as candidates, best first."""
        by_copula: dict[int, Candidate] = {}
        for candidate in self.ranking():
            by_copula.setdefault(candidate.copula, candidate)
        first = list(by_copula.values())
        tier, loss = self._rank(first[0])
        if self._affordable(first[0]) < len(self._shortlist):
            # A large model that degenerated is slow to do so again.
            first = [one for one in first if self._rank(one)[0] <= tier]
        near = [one for one in first if self._rank(one) < (tier, loss + HOPELESS)]
        if self._has_boxes:
            kept = first[:1] + [one for one in near if self.outcomes[one].status == "ok"][:2]
        else:
            kept = first[:_RIVALS] + near[: 2 * _RIVALS]
        defaults = self.workspace.default_copulas
        return [one for one in first if one in kept or one.copula not in defaults]

    def _change_margins(self, current: Candidate, hopeless: set[Change]) -> Iterator[Candidate]:
        """One round: each change of one margin, and then those that helped, together."""
        self._keep_start(current)
        tier, loss = self._rank(current)
        changes = {
            (current.copula, column, index): _with_margin(current, column, index)
            for column, indices in enumerate(self._shortlist)
            for index in indices
            if (current.copula, column, index) not in hopeless and index != current.margins[column]
        }
        room = self._affordable(current)
        if len(changes) > room:
            gains = self._gains(current, changes)
            order = sorted(gains, key=gains.__getitem__, reverse=True)
            yield from self._try([_combined(current, [key for key in order if gains[key] > 0])])
            order = [key for key in order if gains[key] > -HOPELESS / 4]
            changes = {key: changes[key] for key in order[: max(1, int(room))]}
        yield from self._try(changes.values())
        order = sorted(changes, key=lambda key: self._rank(changes[key]))
        hopeless.update(key for key in order if self._rank(changes[key]) > (tier, loss + HOPELESS))
        # Changes that help singly mostly help together, which saves a round for each.
        helpful = [key for key in order if self._rank(changes[key]) < (tier, loss)]
        yield from self._try([_combined(current, helpful)])

    def _affordable(self, candidate: Candidate) -> float:
        """How many models of this one's size a round may fit in full."""
        scores = self.outcomes[candidate].result
        if scores is None or not scores.n_params:
            return math.inf
        p = scores.n_params
        room = _ROUND_WORK / (p * p * (self.workspace.data.n_rows + p))
        return min(room, 1) if scores.is_stepwise else room

    def _gains(self, current: Candidate, changes: Iterable[Change]) -> dict[Change, float]:
        """What each change gains while the copula keeps its values: one pass over the rows."""
        workspace = self.workspace
        model = workspace.fit(current, self._starts.get(current.copula)).model
        fits = [workspace.margin(*key) for key in enumerate(current.margins)]

        def value(column: int, index: int) -> float:
            try:
                fit = workspace.margin(column, index)
            except ValueError:
                return -math.inf
            changed = [*fits[:column], fit, *fits[column + 1 :]]
            with np.errstate(all="ignore"):
                copula = model.copula.rebind(observe(changed, workspace.data.observed))
                joint = total(copula.log_density(model.theta), copula.weights)
            own, before = (own_score(workspace, f, self.criterion) for f in (fit, fits[column]))
            score = float(2 * joint + own - before)
            return score if fit.is_sound and math.isfinite(score) else -math.inf

        level = max(value(0, current.margins[0]), -1e300)
        return {key: value(*key[1:]) - level for key in changes}


def choose_default_vine(workspace: Workspace) -> None:
    """Before a whole grid is fitted, choose any default vine, on each column's best margin."""
    waiting = [c for c in workspace.default_copulas if workspace.is_unchosen(c)]
    for copula in waiting:
        margins = shortlist(workspace, "cic").own_best
        workspace.choose(Candidate(copula, margins, workspace.settings))


def _with_margin(candidate: Candidate, column: int, index: int) -> Candidate:
    margins = candidate.margins
    return candidate._replace(margins=(*margins[:column], index, *margins[column + 1 :]))


def _combined(candidate: Candidate, changes: list[Change]) -> Candidate:
    """The candidate after these changes. Of two in one column, the earlier holds."""
    for _, column, index in reversed(changes):
        candidate = _with_margin(candidate, column, index)
    return candidate
