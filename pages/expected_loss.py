"""The provision for the loans on book, under IFRS 9 or CECL, from the champion."""

from contextlib import suppress

import streamlit as st

from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.pipeline import ONE_PERIOD
from gbst_core.errors import InputError
from pages.shell import layout
from pages.views.expected_loss import form, results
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
headline = st.container()  # drawn after the form, whose button may replace the result
if settings := display.form_expander("Settings", f"loss-form-{run.id}"):
    with settings:
        form.show(stored, run, result, busy)
if job and widgets_jobs.follow(job) and busy:
    st.rerun()  # it finished while the form was being drawn
if result and not busy:
    with headline:
        if status and status.state != "finished":
            st.caption("The figures below are from the last calculation that finished.")
        results.show_headline(result)
    results.show_views(stored, run, result)
elif not (busy or settings):  # once opened, the form has the button
    headline.markdown(
        "It takes balances, arrears and past losses from your file, so you need set nothing first."
    )
    if headline.button("Calculate", type="primary"):
        with headline, layout.plain_errors():
            last = expected_loss_jobs.last_settings(run), expected_loss_jobs.last_sources(run)
            form.calculate(run, *last)
if settings and result and not busy:  # last, because the page is already drawn by now
    with suppress(InputError):  # Calculate will say it, unless the analyst mends it first
        expected_loss_jobs.warm_up(run)
