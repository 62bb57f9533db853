"""The ablation view: choose the model and the steps, run them, and read what came out.

A stored ablation: its finding, its chart and its tables.
"""

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.ablation import results as tables
from gbst_core.analysis.fairness.ablation.findings import METHOD
from gbst_core.analysis.fairness.ablation.study import Ablation
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE
from gbst_core.models.registry import MODELS
from gbst_core.workspace import Job, Run, StoredPortfolio, files
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets import jobs as widgets_jobs
from pages.widgets.text import escape, moment

_OWN = "own"
_WAYS = {
    tables.CUMULATIVE: "One more at each step",
    tables.ALONE: "Each alone",
    tables.BOTH: "Both",
    _OWN: "My own sets",
}
_MAX_STEPS = 12

_MONTHLY = {"auc": "AUC", "ks": "KS", "brier": "Brier score"}


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    if not attributes:
        st.info(
            "This portfolio has no column for gender, education, age or the like, so there is "
            "nothing to drop and no group to compare. That does not show the model to be fair. If "
            "a column was missed, add it above.",
            icon=":material/info:",
        )
        return
    jobs = fairness_jobs.jobs_of(state.project(), stored, run)
    with st.container(border=True):
        model, sets, rate = _form(run, attributes)
        settings = fairness_jobs.ablation_settings(stored, run, model, attributes, sets, rate)
        display.notes(settings["notes"])
        job = next((job for job in jobs if job.settings == settings), None)
        if job is None and not any(sets):
            st.caption("Choose an attribute to drop.")
        elif job is None:
            st.caption(escape(" → ".join(step["label"] for step in settings["steps"])))
            if st.button("Run these steps", type="primary", icon=":material/play_arrow:"):
                state.project().start_job(fairness_jobs.ABLATION, stored, settings)
                st.rerun()
    if job is None and jobs:
        job = jobs[0]
        model = MODELS[next(iter(job.settings["plan"]["models"]))].label
        st.info(
            f"Below is the last ablation, of {escape(model)} on {moment(job.created)}. Its "
            "settings or sensitive columns differ from those above.",
            icon=":material/history:",
        )
    if job is not None:
        _results(job)


def _form(run: Run, attributes: Attributes) -> tuple[str, list[list[str]], float]:
    """The model, the attributes that each step drops, and the approval rate."""
    models = [name for name in dict.fromkeys([*run.plan.models, *MODELS]) if name != "reference"]
    champion = run.model_kind(run.champion())
    with st.container(horizontal=True, gap="medium"):
        model = st.selectbox(
            "Model",
            models,
            models.index(champion) if champion in models else 0,
            format_func=lambda name: MODELS[name].label,
            help="Trained anew at each step, on this run's split, with its seed and settings.",
            key=f"ablation-model-{run.id}",
            persist_state="session",
            width=240,
        )
        way = st.selectbox(
            "Steps",
            list(_WAYS),
            format_func=_WAYS.__getitem__,
            key="ablation-way",
            persist_state="session",
            width=240,
        )
        percent = st.number_input(
            "Approval rate (%)",
            1,
            99,
            round(100 * APPROVAL_RATE),
            5,
            help="Each step approves this share of the held-out loans: those of lowest PD.",
            key="ablation-rate",
            persist_state="session",
            width=160,
        )
    sets = _sets(way, list(dict.fromkeys([*tables.USUAL, *attributes.kinds])), run)
    return model, sets, percent / 100


def _sets(way: str, kinds: list[str], run: Run) -> list[list[str]]:
    def choose(label: str, key: str, default: tuple[str, ...]) -> list[str]:
        key = f"ablation-{key}-{run.id}-{'-'.join(kinds)}"
        return st.multiselect(
            label, kinds, default, key=key, placeholder="Choose attributes", persist_state="session"
        )

    if way != _OWN:
        return tables.preset(
            way, choose("Attributes to drop, in this order", "order", tables.USUAL)
        )
    count = st.number_input(
        "Sets", 1, _MAX_STEPS, 1, key="ablation-sets", persist_state="session", width=160
    )
    return [choose(f"Set {at + 1} drops", f"set-{at}", ()) for at in range(count)]


def _results(job: Job) -> None:
    widgets_jobs.follow(job, lambda: len(files.committed(job.results_folder)))
    if found := fairness_jobs.stored_ablation(job):
        show_results(found, len(found.results) == len(job.settings["steps"]))


@st.fragment
def show_results(ablation: Ablation, finished: bool) -> None:
    with layout.last_resort():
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
