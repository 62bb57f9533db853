"""The frame of every page: its heading, what it needs before it can draw, and its errors."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.workspace import JobStatus, Run, StoredPortfolio, files
from pages.shell import navigation, state
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape

# At Streamlit's own spacing the menu fills a laptop's sidebar, and hides the pickers below it.
_COMPACT_STYLE = """<style>
[data-testid=stMainBlockContainer] { padding: 2.5rem 2.5rem 4rem; }
[data-testid=stBottomBlockContainer] { padding: 0.5rem 2.5rem 1rem; }
[data-testid=stSidebarHeader] { height: 3.25rem; margin-bottom: 0; }
[data-testid=stSidebarNavLink] { line-height: 1.7; margin-block: 0; }
[data-testid=stSidebarNavLinkContainer] { margin-block: 0; }
[data-testid=stSidebarNavItems] li { margin-block: 0; }
[data-testid=stNavSectionHeader] { line-height: 1.4; margin-block: 0.3rem 0; }
[data-testid=stSidebarNavSeparator] { padding-top: 0.5rem; }
[data-testid=stSidebarUserContent] { padding-block: 0.5rem 1rem; }
[data-testid=stSidebarUserContent] [data-testid=stVerticalBlock] { gap: 0.35rem; }
[data-testid=stSidebarUserContent] [data-testid=stWidgetLabel] { min-height: 0; margin-bottom: 0; }
</style>"""


def start_page(title: str, intro: str) -> None:
    """Draw the sidebar, the heading and any warning about the project.

    It is the first call of every page, because a deep link may reach a page without app.py.

    Parameters
    ----------
    title : str
        The heading, which also names the browser tab.
    intro : str
        One sentence under the heading, in Markdown.
    """
    navigation.require_routing()
    st.set_page_config(page_title=f"{title} · GBST Workbench")
    with plain_errors():  # a fault in what the sidebar describes need not be this page's
        stored = state.current_portfolio()
        st.session_state[display.MONTHS_AHEAD] = bool(stored and stored.mapping.behavioural)
        navigation.show_sidebar()
    st.title(title, anchor=False)
    st.caption(intro)
    _warn_of_stored_work()


def require_portfolio() -> StoredPortfolio:
    """Return the current portfolio, or say what is missing and end the page.

    Returns
    -------
    StoredPortfolio
        A portfolio whose loans have outcomes.
    """
    stored = state.current_portfolio()
    if stored is None and state.current_upload():
        text = "The file is stored, but it could not be read yet."
        empty_state("The portfolio needs your answer", text, "portfolio", "Finish the mapping")
    if stored is None:
        text = "Upload a loan tape, or try a simulated sample."
        empty_state("No portfolio yet", text, "portfolio", "Open a portfolio")
    if not stored.has_outcomes:
        text = "A model learns from loans whose defaults are known. Map them, or open another file."
        empty_state("This file has no outcomes", text, "portfolio", "Go to the portfolio")
    return stored


def require_run() -> tuple[StoredPortfolio, Run]:
    """Return the current run, or say what is missing and end the page.

    It shows the progress of a run that is still training, and redraws as each model finishes.

    Returns
    -------
    stored : StoredPortfolio
        The portfolio that the run was trained on.
    run : Run
        A run in which at least one model has scores.
    """
    stored, run = require_portfolio(), state.current_run()
    if run is None:
        text = "Train on this portfolio, and the results appear here."
        if state.has_runs_on_any_mapping(stored):
            text = (
                "The mapping has changed since the last run. Train again, or choose the earlier "
                "mapping in the sidebar to see its results."
            )
        empty_state("No models yet", text, "train", "Train models")
    status, finished = run.status(), run.finished_models()
    if status.active:
        widgets_jobs.follow(run, lambda: len(run.finished_models()), _show_training)
    if all(result.error for result in run.results()):
        if status.active:
            text = "Each model's results appear here as soon as it finishes."
            empty_state("Training is under way", text, "train", "Watch the training")
        empty_state("This run has no results", "No model finished.", "train", "See what happened")
    if not status.active and len(finished) < len(run.plan.models):
        st.info(
            f"This run stopped after {len(finished)} of its {len(run.plan.models)} models. "
            "You can resume it on the Train page.",
            icon=":material/info:",
        )
    return stored, run


@contextmanager
def plain_errors() -> Iterator[None]:
    """Show bad input or a disk fault as one message, and carry on after the block."""
    try:
        yield
    except InputError as error:
        st.error(escape(error), icon=":material/error:")
    except OSError as error:
        message = f"The workspace could not be read or written: {error.strerror or error}."
        if files.is_full_disk(error):
            message = "The workspace's disk is full, so this was not stored. Free some space."
        st.error(escape(message), icon=":material/error:")


@contextmanager
def catch_bugs() -> Iterator[None]:
    """Send a bug in the block to the terminal, and tell the analyst what to do."""
    try:
        with plain_errors():
            yield
    except Exception:  # st.stop and st.rerun raise no Exception
        logging.getLogger(__name__).exception("A page could not be drawn")
        st.container(key="fault").error(
            "This page could not be drawn. Your stored work is safe: refresh to try again. "
            "The details are in the terminal that runs the dashboard.",
            icon=":material/error:",
        )


@contextmanager
def empty_card(title: str, text: str) -> Iterator[None]:
    """Draw a card that says what is missing. The block draws its button."""
    with st.container(border=True, horizontal_alignment="center"):
        st.space("medium")
        st.subheader(title, anchor=False, text_alignment="center")
        st.markdown(text, text_alignment="center")
        yield
        st.space("medium")


def empty_state(title: str, text: str, page: str, action: str) -> NoReturn:
    """Say what is missing, offer the page that supplies it, and end this one."""
    with empty_card(title, text):
        navigation.button_to(page, action)
    st.stop()


def tighten_spacing() -> None:
    """Tighten the spacing, which the theme in .streamlit/config.toml cannot set."""
    st.html(_COMPACT_STYLE)


def _show_training(run: Run, status: JobStatus) -> None:
    text = f"Still training: {len(run.finished_models())} of {len(run.plan.models)} models done"
    st.progress(status.fraction, escape(status.message) if status.state == "queued" else text)


def _warn_of_stored_work() -> None:
    """Warn of stored records that cannot be read, and of a reading or a champion in doubt."""
    if records := files.damaged_records(state.project().folder):
        text = (
            f"Left out, because a record cannot be read: {', '.join(records)}. Restore it from a "
            "backup, or delete its folder in the workspace."
        )
        if not all(record.startswith("jobs/") for record in records):
            text += " Uploading the same file again also mends an upload or a portfolio."
        st.warning(escape(text), icon=":material/warning:")
    if (stored := state.current_portfolio()) and (warning := stored.outdated_warning):
        st.warning(escape(warning), icon=":material/history:")
    if (run := state.current_run()) and (warning := run.champion_warning()):
        st.warning(escape(warning), icon=":material/warning:")
