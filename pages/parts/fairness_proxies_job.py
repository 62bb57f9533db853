"""The wait for a job of the proxies or the alternatives view."""

from collections.abc import Callable

import streamlit as st

from gbst_core.workspace import Job
from pages.parts import job_status


def follow(job: Job, stage: Callable[[], object] = lambda: None) -> None:
    """Show the job's progress, and redraw the page when it ends or its `stage` changes."""
    active = job.status().active
    st.fragment(_watch, run_every=1.0 if active else None)(job, stage, (active, stage()))


def _watch(job: Job, stage: Callable[[], object], drawn: tuple[bool, object]) -> None:
    status = job.status()
    if (status.active, stage()) != drawn:
        st.rerun()
    job_status.controls(job, status)
