"""The Projects page: the list of projects, what can be done to the open one, and its history."""

import io
import re

import streamlit as st

from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Project, archive, history, identity
from gbst_core.workspace.access import MAX_NAME_LENGTH, Details
from gbst_core.workspace.identity import User
from pages.shell import layout, sign_in, state
from pages.widgets import display
from pages.widgets.text import escape


def show_list() -> None:
    """Draw the projects that the analyst may open, and the two ways to add one."""
    current = state.project()
    with st.container(horizontal=True):
        with st.popover("New project", icon=":material/add:", key=f"new-{current.id}"):
            _create_form(current)
        with st.popover("Import", icon=":material/upload:", key=f"import-{current.id}"):
            _import_form(current)
    with st.container(border=True):
        for project, details in state.workspace().projects(sign_in.user()).items():
            with st.container(horizontal=True, vertical_alignment="center"):
                files = format_count(len(project.uploads()), "file")
                summary = escape(files + _describe_sharing(details))
                st.markdown(f"**{escape(details.name)}** &ensp; :gray[{summary}]", width="stretch")
                st.button(
                    "Current" if project == current else "Open",
                    key=f"open-{project.id}",
                    on_click=state.select_project,
                    args=(project,),
                    disabled=project == current,
                    width=96,
                )


def show_manage() -> None:
    """Draw the ways to export, rename, delete and share the open project."""
    project, user, workspace = state.project(), sign_in.user(), state.workspace()
    if (details := workspace.visible(project, user)) is None:
        st.rerun()
    manages = workspace.manages(details, user)
    st.subheader(escape(details.name), anchor=False)
    with st.container(horizontal=True):
        _export_button(project, details, user)
        if manages:
            with st.popover("Rename", icon=":material/edit:", key=f"rename-{details.name}"):
                _rename_form(project, details, user)
            with st.popover("Delete", icon=":material/delete:", key=f"delete-{project.id}"):
                _delete_form(project, details)
    if user is None:
        st.caption("There is no sign-in, so whoever opens this dashboard sees these projects.")
        return
    if manages:
        _sharing_form(project, details, user)
    else:
        st.caption("You can work in this project. Only its owner can rename, share or delete it.")
    known_as = escape(user.address) if user.address else f"the sharing code `{user.id}`"
    st.caption(f"Colleagues share with you as {known_as}.")


def show_history() -> None:
    """Draw the open project's history, with the settings and the mapping behind a ticked row."""
    project = state.project()
    if not (events := history.events(project.folder)):
        st.caption("Nothing has happened in this project yet.")
        return
    rows = history.table(events)
    ticked = st.dataframe(
        rows.drop(columns=["Settings", "Mapping"]),
        hide_index=True,
        on_select="rerun",
        selection_mode="single-row",
        key=f"history-{project.id}-{len(events)}",
    )["selection"]["rows"]
    st.caption("Tick a row to see its settings and how its data was read.")
    display.offer(rows, "history.csv")
    for event in (events[row] for row in ticked):
        parts = {"Settings": event.settings, "Data": event.data}
        for (title, content), column in zip(parts.items(), st.columns(2), strict=True):
            if content:
                column.markdown(f"**{title}**")
                column.json(content, expanded=2)


def _describe_sharing(details: Details) -> str:
    if (user := sign_in.user()) is None:
        return ""
    if details.owner != user.id:
        return f", shared by {details.owner_name}" if details.owner else ", made without sign-in"
    if details.members:
        return f", shared with {format_count(len(details.members), 'colleague')}"
    return ", private"


def _create_form(current: Project) -> None:
    with st.form(f"create-{current.id}", border=False):
        name = st.text_input("Name of the new project", max_chars=MAX_NAME_LENGTH)
        if st.form_submit_button("Create", type="primary"):
            with layout.plain_errors():
                state.select_project(state.workspace().create(name, sign_in.user()))
                st.rerun()


def _import_form(current: Project) -> None:
    # A new key empties the uploader, so that a rerun never imports the file again.
    turn = st.session_state.setdefault("import-turn", 0)
    file = st.file_uploader("An exported project", type="zip", key=f"zip-{current.id}-{turn}")
    st.caption("It becomes a new project. Nothing in it is run.")
    if file is not None:
        st.session_state["import-turn"] += 1
        with layout.plain_errors(), st.spinner("Checking and unpacking"):
            state.select_project(archive.import_project(state.workspace(), file, sign_in.user()))
            st.rerun()


def _export_button(project: Project, details: Details, user: User | None) -> None:
    if not archive.fits_a_download(project):
        with st.popover("Export", icon=":material/download:"):
            st.markdown(
                "This project is too large to download. On the machine that runs the dashboard, "
                f"run `gbst export {project.id} -o project.zip`."
            )
        return

    def make_zip() -> io.BytesIO:
        with identity.acting_as(user):
            archive.export_project(project, stream := io.BytesIO())
        return stream

    st.download_button(
        "Export",
        make_zip,
        re.sub(r"[^\w-]+", "_", details.name) + ".zip",
        "application/zip",
        on_click="ignore",
        icon=":material/download:",
        help="One zip file with the loan tapes, models, scenarios, reports and history.",
    )


def _rename_form(project: Project, details: Details, user: User | None) -> None:
    with st.form(f"name-{project.id}", border=False):
        name = st.text_input("New name", details.name, max_chars=MAX_NAME_LENGTH)
        if st.form_submit_button("Save the name", type="primary"):
            with layout.plain_errors():
                state.workspace().rename(project, name, user)
                st.rerun()


def _delete_form(project: Project, details: Details) -> None:
    with st.form(f"confirm-{project.id}", border=False):
        files = format_count(len(project.uploads()), "file")
        st.markdown(
            f"This stops its jobs and removes its {files}, all results and the history, for "
            "everyone. It cannot be undone."
        )
        typed = st.text_input("Type the project's name to confirm", placeholder=details.name)
        if not st.form_submit_button("Delete for good", type="primary"):
            return
        if typed.strip() != details.name:
            st.error("That is not this project's name.", icon=":material/error:")
            return
        with layout.plain_errors():
            state.delete_project()
            st.session_state[state.NOTICE] = f"Deleted {details.name}."
            st.rerun()


def _sharing_form(project: Project, details: Details, user: User) -> None:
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
            for member in details.members:
                with st.container(horizontal=True, vertical_alignment="center"):
                    st.text(member, width="stretch")
                    if st.button("Stop sharing", key=f"revoke-{member}"):
                        state.workspace().revoke(project, member, user)
                        st.rerun()
