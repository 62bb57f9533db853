"""Sheets that are written a row at a time, in which text never becomes a formula."""

import math
import textwrap
from typing import Any, NamedTuple

import pandas as pd

TEXT_WIDTH = 100  # characters
_MONEY, _SHARE = {"num_format": "#,##0.00"}, {"num_format": "0.0000%"}
_INPUT, _SUM = {"font_color": "blue", "align": "right"}, {"bold": True, "top": 1}
# An auditor ties the figures out, so they show more decimals than the report.
_STYLES: dict[str, dict[str, Any]] = {
    "head": {"bold": True, "bottom": 1},
    "right head": {"bold": True, "bottom": 1, "align": "right"},
    "note": {"indent": 1},
    "text": {"text_wrap": True, "valign": "top"},
    "count": {"num_format": "#,##0"},
    "factor": {"num_format": "0.0000"},
    "factor input": {"num_format": "0.0000"} | _INPUT,
    "right": {"align": "right"},
    "money": _MONEY,
    "share": _SHARE,
    "input": _INPUT,
    "money input": _MONEY | _INPUT,
    "share input": _SHARE | _INPUT,
    "sum": _SUM,
    "count sum": _SUM | {"num_format": "#,##0"},
    "money sum": _MONEY | _SUM,
    "share sum": _SHARE | _SUM,
}


class Cell(NamedTuple):
    """A value, and the formula that gives it if there is one."""

    value: Any
    style: str = ""
    formula: str = ""


def money(formula: str, value: float, style: str = "money") -> Cell:
    return Cell(value, style, formula)


def difference(first: str, second: str, value: float) -> Cell:
    """Return a check that two amounts agree to the cent."""
    return money(f"ROUND({first}-{second},2)", round(value, 2) + 0.0)


class Sheet:
    def __init__(self, worksheet: Any, styles: dict[str, Any]) -> None:
        self._worksheet, self._styles = worksheet, styles
        self.row = 1  # the next to be written, as formulas count

    def add(self, *cells: Any, style: str = "") -> int:
        """Write a row and return its number. What is not a `Cell` takes `style`."""
        for column, given in enumerate(cells):
            cell = given if isinstance(given, Cell) else Cell(given, style)
            place, look = (self.row - 1, column), self._styles.get(cell.style)
            if cell.formula:
                self._worksheet.write_formula(*place, f"={cell.formula}", look, cell.value)
            elif isinstance(cell.value, str) and not cell.value:
                self._worksheet.write_blank(*place, None, look)
            elif isinstance(cell.value, str):  # `write` takes some text for a formula or a link
                self._worksheet.write_string(*place, cell.value, look)
            elif pd.notna(cell.value) and math.isfinite(cell.value):
                self._worksheet.write_number(*place, float(cell.value), look)
        self.row += 1
        return self.row - 1

    def add_headings(self, first: str, *others: str) -> int:
        return self.add(Cell(first, "head"), *others, style="right head")

    def add_paragraph(self, text: str) -> None:
        """Write text in a column of `TEXT_WIDTH`. Not every viewer fits a row to wrapped text."""
        self._worksheet.set_row(self.row - 1, 15 * len(textwrap.wrap(text, TEXT_WIDTH)) + 3)
        self.add(text, style="text")


class Book:
    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._styles = {name: workbook.add_format(style) for name, style in _STYLES.items()}

    def sheet(self, name: str, *widths: int) -> Sheet:
        """Add a sheet whose first columns have these widths."""
        worksheet = self._workbook.add_worksheet(name)
        worksheet.set_landscape()
        worksheet.fit_to_pages(1, 0)
        for column, width in enumerate(widths):
            worksheet.set_column(column, column, width)
        worksheet.set_column(len(widths), 12, 19)
        return Sheet(worksheet, self._styles)
