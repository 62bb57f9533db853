"""The provision for the loans on book, under IFRS 9 or CECL, from the champion."""

import streamlit as st

from gbst_core.analysis.expected_loss.running import ONE_PERIOD
from gbst_core.workspace import expected_loss
from pages.parts import champion, job_status, lazy, leak_warning, loss_form, loss_results, shell

shell.start_page(
    "Expected loss",
    "The provision for the loans on book: marginal PD × LGD × exposure, month by month, "
    "discounted at each loan's rate.",
)
stored, run = shell.require_run()
leak_warning.show(stored, run)
if run.plan.horizon == 1:
    st.info(ONE_PERIOD)
    st.stop()
champion.pick(run)
job = expected_loss.find(run)
status, result = job.status() if job else None, expected_loss.last(run)
busy = bool(status and status.active)
is_first = result is None and not busy
# A new key folds the form away when a calculation starts.
if form := lazy.form_expander(
    "Settings", f"loss-form-{run.id}-{is_first}-{busy}", expanded=is_first
):
    with form:
        loss_form.show(stored, run, result, busy)
if job and job_status.follow(job) and busy:
    st.rerun()  # it finished while the form was being drawn
if result and not busy:
    if status and status.state != "finished":
        st.caption("The figures below are from the last calculation that finished.")
    loss_results.show(run, result)
