"""Every row of a history under its mapping: its values, its weight, and whether it counts."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.loans import LoanEvents
from gbst_core.portfolio.events.observation import Window
from gbst_core.portfolio.events.sampling import read_weights
from gbst_core.portfolio.files.table import RawTable, is_blank
from gbst_core.portfolio.filters import select_loans
from gbst_core.portfolio.history.rows import last_filled
from gbst_core.portfolio.layouts.applicants import Applicants
from gbst_core.portfolio.mapping import describe_filters
from gbst_core.utils.formatting import format_list

_NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Scope:
    """Which rows the filters have `kept`, each row's sampling `weight`, and the months in view."""

    kept: np.ndarray
    weight: np.ndarray
    window: Window
    notes: list[str]
    warnings: list[str]

    def seen_to(self, month: np.ndarray) -> np.ndarray:
        """Return the last month to which a loan can be followed from each `month`."""
        limit = np.full(len(month), _NEVER)
        for first, last, *_ in self.window.reasons:
            before = np.maximum(month, int(max(first - 1, -_NEVER)))
            limit = np.where(month < last, np.minimum(limit, before), limit)
        return limit


@dataclass(frozen=True, eq=False)
class RowColumns:
    """The file's and the applicants' columns for all of `History.rows`, one at a time.

    As in a snapshot, a blank cell takes its loan's last value before it.
    """

    tape: Tape
    applicants: Applicants | None
    rows: pd.DataFrame

    @property
    def names(self) -> list[str]:
        theirs = self.applicants.columns if self.applicants else ()
        return list(dict.fromkeys([*self.tape.columns, *theirs]))

    def find(self, asked: str) -> str:
        """Return the column of that name, in the file's own spelling."""
        if (name := find_column(asked, self.names)) is None:
            known = format_list(self.names, "or", most=40)
            raise InputError(f"The history has no column '{asked}'. Choose from {known}.")
        return name

    def values(self, name: str, chosen: np.ndarray) -> pd.Series:
        """Return a column as numbers, dates or categories, at the `chosen` rows."""
        tape, positions = self._locate(name)
        kind = tape.kind(name)
        read = tape.text if kind == "text" else tape.dates if kind == "date" else tape.numbers
        return pd.Series(read(name)[positions[chosen]])

    def scope(self, window: Window, loans: Tape, endings: pd.DataFrame) -> Scope:
        """Apply the mapping. Some `loans` and their `endings` show which column is a weight."""
        mapping, kept = self.tape.mapping, np.full(len(self.rows), True)
        weight, notes = np.broadcast_to(1.0, len(kept)), []
        read_weights(loans, rows_as_loans(np.arange(len(loans))), endings)
        warnings = list(loans.log.warnings)
        if name := loans.mapping.weight:
            tape, positions = self._locate(name)
            tape.mapping = mapping.replace(weight=name)
            weight = np.asarray(read_weights(tape, rows_as_loans(positions), endings))
            notes.append(f"'{name}' weights every rate and the projection, but not the moves.")
        for asked, rule in mapping.filters.items():
            tape, positions = self._locate(self.find(asked))
            tape.mapping = mapping.replace(filters={asked: rule})
            kept &= select_loans(tape, positions, {})
            warnings += tape.log.warnings
        if mapping.filters:
            notes.append(f"Only rows where {describe_filters(mapping.filters)} count.")
        if window.reasons:
            notes.append(f"Set aside: {'; '.join(why for *_, why in sorted(window.reasons))}.")
        return Scope(kept, weight, window, notes, list(dict.fromkeys(warnings)))

    def _locate(self, name: str) -> tuple[Tape, np.ndarray]:
        """Return a tape of its own with the column, and the position there of each row's cell."""
        cells = {key: column.cells for key, column in self.tape.columns.items()}
        if name not in cells and self.applicants:
            cells[name] = self.applicants.cells(name, self.tape[str(self.tape.mapping.id)].codes)
        tape = Tape(RawTable(cells, self.tape.rows), self.tape.mapping, deepcopy(self.tape.log))
        position, blank = self.rows["position"].to_numpy(), is_blank(cells[name])
        if blank.any():
            position = position[last_filled(~blank[position], self.rows["loan"].to_numpy())]
        return tape, position


def rows_as_loans(positions: np.ndarray) -> LoanEvents:
    """Return some rows of a tape in the form that `read_weights` takes."""
    states = np.broadcast_to("running", len(positions))
    return LoanEvents(positions, states, np.broadcast_to(1.0, len(positions)))
