"""The Fairness page's view of who is affected, for the champion on the held-out loans."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import affected
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.disparity import MEASURES, RESAMPLES, Disparity, disparity
from gbst_core.analysis.fairness.groups import intersect
from gbst_core.analysis.held_out import HeldOut
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.report import fairness_groups as charts
from gbst_core.workspace import Run
from gbst_core.workspace import attributes as store
from gbst_core.workspace.portfolios import StoredPortfolio
from pages.parts import display, shell
from pages.parts.fairness_groups_tables import accuracy_table, approval_table, headline
from pages.parts.text import escape

_CUT_OFF, _ACCURACY = "At a cut-off", "Accuracy by group"
_MOST_LINES, _MOST_GROUPS = 6, 300
_MARKS = "Whiskers are 95% intervals, and a hollow marker is a small group."


@dataclass(frozen=True, eq=False)
class _Loans:
    key: str  # changes with the run, the model and the grouping
    outcomes: Outcomes
    cif: np.ndarray
    groups: pd.Categorical
    seed: int


@st.fragment
@shell.last_resort()
def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    if not attributes:
        st.info("There are no groups to compare yet. Add a column under Sensitive columns, Edit.")
        return
    by_column = {each.column: each for each in attributes}
    left, right = st.columns(2, vertical_alignment="bottom")
    columns = left.multiselect(
        "Group by",
        list(by_column),
        list(by_column)[:1],
        max_selections=3,
        help="Choose two or three for their intersections.",
    )
    view = right.radio("Show", (_CUT_OFF, _ACCURACY), horizontal=True, label_visibility="collapsed")
    if not columns:
        st.info("Choose a column to group the loans by.")
        return
    chosen, split = Attributes(tuple(by_column[name] for name in columns)), run.split()
    groups = intersect([store.groups(stored, each)[split.test] for each in chosen])
    if len(groups.categories) > _MOST_GROUPS:
        st.info(
            f"That gives {len(groups.categories):,} groups, and up to {_MOST_GROUPS} can be shown. "
            "Choose fewer columns, or merge values by giving them the same label."
        )
        return
    result = run.result(run.champion())
    assert result.cif is not None  # a champion was scored
    grouping = hashlib.sha256(json.dumps(chosen.to_dict()).encode()).hexdigest()
    outcomes = HeldOut(stored.load(), split.test).outcomes
    key = f"{run.id}-{result.name}-{grouping}"
    loans = _Loans(key, outcomes, result.cif, groups, run.plan.seed)
    if view == _CUT_OFF:
        _cut_off(loans)
    else:
        _accuracy(loans, [cause for cause in CAUSES if cause in result.scores])
    st.caption(escape(f"{result.label}, on {len(outcomes):,} held-out loans. {split.description}"))


@st.fragment
def _cut_off(loans: _Loans) -> None:
    with shell.last_resort(), shell.plain_errors():
        horizon, (left, right) = loans.cif.shape[2], st.columns(2, gap="medium")
        rate = left.slider("Approval rate", 1, 100, 80, format="%d%%", key="affected-rate") / 100
        month = right.slider("Default by month", 1, horizon, horizon) if horizon > 1 else 1
        found = _disparity(loans.key, rate, month, loans)
        st.markdown(escape(affected.finding(found)))
        headline(found)
        display.notes([*found.notes, *_with_small(found)])
        left, right = st.columns(2)
        with left:
            display.chart(
                charts.approval_chart(found),
                "Approval rate",
                f"Left of the dashed line is an adverse impact ratio under four-fifths. {_MARKS}",
                "group-approval",
            )
        with right:
            display.chart(
                charts.odds_chart(found),
                "Approval rate by outcome",
                "Equal opportunity asks that good loans line up, and equalised odds that both "
                "kinds do. Loans still running are weighted, not taken as good.",
                "group-odds",
            )
        approval_table(found)
        if horizon > 1:
            _horizons(_by_horizon(loans.key, rate, loans))
        st.caption(
            f"Intervals come from {RESAMPLES:,} resamples within each group. Every loan here was "
            "in fact granted, so nothing is known of applicants who were turned down."
        )


def _with_small(found: Disparity) -> list[str]:
    ratio = found.with_small["adverse_impact_ratio"]
    if not found.groups["small"].any() or np.isnan(ratio):
        return []
    return [f"With the small groups, the adverse impact ratio would be {ratio:.3f}."]


def _horizons(table: pd.DataFrame) -> None:
    left, right = st.columns(2)
    with left:
        display.chart(
            charts.impact_by_horizon_chart(table),
            "Adverse impact by horizon",
            "At each month, the same share of loans is approved by their PD up to that month.",
            "impact-horizon",
        )
    with right:
        display.chart(
            charts.gaps_by_horizon_chart(table),
            "Gaps by horizon",
            "0 is parity. Equalised odds starts once two groups have ten defaults, and can jump "
            "when another does.",
            "gaps-horizon",
        )
    display.offer(table.rename(columns=MEASURES), "disparity-by-horizon.csv")


def _accuracy(loans: _Loans, causes: list[str]) -> None:
    cause, horizon = causes[0], loans.cif.shape[2]
    if len(causes) > 1:
        cause = st.radio("Event", causes, format_func=str.capitalize, horizontal=True)
    found = _measured(loans.key, cause, loans)
    display.notes(affected.misjudged(found.summary, cause))
    left, right = st.columns(2)
    with left:
        display.chart(
            charts.level_chart(found, cause),
            f"Observed and predicted {cause}{f' by month {horizon}' if horizon > 1 else ''}",
            _MARKS,
            "group-level",
        )
    with right:
        display.chart(
            charts.ranking_chart(found),
            "Ranking within each group",
            "How well the model orders the group's own loans, with 95% bootstrap intervals.",
            "group-ranking",
        )
    accuracy_table(found.summary, cause)
    drawn = names = list(found.summary["group"])
    if len(names) > _MOST_LINES or found.summary["small"].any():
        largest = found.summary.nlargest(_MOST_LINES, "loans").sort_index()
        usual = largest if largest["small"].all() else largest[~largest["small"]]
        drawn = st.multiselect(
            "Groups to draw", names, list(usual["group"]), max_selections=_MOST_LINES
        )
    if not drawn:
        return
    cards = st.columns(2 if horizon > 1 else 1)
    with cards[0]:
        display.chart(
            charts.calibration_chart(found, drawn, cause),
            "Calibration",
            "Each group in up to five bands of its own risk. Above the diagonal, the model expects "
            "too little.",
            "group-calibration",
        )
    if horizon > 1:
        with cards[1]:
            display.chart(
                charts.incidence_chart(found, drawn, cause),
                "Cumulative incidence",
                "Solid is observed (Aalen-Johansen), and dotted is the mean prediction.",
                "group-incidence",
            )
        display.offer(found.curves, "curves-by-group.csv")


@st.cache_resource(max_entries=64, show_spinner=False)
def _disparity(key: str, rate: float, month: int, _loans: _Loans) -> Disparity:
    curves = _loans.cif[:, 0]
    return disparity(_loans.outcomes, curves, _loans.groups, rate, month, RESAMPLES, _loans.seed)


@st.cache_resource(max_entries=64, show_spinner=False)
def _by_horizon(key: str, rate: float, _loans: _Loans) -> pd.DataFrame:
    return affected.by_horizon(_loans.outcomes, _loans.cif[:, 0], _loans.groups, rate)


@st.cache_resource(max_entries=16, show_spinner="Measuring each group")
def _measured(key: str, cause: str, _loans: _Loans) -> affected.GroupAccuracy:
    curves = _loans.cif[:, CAUSES.index(cause)]
    return affected.group_accuracy(_loans.outcomes, curves, _loans.groups, cause, _loans.seed)
