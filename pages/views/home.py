"""The home page: three steps from a tape to the report, a map of the pages, and the headline."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from gbst_core.comparison.charts import c_index_chart
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.render.style import model_looks
from gbst_core.report import standard_analysis, stored_pdfs
from gbst_core.samples import Sample, list_samples
from gbst_core.utils.formatting import COUNT, METRIC, SHORT_METRIC, format_count
from gbst_core.workspace import Job, Run, StoredPortfolio
from gbst_core.workspace.steps import StepStatus
from pages.shell import layout, navigation, state
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets import run as widgets_run
from pages.widgets.text import escape, format_time

_BADGES = {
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
_OF_A_HISTORY = {
    ":material/timeline: A PD for each loan as it stands": (
        "Every open loan at every report date is a snapshot, with its arrears and its past. "
        "Gradient boosting survival trees (GBST) give it a curve for the months ahead."
    ),
    ":material/swap_vert: Rolls and cures": (
        "Roll rates show how loans move between buckets of arrears, and how many late loans cure."
    ),
    ":material/fact_check: Tested on unseen snapshots": (
        "A snapshot holds only what was known at its date, and every model is scored on the same "
        "held-out ones: the latest where the dates allow it, or else those of other borrowers."
    ),
}


def show_steps(stored: StoredPortfolio | None, run: Run | None) -> None:
    """Draw the three steps from a tape to the report, and once there are models the page map."""
    loaded = stored is not None and stored.has_outcomes
    trained = run is not None and any(not result.error for result in run.results())
    finished = trained and run is not None and run.status().state == "finished"
    first, second, third = st.columns(3)
    with first, _step_card(1, "Open a portfolio", "done" if loaded else "next"):
        _portfolio_step(stored, loaded)
    with second, _step_card(2, "Train models", "done" if finished else "" if run else "optional"):
        _card_text(_describe_training(stored, run, finished))
        if loaded:
            navigation.button_to("train", "See the run" if run else "Train models", primary=False)
    if stored is None or not loaded:
        with third, _step_card(3, "Get the report", ""):
            _card_text("One button trains, validates and explains the models, and makes the PDF.")
        return
    statuses = standard_analysis.statuses(run) if run and trained else {}
    complete = bool(statuses) and next_page(statuses) is None
    with third, _step_card(3, "Get the report", "done" if complete else "next"):
        _report_step(stored, run, complete)
    display.warnings(stored.warnings)  # a guess in the reading must be seen before the button
    if statuses:
        _show_page_map(statuses)


def show_headline(stored: StoredPortfolio, run: Run) -> None:
    """Draw the run's best model, and every model's C-index."""
    results = [result for result in run.results() if not result.error]
    if not results:
        return
    board, split = leaderboard(results), run.split()
    best, of_history = board.iloc[0], stored.mapping.behavioural
    low, high = SHORT_METRIC(best["c_index_low"]), SHORT_METRIC(best["c_index_high"])
    c_index_help = f"0.5 is chance and 1 is perfect. 95% interval: {low} to {high}."
    st.subheader("Current run", anchor=False)
    widgets_run.show_leak_warning(stored, run)
    display.figures(
        [
            ("Ranks loans best", best["label"], "Small differences may be noise: see Compare."),
            ("Its C-index", SHORT_METRIC(best["c_index"]), c_index_help),
            ("Its integrated Brier score", METRIC(best["integrated_brier"]), "Lower is better."),
            (f"Held-out {'snapshots' if of_history else 'loans'}", COUNT(len(split.test)), None),
        ]
    )
    display.warnings(split.notes)
    by_month = f" by month {run.plan.horizon}" if run.plan.horizon > 1 else ""
    if of_history:
        by_month = f" within {format_count(run.plan.horizon, 'month')}"
    display.chart(
        c_index_chart(board, model_looks(run.results(), accent=run.champion())),
        f"C-index for default{by_month}, with its 95% interval",
        f"Further right ranks loans better. {split.description}",
        "headline",
    )
    display.notes(f"{result.label}: {note}" for result in results for note in result.notes)


def show_introduction(stored: StoredPortfolio | None) -> None:
    """Say what the product does, for an analyst who has no run yet."""
    st.space("small")
    points = _OF_A_HISTORY if stored and stored.mapping.behavioural else _INTRODUCTION
    for column, (title, text) in zip(st.columns(3), points.items(), strict=True):
        column.markdown(f"**{title}**")
        column.caption(text)
    st.space("small")


def start_analysis(stored: StoredPortfolio, run: Run | None = None) -> None:
    """Start the standard analysis with its PDF. Without a run, it trains the usual models first."""
    standard_analysis.start_with_pdf(stored, run)
    if run is None:
        state.select_portfolio(stored)  # and with it the run to come


def next_page(statuses: dict[str, StepStatus]) -> str | None:
    """Return the first page of the menu that has something left to do."""
    to_do = {page for page, status in statuses.items() if status.state == "to do"}
    return next((page for page in navigation.PAGES if page in to_do), None)


def _portfolio_step(stored: StoredPortfolio | None, loaded: bool) -> None:
    if stored:
        defaults = format_count(stored.counts["defaults"], "default") if loaded else "no outcomes"
        loans = format_count(stored.counts["loans"], "loan")
        if stored.mapping.behavioural:
            loans = f"A history of {loans}"
        _card_text(f"**{escape(stored.name)}**  \n{loans}, {defaults}.")
        navigation.button_to("portfolio", "See the portfolio", primary=not loaded)
    elif upload := state.current_upload():
        _card_text(f"**{escape(upload.name)}**  \nIt could not be read yet.")
        navigation.button_to("portfolio", "Finish the mapping")
    else:
        _card_text(
            "Upload a loan tape as it is: CSV, Excel or Parquet. Or try simulated loans first."
        )
        with st.container(horizontal=True):
            navigation.button_to("portfolio", "Upload a tape")
            if st.button("Try a sample"):
                _open_sample(list_samples()[0])
            if st.button(
                "Try a simulated downturn",
                type="tertiary",
                icon=navigation.PAGES["economy"].icon,
                help="Simulated loans, with their economy's history and three scenarios.",
            ):
                _open_sample(next(sample for sample in list_samples() if sample.macro))


def _open_sample(sample: Sample) -> None:
    from gbst_core.analysis.economy.jobs import open_sample  # it loads numba

    with st.spinner("Reading the sample"):
        state.select_portfolio(open_sample(state.project(), sample))
    navigation.go_to("train" if sample.macro else "portfolio")


def _describe_training(stored: StoredPortfolio | None, run: Run | None, finished: bool) -> str:
    if run is None and stored and state.has_runs_on_any_mapping(stored):
        return "The mapping has changed. Its earlier form, in the sidebar, keeps the last run."
    if run is None:
        return "Choose the horizon and the models yourself, or leave them to step 3."
    n_failed = sum(bool(result.error) for result in run.results())
    outcome = f"{run.status().state.capitalize()}: {len(run.results()) - n_failed} trained"
    if n_failed:
        outcome += f", {n_failed} failed"
    if finished:
        outcome += f". The champion is {escape(run.result(run.champion()).label)}"
    return f"**{navigation.describe_run(run)}**  \n{outcome}."


def _report_step(stored: StoredPortfolio, run: Run | None, complete: bool) -> None:
    """Fill the last step's card. `complete` says that no page has anything left to do."""
    job = standard_analysis.latest(stored, run)
    if job and job.status().active:
        st.markdown("The standard analysis is under way.")
        widgets_jobs.follow(job, stage=lambda: _analysis_stage(job))
        return
    if run and run.status().active:
        st.markdown("Once the models are trained, one button runs the rest and makes the PDF.")
        widgets_jobs.follow(run, stage=run.finished_models)
        return
    run = run if run and run.scored_models() else None
    if run and complete and (report := stored_pdfs.current(run)):
        _offer_pdf(report)
        return
    if job and job.status().state != "finished":
        widgets_jobs.follow(job)
    else:
        first = "Explains" if run else "Trains the usual models, explains"
        _card_text(
            f"{first} and validates the champion, tests fairness, works out the expected loss "
            "and makes the PDF."
        )
    if st.button("Run the standard analysis", type="primary", icon=":material/play_arrow:"):
        with layout.plain_errors():
            start_analysis(stored, run)
            st.rerun()


def _analysis_stage(job: Job) -> object:
    """Return a value that changes whenever the standard analysis has more to show."""
    run = standard_analysis.STANDARD_ANALYSIS.load(job)
    if run is None or not (scored := run.scored_models()):
        return run
    return run.status().state, scored, standard_analysis.statuses(run)


def _offer_pdf(report: stored_pdfs.StoredPdf) -> None:
    pages, created = format_count(report.pages, "page"), format_time(report.created)
    _card_text(f"**The report is ready**  \n{pages}, {created}.")
    st.download_button(
        "Download the PDF",
        report.pdf,
        "report.pdf",
        "application/pdf",
        on_click="ignore",
        type="primary",
        icon=":material/download:",
    )


def _show_page_map(statuses: dict[str, StepStatus]) -> None:
    """Draw a link to each page of results with its status, under the menu's sections."""
    upcoming, sections = next_page(statuses), dict[str, list[str]]()
    for name, entry in navigation.PAGES.items():
        if name in statuses:
            sections.setdefault(entry.section, []).append(name)
    for column, (section, names) in zip(st.columns(len(sections)), sections.items(), strict=True):
        with column.container(border=True, height="stretch", gap="xxsmall", key=f"map-{section}"):
            st.markdown(f":gray[{section}]")
            for name in names:
                status, entry = statuses[name], navigation.PAGES[name]
                with st.container(horizontal=True, vertical_alignment="center"):
                    with st.container(width="stretch"):
                        st.page_link(
                            f"pages/{name}.py",
                            label=entry.title,
                            icon=entry.icon,
                            help=escape(status.why_not) or entry.question,
                        )
                    badge = _BADGES["next" if name == upcoming else status.state]
                    st.markdown(badge, width="content")
                if status.why_not:
                    st.caption(escape(status.why_not))


@contextmanager
def _step_card(number: int, title: str, badge: str) -> Iterator[None]:
    with st.container(border=True, height="stretch"):
        st.markdown(f":gray[Step {number}] &nbsp; **{title}** &nbsp; {_BADGES.get(badge, '')}")
        yield


def _card_text(text: str) -> None:
    """Draw text that pushes a card's button to the bottom."""
    st.container(height="stretch").markdown(text)
