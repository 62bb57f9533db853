"""Report dates that are written as 2023Q1, or as a year beside a month or a quarter."""

import numpy as np
import pyarrow as pa

from gbst_core.portfolio.columns.candidates import find_candidates
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import find_column, meanings_of
from gbst_core.portfolio.columns.numbers import matches
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.layouts.months import date_in
from gbst_core.portfolio.layouts.tapes import REPORT_DATE

_QUARTER = r"(?i)^(\d{4}\W?q[1-4]|q[1-4]\W?\d{4})$"
_OF_THE_REPORT = {"report", "period", "observed", "date", "calendar"}


def date_periods(tape: Tape) -> None:
    """Give a tape a column of report dates, if it has them only in one of these forms."""
    named = tape.mapping.report_date
    if named == "" or (named is None and find_candidates(tape, "report_date")):
        return
    present = find_column(named, tape.columns) if named else None
    for name in [present] if present else _named(tape, "quarters") + _named(tape):
        column = tape[name]
        if column.distinct and matches(column.values.filter(~column.no_value), _QUARTER).all():
            dates = [(date_in(label) or [""])[0] for label in column.values.to_pylist()]
            _set_dates(tape, name, pa.array(dates).take(column.codes))
            return
    for unit, months in () if present else (("months", 1), ("quarters", 3)):
        for years, parts in zip(_named(tape, "years"), _named(tape, unit), strict=False):
            if not (tape[years].has_numbers and tape[parts].has_numbers):
                continue
            year, month = tape[years].rough_numbers, months * tape[parts].rough_numbers
            if not ((year < 1970) | (year > 2100) | (month < 1) | (month > 12)).any():
                del tape.columns[years], tape.columns[parts]
                tape.log.note(f"The report dates are from '{years}' and '{parts}'.")
                cells = pa.array(np.floor(100 * year + month), from_pandas=True)
                _set_dates(tape, named or REPORT_DATE, cells)
                return


def _named(tape: Tape, unit: str | None = None) -> list[str]:
    """Return the columns that are named for the report, in a unit of time or in none."""
    wanted = {unit} if unit else set()
    meanings = {name: set(meanings_of(name)) for name in tape.columns}
    free = (name for name in meanings if name != tape.mapping.duration)
    return [name for name in free if meanings[name] and meanings[name] - _OF_THE_REPORT == wanted]


def _set_dates(tape: Tape, name: str, cells: pa.Array) -> None:
    tape.columns[name] = Column(name, pa.chunked_array([spill(cells)]))
    tape.mapping = tape.mapping.replace(report_date=name)
