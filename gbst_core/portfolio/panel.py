"""Loans from a monthly panel: each ends at its first default or payoff, or at its last row."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.book import counted
from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.loans import Loans, hold_before_term
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.spans import read_durations
from gbst_core.portfolio.statuses import row_states
from gbst_core.portfolio.tape import Tape


def loans_from_panel(
    tape: Tape, mapping: Mapping, origination: np.ndarray | None, terms: np.ndarray | None
) -> Loans:
    rows = _rows_in_order(tape, mapping)
    rows["state"] = _states(tape, mapping)[rows.index]
    if mapping.as_of and mapping.report_date:
        rows = _until(tape, rows, mapping.as_of)
    first = rows.drop_duplicates("loan")
    ended = rows[rows["state"] != "running"].drop_duplicates("loan")
    last = pd.concat([ended, rows.drop_duplicates("loan", keep="last")]).drop_duplicates("loan")
    last = last.sort_values("loan")
    positions = first.index.to_numpy()

    if mapping.duration:
        start = np.zeros(len(first))
    elif origination is not None:
        start = month_number(origination)[positions]
    else:
        start = first["clock"].to_numpy() - 1
        tape.log.warn("The file has no origination date, so each loan's first row is its month 1.")
    loans = Loans(positions, last["state"].to_numpy("U7"), last["clock"].to_numpy() - start)
    tape.log.note(
        f"The {len(tape):,} rows are {counted(len(first), 'loan')}; features come from each "
        "loan's first row."
    )
    if late := int((first["clock"].to_numpy() - start > 3).sum()):
        tape.log.warn(
            f"{counted(late, 'loan')} first appear after month 3 on book. Loans that ended before "
            "the panel began are not in it, so early default and prepayment are understated."
        )
    if mapping.report_date:
        _settle_departures(tape, mapping, loans, last["month"].to_numpy() < rows["month"].max())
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
    return np.sort(_rows_in_order(tape, mapping).drop_duplicates("loan").index.to_numpy())


def _rows_in_order(tape: Tape, mapping: Mapping) -> pd.DataFrame:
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
    if mapping.days_past_due:
        days = tape.numbers(mapping.days_past_due, strict=True)
        states[(days >= mapping.default_threshold) & (states != "ignore")] = "default"
        tape.log.note(
            f"A loan defaults in the first month in which '{mapping.days_past_due}' is "
            f"{mapping.default_threshold} or more; to change that, set 'default_threshold'."
        )
        if not (days > 12).any() and mapping.default_threshold > 12:
            tape.log.warn(
                f"'{mapping.days_past_due}' is never above 12. If it counts months and not days, "
                "set 'default_threshold' in the mapping to a number of months."
            )
    return states


def _until(tape: Tape, rows: pd.DataFrame, as_of: str) -> pd.DataFrame:
    later = rows["month"] > month_number(np.array([as_of], dtype="datetime64[D]"))[0]
    if later.all():
        raise MappingError(f"Every row is after the as-of date, {as_of}. Change it.", "as_of")
    if later.any():
        tape.log.warn(f"Skipped {counted(int(later.sum()), 'row')} after the as-of date, {as_of}.")
    return rows[~later].copy()


def _settle_departures(tape: Tape, mapping: Mapping, loans: Loans, gone: np.ndarray) -> None:
    gone = gone & (loans.states == "running")
    if not gone.any():
        return
    found = (
        f"{counted(int(gone.sum()), 'loan')} leave the panel before its last month with no event"
    )
    if mapping.prepayment_flag or np.isin(loans.states, ("paid", "matured")).any():
        tape.log.note(f"{found}, and are censored at their last row.")
    else:
        loans.states[gone] = "paid"
        tape.log.warn(
            f"{found}, and were taken as paid off. If some were sold or written off, give the "
            "file a status column."
        )
