"""The current run on the Train page: its progress, its loss curve and its finished models."""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from gbst_core.analysis.comparison import ModelResult
from gbst_core.models.registry import MODELS
from gbst_core.progress import LossPoint
from gbst_core.report.training import loss_chart
from gbst_core.workspace import JobStatus, Run
from pages.parts import display, job_status, navigation, shell, state
from pages.parts.text import escape, figure, moment


def show(run: Run | None) -> None:
    if run is None:
        with st.container(border=True, height=320, vertical_alignment="center"):
            st.subheader("Nothing trained yet", anchor=False, text_alignment="center")
            st.markdown(
                "The settings are ready to use as they are. Press **Train models**, and the "
                "progress, the loss curve and each model's score appear here.",
                text_alignment="center",
            )
        return
    job_status.follow(run, draw=_run_panel)


def _run_panel(run: Run, status: JobStatus) -> None:
    results = {result.name: result for result in run.results()}
    with st.container(border=True, key="run"):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.subheader(f"Run of {moment(run.created)}", anchor=False)
            job_status.badge(status)
        with st.container():
            job_status.controls(run, status)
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
            done = f":green[:material/check_circle:] {escape(result.label)}"
            st.markdown(done, width="stretch")
            c_index = figure(result.scores["default"].c_index)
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
            with shell.plain_errors():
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
    with place:
        display.chart(
            _drawn(run.id, name, len(curves[name]), curves[name]),
            f"Loss while training: {MODELS[name].label if name in MODELS else name}",
            "Lower is better. A validation line is measured on training loans that were set "
            "aside: once it stops falling, further trees only learn noise.",
            "loss",
        )


@st.cache_resource(max_entries=8, show_spinner=False)
def _drawn(run_id: str, name: str, length: int, _points: list[LossPoint]) -> Any:
    """Redrawing an unchanged curve every second would take time from the training."""
    return loss_chart(_points)


def _label(name: str) -> str:
    return MODELS[name].label if name in MODELS else escape(name)


def _row() -> DeltaGenerator:
    return st.container(horizontal=True, vertical_alignment="center")
