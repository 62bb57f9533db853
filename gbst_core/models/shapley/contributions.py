"""Shapley values as arrays, for all months and causes, and as shap's own type for one of each."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES

PD = "pd"
SCALES = (PD, "log_odds")


@dataclass(frozen=True, eq=False)
class Contributions:
    """Shapley values: `base` plus the sum of `values` over the columns is the prediction.

    Attributes
    ----------
    columns : list of str
        The model's columns.
    months : ndarray of int
        The months explained, counted from 1.
    base : ndarray of shape (loans, causes, months)
        The prediction before any column is known.
    values : ndarray of shape (loans, columns, causes, months)
        What each column adds to it.
    """

    columns: list[str]
    months: np.ndarray
    base: np.ndarray
    values: np.ndarray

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
        numeric = all(dtype.kind in "biuf" for dtype in features.dtypes)
        data = features.to_numpy(float if numeric else object, copy=True, na_value=np.nan)
        return shap.Explanation(values, base_values=base, data=data, feature_names=self.columns)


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
