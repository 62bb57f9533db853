"""The tabs in which a mapping is shown and corrected, and the bar that applies the changes."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from gbst_core.workspace import Upload
from pages.shell import layout
from pages.views.portfolio import editor_tabs, summary
from pages.views.portfolio.draft import FILE_LABELS, Draft, discard_changes, read
from pages.widgets import display

OUTCOMES, COLUMNS, FILTERS, FILE, LOANS = (
    "Outcomes",
    "Features and left-out columns",
    "Filters",
    "File settings and saved mapping",
    "Loans",
)


def show_editor(upload: Upload, draft: Draft) -> None:
    if not draft.columns:
        with st.expander("File settings, if this is a table", expanded=bool(draft.asked)):
            editor_tabs.show_settings(upload, draft)
    else:
        _tabs(upload, draft)
    if draft.changes:
        _apply_bar(upload, draft)


def _tabs(upload: Upload, draft: Draft) -> None:
    parts: dict[str, Callable[[], None]] = {
        OUTCOMES: partial(editor_tabs.show_outcomes, draft),
        COLUMNS: partial(editor_tabs.show_columns, draft),
        FILTERS: partial(editor_tabs.show_filters, upload, draft),
    }
    if draft.book:
        parts[LOANS] = partial(summary.show_loans, draft.book)
    parts[FILE] = partial(editor_tabs.show_file, upload, draft)
    homes = dict.fromkeys(FILE_LABELS, FILE) | {"filters": FILTERS, "kinds": COLUMNS}
    key = f"mapping-tabs-{upload.id if draft.book else draft.key}"
    for name, tab in display.form_tabs(list(parts), key, homes.get(draft.asked, OUTCOMES)).items():
        with tab:
            parts[name]()


def _apply_bar(upload: Upload, draft: Draft) -> None:
    with st.bottom:
        with st.container(border=True, horizontal=True, vertical_alignment="center"):
            text = "**Your changes are not applied yet.**"
            if draft.starts_afresh and draft.columns:
                text += " They can change the columns, so the rest will be worked out afresh."
            st.markdown(text, width="stretch")
            st.button("Discard", on_click=discard_changes)
            apply = st.button("Apply changes", type="primary", icon=":material/check:")
        if apply:
            with layout.plain_errors():
                read(upload, draft.mapping())
                discard_changes()
                st.rerun()
