"""One loan's prediction, taken apart into a step for each column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import cause_index
from gbst_core.portfolio.segments import BLANK

if TYPE_CHECKING:
    from gbst_core.analysis.explain.shap import ExplainedLoans
    from gbst_core.portfolio import Portfolio


@dataclass(frozen=True, eq=False)
class Waterfall:
    """The steps from one predicted probability to another. A step of 0.01 is one point.

    Attributes
    ----------
    start : float
        The probability before the first step.
    parts : DataFrame
        A row for each step, largest first: `column`, `value` (as text, or empty) and
        `contribution`. The contributions add up to ``end - start``.

    Examples
    --------
    >>> steps = Waterfall.of(0.25, ["age", "income"], ["31", "900"], np.array([-0.125, 0.5]))
    >>> list(steps.parts["column"]), steps.end
    (['income', 'age'], 0.625)
    """

    start: float
    parts: pd.DataFrame

    @classmethod
    def of(
        cls, start: float, columns: list[str], values: list[str], contributions: np.ndarray
    ) -> Waterfall:
        """Build a waterfall from steps in any order."""
        parts = pd.DataFrame({"column": columns, "value": values, "contribution": contributions})
        order = np.argsort(-np.abs(contributions), kind="stable")
        return cls(float(start), parts.iloc[order].reset_index(drop=True))

    @property
    def end(self) -> float:
        """The probability after the last step."""
        return self.start + float(self.parts["contribution"].sum())

    def largest(self, most: int) -> pd.DataFrame:
        """Return `parts` with all but the `most` largest added into one row."""
        if len(self.parts) <= most + 1:
            return self.parts
        rest = self.parts["contribution"].iloc[most:]
        row = {"column": f"{len(rest)} other columns", "value": "", "contribution": rest.sum()}
        return pd.concat([self.parts[:most], pd.DataFrame([row])], ignore_index=True)


def loan_waterfall(
    book: Portfolio, loan: ExplainedLoans, month: int, cause: str = "default"
) -> Waterfall:
    """Return the steps from the base value to the prediction for the first loan of `loan`."""
    base, contributions = loan.contributions.at(month, cause)
    values = [format_feature(column.iloc[0]) for _, column in loan.features(book).items()]
    return Waterfall.of(base[0], loan.contributions.columns, values, contributions[0])


def loan_over_time(loan: ExplainedLoans, cause: str = "default", most: int = 6) -> pd.DataFrame:
    """Return, by month (rows), the contributions of the columns that peak highest and the rest."""
    contributions = loan.contributions
    values = contributions.values[0, :, cause_index(cause, contributions.base.shape[1])]
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")
    table = pd.DataFrame(values.T, contributions.months, contributions.columns).iloc[:, order]
    if len(order) <= most + 1:
        return table
    rest = table.iloc[:, most:].sum(axis=1).rename(f"{len(order) - most} other columns")
    return pd.concat([table.iloc[:, :most], rest], axis=1)


def find_loan(book: Portfolio, loan_id: str) -> int:
    """Return the row of the loan with this id."""
    loan_id = loan_id.strip()
    matches = np.flatnonzero((book.ids == loan_id).to_numpy(bool, na_value=False))
    if not len(matches):
        raise InputError(
            f"Loan '{loan_id}' is not in this portfolio. Try one such as {book.ids.iloc[0]}."
        )
    return int(matches[0])


def riskiest_loans(cif: np.ndarray, rows: np.ndarray, count: int = 25) -> pd.Series:
    """Return the highest PDs at the horizon, indexed by row. `cif` has the curves of `rows`."""
    return pd.Series(cif[:, 0, -1], rows).nlargest(count)


def format_feature(value: Any) -> str:
    """Write a loan's value in some column, to label a step or a dot."""
    if pd.isna(value):
        return BLANK
    if not isinstance(value, float | np.floating):
        return str(value)
    if abs(float(value)) >= 10_000:  # a year takes no comma
        return f"{value:,.0f}"
    return f"{value:.6g}"
