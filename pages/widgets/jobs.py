"""The state of a background job of any kind, with its Cancel and Resume buttons."""

from collections.abc import Callable
from typing import Literal, TypeVar

import streamlit as st

from gbst_core.workspace import Job, JobStatus, files
from pages.shell import state
from pages.widgets.text import escape

AnyJob = TypeVar("AnyJob", bound=Job)

_STATE_COLOURS: dict[str, Literal["gray", "blue", "green", "red", "orange"]] = {
    "queued": "gray",
    "running": "blue",
    "finished": "green",
    "failed": "red",
    "cancelled": "gray",
    "interrupted": "orange",
}


def show_badge(status: JobStatus) -> None:
    st.badge(status.state.capitalize(), color=_STATE_COLOURS[status.state])


def show_controls(job: Job, status: JobStatus) -> None:
    """Draw an active job's progress and Cancel button, or why it stopped and a Resume button."""
    if status.active:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.progress(status.fraction, escape(status.message))
            st.button(
                "Cancel",
                icon=":material/stop_circle:",
                on_click=job.cancel,
                disabled=job.cancel_requested,
                key=f"cancel-{job.id}",
            )
        st.caption("You can leave this page or close the tab: the work carries on.")
    elif status.state != "finished":
        alert = {"failed": st.error, "interrupted": st.warning}.get(status.state, st.info)
        kept = " Whatever had finished is kept." if files.committed(job.results_folder) else ""
        alert(escape((status.message or "This was cancelled.") + kept))
        if st.button("Resume", icon=":material/replay:", key=f"resume-{job.id}"):
            state.project().resume(job)
            st.rerun()


def follow(
    job: AnyJob,
    stage: Callable[[], object] = lambda: None,
    draw: Callable[[AnyJob, JobStatus], None] = show_controls,
    every: float = 1.0,
) -> bool:
    """Show a job, and keep it up to date while it is active.

    The whole page is drawn again when the job starts or ends, or when `stage` gives a new value.

    Parameters
    ----------
    job : Job
        The job to watch.
    stage : callable
        ``stage()`` gives a value that changes whenever the page has more to show.
    draw : callable
        ``draw(job, status)`` shows the job. By default, its progress and its buttons.
    every : float
        Seconds between two updates.

    Returns
    -------
    bool
        Whether the job has finished.
    """
    status = job.status()
    watch = st.fragment(_watch, run_every=every if status.active else None)
    watch(job, stage, draw, (status.active, stage()))
    return status.state == "finished"


def _watch(
    job: AnyJob,
    stage: Callable[[], object],
    draw: Callable[[AnyJob, JobStatus], None],
    drawn: tuple[bool, object],
) -> None:
    status = job.status()
    if (status.active, stage()) != drawn:
        st.rerun()
    draw(job, status)
