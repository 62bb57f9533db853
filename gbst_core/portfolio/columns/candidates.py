"""The columns that could play a role: found by their names, and checked on their values."""

import re
from collections.abc import Callable

import numpy as np

from gbst_core.portfolio.columns.names import (
    MEANINGS_KNOWN,
    find_column,
    meanings_of,
    names_an_id,
    unit_in,
    words_of,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.buckets import has_buckets
from gbst_core.portfolio.events.codes import has_zero_balance_codes
from gbst_core.portfolio.events.statuses import flag_values, status_meaning

# For each role: the meanings that a name must have, the best first; then others that it may have.
_DATE = "date d on at time months period"
_SPAN = "days weeks months quarters years number m total"
_PATTERNS = {
    "id": (
        "loan id, loan number, id, account id, account number, application id, application number,"
        " loan, loan code, credit id",
        "number id",
    ),
    "borrower": ("customer id, customer number, customer code, customer", "number id"),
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
        " to default, time default, t, months, months balance, active months, since origination, "
        "days, months ago, months back",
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
# Vaguer names of arrears, which in a table of loans may as well be of the borrower's past.
_DUES = "(months|payments|pmts|install?ments|cycles?)"
_BEHIND = re.compile(
    f"(current|num|number|no|n)?(of)?(bucket|delinquency|delinq|dlq|mia|missed{_DUES}"
    "|(delq|age?ing)(status|bucket|days)|delq"
    f"|{_DUES}(behind|missed|late|pastdue|overdue|delinquent|inarrears))"
)
_NUMBERED = re.compile("[^s](no|nr|nbr|num|number|nummer)$")
_NEUTRAL = {"loan", "account"}
_VAGUE = {
    *("start", "close", "time", "t", "days", "months", "date", "period", "duration", "observed"),
    *("state", "status", "event", "e", "label", "paid", "loan", "id"),
}


def find_candidates(tape: Tape, role: str) -> list[str]:
    """Return the columns whose name and values fit a role, the best first."""
    ranked = [(rank, name) for name in tape.columns if (rank := _rank(name, role))]
    if role == "status":
        coded = [name for name, column in tape.columns.items() if has_zero_balance_codes(column)]
        ranked = [pair for pair in ranked if pair[1] not in coded] + [((2, 0, 0), n) for n in coded]
    if role == "days_past_due" and tape.mapping.behavioural and not ranked:
        ranked = [((2, 0, 0), n) for n in tape.columns if _BEHIND.fullmatch("".join(words_of(n)))]
    if role == "id" and tape.mapping.behavioural and not ranked:
        ranked = [((2, 0, 0), name) for name in tape.columns if meanings_of(name) == ("account",)]
    return [name for _, name in sorted(ranked) if _FITS[role](tape, name)]


def find_id(tape: Tape) -> str | None:
    """Return the column of the loan id: the mapping's, or else the likeliest."""
    if tape.mapping.id is not None:
        return find_column(tape.mapping.id or "?", tape.columns)
    return next(iter(find_candidates(tape, "id") or filter(names_an_id, tape.columns)), None)


def outcome_flags(tape: Tape) -> dict[str, str]:
    """Return the flag columns that seem to mean "default" and "paid", by meaning."""
    roles = (("default", "default_flag"), ("paid", "prepayment_flag"))
    return {meaning: names[0] for meaning, role in roles if (names := find_candidates(tape, role))}


def known_status_share(tape: Tape, name: str) -> float:
    """Return the share of rows whose value is a status with a clear meaning."""
    column = tape[name]
    known = [status_meaning(value) is not None for value in column.values.to_pylist()]
    return float(column.counts[known].sum() / len(tape))


def is_date(tape: Tape, name: str) -> bool:
    return tape.kind(name) == "date"


def _rank(name: str, role: str) -> tuple[int, int, int] | None:
    """Return how well a name fits a role (less is better), or None if it does not fit.

    One unknown word, such as a prefix, may pass, unless the match rests on one vague word.
    """
    meanings = {meaning for meaning in meanings_of(name) if not meaning.isdigit()}
    patterns, optional = _PATTERNS[role]
    for place, pattern in enumerate(patterns.split(",")):
        needed = set(pattern.split())
        extra = meanings - needed - _NEUTRAL - set(optional.split())
        if role not in ("term", "maturity_date"):  # the actual term is not the contract's
            extra -= {"actual"}
        unknown_allowed = 0 if len(needed) == 1 and needed <= _VAGUE else 1
        if needed <= meanings and not extra & MEANINGS_KNOWN and len(extra) <= unknown_allowed:
            return len(extra), place, len(meanings)
    return None


def _is_event_date(tape: Tape, name: str) -> bool:
    """Accept an empty date column too, because it may be filled in on the next tape."""
    return is_date(tape, name) or (tape[name].distinct == 0 and "date" in meanings_of(name))


def _is_stamp(tape: Tape, name: str) -> bool:
    """Return whether every row has the same date, which is then when the file was made."""
    return len(tape[name].values) == tape[name].distinct == 1 < len(tape)


def _is_span(tape: Tape, name: str) -> bool:
    """Return whether the column could hold lengths of time."""
    column = tape[name]
    if column.distinct == 0 or tape.kind(name) == "date":
        return False
    # Text among the numbers is then reported, where ignoring the column would hide it.
    return column.has_numbers or column.counts[column.numbers.readable].sum() > len(tape) / 2


def _is_adult_age(tape: Tape, name: str) -> bool:
    """Spot a borrower's age, which is `loan_age` in a file whose names all begin with "loan"."""
    return "age" in meanings_of(name) and not (tape[name].rough_numbers < 17).any()


def _is_duration(tape: Tape, name: str) -> bool:
    # `default_time` is a time to default in some files, and in others says "default this time".
    marks_default = "default" in meanings_of(name) and _is_flag(tape, name)
    return _is_span(tape, name) and not _is_adult_age(tape, name) and not marks_default


def _is_arrears(tape: Tape, name: str) -> bool:
    if _is_span(tape, name) or has_buckets(tape[name]):
        return True
    # In a history, codes such as C and X may outnumber the counts of days.
    return tape.mapping.behavioural and bool(tape[name].numbers.readable.any())


def _is_term_flag(tape: Tape, name: str) -> bool:
    """Return whether the column is a yes or no about the term, such as `long_term`."""
    return _is_flag(tape, name) and unit_in(name) is None


def _is_flag(tape: Tape, name: str) -> bool:
    return tape[name].distinct > 0 and flag_values(tape[name]) is not None


def _is_id(tape: Tape, name: str) -> bool:
    column = tape[name]
    if column.distinct == 0 or (column.has_numbers and (column.rough_numbers % 1 > 0).any()):
        return False
    if "id" in meanings_of(name):
        return True
    # A history repeats its ids, so few distinct values say nothing against `account_no`.
    if tape.mapping.behavioural and _NUMBERED.search("".join(words_of(name))):
        return True
    if column.has_numbers:  # "loans" and "number of loans" are counts
        return column.distinct >= 0.9 * len(tape) or np.nanmin(column.rough_numbers) >= 100_000
    return column.distinct >= max(10, len(tape) / 100)


def _repeats_ids(tape: Tape) -> bool:
    name = find_id(tape)
    return tape.mapping.behavioural or bool(name and len(tape) >= 1.5 * len(tape[name].values))


def _is_status(tape: Tape, name: str) -> bool:
    if has_zero_balance_codes(tape[name]):
        return _repeats_ids(tape)
    if not 0 < tape[name].distinct <= 60 or tape.kind(name) == "date":
        return False
    vague = {"state", "default", "close", "forecast"}  # a status only if the values say so
    if vague & set(meanings_of(name)):
        return known_status_share(tape, name) >= 0.5
    return tape[name].distinct <= 12 or not tape[name].has_numbers


_FITS: dict[str, Callable[[Tape, str], bool]] = {
    "id": _is_id,
    "borrower": _is_id,
    "origination": is_date,
    "term": lambda tape, name: _is_span(tape, name) and not _is_term_flag(tape, name),
    "maturity_date": is_date,
    "status": _is_status,
    "duration": _is_duration,
    "default_flag": _is_flag,
    "prepayment_flag": _is_flag,
    "default_date": _is_event_date,
    "close_date": lambda tape, name: _is_event_date(tape, name) and not _is_stamp(tape, name),
    "last_payment_date": _is_event_date,
    "report_date": is_date,
    "days_past_due": _is_arrears,
}
