"""The chance of ending in default from each bucket: by the chain of moves, and as observed."""

from functools import partial

import numpy as np
import pandas as pd

from gbst_core.analysis.roll_rates.intervals import chances_of
from gbst_core.analysis.roll_rates.rates import borrowers_of
from gbst_core.portfolio.history import History
from gbst_core.portfolio.history.rows import DEFAULTED, PAID, STATES, ends_of, starts_of

_SIZE = len(STATES)
_YEAR = 12
_FOR_EVER = 2**16  # report dates; unlike an inverse, a power copes with a bucket that none leave
_COLUMNS = [
    f"{chance}{end}"
    for chance in ("chain", "chain_ever", "observed", "observed_ever")
    for end in ("", "_low", "_high")
]


def steps_ahead(history: History) -> int:
    """Return the number of report dates in a year."""
    return max(_YEAR // history.clock.step, 1)


def chain_of(totals: np.ndarray) -> np.ndarray:
    """Turn totals of moves into chances. None leaves default, paid, or a bucket with no moves."""
    whole = totals.sum(axis=-1, keepdims=True)
    leaves = (whole > 0) & (np.arange(_SIZE) < DEFAULTED)[:, None]
    return np.where(leaves, totals / np.where(leaves, whole, 1), np.eye(_SIZE))


def ending_rows(rows: pd.DataFrame) -> np.ndarray:
    """Return for each loan the position of its first default or payoff, or else of its last row."""
    loan = rows["loan"].to_numpy()
    open_rows = np.bincount(loan[rows["at_risk"].to_numpy()], minlength=loan[-1] + 1)
    return np.minimum(np.flatnonzero(starts_of(loan)) + open_rows, np.flatnonzero(ends_of(loan)))


def default_chances(history: History) -> pd.DataFrame:
    """Return a row for each bucket that has moves, with each chance's `_low` and `_high`.

    `chain` and `observed` are within `steps_ahead`. `chain_ever` has no limit, and `observed_ever`
    is within the `months_followed`, the longest that a loan was seen from that bucket.
    """
    moves, steps = history.moves, steps_ahead(history)
    cell, borrower = moves.before * _SIZE + moves.after, borrowers_of(history, moves.row)
    chained = chances_of(partial(_absorbed, steps), cell, _SIZE**2, moves.weight, borrower)
    endings, table = ending_rows(history.rows), []
    for bucket in np.flatnonzero(np.bincount(moves.before, moves.weight)[:DEFAULTED]):
        observed, followed = _observed(history, int(bucket), endings, steps * history.clock.step)
        figures = [*chained[:, bucket], *chained[:, DEFAULTED + bucket], *observed.T.ravel()]
        table.append([STATES[bucket], *figures, followed])
    return pd.DataFrame(table, columns=["from", *_COLUMNS, "months_followed"])


def _absorbed(steps: int, totals: np.ndarray) -> np.ndarray:
    chain = chain_of(totals.reshape(-1, _SIZE, _SIZE))
    powers = (np.linalg.matrix_power(chain, power) for power in (steps, _FOR_EVER))
    return np.hstack([power[:, :DEFAULTED, DEFAULTED] for power in powers])


def _observed(
    history: History, bucket: int, endings: np.ndarray, months: int
) -> tuple[np.ndarray, int]:
    """Follow every row in the bucket to its loan's end, or to the next month that is set aside."""
    rows, scope = history.rows, history.scope
    loan, month, state = (rows[name].to_numpy() for name in ("loan", "month", "state"))
    counts = rows["at_risk"].to_numpy() & scope.kept & (scope.weight > 0)
    start = np.flatnonzero(counts & (state == bucket))
    end, seen_to = endings[loan[start]], scope.seen_to(month[start])
    event = ((state[end] == DEFAULTED) + np.int8(2) * (state[end] == PAID)) * (
        month[end] <= seen_to
    )
    ahead = np.minimum(month[end], seen_to) - month[start]
    followed, seen = int(ahead.max()), ahead > 0
    start, cell = start[seen], (3 * (ahead - 1) + event)[seen]
    weight, borrower = scope.weight[start], borrowers_of(history, start)
    return chances_of(partial(_incidence, months), cell, 3 * followed, weight, borrower), followed


def _incidence(months: int, totals: np.ndarray) -> np.ndarray:
    """Return Aalen and Johansen's share in default by `months`, and by the last month."""
    lost, defaults, payoffs = totals.reshape(len(totals), -1, 3).transpose(2, 0, 1)
    at_risk = np.cumsum((lost + defaults + payoffs)[:, ::-1], axis=1)[:, ::-1]
    still_open = np.cumprod(1 - (defaults + payoffs) / at_risk, axis=1)
    open_before = np.hstack([np.ones((len(totals), 1)), still_open[:, :-1]])
    share = np.cumsum(open_before * defaults / at_risk, axis=1)
    if months > share.shape[1]:  # then it is known only if every loan has ended
        return np.column_stack([np.where(lost.any(axis=1), np.nan, share[:, -1]), share[:, -1]])
    return share[:, [months - 1, -1]]
