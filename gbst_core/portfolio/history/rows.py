"""A history's rows in order: each loan's month, age, arrears and state at each report date."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.dates import month_number, month_of
from gbst_core.portfolio.columns.names import (
    counts_back,
    find_column,
    meanings_of,
    names_an_id,
    unit_in,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import panel
from gbst_core.portfolio.events.arrears import read_arrears
from gbst_core.portfolio.events.loans import LoanEvents
from gbst_core.portfolio.events.spells import has_spells
from gbst_core.portfolio.events.statuses import BLANK, ROW_STATES, fold_case, row_state_codes
from gbst_core.portfolio.events.timeline import read_months, read_terms, records_payoffs
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.files.table import take_cells
from gbst_core.portfolio.history.engine import query
from gbst_core.portfolio.history.spells import months_of_spells
from gbst_core.portfolio.mapping import DAYS_LATE, MappingError
from gbst_core.utils.formatting import format_count

STATES = ("current", "1-29", "30-59", "60-89", "default", "paid")
CURRENT, DEFAULTED, PAID = (STATES.index(state) for state in ("current", "default", "paid"))
FIRST_DAYS = tuple(DAYS_LATE[state] for state in STATES[CURRENT + 1 : DEFAULTED])
_IGNORED = -1
_BY_ROW_STATE = {"default": DEFAULTED, "paid": PAID, "matured": PAID, "ignore": _IGNORED}
_PART_MONTH_DAYS = 10  # short of the usual day of reporting
_ROLLED_DAYS = 4  # a weekend and two holidays
_CALENDAR_WORDS = {"period", "months", "time", "t", "report", "calendar", "number", "row", "id"}
_MOST_BLANK_SHARE = 0.1  # of the open loans' latest arrears
_MIN_MISSING_LOANS, _MIN_STAMPED_LOANS = 10, 5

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
    _reorder(rows, _order(tape, rows))
    if kind == "date" and not has_spells(tape.mapping):
        _warn_of_part_month(tape, rows)
    _unstamp_outcomes(tape, rows)
    _drop_repeats(tape, rows)
    if has_spells(tape.mapping):
        _fill_spells(tape, rows)
    if kind == "date":
        _drop_after_as_of(tape, rows)
    rows["loan"] = np.cumsum(starts_of(rows["loan"]), dtype=np.int32) - 1
    was_dated, kind = kind == "date", _settle_ages(tape, rows, kind)
    if kind == "date" and not was_dated:
        _drop_after_as_of(tape, rows)
        rows["loan"] = np.cumsum(starts_of(rows["loan"]), dtype=np.int32) - 1
    _settle_states(tape, rows)
    steps = np.diff(rows["month"])[~starts_of(rows["loan"])[1:]]
    clock = Clock(kind, int(np.bincount(steps).argmax()) if len(steps) else 1)
    if gaps := int(np.sum(steps > clock.step)):
        tape.log.note(
            f"The history has {format_count(gaps, 'gap')}. A loan that is open before and after "
            "one came through it."
        )
    _add_departures(tape, rows, clock, balance)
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
    """Return each row's month, its exact `time`, its age and term, and the kind of clock."""
    mapping = tape.mapping
    origination = tape.dates(mapping.origination, strict=True) if mapping.origination else None
    rows = {}
    if (terms := read_terms(tape, mapping, origination)) is not None:
        rows["term"] = terms.astype(np.float32)
    if origination is not None:
        rows["issued"] = month_number(origination).astype(np.float32)
    clock = str(mapping.report_date or mapping.duration)
    if mapping.report_date and mapping.duration:
        rows["age"] = _read_clock(tape, mapping.duration, False)[0].astype(np.float32)
    month, time = _read_clock(tape, clock, bool(mapping.report_date), required=True)
    if mapping.report_date and not has_spells(mapping):
        month = _undo_rolled_dates(tape, month, time, rows.get("issued"))
    if has_spells(mapping):
        rows["stop"], stop = month.astype(np.int32), time
        month, time = _read_clock(
            tape, str(mapping.entry), bool(mapping.report_date), required=True
        )
        _refuse(tape, clock, stop < time, f"which is before '{mapping.entry}'. Correct one of them")
        if mapping.report_date:  # what holds from the first of a month was known at the last's end
            eve = month_number((time - 1).astype("datetime64[D]"))
            month = np.fmax(eve, np.minimum(rows.get("issued", eve), month))
    release()
    rows |= {"month": month.astype(np.int32), "time": time}
    return rows, "date" if mapping.report_date else "age"


def _undo_rolled_dates(
    tape: Tape, month: np.ndarray, days: np.ndarray, issued: np.ndarray | None
) -> np.ndarray:
    """Return the months, where reports at the turn of a month stray over it to a working day."""
    dates = pd.DatetimeIndex(np.sort(pd.unique(days)).astype("datetime64[D]"))
    early, late = dates.day <= _ROLLED_DAYS, dates.day > dates.days_in_month - _ROLLED_DAYS
    if not (early | late).all() or early.all() or late.all():
        return month
    strays, shift = (early, -1) if early.sum() <= late.sum() else (late, 1)
    given = np.asarray(month_number(dates.to_numpy("datetime64[D]")))
    uneven = [np.count_nonzero(np.diff(m, 2)) for m in (given, given + shift * strays)]
    if uneven[1] >= uneven[0]:  # as when the file changes how it writes a month
        return month
    moved = np.isin(days, dates[strays].to_numpy("datetime64[D]").astype(np.int32))
    if issued is not None:
        moved &= ~(month + shift < issued)
    tape.log.note(
        f"Reports are at the {'end' if shift < 0 else 'start'} of each month, so those dated just "
        f"over its turn, such as {dates[strays][0]:%Y-%m-%d}, count in that month."
    )
    return np.asarray(month + shift * moved)


def _read_clock(
    tape: Tape, name: str, is_date: bool, required: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as whole months, and as exact times that order the rows within a month."""
    if is_date:
        days = tape.dates(name, strict=True)
        month, time = month_number(days), days.astype(np.int32)
    else:
        unit = tape.mapping.duration_unit or unit_in(tape.mapping.duration or name)
        exact = read_months(tape, name, unit, "duration_unit", strict=True)
        _refuse(tape, name, np.abs(exact) > MAX_MONTHS, "which is over 100 years. Correct it")
        exact = -np.abs(exact) if counts_back(name) else exact
        # Days counted to a month's end stray by over two from a whole number of average months.
        month, time = np.ceil(exact - (0.09 if unit == "days" else 0.04)), exact.astype(np.float32)
    if required:
        _refuse(tape, name, np.isnan(month), "which is blank. Give every row its month")
    return month, time


def _read_standing(tape: Tape, balance: str | None) -> Columns:
    """Return each row's state by its status, and its arrears and balance if the file has them."""
    states = np.array([_BY_ROW_STATE.get(state, CURRENT) for state in ROW_STATES], np.int8)
    mapping, rows = tape.mapping, {"state": states[row_state_codes(tape, tape.mapping)]}
    release()
    if (days := read_arrears(tape)) is not None:
        rows["days_past_due"] = days.astype(np.float32)
    if unused := {fold_case(code) for code, how in mapping.statuses.items() if how == "unused"}:
        rows["unused"] = np.full(len(tape), False)
        for column in (tape[name] for name in (mapping.status, mapping.days_past_due) if name):
            labels = column.labels.fill_null(BLANK).to_pylist()
            rows["unused"] |= np.array([fold_case(v) in unused for v in labels])[column.codes]
    if balance:
        rows["balance"] = tape.numbers(balance)
    return rows


def _order(tape: Tape, rows: Columns) -> np.ndarray:
    """Return the positions of the rows that count, by loan and date."""
    ignored = np.unique(rows["loan"][rows["state"] == _IGNORED])
    tape.log.count(ignored >= 0, "left out: the mapping says to ignore their status.", warn=True)
    kept = ~np.isin(rows["loan"], ignored)
    if not kept.any():
        raise MappingError("The mapping says to ignore every loan. Change 'statuses'.", "statuses")
    keys = {"loan": rows["loan"], "time": rows["time"], "kept": kept}
    return query(
        "SELECT position FROM keys WHERE kept ORDER BY loan, time, position",
        keys=keys | {"position": rows["position"]},
    )["position"]


def _drop_after_as_of(tape: Tape, rows: Columns) -> None:
    if not (as_of := tape.mapping.as_of):
        return
    later = rows["month"] > month_of(as_of)
    if later.all():
        raise MappingError(f"Every row is after the as-of date, {as_of}. Change it.", "as_of")
    if later.any():
        skipped = format_count(int(later.sum()), "row")
        tape.log.warn(f"Skipped {skipped} after the as-of date, {as_of}.")
        _reorder(rows, ~later)


def _warn_of_part_month(tape: Tape, rows: Columns) -> None:
    """Warn if the last report comes much earlier in its month than the one before it did."""
    earlier = rows["month"] < rows["month"].max()
    if not earlier.any() or tape.mapping.reporting_lag or tape.mapping.as_of:
        return
    last, before = (np.datetime64(int(t.max()), "D") for t in (rows["time"], rows["time"][earlier]))
    months = rows["month"].max(), rows["month"][earlier].max()
    strayed = (month_number(np.array([last, before])) != months).any()  # to a working day
    if before.item().day - last.item().day >= _PART_MONTH_DAYS and not strayed:
        tape.log.warn(
            f"The last report date, {last}, is part of the way through its month, which has had "
            "too little time for its defaults. To set it aside, set 'reporting_lag' in the mapping "
            "to 1."
        )


def _unstamp_outcomes(tape: Tape, rows: Columns) -> None:
    """Move an ending to its loan's last row, if the file has copied it to all of them."""
    state, first = rows["state"], np.flatnonzero(starts_of(rows["loan"]))
    last = np.append(first[1:], len(state)) - 1
    for ending, what in ((DEFAULTED, "in default"), (PAID, "paid off")):
        ended = (state[last] == ending) & (last - first >= 2)
        if ended.sum() >= _MIN_STAMPED_LOANS and (state[first[ended]] == ending).mean() >= 0.95:
            state[(state == ending) & ~ends_of(rows["loan"])] = CURRENT
            tape.log.warn(
                f"Loans that are marked as {what} are so from their first row on, so the mark was "
                "taken as the final outcome, which happens in the last row. If it happens earlier, "
                "give each row the status that the loan had then."
            )


def _require_agreement(tape: Tape, ones: np.ndarray, others: np.ndarray) -> None:
    """Refuse pairs of the tape's rows, each for one loan and date, that differ in any value."""
    mapping = tape.mapping
    excluded = {find_column(name, tape.columns) for name in mapping.exclude}
    free = [name for name in tape.columns if name not in excluded and not names_an_id(name)]
    for name in dict.fromkeys([*mapping.roles.values(), *free]):
        pairs = Column(name, take_cells(tape[name].cells, np.append(ones, others)))
        labels = pairs.labels.fill_null("").to_pandas().map(fold_case).where(~pairs.no_value, "")
        is_number = pairs.has_numbers and not np.isnan(pairs.rough_numbers).all()
        values = (
            np.nan_to_num(pairs.rough_numbers, nan=np.inf) if is_number else labels[pairs.codes]
        )
        differ = np.not_equal(*np.asarray(values).reshape(2, -1))
        if differ.any() and name not in (mapping.id, mapping.report_date):
            one, other = (np.arange(len(tape)) == rows[differ][0] for rows in (ones, others))
            loan = tape.example(str(mapping.id), one).rpartition(" in row")[0]
            remedy = "" if name in mapping.roles.values() else ", or exclude that column"
            raise MappingError(
                f"Two rows for loan {loan} in the same month disagree: '{name}' has "
                f"{tape.example(name, one)} and {tape.example(name, other)} "
                f"({format_count(int(differ.sum()), 'such pair')}). Keep one row for each loan and "
                f"month{remedy}."
            )


def _drop_repeats(tape: Tape, rows: Columns) -> None:
    """Keep one row for each loan and month: the latest, with any default in that month."""
    time, position = rows.pop("time"), rows["position"]
    repeat = np.flatnonzero((np.diff(rows["loan"]) == 0) & (np.diff(rows["month"]) == 0))
    if not len(repeat):
        return
    if len(twin := repeat[time[repeat] == time[repeat + 1]]):
        _require_agreement(tape, position[twin], position[twin + 1])
    kept = np.full(len(time), True)
    kept[repeat] = False
    # A default that cures within the month has still happened.
    month_end = np.flatnonzero(kept)
    late = (
        "days_past_due" in rows and rows["days_past_due"][repeat] >= tape.mapping.default_threshold
    )
    defaults = repeat[(rows["state"][repeat] == DEFAULTED) | late]
    rows["state"][month_end[np.searchsorted(month_end, defaults)]] = DEFAULTED
    tape.log.note(
        f"Dropped {format_count(len(repeat), 'row')} that repeat a loan and month (the first is "
        f"{tape.row(position[repeat].min())}). Each month's latest row was kept."
    )
    _reorder(rows, kept)


def _fill_spells(tape: Tape, rows: Columns) -> None:
    """Give each spell a row for every month: open from its start, with its event at its stop."""
    mapping, loan, stop = tape.mapping, rows["loan"], rows.pop("stop")
    overlaps = np.zeros(len(tape), bool)
    overlaps[rows["position"][~starts_of(loan) & (rows["month"] < np.roll(stop, 1))]] = True
    problem = "which is before the loan's previous row stops. Let each row start where that stops"
    _refuse(tape, str(mapping.entry), overlaps, problem)
    spell, month = months_of_spells(loan, rows["month"], stop, rows["state"] != CURRENT)
    at_stop = month == stop[spell]
    by_status = None if mapping.days_past_due else rows.get("days_past_due")
    _reorder(rows, spell)
    rows["month"], rows["state"] = month, rows["state"] * at_stop
    if by_status is not None:  # a status, like an event, is that at the stop
        before = np.roll(by_status, 1) * ~starts_of(loan)
        rows["days_past_due"] = np.where(at_stop, by_status[spell], before[spell])
    tape.log.note(
        f"Each row runs from '{mapping.entry}', when its columns are known, to "
        f"'{mapping.report_date or mapping.duration}', when its event happens. It counts in every "
        "month between."
    )


def _settle_ages(tape: Tape, rows: Columns, kind: str) -> str:
    """Give each row its age and if possible its calendar month, and return the kind of clock."""
    mapping, loan, month = tape.mapping, rows["loan"], rows["month"]
    for name in {"issued", "term"} & set(rows):
        rows[name] = _carried_forward(rows[name], loan)
    issued, first = rows.pop("issued", None), starts_of(loan)
    since_first = month - month[first][loan] + 1
    if kind == "age" and panel.counts_from_today(str(mapping.duration), month.min(), month.max()):
        tape.log.note(f"'{mapping.duration}' counts months back from today.")
        kind = "date" if mapping.as_of else "period"
        month = rows["month"] = month + (int(month_of(mapping.as_of)) if mapping.as_of else 0)
    if kind == "date" and issued is not None:
        early = np.zeros(len(tape), bool)
        early[rows["position"][month < issued]] = True
        problem = f"which is before that loan's '{mapping.origination}'. Correct one of the dates"
        _refuse(tape, str(mapping.report_date or mapping.duration), early, problem)
    if kind != "age":
        start = _carried_forward(month - rows["age"], loan) if "age" in rows else np.nan
        if kind == "date" and issued is not None:
            start = np.where(np.isnan(issued), start, issued)
        age = month - start
        if (unknown := np.isnan(age)).any():
            age = np.where(unknown, since_first, age)
            text = "had no origination date or age to count from, so the first row is month 1."
            tape.log.count(unknown[first], text)
    elif issued is None and (calendar := _numbered_months(tape, rows)) is not None:
        kind, age, rows["month"] = "period", month, calendar
    elif (period := _period_of_origination(tape, rows)) is not None:
        kind, age = "period", month - period[loan]
    else:
        age = month
        if issued is not None and not np.isnan(issued).any():
            # The first origination date, so that a corrected one cannot put rows out of order.
            kind, rows["month"] = "date", (issued[first][loan] + month).astype(np.int32)
    rows["age"] = np.maximum(age, 0).astype(np.float32)
    return kind


def _numbered_months(tape: Tape, rows: Columns) -> np.ndarray | None:
    """Return a column that numbers the calendar's months beside the ages, as `period` may."""
    first, last = starts_of(rows["loan"]), ends_of(rows["loan"])
    for name in tape.columns:
        meanings = set(meanings_of(name))
        if name in tape.mapping.roles.values() or not meanings or meanings - _CALENDAR_WORDS:
            continue
        if tape.kind(name) == "number":
            month = tape[name].rough_numbers[rows["position"]]
            start, ends = month - rows["month"], month[last]
            keeps_pace = (start == start[first][rows["loan"]]).all() and not (start % 1).any()
            if keeps_pace and 0 < np.ptp(start) <= MAX_MONTHS and np.mean(ends == ends.max()) > 0.1:
                tape.log.note(f"'{name}' numbers the months of the calendar.")
                return np.asarray(month, np.int32)
    return None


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
    blank, last = is_open & np.isnan(rows["days_past_due"]), ends_of(rows["loan"])
    if number := int(blank.sum()):
        tape.log.note(f"{format_count(number, 'row')} with no arrears given keep the last known.")
    if blank[last].sum() > _MOST_BLANK_SHARE * is_open[last].sum():
        tape.log.warn(
            f"{format_count(int(blank[last].sum()), 'loan')} have no "
            f"'{tape.mapping.days_past_due}' in their latest row, so they are taken to be as late "
            "as when it was last given. Fill it in if that has changed."
        )
    days = np.nan_to_num(_carried_forward(rows["days_past_due"], rows["loan"]))
    bucket = np.searchsorted(FIRST_DAYS, days, side="right").astype(np.int8)
    # A loan that is paid off in the month in which it reaches the threshold has defaulted.
    late = np.nan_to_num(rows["days_past_due"]) >= threshold
    rows["state"] = np.where(is_open, bucket, rows["state"])
    rows["state"][late | (is_open & (days >= threshold))] = DEFAULTED
    rows["days_past_due"] = days
    tape.log.note(
        f"A loan defaults the first time that it is {threshold} days past due or has a status of "
        "default. To change the days, set 'default_threshold' in the mapping."
    )


def _add_departures(tape: Tape, rows: Columns, clock: Clock, balance: str | None) -> None:
    """Mark the payoffs that the file shows only by a balance of zero or by dropping the loan."""
    mapping, loan = tape.mapping, rows["loan"]
    # The mapping may know of payoffs that a short tape to score does not have.
    shows_payoffs = records_payoffs(mapping) or bool((rows["state"] == PAID).any())
    if not shows_payoffs and balance and not has_spells(mapping):
        rows["state"][_paid_down(tape, rows, balance) & (rows["state"] < DEFAULTED)] = PAID
    end = last_whole_month(rows, clock)
    if end < rows["month"].max():
        missing = ends_of(loan) & (rows["month"] == end) & (rows["state"] < DEFAULTED)
        tape.log.warn(
            f"{format_count(int(missing.sum()), 'loan')} have no row in the last month, "
            f"{clock.label(rows['month'].max())}, which seems incomplete. They count as open at "
            "their last row. If they have left the book, give them a last row that says so."
        )
    if has_spells(mapping):  # a last spell without an event is censored
        return
    if clock.kind == "age":
        if not (rows["state"] == PAID).any() and not shows_payoffs:
            tape.log.warn(panel.NO_PAYOFFS)
        return
    last = np.flatnonzero(ends_of(loan))
    states = np.where(_so_far(rows["state"] >= DEFAULTED, loan)[last], "ended", "running")
    loans = LoanEvents(rows["position"][last], states, rows["age"][last] + clock.step)
    term = rows["term"][last] if "term" in rows else np.full(len(last), np.nan)
    gone = rows["month"][last] + clock.step <= end
    dated = replace(mapping, report_date=mapping.report_date or mapping.duration)
    panel.settle_departures(tape, dated, loans, gone, term, shows_payoffs)
    if len(left := last[loans.states == "paid"]):
        # Each gets the row that would have said so.
        _reorder(rows, np.insert(np.arange(len(loan)), left + 1, left))
        added = left + 1 + np.arange(len(left))
        rows["state"][added] = PAID
        rows["month"][added] += clock.step
        rows["age"][added] += clock.step


def _paid_down(tape: Tape, rows: Columns, name: str) -> np.ndarray:
    """Return which rows have a balance that has fallen to zero, unless such balances come back."""
    owes = rows["balance"] > 0
    zero = (rows["balance"] == 0) & _so_far(owes, rows["loan"])
    reached = _so_far(zero, rows["loan"])
    if not zero.any() or (reached & owes).sum() > 0.02 * reached.sum():  # as a card's does
        return np.full(len(zero), False)
    tape.log.warn(
        f"No status says which loans were paid off, so a loan is paid off when '{name}' falls to "
        "zero."
    )
    return np.asarray(zero)


def last_whole_month(rows: Columns | pd.DataFrame, clock: Clock) -> int:
    """Return the last month, or the report before if so many loans lack it that it is partial."""
    month, state = np.asarray(rows["month"]), np.asarray(rows["state"])
    end = int(month.max())
    if clock.kind == "age" or month.min() > end - clock.step:
        return end
    before = int(month.max(where=month <= end - clock.step, initial=month.min()))
    left = month[ends_of(np.asarray(rows["loan"])) & (state < DEFAULTED) & (month <= before)]
    usual = np.sum(left < before) / max(np.sum(month < before), 1)
    least = max(_MIN_MISSING_LOANS, (0.1 + 3 * usual) * np.sum(month == before))
    return before if np.sum(left == before) >= least else end


def _refuse(tape: Tape, name: str, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        others = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        raise MappingError(f"Column '{name}' has {tape.example(name, bad)}{others}, {problem}.")
