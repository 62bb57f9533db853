"""A history's columns as they stood at each snapshot, and those that were filled in afterwards."""

from copy import deepcopy

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.table import RawTable, is_blank, take_cells
from gbst_core.portfolio.history.rows import last_filled, starts_of
from gbst_core.portfolio.layouts.applicants import Applicants
from gbst_core.portfolio.leakage import Hindsight, LeakDetector, later_by_name, later_than_its_row

_MIN_CHANGING_SHARE = 0.01  # of the loans; fewer changes are corrections


def snapshot_tape(
    tape: Tape, applicants: Applicants | None, rows: pd.DataFrame, chosen: np.ndarray
) -> Tape:
    """Return a tape with a row for each of the `chosen` rows, and a log of its own.

    A blank cell takes its loan's last value before it, since many files give a column only when it
    changes. No cell ever takes a later one.
    """
    loan, position = rows["loan"].to_numpy(), rows["position"].to_numpy()
    columns = {}
    for name, column in tape.columns.items():
        columns[name] = take_cells(column.cells, position[chosen])
        if is_blank(columns[name]).any():
            filled = last_filled(~is_blank(column.cells)[position], loan)
            columns[name] = take_cells(column.cells, position[filled[chosen]])
    if applicants:
        id_codes = tape[str(tape.mapping.id)].codes[position[chosen]]
        columns |= {name: applicants.cells(name, id_codes) for name in applicants.columns}
    places = None if tape.places is None else tape.places[position[chosen]]
    table = RawTable(columns, tape.rows[position[chosen]], places)
    return Tape(table, tape.mapping, deepcopy(tape.log))


def find_hindsight(
    tape: Tape,
    loan: np.ndarray,
    outcomes: pd.DataFrame,
    month: np.ndarray | None,
    balance: str | None,
) -> Hindsight:
    """Return the tests of whether a column of the snapshots was known at their report dates.

    A column that never changes is held to the rules for origination, because today's value may have
    been copied to every row. One that changes is a leak only if it looks ahead.
    """
    follows = ~starts_of(loan)
    loans_with_several = len(np.unique(loan[follows]))

    def changes(name: str) -> bool:
        codes = tape[name].codes
        changed = np.unique(loan[follows & (codes != np.roll(codes, 1))])
        return len(changed) > _MIN_CHANGING_SHARE * loans_with_several

    # The evidence counts its rows as independent, so it gets one snapshot of each loan.
    order = np.random.default_rng(0).permutation(len(loan))
    sample = order[np.unique(loan[order], return_index=True)[1]]
    evidence = LeakDetector(outcomes.iloc[sample], None if month is None else month[sample], True)

    def by_values(name: str, values: pd.Series) -> str | None:
        if name == balance and changes(name):  # it is zero just before a payoff, and honestly so
            return None
        return evidence.reason_against(name, values.iloc[sample])

    return Hindsight(
        lambda name: later_than_its_row(name) if changes(name) else later_by_name(name), by_values
    )
