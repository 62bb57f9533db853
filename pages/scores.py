"""Every loan's PD, grade and reasons, to take away."""

from functools import partial

import streamlit as st

from gbst_core.analysis.reasons import USUAL_COUNT, needs_background
from gbst_core.analysis.scale_file import scale_json
from gbst_core.words import counted
from gbst_core.workspace import Job, StoredPortfolio, scores, validation
from pages.parts import champion, display, job_status, leak_warning, shell, state
from pages.parts.text import escape

SHOWN = 200


def choose_file(stored: StoredPortfolio) -> tuple[bool, str | None]:
    """Whether there is a file to score, and its upload's id unless it is the portfolio itself."""
    sources = ["This portfolio", "Another file"]
    if st.segmented_control("Loans", sources, default=sources[0], required=True) == sources[0]:
        return True, None
    key = f"scores-upload-{stored.id}"
    opened = st.session_state.get("scores-opened", 0)
    label = "A file with the model's columns. It needs no outcomes."
    if file := st.file_uploader(label, key=f"scores-file-{opened}"):
        st.session_state[key] = state.project().add_upload(file.name, file).id
        st.session_state["scores-opened"] = opened + 1  # empties the uploader, freeing its copy
        st.rerun()
    uploads = {each.id: each for each in state.project().uploads() if each.id != stored.upload_id}
    if not uploads:
        return False, None
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox("File", list(uploads), format_func=lambda k: uploads[k].name, key=key)
        # A file that was opened as a portfolio is deleted there, with its runs.
        if not state.project().portfolios(uploads[chosen]) and st.button("Delete this file"):
            with shell.plain_errors():
                state.project().remove_upload(uploads[chosen])
                st.rerun()
    return True, chosen


def show_scores(job: Job) -> None:
    scored, first = scores.summary(job), scores.table(job, SHOWN)
    if scored.protected_warning:
        st.error(f"**{escape(scored.protected_warning)}**", icon=":material/gavel:")
    display.warnings(scored.warnings)
    st.subheader(f"Scores of {counted(scored.loans, 'loan')}", anchor=False)
    display.offer(partial(scores.table, job), "scores.csv")
    share = st.column_config.NumberColumn(format="percent", step=0.0001)
    display.table(first, column_config=dict.fromkeys(first.select_dtypes("float"), share))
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
    has_file, upload = choose_file(stored)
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
        every_month = run.plan.horizon > 1 and st.toggle("Every month", value=True)
    request = scores.Request(upload, every_month, reasons)
    job = scores.find(state.project(), stored, run, request) if has_file else None
    if job is None and st.button("Score the loans", type="primary", disabled=not has_file):
        scores.start(state.project(), stored, run, request)
        st.rerun()
if job and job_status.follow(job):
    show_scores(job)
    st.download_button(
        "Download the grades, for gbst score",
        scale_json(validation.scale_of(run, name)),
        "grades.json",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )
