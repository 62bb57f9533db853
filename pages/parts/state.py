"""What this browser tab is looking at. It is also saved, for a refresh or a restart to take up."""

import streamlit as st

from gbst_core.workspace import (
    Project,
    Run,
    Selection,
    StoredPortfolio,
    Upload,
    default_folder,
    open_project,
    supervisor,
)

_KEY = "selection"


def project() -> Project:
    """Every page reaches stored data through here, so this is where access is decided."""
    return _open(str(default_folder()))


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


def select_upload(upload: Upload | None) -> None:
    """Also selects the upload's latest portfolio, if it has been read before."""
    _select(Selection(upload=upload.id if upload else None))


def select_portfolio(stored: StoredPortfolio) -> None:
    _select(Selection(stored.upload_id, stored.id))


def select_run(run: Run) -> None:
    if stored := project().portfolio(run.portfolio_id):
        _select(Selection(stored.upload_id, stored.id, run.id))


@st.cache_resource(show_spinner=False)
def _open(folder: str) -> Project:
    opened = open_project(folder)
    supervisor.compile_kernels()
    return opened


def _selection() -> Selection:
    # Held per tab, so that a choice in another tab never changes what a button here acts on.
    if _KEY not in st.session_state:
        st.session_state[_KEY] = project().selection()
    return st.session_state[_KEY]


def _select(selection: Selection) -> None:
    st.session_state[_KEY] = selection
    project().save_selection(selection)
