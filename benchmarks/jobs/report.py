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
_TABLES = {
    "ratios": "| Job | Peer | Ratio |\n|---|---|--:|",
    "growth": "| Fit | Factor |\n|---|--:|",
    "resources": "| Job | Needs |\n|---|--:|",
}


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


def write(page, results):
    """Put (title, result) pairs into the page's tables, beside the lines that were not run."""
    text = page.read_text(encoding="utf-8")
    rows = {name: {} for name in _TABLES}
    for title, result in results:
        name, cells = _published(title, result)
        rows[name][cells[0]] = cells
    for name, heading in _TABLES.items():
        before, table, after = re.split(f"<!-- /?{name} -->", text)
        old = [row.strip("| ").split(" | ") for row in table.strip().splitlines()[2:]]
        lines = {cells[0]: cells for cells in old} | rows[name]
        body = "".join(f"| {' | '.join(cells)} |\n" for cells in lines.values())
        text = f"{before}<!-- {name} -->\n\n{heading}\n{body}\n<!-- /{name} -->{after}"
    page.write_text(re.sub(r"(?m)^Measured on .*$", machine(), text), encoding="utf-8")


def _published(title, result):
    """The manual's table for a result, and its cells there. The manual shows no targets."""
    figure = f"{float(f'{result.figure:.2g}'):g}"
    if title.startswith("Growth: "):
        return "growth", [title.removeprefix("Growth: "), figure]
    if result.target.unit == "x":
        ratio = result.other_seconds / result.seconds
        return "ratios", [title, result.other, f"{float(f'{ratio:.2g}'):g}"]
    return "resources", [title, f"{figure} {result.target.unit}"]


def _duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
