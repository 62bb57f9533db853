"""Observed default and prepayment curves. Months that nobody was seen in are NaN."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.metrics.inputs import Z_95, as_horizon, as_loans, event_code
from gbst_core.metrics.life_table import LifeTable, life_table, ratio
from gbst_core.outcomes import NO_EVENT, Outcomes


def aalen_johansen(y: Any, horizon: int | None = None) -> np.ndarray:
    """The share of loans that have defaulted (row 0) and prepaid (row 1) by each month.

    The shape is (2, months), to `horizon` or else to the longest duration.
    """
    return _incidence(_table(as_loans(y), horizon))


def kaplan_meier(y: Any, horizon: int | None = None, cause: str = "default") -> np.ndarray:
    """The share of loans free of `cause` after each month, with the other cause as censoring.

    One minus this is the PD of a world without prepayment, and overstates the real one. Matured
    loans are still known to be free of both.
    """
    outcomes, code = as_loans(y), event_code(cause)
    event = np.where(outcomes.event == code, code, NO_EVENT)
    alone = Outcomes(outcomes.duration, event, outcomes.term)
    return 1 - aalen_johansen(alone, horizon)[code - 1]


def observed_incidence(y: Any, horizon: int | None = None, cause: str = "default") -> pd.DataFrame:
    """One cause's Aalen-Johansen curve by month: rate, variance, low, high (95%) and at_risk."""
    outcomes, row = as_loans(y), event_code(cause) - 1
    table = _table(outcomes, horizon)
    rate = _incidence(table)[row]
    variance = _variance(table, table.events[row], rate)
    # The size of an uncensored sample that would be as precise, for Wilson's interval.
    inside = (rate > 0) & (rate < 1 - 1e-12) & (variance > 0)
    loans = np.where(inside, ratio(rate * (1 - rate), variance), len(outcomes) * table.followed)
    centre = (loans * rate + Z_95**2 / 2) / (loans + Z_95**2)
    reach = Z_95 * np.sqrt(loans * rate * (1 - rate) + Z_95**2 / 4) / (loans + Z_95**2)
    return pd.DataFrame(
        {
            "rate": rate,
            "variance": variance,
            "low": np.clip(centre - reach, 0, rate),
            "high": np.clip(centre + reach, rate, 1),
            "at_risk": table.at_risk,
        },
        index=pd.RangeIndex(1, len(rate) + 1, name="month"),
    )


def _table(outcomes: Outcomes, horizon: int | None) -> LifeTable:
    months = int(outcomes.duration.max()) if horizon is None else as_horizon(horizon)
    return life_table(outcomes, months)


def _incidence(table: LifeTable) -> np.ndarray:
    rates = np.cumsum(table.on_book * ratio(table.events, table.at_risk), axis=1)
    return np.where(table.observed, np.minimum(rates, 1), np.nan)


def _variance(table: LifeTable, events: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The delta-method variance: Greenwood's formula, extended to competing risks."""
    at_risk = table.at_risk.astype(float)
    hazard = ratio(events, at_risk)
    still_to_come = np.tril(rate[:, None] - rate[None, :])  # by month t (row), after month s
    through_exits = still_to_come**2 @ ratio(table.exits, at_risk * (at_risk - table.exits))
    through_events = np.cumsum(table.on_book**2 * ratio(hazard * (1 - hazard), at_risk))
    through_both = still_to_come @ (table.on_book * ratio(hazard, at_risk))
    return np.maximum(through_exits + through_events - 2 * through_both, 0)
