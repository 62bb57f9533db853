"""Renaming, sharing, exporting and deleting the current project."""

import io
import re

import streamlit as st

from gbst_core.words import counted
from gbst_core.workspace import Project, identity, transfer
from gbst_core.workspace.access import LONGEST_NAME, Details
from gbst_core.workspace.identity import User
from pages.parts import shell, sign_in, state
from pages.parts.text import escape


def show() -> None:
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
    if not transfer.fits_a_download(project):
        with st.popover("Export", icon=":material/download:"):
            st.markdown(
                "This project is too large to download. On the machine that runs the dashboard, "
                f"run `gbst export {project.id} -o project.zip`."
            )
        return

    def archive() -> io.BytesIO:
        with identity.acting_as(user):
            transfer.export_project(project, stream := io.BytesIO())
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
            with shell.plain_errors():
                state.workspace().rename(project, name, user)
                st.rerun()


def _delete(project: Project, about: Details) -> None:
    with st.form(f"confirm-{project.id}", border=False):
        st.markdown(
            f"This stops its jobs and removes its {counted(len(project.uploads()), 'file')}, all "
            "results and the history, for everyone. It cannot be undone."
        )
        typed = st.text_input("Type the project's name to confirm", placeholder=about.name)
        if not st.form_submit_button("Delete for good", type="primary"):
            return
        if typed.strip() != about.name:
            st.error("That is not this project's name.", icon=":material/error:")
            return
        with shell.plain_errors():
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
        with shell.plain_errors():
            if submitted:
                state.workspace().share(project, address, user)
                st.rerun()
            for member in about.members:
                with st.container(horizontal=True, vertical_alignment="center"):
                    st.text(member, width="stretch")
                    if st.button("Stop sharing", key=f"revoke-{member}"):
                        state.workspace().revoke(project, member, user)
                        st.rerun()
