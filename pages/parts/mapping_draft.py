"""A mapping while it is being edited: where it started, and what the widgets have changed."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.portfolio import Mapping, Portfolio
from gbst_core.portfolio.mapping import LAYOUT, ROLES, SHAPE_ROLES, SPELLINGS
from gbst_core.workspace import StoredPortfolio
from pages.parts.mapping_words import LABELS
from pages.parts.portfolio_reading import Problem

_DISCARDS = "mapping-discards"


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
