"""The README and the manual run, print what they show, and cover the whole public interface."""

import importlib
import inspect
import re
import sys
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import skcopula

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))

FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"((?:(?<![\w-])[-+])?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")


def snippets(text):
    """Yield each Python block, padded to its line in the page, and its shown output or None."""
    blocks = list(FENCE.finditer(text))
    for block, after in zip(blocks, [*blocks[1:], None]):
        indent, language, code = block.groups()
        if language != "python":
            continue
        code = re.sub(f"(?m)^{indent}", "", code)
        shows = after and after[2] == "text" and not text[block.end() : after.start()].strip()
        yield "\n" * text.count("\n", 0, block.start(3)) + code, after[3] if shows else None


def same_number(shown, printed):
    """Integers are equal. Other numbers may round either way in their last digit."""
    a, b = Decimal(shown), Decimal(printed)
    if (shown.lstrip("+-") + printed.lstrip("+-")).isdigit():
        return a == b
    return abs(a - b) <= Decimal(10) ** a.as_tuple().exponent


def same_output(shown, printed):
    """Compare the words without their spacing, and the numbers within rounding."""
    a, b = NUMBER.split(shown), NUMBER.split(printed)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (a, b)]
    return words[0] == words[1] and all(map(same_number, a[1::2], b[1::2]))


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("theta  1.42\nn 7", "theta 1.43 n   7\n", True),
        ("[0.000 2.5e-07]", "[-0.000 2.6e-07]", True),
        ("theta 1.42", "theta 1.44", False),
        ("theta 1.42", "theta -1.42", False),
        ("theta 1.42", "delta 1.42", False),
        ("theta 1.42", "theta 1.42 0.1", False),
        ("1.42", "1", False),
        ("2.5e-07", "2.5e-08", False),
        ("14 rows", "15 rows", False),
        ("0.5", "nan", False),
    ],
)
def test_the_comparison_of_outputs(shown, printed, same):
    assert same_output(shown, printed) is same


@each_page
def test_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")  # pandas fits its tables to the terminal.
    monkeypatch.setenv("LINES", "24")
    namespace = {"__name__": "__main__"}
    wrong = []
    try:
        for code, shown in snippets(page.read_text(encoding="utf-8")):
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
            if shown is not None and not same_output(shown, printed):
                line = code.count("\n") + 1
                wrong.append(f"{page.name}:{line} shows\n{shown}but prints\n{printed}")
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ +(.*)$", prose(page))
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings}


@each_page
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def public_names(module):
    """Yield the dotted name and the object of all that a module and its submodules export."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
        else:
            yield f"{module.__name__}.{name}", value


PUBLIC = dict(
    [*public_names(skcopula), *public_names(importlib.import_module("skcopula.plotting"))]
)


def is_ours(value):
    return getattr(value, "__module__", "").startswith("skcopula")


def public_members(cls):
    """Yield the methods and properties that the class has from us, not from scikit-learn."""
    for name in dir(cls):
        value = inspect.getattr_static(cls, name)
        if isinstance(value, property):
            value = value.fget
        elif isinstance(value, cached_property):
            value = value.func
        else:
            value = getattr(cls, name, None)
        if not name.startswith("_") and inspect.isroutine(value) and is_ours(value):
            yield name, value


def undocumented_arguments(function):
    """List the arguments that have no numpydoc entry, such as ``name : type``."""
    sections = inspect.getdoc(function).partition("---\n")[2]
    entries = " ".join(re.findall(r"(?m)^([\w*][\w*, ]*?)(?: : .*)?$", sections))
    names = {name for name in inspect.signature(function).parameters if name[0] != "_"} - {"self"}
    return sorted(names - set(re.findall(r"\w+", entries)))


@pytest.mark.parametrize("name", PUBLIC)
def test_public_name_has_numpydoc_docstrings(name):
    value = PUBLIC[name]
    members = dict(public_members(value)) if inspect.isclass(value) else {}
    assert value.__doc__
    assert [member for member, function in members.items() if not inspect.getdoc(function)] == []

    # Other methods may name their arguments in a sentence.
    entry_points = [members[member] for member in ("fit", "from_estimator") if member in members]
    if inspect.isfunction(value.__init__ if inspect.isclass(value) else value):
        entry_points.append(value)
    for function in entry_points:
        assert undocumented_arguments(function) == [], function


def test_each_estimator_has_an_example():
    classes = [value for value in PUBLIC.values() if inspect.isclass(value)]
    estimators = [cls for cls in classes if issubclass(cls, BaseEstimator)]
    example = re.compile(r"Examples\n *-{8}\n.*>>> ", re.DOTALL)
    assert skcopula.TwoStageCopula in estimators
    assert [cls for cls in estimators if not example.search(cls.__doc__)] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^::: (\S+)$", prose(ROOT / "docs" / "api.md"))
    assert set(listed) <= set(PUBLIC)
    # A name that two modules export, such as CopulaSearch, is listed under one of them.
    objects = [PUBLIC[name] for name in listed]
    assert [name for name, value in PUBLIC.items() if objects.count(value) != 1] == []
