"""How the prediction depends on one column: its partial dependence, and its interactions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from gbst_core.analysis.explain.shap import starts_of
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import as_months, cause_index, economy_name, in_years
from gbst_core.portfolio.history.summaries import MONTHS_LEFT

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

GRID_POINTS, GRID_TEXTS = 25, 15
_GRID_TAIL = 0.01
_LOANS_PER_BAND, _MAX_BANDS = 40, 12
_NUMBER_GROUPS, _TEXT_GROUPS = 3, 6
_MIN_CLEAR_STRENGTH = 0.05


@dataclass(frozen=True, eq=False)
class PartialDependence:
    """Each loan's curves with one column set to each value of `grid`.

    `cif` is (loans, grid, causes, months). `moves_term` says that the column is the loans' term,
    which was moved with it.
    """

    grid: pd.Series
    cif: np.ndarray
    moves_term: bool

    def individual(self, month: int, cause: str = "default") -> np.ndarray:
        """Return the predictions (loans, grid), whose mean over loans is the partial dependence."""
        as_months(month, self.cif.shape[3])  # refuses a month beyond the horizon
        return self.cif[:, :, cause_index(cause, self.cif.shape[2]), month - 1]


def partial_dependence(
    model: LifetimeModel, book: Portfolio, rows: np.ndarray, column: str
) -> PartialDependence:
    """Predict these loans over a grid of values that `column` has in the portfolio, blank too.

    Each loan meets the economy of its own date. The economy's grid is of the portfolio's dates.
    """
    starts = starts_of(model, book, np.arange(len(book.features)))
    is_economy = starts is not None and column == economy_name(list(model.schema_.names))
    if not is_economy and column not in model.schema_.names:
        raise InputError(f"The model has no column '{column}'. Choose one that it was trained on.")
    if starts is not None and is_economy:
        values = pd.Series(in_years(starts), name=column)
    else:
        values = book.features[column]
    grid_rows = _grid_rows(values)
    loans, donors = np.repeat(rows, len(grid_rows)), np.tile(grid_rows, len(rows))
    changed = book.features.iloc[loans].reset_index(drop=True)
    if not is_economy:
        changed[column] = values.iloc[donors].array
    term_column = MONTHS_LEFT if book.mapping.behavioural else book.mapping.term
    moves_term = column == term_column and book.term is not None
    terms = None if book.term is None else book.term.iloc[donors if moves_term else loans]
    start = None if starts is None else starts[donors if is_economy else loans]
    cif = model.predict_cif(changed, term=terms, start=start)
    shape = (len(rows), len(grid_rows), *cif.shape[1:])
    return PartialDependence(values.iloc[grid_rows], cif.reshape(shape), moves_term)


def strongest_interaction(
    features: pd.DataFrame, column: str, contributions: np.ndarray
) -> tuple[str | None, bool]:
    """Return the column that interacts most with `column`, and whether that is above chance.

    There is none if the contributions have no scatter to account for.
    """
    strengths = interaction_strengths(features, column, contributions)
    strengths = strengths[strengths.abs() > 1e-9]  # a constant column
    if strengths.empty:
        return None, False
    return str(strengths.index[0]), bool(strengths.iloc[0] >= _MIN_CLEAR_STRENGTH)


def interaction_strengths(
    features: pd.DataFrame, column: str, contributions: np.ndarray
) -> pd.Series:
    """Return the share of the scatter in `column`'s contributions that each other column explains.

    The scatter is that among loans with much the same `column`, and the strongest comes first.
    A share is an R² adjusted for the number of groups, less two standard errors of chance, or a
    column with many values would win. A column that accounts for nothing can be below 0.
    """
    values, loans = features[column], len(features)
    max_bands = int(np.clip(loans // _LOANS_PER_BAND, 2, _MAX_BANDS))
    bands = quantile_groups(values, max_bands if is_numeric_dtype(values) else loans)
    scatter = _less_group_means(contributions, bands)
    if is_numeric_dtype(values):  # or a column that merely follows this one takes its slope
        rank = _less_group_means(values.rank().fillna(0).to_numpy(), bands)
        size = _less_slopes(_less_group_means(values.fillna(0).to_numpy(float), bands), rank, bands)
        scatter = _less_slopes(_less_slopes(scatter, rank, bands), size, bands)
    total, freedom = float(scatter @ scatter), loans - len(np.unique(bands))
    strengths = pd.Series(0.0, features.columns.drop(column))
    if total <= 1e-12 * float(contributions @ contributions):
        return strengths
    for name in strengths.index:
        other = features[name]
        groups = quantile_groups(other, _NUMBER_GROUPS if is_numeric_dtype(other) else _TEXT_GROUPS)
        cells = bands * (groups.max() + 1) + groups
        if (freedom_left := loans - len(np.unique(cells))) > 0:
            residuals = _less_group_means(scatter, cells)
            unexplained = (residuals @ residuals / freedom_left) / (total / freedom)
            chance = 2 * np.sqrt(2 * (freedom - freedom_left)) / freedom_left
            strengths[name] = 1 - unexplained - chance
    return strengths.sort_values(ascending=False, kind="stable")


def quantile_groups(column: pd.Series, most: int) -> np.ndarray:
    """Number the loans' groups from 0: by quantile, or by commonest text, and blanks apart."""
    known = column.notna().to_numpy()
    codes = np.full(len(column), most + 1)
    if not is_numeric_dtype(column):
        texts = column[known].astype(str)
        places = texts.value_counts().index[:most].get_indexer(pd.Index(texts))
        codes[known] = np.where(places < 0, most, places)
    elif known.any():
        numbers = column.to_numpy(float)[known]
        if len(tops := np.unique(numbers)) > most:
            tops = np.unique(np.quantile(numbers, np.arange(1, most + 1) / most, method="lower"))
        codes[known] = np.searchsorted(tops, numbers)
    return codes


def _grid_rows(column: pd.Series) -> np.ndarray:
    """Pick one loan for each value of the grid, so that a term's text comes with its months."""
    column = column.reset_index(drop=True)
    known = column.dropna()
    firsts = known.drop_duplicates()
    if not is_numeric_dtype(column):
        firsts = firsts[firsts.isin(known.value_counts().index[:GRID_TEXTS])].astype(str)
    elif len(firsts) > GRID_POINTS:
        steps = np.linspace(_GRID_TAIL, 1 - _GRID_TAIL, GRID_POINTS)
        wanted = np.unique(np.quantile(known, steps, method="nearest"))
        if len(wanted) < GRID_POINTS // 2:  # most loans share a value, often 0
            wanted = np.append(wanted, np.quantile(firsts, steps, method="nearest"))
        firsts = firsts[firsts.isin(wanted)]
    return np.append(firsts.sort_values().index, np.flatnonzero(column.isna())[:1])


def _less_slopes(values: np.ndarray, along: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return what is left of `values` after a regression on `along` within each group."""
    spread = np.bincount(groups, along**2)
    slopes = np.bincount(groups, along * values) / np.where(spread > 1e-18, spread, np.inf)
    return values - along * slopes[groups]


def _less_group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return values - (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]
