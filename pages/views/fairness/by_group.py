"""Who is affected: the champion's approvals and accuracy in each group of held-out loans."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import by_group, charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.by_group import format_with_intervals
from gbst_core.analysis.fairness.disparity import (
    IMPACT_RATIO,
    MEASURES,
    RESAMPLES,
    Disparity,
    disparity,
)
from gbst_core.analysis.fairness.groups import intersect
from gbst_core.comparison.held_out import HeldOut
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.utils.formatting import (
    BLANK,
    COUNT,
    SHORT_METRIC,
    SHORT_SHARE,
    FormattedTable,
    NumberFormat,
)
from gbst_core.workspace import Run, StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.text import escape

_CUT_OFF, _ACCURACY = "At a cut-off", "Accuracy by group"
_MAX_LINES, _MAX_GROUPS = 6, 300
_MARKS = "Whiskers are 95% intervals, and a hollow marker is a small group."
_MEANINGS = {
    IMPACT_RATIO: "The lowest approval rate of a group over the highest. 1 is parity.",
    "demographic_parity": "The highest approval rate of a group less the lowest.",
    "equal_opportunity": "The widest gap in the approval rate of loans that do not default.",
    "equalised_odds": "The larger of that gap and the one among loans that default.",
}
_POINTS = NumberFormat(".1f")


@dataclass(frozen=True, eq=False)
class _GroupedLoans:
    key: str  # changes with the run, the model and the grouping
    outcomes: Outcomes
    cif: np.ndarray
    groups: pd.Categorical
    seed: int
    row_name: str


@st.fragment
@layout.catch_bugs()
def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    if not attributes:
        st.info("There are no groups to compare yet. Add a column under Sensitive columns, Edit.")
        return
    by_column = {attribute.column: attribute for attribute in attributes}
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
    groups = intersect(
        [fairness_jobs.load_groups(stored, attribute)[split.test] for attribute in chosen]
    )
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
    loans = _GroupedLoans(key, outcomes, result.cif, groups, run.plan.seed, split.row_name)
    if view == _CUT_OFF:
        _show_cut_off(loans)
    else:
        _show_accuracy(loans, [cause for cause in CAUSES if cause in result.scores])
    st.caption(
        escape(
            f"{result.label}, on {len(outcomes):,} held-out {split.row_name}s. {split.description}"
        )
    )


@st.fragment
def _show_cut_off(loans: _GroupedLoans) -> None:
    with layout.catch_bugs(), layout.plain_errors():
        horizon, (left, right) = loans.cif.shape[2], st.columns(2, gap="medium")
        rate = left.slider("Approval rate", 1, 100, 80, format="%d%%", key="affected-rate") / 100
        month = right.slider("Default by month", 1, horizon, horizon) if horizon > 1 else 1
        measured = _cached_disparity(loans.key, rate, month, loans)
        st.markdown(escape(by_group.describe_disparity(measured)))
        _show_headline(measured)
        display.notes([*measured.notes, *_note_on_small_groups(measured)])
        left, right = st.columns(2)
        with left:
            display.chart(
                charts.approval_chart(measured),
                "Approval rate",
                f"Left of the dashed line is an adverse impact ratio under four-fifths. {_MARKS}",
                "group-approval",
            )
        with right:
            display.chart(
                charts.odds_chart(measured),
                "Approval rate by outcome",
                "Equal opportunity asks that good loans line up, and equalised odds that both "
                "kinds do. Loans still running are weighted, not taken as good.",
                "group-odds",
            )
        _show_approval_table(measured, loans)
        if horizon > 1:
            _show_horizons(_cached_by_horizon(loans.key, rate, loans))
        st.caption(
            f"Intervals come from {RESAMPLES:,} resamples within each group. Every loan here was "
            "in fact granted, so nothing is known of applicants who were turned down."
        )


def _show_headline(measured: Disparity) -> None:
    for column, (name, label) in zip(st.columns(len(MEASURES)), MEASURES.items(), strict=True):
        is_ratio = name == IMPACT_RATIO
        scale, form, unit = (1, SHORT_METRIC, "") if is_ratio else (100, _POINTS, " pts")
        value, low, high = (scale * number for number in measured.measures[name])
        with column.container(border=True, gap=None):
            st.metric(label, BLANK if pd.isna(value) else form(value) + unit, help=_MEANINGS[name])
            interval = f"95% interval {form.range(low, high)}"
            st.caption("Cannot be measured" if pd.isna(low) else interval)


def _note_on_small_groups(measured: Disparity) -> list[str]:
    ratio = measured.with_small[IMPACT_RATIO]
    if not measured.groups["small"].any() or np.isnan(ratio):
        return []
    return [f"With the small groups, the adverse impact ratio would be {ratio:.3f}."]


def _show_approval_table(measured: Disparity, loans: _GroupedLoans) -> None:
    table = measured.groups
    note = table["small"].map({True: "Small group", False: ""})
    shown = {
        "Group": table["group"],
        "Note": note.mask(table["group"] == measured.reference, "Reference"),
        **_counts(loans, table["loans"], table["defaults"], "default"),
        "Approved": format_with_intervals(table, "approval_rate"),
        "Impact ratio": format_with_intervals(table, "impact_ratio"),
        "Good loans approved": format_with_intervals(table, "good_approved"),
        "Defaulters approved": format_with_intervals(table, "bad_approved"),
    }
    _show_table(shown)
    display.offer(table, "approval-by-group.csv")


def _show_horizons(table: pd.DataFrame) -> None:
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


def _show_accuracy(loans: _GroupedLoans, causes: list[str]) -> None:
    cause, horizon = causes[0], loans.cif.shape[2]
    if len(causes) > 1:
        cause = st.radio("Event", causes, format_func=str.capitalize, horizontal=True)
    accuracy = _cached_accuracy(loans.key, cause, loans)
    display.notes(by_group.describe_misjudged(accuracy.summary, cause))
    left, right = st.columns(2)
    with left:
        display.chart(
            charts.level_chart(accuracy, cause),
            f"Observed and predicted {cause}{f' by month {horizon}' if horizon > 1 else ''}",
            _MARKS,
            "group-level",
        )
    with right:
        display.chart(
            charts.ranking_chart(accuracy),
            "Ranking within each group",
            "How well the model orders the group's own loans, with 95% bootstrap intervals.",
            "group-ranking",
        )
    _show_accuracy_table(accuracy.summary, cause, loans)
    drawn = names = list(accuracy.summary["group"])
    if len(names) > _MAX_LINES or accuracy.summary["small"].any():
        largest = accuracy.summary.nlargest(_MAX_LINES, "loans").sort_index()
        default = largest if largest["small"].all() else largest[~largest["small"]]
        drawn = st.multiselect(
            "Groups to draw", names, list(default["group"]), max_selections=_MAX_LINES
        )
    if not drawn:
        return
    cards = st.columns(2 if horizon > 1 else 1)
    with cards[0]:
        display.chart(
            charts.calibration_chart(accuracy, drawn, cause),
            "Calibration",
            "Each group in up to five bands of its own risk. Above the diagonal, the model expects "
            "too little.",
            "group-calibration",
        )
    if horizon > 1:
        with cards[1]:
            display.chart(
                charts.incidence_chart(accuracy, drawn, cause),
                "Cumulative incidence",
                "Solid is observed (Aalen-Johansen), and dotted is the mean prediction.",
                "group-incidence",
            )
        display.offer(accuracy.curves, "curves-by-group.csv")


def _show_accuracy_table(table: pd.DataFrame, cause: str, loans: _GroupedLoans) -> None:
    shown = {
        "Group": table["group"],
        **_counts(loans, table["loans"], table["events"], cause),
        "Predicted": table["predicted"].map(SHORT_SHARE),
        "Observed": format_with_intervals(table, "observed"),
        "C-index": format_with_intervals(table, "c_index"),
        "Caution": table["caution"],
    }
    _show_table(shown)
    display.offer(table, "accuracy-by-group.csv")


def _counts(
    loans: _GroupedLoans, rows: pd.Series, events: pd.Series, cause: str
) -> dict[str, pd.Series]:
    counted = f"{cause}s" if loans.outcomes.groups is None else f"borrowers with a {cause}"
    return {f"{loans.row_name.capitalize()}s": rows, counted.capitalize(): events}


def _show_table(columns: Mapping[str, object]) -> None:
    table = pd.DataFrame(columns)
    display.table(FormattedTable(table, dict.fromkeys(table.select_dtypes("number"), COUNT)))


@st.cache_resource(max_entries=64, show_spinner=False)
def _cached_disparity(key: str, rate: float, month: int, _loans: _GroupedLoans) -> Disparity:
    curves = _loans.cif[:, 0]
    return disparity(_loans.outcomes, curves, _loans.groups, rate, month, RESAMPLES, _loans.seed)


@st.cache_resource(max_entries=64, show_spinner=False)
def _cached_by_horizon(key: str, rate: float, _loans: _GroupedLoans) -> pd.DataFrame:
    return by_group.disparity_by_horizon(_loans.outcomes, _loans.cif[:, 0], _loans.groups, rate)


@st.cache_resource(max_entries=16, show_spinner="Measuring each group")
def _cached_accuracy(key: str, cause: str, _loans: _GroupedLoans) -> by_group.GroupAccuracy:
    curves = _loans.cif[:, CAUSES.index(cause)]
    return by_group.group_accuracy(_loans.outcomes, curves, _loans.groups, cause, _loans.seed)
