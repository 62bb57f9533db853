"""An earlier result's loans, read, checked and held in about 40 bytes each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.analysis.expected_loss.movement.ids import IDS_AT_ONCE, IdIndex
from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.numbers import matches, parse_plain_cells
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.out_of_core import release, spill
from gbst_core.portfolio.files.table import is_text
from gbst_core.portfolio.layouts.assembly import naming
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.opening import open_tape
from gbst_core.utils.formatting import MONEY, format_count, format_list
from gbst_core.utils.threads import row_blocks

OFF_BOOK, UNMEASURED = 0, -1  # in place of a stage

_REQUIRED = ("id", "stage", "exposure", "provision")
_AS_WRITTEN = "Give the file as gbst ecl or the Expected loss page wrote it."
_MOST_REPEATS = 0.1  # of the rows; a tape may reuse a few ids

Numbers = Callable[[str], np.ndarray | None]  # a column by its name, or None if there is none


class Loans(NamedTuple):
    """What the movement needs of each loan. The last three tell whether two are the same loan."""

    stage: np.ndarray  # 1 to 3, OFF_BOOK or UNMEASURED
    exposure: np.ndarray  # 0 without a stage
    provision: np.ndarray
    vintage: np.ndarray  # NaN if unknown
    age: np.ndarray
    rate: np.ndarray

    @classmethod
    def read(cls, numbers: Numbers, keep: Callable[[np.ndarray], np.ndarray]) -> Loans:
        """Take the columns one at a time, each through `keep`, which may put it on disk."""
        stage, exposure, provision = (np.asarray(numbers(name)) for name in _REQUIRED[1:])
        blank = np.isnan(exposure) | np.isnan(provision)
        stage = np.where(blank, UNMEASURED, np.nan_to_num(stage).astype(np.int8))
        amounts = [keep(np.where(stage > 0, values, 0.0)) for values in (exposure, provision)]

        def clue(name: str, least: int = 0) -> np.ndarray:
            given = numbers(name)
            values = np.full(len(stage), np.nan if given is None else given, np.float32)
            values[values < least] = np.nan  # such as a year that has become 2.007
            return keep(values)

        clues = clue("vintage", 1900), clue("months_on_book"), clue("rate")
        return cls(keep(stage), amounts[0], amounts[1], *clues)

    def take(self, rows: np.ndarray | slice) -> Loans:
        return Loans(*(values[rows] for values in self))


@dataclass(frozen=True, eq=False)
class PreviousResult:
    """The loans of an earlier result, from `read_previous` or `PreviousResult.of`.

    Attributes
    ----------
    loans : Loans
        Each loan's stage, exposure and provision, in the result's order.
    index : IdIndex
        Finds a loan's row by its id.
    is_numbered : bool
        Whether the ids are 1, 2, 3 and so on, as they are for a tape without ids.
    as_of : str or None
        Its date as YYYY-MM-DD, if it states one.
    overlay : float or None
        The management overlay of the time, or None if that is not known.
    warnings : list of str
        What was doubtful in reading it.

    Examples
    --------
    >>> import pandas as pd
    >>> loans = pd.DataFrame({"id": ["A"], "stage": [1], "exposure": [900], "provision": [9]})
    >>> PreviousResult.of(loans, overlay=5).loans.provision.tolist()
    [9.0]
    """

    loans: Loans
    index: IdIndex
    is_numbered: bool
    as_of: str | None
    overlay: float | None
    warnings: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame, overlay: float = 0.0) -> PreviousResult:
        """Take a stored result's table of loans, with the overlay that went with it."""
        _require_columns([name for name in _REQUIRED if name not in frame])
        with naming("In the earlier result"):
            ids, numbers = ids_of(frame), numbers_of(frame)
            return _checked(ids, numbers, lambda at: f"row {at + 1}", as_of_in(frame), overlay, [])


def read_previous(path: str | Path, overlay: float | None = None) -> PreviousResult:
    """Read the file of loans that ``gbst ecl`` wrote, even if a spreadsheet has saved it since.

    Parameters
    ----------
    path : str or Path
        It needs the columns ``id``, ``stage``, ``exposure`` and ``provision``.
    overlay : float, optional
        The management overlay that went with it, which the file does not hold.

    Returns
    -------
    PreviousResult
        What `MovementTracker` takes.

    Raises
    ------
    InputError
        If the file is not a result, repeats many ids, or has an impossible amount or stage.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ecl.csv")
    ...     _ = path.write_text("id;stage;exposure;provision\\nA;1;900,5;9,25\\nB;2;80;8\\n")
    ...     read_previous(path).loans.provision.tolist()
    [9.25, 8.0]
    """
    with naming(f"In the earlier result '{Path(path).name}'"):
        try:
            with open_tape(path, Mapping()) as tape:
                return _from_tape(tape, overlay)
        except MappingError as error:  # no mapping applies to this file, so that is no remedy
            problem = str(error).split(". ")[0]
            raise InputError(f"{problem}. {_AS_WRITTEN}") from None


def ids_of(frame: pd.DataFrame) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(frame["id"].astype("string"), pa.string())])


def numbers_of(frame: pd.DataFrame) -> Numbers:
    def numbers(name: str) -> np.ndarray | None:
        if name not in frame:
            return None
        if pd.api.types.is_numeric_dtype(frame[name]):
            return frame[name].to_numpy(float, na_value=np.nan)
        codes, texts = pd.factorize(frame[name])
        values = pd.to_numeric(np.asarray(texts, object), errors="coerce")
        return np.asarray(np.append(values, np.nan)[codes])

    return numbers


def as_of_in(frame: pd.DataFrame) -> str | None:
    dates = frame["as_of"].dropna().unique() if "as_of" in frame else ()
    return max((str(date)[:10] for date in dates), default="") or None


def _from_tape(tape: Tape, overlay: float | None) -> PreviousResult:
    _require_columns([name for name in _REQUIRED if not find_column(name, tape.columns)])

    def numbers(name: str) -> np.ndarray | None:
        if (column := find_column(name, tape.columns)) is None:
            return None
        if (values := _plain_decimals(tape[column].cells)) is not None:
            return spill(values)
        return tape.numbers(column, True) if name in _REQUIRED else tape[column].rough_numbers

    ids = tape[str(find_column("id", tape.columns))]
    texts = ids.cells
    if not pa.types.is_string(texts.type):
        texts = pa.chunked_array([ids.values.take(ids.codes)])
    return _checked(texts, numbers, tape.row, _stated_date(tape), overlay, tape.log.warnings)


def _plain_decimals(cells: pa.ChunkedArray) -> np.ndarray | None:
    """Read a column that is spelt as it was written, or return None.

    `Tape` would list its distinct values, which takes a gigabyte for ten million amounts, because
    it judges by the first rows and those are often closed loans' zeros.
    """
    if not is_text(cells):
        return None
    values, is_beyond_doubt = np.empty(len(cells)), False
    for block in row_blocks(len(cells), IDS_AT_ONCE):
        if (part := parse_plain_cells(cells[block], ".", [""])) is None:
            return None
        values[block] = np.where(np.isfinite(part), part, np.nan)
        if not is_beyond_doubt:
            is_beyond_doubt = bool(matches(cells[block], r"\.(\d\d?|\d{4,})$").any())
        release()
    return values if is_beyond_doubt else None


def _stated_date(tape: Tape) -> str | None:
    if (column := find_column("as_of", tape.columns)) is None or not tape[column].distinct:
        return None
    warned = len(tape.log.warnings)
    try:
        days = tape.dates(column)
    except MappingError:  # 01/06/2024 can be either of two dates, and the loans' ages will serve
        return None
    if len(tape.log.warnings) > warned:  # nor is a guess good enough to refuse the file by
        del tape.log.warnings[warned:]
        return None
    days = days[~np.isnat(days)]
    return str(days.max()) if len(days) else None


def _require_columns(missing: list[str]) -> None:
    if missing:
        raise InputError(
            f"There is no column {format_list(map(repr, missing), 'or')}, so this is not a result "
            f"with a row for each loan. {_AS_WRITTEN}"
        )


def _checked(
    ids: pa.ChunkedArray,
    numbers: Numbers,
    row: Callable[[int], str],
    as_of: str | None,
    overlay: float | None,
    warnings: list[str],
) -> PreviousResult:
    """Check and index the loans. `row` says where to find the loan at a position."""
    if not len(ids):
        raise InputError(f"There are no loans. {_AS_WRITTEN}")
    if overlay is not None and not np.isfinite(overlay):
        raise InputError(f"The overlay is {overlay}. Give an amount.")
    amounts = {name: np.asarray(numbers(name)) for name in _REQUIRED[1:]}
    warnings = [f"In the earlier result: {text}" for text in warnings]
    warnings += _check_amounts(**amounts, row=row)
    loans = Loans.read(lambda name: amounts[name] if name in amounts else numbers(name), spill)
    is_numbered = _check_ids(ids, row)
    index, repeats = IdIndex.of(ids, loans.vintage)
    if len(repeats):
        warnings.append(_check_repeats(ids, loans, repeats, row))
    return PreviousResult(loans, index, is_numbered, as_of, overlay, warnings)


def _check_repeats(
    ids: pa.ChunkedArray, loans: Loans, repeats: pd.Series, row: Callable[[int], str]
) -> str:
    """Warn of the repeated ids, whose keys are given by position. Refuse many rows pasted twice."""
    first, second = repeats.index[repeats == repeats.iloc[0]][:2]
    example = f"'{ids[first]}' is in {row(first)} and again in {row(second)}"
    if repeats.duplicated().sum() > _MOST_REPEATS * len(ids):
        raise InputError(
            f"The id {example}, and {format_count(len(repeats), 'row')} share an id and a vintage, "
            "so the opening provision may count loans twice. Give one result, with an id for "
            "each loan."
        )
    held = loans.provision[repeats.index].sum()
    return (
        f"In the earlier result, {len(repeats):,} rows share an id and a vintage: {example}. The "
        f"opening provision has all of them ({MONEY(held)})."
    )


def _check_amounts(
    stage: np.ndarray, exposure: np.ndarray, provision: np.ndarray, row: Callable[[int], str]
) -> list[str]:
    """Refuse what no result holds, and return a warning of provisions that have gone blank."""
    staged = (stage == 1) | (stage == 2) | (stage == 3)
    unstaged = ~staged & (~np.isnan(stage) | (exposure > 0) | (provision > 0))
    for bad, problem in (
        (unstaged, "'stage' is not 1, 2 or 3"),
        (exposure < 0, "'exposure' is negative"),
        (provision < 0, "'provision' is negative"),
        (np.isnan(exposure) & (provision > 0), "'exposure' is blank beside a provision"),
    ):
        if bad.any():
            raise InputError(
                f"Column {problem} in {format_count(int(bad.sum()), 'row')}, first in "
                f"{row(int(bad.argmax()))}. {_AS_WRITTEN}"
            )
    blank = staged & np.isnan(provision)
    if not blank.any():
        return []
    if blank.sum() == staged.sum():
        raise InputError(f"Column 'provision' is blank for every loan on book. {_AS_WRITTEN}")
    return [
        f"The earlier result has a stage but no provision for "
        f"{format_count(int(blank.sum()), 'loan')}, first in {row(int(blank.argmax()))}. The "
        "opening figures lack them, so check those against what was booked."
    ]


def _check_ids(ids: pa.ChunkedArray, row: Callable[[int], str]) -> bool:
    """Refuse ids that a spreadsheet has rounded, and return whether all are row numbers."""
    is_numbered = True
    for block in row_blocks(len(ids), IDS_AT_ONCE):
        texts = ids[block].combine_chunks()
        if (rounded := matches(texts, r"^\s*\d([.,]\d+)?[eE]\+\d+\s*$")).any():
            at = block.start + int(rounded.argmax())
            raise InputError(
                f"The id in {row(at)} is '{ids[at]}': a spreadsheet has rounded it, and the loan "
                f"cannot be told from others. {_AS_WRITTEN}"
            )
        if is_numbered:
            is_numbered = texts.equals(pa.array(np.r_[block] + 1).cast(pa.string()))
        release()
    return is_numbered
