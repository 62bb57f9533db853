"""The current run's models under other protocols: hold-outs, folds and the bootstrap."""

import streamlit as st

from gbst_core.workspace import Job, JobStatus, protocols
from pages.parts import champion, job_status, protocol_form, protocol_results, shell, state
from pages.parts.text import escape, moment

SECONDS_BETWEEN_LOOKS = 2.0


def heading(job: Job, status: JobStatus) -> None:
    with st.container(horizontal=True, vertical_alignment="center", key="protocol-job"):
        st.subheader(escape(protocols.protocol_of(job).title), anchor=False, width="content")
        job_status.badge(status)
    job_status.controls(job, status)


shell.start_page("Protocols", "Does the ranking hold on other loans? Retrain and test many times.")
stored, run = shell.require_run()
plan = run.plan
jobs = {
    job.id: job
    for job in state.project().jobs(stored, protocols.KIND)
    if protocols.plan_of(job) == plan
}
protocol_form.show(stored, plan, busy=any(job.status().active for job in jobs.values()))
if not jobs:
    st.stop()

with st.container(horizontal=True, vertical_alignment="bottom"):
    shown = st.selectbox(
        "Results of",
        list(jobs),
        format_func=lambda key: (
            f"{protocols.protocol_of(jobs[key]).title} ({moment(jobs[key].created)})"
        ),
        key=f"protocol-shown-{next(iter(jobs))}",
    )
    chosen = champion.pick(run)
job = jobs[shown]
job_status.follow(job, lambda: protocols.finished(job), heading, SECONDS_BETWEEN_LOOKS)
if protocols.finished(job):
    protocol_results.show(job, chosen)
