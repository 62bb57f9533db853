"""The sliders and pickers of one borrower. The changes live apart from the widgets, so that a
control that nobody touched leaves the loan's exact value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from gbst_core.analysis.borrower import Borrower, Lab
from gbst_core.analysis.borrower.columns import BLANK, TextColumn, Value, in_words
from pages.parts.text import escape


@dataclass
class Draft:
    """One borrower's changes in this browser tab."""

    key: str
    borrower: Borrower
    changes: dict[str, Value] = field(default_factory=dict)
    brought_in: list[str] = field(default_factory=list)  # keep their controls until a reset

    def apply(self, values: Mapping[str, Value]) -> None:
        merged = {**self.changes, **values}
        self.changes = {n: new for n, new in merged.items() if new != self.borrower.values[n]}
        self.brought_in = list(dict.fromkeys([*self.brought_in, *values]))

    def reset(self) -> None:
        self.changes, self.brought_in = {}, []


def draft_of(portfolio_id: str, lab: Lab, borrower: Borrower) -> Draft:
    """Kept across models and pages, and begun again for another loan."""
    key = f"{portfolio_id}-{borrower.row}"
    draft: Draft | None = st.session_state.get("borrower-draft")
    if draft is None or draft.key != key or draft.borrower.values.keys() != lab.columns.keys():
        draft = st.session_state["borrower-draft"] = Draft(key, borrower)
    return draft


def show(lab: Lab, draft: Draft, names: list[str], typed: bool) -> None:
    for name in dict.fromkeys([*names, *draft.brought_in]):
        column, own = lab.columns[name], draft.borrower.values[name]
        value = draft.changes.get(name, own)
        label = escape(name)
        if name in draft.changes:
            label = f"**{label}** :gray[was {escape(in_words(own))}]"
        key = f"borrower-{draft.key}-{typed}-{name}"
        if typed and not isinstance(column, TextColumn):
            _hold(key, value)
            st.number_input(
                label,
                value=None,
                step=1.0 if column.whole else 0.01,
                format="%f",
                placeholder=BLANK,
                key=key,
                on_change=_take,
                args=(draft, name, key, None),
            )
            continue
        # By label, with the loan's own value last, so that it wins over a stop that reads alike.
        values: list[Any] = [*column.stops, *([None] if column.blanks else []), value, own]
        options = {in_words(each): each for each in values}
        labels = sorted(options, key=lambda each: (options[each] is not None, options[each]))
        _hold(key, in_words(value))
        control: Any = st.select_slider
        if isinstance(column, TextColumn) or len(labels) < 2:
            control = st.selectbox
        control(label, labels, key=key, on_change=_take, args=(draft, name, key, options))


def _hold(key: str, value: Value) -> None:
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value


def _take(draft: Draft, name: str, key: str, options: dict[str, Value] | None) -> None:
    chosen = st.session_state[key]
    draft.apply({name: chosen if options is None else options[chosen]})
