"""From rows to loans and their outcomes: default, prepayment, maturity or still running.

Duplicates and unusable rows are dropped, and the result is checked against the rest of the file.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, NO_EVENT, PREPAYMENT
from gbst_core.portfolio.columns.candidates import find_candidates
from gbst_core.portfolio.columns.names import meanings_of, unit_in
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import flag_values, is_paid_off
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.utils.formatting import format_count


@dataclass
class LoanEvents:
    """How and when each loan ended.

    Attributes
    ----------
    positions : ndarray of int
        The row of the tape that holds each loan's features.
    states : ndarray of str
        How it ended, as `row_states` names that.
    months : ndarray of float
        The month on book in which it ended or was last seen.
    seen_late : bool
        Whether many loans' features come from well after origination.
    entry : ndarray of float, optional
        In a panel, the months on book at which each loan came into view.
    """

    positions: np.ndarray
    states: np.ndarray
    months: np.ndarray
    seen_late: bool = False
    entry: np.ndarray | None = None

    def keep(self, wanted: np.ndarray) -> None:
        self.positions, self.states = self.positions[wanted], self.states[wanted]
        self.months = self.months[wanted]
        self.entry = None if self.entry is None else self.entry[wanted]

    def leave_out(self, tape: Tape, bad: np.ndarray, problem: str, setting: str = "") -> None:
        """Drop the `bad` loans, and log how many there were and why.

        It is an error if none would remain. It is also one if so many go that the rest would
        mislead, and the mapping has a `setting` that could put that right.
        """
        if not bad.any():
            return
        first_row = tape.row(self.positions[bad][0])
        affected = f"{format_count(int(bad.sum()), 'loan')} (first in {first_row})"
        defaults = self.states == "default"
        many_loans = bad.sum() > max(2, 0.2 * len(bad))
        many_defaults = (bad & defaults).sum() > max(2, 0.2 * defaults.sum())
        if bad.all() or (setting and (many_loans or many_defaults)):
            raise MappingError(
                f"Cannot use {affected}: {problem}. Correct the file, or choose other columns in "
                "the mapping.",
                setting,
            )
        tape.log.warn(f"Left out {affected}: {problem}.")
        tape.log.problems += [(row, f"Left out: {problem}") for row in self.positions[bad]]
        self.keep(~bad)


def make_outcomes(tape: Tape, loans: LoanEvents, terms: np.ndarray | None) -> pd.DataFrame:
    """Apply the definitions of default, prepayment and maturity, and count each decision."""
    note = tape.log.count
    default, closed = loans.states == "default", is_paid_off(loans.states)
    running = ~default & ~closed
    note(
        loans.months < 1, "ended, or were last seen, in the month of origination: that is month 1."
    )
    months = np.maximum(loans.months, 1)
    term = np.full(len(months), np.nan) if terms is None else terms[loans.positions]
    term = np.where(np.isnan(term) & (loans.states == "matured"), months, term)
    at_term = months >= term
    note(default & (months > term), "defaulted after the term, which counts in its last month.")
    note(closed & at_term, "matured: paid off at or after the term.")
    note(running & at_term, "matured: reached the term with no event.")
    note(closed & (months < term), "prepaid: paid off before the term.")
    if no_term := int((closed & np.isnan(term)).sum()):
        tape.log.note(f"{format_count(no_term, 'paid-off loan')} with no term count as prepaid.")
    event = np.select([default, closed & ~at_term], [DEFAULT, PREPAYMENT], NO_EVENT)
    outcomes = pd.DataFrame({"duration": np.fmin(months, term).astype(np.int64), "event": event})
    return outcomes if np.isnan(term).all() else outcomes.assign(term=term)


def censor_before_term(tape: Tape, loans: LoanEvents, terms: np.ndarray | None) -> None:
    """Censor a loan that is still open at its term in the month before: it may yet default."""
    if terms is None:
        return
    term = terms[loans.positions]
    overrun = (loans.states == "running") & (loans.months >= term) & (term > 1)
    closed_at_term = is_paid_off(loans.states) & (loans.months >= term)
    if overrun.sum() >= 20 and not closed_at_term.any():
        text = "reached the term with no event and count as matured: no loan is marked as such."
        tape.log.count(overrun, text, warn=True)
    elif overrun.any():
        loans.months = np.where(overrun, term - 1, loans.months)
        tape.log.note(
            f"{format_count(int(overrun.sum()), 'loan')} still open at or after the term are "
            "censored in the month before it, because a later default would count in the term's "
            "last month."
        )


def count_outcomes(outcomes: pd.DataFrame | None, loans: int) -> dict[str, int]:
    """Return the numbers of loans, defaults, prepayments, matured loans and running loans."""
    if outcomes is None:
        return {"loans": loans, "defaults": 0, "prepayments": 0, "matured": 0, "running": 0}
    no_event = outcomes["event"] == NO_EVENT
    matured = no_event & (outcomes["duration"] >= outcomes.get("term", np.inf))
    return {
        "loans": loans,
        "defaults": int((outcomes["event"] == DEFAULT).sum()),
        "prepayments": int((outcomes["event"] == PREPAYMENT).sum()),
        "matured": int(matured.sum()),
        "running": int((no_event & ~matured).sum()),
    }


def loans_from_rows(tape: Tape, mapping: Mapping, states: np.ndarray) -> LoanEvents:
    """Return a loan for each id, from its first row, or its latest by the reporting date."""
    loans = LoanEvents(np.arange(len(tape)), states, np.ones(len(tape)))
    if mapping.id and tape[mapping.id].distinct < len(tape):
        loans.keep(~find_duplicates(tape, mapping, states))
    loans.leave_out(tape, loans.states == "ignore", "the mapping says to ignore the status")
    loans.leave_out(tape, loans.states == "blank", f"'{mapping.default_flag}' is blank")
    return loans


def find_duplicates(tape: Tape, mapping: Mapping, states: np.ndarray) -> np.ndarray:
    """Return which rows repeat a loan. So many that the file may be a panel are an error."""
    column = tape[str(mapping.id)]
    shared = np.flatnonzero((~column.no_value & (column.counts > 1))[column.codes])
    rows = pd.DataFrame({"id": column.codes[shared], "state": states[shared]}, index=shared)
    key = ["id"]
    if mapping.origination:  # the same id with another start is another loan
        rows["start"] = tape.dates(mapping.origination)[rows.index]
        key.append("start")
    if mapping.duration:
        rows["duration"] = tape[mapping.duration].codes[rows.index]
    if mapping.report_date:
        seen = pd.Series(tape.dates(mapping.report_date)[rows.index], index=rows.index)
        rows = rows.loc[seen.sort_values(ascending=False, kind="stable").index]
    repeated = rows.duplicated(key)
    differing = int((repeated & ~rows.duplicated()).sum())
    if differing > max(2, 0.05 * len(tape)) or repeated.sum() > max(2, 0.5 * len(tape)):
        raise MappingError(
            f"'{mapping.id}' repeats in {format_count(int(repeated.sum()), 'row')}. If the file "
            "has a row for each loan and month, set 'shape' in the mapping to 'panel'. If each "
            "row is "
            "a loan of its own, set 'id' to another column, or to \"\" for none.",
            "id",
        )
    if reused := int((rows.duplicated("id") & ~repeated).sum()):
        tape.log.warn(
            f"{format_count(reused, 'row')} repeat an id in '{mapping.id}' with another "
            "origination date, and were kept as loans of their own."
        )
    duplicate = np.zeros(len(tape), dtype=bool)
    duplicate[rows.index[repeated]] = True
    if duplicate.any():
        kept = "latest" if mapping.report_date else "first"
        tape.log.warn(
            f"Dropped {format_count(int(duplicate.sum()), 'duplicate row')} with an id in "
            f"'{mapping.id}' that another row has (first in row {tape.rows[duplicate][0]}); each "
            f"loan's {kept} row was kept."
            + (f" {differing:,} of them had another outcome." if differing else "")
        )
        tape.log.problems += [(int(row), "Duplicate loan") for row in np.flatnonzero(duplicate)]
    return duplicate


def cross_check(tape: Tape, mapping: Mapping, loans: LoanEvents, terms: np.ndarray | None) -> None:
    """Warn, or ask, where the rest of the file speaks against the way its outcomes were read."""
    if not mapping.id:
        _check_identical_rows(tape, loans)
    if mapping.shape in ("flag", "none"):
        return
    _check_units(tape, mapping, loans, terms)
    if mapping.shape == "dates" and "application" in meanings_of(str(mapping.origination)):
        tape.log.warn(
            f"Months on book are counted from '{mapping.origination}'. If another column says "
            "when the money was paid out, set 'origination' in the mapping."
        )
    if mapping.shape != "panel":
        _check_arrears(tape, mapping, loans)
    if mapping.shape == "duration" and not (mapping.status or mapping.prepayment_flag):
        _check_unused_flags(tape, mapping, loans)


def _check_units(tape: Tape, mapping: Mapping, loans: LoanEvents, terms: np.ndarray | None) -> None:
    """Object if loans mostly end long after their terms: one of the two is then not in months."""
    ended = loans.states != "running"
    open_duration = mapping.duration and not (mapping.duration_unit or unit_in(mapping.duration))
    if terms is None:
        if open_duration and np.median(loans.months) > 120:
            tape.log.warn(
                f"Read as months, half the values of '{mapping.duration}' are over ten years. If "
                "they are days, set 'duration_unit' in the mapping."
            )
        return
    term = terms[loans.positions][ended]
    beyond = loans.months[ended] > 1.5 * term + 3
    if beyond.sum() < max(10, 0.4 * ended.sum()):
        return
    problem = f"{format_count(int(beyond.sum()), 'loan')} ended long after their term"
    open_term = mapping.term and not (mapping.term_unit or unit_in(mapping.term))
    for setting, name, suspect in (
        ("term_unit", mapping.term, open_term and np.nanmedian(term) <= 10),
        ("duration_unit", mapping.duration, open_duration),
        ("term_unit", mapping.term, open_term),
    ):
        if suspect:
            raise MappingError(
                f"{problem}, so '{name}' may not be in months. Set '{setting}' in the mapping.",
                setting,
            )
    tape.log.warn(f"{problem}. Check the term, the time on book and their units.")


def _check_arrears(tape: Tape, mapping: Mapping, loans: LoanEvents) -> None:
    """Warn of running loans whose days past due have reached the threshold of default."""
    for name in find_candidates(tape, "days_past_due")[:1]:
        if tape.kind(name) == "number" and name not in mapping.include:
            late = tape[name].rough_numbers[loans.positions] >= mapping.default_threshold
            tape.log.count(
                late & (loans.states == "running"),
                f"with {mapping.default_threshold} or more in '{name}' count as running, as the "
                "file's outcome says. If that is default by your definition, PD is understated.",
                warn=True,
            )


def _check_unused_flags(tape: Tape, mapping: Mapping, loans: LoanEvents) -> None:
    """Warn of a flag that no default has, though many should by chance. It may mark payoffs."""
    default = loans.states == "default"
    for name in tape.columns:
        if name not in mapping.roles.values() and (flags := flag_values(tape[name])) is not None:
            marked = flags[loans.positions] == 1
            apart = not (marked & default).any() and not (marked | default).all()
            if apart and marked.sum() * default.mean() >= 10:
                tape.log.warn(
                    f"No loan with '{name}' defaulted. If it marks early payoffs, set "
                    "'prepayment_flag' in the mapping; as it is, they count as still running, "
                    "which overstates PD."
                )
    tape.log.note("Nothing says which loans were paid off, so prepayment is not modelled.")


def _check_identical_rows(tape: Tape, loans: LoanEvents) -> None:
    """Report rows that equal an earlier one. Without an id they may be other loans, and stay."""
    rows, group = loans.positions, np.zeros(len(loans.positions), dtype=np.int64)
    for column in tape.columns.values():
        cells = column.cells.take(rows).combine_chunks()
        codes = np.asarray(cells.dictionary_encode(null_encoding="encode").indices)
        group = pd.factorize(group * (len(rows) + 1) + codes)[0]
        shared = np.bincount(group)[group] > 1
        rows, group = rows[shared], group[shared]
        if len(rows) == 0:
            return
    repeats = rows[pd.Series(group).duplicated().to_numpy()]
    # In a file of a few coarse columns, many loans are alike by chance.
    varied = max(column.distinct for column in tape.columns.values()) > 0.1 * len(tape)
    suspect = varied and len(tape.columns) >= 5
    (tape.log.warn if suspect else tape.log.note)(
        f"Identical to an earlier row in every column: {format_count(len(repeats), 'row')} (first "
        f"in row {tape.rows[repeats[0]]}). With no loan id to tell, they were kept as loans."
    )
    if suspect:
        tape.log.problems += [(int(row), "Kept: identical to an earlier row") for row in repeats]
