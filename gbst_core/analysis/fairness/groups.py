"""Loans in named groups by a sensitive attribute. Every loan is in exactly one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gbst_core.analysis import sensitive_names as names
from gbst_core.analysis.fairness.attributes import Attribute, require_column
from gbst_core.analysis.fairness.labels import NOT_GIVEN, value_key
from gbst_core.analysis.segments import segment_by
from gbst_core.analysis.sentinels import is_sentinel_text, sentinel_numbers
from gbst_core.portfolio import Portfolio

AGE_EDGES = (25, 35, 45, 55, 65)
MOST_CODES = 30  # a number with more values is a measurement, and is cut into fifths
_AGE_BANDS = ("Under 25", "25 to 34", "35 to 44", "45 to 54", "55 to 64", "65 and over")
_YOUNGEST, _OLDEST = 14, 110
_NO_ANSWER = {"", "na", "not stated", "not provided", "undisclosed", "prefer not to say"}


def groups_of(
    attribute: Attribute, book: Portfolio, table: pd.DataFrame | None = None
) -> pd.Categorical:
    """For every loan of `book`; index it with `split.test`. `table` is `attribute_table`'s."""
    values = _values(attribute, book, table)
    banded = _bands(attribute, book, values)
    if banded is not None:
        return banded
    labels = value_labels(attribute, book, table)
    codes, distinct = pd.factorize(values)
    named = np.array([*(labels[value_key(value)] for value in distinct), NOT_GIVEN], dtype=object)
    return _in_order(named[codes], list(labels.values()))


def value_labels(
    attribute: Attribute, book: Portfolio, table: pd.DataFrame | None = None
) -> dict[str, str]:
    """Each value's group, in order. Empty for a column that is cut into bands."""
    values = _values(attribute, book, table)
    if _bands(attribute, book, values) is not None:
        return {}
    if values.dtype.kind in "iuf":
        distinct = np.unique(values.dropna().to_numpy(dtype=float))
        unknown = _sentinels(values)
        plain = {
            value_key(value): NOT_GIVEN
            if value in unknown
            else f"{attribute.column} {value_key(value)}"
            for value in distinct
        }
    else:
        keys = sorted({value_key(value) for value in values.dropna().unique()})
        plain = {key: _text_label(attribute.column, key) for key in keys}
    return {key: attribute.labels.get(key, "").strip() or label for key, label in plain.items()}


def intersect(groupings: Sequence[pd.Categorical]) -> pd.Categorical:
    """The combinations that occur, such as "Female · 25 to 34"."""
    combined, codes = np.unique([each.codes for each in groupings], axis=1, return_inverse=True)
    labels = [
        " · ".join(str(each.categories[code]) for each, code in zip(groupings, column, strict=True))
        for column in combined.T
    ]
    return _in_order(np.array(labels, dtype=object)[codes.ravel()], labels)


def _values(attribute: Attribute, book: Portfolio, table: pd.DataFrame | None) -> pd.Series:
    table = book.features if table is None else table
    require_column(table, attribute.column)
    return table[attribute.column]


def _text_label(column: str, text: str) -> str:
    if text.lower() in _NO_ANSWER or is_sentinel_text(text):
        return NOT_GIVEN
    return f"{column} {text}" if text.isdigit() else text


def _sentinels(values: pd.Series) -> np.ndarray:
    distinct, counts = np.unique(values.dropna().to_numpy(dtype=float), return_counts=True)
    suspected = sentinel_numbers(distinct, counts)
    if (distinct < 0).sum() == 1 and len(distinct) > 2:  # beside 0 and 1 too, but not 1 alone
        suspected |= distinct == -1
    return distinct[suspected]


def _bands(attribute: Attribute, book: Portfolio, values: pd.Series) -> pd.Categorical | None:
    if values.dtype.kind not in "iufM":
        return None
    if attribute.kind == names.AGE and (ages := _age_bands(attribute, book, values)) is not None:
        return ages
    if values.dtype.kind != "M":
        if values.nunique() <= MOST_CODES:
            return None
        values = values.mask(values.isin(_sentinels(values)))
    cut = segment_by(values)
    labels = [f"{attribute.column} {band}" for band in cut.categories]
    return _in_order(np.where(values.isna(), NOT_GIVEN, np.array(labels)[cut.codes]), labels)


def _age_bands(attribute: Attribute, book: Portfolio, values: pd.Series) -> pd.Categorical | None:
    """By age at origination. None if the numbers are codes, or on an unknown scale."""
    start = book.origination
    if values.dtype.kind == "M":
        years = None if start is None else ((start - values).dt.days + 2) / 365.25
    elif book.mapping.kinds.get(attribute.column) == "date":
        years = values / 12
    else:
        known = values.mask(values.isin(_sentinels(values)) | (values == 0))
        usual = abs(known.median()) if known.notna().any() else 0
        if 1900 <= usual <= 2100:
            born = known.where(known.between(1890, 2100))
            if start is None:
                return _decades(born)
            years = start.dt.year - born
        else:
            per_year = next((n for n in (1, 12, 365.25) if 18 <= usual / n <= 90), None)
            years = None if per_year is None else known * np.sign(known.median()) / per_year
    if years is None:
        return None
    bands = np.array(_AGE_BANDS)[np.searchsorted(AGE_EDGES, years.fillna(0), side="right")]
    return _in_order(np.where(years.between(_YOUNGEST, _OLDEST), bands, NOT_GIVEN), _AGE_BANDS)


def _decades(born: pd.Series) -> pd.Categorical:
    """With no origination date, the age at which a loan was taken is not known."""
    labels = [NOT_GIVEN if np.isnan(year) else f"Born in the {year // 10:.0f}0s" for year in born]
    return _in_order(np.array(labels), sorted(set(labels)))


def _in_order(named: np.ndarray, order: Sequence[str]) -> pd.Categorical:
    categories = [*(name for name in dict.fromkeys(order) if name != NOT_GIVEN), NOT_GIVEN]
    return pd.Categorical(named, categories=categories).remove_unused_categories()
