"""The ablation view: choose the model and the steps, run them, and read what came out."""

import streamlit as st

from gbst_core.analysis.fairness import steps
from gbst_core.analysis.fairness.ablation import APPROVAL_RATE
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.models.registry import MODELS
from gbst_core.workspace import Job, Run, StoredPortfolio, ablation, files
from pages.parts import display, fairness_ablation_results, job_status, state
from pages.parts.text import escape, moment

_OWN = "own"
_WAYS = {
    steps.CUMULATIVE: "One more at each step",
    steps.ALONE: "Each alone",
    steps.BOTH: "Both",
    _OWN: "My own sets",
}
_MOST_STEPS = 12


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    if not attributes:
        st.info(
            "This portfolio has no column for gender, education, age or the like, so there is "
            "nothing to drop and no group to compare. That does not show the model to be fair. If "
            "a column was missed, add it above.",
            icon=":material/info:",
        )
        return
    jobs = ablation.jobs_of(state.project(), stored, run)
    with st.container(border=True):
        model, sets, rate = _form(run, attributes)
        settings = ablation.settings_for(stored, run, model, attributes, sets, rate)
        display.notes(settings["notes"])
        job = next((job for job in jobs if job.settings == settings), None)
        if job is None and not any(sets):
            st.caption("Choose an attribute to drop.")
        elif job is None:
            st.caption(escape(" → ".join(step["label"] for step in settings["steps"])))
            if st.button("Run these steps", type="primary", icon=":material/play_arrow:"):
                state.project().start_job(ablation.KIND, stored, settings)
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
    sets = _sets(way, list(dict.fromkeys([*steps.USUAL, *attributes.kinds])), run)
    return model, sets, percent / 100


def _sets(way: str, kinds: list[str], run: Run) -> list[list[str]]:
    def choose(label: str, key: str, default: tuple[str, ...]) -> list[str]:
        key = f"ablation-{key}-{run.id}-{'-'.join(kinds)}"
        return st.multiselect(
            label, kinds, default, key=key, placeholder="Choose attributes", persist_state="session"
        )

    if way != _OWN:
        return steps.preset(way, choose("Attributes to drop, in this order", "order", steps.USUAL))
    count = st.number_input(
        "Sets", 1, _MOST_STEPS, 1, key="ablation-sets", persist_state="session", width=160
    )
    return [choose(f"Set {at + 1} drops", f"set-{at}", ()) for at in range(count)]


def _results(job: Job) -> None:
    job_status.follow(job, lambda: len(files.published(job.results_folder)))
    if found := ablation.stored_ablation(job):
        fairness_ablation_results.show(found, len(found.results) == len(job.settings["steps"]))
