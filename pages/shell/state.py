"""The project, portfolio and run that this browser tab has open, and whether it may.

The selection is also saved in the project, for a refresh to take up.
"""

from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.workspace import (
    Project,
    Run,
    Selection,
    StoredPortfolio,
    Upload,
    default_folder,
    identity,
    open_project,
)
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.identity import User
from pages.shell import sign_in, streamlit_patches

# Keys of st.session_state.
ROUTED = "routed"  # present once app.py has run in this tab
NOTICE = "notice"  # a message for the next page to show once
_SELECTION, _VISIT = "selection", "visit"


class Visit(NamedTuple):
    """A user in a project. The user is None where there is no sign-in."""

    user: User | None
    project: Project

    def is_allowed(self) -> bool:
        """Read the answer from the disk each time, so that revoking takes effect at once."""
        return workspace().visible(self.project, self.user) is not None


# For code that has no session: the making of a download, and of its address.
visit: ContextVar[Visit | None] = ContextVar("visit", default=None)


def workspace() -> Workspace:
    admins = sign_in.serving.admins if sign_in.serving else ()
    return Workspace(_prepare_workspace(default_folder()), admins)


def project() -> Project:
    """Return the open project. All stored data is reached through it, so this decides access."""
    if not streamlit_patches.has_session():
        if (current := visit.get()) is None or not current.is_allowed():
            raise InputError("This project is no longer open to you.")
        return current.project
    check_access()
    if not sign_in.is_admitted():
        st.stop()
    if _VISIT not in st.session_state:
        user = sign_in.user()
        _enter(Visit(user, workspace().home(user)))
    return st.session_state[_VISIT].project


def check_access() -> None:
    """Start afresh if this tab has lost its project or its user.

    It also runs before every callback and fragment, which hold on to what they were drawn with.
    """
    if (current := st.session_state.get(_VISIT)) is None:
        return
    same_user = sign_in.is_admitted() and sign_in.user() == current.user
    if same_user and current.is_allowed():
        _enter(current)
        return
    _clear_session()
    if same_user:
        st.session_state[NOTICE] = "That project was deleted, or is no longer shared with you."
    st.rerun()


def select_project(chosen: Project) -> None:
    """Open another project, if the visitor may."""
    user = sign_in.user()
    if sign_in.is_admitted() and Visit(user, chosen).is_allowed():
        _clear_session()
        _enter(Visit(user, chosen))
        workspace().remember(chosen, user)


def delete_project() -> None:
    """Delete the open project, and whatever Streamlit's caches hold of it."""
    user = sign_in.user()
    try:
        workspace().delete(project(), user)
    finally:
        st.cache_data.clear()
        st.cache_resource.clear()
    _clear_session()


def current_upload() -> Upload | None:
    return project().upload(_selection().upload)


def current_portfolio() -> StoredPortfolio | None:
    """Return the selected portfolio, or None until its upload has been read without an error."""
    if stored := project().portfolio(_selection().portfolio):
        return stored
    upload = current_upload()
    return next(iter(project().portfolios(upload)), None) if upload else None


def current_run() -> Run | None:
    """Return the selected run of the current portfolio, or else its newest."""
    stored = current_portfolio()
    runs = project().runs(stored) if stored else []
    return next((run for run in runs if run.id == _selection().run), runs[0] if runs else None)


def has_runs_on_any_mapping(stored: StoredPortfolio) -> bool:
    """Return whether any portfolio that was read from the same file has a run."""
    readings = project().portfolios(project().upload(stored.upload_id))
    return any(project().runs(reading) for reading in readings)


def select_upload(upload: Upload | None) -> None:
    """Select an upload, and with it its latest portfolio if it has been read before."""
    _select(Selection(upload=upload.id if upload else None))


def select_portfolio(stored: StoredPortfolio) -> None:
    _select(Selection(stored.upload_id, stored.id))


def select_run(run: Run) -> None:
    if stored := project().portfolio(run.portfolio_id):
        _select(Selection(stored.upload_id, stored.id, run.id))


@cache
def _prepare_workspace(folder: Path) -> Path:
    return open_project(folder).folder.parents[1]


def _enter(current: Visit) -> None:
    if _VISIT not in st.session_state:
        st.session_state[_VISIT] = current
    visit.set(current)
    identity.acting.set(current.user)


def _clear_session() -> None:
    """Keep the drafts and choices of one project from following the tab into another."""
    for key in list(st.session_state):
        if key != ROUTED:
            del st.session_state[key]
    visit.set(None)


def _selection() -> Selection:
    # Held per tab, so that a choice in another tab never changes what a button here acts on.
    opened = project()
    if _SELECTION not in st.session_state:
        st.session_state[_SELECTION] = opened.selection(identity.acting.get())
    return st.session_state[_SELECTION]


def _select(selection: Selection) -> None:
    opened = project()
    st.session_state[_SELECTION] = selection
    opened.save_selection(selection, identity.acting.get())
