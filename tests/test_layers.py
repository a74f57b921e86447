"""Imports point down the layers, and only public names of the dependencies are imported."""

import ast
import importlib.util
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import skcopula

ROOT = Path(skcopula.__file__).parent
# From the bottom up. A part may import from its own layer and from those below.
LAYERS = [
    ("exceptions", "_arguments", "_notes", "_parallel", "_progress"),
    ("numerics",),
    ("_families",),
    ("copulas", "margins"),
    ("_data",),
    ("distribution",),
    ("inference", "_robust"),
    ("_fitting",),
    ("foci",),
    ("estimators",),
    ("model_selection",),
    ("plotting", "diagnostics"),
    ("_pickles",),
]
LEVELS = {part: level for level, layer in enumerate(LAYERS) for part in layer}
STRANGERS = [{"copulas", "margins"}, {"plotting", "diagnostics"}]


def files(part):
    return sorted((ROOT / part).rglob("*.py")) or [ROOT / f"{part}.py"]


def imports(path, root=ROOT):
    """The full dotted name of all that a file imports, at any depth of its code."""
    package = ".".join(path.relative_to(root.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = [name.value for name in node.args[:1] if isinstance(name, ast.Constant)]
            yield from (importlib.util.resolve_name(name, package) for name in names)


@cache
def imported(part):
    return [(path.name, name.split(".")) for path in files(part) for name in imports(path)]


def test_lazy_imports_are_seen(tmp_path):
    path = tmp_path / "skcopula" / "foci" / "_lazy.py"
    path.parent.mkdir(parents=True)
    path.write_text(
        "def f():\n"
        "    from ..estimators import TwoStageCopula\n"
        "    importlib.import_module('..plotting', __package__)\n"
    )
    seen = set(imports(path, tmp_path / "skcopula"))
    assert seen == {"skcopula.estimators.TwoStageCopula", "skcopula.plotting"}


def test_every_part_has_a_layer():
    parts = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert parts - {"__init__"} == set(LEVELS)


@pytest.mark.parametrize("part", LEVELS)
def test_imports_point_down(part):
    ours = [(file, name[1]) for file, name in imported(part) if name[0] == "skcopula"]
    wrong = [
        (file, other)
        for file, other in ours
        if other != "__version__" and (LEVELS[other] > LEVELS[part] or {part, other} in STRANGERS)
    ]
    assert not wrong


@pytest.mark.parametrize("part", ["numerics", "_families", "inference", "_robust"])
def test_the_engine_knows_no_frames_or_estimators(part):
    assert not [entry for entry in imported(part) if entry[1][0] in ("pandas", "polars", "sklearn")]


@pytest.mark.parametrize("part", LEVELS)
def test_only_public_names_of_dependencies_are_imported(part):
    theirs = [entry for entry in imported(part) if entry[1][0] not in ("skcopula", "__future__")]
    assert not [entry for entry in theirs if any(word.startswith("_") for word in entry[1])]


def test_importing_loads_no_optional_package_and_little_of_scikit_learn():
    heavy = {"matplotlib", "dask", "polars", "sklearn.metrics", "sklearn.pipeline"}
    code = f"import sys, skcopula; print(*{heavy} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT.parent, capture_output=True)
    assert (run.returncode, run.stdout.strip()) == (0, b"")
