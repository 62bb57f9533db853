"""What a model predicts if one borrower's values change, and what each change contributes."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import find_loan
from gbst_core.analysis.scenarios.projection import fixed_columns
from gbst_core.analysis.weighting import observed_rows, sample_rows, sampling_weights
from gbst_core.analysis.what_if.columns import (
    NumberColumn,
    TextColumn,
    TrainingColumn,
    Value,
    as_value,
    format_value,
    summarise_column,
)
from gbst_core.analysis.what_if.relations import LeftBehind, Relations
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.history.summaries import ARREARS, miss_payments

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.economy.effects import Economy
    from gbst_core.portfolio import Portfolio

TERM = "Term (months)"  # the control of a term that is not a feature
MISSED = "Missed payments"  # the control that moves a snapshot's summaries of arrears together
MOST_MISSED = 2
# The training loans that are sampled to rank the columns, and to learn how they are related.
RANKING_LOANS, RELATION_LOANS = 100, 4000
MAX_EXACT = 10  # changed columns; each one more doubles the predictions
SAMPLED_ORDERS = 100  # of the changes, where there are more
_CELLS_PER_CALL = 1_000_000


@dataclass(frozen=True, eq=False)
class Borrower:
    """A loan as it is, before any change. `BorrowerWhatIf.loan` gives one.

    Attributes
    ----------
    values : dict
        Its number or text in each column that can be changed, or None for a blank.
    term : float
        Its term in months, or NaN if that is unknown.
    row : int
        Its place in the portfolio, from 0.

    Examples
    --------
    >>> Borrower({"credit_score": 630.0, "region": None}, term=24.0, row=0).values
    {'credit_score': 630.0, 'region': None}
    """

    values: dict[str, Value]
    term: float
    row: int


class BorrowerWhatIf:
    """A model with its training loans, ready to predict variants of one borrower.

    Wherever `changes` are asked for, they are new values by column, with None for a blank.

    Parameters
    ----------
    model : LifetimeModel
        A fitted model.
    book : Portfolio
        The loans to choose a borrower from.
    train : ndarray
        The rows of `book` that the model was trained on, such as `Split.train`. Those that were
        never observed are left out, and percentiles follow the sampling weights.
    today : ndarray, optional
        In a book of snapshots, the rows of the loans that are open now. `typical` is one of them.

    Attributes
    ----------
    columns : dict
        What the training loans say of each column that can be changed. Of snapshots, the term and
        the summaries cannot, but "Missed payments" moves those of arrears together.
    term_column : str or None
        The column that moves the loan's term. A term that is no feature has one of its own.

    Examples
    --------
    The loans are simulated.

    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", 24).fit(book.features, book.outcomes)
    >>> what_if = BorrowerWhatIf(model, book, train=np.arange(len(book)))
    >>> borrower = what_if.loan("SIM-D00001")
    >>> what_if.real_changes(borrower, {"credit_score": 700, "age": 34})
    {'credit_score': 700.0}
    >>> what_if.curves(borrower, {"credit_score": [600, 700, 800]}, size=3).shape
    (3, 2, 24)
    >>> what_if.doubts(borrower, {"age": 150})
    ["'age' is 150, outside the training loans' range of ..."]
    """

    def __init__(
        self,
        model: LifetimeModel,
        book: Portfolio,
        train: np.ndarray,
        today: np.ndarray | None = None,
    ) -> None:
        train = observed_rows(book, train)
        self.model, self.book, self.train, self.today = model, book, train, today
        weights, behavioural = sampling_weights(book, train), book.mapping.behavioural
        known = None if book.outcomes is None else book.outcomes.get("term")
        known = book.term if behavioural else known
        self._terms = np.full(len(book.ids), np.nan) if known is None else known.to_numpy(float)
        self._data = {name: book.features[name] for name in model.schema_.names}
        self._fixed = {n: self._data.pop(n) for n in fixed_columns(book) if n in self._data}
        self.term_column = book.mapping.term if book.mapping.term in self._data else None
        has_term = book.term is not None and not behavioural
        if self.term_column is None and has_term and TERM not in self._data:
            self.term_column, self._data[TERM] = TERM, pd.Series(self._terms)
        self._training = {
            name: summarise_column(name, cells.iloc[train], weights)
            for name, cells in (self._data | self._fixed).items()
        }
        self.columns: dict[str, TrainingColumn] = {n: self._training[n] for n in self._data}
        if ARREARS in self._fixed:
            self.columns[MISSED] = NumberColumn(MISSED, 0, np.arange(MOST_MISSED + 1.0))
        if weights is not None:
            train = sample_rows(train, len(train), weights=weights)
        self._shuffled = np.random.default_rng(0).permutation(train)

    def following(self, economy: Economy | None) -> BorrowerWhatIf:
        """Return the same what-if with its model on another path of the economy.

        Parameters
        ----------
        economy : Economy or None
            From `on_path`, or None for figures through the cycle.

        Returns
        -------
        BorrowerWhatIf
        """
        what_if = copy(self)
        what_if.model = self.model.following(economy)
        return what_if

    def loan(self, loan_id: str) -> Borrower:
        """Return the loan with this id, or its latest snapshot. If none, raise `InputError`."""
        return self.borrower_at(find_loan(self.book, loan_id))

    def borrower_at(self, row: int) -> Borrower:
        """Return the loan in this row of the portfolio, counted from 0."""
        values = {
            name: self.columns[name].check(as_value(cells.iloc[row]))
            for name, cells in self._data.items()
        }
        missed = {MISSED: 0.0} if ARREARS in self._fixed else {}
        return Borrower(values | missed, float(self._terms[row]), row)

    def most_missed(self, borrower: Borrower) -> int:
        """Return how many more payments a snapshot's loan can miss, up to 2, short of default."""
        if ARREARS not in self._fixed:
            return 0
        days = self._fixed[ARREARS].iloc[borrower.row] + 30 * np.arange(1, MOST_MISSED + 1)
        return int((days < self.book.mapping.default_threshold).sum())

    def summaries(self, borrower: Borrower, missed: int = 0) -> pd.Series:
        """Return a snapshot's summaries of its past, had its last `missed` payments been missed."""
        values = {name: cells.iloc[[borrower.row]] for name, cells in self._fixed.items()}
        return miss_payments(pd.DataFrame(values, index=[borrower.row]), missed).iloc[0]

    @cached_property
    def typical(self) -> Borrower:
        """The training loan nearest the medians and commonest values.

        A real loan, because the medians of related columns need not fit one another.
        """
        rows = self._shuffled[:RELATION_LOANS]
        if self.today is not None and len(self.today):
            rows = self.today[:RELATION_LOANS]
        distance = np.zeros(len(rows))
        for name, column in self._training.items():
            cells = (self._data | self._fixed)[name].iloc[rows]
            if column.typical is None:
                distance += cells.notna().to_numpy() / 4
            elif isinstance(column, TextColumn):
                distance += (cells != column.typical).to_numpy() / 4
            else:
                gap = np.abs(column.rank(cells.to_numpy(float)) - column.rank(column.typical))
                distance += np.where(cells.isna(), 0.25, gap)
        return self.borrower_at(int(rows[distance.argmin()]))

    @cached_property
    def importance(self) -> dict[str, float]:
        """The mean move in PD at the horizon when sampled loans swap a column, largest first."""
        rows = self._shuffled[:RANKING_LOANS]
        names, size = list(self._data), len(rows)
        sample = {n: cells.iloc[rows].to_numpy() for n, cells in (self._data | self._fixed).items()}
        unswapped, moves = self._predict(sample, self._terms[rows])[:, 0, -1], np.zeros(len(names))
        step = max(1, _CELLS_PER_CALL // (size * len(sample) + 1))  # a wide file goes in parts
        for first in range(0, len(names), step):
            group = names[first : first + step]
            table = {name: np.tile(cells, len(group)) for name, cells in sample.items()}
            terms = np.tile(self._terms[rows], len(group))
            for place, name in enumerate(group):
                block = slice(place * size, (place + 1) * size)
                table[name][block] = np.roll(sample[name], 1)
                if name == self.term_column:
                    terms[block] = np.roll(self._terms[rows], 1)
            swapped = self._predict(table, terms)[:, 0, -1].reshape(-1, size)
            moves[first : first + step] = np.abs(swapped - unswapped).mean(axis=1)
        return {names[index]: float(moves[index]) for index in np.argsort(-moves, kind="stable")}

    def real_changes(self, borrower: Borrower, changes: Mapping[str, Any]) -> dict[str, Value]:
        """Check the changes, and drop those that leave a value as it is.

        Parameters
        ----------
        borrower : Borrower
        changes : mapping
            New values by column.

        Returns
        -------
        dict
            The new values, as floats, texts or None.

        Raises
        ------
        InputError
            If the model lacks a column, or a column of numbers is given something else.
        """
        checked = {name: self.column(name).check(value) for name, value in changes.items()}
        return {name: value for name, value in checked.items() if value != borrower.values[name]}

    def column(self, name: str) -> TrainingColumn:
        """Return what the training loans say of a column, or raise `InputError` if it is none."""
        if name not in self.columns:
            raise InputError(f"The model has no column '{name}'. Use: {', '.join(self.columns)}.")
        return self.columns[name]

    def check_month(self, month: int | None) -> int:
        """Return the month, or the horizon for None. Raise `InputError` if it is out of range."""
        horizon = self.model.horizon_
        if month is not None and month not in range(1, horizon + 1):
            raise InputError(f"The month is {month}. Give a whole month from 1 to {horizon}.")
        return horizon if month is None else int(month)

    def curves(self, borrower: Borrower, variants: Mapping[str, Any], size: int = 1) -> np.ndarray:
        """Predict several variants of a borrower at once.

        Parameters
        ----------
        borrower : Borrower
        variants : mapping
            For some columns, one new value for all the variants, or a value for each.
        size : int
            The number of variants.

        Returns
        -------
        ndarray of shape (size, causes, months)
            The probability that each has defaulted, or prepaid, by each month.
        """
        table = {}
        for name, values in {**borrower.values, **variants}.items():
            kind = object if isinstance(self.columns[name], TextColumn) else float
            table[name] = np.broadcast_to(np.array(values, dtype=kind), size)
        if self._fixed:
            table |= self._summaries_after(borrower, table.get(MISSED, np.zeros(size)))
        terms = np.full(size, borrower.term)
        if self.term_column is not None and self.term_column in variants:
            codes, values = pd.factorize(table[self.term_column], use_na_sentinel=False)
            terms = np.array([self._months(borrower, as_value(value)) for value in values])[codes]
        return self._predict(table, terms)

    def doubts(self, borrower: Borrower, changes: Mapping[str, Any]) -> list[str]:
        """Warn of values for which the model has little evidence.

        Parameters
        ----------
        borrower : Borrower
        changes : mapping
            New values by column.

        Returns
        -------
        list of str
            A sentence for each changed value that is outside the training data or at its edge,
            and for each of the borrower's own values that is outside it.
        """
        changes, doubts = self.real_changes(borrower, changes), []
        for name, value in {**borrower.values, **changes}.items():
            column = self.columns[name]
            if value is None:
                if not column.blanks:
                    doubts.append(f"'{name}' is blank, which it never was in the training loans.")
            elif (name in changes or not _seen_in_training(column, value)) and (
                doubt := column.doubt(value)
            ):
                doubts.append(doubt)
        return doubts

    def left_behind(self, borrower: Borrower, changes: Mapping[str, Any]) -> list[LeftBehind]:
        """Find the unchanged columns that move with the changed ones among the training loans.

        Parameters
        ----------
        borrower : Borrower
        changes : mapping
            New values by column.

        Returns
        -------
        list of LeftBehind
            Each such column, with a value that would fit the changes.
        """
        values, changes = (
            {name: value for name, value in side.items() if name in self._data}
            for side in (borrower.values, self.real_changes(borrower, changes))
        )
        return self._relations.left_behind(values, changes)

    def _summaries_after(self, borrower: Borrower, missed: np.ndarray) -> dict[str, np.ndarray]:
        """Return the columns that have no control, for each variant's missed payments."""
        possible = range(self.most_missed(borrower) + 1)
        if not np.isin(missed, possible).all():
            raise InputError(
                f"Give '{MISSED}' a whole number from 0 to {possible[-1]}. The loan is in default "
                f"at {self.book.mapping.default_threshold} days past due."
            )
        after = pd.DataFrame([self.summaries(borrower, count) for count in possible])
        return {str(name): cells.to_numpy()[missed.astype(int)] for name, cells in after.items()}

    @cached_property
    def _relations(self) -> Relations:
        rows = self._shuffled[:RELATION_LOANS]
        sample = {name: cells.iloc[rows] for name, cells in self._data.items()}
        return Relations({name: self.columns[name] for name in sample}, sample)

    @cached_property
    def _term_by_value(self) -> dict[Any, float]:
        """Months for each value of the term's column, which may be text or in another unit."""
        cells = self._data[str(self.term_column)].to_numpy()
        return dict(pd.Series(self._terms).groupby(cells).median().dropna().items())

    def _months(self, borrower: Borrower, value: Value) -> float:
        """Return the term that a value of the term's column stands for."""
        if value == borrower.values[str(self.term_column)]:
            return borrower.term
        if value in self._term_by_value or not isinstance(value, float):
            return self._term_by_value.get(value, np.nan)
        if value <= 0:
            raise InputError(f"Column '{self.term_column}' is the term. Give a value above 0.")
        longest = max(self._term_by_value, default=np.nan)
        months = np.round(value * self._term_by_value.get(longest, np.nan) / longest)
        return float(np.maximum(months, 1))

    def _predict(self, table: dict[str, Any], terms: np.ndarray) -> np.ndarray:
        step, blocks = max(1, _CELLS_PER_CALL // max(len(table), 1)), []
        for start in range(0, len(terms), step):
            rows = slice(start, start + step)
            cells = {name: values[rows] for name, values in table.items()}
            frame = pd.DataFrame(cells, index=pd.RangeIndex(len(terms[rows])))
            blocks.append(self.model.predict_cif(frame, term=terms[rows]))
        return np.concatenate(blocks)


@dataclass(frozen=True, eq=False)
class BorrowerChange:
    """A borrower's predictions before and after some changes, as `explain_change` gives them.

    Attributes
    ----------
    borrower : Borrower
        The loan as it is.
    changes : dict
        The new values of the columns that really changed.
    before, after : ndarray of shape (causes, months)
        The probability of default, and of prepayment if it is modelled, by each month.
    shares : ndarray of shape (changes, causes, months)
        Each change's Shapley value. They add up to ``after - before``.

    Examples
    --------
    >>> before, after = np.array([[0.25, 0.5]]), np.array([[0.125, 0.25]])
    >>> borrower = Borrower({"income": 900.0}, term=2.0, row=0)
    >>> change = BorrowerChange(borrower, {"income": 1200.0}, before, after, (after - before)[None])
    >>> change.step("income"), change.table()["survival_after"].tolist()
    ('900 → 1,200', [0.875, 0.75])
    """

    borrower: Borrower
    changes: dict[str, Value]
    before: np.ndarray
    after: np.ndarray
    shares: np.ndarray

    @property
    def exact(self) -> bool:
        """Whether `shares` are exact, and not estimated from a sample of orders."""
        return len(self.changes) <= MAX_EXACT

    def curves(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return each curve before and after the changes.

        Returns
        -------
        dict
            (before, after), each of shape (months,), under "default", "prepayment" if it is
            modelled, and "survival", which is the probability of neither.
        """
        curves = dict(zip(CAUSES, zip(self.before, self.after, strict=True), strict=False))
        before, after = (np.maximum(1 - cif.sum(axis=0), 0) for cif in (self.before, self.after))
        return {**curves, "survival": (before, after)}

    def table(self) -> pd.DataFrame:
        """Return the curves and the shares as one table.

        Returns
        -------
        DataFrame
            A row for each `month`: each curve before and after, then each change's share of the
            difference in PD. All are probabilities, so 0.01 is one point.
        """
        columns = {"month": np.arange(1, self.before.shape[1] + 1)}
        for name, (before, after) in self.curves().items():
            columns |= {f"{name}_before": before, f"{name}_after": after}
        for name, share in zip(self.changes, self.shares, strict=True):
            columns[f"default_from {name}: {self.step(name)}"] = share[0]
        return pd.DataFrame(columns)

    def step(self, name: str) -> str:
        """Write the old and the new value of a changed column."""
        return f"{format_value(self.borrower.values[name])} → {format_value(self.changes[name])}"


def explain_change(
    lab: BorrowerWhatIf, borrower: Borrower, changes: Mapping[str, Any]
) -> BorrowerChange:
    """Predict a borrower before and after some changes, and share the difference among them.

    The shares are Shapley values of the predictions for mixtures of the old and new values, so
    any model will do. They are exact for up to ten changes, and estimated for more.

    Parameters
    ----------
    lab : BorrowerWhatIf
        The model and its training loans.
    borrower : Borrower
        The loan as it is.
    changes : mapping
        New values by column, with None for a blank.

    Returns
    -------
    BorrowerChange

    Examples
    --------
    The loans are simulated.

    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", 24).fit(book.features, book.outcomes)
    >>> what_if = BorrowerWhatIf(model, book, train=np.arange(len(book)))
    >>> changes = {"credit_score": 750, "debt_to_income": 10}
    >>> change = explain_change(what_if, what_if.loan("SIM-D00001"), changes)
    >>> np.allclose(change.shares.sum(axis=0), change.after - change.before)
    True
    """
    changes = lab.real_changes(borrower, changes)
    count = len(changes)

    def predict(applied: np.ndarray) -> np.ndarray:
        """Predict a variant for each row of flags, which say whether each change is applied."""
        variants = {
            name: np.array([borrower.values[name], value], dtype=object)[flags]
            for (name, value), flags in zip(changes.items(), applied.T.astype(int), strict=True)
        }
        return lab.curves(borrower, variants, len(applied))

    if count <= MAX_EXACT:
        subsets = np.arange(2**count)
        applied = subsets[:, None] >> np.arange(count) & 1
        cif = predict(applied)
        shares = np.zeros((count, *cif.shape[1:]))
        for bit in range(count):
            without = subsets[applied[:, bit] == 0]
            weights = [1 / (count * comb(count - 1, size)) for size in applied[without].sum(axis=1)]
            shares[bit] = np.tensordot(weights, cif[without | 1 << bit] - cif[without], 1)
    else:
        # Each order is paired with its reverse, which makes two-way interactions exact.
        turns = np.random.default_rng(0).random((SAMPLED_ORDERS // 2, count)).argsort(axis=1)
        turns = np.concatenate([turns, count - 1 - turns])
        cif = predict((turns[:, None] < np.arange(count + 1)[:, None]).reshape(-1, count))
        steps = np.diff(cif.reshape(SAMPLED_ORDERS, count + 1, *cif.shape[1:]), axis=1)
        shares = steps[np.arange(SAMPLED_ORDERS)[:, None], turns].mean(axis=0)
    return BorrowerChange(borrower, changes, cif[0], cif[-1], shares)


def _seen_in_training(column: TrainingColumn, value: Any) -> bool:
    if isinstance(column, TextColumn):
        return value in column.counts
    return bool(column.ordered[0] <= value <= column.ordered[-1])
