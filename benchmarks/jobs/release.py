"""Version 0.1 as a peer: taken from git, and timed in a process of its own."""

import io
import pickle
import subprocess
import sys
import tempfile
import zipfile
from functools import cache, partial
from pathlib import Path

from .timing import Result, Target

COMMIT = "26a3ca6"
ROOT = Path(__file__).resolve().parents[2]
_TIMER = """
import pickle, sys, time, warnings
import skcopula
warnings.simplefilter("ignore")
X, best = pickle.load(sys.stdin.buffer), float("inf")
for _ in range({rounds}):
    start = time.process_time()
    answer = {expression}
    best = min(best, time.process_time() - start)
pickle.dump((best, answer), sys.stdout.buffer)
"""


@cache
def _checkout():
    folder = tempfile.TemporaryDirectory()
    command = ["git", "archive", "--format=zip", COMMIT, "skcopula"]
    zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=ROOT))).extractall(folder.name)
    return folder


def _time(folder, expression, X, rounds):
    command = [sys.executable, "-c", _TIMER.format(expression=expression, rounds=rounds)]
    return pickle.loads(subprocess.check_output(command, cwd=folder, input=pickle.dumps(X)))


def against_release(title, speedup, expression, make_data, check, rounds=2):
    """A line that times an expression in `skcopula` and `X`, whose value is plain numbers.

    `check(our_answer, its_answer)` gives a complaint, or an empty string.
    """
    return title, partial(_versus, speedup, expression, make_data, check, rounds)


def _versus(speedup, expression, make_data, check, rounds):
    X = make_data()
    (seconds, ours), (before, theirs) = (
        _time(folder, expression, X, rounds) for folder in (ROOT, _checkout().name)
    )
    target = Target(">=", speedup)
    return Result(seconds, before / seconds, target, "skcopula 0.1", before, check(ours, theirs))
