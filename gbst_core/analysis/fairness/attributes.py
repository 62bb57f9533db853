"""The sensitive attributes of a portfolio: suggested here, and confirmed by the analyst."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio, read_portfolio
from gbst_core.portfolio.columns import sensitive
from gbst_core.portfolio.columns.sensitive import derived_from, find_sensitive
from gbst_core.utils import records
from gbst_core.utils.records import from_record, to_record

KINDS = (
    sensitive.GENDER,
    sensitive.EDUCATION,
    sensitive.AGE,
    sensitive.MARITAL,
    sensitive.ETHNICITY,
    sensitive.NATIONALITY,
    sensitive.RELIGION,
    sensitive.DISABILITY,
    "other",
)
DEFAULT_KINDS = ("gender", "education", "age")  # dropped in this order unless others are chosen
NOT_GIVEN = "Not given"
ON_SNAPSHOTS = (
    "These loans are already on book, and each counts once for every report date. To approve one "
    "stands for any favourable decision then, such as a higher limit. Intervals go by borrower."
)

# Reasons that `Portfolio.excluded` gives.
_EXCLUDED_BY_ANALYST = "Left out by the mapping."
_EXCLUDED_AS_CONSTANT = ("Empty", "The same for every loan")


@dataclass(frozen=True)
class Attribute:
    """A sensitive column, by which loans are grouped.

    Attributes
    ----------
    kind : str
        One of `KINDS`.
    column : str
        The column of the file. It need not be a feature.
    derived : tuple of str
        Columns that say the same in another way, such as an age band beside an age.
    labels : dict
        Names for the column's values, keyed as text: ``{"0": "Male"}``.
    why : str
        Why it was suggested.
    labels_from : str
        The published layout that the labels come from, until the analyst changes them.
    """

    kind: str
    column: str
    derived: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict, hash=False)
    why: str = ""
    labels_from: str = ""

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is dropped with the attribute. Some may not be features."""
        return (self.column, *self.derived)


@dataclass(frozen=True)
class Attributes:
    """A portfolio's sensitive attributes, and whether the analyst has confirmed them.

    Several may be of one kind, such as the ages of a borrower and a co-borrower.
    """

    items: tuple[Attribute, ...] = ()
    confirmed: bool = False

    def __post_init__(self) -> None:
        seen = set()
        for attribute in self.items:
            if attribute.kind not in KINDS:
                raise InputError(
                    f"'{attribute.column}' is given as '{attribute.kind}'. "
                    f"Choose from: {', '.join(KINDS)}."
                )
            if attribute.column in seen:
                raise InputError(f"'{attribute.column}' is listed twice. Keep one.")
            seen.add(attribute.column)

    def __iter__(self) -> Iterator[Attribute]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def kinds(self) -> list[str]:
        """The kinds that are present, in the order of `KINDS`."""
        return [kind for kind in KINDS if self.of(kind)]

    @property
    def columns(self) -> list[str]:
        """Every attribute's column and derived columns."""
        return self.columns_of(*KINDS)

    def of(self, kind: str) -> Attribute | None:
        """Return the first attribute of a kind, such as "gender", or None."""
        return next((attribute for attribute in self.items if attribute.kind == kind), None)

    def columns_of(self, *kinds: str) -> list[str]:
        """Return the columns of these kinds, with the derived ones. Some may not be features."""
        chosen = (attribute for attribute in self.items if attribute.kind in kinds)
        return list(dict.fromkeys(name for attribute in chosen for name in attribute.columns))

    def definitions(self) -> list[dict[str, Any]]:
        """Return what results depend on, which leaves out remarks and the confirmation."""
        return [to_record(attribute, omit=("why", "labels_from")) for attribute in self.items]

    def to_dict(self) -> dict[str, Any]:
        items = [to_record(attribute) for attribute in self.items]
        return records.ATTRIBUTES.stamp({"confirmed": self.confirmed, "attributes": items})

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Attributes":
        try:
            record = records.ATTRIBUTES.read(record)
            return cls(
                tuple(map(_read_attribute, record["attributes"])), bool(record.get("confirmed"))
            )
        except (KeyError, TypeError, AttributeError):
            raise InputError(
                'Give the sensitive columns as {"attributes": [{"kind": "gender", "column": '
                '"Sex", "derived": [], "labels": {"1": "Male"}}]}.'
            ) from None


@dataclass(frozen=True)
class SettingsWithAttributes:
    """The base of a job's settings that name a run's id and the attributes that it studies.

    Only their definitions are stored, so confirming them unchanged does not outdate a result.
    """

    run: str
    attributes: Attributes

    def to_dict(self) -> dict[str, Any]:
        return to_record(self, attributes=self.attributes.definitions())

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return from_record(cls, stored, attributes=Attributes.from_dict(stored))


def suggest_attributes(book: Portfolio, table: pd.DataFrame | None = None) -> Attributes:
    """Suggest which columns are sensitive, from their names and values.

    Parameters
    ----------
    book : Portfolio
        The loans.
    table : DataFrame, optional
        From `attribute_table`. Without it only the features are looked at.

    Returns
    -------
    Attributes
        Unconfirmed, in the order of `KINDS`. A column with one value is left out.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> attributes = suggest_attributes(read_portfolio("data_samples/simulated_durations.csv"))
    >>> attributes.kinds, attributes.of("age").column
    (['gender', 'education', 'age'], 'age')
    """
    table = book.features if table is None else table
    matches = find_sensitive(table)
    items = []
    for match in matches:
        if match.derived_from is None and table[match.column].nunique(dropna=False) > 1:
            derived = tuple(other.column for other in matches if other.derived_from == match.column)
            labels, layout = published_labels(book.columns, match.column, table[match.column])
            items.append(Attribute(match.kind, match.column, derived, labels, match.why, layout))
    return _sorted_by_kind(items)


def override_attributes(
    attributes: Attributes, named: Sequence[tuple[str, str]], table: pd.DataFrame
) -> Attributes:
    """Put the `named` pairs of kind and column in place of the attributes of those kinds.

    An empty column removes its kind. An attribute that is named again keeps its labels.
    """
    kinds, columns = {kind for kind, _ in named}, {column for _, column in named if column}
    known = {(attribute.kind, attribute.column): attribute for attribute in attributes}
    added = [
        known.get((kind, column)) or new_attribute(kind, column, table)
        for kind, column in named
        if column
    ]
    kept = [old for old in attributes if old.kind not in kinds and old.column not in columns]
    return _sorted_by_kind([*added, *kept])


def new_attribute(kind: str, column: str, table: pd.DataFrame) -> Attribute:
    """Make an attribute that the analyst names, with the columns that seem derived from it."""
    require_column(table, column)
    return Attribute(kind, column, tuple(derived_from(table, column)), why="Added by the analyst.")


def attribute_table(
    book: Portfolio, path: str | Path | None = None, columns: Iterable[str] = ()
) -> pd.DataFrame:
    """Return the features, and beside them the sensitive columns that the mapping left out.

    Parameters
    ----------
    book : Portfolio
        The loans.
    path : path-like, optional
        The file that `book` was read from. Without it, only the features are returned.
    columns : iterable of str
        Columns to read, besides any that is named like an attribute or that the analyst excluded.

    Returns
    -------
    DataFrame
        A row for each loan of `book`. A column that cannot be read is absent.

    Raises
    ------
    InputError
        If the file lacks one of `columns`.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> path = "data_samples/simulated_durations.csv"
    >>> book = read_portfolio(path, {"exclude": ["gender"]})
    >>> "gender" in book.features, "gender" in attribute_table(book, path)
    (False, True)
    """
    asked = [name for name in columns if name not in book.features]
    for name in asked:
        if name not in book.columns:
            raise InputError(f"The file has no column '{name}'. Check the sensitive columns.")
    chosen = [
        name for name, why in book.excluded.items() if name in asked or why == _EXCLUDED_BY_ANALYST
    ]
    wanted = list(dict.fromkeys([*chosen, *_excluded_sensitive_columns(book)]))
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


def unreadable_columns(book: Portfolio, table: pd.DataFrame) -> list[str]:
    """List the columns named like an attribute that `attribute_table` could not read."""
    return [name for name in _excluded_sensitive_columns(book) if name not in table]


def require_column(table: pd.DataFrame, column: str) -> None:
    """Refuse a sensitive column that is not in the attribute table."""
    if column not in table:
        raise InputError(
            f"Column '{column}' cannot be read for these loans. If it is a date, choose the "
            "origination date in the mapping; otherwise take it off the sensitive columns."
        )


def value_key(value: Any) -> str:
    """Write a value as labels are keyed, so that 1.0 is "1"."""
    return f"{value + 0.0:.15g}" if isinstance(value, float) else str(value).strip()


def published_labels(
    file_columns: Iterable[str], column: str, values: pd.Series
) -> tuple[dict[str, str], str]:
    """Return labels for a column's codes, and the name of the published layout that gives them.

    A code's meaning is never guessed: 1 is male in one published file and female in another. So
    both are empty unless the layout is recognised by its columns. They are also empty if the
    column holds a code that the layout lacks, since somebody has then recoded it.
    """
    present = {name.lower() for name in file_columns}
    for layout in _LAYOUTS:
        codes = {str(code): label for code, label in layout.codes.get(column.lower(), {}).items()}
        if codes and present >= set(layout.marks.split()):
            seen = {value_key(value) for value in values.dropna().unique()}
            if seen <= set(codes):
                return {key: codes[key] for key in codes if key in seen and codes[key]}, layout.name
    return {}, ""


class _PublishedLayout(NamedTuple):
    name: str
    marks: str  # columns that no other file has together
    codes: dict[str, dict[int, str]]


_LAYOUTS = (
    _PublishedLayout(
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
    _PublishedLayout(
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


def _sorted_by_kind(items: Iterable[Attribute]) -> Attributes:
    return Attributes(tuple(sorted(items, key=lambda attribute: KINDS.index(attribute.kind))))


def _read_attribute(record: dict[str, Any]) -> Attribute:
    given = Attribute(**record)
    derived = [given.derived] if isinstance(given.derived, str) else given.derived
    labels = {str(value): str(label) for value, label in given.labels.items()}
    return replace(given, column=str(given.column), derived=tuple(derived), labels=labels)


def _excluded_sensitive_columns(book: Portfolio) -> list[str]:
    varied = (
        name for name, why in book.excluded.items() if not why.startswith(_EXCLUDED_AS_CONSTANT)
    )
    return [name for name in varied if sensitive.read_name(name)]


def _read_again(book: Portfolio, path: str | Path, wanted: list[str]) -> pd.DataFrame:
    """Read the `wanted` columns from the file, for the same loans as `book` holds."""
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
    """Turn months before origination, which is how a date is read, back into dates."""
    assert book.origination is not None  # or the column could not have been read
    return book.origination - pd.to_timedelta(months.clip(-2400, 2400) * 365.25 / 12, unit="D")
