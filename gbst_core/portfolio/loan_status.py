"""Reading where each loan stands today: open, closed or in default, how old, and how far behind.

Expected loss and PD from today need this beside the features, which are those known at origination.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.candidates import outcome_flags
from gbst_core.portfolio.columns.dates import NO_DATE, month_number, month_of
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.servicing import (
    SERVICING_ROLES,
    choose_servicing_columns,
    read_servicing_values,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import timeline
from gbst_core.portfolio.events.loans import find_duplicates
from gbst_core.portfolio.events.panel import calendar_start, rows_in_order, rows_until
from gbst_core.portfolio.events.statuses import is_paid_off, resolve_statuses, row_states
from gbst_core.portfolio.features import locate_features, read_model_features
from gbst_core.portfolio.files.out_of_core import in_use, release, spill
from gbst_core.portfolio.filters import select_loans, warn_of_outsiders
from gbst_core.portfolio.mapping import ROLES, Mapping
from gbst_core.portfolio.months_behind import BUCKET_DAYS, settle_arrears
from gbst_core.portfolio.opening import open_tape, read_as_trained
from gbst_core.portfolio.portfolio import Portfolio
from gbst_core.portfolio.reader import make_portfolio
from gbst_core.portfolio.workouts import Workouts, workouts_of

_LARGE_BOOK, _RUNS = 500_000, 40


@dataclass(frozen=True, eq=False)
class LoanStatus:
    """The loans of a tape, with the status of each at the as-of date.

    Attributes
    ----------
    book : Portfolio
        The features, ids and terms. Of a history, it has each loan's latest snapshot.
    state : DataFrame
        A row for each loan of `book`. `closed`, `departed` (from a panel, before its last month),
        `defaulted`, `written_off` and `late` are flags. `months_paid`, `months_in_default`,
        `months_since_cure` and each of `SERVICING_ROLES` are blank where the file does not say.
        `last_day_of_range` is 0 unless arrears are only a wide range. `weight` is there if every
        loan has a usable sampling weight. A history's also has `term`, `origination`, and the
        `months_seen` since the loan's first row.
    columns : dict of str to str
        The column that was used for each servicing role that has one.
    weight_column : str or None
        The file's sampling weights, if it has those that the mapping names.
    first_seen : Portfolio or None
        Of a history, each loan's first snapshot.
    workouts : Workouts or None
        What the file's defaults lost, if that was asked for and the file shows it.
    """

    book: Portfolio
    state: pd.DataFrame
    columns: dict[str, str]
    weight_column: str | None = None
    first_seen: Portfolio | None = None
    workouts: Workouts | None = None

    def take(self, rows: Any) -> "LoanStatus":
        """Return some of the loans, by position or by a mask."""
        first = None if self.first_seen is None else self.first_seen.take(rows)
        book, state = self.book.take(rows), self.state.iloc[rows]
        return replace(self, book=book, state=state, first_seen=first)

    def sample(self, rows: np.ndarray, size: int) -> "LoanStatus":
        """Return up to about `size` of the loans at `rows`, spread evenly through them."""
        if len(self.state) <= _LARGE_BOOK or len(rows) <= size:
            return self.take(rows[:: len(rows) // size + 1])
        # In runs, since single rows would bring every page of a streamed book into memory.
        length = size // _RUNS
        starts = np.linspace(0, len(rows) - length, _RUNS).astype(int)
        runs = []
        for start in starts:
            release()
            runs.append(self.take(rows[start : start + length]))
        firsts = [run.first_seen for run in runs if run.first_seen is not None]
        return replace(
            self,
            book=_joined([run.book for run in runs]),
            state=pd.concat([run.state for run in runs]),
            first_seen=_joined(firsts) if firsts else None,
        )

    @property
    def term(self) -> pd.Series | None:
        """The contractual terms, where a snapshot's own `term` is the months left."""
        return self.state.get("term", self.book.term)

    @property
    def origination(self) -> pd.Series | None:
        """The origination dates, where a snapshot's own `origination` is its report date."""
        return self.state.get("origination", self.book.origination)

    @property
    def shows_arrears(self) -> bool:
        """Whether any open loan is late. A column of arrears may not have been filled in."""
        release()
        is_late = (self.state["days_past_due"] > 0) | (self.state["last_day_of_range"] > 0)
        release()
        return bool((is_late.to_numpy() & self.is_open).any())

    @property
    def is_open(self) -> np.ndarray:
        """Which loans have neither ended nor left the file, and are not in default."""
        return ~self.state[["closed", "departed", "defaulted"]].to_numpy().any(axis=1)


def _joined(parts: list[Portfolio]) -> Portfolio:
    """Undo `Portfolio.take`, for parts of one portfolio."""
    names = [
        n for n in ("features", "ids", "origination", "term") if getattr(parts[0], n) is not None
    ]
    columns: dict[str, Any] = {n: pd.concat([getattr(part, n) for part in parts]) for n in names}
    return replace(parts[0], **columns)


def read_loan_status(
    path: str | Path,
    mapping: Mapping,
    features: list[str],
    given: dict[str, str],
    *,
    own: bool = False,
    status: str | None = None,
    as_of: str | None = None,
    rate_unit: str | None = None,
    with_features: bool = True,
    with_workouts: bool = False,
) -> LoanStatus:
    """Read a model's features and each loan's present status from a tape.

    Unlike in a portfolio to learn from, no loan is left out for a missing date: it is still owed.

    Parameters
    ----------
    path, mapping, features
        As for `read_for_scoring`.
    given : dict of str to str
        The columns that the analyst chose for some of `SERVICING_ROLES`.
    own : bool
        Whether the mapping was made for this file, and not for the model's training file.
    status, as_of : str, optional
        A status column and an as-of date to use in place of the mapping's.
    rate_unit : {"percent", "fraction"}, optional
        The unit of the interest rate, which is otherwise guessed.
    with_features : bool
        Whether to read the features' values, which a caller may have already.
    with_workouts : bool
        Whether to read what the defaults lost. A fault there is only a warning.
    """

    def read(mapping: Mapping) -> LoanStatus:
        with open_tape(path, mapping) as tape:
            entry, weight = (
                find_column(name, tape.columns) if name else None
                for name in (mapping.entry, mapping.weight)
            )
            tape.mapping = mapping.replace(entry=entry, weight=weight)  # a later tape may lack them
            _settle_mapping(tape, features, own, status)
            tape.mapping = tape.mapping.replace(entry=entry, weight=weight)
            current = _read_loans(tape, features, given, own, rate_unit, with_features)
            try:
                return replace(
                    current, workouts=workouts_of(tape, features) if with_workouts else None
                )
            except InputError as error:
                tape.log.warn(f"No LGD was taken from the file. {error}")
                return current

    if own:
        return read(mapping.replace(as_of=as_of or mapping.as_of))
    return read_as_trained(mapping.replace(as_of=as_of or None), read)


def _settle_mapping(tape: Tape, features: list[str], own_mapping: bool, status: str | None) -> None:
    """Complete the tape's mapping. Roles whose columns this file lacks are guessed afresh."""
    mapping = tape.mapping
    if not own_mapping:
        present = {role: find_column(name, tape.columns) for role, name in mapping.roles.items()}
        if not all(present.values()):
            inputs = [name for name in features if name not in mapping.roles.values()]
            roles = dict.fromkeys(ROLES) | present
            mapping = mapping.replace(shape=None, include=inputs, exclude=(), **roles)
        elif not mapping.report_date:  # a newer tape may state its date
            mapping = mapping.replace(report_date=None)
    if status is not None:
        mapping = mapping.replace(status=status)
    if tape.mapping.status and find_column(tape.mapping.status, [mapping.status or ""]) is None:
        mapping = mapping.replace(statuses={}, codes_guessed=False)  # another column's codes
    settled = guess_roles(tape, mapping)
    if settled.shape in ("none", "flag") and settled.origination:
        settled = guess_roles(tape, mapping.replace(shape="dates"))
    tape.mapping = settled
    if settled.status:
        tape.mapping = resolve_statuses(tape, settled, outcome_flags(tape))


def _read_loans(
    tape: Tape,
    features: list[str],
    given: dict[str, str],
    own_mapping: bool,
    rate_unit: str | None,
    with_features: bool,
) -> LoanStatus:
    """Return each loan's features and latest state, without duplicate or ignored loans."""
    mapping = tape.mapping
    inputs = locate_features(tape, features)
    mapped = {"days_past_due": mapping.days_past_due, "age": mapping.duration}
    # The age at entry may be called "seasoning", yet it is not the age today.
    names = [name for name in tape.columns if name != mapping.entry or name in given.values()]
    servicing = choose_servicing_columns(
        names, {role: name for role, name in mapped.items() if name} | given
    )
    for role in ("balance", "days_past_due"):
        is_feature = servicing.get(role) in inputs.values()
        if is_feature and role not in given and mapping.shape != "panel":
            tape.log.warn(
                f"'{servicing[role]}' was taken for the loan's {SERVICING_ROLES[role].lower()}, "
                "yet the model has it as known at origination. If it is something else, choose "
                "another column or none."
            )
    origination = tape.dates(mapping.origination) if mapping.origination else None
    terms = timeline.read_terms(tape, mapping, origination)
    states = row_states(tape, mapping)
    status = _read_row_status(tape, servicing, states, origination, terms)
    if mapping.weight and ((weight := tape.numbers(mapping.weight)) >= 0).all():
        status["weight"] = weight
    status |= read_servicing_values(tape, servicing, rate_unit)
    _reopen_cured(tape, status, states)
    settle_arrears(tape, servicing.get("days_past_due"), status)
    status["months_since_cure"] = _months_since(
        tape, status["cure_date"], servicing.get("cure_date")
    )
    state = pd.DataFrame(status, copy=False)
    if mapping.shape == "panel":
        first, last = _panel_rows(tape, state, origination)
    else:
        first = last = spill(np.arange(len(tape)))
        if mapping.id and tape[mapping.id].distinct < len(tape):
            repeats = find_duplicates(tape, mapping, states)
            first = last = spill(first[~repeats])
            if (owed := state["balance"][repeats].clip(lower=0).sum()) and not mapping.report_date:
                tape.log.warn(
                    f"The dropped duplicate rows hold a balance of {owed:,.2f}, which has no "
                    "provision. If they are further parts of a loan, give each an id of its own."
                )
    kept = (states != "ignore")[last]
    tape.log.count(~kept, "left out: the mapping says to ignore their status.", warn=True)
    first, last = spill(first[kept]), spill(last[kept])
    if own_mapping and mapping.filters:
        kept = select_loans(tape, first, {})
        first, last = first[kept], last[kept]
    else:
        warn_of_outsiders(tape, first)
    if not len(first):
        raise InputError("The file has no loans left to provide for. Check the mapping.")
    table = read_model_features(tape, inputs if with_features else {}, first, origination)
    book = make_portfolio(tape, first, table, None, origination, terms, {})
    if len(last) == len(tape) and mapping.shape != "panel":  # every row, so no need for a copy
        return LoanStatus(book, state, servicing, mapping.weight)
    latest = {
        role: spill(values.take(last).reset_index(drop=True)) for role, values in state.items()
    }
    return LoanStatus(book, pd.DataFrame(latest, copy=not in_use()), servicing, mapping.weight)


def _read_row_status(
    tape: Tape,
    servicing: dict[str, str],
    states: np.ndarray,
    origination: np.ndarray | None,
    terms: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """Return each row's status flags, its age, and its months paid and months in default.

    `servicing` has the column of each servicing role, and `states` are from `row_states`.
    """
    mapping, log = tape.mapping, tape.log
    days = _event_days(tape, origination)
    closed = is_paid_off(states)
    defaulted = (states == "default") | days["default_date"].notna().to_numpy()
    status_column = mapping.status or mapping.default_flag or mapping.default_date
    age = spill(np.zeros(len(tape)))
    months_paid = months_in_default = spill(np.full(len(tape), np.nan))
    if origination is not None and (status_column or "balance" in servicing or mapping.as_of):
        as_of = _as_of(tape, days, states, terms, sets_ages="age" not in servicing)
        if not timeline.records_payoffs(mapping):
            closed |= (timeline.dates_of(days, "close_date") <= as_of) & ~defaulted
        start, now = spill(month_number(origination)), month_of(as_of)
        age, default_month = spill(now - start), spill(_month_of_default(tape, days, start, now))
        months_paid = spill(default_month - 1 - start)
        months_in_default = spill(now - default_month)
    elif "age" not in servicing:
        (log.warn if status_column or "balance" in servicing else log.note)(
            "Nothing says how long the loans have been on book, so each is taken as new."
        )
    if name := servicing.get("age"):
        age = (
            timeline.read_durations(tape, mapping)
            if name == mapping.duration
            else tape.numbers(name)
        )
        months_paid = spill(np.where(np.isnan(months_paid), age - 1, months_paid))
        if name == mapping.duration and terms is not None and "balance" not in servicing:
            closed |= ~defaulted & (age >= terms)  # such a table has no code for maturing
        if name == mapping.duration and mapping.shape == "duration" and origination is not None:
            months_in_default = spill(_months_since_end(tape, month_number(origination) + age))
    if status_column:
        log.note(f"Which loans are open, closed or in default is read from '{status_column}'.")
    else:
        log.note("The file has no status, so every loan is taken as open.")
    return {
        "closed": closed,
        "departed": np.full(len(tape), False),
        "defaulted": defaulted & ~closed,
        "written_off": is_written_off(tape),
        "late": _rows_matching(tape, mapping.status, r"^(late|delinquent|(in )?arrears)$"),
        "age": spill(np.where((age >= 0) & (age <= MAX_MONTHS), np.floor(age), np.nan)),
        "months_paid": months_paid,
        "months_in_default": months_in_default,
    }


def _panel_rows(
    tape: Tape, state: pd.DataFrame, origination: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each loan's first row and its latest, and mark in `state` the loans that have left."""
    mapping = tape.mapping
    rows = rows_in_order(tape, mapping)
    if mapping.as_of and mapping.report_date:
        rows = rows_until(tape, rows, mapping.as_of)
    first, last = rows.drop_duplicates("loan"), rows.drop_duplicates("loan", keep="last")
    clock, month = last["clock"].to_numpy(), None
    if mapping.report_date:
        month = last["month"].to_numpy()
        if not mapping.duration and origination is None:
            state.loc[last.index, "age"] = clock - first["clock"].to_numpy() + 1
    elif (start := calendar_start(tape, mapping, first, last)) is not None:
        month = clock
        state.loc[last.index, "age"] = np.maximum(clock - start, 0)
    elif origination is not None:
        month = month_number(origination)[last.index] + clock
    if month is not None:
        # Months counted from the day of origination can put the last rows a month apart.
        slack = 0 if mapping.report_date or month is clock else 1
        state.loc[last.index, "departed"] = month < np.nanmax(month) - slack
        state["months_in_default"] = 0.0  # a default that is still reported is still on the books
    was_late = ((state["days_past_due"] >= BUCKET_DAYS) | state["defaulted"]).to_numpy()[rows.index]
    # A loan's cure is at the row after its last late one.
    cures = rows["clock"].groupby(rows["loan"]).shift(-1).fillna(np.inf)[was_late]
    cured = cures.groupby(rows["loan"]).last().reindex(last["loan"]).to_numpy()
    since = np.where(np.isfinite(cured), clock - cured, np.nan)
    state["months_since_cure"] = state["months_since_cure"].fillna(pd.Series(since, last.index))
    tape.log.note("Each loan's balance, arrears and status come from its latest row.")
    order = np.argsort(first.index.to_numpy())
    return first.index.to_numpy()[order], last.index.to_numpy()[order]


def _reopen_cured(tape: Tape, status: dict[str, np.ndarray], states: np.ndarray) -> None:
    """Take a loan out of default if its status is running again, and it has cured since."""
    if not (name := tape.mapping.default_date) or not tape.mapping.status:
        return
    rows = np.flatnonzero(status["defaulted"] & (states == "running"))
    has_cured = status["cure_date"][rows] > month_number(tape.dates(name)[rows])
    status["defaulted"][rows[has_cured]] = False
    tape.log.count(has_cured, f"cured after the date in '{name}', and are no longer in default.")
    tape.log.count(
        ~has_cured & (status["days_past_due"][rows] == 0),
        f"with a date in '{name}' stay in default, though they are running and not late. If they "
        "have cured, give a column with the date of the cure.",
        warn=True,
    )


def _months_since(tape: Tape, months: np.ndarray, name: str | None) -> np.ndarray:
    """Return the months from a column's `month_number` to the as-of date, if there is one."""
    if not name:
        return months
    if not (as_of := tape.log.reading.get("as_of") or tape.mapping.as_of):
        tape.log.warn(f"'{name}' was not used, because the file has no as-of date. Give one.")
    return spill((month_of(as_of) if as_of else np.nan) - months)


def _event_days(tape: Tape, origination: np.ndarray | None) -> pd.DataFrame:
    """Return a table of each row's event dates and origination date, by role."""

    def seconds(name: str | None) -> np.ndarray:  # pandas would copy an array of days
        days = tape.dates(name, strict=True) if name else np.full(len(tape), NO_DATE)
        return spill(days.astype("datetime64[s]"))

    dates = {role: seconds(getattr(tape.mapping, role)) for role in timeline.EVENT_DATES}
    if origination is not None:
        dates["origination"] = spill(origination.astype("datetime64[s]"))
    return pd.DataFrame(dates, copy=False)


def _as_of(
    tape: Tape, days: pd.DataFrame, states: np.ndarray, terms: np.ndarray | None, sets_ages: bool
) -> np.datetime64:
    mapping = tape.mapping
    closings = timeline.actual_close_dates(mapping, days, states, terms)
    as_of = timeline.find_as_of(tape, mapping, days, spill(closings))
    if sets_ages and not (mapping.as_of or mapping.report_date or mapping.last_payment_date):
        tape.log.warn(
            f"The file states no reporting date, so ages run to its latest date, {as_of}. "
            "Give the as-of date if it is later."
        )
    return as_of


def _month_of_default(tape: Tape, days: pd.DataFrame, start: np.ndarray, now: float) -> np.ndarray:
    """Date a default as in training: by its own date, after the last payment, or by the close."""
    if tape.mapping.last_payment_date:
        month = np.fmax(month_number(timeline.dates_of(days, "last_payment_date")), start) + 1
    else:
        month = month_number(timeline.dates_of(days, "close_date"))
        month[month > now] = np.nan  # a scheduled end
    dated = month_number(timeline.dates_of(days, "default_date"))
    return np.where(np.isnan(dated), month, dated)


def _months_since_end(tape: Tape, ends: np.ndarray) -> np.ndarray:
    """Return the months from each loan's end to the as-of date.

    If the mapping has none, it is the latest end, which is that of the loans still running.
    """
    if as_of := tape.mapping.as_of:
        return np.asarray(month_of(as_of) - ends)
    return np.asarray(np.max(ends, where=np.isfinite(ends), initial=-np.inf) - ends)


def is_written_off(tape: Tape) -> np.ndarray:
    """Return which rows have a status that says so."""
    return _rows_matching(tape, tape.mapping.status, "(charge|writ)[a-z]*[ _-]?off")


def _rows_matching(tape: Tape, name: str | None, pattern: str) -> np.ndarray:
    """Return which rows of a column match a pattern. Without a column, none do."""
    if not name:
        return np.full(len(tape), False)
    matching = [bool(re.search(pattern, text, re.I)) for text in tape[name].values.to_pylist()]
    return np.asarray(np.array(matching)[tape[name].codes])
