"""A column's values in words, and as a few groups."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.segments import BLANK


def is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def in_words(value: Any) -> str:
    if pd.isna(value):
        return BLANK
    if not isinstance(value, float | np.floating):
        return str(value)
    if abs(float(value)) >= 10_000:  # a year takes no comma
        return f"{value:,.0f}"
    return f"{value:.6g}"


def quantile_groups(column: pd.Series, most: int) -> np.ndarray:
    """Codes from 0: numbers by quantile, text by its commonest values, and blanks on their own."""
    given = column.notna().to_numpy()
    codes = np.full(len(column), most + 1)
    if not is_number(column):
        texts = column[given].astype(str)
        found = texts.value_counts().index[:most].get_indexer(pd.Index(texts))
        codes[given] = np.where(found < 0, most, found)
    elif given.any():
        numbers = column.to_numpy(float)[given]
        if len(tops := np.unique(numbers)) > most:
            tops = np.unique(np.quantile(numbers, np.arange(1, most + 1) / most, method="lower"))
        codes[given] = np.searchsorted(tops, numbers)
    return codes
