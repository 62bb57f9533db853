"""Which column is the id, the origination date, the status, ...: from names, checked on values."""

from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from gbst_core.portfolio.mapping import NO_COLUMN, ROLES, SHAPE_ROLES, Mapping, MappingError
from gbst_core.portfolio.names import find_column, meanings_of, unit_in, words_of
from gbst_core.portfolio.statuses import (
    codes_shown_by_flags,
    flag_values,
    meaning_of,
    status_values,
)
from gbst_core.portfolio.table import is_text
from gbst_core.portfolio.tape import Tape
from gbst_core.portfolio.vocabulary import MEANINGS_KNOWN

# For each role: the meanings that a name must have, the best first; then others that it may have.
_DATE = "date d on at time months period"
_SPAN = "days weeks months quarters years number m total"
_PATTERNS = {
    "id": (
        "loan id, loan number, id, account id, account number, application id, application number,"
        " loan, loan code",
        "number id",
    ),
    "origination": (
        "origination, loan date, start, book date, account date, application date, application on,"
        " application at",
        f"{_DATE} start original years",
    ),
    "term": (
        "term, loan duration, credit duration, payment period",
        f"{_SPAN} original origination payment",
    ),
    "maturity_date": ("original maturity, maturity, schedule close", f"{_DATE} origination"),
    "status": (
        "loan status, status, event, account status, state, censored, default status, label,"
        " default, close reason, close code, forecast",
        "code current last flag credit observed payment forecast",
    ),
    "duration": (
        "mob, on book, time event, to event, observed, duration, time, loan age, to default,"
        " time default, t, months",
        f"{_SPAN} time to duration",
    ),
    "default_flag": (
        "default, writeoff",
        "flag status event label payment next months m observed code",
    ),
    "prepayment_flag": ("prepaid, paid", "flag status event label early full fully"),
    "default_date": ("default, writeoff", f"{_DATE} first"),
    "close_date": ("close, prepaid, paid, event", f"{_DATE} effective start"),
    "last_payment_date": ("last payment, last paid", f"{_DATE} paid"),
    "report_date": ("report, observed date, period, months, date", f"{_DATE} monthly"),
    "days_past_due": ("dpd, days late, days delinquent", "days number current"),
}
_NEUTRAL = {"loan", "account"}


def _rank(name: str, role: str) -> tuple[int, int, int] | None:
    """How well a name fits a role (less is better). One unknown word, a prefix say, may pass."""
    meanings = {meaning for meaning in meanings_of(name) if not meaning.isdigit()}
    patterns, optional = _PATTERNS[role]
    for place, pattern in enumerate(patterns.split(",")):
        needed = set(pattern.split())
        extra = meanings - needed - _NEUTRAL - set(optional.split())
        weak = needed <= {"start", "close", "time", "t", "months", "date", "period", "state"}
        weak |= needed <= {"label", "loan", "id", "status", "duration", "paid", "observed", "event"}
        strangers = 0 if weak and len(needed) == 1 else 1
        if needed <= meanings and not extra & MEANINGS_KNOWN and len(extra) <= strangers:
            return len(extra), place, len(meanings)
    return None


def candidates(tape: Tape, role: str) -> list[str]:
    """Columns whose name and values fit a role, the best first."""
    ranked = [(rank, name) for name in tape.columns if (rank := _rank(name, role))]
    return [name for _, name in sorted(ranked) if _FITS[role](tape, name)]


def _is_date(tape: Tape, name: str) -> bool:
    return tape.kind(name) == "date"


def _is_event_date(tape: Tape, name: str) -> bool:
    """It may be empty this month, and filled in on the next tape."""
    return _is_date(tape, name) or (tape[name].distinct == 0 and "date" in meanings_of(name))


def _is_span(tape: Tape, name: str) -> bool:
    column = tape[name]
    if column.distinct == 0 or tape.kind(name) == "date":
        return False
    # Text among the numbers is then reported, where ignoring the column would hide it.
    return column.has_numbers or column.counts[column.numbers.readable].sum() > len(tape) / 2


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
        return _known_share(tape, name) >= 0.5
    return tape[name].distinct <= 12 or not tape[name].has_numbers


def _known_share(tape: Tape, name: str) -> float:
    column = tape[name]
    known = [meaning_of(value) is not None for value in column.values.to_pylist()]
    return float(column.counts[known].sum() / len(tape))


_FITS: dict[str, Callable[[Tape, str], bool]] = {
    "id": _is_id,
    "origination": _is_date,
    "term": lambda tape, name: _is_span(tape, name) and not _is_term_flag(tape, name),
    "maturity_date": _is_date,
    "status": _is_status,
    "duration": _is_span,
    "default_flag": _is_flag,
    "prepayment_flag": _is_flag,
    "default_date": _is_event_date,
    "close_date": _is_event_date,
    "last_payment_date": _is_event_date,
    "report_date": _is_date,
    "days_past_due": _is_span,
}


def outcome_flags(tape: Tape) -> dict[str, str]:
    """Meaning -> the flag column that seems to hold it."""
    roles = (("default", "default_flag"), ("paid", "prepayment_flag"))
    return {meaning: found[0] for meaning, role in roles if (found := candidates(tape, role))}


def guess_roles(tape: Tape, mapping: Mapping) -> Mapping:
    """Fill in the shape and its roles, keeping those that the mapping gives."""
    wanted = SHAPE_ROLES[mapping.shape] if mapping.shape else tuple(ROLES)
    given = {
        role: _locate(tape, role, name) if name else NO_COLUMN
        for role in wanted
        if (name := getattr(mapping, role)) is not None
    }
    roles = dict(given)
    for role in wanted:
        if role not in roles:
            free = (name for name in candidates(tape, role) if name not in roles.values())
            roles[role] = next((name for name in free if name not in mapping.include), NO_COLUMN)
    roles = dict.fromkeys(ROLES, NO_COLUMN) | roles
    if "status" in wanted and "status" not in given:
        roles["status"] = _best_status(tape, roles)
    if roles["status"]:
        _drop_idle_flags(tape, roles, given)
    shape = mapping.shape or _guess_shape(tape, roles, given)
    if "term" not in given and not roles["term"]:
        roles["term"] = _duration_as_term(tape, roles, shape)
    if roles["term"] and "maturity_date" not in given:
        roles["maturity_date"] = NO_COLUMN
    settled = {role: roles[role] if role in SHAPE_ROLES[shape] else None for role in ROLES}
    return mapping.replace(shape=shape, **settled)


def _locate(tape: Tape, role: str, name: str) -> str:
    found = find_column(name, tape.columns)
    if found is None:
        raise MappingError(
            f"The mapping has '{name}' as the {ROLES[role].lower()}, but the file has no such "
            f"column. Set '{role}' to one of its columns.",
            role,
        )
    return found


def _best_status(tape: Tape, roles: dict[str, str]) -> str:
    """A column of status words beats one that only has the name of a status."""
    taken = {name for role, name in roles.items() if role != "status"}
    named = [name for name in candidates(tape, "status") if name not in taken]
    for name in named:
        if _known_share(tape, name) >= 0.5:
            return name
    for name, column in tape.columns.items():
        about_past = {"history", "workout", "employment"} & set(meanings_of(name))
        if is_text(column.cells) and not about_past and name not in taken:
            some = pc.unique(column.cells.slice(0, 5_000)).drop_null().to_pylist()
            words = [value for value in some if value.strip().lower() not in ("good", "bad")]
            meanings = {meaning_of(value) for value in words} if len(some) <= 30 else set()
            if "default" in meanings and len(meanings) > 1 and _known_share(tape, name) >= 0.8:
                return name
    if not roles["default_flag"]:
        return next(iter(named), NO_COLUMN)
    flags = outcome_flags(tape)
    for name in named:
        if codes_shown_by_flags(tape, status_values(tape, name), flags):
            return name
    rivals = [name for name in named if "status" not in meanings_of(name)]
    if rivals:
        tape.log.warn(
            f"'{roles['default_flag']}' was taken as the outcome, though '{rivals[0]}' could be "
            "too, and they disagree. Check the mapping."
        )
    return NO_COLUMN


def _drop_idle_flags(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> None:
    """Beside a status, a guessed flag counts only if it adds defaults to those of the status."""
    if "prepayment_flag" not in given:
        roles["prepayment_flag"] = NO_COLUMN
    if "default_flag" in given or not roles["default_flag"]:
        return
    values = status_values(tape, roles["status"])
    meanings = np.array([meaning_of(value) or "" for value in values.categories])[values.codes]
    flagged = np.asarray(flag_values(tape[roles["default_flag"]]) == 1)
    in_default = meanings == "default"
    adds = "status" not in given and (flagged & ~in_default).any() and flagged[in_default].all()
    if not adds or codes_shown_by_flags(tape, values, outcome_flags(tape)):
        roles["default_flag"] = NO_COLUMN


def _guess_shape(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> str:
    has_events = bool(roles["status"] or roles["default_flag"])
    if (has_events or roles["days_past_due"]) and _is_panel(tape, roles):
        return "panel"
    if given.get("duration"):
        return "duration"
    event_dates = roles["default_date"] or roles["close_date"] or roles["last_payment_date"]
    if roles["origination"] and (roles["default_date"] or (has_events and event_dates)):
        return "dates"
    if has_events and roles["duration"] and not _looks_like_term(tape, roles):
        if {"tenure", "length", "month"} & set(words_of(roles["duration"])):
            tape.log.warn(
                f"'{roles['duration']}' was taken as the time from origination to the event. If "
                "it is something else, set 'shape' in the mapping to 'flag'."
            )
        return "duration"
    return "flag" if has_events else "none"


def _is_panel(tape: Tape, roles: dict[str, str]) -> bool:
    clock = roles["report_date"] or roles["duration"]
    if not (roles["id"] and clock) or len(tape) < 1.5 * len(tape[roles["id"]].values):
        return False
    pairs = tape[roles["id"]].codes.astype(np.int64) << 32 | tape[clock].codes
    return len(np.unique(pairs)) >= 0.9 * len(tape)


def _looks_like_term(tape: Tape, roles: dict[str, str]) -> bool:
    """Terms are round numbers of months; the months in which loans default are not."""
    name = roles["duration"]
    if roles["term"] or set(meanings_of(name)) - {"duration", "months", "number"}:
        return False
    return _mostly_round(tape, name)


def _mostly_round(tape: Tape, name: str) -> bool:
    if unit_in(name) not in (None, "months"):
        return False
    column = tape[name]
    months = column.rough_numbers
    values, counts = np.unique(months[months > 0], return_counts=True)
    odd = values % 3 != 0
    # Many loans maturing at round terms must not hide the events between them.
    return bool(
        len(values)
        and counts[odd].sum() <= 0.15 * counts.sum()
        and (odd.mean() <= 0.5 or counts[odd].sum() <= 0.5 * np.sort(counts[~odd])[:-3].sum())
    )


def _duration_as_term(tape: Tape, roles: dict[str, str], shape: str) -> str:
    """Where time on book comes from elsewhere, a column called duration may be the term."""
    name = roles["duration"]
    unused = name and "duration" not in SHAPE_ROLES[shape] and "duration" in meanings_of(name)
    return name if unused and _mostly_round(tape, name) else NO_COLUMN
