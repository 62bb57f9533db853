"""From rows to loans: drop duplicates and unusable rows, and apply the outcomes' definitions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, NO_EVENT, PREPAYMENT
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.tape import Tape
from gbst_core.words import counted


@dataclass
class Loans:
    """For each loan: the row that holds its features, how it ended, and in which month on book."""

    positions: np.ndarray
    states: np.ndarray
    months: np.ndarray
    seen_late: bool = False  # many loans' features come from well after origination

    def keep(self, wanted: np.ndarray) -> None:
        self.positions, self.states = self.positions[wanted], self.states[wanted]
        self.months = self.months[wanted]

    def leave_out(self, tape: Tape, bad: np.ndarray, problem: str, setting: str = "") -> None:
        """Count and show them. So many that the rest would mislead is an error."""
        if not bad.any():
            return
        found = (
            f"{counted(int(bad.sum()), 'loan')} (first in row {tape.rows[self.positions[bad][0]]})"
        )
        defaults = self.states == "default"
        many = bad.sum() > max(2, 0.2 * len(bad)) or (bad & defaults).sum() > max(
            2, 0.2 * defaults.sum()
        )
        if bad.all() or (setting and many):
            raise MappingError(
                f"Cannot use {found}: {problem}. Correct the file, or choose other columns in the "
                "mapping.",
                setting,
            )
        tape.log.warn(f"Left out {found}: {problem}.")
        tape.log.problems += [(at, f"Left out: {problem}") for at in self.positions[bad]]
        self.keep(~bad)


def loans_from_rows(tape: Tape, mapping: Mapping, states: np.ndarray) -> Loans:
    """One loan for each id, from its first row, or its latest where rows have a reporting date."""
    loans = Loans(np.arange(len(tape)), states, np.ones(len(tape)))
    if mapping.id and tape[mapping.id].distinct < len(tape):
        loans.keep(~find_duplicates(tape, mapping, states))
    loans.leave_out(tape, loans.states == "ignore", "the mapping says to ignore the status")
    loans.leave_out(tape, loans.states == "blank", f"'{mapping.default_flag}' is blank")
    return loans


def find_duplicates(tape: Tape, mapping: Mapping, states: np.ndarray) -> np.ndarray:
    column = tape[str(mapping.id)]
    at = np.flatnonzero((~column.no_value & (column.counts > 1))[column.codes])
    rows = pd.DataFrame({"id": column.codes[at], "state": states[at]}, index=at)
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
            f"'{mapping.id}' repeats in {counted(int(repeated.sum()), 'row')}. If the file has a "
            "row for each loan and month, set 'shape' in the mapping to 'panel'. If each row is "
            "a loan of its own, set 'id' to another column, or to \"\" for none.",
            "id",
        )
    if reused := int((rows.duplicated("id") & ~repeated).sum()):
        tape.log.warn(
            f"{counted(reused, 'row')} repeat an id in '{mapping.id}' with another origination "
            "date, and were kept as loans of their own."
        )
    duplicate = np.zeros(len(tape), dtype=bool)
    duplicate[rows.index[repeated]] = True
    if duplicate.any():
        kept = "latest" if mapping.report_date else "first"
        tape.log.warn(
            f"Dropped {counted(int(duplicate.sum()), 'duplicate row')} with an id in "
            f"'{mapping.id}' that another row has (first in row {tape.rows[duplicate][0]}); each "
            f"loan's {kept} row was kept."
            + (f" {differing:,} of them had another outcome." if differing else "")
        )
        tape.log.problems += [(int(at), "Duplicate loan") for at in np.flatnonzero(duplicate)]
    return duplicate


def make_outcomes(tape: Tape, loans: Loans, terms: np.ndarray | None) -> pd.DataFrame:
    """Apply the definitions of default, prepayment and maturity, and count each decision."""
    note = tape.log.count
    default, closed = loans.states == "default", np.isin(loans.states, ("paid", "matured"))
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
        tape.log.note(f"{counted(no_term, 'paid-off loan')} with no term count as prepaid.")
    event = np.select([default, closed & ~at_term], [DEFAULT, PREPAYMENT], NO_EVENT)
    outcomes = pd.DataFrame({"duration": np.fmin(months, term).astype(np.int64), "event": event})
    return outcomes if np.isnan(term).all() else outcomes.assign(term=term)


def hold_before_term(tape: Tape, loans: Loans, terms: np.ndarray | None) -> None:
    """A loan that is still open at its term has not matured: it may yet default."""
    if terms is None:
        return
    term = terms[loans.positions]
    overrun = (loans.states == "running") & (loans.months >= term) & (term > 1)
    closed_at_term = np.isin(loans.states, ("paid", "matured")) & (loans.months >= term)
    if overrun.sum() >= 20 and not closed_at_term.any():
        text = "reached the term with no event and count as matured: no loan is marked as such."
        tape.log.count(overrun, text, warn=True)
    elif overrun.any():
        loans.months = np.where(overrun, term - 1, loans.months)
        tape.log.note(
            f"{counted(int(overrun.sum()), 'loan')} still open at or after the term are censored "
            "in the month before it, because a later default would count in the term's last month."
        )


def count_outcomes(outcomes: pd.DataFrame | None, loans: int) -> dict[str, int]:
    if outcomes is None:
        return {"loans": loans, "defaults": 0, "prepayments": 0, "matured": 0, "running": 0}
    quiet = outcomes["event"] == NO_EVENT
    matured = quiet & (outcomes["duration"] >= outcomes.get("term", np.inf))
    return {
        "loans": loans,
        "defaults": int((outcomes["event"] == DEFAULT).sum()),
        "prepayments": int((outcomes["event"] == PREPAYMENT).sum()),
        "matured": int(matured.sum()),
        "running": int((quiet & ~matured).sum()),
    }
