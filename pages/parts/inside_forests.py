"""A forest's out-of-bag error, and its permutation importance against minimal depth."""

from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.forest_importance import FORESTS, Importance
from gbst_core.models.registry import MODELS
from gbst_core.report.forest_importance import importance_chart
from gbst_core.workspace import Run, StoredPortfolio, studies
from pages.parts import display, inside_offer, job_status, state
from pages.parts.text import escape, figure

_ERROR = "1 less the C-index. Each training loan is predicted by the trees that did not see it."
_BRIER = "The integrated Brier score of the same predictions. Lower is better."


def show(stored: StoredPortfolio, run: Run) -> None:
    inside_offer.failures(run, FORESTS)
    names = [name for name in FORESTS if name in run.scored_models()]
    if not names:
        text = "It shows which columns matter for default, and which for prepayment."
        inside_offer.empty_state(run, "This run has no competing-risk forest", text, FORESTS[:1])
        return
    name = st.segmented_control(
        "Forest", names, default=names[0], required=True, format_func=lambda n: MODELS[n].label
    )
    forest: Any = run.load_model(name)
    display.figures(
        (f"Out-of-bag {label}: {cause}", figure(errors[column], decimals), explanation)
        for cause, errors in forest.oob_error_.iterrows()
        for column, label, decimals, explanation in (
            ("error", "error", 4, _ERROR),
            ("integrated_brier", "Brier", 5, _BRIER),
        )
    )
    settings = {"run": run.id, "model": name}
    jobs = state.project().jobs(stored, studies.IMPORTANCE)
    job = next((job for job in jobs if job.settings == settings), None)
    if job is None:
        st.markdown(
            "Importance is measured by shuffling each column among the held-out loans. That "
            "takes from a few seconds to a few minutes, and the result is kept."
        )
        if st.button("Measure importance", type="primary", icon=":material/play_arrow:"):
            state.project().start_job(studies.IMPORTANCE, stored, settings)
            st.rerun()
    elif importance := studies.stored_importance(job):
        _show_importance(importance)
    else:
        job_status.follow(job, lambda: studies.stored_importance(job) is None)
    display.notes(run.result(name).notes)


def _show_importance(importance: Importance) -> None:
    causes, number = list(importance.brier_rise), st.column_config.NumberColumn
    for cause, column in zip(causes, st.columns(len(causes)), strict=True):
        with column:
            display.chart(
                importance_chart(importance.table(cause), cause),
                f"What the forest relies on for {cause}",
                f"Columns at the top left matter most. {importance.agreement(cause)}",
                f"importance-{cause}",
            )
            display.table(
                importance.table(cause),
                column_config={
                    "column": "Column",
                    "brier_rise": number("Rise in Brier", format="%.6f"),
                    "importance_rank": number("Rank", width=50),
                    "minimal_depth": number("Depth", format="%.2f", width=55),
                    "depth_rank": number("Rank", width=50),
                },
            )
    st.caption(
        f"{escape(importance.basis)} A rise near or below 0 means no help. Columns that overlap "
        "stand in for each other, so each looks less important. Minimal depth is the mean depth "
        "of a column's first split, and can favour columns with many values."
    )
    tables = [importance.table(cause).assign(cause=cause) for cause in causes]
    display.offer(pd.concat(tables).assign(notes=importance.basis), "forest_importance.csv")
