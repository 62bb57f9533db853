"""Shapley values of loans: which columns matter and when, and one loan's steps as a waterfall."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.weighting import sample_rows, sampling_weights
from gbst_core.comparison.own_dates import start_months
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import Contributions, cause_index
from gbst_core.portfolio.history.summaries import AGE
from gbst_core.portfolio.segments import BLANK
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

    @property
    def economy_note(self) -> str:
        """What the economy's value means, with a space after it. Empty if it has none."""
        if (name := self.contributions.economy) is None:
            return ""
        return (
            f"'{name}' is what the months after a loan's own date add, against the long-run mean. "
            "Its value is that date, so high is late. "
        )

    @property
    def counted(self) -> str:
        """What has a Shapley value, such as "20 columns and the economy"."""
        columns = len(self.contributions.columns)
        has_economy = self.contributions.economy is not None
        return f"{columns - 1} columns and the economy" if has_economy else f"{columns} columns"

    def features(self, book: Portfolio) -> pd.DataFrame:
        """Return the loans' values in the model's columns. The economy's is the date in years."""
        return self.contributions.data(book.features.iloc[self.rows])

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
    if training is not None and (weights := sampling_weights(book, training)) is not None:
        training = sample_rows(training, len(training), weights=weights)
    return model.contributions(
        book.features.iloc[rows],
        term=terms_of(book, rows),
        background=None if training is None else book.features.iloc[training],
        progress=progress,
        start=starts_of(model, book, rows),
    )


def terms_of(book: Portfolio, rows: np.ndarray) -> pd.Series | None:
    return None if book.term is None else book.term.iloc[rows]


def starts_of(model: LifetimeModel, book: Portfolio, rows: np.ndarray) -> np.ndarray | None:
    """Return the loans' own calendar months, or today for loans to score. None if needless."""
    if not (model.economy_ and model.economy_.effects):
        return None
    if book.outcomes is None or book.origination is None or book.origination.isna().all():
        return np.full(len(rows), model.economy_.today)
    return start_months(model, book, rows)


def describe_sample(
    sampled: int, held_out: int, is_weighted: bool = False, row_name: str = "loan"
) -> str:
    """Say on how many of the held-out loans a figure was computed."""
    if is_weighted:
        return (
            f"Computed on a sample of {sampled:,} of the {held_out:,} held-out {row_name}s, drawn "
            "by their sampling weights."
        )
    if sampled == held_out:
        return f"Computed on all {held_out:,} held-out {row_name}s."
    return f"Computed on a random sample of {sampled:,} of the {held_out:,} held-out {row_name}s."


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


# One loan's prediction, taken apart into a step for each column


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

    def largest(self, most: int, keep: str | None = None) -> pd.DataFrame:
        """Return `parts` with all but the `most` largest, and `keep`, added into one row."""
        shown = (np.arange(len(self.parts)) < most) | (self.parts["column"] == keep)
        if len(rest := self.parts["contribution"][~shown]) <= 1:
            return self.parts
        row = {"column": f"{len(rest)} other columns", "value": "", "contribution": rest.sum()}
        return pd.concat([self.parts[shown], pd.DataFrame([row])], ignore_index=True)


def loan_waterfall(
    book: Portfolio, loan: ExplainedLoans, month: int, cause: str = "default"
) -> Waterfall:
    """Return the steps from the base value to the prediction for the first loan of `loan`."""
    base, contributions = loan.contributions.at(month, cause)
    values = [format_feature(column.iloc[0]) for _, column in loan.features(book).items()]
    if (start := loan.contributions.start) is not None:
        values[-1] = f"after {np.datetime64(int(start[0]), 'M')}"
    return Waterfall.of(base[0], loan.contributions.columns, values, contributions[0])


def loan_over_time(loan: ExplainedLoans, cause: str = "default", most: int = 6) -> pd.DataFrame:
    """Return, by month (rows), the contributions of the columns that peak highest and the rest."""
    contributions = loan.contributions
    values = contributions.values[0, :, cause_index(cause, contributions.base.shape[1])]
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")
    if contributions.economy:  # it is none of the "other columns"
        order = order[np.argsort(order != len(order) - 1, kind="stable")]
    table = pd.DataFrame(values.T, contributions.months, contributions.columns).iloc[:, order]
    if len(order) <= most + 1:
        return table
    rest = table.iloc[:, most:].sum(axis=1).rename(f"{len(order) - most} other columns")
    return pd.concat([table.iloc[:, :most], rest], axis=1)


def find_loan(book: Portfolio, loan_id: str) -> int:
    """Return the row of the loan with this id. A loan's snapshots are in order: it is the last."""
    loan_id = loan_id.strip()
    matches = np.flatnonzero((book.ids == loan_id).to_numpy(bool, na_value=False))
    if not len(matches):
        raise InputError(
            f"Loan '{loan_id}' is not in this portfolio. Try one such as {book.ids.iloc[0]}."
        )
    return int(matches[-1 if book.mapping.behavioural else 0])


def label_rows(book: Portfolio, rows: Any) -> pd.Series:
    """Return the rows' loan ids. A snapshot's is followed by its date, or else by its age."""
    ids = book.ids.iloc[rows]
    if book.mapping.behavioural and book.origination is not None:
        return ids.astype(object) + book.origination.iloc[rows].dt.strftime(" at %Y-%m")
    if book.mapping.behavioural and AGE in book.features:
        return ids.astype(object) + book.features[AGE].iloc[rows].map(" in month {:.0f}".format)
    return ids


def name_row(book: Portfolio, row: int) -> str:
    """Name a row as "Loan 7", or as "Loan 7 at 2024-03" if it is a snapshot."""
    return f"Loan {label_rows(book, [row]).iloc[0]}"


def is_trained_on(book: Portfolio, train: np.ndarray, row: int) -> bool:
    """Tell whether the row is among `train`, or any snapshot of its loan is."""
    if book.mapping.behavioural:
        return bool((book.ids.iloc[train] == book.ids.iloc[row]).any())
    return row in train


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
