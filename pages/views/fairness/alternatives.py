"""The search for less discriminatory alternatives: its frontier, its confirmation, adoption."""

import streamlit as st

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness.alternatives.results import (
    CHANGE_KEYS,
    CONFIRMED,
    NOT_LEGAL_ADVICE,
    Alternatives,
    AlternativesConfig,
)
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.jobs import (
    ALTERNATIVES,
    AlternativesSettings,
    adopt,
    adopted_names,
    last_config,
)
from gbst_core.models.registry import traits
from gbst_core.utils.formatting import METRIC, FormattedTable
from gbst_core.workspace import Job, Run, StoredPortfolio
from pages.shell import layout
from pages.widgets import display
from pages.widgets.jobs import follow
from pages.widgets.text import escape


def show(stored: StoredPortfolio, run: Run, attributes: Attributes) -> None:
    trained = [name for name in run.scored_models() if name in run.plan.models]
    models = [name for name in trained if traits(name).uses_features]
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
        config = _choose_config(run, attributes, models)
    st.caption(escape(NOT_LEGAL_ADVICE))
    settings = AlternativesSettings(run.id, attributes, config)
    if (job := ALTERNATIVES.find(stored, settings)) is None:
        st.markdown(
            "The search retrains the model some 10 to 25 times without any sensitive column: "
            "dropping proxies, reweighting the training loans, and constraining it. It chooses "
            "within the training loans, and only then tests its choice on the held-out ones."
        )
        if row.button("Search", type="primary", icon=":material/play_arrow:"):
            ALTERNATIVES.start(stored, settings)
            st.rerun()
        return
    follow(job, lambda: _progress_marker(job))
    if search := ALTERNATIVES.load(job):
        _show_results(job, run, search)


def _choose_config(run: Run, attributes: Attributes, models: list[str]) -> AlternativesConfig:
    key, kinds = f"alternatives-{run.id}-{attributes.kinds}", attributes.kinds
    last = last_config(run, attributes) or AlternativesConfig(run.champion(), kinds[0])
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
        min_value=0.0,
        max_value=0.5,
        value=last.max_loss,
        step=0.005,
        format="%.3f",
        width=180,
        key=f"{key}-loss",
    )
    return AlternativesConfig(model, kind, approved / 100, round(loss, 6))


def _progress_marker(job: Job) -> object:
    """Return a value that changes whenever the search has more to show."""
    search = ALTERNATIVES.load(job)
    return search and (len(search.trials), len(search.confirmations))


def _show_results(job: Job, run: Run, search: Alternatives) -> None:
    tested = search.confirmations if search.complete else []
    if search.complete:
        confirmed = search.shortlist and search.reading(tested[0]) == CONFIRMED
        (st.success if confirmed else st.info)(escape(search.finding))
    columns = st.columns(2 if tested else 1)
    with columns[0]:
        display.chart(
            charts.frontier_chart(search),
            "Accuracy against disparity, on the validation loans",
            "Up is more accurate, and right is more even. The ratio is the least approved "
            "group's approval rate over the most approved one's. The best of many tries flatters "
            "itself: trust the held-out figures.",
            "frontier",
        )
    if tested:
        with columns[1]:
            display.chart(
                charts.confirmation_chart(search),
                "The change, on held-out loans that the search did not see",
                "Against the model as it is, with paired 95% intervals. The search's choice, if "
                "any, is in colour. Picking another by these figures flatters it a little.",
                "confirmation",
            )
        _offer_adoption(job, run, search)
    display.notes(search.notes)
    if folded := display.expander(
        "Every alternative, on the validation loans", "alternatives-tried"
    ):
        with folded:
            display.table(search.formatted_trials(), "alternatives.csv")
    title = "Every measure, on the held-out loans"
    if tested and (folded := display.expander(title, "alternatives-tested")):
        formats = {key.capitalize(): METRIC for key in CHANGE_KEYS}
        table = FormattedTable(search.confirmation_table(), formats)
        with folded:
            display.table(table, "alternatives-held-out.csv")


def _offer_adoption(job: Job, run: Run, search: Alternatives) -> None:
    """Give each tested alternative its verdict and a button that makes it the champion."""
    names, champion = adopted_names(job), run.champion()
    shortlist, listed = st.container(), len(search.shortlist)
    rest = st.expander("The rest of the frontier") if len(search.tested) > listed else shortlist
    for index, tested in enumerate(search.confirmations):
        reading, is_champion = search.reading(tested), names.get(tested.trial) == champion
        with (shortlist if index < listed else rest).container(border=True, gap="xsmall"):
            with st.container(horizontal=True, vertical_alignment="center"):
                label = search.trials[tested.trial].label
                st.markdown(f"**{index + 1}\\. {escape(label)}**", width="stretch")
                st.badge(reading, color="green" if reading == CONFIRMED else "orange")
                pressed = st.button(
                    "Adopted" if is_champion else "Adopt",
                    icon=":material/check:" if is_champion else None,
                    disabled=is_champion,
                    help="It becomes a result of this run, and its champion.",
                    key=f"adopt-{job.id}-{tested.trial}",
                )
            st.caption(escape(search.verdict(tested)))
            if is_champion:
                st.markdown(
                    f"**{escape(run.result(champion).label)}** is now the champion on every "
                    "page. Download it on the Train page."
                )
        if pressed:
            with layout.plain_errors(), st.spinner("Scoring it against the run's other models"):
                adopt(job, tested.trial)
                st.rerun()
