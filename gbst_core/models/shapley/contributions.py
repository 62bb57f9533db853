"""Shapley values as arrays, for all months and causes, and as shap's own type for one of each."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES

PD = "pd"
SCALES = (PD, "log_odds")
ECONOMY = "The economy"


class EconomyOdds(NamedTuple):
    """What the economy does when it joins, as `Economy.odds_factors` gives it, and from when."""

    factors: np.ndarray
    cohort: np.ndarray
    start: np.ndarray


@dataclass(frozen=True, eq=False)
class Contributions:
    """Shapley values: `base` plus the sum of `values` over the columns is the prediction.

    Attributes
    ----------
    columns : list of str
        The model's columns, and last "The economy" if the model follows it.
    months : ndarray of int
        The months explained, counted from 1.
    base : ndarray of shape (loans, causes, months)
        The prediction before any column is known, with the economy at its long-run mean.
    values : ndarray of shape (loans, columns, causes, months)
        What each column adds to it.
    start : ndarray of shape (loans,) or None
        If the economy is among `columns`, the calendar month from which each loan follows it.
    """

    columns: list[str]
    months: np.ndarray
    base: np.ndarray
    values: np.ndarray
    start: np.ndarray | None = None

    @property
    def economy(self) -> str | None:
        """The economy's name in `columns`, if it is there."""
        return None if self.start is None else self.columns[-1]

    def data(self, features: pd.DataFrame) -> pd.DataFrame:
        """Return the explained loans' values in `columns`. The economy's is the start, in years."""
        if self.start is None:
            return features[self.columns]
        return features[self.columns[:-1]].assign(**{self.columns[-1]: in_years(self.start)})

    def at(self, month: int, cause: str = "default") -> tuple[np.ndarray, np.ndarray]:
        """Return the base (loans,) and the values (loans, columns) of one month and cause."""
        if month not in self.months:
            raise InputError(f"Month {month} was not explained.")
        which = cause_index(cause, self.base.shape[1]), self.months.tolist().index(month)
        return self.base[:, *which], self.values[:, :, *which]

    def to_shap(self, features: pd.DataFrame, month: int, cause: str) -> Any:
        """Return one month and cause as a `shap.Explanation` of these features."""
        import shap

        base, values = self.at(month, cause)
        features = self.data(features)
        numeric = all(dtype.kind in "biuf" for dtype in features.dtypes)
        data = features.to_numpy(float if numeric else object, copy=True, na_value=np.nan)
        return shap.Explanation(values, base_values=base, data=data, feature_names=self.columns)


def economy_name(columns: list[str]) -> str:
    """Return a name for the economy that none of the model's columns has."""
    name = ECONOMY
    while name in columns:
        name += " (macro)"
    return name


def in_years(months: np.ndarray) -> np.ndarray:
    """Return months from January 1970 as a number to plot: July 2008 is 2008.5."""
    return np.round(1970 + months / 12, 2)


def cause_index(cause: str, n_causes: int) -> int:
    """Return 0 for default or 1 for prepayment. Refuse a cause that is not modelled."""
    if cause not in CAUSES:
        raise InputError(f"The cause is '{cause}'. Choose one of: {', '.join(CAUSES)}.")
    if CAUSES.index(cause) >= n_causes:
        raise InputError(f"This model does not predict {cause}. Explain default instead.")
    return CAUSES.index(cause)


def as_months(months: Any, horizon: int) -> np.ndarray:
    """Return the months, checked, ascending and distinct. None is every month."""
    if months is None:
        return np.arange(1, horizon + 1)
    listed = list(months) if np.ndim(months) else [months]
    for month in listed or [None]:
        if not isinstance(month, Integral) or not 1 <= int(month) <= horizon:
            raise InputError(
                f"The month is {month}. Give a whole number from 1 to the horizon, {horizon}."
            )
    return np.unique(np.array(listed, dtype=np.int64))
