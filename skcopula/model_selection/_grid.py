"""Which copulas and margins a search tries."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data._dataset import Dataset
from .._fitting._margin_choice import check_domain
from .._fitting._margin_pool import column_kind
from .._fitting._specs import is_auto, is_list, specs_by_column
from .._notes import listing, warn
from ..copulas._registry import as_copula
from ..exceptions import SelectionWarning
from ..margins import Margin
from ..margins._registry import as_margin
from ._candidates import Workspace
from ._default_copulas import default_copulas


def fill(
    workspace: Workspace, copulas: Any, margins: Any, n_jobs: int | None, verbose: bool | None
) -> None:
    """Add a search's `copulas` and `margins` arguments to an empty workspace."""
    data, copulas = workspace.data, _choices(copulas, "copulas")
    listed = [as_copula(spec) for spec in copulas if not is_auto(spec)]
    is_by_column = isinstance(margins, Mapping | pd.Series)
    is_flat = not is_by_column and not any(map(is_list, _choices(margins, "margins")))
    specs = [margins] * len(data.columns) if is_flat else specs_by_column(margins, data.columns)
    automatic = []
    for column, j in enumerate(data.active):
        choices = _choices(specs[j], f"{data.columns.title(j)}: its list of margins")
        try:
            named = [as_margin(spec) for spec in choices if not is_auto(spec)]
            for margin in _beside_auto(data, j, named) if len(named) < len(choices) else named:
                workspace.add_margin(column, margin)
        except ValueError as error:
            raise ValueError(f"{data.columns.title(j)}: {error}") from None
        automatic += [column] * any(map(is_auto, choices))
    workspace.add_pools(automatic, n_jobs, verbose)
    for column in automatic:
        for margin in _unit_margins(data, data.active[column]):
            if margin not in workspace.margins[column]:
                workspace.pooled[column].append(workspace.add_margin(column, margin))
    if len(listed) < len(copulas):  # The defaults depend on which columns have intervals.
        workspace.fit_margins(n_jobs)
    for spec in copulas:
        for copula in default_copulas(workspace) if is_auto(spec) else [as_copula(spec)]:
            workspace.add_copula(copula)
    workspace.default_copulas = [k for k, one in enumerate(workspace.copulas) if one not in listed]


def _beside_auto(data: Dataset, position: int, named: list[Margin]) -> list[Margin]:
    """The margins listed with "auto", without the continuous ones if it finds atoms."""
    continuous = [m for m in named if m._has_density and not m._has_atoms]
    if not continuous or column_kind(data, position) == "continuous":
        return named
    message = (
        f"{data.columns.title(position)} is {column_kind(data, position)!r} under 'auto', and "
        "densities do not compare with probabilities. These margins are not tried on it: "
        f"{listing([m._title for m in continuous])}. To use them, leave 'auto' out of its list."
    )
    warn(message, SelectionWarning)
    return [m for m in named if m not in continuous]


def check_comparable(workspace: Workspace) -> None:
    """Refuse a grid whose likelihoods are not those of the same data."""
    data = workspace.data
    for j, margins in zip(data.active, workspace.margins):
        title = data.columns.title(j)
        if len({margin._has_density for margin in margins}) > 1:
            raise ValueError(
                f"{title} has both empirical and parametric margins among its choices. An "
                "empirical margin has no density, so their scores are not comparable. Make the "
                "column empirical in every candidate or in none, or compare them on one quantity "
                "with FocusedSelector."
            )
        if not margins[0]._has_density:
            _check_only_ranks(title, margins)
        elif len(set(map(_measure, margins))) > 1:
            kinds: dict[str, list[str]] = {}
            for margin in margins:
                with contextlib.suppress(ValueError):  # A family that fails does not compete.
                    check_domain(data, j, margin)
                    kinds.setdefault(_measure(margin), []).append(margin._title)
            if len(kinds) > 1:
                found = " and ".join(f"{k} ({listing(names, 4)})" for k, names in kinds.items())
                raise ValueError(
                    f"{title} has margins that give {found} among its choices. Their scores are "
                    "not comparable. Give it families of one kind, with a dict by column, or "
                    f"'auto', which takes it as {column_kind(data, j)!r}. FocusedSelector can "
                    "compare different kinds on one quantity."
                )


def _measure(margin: Margin) -> str:
    if margin._is_discrete:
        return "probabilities"
    return "a probability at zero with densities elsewhere" if margin._has_atoms else "densities"


def _check_only_ranks(title: str, margins: list[Margin]) -> None:
    """Without a density, nothing in the criterion judges a margin's own parameters."""
    if len(margins) > 1 and any(m._is_dynamic or len(m.parameters) for m in margins):
        raise ValueError(
            f"{title} has several choices without a density, and some have parameters, as a GARCH "
            "or Spliced margin with an empirical part does. The criterion cannot compare them. "
            "List only one, or compare parametric ones, such as GARCH(dist='student') or "
            "Spliced('lognormal2', upper=0.9)."
        )


def _choices(spec: Any, name: str) -> list[Any]:
    choices = list(spec) if is_list(spec) else [spec]
    if not choices:
        raise ValueError(f"{name} is empty; give at least one family, or 'auto'.")
    return choices


def _unit_margins(data: Dataset, position: int) -> list[Margin]:
    """The families on 0 to 1, for a column that fills that interval."""
    x = data.values[position]
    fills_unit = 0 < np.fmin.reduce(x) < 0.25 and 0.75 < np.fmax.reduce(x) < 1
    is_continuous = fills_unit and column_kind(data, position) == "continuous"
    return [as_margin(name) for name in ("beta", "uniform") if is_continuous]
