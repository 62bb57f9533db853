"""The runs of the current portfolio, to go back to or to delete."""

import streamlit as st

from gbst_core.analysis.comparison import leaderboard
from gbst_core.workspace import Run, StoredPortfolio
from pages.parts import job_status, shell, state, train_settings
from pages.parts.sidebar import describe_run
from pages.parts.text import escape, figure, moment

_SHOWN = 10


def show(stored: StoredPortfolio) -> None:
    runs, current = state.project().runs(stored), state.current_run()
    if not runs:
        return
    st.subheader("Runs on this portfolio", anchor=False)
    with st.container(border=True, key="runs"):
        for run in runs[:_SHOWN]:
            _row(run, run == current)
        if len(runs) > _SHOWN and st.toggle(f"Show all {len(runs)}"):
            for run in runs[_SHOWN:]:
                _row(run, run == current)


def _row(run: Run, is_current: bool) -> None:
    status = run.status()
    when, badge, best, actions = st.columns([4, 2, 5, 3], vertical_alignment="center")
    about = describe_run(run)
    about = ". ".join([about, *train_settings.describe_models(run.plan.models)])
    when.markdown(f"**{moment(run.created)}**  \n:gray[{about}]")
    with badge:
        job_status.badge(status)
    results = [result for result in run.results() if not result.error]
    if results and not status.active:
        top, split = leaderboard(results).iloc[0], run.split()
        month = split.first_test_month
        tested = f"Tested on loans from {month}" if month else "Tested on a random share"
        best.markdown(
            f"Top C-index {figure(top['c_index'])}: {escape(top['label'])}  \n:gray[{tested}]"
        )
    with actions, st.container(horizontal=True, horizontal_alignment="right"):
        st.button(
            "Current" if is_current else "Open",
            disabled=is_current,
            on_click=state.select_run,
            args=(run,),
            key=f"open-{run.id}",
        )
        with st.popover("Delete", disabled=status.active, key=f"ask-{run.id}"):
            st.markdown("Delete this run, with its models and results?")
            if st.button("Delete for good", type="primary", key=f"delete-{run.id}"):
                with shell.plain_errors():
                    state.project().remove_job(run)
                    st.rerun()
