"""Rewinding a tape with a row for each loan, which holds final states only.

Each loan's state in an earlier month follows from its dates. What it owed is the schedule's.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.analysis.backtest.past import (
    CURRENT,
    IN_DEFAULT,
    LATE,
    PAID_OFF,
    Cells,
    Past,
    Rewound,
    last_day,
    only,
)
from gbst_core.analysis.backtest.recoveries import Recoveries
from gbst_core.analysis.expected_loss.exposures import MAX_RATE
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.comparison.backtest import backtest_lag
from gbst_core.outcomes import DEFAULT, NO_EVENT, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns.dates import NO_DATE, month_number, month_of
from gbst_core.portfolio.columns.servicing import (
    choose_servicing_columns,
    read_servicing_values,
    share_owed,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import timeline
from gbst_core.portfolio.events.loans import LoanEvents, loans_from_rows, make_outcomes
from gbst_core.portfolio.events.observation import mapped_window
from gbst_core.portfolio.events.sampling import add_entry_and_weight
from gbst_core.portfolio.events.statuses import row_states
from gbst_core.portfolio.files.table import take_cells
from gbst_core.portfolio.filters import select_loans
from gbst_core.portfolio.history.rows import Clock
from gbst_core.portfolio.loan_status import is_written_off
from gbst_core.portfolio.mapping import NO_COLUMN
from gbst_core.portfolio.opening import open_tape, settle_mapping
from gbst_core.utils.formatting import format_count

_MATURED, _WRITTEN_OFF = "Matured", "Charged off"
_EARLY_LATE, _LONG_LATE = "Late (1-30 days)", "Late (31+ days)"
_MEANINGS = {IN_DEFAULT: "default", _WRITTEN_OFF: "default", PAID_OFF: "paid", _MATURED: "matured"}
_LASTING = ("amount", "rate", "grade", "lgd", "lgd_segment", "origination_pd")  # servicing roles
_OF_TODAY = ("balance", "days_past_due", "age", "stage", "current_pd", "cure_date")
_COPIED = ("origination", "term", "maturity_date", "entry", "weight", "borrower")  # mapped roles


@dataclass(frozen=True, eq=False)
class TapePast(Past):
    """A tape with dates, or a table of durations with origination dates.

    Its `loans` also have the month of origination (`start`), what the schedule needs (`amount`,
    `rate` and `term`), and the dates of the events. The columns `of_defaults` tell of nothing
    before a default has shown.
    """

    schedule: str
    of_defaults: list[str]

    @classmethod
    def read(
        cls, path: Path, book: Portfolio, settings: Settings, recoveries: Recoveries
    ) -> "TapePast":
        """Read again the file that `book` came from, for what its features leave out."""
        lag, lag_phrase = backtest_lag(book)
        with open_tape(path, book.mapping) as tape:
            mapping = settle_mapping(tape)
            free = [name for name in tape.columns if name not in mapping.roles.values()]
            chosen = choose_servicing_columns(free, settings.columns)
            todays = {chosen.get(role) for role in _OF_TODAY}
            features = [name for name in book.features.columns if name not in todays]
            servicing = {role: chosen[role] for role in _LASTING if role in chosen}
            loans = _read_loans(tape, servicing, settings)
            rows = loans.index.to_numpy()
            for role, is_possible in (
                ("balance", "amount" in chosen),
                ("days_past_due", mapping.last_payment_date),
            ):
                if role in chosen and is_possible:
                    servicing[role] = chosen[role]
            copied = [*features, *(servicing[role] for role in _LASTING if role in servicing)]
            copied += [name for role, name in mapping.roles.items() if role in _COPIED]
            later = [name for name in recoveries.columns(mapping) if name not in copied]
            cells = {name: take_cells(tape[name].cells, rows) for name in [*copied, *later]}
            resolved, gaps = recoveries.months_resolved(tape), mapped_window(tape).gaps
        return cls(
            cells,
            mapping,
            features,
            servicing,
            loans.reset_index(drop=True),
            Clock("date"),
            _last_month(book, loans),
            lag,
            gaps,
            [name for name in recoveries.columns(mapping, results_only=True) if name in later],
            None if resolved is None else resolved[rows],
            _describe(book, servicing, chosen, settings.schedule, lag_phrase if lag else ""),
            settings.schedule,
            later,
        )

    def rewind(self, month: int) -> Rewound:
        rows = np.flatnonzero(self.loans["first"] <= month)
        loans, mapping = self.loans.iloc[rows], self.mapping
        defaulted, repaid = self._has_ended(loans, month)
        is_open = ~defaulted & ~repaid
        last_paid = _last_payment(loans, month)
        paid_to = np.where(np.isnat(last_paid), loans["start"], month_number(last_paid))
        if not mapping.last_payment_date:
            paid_to = np.where(defaulted, loans["month"] - 1, month)
        behind = np.where(is_open, month - paid_to, 0)
        closed = repaid | (defaulted & (loans["close_date"] <= last_day(month)).to_numpy())
        # A write-off that the file does not date is taken to be the default itself.
        written_off = defaulted & loans["written_off"] & (closed | loans["close_date"].isna())
        has_days = "days_past_due" in self.servicing
        labels = {
            _WRITTEN_OFF: written_off,
            IN_DEFAULT: defaulted,
            _MATURED: repaid & (loans["event"] == NO_EVENT),
            PAID_OFF: repaid,
            LATE: (behind > 0) & has_days,
            _LONG_LATE: behind > 1,
            _EARLY_LATE: behind == 1,
        }
        status = np.select(list(labels.values()), list(labels), CURRENT)

        cells: Cells = {name: column.take(rows) for name, column in self.cells.items()}
        cells |= {name: only(cells[name], defaulted) for name in self.of_defaults}
        names = {"id": mapping.id or "loan id", "status": mapping.status or "loan status"}
        values = {names["id"]: loans["id"], names["status"]: status}
        owed = self._owed(loans, paid_to) * ~(closed | written_off)
        days_late = np.where(
            behind > 0, (last_day(month) - _due(loans, paid_to + 1)).astype(int), 0
        )
        for name, rebuilt in (
            (mapping.default_date, loans["default_date"].where(defaulted).to_numpy("M8[D]")),
            (mapping.close_date, loans["close_date"].where(closed).to_numpy("M8[D]")),
            (mapping.last_payment_date, last_paid),
            (mapping.duration, np.minimum(loans["month"], month) - loans["start"]),
            (self.servicing.get("balance"), np.round(owed, 2)),
            (self.servicing.get("days_past_due"), np.maximum(days_late, behind > 0)),
        ):
            values |= {name: rebuilt} if name else {}
        if mapping.duration:  # a default that has yet to show is running until today
            unshown = is_open & (loans["event"] == DEFAULT)
            values[mapping.duration] = values[mapping.duration].mask(
                unshown, month - loans["start"]
            )
        cells |= {name: pa.array(column, from_pandas=True) for name, column in values.items()}
        return self._assemble(
            cells,
            rows,
            month,
            **names,
            **dict.fromkeys(("default_flag", "prepayment_flag", "report_date"), NO_COLUMN),
            statuses={label: _MEANINGS.get(label, "running") for label in np.unique(status)},
            codes_guessed=False,
            duration_unit="months" if mapping.duration else None,
            as_of=str(last_day(month)),
            filters={},
        )

    def after(self, month: int) -> pd.DataFrame:
        loans = self.loans[self.loans["first"] <= month]
        defaulted, repaid = self._has_ended(loans, month)
        loans = loans[~defaulted & ~repaid & ~(loans["running"] & (loans["month"] <= month))]
        maturity = (loans["start"] + loans["term"]).where(lambda due: due > month)
        return (
            loans[["id", "event", "month"]]
            .assign(
                counted=np.fmin(loans["month"], maturity),
                left=loans["running"] & (loans["month"] < self.last),
                owed=np.nan,
            )
            .set_index("id")
        )

    def _has_ended(self, loans: pd.DataFrame, month: int) -> tuple[np.ndarray, np.ndarray]:
        """Return which loans showed as in default at the end of `month`, and which as paid off."""
        is_default = loans["event"] == DEFAULT
        defaulted = is_default & (loans["month"] + self.lag <= month)
        repaid = ~is_default & ~loans["running"] & (loans["month"] <= month)
        return defaulted.to_numpy(), repaid.to_numpy()

    def _owed(self, loans: pd.DataFrame, paid_to: np.ndarray) -> np.ndarray:
        """Return the scheduled balance after the payments up to a month. The last is still owed."""
        amount, term, start = (loans[name].to_numpy() for name in ("amount", "term", "start"))
        rates = loans["rate"].dropna()
        rate = loans["rate"].fillna(rates.median() if len(rates) else 0.0).to_numpy()
        share = share_owed(self.schedule, rate, term, np.clip(paid_to - start, 0, term - 1))
        return np.asarray(amount * np.where(np.isnan(term), 1, share))


def _read_loans(tape: Tape, servicing: dict[str, str], settings: Settings) -> pd.DataFrame:
    """Return `TapePast.loans`, under each loan's position in the tape."""
    mapping = tape.mapping
    origination = tape.dates(str(mapping.origination))
    terms = timeline.read_terms(tape, mapping, origination)
    events = _read_events(tape, origination, terms)
    rows, start = events.positions, month_number(origination)[events.positions]
    frame = add_entry_and_weight(tape, events, make_outcomes(tape, events, terms), start)
    outcomes, values = as_outcomes(frame[frame.columns.drop("entry", errors="ignore")]), {}
    for role in ("default_date", "close_date", "last_payment_date"):
        name = getattr(mapping, role)
        values[role] = tape.dates(name)[rows] if name else np.full(len(rows), NO_DATE)
    running = outcomes.censored
    months = np.where(events.states == "running", outcomes.duration, events.months)
    if mapping.shape == "dates":  # reading stops a loan that is overdue before its term
        overdue = running & (outcomes.duration + 1 >= outcomes.term)
        months = np.where(overdue, month_of(tape.log.reading["as_of"]) - start, months)
    state = read_servicing_values(tape, servicing, settings.rate_unit)
    rate = pd.Series(state["rate"][rows]).where(lambda rate: rate.between(0, MAX_RATE))
    ids = pd.Series(rows + 1).astype(str)
    if mapping.id:
        own = tape[mapping.id].values.take(tape[mapping.id].codes[rows]).to_pandas()
        ids = own.mask(own.duplicated(keep=False), own + " #" + ids)
    # A table of durations has no way to say that a loan is less than a month old.
    entry = np.maximum(frame.get("entry", 0), mapping.shape == "duration")
    loans = pd.DataFrame(
        {
            "id": ids,
            "start": start,
            "first": start + entry,
            "event": outcomes.event,
            "month": start + months,
            "running": running,
            "written_off": _is_written_off(tape)[rows],
            "day": (origination - origination.astype("M8[M]"))[rows].astype(int),
            "term": np.nan if terms is None else terms[rows],
            "amount": np.where(state["amount"][rows] > 0, state["amount"][rows], np.nan),
            "rate": rate if settings.missing_rate is None else rate.fillna(settings.missing_rate),
            **values,
        }
    ).set_index(rows)
    kept = select_loans(tape, rows, {}) if mapping.filters else True
    return loans[kept & ~np.isnan(start)]


def _read_events(tape: Tape, origination: np.ndarray, terms: np.ndarray | None) -> LoanEvents:
    mapping = tape.mapping
    if mapping.shape == "dates":
        return timeline.loans_from_dates(tape, mapping, origination, terms)
    events = loans_from_rows(tape, mapping, row_states(tape, mapping))
    events.months = np.maximum(timeline.read_durations(tape, mapping)[events.positions], 1)
    events.keep(np.isfinite(events.months))
    return events


def _is_written_off(tape: Tape) -> np.ndarray:
    """Return which rows say so, or else owe nothing."""
    name = choose_servicing_columns(list(tape.columns), {}).get("balance")
    return is_written_off(tape) | (tape[name].rough_numbers == 0 if name else False)


def _last_month(book: Portfolio, loans: pd.DataFrame) -> int:
    observed = book.observation.last_month if book.observation else None
    return int(month_of(observed) if observed else loans["month"].max())


def _last_payment(loans: pd.DataFrame, month: int) -> np.ndarray:
    """Return each loan's last payment by the end of `month`. One that paid later paid then too."""
    last = loans["last_payment_date"].to_numpy("M8[D]")
    # A blank means that nothing was paid, unless the loan went on to be repaid or the file keeps
    # the date only for the loans that ended.
    running = loans["running"].to_numpy()
    is_kept = np.sum(running & ~np.isnat(last)) >= 0.5 * running.sum()
    never = np.isnat(last) & ((loans["event"] == DEFAULT).to_numpy() | (running & is_kept))
    has_ended = ~running & (loans["month"] <= month).to_numpy()
    is_known = (last <= last_day(month)) | never | (np.isnat(last) & has_ended)
    on_time = np.where(loans["start"] < month, _due(loans, month), NO_DATE)
    return np.where(is_known, last, on_time)


def _due(loans: pd.DataFrame, month: np.ndarray | int) -> np.ndarray:
    """Return the day of each loan's instalment in a month: the day on which it was lent."""
    first = last_day(np.asarray(month) - 1) + 1
    return np.asarray(np.minimum(first + loans["day"].to_numpy(), last_day(month)))


def _describe(
    book: Portfolio, servicing: dict[str, str], chosen: dict[str, str], schedule: str, lag: str
) -> list[str]:
    mapping = book.mapping
    notes = ["The file holds final states only, so each loan's status on a date was rebuilt."]
    if lag:
        notes.append(f"A default was kept out of sight for {lag}.")
    if mapping.last_payment_date:
        notes.append(
            f"Arrears were rebuilt from '{mapping.last_payment_date}'. A loan that fell behind and "
            "paid again cannot be seen, so no rebuilt late loan cures: stage 2 is smaller and "
            "worse than it was, and its PD is not put to the test."
        )
    else:
        notes.append(
            "The file has no last payment dates, so arrears could not be rebuilt. Every open loan "
            "is taken as current, and the staging of late loans is not put to the test."
        )
    if "amount" in servicing:
        notes.append(
            f"Balances are those of the {schedule} schedule from '{servicing['amount']}', which "
            "misses part payments. The error from exposure includes that."
        )
        if "balance" in servicing and (book.term is None or book.term.isna().any()):
            notes.append("A loan with no term has no schedule, and owes the whole amount.")
    elif "balance" in chosen:
        notes.append(
            f"'{chosen['balance']}' is today's balance, and without an amount lent no earlier one "
            "can be rebuilt."
        )
    if "stage" in chosen:
        notes.append(
            f"'{chosen['stage']}' is today's, so the loans were staged by the other rules."
        )
    if undated := int(book.origination.isna().sum() if book.origination is not None else 0):
        notes.append(f"Left out: {format_count(undated, 'loan')} with no origination date.")
    return notes
