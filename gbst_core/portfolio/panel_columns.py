"""A panel's columns, told by how they move from one row of a loan to the next."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.leak_names import names_an_id
from gbst_core.portfolio.mapping import ROLES, Mapping
from gbst_core.portfolio.names import meanings_of
from gbst_core.portfolio.tape import Tape

_LOANS_TRIED = 500
_NOT_CLOCKS = {"outstanding", "next", "last", "maturity", "until", "dpd", "employment", "history"}


def find_clock(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """The id, and a column of any name that moves on by a month in each row of a loan."""
    ids = [roles["id"]] if roles["id"] or "id" in given else filter(names_an_id, tape.columns)
    for key in ids:
        if not key or len(tape) < 3 * len(tape[key].values):
            continue
        rows = np.flatnonzero(tape[key].codes < _LOANS_TRIED)
        free = [
            name
            for name in tape.columns
            if name not in (key, *given.values()) and not _NOT_CLOCKS & set(meanings_of(name))
        ]
        for role, kind in (("report_date", "date"), ("duration", "number")):
            for name in free if role not in given else ():
                if tape.kind(name) == kind and _ticks(tape, key, name, rows):
                    tape.log.warn(
                        f"Each '{key}' has a row for every '{name}', so the file was read as a "
                        f"monthly panel, with that as the {ROLES[role].lower()}."
                    )
                    return {"id": key, role: name}
    return {}


def _ticks(tape: Tape, key: str, name: str, rows: np.ndarray) -> bool:
    if tape.kind(name) == "date":
        if len(np.unique(tape[name].codes[rows])) < 3:
            return False
        clock = month_number(tape.dates(name))[rows]
    else:
        clock = tape[name].rough_numbers[rows]
    if np.isnan(clock).any() or (tape.kind(name) == "number" and tape[name].distinct > 1200):
        return False
    if tape[name].distinct > len(tape) / 2:  # it numbers the rows
        return False
    loans = tape[key].codes[rows]
    order = np.lexsort((clock, loans))
    steps = np.diff(clock[order])[np.diff(loans[order]) == 0]
    return bool(len(steps) >= 20 and np.mean(steps == 1) >= 0.7 and np.mean(steps == 0) <= 0.02)


def calendar_start(
    tape: Tape, mapping: Mapping, first: pd.DataFrame, last: pd.DataFrame
) -> np.ndarray | None:
    """Each loan's period of origination, if the counter is the calendar's and not the loan's.

    On a calendar, loans begin at many counts, and those still running all stop at the same one.
    """
    name = str(mapping.duration)
    if {"mob", "age", "book", "since", "duration", "payment"} & set(meanings_of(name)):
        return None
    begins, stops = first["clock"].to_numpy(), last["clock"][last["state"] == "running"]
    columns = [c for c in tape.columns if _names_a_start(c) and tape.kind(c) == "number"]
    starts = [(c, tape.numbers(c)[first.index]) for c in columns]
    for column, start in starts:
        if np.mean(start <= begins) >= 0.98 and np.mean(np.abs(begins - start) <= 3) >= 0.1:
            tape.log.warn(
                f"'{name}' counts calendar months: time on book is '{name}' - '{column}'."
            )
            return start
    if len(first) < 20 or np.mean(begins <= 1) > 0.5 or not (stops == stops.max()).mean() > 0.3:
        return None
    tape.log.warn(
        f"'{name}' seems to count calendar months, so each loan's first row is its month 1."
    )
    return begins - 1


def _names_a_start(name: str) -> bool:
    meanings = set(meanings_of(name))
    times = {"time", "period", "months", "t"}
    return bool(meanings & times) and meanings - times - {"loan"} in ({"origination"}, {"start"})


def paid_down(tape: Tape, rows: pd.DataFrame) -> np.ndarray:
    """The rows, in the order of `rows`, in which a balance has fallen to zero for good."""
    for name in tape.columns:
        meanings = set(meanings_of(name))
        owed = {"balance", "outstanding", "principal"}
        plain = owed | {"current", "loan", "amount", "close", "actual"}
        if meanings & owed and meanings <= plain and tape.kind(name) == "number":
            balance = pd.Series(tape.numbers(name)[rows.index], index=rows.index)
            zero = (balance == 0) & (balance > 0).groupby(rows["loan"]).cummax()
            reached = zero.groupby(rows["loan"]).cummax()
            # A card's balance comes back; a loan's does not.
            if zero.any() and (reached & (balance > 0)).sum() <= 0.02 * reached.sum():
                tape.log.warn(
                    f"No status says which loans were paid off, so a loan is paid off when "
                    f"'{name}' falls to zero."
                )
                never_owed = (balance == 0).groupby(rows["loan"]).transform("all")
                return (zero | never_owed).to_numpy()
    return np.full(len(rows), False)


def changes_within_loans(tape: Tape, key: str, name: str) -> bool:
    rows = np.flatnonzero(tape[key].codes < _LOANS_TRIED)
    values = pd.Series(tape[name].codes[rows]).groupby(tape[key].codes[rows]).nunique()
    return bool((values > 1).mean() > 0.05)
