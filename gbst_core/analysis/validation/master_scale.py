"""Reading a bank's master scale from a file, through the reader of loan tapes."""

import re
from pathlib import Path

import pandas as pd

from gbst_core.analysis.validation.grades import GRADE, UPPER, Scale
from gbst_core.errors import InputError
from gbst_core.portfolio.book import Log
from gbst_core.portfolio.files import read_table
from gbst_core.portfolio.mapping import Mapping

_UPPER = re.compile(r"high|upper|max|\bto\b", re.IGNORECASE)
_NAME = re.compile(r"grade|rating|class|name", re.IGNORECASE)
_FORM = f"Give a table with the columns '{GRADE}' and '{UPPER}', from safest to riskiest."


def read_scale(path: str | Path, month: int) -> Scale:
    """The last bound tells the unit: it is 100 in percent, and 1 in fractions."""
    columns = read_table(path, Mapping(), Log()).columns
    titles = list(columns)
    bounds = [title for title in titles if _UPPER.search(title)] or titles[1:]
    others = [title for title in titles if title not in bounds]
    if len(bounds) != 1 or not others:
        raise InputError(f"It is not clear which column holds each grade's highest PD. {_FORM}")
    name = next((title for title in others if _NAME.search(title)), others[0])
    names = [f"{n:g}" if isinstance(n, float) else n for n in columns[name].to_pylist()]
    cells = [str(cell).strip() for cell in columns[bounds[0]].to_pylist()]
    numbers = [_number(cell, bounds[0], grade) for cell, grade in zip(cells, names, strict=True)]
    marked = ["%" in cell for cell in cells]
    if numbers and numbers[-1] == 1 and not marked[-1]:
        numbers = [n if percent else 100 * n for n, percent in zip(numbers, marked, strict=True)]
    return Scale.from_table(pd.DataFrame({GRADE: names, UPPER: numbers}), month)


def _number(cell: str, column: str, grade: object) -> float:
    try:  # no PD has a thousands separator, so a comma is a decimal mark
        return float(cell.lstrip("'").removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(
            f"'{column}' has no number for grade '{grade}'. Give a PD in percent, such as 2.5."
        ) from None
