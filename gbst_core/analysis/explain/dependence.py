"""How the prediction depends on one column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import is_number, quantile_groups, terms_of
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import as_months, cause_index

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

GRID_POINTS, GRID_TEXTS = 25, 15
_GRID_TAIL = 0.01
_LOANS_PER_BAND, _MAX_BANDS = 40, 12
_NUMBER_GROUPS, _TEXT_GROUPS = 3, 6
_WEAKEST = 0.05


def interactions(features: pd.DataFrame, column: str, values: np.ndarray) -> pd.Series:
    """For each other column, the share of the scatter in `column`'s contributions (`values`) that
    it accounts for among loans with much the same `column`. Strongest first.

    It is an R² adjusted for the number of groups, less two standard errors of chance, or a column
    with many values would win. A column that accounts for nothing can be below 0.
    """
    own = features[column]
    most = int(np.clip(len(own) // _LOANS_PER_BAND, 2, _MAX_BANDS))
    bands = quantile_groups(own, most if is_number(own) else len(own))
    scatter = _less_group_means(values, bands)
    if is_number(own):  # or a column that merely follows this one would take the slope's credit
        rank = _less_group_means(own.rank().fillna(0).to_numpy(), bands)
        size = _less_slopes(_less_group_means(own.fillna(0).to_numpy(float), bands), rank, bands)
        scatter = _less_slopes(_less_slopes(scatter, rank, bands), size, bands)
    total, freedom = float(scatter @ scatter), len(own) - len(np.unique(bands))
    strengths = pd.Series(0.0, features.columns.drop(column))
    if total <= 1e-12 * float(values @ values):
        return strengths
    for name in strengths.index:
        other = features[name]
        groups = quantile_groups(other, _NUMBER_GROUPS if is_number(other) else _TEXT_GROUPS)
        cells = bands * (groups.max() + 1) + groups
        if (left := len(own) - len(np.unique(cells))) > 0:
            rest = _less_group_means(scatter, cells)
            chance = 2 * np.sqrt(2 * (freedom - left)) / left
            strengths[name] = 1 - (rest @ rest / left) / (total / freedom) - chance
    return strengths.sort_values(ascending=False, kind="stable")


def strongest_interaction(
    features: pd.DataFrame, column: str, values: np.ndarray
) -> tuple[str | None, bool]:
    """The column, if there is any scatter to account for, and whether it is above chance."""
    strengths = interactions(features, column, values)
    strengths = strengths[strengths.abs() > 1e-9]  # a constant column
    if strengths.empty:
        return None, False
    return str(strengths.index[0]), bool(strengths.iloc[0] >= _WEAKEST)


def _less_slopes(values: np.ndarray, along: np.ndarray, groups: np.ndarray) -> np.ndarray:
    spread = np.bincount(groups, along**2)
    slopes = np.bincount(groups, along * values) / np.where(spread > 1e-18, spread, np.inf)
    return values - along * slopes[groups]


def _less_group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return values - (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


@dataclass(frozen=True, eq=False)
class PartialDependence:
    """`cif` (loans, grid, causes, months) is each loan's curve with the column set to each value
    of `grid`. `moves_term` says that the column is the term, which was moved with it."""

    grid: pd.Series
    cif: np.ndarray
    moves_term: bool

    def individual(self, month: int, cause: str = "default") -> np.ndarray:
        """(loans, grid). The partial dependence is its mean over loans."""
        as_months(month, self.cif.shape[3])
        return self.cif[:, :, cause_index(cause, self.cif.shape[2]), month - 1]


def partial_dependence(
    model: LifetimeModel, book: Portfolio, rows: np.ndarray, column: str
) -> PartialDependence:
    """The grid holds values that occur in the portfolio, and a blank if that does."""
    if column not in model.schema_.names:
        raise InputError(f"The model has no column '{column}'. Choose one that it was trained on.")
    donors = _grid_rows(book.features[column])
    loans, given = np.repeat(rows, len(donors)), np.tile(donors, len(rows))
    changed = book.features.iloc[loans].reset_index(drop=True)
    changed[column] = book.features[column].iloc[given].array
    moves_term = column == book.mapping.term and book.term is not None
    cif = model.predict_cif(changed, term=terms_of(book, given if moves_term else loans))
    shape = (len(rows), len(donors), *cif.shape[1:])
    return PartialDependence(book.features[column].iloc[donors], cif.reshape(shape), moves_term)


def _grid_rows(column: pd.Series) -> np.ndarray:
    """One loan for each value of the grid, so that a term's text comes with its months."""
    column = column.reset_index(drop=True)
    known = column.dropna()
    firsts = known.drop_duplicates()
    if not is_number(column):
        firsts = firsts[firsts.isin(known.value_counts().index[:GRID_TEXTS])].astype(str)
    elif len(firsts) > GRID_POINTS:
        steps = np.linspace(_GRID_TAIL, 1 - _GRID_TAIL, GRID_POINTS)
        wanted = np.unique(np.quantile(known, steps, method="nearest"))
        if len(wanted) < GRID_POINTS // 2:  # most loans share a value, often 0
            wanted = np.append(wanted, np.quantile(firsts, steps, method="nearest"))
        firsts = firsts[firsts.isin(wanted)]
    return np.append(firsts.sort_values().index, np.flatnonzero(column.isna())[:1])
