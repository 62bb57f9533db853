"""A history as it was read, and the portfolios of snapshots that it gives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT, NO_EVENT, PREPAYMENT, as_borrowers
from gbst_core.portfolio.columns.dates import format_months
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.observation import Window, mapped_window
from gbst_core.portfolio.events.sampling import read_weights
from gbst_core.portfolio.features import (
    choose_features,
    locate_features,
    narrow_features,
    read_model_features,
)
from gbst_core.portfolio.filters import select_loans, warn_of_outsiders
from gbst_core.portfolio.history import summaries
from gbst_core.portfolio.history.features import find_hindsight, snapshot_tape
from gbst_core.portfolio.history.rows import DEFAULTED, Clock, ends_of, last_whole_month, starts_of
from gbst_core.portfolio.history.scope import RowColumns, Scope, rows_as_loans
from gbst_core.portfolio.history.snapshots import (
    MAX_SNAPSHOTS,
    choose_snapshots,
    loan_endings,
    months_left,
    outcomes_after,
    uniform,
)
from gbst_core.portfolio.history.transitions import Moves, amounts_owed, find_moves
from gbst_core.portfolio.layouts.applicants import Applicants
from gbst_core.portfolio.leakage import AFTER_ITS_ROW, KNOWN_LATER
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.opening import asking
from gbst_core.portfolio.portfolio import Observation, Portfolio
from gbst_core.utils.formatting import format_count, format_list


@dataclass(frozen=True, eq=False)
class History:
    """The loans of one file at each of their report dates, as `read_history` returns them.

    ``len(history)`` is the number of rows.

    Attributes
    ----------
    rows : DataFrame
        A row for each loan and report date, in that order. `loan` is its position in `ids`, `month`
        is on the `clock`, and `age` is months on book. `state` is a position in ("current", "1-29",
        "30-59", "60-89", "default", "paid"). `at_risk` is True until the first default or payoff.
        Where the file has them, there are `days_past_due`, `balance` and `term`.
    ids : Series of str
        The loan ids, sorted.
    clock : Clock
        What `month` counts, and the months between a loan's rows.
    statuses : DataFrame
        Each status `value`, with the number of `loans` that ever had it and its `meaning`.
    balance_column : str or None
        The column that `balance` was read from.
    mapping : Mapping
        How the file was read, with the guesses filled in.
    counts : dict of str to int
        The numbers of `loans`, `defaults`, `prepayments`, `matured` and `running`.
    notes, warnings : list of str
        Each decision that was made in reading, and those that must be shown prominently.

    Examples
    --------
    >>> from gbst_core import read_history
    >>> history = read_history("data_samples/simulated_history.csv.gz")
    >>> history.clock.step, history.mapping.days_past_due
    (1, 'days_past_due')
    """

    rows: pd.DataFrame
    ids: pd.Series
    clock: Clock
    statuses: pd.DataFrame
    balance_column: str | None
    _tape: Tape
    _applicants: Applicants | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def mapping(self) -> Mapping:
        return self._tape.mapping

    @property
    def notes(self) -> list[str]:
        return self._tape.log.notes

    @property
    def warnings(self) -> list[str]:
        return self._tape.log.warnings

    @property
    def counts(self) -> dict[str, int]:
        event, at_term = self._endings["event"], self._endings["age"] >= self._endings["term"]
        return {
            "loans": len(event),
            "defaults": int((event == DEFAULT).sum()),
            "prepayments": int(((event == PREPAYMENT) & ~at_term).sum()),
            "matured": int(((event == PREPAYMENT) & at_term).sum()),
            "running": int((event == NO_EVENT).sum()),
        }

    def snapshots(self, limit: int | None = MAX_SNAPSHOTS) -> Portfolio:
        """Return each open loan at each report date, with what was known then and what followed.

        Parameters
        ----------
        limit : int, optional
            A history with more snapshots is sampled down to about this many, with weights that keep
            PD calibrated. None keeps all.

        Returns
        -------
        Portfolio
            A row for each snapshot. The features are that date's columns, the applicant's, and
            summaries of the loan's past. The outcomes count months from the report date, which is
            in `origination`, and name the `borrower`.

        Raises
        ------
        InputError
            If no loan was open at any report date.

        Examples
        --------
        >>> from gbst_core import GBST, read_history
        >>> book = read_history("data_samples/simulated_history.csv.gz").snapshots(limit=5_000)
        >>> model = GBST(horizon=12, n_estimators=20).fit(book.features, book.outcomes)
        >>> "worst_arrears_6m" in model.feature_names_in_
        True
        """
        chosen, weight = choose_snapshots(self.rows, self._endings, self._seeds, limit)
        if not len(chosen):
            raise InputError(
                "Every loan is in default or paid off from its first row, so there is nothing to "
                "learn from. Check which statuses and arrears mean default."
            )
        tape, now = self.tape_at(chosen), self.rows.iloc[chosen]
        with asking(tape):
            outcomes, observation = self._observe(tape, now, weight)
            loan, month, every = now["loan"].to_numpy(), self._dated(now), np.arange(len(now))
            hindsight = find_hindsight(tape, loan, outcomes, month, self.balance_column)
            past = summaries.summarise(self.rows, chosen, self.clock.step, tape)
            features, excluded = choose_features(tape, every, month, hindsight, past)
            excluded = {
                name: why.replace(KNOWN_LATER, AFTER_ITS_ROW) for name, why in excluded.items()
            }
            if tape.mapping.filters:
                kept = select_loans(tape, every, excluded)
                features, excluded = narrow_features(tape, features, excluded, kept)
                now, outcomes = now[kept], outcomes[kept].reset_index(drop=True)
        book = self._portfolio(tape, now, features, excluded)
        counts = book.counts | {"snapshots": len(book)}
        return replace(book, outcomes=outcomes, observation=observation, counts=counts)

    def latest(self, features: Iterable[str]) -> Portfolio:
        """Return each loan as it stood at its last report date, to score it.

        Parameters
        ----------
        features : iterable of str
            A behavioural model's `feature_names_in_`.

        Returns
        -------
        Portfolio
            A row for each loan, in the order of `ids`, with no outcomes. Loans that have ended are
            among them.

        Raises
        ------
        InputError
            If the file lacks a column, or what a summary is made from.

        Examples
        --------
        >>> from gbst_core import read_history
        >>> history = read_history("data_samples/simulated_history.csv.gz")
        >>> len(history.latest(["credit_score", "arrears_days"])) == history.counts["loans"]
        True
        """
        return self.at(np.flatnonzero(ends_of(self.rows["loan"].to_numpy())), features)

    def at(self, positions: np.ndarray, features: Iterable[str]) -> Portfolio:
        """Return some rows as snapshots to score, whatever the mapping's filters say.

        Parameters
        ----------
        positions : ndarray of int
            Positions in `rows`.
        features : iterable of str
            As in `latest`.

        Returns
        -------
        Portfolio
            A row for each position, with no outcomes.

        Examples
        --------
        >>> from gbst_core import read_history
        >>> history = read_history("data_samples/simulated_history.csv.gz")
        >>> history.at(np.arange(2), ["months_on_book"]).features.diff().iloc[1].tolist()
        [1.0]
        """
        tape, now, names = self.tape_at(positions), self.rows.iloc[positions], list(features)
        with asking(tape):
            past = summaries.summarise(self.rows, positions, self.clock.step, tape)
            past = summaries.for_model(past, names, tape)
            columns = locate_features(tape, [name for name in names if name not in past])
            every, dates = np.arange(len(now)), self._dates(now)
            table = read_model_features(tape, columns, every, dates).join(past)[names]
            warn_of_outsiders(tape, every)
        unused = [name for name in tape.columns if name not in columns.values()]
        return self._portfolio(tape, now, table, dict.fromkeys(unused, "Not used by the model."))

    def until(self, month: int | str) -> "History":
        """Return the history as it stood at the end of a month.

        Parameters
        ----------
        month : int or str
            A month on the `clock`, or a date such as "2024-03".

        Returns
        -------
        History
            Without the later rows, and without the loans that had none by then.

        Raises
        ------
        InputError
            If no row is that early.

        Examples
        --------
        >>> from gbst_core import read_history
        >>> earlier = read_history("data_samples/simulated_history.csv.gz").until("2023-06")
        >>> earlier.clock.label(earlier.rows["month"].max())
        '2023-06'
        """
        last = int(np.datetime64(month, "M").astype(int)) if isinstance(month, str) else month
        rows = self.rows[self.rows["month"] <= last].reset_index(drop=True)
        if rows.empty:
            raise InputError(
                f"The history has no row by {self.clock.label(last)}. Choose a later month."
            )
        first = starts_of(rows["loan"].to_numpy())
        ids = self.ids.iloc[rows["loan"][first]].reset_index(drop=True)
        return replace(self, rows=rows.assign(loan=np.cumsum(first, dtype=np.int32) - 1), ids=ids)

    def roll_rates(self, by: str = "count") -> pd.DataFrame:
        """Return the share of open loans that move from each state to each by the next report date.

        Parameters
        ----------
        by : {"count", "balance"}
            Whether each loan counts once, or by its balance before the move.

        Returns
        -------
        DataFrame
            From "current", "1-29", "30-59" and "60-89" down, to those and "default" and "paid"
            across. Each row sums to 1, or is NaN if no loan was in its state.

        Raises
        ------
        InputError
            If balances are asked for and the file has none.

        Examples
        --------
        >>> from gbst_core import read_history
        >>> rates = read_history("data_samples/simulated_history.csv.gz").roll_rates()
        >>> bool(rates.loc["60-89", "default"] > rates.loc["30-59", "default"])
        True
        """
        if by not in ("count", "balance") or (by == "balance" and by not in self.rows):
            raise InputError("Roll rates are by 'count', or by 'balance' in a file with balances.")
        owed = amounts_owed(self.rows, self.moves.row) if by == "balance" else 1.0
        totals = self.moves.totals(self.moves.weight * owed).iloc[:DEFAULTED]
        return totals.div(totals.sum(axis=1), axis=0)

    def tape_at(self, positions: np.ndarray) -> Tape:
        """Return the file's and the applicants' columns at some of `rows`, with its own log."""
        return snapshot_tape(self._tape, self._applicants, self.rows, positions)

    @property
    def columns(self) -> RowColumns:
        """The file's and the applicants' columns, as they stood at each row."""
        return RowColumns(self._tape, self._applicants, self.rows)

    @cached_property
    def scope(self) -> Scope:
        """The rows that pass the mapping's filters, their weights, and the months in view."""
        some = slice(None, None, len(self.ids) // MAX_SNAPSHOTS + 1)
        loans = self.tape_at(np.flatnonzero(starts_of(self.rows["loan"].to_numpy()))[some])
        with asking(loans):
            return self.columns.scope(self._window(loans), loans, self._endings.iloc[some])

    @cached_property
    def outdated(self) -> np.ndarray:
        """Which rows are before the last whole report. A loan that ends with one has left."""
        end = last_whole_month(self.rows, self.clock)
        return np.asarray(self.rows["month"] + self.clock.step <= end)

    @cached_property
    def moves(self) -> Moves:
        """The moves from one report date to the next, within the `scope`."""
        return find_moves(self.rows, self.clock.step, self.scope)

    @cached_property
    def borrowers(self) -> np.ndarray:
        """A number for each loan's borrower. Without borrower ids, each loan has its own."""
        if not (name := self.mapping.borrower):
            return np.arange(len(self.ids))
        first = self.rows["position"][starts_of(self.rows["loan"].to_numpy())].to_numpy()
        column = self._tape[name]
        return as_borrowers(column.labels.take(column.codes[first]).to_pandas())

    @cached_property
    def _seeds(self) -> np.ndarray:
        return np.asarray(pd.util.hash_array(self.ids.to_numpy(object), categorize=False))

    @cached_property
    def _endings(self) -> pd.DataFrame:
        return loan_endings(self.rows, uniform(self._seeds))

    def _dated(self, now: pd.DataFrame) -> np.ndarray | None:
        return now["month"].to_numpy(float) if self.clock.kind == "date" else None

    def _dates(self, now: pd.DataFrame) -> np.ndarray | None:
        """Return the last day of each row's month, if the history has dates."""
        if self.clock.kind != "date":
            return None
        return (now["month"].to_numpy() + 1).astype("datetime64[M]").astype("datetime64[D]") - 1

    def _observe(
        self, tape: Tape, now: pd.DataFrame, weight: np.ndarray
    ) -> tuple[pd.DataFrame, Observation]:
        """Return the snapshots' outcomes in the months that count, and an account of those."""
        window, month = self._window(tape), self._dated(now)
        outcomes = outcomes_after(now, self._endings)
        every = rows_as_loans(np.arange(len(now)))
        sampled, given = (weight != 1).any(), read_weights(tape, every, outcomes.to_frame())
        outcomes = replace(
            outcomes,
            weight=weight if given is None else weight * given,
            borrower=self.borrowers[now["loan"].to_numpy()],
        )
        summary = f"Each of the {self.rows['at_risk'].sum():,} rows of an open loan is a snapshot."
        if sampled:
            summary += (
                f" A sample of {len(now):,} is used. It favours the late ones and those before a "
                "default, and its weights undo that."
            )
        if window.reasons:
            summary += f" Set aside: {format_list(why for *_, why in sorted(window.reasons))}."
        tape.log.note(summary)
        if self.clock.step > 1:
            tape.log.note(
                f"Loans are reported every {self.clock.step} months, so each event is put in one "
                "of the months since the row before, at random."
            )
        observation = Observation(summary, {}, reporting_lag=tape.mapping.reporting_lag or 0)
        return window.apply(outcomes, month).until(np.inf).to_frame(), observation

    def _window(self, tape: Tape) -> Window:
        mapping = tape.mapping
        for setting in ("observed_from", "reporting_lag", "months_set_aside"):
            if getattr(mapping, setting) and self.clock.kind != "date":
                raise MappingError(
                    f"'{setting}' needs report dates, and this history has none. Remove it from "
                    "the mapping.",
                    setting,
                )
        window = mapped_window(tape)
        if not (lag := mapping.reporting_lag):
            return window
        end = int(self.rows["month"].max())
        why = f"{format_months(end - lag + 1, end)}, for a lag of {format_count(lag, 'month')}"
        return replace(window, last=end - lag).setting_aside(end - lag + 1, end, "Lag", why)

    def _portfolio(
        self, tape: Tape, now: pd.DataFrame, features: pd.DataFrame, excluded: dict[str, str]
    ) -> Portfolio:
        dates, left, log = self._dates(now), months_left(now), tape.log
        last = self._dates(self.rows.iloc[[self.rows["month"].argmax()]])
        return Portfolio(
            features=features,
            outcomes=None,
            mapping=tape.mapping,
            ids=self.ids.iloc[now["loan"]].reset_index(drop=True),
            origination=None
            if dates is None
            else pd.Series(dates.astype("datetime64[ns]"), name="origination"),
            term=pd.Series(left, name="term") if "term" in now else None,
            excluded=excluded,
            counts=self.counts,
            statuses=self.statuses,
            columns=list(tape.columns),
            notes=log.notes,
            warnings=log.warnings,
            reading=log.reading | ({} if last is None else {"as_of": str(last[0])}),
            problems=pd.DataFrame({"row": [], "id": [], "problem": []}).astype(
                {"row": int, "id": object, "problem": object}
            ),
        )
