"""The integrated Brier score with its uncertainty, alone and against a reference.

AUC, KS and the Brier score for each month on book.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Estimate, plain_estimate
from gbst_core.metrics.inputs import (
    Censoring,
    LifeTable,
    as_curves,
    as_loans,
    event_code,
    life_table,
)
from gbst_core.outcomes import Outcomes

_UNSEEN = "No loan was observed."


def integrated_brier_interval(y: Any, pd_curves: Any, cause: str = "default") -> Estimate:
    """`integrated_brier` with its uncertainty, that of the censoring weights included."""
    return brier_scores(y, pd_curves, cause)[1]


def brier_scores(y: Any, pd_curves: Any, cause: str = "default") -> tuple[np.ndarray, Estimate]:
    """Each month's Brier score, and their mean."""
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    loans, horizon = curves.shape
    censoring, is_event = Censoring(outcomes, horizon), outcomes.event == code
    monthly, pull, resting = np.zeros(horizon), np.zeros(loans), np.zeros(horizon)
    for month in range(1, horizon + 1):
        happened = is_event & (censoring.last <= month)
        loss = censoring.weight(month) * (happened - curves[:, month - 1]) ** 2
        monthly[month - 1] = loss.mean()
        pull += loss
        resting += censoring.resting_on(loss, month)
    influence = (pull - pull.mean() + censoring.through_weights(resting)) / (loans * horizon)
    return monthly, plain_estimate(monthly.mean(), influence)


def brier_skill(model: Estimate, reference: Estimate) -> Estimate:
    """The share of the reference's Brier score that the model removes, on the same loans."""
    if reference.value <= 0:
        raise InputError("The reference makes no error, so no model can improve on it.")
    share = model.value / reference.value
    influence = (share * reference.influence - model.influence) / reference.value
    return plain_estimate(1 - share, influence, lowest=-np.inf)


def by_month(y: Any, pd_curves: Any, cause: str = "default") -> pd.DataFrame:
    """Score predicted cumulative probabilities (loans, months). The index is the month, from 1.

    auc, ks, brier: loans that had defaulted by month t against the rest, weighted for censoring.
    auc_at_risk, ks_at_risk: loans that defaulted in month t against the others then on book.
    at_risk, events: the loans on book in month t, and the defaults among them.
    gap, gap_at_risk: why that form's AUC and KS are NaN, or empty.

    Both forms rank by the prediction for month t.
    """
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    table = life_table(outcomes, curves.shape[1])
    last, is_event = outcomes.last_month, outcomes.event == code
    rows = []
    for month, (happened, weight) in enumerate(_known_outcomes(outcomes, table, code), start=1):
        predicted = curves[:, month - 1]
        rank = np.unique(predicted, return_inverse=True)[1]
        auc, ks = _separation(rank, weight * happened, weight * ~happened)
        now = is_event & (last == month)
        auc_at_risk, ks_at_risk = _separation(rank, now, (last >= month) & ~now)
        rows.append((auc, ks, _brier(predicted, happened, weight), auc_at_risk, ks_at_risk))
    result = pd.DataFrame(
        rows,
        columns=["auc", "ks", "brier", "auc_at_risk", "ks_at_risk"],
        index=pd.RangeIndex(1, len(rows) + 1, name="month"),
    )
    result.loc[~table.observed] = np.nan
    events = table.events[code - 1]
    did = "defaulted" if cause == "default" else "prepaid"
    return result.assign(
        at_risk=table.at_risk,
        events=events,
        gap=np.select(
            [~table.observed, np.cumsum(events) == 0, result["auc"].isna()],
            [_UNSEEN, f"No loan had {did} yet.", f"Every loan observed had {did}."],
            "",
        ),
        gap_at_risk=np.select(
            [~table.observed, table.at_risk == 0, events == 0, events == table.at_risk],
            [
                _UNSEEN,
                "No loan was still on book.",
                f"No loan {did}.",
                f"Every loan on book {did}.",
            ],
            "",
        ),
    )


def integrated_brier(y: Any, pd_curves: Any, cause: str = "default") -> float:
    """The mean of the monthly Brier scores, from month 1 to the curves' last month."""
    outcomes, code = as_loans(y), event_code(cause)
    curves = as_curves(pd_curves, len(outcomes))
    table = life_table(outcomes, curves.shape[1])
    if not table.observed.all():
        raise InputError(
            f"The curves run to month {curves.shape[1]}, but no loan was observed beyond month "
            f"{table.observed.sum()}. Pass only the months up to that one."
        )
    known = _known_outcomes(outcomes, table, code)
    return float(np.mean([_brier(curves[:, at], *month) for at, month in enumerate(known)]))


def _known_outcomes(
    outcomes: Outcomes, table: LifeTable, code: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each month: which loans have had the event, and each loan's censoring weight."""
    last, is_event, weight = outcomes.last_month, outcomes.event == code, table.weight
    weight_once_gone = np.where(outcomes.censored, 0, weight[np.minimum(last, len(weight)) - 1])
    for month, weight_on_book in enumerate(weight, start=1):
        yield is_event & (last <= month), np.where(last < month, weight_once_gone, weight_on_book)


def _brier(predicted: np.ndarray, happened: np.ndarray, weight: np.ndarray) -> float:
    return float(np.mean(weight * (happened - predicted) ** 2))


def _separation(rank: np.ndarray, cases: np.ndarray, controls: np.ndarray) -> tuple[float, float]:
    """AUC and KS from each loan's weight as a case and as a control. Tied loans move together."""
    if not cases.any() or not controls.any():
        return np.nan, np.nan
    case_share = np.bincount(rank, cases) / cases.sum()
    control_share = np.bincount(rank, controls) / controls.sum()
    controls_up_to = np.cumsum(control_share)
    auc = np.sum(case_share * (controls_up_to - control_share / 2))
    ks = np.abs(controls_up_to - np.cumsum(case_share)).max()
    return min(float(auc), 1.0), min(float(ks), 1.0)
