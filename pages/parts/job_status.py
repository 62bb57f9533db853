"""The state of a background job of any kind, with its Cancel and Resume buttons."""

from typing import Literal

import streamlit as st

from gbst_core.workspace import Job, JobStatus
from pages.parts import state
from pages.parts.text import escape

COLOURS: dict[str, Literal["gray", "blue", "green", "red", "orange"]] = {
    "queued": "gray",
    "running": "blue",
    "finished": "green",
    "failed": "red",
    "cancelled": "gray",
    "interrupted": "orange",
}


def badge(status: JobStatus) -> None:
    st.badge(status.state.capitalize(), color=COLOURS[status.state])


def controls(job: Job, status: JobStatus) -> None:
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
        alert(escape(f"{status.message or 'This was cancelled.'} Whatever had finished is kept."))
        if st.button("Resume", icon=":material/replay:", key=f"resume-{job.id}"):
            state.project().resume(job)
            st.rerun()


def follow(job: Job) -> bool:
    """Draw `controls`, and the page again once the job ends. Whether it has finished."""
    status = job.status()
    st.fragment(_watch, run_every=1.0 if status.active else None)(job, status.active)
    return status.state == "finished"


def _watch(job: Job, was_active: bool) -> None:
    status = job.status()
    if status.active != was_active:
        st.rerun()
    controls(job, status)
