"""A validation's tables under their headings: as numbers to download, and as text to print."""

import pandas as pd

from gbst_core.analysis.validation.statistics import SCORE
from gbst_core.analysis.validation.traffic_lights import grade_p_values
from gbst_core.analysis.validation.validate import Validation
from gbst_core.utils.formatting import (
    COUNT,
    SHARE,
    SHORT_METRIC,
    FormattedTable,
    NumberFormat,
    format_p_value,
)

_RATES = {
    "loans": "Loans",
    "censored": "Censored",
    "defaults": "Defaults",
    "expected": "Expected",
    "predicted": "Predicted PD",
    "observed": "Observed PD",
}
_OF_SNAPSHOTS = {"loans": "Snapshots", "defaults": "Then defaulted"}
_FORMATS = {
    **dict.fromkeys(("Loans", "Censored", "Defaults", "Month", *_OF_SNAPSHOTS.values()), COUNT),
    **dict.fromkeys(("Predicted PD", "Observed PD", "PD up to", "Training", "Now"), SHARE),
    **dict.fromkeys(("Default rate", "Expected rate"), SHARE),
    "Expected": NumberFormat(",.1f"),
}
_P_VALUES = ("Jeffreys p", "Binomial p", "p-value")


def light_rows(validation: Validation) -> pd.DataFrame:
    rows = [
        (check.title, check.month, check.light, check.figure, check.rule, check.meaning)
        for check in validation.lights
    ]
    return pd.DataFrame(rows, columns=["Check", "Month", "Light", "Figure", "Threshold", "Meaning"])


def grade_rows(validation: Validation, month: int) -> pd.DataFrame:
    rows = validation.grades_at(month)
    lights = [validation.settings.light("jeffreys", p) for p in grade_p_values(rows, "jeffreys")]
    bound = {"upper": "PD up to"} if month == validation.scale.month else {}
    tests = {"jeffreys": "Jeffreys p", "binomial": "Binomial p"}
    return _with_headings(rows, {"grade": "Grade", **bound, **_rates(validation), **tests}).assign(
        Light=lights
    )


def fit_rows(validation: Validation) -> pd.DataFrame:
    line = {"intercept": "Intercept", "intercept_se": "Intercept SE"}
    line |= {"slope": "Slope", "slope_se": "Slope SE"}
    return _with_headings(validation.fit, {"month": "Month", **_rates(validation), **line})


def vintage_rows(validation: Validation) -> pd.DataFrame:
    lights = [validation.settings.light("vintages", p) for p in validation.vintages["binomial"]]
    headings = {
        "vintage": validation.cohort.capitalize(),
        "month": "Month",
        **_rates(validation),
        "binomial": "Binomial p",
    }
    return _with_headings(validation.vintages, headings).assign(Light=lights)


def calendar_rows(validation: Validation) -> pd.DataFrame:
    rows = validation.calendar.table
    rows = rows.assign(
        rate=rows["defaults"] / rows["loans"], usual=rows["expected"] / rows["loans"]
    )
    headings = {"month": "Calendar month", "loans": "Loans", "defaults": "Defaults"}
    headings |= {"expected": "Expected", "rate": "Default rate", "usual": "Expected rate"}
    return _with_headings(rows, headings)


def discrimination_rows(validation: Validation) -> pd.DataFrame:
    rows = validation.discrimination
    rows = rows.assign(old=2 * rows["before"] - 1, new=2 * rows["now"] - 1)
    headings = {"month": "Month", "before": "AUC at development", "now": "AUC now"}
    headings |= {"now_low": "95% from", "now_high": "95% to", "p_value": "p-value"}
    headings |= {"old": "Gini at development", "new": "Gini now"}
    lights = [check.light for check in validation.lights if check.key == "discrimination"]
    return _with_headings(rows, headings).assign(Light=lights)


def stability_rows(validation: Validation) -> pd.DataFrame:
    rows = validation.stability
    keys = ["score_psi" if kind == SCORE else "feature_psi" for kind in rows["kind"]]
    headings = {"column": "Column", "psi": "PSI", "by_chance": "By chance up to"}
    lights = list(map(validation.settings.light, keys, rows["psi"]))
    return _with_headings(rows, headings | {"moved": "Bin that moved most"}).assign(Light=lights)


def bin_rows(validation: Validation, position: int) -> pd.DataFrame:
    """Return the bins behind one row of `validation.stability`."""
    row, bins = validation.stability.iloc[position], validation.bins
    rows = bins[(bins["kind"] == row["kind"]) & (bins["column"] == row["column"])]
    return _with_headings(
        rows, {"bin": "Bin", "before": "Training", "now": "Now", "psi": "Part of PSI"}
    )


def detail_tables(validation: Validation) -> dict[str, pd.DataFrame]:
    """Return every table behind the lights that the loans allow, by title."""
    tables = {
        f"Grades: default {validation.by(month)}": grade_rows(validation, month)
        for month in validation.months
    }
    if validation.months:
        tables |= {
            "All grades": fit_rows(validation),
            "Discrimination": discrimination_rows(validation),
        }
    if len(validation.vintages):
        tables[f"Backtest by {validation.cohort}"] = vintage_rows(validation)
    return tables | {"Stability": stability_rows(validation)}


def as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """Write any of these tables as the page and the report show it."""
    p_values = {name: rows[name].map(format_p_value) for name in _P_VALUES if name in rows}
    formats = {str(name): SHORT_METRIC for name in rows.select_dtypes("float")} | _FORMATS
    return FormattedTable(rows.assign(**p_values), formats).text()


def _rates(validation: Validation) -> dict[str, str]:
    return _RATES if validation.row_name == "loan" else _RATES | _OF_SNAPSHOTS


def _with_headings(rows: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    return rows[list(headings)].rename(columns=headings).reset_index(drop=True)
