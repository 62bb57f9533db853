"""Sorting a history's files into its tapes and its applicants, and making one tape of them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.candidates import find_candidates, find_id
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.files.sources import Source
from gbst_core.portfolio.files.table import RawTable
from gbst_core.portfolio.layouts.months import date_in
from gbst_core.portfolio.layouts.tapes import stack
from gbst_core.portfolio.layouts.wide import find_wide
from gbst_core.portfolio.mapping import LAYOUT, SPELLINGS, Mapping
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_list

_SAME_COLUMNS = 0.6  # of those in either table
_GLANCE = 5_000
_PROSE = re.compile(r"read_?me|licen[cs]e|notes|dictionary|glossary|descriptions?", re.IGNORECASE)

Reader = Callable[[Source, Mapping, ReadingLog], RawTable]
Tables = dict[str, RawTable]  # by file name


def read_files(
    sources: list[Source], mapping: Mapping, log: ReadingLog, read: Reader = read_table
) -> Tables:
    """Read each file with its own encoding and separator, and log what was found in which."""
    if len(sources) == 1:
        return {sources[0].name: read(sources[0], mapping, log)}
    tables, logs = {}, {}
    for source in sources:
        name = source.name if source.name not in tables else f"{source.path.parent}/{source.name}"
        if _PROSE.search(name) and not date_in(name):
            log.note(f"'{name}' was not read: its name says that it describes the data.")
            continue
        logs[name] = ReadingLog()
        with naming(f"In '{name}'"):
            tables[name] = _read_file(source, mapping, logs[name], read)
    if not tables:
        raise InputError("None of the files is a table of loans. Give the tapes themselves.")
    if len({(own.reading.get("separator"), own.reading["format"]) for own in logs.values()}) > 1:
        for name, table in tables.items():
            with naming(f"In '{name}'"):
                own = Tape(table, with_own_spelling(mapping), logs[name])
                tables[name] = replace(table, columns=own.plain_cells(dates=False))
    _merge_logs(logs, log)
    log.reading.update(logs[max(tables, key=lambda name: len(tables[name]))].reading)
    return tables


def sort_files(tables: Tables, mapping: Mapping, log: ReadingLog) -> tuple[Tables, RawTable | None]:
    """Return the tables of the history, and the applicants if they are among the files."""
    groups: list[Tables] = []
    for name, table in tables.items():
        alike = (group for group in groups if any(_are_alike(table, t) for t in group.values()))
        if (group := next(alike, None)) is None:
            groups.append(group := {})
        group[name] = table
    if len(groups) > 1:
        groups.sort(key=lambda g: (_shows_standing(g, mapping), sum(map(len, g.values()))))
    tapes, applicants = groups.pop(), None
    if len(tapes) > 1:
        log.note(f"{len(tapes)} files with the same columns were read as one history.")
    for group in groups:
        name, glance = next(iter(group)), _glance(group, mapping.replace(id=None))
        is_tape = _shows_standing(group, mapping) and (date_in(name) or find_wide(glance))
        if not (is_tape or find_id(glance) or find_column(mapping.id or "?", glance.columns)):
            log.warn(f"'{name}' was not read: it has no loan id.")
        elif is_tape or applicants is not None:
            raise InputError(
                f"'{name}' has other columns than '{next(iter(tapes))}'. Give monthly tapes the "
                "same column names, and add at most one table of applicants."
            )
        else:
            log.note(f"The applicants are in {format_list((f'{n!r}' for n in group), most=3)}.")
            applicants = stack(group, log)
    return tapes, applicants


def with_own_spelling(mapping: Mapping) -> Mapping:
    """Return the mapping for another file, in which its spellings are only a fallback."""
    spellings = {key: value for key in SPELLINGS if (value := getattr(mapping, key))}
    return mapping.replace(**dict.fromkeys(SPELLINGS), last_seen=mapping.last_seen | spellings)


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Say in any `InputError` which file it is about."""
    try:
        yield
    except InputError as error:
        error.args = (f"{where}: {error}",)
        raise


def _read_file(source: Source, mapping: Mapping, log: ReadingLog, read: Reader) -> RawTable:
    if any(getattr(mapping, setting) for setting in LAYOUT):  # it may be meant for another file
        with suppress(InputError):
            return read(source, mapping, log)
    return read(source, mapping.replace(**dict.fromkeys(LAYOUT)), log)


def _merge_logs(logs: dict[str, ReadingLog], log: ReadingLog) -> None:
    files = defaultdict(list)
    for name, own in logs.items():
        for note in own.notes:
            files[note, note in own.warnings].append(f"'{name}'")
    for (note, is_warning), names in files.items():
        (log.warn if is_warning else log.note)(f"In {format_list(names, most=3)}: {note}")


def _are_alike(one: RawTable, other: RawTable) -> bool:
    shared = sum(find_column(name, other.columns) is not None for name in one.columns)
    return shared >= _SAME_COLUMNS * (len(one.columns) + len(other.columns) - shared)


def _glance(group: Tables, mapping: Mapping) -> Tape:
    table = next(iter(group.values()))
    columns = {name: cells[:_GLANCE] for name, cells in table.columns.items()}
    return Tape(RawTable(columns, table.rows[:_GLANCE]), mapping, ReadingLog())


def _shows_standing(group: Tables, mapping: Mapping) -> int:
    """Return 2 for a wide table, 1 for one with a status or arrears, and 0 for any other."""
    tape = _glance(group, mapping)
    shown = any(
        find_column(getattr(mapping, role) or "?", tape.columns) or find_candidates(tape, role)
        for role in ("status", "days_past_due", "default_flag")
    )
    return 2 if find_wide(tape) else int(shown)
