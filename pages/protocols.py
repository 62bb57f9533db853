"""The current run's models under other protocols: hold-outs, folds and the bootstrap."""

import streamlit as st

from gbst_core.analysis.protocols.jobs import PROTOCOL, count_results
from gbst_core.workspace import Job, JobStatus
from pages.shell import layout
from pages.views import protocols
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run
from pages.widgets.text import escape, format_time

POLL_SECONDS = 2.0


def show_heading(job: Job, status: JobStatus) -> None:
    with st.container(horizontal=True, vertical_alignment="center", key="protocol-job"):
        st.subheader(escape(PROTOCOL.settings(job).protocol.title), anchor=False, width="content")
        widgets_jobs.show_badge(status)
    widgets_jobs.show_controls(job, status)


layout.start_page("Protocols", "Does the ranking hold on other loans? Retrain and test many times.")
stored, run = layout.require_run()
plan = run.plan
jobs = {job.id: job for job in PROTOCOL.jobs(stored) if PROTOCOL.settings(job).plan == plan}
protocols.show_form(stored, plan, busy=any(job.status().active for job in jobs.values()))
if not jobs:
    st.stop()

with st.container(horizontal=True, vertical_alignment="bottom"):
    shown = st.selectbox(
        "Results of",
        list(jobs),
        format_func=lambda key: (
            f"{PROTOCOL.settings(jobs[key]).protocol.title} ({format_time(jobs[key].created)})"
        ),
        key=f"protocol-shown-{next(iter(jobs))}",
    )
    champion = widgets_run.pick_champion(run)
job = jobs[shown]
widgets_jobs.follow(job, lambda: count_results(job), show_heading, POLL_SECONDS)
if count_results(job):
    protocols.show_results(job, champion)
