"""A stored ablation: its finding, its chart and its tables."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness.ablation import Ablation
from gbst_core.analysis.fairness.ablation import results as tables
from gbst_core.analysis.fairness.ablation.finding import METHOD
from gbst_core.report import fairness_ablation as charts
from pages.parts import display, shell
from pages.parts.text import escape

_MONTHLY = {"auc": "AUC", "ks": "KS", "brier": "Brier score"}


@st.fragment
def show(ablation: Ablation, finished: bool) -> None:
    with shell.last_resort():
        if finished:  # a finding on some of the steps could be overturned by the next
            with st.container(border=True, key="finding"):
                for sentence in ablation.finding().sentences:
                    st.markdown(escape(sentence))
                st.caption(METHOD)
        display.warnings(f"{r.step.label} failed: {r.error}" for r in ablation.results if r.error)
        display.notes([ablation.split["description"], *ablation.split["notes"]])
        if ablation.results[0].disparity:
            _disparity(ablation)
        _accuracy(ablation)
        display.notes(t for t in ablation.warnings() if t not in ablation.split["notes"])


def _disparity(ablation: Ablation) -> None:
    results = ablation.results
    with st.container(horizontal=True):
        kind = st.selectbox(
            "Attribute", list(results[0].disparity), format_func=str.capitalize, width=220
        )
        measure = st.selectbox(
            "Disparity", list(tables.DISPARITY), format_func=tables.DISPARITY.__getitem__, width=280
        )
    side = "right" if measure == "adverse_impact_ratio" else "left"
    display.chart(
        charts.trade_off_chart(results, kind, measure),
        "Accuracy against disparity",
        f"Higher is more accurate, and further {side} is more even. Each step approves "
        f"{ablation.approval_rate:.0%} of the held-out loans. Bars are 95% intervals of each step "
        "alone; the paired changes below are sharper.",
        "ablation",
    )
    table = tables.disparity_table(results)
    _with_changes(f"Disparity by {kind}", table[table["attribute"] == kind])
    st.caption(
        "These compare the two most extreme groups, so chance alone keeps them from parity, the "
        "more so with many or small groups. The finding allows for that."
    )
    display.offer(table, "ablation-disparity.csv")


def _accuracy(ablation: Ablation) -> None:
    results, horizon = ablation.results, ablation.plan.horizon
    table = tables.accuracy_table(results)
    _with_changes(f"Accuracy by month {horizon}" if horizon > 1 else "Accuracy", table)
    display.notes(
        f"{result.step.label} drops: {', '.join(result.step.dropped)}." for result in results[1:]
    )
    display.offer(table, "ablation-accuracy.csv")
    if horizon == 1:
        return
    column = st.segmented_control(
        "Month by month",
        list(_MONTHLY),
        default="auc",
        required=True,
        format_func=_MONTHLY.__getitem__,
    )
    display.chart(
        charts.monthly_chart(results, column),
        f"{_MONTHLY[column]} by month",
        f"{'Lower' if column == 'brier' else 'Higher'} is better. Lines that lie on one another "
        "mean that the dropped columns added little.",
        "ablation-monthly",
    )
    display.offer(tables.monthly_table(results), "ablation-monthly.csv")


def _with_changes(title: str, table: pd.DataFrame) -> None:
    st.markdown(f"**{escape(title)}**, with 95% intervals")
    display.table(tables.in_words(table))
    if not (changes := tables.in_words(table, changes=True)).empty:
        st.markdown("Change from the full model, paired on the same loans")
        display.table(changes)
