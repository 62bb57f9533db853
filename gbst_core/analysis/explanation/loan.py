"""One loan's prediction, taken apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.explanation.sample import Explained
from gbst_core.analysis.explanation.values import in_words
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import cause_index

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio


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
