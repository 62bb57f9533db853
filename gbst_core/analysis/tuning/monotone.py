"""Which monotone constraints the training loans support."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.metrics.censoring import life_table
from gbst_core.outcomes import Outcomes, outcomes_for

# In standard errors. A needless constraint costs more than a missed one, so both are cautious.
CLEAR_TREND, REVERSAL = 4.0, 2.0
_MIN_GROUP_LOANS = 30
_MIN_GROUPS, _MAX_GROUPS, _DEFAULTS_PER_GROUP = 5, 10, 100


def numeric_features(features: pd.DataFrame) -> list[str]:
    return [str(name) for name in features.select_dtypes("number")]


def suggest_directions(X: pd.DataFrame, y: Any, horizon: int) -> pd.DataFrame:
    """Suggest, for each numeric feature, whether PD should be held to rise or fall with it.

    Parameters
    ----------
    X : DataFrame of shape (loans, features)
        The features of the training loans only. Columns of text are ignored.
    y : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`, `entry` and `weight`.
    horizon : int
        The last month on book that counts.

    Returns
    -------
    DataFrame
        A row for each numeric feature, the clearest suggestion first. The columns are feature,
        direction (1, -1, or 0 for no suggestion), finding (in words), trend (in standard errors)
        and pd (the observed PD by the horizon in groups from low values to high).

    Examples
    --------
    >>> X = pd.DataFrame({"arrears": np.arange(500)})
    >>> y = pd.DataFrame({"duration": 1, "event": (X["arrears"] >= 300).astype(int)})
    >>> suggest_directions(X, y, horizon=1)[["feature", "direction", "finding"]]
       feature  direction   finding
    0  arrears          1  PD rises
    """
    outcomes = outcomes_for(y, len(X))
    X, outcomes = X[outcomes.seen], outcomes[outcomes.seen]
    defaults = outcomes.count(outcomes.ended_by(horizon))
    groups = int(np.clip(defaults // _DEFAULTS_PER_GROUP, _MIN_GROUPS, _MAX_GROUPS))
    rows = [
        (str(name), *_judge_feature(column, outcomes, horizon, groups))
        for name, column in X.select_dtypes("number").items()
    ]
    rows.sort(key=lambda row: (row[1] == 0, -abs(row[3])))
    return pd.DataFrame(rows, columns=["feature", "direction", "finding", "trend", "pd"])


def _judge_feature(
    column: pd.Series, outcomes: Outcomes, horizon: int, groups: int
) -> tuple[int, str, float, list[float]]:
    """Return one feature's direction, finding, trend and observed PDs."""
    # By mid-rank, so that equal values stay together and a rare flag still gets its own group.
    place = (column.rank().to_numpy(float, na_value=np.nan) - 0.5) / max(column.count(), 1)
    members = [np.floor(place * groups) == group for group in range(groups)]
    members = [rows for rows in members if rows.sum() >= _MIN_GROUP_LOANS]
    if len(members) < 2:
        return 0, "Too few loans differ", 0.0, []
    rate, variance = np.array([_observed_pd(outcomes[rows], horizon) for rows in members]).T
    if np.isnan(rate).any():
        return 0, "Some loans are too young", 0.0, []
    size = np.array([rows.sum() for rows in members])
    centre = np.array([place[rows].mean() for rows in members])
    contrast = size * (centre - np.average(centre, weights=size))
    trend = float(contrast @ rate / np.sqrt(contrast**2 @ variance))
    low, high = np.triu_indices(len(rate), 1)
    steps = (rate[high] - rate[low]) / np.sqrt(variance[high] + variance[low])
    direction = 1 if trend > 0 else -1
    along, against = (steps * direction).max(), (-steps * direction).max()
    if against > REVERSAL and max(abs(trend), along) >= CLEAR_TREND:
        return 0, "Goes both ways", trend, rate.tolist()
    if abs(trend) < CLEAR_TREND:
        return 0, "No clear trend", trend, rate.tolist()
    return direction, "PD rises" if direction > 0 else "PD falls", trend, rate.tolist()


def _observed_pd(outcomes: Outcomes, horizon: int) -> tuple[float, float]:
    """Return the Aalen-Johansen PD as a weighted mean, and its variance, which errs high."""
    table = life_table(outcomes, horizon)
    if not table.observed[-1]:
        return np.nan, np.nan
    defaulted, sampling = outcomes.ended_by(horizon), outcomes.weight / outcomes.weight.mean()
    counted = defaulted * table.weight[np.minimum(outcomes.duration, horizon) - 1]
    rate = np.mean(sampling * counted)
    # One more default, so that a group with none does not pass for certain.
    typical = (
        sampling[defaulted].sum() / outcomes.count(defaulted)
        if defaulted.any()
        else len(outcomes) / outcomes.count(outcomes.seen)
    )
    squares = np.sum(outcomes.by_borrower(sampling * (counted - rate)) ** 2)
    squares += (table.weight[-1] * typical) ** 2
    return float(rate), float(squares / len(outcomes) ** 2)
