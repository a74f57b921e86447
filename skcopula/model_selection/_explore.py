"""Walking a grid of candidates: all of it, or one choice at a time."""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._families._uniforms import Uniforms
from ..inference._joint_fit import JointFit
from ..inference._margin_fit import MarginFit
from ..numerics._arrays import Array, total
from ._candidates import Candidate, Outcome, Workspace, evaluate

CRITERIA = ("cic", "aic2ml", "bic2ml")
_SHORTLIST = 3  # Margins kept for each column, by their own fit.
_HOPELESS = 20.0  # A change that loses this much of the criterion is not tried again.
_ROUND_WORK = 2e9  # Multiplications for the sandwiches of one round of changes: about a second.

Change = tuple[int, int, int]
"""Under a copula, a column takes another margin: the copula's index, the column, the margin's."""


class Scores(NamedTuple):
    """What a search keeps of a fit. `theta` holds the copula's working values, if it is sound."""

    loglik: float
    n_params: int
    penalty: float
    cic: float
    aic2ml: float
    bic2ml: float
    theta: Array | None = None


def score(workspace: Workspace, fit: JointFit) -> Scores:
    loglik, p, penalty = fit.optimum.value, fit.model.size, fit.penalty
    bic2ml = 2 * loglik - p * math.log(workspace.data.size)
    theta = fit.model.theta if fit.status == "ok" else None
    return Scores(loglik, p, penalty, 2 * (loglik - penalty), 2 * (loglik - p), bic2ml, theta)


def grid_size(workspace: Workspace) -> int:
    return len(workspace.copulas) * math.prod(map(len, workspace.margins))


def whole_grid(workspace: Workspace) -> list[Candidate]:
    """Every copula with every choice of margins."""
    choices = list(itertools.product(*(range(len(margins)) for margins in workspace.margins)))
    return [
        Candidate(copula, margins, workspace.settings)
        for copula in range(len(workspace.copulas))
        for margins in choices
    ]


class Exploration:
    """The candidates tried so far on a filled workspace, with their outcomes.

    Attributes
    ----------
    is_exhaustive : whether the whole grid was tried.
    is_finished : whether no single change improves on the best.
    """

    def __init__(
        self, workspace: Workspace, criterion: str, limit: int, n_jobs: int | None, verbose: bool
    ) -> None:
        self.workspace = workspace
        self.criterion = criterion
        self.outcomes: dict[Candidate, Outcome] = {}
        self.is_exhaustive = grid_size(workspace) <= limit
        self.is_finished = True
        self._limit = max(limit, len(workspace.copulas))
        self._n_jobs, self._verbose = n_jobs, verbose
        self._starts: dict[int, Array] = {}
        if self.is_exhaustive:
            self._try(whole_grid(workspace))
        else:
            self._climb()

    def ranking(self) -> list[Candidate]:
        """The candidates tried, best first."""
        return sorted(self.outcomes, key=self._rank)

    def vary_best(self, columns: list[int], count: int) -> None:
        """Try at most `count` changes of the best, each to a shortlisted margin of one column."""
        best = min(self.outcomes, key=self._rank)
        changes = [_with_margin(best, c, index) for c in columns for index in self._shortlist(c)]
        self._try([change for change in changes if change not in self.outcomes][:count])

    def _rank(self, candidate: Candidate) -> tuple[int, float]:
        outcome = self.outcomes.get(candidate, Outcome("not tried"))
        value = -math.inf if outcome.result is None else getattr(outcome.result, self.criterion)
        return outcome.tier, -value

    def _try(self, candidates: list[Candidate]) -> None:
        new = [
            candidate for candidate in dict.fromkeys(candidates) if candidate not in self.outcomes
        ]
        room = self._limit - len(self.outcomes)
        if len(new) > room:
            new, self.is_finished = new[:room], False
        if new:
            outcomes = evaluate(
                self.workspace, new, score, self._n_jobs, self._verbose, self._starts
            )
            self.outcomes.update(zip(new, outcomes))

    def _climb(self) -> None:
        """From each column's best margin, change the copula or one margin while that helps."""
        self.workspace.fit_margins(self._n_jobs)
        shortlists = [self._shortlist(column) for column in range(len(self.workspace.margins))]
        copulas = list(range(len(self.workspace.copulas)))
        first = Candidate(0, tuple(indices[0] for indices in shortlists), self.workspace.settings)
        self._try([first._replace(copula=copula) for copula in copulas])
        current, hopeless = None, set()
        while current != (best := min(self.outcomes, key=self._rank)):
            current, (tier, loss) = best, self._rank(best)
            scores = self.outcomes[current].result
            if scores is not None and scores.theta is not None:
                self._starts[current.copula] = scores.theta
            changes = {
                (current.copula, column, index): _with_margin(current, column, index)
                for column, indices in enumerate(shortlists)
                for index in indices
                if (current.copula, column, index) not in hopeless
            }
            room = self._affordable(current)
            if len(changes) > room + len(shortlists):
                changes = self._most_promising(current, changes, room)
            self._try(list(changes.values()))
            # Changes that help singly mostly help together, which saves a round for each.
            combined = current
            for key in sorted(changes, key=lambda key: self._rank(changes[key]), reverse=True):
                if self._rank(changes[key]) < (tier, loss):
                    combined = _with_margin(combined, *key[1:])
                elif self._rank(changes[key]) > (tier, loss + _HOPELESS):
                    hopeless.add(key)
            self._try([combined])
            best = min(self.outcomes, key=self._rank)
            if room < len(shortlists):  # A large model that degenerated is slow to do so again.
                tier = self._rank(best)[0]
                copulas = [c for c in copulas if self._rank(first._replace(copula=c))[0] <= tier]
            self._try([best._replace(copula=copula) for copula in copulas])

    def _affordable(self, candidate: Candidate) -> float:
        """How many models of this one's size a round may fit in full."""
        scores = self.outcomes[candidate].result
        p = 0 if scores is None else scores.n_params
        return _ROUND_WORK / (p * p * (self.workspace.data.n_rows + p)) if p else math.inf

    def _most_promising(
        self, current: Candidate, changes: dict[Change, Candidate], room: float
    ) -> dict[Change, Candidate]:
        """The few changes that gain most while the copula keeps its values.

        Such a look costs one pass over the rows. All that gain in it are tried together at once.
        """
        workspace = self.workspace
        model = workspace.fit(current, self._starts.get(current.copula)).model
        fits = [workspace.margin(*key) for key in enumerate(current.margins)]

        def value(column: int, index: int) -> float:
            fit = workspace.margin(column, index)
            U = Uniforms.stack([m.uniforms for m in (*fits[:column], fit, *fits[column + 1 :])])
            with np.errstate(all="ignore"):
                joint = total(model.copula.rebind(U).log_density(model.theta), model.copula.weights)
            score = 2 * joint + self._own_score(fit) - self._own_score(fits[column])
            return float(score) if fit.is_sound and math.isfinite(score) else -math.inf

        values = {key: value(*key[1:]) for key in changes if changes[key] != current}
        order = sorted(values, key=values.__getitem__, reverse=True)
        combined, level = current, value(0, current.margins[0])
        for key in reversed(order):
            if values[key] > level:
                combined = _with_margin(combined, *key[1:])
        self._try([combined])
        return {key: changes[key] for key in order[: max(1, int(room))]}

    def _own_score(self, fit: MarginFit) -> float:
        """A margin's share of the criterion, without its effect on the copula."""
        if self.criterion == "cic":
            return fit.tic
        price = 2 if self.criterion == "aic2ml" else math.log(self.workspace.data.size)
        return 2 * fit.optimum.value - price * len(fit.optimum.x)

    def _shortlist(self, column: int) -> list[int]:
        """The column's best margins by their own TIC; its first one if all fail."""
        ranks = {}
        for index in range(len(self.workspace.margins[column])):
            with contextlib.suppress(ValueError):
                fit = self.workspace.margin(column, index)
                ranks[index] = (not fit.is_sound, -fit.tic)
        return sorted(ranks, key=ranks.__getitem__)[:_SHORTLIST] or [0]


def _with_margin(candidate: Candidate, column: int, index: int) -> Candidate:
    margins = candidate.margins
    return candidate._replace(margins=(*margins[:column], index, *margins[column + 1 :]))
