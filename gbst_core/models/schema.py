"""The columns that a model was trained on, and how a table becomes its matrix of numbers."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from gbst_core.errors import InputError

MAX_CATEGORIES = 250
# Rarer values teach nothing, and keeping them would put ids and names into the saved model.
MIN_CATEGORY_LOANS = 5

_RANGE_LOANS, _RANGE_TAIL = 5000, 0.005
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


@dataclass(frozen=True)
class FeatureSchema:
    """The columns that a model was trained on.

    Attributes
    ----------
    names : list of str
        In the training order.
    categories : dict
        The known values of each text column.
    with_blanks : list of str
        The columns that had blanks.
    ranges : dict
        For each column of numbers, the range that held nearly all its values.
    """

    names: list[str]
    categories: dict[str, list[str]]
    with_blanks: list[str]
    ranges: dict[str, list[float]]

    @classmethod
    def learn(cls, X: Any) -> "FeatureSchema":
        """Return the schema of the training features `X`."""
        table = as_table(X)
        categories = {
            str(name): _common_labels(column) for name, column in table.items() if _is_text(column)
        }
        with_blanks = [str(name) for name, blank in table.isna().any().items() if blank]
        schema = cls(list(table.columns), categories, with_blanks, {})
        sample = schema.transform(table.iloc[:: len(table) // _RANGE_LOANS + 1])
        for name, values in zip(schema.names, sample.T, strict=True):
            if name not in categories and len(known := values[~np.isnan(values)]):
                ends = np.quantile(known, [_RANGE_TAIL, 1 - _RANGE_TAIL], method="nearest")
                schema.ranges[name] = ends.tolist()
        return schema

    @property
    def category_counts(self) -> np.ndarray:
        """For each column the number of codes, "other" included; 0 for a column of numbers."""
        counts = [len(self.categories[n]) + 1 if n in self.categories else 0 for n in self.names]
        return np.array(counts, dtype=np.int64)

    def select(self, X: Any) -> pd.DataFrame:
        """Return the model's columns, found by name. A bare array is taken in training order."""
        table = as_table(X)
        if not hasattr(X, "columns") and not isinstance(X, dict):
            if table.shape[1] != len(self.names):
                raise InputError(
                    f"The array has {table.shape[1]} columns and the model needs "
                    f"{len(self.names)}. Pass a DataFrame, so that they are matched by name."
                )
            return table.set_axis(self.names, axis=1, copy=False)
        absent = [name for name in self.names if name not in table.columns]
        if absent:
            raise InputError(
                f"The model needs columns that are not here: {', '.join(map(repr, absent))}. "
                "Add them under these names, blank where unknown, or train without them."
            )
        return table if list(table.columns) == self.names else table[self.names]

    def transform(self, X: Any) -> np.ndarray:
        """Return floats (loans, columns), possibly a view of `X`: never write to it.

        Blank and infinite values are NaN. A text value is its index in `categories`; rare and
        unseen ones share the code after the last.
        """
        table = self.select(X)
        dtypes = set(table.dtypes)
        if not self.categories and dtypes in ({np.dtype("float32")}, {np.dtype("float64")}):
            matrix = table.to_numpy()
        else:
            matrix = np.empty(table.shape, order="F")
            for position, name in enumerate(self.names):
                known = self.categories.get(name)
                column = table[name]
                matrix[:, position] = _numbers(column) if known is None else _codes(column, known)
        infinite = np.isinf(matrix)
        return np.where(infinite, np.nan, matrix) if infinite.any() else matrix

    def labels(self, matrix: np.ndarray, name: str) -> np.ndarray:
        """Return one column of `transform` as its values again, with None for a rare text."""
        column = matrix[:, self.names.index(name)]
        if (known := self.categories.get(name)) is None:
            return column
        return np.array([*known, None], object)[np.nan_to_num(column, nan=len(known)).astype(int)]

    def surprises(self, X: Any) -> list[str]:
        """Return a sentence for each thing that `X` holds and the training loans did not."""
        table = self.select(X)
        notes = []
        for name in self.names:
            column = table[name]
            if name not in self.with_blanks and (blanks := int(column.isna().sum())):
                notes.append(
                    f"'{name}' is blank for {blanks:,} of {len(table):,} loans, and never was "
                    "in training."
                )
            if (known := self.categories.get(name)) is not None:
                other = _codes(column, known) == len(known)
                if other.any():
                    notes.append(
                        f"'{name}' has values that were rare or absent in training, such as "
                        f"'{column[other].iloc[0]}', for {other.sum():,} of {len(table):,} loans."
                    )
            elif name in self.ranges:
                (low, high), values = self.ranges[name], _numbers(column)
                outside = int(((values < low) | (values > high)).sum())
                # Trees give such a column one flat answer, so a change of unit would go unseen.
                if outside > column.count() / 2:
                    notes.append(
                        f"'{name}' is outside its usual range in training, {low:g} to {high:g}, "
                        f"for {outside:,} of {len(table):,} loans. Check that its unit is the same."
                    )
        return notes


def as_table(X: Any) -> pd.DataFrame:
    """Return `X` as a DataFrame with distinct text names, without copying its values."""
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, dict):
            X = pd.DataFrame(X)
        elif hasattr(X, "to_pandas"):
            X = X.to_pandas()
        elif np.ndim(X) == 2:
            X = pd.DataFrame(X.toarray() if hasattr(X, "toarray") else X, copy=False)
        else:
            raise InputError("Features must be a table with one row per loan, such as a DataFrame.")
    names = [str(name) for name in X.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"Column '{repeated[0]}' appears more than once. Rename or drop one.")
    return X if names == list(X.columns) else X.set_axis(names, axis=1, copy=False)


def _is_text(column: pd.Series) -> bool:
    if column.dtype == object:
        return types.infer_dtype(column, skipna=True) not in _NUMBER_KINDS
    return not (types.is_numeric_dtype(column) or column.dtype.kind in "mM")


def _label(value: Any) -> str:
    # A code reads as 1 in one file and as 1.0 in the next, where the column has a blank.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def _factorize(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    positions, values = pd.factorize(column)
    return positions, [_label(value) for value in values]


def _common_labels(column: pd.Series) -> list[str]:
    positions, labels = _factorize(column)
    counts: Counter[str] = Counter()
    for label, count in zip(labels, np.bincount(positions[positions >= 0]), strict=True):
        counts[label] += int(count)
    common = [label for label, count in counts.items() if count >= MIN_CATEGORY_LOANS]
    return sorted(sorted(common, key=lambda label: (-counts[label], label))[:MAX_CATEGORIES])


def _codes(column: pd.Series, known: list[str]) -> np.ndarray:
    positions, labels = _factorize(column)
    # "RENT" in next month's tape is this month's "Rent", unless training told them apart.
    folded = {label.casefold(): code for code, label in enumerate(known)}
    exact = {label: code for code, label in enumerate(known)}
    codes = [exact.get(label, folded.get(label.casefold(), len(known))) for label in labels]
    return np.array([*codes, np.nan])[positions]


def _numbers(column: pd.Series) -> np.ndarray:
    """Return a column as floats, with dates and durations in days."""
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    if not types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        unreadable = np.flatnonzero(numbers.isna().to_numpy() & column.notna().to_numpy())
        if len(unreadable):
            raise InputError(
                f"Column '{column.name}' held numbers in training, but row {unreadable[0] + 1} "
                f"is '{column.iloc[unreadable[0]]}'. Give a number or leave it blank."
            )
        column = numbers
    return column.to_numpy(dtype=float, na_value=np.nan)
