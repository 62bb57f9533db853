"""Whether defaults fall away in a tape's last months, as they do under a missed reporting lag.

The reference is the tape's own earlier months at like ages. A model cannot serve, because one that
was trained on the tape has learned the same fall.
"""

from dataclasses import dataclass, field
from math import erfc

import numpy as np
import pandas as pd

from gbst_core.analysis.profiling.observed_rates import as_of_month, issue_months
from gbst_core.metrics.censoring import divide_or_zero
from gbst_core.outcomes import DEFAULT, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.events.calendar import MAX_LAG, CalendarTable, lag_from_counts

_MONTHS_SHOWN, _EARLIER_MONTHS = 30, 12
_USUAL_LAG = 4  # the months that are compared where none stand out
_MIN_EXPECTED = 5  # with fewer, even months without any default could be chance
_NEGLIGIBLE = 0.01  # of all defaults


@dataclass(frozen=True, eq=False)
class RecentMonths:
    """The defaults of a whole tape's last calendar months, against those of the months before.

    Attributes
    ----------
    table : DataFrame
        For each `month`, as YYYY-MM: the `loans` in view, their `defaults`, those `expected` at
        the rates by age of the year before the last months, and whether it is one of the `last`.
    p_value : float
        Small where the last months fall away, and NaN if there is no test.
    remark : str
        Why there is no test, or why none is needed.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    p_value: float = np.nan
    remark: str = ""


NO_OUTCOMES = RecentMonths(remark="It needs outcomes.")


def recent_months(book: Portfolio) -> RecentMonths:
    """Test the last months that a portfolio counts, on all of its dated loans."""
    if book.outcomes is None:
        return NO_OUTCOMES
    outcomes, issued = as_outcomes(book.outcomes), issue_months(book)
    if book.mapping.behavioural:
        if len(dates := np.unique(issued[~np.isnan(issued)])) < 2:
            return RecentMonths(remark="It needs report dates.")
        # Up to the next report date, each month of a loan follows exactly one snapshot.
        outcomes = outcomes.until(np.diff(dates).min())
    counted = outcomes.seen & ~np.isnan(issued)
    if book.mapping.shape == "flag" or not counted.any():
        return RecentMonths(remark="It needs origination dates and each loan's months on book.")
    outcomes, issued = outcomes[counted], issued[counted]
    table = CalendarTable.of(outcomes, issued)
    # A default can be dated after the month in which the running loans were last seen.
    ends = (issued + outcomes.duration)[outcomes.censored]
    end = min(ends.max() if len(ends) else np.inf, as_of_month(book))
    table = table[: int(np.sum(table.months <= end))]
    if len(table.months) < 2 or not table.defaults.any():
        return RecentMonths(remark="It needs defaults, and more than one calendar month.")
    if outcomes.is_weighted:  # let the defaults count as the information that their rows hold
        weight = outcomes.weight[outcomes.event == DEFAULT]
        scale = weight.sum() ** 2 / (weight @ weight) / table.defaults.sum()
        counts = (table.at_risk, table.defaults, table.prepayments)
        table = CalendarTable(table.months, *(scale * cells for cells in counts))
    lag, deviance = lag_from_counts(table) if len(ends) else (0, 0.0)
    usual_lag = min(_USUAL_LAG, len(table.months) // 2)
    rows = _against_earlier_months(table, lag or usual_lag)
    if not len(ends):
        return RecentMonths(rows, 1.0, "Every loan has ended, so no default is still to show.")
    # One-sided, with Bonferroni's allowance for having tried every lag.
    p_value = min(MAX_LAG * erfc((deviance / 2) ** 0.5) / 2, 1.0)
    at_stake = table.last_months(max(lag, usual_lag))[1]
    if _NEGLIGIBLE * table.defaults.sum() < at_stake < _MIN_EXPECTED:
        remark = "The last months expect too few defaults to tell. If any show late, PD is too low."
        return RecentMonths(rows, remark=remark)
    return RecentMonths(rows, p_value)


def _against_earlier_months(table: CalendarTable, last: int) -> pd.DataFrame:
    table, earlier = table[-_MONTHS_SHOWN:], table[-last - _EARLIER_MONTHS : -last]
    rates = divide_or_zero(earlier.defaults.sum(axis=1), earlier.at_risk.sum(axis=1))
    return pd.DataFrame(
        {
            "month": table.months.astype("datetime64[M]").astype(str),
            "loans": table.at_risk.sum(axis=0),
            "defaults": table.defaults.sum(axis=0),
            "expected": rates @ table.at_risk,
            "last": table.months > earlier.months[-1],
        }
    )
