"""Every loan's PD, grade and reasons, to take away."""

from functools import partial

import streamlit as st

from gbst_core.analysis.reasons import PROTECTED, USUAL_COUNT, needs_background
from gbst_core.analysis.scale_file import scale_json
from gbst_core.words import counted
from gbst_core.workspace import Job, scores, validation
from pages.parts import champion, display, job_status, leak_warning, scores_file, shell, state
from pages.parts.text import escape

SHOWN = 200


def show_scores(job: Job, horizon: int) -> None:
    scored, first = scores.summary(job), scores.table(job, SHOWN)
    if scored.protected_warning:
        st.error(f"**{escape(scored.protected_warning)}**", icon=":material/gavel:")
    display.warnings(scored.warnings)
    st.subheader(f"Scores of {counted(scored.loans, 'loan')}", anchor=False)
    display.offer(partial(scores.table, job), "scores.csv")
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
        f"The first {counted(len(first), 'loan')}, in file order. Months count from origination, "
        "also for a running loan. The files hold chances from 0 to 1. Grades follow the Validation "
        "page's scale. PDs of loans that the model was trained on are flattering."
    )


shell.start_page("Scores", "The champion's PD, prepayment, grade and reasons for every loan.")
stored, run = shell.require_run()
leak_warning.show(stored, run)
name = champion.pick(run)
champion.show_notes(run)
with st.container(border=True):
    has_file, upload = scores_file.choose(stored)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        is_slow = needs_background(run.load_model(name))
        reasons = st.number_input(
            "Reasons per loan",
            0,
            10,
            0 if is_slow else USUAL_COUNT,
            help="Reasons take under a millisecond a loan for GBST, and far longer for the others.",
            width=180,
        )
        every_month = run.plan.horizon > 1 and st.toggle(
            "Every month", value=True, help="Adds a column for each month up to the horizon."
        )
    request = scores.Request(upload, every_month, reasons)
    job = scores.find(state.project(), stored, run, request) if has_file else None
    if job is None and st.button("Score the loans", type="primary", disabled=not has_file):
        scores.start(state.project(), stored, run, request)
        st.rerun()
if job and job_status.follow(job):
    show_scores(job, run.plan.horizon)
    st.download_button(
        "Download the grades, for gbst score",
        scale_json(validation.scale_of(run, name)),
        "grades.json",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
