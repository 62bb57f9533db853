"""Today's book rolled forward by bucket, and the same from an earlier date beside what followed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.analysis.roll_rates.chances import chain_of, ending_rows, steps_ahead
from gbst_core.errors import InputError
from gbst_core.portfolio.history import History
from gbst_core.portfolio.history.rows import DEFAULTED, PAID, STATES, ends_of
from gbst_core.portfolio.history.transitions import amounts_owed

LOST = "left"  # the state of a loan that left the file while it was open


@dataclass(frozen=True, eq=False)
class Check:
    """A projection from the report date `start`, with `actual_loans` and `actual_balance`."""

    start: str
    table: pd.DataFrame


def open_book(history: History, own_dates: bool = False) -> np.ndarray:
    """Return the last rows of the loans that are open at the end and have never defaulted.

    Without a calendar there is no common end, so every last row counts, unless `own_dates`.
    """
    rows = history.rows
    last = ends_of(rows["loan"].to_numpy()) & rows["at_risk"].to_numpy() & history.scope.kept
    if own_dates or history.clock.kind != "age":
        last &= ~history.outdated
    return np.flatnonzero(last)


def project(history: History, book: np.ndarray, steps: int) -> pd.DataFrame:
    """Return the `loans`, and any `balance`, in each `state` at each of the `months_ahead`."""
    state, weight = history.rows["state"].to_numpy()[book], history.scope.weight[book]
    bases = {"loans": (weight, chain_of(history.moves.totals(history.moves.weight).to_numpy()))}
    if has_balances(history):
        bases["balance"] = (weight * amounts_owed(history.rows, book), _balance_chain(history))
    table = _frame(history, steps, STATES)
    for name, (amounts, chain) in bases.items():
        today = np.bincount(state, amounts, len(STATES))
        table[name] = np.ravel([today @ np.linalg.matrix_power(chain, k) for k in range(steps + 1)])
    return table


def check(history: History) -> Check | None:
    """Project from the latest date that has a year in view after it, knowing only the rows by then.

    A history of under two years is checked over its second half. None if that leaves no moves.
    """
    month, step = history.rows["month"].to_numpy(), history.clock.step
    dates = np.flatnonzero(np.bincount(month - month.min())) + month.min()
    steps = min(steps_ahead(history), int(dates[-1] - dates[0]) // step // 2)
    dates = dates[np.minimum(history.scope.seen_to(dates), dates[-1]) >= dates + steps * step]
    if history.clock.kind == "age":  # few loans reach the oldest ages
        dates = dates[dates <= np.median(month)]
    if not steps or not len(dates):
        return None
    start = int(dates[-1])
    earlier = history.until(start)
    try:
        book = open_book(earlier, own_dates=True)
    except InputError:  # the filters leave no row that early
        return None
    if not len(book) or not earlier.moves.weight.any():
        return None
    actual = _follow(history, np.flatnonzero(month <= start)[book], steps)
    table = actual.merge(project(earlier, book, steps), how="left")
    if "balance" not in table:  # the file's balances may begin later
        table = table.drop(columns="actual_balance", errors="ignore")
    return Check(history.clock.label(start), table.fillna(0.0))


def has_balances(history: History) -> bool:
    return "balance" in history.rows and bool(amounts_owed(history.rows, history.moves.row).any())


def _balance_chain(history: History) -> np.ndarray:
    """Return where each unit owed goes. What a loan that stays open has repaid counts as paid."""
    rows, moves = history.rows, history.moves
    weight = moves.weight * ~np.isnan(rows["balance"].to_numpy()[moves.row])
    before, after = (weight * amounts_owed(rows, moves.row + later) for later in (0, 1))
    # A written-off loan may show no balance, so a default takes the one before it.
    totals = moves.totals(np.where(moves.after < DEFAULTED, after, before)).to_numpy(copy=True)
    totals[:, PAID] = np.bincount(moves.before, before, len(STATES)) - totals[:, :PAID].sum(axis=1)
    return chain_of(totals)


def _follow(history: History, book: np.ndarray, steps: int) -> pd.DataFrame:
    """Return where the loans of the rows `book` really stood. Across a gap, a state carries on."""
    rows, step, size = history.rows, history.clock.step, len(STATES) + 1
    loan, month, state = (rows[name].to_numpy() for name in ("loan", "month", "state"))
    order, weight = (loan.astype(np.int64) << 32) + month, history.scope.weight[book]
    end, loans, balances = ending_rows(rows)[loan[book]], [], []
    for ahead in range(0, steps * step + 1, step):
        row = np.minimum(np.searchsorted(order, order[book] + ahead, side="right") - 1, end)
        is_lost = (row == end) & (state[row] < DEFAULTED)
        is_lost &= month[row] + step <= month[book] + ahead
        now = np.where(is_lost, len(STATES), state[row])
        loans.append(np.bincount(now, weight, size))
        if "balance" in rows:
            owed = amounts_owed(rows, row - (now == DEFAULTED)) * (now != PAID)
            balances.append(np.bincount(now, weight * owed, size))
            balances[-1][PAID] = balances[0].sum() - balances[-1].sum()
    table = _frame(history, steps, (*STATES, LOST)).assign(actual_loans=np.ravel(loans))
    return table.assign(actual_balance=np.ravel(balances)) if balances else table


def _frame(history: History, steps: int, states: tuple[str, ...]) -> pd.DataFrame:
    ahead = history.clock.step * np.arange(steps + 1)
    return pd.DataFrame(
        {"months_ahead": np.repeat(ahead, len(states)), "state": np.tile(states, len(ahead))}
    )
