"""What a snapshot knows of its loan's past: arrears, balance and payments up to the report date."""

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.servicing import (
    choose_servicing_columns,
    match_name,
    share_owed,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.history.engine import query
from gbst_core.portfolio.history.rows import DEFAULTED
from gbst_core.utils.formatting import format_list

WINDOWS = (3, 6, 12)
ARREARS, PREVIOUS_ARREARS, SINCE_LATE = "arrears_days", "previous_arrears_days", "months_since_late"
AGE, MONTHS_LEFT = "months_on_book", "months_left"
NEVER_LATE = 60  # the most that `SINCE_LATE` counts
IN_DAYS = (ARREARS, PREVIOUS_ARREARS, *(f"worst_arrears_{months}m" for months in WINDOWS))
# How PD moves with each summary of arrears: 1 if it never falls as that rises.
DIRECTIONS = {
    **dict.fromkeys(IN_DAYS, 1),
    **{f"late_months_{months}m": 1 for months in WINDOWS},
    SINCE_LATE: -1,
}
NAMES = (
    *DIRECTIONS,
    *(f"unused_months_{months}m" for months in WINDOWS),
    *(AGE, MONTHS_LEFT, "balance_to_schedule", "balance_to_amount", "balance_change_3m"),
    "payment_to_instalment",
)

_PAYMENT = (
    "(actual)?(payment|pay|paid|repayment)(amount|amt|made|received)?|(amount|amt)(paid|payment)"
)
_INSTALMENT = (
    "(monthly|scheduled)?install?ment(amount|amt|due)?|(amount|amt)(due|install?ment)|emi"
    "|(scheduled|minimum|min|contractual)payment(amount|due)?|paymentdue|dueamount"
)
# The rows that are marked, such as the late ones, are few, so a join beats a window over all.
_MARKED_IN_WINDOWS = f"""
    SELECT {
    ", ".join(
        f"coalesce(max(value) FILTER (ago < {months}), 0) AS worst_{months}, "
        f"count(*) FILTER (ago < {months}) AS rows_{months}"
        for months in WINDOWS
    )
}, min(ago) AS since
    FROM (
        SELECT number, value, snapshots.month - marked.month AS ago
        FROM snapshots LEFT JOIN marked
        ON snapshots.loan = marked.loan AND marked.month <= snapshots.month
    )
    GROUP BY number ORDER BY number
"""
_THREE_MONTHS_AGO = """
    SELECT balance FROM snapshots ASOF LEFT JOIN balances
    ON snapshots.loan = balances.loan AND snapshots.month - 3 >= balances.month
    ORDER BY number
"""


def summarise(rows: pd.DataFrame, chosen: np.ndarray, step: int, tape: Tape) -> pd.DataFrame:
    """Return the summaries that the file allows, for the `chosen` of `History.rows`.

    `step` is the months between rows, and `tape` has a row for each snapshot.
    """
    now = rows.iloc[chosen].reset_index(drop=True)
    snapshots = {"number": np.arange(len(now)), "loan": now["loan"], "month": now["month"]}
    summaries = {AGE: now["age"]}
    if "term" in now:
        summaries[MONTHS_LEFT] = now["term"] - now["age"]
    if "days_past_due" in rows:
        # A status of default may come with no days, and a loan may be open again after it.
        in_default = (rows["state"] == DEFAULTED) * np.float32(tape.mapping.default_threshold)
        days = np.maximum(rows["days_past_due"].to_numpy(), in_default.to_numpy())
        late = _in_windows(snapshots, rows, days)
        has_previous = (chosen > 0) & (rows["loan"].to_numpy()[chosen - 1] == now["loan"])
        summaries |= {ARREARS: days[chosen], PREVIOUS_ARREARS: days[chosen - 1] * has_previous}
        summaries |= {f"worst_arrears_{months}m": late[f"worst_{months}"] for months in WINDOWS}
        summaries |= {f"late_months_{months}m": step * late[f"rows_{months}"] for months in WINDOWS}
        summaries[SINCE_LATE] = np.fmin(late["since"], NEVER_LATE)
    if "unused" in rows:
        idle = _in_windows(snapshots, rows, rows["unused"].to_numpy(np.int8))
        summaries |= {f"unused_months_{k}m": step * idle[f"rows_{k}"] for k in WINDOWS}
    if "balance" in rows:
        summaries |= _against_schedule(tape, now)
        balances = rows.loc[rows["loan"].isin(now["loan"]), ["loan", "month", "balance"]]
        before = query(_THREE_MONTHS_AGO, snapshots=snapshots, balances=balances)["balance"]
        summaries["balance_change_3m"] = _ratio(now["balance"], before) - 1
    names = [name for name in tape.columns if tape.kind(name) == "number"]
    payment, instalment = match_name(names, _PAYMENT), match_name(names, _INSTALMENT)
    if payment and instalment:
        summaries["payment_to_instalment"] = _ratio(tape.numbers(payment), tape.numbers(instalment))
    return pd.DataFrame(summaries, dtype=float)


def for_model(summaries: pd.DataFrame, features: list[str], tape: Tape) -> pd.DataFrame:
    """Return the summaries among a model's features. One that the file cannot give is an error."""
    wanted = [name for name in features if name in NAMES and name not in tape.mapping.kinds]
    if missing := [name for name in wanted if name not in summaries]:
        raise InputError(
            f"The model needs {format_list(missing, most=3)}, which this file cannot give. Add the "
            "columns of arrears, balance, amount lent, rate, term and payments that the training "
            "file had, under the same names."
        )
    return summaries[wanted]


def miss_payments(features: pd.DataFrame, payments: float) -> pd.DataFrame:
    """Return snapshots as they would be had their last `payments` been missed.

    The arrears grow by 30 days for each, and every summary of arrears follows. The balance, and
    the file's own columns, stay as they are.
    """
    if not payments or ARREARS not in features:
        return features
    days = features[ARREARS] + 30 * payments
    at_least = {ARREARS: days, PREVIOUS_ARREARS: days - 30}
    for months in WINDOWS:
        at_least[f"worst_arrears_{months}m"] = days
        at_least[f"late_months_{months}m"] = np.minimum(np.ceil(days / 30), months)
    changed = {
        name: np.fmax(features[name], at_least[name]) for name in at_least if name in features
    }
    zeros = [name for name in (SINCE_LATE, "payment_to_instalment") if name in features]
    return features.assign(**changed, **dict.fromkeys(zeros, 0.0))


def _in_windows(
    snapshots: dict[str, np.ndarray], rows: pd.DataFrame, values: np.ndarray
) -> dict[str, np.ndarray]:
    marked = rows.loc[values > 0, ["loan", "month"]].assign(value=values[values > 0])
    return query(_MARKED_IN_WINDOWS, snapshots=snapshots, marked=marked)


def _against_schedule(tape: Tape, now: pd.DataFrame) -> dict[str, np.ndarray]:
    """Set the balance against an annuity's, or failing that against the amount lent."""
    columns = choose_servicing_columns(list(tape.columns), {})
    if "amount" not in columns or tape.kind(columns["amount"]) != "number":
        return {}
    amount = tape.numbers(columns["amount"])
    if "term" not in now or "rate" not in columns or tape.kind(columns["rate"]) != "number":
        return {"balance_to_amount": _ratio(now["balance"], amount)}
    rate = np.maximum(tape.numbers(columns["rate"]), 0)
    rate /= 100 if np.sum(rate > 1) > np.sum(rate < 1) else 1  # per cent, or a fraction
    term, age = now["term"].to_numpy(float), now["age"].to_numpy(float)
    scheduled = amount * share_owed("annuity", rate, term, np.minimum(age, term - 1))
    return {"balance_to_schedule": _ratio(now["balance"], scheduled)}


def _ratio(part: np.ndarray | pd.Series, whole: np.ndarray) -> np.ndarray:
    return np.asarray(part / np.where(whole > 0, whole, np.nan))
