"""The sensitive attributes of a portfolio: suggested here, confirmed by the analyst.

Readable names for coded values. A code's meaning is never guessed: 1 is male in one published
file and female in another. So labels are preset only for a layout recognised by its columns.

Loans in named groups by a sensitive attribute. Every loan is in exactly one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.profiling.data_quality import is_sentinel_text, sentinel_numbers
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.columns import sensitive
from gbst_core.portfolio.columns.sensitive import derived_from, find_sensitive
from gbst_core.portfolio.segments import segment_by

VERSION = 1
KINDS = (
    *(sensitive.GENDER, sensitive.EDUCATION, sensitive.AGE, sensitive.MARITAL),
    *(
        sensitive.ETHNICITY,
        sensitive.NATIONALITY,
        sensitive.RELIGION,
        sensitive.DISABILITY,
        "other",
    ),
)
_BY_CHOICE = "Left out by the mapping."
_NO_GROUPS = ("Empty", "The same for every loan")

NOT_GIVEN = "Not given"

AGE_EDGES = (25, 35, 45, 55, 65)
MAX_CODES = 30  # a number with more values is a measurement, and is cut into fifths
_AGE_BANDS = ("Under 25", "25 to 34", "35 to 44", "45 to 54", "55 to 64", "65 and over")
_YOUNGEST, _OLDEST = 14, 110
_NO_ANSWER = {"", "na", "not stated", "not provided", "undisclosed", "prefer not to say"}


@dataclass(frozen=True)
class Attribute:
    """Loans are grouped by `column`. `labels` names its values, keyed as text: {"0": "Male"}."""

    kind: str
    column: str
    derived: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict, hash=False)
    why: str = ""
    labels_from: str = ""  # the published layout, while the labels are its own

    @property
    def columns(self) -> tuple[str, ...]:
        """All that goes when the attribute is dropped. Some may not be features."""
        return (self.column, *self.derived)


@dataclass(frozen=True)
class Attributes:
    """Several may be of one kind, such as the ages of a borrower and a co-borrower."""

    items: tuple[Attribute, ...] = ()
    confirmed: bool = False

    def __post_init__(self) -> None:
        seen = set()
        for each in self.items:
            if each.kind not in KINDS:
                raise InputError(
                    f"'{each.column}' is given as '{each.kind}'. Choose from: {', '.join(KINDS)}."
                )
            if each.column in seen:
                raise InputError(f"'{each.column}' is listed twice. Keep one.")
            seen.add(each.column)

    def __iter__(self) -> Iterator[Attribute]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if self.of(kind)]

    @property
    def columns(self) -> list[str]:
        return self.columns_of(*KINDS)

    def of(self, kind: str) -> Attribute | None:
        """The first of that kind."""
        return next((each for each in self.items if each.kind == kind), None)

    def columns_of(self, *kinds: str) -> list[str]:
        """With the derived ones. Some may not be features."""
        found = (name for each in self.items if each.kind in kinds for name in each.columns)
        return list(dict.fromkeys(found))

    def to_dict(self) -> dict[str, Any]:
        items = [asdict(each) | {"derived": list(each.derived)} for each in self.items]
        return {"version": VERSION, "confirmed": self.confirmed, "attributes": items}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Attributes":
        try:
            if record.get("version", VERSION) != VERSION:
                raise InputError(
                    f"The attributes have version {record['version']}, and this release reads "
                    f"version {VERSION}. Upgrade GBST Workbench."
                )
            return cls(tuple(map(_read, record["attributes"])), bool(record.get("confirmed")))
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                'Give the sensitive columns as {"attributes": [{"kind": "gender", "column": '
                '"Sex", "derived": [], "labels": {"1": "Male"}}]}.'
            ) from None


def _read(record: dict[str, Any]) -> Attribute:
    given = Attribute(**record)
    derived = [given.derived] if isinstance(given.derived, str) else given.derived
    labels = {str(value): str(label) for value, label in given.labels.items()}
    return replace(given, column=str(given.column), derived=tuple(derived), labels=labels)


def attribute_table(
    book: Portfolio, path: str | Path | None = None, columns: Iterable[str] = ()
) -> pd.DataFrame:
    """The features, and beside them the sensitive columns that the mapping left out.

    Those are read from the file at `path`: `columns`, any that is named like an attribute, and
    any that the analyst excluded.
    """
    asked = [name for name in columns if name not in book.features]
    for name in asked:
        if name not in book.columns:
            raise InputError(f"The file has no column '{name}'. Check the sensitive columns.")
    chosen = [name for name, why in book.excluded.items() if name in asked or why == _BY_CHOICE]
    wanted = list(dict.fromkeys([*chosen, *_named_like_one(book)]))
    if path is None or not wanted:
        return book.features
    try:
        extra = [_read_again(book, path, wanted)]
    except InputError:  # one column, such as a date with no origination to count from
        extra = []
        for name in wanted:
            try:
                extra.append(_read_again(book, path, [name]))
            except InputError:
                continue
    return pd.concat([book.features, *extra], axis=1)


def unreadable(book: Portfolio, table: pd.DataFrame) -> list[str]:
    """Columns named like an attribute that `attribute_table` could not give."""
    return [name for name in _named_like_one(book) if name not in table]


def _named_like_one(book: Portfolio) -> list[str]:
    varied = (name for name, why in book.excluded.items() if not why.startswith(_NO_GROUPS))
    return [name for name in varied if sensitive.read_name(name)]


def _read_again(book: Portfolio, path: str | Path, wanted: list[str]) -> pd.DataFrame:
    from gbst_core.portfolio import read_portfolio

    others = tuple(name for name in book.columns if name not in wanted)
    again = read_portfolio(path, book.mapping.replace(include=tuple(wanted), exclude=others))
    if not again.ids.astype(str).equals(book.ids.astype(str)):
        raise InputError("The file now gives other loans than it did. Read it again.")
    table = again.features[[name for name in wanted if name in again.features]].copy()
    for name in table:
        if again.mapping.kinds.get(str(name)) == "date":  # `book` does not know that it is one
            table[name] = _dates_before(book, table[name])
    return table


def _dates_before(book: Portfolio, months: pd.Series) -> pd.Series:
    assert book.origination is not None  # or the column could not have been read
    return book.origination - pd.to_timedelta(months.clip(-2400, 2400) * 365.25 / 12, unit="D")


def suggest_attributes(book: Portfolio, table: pd.DataFrame | None = None) -> Attributes:
    """`table` is `attribute_table`'s; without it only the features are looked at."""
    table = book.features if table is None else table
    found = find_sensitive(table)
    items = []
    for hit in found:
        if hit.derived_from is None and table[hit.column].nunique(dropna=False) > 1:
            derived = tuple(each.column for each in found if each.derived_from == hit.column)
            labels, layout = published_labels(book.columns, hit.column, table[hit.column])
            items.append(Attribute(hit.kind, hit.column, derived, labels, hit.why, layout))
    return Attributes(tuple(sorted(items, key=lambda each: KINDS.index(each.kind))))


def new_attribute(kind: str, column: str, table: pd.DataFrame) -> Attribute:
    """One that the analyst names, with the columns that seem derived from it."""
    require_column(table, column)
    return Attribute(kind, column, tuple(derived_from(table, column)), why="Added by the analyst.")


def require_column(table: pd.DataFrame, column: str) -> None:
    if column not in table:
        raise InputError(
            f"Column '{column}' cannot be read for these loans. If it is a date, choose the "
            "origination date in the mapping; otherwise take it off the sensitive columns."
        )


class _Layout(NamedTuple):
    name: str
    marks: str  # columns that no other file has together
    codes: dict[str, dict[int, str]]


_LAYOUTS = (
    _Layout(
        "Bondora's loan export",
        "loanid biddingstartedon newcreditcustomer verificationtype maturitydate_original",
        {
            "gender": {-1: NOT_GIVEN, 0: "Male", 1: "Female", 2: NOT_GIVEN},
            "education": {
                -1: NOT_GIVEN,
                0: NOT_GIVEN,
                1: "Primary",
                2: "Basic",
                3: "Vocational",
                4: "Secondary",
                5: "Higher",
            },
        },
    ),
    _Layout(
        "the UCI Taiwan credit card data (Yeh, 2009)",
        "limit_bal pay_0 pay_6 bill_amt1 pay_amt6 marriage",
        {
            "sex": {1: "Male", 2: "Female"},
            # The file also holds codes that its publisher does not explain. They keep their number.
            "education": {
                1: "Graduate school",
                2: "University",
                3: "High school",
                4: "Other",
                **dict.fromkeys((0, 5, 6), ""),
            },
            "marriage": {0: "", 1: "Married", 2: "Single", 3: "Other"},
        },
    ),
)


def value_key(value: Any) -> str:
    """A value as labels are keyed: 1.0 is "1"."""
    return f"{value + 0.0:.15g}" if isinstance(value, float) else str(value).strip()


def published_labels(
    file_columns: Iterable[str], column: str, values: pd.Series
) -> tuple[dict[str, str], str]:
    """The labels and their layout's name. None if the column holds a code that the layout lacks,
    since somebody has then recoded it."""
    present = {name.lower() for name in file_columns}
    for layout in _LAYOUTS:
        codes = {str(code): label for code, label in layout.codes.get(column.lower(), {}).items()}
        if codes and present >= set(layout.marks.split()):
            seen = {value_key(value) for value in values.dropna().unique()}
            if seen <= set(codes):
                return {key: codes[key] for key in codes if key in seen and codes[key]}, layout.name
    return {}, ""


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
    if (
        attribute.kind == sensitive.AGE
        and (ages := _age_bands(attribute, book, values)) is not None
    ):
        return ages
    if values.dtype.kind != "M":
        if values.nunique() <= MAX_CODES:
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
