"""The Backtest view of the Expected loss page."""

import streamlit as st

from gbst_core.analysis.backtest import charts, commentary, jobs
from gbst_core.analysis.backtest.results import LIFE, Backtest
from gbst_core.analysis.backtest.settings import why_not
from gbst_core.workspace import Job, Run, StoredPortfolio
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape


def show(stored: StoredPortfolio, run: Run) -> None:
    """Draw the champion's backtest, or the button that starts one."""
    if reason := why_not(stored.mapping):
        st.info(escape(reason))
        return
    if (job := jobs.find(run)) and (status := job.status()).state != "finished":
        if status.active:
            if follow(job):
                st.rerun()
            return
        # There is no Resume: the dates may be what failed, and the form starts it again.
        st.warning(escape(status.message or "The last backtest was cancelled."))
    if (done := jobs.finished(run)) is None:
        st.markdown(
            "**Would this provision have been enough?** The backtest puts your file back as it "
            "stood on a few past dates, trains the champion again on what was known then, and sets "
            "its forecast against what followed."
        )
        _show_form(run, job, "Run the backtest")
        return
    if job and job.id != done.id:
        st.caption("The figures below are from the last backtest that finished.")
    _show_result(jobs.BACKTEST.load(done), jobs.is_outdated(done))
    if again := display.form_expander("Run it again, or on other dates", f"backtest-{done.id}"):
        with again:
            _show_form(run, job, "Run it again")


def _show_form(run: Run, job: Job | None, label: str) -> None:
    earlier = jobs.BACKTEST.settings(job).request.dates if job else ()
    with st.form(f"backtest-form-{run.id}", border=False):
        text = st.text_input(
            "Dates (optional)",
            ", ".join(earlier),
            placeholder="Chosen to suit the file",
            help="Months such as 2022-06, 2022-12. A history without dates takes its own numbers.",
            width=360,
        )
        if st.form_submit_button(label, type="primary", icon=":material/history:"):
            jobs.start(run, tuple(text.replace(",", " ").replace(";", " ").split()))
            st.rerun()


def _show_result(result: Backtest, is_outdated: bool) -> None:
    st.markdown(f"**{escape(commentary.headline(result))}**")
    st.markdown(escape(commentary.explanation(result)))
    display.warnings([*[jobs.OUTDATED] * is_outdated, *commentary.warnings(result)])
    how = f"{commentary.basis(result)} {commentary.HOW_TO_READ}"
    display.chart(charts.ratio_chart(result), charts.ratio_title(result), how, "backtest")
    if result.without_economy and (
        economy := display.expander(
            "With and without the economy, and its drivers", "backtest-economy"
        )
    ):
        with economy:
            st.caption("Predicted / realised, in all months seen.")
            display.table(commentary.economy_table(result, LIFE))
            st.markdown("\n".join(f"- {escape(text)}" for text in commentary.drivers(result)))
    if details := display.expander("The figures, by date and stage", "backtest-figures"):
        with details:
            _show_tables(result)
    if rebuilt := display.expander("What was rebuilt, and what that hides", "backtest-rebuilt"):
        with rebuilt:
            st.markdown("\n".join(f"- {escape(text)}" for text in commentary.notes(result)))
            display.table(commentary.dates_table(result))


def _show_tables(result: Backtest) -> None:
    window, windows = LIFE, {commentary.WINDOWS[key]: key for key in commentary.windows(result)}
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        if len(windows) > 1:
            window = windows[display.switch(windows, "backtest-window")]
        by_stage = st.toggle("By stage", key="backtest-stages")
    display.table(commentary.verdict_table(result, window, by_stage))
    display.table(commentary.events_table(result, window, by_stage))
    if result.measure == "loss":
        display.table(commentary.error_table(result, window, by_stage))
        st.caption(escape(commentary.SPLIT))
    display.offer(result.table, "backtest.csv")
