"""The sensitive attributes of a portfolio: suggested here, confirmed by the analyst."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.analysis import sensitive_names as names
from gbst_core.analysis.fairness.labels import published_labels
from gbst_core.analysis.sensitive import derived_from, find_sensitive
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio

VERSION = 1
KINDS = (
    *(names.GENDER, names.EDUCATION, names.AGE, names.MARITAL),
    *(names.ETHNICITY, names.NATIONALITY, names.RELIGION, names.DISABILITY, "other"),
)
_BY_CHOICE = "Left out by the mapping."
_NO_GROUPS = ("Empty", "The same for every loan")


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
    return [name for name in varied if names.read_name(name)]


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
