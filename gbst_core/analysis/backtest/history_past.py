"""Rewinding a history, whose later rows need only be cut off."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.analysis.backtest.past import (
    CURRENT,
    IN_DEFAULT,
    PAID_OFF,
    Cells,
    Past,
    Rewound,
)
from gbst_core.analysis.backtest.recoveries import Recoveries
from gbst_core.analysis.backtest.settings import Source
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT, NO_EVENT, PREPAYMENT
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns.servicing import choose_servicing_columns, read_servicing_values
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.observation import mapped_window
from gbst_core.portfolio.events.statuses import ROW_STATES, row_state_codes
from gbst_core.portfolio.files.table import take_cells
from gbst_core.portfolio.history import read_history
from gbst_core.portfolio.history.rows import (
    DEFAULTED,
    PAID,
    ends_of,
    last_filled,
    last_whole_month,
    starts_of,
)
from gbst_core.portfolio.mapping import NO_COLUMN, Mapping
from gbst_core.portfolio.opening import open_history

_MONEY = ("balance", "amount", "rate")


@dataclass(frozen=True, eq=False)
class HistoryPast(Past):
    """A file with a row for each loan and report date. `rows` and `ids` are a `History`'s.

    `cells` has a row for each of `rows`. That of a payoff which is only implied is not `real`.
    """

    rows: pd.DataFrame
    ids: pd.Series

    @classmethod
    def read(
        cls, source: Source, book: Portfolio, settings: Settings, recoveries: Recoveries
    ) -> "HistoryPast":
        """Read again the files that `book` came from, by first rows or as snapshots."""
        mapping, paths, applicants = book.mapping, source.paths, source.applicants
        history = read_history(paths, mapping, applicants)
        if history.clock.kind == "age":
            raise InputError(
                "This history counts months on book and has no calendar, so it cannot be put back "
                "as it stood on a date. Add the report dates or the origination dates."
            )
        tape, joined = open_history(paths, history.mapping, applicants)
        if joined:
            joined.add_to(tape, joined.columns)
        rows, features = history.rows, list(book.features.columns)
        positions = rows["position"].to_numpy()
        rows = rows.assign(real=~rows["position"].duplicated())
        cells: Cells = {name: take_cells(tape[name].cells, positions) for name in tape.columns}
        notes = [
            "The history was cut after each date, so its balances and statuses are the file's."
        ]
        if _has_stamped_outcomes(tape, rows):
            mapping = _restate(cells, mapping, rows["state"].to_numpy())
            notes.append("Each loan's final outcome was taken off its earlier rows.")
        mapped = {"days_past_due": mapping.days_past_due, "balance": history.balance_column}
        given = {role: name for role, name in mapped.items() if name} | settings.columns
        servicing = choose_servicing_columns(list(tape.columns), given)
        # Read here, a bad cell is named by its row in the analyst's file, not in a rewound one.
        money = {role: name for role, name in servicing.items() if role in _MONEY}
        values = read_servicing_values(tape, money, settings.rate_unit)
        if settings.columns.get("balance"):
            rows["balance"] = values["balance"][positions]
        resolved, lag = recoveries.months_resolved(tape), mapping.reporting_lag or 0
        first = rows[starts_of(rows["loan"].to_numpy())]
        loans = _next_events(rows, first.index.to_numpy()).assign(first=first["month"].to_numpy())
        return cls(
            cells,
            mapping,
            features,
            money,
            loans.assign(id=history.ids.to_numpy()),
            history.clock,
            min(last_whole_month(rows, history.clock), int(rows["month"].max()) - lag),
            lag,
            mapped_window(tape).gaps,
            recoveries.columns(mapping, results_only=True),
            None if resolved is None else _in_hindsight(rows, resolved[positions]),
            notes,
            rows,
            history.ids,
        )

    @property
    def months(self) -> np.ndarray:
        return np.intersect1d(super().months, self.rows["month"].unique())

    def rewind(self, month: int) -> Rewound:
        rows = np.flatnonzero((self.rows["month"] <= month) & self.rows["real"])
        cells = {name: column.take(rows) for name, column in self.cells.items()}
        # Months that count back from today are dated by the as-of date, which must then stay.
        is_dated = self.mapping.report_date or self.mapping.origination
        return self._assemble(cells, rows, month, as_of=None if is_dated else self.mapping.as_of)

    def after(self, month: int) -> pd.DataFrame:
        known = np.flatnonzero(self.rows["month"] <= month)
        now = self.rows.iloc[known[ends_of(self.rows["loan"].to_numpy()[known])]]
        now = now[(now["state"] < DEFAULTED) & (now["month"] + self.clock.step > month)]
        later = _next_events(self.rows, now.index.to_numpy())
        maturity = (now["month"] + now.get("term", np.nan) - now["age"]).to_numpy()
        return later.assign(
            counted=np.fmin(later["month"], np.where(maturity > month, maturity, np.nan)),
            left=later["running"] & (later["month"] + self.clock.step <= self.last),
        ).set_index(self.ids.iloc[now["loan"]].to_numpy())


def _next_events(rows: pd.DataFrame, starts: np.ndarray) -> pd.DataFrame:
    """Return the first default or payoff from each of some rows on, or else the loan's last row."""
    loan, state = rows["loan"].to_numpy(), rows["state"].to_numpy()
    stops = np.flatnonzero((state >= DEFAULTED) | ends_of(loan))
    stop = stops[np.searchsorted(stops, starts)]
    end = rows.iloc[stop]
    matured = end["age"] >= end.get("term", np.nan)
    events = [end["state"] == DEFAULTED, (end["state"] == PAID) & ~matured]
    owed = np.full(len(stop), np.nan)
    if "balance" in rows:  # a write-off may have cleared it in the row of the default
        balance = rows["balance"].to_numpy()
        owed = np.maximum(balance[last_filled(balance > 0, loan)[stop]], 0)
    return pd.DataFrame(
        {
            "event": np.select(events, [DEFAULT, PREPAYMENT], NO_EVENT),
            "month": end["month"].to_numpy(),
            "running": state[stop] < DEFAULTED,
            "owed": owed,
        }
    )


def _in_hindsight(rows: pd.DataFrame, resolved: np.ndarray) -> np.ndarray | None:
    """Return when each row's loan was resolved, or None if no row tells of a later month."""
    if not (resolved > rows["month"]).any():
        return None
    return np.asarray(pd.Series(resolved).groupby(rows["loan"]).transform("max"))


def _has_stamped_outcomes(tape: Tape, rows: pd.DataFrame) -> bool:
    """Return whether the file marks as ended some rows that reading took to be open."""
    ended = [ROW_STATES.index(state) for state in ("default", "paid", "matured")]
    stated = row_state_codes(tape, tape.mapping)[rows["position"]]
    return bool((np.isin(stated, ended) & (rows["state"] < DEFAULTED)).any())


def _restate(cells: Cells, mapping: Mapping, state: np.ndarray) -> Mapping:
    """Put each row's own status in place of the outcomes in `cells`, and return their mapping."""
    for name in filter(None, (mapping.default_flag, mapping.prepayment_flag)):
        del cells[name]
    name = mapping.status or "loan status"
    ended = [state == DEFAULTED, state == PAID]
    cells[name] = pa.array(np.select(ended, [IN_DEFAULT, PAID_OFF], CURRENT))
    meanings = {CURRENT: "running", IN_DEFAULT: "default", PAID_OFF: "paid"}
    return mapping.replace(
        status=name,
        default_flag=NO_COLUMN,
        prepayment_flag=NO_COLUMN,
        statuses=mapping.statuses | meanings,
    )
