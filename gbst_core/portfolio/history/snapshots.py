"""Which of a history's rows become snapshots, and what happened to each afterwards."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT, DEFAULT_HORIZON, NO_EVENT, PREPAYMENT, Outcomes
from gbst_core.portfolio.history.rows import CURRENT, DEFAULTED, PAID, ends_of, starts_of

MAX_SNAPSHOTS = 150_000
MIN_LATE_MONTHS = 6  # left to a late loan, which does not mature at its term but may yet default
_RARE_SHARE = 0.5  # of a sample, for the snapshots that are late or go on to default


def loan_endings(rows: pd.DataFrame, chance: np.ndarray) -> pd.DataFrame:
    """Return each loan's `event`, the `month` of it or of its last row, and its `age` and `term`.

    An event is known only to lie between two report dates. `chance`, from 0 to 1 for each loan,
    spreads it evenly over those months, so that a quarterly history gives monthly curves.
    """
    loan, month, at_risk = (rows[name].to_numpy() for name in ("loan", "month", "at_risk"))
    first = starts_of(loan)
    last = np.flatnonzero((first | np.roll(at_risk, 1)) & (~at_risk | ends_of(loan)))
    state = rows["state"].to_numpy()[last]
    event = np.select([state == DEFAULTED, state == PAID], [DEFAULT, PREPAYMENT], NO_EVENT)
    unseen = np.where(first[last] | (event == NO_EVENT), 0, month[last] - month[last - 1])
    earlier = np.floor(chance * unseen).astype(int)
    term = rows["term"].to_numpy()[last] if "term" in rows else np.full(len(last), np.nan)
    age = rows["age"].to_numpy()[last]
    matured = (event == PREPAYMENT) & (age >= term)
    return pd.DataFrame(
        {"event": event, "month": month[last] - earlier * ~matured, "age": age, "term": term}
    )


def choose_snapshots(
    rows: pd.DataFrame, endings: pd.DataFrame, seeds: np.ndarray, limit: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of at most about `limit` open rows, and how many each stands for.

    Late rows and those before a default are rare and say the most, so they are kept more often.
    `seeds` has a hash of each loan's id.
    """
    chosen = np.flatnonzero(rows["at_risk"].to_numpy())
    if limit is None or len(chosen) <= limit:
        return chosen, np.ones(len(chosen))
    loan, month, state = (rows[name].to_numpy()[chosen] for name in ("loan", "month", "state"))
    default_month = np.where(endings["event"] == DEFAULT, endings["month"], np.inf)
    stratum = (state > CURRENT) + np.int8(2) * (default_month[loan] - month <= DEFAULT_HORIZON)
    sizes = np.bincount(stratum, minlength=4)
    kept, room = np.zeros(4), max(_RARE_SHARE * limit, limit - sizes[0])
    for done, rare in enumerate(1 + np.argsort(sizes[1:])):  # what one cannot use, the others share
        kept[rare] = min(sizes[rare], (room - kept.sum()) / (3 - done))
    kept[0] = min(sizes[0], limit - kept.sum())
    share = kept / np.maximum(sizes, 1)
    is_kept = uniform(seeds[loan] + month.astype(np.uint64)) < share[stratum]
    return chosen[is_kept], 1 / share[stratum[is_kept]]


def outcomes_after(now: pd.DataFrame, endings: pd.DataFrame) -> Outcomes:
    """Return the months from each of the rows `now` to its loan's default, payoff or last row."""
    ending = endings.iloc[now["loan"].to_numpy()]
    months, event = ending["month"].to_numpy() - now["month"].to_numpy(), ending["event"].to_numpy()
    left = np.nan_to_num(months_left(now), nan=np.inf)
    # An open loan may yet default, which would count in the term's last month.
    months = np.minimum(months, np.where(event == NO_EVENT, left - 1, left)).astype(np.int64)
    event = np.where((event == PREPAYMENT) & (months >= left), NO_EVENT, event).astype(np.int8)
    return Outcomes(np.maximum(months, 1), event, left, entry=(months < 1).astype(np.int64))


def months_left(now: pd.DataFrame) -> np.ndarray:
    """Return the months to each row's term, and NaN if that is not known or has passed."""
    left = (now.get("term", np.nan) - now["age"]).to_numpy(float)
    left = np.where(left >= 1, left, np.nan)
    return np.where(now["state"] > CURRENT, np.maximum(left, MIN_LATE_MONTHS), left)


def uniform(keys: np.ndarray) -> np.ndarray:
    """Return a number from 0 to 1 for each key, which is the same in whichever file it stands."""
    return np.asarray((pd.util.hash_array(keys, categorize=False) >> np.uint64(11)) / 2.0**53)
