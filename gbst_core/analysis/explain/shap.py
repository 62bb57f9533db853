"""Some loans of a portfolio with their Shapley values.

Which columns move the prediction most, at one month and from month to month.

One loan's prediction, taken apart.

A column's values in words, and as a few groups.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import Contributions, cause_index
from gbst_core.portfolio.segments import BLANK
from gbst_core.utils.progress import ProgressCallback

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

# Below this, a month's movement is rounding.
_NOTHING = 1e-12
# A smaller change in a column's share between early and late months is not worth a sentence.
_NOTABLE_SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class Explained:
    """`rows` are the portfolio's, in the order of `contributions`. `basis` says how they were
    chosen, and belongs beside every figure made of them."""

    rows: np.ndarray
    contributions: Contributions
    basis: str = ""

    def features(self, book: Portfolio) -> pd.DataFrame:
        """The loans' values in the model's columns."""
        return book.features.iloc[self.rows][self.contributions.columns]


def draw(rows: np.ndarray, size: int, seed: int = 0) -> np.ndarray:
    """At most `size` of `rows`, at random and ascending."""
    return np.sort(np.random.default_rng(seed).permutation(rows)[:size])


def held_out_basis(drawn: int, held_out: int) -> str:
    if drawn == held_out:
        return f"Computed on all {held_out:,} held-out loans."
    return f"Computed on a random sample of {drawn:,} of the {held_out:,} held-out loans."


def terms_of(book: Portfolio, rows: np.ndarray) -> pd.Series | None:
    return None if book.term is None else book.term.iloc[rows]


def explain_rows(
    model: LifetimeModel,
    book: Portfolio,
    rows: np.ndarray,
    training: np.ndarray | None = None,
    progress: ProgressCallback | None = None,
) -> Contributions:
    """All months and causes. Models other than GBST need the rows that they were trained on."""
    return model.contributions(
        book.features.iloc[rows],
        term=terms_of(book, rows),
        background=None if training is None else book.features.iloc[training],
        progress=progress,
    )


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


@dataclass(frozen=True, eq=False)
class Steps:
    """The way from one PD to another. `parts` has `column`, `value` (in words, or empty) and
    `contribution`, largest first, and adds up to `end - start`."""

    start: float
    parts: pd.DataFrame

    @property
    def end(self) -> float:
        return self.start + float(self.parts["contribution"].sum())

    def largest(self, most: int) -> pd.DataFrame:
        """`parts`, with all but the largest added into one row."""
        if len(self.parts) <= most + 1:
            return self.parts
        rest = self.parts["contribution"].iloc[most:]
        row = {"column": f"{len(rest)} other columns", "value": "", "contribution": rest.sum()}
        return pd.concat([self.parts[:most], pd.DataFrame([row])], ignore_index=True)


def parts_table(columns: list[str], words: list[str], values: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame({"column": columns, "value": words, "contribution": values})
    return table.iloc[np.argsort(-np.abs(values), kind="stable")].reset_index(drop=True)


def find_loan(book: Portfolio, loan_id: str) -> int:
    """The row of any loan of the portfolio."""
    matches = np.flatnonzero((book.ids == loan_id.strip()).to_numpy(bool, na_value=False))
    if not len(matches):
        raise InputError(
            f"Loan '{loan_id.strip()}' is not in this portfolio. "
            f"Try one such as {book.ids.iloc[0]}."
        )
    return int(matches[0])


def riskiest(
    cif: np.ndarray, rows: np.ndarray, month: int, cause: str = "default", count: int = 25
) -> pd.Series:
    """The highest predictions in `cif`, the curves of `rows`, by row."""
    return pd.Series(cif[:, cause_index(cause, cif.shape[1]), month - 1], rows).nlargest(count)


def loan_steps(book: Portfolio, loan: Explained, month: int, cause: str = "default") -> Steps:
    """From the base value to the prediction for the first loan of `loan`."""
    base, values = loan.contributions.at(month, cause)
    words = [in_words(column.iloc[0]) for _, column in loan.features(book).items()]
    return Steps(float(base[0]), parts_table(loan.contributions.columns, words, values[0]))


def loan_over_time(loan: Explained, cause: str = "default", most: int = 6) -> pd.DataFrame:
    """By month (rows), the contributions of the columns that peak highest, then of the rest."""
    found = loan.contributions
    values = found.values[0, :, cause_index(cause, found.base.shape[1])]
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")
    table = pd.DataFrame(values.T, found.months, found.columns).iloc[:, order]
    if len(order) <= most + 1:
        return table
    rest = table.iloc[:, most:].sum(axis=1).rename(f"{len(order) - most} other columns")
    return pd.concat([table.iloc[:, :most], rest], axis=1)


def is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def in_words(value: Any) -> str:
    if pd.isna(value):
        return BLANK
    if not isinstance(value, float | np.floating):
        return str(value)
    if abs(float(value)) >= 10_000:  # a year takes no comma
        return f"{value:,.0f}"
    return f"{value:.6g}"


def quantile_groups(column: pd.Series, most: int) -> np.ndarray:
    """Codes from 0: numbers by quantile, text by its commonest values, and blanks on their own."""
    given = column.notna().to_numpy()
    codes = np.full(len(column), most + 1)
    if not is_number(column):
        texts = column[given].astype(str)
        found = texts.value_counts().index[:most].get_indexer(pd.Index(texts))
        codes[given] = np.where(found < 0, most, found)
    elif given.any():
        numbers = column.to_numpy(float)[given]
        if len(tops := np.unique(numbers)) > most:
            tops = np.unique(np.quantile(numbers, np.arange(1, most + 1) / most, method="lower"))
        codes[given] = np.searchsorted(tops, numbers)
    return codes
