"""Every loan's PD, grade and reasons, to take away."""

from functools import partial

import streamlit as st

from gbst_core.analysis.expected_loss.economy import THROUGH_THE_CYCLE
from gbst_core.analysis.scenarios import jobs as scenarios_jobs
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scoring.jobs import SCORES, ScoreSettings, load_scores
from gbst_core.analysis.scoring.on_book import NEXT_PD
from gbst_core.analysis.scoring.reasons import DEFAULT_COUNT, PROTECTED, needs_background
from gbst_core.analysis.validation.grades import scale_json
from gbst_core.utils.formatting import SHARE, FormattedTable, format_count
from gbst_core.workspace import Job, Run, StoredPortfolio
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run
from pages.widgets.text import distinct_labels, escape

_OWN, _OTHER = "This portfolio", "Another file"
_OPENED = "scores-opened"
_LOANS_SHOWN = 200


def show(stored: StoredPortfolio, run: Run, champion: str) -> None:
    with st.container(border=True):
        has_file, upload = _choose_file(stored)
        with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
            model = run.load_model(champion)
            is_slow = needs_background(model)
            scenario = _choose_path(stored) if model.economy_ and model.economy_.effects else None
            reasons = st.number_input(
                "Reasons per loan",
                0,
                10,
                0 if is_slow else DEFAULT_COUNT,
                help="Reasons take under a millisecond a loan for GBST, and far longer for the "
                "others.",
                width=180,
            )
            every_month = run.plan.horizon > 1 and st.toggle(
                "Every month",
                value=not stored.mapping.behavioural,
                help="Adds a column for each month up to the horizon.",
            )
        settings = (
            ScoreSettings.current(run, upload, every_month, reasons, scenario) if has_file else None
        )
        job = SCORES.find(stored, settings) if settings else None
        if job is None:
            clicked = st.button("Score the loans", type="primary", disabled=not has_file)
            if clicked and settings:
                SCORES.start(stored, settings)
                st.rerun()
    if job and widgets_jobs.follow(job):
        _show_scores(stored, job, run.plan.horizon)


def _show_scores(stored: StoredPortfolio, job: Job, horizon: int) -> None:
    summary, first = SCORES.load(job), load_scores(job, _LOANS_SHOWN)
    if summary.protected_warning:
        st.error(f"**{escape(summary.protected_warning)}**", icon=":material/gavel:")
    display.warnings(summary.warnings)
    st.subheader(f"Scores of {format_count(summary.loans, 'loan')}", anchor=False)
    if summary.on_book:
        st.markdown(escape(summary.on_book))
    elif st.button("Score again, with PD from the as-of date"):
        SCORES.start(stored, SCORES.settings(job))
        st.rerun()
    display.notes(summary.economy)
    display.offer(partial(load_scores, job), "scores.csv")
    # Dozens of monthly columns would push the grade and the reasons out of sight.
    leading = first.filter(
        regex=rf"^(id|{NEXT_PD}\d+m|{NEXT_PD}12m{THROUGH_THE_CYCLE})$"
    ).columns.union(first.filter(regex=rf"^(grade|reason_\d+|\w+_{horizon}m)$").columns, sort=False)
    if stored.mapping.behavioural:  # what counts from the first row is of less use than today's
        leading = leading.drop(first.filter(regex=r"^(pd|prepayment)_\d").columns, errors="ignore")
    if summary.protected_warning:
        leading = leading.insert(1, PROTECTED)
    display.table(
        FormattedTable(first, dict.fromkeys(first.select_dtypes("float").columns, SHARE)),
        column_order=[*leading, *first.columns.drop(leading)],
    )
    about = "from origination"
    if stored.mapping.behavioural:
        about = "from the latest report, so they are blank where that is"
    st.caption(
        f"The first {format_count(len(first), 'loan')}, in file order. The files hold chances "
        "from 0 to 1. Grades follow the Validation page's scale, and like reasons are for PD "
        f"{about}. PDs of loans that the model was trained on are flattering."
    )
    st.download_button(
        "Download the grades, for gbst score",
        scale_json(SCORES.settings(job).scale),
        "grades.json",
        on_click="ignore",
        type="tertiary",
        icon=":material/download:",
    )


def _choose_path(stored: StoredPortfolio) -> Scenario | None:
    """Return a saved scenario's path of the economy, without its other changes."""
    saved = scenarios_jobs.saved(state.project(), stored)
    paths = {scenario.name: scenario.economy for scenario in saved if scenario.economy}
    name = st.selectbox(
        "Path of the economy",
        list(paths),
        None,
        key=f"scores-path-{stored.id}",
        placeholder="Back to its long-run mean",
        help="The paths of the scenarios saved on the What if page. Their other changes play no "
        "part here.",
        width=280,
        persist_state="session",
    )
    return Scenario(name, economy=paths[name]) if name in paths else None


def _choose_file(stored: StoredPortfolio) -> tuple[bool, str | None]:
    """Return whether there is a file to score, and its upload's id unless it is the portfolio."""
    source = st.segmented_control(
        "Loans",
        [_OWN, _OTHER],
        default=_OWN,
        required=True,
        key="scores-source",
        persist_state="session",
    )
    if source == _OWN:
        return True, None
    project, key = state.project(), f"scores-upload-{stored.id}"
    opened = st.session_state.get(_OPENED, 0)
    label = "A file with the model's columns. It needs no outcomes."
    if stored.mapping.behavioural:
        label = "A history of the last 12 months or more. Put any applicants in a zip with it."
    if file := st.file_uploader(label, key=f"scores-file-{opened}"):
        st.session_state[key] = project.add_upload(file.name, file).id
        st.session_state[_OPENED] = opened + 1  # empties the uploader, freeing its copy
        st.rerun()
    uploads = {upload.id: upload for upload in project.uploads()}
    labels = distinct_labels({upload.id: upload.name for upload in uploads.values()})
    with st.container(horizontal=True, vertical_alignment="bottom"):
        chosen = st.selectbox(
            "File to score",
            list(labels),
            None,
            labels.__getitem__,
            key=key,
            placeholder="Upload one, or choose an earlier one",
            persist_state="session",
        )
        if chosen is None:
            return False, None
        # A file that was opened as a portfolio is deleted there, with its runs.
        if not project.portfolios(uploads[chosen]) and st.button("Delete this file"):
            with layout.plain_errors():
                project.remove_upload(uploads[chosen])
                st.rerun()
    return True, None if chosen == stored.upload_id else chosen


layout.start_page("Scores", "The champion's PD, prepayment, grade and reasons for every loan.")
stored, run = layout.require_run()
widgets_run.show_leak_warning(stored, run)
name = widgets_run.pick_champion(run)
widgets_run.show_champion_notes(run)
show(stored, run, name)
