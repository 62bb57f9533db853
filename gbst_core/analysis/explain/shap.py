"""Shapley values of a sample of loans, and which columns they show to matter, and when."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import Contributions, cause_index
from gbst_core.utils.progress import ProgressCallback

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

# Below this, a month's movement is rounding.
_ROUNDING = 1e-12
# A smaller change in a column's share between early and late months is not worth a sentence.
_NOTABLE_SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class ExplainedLoans:
    """Some loans of a portfolio with their Shapley values.

    `rows` are their places in the portfolio, in the order of `contributions`. `basis` says how
    they were chosen, and belongs beside every figure made of them.
    """

    rows: np.ndarray
    contributions: Contributions
    basis: str = ""

    def features(self, book: Portfolio) -> pd.DataFrame:
        """Return the loans' values in the model's columns."""
        return book.features.iloc[self.rows][self.contributions.columns]

    def values(self, columns: list[str], month: int, cause: str = "default") -> np.ndarray:
        """Return the contributions of these columns at one month, as (loans, columns)."""
        positions = [self.contributions.columns.index(name) for name in columns]
        return self.contributions.at(month, cause)[1][:, positions]


def explain_rows(
    model: LifetimeModel,
    book: Portfolio,
    rows: np.ndarray,
    training: np.ndarray | None = None,
    progress: ProgressCallback | None = None,
) -> Contributions:
    """Compute the Shapley values of these loans for every month and cause.

    Models other than GBST need `training`, the rows that they were trained on.
    """
    return model.contributions(
        book.features.iloc[rows],
        term=terms_of(book, rows),
        background=None if training is None else book.features.iloc[training],
        progress=progress,
    )


def terms_of(book: Portfolio, rows: np.ndarray) -> pd.Series | None:
    return None if book.term is None else book.term.iloc[rows]


def sample_rows(rows: np.ndarray, size: int, seed: int = 0) -> np.ndarray:
    """Draw at most `size` of `rows` at random, and return them in ascending order."""
    return np.sort(np.random.default_rng(seed).permutation(rows)[:size])


def describe_sample(sampled: int, held_out: int) -> str:
    """Say on how many of the held-out loans a figure was computed."""
    if sampled == held_out:
        return f"Computed on all {held_out:,} held-out loans."
    return f"Computed on a random sample of {sampled:,} of the {held_out:,} held-out loans."


def importance(contributions: Contributions, month: int, cause: str = "default") -> pd.Series:
    """Return each column's mean absolute contribution, largest first."""
    sizes = np.abs(contributions.at(month, cause)[1]).mean(axis=0)
    return pd.Series(sizes, contributions.columns).sort_values(ascending=False, kind="stable")


def monthly_shares(contributions: Contributions, cause: str = "default") -> pd.DataFrame:
    """Return each column's share (rows, largest first) of what moves a month's events (columns).

    A cumulative contribution carries every earlier month with it, so this takes its monthly
    increments. A month in which nothing moves is blank.
    """
    months = contributions.months
    if not np.array_equal(months, np.arange(1, len(months) + 1)):
        raise InputError("Importance by month needs every month. Explain them all.")
    values = contributions.values[:, :, cause_index(cause, contributions.base.shape[1])]
    sizes = np.abs(np.diff(values, axis=2, prepend=0.0)).mean(axis=0)
    totals = sizes.sum(axis=0)
    shares = sizes / np.where(totals > _ROUNDING, totals, np.nan)
    table = pd.DataFrame(shares, contributions.columns, months)
    return table.iloc[np.argsort(-np.nansum(shares, axis=1), kind="stable")]


def early_and_late(shares: pd.DataFrame) -> pd.DataFrame:
    """Average `monthly_shares` over the first and the last third of the months.

    The column whose share falls most comes first.
    """
    first, last = _first_and_last_third(shares)
    table = pd.DataFrame({"early": shares[first].mean(axis=1), "late": shares[last].mean(axis=1)})
    return table.assign(shift=table["late"] - table["early"]).sort_values("shift", kind="stable")


def describe_timing(shares: pd.DataFrame) -> str:
    """Say which column of `monthly_shares` fades most over the months, and which grows most."""
    table = early_and_late(shares)
    if not table["shift"].abs().max() >= _NOTABLE_SHIFT:
        return "The columns carry much the same weight early and late."
    first, last = (
        f"month {months[0]}" if len(months) == 1 else f"months {months[0]} to {months[-1]}"
        for months in _first_and_last_third(shares)
    )
    fading, growing = table.iloc[0], table.iloc[-1]
    return (
        f"From {first} to {last}, '{fading.name}' fades most, from {fading['early']:.1%} of the "
        f"movement to {fading['late']:.1%}, and '{growing.name}' grows most, from "
        f"{growing['early']:.1%} to {growing['late']:.1%}."
    )


def _first_and_last_third(shares: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    months = shares.dropna(axis=1, how="all").columns
    third = max(1, len(months) // 3)
    return months[:third], months[-third:]
