"""The Scores page's choice of loans: the portfolio's, or those of another file."""

import streamlit as st

from gbst_core.workspace import StoredPortfolio
from pages.shell import layout, state
from pages.widgets.text import distinct

_OWN, _OTHER = "This portfolio", "Another file"
_OPENED = "scores-opened"


def choose(stored: StoredPortfolio) -> tuple[bool, str | None]:
    """Whether there is a file to score, and its upload's id unless it is the portfolio itself."""
    source = st.segmented_control(
        "Loans",
        [_OWN, _OTHER],
        default=_OWN,
        required=True,
        key="scores-source",
        persist_state="session",
    )
    if source == _OWN:
        return True, None
    project, key = state.project(), f"scores-upload-{stored.id}"
    opened = st.session_state.get(_OPENED, 0)
    label = "A file with the model's columns. It needs no outcomes."
    if file := st.file_uploader(label, key=f"scores-file-{opened}"):
        st.session_state[key] = project.add_upload(file.name, file).id
        st.session_state[_OPENED] = opened + 1  # empties the uploader, freeing its copy
        st.rerun()
    uploads = {each.id: each for each in project.uploads()}
    labels = distinct({each.id: each.name for each in uploads.values()})
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox(
            "File to score",
            list(labels),
            None,
            labels.__getitem__,
            key=key,
            placeholder="Upload one, or choose an earlier one",
            persist_state="session",
        )
        if chosen is None:
            return False, None
        # A file that was opened as a portfolio is deleted there, with its runs.
        if not project.portfolios(uploads[chosen]) and st.button("Delete this file"):
            with layout.plain_errors():
                project.remove_upload(uploads[chosen])
                st.rerun()
    return True, None if chosen == stored.upload_id else chosen
