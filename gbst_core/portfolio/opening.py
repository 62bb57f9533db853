"""Opening a file as a tape, with its own mapping or with one that was made for another file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from gbst_core.errors import InputError
from gbst_core.portfolio.book import Log
from gbst_core.portfolio.files import read_table
from gbst_core.portfolio.mapping import LAYOUT, SPELLINGS, Mapping, MappingError
from gbst_core.portfolio.statuses import status_table
from gbst_core.portfolio.tape import Tape

Read = TypeVar("Read")


@contextmanager
def open_tape(path: str | Path, mapping: Mapping) -> Iterator[Tape]:
    """Open the file, and give any question that comes up what an editor needs to answer it."""
    tape = None
    try:
        log = Log()
        tape = Tape(read_table(path, mapping, log), mapping, log)
        yield tape
    except MappingError as error:
        error.mapping = mapping
        if tape is not None:
            error.mapping, error.columns = tape.mapping, list(tape.columns)
            error.statuses = status_table(tape, tape.mapping)
        raise
    except MemoryError:
        raise InputError(
            "There is not enough memory to read this file. Split it, or leave out columns that "
            "you do not need."
        ) from None


def read_like(trained: Mapping, read: Callable[[Mapping], Read]) -> Read:
    """What the analyst said of the training file's spelling and layout may not hold for another."""
    said = {key: value for key in SPELLINGS if (value := getattr(trained, key))}
    trained = trained.replace(**dict.fromkeys(SPELLINGS), last_seen=trained.last_seen | said)
    if any(getattr(trained, setting) for setting in LAYOUT):
        with suppress(InputError):
            return read(trained)
    return read(trained.replace(**dict.fromkeys(LAYOUT)))
