"""A second table with a row for each loan, joined to a history on the loan id."""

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
from gbst_core.portfolio.history.engine import query
from gbst_core.portfolio.mapping import MappingError
from gbst_core.utils.formatting import format_count

# The roles that an applicant's column can play for every row of its loan.
_ROLES = ("origination", "term", "maturity_date", "borrower")


@dataclass(frozen=True)
class Applicants:
    """The applicants' columns, and for each value of the history's id its row there, or -1."""

    columns: dict[str, pa.ChunkedArray]
    row_of_id: np.ndarray

    def cells(self, name: str, id_codes: np.ndarray) -> pa.ChunkedArray:
        return take_cells(self.columns[name], self.row_of_id[id_codes])


def join_applicants(tape: Tape, table: RawTable) -> Applicants:
    """Match the applicants to the tape's loans, and add to the tape the columns that have a role.

    The other columns are joined only to the snapshots, which are far fewer than the rows.
    """
    theirs = Tape(table, tape.mapping, tape.log)
    ours, key = _id_columns(tape, theirs)
    tape.mapping = tape.mapping.replace(id=ours)
    ids, their_ids = tape[ours], theirs[key]
    matches = query(
        """
        SELECT coalesce(min(applicants.row), -1) AS row, count(applicants.row) AS rows
        FROM loans LEFT JOIN applicants USING (key) GROUP BY loans.code ORDER BY loans.code
        """,
        loans={"code": np.arange(len(ids.values)), "key": _keys(ids)},
        applicants={"row": np.arange(len(theirs)), "key": _keys(their_ids).take(their_ids.codes)},
    )
    _report_matches(tape, theirs, key, matches["row"], matches["rows"])
    columns = {
        f"{name} (applicant)" if name in tape.columns else name: cells
        for name, cells in table.columns.items()
        if name != key
    }
    applicants = Applicants(columns, matches["row"])
    mapped = [find_column(name, columns) for name in tape.mapping.roles.values()]
    likely = [name for role in _ROLES for name in find_candidates(theirs, role)[:1]]
    for name in (name for name in columns if name in (*mapped, *likely)):
        tape.columns[name] = Column(name, spill(applicants.cells(name, ids.codes)))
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
    raise MappingError(
        "The history and the applicants have no loan id in common. Give that column the same name "
        "in both files, and set 'id' in the mapping to it.",
        "id",
    )


def _keys(ids: Column) -> pa.Array:
    """Spell ids alike where a spreadsheet has dropped their leading zeros or added a decimal."""
    return pc.replace_substring_regex(ids.labels, r"^0+(\d+)$", r"\1")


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
