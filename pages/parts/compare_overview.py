"""The Compare page's first view: ranking and error, overall and month by month."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.leaderboard import gaps, monthly_scores
from gbst_core.report.comparison import c_index_chart, monthly_chart
from gbst_core.report.style import Look
from pages.parts import display
from pages.parts.compare_context import Compared

FORMS = {
    "Cumulative": ("", "loans with a {cause} by that month from all the others"),
    "At risk": ("_at_risk", "loans with a {cause} in that month from the others still on book"),
}


def show(compared: Compared) -> None:
    monthly, looks = monthly_scores(compared.results, compared.cause), compared.looks
    left, right = st.columns(2)
    with left:
        display.chart(
            c_index_chart(compared.board, looks),
            "C-index with its 95% interval",
            "Further right ranks loans better. Overlapping intervals can still hide a real gap: "
            "the paired tests tell.",
            "c-index",
        )
    with right:
        # The raw scores mostly follow the event rate, and their lines lie on top of each other.
        display.chart(
            monthly_chart(monthly, "brier_skill", looks),
            "Brier score, against no covariates",
            "The share of squared error that each model removes, next to giving every loan the "
            "training loans' average curve. Higher is better; below zero is worse.",
            "brier",
        )
    _show_ranking(monthly, looks, compared.cause)
    compared.show_notes()


def _show_ranking(monthly: pd.DataFrame, looks: dict[str, Look], cause: str) -> None:
    one_period = monthly["month"].max() == 1
    st.subheader("Separation" if one_period else "Month by month", anchor=False)
    controls = st.container(horizontal=True, gap="medium")
    scale = controls.segmented_control("Scale", ["AUC", "Gini"], default="AUC", required=True)
    if one_period:
        suffix, groups = "", "loans with a {cause} from the others"
    else:
        form = controls.segmented_control(
            "Form",
            list(FORMS),
            default="Cumulative",
            required=True,
            help="Cumulative suits a lifetime PD. At risk is the GBST paper's form: it counts one "
            "month's events only, and so is noisier.",
        )
        suffix, groups = FORMS[form]
    groups = groups.format(cause=cause)
    when = "" if one_period else f" by month, {form.lower()}"
    left, right = st.columns(2)
    with left:
        display.chart(
            monthly_chart(monthly, f"{scale.lower()}{suffix}", looks),
            f"{scale}{when}",
            f"How well each model tells {groups}. Higher is better; Gini is 2 × AUC − 1.",
            "auc",
        )
    with right:
        display.chart(
            monthly_chart(monthly, f"ks{suffix}", looks),
            f"KS{when}",
            f"How far the best single cut-off separates {groups}. Higher is better.",
            "ks",
        )
    display.notes(f"No AUC or KS. {gap}" for gap in gaps(monthly, f"gap{suffix}"))
    display.offer(monthly, f"monthly-scores-{cause}.csv", "Download these figures")
