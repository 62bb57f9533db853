"""What a lender knew of its loans before a past month, given that defaults take time to show."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.portfolio.events.observation import DEFAULT_CHARGE_OFF_LAG
from gbst_core.utils.formatting import format_count

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

# A book with fewer running loans has all but ended, and hides few defaults whatever its lag.
_MIN_RUNNING_SHARE = 0.05


def backtest_lag(book: Portfolio) -> tuple[int, str]:
    """Return the months that a default took to show at a past date, and a phrase that says so."""
    mapping, observation = book.mapping, book.observation
    if observation is None:  # stored before lags were measured
        by_payment = mapping.last_payment_date and not mapping.default_date
        known, assumed = None, DEFAULT_CHARGE_OFF_LAG if by_payment else 0
    else:
        known, assumed = observation.reporting_lag, observation.assumed_lag
    if known is not None and known < assumed and mapping.reporting_lag is None:
        known = known if as_outcomes(book.outcomes).censored.mean() >= _MIN_RUNNING_SHARE else None
    lag = assumed if known is None else known
    if not lag:
        return 0, "no reporting lag"
    article = "an assumed" if known is None else "a"
    return lag, f"{article} reporting lag of {format_count(lag, 'month')}"


def known_before(
    outcomes: Outcomes, issued: np.ndarray, cut_off: np.datetime64, lag: int
) -> Outcomes:
    """Return the outcomes as a tape of the month before `cut_off` would have been read.

    Observation ends `lag` months earlier still, for every loan and both causes, and a loan that
    ended later runs on. Month 1 is the calendar month after the month of issue.
    """
    return outcomes.until((cut_off - issued) / np.timedelta64(1, "M") - 1 - lag)
