"""The auditor's workbook: totals, assumptions, and one loan worked in live formulas."""

from typing import IO, Any

from gbst_core.analysis.expected_loss.results import Result
from gbst_core.utils.export import write_cell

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
    """Formulas carry their values, for viewers that do not calculate."""
    import xlsxwriter

    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        looks = {
            "head": book.add_format({"bold": True, "bottom": 1}),
            "money": book.add_format({"num_format": "#,##0.00"}),
            "share": book.add_format({"num_format": "0.0000%"}),
            "input": book.add_format({"font_color": "blue", "align": "right"}),
            "text": book.add_format({"text_wrap": True, "valign": "top"}),
        }
        sheet = book.add_worksheet("Summary")
        sheet.set_column(0, 0, 130)
        row = 0
        for title in ("sentences", "assumptions", "warnings"):
            sheet.write_string(row, 0, title.replace("sentences", "result").title(), looks["head"])
            for row, text in enumerate(getattr(result, title), row + 1):  # noqa: B020
                sheet.write_string(row, 0, text, looks["text"])
            row += 2
        if result.worked:
            _loan(book, result.worked, result.settings.cecl, looks)
        for name, table in result.tables.items():
            sheet = book.add_worksheet(f"By {name}")
            for at, heading in enumerate(table.columns):
                look = "share" if heading in ("Coverage", "Weight") else "money"
                wide = heading in ("Treatment", "Changes")
                floats = table[heading].dtype.kind == "f"
                sheet.set_column(at, at, 70 if wide else 18, looks[look] if floats else None)
                sheet.write_string(0, at, heading, looks["head"])
                for row, cell in enumerate(table[heading], 1):
                    write_cell(sheet, row, at, cell)


def _loan(book: Any, loan: dict[str, Any], cecl: bool, looks: dict[str, Any]) -> None:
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
        put = sheet.write_string if isinstance(value, str) else sheet.write_number
        put(row, 1, value, looks["input"])
    titles = ("Scenario", "Weight", "12-month loss", "Lifetime loss", "Provision")
    sheet.write_row(8, 0, titles, looks["head"])
    weighted = [0.0, 0.0, 0.0]
    for number, path in enumerate(loan["scenarios"], 1):
        name, at = f"Months {number}", 9 + number
        short, whole = _months(book.add_worksheet(name), loan, path, looks)
        sheet.write_string(f"A{at}", path["name"])
        sheet.write_number(f"B{at}", path["weight"], looks["input"])
        cells = (
            (f"='{name}'!B8", short),
            (f"='{name}'!B9", whole),
            (f"=IF(OR($B$6>1,$B$7=1),D{at},C{at})", whole if cecl or loan["stage"] > 1 else short),
        )
        for column, (formula, value) in enumerate(cells):
            sheet.write_formula(at - 1, 2 + column, formula, looks["money"], value)
            weighted[column] += path["weight"] * value
    sheet.write_string(f"A{at + 1}", "Weighted", looks["head"])
    for letter, value in zip("CDE", weighted, strict=True):
        formula = f"=SUMPRODUCT(B10:B{at},{letter}10:{letter}{at})"
        sheet.write_formula(f"{letter}{at + 1}", formula, looks["money"], value)
    sheet.write_string(f"A{at + 2}", "Provision in the loan file")
    sheet.write_number(f"E{at + 2}", loan["provision"], looks["money"])
    sheet.write_string(f"A{at + 3}", "Difference")
    gap = round(weighted[2] - loan["provision"], 6)
    sheet.write_formula(f"E{at + 3}", f"=ROUND(E{at + 1}-E{at + 2},6)", looks["money"], gap)
    sheet.write_string(f"A{at + 5}", "Blue cells are inputs; the hazards come from the model.")


def _months(
    sheet: Any, loan: dict[str, Any], path: dict[str, Any], looks: dict[str, Any]
) -> tuple[float, float]:
    life, last = path["life"], _TOP + path["life"] - 1
    short, whole = sum(path["loss"][:12]), sum(path["loss"])
    balance, rate = loan["exposure"], loan["rate"] / 12
    instalment = balance * rate / (1 - (1 + rate) ** -life) if rate else balance / life
    sheet.set_column(0, len(_HEADINGS) - 1, 19)
    for row, (label, text) in enumerate((("Scenario", "name"), ("Schedule", "schedule"))):
        sheet.write_string(row, 0, label)
        sheet.write_string(row, 1, path[text])
    facts = (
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
        ("12-month loss", f"=SUM(I{_TOP}:I{min(last, _TOP + 11)})", short, "money"),
        ("Lifetime loss", f"=SUM(I{_TOP}:I{last})", whole, "money"),
    )
    for row, (label, formula, value, look) in enumerate(facts, 2):
        sheet.write_string(row, 0, label)
        sheet.write_formula(row, 1, formula, looks.get(look or ""), value)
    sheet.write_row(_TOP - 2, 0, _HEADINGS, looks["head"])
    for month in range(life):
        at, above, on_book = _TOP + month, _TOP + month - 1, loan["age"] + month + 1
        survival, default = path["survival"][month], path["default"][month]
        owed = (
            f'=IF($B$2="annuity",G{above}*(1+$B$4)-$B$5,'
            f'IF($B$2="linear",G{above}-$B$7/$B$3,G{above}))'
        )
        sheet.write_number(f"A{at}", month + 1)
        sheet.write_number(f"C{at}", default, looks["input"])
        sheet.write_number(f"D{at}", path["prepayment"][month], looks["input"])
        for letter, formula, value, look in (
            ("B", f"=Loan!$B$5+A{at}", on_book, ""),
            ("E", f"=E{above}*(1-C{above}-D{above})" if month else "=1", survival, "share"),
            ("F", f"=E{at}*C{at}", survival * default, "share"),
            ("G", owed if month else "=$B$7", path["exposure"][month], "money"),
            ("H", f"=(1+$B$4)^-A{at}", path["discount"][month], "share"),
            ("I", f"=F{at}*$B$6*G{at}*H{at}", path["loss"][month], "money"),
        ):
            sheet.write_formula(f"{letter}{at}", formula, looks.get(look), value)
        sheet.write_string(f"J{at}", "Extrapolation" if on_book > loan["horizon"] else "Model")
    return short, whole
