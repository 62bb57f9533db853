"""The choice of the loans to validate on."""

from typing import BinaryIO

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.portfolio.files import SUFFIXES
from gbst_core.words import counted
from gbst_core.workspace import Run, StoredPortfolio, validation_tapes
from gbst_core.workspace.validation_tapes import HELD_OUT, Source
from pages.parts import shell, state
from pages.parts.text import distinct

_OWN = "held-out"


def pick(run: Run) -> Source:
    key, added = f"validation-source-{run.id}", f"validation-added-{run.id}"
    if added in st.session_state:
        st.session_state[key] = st.session_state.pop(added)
    tapes = {
        stored.id: f"{stored.name}, {counted(stored.counts['loans'], 'loan')}"
        for stored in validation_tapes.other_tapes(run)
    }
    labels = distinct({_OWN: "Held-out loans", **tapes})
    chosen = st.selectbox(
        "Validate on",
        list(labels),
        format_func=labels.__getitem__,
        key=key,
        persist_state="session",
        width=320,
    )
    # New keys close the box and empty its uploader once a tape is added.
    with st.popover("Add a newer tape", icon=":material/upload:", key=f"{added}-{chosen}-box"):
        st.caption("It is read with the model's mapping, and kept as a portfolio of this project.")
        file = st.file_uploader("Newer tape", list(SUFFIXES), key=f"{added}-{chosen}-file")
        if st.button("Validate on this tape", disabled=file is None) and file:
            with shell.plain_errors(), st.spinner("Reading the tape"):
                st.session_state[added] = _add_tape(run, file.name, file).id
                st.rerun()
    if chosen == _OWN:
        return HELD_OUT
    keep = st.checkbox(
        "Keep training ids",
        help="Loans with the id of a training loan are left out. Keep them only if this tape "
        "uses the same ids for other loans.",
        key=f"validation-keep-{chosen}",
    )
    return Source(chosen, keep)


def _add_tape(run: Run, name: str, content: BinaryIO) -> StoredPortfolio:
    """A file that does not fit is not left behind in the project."""
    project = state.project()
    before = project.uploads()
    upload = project.add_upload(name, content)
    try:
        return validation_tapes.add_tape(run, upload)
    except InputError:
        if upload not in before:
            project.remove_upload(upload)
        raise
