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
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.mapping import LAYOUT, ROLES, SHAPES, SPELLINGS, Mapping, MappingError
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
    """Open a file as a `Tape`, within `asking`."""
    log = ReadingLog()
    with asking(mapping):
        tape = Tape(read_table(path, mapping, log), mapping, log)
    with asking(tape):
        yield tape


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
    spellings = {key: value for key in SPELLINGS if (value := getattr(trained, key))}
    trained = trained.replace(**dict.fromkeys(SPELLINGS), last_seen=trained.last_seen | spellings)
    if any(getattr(trained, setting) for setting in LAYOUT):
        with suppress(InputError):
            return read(trained)
    return read(trained.replace(**dict.fromkeys(LAYOUT)))


def settle_mapping(tape: Tape) -> Mapping:
    """Fill in the tape's shape, roles and statuses, and return its mapping."""
    tape.mapping = guess_roles(tape, tape.mapping)
    if tape.mapping.status:
        tape.mapping = resolve_statuses(tape, tape.mapping, outcome_flags(tape))
    _require_roles(tape.mapping)
    return tape.mapping


def _require_roles(mapping: Mapping) -> None:
    """Raise a `MappingError` if the shape needs a role that has no column."""
    for roles in _REQUIRED_ROLES.get(mapping.shape, ()):
        if not any(getattr(mapping, role) for role in roles):
            wanted = " or ".join(f"the {ROLES[role].lower()} ('{role}')" for role in roles)
            raise MappingError(
                f"To read the file as '{SHAPES[str(mapping.shape)]}', say in the mapping which "
                f"column is {wanted}.",
                roles[0],
            )
