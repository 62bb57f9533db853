"""Each loan's moves between states of arrears, from one report date to the next."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.history.rows import STATES, ends_of


def transitions(rows: pd.DataFrame, step: int) -> np.ndarray:
    """Return the positions of the open rows whose loan's next row comes `step` months later."""
    follows = np.diff(rows["month"].to_numpy(), append=0) == step
    return np.flatnonzero(follows & ~ends_of(rows["loan"].to_numpy()) & rows["at_risk"].to_numpy())


def transition_table(
    rows: pd.DataFrame, moves: np.ndarray, weight: np.ndarray | None
) -> pd.DataFrame:
    """Return the number, or the total weight, of the `moves` from each state to each."""
    state, size = rows["state"].to_numpy(), len(STATES)
    totals = np.bincount(state[moves] * size + state[moves + 1], weight, size * size)
    return pd.DataFrame(
        totals.reshape(size, size), pd.Index(STATES, name="from"), pd.Index(STATES, name="to")
    )
