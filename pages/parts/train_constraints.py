"""Monotone constraints on the Train page, with the directions that the training loans suggest."""

from dataclasses import replace
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.convergence import GBST_FORMS
from gbst_core.analysis.monotone import numeric_features, suggest_directions
from gbst_core.analysis.plan import Plan
from gbst_core.analysis.tuning import training_loans
from gbst_core.errors import InputError
from gbst_core.models.gbst_settings import constraint_notes
from gbst_core.words import counted
from gbst_core.workspace import StoredPortfolio
from pages.parts import display, lazy, shell
from pages.parts.text import escape

_PROMISES = {1: "PD never falls as these rise", -1: "PD never rises as these rise"}


def show(stored: StoredPortfolio, plan: Plan, last: Plan, key: str) -> Plan:
    """The plan, with the chosen constraints on each of its GBST forms."""
    forms = [name for name in GBST_FORMS if name in plan.models]
    numeric = numeric_features(stored.load().features)
    if not forms or not numeric:
        return plan
    before: dict[str, int] = {}
    for settings in last.models.values():
        before |= settings.get("monotone_constraints") or {}
    chosen = {sign: [name for name in numeric if before.get(name) == sign] for sign in _PROMISES}
    icon = ":material/trending_up:"
    if form := lazy.form_expander("Monotone constraints", f"{key}-constraints", icon=icon):
        with form:
            chosen = _ask(stored, plan, numeric, chosen, key)
    if both := set(chosen[1]) & set(chosen[-1]):
        raise InputError(f"'{min(both)}' is constrained both ways. Remove it from one list.")
    constraints = {name: direction for direction, names in chosen.items() for name in names}
    if not constraints:
        return plan
    added = {"monotone_constraints": constraints}
    st.caption(escape(constraint_notes(added)[0]))
    constrained = {name: {**plan.models[name], **added} for name in forms}
    return replace(plan, models={**plan.models, **constrained})


def _ask(
    stored: StoredPortfolio, plan: Plan, numeric: list[str], before: dict[int, list[str]], key: str
) -> dict[int, list[str]]:
    """The columns of each direction."""
    st.caption(
        "A promise for every loan and month, other things being equal, in both GBST forms. "
        "It says nothing of a loan whose value is blank."
    )
    chosen = {}
    for direction, label in _PROMISES.items():
        widget = f"{key}-monotone{direction}"
        if widget not in st.session_state:
            st.session_state[widget] = before[direction]
        chosen[direction] = st.multiselect(label, numeric, key=widget, persist_state="session")
    if st.button("Suggest directions", icon=":material/insights:"):
        with shell.plain_errors():
            evidence = _evidence(stored.id, replace(plan, models={"": {}}).to_dict(), stored)
            _suggestions(evidence, plan.horizon, key)
    return chosen


@st.dialog("What the training loans suggest", width="large")
def _suggestions(evidence: pd.DataFrame, horizon: int, key: str) -> None:
    suggested = evidence[evidence["direction"] != 0]

    def accept() -> None:
        # The analyst's own choices stay, also where the loans disagree.
        taken = {name for sign in _PROMISES for name in st.session_state[f"{key}-monotone{sign}"]}
        for sign in _PROMISES:
            names = suggested.loc[suggested["direction"] == sign, "feature"]
            widget = f"{key}-monotone{sign}"
            st.session_state[widget] = st.session_state[widget] + [
                name for name in names if name not in taken
            ]

    ends = [f"{rates[0]:.1%} to {rates[-1]:.1%}" if rates else None for rates in evidence["pd"]]
    display.table(
        evidence.assign(ends=ends)[["feature", "finding", "pd", "ends", "trend"]],
        "monotone-evidence.csv",
        column_config={
            "feature": st.column_config.TextColumn("Feature"),
            "finding": st.column_config.TextColumn("Finding"),
            "pd": st.column_config.BarChartColumn("PD by group", y_min=0, width="medium"),
            "ends": "First group to last",
            "trend": st.column_config.NumberColumn("Trend (standard errors)", format="%.1f"),
        },
        height=min(460, 38 + 35 * len(evidence)),
    )
    st.caption(
        f"Observed PD by month {horizon}, from each feature's lowest values to its highest, "
        "allowing for running and prepaid loans. Only a clear trend that never clearly turns back "
        "is suggested. Each feature is judged alone: keep those that make business sense."
    )
    label = f"Add {counted(len(suggested), 'suggestion')}"
    if st.button(label, type="primary", on_click=accept, disabled=suggested.empty):
        st.rerun()


@st.cache_data(max_entries=16, show_spinner="Looking at the training loans")
def _evidence(portfolio_id: str, plan: dict[str, Any], _stored: StoredPortfolio) -> pd.DataFrame:
    features, outcomes = training_loans(_stored.load(), Plan.from_dict(plan))
    return suggest_directions(features, outcomes, plan["horizon"])
