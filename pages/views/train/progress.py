"""The Train page's runs: the current one's progress and loss curve, and the earlier ones."""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from gbst_core.comparison.charts import loss_chart
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.results import ModelResult
from gbst_core.models.registry import traits
from gbst_core.utils.formatting import SHORT_METRIC
from gbst_core.utils.progress import LossPoint
from gbst_core.workspace import JobStatus, Run, StoredPortfolio
from gbst_core.workspace.project import portfolio_of
from pages.shell import layout, navigation, state
from pages.shell.navigation import describe_run
from pages.views.train import settings
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, format_time

_RECENT_RUNS = 10


def show_progress(run: Run | None) -> None:
    if run is None:
        with st.container(border=True, height=320, vertical_alignment="center"):
            st.subheader("Nothing trained yet", anchor=False, text_alignment="center")
            st.markdown(
                "The settings are ready to use as they are. Press **Train models**, and the "
                "progress, the loss curve and each model's score appear here.",
                text_alignment="center",
            )
        return
    widgets_jobs.follow(run, draw=_run_panel)


def show_history(stored: StoredPortfolio) -> None:
    runs, current = state.project().runs(stored), state.current_run()
    if not runs:
        return
    st.subheader("Runs on this portfolio", anchor=False)
    with st.container(border=True, key="runs"):
        for run in runs[:_RECENT_RUNS]:
            _history_row(run, run == current)
        if len(runs) > _RECENT_RUNS and st.toggle(f"Show all {len(runs)}"):
            for run in runs[_RECENT_RUNS:]:
                _history_row(run, run == current)


def _run_panel(run: Run, status: JobStatus) -> None:
    results = {result.name: result for result in run.results()}
    with st.container(border=True, key="run"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader(f"Run of {format_time(run.created)}", anchor=False)
            widgets_jobs.show_badge(status)
        with st.container():
            widgets_jobs.show_controls(run, status)
        pending = [name for name in run.plan.models if name not in results]
        with st.container(gap="xsmall"):
            for name in run.plan.models:
                if name in results:
                    _finished_model(run, results[name])
                else:
                    _pending_model(name, status, name == pending[0])
            for name in run.adopted_models():
                _finished_model(run, run.result(name))
        if any(not result.error for result in results.values()):
            navigation.button_to("compare", "Compare the models", primary=not status.active)
    _loss_curve(run, status)


def _finished_model(run: Run, result: ModelResult) -> None:
    with _row():
        if result.error:
            st.markdown(f":red[:material/error:] {escape(result.label)}", width="stretch")
            st.caption("Failed", width="content")
        else:
            name = f":green[:material/check_circle:] {escape(result.label)}"
            st.markdown(name, width="stretch")
            c_index = SHORT_METRIC(result.scores["default"].c_index)
            took = "adopted" if result.seconds is None else f"{result.seconds:.1f} s"
            st.caption(f"C-index {c_index} · {took}", width="content")
            st.download_button(
                "Model",
                run.model_path(result.name).read_bytes,
                f"{result.name}-{run.plan.horizon}m-{run.id[:6]}.gbst",
                "application/octet-stream",
                help="Download this model, as fitted on the training loans, for `gbst score`.",
                icon=":material/download:",
                type="tertiary",
                on_click="ignore",
                key=f"model-{result.name}",
            )
            if result.name in run.adopted_models():
                _offer_removal(run, result)
    if remarks := [result.error] if result.error else result.notes:
        st.caption(escape(" ".join(remarks)))


def _offer_removal(run: Run, result: ModelResult) -> None:
    key = f"{run.id}-{result.name}"
    with st.popover("Remove", icon=":material/delete:", type="tertiary", key=f"drop-{key}"):
        st.markdown(f"Remove **{escape(result.label)}** from this run, with its results?")
        if st.button("Remove for good", type="primary", key=f"remove-{key}"):
            with layout.plain_errors():
                state.project().remove_model(run, result.name)
                st.rerun()


def _pending_model(name: str, status: JobStatus, is_next: bool) -> None:
    icon, text = ":gray[:material/radio_button_unchecked:]", "Not trained"
    if status.state == "running" and is_next:
        icon, text = ":blue[:material/pending:]", "Training"
    elif status.active:
        text = "Waiting"
    with _row():
        st.markdown(f"{icon} {_label(name)}", width="stretch")
        st.caption(text, width="content")


def _loss_curve(run: Run, status: JobStatus) -> None:
    curves = run.losses()
    if not curves:
        return
    # While training, the newest curve; afterwards, the analyst's choice.
    name = list(curves)[-1 if status.active else 0]
    place = st.container()
    if len(curves) > 1 and not status.active:
        name = st.segmented_control(
            "Loss curve of",
            list(curves),
            default=name,
            required=True,
            format_func=_label,
            key=f"loss-{run.id}",
        )
    row = "snapshot" if portfolio_of(run).mapping.behavioural else "loan"
    with place:
        display.chart(
            _cached_loss_chart(run.id, name, len(curves[name]), curves[name], row),
            f"Loss while training: {traits(name).label}",
            "Lower is better. A validation line is measured on training loans that were set "
            "aside: once it stops falling, further trees only learn noise.",
            "loss",
        )


@st.cache_resource(max_entries=8, show_spinner=False)
def _cached_loss_chart(
    run_id: str, name: str, length: int, _points: list[LossPoint], row: str
) -> Any:
    """Redrawing an unchanged curve every second would take time from the training."""
    return loss_chart(_points, row)


def _label(name: str) -> str:
    return escape(traits(name).label)


def _row() -> DeltaGenerator:
    return st.container(horizontal=True, vertical_alignment="center")


def _history_row(run: Run, is_current: bool) -> None:
    status = run.status()
    when, badge, best, actions = st.columns([4, 2, 5, 3], vertical_alignment="center")
    description = ". ".join([describe_run(run), *settings.describe_models(run.plan.models)])
    when.markdown(f"**{format_time(run.created)}**  \n:gray[{description}]")
    with badge:
        widgets_jobs.show_badge(status)
    results = [result for result in run.results() if not result.error]
    if results and not status.active:
        top, split = leaderboard(results).iloc[0], run.split()
        month = split.first_test_month
        tested = (
            f"Tested on {split.row_name}s from {month}" if month else "Tested on a random share"
        )
        best.markdown(
            f"Top C-index {SHORT_METRIC(top['c_index'])}: {escape(top['label'])}  \n:gray[{tested}]"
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
                with layout.plain_errors():
                    state.project().remove_job(run)
                    st.rerun()
