"""The grid of classifiers: choose what to run, start its job, and read the results so far."""

import streamlit as st

from gbst_core.analysis.fairness.ablation.steps import steps_are_current
from gbst_core.analysis.fairness.ablation.study import steps_for
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.charts import cost_chart, roc_chart
from gbst_core.analysis.fairness.grid.design import (
    BALANCERS,
    LEARNERS,
    MAX_WINDOWS,
    SPLITS,
    GridPlan,
    suggest_grid_horizon,
)
from gbst_core.analysis.fairness.grid.results import GRID_MEASURES, Grid
from gbst_core.analysis.fairness.grid.training import preview_grid
from gbst_core.analysis.fairness.jobs import GRID, GridSettings
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job, JobStatus, Run, StoredPortfolio
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, format_time

_TUNING_HELP = (
    "Tries three settings of each learner on the training loans. It takes 5-10 times as long."
)
_WINDOWS_HELP = "The latest third of the loans is cut into this many runs of months."

# The headings of the table's columns.
_TEXTS = {"split": "Split", "balancer": "Balancing", "learner": "Learner", "step": "Step"}
_NUMBERS = {
    **GRID_MEASURES,
    "geometric_mean": "G-mean",
    "iba": "IBA",
    "auc_low": "AUC from",
    "auc_high": "AUC to",
    "p_value": "p (Holm)",
}
_CHANGES = {"auc_change": "AUC change", "change_low": "Change from", "change_high": "Change to"}


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    st.markdown(
        "Does the cost of dropping these columns depend on the method? The grid trains ordinary "
        "yes-or-no classifiers of default, with two ways of balancing and two splits, at each step."
    )
    jobs = {job.id: job for job in GRID.jobs(stored)}
    # A new key folds the form away when the first grid starts.
    if form := display.form_expander(
        "New grid", f"new-grid-{stored.id}-{bool(jobs)}", expanded=not jobs
    ):
        with form:
            _show_form(
                stored, run, attributes, busy=any(job.status().active for job in jobs.values())
            )
    if not jobs:
        return
    chosen = next(iter(jobs))
    if len(jobs) > 1:
        chosen = st.selectbox("Grid", list(jobs), format_func=lambda key: _job_title(jobs[key]))
    job = jobs[chosen]
    if not steps_are_current(GRID.settings(job).plan.steps, attributes, stored.load().features):
        display.warnings(["The sensitive columns have changed since this grid ran. Run a new one."])
    widgets_jobs.follow(job, draw=_show_job, every=2.0)


def _show_form(stored: StoredPortfolio, run: Run, attributes: Attributes, busy: bool) -> None:
    book = stored.load()
    try:
        plan = _choose_plan(book, run, attributes, f"grid-{stored.id}")
        preview = preview_grid(book, plan)
    except InputError as error:
        st.warning(escape(error), icon=":material/warning:")
        return
    display.notes(preview.notes)
    label = f"Run {format_count(len(preview.plan.cells()), 'configuration')}"
    if st.button(label, type="primary", icon=":material/play_arrow:", disabled=busy):
        GRID.start(stored, GridSettings(plan))
        st.rerun()


def _choose_plan(book: Portfolio, run: Run, attributes: Attributes, key: str) -> GridPlan:
    def pick(label: str, options: dict[str, str]) -> tuple[str, ...]:
        chosen = st.pills(
            label,
            list(options),
            selection_mode="multi",
            default=list(options),
            format_func=options.__getitem__,
            key=f"{key}-{label}-{'-'.join(options)}",
        )
        return tuple(name for name in options if name in chosen)

    (full, *steps), notes = steps_for(book, attributes)
    learners = pick("Learners", LEARNERS)
    with st.container(horizontal=True, gap="large"):
        balancers, splits = pick("Balancing", BALANCERS), pick("Splits", SPLITS)
    if steps:
        kept = pick("Steps, besides nothing dropped", {step.label: step.label for step in steps})
        steps = [step for step in steps if step.label in kept]
    longest = 1 if book.outcomes is None else int(book.outcomes["duration"].max())
    horizon, windows = 1, GridPlan.windows
    with st.container(horizontal=True, vertical_alignment="bottom", gap="large"):
        if longest > 1:
            asked = min(run.plan.horizon, longest)
            if (suggested := suggest_grid_horizon(book, asked)) < asked:
                notes.append(
                    f"Few loans are {asked} months old, so {suggested} months are suggested."
                )
            horizon = st.number_input(
                "Default within (months)", 1, longest, suggested, key=f"{key}-horizon", width=180
            )
        if "time" in splits and book.origination is not None:
            windows = st.number_input(
                "Time windows",
                1,
                MAX_WINDOWS,
                windows,
                help=_WINDOWS_HELP,
                key=f"{key}-w",
                width=180,
            )
        tune = st.toggle("Tune with 3-fold cross-validation", help=_TUNING_HELP, key=f"{key}-tune")
    display.notes(notes)
    seed = run.plan.seed
    return GridPlan(horizon, (full, *steps), learners, balancers, splits, tune, windows, seed)


def _job_title(job: Job) -> str:
    plan = GRID.settings(job).plan
    tuned = ", tuned" if plan.tune else ""
    return f"{format_time(job.created)} · horizon {format_count(plan.horizon, 'month')}{tuned}"


def _show_job(job: Job, status: JobStatus) -> None:
    widgets_jobs.show_controls(job, status)
    if grid := GRID.load(job):
        _show_results(grid, job.id)


def _show_results(grid: Grid, key: str) -> None:
    with st.container(border=True, key="grid-summary"):
        st.markdown("\n".join(f"- {escape(line)}" for line in grid.summary()))
        display.notes(grid.all_notes())
    if grid.results:
        _show_charts(grid, key)
        _show_table(grid)


def _show_charts(grid: Grid, key: str) -> None:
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
            "Measure",
            list(GRID_MEASURES),
            format_func=GRID_MEASURES.__getitem__,
            key="grid-of",
            width=260,
        )
    if not any(result.split == split for result in grid.results):
        st.caption("No configuration of this split has run yet.")
        return
    display.chart(
        cost_chart(grid, split, measure),
        f"{GRID_MEASURES[measure]} at each step",
        _how_to_read(measure, len(plan.steps)),
        "grid-cost",
    )
    step = st.selectbox(
        "Step of the ROC curves",
        range(len(plan.steps)),
        format_func=lambda index: plan.steps[index].label,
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
    return text + star if steps > 1 else text


def _show_table(grid: Grid) -> None:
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
