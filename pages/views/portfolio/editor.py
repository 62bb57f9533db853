"""The mapping editor: its tabs, a preview of the loans, and the bar that applies the changes."""

from collections.abc import Callable
from functools import partial

import pandas as pd
import streamlit as st

from gbst_core.outcomes import DEFAULT, PREPAYMENT, as_outcomes
from gbst_core.portfolio.portfolio import Portfolio
from gbst_core.render.style import MONTHS, MONTHS_AHEAD
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Upload
from pages.shell import layout
from pages.views.portfolio import editor_tabs
from pages.views.portfolio.draft import FILE_LABELS, MappingDraft, apply_mapping, discard_changes
from pages.widgets import display

OUTCOMES = "Outcomes"
COLUMNS = "Features and left-out columns"
FILTERS = "Filters"
FILE = "File settings and saved mapping"
LOANS, SNAPSHOTS = "Loans", "Snapshots"

PREVIEW_ROWS = 200


def show_editor(upload: Upload, draft: MappingDraft) -> None:
    """Draw the editor. A file that could not be read as a table gets only the file settings."""
    if not draft.columns:
        with st.expander("File settings, if this is a table", expanded=bool(draft.asked)):
            editor_tabs.show_settings(upload, draft)
    else:
        _show_tabs(upload, draft)
    if draft.changes:
        _show_apply_bar(upload, draft)


def _show_tabs(upload: Upload, draft: MappingDraft) -> None:
    parts: dict[str, Callable[[], None]] = {
        OUTCOMES: partial(editor_tabs.show_outcomes, upload, draft),
        COLUMNS: partial(editor_tabs.show_columns, draft),
        FILTERS: partial(editor_tabs.show_filters, upload, draft),
    }
    if draft.book:
        parts[SNAPSHOTS if draft.base.behavioural else LOANS] = partial(_show_loans, draft.book)
    parts[FILE] = partial(editor_tabs.show_file, upload, draft)
    tab_of_setting = dict.fromkeys(FILE_LABELS, FILE) | {"filters": FILTERS, "kinds": COLUMNS}
    key = f"mapping-tabs-{upload.id if draft.book else draft.key}"
    for name, tab in display.form_tabs(
        list(parts), key, tab_of_setting.get(draft.asked, OUTCOMES)
    ).items():
        with tab:
            parts[name]()


def _show_apply_bar(upload: Upload, draft: MappingDraft) -> None:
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
                apply_mapping(upload, draft.mapping())


def _show_loans(book: Portfolio) -> None:
    """Show the rows that had a problem, and the first loans as the models will see them."""
    if len(book.problems):
        with st.container(border=True):
            st.markdown(f"**Rows with a problem ({len(book.problems):,})**")
            problems = book.problems.rename(columns=str.capitalize)
            display.table(problems.head(PREVIEW_ROWS), height=min(35 * len(problems) + 38, 250))
            display.offer(problems, "problem_rows.csv", "Download all as CSV")
    with st.container(border=True):
        shown = format_count(min(len(book), PREVIEW_ROWS), book.row_name)
        st.markdown(f"**The first {shown}, as read**")
        display.table(_first_loans(book), "first-loans.csv")
        caption = "Check a loan that you know. Months on book are counted from 1."
        if book.mapping.behavioural:
            caption = (
                "Check a loan that you know. Each row is the loan at one report date, and its "
                "outcome is what followed. Nothing is observed after a loan's last row."
            )
        if book.observation and book.observation.last_month:
            caption += f" Outcomes are those at the end of {book.observation.last_month}."
        st.caption(caption)


def _first_loans(book: Portfolio) -> pd.DataFrame:
    columns = {"Loan": book.ids.head(PREVIEW_ROWS)}
    dated, months = ("Issued", MONTHS)
    if book.mapping.behavioural:
        dated, months = ("Report date", MONTHS_AHEAD)
    if book.origination is not None:
        columns[dated] = book.origination.head(PREVIEW_ROWS).dt.strftime("%b %Y")
    if book.outcomes is not None and book.mapping.shape == "flag":
        columns["Defaulted"] = book.outcomes["event"].head(PREVIEW_ROWS) == DEFAULT
    elif book.outcomes is not None:
        outcomes = as_outcomes(book.outcomes.head(PREVIEW_ROWS))
        labels = pd.Series("Running", index=range(len(outcomes))).mask(outcomes.matured, "Matured")
        labels = labels.mask(outcomes.event == DEFAULT, "Default")
        labels = labels.mask(outcomes.event == PREPAYMENT, "Prepayment")
        columns["Outcome"] = labels.where(outcomes.seen, "Not observed")
        columns[months] = pd.Series(outcomes.duration).where(outcomes.seen)
    features = book.features.head(PREVIEW_ROWS)
    features = features.rename(columns={name: f"{name} (feature)" for name in columns})
    return pd.concat([pd.DataFrame(columns), features], axis=1)
