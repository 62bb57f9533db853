"""The columns that could play a role: by their names, checked on their values.

A panel's columns, told by how they move from one row of a loan to the next.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.names import MEANINGS_KNOWN, meanings_of, unit_in
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import flag_values, has_buckets, meaning_of
from gbst_core.portfolio.leakage import names_an_id
from gbst_core.portfolio.mapping import ROLES, Mapping

# For each role: the meanings that a name must have, the best first; then others that it may have.
_DATE = "date d on at time months period"
_SPAN = "days weeks months quarters years number m total"
_PATTERNS = {
    "id": (
        "loan id, loan number, id, account id, account number, application id, application number,"
        " loan, loan code, credit id",
        "number id",
    ),
    "origination": (
        "origination, loan date, start, book date, account date, credit date,"
        " application date, application on, application at",
        f"{_DATE} start original years",
    ),
    "term": (
        "term, loan duration, credit duration, payment period, number instalments",
        f"{_SPAN} original origination payment",
    ),
    "maturity_date": ("original maturity, maturity, schedule close", f"{_DATE} origination"),
    "status": (
        "loan status, status, event, account status, state, censored, default status, label,"
        " default, close reason, close code, forecast, e",
        "code current last flag credit observed payment forecast",
    ),
    "duration": (
        "mob, on book, actual term, time event, to event, observed, duration, time, loan age,"
        " to default, time default, t, months, active months, since origination, days",
        f"{_SPAN} time to duration",
    ),
    "default_flag": (
        "default, writeoff",
        "flag status event label payment next months m observed code time",
    ),
    "prepayment_flag": ("prepaid, paid", "flag status event label early full fully time"),
    "default_date": ("default, writeoff", f"{_DATE} first"),
    "close_date": (
        "actual close, close, prepaid, paid, event, status date",
        f"{_DATE} effective start",
    ),
    "last_payment_date": ("last payment, last paid", f"{_DATE} paid"),
    "report_date": ("report, observed date, period, months, date", f"{_DATE} monthly"),
    "days_past_due": (
        "dpd, days late, days delinquent, months delinquent, months late, delinquent status,"
        " delinquent bucket",
        "days months number current bucket status",
    ),
}
_NEUTRAL = {"loan", "account"}

_LOANS_TRIED = 500
_NOT_CLOCKS = {"outstanding", "next", "last", "maturity", "until", "dpd", "employment", "history"}


def _rank(name: str, role: str) -> tuple[int, int, int] | None:
    """How well a name fits a role (less is better). One unknown word, a prefix say, may pass."""
    meanings = {meaning for meaning in meanings_of(name) if not meaning.isdigit()}
    patterns, optional = _PATTERNS[role]
    for place, pattern in enumerate(patterns.split(",")):
        needed = set(pattern.split())
        extra = meanings - needed - _NEUTRAL - set(optional.split())
        if role not in ("term", "maturity_date"):  # the actual term is not the contract's
            extra -= {"actual"}
        weak = needed <= {"start", "close", "time", "t", "months", "date", "period", "state", "e"}
        weak |= needed <= {"label", "loan", "id", "status", "duration", "paid", "observed", "event"}
        weak |= needed == {"days"}
        strangers = 0 if weak and len(needed) == 1 else 1
        if needed <= meanings and not extra & MEANINGS_KNOWN and len(extra) <= strangers:
            return len(extra), place, len(meanings)
    return None


def candidates(tape: Tape, role: str) -> list[str]:
    """Columns whose name and values fit a role, the best first."""
    ranked = [(rank, name) for name in tape.columns if (rank := _rank(name, role))]
    return [name for _, name in sorted(ranked) if _FITS[role](tape, name)]


def is_date(tape: Tape, name: str) -> bool:
    return tape.kind(name) == "date"


def _is_event_date(tape: Tape, name: str) -> bool:
    """It may be empty this month, and filled in on the next tape."""
    return is_date(tape, name) or (tape[name].distinct == 0 and "date" in meanings_of(name))


def _is_stamp(tape: Tape, name: str) -> bool:
    """One date in every row is when the file was made."""
    return len(tape[name].values) == tape[name].distinct == 1 < len(tape)


def _is_span(tape: Tape, name: str) -> bool:
    column = tape[name]
    if column.distinct == 0 or tape.kind(name) == "date":
        return False
    # Text among the numbers is then reported, where ignoring the column would hide it.
    return column.has_numbers or column.counts[column.numbers.readable].sum() > len(tape) / 2


def _is_adult_age(tape: Tape, name: str) -> bool:
    """In a file whose names all begin with "loan", loan_age is the borrower's."""
    return "age" in meanings_of(name) and not (tape[name].rough_numbers < 17).any()


def _is_arrears(tape: Tape, name: str) -> bool:
    return _is_span(tape, name) or has_buckets(tape[name])


def _is_term_flag(tape: Tape, name: str) -> bool:
    """Such as long_term."""
    return _is_flag(tape, name) and unit_in(name) is None


def _is_flag(tape: Tape, name: str) -> bool:
    return tape[name].distinct > 0 and flag_values(tape[name]) is not None


def _is_id(tape: Tape, name: str) -> bool:
    column = tape[name]
    if column.distinct == 0 or (column.has_numbers and (column.rough_numbers % 1 > 0).any()):
        return False
    if "id" in meanings_of(name):
        return True
    if column.has_numbers:  # "loans" and "number of loans" are counts
        return column.distinct >= 0.9 * len(tape) or np.nanmin(column.rough_numbers) >= 100_000
    return column.distinct >= max(10, len(tape) / 100)


def _is_status(tape: Tape, name: str) -> bool:
    if not 0 < tape[name].distinct <= 60 or tape.kind(name) == "date":
        return False
    vague = {"state", "default", "close", "forecast"}  # a status only if the values say so
    if vague & set(meanings_of(name)):
        return known_share(tape, name) >= 0.5
    return tape[name].distinct <= 12 or not tape[name].has_numbers


def known_share(tape: Tape, name: str) -> float:
    column = tape[name]
    known = [meaning_of(value) is not None for value in column.values.to_pylist()]
    return float(column.counts[known].sum() / len(tape))


_FITS: dict[str, Callable[[Tape, str], bool]] = {
    "id": _is_id,
    "origination": is_date,
    "term": lambda tape, name: _is_span(tape, name) and not _is_term_flag(tape, name),
    "maturity_date": is_date,
    "status": _is_status,
    "duration": lambda tape, name: _is_span(tape, name) and not _is_adult_age(tape, name),
    "default_flag": _is_flag,
    "prepayment_flag": _is_flag,
    "default_date": _is_event_date,
    "close_date": lambda tape, name: _is_event_date(tape, name) and not _is_stamp(tape, name),
    "last_payment_date": _is_event_date,
    "report_date": is_date,
    "days_past_due": _is_arrears,
}


def outcome_flags(tape: Tape) -> dict[str, str]:
    """Meaning -> the flag column that seems to hold it."""
    roles = (("default", "default_flag"), ("paid", "prepayment_flag"))
    return {meaning: found[0] for meaning, role in roles if (found := candidates(tape, role))}


def find_clock(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """The id, and a column of any name that moves on by a month in each row of a loan."""
    ids = [roles["id"]] if roles["id"] or "id" in given else filter(names_an_id, tape.columns)
    for key in ids:
        if not key or len(tape) < 3 * len(tape[key].values):
            continue
        rows = np.flatnonzero(tape[key].codes < _LOANS_TRIED)
        free = [
            name
            for name in tape.columns
            if name not in (key, *given.values()) and not _NOT_CLOCKS & set(meanings_of(name))
        ]
        for role, kind in (("report_date", "date"), ("duration", "number")):
            for name in free if role not in given else ():
                if tape.kind(name) == kind and _ticks(tape, key, name, rows):
                    tape.log.warn(
                        f"Each '{key}' has a row for every '{name}', so the file was read as a "
                        f"monthly panel, with that as the {ROLES[role].lower()}."
                    )
                    return {"id": key, role: name}
    return {}


def _ticks(tape: Tape, key: str, name: str, rows: np.ndarray) -> bool:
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
    loans = tape[key].codes[rows]
    order = np.lexsort((clock, loans))
    steps = np.diff(clock[order])[np.diff(loans[order]) == 0]
    return bool(len(steps) >= 20 and np.mean(steps == 1) >= 0.7 and np.mean(steps == 0) <= 0.02)


def calendar_start(
    tape: Tape, mapping: Mapping, first: pd.DataFrame, last: pd.DataFrame
) -> np.ndarray | None:
    """Each loan's period of origination, if the counter is the calendar's and not the loan's.

    On a calendar, loans begin at many counts, and those still running all stop at the same one.
    """
    name = str(mapping.duration)
    if {"mob", "age", "book", "since", "duration", "payment"} & set(meanings_of(name)):
        return None
    begins, stops = first["clock"].to_numpy(), last["clock"][last["state"] == "running"]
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


def _names_a_start(name: str) -> bool:
    meanings = set(meanings_of(name))
    times = {"time", "period", "months", "t"}
    return bool(meanings & times) and meanings - times - {"loan"} in ({"origination"}, {"start"})


def paid_down(tape: Tape, rows: pd.DataFrame) -> np.ndarray:
    """The rows, in the order of `rows`, in which a balance has fallen to zero for good."""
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


def changes_within_loans(tape: Tape, key: str, name: str) -> bool:
    rows = np.flatnonzero(tape[key].codes < _LOANS_TRIED)
    values = pd.Series(tape[name].codes[rows]).groupby(tape[key].codes[rows]).nunique()
    return bool((values > 1).mean() > 0.05)
