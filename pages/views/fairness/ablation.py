"""The ablation: choose the model and the steps, run them, and read what came out."""

import pandas as pd
import streamlit as st

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness.ablation import steps
from gbst_core.analysis.fairness.ablation.findings import METHOD
from gbst_core.analysis.fairness.ablation.results import (
    accuracy_table,
    disparity_table,
    format_steps,
    monthly_table,
)
from gbst_core.analysis.fairness.ablation.study import Ablation
from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS, Attributes
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE, IMPACT_RATIO, MEASURES
from gbst_core.analysis.fairness.jobs import ABLATION, ablation_settings
from gbst_core.models.registry import MODELS, traits
from gbst_core.workspace import Job, Run, StoredPortfolio, files
from pages.shell import layout
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape, format_time

_OWN_SETS = "own"
_STEP_CHOICES = {
    steps.CUMULATIVE: "One more at each step",
    steps.ALONE: "Each alone",
    steps.BOTH: "Both",
    _OWN_SETS: "My own sets",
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
    with st.container(border=True):
        model, sets, rate = _choose_settings(run, attributes)
        settings = ablation_settings(run, model, attributes, sets, rate)
        display.notes(settings.notes)
        job = ABLATION.find(stored, settings)
        if job is None and not any(sets):
            st.caption("Choose an attribute to drop.")
        elif job is None:
            st.caption(escape(" → ".join(step.label for step in settings.steps)))
            if st.button("Run these steps", type="primary", icon=":material/play_arrow:"):
                ABLATION.start(stored, settings)
                st.rerun()
    if job is None and (jobs := ABLATION.jobs(stored, run=run.id)):
        job = jobs[0]
        model = MODELS[next(iter(ABLATION.settings(job).plan.models))].label
        st.info(
            f"Below is the last ablation, of {escape(model)} on {format_time(job.created)}. Its "
            "settings or sensitive columns differ from those above.",
            icon=":material/history:",
        )
    if job is not None:
        _follow(job)


def _choose_settings(run: Run, attributes: Attributes) -> tuple[str, list[list[str]], float]:
    """Return the model, the kinds of attribute that each step drops, and the approval rate."""
    names = dict.fromkeys([*run.plan.models, *(name for name in MODELS if not MODELS[name].needs)])
    models = [name for name in names if traits(name).uses_features]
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
        choice = st.selectbox(
            "Steps",
            list(_STEP_CHOICES),
            format_func=_STEP_CHOICES.__getitem__,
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
    sets = _choose_sets(choice, list(dict.fromkeys([*DEFAULT_KINDS, *attributes.kinds])), run)
    return model, sets, percent / 100


def _choose_sets(choice: str, kinds: list[str], run: Run) -> list[list[str]]:
    def choose(label: str, key: str, default: tuple[str, ...]) -> list[str]:
        key = f"ablation-{key}-{run.id}-{'-'.join(kinds)}"
        return st.multiselect(
            label, kinds, default, key=key, placeholder="Choose attributes", persist_state="session"
        )

    if choice != _OWN_SETS:
        order = choose("Attributes to drop, in this order", "order", DEFAULT_KINDS)
        return steps.preset_sets(choice, order)
    count = st.number_input(
        "Sets", 1, _MAX_STEPS, 1, key="ablation-sets", persist_state="session", width=160
    )
    return [choose(f"Set {index + 1} drops", f"set-{index}", ()) for index in range(count)]


def _follow(job: Job) -> None:
    follow(job, lambda: len(files.committed(job.results_folder)))
    if ablation := ABLATION.load(job):
        _show_results(ablation, len(ablation.results) == len(ABLATION.settings(job).steps))


@st.fragment
def _show_results(ablation: Ablation, finished: bool) -> None:
    with layout.catch_bugs():
        if finished:  # a finding on some of the steps could be overturned by the next
            with st.container(border=True, key="finding"):
                for sentence in ablation.finding().sentences:
                    st.markdown(escape(sentence))
                st.caption(METHOD)
        display.warnings(f"{r.step.label} failed: {r.error}" for r in ablation.results if r.error)
        display.notes([ablation.split["description"], *ablation.split["notes"]])
        if ablation.results[0].disparity:
            _show_disparity(ablation)
        _show_accuracy(ablation)
        display.notes(text for text in ablation.warnings() if text not in ablation.split["notes"])


def _show_disparity(ablation: Ablation) -> None:
    results = ablation.results
    with st.container(horizontal=True):
        kind = st.selectbox(
            "Attribute", list(results[0].disparity), format_func=str.capitalize, width=220
        )
        measure = st.selectbox(
            "Disparity", list(MEASURES), format_func=MEASURES.__getitem__, width=280
        )
    side = "right" if measure == IMPACT_RATIO else "left"
    display.chart(
        charts.trade_off_chart(results, kind, measure),
        "Accuracy against disparity",
        f"Higher is more accurate, and further {side} is more even. Each step approves "
        f"{ablation.approval_rate:.0%} of the held-out loans. Bars are 95% intervals of each step "
        "alone; the paired changes below are sharper.",
        "ablation",
    )
    table = disparity_table(results)
    _show_with_changes(f"Disparity by {kind}", table[table["attribute"] == kind])
    st.caption(
        "These compare the two most extreme groups, so chance alone keeps them from parity, the "
        "more so with many or small groups. The finding allows for that."
    )
    display.offer(table, "ablation-disparity.csv")


def _show_accuracy(ablation: Ablation) -> None:
    results, horizon = ablation.results, ablation.plan.horizon
    table = accuracy_table(results)
    _show_with_changes(f"Accuracy by month {horizon}" if horizon > 1 else "Accuracy", table)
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
    display.offer(monthly_table(results), "ablation-monthly.csv")


def _show_with_changes(title: str, table: pd.DataFrame) -> None:
    st.markdown(f"**{escape(title)}**, with 95% intervals")
    display.table(format_steps(table))
    if not (changes := format_steps(table, changes=True)).empty:
        st.markdown("Change from the full model, paired on the same loans")
        display.table(changes)
