"""A history's rows in order: each loan's month, age, arrears and state at each report date."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.dates import month_number, month_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import panel
from gbst_core.portfolio.events.arrears import read_arrears
from gbst_core.portfolio.events.loans import LoanEvents
from gbst_core.portfolio.events.statuses import is_paid_off, row_states, status_values
from gbst_core.portfolio.events.timeline import read_months, read_terms
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.history.engine import query
from gbst_core.portfolio.mapping import MappingError
from gbst_core.utils.formatting import format_count

STATES = ("current", "1-29", "30-59", "60-89", "default", "paid")
CURRENT, DEFAULTED, PAID = (STATES.index(state) for state in ("current", "default", "paid"))
_FIRST_DAYS = (1, 30, 60)
_IGNORED = -1
# Two rows for one loan and date must agree on these.
_STANDING = ("state", "days_past_due", "balance")

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Clock:
    """What a history's `month` counts.

    Attributes
    ----------
    kind : {"date", "period", "age"}
        Calendar months from January 1970; the file's own numbers for months that all loans share,
        such as those counted back from today; or months on book, where there is no calendar.
    step : int
        The usual months between a loan's rows: 1 for a monthly history and 3 for a quarterly one.
    """

    kind: str
    step: int = 1

    def label(self, month: int) -> str:
        """Write a month as "2024-03", or as "Month -3" where there are no dates."""
        return str(np.datetime64(int(month), "M")) if self.kind == "date" else f"Month {month}"


def read_rows(tape: Tape, balance: str | None) -> tuple[pd.DataFrame, np.ndarray, Clock]:
    """Return `History.rows`, the code of each loan's id in its column, and the clock."""
    ids = tape[str(tape.mapping.id)]
    _refuse(tape, ids.name, ids.blank_rows, "which is blank. Give every row its loan id")
    # Loans are numbered in the order of their ids, so that the file's order changes nothing.
    rank = pc.rank(ids.values, tiebreaker="dense").to_numpy().astype(np.int32)
    rows, kind = _read_time(tape)
    rows |= {"loan": rank[ids.codes], "position": np.arange(len(tape), dtype=np.int32)}
    rows |= _read_standing(tape, balance)
    _reorder(rows, _order(tape, rows, kind))
    _drop_repeats(tape, rows, balance)
    rows["loan"] = np.cumsum(starts_of(rows["loan"]), dtype=np.int32) - 1
    kind = _settle_ages(tape, rows, kind)
    _settle_states(tape, rows)
    steps = np.diff(rows["month"])[~starts_of(rows["loan"])[1:]]
    clock = Clock(kind, int(np.bincount(steps).argmax()) if len(steps) else 1)
    if gaps := int(np.sum(steps > clock.step)):
        tape.log.note(
            f"The history has {format_count(gaps, 'gap')}. A loan that is open before and after "
            "one came through it."
        )
    _add_departures(tape, rows, clock)
    rows["at_risk"] = ~_so_far(rows["state"] >= DEFAULTED, rows["loan"])
    id_codes = ids.codes[rows["position"][starts_of(rows["loan"])]]
    return pd.DataFrame(rows, copy=False), id_codes, clock


def starts_of(loan: np.ndarray) -> np.ndarray:
    """Return which of some rows in order are the first of their loan."""
    return np.append(True, loan[1:] != loan[:-1])[: len(loan)]


def ends_of(loan: np.ndarray) -> np.ndarray:
    """Return which of some rows in order are the last of their loan."""
    return np.roll(starts_of(loan), -1)


def last_filled(is_filled: np.ndarray, loan: np.ndarray) -> np.ndarray:
    """Return for each row its loan's latest filled row so far, or else its first row."""
    rows = np.arange(len(loan), dtype=np.int32)
    return np.maximum.accumulate(rows * (is_filled | starts_of(loan)))


def _so_far(happened: np.ndarray, loan: np.ndarray) -> np.ndarray:
    return np.asarray(happened[last_filled(happened, loan)])


def _carried_forward(values: np.ndarray, loan: np.ndarray) -> np.ndarray:
    blank = np.isnan(values)
    return values[last_filled(~blank, loan)] if blank.any() else values


def _reorder(rows: Columns, order: np.ndarray) -> None:
    for name in rows:  # one at a time, to bound memory
        rows[name] = rows[name][order]


def _read_time(tape: Tape) -> tuple[Columns, str]:
    """Return each row's month, day, age and term as far as the row says, and the kind of clock."""
    mapping = tape.mapping
    origination = tape.dates(mapping.origination, strict=True) if mapping.origination else None
    rows = {}
    if (terms := read_terms(tape, mapping, origination)) is not None:
        rows["term"] = terms.astype(np.float32)
    if origination is not None:
        rows["issued"] = month_number(origination).astype(np.float32)
    if name := mapping.duration:
        months = read_months(tape, name, mapping.duration_unit, "duration_unit", strict=True)
        _refuse(tape, name, np.abs(months) > MAX_MONTHS, "which is over 100 years. Correct it")
        rows["age"] = np.ceil(months - 0.04).astype(np.float32)
    if mapping.report_date:
        days = tape.dates(mapping.report_date, strict=True)
        month, rows["day"] = month_number(days), days.astype(np.int32)
    else:
        month = rows["age"]
    name = str(mapping.report_date or mapping.duration)
    _refuse(tape, name, np.isnan(month), "which is blank. Give every row its month")
    release()
    return rows | {"month": month.astype(np.int32)}, "date" if mapping.report_date else "age"


def _read_standing(tape: Tape, balance: str | None) -> Columns:
    """Return each row's state by its status, and its arrears and balance if the file has them."""
    mapping, states = tape.mapping, row_states(tape, tape.mapping)
    state = np.zeros(len(tape), np.int8)
    state[is_paid_off(states)] = PAID
    state[states == "default"] = DEFAULTED
    state[states == "ignore"] = _IGNORED
    rows = {"state": state}
    release()
    if (days := read_arrears(tape)) is not None:
        rows["days_past_due"] = days.astype(np.float32)
    if mapping.status and "unused" in mapping.statuses.values():
        values = status_values(tape, mapping.status)
        unused = [mapping.statuses[value] == "unused" for value in values.categories]
        rows["unused"] = np.array(unused)[values.codes]
    if balance:
        rows["balance"] = tape.numbers(balance)
    return rows


def _order(tape: Tape, rows: Columns, kind: str) -> np.ndarray:
    """Return the positions of the rows that count, by loan and date."""
    ignored = np.unique(rows["loan"][rows["state"] == _IGNORED])
    tape.log.count(ignored >= 0, "left out: the mapping says to ignore their status.", warn=True)
    kept = ~np.isin(rows["loan"], ignored)
    if kind == "date":
        kept &= ~_after_as_of(tape, rows["month"])
    if not kept.any():
        raise MappingError("The mapping says to ignore every loan. Change 'statuses'.", "statuses")
    keys = {"loan": rows["loan"], "time": rows.get("day", rows["month"]), "kept": kept}
    return query(
        "SELECT position FROM keys WHERE kept ORDER BY loan, time, position",
        keys=keys | {"position": rows["position"]},
    )["position"]


def _after_as_of(tape: Tape, month: np.ndarray) -> np.ndarray:
    as_of = tape.mapping.as_of
    later = month > (month_of(as_of) if as_of else np.inf)
    if later.all():
        raise MappingError(f"Every row is after the as-of date, {as_of}. Change it.", "as_of")
    if later.any():
        skipped = format_count(int(later.sum()), "row")
        tape.log.warn(f"Skipped {skipped} after the as-of date, {as_of}.")
    return np.asarray(later)


def _drop_repeats(tape: Tape, rows: Columns, balance: str | None) -> None:
    """Keep one row for each loan and month: the latest, or the one in which the loan ended."""
    mapping, time = tape.mapping, rows.pop("day", rows["month"])
    repeat = np.flatnonzero((np.diff(rows["loan"]) == 0) & (np.diff(rows["month"]) == 0))
    if not len(repeat):
        return
    twin = repeat[time[repeat] == time[repeat + 1]]
    arrears = mapping.days_past_due or mapping.status
    names = (mapping.status or mapping.default_flag or arrears, arrears, balance)
    for key, name in zip(_STANDING, names, strict=True):
        if key not in rows:
            continue
        one, other = (np.nan_to_num(rows[key][twin + side], nan=-1) for side in (0, 1))
        if len(clashes := twin[one != other]):
            pair = [np.arange(len(tape)) == rows["position"][clashes[0] + side] for side in (0, 1)]
            loan = tape.example(str(mapping.id), pair[0]).rpartition(" in row")[0]
            raise MappingError(
                f"Two rows for loan {loan} in the same month disagree: '{name}' has "
                f"{' and '.join(tape.example(str(name), row) for row in pair)} "
                f"({format_count(len(clashes), 'such pair')}). Keep one row for each loan and "
                "month."
            )
    kept = np.full(len(time), True)
    kept[repeat] = False
    # A default that cures within the month has still happened.
    month_end = np.flatnonzero(kept)
    defaults = repeat[rows["state"][repeat] == DEFAULTED]
    rows["state"][month_end[np.searchsorted(month_end, defaults)]] = DEFAULTED
    tape.log.note(
        f"Dropped {format_count(len(repeat), 'row')} that repeat a loan and month (the first is "
        f"row {tape.rows[rows['position'][repeat].min()]}). Each month's latest row was kept."
    )
    _reorder(rows, kept)


def _settle_ages(tape: Tape, rows: Columns, kind: str) -> str:
    """Give each row its age and if possible its calendar month, and return the kind of clock."""
    mapping, loan, month = tape.mapping, rows["loan"], rows["month"]
    for name in {"issued", "term"} & set(rows):
        rows[name] = _carried_forward(rows[name], loan)
    issued, first = rows.pop("issued", None), starts_of(loan)
    since_first = month - month[first][loan] + 1
    if kind == "date" and issued is not None:
        early = np.zeros(len(tape), bool)
        early[rows["position"][month < issued]] = True
        problem = f"which is before that loan's '{mapping.origination}'. Correct one of the dates"
        _refuse(tape, str(mapping.report_date), early, problem)
        age = np.where(np.isnan(issued), rows.get("age", np.nan), month - issued)
    elif kind == "date":
        age = month - _carried_forward(month - rows.get("age", since_first).astype(float), loan)
    elif month.max() <= 0 and month.min() < -1:
        kind, age = "period", since_first
        if mapping.as_of:
            kind, rows["month"] = "date", month + int(month_of(mapping.as_of))
        tape.log.note(f"'{mapping.duration}' counts months back from today.")
    elif (start := _period_of_origination(tape, rows)) is not None:
        kind, age = "period", month - start[loan]
    else:
        age = month
        if issued is not None and not np.isnan(issued).any():
            kind, rows["month"] = "date", (issued + month).astype(np.int32)
    if age is since_first or (issued is None and not mapping.duration):
        tape.log.note("The file has no origination date, so each loan's first row is its month 1.")
    rows["age"] = np.maximum(age, 0).astype(np.float32)
    if kind == "date" and not mapping.report_date:
        _reorder(rows, ~_after_as_of(tape, rows["month"]))
        rows["loan"] = np.cumsum(starts_of(rows["loan"]), dtype=np.int32) - 1
    return kind


def _period_of_origination(tape: Tape, rows: Columns) -> np.ndarray | None:
    def side(marked: np.ndarray) -> pd.DataFrame:
        state = np.where(rows["state"][marked] == CURRENT, "running", "ended")
        columns = {"clock": rows["month"][marked], "state": state}
        return pd.DataFrame(columns, index=rows["position"][marked])

    first, last = side(starts_of(rows["loan"])), side(ends_of(rows["loan"]))
    return panel.calendar_start(tape, tape.mapping, first, last)


def _settle_states(tape: Tape, rows: Columns) -> None:
    """Put each open row in its bucket of arrears, or in default at the threshold."""
    if "balance" in rows:
        rows["balance"] = _carried_forward(rows["balance"], rows["loan"])
    if "days_past_due" not in rows:
        return
    threshold, is_open = tape.mapping.default_threshold, rows["state"] == CURRENT
    if blank := int(np.sum(is_open & np.isnan(rows["days_past_due"]))):
        tape.log.note(f"{format_count(blank, 'row')} with no arrears given keep the last known.")
    days = np.nan_to_num(_carried_forward(rows["days_past_due"], rows["loan"]))
    bucket = np.searchsorted(_FIRST_DAYS, days, side="right").astype(np.int8)
    # A loan that is paid off in the month in which it reaches the threshold has defaulted.
    late = np.nan_to_num(rows["days_past_due"]) >= threshold
    rows["state"] = np.where(is_open, bucket, rows["state"])
    rows["state"][late | (is_open & (days >= threshold))] = DEFAULTED
    rows["days_past_due"] = days
    tape.log.note(
        f"A loan defaults the first time that it is {threshold} days past due or has a status of "
        "default. To change the days, set 'default_threshold' in the mapping."
    )


def _add_departures(tape: Tape, rows: Columns, clock: Clock) -> None:
    """Mark the payoffs that the file shows only by a balance of zero or by dropping the loan."""
    mapping, loan = tape.mapping, rows["loan"]
    shows_payoffs = bool(mapping.prepayment_flag or (rows["state"] == PAID).any())
    if not shows_payoffs and "balance" in rows:
        paid = panel.paid_down(tape, pd.DataFrame({"loan": loan}, index=rows["position"]))
        rows["state"][paid & (rows["state"] < DEFAULTED)] = PAID
    if clock.kind == "age":
        return
    last = np.flatnonzero(ends_of(loan))
    states = np.where(_so_far(rows["state"] >= DEFAULTED, loan)[last], "ended", "running")
    loans = LoanEvents(rows["position"][last], states, rows["age"][last] + clock.step)
    term = rows["term"][last] if "term" in rows else np.full(len(last), np.nan)
    gone = rows["month"][last] + clock.step <= rows["month"].max()
    dated = replace(mapping, report_date=mapping.report_date or mapping.duration)
    panel.settle_departures(tape, dated, loans, gone, term, shows_payoffs)
    if len(left := last[loans.states == "paid"]):
        # Each gets the row that would have said so.
        _reorder(rows, np.insert(np.arange(len(loan)), left + 1, left))
        added = left + 1 + np.arange(len(left))
        rows["state"][added] = PAID
        rows["month"][added] += clock.step
        rows["age"][added] += clock.step


def _refuse(tape: Tape, name: str, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        others = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        raise MappingError(f"Column '{name}' has {tape.example(name, bad)}{others}, {problem}.")
