"""The home page's one button, and its map of the pages."""

from typing import TYPE_CHECKING

import streamlit as st

from gbst_core.words import counted
from gbst_core.workspace import Job, Run, StoredPortfolio, journey, report_job
from pages.parts import job_status, navigation, shell, state
from pages.parts.home_badges import BADGES
from pages.parts.text import escape, moment

if TYPE_CHECKING:
    from gbst_core.workspace.pdf_files import MadeReport

_ANSWERS = {
    "compare": "Which model is best?",
    "protocols": "Does that hold on other splits?",
    "inside": "What did the other models learn?",
    "curves": "Do predictions match outcomes?",
    "explain": "What drives the PD?",
    "what_if": "What if the loans change?",
    "fairness": "Who is affected?",
    "validation": "Would it pass a review?",
    "expected_loss": "What is the provision?",
    "scores": "What is each new loan's PD?",
    "report": "The PDF for the committee",
}


def show(stored: StoredPortfolio, run: Run | None, complete: bool) -> None:
    """The body of the last step's card. `complete`: no page has anything left to do."""
    job = report_job.latest(state.project(), stored, run)
    if job and job.status().active:
        st.markdown("The standard analysis is under way.")
        job_status.follow(job, stage=lambda: _steps(job))
        return
    if run and run.status().active:
        st.markdown("Once the models are trained, one button runs the rest and makes the PDF.")
        job_status.follow(run, stage=run.finished_models)
        return
    run = run if run and run.scored_models() else None
    if run and complete and (made := journey.latest_report(run)):
        _offer(made)
        return
    if job and job.status().state != "finished":
        job_status.follow(job)
    else:
        first = "Explains" if run else "Trains the usual models, explains"
        st.container(height="stretch").markdown(
            f"{first} and validates the champion, tests fairness, works out the expected loss "
            "and makes the PDF."
        )
    if st.button("Run the standard analysis", type="primary", icon=":material/play_arrow:"):
        with shell.plain_errors():
            start(stored, run)
            st.rerun()


def start(stored: StoredPortfolio, run: Run | None = None) -> None:
    """Without a run, the usual models are trained first."""
    if run:
        report_job.start(run, pdf=True)
    else:
        report_job.start_for(state.project(), stored, pdf=True)
        state.select_portfolio(stored)  # and with it the run to come


def show_map(stages: dict[str, journey.Stage]) -> None:
    upcoming, sections = journey.next_page(stages), dict[str, list[str]]()
    for name, entry in navigation.PAGES.items():
        if name in stages:
            sections.setdefault(entry.section, []).append(name)
    for column, (section, names) in zip(st.columns(len(sections)), sections.items(), strict=True):
        with column.container(border=True, height="stretch", gap="xxsmall", key=f"map-{section}"):
            st.markdown(f":gray[{section}]")
            for name in names:
                stage, entry = stages[name], navigation.PAGES[name]
                with st.container(horizontal=True, vertical_alignment="center"):
                    with st.container(width="stretch"):
                        st.page_link(
                            f"pages/{name}.py",
                            label=entry.title,
                            icon=entry.icon,
                            help=escape(stage.why_not) or _ANSWERS[name],
                        )
                    badge = BADGES["next" if name == upcoming else stage.state]
                    st.markdown(badge, width="content")
                if stage.why_not:
                    st.caption(escape(stage.why_not))


def _offer(made: "MadeReport") -> None:
    st.container(height="stretch").markdown(
        f"**The report is ready**  \n{counted(made.pages, 'page')}, {moment(made.created)}."
    )
    st.download_button(
        "Download the PDF",
        made.pdf,
        "report.pdf",
        "application/pdf",
        on_click="ignore",
        type="primary",
        icon=":material/download:",
    )


def _steps(job: Job) -> object:
    run = report_job.run_of(job)
    if run is None or not (scored := run.scored_models()):
        return run
    return run.status().state, scored, journey.stages(run)
