"""The results of a grid, finished or not."""

import streamlit as st

from gbst_core.analysis.fairness.grid.measures import MEASURES
from gbst_core.analysis.fairness.grid.plan import BALANCERS, SPLITS
from gbst_core.analysis.fairness.grid.results import Grid
from gbst_core.report.fairness_grid import cost_chart, roc_chart
from pages.parts import display
from pages.parts.text import escape

_NUMBERS = MEASURES | {"geometric_mean": "G-mean", "iba": "IBA"}
_NUMBERS |= {"auc_low": "AUC from", "auc_high": "AUC to", "p_value": "p (Holm)"}
_CHANGES = {"auc_change": "AUC change", "change_low": "Change from", "change_high": "Change to"}
_TEXTS = {"split": "Split", "balancer": "Balancing", "learner": "Learner", "step": "Step"}


def show(grid: Grid, key: str) -> None:
    with st.container(border=True, key="grid-summary"):
        st.markdown("\n".join(f"- {escape(line)}" for line in grid.summary()))
        display.notes(grid.all_notes())
    if grid.results:
        _charts(grid, key)
        _table(grid)


def _charts(grid: Grid, key: str) -> None:
    plan = grid.plan
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        split = st.segmented_control(
            "Split",
            plan.splits,
            default=plan.splits[0],
            required=True,
            format_func=SPLITS.__getitem__,
            key=f"grid-split-{key}",
        )
        measure = st.selectbox(
            "Measure", list(MEASURES), format_func=MEASURES.__getitem__, key="grid-of", width=260
        )
    if not any(result.split == split for result in grid.results):
        st.caption("No configuration of this split has run yet.")
        return
    display.chart(
        cost_chart(grid, split, measure),
        f"{MEASURES[measure]} at each step",
        _how_to_read(measure, len(plan.steps)),
        "grid-cost",
    )
    step = st.selectbox(
        "Step of the ROC curves",
        range(len(plan.steps)),
        format_func=lambda at: plan.steps[at].label,
        key=f"grid-step-{key}",
        disabled=len(plan.steps) == 1,
        width=360,
    )
    for balancer, column in zip(plan.balancers, st.columns(len(plan.balancers)), strict=True):
        if (figure := roc_chart(grid, split, balancer, step)).data:
            with column:
                display.chart(
                    figure,
                    f"ROC curves: {BALANCERS[balancer]}",
                    "Higher is better, and the diagonal is chance. The legend gives each AUC.",
                    f"grid-roc-{balancer}",
                )


def _how_to_read(measure: str, steps: int) -> str:
    text = "Higher is better."
    if steps > 1:
        text = "In brackets, the change from nothing dropped: orange is worse, blue better."
    if measure != "auc":
        return f"{text} A loan is flagged as a default when its score is above 0.5."
    star = " A star marks a change larger than chance allows (paired DeLong test, Holm-adjusted)."
    return text + star * (steps > 1)


def _table(grid: Grid) -> None:
    table, number = grid.table(), st.column_config.NumberColumn
    for error, rows in table.groupby("error"):
        display.warnings([f"{len(rows)} failed ({', '.join(rows['learner'].unique())}): {error}"])
    display.table(
        table.dropna(axis="columns", how="all"),
        column_config={
            **_TEXTS,
            **{name: number(label, format="%.3f") for name, label in _NUMBERS.items()},
            **{name: number(label, format="%+.4f") for name, label in _CHANGES.items()},
            "training_sample": number("Training sample", format="%d"),
            "settings": "Settings",
            "error": "Failure",
        },
    )
    display.offer(table.assign(notes=" ".join(grid.all_notes())), "fairness_grid.csv")
