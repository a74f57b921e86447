"""Races between calls, and their results."""

import math
import time
from functools import partial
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

    seconds: float
    figure: float
    target: Target
    other: str = ""
    other_seconds: float | None = None
    disagreement: str = ""


class Run(NamedTuple):
    """A call's best time, and its answer."""

    seconds: float
    answer: Any


def race(calls, rounds=3, clock=time.process_time):
    """The best run of each named call. They take turns, so that a busy spell slows all alike.

    A quick call is repeated within its turn, and one that takes seconds has two turns at most.
    The clock is by default the processor time used.
    """
    best = dict.fromkeys(calls, Run(math.inf, None))
    for turn in range(rounds):
        for name, call in calls.items():
            if turn > 1 and best[name].seconds > 2:
                continue
            turn_ends = clock() + 0.1
            while (start := clock()) < turn_ends:
                answer = call()
                best[name] = Run(min(clock() - start, best[name].seconds), answer)
    return best


def contest(title, speedup, ours, peers, check, rounds=5):
    """A line that races our call against the peers'. The fastest counts, and all must agree.

    `check(our_answer, their_answer)` gives a complaint, or an empty string.
    """
    return title, partial(_versus, speedup, ours, peers, check, rounds)


def _versus(speedup, ours, peers, check, rounds):
    runs = race({"ours": ours, **peers}, rounds)
    mine = runs.pop("ours")
    fastest = min(runs, key=lambda name: runs[name].seconds)
    complaints = {name: check(mine.answer, run.answer) for name, run in runs.items()}
    seconds = runs[fastest].seconds
    return Result(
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
