"""The home page's cards: the three steps, the map of the pages, and the run's headline."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from gbst_core.analysis.comparison import leaderboard
from gbst_core.report.comparison import c_index_chart
from gbst_core.report.style import model_looks
from gbst_core.samples import list_samples
from gbst_core.words import counted
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import display, leak_warning, navigation, state
from pages.parts.home_badges import BADGES
from pages.parts.sidebar import describe_run
from pages.parts.text import count, escape, figure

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


def show(stored: StoredPortfolio | None, run: Run | None) -> None:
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
    # Imported late, so that a new user's first page does not wait for the analyses.
    from gbst_core.workspace import journey
    from pages.parts import home_analysis

    stages = journey.stages(run) if run and trained else {}
    complete = bool(stages) and journey.next_page(stages) is None
    with third, _step(3, "Get the report", "done" if complete else "next"):
        home_analysis.show(stored, run, complete)
    display.warnings(stored.warnings)  # a guess in the reading must be seen before the button
    if stages:
        home_analysis.show_map(stages)


def headline(stored: StoredPortfolio, run: Run) -> None:
    results = [result for result in run.results() if not result.error]
    if not results:
        return
    board, split = leaderboard(results), run.split()
    best = board.iloc[0]
    interval = f"95% interval: {figure(best['c_index_low'])} to {figure(best['c_index_high'])}."
    st.subheader("Current run", anchor=False)
    leak_warning.show(stored, run)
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
        defaults = counted(stored.counts["defaults"], "default") if loaded else "no outcomes"
        _body(
            f"**{escape(stored.name)}**  \n{counted(stored.counts['loans'], 'loan')}, {defaults}."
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
