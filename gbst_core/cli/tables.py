"""TRANSITION: delete this module once the fairness command prints through `terminal`."""

from numbers import Integral
from typing import Any

import pandas as pd

from gbst_core.cli import terminal


def show_table(title: str, table: pd.DataFrame) -> None:  # TRANSITION
    if not table.empty:
        rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
        terminal.show_section(title, [list(table.columns), *rows])


def cell(value: Any) -> str:  # TRANSITION
    if pd.isna(value):
        return "–"
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        return f"{value:,}"
    return f"{value:z.3f}" if isinstance(value, float) else str(value)


show_lines = terminal.show_lines  # TRANSITION
