"""Opening a file as a tape, and settling what its columns mean."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.candidates import outcome_flags
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import resolve_statuses, status_table
from gbst_core.portfolio.files.detect import is_agency_file, read_table
from gbst_core.portfolio.files.sources import Paths, list_sources
from gbst_core.portfolio.layouts.applicants import Applicants, join_applicants
from gbst_core.portfolio.layouts.assembly import (
    Reader,
    naming,
    read_files,
    sort_files,
    with_own_spelling,
)
from gbst_core.portfolio.layouts.periods import date_periods
from gbst_core.portfolio.layouts.tapes import date_tapes, stack
from gbst_core.portfolio.layouts.wide import find_wide, turn_long
from gbst_core.portfolio.mapping import LAYOUT, ROLES, SHAPES, Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog

# Each shape needs a column for at least one role in each of its groups.
_REQUIRED_ROLES: dict[str | None, tuple[tuple[str, ...], ...]] = {
    "dates": (("origination",), ("status", "default_flag", "default_date")),
    "duration": (("duration",), ("status", "default_flag")),
    "panel": (("id",), ("report_date", "duration"), ("days_past_due", "status", "default_flag")),
    "flag": (("default_flag", "status"),),
}

Read = TypeVar("Read")


@contextmanager
def open_tape(path: str | Path, mapping: Mapping) -> Iterator[Tape]:
    """Open a file as a `Tape`, within `asking`. A history comes with its applicants' columns."""
    if mapping.behavioural or (mapping.sheet is None and _is_agency_zip(path)):
        tape, applicants = open_history(path, mapping)
        if applicants:
            applicants.add_to(tape, applicants.columns)
    else:
        log = ReadingLog()
        with asking(mapping):
            tape = Tape(read_table(path, mapping, log), mapping, log)
    with asking(tape):
        yield tape


def open_history(
    paths: Paths, mapping: Mapping, applicants: Paths | None = None, read: Reader = read_table
) -> tuple[Tape, Applicants | None]:
    """Return a history's files as one long tape, and its applicants."""
    log, their_log = ReadingLog(), ReadingLog()
    with asking(mapping):
        sources = list_sources(paths, unzip=mapping.sheet is None)
        tapes, theirs = sort_files(read_files(sources, mapping, log, read), mapping, log)
        tape = Tape(stack(tapes, log), mapping, log)
        if applicants is not None:
            if theirs is not None:
                raise InputError("The history's files have applicants already. Give them once.")
            with naming("Among the applicants"):
                own = mapping.replace(**dict.fromkeys(LAYOUT))
                theirs = stack(read_files(list_sources(applicants), own, their_log), their_log)
    with asking(tape):
        if wide := find_wide(tape):
            tape = turn_long(tape, wide)
        else:
            date_periods(tape)
            date_tapes(tape, {name: len(table) for name, table in tapes.items()})
    with asking(tape):
        return tape, None if theirs is None else join_applicants(tape, theirs, their_log)


def _is_agency_zip(path: str | Path) -> bool:
    """Return whether a zip has several of Fannie Mae's files, which make sense only together."""
    try:
        sources = list_sources(path) if Path(path).is_file() else []
    except InputError:
        return False
    return len(sources) > 1 and is_agency_file(max(sources, key=lambda source: source.size))


@contextmanager
def asking(source: Tape | Mapping) -> Iterator[None]:
    """Add to any `MappingError` what an editor needs to answer it."""
    try:
        yield
    except MappingError as error:
        error.mapping = source if isinstance(source, Mapping) else source.mapping
        if isinstance(source, Tape):
            error.columns, error.statuses = (
                list(source.columns),
                status_table(source, source.mapping),
            )
        raise
    except MemoryError:
        raise InputError(
            "There is not enough memory to read this file. Split it, or leave out columns that "
            "you do not need."
        ) from None


def read_as_trained(trained: Mapping, read: Callable[[Mapping], Read]) -> Read:
    """Call `read` with a training file's mapping, loosened so that it suits another file.

    What the analyst said of the training file's spelling and layout may not hold for this one. So
    the spellings are only a fallback, and the layout is dropped if reading with it fails.
    """
    trained = with_own_spelling(trained)
    if any(getattr(trained, setting) for setting in LAYOUT):
        with suppress(InputError):
            return read(trained)
    return read(trained.replace(**dict.fromkeys(LAYOUT)))


def settle_mapping(tape: Tape, needs_events: bool = True) -> Mapping:
    """Fill in the tape's shape, roles and statuses, and return its mapping."""
    tape.mapping = guess_roles(tape, tape.mapping)
    tape.mapping = resolve_statuses(tape, tape.mapping, outcome_flags(tape))
    _require_roles(tape.mapping, needs_events)
    return tape.mapping


def _require_roles(mapping: Mapping, needs_events: bool) -> None:
    """Raise a `MappingError` if the shape needs a role that has no column."""
    for roles in _REQUIRED_ROLES.get(mapping.shape, ()):
        if not any(getattr(mapping, role) for role in roles) and (
            needs_events or "status" not in roles
        ):
            wanted = " or ".join(f"the {ROLES[role].lower()} ('{role}')" for role in roles)
            raise MappingError(
                f"To read the file as '{SHAPES[str(mapping.shape)]}', say in the mapping which "
                f"column is {wanted}.",
                roles[0],
            )
