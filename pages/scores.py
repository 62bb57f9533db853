"""Every loan's PD, grade and reasons, to take away."""

from functools import partial

import streamlit as st

from gbst_core.analysis.scoring import jobs as scoring_jobs
from gbst_core.analysis.scoring.reasons import DEFAULT_COUNT, PROTECTED, needs_background
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.analysis.validation.grades import scale_json
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job
from pages.shell import layout, state
from pages.views import scores
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run
from pages.widgets.text import escape

SHOWN = 200


def show_scores(job: Job, horizon: int) -> None:
    scored, first = scoring_jobs.summary(job), scoring_jobs.table(job, SHOWN)
    if scored.protected_warning:
        st.error(f"**{escape(scored.protected_warning)}**", icon=":material/gavel:")
    display.warnings(scored.warnings)
    st.subheader(f"Scores of {format_count(scored.loans, 'loan')}", anchor=False)
    display.offer(partial(scoring_jobs.table, job), "scores.csv")
    share = st.column_config.NumberColumn(format="percent", step=0.0001)
    # Dozens of monthly columns would push the grade and the reasons out of sight.
    leading = first.filter(regex=rf"^(id|grade|reason_\d+|\w+_{horizon}m)$").columns
    if scored.protected_warning:
        leading = leading.insert(1, PROTECTED)
    display.table(
        first,
        column_config=dict.fromkeys(first.select_dtypes("float"), share),
        column_order=[*leading, *first.columns.drop(leading)],
    )
    st.caption(
        f"The first {format_count(len(first), 'loan')}, in file order. Months count from origination, "
        "also for a running loan. The files hold chances from 0 to 1. Grades follow the Validation "
        "page's scale. PDs of loans that the model was trained on are flattering."
    )


layout.start_page("Scores", "The champion's PD, prepayment, grade and reasons for every loan.")
stored, run = layout.require_run()
widgets_run.show(stored, run)
name = widgets_run.pick(run)
widgets_run.show_notes(run)
with st.container(border=True):
    has_file, upload = scores.choose(stored)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        is_slow = needs_background(run.load_model(name))
        reasons = st.number_input(
            "Reasons per loan",
            0,
            10,
            0 if is_slow else DEFAULT_COUNT,
            help="Reasons take under a millisecond a loan for GBST, and far longer for the others.",
            width=180,
        )
        every_month = run.plan.horizon > 1 and st.toggle(
            "Every month", value=True, help="Adds a column for each month up to the horizon."
        )
    request = scoring_jobs.Request(upload, every_month, reasons)
    job = scoring_jobs.find(state.project(), stored, run, request) if has_file else None
    if job is None and st.button("Score the loans", type="primary", disabled=not has_file):
        scoring_jobs.start(state.project(), stored, run, request)
        st.rerun()
if job and widgets_jobs.follow(job):
    show_scores(job, run.plan.horizon)
    st.download_button(
        "Download the grades, for gbst score",
        scale_json(validation_jobs.scale_of(run, name)),
        "grades.json",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
