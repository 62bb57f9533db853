"""What moved since an earlier result, and the choice of that result."""

from dataclasses import replace

import streamlit as st

from gbst_core.analysis.expected_loss import charts
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.movement import Movement
from gbst_core.analysis.expected_loss.movement.statement import TITLES
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.sources import SourceFile
from gbst_core.utils.formatting import format_money
from gbst_core.workspace import Run
from gbst_core.workspace.project import portfolio_of
from pages.shell import layout
from pages.views.expected_loss import form
from pages.widgets import display
from pages.widgets.text import distinct_labels, escape, format_time

_UPLOAD = "upload"


def show(run: Run, result: Result) -> None:
    """Draw the movement, or until there is one the choice of an earlier result."""
    previous = expected_loss_jobs.result_sources(run).previous
    if result.movement is None or previous is None:
        st.markdown(
            "**Why has the provision changed?** Set it against an earlier result of the same book, "
            "to see new loans, repayments, stage transfers, write-offs and remeasurement."
        )
        _ask_earlier(run, result)
        return
    _show_movement(result.movement)
    st.caption(f"The earlier result is kept with this run, as {escape(previous.name)}.")
    if other := display.form_expander("Compare with another", f"loss-other-{previous.sha256}"):
        with other:
            _ask_earlier(run, result)
            if st.button("Stop comparing", type="tertiary", icon=":material/close:"):
                with layout.plain_errors():
                    _compare(run, result, None, None)


def _show_movement(movement: Movement) -> None:
    st.markdown(f"**{escape(movement.sentences[0])}**")
    display.warnings(movement.warnings)
    how = "The opening provision and the lines under it add up to the closing one."
    display.chart(charts.movement_chart(movement), TITLES["waterfall"], how, "loss-movement")
    display.notes(movement.sentences[1:])
    tables = {TITLES[name]: name for name in ("allowance", "exposure")}
    name = tables[display.switch(tables, "loss-movement-table")]
    display.table(movement.formatted(name), f"movement-{name}.csv", height="content")


def _ask_earlier(run: Run, result: Result) -> None:
    runs = {other.id: other for other in expected_loss_jobs.earlier_runs(run)}
    labels = distinct_labels({key: _label(other) for key, other in runs.items()})
    labels[_UPLOAD] = "A file of loans from gbst ecl, or from this page"
    key, chosen = f"loss-earlier-{run.id}", _UPLOAD
    if runs:
        chosen = st.selectbox("Earlier result", list(labels), 0, labels.__getitem__, key, width=720)
    given, overlay = None, None
    if chosen == _UPLOAD:
        left, right = st.columns([3, 1])
        given = left.file_uploader(labels[_UPLOAD], key=f"{key}-file")
        overlay = right.number_input(
            "Its overlay, if any", value=None, step=1000.0, key=f"{key}-overlay"
        )
    if st.button("Compare", type="primary", disabled=chosen == _UPLOAD and given is None):
        with layout.plain_errors():
            if given:
                file = expected_loss_jobs.keep_file(run, given.name, given)
            else:
                file, overlay = expected_loss_jobs.keep_result_of(run, runs[chosen])
            _compare(run, result, file, overlay)


def _label(earlier: Run) -> str:
    result = expected_loss_jobs.last(earlier)
    assert result is not None  # or it would not be listed
    provision = format_money(result.totals["provision"])
    return f"{portfolio_of(earlier).name}: {provision} (trained {format_time(earlier.created)})"


def _compare(run: Run, result: Result, file: SourceFile | None, overlay: float | None) -> None:
    """Calculate again as the shown result was calculated, so that only the comparison changes."""
    sources = expected_loss_jobs.result_sources(run)
    form.calculate(run, result.settings, replace(sources, previous=file, previous_overlay=overlay))
