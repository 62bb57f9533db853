"""Why two groups of loans have different mean predictions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from gbst_core.analysis.explain.shap import (
    Waterfall,
    explain_rows,
    format_feature,
    starts_of,
    terms_of,
)
from gbst_core.analysis.weighting import positions_at, sampling_weights
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import as_months, cause_index, in_years
from gbst_core.portfolio.segments import BLANK
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of
from gbst_core.utils.records import from_record, to_record

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

# The two steps of a gap that belong to no column.
TERMS, SAMPLING = "Loans reaching their term", "Left by sampling"
_LOANS_PER_BLOCK = 20_000
_ROUNDING = 1e-9
_MAX_PROFILED_TEXTS = 250
# A mean says little once the groups' shares of blanks are this far apart.
_BLANKS_APART = 0.25


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """One group's mean prediction and mean Shapley values.

    Attributes
    ----------
    loans, explained : int
        How many loans the group has, and how many of them were explained.
    columns : list of str
        The model's columns, and last the economy if the model follows it.
    profiles : list of dict
        For each column, the `mean` of all the loans and the `shares` of blanks and of each text.
        For the economy, the `year` of their median date.
    cif : ndarray of shape (causes, months)
        The mean cumulative incidence of all the loans.
    base : ndarray of shape (causes, months)
        The mean base value of the explained loans.
    values : ndarray of shape (columns, causes, months)
        The mean contributions of the explained loans.
    """

    loans: int
    explained: int
    columns: list[str]
    profiles: list[dict[str, Any]]
    cif: np.ndarray
    base: np.ndarray
    values: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        return to_record(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> GroupMeans:
        return from_record(cls, stored)


@dataclass(frozen=True, eq=False)
class Gap:
    """The difference between two groups' mean predictions, as `explain_gap` gives it.

    Attributes
    ----------
    first, second : GroupMeans
        The gap runs from the first group to the second.
    row_name : str
        What the groups consist of: "loan" or "snapshot".
    """

    first: GroupMeans
    second: GroupMeans
    row_name: str = field(default="loan", kw_only=True)

    def steps(self, month: int, cause: str = "default", most: int | None = None) -> Waterfall:
        """Split the gap at one month among the columns.

        Parameters
        ----------
        month : int
            Months on book, or ahead of a snapshot, from 1 to the horizon.
        cause : {"default", "prepayment"}
            The event whose probability is compared.
        most : int, optional
            Columns beyond this many of the largest are added into one step.

        Returns
        -------
        Waterfall
            From the first group's mean prediction to the second's: the columns, then what the
            groups' terms add and what sampling leaves, where those are not 0.
        """
        first, second = self.first, self.second
        causes, horizon = first.cif.shape
        cell = cause_index(cause, causes), int(as_months(month, horizon)[0]) - 1
        by_column = (second.values - first.values)[:, *cell]
        by_terms = (second.base - first.base)[cell]
        by_sampling = (second.cif - first.cif)[cell] - by_terms - by_column.sum()
        contrasts = [_contrast(*pair) for pair in zip(first.profiles, second.profiles, strict=True)]
        columns = Waterfall.of(first.cif[cell], first.columns, contrasts, by_column)
        economy = first.columns[-1] if self.has_economy else None
        parts = columns.largest(len(by_column) if most is None else most, keep=economy)
        for name, size in ((TERMS, by_terms), (SAMPLING, by_sampling)):
            if abs(size) > _ROUNDING:
                parts.loc[len(parts)] = [name, "", size]
        return Waterfall(columns.start, parts)

    @property
    def has_economy(self) -> bool:
        """Whether the economy has a part, as it does if the model follows it."""
        return any("year" in profile for profile in self.first.profiles)

    @property
    def basis(self) -> str:
        """A note on how many loans the means and the parts rest on."""
        first, second = self.first, self.second
        means = f"The means are of all {first.loans:,} and {second.loans:,} {self.row_name}s"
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
    """Explain why two groups of loans differ in their mean predicted probabilities.

    A column's part of the gap is its mean Shapley value in the second group less that in the first.
    Every mean follows the book's sampling weights. If the model follows the economy, that has a
    part too: loans with outcomes and dates meet the economy of their own months.

    Parameters
    ----------
    model : LifetimeModel
        A fitted model.
    book : Portfolio
        The loans of both groups.
    first, second : ndarray
        Each group's row numbers in `book`, or a flag for each loan.
    size : int
        At most this many loans of each group are explained. The means are of all of them.
    training : ndarray, optional
        The rows that the model was trained on. Models other than GBST need them.
    progress : callable, optional
        Is called with a `Progress` as the work goes on.

    Returns
    -------
    Gap
        Its `steps` method gives the parts at any month, for either cause.

    Examples
    --------
    The loans are simulated.

    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("gbst", 12, n_estimators=20).fit(book.features, book.outcomes)
    >>> low_score = book.features["credit_score"] < 600
    >>> steps = explain_gap(model, book, ~low_score, low_score, size=100).steps(12)
    >>> steps.end > steps.start, steps.parts["column"][0]
    (True, 'credit_score')
    """
    return Gap(
        group_means(model, book, first, size, training, part_of(progress, 0.0, 0.5)),
        group_means(model, book, second, size, training, part_of(progress, 0.5, 1.0)),
        row_name=book.row_name,
    )


def group_means(
    model: LifetimeModel,
    book: Portfolio,
    rows: np.ndarray,
    size: int = 1000,
    training: np.ndarray | None = None,
    progress: ProgressCallback = ignore_progress,
) -> GroupMeans:
    """Predict all of one group's loans and explain up to `size` of them, for `explain_gap`."""
    rows = np.asarray(rows)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if not len(rows):
        raise InputError("One of the groups has no loans. Choose another.")
    progress(Progress(0.0, f"Predicting {len(rows):,} {book.row_name}s"))
    sampling = sampling_weights(book, rows)
    weights = np.ones(len(rows)) if sampling is None else sampling
    total, final_pds = np.zeros((model.n_causes_, model.horizon_)), []
    starts = starts_of(model, book, rows)
    for block in np.array_split(np.arange(len(rows)), len(rows) // _LOANS_PER_BLOCK + 1):
        loans, start = rows[block], None if starts is None else starts[block]
        cif = model.predict_cif(book.features.iloc[loans], terms_of(book, loans), start=start)
        total += np.tensordot(weights[block], cif, 1)
        final_pds.append(cif[:, 0, -1].copy())
    sample, counts = rows, sampling
    if len(rows) > size:  # evenly along the PDs, which leaves far less unexplained than at random
        order, middles = np.argsort(np.concatenate(final_pds), kind="stable"), np.arange(size) + 0.5
        places = (middles * len(rows) / size).astype(int)
        if sampling is not None:
            places = positions_at(sampling[order], middles / size)
        places, counts = np.unique(places, return_counts=True)
        sample = rows[order[places]]
    shapley = explain_rows(model, book, sample, training, progress)
    profiles = [_profile(book.features[name].iloc[rows], weights) for name in model.schema_.names]
    if starts is not None:
        order = np.argsort(starts, kind="stable")
        middle = positions_at(weights[order], np.array([0.5]))
        profiles.append({"year": int(in_years(starts[order[middle]])[0])})
    base, values = (np.average(part, 0, counts) for part in (shapley.base, shapley.values))
    cif = total / len(rows)
    return GroupMeans(len(rows), len(sample), shapley.columns, profiles, cif, base, values)


def _profile(column: pd.Series, weights: np.ndarray) -> dict[str, Any]:
    """Return a column's mean and shares, by `weights` whose mean is 1."""
    known = column.notna().to_numpy()
    shares = {BLANK: float(weights[~known].sum() / len(column))}
    if is_numeric_dtype(column):
        if not weights[known].any():
            return {"mean": None, "shares": shares}
        mean = np.average(column[known].to_numpy(float), weights=weights[known])
        return {"mean": float(mean), "shares": shares}
    counts = pd.Series(weights).groupby(column.to_numpy(), sort=False).sum()
    counts = counts.nlargest(_MAX_PROFILED_TEXTS)
    shares |= {str(text): loans / len(column) for text, loans in counts.items()}
    return {"mean": None, "shares": shares}


def _contrast(first: dict[str, Any], second: dict[str, Any]) -> str:
    """Write a column's mean in both groups, or else the value whose share differs most."""
    if "year" in first:
        return f"{first['year']} → {second['year']}"
    before, after = first["shares"], second["shares"]
    apart = {text: abs(after.get(text, 0) - before.get(text, 0)) for text in before | after}
    means = first["mean"], second["mean"]
    if None not in means and apart[BLANK] < _BLANKS_APART:
        return " → ".join(format_feature(float(f"{mean:.4g}")) for mean in means)
    text = min(apart, key=lambda text: (-round(apart[text], 9), text))
    return f"{text} {before.get(text, 0):.0%} → {after.get(text, 0):.0%}"
