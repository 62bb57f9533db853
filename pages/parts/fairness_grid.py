"""The grid of classifiers: what to run, and the job that runs it."""

import streamlit as st

from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.grid import preview_grid
from gbst_core.analysis.fairness.grid.plan import BALANCERS, LEARNERS, MAX_WINDOWS, SPLITS, GridPlan
from gbst_core.analysis.fairness.grid.target import suggest_grid_horizon
from gbst_core.analysis.fairness.steps import make_steps
from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio
from gbst_core.words import counted
from gbst_core.workspace import Job, JobStatus, Run, StoredPortfolio, grid
from pages.parts import display, fairness_grid_results, job_status, lazy, state
from pages.parts.text import escape, moment

_TUNING = "Tries three settings of each learner on the training loans. It takes 5-10 times as long."
_WINDOWS = "The latest third of the loans is cut into this many runs of months."


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    st.markdown(
        "Does the cost of dropping these columns depend on the method? The grid trains ordinary "
        "yes-or-no classifiers of default, with two ways of balancing and two splits, at each step."
    )
    jobs = {job.id: job for job in grid.jobs(state.project(), stored)}
    # A new key folds the form away when the first grid starts.
    if form := lazy.form_expander(
        "New grid", f"new-grid-{stored.id}-{bool(jobs)}", expanded=not jobs
    ):
        with form:
            _form(stored, run, attributes, busy=any(job.status().active for job in jobs.values()))
    if not jobs:
        return
    chosen = next(iter(jobs))
    if len(jobs) > 1:
        chosen = st.selectbox("Grid", list(jobs), format_func=lambda key: _title(jobs[key]))
    job = jobs[chosen]
    dropped = {step.attributes: step.dropped for step in grid.plan_of(job).steps}
    features = set(stored.load().features)
    if any(set(was) != features & set(attributes.columns_of(*k)) for k, was in dropped.items()):
        display.warnings(["The sensitive columns have changed since this grid ran. Run a new one."])
    job_status.follow(job, draw=_panel, every=2.0)


def _title(job: Job) -> str:
    plan = grid.plan_of(job)
    tuned = ", tuned" if plan.tune else ""
    return f"{moment(job.created)} · horizon {counted(plan.horizon, 'month')}{tuned}"


def _panel(job: Job, status: JobStatus) -> None:
    job_status.controls(job, status)
    if found := grid.stored_grid(job):
        fairness_grid_results.show(found, job.id)


def _form(stored: StoredPortfolio, run: Run, attributes: Attributes, busy: bool) -> None:
    book = stored.load()
    try:
        plan = _plan(book, run, attributes, f"grid-{stored.id}")
        preview = preview_grid(book, plan)
    except InputError as error:
        st.warning(escape(error), icon=":material/warning:")
        return
    display.notes(preview.notes)
    label = f"Run {counted(len(preview.plan.cells()), 'configuration')}"
    if st.button(label, type="primary", icon=":material/play_arrow:", disabled=busy):
        grid.start(state.project(), stored, plan)
        st.rerun()


def _plan(book: Portfolio, run: Run, attributes: Attributes, key: str) -> GridPlan:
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

    columns = {kind: attributes.columns_of(kind) for kind in attributes.kinds}
    (full, *steps), notes = make_steps(columns, book.features.columns)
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
            if (usual := suggest_grid_horizon(book, asked)) < asked:
                notes.append(f"Few loans are {asked} months old, so {usual} months are suggested.")
            horizon = st.number_input(
                "Default within (months)", 1, longest, usual, key=f"{key}-horizon", width=180
            )
        if "time" in splits and book.origination is not None:
            windows = st.number_input(
                "Time windows", 1, MAX_WINDOWS, windows, help=_WINDOWS, key=f"{key}-w", width=180
            )
        tune = st.toggle("Tune with 3-fold cross-validation", help=_TUNING, key=f"{key}-tune")
    display.notes(notes)
    seed = run.plan.seed
    return GridPlan(horizon, (full, *steps), learners, balancers, splits, tune, windows, seed)
