"""Files with a row for each stretch of a loan's life, from a start to a stop.

A row's columns are known at its start, and its event happens at its stop. The mapping has the start
as `entry`, and the stop as the panel's clock.
"""

import re

import numpy as np

from gbst_core.portfolio.columns.names import words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.mapping import NO_COLUMN, Mapping

_SAMPLE_LOANS = 500
_TIME = "(t|time|age|mob|months?|days?|date|interval|spell|episode|period)"
_START = re.compile(f"{_TIME}?(start|begin|from){_TIME}?|t(ime)?0")
_STOP = re.compile(f"{_TIME}?(stop|end|to){_TIME}?|t(ime)?1")


def find_spells(tape: Tape, roles: dict[str, str], given: dict[str, str]) -> dict[str, str]:
    """Return the roles of a start and a stop, if a loan's rows start where others stop."""
    start, stop = (
        next((name for name in tape.columns if _is_named(name, pattern)), None)
        for pattern in (_START, _STOP)
    )
    if not (start and stop and roles["id"]) or given.get("entry", start) != start:
        return {}
    clocks = {roles["report_date"], roles["duration"]} - {start, stop, NO_COLUMN}
    kinds, ids = {tape.kind(start), tape.kind(stop)}, tape[roles["id"]]
    dated = kinds == {"date"} and tape.mapping.behavioural
    if len(ids.values) == len(tape) or not (dated or kinds == {"number"}):
        return {}
    rows = np.flatnonzero(ids.codes < _SAMPLE_LOANS)
    loan = ids.codes[rows]
    if any(
        len(set(zip(loan, tape[name].codes[rows], strict=True))) > 0.9 * len(rows)
        for name in clocks
    ):
        return {}  # another column moves on from row to row, as in an ordinary panel
    begins, ends = (
        (tape.dates(name).astype(float) if dated else tape[name].rough_numbers)[rows]
        for name in (start, stop)
    )
    order = np.lexsort((begins, loan))
    gaps = (begins[order][1:] - ends[order][:-1])[np.diff(loan[order]) == 0]
    if (
        not len(gaps)
        or np.mean((gaps >= 0) & (gaps <= dated)) < 0.6
        or np.mean(ends > begins) < 0.9
    ):
        return {}
    clock = "report_date" if dated else "duration"
    return {"report_date": NO_COLUMN, "duration": NO_COLUMN, "entry": start, clock: stop}


def has_spells(mapping: Mapping) -> bool:
    """Return whether a panel's rows run from their `entry` to their clock."""
    stop = mapping.report_date or mapping.duration
    is_named = _is_named(mapping.entry or "", _START) and _is_named(stop or "", _STOP)
    return mapping.shape == "panel" and is_named


def _is_named(name: str, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch("".join(words_of(name))))
