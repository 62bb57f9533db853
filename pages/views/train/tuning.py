"""The Train page's random search and convergence study, which start from the form's settings."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from gbst_core.analysis.tuning import convergence
from gbst_core.analysis.tuning.charts import convergence_chart
from gbst_core.analysis.tuning.jobs import (
    CONVERGENCE,
    SEARCH,
    ConvergenceSettings,
    RandomSearchSettings,
)
from gbst_core.analysis.tuning.search import DEFAULT_BUDGET, DEFAULT_FOLDS, TRIAL_COLUMNS
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.plan import Plan, settings_to_json
from gbst_core.models.params import constraint_notes
from gbst_core.models.registry import MODELS
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job, JobStatus, StoredPortfolio
from gbst_core.workspace.jobs.kind import JobKind
from pages.views.train.plan import adopt
from pages.views.train.settings import describe
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import describe_horizon, escape, format_time

_POLL_SECONDS = 2.0
_WIDTHS = (50, 70, 60, 110, 65, 70)  # in pixels, of the `TRIAL_COLUMNS`

Settings = TypeVar("Settings")
ShowResults = Callable[[Job, JobStatus], None]


def show_studies(stored: StoredPortfolio, plan: Plan | None) -> None:
    """Draw both studies. Neither can start while the form has a fault, and so no `plan`."""
    st.subheader("Tune and check", anchor=False)
    views = {"Search for settings": _show_search, "Convergence": _show_convergence}
    display.tabs(views, "studies", stored, plan)


def _show_search(stored: StoredPortfolio, plan: Plan | None) -> None:
    st.caption(
        "Tries random settings against those above, by cross-validation on the training "
        "loans. The held-out loans play no part, so they remain a fair test."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        model = _ask_model("Model to tune", list(SPACES), plan)
        budget = _ask_number("Time budget (seconds)", 5, 86_400, DEFAULT_BUDGET, 30)
        folds = _ask_number("Folds", 2, 10, DEFAULT_FOLDS, 1)
        settings = RandomSearchSettings(plan, model, budget, folds) if plan and model else None
        _start_button("Start the search", SEARCH, stored, settings)
    _show_job(SEARCH, stored, _show_trials)


def _show_convergence(stored: StoredPortfolio, plan: Plan | None) -> None:
    st.caption(
        "Trains many times with the settings above, each tree on a new random share of the "
        "training loans, to show how the loss falls and how much that depends on chance."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        percent = round(100 * convergence.DEFAULT_SUBSAMPLE)
        model = _ask_model("Model to study", list(convergence.GBST_FORMS), plan)
        runs = _ask_number("Repeats", 2, 1000, convergence.DEFAULT_RUNS, 10)
        trees = _ask_number("Trees in each", 1, 1000, convergence.DEFAULT_TREES, 10)
        share = _ask_number("Loans per tree (%)", 1, 100, percent, 5) / 100
        settings = ConvergenceSettings(plan, model, runs, trees, share) if plan and model else None
        _start_button("Start the study", CONVERGENCE, stored, settings)
    _show_job(CONVERGENCE, stored, _show_losses)


def _ask_model(label: str, names: list[str], plan: Plan | None) -> Any:
    return st.selectbox(
        label,
        [name for name in names if plan is None or name in plan.models],
        format_func=lambda name: MODELS[name].label,
        placeholder="Add one to the run",
    )


def _ask_number(label: str, low: int, high: int, value: int, step: int) -> int:
    return st.number_input(label, low, high, value, step, key=label, persist_state="session")


def _start_button(
    label: str, kind: JobKind[Settings, Any], stored: StoredPortfolio, settings: Settings | None
) -> None:
    busy = any(job.status().active for job in kind.jobs(stored))
    if st.button(label, icon=":material/play_arrow:", disabled=busy or settings is None):
        if settings and not busy:
            kind.start(stored, settings)
        st.rerun()


def _show_job(kind: JobKind[Any, Any], stored: StoredPortfolio, results: ShowResults) -> None:
    jobs = {job.id: job for job in kind.jobs(stored)}
    if not jobs:
        return
    shown = next(iter(jobs))
    if len(jobs) > 1:
        shown = st.selectbox(
            "Results of",
            list(jobs),
            format_func=lambda key: format_time(jobs[key].created),
            key=f"shown-{shown}",
            width=280,
        )
    widgets_jobs.follow(jobs[shown], draw=partial(_show_panel, kind, results), every=_POLL_SECONDS)


def _show_panel(kind: JobKind[Any, Any], results: ShowResults, job: Job, status: JobStatus) -> None:
    study = kind.settings(job)
    plan, model = study.plan, study.model
    settings = dict(plan.models.get(model, {}))
    with st.container(border=True, key=job.kind):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{MODELS[model].label}, {format_time(job.created)}**")
            widgets_jobs.show_badge(status)
        start = describe(settings) or "the defaults"
        caption = f"{describe_horizon(plan.horizon).capitalize()}. Settings at the start: {start}."
        if not settings.get("competing", True):
            caption += " Prepayment ignored."
        st.caption(escape(" ".join([caption, *constraint_notes(settings)])))
        with st.container():
            widgets_jobs.show_controls(job, status)
        results(job, status)


def _show_trials(job: Job, status: JobStatus) -> None:
    search, settings = SEARCH.load(job), SEARCH.settings(job)
    if status.state == "finished" or (search.trials and not status.active):
        (st.success if search.beats_current else st.info)(escape(search.verdict))
    if search.best is None:
        return
    table = search.table()
    table["changes"] = [describe(changes) or "Current settings" for changes in table["changes"]]
    columns = {
        name: st.column_config.NumberColumn(heading, width=width, **form.column_options)
        for (name, (heading, form)), width in zip(TRIAL_COLUMNS.items(), _WIDTHS, strict=True)
    }
    columns["changes"] = st.column_config.TextColumn("Settings", width="large")
    # Text wraps only in rows taller than 4 rem.
    display.table(table, column_config=columns, row_height=66)
    st.caption(
        f"Mean and standard deviation (SD) over {format_count(settings.folds, 'fold')}, "
        "highest C-index first. The winner's score flatters it: train it to see the held-out "
        "figure."
    )
    if status.active:
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button(
            "Use the best settings",
            type="primary" if search.beats_current else "secondary",
            disabled=search.best.number == 1,
            help="Fills in the form above with this search's horizon, split and best settings.",
        ):
            adopt(job.portfolio_id, search.best_plan)
            st.rerun()
        display.offer(_with_notes(table, settings), "trials.csv")
        st.download_button(
            "Settings file",
            settings_to_json({search.model: search.best_settings}),
            "settings.json",
            "application/json",
            help="The best settings, for `gbst train --settings`.",
            icon=":material/download:",
            type="tertiary",
            on_click="ignore",
        )


def _show_losses(job: Job, status: JobStatus) -> None:
    study, settings = CONVERGENCE.load(job), CONVERGENCE.settings(job)
    if len(study.losses) < 2:
        return
    st.markdown(escape(study.verdict))
    whole, close = st.columns(2)
    with whole:
        display.chart(
            convergence_chart(study),
            "Training loss for default",
            f"Each tree saw {settings.subsample:.0%} of the loans. A box holds the middle "
            "half of the runs, and its whiskers reach the best and the worst.",
            "convergence",
        )
    with close:
        display.chart(
            convergence_chart(study, relative=True),
            "The spread, close up",
            "The same boxes around their median. Training loss shows stability, not accuracy "
            "on new loans.",
            "spread",
        )
    display.offer(_with_notes(study.table(), settings), "convergence.csv")


def _with_notes(
    table: pd.DataFrame, settings: RandomSearchSettings | ConvergenceSettings
) -> pd.DataFrame:
    notes = constraint_notes(settings.plan.models.get(settings.model, {}))
    return table.assign(notes=" ".join(notes))
