"""The warning on a run that is too good to be honest, with the way out."""

import streamlit as st

from gbst_core.analysis.plausibility import excluding, plan_without
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import navigation, shell, state
from pages.parts.text import escape


def show(stored: StoredPortfolio, run: Run | None) -> None:
    if run is None or (suspicion := run.suspicion()) is None:
        return
    with st.container(border=True, key="leak"):
        st.error(escape(suspicion.message), icon=":material/gpp_maybe:")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            columns = st.multiselect(
                "Columns to leave out",
                list(stored.load().features.columns),
                suspicion.columns,
                help="Add any others that were measured after origination. This run is kept.",
                wrap=True,
                key=f"leak-columns-{run.id}",
            )
            clicked = st.button(
                "Retrain without them",
                type="primary",
                icon=":material/replay:",
                disabled=not columns,
            )
        if clicked:
            with shell.plain_errors():
                _retrain(stored, run, columns)


def _retrain(stored: StoredPortfolio, run: Run, columns: list[str]) -> None:
    project = state.project()
    if upload := project.upload(stored.upload_id):
        with st.spinner("Reading the file again"):
            cleaned = project.read(upload, excluding(stored.mapping, columns))
        state.select_run(project.start_run(cleaned, plan_without(run.plan, columns)))
        navigation.go_to("train")
