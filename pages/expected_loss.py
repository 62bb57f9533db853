"""The provision for the loans on book, under IFRS 9 or CECL, from the champion."""

import streamlit as st

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.pipeline import ONE_PERIOD
from pages.shell import layout
from pages.views import expected_loss
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run

layout.start_page(
    "Expected loss",
    "The provision for the loans on book: marginal PD × LGD × exposure, month by month, "
    "discounted at each loan's rate.",
)
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
if run.plan.horizon == 1:
    st.info(ONE_PERIOD)
    st.stop()
widgets_run.pick_champion(run)
job = expected_loss_jobs.find(run)
status, result = job.status() if job else None, expected_loss_jobs.last(run)
busy = bool(status and status.active)
is_first = result is None and not busy
# A new key folds the form away when a calculation starts.
key = f"loss-form-{run.id}-{is_first}-{busy}"
if form := display.form_expander("Settings", key, expanded=is_first):
    with form:
        expected_loss.show_form(stored, run, result, busy)
if job and widgets_jobs.follow(job) and busy:
    st.rerun()  # it finished while the form was being drawn
if result and not busy:
    if status and status.state != "finished":
        st.caption("The figures below are from the last calculation that finished.")
    expected_loss.show_results(run, result)
