"""Sort loans into named groups by a sensitive attribute. Every loan is in exactly one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.attributes import (
    NOT_GIVEN,
    Attribute,
    Attributes,
    require_column,
    value_key,
)
from gbst_core.analysis.profiling.data_quality import is_sentinel_text, sentinel_numbers
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns import sensitive
from gbst_core.portfolio.segments import segment_by

# A group is small below this share of the loans, kept between these two numbers of loans.
SMALLEST_SHARE, MIN_LOANS, NEVER_SMALL = 0.02, 50, 500
MAX_CODES = 30  # a number with more values is a measurement, and is cut into fifths

AGE_EDGES = (25, 35, 45, 55, 65)
_AGE_BANDS = ("Under 25", "25 to 34", "35 to 44", "45 to 54", "55 to 64", "65 and over")
_YOUNGEST, _OLDEST = 14, 110
_NO_ANSWER = {"", "na", "not stated", "not provided", "undisclosed", "prefer not to say"}


def groups_of(
    attribute: Attribute, book: Portfolio, table: pd.DataFrame | None = None
) -> pd.Categorical:
    """Return the group of every loan by one attribute.

    Ages are cut into bands of the age at origination, and other measurements into fifths. Codes
    and text take the attribute's labels. Blanks and refusals to answer are "Not given".

    Parameters
    ----------
    attribute : Attribute
        What to group by.
    book : Portfolio
        The loans.
    table : DataFrame, optional
        From `attribute_table`. It is needed if the attribute's column is not a feature.

    Returns
    -------
    Categorical of shape (loans,)
        For the whole of `book`. Index it with `split.test` for the held-out loans.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> list(groups_of(Attribute("age", "age"), book)[:2])
    ['25 to 34', '25 to 34']
    """
    values = _column_values(attribute, book, table)
    banded = _cut_into_bands(attribute, book, values)
    if banded is not None:
        return banded
    labels = value_labels(attribute, book, table)
    codes, distinct = pd.factorize(values)
    named = np.array([*(labels[value_key(value)] for value in distinct), NOT_GIVEN], dtype=object)
    return _as_categorical(named[codes], list(labels.values()))


def groups_for(
    book: Portfolio, attributes: Attributes, table: pd.DataFrame | None = None
) -> dict[str, pd.Categorical]:
    """Return the group of every loan by each attribute.

    Parameters
    ----------
    book : Portfolio
        The loans.
    attributes : Attributes
        What to group by.
    table : DataFrame, optional
        From `attribute_table`. It is needed for attributes that are not features.

    Returns
    -------
    dict of str to Categorical of shape (loans,)
        By kind. A second attribute of a kind is named like "age (column)".

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> groups = groups_for(book, Attributes((Attribute("gender", "gender"),)))
    >>> list(groups["gender"].categories)
    ['Female', 'Male']
    """
    groups: dict[str, pd.Categorical] = {}
    for attribute in attributes:
        name = (
            f"{attribute.kind} ({attribute.column})" if attribute.kind in groups else attribute.kind
        )
        groups[name] = groups_of(attribute, book, table)
    return groups


def groups_of_kind(
    kind: str, attributes: Attributes, book: Portfolio, table: pd.DataFrame | None
) -> pd.Categorical:
    """Return every loan's group by the first attribute of a kind, or refuse if there is none."""
    if (attribute := attributes.of(kind)) is None:
        known = ", ".join(attributes.kinds)
        remedy = f"Choose from: {known}." if known else "Name the sensitive columns first."
        raise InputError(f"No sensitive column holds '{kind}'. {remedy}")
    return groups_of(attribute, book, table)


def intersect(groupings: Sequence[pd.Categorical]) -> pd.Categorical:
    """Return the combinations of groups that occur, such as "Female · 25 to 34"."""
    combined, codes = np.unique([groups.codes for groups in groupings], axis=1, return_inverse=True)
    labels = [
        " · ".join(
            str(groups.categories[code]) for groups, code in zip(groupings, column, strict=True)
        )
        for column in combined.T
    ]
    return _as_categorical(np.array(labels, dtype=object)[codes.ravel()], labels)


def with_intersections(groupings: Mapping[str, pd.Categorical]) -> dict[str, pd.Categorical]:
    """Return the groupings, followed by each two together under a name like "gender and age"."""
    return dict(groupings) | {
        f"{one} and {other}": intersect([groupings[one], groupings[other]])
        for one, other in combinations(groupings, 2)
    }


def value_labels(
    attribute: Attribute, book: Portfolio, table: pd.DataFrame | None = None
) -> dict[str, str]:
    """Return each value's group, in order. A column that is cut into bands gives none."""
    values = _column_values(attribute, book, table)
    if _cut_into_bands(attribute, book, values) is not None:
        return {}
    if values.dtype.kind in "iuf":
        distinct = np.unique(values.dropna().to_numpy(dtype=float))
        unknown = _sentinel_values(values)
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


def relabel(
    attribute: Attribute, labels: Mapping[str, str], book: Portfolio, table: pd.DataFrame
) -> Attribute:
    """Give the attribute an edited copy of its `value_labels`. Only real names are kept."""
    if labels == value_labels(attribute, book, table):
        return attribute
    plain = value_labels(replace(attribute, labels={}), book, table)
    # Values outside this sub-portfolio keep their labels.
    kept = {value: label for value, label in attribute.labels.items() if value not in labels}
    named = {value: label for value, label in labels.items() if label not in ("", plain[value])}
    return replace(attribute, labels=kept | named, labels_from="")


def as_groups(groups: Any, loans: int) -> pd.Categorical:
    """Check that there is one group for each loan, and name the blanks "Not given"."""
    if np.ndim(groups) != 1 or len(groups) != loans:
        raise InputError(f"Give one group for each of the {loans:,} loans.")
    named = pd.Categorical(groups)
    if named.isna().any():
        if NOT_GIVEN not in named.categories:
            named = named.add_categories(NOT_GIVEN)
        named = named.fillna(NOT_GIVEN)
    return named.remove_unused_categories()


def observed_members(groups: Any, outcomes: Outcomes) -> dict[str, np.ndarray]:
    """Return each group's rows, without the loans that were never observed."""
    named, seen = as_groups(groups, len(outcomes)), np.flatnonzero(outcomes.seen)
    if not len(seen):
        raise InputError("None of these loans has an observed month on book. Use older loans.")
    codes = named.codes[seen]
    return {str(named.categories[code]): seen[codes == code] for code in np.unique(codes)}


def is_small(loans: np.ndarray) -> np.ndarray:
    """Tell from the groups' sizes which are too small to be compared with the others."""
    return np.asarray(loans < np.clip(SMALLEST_SHARE * loans.sum(), MIN_LOANS, NEVER_SMALL))


def _column_values(attribute: Attribute, book: Portfolio, table: pd.DataFrame | None) -> pd.Series:
    table = book.features if table is None else table
    require_column(table, attribute.column)
    return table[attribute.column]


def _text_label(column: str, text: str) -> str:
    if text.lower() in _NO_ANSWER or is_sentinel_text(text):
        return NOT_GIVEN
    return f"{column} {text}" if text.isdigit() else text


def _sentinel_values(values: pd.Series) -> np.ndarray:
    """Return the numbers that stand for a missing answer, such as -1 or 999."""
    distinct, counts = np.unique(values.dropna().to_numpy(dtype=float), return_counts=True)
    suspected = sentinel_numbers(distinct, counts)
    if (distinct < 0).sum() == 1 and len(distinct) > 2:  # beside 0 and 1 too, but not 1 alone
        suspected |= distinct == -1
    return distinct[suspected]


def _cut_into_bands(
    attribute: Attribute, book: Portfolio, values: pd.Series
) -> pd.Categorical | None:
    """Band ages, dates and measurements. Return None for text and codes."""
    if values.dtype.kind not in "iufM":
        return None
    if (
        attribute.kind == sensitive.AGE
        and (ages := _age_bands(attribute, book, values)) is not None
    ):
        return ages
    if values.dtype.kind != "M":
        if values.nunique() <= MAX_CODES:
            return None
        values = values.mask(values.isin(_sentinel_values(values)))
    cut = segment_by(values)
    labels = [f"{attribute.column} {band}" for band in cut.categories]
    return _as_categorical(np.where(values.isna(), NOT_GIVEN, np.array(labels)[cut.codes]), labels)


def _age_bands(attribute: Attribute, book: Portfolio, values: pd.Series) -> pd.Categorical | None:
    """Band by age at origination. Return None for codes, or numbers on an unknown scale."""
    origination = book.origination
    if values.dtype.kind == "M":
        years = None if origination is None else ((origination - values).dt.days + 2) / 365.25
    elif book.mapping.kinds.get(attribute.column) == "date":
        years = values / 12
    else:
        known = values.mask(values.isin(_sentinel_values(values)) | (values == 0))
        median = abs(known.median()) if known.notna().any() else 0
        if 1900 <= median <= 2100:  # years of birth
            born = known.where(known.between(1890, 2100))
            if origination is None:
                return _birth_decades(born)
            years = origination.dt.year - born
        else:  # ages in years, months or days, which some files count backwards
            per_year = next((n for n in (1, 12, 365.25) if 18 <= median / n <= 90), None)
            years = None if per_year is None else known * np.sign(known.median()) / per_year
    if years is None:
        return None
    bands = np.array(_AGE_BANDS)[np.searchsorted(AGE_EDGES, years.fillna(0), side="right")]
    return _as_categorical(
        np.where(years.between(_YOUNGEST, _OLDEST), bands, NOT_GIVEN), _AGE_BANDS
    )


def _birth_decades(born: pd.Series) -> pd.Categorical:
    """Group by decade of birth, since without an origination date the age is not known."""
    labels = [NOT_GIVEN if np.isnan(year) else f"Born in the {year // 10:.0f}0s" for year in born]
    return _as_categorical(np.array(labels), sorted(set(labels)))


def _as_categorical(named: np.ndarray, order: Sequence[str]) -> pd.Categorical:
    categories = [*(name for name in dict.fromkeys(order) if name != NOT_GIVEN), NOT_GIVEN]
    return pd.Categorical(named, categories=categories).remove_unused_categories()
