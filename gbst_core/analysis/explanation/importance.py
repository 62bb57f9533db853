"""Which columns move the prediction most, at one month and from month to month."""

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import Contributions, cause_index

# Below this, a month's movement is rounding.
_NOTHING = 1e-12
# A smaller change in a column's share between early and late months is not worth a sentence.
_NOTABLE_SHIFT = 0.01


def importance(found: Contributions, month: int, cause: str = "default") -> pd.Series:
    """Each column's mean absolute contribution, largest first."""
    sizes = pd.Series(np.abs(found.at(month, cause)[1]).mean(axis=0), found.columns)
    return sizes.sort_values(ascending=False, kind="stable")


def monthly_shares(found: Contributions, cause: str = "default") -> pd.DataFrame:
    """Each column's share (rows, largest first) of what moves the events of each month (columns).

    A cumulative contribution carries every earlier month with it, so this takes its monthly
    increments. A month in which nothing moves is blank.
    """
    if not np.array_equal(found.months, np.arange(1, len(found.months) + 1)):
        raise InputError("Importance by month needs every month. Explain them all.")
    values = found.values[:, :, cause_index(cause, found.base.shape[1])]
    sizes = np.abs(np.diff(values, axis=2, prepend=0.0)).mean(axis=0)
    totals = sizes.sum(axis=0)
    shares = sizes / np.where(totals > _NOTHING, totals, np.nan)
    table = pd.DataFrame(shares, found.columns, found.months)
    return table.iloc[np.argsort(-np.nansum(shares, axis=1), kind="stable")]


def early_and_late(shares: pd.DataFrame) -> pd.DataFrame:
    """Mean shares in the first and last third of the months, the earliest-acting column first."""
    first, last = _thirds(shares)
    table = pd.DataFrame({"early": shares[first].mean(axis=1), "late": shares[last].mean(axis=1)})
    return table.assign(shift=table["late"] - table["early"]).sort_values("shift", kind="stable")


def timing_in_words(shares: pd.DataFrame) -> str:
    table = early_and_late(shares)
    if not table["shift"].abs().max() >= _NOTABLE_SHIFT:
        return "The columns carry much the same weight early and late."
    first, last = (
        f"month {months[0]}" if len(months) == 1 else f"months {months[0]} to {months[-1]}"
        for months in _thirds(shares)
    )
    (fading, falls), (growing, rises) = ((table.index[at], table.iloc[at]) for at in (0, -1))
    return (
        f"From {first} to {last}, '{fading}' fades most, from {falls['early']:.1%} of the "
        f"movement to {falls['late']:.1%}, and '{growing}' grows most, from "
        f"{rises['early']:.1%} to {rises['late']:.1%}."
    )


def _thirds(shares: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    months = shares.dropna(axis=1, how="all").columns
    third = max(1, len(months) // 3)
    return months[:third], months[-third:]
