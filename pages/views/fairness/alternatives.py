"""The search for less discriminatory alternatives: its frontier, its confirmation, adoption."""

import streamlit as st

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.alternatives.results import (
    CONFIRMED,
    NOT_LEGAL_ADVICE,
    Alternatives,
    Question,
)
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.workspace import Job, Run, StoredPortfolio
from gbst_core.workspace.project import find_job
from pages.shell import layout, state
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    models = [n for n in run.scored_models() if n in run.plan.models and n != "reference"]
    if not attributes:
        st.info(
            "There is no sensitive column to measure a disparity by. Add one above if there is."
        )
        return
    if not models:
        st.info("No model of this run uses features. Train one on the Train page.")
        return
    row = st.container(horizontal=True, vertical_alignment="bottom")
    with row:
        question = _ask(run, attributes, models)
    st.caption(escape(NOT_LEGAL_ADVICE))
    settings = fairness_jobs.alternatives_settings(run, attributes, question)
    if (job := find_job(run, fairness_jobs.ALTERNATIVES, settings)) is None:
        st.markdown(
            "The search retrains the model some 10 to 25 times without any sensitive column: "
            "dropping proxies, reweighting the training loans, and constraining it. It chooses "
            "within the training loans, and only then tests its choice on the held-out ones."
        )
        if row.button("Search", type="primary", icon=":material/play_arrow:"):
            state.project().start_job(fairness_jobs.ALTERNATIVES, stored, settings)
            st.rerun()
        return
    follow(job, lambda: _stage(job))
    if found := fairness_jobs.stored_alternatives(job):
        _results(job, run, found)


def _ask(run: Run, attributes: Attributes, models: list[str]) -> Question:
    key, kinds = f"alternatives-{run.id}-{attributes.kinds}", attributes.kinds
    last = fairness_jobs.last_question(run, attributes) or Question(run.champion(), kinds[0])
    model = st.selectbox(
        "Model",
        models,
        models.index(last.model) if last.model in models else 0,
        format_func=lambda name: run.result(name).label,
        width=220,
        key=f"{key}-model",
    )
    kind = st.selectbox(
        "Disparity by",
        kinds,
        kinds.index(last.attribute),
        format_func=str.capitalize,
        width=170,
        key=f"{key}-attribute",
    )
    approved = st.number_input(
        "Approval rate (%)", 1, 99, round(100 * last.approval_rate), 5, width=160, key=f"{key}-rate"
    )
    loss = st.number_input(
        "Largest loss of C-index",
        *(0.0, 0.5, last.max_loss, 0.005),
        format="%.3f",
        width=180,
        key=f"{key}-loss",
    )
    return Question(model, kind, approved / 100, round(loss, 6))


def _stage(job: Job) -> object:
    found = fairness_jobs.stored_alternatives(job)
    return found and (len(found.trials), len(found.confirmations))


def _results(job: Job, run: Run, found: Alternatives) -> None:
    tested = found.confirmations if found.complete else []
    if found.complete:
        confirmed = found.shortlist and found.reading(tested[0]) == CONFIRMED
        (st.success if confirmed else st.info)(escape(found.finding))
    places = st.columns(2 if tested else 1)
    with places[0]:
        display.chart(
            charts.frontier_chart(found),
            "Accuracy against disparity, on the validation loans",
            "Up is more accurate, and right is more even. The ratio is the least approved "
            "group's approval rate over the most approved one's. The best of many tries flatters "
            "itself: trust the held-out figures.",
            "frontier",
        )
    if tested:
        with places[1]:
            display.chart(
                charts.confirmation_chart(found),
                "The change, on held-out loans that the search did not see",
                "Against the model as it is, with paired 95% intervals. The search's choice, if "
                "any, is in colour. Picking another by these figures flatters it a little.",
                "confirmation",
            )
        _offers(job, run, found)
    display.notes(found.notes)
    if folded := display.expander(
        "Every alternative, on the validation loans", "alternatives-tried"
    ):
        with folded:
            display.table(found.trial_table().round(4), "alternatives.csv")
    title = "Every measure, on the held-out loans"
    if tested and (folded := display.expander(title, "alternatives-tested")):
        with folded:
            display.table(found.confirmation_table().round(4), "alternatives-held-out.csv")


def _offers(job: Job, run: Run, found: Alternatives) -> None:
    names, champion = fairness_jobs.adopted(job), run.champion()
    first, listed = st.container(), len(found.shortlist)
    rest = st.expander("The rest of the frontier") if len(found.tested) > listed else first
    for at, each in enumerate(found.confirmations):
        reading, is_champion = found.reading(each), names.get(each.trial) == champion
        with (first if at < listed else rest).container(border=True, gap="xsmall"):
            with st.container(horizontal=True, vertical_alignment="center"):
                label = found.trials[each.trial].label
                st.markdown(f"**{at + 1}\\. {escape(label)}**", width="stretch")
                st.badge(reading, color="green" if reading == CONFIRMED else "orange")
                pressed = st.button(
                    "Adopted" if is_champion else "Adopt",
                    icon=":material/check:" if is_champion else None,
                    disabled=is_champion,
                    help="It becomes a result of this run, and its champion.",
                    key=f"adopt-{job.id}-{each.trial}",
                )
            st.caption(escape(found.verdict(each)))
            if is_champion:
                st.markdown(
                    f"**{escape(run.result(champion).label)}** is now the champion on every "
                    "page. Download it on the Train page."
                )
        if pressed:
            with layout.plain_errors(), st.spinner("Scoring it against the run's other models"):
                fairness_jobs.adopt(job, each.trial)
                st.rerun()
