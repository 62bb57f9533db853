"""How loans came to be in the file: the age at which each was first seen, and its weight."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, NO_EVENT, as_borrowers
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.names import find_column, meanings_of, unit_in, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.loans import LoanEvents
from gbst_core.portfolio.events.timeline import read_months
from gbst_core.portfolio.mapping import MappingError

_ENTRY = {"entry", "entered", "tentry", "truncation", "acquisition", "acquired", "boarding"}
_ENTRY |= {"boarded", "migration", "migrated"}
_SPANS = {"age", "mob", "time", "days", "weeks", "months", "quarters", "years", "date", "book"}
_BESIDE_ENTRY = _SPANS | {"loan", "account", "at", "on", "t", "delayed", "late", "left", "pool"}
_BESIDE_ENTRY |= {"first", "seen", "observed", "start", "panel", "study"}

_WEIGHT = {"weight", "weights", "wt", "wgt", "wght", "gewicht", "poids", "peso"}
_SAMPLING = {"sample", "sampling", "samp", "smpl", "survey", "design", "case", "ipw", "freq"}
_SAMPLING |= {"frequency", "inverse", "stratum", "strata", "stichproben", "p"}
_NOT_SAMPLING = {"risk", "rwa", "basel", "capital", "regulatory", "evidence", "index", "score"}
_NOT_SAMPLING |= {"vehicle", "veh", "car", "truck", "curb", "kerb", "gross", "net", "gvw", "body"}
_NOT_SAMPLING |= {"kg", "lb", "lbs", "g", "grams", "tons", "tonnes", "gold", "collateral", "asset"}


def add_entry_and_weight(
    tape: Tape, loans: LoanEvents, outcomes: pd.DataFrame, start: np.ndarray | None
) -> pd.DataFrame:
    """Return the outcomes with any `entry`, `weight` and `borrower`, and map their columns.

    `start` is each loan's month of origination.
    """
    entry = loans.entry
    if tape.mapping.shape != "flag":
        if tape.mapping.entry is None and (name := _guess_entry(tape, loans, start)):
            tape.mapping = tape.mapping.replace(entry=name)
        if name := tape.mapping.entry:
            entry = _checked_entry(tape, name, loans, start)
    if entry is not None and entry.any():
        # A default after the term counts in the term's last month, which may precede the entry.
        outcomes = outcomes.assign(entry=np.minimum(entry, outcomes["duration"]).astype(np.int64))
        source = f"by '{tape.mapping.entry}'" if tape.mapping.entry else "in the panel"
        text = f"were first seen after origination, {source}, and are at risk only from then on."
        tape.log.count(entry > 0, text)
    if name := tape.mapping.borrower:
        outcomes = outcomes.assign(borrower=as_borrowers(tape.text(name)[loans.positions]))
    weight = read_weights(tape, loans, outcomes)
    return outcomes if weight is None else outcomes.assign(weight=weight)


def read_weights(tape: Tape, loans: LoanEvents, outcomes: pd.DataFrame) -> np.ndarray | None:
    """Return the loans' sampling weights, if the file has them, and map their column."""
    if tape.mapping.weight is None and (name := _guess_weight(tape, loans, outcomes)):
        tape.mapping = tape.mapping.replace(weight=name)
    if not (name := tape.mapping.weight):
        return None
    tape.log.note(f"'{name}' weights the loans in training, metrics and observed rates.")
    return _checked_weight(tape, name, loans)


def _free_columns(tape: Tape) -> list[str]:
    """Return the columns that have no role, and that the mapping says nothing about."""
    mapping = tape.mapping
    listed = (*mapping.roles.values(), *mapping.include, *mapping.exclude)
    taken = {find_column(name, tape.columns) for name in listed}
    return [name for name in tape.columns if name not in taken]


def _guess_entry(tape: Tape, loans: LoanEvents, start: np.ndarray | None) -> str | None:
    for name in filter(lambda name: _names_an_entry(tape, name), _free_columns(tape)):
        kind = tape.kind(name)
        if kind == "text" or (kind == "date" and start is None):
            continue
        if "age" in meanings_of(name) and not (tape[name].rough_numbers < 17).any():
            continue  # the borrower's
        entry = _read_entry(tape, name, loans, start)
        # A date of data entry, days after origination, is no late entry.
        if np.mean(entry <= np.maximum(loans.months, 1)) >= 0.6 and np.mean(entry > 1) >= 0.02:
            return name
    return None


def _names_an_entry(tape: Tape, name: str) -> bool:
    meanings = set(meanings_of(name))
    if words_of(name) in (["start"], ["tstart"], ["t", "start"], ["start", "time"]):
        return bool({"stop", "tstop", "end"} & set(words_of(tape.mapping.duration or "")))
    says_when = meanings & _SPANS or meanings <= {"entry", "tentry", "delayed", "late"}
    first_seen = meanings & {"first", "start"} and meanings & {"seen", "observed"}
    named = first_seen or (meanings & _ENTRY and says_when)
    return bool(named) and meanings <= _ENTRY | _BESIDE_ENTRY


def _read_entry(tape: Tape, name: str, loans: LoanEvents, start: np.ndarray | None) -> np.ndarray:
    """Return the months on book at entry, from a span or a date. A blank is seen from the start."""
    if tape.kind(name) == "date":
        if start is None:
            raise MappingError(
                f"The entry '{name}' is a date, so the origination date is needed too. Choose its "
                "column in the mapping.",
                "origination",
            )
        months = month_number(tape.dates(name, strict=True))[loans.positions] - start
        return np.fmax(months, 0)
    unit = unit_in(name) or tape.log.reading.get("duration_unit")
    exact = read_months(tape, name, unit, "duration_unit", strict=True)[loans.positions]
    return np.nan_to_num(np.where(exact < 0, exact, np.abs(np.ceil(exact - 0.04))))


def _checked_entry(
    tape: Tape, name: str, loans: LoanEvents, start: np.ndarray | None
) -> np.ndarray:
    entry = _read_entry(tape, name, loans, start)
    late = entry > np.maximum(loans.months, 1)
    if tape.mapping.shape == "dates":
        # These may have been on book at entry: their end is dated back to a payment, or cut off.
        backdated = loans.states == "default" if tape.mapping.last_payment_date else False
        late &= ~(backdated & (not tape.mapping.default_date) & (entry <= loans.months + 12))
        late &= ~((loans.states == "running") & (tape.mapping.as_of is not None))
    remedy = "Correct it, or set 'entry' in the mapping to another column or to \"\" for none."
    _refuse(tape, name, loans, entry < 0, f"which is negative. {remedy}", "entry")
    _refuse(tape, name, loans, late, f"which is after that loan's exit. {remedy}", "entry")
    return entry


def _guess_weight(tape: Tape, loans: LoanEvents, outcomes: pd.DataFrame) -> str | None:
    """Return a column that is surely a sampling weight, and ask about one that may be."""
    unsure = []
    for name in _free_columns(tape):
        words = set(words_of(name.lower().replace("weight", " weight "))) | set(words_of(name))
        if not words & _WEIGHT or words & (_NOT_SAMPLING | {"ed"}):  # not "weighted"
            continue
        if words & _SAMPLING:
            return name
        # A mapping that knows the column as a feature has answered the question.
        if tape.kind(name) == "number" and name not in tape.mapping.kinds:
            unsure.append(name)
    for name in unsure:
        values = pd.Series(tape[name].rough_numbers[loans.positions])
        if values.nunique() < 2:
            continue
        defaulted = outcomes["event"].to_numpy() == DEFAULT
        ended = outcomes["event"].to_numpy() != NO_EVENT
        if values.groupby([defaulted, ended]).nunique().max() == 1:
            tape.log.warn(
                f"'{name}' depends only on the outcome, so it was taken as a sampling weight. If "
                "it is none, set 'weight' in the mapping to \"\"."
            )
            return name
        raise MappingError(
            f"Is '{name}' a sampling weight, which says how many loans each row stands for? If so, "
            f"set 'weight' in the mapping to '{name}'. If not, set it to \"\" for none.",
            "weight",
        )
    return None


def _checked_weight(tape: Tape, name: str, loans: LoanEvents) -> np.ndarray:
    weight = tape.numbers(name, strict=True)[loans.positions]
    remedy = (
        "Give every loan a sampling weight of 0 or more, or set 'weight' in the mapping to \"\" "
        "for none."
    )
    _refuse(tape, name, loans, ~np.isfinite(weight), f"which is blank. {remedy}", "weight")
    _refuse(tape, name, loans, weight < 0, f"which is negative. {remedy}", "weight")
    if not weight.any():
        raise MappingError(f"Every weight in '{name}' is 0. {remedy}", "weight")
    return weight


def _refuse(
    tape: Tape, name: str, loans: LoanEvents, bad: np.ndarray, problem: str, setting: str
) -> None:
    if bad.any():
        rows = np.isin(np.arange(len(tape)), loans.positions[bad])
        others = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        raise MappingError(
            f"Column '{name}' has {tape.example(name, rows)}{others}, {problem}", setting
        )
