"""The auditor's workbook: totals, assumptions, and one loan worked in live formulas."""

import io
from typing import IO, Any

import pandas as pd

from gbst_core.analysis.expected_loss.results import FORMATS, Result
from gbst_core.utils.export import write_cell
from gbst_core.utils.formatting import SHARE

_TOP = 13  # the row of month 1
_HEADINGS = (
    "Month ahead",
    "Month on book",
    "Default hazard",
    "Prepayment hazard",
    "On book at start",
    "Marginal PD",
    "Exposure",
    "Discount factor",
    "Expected loss",
    "Hazards from",
)


def write_workbook(result: Result, stream: IO[bytes]) -> None:
    """Write the workbook. Formulas carry their values, for viewers that do not calculate."""
    import xlsxwriter

    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        styles = {
            "head": book.add_format({"bold": True, "bottom": 1}),
            "money": book.add_format({"num_format": "#,##0.00"}),
            "share": book.add_format({"num_format": "0.0000%"}),
            "input": book.add_format({"font_color": "blue", "align": "right"}),
            "text": book.add_format({"text_wrap": True, "valign": "top"}),
        }
        _write_summary(book.add_worksheet("Summary"), result, styles)
        if result.worked:
            _write_loan(book, result.worked, result.settings.cecl, styles)
        for name, table in result.tables.items():
            _write_table(book.add_worksheet(f"By {name}"), table, styles)


def workbook_bytes(result: Result) -> bytes:
    write_workbook(result, stream := io.BytesIO())
    return stream.getvalue()


def _write_summary(sheet: Any, result: Result, styles: dict[str, Any]) -> None:
    sheet.set_column(0, 0, 130)
    row = 0
    for title, texts in (
        ("Result", result.sentences),
        ("Assumptions", result.assumptions),
        ("Warnings", result.warnings),
    ):
        sheet.write_string(row, 0, title, styles["head"])
        for line, text in enumerate(texts, row + 1):
            sheet.write_string(line, 0, text, styles["text"])
        row += len(texts) + 2


def _write_table(sheet: Any, table: pd.DataFrame, styles: dict[str, Any]) -> None:
    """An auditor ties these figures out, so they show more decimals than the report."""
    for column, heading in enumerate(table.columns):
        style = styles["share" if FORMATS.get(heading) == SHARE else "money"]
        width = 70 if heading in ("Treatment", "Changes") else 18
        sheet.set_column(column, column, width, style if table[heading].dtype.kind == "f" else None)
        sheet.write_string(0, column, heading, styles["head"])
        for row, cell in enumerate(table[heading], 1):
            write_cell(sheet, row, column, cell)


def _write_loan(book: Any, loan: dict[str, Any], cecl: bool, styles: dict[str, Any]) -> None:
    """Write the loan's inputs and its weighted provision, and a sheet for each scenario."""
    sheet = book.add_worksheet("Loan")
    sheet.set_column(0, 0, 34)
    sheet.set_column(1, 4, 18)
    inputs = {
        "Loan id": loan["id"],
        "Balance": loan["exposure"],
        "Yearly rate": loan["rate"],
        "LGD": loan["lgd"],
        "Months on book": loan["age"],
        "Stage": loan["stage"],
        "Lifetime for all (CECL): 1 or 0": int(cecl),
    }
    for row, (label, value) in enumerate(inputs.items()):
        sheet.write_string(row, 0, label)
        write = sheet.write_string if isinstance(value, str) else sheet.write_number
        write(row, 1, value, styles["input"])
    titles = ("Scenario", "Weight", "12-month loss", "Lifetime loss", "Provision")
    sheet.write_row(8, 0, titles, styles["head"])
    weighted = [0.0, 0.0, 0.0]
    for number, path in enumerate(loan["scenarios"], 1):
        name, line = f"Months {number}", 9 + number
        loss_12m, loss_lifetime = _write_months(book.add_worksheet(name), loan, path, styles)
        sheet.write_string(f"A{line}", path["name"])
        sheet.write_number(f"B{line}", path["weight"], styles["input"])
        provision = loss_lifetime if cecl or loan["stage"] > 1 else loss_12m
        cells = (
            (f"='{name}'!B8", loss_12m),
            (f"='{name}'!B9", loss_lifetime),
            (f"=IF(OR($B$6>1,$B$7=1),D{line},C{line})", provision),
        )
        for column, (formula, value) in enumerate(cells):
            sheet.write_formula(line - 1, 2 + column, formula, styles["money"], value)
            weighted[column] += path["weight"] * value
    sheet.write_string(f"A{line + 1}", "Weighted", styles["head"])
    for letter, value in zip("CDE", weighted, strict=True):
        formula = f"=SUMPRODUCT(B10:B{line},{letter}10:{letter}{line})"
        sheet.write_formula(f"{letter}{line + 1}", formula, styles["money"], value)
    sheet.write_string(f"A{line + 2}", "Provision in the loan file")
    sheet.write_number(f"E{line + 2}", loan["provision"], styles["money"])
    sheet.write_string(f"A{line + 3}", "Difference")
    difference = round(weighted[2] - loan["provision"], 6)
    sheet.write_formula(
        f"E{line + 3}", f"=ROUND(E{line + 1}-E{line + 2},6)", styles["money"], difference
    )
    sheet.write_string(f"A{line + 5}", "Blue cells are inputs; the hazards come from the model.")


def _write_months(
    sheet: Any, loan: dict[str, Any], path: dict[str, Any], styles: dict[str, Any]
) -> tuple[float, float]:
    """Write one scenario month by month, and return its 12-month and its lifetime loss."""
    life, last = path["life"], _TOP + path["life"] - 1
    loss_12m, loss_lifetime = sum(path["loss"][:12]), sum(path["loss"])
    balance, rate = loan["exposure"], loan["rate"] / 12
    instalment = balance * rate / (1 - (1 + rate) ** -life) if rate else balance / life
    sheet.set_column(0, len(_HEADINGS) - 1, 19)
    for row, (label, text) in enumerate((("Scenario", "name"), ("Schedule", "schedule"))):
        sheet.write_string(row, 0, label)
        sheet.write_string(row, 1, path[text])
    summary = (
        ("Months left", f"=COUNT(A{_TOP}:A{last})", life, None),
        ("Monthly rate", "=Loan!B3/12", rate, "share"),
        (
            "Annuity instalment",
            "=IF(B4=0,Loan!B2/B3,Loan!B2*B4/(1-(1+B4)^-B3))",
            instalment,
            "money",
        ),
        ("LGD", "=Loan!B4", loan["lgd"], "share"),
        ("Balance", "=Loan!B2", balance, "money"),
        ("12-month loss", f"=SUM(I{_TOP}:I{min(last, _TOP + 11)})", loss_12m, "money"),
        ("Lifetime loss", f"=SUM(I{_TOP}:I{last})", loss_lifetime, "money"),
    )
    for row, (label, formula, value, style) in enumerate(summary, 2):
        sheet.write_string(row, 0, label)
        sheet.write_formula(row, 1, formula, styles.get(style or ""), value)
    sheet.write_row(_TOP - 2, 0, _HEADINGS, styles["head"])
    for month in range(life):
        line, above, on_book = _TOP + month, _TOP + month - 1, loan["age"] + month + 1
        survival, default = path["survival"][month], path["default"][month]
        owed = (
            f'=IF($B$2="annuity",G{above}*(1+$B$4)-$B$5,'
            f'IF($B$2="linear",G{above}-$B$7/$B$3,G{above}))'
        )
        sheet.write_number(f"A{line}", month + 1)
        sheet.write_number(f"C{line}", default, styles["input"])
        sheet.write_number(f"D{line}", path["prepayment"][month], styles["input"])
        for letter, formula, value, style in (
            ("B", f"=Loan!$B$5+A{line}", on_book, ""),
            ("E", f"=E{above}*(1-C{above}-D{above})" if month else "=1", survival, "share"),
            ("F", f"=E{line}*C{line}", survival * default, "share"),
            ("G", owed if month else "=$B$7", path["exposure"][month], "money"),
            ("H", f"=(1+$B$4)^-A{line}", path["discount"][month], "share"),
            ("I", f"=F{line}*$B$6*G{line}*H{line}", path["loss"][month], "money"),
        ):
            sheet.write_formula(f"{letter}{line}", formula, styles.get(style), value)
        sheet.write_string(f"J{line}", "Extrapolation" if on_book > loan["horizon"] else "Model")
    return loss_12m, loss_lifetime
