"""The results as a Markdown table, on the screen and in the manual."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

_ROW = "| {:58} | {:>8} | {:36} | {:>8} | {:>8} | {:16} |"
HEAD = (
    _ROW.format("Job", "Our time", "Compared with", "Its time", "Figure", "Target"),
    "|:--|--:|:--|--:|--:|:--|",
)
_PACKAGES = "numpy scipy scikit-learn arch copulas openturns pyvinecopulib rcopula statsmodels"
_START, _END = "<!-- results -->", "<!-- end of results -->"


def machine():
    """The hardware and the versions, in a sentence or two."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    versions = [
        f"{name} {package.version}"
        for name in _PACKAGES.split()
        for package in list(metadata.distributions(name=name))[:1]
    ]
    return (
        f"Measured on {processor}, {os.cpu_count()} cores, {platform.system()}, with Python "
        f"{platform.python_version()}, {', '.join(versions)}."
    )


def line(title, result):
    relation, limit, unit = result.target
    target = f"{relation} {limit:.3g}" + ("" if result.target.is_met(result.figure) else ", missed")
    if result.disagreement:
        target += f", DISAGREES: {result.disagreement}"
    theirs = "" if result.other_seconds is None else _duration(result.other_seconds)
    figure = f"{result.figure:.3g} {unit}"
    return _ROW.format(title, _duration(result.seconds), result.other, theirs, figure, target)


def write(page, lines, is_whole):
    """Replace the page's table, or after a partial run the lines with the same titles."""
    before, rest = page.read_text(encoding="utf-8").split(_START)
    table, after = rest.split(_END)
    old = [] if is_whole else [row for row in table.splitlines() if row[:1] == "|"][len(HEAD) :]
    rows = {row.split("|")[1].strip(): row for row in (*old, *lines)}
    text = [before + _START, "", machine(), "", *HEAD, *rows.values(), "", _END + after]
    page.write_text("\n".join(text), encoding="utf-8")


def _duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
