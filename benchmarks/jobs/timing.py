"""Races between calls, and their results."""

import math
import time
from typing import Any, NamedTuple

import numpy as np


class Target(NamedTuple):
    """A limit from below (`>=`) or from above (`<=`), in "x", "s" or "GB"."""

    relation: str
    limit: float
    unit: str = "x"

    def is_met(self, figure):
        return figure >= self.limit if self.relation == ">=" else figure <= self.limit


class Result(NamedTuple):
    """One line of the report. `disagreement` says how the answers differ, if they do."""

    title: str
    seconds: float
    figure: float
    target: Target
    other: str = ""
    other_seconds: float | None = None
    disagreement: str = ""

    def cells(self):
        relation, limit, unit = self.target
        verdict = "ok" if self.target.is_met(self.figure) else "MISSED"
        return (
            self.title,
            _duration(self.seconds),
            self.other,
            "" if self.other_seconds is None else _duration(self.other_seconds),
            f"{self.figure:.3g} {unit}",
            f"{relation} {limit:.3g}",
            f"{verdict}  DISAGREES: {self.disagreement}" if self.disagreement else verdict,
        )


class Run(NamedTuple):
    """A call's best time, and its answer."""

    seconds: float
    answer: Any


def race(calls, rounds=3, clock=time.process_time):
    """The best run of each named call. They take turns, so that a busy spell slows all alike.

    A quick call is repeated within its turn. The clock is by default the processor time used.
    """
    best = dict.fromkeys(calls, Run(math.inf, None))
    for _ in range(rounds):
        for name, call in calls.items():
            turn_ends = clock() + 0.1
            while (start := clock()) < turn_ends:
                answer = call()
                best[name] = Run(min(clock() - start, best[name].seconds), answer)
    return best


def versus(title, speedup, ours, peers, check, rounds=3):
    """Race our call against the peers'. The fastest peer counts, and all must agree with us.

    `check(our_answer, their_answer)` gives a complaint, or an empty string.
    """
    runs = race({"ours": ours, **peers}, rounds)
    mine = runs.pop("ours")
    fastest = min(runs, key=lambda name: runs[name].seconds)
    complaints = {name: check(mine.answer, run.answer) for name, run in runs.items()}
    seconds = runs[fastest].seconds
    return Result(
        title,
        mine.seconds,
        seconds / mine.seconds,
        Target(">=", speedup),
        fastest,
        seconds,
        "; ".join(f"{name} {text}" for name, text in complaints.items() if text),
    )


def differ(ours, theirs, rtol=0.0, atol=0.0):
    """A complaint if two arrays of numbers are not close."""
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    if ours.shape != theirs.shape:
        return f"has {theirs.size} values, not {ours.size}"
    far = ~np.isclose(ours, theirs, rtol, atol)
    return f"has {theirs[far][0]:.8g}, not {ours[far][0]:.8g}" if far.any() else ""


def _duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
