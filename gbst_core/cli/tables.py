"""Tables and wrapped text on standard output."""

import textwrap
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from gbst_core.cli import terminal

_WIDTH = 100


def show_table(title: str, table: pd.DataFrame) -> None:
    if not table.empty:
        rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
        terminal.show_section(title, [list(table.columns), *rows])


def show_paragraph(text: str) -> None:
    for line in ("", *textwrap.wrap(text, _WIDTH, break_on_hyphens=False)):
        terminal.show(line)


def show_lines(title: str, texts: Iterable[str]) -> None:
    wrap = textwrap.TextWrapper(_WIDTH - 2, subsequent_indent="  ", break_on_hyphens=False).wrap
    terminal.show_section(title, [[line] for text in texts for line in wrap(text)])


def cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return f"{value:,}"
    return f"{value:z.3f}" if isinstance(value, float) else str(value)
