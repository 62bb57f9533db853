"""Predicted against observed curves. `cif` is always (loans, causes, months), in the order of y.

Observed rates by decile of predicted risk. Decile 1 is the safest and 10 the riskiest.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_curves, as_loans, as_risks, ratio
from gbst_core.outcomes import CAUSES, DEFAULT, PREPAYMENT

_LOANS_PER_BLOCK = 10_000  # keeps a large portfolio's temporary arrays small

DECILES = 10


def predicted_and_observed(y: Any, cif: np.ndarray) -> pd.DataFrame:
    """The loans' mean predicted CIF and their Aalen-Johansen curve, for each modelled cause.

    Columns: month, cause, predicted, observed, low and high (95%), at_risk.
    """
    outcomes = as_loans(y)
    tables = [
        metrics.observed_incidence(outcomes, cif.shape[2], cause)
        .rename(columns={"rate": "observed"})
        .assign(cause=cause, predicted=as_curves(cif[:, at], len(outcomes)).mean(axis=0))
        for at, cause in enumerate(CAUSES[: cif.shape[1]])
    ]
    columns = ["month", "cause", "predicted", "observed", "low", "high", "at_risk"]
    return pd.concat(tables).reset_index()[columns]


def by_segment(y: Any, cif: np.ndarray, segment: pd.Categorical) -> pd.DataFrame:
    """`predicted_and_observed` for each segment, with the columns segment and loans added."""
    outcomes = as_loans(y)
    tables = []
    for code, name in enumerate(segment.categories):
        members = segment.codes == code
        if members.any():
            table = predicted_and_observed(outcomes[members], cif[members])
            tables.append(table.assign(segment=name, loans=members.sum()))
    return pd.concat(tables, ignore_index=True)


def loan_and_peers(y: Any, cif: np.ndarray, loan: int) -> pd.DataFrame:
    """One loan's predicted curves, and what was observed in its decile of each cause's prediction.

    `predicted_and_observed`'s columns, with decile and loans (how many share the decile) added.
    """
    tables = []
    for at, cause in enumerate(CAUSES[: cif.shape[1]]):
        deciles = assign_deciles(cif[:, at, -1])
        peers = deciles == deciles[loan]
        table = predicted_and_observed(as_loans(y)[peers], cif[peers])
        table = table[table["cause"] == cause]
        tables.append(
            table.assign(predicted=cif[loan, at], decile=deciles[loan], loans=peers.sum())
        )
    return pd.concat(tables)


def loan_at_quantile(cif: np.ndarray, quantile: float) -> int:
    """The safest loan (0), the riskiest (1) or one between, by PD at the horizon."""
    return int(np.argsort(cif[:, 0, -1], kind="stable")[round(quantile * (len(cif) - 1))])


def describe_outcome(y: Any, loan: int) -> str:
    """What became of one loan, in a few words."""
    outcomes = as_loans(y)
    month, event = outcomes.duration[loan], outcomes.event[loan]
    if outcomes.duration.max() == 1:
        return ("Did not default", "Defaulted", "Prepaid")[event]
    if event == DEFAULT:
        return f"Defaulted in month {month}"
    if event == PREPAYMENT:
        return f"Prepaid in month {month}"
    if outcomes.matured[loan]:
        return f"Matured in month {outcomes.term[loan]:.0f}"
    return f"No default through month {month}"


def pd_ignoring_prepayment(cif: np.ndarray) -> np.ndarray:
    """Each loan's PD curve with the same monthly default hazards, had it no way to prepay."""
    left = cif.sum(axis=1)
    on_book = 1 - np.pad(left[:, :-1], ((0, 0), (1, 0)))
    hazard = np.clip(ratio(np.diff(cif[:, 0], prepend=0, axis=1), on_book), 0, 1)
    return 1 - np.cumprod(1 - hazard, axis=1)


def prepayment_bias(y: Any, cif: np.ndarray) -> pd.DataFrame:
    """How far treating prepayment as censoring overstates the loans' PD, by month.

    For each of predicted and observed: that column (the true PD), `_ignoring` (the PD with
    prepayment ignored) and `_overstated` (the excess, as a share of the true PD). A model of
    default alone has only predicted_ignoring.
    """
    outcomes, horizon = as_loans(y), cif.shape[2]
    default = as_curves(cif[:, 0], len(outcomes))
    blocks = np.array_split(cif, len(cif) // _LOANS_PER_BLOCK + 1)
    ignoring = np.sum([pd_ignoring_prepayment(block).sum(axis=0) for block in blocks], axis=0)
    table = pd.DataFrame(
        {
            "predicted": default.mean(axis=0) if cif.shape[1] > 1 else np.nan,
            "predicted_ignoring": ignoring / len(cif),
            "observed": metrics.aalen_johansen(outcomes, horizon)[0],
            "observed_ignoring": 1 - metrics.kaplan_meier(outcomes, horizon),
        },
        index=pd.RangeIndex(1, horizon + 1, name="month"),
    )
    for source in ("predicted", "observed"):
        true = table[source].where(table[source] > 0)
        table[f"{source}_overstated"] = table[f"{source}_ignoring"] / true - 1
    return table


def assign_deciles(risk: np.ndarray) -> np.ndarray:
    """Each loan's decile. Tied loans all take the decile of their middle, so some may be empty."""
    _, block, sizes = np.unique(risk, return_inverse=True, return_counts=True)
    twice_the_middle = 2 * np.cumsum(sizes) - sizes
    return (twice_the_middle * DECILES // (2 * len(risk)) + 1)[block]


def decile_table(y: Any, predicted: Any, month: int, cause: str = "default") -> pd.DataFrame:
    """One row per decile of the probabilities `predicted` for `month`.

    Columns: decile, loans, predicted (their mean), observed (Aalen-Johansen), low and high (95%).
    The observed figures are NaN for a decile in which no loan was seen in that month.
    """
    outcomes = as_loans(y)
    predicted = as_risks(predicted, len(outcomes))
    deciles = assign_deciles(predicted)
    rows = []
    for decile in np.unique(deciles):
        members = deciles == decile
        seen = metrics.observed_incidence(outcomes[members], month, cause).iloc[-1]
        rows.append(
            (decile, members.sum(), predicted[members].mean(), *seen[["rate", "low", "high"]])
        )
    return pd.DataFrame(rows, columns=["decile", "loans", "predicted", "observed", "low", "high"])


def deciles_across_months(
    y: Any, curves: Any, months: Iterable[int] | None = None, cause: str = "default"
) -> pd.DataFrame:
    """One model's `decile_table` for several months, each ranked by its own prediction."""
    outcomes = as_loans(y)
    curves = as_curves(curves, len(outcomes))
    return pd.concat(
        decile_table(outcomes, _in_month(curves, month), month, cause).assign(month=month)
        for month in months or milestone_months(curves.shape[1])
    ).reset_index(drop=True)


def deciles_across_models(
    y: Any, curves: dict[str, np.ndarray], month: int, cause: str = "default"
) -> pd.DataFrame:
    """Several models' `decile_table` for one month, from each one's (loans, months) curves."""
    outcomes = as_loans(y)
    return pd.concat(
        decile_table(
            outcomes, _in_month(as_curves(each, len(outcomes)), month), month, cause
        ).assign(model=name)
        for name, each in curves.items()
    ).reset_index(drop=True)


def milestone_months(horizon: int) -> list[int]:
    """Up to six round months, ending at the horizon."""
    step = next((step for step in (1, 3, 6, 12, 24, 60, 120) if horizon <= 6 * step), 240)
    return [*range(step, horizon, step), horizon]


def _in_month(curves: np.ndarray, month: int) -> np.ndarray:
    if not 1 <= month <= curves.shape[1]:
        raise InputError(f"The predictions cover months 1 to {curves.shape[1]}, not {month}.")
    return curves[:, month - 1]
