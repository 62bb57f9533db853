"""A model with its training loans, ready to predict variants of one borrower.

A borrower's curves before and after, and each changed column's Shapley share of the gap.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import find_loan
from gbst_core.analysis.what_if.columns import (
    Column,
    LeftBehind,
    Relations,
    TextColumn,
    Value,
    as_value,
    describe,
    in_words,
)
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

TERM = "Term (months)"  # the control of a term that is not a feature
RANKING_LOANS, RELATION_LOANS = 100, 4000
_CELLS_PER_CALL = 1_000_000

MAX_EXACT = 10  # changed columns; each one more doubles the predictions
ORDERS = 100


@dataclass(frozen=True, eq=False)
class Borrower:
    """A loan as it is. `row` is its place in the portfolio."""

    values: dict[str, Value]
    term: float  # months; NaN where unknown
    row: int


class Lab:
    """`train` is `Split.train`. "Changes" are new values by column, with None for a blank."""

    def __init__(self, model: LifetimeModel, book: Portfolio, train: np.ndarray) -> None:
        self.model, self.book, self.train = model, book, train
        known = None if book.outcomes is None else book.outcomes.get("term")
        self._terms = np.full(len(book.ids), np.nan) if known is None else known.to_numpy(float)
        self._data = {name: book.features[name] for name in model.schema_.names}
        self.term_column = book.mapping.term if book.mapping.term in self._data else None
        if self.term_column is None and book.term is not None and TERM not in self._data:
            self.term_column, self._data[TERM] = TERM, pd.Series(self._terms)
        described = (describe(name, values.iloc[train]) for name, values in self._data.items())
        self.columns: dict[str, Column] = {column.name: column for column in described}
        self._shuffled = np.random.default_rng(0).permutation(train)

    def loan(self, loan_id: str) -> Borrower:
        return self.borrower_at(find_loan(self.book, loan_id))

    def borrower_at(self, row: int) -> Borrower:
        values = {
            name: self.columns[name].check(as_value(cells.iloc[row]))
            for name, cells in self._data.items()
        }
        return Borrower(values, float(self._terms[row]), row)

    @cached_property
    def typical(self) -> Borrower:
        """The training loan nearest the medians and commonest values.

        A real loan, because the medians of related columns need not fit one another.
        """
        rows = self._shuffled[:RELATION_LOANS]
        distance = np.zeros(len(rows))
        for name, column in self.columns.items():
            cells = self._data[name].iloc[rows]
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
        """Mean move in PD at the horizon when sampled loans swap a column, largest first."""
        rows = self._shuffled[:RANKING_LOANS]
        names, size = list(self.columns), len(rows)
        sample = {name: cells.iloc[rows].to_numpy() for name, cells in self._data.items()}
        own, moves = self._predict(sample, self._terms[rows])[:, 0, -1], np.zeros(len(names))
        step = max(1, _CELLS_PER_CALL // (size * len(names) + 1))  # a wide file goes in parts
        for first in range(0, len(names), step):
            group = names[first : first + step]
            table = {name: np.tile(cells, len(group)) for name, cells in sample.items()}
            terms = np.tile(self._terms[rows], len(group))
            for at, name in enumerate(group):
                table[name][at * size : (at + 1) * size] = np.roll(sample[name], 1)
                if name == self.term_column:
                    terms[at * size : (at + 1) * size] = np.roll(self._terms[rows], 1)
            risk = self._predict(table, terms)[:, 0, -1].reshape(-1, size)
            moves[first : first + step] = np.abs(risk - own).mean(axis=1)
        return {names[at]: float(moves[at]) for at in np.argsort(-moves, kind="stable")}

    def real_changes(self, borrower: Borrower, changes: Mapping[str, Any]) -> dict[str, Value]:
        """`changes` checked, and without those that change nothing."""
        checked = {name: self.column(name).check(value) for name, value in changes.items()}
        return {name: value for name, value in checked.items() if value != borrower.values[name]}

    def column(self, name: str) -> Column:
        if name not in self.columns:
            raise InputError(f"The model has no column '{name}'. Use: {', '.join(self.columns)}.")
        return self.columns[name]

    def check_month(self, month: int | None) -> int:
        horizon = self.model.horizon_
        if month is not None and month not in range(1, horizon + 1):
            raise InputError(f"The month is {month}. Give a whole month from 1 to {horizon}.")
        return horizon if month is None else int(month)

    def curves(self, borrower: Borrower, variants: Mapping[str, Any], size: int = 1) -> np.ndarray:
        """CIFs (size, causes, months). `variants` holds one value, or `size`, for some columns."""
        table = {}
        for name, values in {**borrower.values, **variants}.items():
            kind = object if isinstance(self.columns[name], TextColumn) else float
            table[name] = np.broadcast_to(np.array(values, dtype=kind), size)
        terms = np.full(size, borrower.term)
        if self.term_column is not None and self.term_column in variants:
            codes, values = pd.factorize(table[self.term_column], use_na_sentinel=False)
            terms = np.array([self._months(borrower, as_value(each)) for each in values])[codes]
        return self._predict(table, terms)

    def doubts(self, borrower: Borrower, changes: Mapping[str, Any]) -> list[str]:
        """Changed values that are outside the training data or at its edge, and the borrower's
        own values that are outside it."""
        changes, found = self.real_changes(borrower, changes), []
        for name, value in {**borrower.values, **changes}.items():
            column = self.columns[name]
            if value is None:
                if not column.blanks:
                    found.append(f"'{name}' is blank, which it never was in the training loans.")
            elif (name in changes or not _was_covered(column, value)) and (
                doubt := column.doubt(value)
            ):
                found.append(doubt)
        return found

    def left_behind(self, borrower: Borrower, changes: Mapping[str, Any]) -> list[LeftBehind]:
        """Unchanged columns that move with the changed ones among the training loans."""
        return self._relations.left_behind(borrower.values, self.real_changes(borrower, changes))

    @cached_property
    def _relations(self) -> Relations:
        rows = self._shuffled[:RELATION_LOANS]
        return Relations(self.columns, {n: cells.iloc[rows] for n, cells in self._data.items()})

    @cached_property
    def _term_of(self) -> dict[Any, float]:
        """Months for each value of the term's column, which may be text or in another unit."""
        cells = self._data[str(self.term_column)].to_numpy()
        return dict(pd.Series(self._terms).groupby(cells).median().dropna().items())

    def _months(self, borrower: Borrower, value: Value) -> float:
        if value == borrower.values[str(self.term_column)]:
            return borrower.term
        if value in self._term_of or not isinstance(value, float):
            return self._term_of.get(value, np.nan)
        if value <= 0:
            raise InputError(f"Column '{self.term_column}' is the term. Give a value above 0.")
        longest = max(self._term_of, default=np.nan)
        months = np.round(value * self._term_of.get(longest, np.nan) / longest)
        return float(np.maximum(months, 1))

    def _predict(self, table: dict[str, Any], terms: np.ndarray) -> np.ndarray:
        step, blocks = max(1, _CELLS_PER_CALL // max(len(table), 1)), []
        for start in range(0, len(terms), step):
            rows = slice(start, start + step)
            cells = {name: values[rows] for name, values in table.items()}
            frame = pd.DataFrame(cells, index=pd.RangeIndex(len(terms[rows])))
            blocks.append(self.model.predict_cif(frame, term=terms[rows]))
        return np.concatenate(blocks)


def _was_covered(column: Column, value: Any) -> bool:
    if isinstance(column, TextColumn):
        return value in column.counts
    return bool(column.ordered[0] <= value <= column.ordered[-1])


@dataclass(frozen=True, eq=False)
class Change:
    """`before` and `after` are CIFs (causes, months). `shares` is (changes, causes, months), and
    adds up to their difference."""

    borrower: Borrower
    changes: dict[str, Value]
    before: np.ndarray
    after: np.ndarray
    shares: np.ndarray

    @property
    def exact(self) -> bool:
        return len(self.changes) <= MAX_EXACT

    def curves(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """(before, after) for default, for prepayment if it is modelled, and for survival."""
        curves = dict(zip(CAUSES, zip(self.before, self.after, strict=True), strict=False))
        before, after = (np.maximum(1 - cif.sum(axis=0), 0) for cif in (self.before, self.after))
        return {**curves, "survival": (before, after)}

    def table(self) -> pd.DataFrame:
        columns = {"month": np.arange(1, self.before.shape[1] + 1)}
        for name, (before, after) in self.curves().items():
            columns |= {f"{name}_before": before, f"{name}_after": after}
        for name, share in zip(self.changes, self.shares, strict=True):
            columns[f"default_from {name}: {self.step(name)}"] = share[0]
        return pd.DataFrame(columns)

    def step(self, name: str) -> str:
        return f"{in_words(self.borrower.values[name])} → {in_words(self.changes[name])}"


def explain_change(lab: Lab, borrower: Borrower, changes: Mapping[str, Any]) -> Change:
    """From the model's predictions for mixtures of the old and new values, so for any model."""
    changes = lab.real_changes(borrower, changes)
    count = len(changes)

    def predict(applied: np.ndarray) -> np.ndarray:
        variants = {
            name: np.array([borrower.values[name], value], dtype=object)[applied[:, at].astype(int)]
            for at, (name, value) in enumerate(changes.items())
        }
        return lab.curves(borrower, variants, len(applied))

    if count <= MAX_EXACT:
        subsets = np.arange(2**count)
        applied = subsets[:, None] >> np.arange(count) & 1
        cif = predict(applied)
        shares = np.zeros((count, *cif.shape[1:]))
        for at in range(count):
            without = subsets[applied[:, at] == 0]
            weights = [1 / (count * comb(count - 1, size)) for size in applied[without].sum(axis=1)]
            shares[at] = np.tensordot(weights, cif[without | 1 << at] - cif[without], 1)
    else:
        # Each order is paired with its reverse, which makes two-way interactions exact.
        turns = np.random.default_rng(0).random((ORDERS // 2, count)).argsort(axis=1)
        turns = np.concatenate([turns, count - 1 - turns])
        cif = predict((turns[:, None] < np.arange(count + 1)[:, None]).reshape(-1, count))
        steps = np.diff(cif.reshape(ORDERS, count + 1, *cif.shape[1:]), axis=1)
        shares = steps[np.arange(ORDERS)[:, None], turns].mean(axis=0)
    return Change(borrower, changes, cif[0], cif[-1], shares)
