"""A validation's tables under their headings: as numbers to download, and as text to print."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from gbst_core.analysis.validation.statistics import SCORE
from gbst_core.analysis.validation.traffic_lights import grade_p_values
from gbst_core.analysis.validation.validate import Validation
from gbst_core.utils.formatting import format_p_value

_COUNT, _PERCENT, _FIGURE = "{:,.0f}".format, "{:.2%}".format, "{:.3f}".format
_RATES = {
    "loans": "Loans",
    "censored": "Censored",
    "defaults": "Defaults",
    "expected": "Expected",
    "predicted": "Predicted PD",
    "observed": "Observed PD",
}
_FORMATS: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(("Loans", "Censored", "Defaults", "Month"), _COUNT),
    **dict.fromkeys(("Predicted PD", "Observed PD", "PD up to", "Training", "Now"), _PERCENT),
    **dict.fromkeys(("Jeffreys p", "Binomial p", "p-value"), format_p_value),
    "Expected": "{:,.1f}".format,
}


def light_rows(found: Validation) -> pd.DataFrame:
    rows = [(x.title, x.month, x.light, x.figure, x.rule, x.meaning) for x in found.lights]
    return pd.DataFrame(rows, columns=["Check", "Month", "Light", "Figure", "Threshold", "Meaning"])


def grade_rows(found: Validation, month: int) -> pd.DataFrame:
    rows = found.grades[found.grades["month"] == month]
    lights = [found.settings.light("jeffreys", p) for p in grade_p_values(rows, "jeffreys")]
    bound = {"upper": "PD up to"} if month == found.scale.month else {}
    tests = {"jeffreys": "Jeffreys p", "binomial": "Binomial p"}
    return _headed(rows, {"grade": "Grade", **bound, **_RATES, **tests}).assign(Light=lights)


def fit_rows(found: Validation) -> pd.DataFrame:
    line = {"intercept": "Intercept", "intercept_se": "Intercept SE"}
    line |= {"slope": "Slope", "slope_se": "Slope SE"}
    return _headed(found.fit, {"month": "Month", **_RATES, **line})


def vintage_rows(found: Validation) -> pd.DataFrame:
    lights = [found.settings.light("vintages", p) for p in found.vintages["binomial"]]
    headings = {"vintage": "Vintage", "month": "Month", **_RATES, "binomial": "Binomial p"}
    return _headed(found.vintages, headings).assign(Light=lights)


def discrimination_rows(found: Validation) -> pd.DataFrame:
    rows = found.discrimination
    rows = rows.assign(old=2 * rows["before"] - 1, new=2 * rows["now"] - 1)
    headings = {"month": "Month", "before": "AUC at development", "now": "AUC now"}
    headings |= {"now_low": "95% from", "now_high": "95% to", "p_value": "p-value"}
    headings |= {"old": "Gini at development", "new": "Gini now"}
    lights = [each.light for each in found.lights if each.key == "discrimination"]
    return _headed(rows, headings).assign(Light=lights)


def stability_rows(found: Validation) -> pd.DataFrame:
    rows = found.stability
    keys = ["score_psi" if kind == SCORE else "feature_psi" for kind in rows["kind"]]
    headings = {"column": "Column", "psi": "PSI", "by_chance": "By chance up to"}
    lights = list(map(found.settings.light, keys, rows["psi"]))
    return _headed(rows, headings | {"moved": "Bin that moved most"}).assign(Light=lights)


def bin_rows(found: Validation, at: int) -> pd.DataFrame:
    """The bins of one row of `found.stability`."""
    row, bins = found.stability.iloc[at], found.bins
    rows = bins[(bins["kind"] == row["kind"]) & (bins["column"] == row["column"])]
    return _headed(rows, {"bin": "Bin", "before": "Training", "now": "Now", "psi": "Part of PSI"})


def as_text(rows: pd.DataFrame) -> pd.DataFrame:
    def cells(column: pd.Series) -> list[str]:
        write = _FORMATS.get(str(column.name), _FIGURE if column.dtype.kind == "f" else str)
        return ["–" if pd.isna(value) else write(value) for value in column]

    return pd.DataFrame({name: cells(column) for name, column in rows.items()})


def tables(found: Validation) -> dict[str, pd.DataFrame]:
    """Every table that the loans allow, as text, by title."""
    made = {"Traffic lights": light_rows(found)}
    made |= {f"Grades: default {found.by(m)}": grade_rows(found, m) for m in found.months}
    if found.months:
        made |= {"All grades": fit_rows(found), "Discrimination": discrimination_rows(found)}
    if len(found.vintages):
        made["Backtest by vintage"] = vintage_rows(found)
    made["Stability"] = stability_rows(found)
    return {title: as_text(rows) for title, rows in made.items()}


def _headed(rows: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    return rows[list(headings)].rename(columns=headings).reset_index(drop=True)
