"""The views of the Roll rates page. Each takes the job and its result."""

import streamlit as st

from gbst_core.analysis.roll_rates import charts, commentary, jobs
from gbst_core.analysis.roll_rates.measure import RollRates
from gbst_core.workspace import Job, StoredPortfolio
from gbst_core.workspace.project import portfolio_of
from pages.shell import navigation, state
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape


def show_matrix(job: Job, result: RollRates) -> None:
    _lead(commentary.headline(result))
    place, matrix, basis = st.container(), result.by_count, "count"
    if result.by_balance is not None and _by_balance():
        matrix, basis = result.by_balance, "balance before the move"
    with place:
        title = f"Moves per {result.period}, by {basis}"
        how = f"Each row adds up to 100%. {commentary.basis(result)}"
        display.chart(charts.matrix_chart(result, matrix), title, how, "roll-matrix")
    if cures := commentary.cures(result):
        st.markdown(escape(cures))
    if details := display.expander("The numbers of moves", "rolls-counts"):
        with details:
            display.table(commentary.counts_table(result))
            display.offer(matrix, "roll_rates.csv")


def show_over_time(job: Job, result: RollRates) -> None:
    bucket = _pick_bucket(result)
    title = f"Rates per {result.period} from {result.labels[bucket]}, with 95% intervals"
    display.chart(charts.time_chart(result, bucket), title, commentary.RATES, "roll-time")
    display.offer(result.over_time, "roll_rates_over_time.csv")


def show_segments(job: Job, result: RollRates) -> None:
    if job.status().state != "finished":
        st.info("The segments appear here when the work above has finished.")
        return
    segments = jobs.load_segments(job)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        column = st.selectbox("Column", list(segments), key=f"rolls-column-{job.id}", width=280)
        bucket = _pick_bucket(result)
    if isinstance(rates := segments[column], str):
        display.warnings([rates])
        return
    display.warnings(commentary.segment_warnings(column))
    shown = rates[rates["from"] == bucket]
    display.chart(
        charts.segment_chart(result, shown),
        f"Rates per {result.period} from {result.labels[bucket]} by {column}, with 95% intervals",
        f"The column is taken as it stood before each move. {commentary.RATES}",
        "roll-segments",
    )
    display.table(commentary.rates_table(result, shown, "Segment"))
    display.offer(rates, "roll_rates_by_segment.csv")


def show_chances(job: Job, result: RollRates) -> None:
    _lead(commentary.chances(result))
    title = "The chance of default from each bucket, with 95% intervals"
    display.chart(charts.chances_chart(result), title, commentary.CHAIN, "roll-chances")
    display.table(commentary.chances_table(result))
    display.offer(result.chances, "chances_of_default.csv")


def show_projection(job: Job, result: RollRates) -> None:
    _lead(commentary.outlook(result))
    st.markdown(escape(commentary.verdict(result)))
    table, title, how = result.projection, "Late and defaulted loans", commentary.PROJECTION
    with st.container(horizontal=True, gap="medium"):
        if (check := result.check) and st.toggle(f"Show the check from {check.start}"):
            table, title = check.table, f"{title}, projected from {check.start}"
            how = f"Lines are projected, and dots are what followed. {how}"
        basis = "balance" if "balance" in table and _by_balance() else "loans"
    how += f" {commentary.BALANCES}" if "balance" in table else ""
    display.chart(charts.projection_chart(result, table, basis), title, how, "roll-projection")
    display.table(commentary.projection_table(result, table))
    display.offer(table, "projection.csv")


def show_watch_list(job: Job, result: RollRates) -> None:
    stored, watch = portfolio_of(job), result.watch
    if scoring := watch_job(stored):
        if not follow(scoring):
            return
        watch = jobs.WATCH.load(scoring)
    _lead(commentary.watched(watch))
    display.warnings(text for text in watch.warnings if text not in result.warnings)
    if len(watch.loans):
        display.table(commentary.watch_table(watch))
        display.offer(watch.loans, "watch_list.csv")
    reasons = (
        "The reasons are the changes that raised PD, in the order of their Shapley values' rise."
    )
    display.notes([*([reasons] if watch.model else []), *watch.notes])
    if watch.model is None and stored.mapping.behavioural:
        navigation.button_to("train", "Train a model, for each loan's own PD", primary=False)
    elif watch.model is None:
        navigation.button_to(
            "portfolio", "Read the file as behavioural, for a model", primary=False
        )


def watch_job(stored: StoredPortfolio) -> Job | None:
    """Return the job of the champion's watch list, if there is a behavioural champion."""
    run = state.current_run() if stored.mapping.behavioural else None
    return jobs.start_watch(run) if run and run.scored_models() else None


def _lead(sentence: str) -> None:
    st.markdown(f"**{escape(sentence)}**")


def _by_balance() -> bool:
    return st.toggle("By balance", key="rolls-by-balance", persist_state="session")


def _pick_bucket(result: RollRates) -> str:
    states = {result.labels[source]: source for source in result.sources}
    names = list(states)
    chosen = st.segmented_control(
        "From", names, default=names[0], required=True, key=f"rolls-from-{'-'.join(names)}"
    )
    return states[chosen]


VIEWS = {
    "Matrix": show_matrix,
    "Over time": show_over_time,
    "By segment": show_segments,
    "Ending in default": show_chances,
    "Projection": show_projection,
    "Watch list": show_watch_list,
}
