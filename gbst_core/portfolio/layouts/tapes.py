"""Monthly tapes as one table: their columns matched by name, and each row given its date."""

from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.columns.candidates import find_candidates, find_id
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import find_column, names_an_id
from gbst_core.portfolio.columns.numbers import matches
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import RawTable, is_text, join_cells
from gbst_core.portfolio.layouts.months import date_in
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_list

REPORT_DATE = "report_date"  # the column that is made from the names of files or of columns
_GLANCE = 2_000


def stack(tables: dict[str, RawTable], log: ReadingLog) -> RawTable:
    """Return the rows of tables, which are given by file name, one under the other."""
    if len(tables) == 1:
        return next(iter(tables.values()))
    pieces: dict[str, dict[str, pa.ChunkedArray]] = {}
    for file, table in tables.items():
        others = [name for name in pieces if name not in table.columns]
        for name, cells in table.columns.items():
            known = name if name in pieces else find_column(name, others) or name
            pieces.setdefault(known, {})[file] = cells
    sizes = [len(table) for table in tables.values()]
    limits.require_shape(sum(sizes), len(pieces))
    columns = {}
    for name, by_file in pieces.items():
        if lacking := [f"'{file}'" for file in tables if file not in by_file]:
            log.warn(f"'{name}' is not in {format_list(lacking, most=3)}, and is blank there.")
        cells = join_cells([by_file.get(file, len(table)) for file, table in tables.items()])
        if names_an_id(name) and len(set(map(_is_padded, by_file.values()))) > 1:
            cells = spill(without_leading_zeros(cells))
        columns[name] = cells
    files = np.repeat(np.arange(len(tables), dtype=np.int32), sizes)
    places = pd.Categorical.from_codes(files, [f"of '{file}'" for file in tables])
    rows = np.concatenate([table.rows for table in tables.values()])
    return RawTable(columns, spill(rows), places)


def without_leading_zeros(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Spell ids as they are once a spreadsheet has saved them."""
    return pc.replace_substring_regex(ids, r"^0+(\d+)$", r"\1")


def date_tapes(tape: Tape, sizes: dict[str, int]) -> None:
    """Date the rows by their files' names, unless a column does. `sizes` are rows by file name."""
    mapping, several = tape.mapping, len(sizes) > 1
    named = mapping.report_date
    if named == "" or (named and find_column(named, tape.columns)) or not (named or several):
        return
    if not named and not _are_monthly(tape, sizes):
        return
    if not named and (column := _date_of_each_tape(tape, sizes)):
        tape.mapping = mapping.replace(shape="panel", report_date=column)
        return
    dates = {file: _date_of(file) for file in sizes}
    if mapping.as_of and not several:
        dates = dict.fromkeys(sizes, mapping.as_of)
    undated = [f"'{file}'" for file, date in dates.items() if not date]
    if undated and not named and (mapping.duration or _has_clock(tape)):
        return
    if undated:
        raise MappingError(
            f"Nothing gives the month of {format_list(undated, most=3)}"
            + (f", as there is no column '{named}'" if named else "")
            + ". Put the month in each file's name, as in tape_2024-03.csv, or "
            + ("set 'report_date' to a column of dates." if several else "give an as-of date."),
            "report_date",
        )
    name = named or (REPORT_DATE if REPORT_DATE not in tape.columns else "date of the tape")
    cells = [spill(pa.repeat(dates[file], size)) for file, size in sizes.items()]
    tape.columns[name] = Column(name, pa.chunked_array(cells))
    tape.mapping = mapping.replace(shape="panel", report_date=name)
    file, date = next(iter(dates.items()))
    if date != mapping.as_of:
        tape.log.note(f"The report dates are from the files' names, such as {date} for '{file}'.")


def _is_padded(ids: pa.ChunkedArray) -> bool:
    return is_text(ids) and bool(matches(ids[:_GLANCE].combine_chunks(), r"^0\d+$").any())


def _date_of(file: str) -> str | None:
    found = date_in(PurePosixPath(file).name) or date_in(file)
    return found[0] if found else None


def _has_clock(tape: Tape) -> bool:
    return any(find_candidates(tape, role) for role in ("report_date", "duration"))


def _are_monthly(tape: Tape, sizes: dict[str, int]) -> bool:
    """Return whether loans come back from file to file, rather than within one or not at all."""
    if not (name := find_id(tape)):
        return False
    first = tape[name].codes[: next(iter(sizes.values()))]
    return len(tape[name].values) < len(tape) and first.max() + 1 > 0.8 * len(first)


def _date_of_each_tape(tape: Tape, sizes: dict[str, int]) -> str | None:
    """Return a column of any name that has a date of its own in each file."""
    starts = np.cumsum([0, *sizes.values()])[:-1]

    def dates_by_file(name: str) -> list[set[object]]:
        parts = zip(starts, sizes.values(), strict=True)
        cells = (tape[name].cells.slice(start, min(size, _GLANCE)) for start, size in parts)
        return [set(part.unique().to_pylist()) for part in cells]

    for name in find_candidates(tape, "report_date"):
        first, *others = dates_by_file(name)
        if any(first.isdisjoint(other) for other in others):
            return name
    if all(map(_date_of, sizes)):
        return None
    for name in tape.columns:
        dates = dates_by_file(name)
        own = all(len(each) == 1 for each in dates) and len(set().union(*dates)) == len(dates)
        if own and tape.kind(name) == "date":
            return name
    return None
