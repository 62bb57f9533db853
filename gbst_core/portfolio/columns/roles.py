"""Guessing the shape of a tape, and the column for each of its roles."""

import numpy as np
import pyarrow.compute as pc

from gbst_core.portfolio.columns.candidates import (
    find_candidates,
    is_date,
    known_status_share,
    outcome_flags,
)
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.names import (
    find_column,
    meanings_of,
    sounds_like_date,
    unit_in,
    words_of,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.panel import find_clock
from gbst_core.portfolio.events.spells import find_spells
from gbst_core.portfolio.events.statuses import (
    codes_shown_by_flags,
    flag_values,
    status_meaning,
    status_values,
)
from gbst_core.portfolio.files.table import is_text
from gbst_core.portfolio.mapping import (
    NO_COLUMN,
    ROLES,
    SAMPLING_ROLES,
    SHAPE_ROLES,
    Mapping,
    MappingError,
)


def guess_roles(tape: Tape, mapping: Mapping) -> Mapping:
    """Return the mapping with its shape and that shape's roles filled in, keeping those given."""
    wanted = SHAPE_ROLES[mapping.shape] if mapping.shape else tuple(ROLES)
    given = {
        role: _locate(tape, role, name) if name else NO_COLUMN
        for role in wanted
        if (name := getattr(mapping, role)) is not None
    }
    roles = dict(given)
    for role in wanted:
        if role not in (*roles, *SAMPLING_ROLES):
            free = (name for name in find_candidates(tape, role) if name not in roles.values())
            if role == "default_flag" and mapping.behavioural:
                free = (name for name in free if not _looks_ahead(name))
            roles[role] = next((name for name in free if name not in mapping.include), NO_COLUMN)
    roles = dict.fromkeys(ROLES, NO_COLUMN) | roles
    if "status" in wanted and "status" not in given:
        roles["status"] = _best_status(tape, roles)
    has_events = roles["status"] or roles["default_flag"] or roles["days_past_due"]
    may_be_panel = has_events and mapping.shape in (None, "panel")
    if may_be_panel and (spells := find_spells(tape, roles, given)):
        roles |= {role: NO_COLUMN for role, name in roles.items() if name in spells.values()}
        roles, given, mapping = roles | spells, given | spells, mapping.replace(shape="panel")
    elif may_be_panel and not _is_panel(tape, roles) and (clock := find_clock(tape, roles, given)):
        stale = [role for role in ("report_date", "duration") if role not in given]
        stale += [role for role, name in roles.items() if name in clock.values()]
        roles |= dict.fromkeys(stale, NO_COLUMN) | clock
    if roles["origination"] and roles["close_date"] and "close_date" not in given:
        _skip_scheduled_ends(tape, roles, given)
    if roles["status"]:
        _drop_idle_flags(tape, roles, given)
        if roles["origination"] and "close_date" in wanted and not roles["last_payment_date"]:
            _event_dates_by_values(tape, roles, given)
    shape = mapping.shape or _guess_shape(tape, roles, given)
    if "term" not in given and not roles["term"]:
        roles["term"] = _duration_as_term(tape, roles, shape)
    if roles["term"] and "maturity_date" not in given:
        roles["maturity_date"] = NO_COLUMN
    settled = {role: roles[role] if role in SHAPE_ROLES[shape] else None for role in ROLES}
    settled |= {role: None for role in SAMPLING_ROLES if role not in given}
    return mapping.replace(shape=shape, **settled)


def _looks_ahead(name: str) -> bool:
    """Return whether a flag is a label for later months, such as `default_12m`, and no event."""
    meanings = set(meanings_of(name))
    return "next" in meanings or bool(
        meanings & {"months", "m"} and any(map(str.isdigit, meanings))
    )


def _locate(tape: Tape, role: str, name: str) -> str:
    column = find_column(name, tape.columns)
    if column is None:
        raise MappingError(
            f"The mapping has '{name}' as the {ROLES[role].lower()}, but the file has no such "
            f"column. Set '{role}' to one of its columns.",
            role,
        )
    return column


def _best_status(tape: Tape, roles: dict[str, str]) -> str:
    """Choose the status column. One of status words beats one that only has a status's name."""
    taken = {name for role, name in roles.items() if role != "status"}
    named = [name for name in find_candidates(tape, "status") if name not in taken]
    for name in named:
        if known_status_share(tape, name) >= 0.5:
            return name
    for name, column in tape.columns.items():
        about_past = {"history", "workout", "employment"} & set(meanings_of(name))
        if is_text(column.cells) and not about_past and name not in taken:
            some = pc.unique(column.cells.slice(0, 5_000)).drop_null().to_pylist()
            words = [value for value in some if value.strip().lower() not in ("good", "bad")]
            meanings = {status_meaning(value) for value in words} if len(some) <= 30 else set()
            looks_like_status = "default" in meanings and len(meanings) > 1
            if looks_like_status and known_status_share(tape, name) >= 0.8:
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
    """Drop the guessed flags beside a status, except a default flag that adds to its defaults."""
    if "prepayment_flag" not in given:
        roles["prepayment_flag"] = NO_COLUMN
    if "default_flag" in given or not roles["default_flag"]:
        return
    values = status_values(tape, roles["status"])
    flagged = np.asarray(flag_values(tape[roles["default_flag"]]) == 1)
    in_default = _status_meanings(tape, roles["status"]) == "default"
    adds = "status" not in given and (flagged & ~in_default).any() and flagged[in_default].all()
    if not adds or codes_shown_by_flags(tape, values, outcome_flags(tape)):
        roles["default_flag"] = NO_COLUMN


def _skip_scheduled_ends(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> None:
    """Choose a close date, passing over ends that every loan has a whole term after its start."""
    start = month_number(tape.dates(roles["origination"]))
    taken = {name for role, name in roles.items() if role != "close_date"}
    for name in (name for name in find_candidates(tape, "close_date") if name not in taken):
        months = month_number(tape.dates(name, years_ahead=50)) - start
        planned = (months > 0) & (months % 6 == 0)
        if roles["term"]:
            planned |= np.abs(months - tape[roles["term"]].rough_numbers) <= 1
        in_default = _status_meanings(tape, roles["status"]) == "default" if roles["status"] else []
        for_defaults = not np.any(in_default) or planned[in_default].mean() >= 0.9
        if len(tape) < 20 or planned.mean() < 0.98 or not for_defaults:
            roles["close_date"] = name
            return
        tape.log.note(f"'{name}' is the scheduled end of each loan, not the day that it closed.")
        if not roles["maturity_date"] and "maturity_date" not in given:
            roles["maturity_date"] = name
    roles["close_date"] = NO_COLUMN


def _event_dates_by_values(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> None:
    """Take a date that only defaulted or only paid loans have as their event's, by any name."""
    meanings = _status_meanings(tape, roles["status"])
    for role, meaning in (("default_date", "default"), ("close_date", "paid")):
        with_event = meanings == meaning
        others = ~with_event if meaning == "default" else meanings == "running"
        if roles[role] or role in given or min(with_event.sum(), others.sum()) < 5:
            continue
        for name in tape.columns:
            if name not in roles.values() and sounds_like_date(name) and is_date(tape, name):
                filled = ~tape[name].blank_rows
                if filled[with_event].mean() >= 0.95 and not filled[others].any():
                    roles[role] = name
                    tape.log.warn(
                        f"'{name}' was taken as the {ROLES[role].lower()}, from which loans have "
                        "it. Check that in the mapping."
                    )
                    break


def _status_meanings(tape: Tape, name: str) -> np.ndarray:
    values = status_values(tape, name)
    return np.array([status_meaning(value) or "" for value in values.categories])[values.codes]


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
        words = set(words_of(roles["duration"]))
        if words == {"days"} or words & {"tenure", "length", "month", "lifetime", "active"}:
            tape.log.warn(
                f"'{roles['duration']}' was taken as the time from origination to the event. If "
                "it is something else, set 'shape' in the mapping to 'flag'."
            )
        return "duration"
    return "flag" if has_events else "none"


def _is_panel(tape: Tape, roles: dict[str, str]) -> bool:
    """Return whether ids repeat, with nearly always a different month in each of a loan's rows."""
    clock = roles["report_date"] or roles["duration"]
    if not (roles["id"] and clock) or len(tape) < 1.5 * len(tape[roles["id"]].values):
        return False
    pairs = np.sort(tape[roles["id"]].codes.astype(np.int64) << 32 | tape[clock].codes)
    return bool(1 + np.count_nonzero(pairs[1:] != pairs[:-1]) >= 0.9 * len(tape))


def _looks_like_term(tape: Tape, roles: dict[str, str]) -> bool:
    """Return whether the guessed duration is the term. Terms are round, and event times are not."""
    name = roles["duration"]
    if roles["term"] or set(meanings_of(name)) - {"duration", "months", "number"}:
        return False
    return _mostly_round(tape, name)


def _mostly_round(tape: Tape, name: str) -> bool:
    """Return whether a column's months are mostly multiples of three."""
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
    """Return a column called duration as the term, if time on book comes from elsewhere."""
    name = roles["duration"]
    unused = name and "duration" not in SHAPE_ROLES[shape] and "duration" in meanings_of(name)
    return name if unused and _mostly_round(tape, name) else NO_COLUMN
