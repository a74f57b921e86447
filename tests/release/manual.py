"""Run the released manual's snippets with today's code: `python -m tests.release.manual`.

Their printed numbers are not compared, since a better choice by "auto" changes them.
"""

import contextlib
import io
import os
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from skcopula.exceptions import CopulaWarning

from ..test_docs import snippets
from . import checkout


def run(page):
    namespace, count = {"__name__": "__main__"}, 0
    for count, (code, _) in enumerate(snippets(page.read_text(encoding="utf-8")), 1):  # noqa: B007
        with contextlib.redirect_stdout(io.StringIO()):
            exec(compile(code, page.name, "exec"), namespace)
    plt.close("all")
    return count


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", CopulaWarning)
    with tempfile.TemporaryDirectory() as folder:
        checkout.unpack(folder)
        pages = [Path(folder, "README.md"), *sorted(Path(folder, "docs").glob("*.md"))]
        os.chdir(Path(folder, "docs"))
        total = sum(map(run, pages))
        os.chdir(checkout.ROOT)
    assert total > 50
    print(f"{total} snippets of release {checkout.COMMIT} ran.")
