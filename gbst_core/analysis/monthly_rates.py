"""Monthly default and prepayment rates, and the same annualised as CDR and CPR, by loan count."""

import numpy as np
import pandas as pd

from gbst_core.analysis.observed import as_of_month, causes_in, issue_months, outcomes_of
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio import Portfolio

ANNUAL_NAMES = {"default": "cdr", "prepayment": "cpr"}


def rates_by_age(book: Portfolio) -> pd.DataFrame:
    """By month on book: at_risk, then defaults, default_rate and cdr, and so for prepayment."""
    outcomes = _timed_outcomes(book)
    return _rates(outcomes, np.zeros(len(outcomes), dtype=np.int64), causes_in(outcomes))


def rates_by_calendar_month(book: Portfolio) -> pd.DataFrame:
    """The same by calendar month, such as "2011-03", for the dated loans, to the as-of date."""
    outcomes, issued = _timed_outcomes(book), issue_months(book)
    dated = ~np.isnan(issued)
    if not dated.any():
        raise InputError("Rates by calendar month need origination dates, and none were read.")
    first = int(issued[dated].min())
    table = _rates(outcomes[dated], issued[dated].astype(np.int64) - first, causes_in(outcomes))
    # A default can be dated in the month after the as-of date, when no other loan is in view.
    table = table[table["month"] + first <= as_of_month(book)]
    months = (table["month"].to_numpy() + first).astype("datetime64[M]")
    return table.assign(month=months.astype(str))


def average_rates(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """By cause, the monthly rate over all of a table's loan-months, and that annualised."""
    causes = [cause for cause in ANNUAL_NAMES if f"{cause}s" in table]
    rates = {cause: float(table[f"{cause}s"].sum() / table["at_risk"].sum()) for cause in causes}
    return {cause: (rate, 1 - (1 - rate) ** 12) for cause, rate in rates.items()}


def _timed_outcomes(book: Portfolio) -> Outcomes:
    if book.mapping.shape == "flag":
        raise InputError(
            "This file says whether each loan defaulted, but not when, so it has no monthly "
            "rates. Segments shows its default rate by any column."
        )
    return outcomes_of(book)


def _rates(outcomes: Outcomes, start: np.ndarray, causes: tuple[str, ...]) -> pd.DataFrame:
    """A loan is on book in months `start` + 1 to `start` + its last month."""
    end = start + outcomes.last_month
    size = int(end.max()) + 1
    at_risk = np.cumsum(np.bincount(start, minlength=size) - np.bincount(end))[:-1]
    table = pd.DataFrame({"month": np.arange(1, size), "at_risk": at_risk})
    for code, cause in enumerate(causes, start=1):
        table[f"{cause}s"] = np.bincount(end[outcomes.event == code], minlength=size)[1:]
        table[f"{cause}_rate"] = rate = table[f"{cause}s"] / table["at_risk"]
        table[ANNUAL_NAMES[cause]] = 1 - (1 - rate) ** 12
    return table
