"""A report that reads as text in a terminal and as HTML in a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import pandas as pd

_MOST_ROWS = 60


class Summary(str):
    """The text of a report. A notebook shows it as HTML.

    Attributes
    ----------
    tables : dict of str to DataFrame
        The report's tables by heading, whole: the text shows the start of a long one.
    """

    tables: dict[str, pd.DataFrame]
    _html: str

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        return self._html


def lay_out(
    title: str,
    facts: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> Summary:
    """Lay out a title, named facts, tables (without their index), warnings and remarks."""
    width = max(map(len, facts), default=0)
    text = [title, "=" * len(title)]
    text += [f"{name:<{width}}  {_cell(value)}" for name, value in facts.items()]
    page = [f"<h4>{_escape(title)}</h4>", _html_rows([[k, _cell(v)] for k, v in facts.items()])]
    for heading, table in tables.items():
        cells = [[str(name) for name in table.columns]]
        cells += [list(map(_cell, row)) for row in table[:_MOST_ROWS].itertuples(index=False)]
        hidden = len(table) - _MOST_ROWS
        more = [f"... {hidden} more rows in .tables[{heading!r}]"] if hidden > 0 else []
        text += [
            "",
            heading,
            *_text_rows(cells, [t.kind in "fiu" for t in table.dtypes]),
            *more,
        ]
        page += [f"<h5>{_escape(heading)}</h5>", _html_rows(cells, has_header=True)]
        page += [f"<p>{_escape(line)}</p>" for line in more]
    for heading, lines in ("Warnings", warnings), ("Notes", remarks):
        if lines:
            text += ["", heading]
            text += [textwrap.fill(f"- {line}", 96, subsequent_indent="  ") for line in lines]
            items = "".join(f"<li>{_escape(line)}</li>" for line in lines)
            page += [f"<h5>{heading}</h5><ul>{items}</ul>"]
    summary = Summary("\n".join(text))
    summary.tables = dict(tables)
    summary._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</div>'
    return summary


def _cell(value: Any) -> str:
    if isinstance(value, bool | Integral) or not isinstance(value, Real):
        return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    number = float(value)
    if math.isnan(number):
        return "-"
    return f"{number:.2f}" if 100 <= abs(number) < 1e8 else f"{number:.4g}"


def _text_rows(cells: list[list[str]], are_numbers: list[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells)]
    return [
        "  ".join(
            cell.rjust(width) if is_number else cell.ljust(width)
            for cell, width, is_number in zip(row, widths, are_numbers)
        ).rstrip()
        for row in cells
    ]


def _html_rows(cells: list[list[str]], has_header: bool = False) -> str:
    tags = ["th" if has_header and not k else "td" for k in range(len(cells))]
    rows = ("".join(f"<{t}>{_escape(cell)}</{t}>" for cell in row) for t, row in zip(tags, cells))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _escape(text: str) -> str:
    return html.escape(text).replace("$", "&#36;")
