"""Allowing for unfinished workouts, and for the quick ones being first to finish.

What an unfinished workout shows so far is never used.
"""

import numpy as np
import pandas as pd

from gbst_core.utils.formatting import SHORT_SHARE, format_count

MIN_FINISHED = 10
_MIN_GROUP = 20
_PRIOR_DEFAULTS = 5  # a year's level is shrunk as if it had so many more, at the overall level
_MATURE = 0.8  # the share of a month's defaults that must be finished for them to be a fair sample
_STALE = 0.95  # a workout that has outlasted this share of the finished ones is like none of them


def has_run_its_course(table: pd.DataFrame) -> bool:
    """Return whether most workouts are finished, at least among the oldest defaults."""
    finished = table.sort_values("months_since", ascending=False)["finished"].to_numpy(bool)
    share = np.cumsum(finished) / np.arange(1, len(finished) + 1)
    first = min(_MIN_GROUP, len(share)) if table["months_since"].notna().any() else len(share)
    return bool(share[first - 1 :].max() >= 0.5)


def final_lgd(table: pd.DataFrame) -> tuple[np.ndarray, str]:
    """Return the LGD at which each default counts, NaN if it does not, and a sentence on that.

    `table` is that of `Workouts`, with each default's weight in the mean as `size`.
    """
    finished = table["finished"].to_numpy(bool)
    final = np.where(finished, table["lgd"], np.nan)
    if finished.all():
        return final, ""
    opening = f"{format_count(int((~finished).sum()), 'workout')} of {len(table):,} are unfinished"
    if table["months_taken"].notna().sum() >= max(_MIN_GROUP, 0.8 * finished.sum()):
        final = np.where(finished, final, _project(table))
        stale = int(np.isnan(final).sum())
        return final, (
            f"{opening}. The finished ones lost {SHORT_SHARE(_mean(table[finished]))}. Each of the "
            "others counts at what finished workouts of its year lost, adjusted for taking longer"
            + (f", but for {stale:,} that are undated or too old to compare." if stale else ".")
        )
    young = finished & _is_young(table)
    old = finished & ~young
    if min(young.sum(), old.sum()) >= MIN_FINISHED and _differ(table[young], table[old]):
        return np.where(old, final, np.nan), (
            f"{opening}, and are left out. So are {young.sum():,} recent ones that finished "
            f"quickly, because they lost {SHORT_SHARE(_mean(table[young]))}, unlike older defaults."
        )
    return final, f"{opening}, and are left out."


def _project(table: pd.DataFrame) -> np.ndarray:
    """Return each workout's expected LGD, given that it lasts longer than it has so far.

    LGD is a level for the year of default plus a slope in the log of the time taken. Without the
    levels, slow workouts would pass on the LGD of the early years, from which they all come.
    """
    dated = table["months_since"].notna()
    done = table[dated & table["months_taken"].notna()].sort_values("months_taken")
    taken, since = done["months_taken"].to_numpy(), table["months_since"].to_numpy()
    years = table["default_date"].dt.year
    levels = done["default_date"].dt.year.to_numpy()[:, None] == np.unique(years.dropna())
    design = np.column_stack([np.ones(len(done)), np.log1p(taken), levels])
    weight = (done["size"] / done["size"].mean()).to_numpy()
    penalty = np.diag([1e-9, 1.0, *[_PRIOR_DEFAULTS] * levels.shape[1]])
    weighted = design.T * weight
    base, slope, *level = np.linalg.solve(weighted @ design + penalty, weighted @ done["lgd"])

    # A long workout can have finished only among the defaults that are that old.
    ages = np.sort(since[dated])
    stands_for = 1 / np.maximum(1 - np.searchsorted(ages, taken) / len(ages), 0.05)
    longer = np.cumsum(stands_for[::-1])[::-1]
    expected = np.cumsum((stands_for * np.log1p(taken))[::-1])[::-1] / longer
    position = np.minimum(np.searchsorted(taken, since), len(taken) - 1)
    comparable = (longer[position] >= (1 - _STALE) * longer[0]) & (since <= taken[-1])
    of_year = years.map(dict(zip(np.unique(years.dropna()), level, strict=True))).to_numpy(float)
    return np.where(comparable, base + of_year + slope * expected[position], np.nan)


def _is_young(table: pd.DataFrame) -> np.ndarray:
    """Return which defaults are younger than the age by which most workouts have finished."""
    from scipy.optimize import isotonic_regression

    dated = table.dropna(subset="months_since").sort_values("months_since")
    if dated.empty:
        return np.full(len(table), False)
    share = isotonic_regression(dated["finished"].to_numpy(float)).x
    enough = min(_MATURE, share[-min(_MIN_GROUP, len(share))])
    age = dated["months_since"].to_numpy()[np.argmax(share >= enough)]
    return np.asarray(table["months_since"] < age)


def _mean(table: pd.DataFrame) -> float:
    return float(np.average(table["lgd"], weights=table["size"]))


def _differ(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    variance = sum(
        np.sum((part["size"] * (part["lgd"] - _mean(part))) ** 2) / part["size"].sum() ** 2
        for part in (one, other)
    )
    return bool(abs(_mean(one) - _mean(other)) > 1.645 * np.sqrt(variance))
