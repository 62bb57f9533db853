"""The transition matrix, and roll and cure rates over time and by segment."""

import numpy as np
import pandas as pd

from gbst_core.analysis.roll_rates.intervals import shares
from gbst_core.portfolio.history import History
from gbst_core.portfolio.history.rows import CURRENT, DEFAULTED, PAID, STATES
from gbst_core.portfolio.history.summaries import AGE
from gbst_core.portfolio.history.transitions import amounts_owed
from gbst_core.portfolio.segments import segment_by

ROLL, CURE = "roll", "cure"
_ENDS = ("rate", "low", "high")


def borrowers_of(history: History, positions: np.ndarray) -> np.ndarray:
    return np.asarray(history.borrowers[history.rows["loan"].to_numpy()[positions]])


def matrix(history: History, by_balance: bool = False) -> pd.DataFrame:
    """Return the `moves` and the `rate`, `low` and `high` `from` each state `to` each."""
    moves, size = history.moves, len(STATES)
    weight = moves.weight * amounts_owed(history.rows, moves.row) if by_balance else moves.weight
    borrower = borrowers_of(history, moves.row)
    found = shares(moves.before, moves.after, (size, size), weight, borrower)
    names = {"from": np.repeat(STATES, size), "to": np.tile(STATES, size)}
    return pd.DataFrame(names | {name: values.ravel() for name, values in found.items()})


def over_time(history: History) -> pd.DataFrame:
    """Return the roll and cure rates by the `month` on the clock in which the moves ended."""
    month = history.rows["month"].to_numpy()[history.moves.row] + history.clock.step
    months = np.arange(month.min(), month.max() + 1)
    table = _rolls_and_cures(history, month - months[0], pd.Series(months, name="month"))
    table.insert(1, "report", table["month"].map(history.clock.label))
    return table


def segment_columns(history: History) -> list[str]:
    """List what the moves can be cut by: months on book, and all columns but ids and arrears."""
    mapping = history.mapping
    useless = (mapping.id, mapping.borrower, mapping.days_past_due)
    return list(dict.fromkeys([AGE, *(n for n in history.columns.names if n not in useless)]))


def by_segment(history: History, column: str) -> pd.DataFrame:
    """Return the roll and cure rates by the `segment` of a column as it stood before each move."""
    if column == AGE:
        values = history.rows["age"].iloc[history.moves.row]
    else:
        values = history.columns.values(history.columns.find(column), history.moves.row)
    segments = segment_by(values)
    return _rolls_and_cures(history, segments.codes, pd.Series(segments.categories, name="segment"))


def cures_after_default(history: History, months: int) -> dict[str, float] | None:
    """Return the share of first defaults that were reported as current within `months`.

    Only those with that long still to run in the file count. A loan that leaves the file has not
    cured, since write-offs do so. Without a calendar, the time to run is not known.
    """
    rows, scope = history.rows, history.scope
    loan, month, state = (rows[name].to_numpy() for name in ("loan", "month", "state"))
    ended = np.flatnonzero(~rows["at_risk"].to_numpy())
    first = ended[np.unique(loan[ended], return_index=True)[1]]
    # A loan that enters the file in default may have been there for years.
    first = first[(state[first] == DEFAULTED) & (first > 0) & (loan[first - 1] == loan[first])]
    seen_to = np.minimum(scope.seen_to(month[first]), month.max())
    first = first[
        scope.kept[first] & (scope.weight[first] > 0) & (seen_to >= month[first] + months)
    ]
    if history.clock.kind == "age" or not len(first) or DEFAULTED not in history.moves.before:
        return None
    back, cured_in = ended[state[ended] == CURRENT], np.full(len(history.ids), np.inf)
    np.minimum.at(cured_in, loan[back], month[back])
    cured = cured_in[loan[first]] <= month[first] + months
    weight, borrower = scope.weight[first], borrowers_of(history, first)
    found = shares(np.zeros(len(first), int), cured, (1, 2), weight, borrower)
    return {"defaults": len(first)} | {end: float(found[end][0, 1]) for end in _ENDS}


def _rolls_and_cures(history: History, codes: np.ndarray, groups: pd.Series) -> pd.DataFrame:
    """Return a row for each group and state with moves. A roll is to any worse state."""
    moves, size = history.moves, DEFAULTED + 1
    rolled = (moves.after > moves.before) & (moves.after != PAID)
    cured = (moves.after == CURRENT) & (moves.before != CURRENT)
    group, outcome = codes.astype(np.int32) * size + moves.before, rolled + np.int8(2) * cured
    borrower = borrowers_of(history, moves.row)
    found = shares(group, outcome, (len(groups) * size, 3), moves.weight, borrower)
    table = groups.repeat(size).to_frame().reset_index(drop=True)
    table["from"] = np.tile(STATES[:size], len(groups))
    table["moves"] = found["moves"].sum(axis=1)
    for number, kind, impossible in ((1, ROLL, DEFAULTED), (2, CURE, CURRENT)):
        for end in _ENDS:
            is_blank = table["from"] == STATES[impossible]
            table[f"{kind}_{end}"] = np.where(is_blank, np.nan, found[end][:, number])
    return table[table["moves"] > 0].reset_index(drop=True)
