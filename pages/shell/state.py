"""What this browser tab is looking at, and whether it may. Saved for a refresh to take up."""

from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import NamedTuple

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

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
from pages.shell import sign_in

ROUTED, NOTICE = "routed", "notice"
_KEY, _VISIT = "selection", "visit"


class Visit(NamedTuple):
    user: User | None
    project: Project

    def is_allowed(self) -> bool:
        """Read from the disk each time, so that revoking takes effect at once."""
        return workspace().visible(self.project, self.user) is not None


# For code that has no session: the making of a download, and of its address.
visit: ContextVar[Visit | None] = ContextVar("visit", default=None)


def workspace() -> Workspace:
    return Workspace(_open(default_folder()), sign_in.serving.admins if sign_in.serving else ())


def project() -> Project:
    """Every page reaches stored data through here, so this is where access is decided."""
    if get_script_run_ctx(suppress_warning=True) is None:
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
    _forget()
    if same_user:
        st.session_state[NOTICE] = "That project was deleted, or is no longer shared with you."
    st.rerun()


def select_project(chosen: Project) -> None:
    user = sign_in.user()
    if sign_in.is_admitted() and Visit(user, chosen).is_allowed():
        _forget()
        _enter(Visit(user, chosen))
        workspace().remember(chosen, user)


def delete_project() -> None:
    user = sign_in.user()
    try:
        workspace().delete(project(), user)
    finally:
        st.cache_data.clear()
        st.cache_resource.clear()
    _forget()


def current_upload() -> Upload | None:
    return project().upload(_selection().upload)


def current_portfolio() -> StoredPortfolio | None:
    """None while the current upload has never been read without an error."""
    if stored := project().portfolio(_selection().portfolio):
        return stored
    upload = current_upload()
    return next(iter(project().portfolios(upload)), None) if upload else None


def current_run() -> Run | None:
    """The chosen run of the current portfolio, or else its newest."""
    stored = current_portfolio()
    runs = project().runs(stored) if stored else []
    return next((run for run in runs if run.id == _selection().run), runs[0] if runs else None)


def has_runs_on_any_mapping(stored: StoredPortfolio) -> bool:
    readings = project().portfolios(project().upload(stored.upload_id))
    return any(project().runs(reading) for reading in readings)


def select_upload(upload: Upload | None) -> None:
    """Also selects the upload's latest portfolio, if it has been read before."""
    _select(Selection(upload=upload.id if upload else None))


def select_portfolio(stored: StoredPortfolio) -> None:
    _select(Selection(stored.upload_id, stored.id))


def select_run(run: Run) -> None:
    if stored := project().portfolio(run.portfolio_id):
        _select(Selection(stored.upload_id, stored.id, run.id))


@cache
def _open(folder: Path) -> Path:
    return open_project(folder).folder.parents[1]


def _enter(current: Visit) -> None:
    if _VISIT not in st.session_state:
        st.session_state[_VISIT] = current
    visit.set(current)
    identity.acting.set(current.user)


def _forget() -> None:
    """Drafts and choices of one project must not follow the tab into another."""
    for key in list(st.session_state):
        if key != ROUTED:
            del st.session_state[key]
    visit.set(None)


def _selection() -> Selection:
    # Held per tab, so that a choice in another tab never changes what a button here acts on.
    opened = project()
    if _KEY not in st.session_state:
        st.session_state[_KEY] = opened.selection(identity.acting.get())
    return st.session_state[_KEY]


def _select(selection: Selection) -> None:
    opened = project()
    st.session_state[_KEY] = selection
    opened.save_selection(selection, identity.acting.get())
