"""Each loan's moves between states of arrears, from one report date to the next."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.portfolio.history.rows import DEFAULTED, STATES, ends_of
from gbst_core.portfolio.history.scope import Scope


@dataclass(frozen=True, eq=False)
class Moves:
    """The `row` before each move, the states `before` and `after` it, and its sampling `weight`."""

    row: np.ndarray
    before: np.ndarray
    after: np.ndarray
    weight: np.ndarray

    def totals(self, weight: np.ndarray | None) -> pd.DataFrame:
        """Return the number, or the total `weight`, of the moves from each state to each."""
        size = len(STATES)
        totals = np.bincount(self.before * size + self.after, weight, size * size)
        return pd.DataFrame(
            totals.reshape(size, size), pd.Index(STATES, name="from"), pd.Index(STATES, name="to")
        )


def find_moves(rows: pd.DataFrame, step: int, scope: Scope) -> Moves:
    """Return the moves between rows that are `step` months apart, in the months that count.

    They start from a loan that has not yet defaulted, or from one in default. So the buckets' rates
    lead to a first default, and a loan that has cured from one is in none of them.
    """
    month, state = rows["month"].to_numpy(), rows["state"].to_numpy()
    follows = is_in_step(rows, step) & ~ends_of(rows["loan"].to_numpy())
    counts = scope.kept & (scope.seen_to(month) >= month + step)
    row = np.flatnonzero(follows & counts & (rows["at_risk"].to_numpy() | (state == DEFAULTED)))
    return Moves(row, state[row], state[row + 1], scope.weight[row])


def is_in_step(rows: pd.DataFrame, step: int) -> np.ndarray:
    """Return which rows are followed by the next report, or by a default or payoff before it."""
    month, at_risk = rows["month"].to_numpy(), rows["at_risk"].to_numpy()
    apart = np.diff(month, append=0)
    # Only within a whole period, or its endings would count without the loans that stayed open.
    ends = at_risk & ~np.roll(at_risk, -1) & (month + step <= month.max())
    return np.asarray((apart == step) | (ends & (apart < step)))


def amounts_owed(rows: pd.DataFrame, positions: np.ndarray) -> np.ndarray:
    """Return the balances of some rows, with 0 for one that is blank or in credit."""
    return np.asarray(np.fmax(rows["balance"].to_numpy()[positions], 0))
