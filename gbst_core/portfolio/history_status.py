"""Where each loan of a history stands at its latest row, for a behavioural model to start from."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import month_of
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.servicing import choose_servicing_columns, read_servicing_values
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.features import locate_features
from gbst_core.portfolio.filters import select_loans
from gbst_core.portfolio.history import History, read_history, read_history_as_trained, summaries
from gbst_core.portfolio.history.rows import (
    DEFAULTED,
    PAID,
    STATES,
    ends_of,
    last_filled,
    starts_of,
)
from gbst_core.portfolio.loan_status import LoanStatus, is_written_off
from gbst_core.portfolio.mapping import SPELLINGS, Mapping, MappingError
from gbst_core.portfolio.portfolio import Portfolio, ReadingLog
from gbst_core.utils.formatting import format_count

_APPLICANTS = (
    "If the model was trained with a file of applicants, give that too: with --applicants, or in "
    "one zip with the history."
)


class HistoryToday:
    """A history that was read up to an as-of date, and the loans of it that are to be scored.

    With `own`, the mapping was made for this file, so its filters and its as-of date apply.
    `first` and `last` are each loan's positions in `history.rows`, in the file's order of loans.
    """

    first: np.ndarray
    last: np.ndarray

    def __init__(
        self,
        path: str | Path,
        mapping: Mapping,
        applicants: str | Path | None = None,
        as_of: str | None = None,
        own: bool = False,
    ) -> None:
        self._weight, self._remedy = mapping.weight, "" if applicants else f" {_APPLICANTS}"
        self._as_of = as_of or (mapping.as_of if own else None)
        try:
            self.history = _read(path, mapping.replace(as_of=self._as_of), applicants, own)
        except MappingError as error:
            names = mapping.roles.values()
            if error.columns and not all(find_column(name, error.columns) for name in names):
                raise InputError(f"{error}{self._remedy}") from None
            raise
        self._log = ReadingLog()
        self._find_loans()
        if self._is_month_unreported():
            self.history = self.history.until(int(month_of(str(self._as_of))) - 1)
            self._find_loans()
            self._log.warn(
                f"Some reports of {str(self._as_of)[:7]} are dated after the as-of date, so the "
                "loans are taken as they stood before that month."
            )
        if own and mapping.filters:
            tape = self.history.tape_at(self.last)
            kept = select_loans(tape, np.arange(len(tape)), {})
            self.first, self.last = self.first[kept], self.last[kept]
            self._log.notes += tape.log.notes
            self._log.warnings += tape.log.warnings

    def status(
        self,
        features: list[str],
        given: dict[str, str],
        rate_unit: str | None = None,
        with_first: bool = False,
    ) -> LoanStatus:
        """Return each loan's latest snapshot, with its balance, arrears and state there.

        `with_first` adds its first snapshot. The other arguments are those of `read_loan_status`.
        """
        history, tape = self.history, self.history.tape_at(self.last)
        now, mapping = history.rows.iloc[self.last].reset_index(drop=True), tape.mapping
        try:
            locate_features(tape, [name for name in features if name not in summaries.NAMES])
            book = history.at(self.last, dict.fromkeys([*features, summaries.AGE]))
        except InputError as error:
            raise InputError(f"{error}{self._remedy}") from None
        known = {"balance": history.balance_column, "days_past_due": mapping.days_past_due}
        roles = {role: name for role, name in known.items() if name} | {"age": ""} | given
        servicing = choose_servicing_columns(list(tape.columns), roles)
        state = pd.DataFrame(read_servicing_values(tape, servicing, rate_unit))
        if "days_past_due" in now and "days_past_due" not in given:
            days = now["days_past_due"].astype(float)
            # A status of "30-59" counts as more than 30 days, as it does in a tape.
            state["days_past_due"] = days if mapping.days_past_due else days.replace(30, 31)
        state["age"] = now["age"].astype(float)
        if "age" in servicing:
            state["age"] = np.floor(tape.numbers(servicing["age"], strict=True)).clip(0)
        state["term"] = now["term"].astype(float) if "term" in now else np.nan
        state["origination"] = tape.dates(mapping.origination) if mapping.origination else pd.NaT
        defaulted = now["state"] == DEFAULTED
        state = state.assign(
            closed=now["state"] == PAID,
            departed=self._departed() & ~(defaulted & (state["balance"] == 0)),
            defaulted=defaulted,
            written_off=is_written_off(tape),
            late=False,
            last_day_of_range=0,
            months_seen=now["month"] - history.rows["month"].to_numpy()[self.first],
            months_since_cure=self._months_since_cure(state["cure_date"].to_numpy()),
            months_paid=state["age"] - np.maximum(state["days_past_due"] // 30, 1),
            months_in_default=0.0,  # a default that is still reported is still on the books
        )
        weight = find_column(self._weight, tape.columns) if self._weight else None
        if weight and (tape.numbers(weight) >= 0).all():
            state["weight"] = tape.numbers(weight)
        first = history.at(self.first, features) if with_first else None
        status = LoanStatus(book, state, servicing, weight, first)
        self._explain(tape, now, status.is_open)
        notes = dict.fromkeys([*book.notes, *self._log.notes, *tape.log.notes])
        warnings = dict.fromkeys([*book.warnings, *self._log.warnings, *tape.log.warnings])
        return replace(status, book=replace(book, notes=list(notes), warnings=list(warnings)))

    def last_open(self, loans: np.ndarray, features: list[str]) -> Portfolio:
        """Return the latest snapshot in which each of some loans was open, if it has one."""
        is_open = self.history.rows["state"].to_numpy() < DEFAULTED
        rows = last_filled(is_open, self.history.rows["loan"].to_numpy())[self.last[loans]]
        return self.history.at(rows[is_open[rows]], features)

    def _find_loans(self) -> None:
        loan, position = (self.history.rows[name].to_numpy() for name in ("loan", "position"))
        first = np.flatnonzero(starts_of(loan))
        order = np.argsort(np.minimum.reduceat(position, first), kind="stable")
        self.first, self.last = first[order], np.flatnonzero(ends_of(loan))[order]

    def _months_since_cure(self, stated: np.ndarray) -> np.ndarray:
        """Count from the row after the last at 30 days or in default, or from a later cure date."""
        loan, month, state = (self.history.rows[n].to_numpy() for n in ("loan", "month", "state"))
        was_late = (state >= STATES.index("30-59")) & (state != PAID)
        late = last_filled(was_late, loan)[self.last]
        has_cured = was_late[late] & (late < self.last)
        cured = np.where(has_cured, month[np.minimum(late + 1, self.last)], np.nan)
        if self.history.clock.kind == "date":
            cured = np.fmax(cured, stated)
        return np.asarray(month[self.last] - cured)

    def _is_month_unreported(self) -> bool:
        """Tell whether the as-of date falls before the reports of its own month."""
        if not (self._as_of and (name := self.history.mapping.report_date)):
            return False
        dates = self.history.tape_at(self.last).dates(name)
        return bool((dates > np.datetime64(self._as_of)).any())

    def _departed(self) -> np.ndarray:
        """Mark the loans that the history's last report lacks. Only a calendar can show that."""
        return np.asarray(self.history.outdated[self.last] & (self.history.clock.kind != "age"))

    def _explain(self, tape: Tape, now: pd.DataFrame, is_open: np.ndarray) -> None:
        log, clock, month = tape.log, self.history.clock, self.history.rows["month"].to_numpy()
        log.note("Each loan's features, balance, arrears and status come from its latest row.")
        if self._as_of and clock.kind != "date":
            log.warn("The history has no dates, so the as-of date was not used.")
        elif self._as_of and month.max() + clock.step <= month_of(self._as_of) - 1:
            log.warn(
                f"The history's last report by {self._as_of} is of {clock.label(month.max())}, so "
                "the loans are taken as they stood then."
            )
        if clock.kind == "age" and (self.last > self.first).any():
            log.count(
                (now["state"] == DEFAULTED).to_numpy(),
                "in default at the last row count as still on the books, since a history without "
                "dates cannot show which have left. If some have, add the report dates.",
                warn=True,
            )
        year = max(summaries.WINDOWS)
        if (seen := int((month[self.last] - month[self.first]).max()) + clock.step) < year:
            is_ageless = not tape.mapping.origination and now["age"].max() <= seen
            ages = " Nothing gives their ages, so all are taken as new." if is_ageless else ""
            log.warn(
                f"The file has only {format_count(seen, 'month')} of any loan's past, and the "
                f"model looks back {year} or more. Earlier arrears are missing, so PD is too low "
                f"for loans that had some.{ages} Give at least the last {year} months."
            )
        log.count(
            is_open & ~now["at_risk"].to_numpy(),
            "reopened after a default or a closure. The model learned only from the months before "
            "either, so PD is less certain there.",
            warn=True,
        )


def _read(path: str | Path, mapping: Mapping, applicants: str | Path | None, own: bool) -> History:
    # Reading as trained would take the analyst's spellings for a mere fallback.
    if own and any(getattr(mapping, setting) for setting in SPELLINGS):
        with suppress(MappingError):  # as for a file of one month, which can still be scored
            return read_history(path, mapping, applicants)
    return read_history_as_trained(path, mapping, applicants, mapping.as_of)
