"""A mapping while it is being edited: where it started, and what the widgets have changed.

The editor's names for a mapping's settings, and the reader's messages in those names.

Reading an upload, and remembering what stood in the way until the analyst has answered.
"""

import re
import secrets
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.mapping import (
    LAYOUT,
    ROLES,
    SHAPE_ROLES,
    SPELLINGS,
    Mapping,
    MappingError,
    no_statuses,
)
from gbst_core.workspace import StoredPortfolio, Upload
from pages.shell import state

_DISCARDS = "mapping-discards"

FILE_LABELS = {
    "sheet": "Sheet, or file in the archive",
    "header_row": "Row of the column names",
    "separator": "Separator",
    "encoding": "Encoding",
    "decimal": "Decimal mark",
    "date_order": "Order in dates",
    "date_numbers": "Dates written as numbers",
}
LABELS = {
    **ROLES,
    **FILE_LABELS,
    "shape": "Layout of the file",
    "duration_unit": "Unit of the duration",
    "term_unit": "Unit of the term",
    "as_of": "As-of date",
    "default_threshold": "Default at this many days past due",
    "statuses": "What each status means",
    "include": "Use as a feature anyway",
    "exclude": "Leave out",
    "filters": "Filters",
}

_SETTING = re.compile(r"'(\w+)' in the mapping")
_JSON_EXAMPLE = re.compile(r', like \{".*\}(?=\.$)')

_KEY = "reading-problem"


@dataclass(frozen=True, eq=False)
class Problem:
    """A reading that failed, with as much of the file as the editor can be given."""

    upload: Upload
    last_good: StoredPortfolio | None
    message: str
    mapping: Mapping
    columns: list[str]
    statuses: pd.DataFrame
    setting: str = ""  # the Mapping field that answers it, where one does
    id: str = field(default_factory=lambda: secrets.token_hex(4))


@dataclass
class Draft:
    key: str
    base: Mapping
    columns: list[str]
    statuses: pd.DataFrame
    book: Portfolio | None = None  # None while the file cannot be read
    asked: str = ""  # the setting that the reader is waiting for
    changes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_portfolio(cls, stored: StoredPortfolio) -> "Draft":
        book = stored.load()
        return cls(stored.id, book.mapping, book.columns, book.statuses, book)

    @classmethod
    def of_problem(cls, problem: Problem) -> "Draft":
        return cls(
            problem.id, problem.mapping, problem.columns, problem.statuses, asked=problem.setting
        )

    def widget_key(self, name: str) -> str:
        """New keys put every widget back: after a reading, and after Discard."""
        return f"mapping-{self.key}-{st.session_state.get(_DISCARDS, 0)}-{name}"

    def value(self, setting: str) -> Any:
        return self.changes.get(setting, getattr(self.base, setting))

    def set(self, setting: str, value: Any) -> None:
        if value != getattr(self.base, setting):
            self.changes[setting] = value

    def label(self, setting: str) -> str:
        text = LABELS[setting]
        return f"{text} :red-badge[Needs your answer]" if setting == self.asked else text

    def found(self, setting: str) -> str | None:
        """What the reader worked out for a setting that the mapping leaves open."""
        if self.book is None or getattr(self.base, setting) is not None:
            return None
        return self.book.reading.get(setting)

    def choose(self, setting: str, options: dict[Any, str], tip: str = "") -> None:
        """A select box for one setting. `options` maps its values, None among them, to words."""
        # Under another layout, a role that had no column is looked for again.
        reopened = setting in ROLES and "shape" in self.changes and not self.is_settled(setting)
        current = None if reopened else getattr(self.base, setting)
        options = dict(options)
        options.setdefault(current, str(current))
        found = self.found(setting)
        if found is not None:
            options[None] = f"Detected: {options.get(found, found)}"
        by_words = {words: value for value, words in options.items()}
        words = st.selectbox(
            self.label(setting),
            list(by_words),
            list(by_words).index(options[current]),
            key=self.widget_key(f"{setting}-again" if reopened else setting),
            help=tip or None,
        )
        if by_words[words] != current:
            self.changes[setting] = by_words[words]

    @property
    def starts_afresh(self) -> bool:
        """The columns may come out differently, so nothing said about them can be kept."""
        return any(setting in self.changes for setting in LAYOUT)

    def mapping(self) -> Mapping:
        """The changes, without what was worked out from the choices that they replace."""
        if self.starts_afresh:
            kept = (*LAYOUT, *SPELLINGS)
            return Mapping(**{setting: self.value(setting) for setting in kept})
        stale: dict[str, Any] = {}
        if "shape" in self.changes:
            stale |= {role: None for role in ROLES if not self.is_settled(role)}
        if "status" in self.changes or "status" in stale:
            stale |= {"statuses": {}, "codes_guessed": False}
        stale |= {f"{role}_unit": None for role in ("duration", "term") if role in self.changes}
        changes = stale | self.changes
        if any(setting in changes for setting in SPELLINGS):
            kinds = self.value("kinds").items()
            changes["kinds"] = {c: kind for c, kind in kinds if kind != self.base.kinds.get(c)}
        return self.base.replace(**changes)

    def is_settled(self, role: str) -> bool:
        """Whether the base has a column for this role that the chosen layout still uses."""
        shape = self.value("shape")
        return bool(getattr(self.base, role)) and (shape is None or role in SHAPE_ROLES[shape])


def discard_changes() -> None:
    st.session_state[_DISCARDS] = st.session_state.get(_DISCARDS, 0) + 1


def in_page_words(message: str, place: str = "below") -> str:
    """The reader speaks of a mapping file. Here the same settings have labels."""

    def label(match: re.Match[str]) -> str:
        if match[1] not in LABELS:
            return match[0]
        return f"“{LABELS[match[1]]}” " + (
            "in the file settings" if match[1] in FILE_LABELS else place
        )

    return _JSON_EXAMPLE.sub("", _SETTING.sub(label, message))


def read(upload: Upload, mapping: Mapping | None = None) -> None:
    """Select the portfolio that `mapping` gives, or keep the problem for `current_problem`."""
    last_good, before = state.current_portfolio(), _remembered(upload)
    try:
        with st.spinner("Reading the file", show_time=True):
            stored = state.project().read(upload, mapping)
    except InputError as error:
        tried, statuses = mapping or Mapping(), no_statuses()
        columns = before.columns if before else last_good.load().columns if last_good else []
        setting = error.setting if isinstance(error, MappingError) else ""
        if isinstance(error, MappingError) and error.columns:
            tried, columns, statuses = error.mapping, error.columns, error.statuses
        st.session_state[_KEY] = Problem(
            upload, last_good, str(error), tried, columns, statuses, setting
        )
    else:
        forget_problem()
        state.select_portfolio(stored)


def current_problem(upload: Upload) -> Problem | None:
    """None if the upload has a portfolio to show. An upload that has neither is read now."""
    if _remembered(upload) is None and state.current_portfolio() is None:
        read(upload)
        st.rerun()  # the sidebar was drawn before there was a portfolio
    return _remembered(upload)


def forget_problem() -> None:
    st.session_state.pop(_KEY, None)


def _remembered(upload: Upload) -> Problem | None:
    problem: Problem | None = st.session_state.get(_KEY)
    if problem and (problem.upload, problem.last_good) == (upload, state.current_portfolio()):
        return problem
    return None
