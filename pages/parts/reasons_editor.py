"""Editing the wording of reason codes, and its earlier revisions."""

from collections.abc import Mapping

import pandas as pd
import streamlit as st

from gbst_core.analysis.reasons import Reasons
from gbst_core.analysis.reasons_values import FORMATS
from gbst_core.analysis.reasons_wording import Phrase, Wording, default_phrase, parse_labels
from gbst_core.workspace import wording as store
from gbst_core.workspace.portfolios import StoredPortfolio
from pages.parts import lazy, shell
from pages.parts.text import moment

_FIELDS = {"name": "Name", "sentence": "Sentence", "if_blank": "If blank", "format": "Format"}
_LABELS = "Value labels"


def show(stored: StoredPortfolio, reasons: Reasons, by_column: Mapping[str, int]) -> None:
    current = reasons.wording
    key = f"{stored.id}-{current.revision}"
    st.subheader("Wording", anchor=False)
    st.caption(
        (f"Revision {current.revision}. " if current.revision else "The default wording. ")
        + "Double-click a cell to edit it. A sentence may hold `{name}` and `{value}`. Value "
        "labels look like `1 = owner; 2 = tenant`. No wording removes the mark of a protected "
        "attribute."
    )
    columns = sorted(reasons.formats, key=lambda column: -by_column.get(column, 0))
    with st.form(f"wording-{key}", border=False):
        edited = st.data_editor(
            pd.DataFrame([_row(reasons, name, by_column.get(name, 0)) for name in columns]),
            hide_index=True,
            disabled=["Column", "Loans", "Protected"],
            column_config={
                "Loans": st.column_config.NumberColumn(help="For which it is a reason."),
                "Format": st.column_config.SelectboxColumn(
                    options=FORMATS,
                    help="For numbers. 12 as a percent and 0.12 as a share are 12%.",
                ),
            },
            key=f"wording-table-{key}",
        )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            currency = st.text_input("Currency sign", current.currency, max_chars=8, width=180)
            saving = st.form_submit_button("Save wording", type="primary")
    if saving:
        with shell.plain_errors():
            store.save(stored, _edited(reasons, edited, currency))
            st.rerun()
    st.download_button(
        "Download for gbst score",
        current.to_json(),
        "wording.json",
        "application/json",
        help="Pass it as `--wording wording.json`.",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
    if folded := lazy.expander("Use another wording", f"other-wording-{key}"):
        with folded, shell.plain_errors():
            _show_others(stored, key)


def _show_others(stored: StoredPortfolio, key: str) -> None:
    saved = reversed(store.revisions(stored).items())
    labels = {number: f"Revision {number}, {moment(time)}" for number, time in saved}
    labels[0] = "The default wording"
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox("Revision", list(labels), format_func=labels.__getitem__, width=360)
        if st.button("Restore"):
            store.save(stored, store.load(stored, chosen))
            st.rerun()
    file = st.file_uploader("Or a wording file", "json", key=f"wording-file-{key}")
    if file is not None and st.button("Use this file"):
        store.save(stored, Wording.from_json(file.getvalue()))
        st.rerun()


def _defaults(reasons: Reasons, column: str) -> Phrase:
    return default_phrase(column, reasons.formats[column])


def _row(reasons: Reasons, column: str, loans: int) -> dict[str, object]:
    own, usual = reasons.wording.columns.get(column, Phrase()), _defaults(reasons, column)
    return {
        "Column": column,
        "Loans": loans,
        "Protected": reasons.protected.get(column, ""),
        **{title: getattr(own, name) or getattr(usual, name) for name, title in _FIELDS.items()},
        _LABELS: _spelled(own.labels),
    }


def _spelled(labels: Mapping[str, str]) -> str:
    return "; ".join(f"{value} = {words}" for value, words in labels.items())


def _edited(reasons: Reasons, table: pd.DataFrame, currency: str) -> Wording:
    """Only what differs from the default is kept. So are the columns of other models."""
    phrases = dict(reasons.wording.columns)
    for row in table.fillna("").to_dict("records"):
        column, usual = row["Column"], _defaults(reasons, row["Column"])
        labels = phrases.pop(column, Phrase()).labels
        if row[_LABELS] != _spelled(labels):
            labels = parse_labels(row[_LABELS], column)
        typed = {name: row[title].strip() for name, title in _FIELDS.items()}
        changed = {name: text for name, text in typed.items() if text != getattr(usual, name)}
        if (phrase := Phrase(**changed, labels=labels)) != Phrase():
            phrases[column] = phrase
    return Wording(phrases, currency)
