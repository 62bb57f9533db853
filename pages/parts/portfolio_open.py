"""The two ways in: the analyst's own file, or a simulated sample."""

from pathlib import Path
from typing import BinaryIO

import streamlit as st

from gbst_core.samples import list_samples
from pages.parts import sign_in, state
from pages.parts.portfolio_reading import forget_problem

_OPENED = "files-opened"


def show() -> None:
    # A new key empties the uploader, which frees its copy of the file and lets it come again.
    opened = st.session_state.get(_OPENED, 0)
    st.subheader("Your own file", anchor=False)
    file = st.file_uploader("Loan tape", key=f"tape-{opened}", label_visibility="collapsed")
    st.caption(
        "CSV (zipped too), Excel, Parquet, SAS or Stata, with a row for each loan or for each loan "
        "and month. To train, it needs a status, an event or days past due. " + sign_in.privacy()
    )
    if file is not None:
        _open(file.name, file)

    st.subheader("Or try a sample", anchor=False)
    samples = list_samples()
    for sample, card in zip(samples, st.columns(len(samples)), strict=True):
        with card.container(border=True, height="stretch"):
            st.markdown(f"**{sample.title}**")
            st.caption(sample.description)
            st.space("stretch")
            clicked = st.button(
                "Open sample",
                key=f"sample-{sample.path.name.split('.')[0]}",
                type="primary"
                if sample == samples[0] and not state.current_upload()
                else "secondary",
            )
        if clicked:
            _open(sample.path.name, sample.path)


def _open(name: str, content: BinaryIO | Path) -> None:
    project, before = state.project(), state.current_upload()
    upload = project.add_upload(name, content)
    # A file that was never read is in no list, so nobody could delete it later.
    if before and before != upload and not project.portfolios(before):
        project.remove_upload(before)
    state.select_upload(upload)
    forget_problem()
    st.session_state[_OPENED] = st.session_state.get(_OPENED, 0) + 1
    st.rerun()
