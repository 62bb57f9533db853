"""Monthly panels: recognising one, and ending each loan at its first event or at its last row.

A panel's clock is the column that moves on by a month in each row of a loan: a reporting date, or a
count of months.
"""

import numpy as np
import pandas as pd

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.dates import month_number, month_of
from gbst_core.portfolio.columns.names import counts_back, meanings_of, names_an_id
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.arrears import past_threshold
from gbst_core.portfolio.events.loans import LoanEvents, censor_before_term
from gbst_core.portfolio.events.spells import has_spells
from gbst_core.portfolio.events.statuses import is_paid_off, row_states
from gbst_core.portfolio.events.timeline import read_durations
from gbst_core.portfolio.mapping import ROLES, Mapping, MappingError
from gbst_core.utils.formatting import format_count

NO_PAYOFFS = (
    "Nothing in the file says which loans were paid off, so each counts as running at its last "
    "row, and prepayment is not modelled."
)
_SAMPLE_LOANS = 500
_NEW_LOAN_MONTHS = 3  # a new loan's first row may wait for its first payment or its first quarter
_AGES = {"mob", "age", "book", "since", "duration", "payment"}
_NOT_CLOCKS = {"outstanding", "next", "last", "maturity", "until", "dpd", "employment", "history"}


def loans_from_panel(
    tape: Tape, mapping: Mapping, origination: np.ndarray | None, terms: np.ndarray | None
) -> LoanEvents:
    """Return each loan's first row, and the state and month on book in which it ended."""
    rows = rows_in_order(tape, mapping)
    rows["state"] = _states(tape, mapping)[rows.index]
    if mapping.as_of and mapping.report_date:
        rows = rows_until(tape, rows, mapping.as_of)
    shows_payoffs = bool(mapping.prepayment_flag) or rows["state"].isin(("paid", "matured")).any()
    if not shows_payoffs:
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
    loans = LoanEvents(positions, last["state"].to_numpy("U7"), last["clock"].to_numpy() - start)
    if mapping.duration and calendar is None:
        loans.months = np.maximum(loans.months, 0)
    tape.log.note(
        f"The {len(tape):,} rows are {format_count(len(first), 'loan')}; features come from each "
        "loan's first row."
    )
    first_ages = np.maximum(first["clock"].to_numpy() - start, 0)
    if has_spells(mapping):  # the features are known at the first start, which is the entry
        first_ages, month = np.zeros(len(first)), None
    if late := int((first_ages > _NEW_LOAN_MONTHS).sum()):
        loans.entry, loans.seen_late = _entry_ages(first_ages), late > 0.2 * len(first)
    if mapping.report_date:
        month, newest = last["month"].to_numpy(), rows["month"].max()
    if month is not None:
        term = np.full(len(first), np.nan) if terms is None else terms[positions]
        settle_departures(tape, mapping, loans, month < newest, term, shows_payoffs)
    elif not is_paid_off(loans.states).any():
        tape.log.warn(NO_PAYOFFS)
    loans.keep(np.argsort(positions))
    loans.leave_out(tape, loans.states == "ignore", "the mapping says to ignore the status")
    loans.leave_out(
        tape, np.isnan(loans.months), f"'{mapping.origination}' is blank", "origination"
    )
    impossible = (loans.months < 0) | (loans.months > MAX_MONTHS)
    loans.leave_out(tape, impossible, "dates out of order", "origination")
    if (loans.states == "paid").any():
        censor_before_term(tape, loans, terms)
    return loans


def first_rows(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return the position of each loan's first month, in file order."""
    return np.sort(rows_in_order(tape, mapping).drop_duplicates("loan").index.to_numpy())


def rows_in_order(tape: Tape, mapping: Mapping) -> pd.DataFrame:
    """Return each row's `loan`, `clock` and any calendar `month`, sorted by loan and clock.

    The index is the row's position in the tape.
    """
    ids = tape[str(mapping.id)]
    rows = pd.DataFrame({"loan": pd.factorize(ids.values.to_pandas())[0][ids.codes]})
    if mapping.report_date:
        rows["month"] = month_number(tape.dates(mapping.report_date, strict=True))
    rows["clock"] = (
        read_durations(tape, mapping.replace(shape="panel")) if mapping.duration else rows["month"]
    )
    if mapping.duration and mapping.report_date and rows["clock"].isna().any():
        # The agencies give no age in the month in which a loan ends.
        issued = (rows["month"] - rows["clock"]).groupby(rows["loan"]).transform("median")
        rows["clock"] = rows["clock"].fillna(rows["month"] - np.floor(issued))
    for name, blank in (
        (mapping.id, ids.blank_rows),
        (mapping.duration or mapping.report_date, rows["clock"].isna().to_numpy()),
    ):
        if blank.any():
            raise MappingError(
                f"Column '{name}' is blank in {tape.row(int(blank.argmax()))}. Every row of a "
                "monthly panel needs its loan and its month."
            )
    return rows.sort_values(["loan", "clock"], kind="stable")


def rows_until(tape: Tape, rows: pd.DataFrame, as_of: str) -> pd.DataFrame:
    """Drop the rows from `rows_in_order` that come after the as-of date."""
    later = rows["month"] > month_of(as_of)
    if later.all():
        raise MappingError(f"Every row is after the as-of date, {as_of}. Change it.", "as_of")
    if later.any():
        tape.log.warn(
            f"Skipped {format_count(int(later.sum()), 'row')} after the as-of date, {as_of}."
        )
    return rows[~later].copy()


def find_clock(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """Return the roles of an id and a clock of any name, or nothing if the tape has no clock."""
    ids = [roles["id"]] if roles["id"] or "id" in given else filter(names_an_id, tape.columns)
    for id_column in ids:
        if not id_column or len(tape) < 3 * len(tape[id_column].values):
            continue
        rows = np.flatnonzero(tape[id_column].codes < _SAMPLE_LOANS)
        free = [
            name
            for name in tape.columns
            if name not in (id_column, *given.values()) and not _NOT_CLOCKS & set(meanings_of(name))
        ]
        for role, kind in (("report_date", "date"), ("duration", "number")):
            for name in free if role not in given else ():
                if tape.kind(name) == kind and _is_clock(tape, id_column, name, rows):
                    tape.log.warn(
                        f"Each '{id_column}' has a row for every '{name}', so the file was read as "
                        f"a monthly panel, with that as the {ROLES[role].lower()}."
                    )
                    return {"id": id_column, role: name}
    return {}


def calendar_start(
    tape: Tape, mapping: Mapping, first: pd.DataFrame, last: pd.DataFrame
) -> np.ndarray | None:
    """Return each loan's period of origination, if the clock counts calendar months.

    On a calendar, loans begin at many counts, and those still running all stop at the same one.
    `first` and `last` are each loan's first and last row.
    """
    name = str(mapping.duration)
    begins = first["clock"].to_numpy()
    stops = last["clock"][last["state"] == "running"] if "state" in last else last["clock"]
    if counts_from_today(name, begins.min(), last["clock"].max()):
        tape.log.warn(
            f"'{name}' counts months back from today, so each loan's first row is its month 1."
        )
        return begins - 1
    if _AGES & set(meanings_of(name)) or has_spells(mapping):
        return None
    columns = [c for c in tape.columns if _names_a_start(c) and tape.kind(c) == "number"]
    starts = [(c, tape.numbers(c)[first.index]) for c in columns]
    for column, start in starts:
        if np.mean(start <= begins) >= 0.98 and np.mean(np.abs(begins - start) <= 3) >= 0.1:
            tape.log.warn(
                f"'{name}' counts calendar months: time on book is '{name}' - '{column}'."
            )
            return start
    if len(first) < 20 or np.mean(begins <= 1) > 0.5 or not (stops == stops.max()).mean() > 0.3:
        return None
    tape.log.warn(
        f"'{name}' seems to count calendar months, so each loan's first row is its month 1."
    )
    return begins - 1


def counts_from_today(name: str, earliest: float, latest: float) -> bool:
    """Return whether a clock runs up to 0 today, and is not the age of very young loans."""
    is_age = _AGES & set(meanings_of(name)) and earliest >= -1
    return counts_back(name) or (latest <= 0 and not is_age)


def changes_within_loans(tape: Tape, id_column: str, name: str) -> bool:
    """Return whether a column's value changes from month to month for many loans."""
    rows = np.flatnonzero(tape[id_column].codes < _SAMPLE_LOANS)
    values = pd.Series(tape[name].codes[rows]).groupby(tape[id_column].codes[rows]).nunique()
    return bool((values > 1).mean() > 0.05)


def _entry_ages(first_ages: np.ndarray) -> np.ndarray:
    """Return the age after which each loan is at risk: 0 if it joined as new loans do."""
    joining = np.array([np.sum(first_ages == age) for age in range(_NEW_LOAN_MONTHS + 1)])
    usual = np.argmax(joining >= joining.max() / 2)
    return np.where(first_ages > usual, first_ages, 0)


def _states(tape: Tape, mapping: Mapping) -> np.ndarray:
    states = row_states(tape, mapping)
    states[states == "blank"] = "running"
    states[past_threshold(tape, mapping) & (states != "ignore")] = "default"
    return states


def settle_departures(
    tape: Tape,
    mapping: Mapping,
    loans: LoanEvents,
    gone: np.ndarray,
    term: np.ndarray,
    shows_payoffs: bool,
) -> None:
    """Decide whether loans that leave the panel early, with no event, were paid off or censored."""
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
    departed = format_count(int(gone.sum()), "loan")
    summary = f"{departed} leave the panel before its last month with no event"
    if shows_payoffs:
        tape.log.note(f"{summary}, and are censored at their last row.")
    else:
        loans.states[gone] = "paid"
        tape.log.warn(
            f"{summary}, and were taken as paid off. If some were sold or written off, give the "
            "file a status column."
        )


def paid_down(tape: Tape, rows: pd.DataFrame) -> np.ndarray:
    """Return which of `rows`, in their order, have a balance that has fallen to zero for good."""
    for name in tape.columns:
        meanings = set(meanings_of(name))
        owed = {"balance", "outstanding", "principal"}
        plain = owed | {"current", "loan", "amount", "close", "actual"}
        if meanings & owed and meanings <= plain and tape.kind(name) == "number":
            balance = pd.Series(tape.numbers(name)[rows.index], index=rows.index)
            zero = (balance == 0) & (balance > 0).groupby(rows["loan"]).cummax()
            reached = zero.groupby(rows["loan"]).cummax()
            # A card's balance comes back; a loan's does not.
            if zero.any() and (reached & (balance > 0)).sum() <= 0.02 * reached.sum():
                tape.log.warn(
                    f"No status says which loans were paid off, so a loan is paid off when "
                    f"'{name}' falls to zero."
                )
                never_owed = (balance == 0).groupby(rows["loan"]).transform("all")
                return (zero | never_owed).to_numpy()
    return np.full(len(rows), False)


def _is_clock(tape: Tape, id_column: str, name: str, rows: np.ndarray) -> bool:
    """Return whether a column moves on by one month from each of a loan's rows to the next."""
    if tape.kind(name) == "date":
        if len(np.unique(tape[name].codes[rows])) < 3:
            return False
        clock = month_number(tape.dates(name))[rows]
    else:
        clock = tape[name].rough_numbers[rows]
    if np.isnan(clock).any() or (tape.kind(name) == "number" and tape[name].distinct > 1200):
        return False
    if tape[name].distinct > len(tape) / 2:  # it numbers the rows
        return False
    loans = tape[id_column].codes[rows]
    order = np.lexsort((clock, loans))
    steps = np.diff(clock[order])[np.diff(loans[order]) == 0]
    return bool(len(steps) >= 20 and np.mean(steps == 1) >= 0.7 and np.mean(steps == 0) <= 0.02)


def _names_a_start(name: str) -> bool:
    meanings = set(meanings_of(name))
    times = {"time", "period", "months", "t"}
    return bool(meanings & times) and meanings - times - {"loan"} in ({"origination"}, {"start"})
