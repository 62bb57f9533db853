"""What GBST is given to follow the economy: its `economy` parameter, and dated outcomes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.economy.drivers import MAX_DRIVERS, Driver, has_loan_rate, usual_form
from gbst_core.outcomes import CAUSES, as_outcomes
from gbst_core.portfolio.columns.dates import format_months, month_number, month_of
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.macro.series import Macro, folded
from gbst_core.utils.formatting import format_list
from gbst_core.utils.records import to_record

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class EconomySettings:
    """The `economy` parameter, as `economy_settings` describes it.

    `history` ends at `as_of`, and `later` is as in `Economy`.
    """

    history: Macro
    as_of: int
    drivers: tuple[Driver, ...] | None
    region: str | None
    later: Macro

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> EconomySettings:
        try:
            drivers = saved["drivers"] and tuple(Driver(**driver) for driver in saved["drivers"])
            history, later = (Macro.from_dict(saved[part]) for part in ("history", "later"))
            given = None if drivers is None else tuple(drivers)
            return cls(history, int(saved["as_of"]), given, saved["region"], later)
        except (KeyError, TypeError):
            raise InputError(
                "The setting 'economy' is not valid. Make it with economy_settings."
            ) from None


def economy_settings(
    macro: Macro,
    book: Portfolio,
    drivers: Iterable[Driver] | None = None,
    region: str | None = None,
) -> dict[str, Any]:
    """Return GBST's `economy` parameter for a portfolio, as JSON values.

    The history is cut at the portfolio's as-of date, so later values never reach training.

    Parameters
    ----------
    macro : Macro
        The economy's history.
    book : Portfolio
        The loans to train on, with dates.
    drivers : iterable of Driver, optional
        The analyst's own, for both causes. By default the fit chooses them from the training dates.
    region : str, optional
        The feature that names each loan's region, for series by region. By default it is the one
        whose values match best.

    Returns
    -------
    dict

    Raises
    ------
    InputError
        If the loans have no dates, or a driver or a region is not in the macro file.

    Examples
    --------
    >>> from gbst_core import GBST, read_portfolio
    >>> from gbst_core.portfolio.macro import Series
    >>> book = read_portfolio("data_samples/simulated_loan_tape.csv.gz")
    >>> macro = Macro((Series("Unemployment", 540, 5 + np.sin(np.arange(130) / 9)),))
    >>> economy = economy_settings(macro, book, [Driver("Unemployment", factor=1.2)])
    >>> model = GBST(12, n_estimators=5, economy=economy).fit(book.features, dated_outcomes(book))
    >>> print(model.economy_.effects[0])
    Unemployment rising by 1 over a year multiplies the default rate by 1.20 (your own figure).
    """
    outcomes = as_outcomes(dated_outcomes(book))
    as_of = int((outcomes.start + outcomes.last_month).max())
    if stated := book.reading.get("as_of"):
        as_of = int(month_of(stated))
    if not (history := macro.until(as_of)).series:
        raise InputError(
            f"The macro file has no period up to {format_months(as_of)}, where the loans end. Give "
            "the economy's history, and keep a forecast for the scenario."
        )
    chosen = None if drivers is None else [_checked(driver, history, book) for driver in drivers]
    for cause in CAUSES:
        own = [folded(driver.series) for driver in chosen or () if driver.cause == cause]
        if len(own) > MAX_DRIVERS or len(set(own)) < len(own):
            raise InputError(f"Give {cause} at most {MAX_DRIVERS} drivers, each of another series.")
    return {
        **split_history(macro, as_of),
        "as_of": as_of,
        "drivers": None if chosen is None else [to_record(driver) for driver in chosen],
        "region": _region_column(history, book, region),
    }


def split_history(macro: Macro, as_of: int) -> dict[str, Any]:
    """Return the records of `EconomySettings.history` and `later`."""
    national = (series.after(as_of) for series in macro.series if not series.region)
    later = Macro(tuple(series for series in national if len(series.values)))
    return {"history": macro.until(as_of).to_dict(), "later": later.to_dict()}


def dated_outcomes(book: Portfolio) -> pd.DataFrame:
    """Return a portfolio's outcomes with `start_month`, which following the economy needs.

    Parameters
    ----------
    book : Portfolio
        With outcomes, and origination or report dates.

    Returns
    -------
    DataFrame
        `start_month` is that of origination, or of a snapshot's report, counted from January 1970.
        A loan without a date has the median.

    Raises
    ------
    InputError
        If the file has no such dates.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> dated_outcomes(read_portfolio("data_samples/simulated_loan_tape.csv.gz"))["start_month"][0]
    np.int64(588)
    """
    if book.outcomes is None or book.origination is None or book.origination.isna().all():
        raise InputError(
            "The economy is joined to the loans by calendar month, and this file has no "
            "origination or report dates. Choose their column in the mapping, or leave the macro "
            "file out."
        )
    start = month_number(book.origination.to_numpy())
    return book.outcomes.assign(
        start_month=np.nan_to_num(start, nan=np.nanmedian(start)).astype(np.int64)
    )


def _checked(driver: Driver, history: Macro, book: Portfolio) -> Driver:
    """Return a driver under its series' own name, and with a form."""
    named = [series for series in history.series if folded(series.name) == folded(driver.series)]
    if not named:
        raise InputError(
            f"The macro history has no series '{driver.series}'. It has "
            f"{format_list(map(repr, history.names), most=20)}."
        )
    if driver.form == "gap" and not has_loan_rate(list(book.features.columns)):
        raise InputError(
            f"The gap to '{driver.series}' needs the loan's interest rate among the features. "
            "Include it, or choose another form."
        )
    return replace(driver, series=named[0].name, form=driver.form or usual_form(named[0]))


def _region_column(history: Macro, book: Portfolio, given: str | None) -> str | None:
    """Return the feature whose values are the regions of the series, if they have any."""
    if not (regions := {folded(region) for region in history.regions}):
        if given:
            raise InputError(f"The macro file has no regions to join to '{given}'. Leave that out.")
        return None
    names = list(book.features.columns)
    if given and not (names := list(filter(None, [find_column(given, names)]))):
        raise InputError(
            f"'{given}' is not a feature, so it cannot give the loans' regions. Include it."
        )

    def matched(name: str) -> float:
        counts = book.features[name].value_counts(normalize=True).head(1000)
        return float(sum(share for value, share in counts.items() if region_key(value) in regions))

    best = max(names, key=matched)
    if matched(best) < (0.5 if not given else 1e-9):
        raise InputError(
            f"{f'No value of {given!r} is' if given else 'No feature holds'} the macro file's "
            f"regions, such as {format_list(map(repr, history.regions), most=3)}. Spell them as "
            "the "
            "loans do, or choose their column as the region (--region)."
        )
    return str(best)


def region_key(value: Any) -> str:
    """Return a loan's region as it is matched. A code may read as 1 or as 1.0."""
    return folded(f"{value:g}" if isinstance(value, float) else str(value))
