"""Loan outcomes as they were known on an earlier day."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.outcomes import NO_EVENT, Outcomes

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio


def origination_months(book: Portfolio) -> np.ndarray | None:
    if book.origination is None or book.origination.isna().all():
        return None
    return pd.DatetimeIndex(book.origination).tz_localize(None).to_numpy().astype("datetime64[M]")


def months_seen(issued: np.ndarray, cut_off: np.datetime64) -> np.ndarray:
    """Months on book that had ended before the month `cut_off`; NaN for an undated loan.

    Month 1 is the calendar month after the month of issue.
    """
    return np.asarray((cut_off - issued) / np.timedelta64(1, "M") - 1)


def known_before(outcomes: Outcomes, issued: np.ndarray, cut_off: np.datetime64) -> Outcomes:
    """A loan that defaulted, prepaid or matured in the month `cut_off` or later is running."""
    seen = months_seen(issued, cut_off).astype(np.int64)
    event = np.where(outcomes.duration > seen, NO_EVENT, outcomes.event).astype(np.int8)
    return Outcomes(np.minimum(outcomes.duration, seen), event, outcomes.term)
