"""The Fairness page's view of who is affected, for the champion on the held-out loans.

The headline figures and tables of who is affected. Downloads hold the unrounded numbers.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import by_group, charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import Attributes, intersect
from gbst_core.analysis.fairness.disparity import MEASURES, RESAMPLES, Disparity, disparity
from gbst_core.comparison.held_out import HeldOut
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.workspace import Run
from gbst_core.workspace.portfolios import StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import BLANK, escape, figure, percent

_CUT_OFF, _ACCURACY = "At a cut-off", "Accuracy by group"
_MAX_LINES, _MAX_GROUPS = 6, 300
_MARKS = "Whiskers are 95% intervals, and a hollow marker is a small group."

_MEANINGS = {
    "adverse_impact_ratio": "The lowest approval rate of a group over the highest. 1 is parity.",
    "demographic_parity": "The highest approval rate of a group less the lowest.",
    "equal_opportunity": "The widest gap in the approval rate of loans that do not default.",
    "equalised_odds": "The larger of that gap and the one among loans that default.",
}


@dataclass(frozen=True, eq=False)
class _Loans:
    key: str  # changes with the run, the model and the grouping
    outcomes: Outcomes
    cif: np.ndarray
    groups: pd.Categorical
    seed: int


@st.fragment
@layout.last_resort()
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
    groups = intersect([fairness_jobs.load_groups(stored, each)[split.test] for each in chosen])
    if len(groups.categories) > _MAX_GROUPS:
        st.info(
            f"That gives {len(groups.categories):,} groups, and up to {_MAX_GROUPS} can be shown. "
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
    with layout.last_resort(), layout.plain_errors():
        horizon, (left, right) = loans.cif.shape[2], st.columns(2, gap="medium")
        rate = left.slider("Approval rate", 1, 100, 80, format="%d%%", key="affected-rate") / 100
        month = right.slider("Default by month", 1, horizon, horizon) if horizon > 1 else 1
        found = _disparity(loans.key, rate, month, loans)
        st.markdown(escape(by_group.finding(found)))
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
    display.notes(by_group.misjudged(found.summary, cause))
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
    if len(names) > _MAX_LINES or found.summary["small"].any():
        largest = found.summary.nlargest(_MAX_LINES, "loans").sort_index()
        usual = largest if largest["small"].all() else largest[~largest["small"]]
        drawn = st.multiselect(
            "Groups to draw", names, list(usual["group"]), max_selections=_MAX_LINES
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
    return by_group.by_horizon(_loans.outcomes, _loans.cif[:, 0], _loans.groups, rate)


@st.cache_resource(max_entries=16, show_spinner="Measuring each group")
def _measured(key: str, cause: str, _loans: _Loans) -> by_group.GroupAccuracy:
    curves = _loans.cif[:, CAUSES.index(cause)]
    return by_group.group_accuracy(_loans.outcomes, curves, _loans.groups, cause, _loans.seed)


def headline(found: Disparity) -> None:
    for column, (name, label) in zip(st.columns(len(MEASURES)), MEASURES.items(), strict=True):
        value, low, high = found.measures[name]
        scale, decimals, unit = (1, 3, "") if name == "adverse_impact_ratio" else (100, 1, " pts")
        with column.container(border=True, gap=None):
            shown = BLANK if pd.isna(value) else figure(scale * value, decimals) + unit
            st.metric(label, shown, help=_MEANINGS[name])
            ends = " to ".join(figure(scale * end, decimals) for end in (low, high))
            st.caption("Cannot be measured" if pd.isna(low) else f"95% interval {ends}")


def approval_table(found: Disparity) -> None:
    table = found.groups
    note = table["small"].map({True: "Small group", False: ""})
    shown = {
        "Group": table["group"],
        "Note": note.mask(table["group"] == found.reference, "Reference"),
        "Loans": table["loans"],
        "Defaults": table["defaults"],
        "Approved": _with_interval(table, "approval_rate", percent),
        "Impact ratio": _with_interval(table, "impact_ratio", lambda ratio: figure(ratio, 2)),
        "Good loans approved": _with_interval(table, "good_approved", percent),
        "Defaulters approved": _with_interval(table, "bad_approved", percent),
    }
    _show(shown)
    display.offer(table, "approval-by-group.csv")


def accuracy_table(table: pd.DataFrame, cause: str) -> None:
    shown = {
        "Group": table["group"],
        "Loans": table["loans"],
        f"{cause.capitalize()}s": table["events"],
        "Predicted": table["predicted"].map(percent),
        "Observed": _with_interval(table, "observed", percent),
        "C-index": _with_interval(table, "c_index", figure),
        "Caution": table["caution"],
    }
    _show(shown)
    display.offer(table, "accuracy-by-group.csv")


def _show(columns: Mapping[str, object]) -> None:
    table, whole = pd.DataFrame(columns), st.column_config.NumberColumn(format="localized")
    display.table(table, column_config=dict.fromkeys(table.select_dtypes("number"), whole))


def _with_interval(table: pd.DataFrame, name: str, written: Callable[[float], str]) -> list[str]:
    return [
        written(value) + (f" ({written(low)} to {written(high)})" if low < high else "")
        for value, low, high in table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
    ]
