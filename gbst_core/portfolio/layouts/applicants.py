"""A second table with a row for each loan, joined to a history on the loan id."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.candidates import find_candidates
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import find_column, names_an_id
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import RawTable, take_cells
from gbst_core.portfolio.layouts.assembly import naming, with_own_spelling
from gbst_core.portfolio.layouts.tapes import without_leading_zeros
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_count

# The roles that an applicant's column can play for every row of its loan.
_ROLES = ("origination", "term", "maturity_date", "borrower")
_CHUNK_ROWS = 1 << 20


@dataclass(frozen=True)
class Applicants:
    """The applicants' columns, and for each value of the history's id its row there, or -1."""

    columns: dict[str, pa.ChunkedArray]
    row_of_id: np.ndarray

    def cells(self, name: str, id_codes: np.ndarray) -> pa.ChunkedArray:
        return take_cells(self.columns[name], self.row_of_id[id_codes])

    def add_to(self, tape: Tape, names: Iterable[str]) -> None:
        """Give every row of the history its applicant's cells in some columns."""
        codes = tape[str(tape.mapping.id)].codes
        for name in (name for name in names if name not in tape.columns):
            cells = self.cells(name, np.arange(len(self.row_of_id))).combine_chunks()
            parts = np.array_split(codes, 1 + len(codes) // _CHUNK_ROWS)
            tape.columns[name] = Column(
                name, pa.chunked_array([spill(cells.take(p)) for p in parts])
            )


def join_applicants(tape: Tape, table: RawTable, log: ReadingLog) -> Applicants:
    """Match the applicants to the tape's loans, and add to the tape the columns that have a role.

    The other columns are joined only to the snapshots, which are far fewer than the rows. `log`
    has what was found in reading the applicants' file.
    """
    theirs = Tape(table, with_own_spelling(tape.mapping), log)
    ours, key = _id_columns(tape, theirs)
    tape.mapping = tape.mapping.replace(id=ours)
    ids, their_ids = tape[ours], theirs[key]
    keys, their_keys = (without_leading_zeros(column.labels) for column in (ids, their_ids))
    if len(keys.unique()) < len(ids.labels.unique()):  # 007 and 7 are two loans here
        keys, their_keys = ids.labels, their_ids.labels
    their_keys = their_keys.take(their_ids.codes)
    row, first = (
        np.asarray(pc.index_in(each, their_keys, skip_nulls=True).fill_null(-1))
        for each in (keys, their_keys)
    )
    copies = np.bincount(first + 1, minlength=len(theirs) + 1)[row + 1] * (row >= 0)
    _report_matches(tape, theirs, key, row, copies)
    with naming("Among the applicants"):
        cells = theirs.plain_cells(dates=True)
    for warning in log.warnings:
        tape.log.warn(f"Among the applicants: {warning}")
    columns = {
        f"{name} (applicant)" if name in tape.columns else name: spill(cells[name])
        for name in cells
        if name != key
    }
    applicants = Applicants(columns, row)
    mapped = [find_column(name, columns) for name in tape.mapping.roles.values()]
    likely = [name for role in _ROLES for name in find_candidates(theirs, role)[:1]]
    applicants.add_to(tape, [name for name in columns if name in (*mapped, *likely)])
    return applicants


def _id_columns(tape: Tape, theirs: Tape) -> tuple[str, str]:
    """Return the history's id column and the applicants', which may have another name."""
    given = tape.mapping.id and find_column(tape.mapping.id, tape.columns)
    names = [given] if given else find_candidates(tape, "id")
    for ours in names or filter(names_an_id, tape.columns):
        if key := find_column(ours, theirs.columns) or next(
            iter(find_candidates(theirs, "id")), ""
        ):
            return ours, key
    # A column of another name is the id if it is all that the files share.
    shared = [(n, alike) for n in tape.columns if (alike := find_column(n, theirs.columns))]
    if len(shared) == 1 and not given:
        return shared[0]
    raise MappingError(
        "The history and the applicants have no loan id in common. Give that column the same name "
        "in both files, and set 'id' in the mapping to it.",
        "id",
    )


def _report_matches(
    tape: Tape, theirs: Tape, key: str, row: np.ndarray, copies: np.ndarray
) -> None:
    ours, missing = str(tape.mapping.id), row < 0
    if missing.all():
        raise InputError(
            f"No applicant matches a loan: '{ours}' has {tape.example(ours, np.array([True]))} of "
            f"the history, and '{key}' has {theirs.example(key, np.array([True]))} of the "
            "applicants. Give both files the same loan ids."
        )
    if (copies > 1).sum() > max(2, 0.5 * (~missing).sum()):
        raise InputError(
            f"Most loans have several rows among the applicants, such as "
            f"{theirs.example(key, np.arange(len(theirs)) == row[copies > 1][0])}. Give one row "
            "for each loan there, and put what changes by month in the history."
        )
    unused = len(theirs) - int(copies.sum())
    tape.log.reading["loans_without_applicant"] = str(int(missing.sum()))
    tape.log.reading["applicants_without_loan"] = str(unused)
    tape.log.note(
        f"The applicants were joined on '{key}': {format_count(int((~missing).sum()), 'loan')} "
        f"matched, {missing.sum():,} did not, and {format_count(unused, 'applicant')} had no "
        "history."
    )
    if missing.any():
        example = tape.example(ours, missing[tape[ours].codes])
        text = (
            f"had no applicant (the first is {example}), so their columns from that file are blank."
        )
        tape.log.count(missing, text, warn=True)
    text = "had several rows among the applicants, of which the first was used."
    tape.log.count(copies > 1, text, warn=True)
