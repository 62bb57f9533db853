"""A frame as cells of text, in columns that fit the page."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.report.pdf import fonts
from gbst_core.report.pdf.document import Table

_SIZES = (7.5, 7.0, 6.5)
_PADDING, _WIDEST_WORD, _WIDEST_CELL = 9.0, 130.0, 300.0  # points
_BOLD = 1.15


def cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value)


def lay_out(table: Table, room: float, spell: fonts.Speller) -> list[dict[str, Any]]:
    """One part, or for a table too wide for `room` several that each repeat the first column."""
    columns: list[dict[str, Any]] = []
    for name, values in table.frame.items():
        cells = [spell(cell(value)) for value in values]
        right = all(_is_figure(text) for text in cells)
        columns.append(
            {"name": spell(name), "cells": cells, "right": right, "light": name in table.lights}
        )
    if not columns:
        return []
    fitting = [s for s in _SIZES if sum([_span(c, s)[0] for c in columns]) <= room]
    size = max(fitting, default=_SIZES[-1])
    groups = [columns[:1]]
    for column in columns[1:]:
        if sum(_span(each, size)[0] for each in [*groups[-1], column]) > room:
            groups.append(columns[:1])
        groups[-1].append(column)
    return [
        {"columns": group, "size": size, "widths": _widths(group, size, room)} for group in groups
    ]


def _is_figure(text: str) -> bool:
    return not any(character.isalpha() for character in text.replace(" to ", "").replace("e-", ""))


def _span(column: dict[str, Any], size: float) -> tuple[float, float]:
    """The narrowest the column can be without breaking a word, and its width on one line."""
    cells, name = set(column["cells"]), column["name"]
    words = cells if column["right"] else {word for text in cells for word in text.split()}
    extra = _PADDING + 10 * column["light"]
    least = max(
        [fonts.width(word, size) for word in words]
        + [fonts.width(word, size * _BOLD) for word in name.split()],
        default=0,
    )
    most = max([fonts.width(name, size * _BOLD), *(fonts.width(text, size) for text in cells)])
    return min(least, _WIDEST_WORD) + extra, min(most, _WIDEST_CELL) + extra


def _widths(columns: list[dict[str, Any]], size: float, room: float) -> list[float]:
    least, most = np.array([_span(column, size) for column in columns]).T
    if most.sum() <= room:
        return list(most + (room - most.sum()) / len(most))
    return list(least + (most - least) * (room - least.sum()) / (most - least).sum())
