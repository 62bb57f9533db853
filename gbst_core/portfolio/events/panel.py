"""Loans from a monthly panel: each ends at its first default or payoff, or at its last row."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.candidates import calendar_start, paid_down
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.loans import Loans, hold_before_term
from gbst_core.portfolio.events.statuses import past_threshold, row_states
from gbst_core.portfolio.events.timeline import read_durations
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.utils.formatting import format_count


def loans_from_panel(
    tape: Tape, mapping: Mapping, origination: np.ndarray | None, terms: np.ndarray | None
) -> Loans:
    rows = rows_in_order(tape, mapping)
    rows["state"] = _states(tape, mapping)[rows.index]
    if mapping.as_of and mapping.report_date:
        rows = rows_until(tape, rows, mapping.as_of)
    tells_paid = bool(mapping.prepayment_flag) or rows["state"].isin(("paid", "matured")).any()
    if not tells_paid:
        rows.loc[paid_down(tape, rows) & (rows["state"] == "running"), "state"] = "paid"
    if repeats := int(rows.duplicated(["loan", "clock"]).sum()):
        tape.log.note(
            f"{format_count(repeats, 'row')} repeat a loan and month; any event in them counts."
        )
    first = rows.drop_duplicates("loan")
    ended = rows[rows["state"] != "running"].drop_duplicates("loan")
    last = pd.concat([ended, rows.drop_duplicates("loan", keep="last")]).drop_duplicates("loan")
    last = last.sort_values("loan")
    positions = first.index.to_numpy()

    month = None  # of each loan's last row, on the calendar
    if mapping.duration:
        calendar = None if mapping.report_date else calendar_start(tape, mapping, first, last)
        start = np.zeros(len(first)) if calendar is None else calendar
        if calendar is not None:
            month, newest = last["clock"].to_numpy(), rows["clock"].max()
        elif origination is not None and not mapping.report_date:
            issued = month_number(origination)
            month = issued[positions] + last["clock"].to_numpy()
            # Counting from the day of origination can put the last rows a month apart.
            newest = np.nanmax(issued[rows.index] + rows["clock"].to_numpy())
            newest -= np.sum(month == newest - 1) > 0.25 * np.sum(month == newest)
    elif origination is not None:
        start = month_number(origination)[positions]
    else:
        start = first["clock"].to_numpy() - 1
        tape.log.warn("The file has no origination date, so each loan's first row is its month 1.")
    loans = Loans(positions, last["state"].to_numpy("U7"), last["clock"].to_numpy() - start)
    tape.log.note(
        f"The {len(tape):,} rows are {format_count(len(first), 'loan')}; features come from each "
        "loan's first row."
    )
    if late := int((first["clock"].to_numpy() - start > 3).sum()):
        tape.log.warn(
            f"{format_count(late, 'loan')} first appear after month 3 on book. Loans that ended before "
            "the panel began are not in it, so early default and prepayment are understated."
        )
        loans.seen_late = late > 0.2 * len(first)
    if mapping.report_date:
        month, newest = last["month"].to_numpy(), rows["month"].max()
    if month is not None:
        term = np.full(len(first), np.nan) if terms is None else terms[positions]
        _settle_departures(tape, mapping, loans, month < newest, term, tells_paid)
    elif not np.isin(loans.states, ("paid", "matured")).any():
        tape.log.warn(
            "Nothing in the file says which loans were paid off, so each counts as running at its "
            "last row, and prepayment is not modelled."
        )
    loans.keep(np.argsort(positions))
    loans.leave_out(tape, loans.states == "ignore", "the mapping says to ignore the status")
    loans.leave_out(
        tape, np.isnan(loans.months), f"'{mapping.origination}' is blank", "origination"
    )
    impossible = (loans.months < 0) | (loans.months > MAX_MONTHS)
    loans.leave_out(tape, impossible, "dates out of order", "origination")
    if (loans.states == "paid").any():
        hold_before_term(tape, loans, terms)
    return loans


def first_rows(tape: Tape, mapping: Mapping) -> np.ndarray:
    """The position of each loan's first month, in file order."""
    return np.sort(rows_in_order(tape, mapping).drop_duplicates("loan").index.to_numpy())


def rows_in_order(tape: Tape, mapping: Mapping) -> pd.DataFrame:
    ids = tape[str(mapping.id)]
    rows = pd.DataFrame({"loan": pd.factorize(ids.values.to_pandas())[0][ids.codes]})
    if mapping.report_date:
        rows["month"] = month_number(tape.dates(mapping.report_date, strict=True))
    rows["clock"] = read_durations(tape, mapping) if mapping.duration else rows["month"]
    for name, blank in (
        (mapping.id, ids.no_value[ids.codes]),
        (mapping.duration or mapping.report_date, rows["clock"].isna().to_numpy()),
    ):
        if blank.any():
            raise MappingError(
                f"Column '{name}' is blank in row {tape.rows[blank][0]}. Every row of a monthly "
                "panel needs its loan and its month."
            )
    return rows.sort_values(["loan", "clock"], kind="stable")


def _states(tape: Tape, mapping: Mapping) -> np.ndarray:
    states = row_states(tape, mapping)
    states[states == "blank"] = "running"
    states[past_threshold(tape, mapping) & (states != "ignore")] = "default"
    return states


def rows_until(tape: Tape, rows: pd.DataFrame, as_of: str) -> pd.DataFrame:
    later = rows["month"] > month_number(np.array([as_of], dtype="datetime64[D]"))[0]
    if later.all():
        raise MappingError(f"Every row is after the as-of date, {as_of}. Change it.", "as_of")
    if later.any():
        tape.log.warn(
            f"Skipped {format_count(int(later.sum()), 'row')} after the as-of date, {as_of}."
        )
    return rows[~later].copy()


def _settle_departures(
    tape: Tape, mapping: Mapping, loans: Loans, gone: np.ndarray, term: np.ndarray, tells_paid: bool
) -> None:
    gone = gone & (loans.states == "running")
    at_term = gone & (loans.months >= term)
    loans.states[at_term] = "paid"
    gone &= ~at_term
    # A counter that stops at the same month for most of them is a window of observation.
    longest = loans.months == loans.months.max()
    if not mapping.report_date and (gone & longest).sum() > 0.3 * gone.sum():
        gone &= ~longest
    if not gone.any():
        return
    found = f"{format_count(int(gone.sum()), 'loan')} leave the panel before its last month with no event"
    if tells_paid:
        tape.log.note(f"{found}, and are censored at their last row.")
    else:
        loans.states[gone] = "paid"
        tape.log.warn(
            f"{found}, and were taken as paid off. If some were sold or written off, give the "
            "file a status column."
        )
