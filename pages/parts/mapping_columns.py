"""Which columns become features, why the others do not, and overruling either."""

from collections import defaultdict

import pandas as pd
import streamlit as st

from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.mapping import KINDS
from pages.parts.mapping_draft import Draft
from pages.parts.text import escape

EXAMPLES = 3


def show(draft: Draft) -> None:
    book, base = draft.book, draft.base
    left, right = st.columns(2)
    used, unused = left.container(border=True), right.container(border=True)
    features = list(book.features) if book else draft.columns
    excluded = list(book.excluded) if book else draft.columns
    used.markdown(f"**Features ({len(features):,})**" if book else "**Features**")
    unused.markdown(f"**Left out ({len(excluded):,})**" if book else "**Left out**")
    with used:
        st.caption("What the models learn from. Each must be known on the day of origination.")
        exclude = _overrule(draft, "exclude", features, base.include)
    with unused:
        st.caption("A column measured after origination makes a model look better than it is.")
        include = _overrule(draft, "include", excluded, base.exclude)
    draft.set("exclude", exclude)
    draft.set("include", include)
    with used:
        _kinds(draft, features)
    if book:
        with unused:
            _reasons(book)


def _overrule(
    draft: Draft, setting: str, offered: list[str], opposite: tuple[str, ...]
) -> tuple[str, ...]:
    chosen = getattr(draft.base, setting)
    options = [name for name in dict.fromkeys([*chosen, *offered]) if name not in opposite]
    return tuple(
        st.multiselect(
            draft.label(setting),
            options,
            chosen,
            key=draft.widget_key(setting),
            placeholder="Choose columns",
            select_all=False,
            wrap=True,
        )
    )


def _kinds(draft: Draft, features: list[str]) -> None:
    kinds = dict(draft.base.kinds)
    shown = {"Column": features, "Read as": [kinds.get(name) for name in features]}
    if draft.book:
        shown["For example"] = [_examples(draft.book.features[name]) for name in features]
    edited = st.data_editor(
        pd.DataFrame(shown, dtype=object),
        hide_index=True,
        height=min(35 * len(features) + 38, 740),
        disabled=["Column", "For example"],
        column_config={"Read as": st.column_config.SelectboxColumn(options=KINDS, required=True)},
        placeholder="–",
        key=draft.widget_key("kinds"),
    )
    st.caption("Double-click a cell under Read as to change it, as for codes that are not amounts.")
    kinds |= {
        name: kind for name, kind in zip(features, edited["Read as"], strict=True) if kind in KINDS
    }
    draft.set("kinds", kinds)


def _examples(column: pd.Series) -> str:
    values = column.head(200).dropna().unique()[:EXAMPLES]
    return ", ".join(
        f"{value:.10g}" if isinstance(value, float) else str(value) for value in values
    )


def _reasons(book: Portfolio) -> None:
    by_reason = defaultdict(list)
    for column, reason in book.excluded.items():
        by_reason[reason].append(column)
    # The columns that tell the outcome come last: nobody doubts those.
    roles = set(book.mapping.roles.values())
    groups = sorted(by_reason.items(), key=lambda group: (group[1][0] in roles, group[0]))
    rows = [(escape(", ".join(columns)), escape(reason)) for reason, columns in groups]
    if rows:
        st.table(pd.DataFrame(rows, columns=["Columns", "Why"]), border="horizontal")
