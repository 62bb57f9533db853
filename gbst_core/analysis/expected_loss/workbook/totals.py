"""The book's provision with its overlay, its sensitivities, its LGD and its sums by group."""

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.stress import STRESS_NOTE
from gbst_core.analysis.expected_loss.workbook.sheets import Book, Cell, Sheet, difference, money
from gbst_core.models.lgd import LgdEstimate
from gbst_core.utils.formatting import FormattedTable

PROVISION, OVERLAY = "Provision!$B$5", "Provision!$B$6"
STAGES = (1, 2, 3)

_ADDED_UP = ["Loans", "Exposure", "12-month loss", "Lifetime loss", "Provision"]
_ADDED_UP += ["Modelled", "Extrapolated"]
# The rows of the sheet LGD, under the names that the sensitivities give them.
_LGD_ROWS = {"LGD, low end": 3, "LGD, high end": 4, "Downturn LGD": 5}


def write_provision(book: Book, result: Result) -> None:
    """Add the stages up, add the overlay, and check the sum against the reported one."""
    sheet, stages = book.sheet("Provision", 44), result.tables["stage"]
    provision, overlay = result.totals["provision"], result.settings.overlay
    sheet.add_headings("Illustrative provision" if result.illustrative else "Provision", "Amount")
    for stage in STAGES:
        sheet.add(f"Stage {stage}", by_stage(stages, stage, "Provision"))
    total = float(stages["Provision"].sum())
    sheet.add("Provision for the loans", money("SUM(B2:B4)", total, "money sum"), style="sum")
    reason = Cell(result.settings.overlay_reason, "note")
    sheet.add("Management overlay", Cell(overlay, "money input"), reason)
    booked = money("B5+B6", total + overlay, "money sum")
    sheet.add("Provision with the overlay", booked, style="sum")
    sheet.add()
    sheet.add("Sum of the provisions in the loan file", Cell(provision, "money"))
    sheet.add("Difference", difference("B5", "B9", total - provision))
    sheet.add()
    for cause in result.illustrative:
        sheet.add(f"The figure is illustrative, because {cause}.")


def by_stage(stages: pd.DataFrame, stage: int, heading: str) -> Cell:
    """Return a link to one figure of the sheet By stage, or 0 for a stage without loans."""
    for row in np.flatnonzero(stages["Stage"].astype(str) == str(stage)):
        return money(f"'By stage'!{letter_of(stages, heading)}{row + 2}", stages[heading].iloc[row])
    return Cell(0.0, "money")


def letter_of(table: pd.DataFrame, heading: str) -> str:
    return chr(ord("A") + list(table.columns).index(heading))


def write_sensitivity(book: Book, result: Result) -> None:
    """The provision is proportional to LGD, so those rows are formulas, as is the range."""
    sheet, provision = book.sheet("Sensitivity", 30), result.totals["provision"]
    sheet.add_headings("Assumption", "Factor", "Provision affected", "Change", "Provision")
    ends: dict[str, list[int]] = {"low": [], "high": []}
    for name, factor, changed, change in result.tables["sensitivity"].itertuples(index=False):
        row = sheet.row
        cells = [Cell(factor, "factor"), None, Cell(change, "money")]
        if "LGD" in name and factor != 1:
            cells = [Cell(factor, "input"), money(PROVISION, provision)]
            if name in _LGD_ROWS:  # loans with an LGD of their own keep it
                ratio = Cell(factor, "factor", f"LGD!B{_LGD_ROWS[name]}/LGD!B2")
                cells = [ratio, Cell(change / (factor - 1), "money")]
            cells.append(money(f"C{row}*(B{row}-1)", change))
        sheet.add(name, *cells, money(f"{PROVISION}+D{row}", changed))
        for side, rows in ends.items():
            rows += [row] * name.endswith(f"{side} end")
    sheet.add()
    for (side, rows), sign in zip(ends.items(), ("-", ""), strict=True):
        logs = ",".join(f"LN(MAX(E{row}/{PROVISION},1E-9))" for row in rows)
        formula = f"IF({PROVISION}=0,0,{PROVISION}*EXP({sign}SQRT(SUMSQ({logs}))))"
        end = money(formula, result.totals[f"provision_{side}"])
        sheet.add(f"95% range, {side} end", None, None, None, end)
    sheet.add()
    sheet.add("Each row changes one assumption, keeps the stages, and leaves out the overlay.")
    sheet.add("A change in PD or prepayment is not proportional, and comes from a new projection.")
    sheet.add("The range takes the errors as independent factors.")


def write_lgd(book: Book, lgd: LgdEstimate) -> None:
    sheet = book.sheet("LGD", 34)
    sheet.add_headings("LGD from past losses", "Value")
    sheet.add("Mean", Cell(lgd.mean, "share"))
    for name, share in zip(_LGD_ROWS, (lgd.low, lgd.high, lgd.downturn), strict=True):
        sheet.add(name, Cell(share, "share input"))
    sheet.add("Defaults", Cell(lgd.defaults, "count"))
    for name, table in lgd.tables.items():
        if len(table):
            sheet.add()
            _add_table(sheet, lgd.formatted(name))


def write_sums(book: Book, result: Result) -> None:
    for name, table in result.tables.items():
        if name in ("sensitivity", "stress"):
            continue
        widths = [70 if heading in ("Treatment", "Changes") else 18 for heading in table.columns]
        sheet = book.sheet(f"By {name}", *widths)
        _add_table(sheet, result.formatted(name))
        if name == "scenario":
            _add_weighted_total(sheet, table)
        elif len(table) and name != "treatment":  # a loan can have several treatments
            _add_total(sheet, table)


def write_stress(book: Book, result: Result) -> None:
    sheet = book.sheet("Stress", 30)
    _add_table(sheet, result.formatted("stress"))
    sheet.add()
    for sentence in STRESS_NOTE.split(". "):
        sheet.add(f"{sentence.rstrip('.')}.")


def _add_table(sheet: Sheet, formatted: FormattedTable) -> None:
    table, styles = formatted.frame, []
    for heading, values in table.items():
        number = formatted.formats.get(str(heading))
        if number and number.spec.endswith("%"):
            styles.append("share")
        else:
            styles.append("money" if values.dtype.kind == "f" else "count" if number else "")
    sheet.add_headings(*map(str, table.columns))
    for _, values in table.astype(object).iterrows():
        cells = dict(zip(table.columns, map(Cell, values, styles), strict=True))
        if "Coverage" in cells:
            cells["Coverage"] = _coverage(table, sheet.row, values["Coverage"], "share")
        sheet.add(*cells.values())


def _coverage(table: pd.DataFrame, row: int, value: float, style: str) -> Cell:
    provision, exposure = (letter_of(table, heading) for heading in ("Provision", "Exposure"))
    return Cell(value, style, f"{provision}{row}/{exposure}{row}")


def _add_total(sheet: Sheet, table: pd.DataFrame) -> None:
    cells: dict[str, Cell | str] = dict.fromkeys(table.columns, "")
    cells[table.columns[0]] = "Total"
    for heading in table.columns.intersection(_ADDED_UP):
        at, style = letter_of(table, heading), "count sum" if heading == "Loans" else "money sum"
        cells[heading] = money(f"SUM({at}2:{at}{sheet.row - 1})", table[heading].sum(), style)
    if "Coverage" in cells:
        coverage = table["Provision"].sum() / table["Exposure"].sum()
        cells["Coverage"] = _coverage(table, sheet.row, coverage, "share sum")
    sheet.add(*cells.values(), style="sum")


def _add_weighted_total(sheet: Sheet, table: pd.DataFrame) -> None:
    last, weighted = sheet.row - 1, float(table["Weight"] @ table["Provision"])
    total = money(f"SUMPRODUCT(C2:C{last},D2:D{last})", weighted, "money sum")
    sheet.add("Weighted", "", "", total, style="sum")
