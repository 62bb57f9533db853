"""Which of a tape's loans defaulted and when, and the rows that tell what followed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import NO_DATE
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.arrears import past_threshold
from gbst_core.portfolio.events.statuses import ROW_STATES, row_state_codes
from gbst_core.portfolio.events.timeline import read_durations
from gbst_core.portfolio.filters import select_loans
from gbst_core.portfolio.workouts.cures import LOST, PERFORMING, find_cures, says
from gbst_core.utils.formatting import format_count

MAX_DEFAULTS = 200_000  # more would narrow no interval, which the years' differences set
_MONTH = np.timedelta64(2_629_746, "s")
_PROBATION = 12  # months out of default, after which a loan in a history has cured
_REPAID = r"^(fully |re|pre)?paid|^redeem"
_DEFAULT, _IGNORE = ROW_STATES.index("default"), ROW_STATES.index("ignore")
_PAID = [ROW_STATES.index("paid"), ROW_STATES.index("matured")]


@dataclass(frozen=True, eq=False)
class Defaults:
    """The defaulted loans of a tape. Each array but `others` has a value for each.

    Attributes
    ----------
    rows, first_rows : ndarray of int
        The tape's row at default, and the loan's first, which differ only in a history.
    date : ndarray of datetime64
        When it defaulted, or NaT.
    age : ndarray of float
        Its months on book then.
    cured : ndarray of bool
        Whether it came back into good standing.
    cure_date : ndarray of datetime64
        When, or NaT.
    repaid : ndarray of bool
        Whether it is shown as repaid after all, which a settlement for less may be too.
    as_of : datetime64
        The last day that the file has seen, or NaT.
    others : ndarray of bool
        For each row of the tape, whether its loan never defaulted.
    history : DataFrame or None
        Every `row` of these loans in order, with the `loan` and the `months` since its default.
    """

    rows: np.ndarray
    first_rows: np.ndarray
    date: np.ndarray
    age: np.ndarray
    cured: np.ndarray
    cure_date: np.ndarray
    repaid: np.ndarray
    as_of: np.datetime64
    others: np.ndarray
    history: pd.DataFrame | None = None

    def latest(self, values: np.ndarray) -> np.ndarray:
        """Return each loan's last value that is not blank, from one for every row of the tape."""
        if self.history is None:
            return np.asarray(values[self.rows])
        by_loan = pd.Series(values[self.history["row"]]).groupby(self.history["loan"].to_numpy())
        return np.asarray(by_loan.last())


def months_between(start: np.ndarray, end: np.ndarray | np.datetime64) -> np.ndarray:
    """Return the months, with fractions, from dates to dates. They are NaN where one is NaT."""
    return np.asarray((end - start).astype("timedelta64[s]") / _MONTH)


def find_defaults(tape: Tape, named: dict[str, list[str]]) -> Defaults:
    """Return the tape's defaults. In a file with no outcomes, every row is one."""
    mapping = tape.mapping
    states = (
        np.full(len(tape), _DEFAULT, np.int8)
        if mapping.shape == "none"
        else row_state_codes(tape, mapping)
    )
    if mapping.shape == "panel":
        return _from_history(tape, named, states)
    dated, last_paid = (
        tape.dates(named[role][0], strict=True) if role in named else None
        for role in ("default_date", "last_payment_date")
    )
    in_default = states == _DEFAULT
    if dated is not None and mapping.shape == "dates":
        in_default |= ~np.isnat(dated) & (states != _IGNORE)
    elif dated is not None and mapping.shape == "none" and 0 < np.mean(~np.isnat(dated)) < 0.8:
        in_default = ~np.isnat(dated)
    rows = _select(tape, _without_repeats(tape, np.flatnonzero(in_default), dated))

    issued = tape.dates(mapping.origination) if mapping.origination else None
    start = np.full(len(rows), NO_DATE) if issued is None else issued[rows]
    date = np.full(len(rows), NO_DATE) if dated is None else dated[rows]
    duration = read_durations(tape, mapping)[rows] if mapping.duration else None
    if duration is not None:
        duration = np.where(np.isfinite(duration), duration, np.nan)
        date = np.where(np.isnat(date), _add_months(start, duration), date)
    if last_paid is not None:
        paid_to = last_paid[rows]
        if mapping.shape == "dates":  # a blank means that nothing was ever paid
            paid_to = np.where(np.isnat(paid_to), start, paid_to)
        date = np.where(np.isnat(date), _add_months(paid_to, np.ones(len(rows))), date)
    if mapping.close_date:
        date = np.where(np.isnat(date), tape.dates(mapping.close_date)[rows], date)
    age = np.round(months_between(start, date)) if duration is None else duration

    ends = [tape.dates(named[r][0]) for r in ("recovery_date", "resolution_date") if r in named]
    as_of = _as_of(tape, [issued, dated, last_paid, date, *ends])
    seen = ~(date > as_of) if mapping.as_of else np.full(len(rows), True)
    tape.log.count(~seen, f"defaulted after the as-of date, {as_of}, and gave no LGD.")
    rows, date, age = rows[seen], date[seen], age[seen]
    repaid = (states[rows] != _DEFAULT) & says(tape, mapping.status, rows, _REPAID)
    repaid |= says(tape, named.get("workout_status", [None])[0], rows, _REPAID)
    cured, cure_date = find_cures(tape, named, rows, date)
    return Defaults(rows, rows, date, age, cured, cure_date, repaid, as_of, ~in_default)


def _from_history(tape: Tape, named: dict[str, list[str]], states: np.ndarray) -> Defaults:
    mapping, ids = tape.mapping, tape[str(tape.mapping.id)]
    in_default = ((states == _DEFAULT) | past_threshold(tape, mapping)) & (states != _IGNORE)
    reported = tape.dates(mapping.report_date, strict=True) if mapping.report_date else None
    as_of = _as_of(tape, [])
    defaulted = np.zeros(len(ids.values), bool)
    defaulted[ids.codes[in_default]] = True
    others = ~defaulted[ids.codes]
    rows = np.flatnonzero(~others)
    if reported is None:
        clock = read_durations(tape, mapping)[rows]
    else:
        rows = rows[reported[rows] <= as_of]
        clock = reported[rows].astype("datetime64[M]").astype(float)
    history = pd.DataFrame(
        {"id": ids.codes[rows], "clock": clock, "bad": in_default[rows], "row": rows}
    )
    history = history.sort_values(["id", "clock", "bad"]).drop_duplicates(
        ["id", "clock"], keep="last"
    )
    history = history[history.groupby("id")["bad"].transform("any")]
    kept = _select(tape, history.drop_duplicates("id")["row"].to_numpy())
    history = history[history["id"].isin(ids.codes[kept])].reset_index(drop=True)
    history["loan"] = pd.factorize(history["id"])[0]
    first, last = (history.drop_duplicates("loan", keep=end) for end in ("first", "last"))
    bad = history[history["bad"]]
    at_default, last_bad = (bad.drop_duplicates("loan", keep=end) for end in ("first", "last"))
    history["months"] = history["clock"] - at_default["clock"].to_numpy()[history["loan"]]

    rows, final = at_default["row"].to_numpy(), last["row"].to_numpy()
    start = np.full(len(rows), NO_DATE)
    if mapping.origination:
        start = tape.dates(mapping.origination)[rows]
    if reported is None:
        age = at_default["clock"].to_numpy()
        date = _add_months(start, age)
        last_in_default = _add_months(start, last_bad["clock"].to_numpy())
        ends = _add_months(start, last["clock"].to_numpy())
        as_of = _as_of(tape, [ends])
    else:
        date, last_in_default = reported[rows], reported[last_bad["row"]]
        age = np.round(months_between(start, date))
    repaid = np.isin(states[final], _PAID) & ~says(tape, mapping.status, final, "clos")
    sound = last["clock"].to_numpy() - last_bad["clock"].to_numpy() >= _PROBATION
    every = history["row"].to_numpy()
    marks = {"default": states[every] == _DEFAULT, "lost": says(tape, mapping.status, every, LOST)}
    ever = pd.DataFrame(marks).groupby(history["loan"]).any()
    is_back = says(tape, mapping.status, final, PERFORMING) & ~ever["lost"].to_numpy()
    sound &= is_back | ~ever["default"].to_numpy()
    # A sale of the collateral clears the arrears too, but leaves no balance.
    for name in named.get("balance", []):
        is_back |= (tape[name].rough_numbers[final] > 0) & ~repaid
    repaid |= sound
    cured, cure_date = find_cures(tape, named, final, last_in_default)
    cured |= sound & is_back
    first_rows = first["row"].to_numpy()
    return Defaults(rows, first_rows, date, age, cured, cure_date, repaid, as_of, others, history)


def _without_repeats(tape: Tape, rows: np.ndarray, dated: np.ndarray | None) -> np.ndarray:
    """Drop rows that repeat a default. The same id with another start or default is another."""
    mapping = tape.mapping
    if not mapping.id:
        return rows
    names = [name for name in (mapping.id, mapping.origination) if name]
    keys = pd.DataFrame({name: tape[name].codes[rows] for name in names})
    if dated is not None:
        keys[" default"] = dated[rows]
    if mapping.report_date:
        keys = keys.iloc[np.argsort(-tape.dates(mapping.report_date)[rows].view(int), stable=True)]
    repeated = keys.duplicated().sort_index().to_numpy() & ~tape[mapping.id].blank_rows[rows]
    if repeated.sum() > max(2, 0.2 * len(rows)):
        raise InputError(
            f"'{mapping.id}' repeats in {format_count(int(repeated.sum()), 'defaulted row')}. Give "
            "one row for each default, with its recoveries added up."
        )
    if repeated.any():
        tape.log.note(f"Left out {format_count(int(repeated.sum()), 'repeated row')} of defaults.")
    return np.asarray(rows[~repeated])


def _select(tape: Tape, rows: np.ndarray) -> np.ndarray:
    """Apply the mapping's filters, and thin a very long list evenly."""
    if tape.mapping.filters and len(rows):
        rows = rows[select_loans(tape, rows, {})]
    if len(rows) > MAX_DEFAULTS:
        tape.log.note(f"LGD is from an even sample of {MAX_DEFAULTS:,} of {len(rows):,} defaults.")
        rows = rows[np.linspace(0, len(rows) - 1, MAX_DEFAULTS).astype(int)]
    return rows


def _as_of(tape: Tape, happened: list[np.ndarray | None]) -> np.datetime64:
    mapping = tape.mapping
    if mapping.as_of:
        return np.datetime64(mapping.as_of, "D")
    if mapping.report_date:
        happened = [tape.dates(mapping.report_date)]
    latest = [np.fmax.reduce(dates) for dates in happened if dates is not None and len(dates)]
    return np.datetime64(np.fmax.reduce(np.array([NO_DATE, *latest])), "D")


def _add_months(dates: np.ndarray, months: np.ndarray) -> np.ndarray:
    first = dates.astype("datetime64[M]")
    day = np.minimum(dates - first, np.timedelta64(27, "D"))
    return np.asarray(first + months.astype("timedelta64[M]") + day)
