"""The Portfolio page's monthly default and prepayment rates."""

import pandas as pd
import streamlit as st

from gbst_core.analysis import monthly_rates
from gbst_core.analysis.monthly_rates import ANNUAL_NAMES
from gbst_core.analysis.observed import FEW_LOANS
from gbst_core.errors import InputError
from gbst_core.report.observed import rates_chart
from gbst_core.workspace import StoredPortfolio
from pages.parts import display, lazy
from pages.parts.profile_curves import NO_PREPAYMENTS, undated_note
from pages.parts.text import escape, percent

AGE, CALENDAR = "month on book", "calendar month"
ANNUAL, MONTHLY = "Annualised (CDR, CPR)", "Monthly"
_PEAKS = {
    AGE: "A peak marks an age at which loans tend to {}.",
    CALENDAR: "A peak marks a time when loans tended to {}, or a change in the mix of loans.",
}
_CALENDAR_NOTE = (
    "The latest months can be too low: the last may be incomplete, and defaults are often "
    "recorded late."
)
_TERM_NOTE = (
    "In the last month of a term, paying off is maturing, so prepayment dips. Defaults can peak "
    "there, because those that come after the term count in it."
)


def show(stored: StoredPortfolio) -> None:
    by_age = _rates(stored.id, AGE, stored)
    averages = monthly_rates.average_rates(by_age)
    items: list[tuple[str, str, str | None]] = []
    for cause, (monthly, annual) in averages.items():
        meaning = f"All {cause}s, divided by all the months that loans spent on book."
        items.append((f"Monthly {cause} rate", percent(monthly, 2), meaning))
        meaning = f"The share that would go by {cause} in a year at that rate: 1 - (1 - rate)^12."
        items.append((f"{ANNUAL_NAMES[cause].upper()}, by count", percent(annual, 2), meaning))
    display.figures(items)
    display.notes(
        [
            "Every rate here is by count of loans, not by balance, so it will differ from a "
            "servicer's or investor's CDR and CPR.",
            *([] if "prepayment" in averages else [NO_PREPAYMENTS]),
        ]
    )
    scale = st.segmented_control("Show rates", [ANNUAL, MONTHLY], default=ANNUAL, required=True)
    _show_rates(by_age, AGE, list(averages), scale == ANNUAL)
    if stored.counts["matured"]:
        display.notes([_TERM_NOTE])
    try:
        by_calendar = _rates(stored.id, CALENDAR, stored)
    except InputError as error:
        st.info(escape(error), icon=":material/info:")
        return
    _show_rates(by_calendar, CALENDAR, list(averages), scale == ANNUAL)
    display.notes([_CALENDAR_NOTE, *undated_note(stored.load())])


def _show_rates(table: pd.DataFrame, clock: str, causes: list[str], annual: bool) -> None:
    slug, enough = clock.replace(" ", "-"), table["at_risk"] >= FEW_LOANS
    left_off = "" if enough.all() else f" Months with under {FEW_LOANS} loans are not drawn."
    if enough.any():
        for cause, column in zip(causes, st.columns(len(causes)), strict=True):
            verb = "default" if cause == "default" else "prepay"
            name = ANNUAL_NAMES[cause].upper() if annual else "monthly"
            with column:
                display.chart(
                    rates_chart(table, cause, annual),
                    f"{cause.capitalize()} rate ({name}) by {clock}",
                    f"{cause.capitalize()}s among the loans on book at the start of each month"
                    f"{', as a yearly rate' if annual else ''}. {_PEAKS[clock].format(verb)}"
                    f"{left_off}",
                    f"{slug}-{cause}",
                )
    else:
        st.caption(f"No {clock} has {FEW_LOANS} loans on book, so the rates are not drawn.")
    number = st.column_config.NumberColumn
    config = {"month": clock.capitalize(), "at_risk": number("On book", format="localized")}
    for cause in causes:
        config[f"{cause}s"] = number(f"{cause.capitalize()}s", format="localized")
        config[f"{cause}_rate"] = number(f"Monthly {cause} rate", format="percent", step=0.0001)
        config[ANNUAL_NAMES[cause]] = number(
            ANNUAL_NAMES[cause].upper(), format="percent", step=0.0001
        )
    label = f"Table of rates by {clock}"
    if folded := lazy.expander(label, f"rates-{slug}-{enough.any()}", expanded=not enough.any()):
        with folded:
            display.table(table, download=f"rates-by-{slug}.csv", column_config=config)


@st.cache_data(max_entries=16, show_spinner="Counting each month's loans")
def _rates(portfolio_id: str, clock: str, _stored: StoredPortfolio) -> pd.DataFrame:
    if clock == AGE:
        return monthly_rates.rates_by_age(_stored.load())
    return monthly_rates.rates_by_calendar_month(_stored.load())
