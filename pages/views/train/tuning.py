"""The Train page's random search and convergence study, which start from the form's settings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from gbst_core.analysis.tuning import convergence, search
from gbst_core.analysis.tuning import jobs as tuning_jobs
from gbst_core.analysis.tuning.charts import convergence_chart
from gbst_core.analysis.tuning.spaces import SPACES
from gbst_core.comparison.plan import Plan, to_json
from gbst_core.models.params import constraint_notes
from gbst_core.models.registry import MODELS
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import Job, JobStatus, StoredPortfolio
from pages.shell import state
from pages.views.train import plan
from pages.views.train import settings as train_settings
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, horizon_words, moment

_SECONDS_BETWEEN_LOOKS = 2.0
Results = Callable[[Job, JobStatus], None]


def show(stored: StoredPortfolio, plan: Plan | None) -> None:
    st.subheader("Tune and check", anchor=False)
    display.tabs({"Search for settings": _search, "Convergence": _study}, "studies", stored, plan)


def _search(stored: StoredPortfolio, plan: Plan | None) -> None:
    st.caption(
        "Tries random settings against those above, by cross-validation on the training "
        "loans. The held-out loans play no part, so they remain a fair test."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        settings = {
            "model": _model("Model to tune", list(SPACES), plan),
            "budget": _number("Time budget (seconds)", 5, 86_400, search.BUDGET, 30),
            "folds": _number("Folds", 2, 10, search.FOLDS, 1),
        }
        _start("Start the search", tuning_jobs.SEARCH, stored, plan, settings)
    _job(tuning_jobs.SEARCH, stored, _search_results)


def _study(stored: StoredPortfolio, plan: Plan | None) -> None:
    st.caption(
        "Trains many times with the settings above, each tree on a new random share of the "
        "training loans, to show how the loss falls and how much that depends on chance."
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        share = round(100 * convergence.SUBSAMPLE)
        settings = {
            "model": _model("Model to study", list(convergence.GBST_FORMS), plan),
            "runs": _number("Repeats", 2, 1000, convergence.RUNS, 10),
            "trees": _number("Trees in each", 1, 1000, convergence.TREES, 10),
            "subsample": _number("Loans per tree (%)", 1, 100, share, 5) / 100,
        }
        _start("Start the study", tuning_jobs.CONVERGENCE, stored, plan, settings)
    _job(tuning_jobs.CONVERGENCE, stored, _convergence_results)


def _model(label: str, names: list[str], plan: Plan | None) -> Any:
    return st.selectbox(
        label,
        [name for name in names if plan is None or name in plan.models],
        format_func=lambda name: MODELS[name].label,
        placeholder="Add one to the run",
    )


def _number(label: str, low: int, high: int, value: int, step: int) -> int:
    return st.number_input(label, low, high, value, step, key=label, persist_state="session")


def _start(
    label: str, kind: str, stored: StoredPortfolio, plan: Plan | None, settings: dict[str, Any]
) -> None:
    busy = any(job.status().active for job in state.project().jobs(stored, kind))
    ready = settings["model"] and not busy
    if st.button(label, icon=":material/play_arrow:", disabled=not (plan and ready)):
        if plan and ready:
            state.project().start_job(kind, stored, {"plan": plan.to_dict(), **settings})
        st.rerun()


def _job(kind: str, stored: StoredPortfolio, results: Results) -> None:
    jobs = {job.id: job for job in state.project().jobs(stored, kind)}
    if not jobs:
        return
    shown = next(iter(jobs))
    if len(jobs) > 1:
        shown = st.selectbox(
            "Results of",
            list(jobs),
            format_func=lambda key: moment(jobs[key].created),
            key=f"shown-{shown}",
            width=280,
        )
    widgets_jobs.follow(jobs[shown], draw=partial(_panel, results), every=_SECONDS_BETWEEN_LOOKS)


def _panel(results: Results, job: Job, status: JobStatus) -> None:
    plan, model = tuning_jobs.plan_of(job), job.settings["model"]
    settings = dict(plan.models.get(model, {}))
    with st.container(border=True, key=job.kind):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(f"**{MODELS[model].label}, {moment(job.created)}**")
            widgets_jobs.badge(status)
        start = train_settings.describe(settings) or "the defaults"
        about = f"{horizon_words(plan.horizon).capitalize()}. Settings at the start: {start}."
        if not settings.get("competing", True):
            about += " Prepayment ignored."
        st.caption(escape(" ".join([about, *constraint_notes(settings)])))
        with st.container():
            widgets_jobs.controls(job, status)
        results(job, status)


def _search_results(job: Job, status: JobStatus) -> None:
    search = tuning_jobs.stored_search(job)
    if status.state == "finished" or (search.trials and not status.active):
        (st.success if search.beats_current else st.info)(escape(search.verdict))
    if search.best is None:
        return
    table = search.table()
    table["changes"] = [train_settings.describe(c) or "Current settings" for c in table["changes"]]
    number = st.column_config.NumberColumn
    display.table(
        table,
        column_config={
            "trial": number("Trial", width=50),
            "c_index": number("C-index", format="%.4f", width=70),
            "c_index_sd": number("SD", format="%.4f", width=60),
            "integrated_brier": number("Integrated Brier", format="%.5f", width=110),
            "integrated_brier_sd": number("SD", format="%.5f", width=65),
            "seconds": number("Seconds", format="%.1f", width=70),
            "changes": st.column_config.TextColumn("Settings", width="large"),
        },
        row_height=66,  # text wraps only in rows taller than 4 rem
    )
    st.caption(
        f"Mean and standard deviation (SD) over {format_count(job.settings['folds'], 'fold')}, highest "
        "C-index first. The winner's score flatters it: train it to see the held-out figure."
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
            plan.adopt(job.portfolio_id, search.best_plan)
            st.rerun()
        display.offer(_with_notes(table, job), "trials.csv")
        st.download_button(
            "Settings file",
            to_json({search.model: search.best_settings}),
            "settings.json",
            "application/json",
            help="The best settings, for `gbst train --settings`.",
            icon=":material/download:",
            type="tertiary",
            on_click="ignore",
        )


def _convergence_results(job: Job, status: JobStatus) -> None:
    study = tuning_jobs.stored_convergence(job)
    if len(study.losses) < 2:
        return
    st.markdown(escape(study.verdict))
    whole, close = st.columns(2)
    with whole:
        display.chart(
            convergence_chart(study),
            "Training loss for default",
            f"Each tree saw {job.settings['subsample']:.0%} of the loans. A box holds the middle "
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
    display.offer(_with_notes(study.table(), job), "convergence.csv")


def _with_notes(table: pd.DataFrame, job: Job) -> pd.DataFrame:
    notes = constraint_notes(tuning_jobs.plan_of(job).models.get(job.settings["model"], {}))
    return table.assign(notes=" ".join(notes))
