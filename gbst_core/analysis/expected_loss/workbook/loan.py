"""One loan's provision, worked month by month from its inputs."""

from typing import Any

from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.workbook.sheets import Book, Cell, Sheet, money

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


def write_loan(book: Book, loan: dict[str, Any], settings: Settings) -> None:
    """Write the loan's inputs and its weighted provision, and a sheet for each scenario."""
    sheet = book.sheet("Loan", 34, 18, 18, 34)
    _write_inputs(sheet, loan, settings)
    first = sheet.add_headings("Scenario", "Weight", "12-month loss", "Lifetime loss", "Provision")
    weighted = dict.fromkeys("CDE", 0.0)
    for number, path in enumerate(loan["scenarios"], 1):
        name, row = f"Months {number}", sheet.row
        loss_12m, loss_lifetime = _write_months(book.sheet(name, 36), loan, path)
        provision = loss_lifetime if settings.cecl or loan["stage"] > 1 else loss_12m
        cells = (
            money(f"'{name}'!B8", loss_12m),
            money(f"'{name}'!B9", loss_lifetime),
            money(f"IF(OR($B$6>1,$B$7=1),D{row},C{row})", provision),
        )
        last = sheet.add(path["name"], Cell(path["weight"], "input"), *cells)
        for letter, cell in zip(weighted, cells, strict=True):
            weighted[letter] += path["weight"] * cell.value
    sums = (
        money(f"SUMPRODUCT(B{first + 1}:B{last},{at}{first + 1}:{at}{last})", value, "money sum")
        for at, value in weighted.items()
    )
    total = sheet.add("Weighted", "", *sums, style="sum")
    sheet.add("Provision in the loan file", None, None, None, Cell(loan["provision"], "money"))
    gap = money(f"ROUND(E{total}-E{total + 1},6)", round(weighted["E"] - loan["provision"], 6))
    sheet.add("Difference", None, None, None, gap)
    sheet.add()
    sheet.add("Blue cells are inputs; the hazards come from the model.")


def _write_inputs(sheet: Sheet, loan: dict[str, Any], settings: Settings) -> None:
    """Every loan's inputs are in column B, and those of a late loan or a credit line in E."""
    exposure, further = ("Balance", Cell(loan["exposure"], "money input")), {}
    if loan.get("late_pd") is not None:
        further[1] = "Late: PD without catching up", Cell(loan["late_pd"], "share input")
    if line := loan.get("credit_line"):
        drawn = "MAX(E2,0)+E4*MAX(E3-MAX(E2,0),0)"
        exposure = "Exposure: balance and drawings", money(drawn, loan["exposure"])
        further[2] = "Balance", Cell(line["balance"], "money input")
        further[3] = "Limit", Cell(line["limit"], "money input")
        further[4] = "Conversion factor", Cell(settings.drawn_share, "share input")
    for label, cell in (
        ("Loan id", loan["id"]),
        exposure,
        ("Yearly rate", Cell(loan["rate"], "share input")),
        ("LGD", Cell(loan["lgd"], "share input")),
        ("Months on book", loan["age"]),
        ("Stage", loan["stage"]),
        ("Lifetime for all (CECL): 1 or 0", int(settings.cecl)),
    ):
        given = cell if isinstance(cell, Cell) else Cell(cell, "input")
        sheet.add(label, given, None, *further.get(sheet.row, ()))
    sheet.add()


def _write_months(sheet: Sheet, loan: dict[str, Any], path: dict[str, Any]) -> tuple[float, float]:
    """Write one scenario month by month, and return its 12-month and its lifetime loss."""
    life, last = path["life"], _TOP + path["life"] - 1
    loss_12m, loss_lifetime = sum(path["loss"][:12]), sum(path["loss"])
    balance, rate = loan["exposure"], loan["rate"] / 12
    instalment = balance * rate / (1 - (1 + rate) ** -life) if rate else balance / life
    annuity = "IF(B4=0,Loan!B2/B3,Loan!B2*B4/(1-(1+B4)^-B3))"
    late_inputs, first_hazards = _split_first_month(loan.get("late_pd"), path)
    for row in (
        ("Scenario", path["name"]),
        ("Schedule", path["schedule"]),
        ("Months left", Cell(life, "", f"COUNT(A{_TOP}:A{last})")),
        ("Monthly rate", Cell(rate, "share", "Loan!B3/12")),
        ("Annuity instalment", money(annuity, instalment)),
        ("LGD", Cell(loan["lgd"], "share", "Loan!B4")),
        ("Exposure today", money("Loan!B2", balance)),
        ("12-month loss", money(f"SUM(I{_TOP}:I{min(last, _TOP + 11)})", loss_12m)),
        ("Lifetime loss", money(f"SUM(I{_TOP}:I{last})", loss_lifetime)),
        *late_inputs,
    ):
        sheet.add(*row)
    sheet.row = _TOP - 1
    factors = path.get("lgd_factor")
    sheet.add_headings(*_HEADINGS, *(("Factor on LGD", "The month's LGD") if factors else ()))
    for month in range(life):
        line, above, on_book = sheet.row, sheet.row - 1, loan["age"] + month + 1
        survival, default = path["survival"][month], path["default"][month]
        hazards = [Cell(path[cause][month], "share input") for cause in ("default", "prepayment")]
        source = "Extrapolation" if on_book > loan["horizon"] else "Model"
        if first_hazards and not month:
            hazards, source = first_hazards, f"Arrears and {source.lower()}"
        owed = (
            f'IF($B$2="annuity",G{above}*(1+$B$4)-$B$5,'
            f'IF($B$2="linear",G{above}-$B$7/$B$3,G{above}))'
        )
        if month <= loan.get("unpaid_months", 0):  # a default by then has paid nothing more
            owed = f"G{above}"
        lgd = []
        if factors:
            moved = Cell(path["lgd"][month], "share", f"MIN($B$6*K{line},MAX($B$6,1))")
            lgd = [Cell(factors[month], "factor input"), moved]
        sheet.add(
            month + 1,
            Cell(on_book, "", f"Loan!$B$5+A{line}"),
            *hazards,
            Cell(survival, "share", f"E{above}*(1-C{above}-D{above})" if month else "1"),
            Cell(survival * default, "share", f"E{line}*C{line}"),
            money(owed if month else "$B$7", path["exposure"][month]),
            Cell(path["discount"][month], "share", f"(1+$B$4)^-A{line}"),
            money(f"F{line}*{f'L{line}' if lgd else '$B$6'}*G{line}*H{line}", path["loss"][month]),
            Cell(source, "note"),
            *lgd,
        )
    return loss_12m, loss_lifetime


def _split_first_month(
    late_pd: float | None, path: dict[str, Any]
) -> tuple[list[tuple[str, Cell]], list[Cell]]:
    """Return the rows 10 and 11 of a late loan, and its first month's hazards as formulas.

    That month's default hazard is its PD without catching up, and else the hazard of any loan. A
    scenario's stress on the two together stays in the second.
    """
    default, prepayment = path["default"][0], path["prepayment"][0]
    if late_pd is None or (late_pd == 1 and default < 1):
        return [], []
    otherwise = (default - late_pd) / (1 - late_pd) if late_pd < 1 else 0.0
    if_no_default = prepayment / (1 - default) if default < 1 else 0.0
    return [
        ("Month 1: other defaults, and any stress", Cell(otherwise, "share input")),
        ("Month 1: prepayment, if no default", Cell(if_no_default, "share input")),
    ], [
        Cell(default, "share", "Loan!E1+(1-Loan!E1)*B10"),
        Cell(prepayment, "share", f"(1-C{_TOP})*B11"),
    ]
