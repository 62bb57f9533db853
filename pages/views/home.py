"""The home page's one button, and its map of the pages.

How the home page marks a step or a page, in Markdown.

The home page's cards: the three steps, the map of the pages, and the run's headline.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import streamlit as st

from gbst_core.comparison.charts import c_index_chart
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.render.style import model_looks
from gbst_core.report import standard_analysis, stored_pdfs
from gbst_core.samples import list_samples
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job, Run, StoredPortfolio
from gbst_core.workspace.steps import StepStatus
from pages.shell import layout, navigation, state
from pages.shell.navigation import describe_run
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run
from pages.widgets.text import count, escape, figure, moment

if TYPE_CHECKING:
    from gbst_core.report.stored_pdfs import MadeReport

BADGES = {
    "done": ":green-badge[:material/check: Done]",
    "next": ":blue-badge[Next]",
    "to do": ":orange-badge[To do]",
    "ready": ":green-badge[Ready]",
    "optional": ":gray-badge[Optional]",
    "not possible": ":gray-badge[Not possible]",
}

_INTRODUCTION = {
    ":material/timeline: A PD for every month": (
        "Gradient boosting survival trees (GBST) give each loan a whole curve. Loans that are "
        "still running count for the months that they have been seen."
    ),
    ":material/call_split: Prepayment competes": (
        "A loan that is repaid early can never default. The model predicts both, and shows how "
        "far PD is overstated when prepayment is ignored."
    ),
    ":material/fact_check: Tested on unseen loans": (
        "Columns known only after origination are left out, and every model is scored on the "
        "same held-out loans: the newest, where the dates allow it."
    ),
}


def show_analysis(stored: StoredPortfolio, run: Run | None, complete: bool) -> None:
    """The body of the last step's card. `complete`: no page has anything left to do."""
    job = standard_analysis.latest(stored, run)
    if job and job.status().active:
        st.markdown("The standard analysis is under way.")
        widgets_jobs.follow(job, stage=lambda: _steps(job))
        return
    if run and run.status().active:
        st.markdown("Once the models are trained, one button runs the rest and makes the PDF.")
        widgets_jobs.follow(run, stage=run.finished_models)
        return
    run = run if run and run.scored_models() else None
    if run and complete and (made := stored_pdfs.current(run)):
        _offer(made)
        return
    if job and job.status().state != "finished":
        widgets_jobs.follow(job)
    else:
        first = "Explains" if run else "Trains the usual models, explains"
        st.container(height="stretch").markdown(
            f"{first} and validates the champion, tests fairness, works out the expected loss "
            "and makes the PDF."
        )
    if st.button("Run the standard analysis", type="primary", icon=":material/play_arrow:"):
        with layout.plain_errors():
            start(stored, run)
            st.rerun()


def start(stored: StoredPortfolio, run: Run | None = None) -> None:
    """Without a run, the usual models are trained first."""
    standard_analysis.start_with_pdf(stored, run)
    if run is None:
        state.select_portfolio(stored)  # and with it the run to come


def next_page(statuses: dict[str, StepStatus]) -> str | None:
    """Return the first page of the menu that has something left to do."""
    to_do = {page for page, status in statuses.items() if status.state == "to do"}
    return next((page for page in navigation.PAGES if page in to_do), None)


def show_map(stages: dict[str, StepStatus]) -> None:
    upcoming, sections = next_page(stages), dict[str, list[str]]()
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
                            help=escape(stage.why_not) or entry.question,
                        )
                    badge = BADGES["next" if name == upcoming else stage.state]
                    st.markdown(badge, width="content")
                if stage.why_not:
                    st.caption(escape(stage.why_not))


def _offer(made: "MadeReport") -> None:
    st.container(height="stretch").markdown(
        f"**The report is ready**  \n{format_count(made.pages, 'page')}, {moment(made.created)}."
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
    run = standard_analysis.STANDARD_ANALYSIS.load(job)
    if run is None or not (scored := run.scored_models()):
        return run
    return run.status().state, scored, standard_analysis.statuses(run)


def show_steps(stored: StoredPortfolio | None, run: Run | None) -> None:
    loaded = stored is not None and stored.has_outcomes
    trained = run is not None and any(not result.error for result in run.results())
    finished = trained and run is not None and run.status().state == "finished"
    first, second, third = st.columns(3)
    with first, _step(1, "Open a portfolio", "done" if loaded else "next"):
        _portfolio_step(stored, loaded)
    with second, _step(2, "Train models", "done" if finished else "" if run else "optional"):
        if run:
            failed = sum(bool(result.error) for result in run.results())
            done = f"{run.status().state.capitalize()}: {len(run.results()) - failed} trained"
            done += f", {failed} failed" if failed else ""
            if finished:
                done += f". The champion is {escape(run.result(run.champion()).label)}"
            _body(f"**{describe_run(run)}**  \n{done}.")
        elif stored and state.has_runs_on_any_mapping(stored):
            _body("The mapping has changed. Its earlier form, in the sidebar, keeps the last run.")
        else:
            _body("Choose the horizon and the models yourself, or leave them to step 3.")
        if loaded:
            navigation.button_to("train", "See the run" if run else "Train models", primary=False)
    if stored is None or not loaded:
        with third, _step(3, "Get the report", ""):
            _body("One button trains, validates and explains the models, and makes the PDF.")
        return
    stages = standard_analysis.statuses(run) if run and trained else {}
    complete = bool(stages) and next_page(stages) is None
    with third, _step(3, "Get the report", "done" if complete else "next"):
        show_analysis(stored, run, complete)
    display.warnings(stored.warnings)  # a guess in the reading must be seen before the button
    if stages:
        show_map(stages)


def headline(stored: StoredPortfolio, run: Run) -> None:
    results = [result for result in run.results() if not result.error]
    if not results:
        return
    board, split = leaderboard(results), run.split()
    best = board.iloc[0]
    interval = f"95% interval: {figure(best['c_index_low'])} to {figure(best['c_index_high'])}."
    st.subheader("Current run", anchor=False)
    widgets_run.show(stored, run)
    display.figures(
        [
            ("Ranks loans best", best["label"], "Small differences may be noise: see Compare."),
            ("Its C-index", figure(best["c_index"]), f"0.5 is chance and 1 is perfect. {interval}"),
            ("Its integrated Brier score", figure(best["integrated_brier"], 4), "Lower is better."),
            ("Held-out loans", count(len(split.test)), None),
        ]
    )
    display.warnings(split.notes)
    by_month = f" by month {run.plan.horizon}" if run.plan.horizon > 1 else ""
    display.chart(
        c_index_chart(board, model_looks(run.results(), accent=run.champion())),
        f"C-index for default{by_month}, with its 95% interval",
        f"Further right ranks loans better. {split.description}",
        "headline",
    )
    display.notes(f"{result.label}: {note}" for result in results for note in result.notes)


def introduction() -> None:
    st.space("small")
    for column, (title, text) in zip(st.columns(3), _INTRODUCTION.items(), strict=True):
        column.markdown(f"**{title}**")
        column.caption(text)
    st.space("small")


def _portfolio_step(stored: StoredPortfolio | None, loaded: bool) -> None:
    if stored:
        defaults = format_count(stored.counts["defaults"], "default") if loaded else "no outcomes"
        _body(
            f"**{escape(stored.name)}**  \n{format_count(stored.counts['loans'], 'loan')}, {defaults}."
        )
        navigation.button_to("portfolio", "See the portfolio", primary=not loaded)
    elif upload := state.current_upload():
        _body(f"**{escape(upload.name)}**  \nIt could not be read yet.")
        navigation.button_to("portfolio", "Finish the mapping")
    else:
        _body("Upload a loan tape as it is: CSV, Excel or Parquet. Or try simulated loans first.")
        with st.container(horizontal=True):
            navigation.button_to("portfolio", "Upload a tape")
            if st.button("Try a sample"):
                _open_sample()


def _open_sample() -> None:
    path, project = list_samples()[0].path, state.project()
    with st.spinner("Reading the sample"):
        upload = project.add_upload(path.name, path)
        state.select_portfolio(next(iter(project.portfolios(upload)), None) or project.read(upload))
    navigation.go_to("portfolio")


@contextmanager
def _step(number: int, title: str, stage: str) -> Iterator[None]:
    mark = BADGES.get(stage, "")
    with st.container(border=True, height="stretch"):
        st.markdown(f":gray[Step {number}] &nbsp; **{title}** &nbsp; {mark}")
        yield


def _body(text: str) -> None:
    with st.container(height="stretch"):
        st.markdown(text)
