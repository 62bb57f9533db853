"""The movement since last time, with formulas that show it to reconcile."""

import pandas as pd

from gbst_core.analysis.expected_loss.movement.statement import TITLES, WATERFALL_NAMES, Movement
from gbst_core.analysis.expected_loss.workbook.sheets import Book, Cell, Sheet, difference, money
from gbst_core.analysis.expected_loss.workbook.totals import OVERLAY, STAGES, by_stage, letter_of


def write_movement(book: Book, movement: Movement, stages: pd.DataFrame) -> None:
    """Write IFRS 7's two tables, each closed against today's `stages`, and the waterfall."""
    sheet = book.sheet("Movement", 40)
    totals = _add_table(sheet, movement, "allowance", stages, "Provision")
    _add_table(sheet, movement, "exposure", stages, "Exposure")
    totals = {WATERFALL_NAMES.get(line, line): place for line, place in totals.items()}
    *lines, (closing, amount) = movement.tables["waterfall"].itertuples(index=False)
    first = sheet.add_headings(TITLES["waterfall"], "Provision") + 1
    for line, change in lines:
        sheet.add(line, money(totals[line], change))
    sheet.add(closing, money(f"SUM(B{first}:B{sheet.row - 1})", amount, "money sum"), style="sum")


def _add_table(
    sheet: Sheet, movement: Movement, name: str, stages: pd.DataFrame, heading: str
) -> dict[str, str]:
    """Write one table and its check, and return where each line's total is."""
    table, totals = movement.tables[name], {}
    *parts, total = (letter_of(table, column) for column in table.columns[1:])
    first = sheet.add_headings(TITLES[name], *table.columns[1:]) + 1

    def across(value: float) -> Cell:
        return money(f"SUM(B{sheet.row}:{parts[-1]}{sheet.row})", value)

    *lines, (closing, *closed) = table.itertuples(index=False)
    for line, *amounts, amount in lines:
        totals[line] = f"{total}{sheet.row}"
        cells = [Cell(part, "money") for part in amounts]
        if line == "Management overlay":  # its change follows today's overlay
            cells[-1] = money(f"{OVERLAY}-{parts[-1]}{first}", amounts[-1])
        sheet.add(line, *cells, across(amount))
    letters, row = [*parts, total], sheet.row
    sums = (
        money(f"SUM({at}{first}:{at}{row - 1})", amount, "money sum")
        for at, amount in zip(letters, closed, strict=True)
    )
    sheet.add(closing, *sums, style="sum")
    today = [by_stage(stages, stage, heading) for stage in STAGES]
    if "Overlay" in table:
        today.append(money(OVERLAY, closed[-2]))
    today.append(across(sum(cell.value for cell in today)))
    sheet.add("Today's result", *today)
    gaps = (
        difference(f"{at}{row}", f"{at}{row + 1}", amount - cell.value)
        for at, amount, cell in zip(letters, closed, today, strict=True)
    )
    sheet.add("Difference", *gaps)
    sheet.add()
    return totals
