"""The economy's effects, and each scenario's path with the factors that follow from it."""

import math
from typing import Any

from gbst_core.analysis.expected_loss.workbook.sheets import Book, Cell

_FIRST_EFFECT = 2  # its row
_FACTORS = {"default": "Odds of default", "prepayment": "Odds of prepayment", "LGD": "LGD"}


def write_economy(book: Book, economy: dict[str, Any]) -> None:
    """Write `Result.economy`. The factors are formulas of the effects and the drivers."""
    effects, level = economy["effects"], economy["lgd_level"]
    sheet = book.sheet("Economy", 60)
    sheet.add_headings("Driver", "Acts on", "Coefficient", "Standard error", "Long-run mean")
    for effect in effects:
        error = Cell(effect["standard_error"], "factor") if effect["standard_error"] else None
        slope, mean = (Cell(effect[name], "factor input") for name in ("coefficient", "mean"))
        target = Cell(_FACTORS[effect["on"]], "right")
        sheet.add(effect["driver"], target, slope, error or Cell("Your own figure", "right"), mean)
    level_row = sheet.row
    if level is not None:
        sheet.add("Log of LGD's factor at the long-run mean", None, Cell(level, "factor input"))
    sheet.add()
    sheet.add("A factor is exp(coefficient × (driver - mean)), multiplied over its drivers.")
    sheet.add("Growth is a difference of logarithms, and a gap is minus the market's rate.")
    sheet.add("The hazards and the LGD factors of the worked loan already hold these factors.")
    if economy["region"]:
        sheet.add(
            f"These are the whole country's. Hazards follow each loan's '{economy['region']}'."
        )

    places = {on: [at for at, e in enumerate(effects) if e["on"] == on] for on in _FACTORS}
    places = {on: own for on, own in places.items() if own}
    sheet = book.sheet("Paths", 30, 10, *[max(len(e["driver"]), 18) for e in effects])
    factor_names = (f"{_FACTORS[on]}: factor" for on in places)
    sheet.add_headings("Scenario", "Month", *(e["driver"] for e in effects), *factor_names)
    for name, paths in economy["paths"].items():
        for month, *drivers in zip(economy["months"], *paths, strict=True):
            factors = []
            for on, own in places.items():
                terms = [
                    f"Economy!$C${_FIRST_EFFECT + at}*({chr(ord('C') + at)}{sheet.row}"
                    f"-Economy!$E${_FIRST_EFFECT + at})"
                    for at in own
                ]
                log = sum(
                    effects[at]["coefficient"] * (drivers[at] - effects[at]["mean"]) for at in own
                )
                if on == "LGD":
                    terms, log = [*terms, f"Economy!$C${level_row}"], log + level
                factors.append(Cell(math.exp(min(log, 700)), "factor", f"EXP({'+'.join(terms)})"))
            sheet.add(
                name,
                Cell(month, "right"),
                *(Cell(value, "factor input") for value in drivers),
                *factors,
            )
