"""Why two groups of loans have different mean predictions."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import (
    Steps,
    explain_rows,
    in_words,
    is_number,
    parts_table,
    terms_of,
)
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import as_months, cause_index
from gbst_core.portfolio.segments import BLANK
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

TERMS, SAMPLING = "Loans reaching their term", "Left by sampling"
_PREDICTED_AT_ONCE = 20_000
_ROUNDING = 1e-9
_ARRAYS = ("cif", "base", "values")
_PROFILED_TEXTS = 250
# A mean says little once the groups' shares of blanks are this far apart.
_BLANKS_APART = 0.25


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """`cif` (causes, months) is the mean of all the group's `loans`. `base` (the same shape) and
    `values` (columns, causes, months) are means of the `explained` ones. `profiles` sum up all
    the loans' values in each column."""

    loans: int
    explained: int
    columns: list[str]
    profiles: list[dict[str, Any]]
    cif: np.ndarray
    base: np.ndarray
    values: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        return stored | {name: stored[name].tolist() for name in _ARRAYS}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> GroupMeans:
        arrays: dict[str, Any] = {name: np.array(stored[name]) for name in _ARRAYS}
        return cls(**stored | arrays)


@dataclass(frozen=True, eq=False)
class Gap:
    first: GroupMeans
    second: GroupMeans

    def steps(self, month: int, cause: str = "default", most: int | None = None) -> Steps:
        """From the first group's mean prediction to the second's: the columns (beyond the `most`
        largest, in one row), then `TERMS` and `SAMPLING` where they are not 0."""
        first, second = self.first, self.second
        causes, horizon = first.cif.shape
        at = cause_index(cause, causes), int(as_months(month, horizon)[0]) - 1
        moved, terms = (second.values - first.values)[:, *at], (second.base - first.base)[at]
        words = [_contrast(*both) for both in zip(first.profiles, second.profiles, strict=True)]
        columns = Steps(float(first.cif[at]), parts_table(first.columns, words, moved))
        table = columns.largest(len(moved) if most is None else most)
        missed = (second.cif - first.cif)[at] - terms - moved.sum()
        for name, size in ((TERMS, terms), (SAMPLING, missed)):
            if abs(size) > _ROUNDING:
                table.loc[len(table)] = [name, "", size]
        return Steps(columns.start, table)

    @property
    def basis(self) -> str:
        first, second = self.first, self.second
        means = f"The means are of all {first.loans:,} and {second.loans:,} loans"
        if (first.explained, second.explained) == (first.loans, second.loans):
            return f"{means}, and so are the parts."
        return (
            f"{means}. The parts are computed on samples of {first.explained:,} and "
            f"{second.explained:,}, spread evenly over each group's PDs; what they miss of the "
            f"gap is shown as '{SAMPLING}'."
        )


def explain_gap(
    model: LifetimeModel,
    book: Portfolio,
    first: np.ndarray,
    second: np.ndarray,
    size: int = 1000,
    training: np.ndarray | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Gap:
    """`first` and `second` are row numbers. At most `size` loans of each are explained."""
    return Gap(
        group_means(model, book, first, size, training, part_of(progress, 0.0, 0.5)),
        group_means(model, book, second, size, training, part_of(progress, 0.5, 1.0)),
    )


def group_means(
    model: LifetimeModel,
    book: Portfolio,
    rows: np.ndarray,
    size: int = 1000,
    training: np.ndarray | None = None,
    progress: ProgressCallback = ignore_progress,
) -> GroupMeans:
    rows = np.asarray(rows)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if not len(rows):
        raise InputError("One of the groups has no loans. Choose another.")
    progress(Progress(0.0, f"Predicting {len(rows):,} loans"))
    total, last = np.zeros((model.n_causes_, model.horizon_)), []
    for block in np.array_split(rows, len(rows) // _PREDICTED_AT_ONCE + 1):
        cif = model.predict_cif(book.features.iloc[block], term=terms_of(book, block))
        total += cif.sum(axis=0)
        last.append(cif[:, 0, -1].copy())
    chosen = rows
    if len(rows) > size:  # evenly along the PDs, which leaves far less unexplained than at random
        middles = ((np.arange(size) + 0.5) * len(rows) / size).astype(int)
        chosen = rows[np.argsort(np.concatenate(last), kind="stable")[middles]]
    found = explain_rows(model, book, chosen, training, progress)
    profiles = [_profile(book.features[name].iloc[rows]) for name in found.columns]
    means = total / len(rows), found.base.mean(axis=0), found.values.mean(axis=0)
    return GroupMeans(len(rows), len(chosen), found.columns, profiles, *means)


def _profile(column: pd.Series) -> dict[str, Any]:
    shares = {BLANK: float(column.isna().mean())}
    if is_number(column):
        return {"mean": float(column.mean()) if column.count() else None, "shares": shares}
    counts = column.value_counts().iloc[:_PROFILED_TEXTS]
    shares |= {str(text): loans / len(column) for text, loans in counts.items()}
    return {"mean": None, "shares": shares}


def _contrast(first: dict[str, Any], second: dict[str, Any]) -> str:
    """The two means, or the value whose share differs most."""
    before, after = first["shares"], second["shares"]
    apart = {text: abs(after.get(text, 0) - before.get(text, 0)) for text in before | after}
    means = first["mean"], second["mean"]
    if None not in means and apart[BLANK] < _BLANKS_APART:
        return " → ".join(in_words(float(f"{mean:.4g}")) for mean in means)
    text = min(apart, key=lambda text: (-round(apart[text], 9), text))
    return f"{text} {before.get(text, 0):.0%} → {after.get(text, 0):.0%}"
