"""Predicted against observed curves. `cif` is always (loans, causes, months), in the order of y."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.deciles import assign_deciles
from gbst_core.metrics.inputs import as_curves, as_loans
from gbst_core.metrics.life_table import ratio
from gbst_core.outcomes import CAUSES, DEFAULT, PREPAYMENT

_LOANS_PER_BLOCK = 10_000  # keeps a large portfolio's temporary arrays small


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
