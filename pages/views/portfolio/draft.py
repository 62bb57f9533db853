"""A mapping while it is being edited, and reading an upload with it.

A reading that fails is remembered until the analyst has answered the reader's question.
"""

import re
import secrets
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history.summaries import NAMES
from gbst_core.portfolio.mapping import (
    LAYOUT,
    ROLES,
    SHAPE_ROLES,
    SPELLINGS,
    Mapping,
    MappingError,
    empty_status_table,
)
from gbst_core.workspace import StoredPortfolio, Upload
from gbst_core.workspace.uploads import first_mapping
from pages.shell import state

_DISCARDS_KEY = "mapping-discards"
_PROBLEM_KEY = "reading-problem"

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
    "behavioural": "Learn from every month (behavioural)",
    "duration_unit": "Unit of the duration",
    "term_unit": "Unit of the term",
    "arrears_unit": "Unit of the arrears",
    "month_order": "Order of numbered months",
    "as_of": "As-of date",
    "reporting_lag": "Reporting lag in months",
    "observed_from": "Complete from",
    "months_set_aside": "Months set aside",
    "default_threshold": "Default at this many days past due",
    "statuses": "What each status means",
    "include": "Use as a feature anyway",
    "exclude": "Leave out",
    "filters": "Filters",
}

_SETTING = re.compile(r"'(\w+)' in the mapping")
_JSON_EXAMPLE = re.compile(r', like \{".*\}(?=\.$)')


@dataclass(frozen=True, eq=False)
class ReadingProblem:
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
class MappingDraft:
    """A mapping in the editor: the `base` that it started from, and the widgets' `changes`."""

    key: str
    base: Mapping
    columns: list[str]
    statuses: pd.DataFrame
    book: Portfolio | None = None  # None while the file cannot be read
    asked: str = ""  # the setting that the reader is waiting for
    changes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_portfolio(cls, stored: StoredPortfolio) -> "MappingDraft":
        book = stored.load()
        return cls(stored.id, book.mapping, book.columns, book.statuses, book)

    @classmethod
    def of_problem(cls, problem: ReadingProblem) -> "MappingDraft":
        return cls(
            problem.id, problem.mapping, problem.columns, problem.statuses, asked=problem.setting
        )

    def widget_key(self, name: str) -> str:
        """Return a widget's key, which changes after a reading or Discard to reset the widget."""
        return f"mapping-{self.key}-{st.session_state.get(_DISCARDS_KEY, 0)}-{name}"

    def value(self, setting: str) -> Any:
        return self.changes.get(setting, getattr(self.base, setting))

    def set(self, setting: str, value: Any) -> None:
        if value != getattr(self.base, setting):
            self.changes[setting] = value

    def label(self, setting: str) -> str:
        text = LABELS[setting]
        return f"{text} :red-badge[Needs your answer]" if setting == self.asked else text

    def detected(self, setting: str) -> str | None:
        """Return what the reader worked out for a setting that the mapping leaves open."""
        if self.book is None or getattr(self.base, setting) is not None:
            return None
        return self.book.reading.get(setting)

    def choose(self, setting: str, options: dict[Any, str], tip: str = "") -> None:
        """Draw a select box for a setting. `options` labels each value, None among them."""
        # Under another layout, a role that had no column is looked for again.
        reopened = setting in ROLES and "shape" in self.changes and not self.is_settled(setting)
        current = None if reopened else getattr(self.base, setting)
        options = dict(options)
        options.setdefault(current, str(current))
        detected = self.detected(setting)
        if detected is not None:
            options[None] = f"Detected: {options.get(detected, detected)}"
        by_label = {label: value for value, label in options.items()}
        label = st.selectbox(
            self.label(setting),
            list(by_label),
            list(by_label).index(options[current]),
            key=self.widget_key(f"{setting}-again" if reopened else setting),
            help=tip or None,
        )
        if by_label[label] != current:
            self.changes[setting] = by_label[label]

    @property
    def starts_afresh(self) -> bool:
        """Whether the columns may come out differently, so that nothing about them can be kept."""
        return any(setting in self.changes for setting in LAYOUT)

    def mapping(self) -> Mapping:
        """Return the edited mapping, without what was worked out from the choices it replaces."""
        if self.starts_afresh:
            kept = (*LAYOUT, *SPELLINGS, "behavioural")
            return Mapping(**{setting: self.value(setting) for setting in kept})
        stale: dict[str, Any] = {}
        if "shape" in self.changes:
            stale |= {role: None for role in ROLES if not self.is_settled(role)}
        if "status" in self.changes or "status" in stale:
            stale |= {"statuses": {}, "codes_guessed": False}
        stale |= {f"{role}_unit": None for role in ("duration", "term") if role in self.changes}
        stale |= {"arrears_unit": None} if "days_past_due" in self.changes else {}
        changes = stale | self.changes
        if changes.get("behavioural") is False:  # a first row has no summaries of its past
            changes["exclude"] = tuple(c for c in self.value("exclude") if not self.is_summary(c))
        if any(setting in changes for setting in SPELLINGS):
            kinds = self.value("kinds").items()
            changes["kinds"] = {c: kind for c, kind in kinds if kind != self.base.kinds.get(c)}
        return self.base.replace(**changes)

    def is_summary(self, feature: str) -> bool:
        """Return whether a feature is made from a loan's past, and is no column of the file."""
        return self.base.behavioural and feature in NAMES and feature not in self.base.kinds

    def is_settled(self, role: str) -> bool:
        """Return whether the base has a column for this role that the chosen shape still uses."""
        shape = self.value("shape")
        return bool(getattr(self.base, role)) and (shape is None or role in SHAPE_ROLES[shape])


def discard_changes() -> None:
    st.session_state[_DISCARDS_KEY] = st.session_state.get(_DISCARDS_KEY, 0) + 1


def format_reader_message(message: str, place: str = "below") -> str:
    """Reword a message of the reader, which speaks of a mapping file, with the editor's labels."""

    def label(match: re.Match[str]) -> str:
        if match[1] not in LABELS:
            return match[0]
        return f"“{LABELS[match[1]]}” " + (
            "in the file settings" if match[1] in FILE_LABELS else place
        )

    message = message.replace('to "" for none', 'to ""').replace('to ""', "to “Not in this file”")
    return _JSON_EXAMPLE.sub("", _SETTING.sub(label, message))


def read_upload(upload: Upload, mapping: Mapping | None = None) -> None:
    """Select the portfolio that `mapping` gives, or keep the problem for `current_problem`."""
    last_good, before = state.current_portfolio(), _remembered(upload)
    try:
        with st.spinner("Reading the file", show_time=True):
            mapping = mapping or first_mapping(upload)
            stored = state.project().read(upload, mapping)
    except InputError as error:
        tried, statuses = mapping or Mapping(), empty_status_table()
        columns = before.columns if before else last_good.load().columns if last_good else []
        setting = error.setting if isinstance(error, MappingError) else ""
        if isinstance(error, MappingError) and error.columns:
            tried, columns, statuses = error.mapping, error.columns, error.statuses
        st.session_state[_PROBLEM_KEY] = ReadingProblem(
            upload, last_good, str(error), tried, columns, statuses, setting
        )
    else:
        forget_problem()
        state.select_portfolio(stored)


def apply_mapping(upload: Upload, mapping: Mapping | None) -> None:
    """Read the upload with a mapping, reset the editor and draw the page again."""
    read_upload(upload, mapping)
    discard_changes()
    st.rerun()


def current_problem(upload: Upload) -> ReadingProblem | None:
    """Return what keeps the upload from being read, or None. A new upload is read first."""
    if _remembered(upload) is None and state.current_portfolio() is None:
        read_upload(upload)
        st.rerun()  # the sidebar was drawn before there was a portfolio
    return _remembered(upload)


def forget_problem() -> None:
    st.session_state.pop(_PROBLEM_KEY, None)


def _remembered(upload: Upload) -> ReadingProblem | None:
    problem: ReadingProblem | None = st.session_state.get(_PROBLEM_KEY)
    if problem and (problem.upload, problem.last_good) == (upload, state.current_portfolio()):
        return problem
    return None
