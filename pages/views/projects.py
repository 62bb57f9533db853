"""The current project's history, with the settings and the mapping behind a chosen row.

The projects that the analyst may open, and the two ways to add one.

Renaming, sharing, exporting and deleting the current project.
"""

import io
import re

import streamlit as st

from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Project, history, identity
from gbst_core.workspace import archive as workspace_archive
from gbst_core.workspace.access import LONGEST_NAME, Details
from gbst_core.workspace.identity import User
from pages.shell import layout, sign_in, state
from pages.widgets import display
from pages.widgets.text import escape


def show_history() -> None:
    project = state.project()
    if not (events := history.events(project.folder)):
        st.caption("Nothing has happened in this project yet.")
        return
    rows = history.table(events)
    chosen = st.dataframe(
        rows.drop(columns=["Settings", "Mapping"]),
        hide_index=True,
        on_select="rerun",
        selection_mode="single-row",
        key=f"history-{project.id}-{len(events)}",
    )["selection"]["rows"]
    st.caption("Tick a row to see its settings and how its data was read.")
    display.offer(rows, "history.csv")
    for event in (events[row] for row in chosen):
        parts = {"Settings": event.settings, "Data": event.data}
        for (title, content), column in zip(parts.items(), st.columns(2), strict=True):
            if content:
                column.markdown(f"**{title}**")
                column.json(content, expanded=2)


def show_list() -> None:
    current = state.project()
    with st.container(horizontal=True):
        with st.popover("New project", icon=":material/add:", key=f"new-{current.id}"):
            _create(current)
        with st.popover("Import", icon=":material/upload:", key=f"import-{current.id}"):
            _import(current)
    with st.container(border=True):
        for project, about in state.workspace().projects(sign_in.user()).items():
            with st.container(horizontal=True, vertical_alignment="center"):
                facts = f"{format_count(len(project.uploads()), 'file')}{_audience(about)}"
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
        f", shared with {format_count(len(about.members), 'colleague')}"
        if about.members
        else ", private"
    )


def _create(current: Project) -> None:
    with st.form(f"create-{current.id}", border=False):
        name = st.text_input("Name of the new project", max_chars=LONGEST_NAME)
        if st.form_submit_button("Create", type="primary"):
            with layout.plain_errors():
                state.select_project(state.workspace().create(name, sign_in.user()))
                st.rerun()


def _import(current: Project) -> None:
    # A new key empties the uploader, so that a rerun never imports the file again.
    turn = st.session_state.setdefault("import-turn", 0)
    file = st.file_uploader("An exported project", type="zip", key=f"zip-{current.id}-{turn}")
    st.caption("It becomes a new project. Nothing in it is run.")
    if file is not None:
        st.session_state["import-turn"] += 1
        with layout.plain_errors(), st.spinner("Checking and unpacking"):
            state.select_project(
                workspace_archive.import_project(state.workspace(), file, sign_in.user())
            )
            st.rerun()


def show_manage() -> None:
    project, user, workspace = state.project(), sign_in.user(), state.workspace()
    if (about := workspace.visible(project, user)) is None:
        st.rerun()
    manages = workspace.manages(about, user)
    st.subheader(escape(about.name), anchor=False)
    with st.container(horizontal=True):
        _export(project, about, user)
        if manages:
            with st.popover("Rename", icon=":material/edit:", key=f"rename-{about.name}"):
                _rename(project, about, user)
            with st.popover("Delete", icon=":material/delete:", key=f"delete-{project.id}"):
                _delete(project, about)
    if user is None:
        st.caption("There is no sign-in, so whoever opens this dashboard sees these projects.")
        return
    if manages:
        _sharing(project, about, user)
    else:
        st.caption("You can work in this project. Only its owner can rename, share or delete it.")
    known_as = escape(user.address) if user.address else f"the sharing code `{user.id}`"
    st.caption(f"Colleagues share with you as {known_as}.")


def _export(project: Project, about: Details, user: User | None) -> None:
    if not workspace_archive.fits_a_download(project):
        with st.popover("Export", icon=":material/download:"):
            st.markdown(
                "This project is too large to download. On the machine that runs the dashboard, "
                f"run `gbst export {project.id} -o project.zip`."
            )
        return

    def archive() -> io.BytesIO:
        with identity.acting_as(user):
            workspace_archive.export_project(project, stream := io.BytesIO())
        return stream

    st.download_button(
        "Export",
        archive,
        re.sub(r"[^\w-]+", "_", about.name) + ".zip",
        "application/zip",
        on_click="ignore",
        icon=":material/download:",
        help="One zip file with the loan tapes, models, scenarios, reports and history.",
    )


def _rename(project: Project, about: Details, user: User | None) -> None:
    with st.form(f"name-{project.id}", border=False):
        name = st.text_input("New name", about.name, max_chars=LONGEST_NAME)
        if st.form_submit_button("Save the name", type="primary"):
            with layout.plain_errors():
                state.workspace().rename(project, name, user)
                st.rerun()


def _delete(project: Project, about: Details) -> None:
    with st.form(f"confirm-{project.id}", border=False):
        st.markdown(
            f"This stops its jobs and removes its {format_count(len(project.uploads()), 'file')}, all "
            "results and the history, for everyone. It cannot be undone."
        )
        typed = st.text_input("Type the project's name to confirm", placeholder=about.name)
        if not st.form_submit_button("Delete for good", type="primary"):
            return
        if typed.strip() != about.name:
            st.error("That is not this project's name.", icon=":material/error:")
            return
        with layout.plain_errors():
            state.delete_project()
            st.session_state[state.NOTICE] = f"Deleted {about.name}."
            st.rerun()


def _sharing(project: Project, about: Details, user: User) -> None:
    with st.container(border=True):
        with (
            st.form(f"share-{project.id}", border=False, clear_on_submit=True),
            st.container(horizontal=True, vertical_alignment="bottom"),
        ):
            address = st.text_input("Share with", placeholder="Email address or sharing code")
            submitted = st.form_submit_button("Share", icon=":material/person_add:")
        st.caption("They can see, change and export everything in the project.")
        with layout.plain_errors():
            if submitted:
                state.workspace().share(project, address, user)
                st.rerun()
            for member in about.members:
                with st.container(horizontal=True, vertical_alignment="center"):
                    st.text(member, width="stretch")
                    if st.button("Stop sharing", key=f"revoke-{member}"):
                        state.workspace().revoke(project, member, user)
                        st.rerun()
