"""How far behind each running loan of a tape is, where its arrears are only a range or a word."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.names import meanings_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.buckets import names_arrears, parse_bucket
from gbst_core.portfolio.files.out_of_core import spill

BUCKET_DAYS = 30
NO_LAST_DAY = 9_999
MANY_LOANS = 200  # of which some are sure to be late
_GRACE = (1.0, 15.0)
_OPEN_RANGE_BUCKETS = 3  # "Late" or "30+" is taken to end at 90 days
_MAX_LABELS, _SAMPLE = 60, 1_000_000


def settle_arrears(tape: Tape, column: str | None, state: dict[str, Any]) -> None:
    """Narrow `days_past_due` by the months since the last payment, and add `last_day_of_range`.

    That is the most days that a late loan's label allows, or 0 where its bucket is known. `column`
    is that of arrears, if the file has one.
    """
    days, last_day = state["days_past_due"], np.zeros(len(tape), np.int16)
    running, name = ~state["closed"] & ~state["defaulted"], column or tape.mapping.status
    if name and (ranges := _ranges(tape, name, is_status=not column)):
        days = days.copy()
        for code, (first, last) in ranges.items():
            rows = tape[name].codes == code
            days[rows] = np.fmax(days[rows], first)
            last_day[rows] = min(last, NO_LAST_DAY) * (last - first > BUCKET_DAYS)
    last_day[state["late"] & np.isnan(days)] = NO_LAST_DAY
    is_late = running & ((days > 0) | (last_day > 0))
    # Among many loans, a column of arrears without a late one has not been filled in.
    is_unsaid = not is_late.any() and (not column or running.sum() >= MANY_LOANS)
    if is_unsaid or last_day.any():
        behind = _months_behind(tape, state["months_in_default"], running & ~is_late)
        if is_unsaid and behind is not None:
            last_day[running & (behind > 0)] = NO_LAST_DAY
            tape.log.count(
                last_day > 0,
                f"count as late, by '{tape.mapping.last_payment_date}', though nothing else says "
                "so. "
                "If they owed no payment since, give a column of days past due.",
                warn=True,
            )
        if behind is not None and len(rows := np.flatnonzero(running & (last_day > 0))):
            since, days = np.maximum(BUCKET_DAYS * (behind[rows] - 1), 0) + 1, days.copy()
            days[rows] = np.fmax(days[rows], np.minimum(since, last_day[rows]))
            last_day[rows] = 0
            tape.log.note(
                "Where arrears are only a range or a word, each month since the last payment after "
                f"the first counts as {BUCKET_DAYS} days past due, within the range."
            )
    state["last_day_of_range"] = spill(last_day)
    state["days_past_due"] = days if days is state["days_past_due"] else spill(days)


def buckets_of(state: pd.DataFrame) -> np.ndarray:
    """Return the first and last bucket that each loan may be in, (loans, 2).

    Bucket 0 is current, 1 is 1-29 days, 2 is 30-59, and so on.
    """
    days, last_day = state["days_past_due"].to_numpy(), state["last_day_of_range"].to_numpy()
    first = np.where(days > 0, np.minimum(days, NO_LAST_DAY) // BUCKET_DAYS + 1, last_day > 0)
    last = np.where(last_day == NO_LAST_DAY, _OPEN_RANGE_BUCKETS, np.ceil(last_day / BUCKET_DAYS))
    return np.column_stack([first, np.maximum(first, last)]).astype(np.int16)


def bucket_label(bucket: int) -> str:
    return f"{max(BUCKET_DAYS * (bucket - 1), 1)}-{BUCKET_DAYS * bucket - 1}"


def _ranges(tape: Tape, name: str, is_status: bool) -> dict[int, tuple[float, float]]:
    """Return the first and last day of each label that says too little, by its code."""
    column, ranges = tape[name], {}
    if column.typed_numbers is not None or column.distinct > _MAX_LABELS:
        return {}
    for code, label in enumerate(column.values.to_pylist()):
        span = parse_bucket(label) if names_arrears(label) or not is_status else None
        if span and span[0] > 0 and span[1] - span[0] > BUCKET_DAYS:
            ranges[code] = span
        elif is_status and "grace" in meanings_of(label):
            ranges[code] = _GRACE
    return ranges


def _months_behind(
    tape: Tape, months_in_default: np.ndarray, is_current: np.ndarray
) -> np.ndarray | None:
    """Return by how many months each last payment is older than those of the current loans.

    None if the file has no such dates, or does not keep them up for its current loans.
    """
    if not tape.mapping.last_payment_date or tape.mapping.shape == "panel":
        return None
    # A loan that has no default date would default in the month after its last payment.
    behind = months_in_default + 1
    paid, as_of = tape.dates(tape.mapping.last_payment_date), tape.log.reading.get("as_of")
    if as_of and (today := np.datetime64(as_of)).astype("M8[M]") == (today + 1).astype("M8[M]"):
        # Inside a month, a payment is not yet due if the last came on a later day of its month.
        behind -= paid - paid.astype("M8[M]") > today - today.astype("M8[M]")
    usual = behind[is_current][:_SAMPLE]
    usual = usual[~np.isnan(usual)]
    # Where dates are only months, many current loans may last have paid in the one before.
    months = max(np.quantile(usual, 0.8, method="lower"), 0) if len(usual) else 0
    return np.asarray(behind - months) if months <= 1 else None
