"""The projects that the analyst may open, and the two ways to add one."""

import streamlit as st

from gbst_core.words import counted
from gbst_core.workspace import Project, transfer
from gbst_core.workspace.access import LONGEST_NAME, Details
from pages.parts import shell, sign_in, state
from pages.parts.text import escape


def show() -> None:
    current = state.project()
    with st.container(horizontal=True):
        with st.popover("New project", icon=":material/add:", key=f"new-{current.id}"):
            _create(current)
        with st.popover("Import", icon=":material/upload:", key=f"import-{current.id}"):
            _import(current)
    with st.container(border=True):
        for project, about in state.workspace().projects(sign_in.user()).items():
            with st.container(horizontal=True, vertical_alignment="center"):
                facts = f"{counted(len(project.uploads()), 'file')}{_audience(about)}"
                st.markdown(
                    f"**{escape(about.name)}** &ensp; :gray[{escape(facts)}]", width="stretch"
                )
                st.button(
                    "Current" if project == current else "Open",
                    key=f"open-{project.id}",
                    on_click=state.select_project,
                    args=(project,),
                    disabled=project == current,
                    width=96,
                )


def _audience(about: Details) -> str:
    if (user := sign_in.user()) is None:
        return ""
    if about.owner != user.id:
        return f", shared by {about.owner_name}" if about.owner else ", made without sign-in"
    return (
        f", shared with {counted(len(about.members), 'colleague')}"
        if about.members
        else ", private"
    )


def _create(current: Project) -> None:
    with st.form(f"create-{current.id}", border=False):
        name = st.text_input("Name of the new project", max_chars=LONGEST_NAME)
        if st.form_submit_button("Create", type="primary"):
            with shell.plain_errors():
                state.select_project(state.workspace().create(name, sign_in.user()))
                st.rerun()


def _import(current: Project) -> None:
    # A new key empties the uploader, so that a rerun never imports the file again.
    turn = st.session_state.setdefault("import-turn", 0)
    file = st.file_uploader("An exported project", type="zip", key=f"zip-{current.id}-{turn}")
    st.caption("It becomes a new project. Nothing in it is run.")
    if file is not None:
        st.session_state["import-turn"] += 1
        with shell.plain_errors(), st.spinner("Checking and unpacking"):
            state.select_project(transfer.import_project(state.workspace(), file, sign_in.user()))
            st.rerun()
